"""The tables in a folder of PyPSA's CSV files: `lines.csv` is static, `lines-p0.csv` a series."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError, listing, warn
from ...text.archives import files_in, unpacked_name
from ...text.sheet import Sheet
from .saved_tables import OTHER_TABLES, SavedTables, components
from .tables import at_first_port

_TRUTHS = {"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0, "1.0": 1.0, "0.0": 0.0, "": np.nan}
_BLANKS = ("", "nan", "n/a", "na")
_RESAVE = "save the file with commas between its cells and with decimal points"
_SNAPSHOT_COLUMNS = dict.fromkeys(("snapshot", "period", "timestep"), "") | dict.fromkeys(
    ("objective", "stores", "generators", "weightings"), 1.0
)


def read_csv_folder(folder: Path) -> SavedTables:
    files, known, saved = _csv_files(folder), components(), SavedTables()
    if "network" in files:
        network = _static(files["network"], "network", {"pypsa_version": ""})
        for name, row in network.head(1).iterrows():
            saved.attributes = {"name": name} | {str(key): cell for key, cell in row.items()}
    if "snapshots" in files:
        saved.static["snapshots"] = _static(files["snapshots"], "snapshot", _SNAPSHOT_COLUMNS)
    for table in (table for table in known if table in files):
        saved.static[table] = _static(files[table], known[table].kind, known[table].defaults)
    unknown = []
    for stem, file in files.items():
        table, _, attribute = stem.partition("-")
        if table not in known and stem not in OTHER_TABLES:
            unknown.append(file.name)
        elif attribute and known[table].needs_series(attribute):
            names = saved.static.get(table, pd.DataFrame()).index
            saved.series.setdefault(table, {})[attribute] = _series(file, set(names))
    if unknown:
        warn(f"{folder}: {listing(unknown, 3)} is no table of PyPSA's, and is left out")
    return saved


def _csv_files(folder: Path) -> dict[str, Path]:
    """By name, in lower case and without the suffix."""
    files: dict[str, Path] = {}
    for file in files_in(folder):
        name = unpacked_name(file)
        is_table = name.suffix.lower() == ".csv" and not name.name.startswith((".", "~$"))
        if is_table and file.parent == folder and files.setdefault(name.stem.lower(), file) != file:
            raise InputError(f"{file}: {files[name.stem.lower()].name} is the same table; keep one")
    return files


def _static(path: Path, kind: str, defaults: Mapping[str, object]) -> pd.DataFrame:
    """The first column holds the names, unless another is called so. Defaults give the types."""

    def is_header(cells: list[str]) -> bool:
        titles = list(map(_attribute, cells))
        return titles[0] in ("name", kind.lower()) or any(title in defaults for title in titles[1:])

    sheet = Sheet(path, is_header, "a first column 'name'")
    titles = list(map(_attribute, sheet.header.cells))
    order = sorted(range(len(titles)), key=lambda column: titles[column] != "name")
    titles = [titles[column] for column in order]
    for title in {title for title in titles[1:] if titles[1:].count(title) > 1}:
        sheet.fault(sheet.header.number, f"several columns are called {title!r}")
    rows = [row._replace(cells=[row.cells[column] for column in order]) for row in sheet.rows()]
    types = [type(defaults.get(at_first_port(kind, title), "")) for title in titles]
    numeric = [column for column in range(1, len(titles)) if types[column] in (int, float)]
    sheet.choose_decimal(((r.number, r.cells[c]) for r in rows for c in numeric), None, _RESAVE)
    columns: dict[str, list[str] | list[float]] = {}
    for column, title in enumerate(titles):
        if column in numeric:
            columns[title] = [_number(sheet, row.number, row.cells[column], title) for row in rows]
        elif column and types[column] is bool:
            columns[title] = [_truth(sheet, row.number, row.cells[column], title) for row in rows]
        elif column or title == "period":
            columns[title] = [row.cells[column] for row in rows]
    for row in rows if kind != "network" else ():
        if not row.cells[0]:
            sheet.fault(row.number, "the name is missing")
    sheet.finish()
    return pd.DataFrame(columns, pd.Index([row.cells[0] for row in rows], dtype=object))


def _attribute(title: str) -> str:
    return "_".join(title.lower().split())


def _series(path: Path, names: set[str]) -> pd.DataFrame:
    def is_header(cells: list[str]) -> bool:
        return cells[0].lower() in ("", "snapshot", "name") or not names.isdisjoint(cells[1:])

    sheet = Sheet(path, is_header, "the snapshots in the first column, and then components' names")
    cells = ((row.number, cell) for row in sheet.rows() for cell in row.cells[1:])
    sheet.choose_decimal(cells, None, _RESAVE)
    rows = [(row.cells[0], sheet.numbers(row, 1, partial(_number, sheet))) for row in sheet.rows()]
    sheet.finish()
    titles = sheet.header.cells[1:]
    values = np.reshape([numbers for _, numbers in rows], (len(rows), len(titles)))
    return pd.DataFrame(values, pd.Index([label for label, _ in rows], dtype=object), titles)


def _number(sheet: Sheet, row: int, cell: str, title: str) -> float:
    value = None if cell.lower() in _BLANKS else sheet.number(row, cell, title)
    return np.nan if value is None else value


def _truth(sheet: Sheet, row: int, cell: str, title: str) -> float:
    if cell.lower() not in _TRUTHS:
        sheet.fault(row, f"{title} is {cell!r}, not True or False")
    return _TRUTHS.get(cell.lower(), np.nan)
