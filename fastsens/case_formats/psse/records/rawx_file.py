"""Read the tables of a RAWX file, which is JSON that names its own fields."""

from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import InputError, listing
from ....text.encoding import parse_json, read_text
from ...caveats import Affects
from ..account import ACCOUNT, NO_EFFECT, SETTINGS, fields_in_use
from .free_format import Cells
from .record_fields import default
from .sections import TITLES
from .tables import Records

_ROWS = 10**9  # a record is known by its table's position × this, plus its row

_CASE_ID = ("ic", "sbase", "rev", "xfrrat", "nxfrat")


class RawxFile(Records):
    """The records of a RAWX file."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._network = {name.lower(): table for name, table in _network(path).items()}
        self._names = list(dict.fromkeys(["caseid", *self._network]))
        case = self._single_row("caseid")
        self.adds_to_a_case = bool(case.get("ic"))
        self.base_mva, self.version = case.get("sbase", 100.0), int(case.get("rev", 35))
        self._check_version(0)
        self.rates_currents = case.get("xfrrat", 0) > 0, case.get("nxfrat", 0) > 0
        self.settings = {k: v for table in SETTINGS for k, v in self._single_row(table).items()}
        known = {"caseid", *ACCOUNT, *NO_EFFECT, *SETTINGS}
        unknown = [repr(name) for name in self._network if name not in known and self.has(name)]
        self.note(Affects.EVERYTHING, "table {} is not known, and is left out", unknown)

    def has(self, table: str) -> bool:
        given = self._network.get(table)
        return bool(given.get("data") if isinstance(given, dict) else given)

    def place(self, *records: int) -> str:
        rows = listing(record % _ROWS + 1 for record in records)
        return f"row {rows} of {self._names[records[0] // _ROWS]}"

    def lines(self, records: pd.Index | int) -> None:
        return None

    def _substation_places(self) -> list[tuple[object, object, object]]:
        cells = self._cells("sub")
        return list(zip(*(cells.get(f, ()) for f in ("isub", "long", "lati")), strict=False))

    def _numbers_and_names(self, table: str) -> list[tuple[object, object]]:
        cells, name = self._cells(table), "arname" if table == "area" else "zoname"
        return list(zip(cells.get(f"i{table}", ()), cells.get(name, ()), strict=False))

    def _read(self, table: str) -> pd.DataFrame:
        cells = self._cells(table)
        if not cells:
            return self._frame(table, {}, np.empty(0, int))
        count = len(next(iter(cells.values())))
        index = self._names.index(table) * _ROWS + np.arange(count)
        unknown = [
            repr(field)
            for field, column in cells.items()
            if field not in ACCOUNT[table].columns and any(_is_given(cell) for cell in column)
        ]
        text = f"field {{}} of the {TITLES[table]} table is not known, and is left out"
        self.note(Affects.EVERYTHING, text, unknown)
        used = {field: cells.get(field, np.full(count, None)) for field in fields_in_use(table)}
        for field, column in used.items():
            if not isinstance(default(table, field), str):
                column[column == ""] = None
        return self._frame(table, self._typed(table, used, index, str), index)

    def _cells(self, table: str) -> dict[str, Cells]:
        """Each field's column. Cells past the last field go under their position."""
        if not self.has(table):
            return {}
        given = self._network[table]
        fields, rows = (given.get(k) if isinstance(given, dict) else 0 for k in ("fields", "data"))
        if not (isinstance(fields, list) and fields and isinstance(rows, list)):
            raise InputError(f'{self.path}: table {table} needs lists of "fields" and of "data"')
        if not isinstance(rows[0], list):
            rows = [rows]
        for number, row in enumerate(rows):
            if not isinstance(row, list) or not {list, dict}.isdisjoint(map(type, row)):
                record = self._names.index(table) * _ROWS + number
                raise self.fail(record, "expected a list of numbers and text")
        return {
            f"number {place}" if name is None else str(name).lower(): np.array(column, object)
            for place, (name, *column) in enumerate(zip_longest(fields, *rows), 1)
        }

    def _single_row(self, table: str) -> dict[str, float]:
        """The numbers of a table of settings that are in use."""
        cells = {
            field: column[:1]
            for field, column in self._cells(table).items()
            if field in SETTINGS.get(table, _CASE_ID) and column[0] is not None
        }
        index = np.array([self._names.index(table) * _ROWS] if cells else [], int)
        return {k: float(v[0]) for k, v in self._typed(table, cells, index, str).items()}


def _is_given(cell: object) -> bool:
    return bool(cell.strip() if isinstance(cell, str) else cell)


def _network(path: Path) -> dict[str, object]:
    content = parse_json(read_text(path), path, strict=False, parse_int=_number)
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict):
        raise InputError(f'{path}: a RAWX file has its tables under "network"')
    return network


def _number(digits: str) -> float:
    """A whole number stays one, as it may be an id, unless it is too long for NumPy."""
    return int(digits) if len(digits) < 16 else float(digits)
