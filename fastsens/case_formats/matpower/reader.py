"""MATPOWER cases: .m files, .mat files, and the dicts of PYPOWER."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastsens_kernels.arrays import Floats

from ...errors import InputError, raise_faults
from ...text.encoding import read_bytes, read_text
from ..case_data import CaseData
from ..caveats import Caveats
from ..columns import EXTRA_FIELDS, LAYOUTS
from . import powermodels
from .account import ADDED, MODELLED, NAMED, TABLES, TEXTS
from .matlab.script import Script
from .unmodelled import note_columns, note_fields

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
# In version 1 of the format, any further columns hold the results of a solution.
_VERSION_1_WIDTHS = {"gen": 10, "branch": 11}


def from_fields(fields: Mapping[Any, object], name: str, source: str) -> CaseData:
    """The case in a mapping with MATPOWER's field names, in any letter case."""
    given = {str(key).lower(): value for key, value in fields.items()}
    if missing := [key for key in _REQUIRED if key.lower() not in given]:
        raise InputError(f"{source}: the case has no {' and no '.join(missing)}; is it cut off?")
    faults, tables = [], {}
    for key in ("baseMVA", *TABLES, *powermodels.WIDTHS, *EXTRA_FIELDS, *ADDED):
        if given.get(key.lower()) is not None:
            try:
                tables[key] = _numbers(given[key.lower()])
            except (TypeError, ValueError, OverflowError):
                faults.append(f"{key} is not a table of real numbers")
        elif key in _REQUIRED:
            faults.append(f"{key} is None")
    if "baseMVA" in tables and tables["baseMVA"].size != 1:
        faults.append("baseMVA is not one number")
    raise_faults(source, faults)
    if str(given.get("version")).strip("[]'.0") == "1":
        tables |= {key: tables[key][:, :width] for key, width in _VERSION_1_WIDTHS.items()}
    texts = {key: _texts(given[key]) for key in TEXTS if given.get(key) is not None}
    if "gen_name" in texts:
        texts["gen_name"] = _first_column(given["gen_name"], len(tables["gen"]))
    extras = {key: tables.pop(key).ravel() for key in EXTRA_FIELDS if key in tables}
    _take_off_added(tables, source)
    base_mva, susceptance = tables.pop("baseMVA").item(), str(given.get("susceptance", "matpower"))
    caveats = Caveats()
    first_switch = len(tables["branch"]) * bool(tables["branch"].size)
    tables = powermodels.merged(tables, source, caveats)
    if tables["branch"].size and len(tables["branch"]) > first_switch:
        extras["branch_switch"] = 1.0 * (np.arange(len(tables["branch"])) >= first_switch)
    note_fields({str(k): v for k, v in fields.items()}, caveats)
    note_columns(tables, caveats)
    return CaseData(
        name,
        source,
        base_mva,
        tables,
        texts,
        caveats=caveats,
        extras=extras,
        susceptance=susceptance,
        references=str(given.get("references", "first")),
    )


def _take_off_added(tables: dict[str, Floats], source: str) -> None:
    for field, (key, name) in ADDED.items():
        if field in tables:
            amounts, table = tables.pop(field).ravel(), tables[key].copy()
            if len(amounts) != len(table):
                counts = f"{len(amounts)} numbers, and the {key} table has {len(table)} rows"
                raise InputError(f"{source}: {field} has {counts}")
            column = LAYOUTS[key].names.index(name)
            table[:, column : column + 1] -= amounts[:, None]
            tables[key] = table


def _numbers(table: Any) -> Floats:
    if isinstance(table, str) or np.iscomplexobj(table):
        raise TypeError
    numbers = np.atleast_2d(np.asarray(table, float))
    if numbers.ndim != 2:
        raise ValueError
    return numbers


def _texts(cells: Any) -> list[str]:
    entries = cells if isinstance(cells, list) else np.ravel(cells)
    return [
        "".join(map(str, cell.ravel())) if isinstance(cell, np.ndarray) else str(cell)
        for cell in entries
    ]


def _first_column(cells: Any, rows: int) -> list[str]:
    """The names in a table that may have further columns, as RTS-GMLC's has types and fuels."""
    texts = _texts(np.array(cells, object))
    width, rest = divmod(len(texts), max(rows, 1))
    return texts[::width] if width and not rest else texts


def read_m(path: Path) -> CaseData:
    """Read a case that is written as a MATLAB function or script."""
    script = Script(read_text(path), str(path))
    holder, fields = _find_case(script.variables, script.outputs, path)
    if holder is None and len(script.outputs) > 1:
        fields = {"version": "1", **fields}
    spelling = {key.lower(): key for key in fields}

    def lines(table: str) -> Sequence[int]:
        parts = [table, "switch"] if table == "branch" and "switch" in spelling else [table]
        return [line for part in parts for line in script.row_lines(fields[spelling[part]])]

    return replace(from_fields(fields, path.stem, str(path)), lines=lines)


def read_mat(path: Path) -> CaseData:
    """Read a case from MATLAB's binary format, up to version 7."""
    from scipy.io import loadmat

    content = read_bytes(path)
    try:
        # SciPy takes an open file too, which its stubs do not say.
        stored = loadmat(io.BytesIO(content), simplify_cells=True)  # type: ignore[arg-type]
    except NotImplementedError:
        raise InputError(f"{path}: version 7.3 is not supported; save it with '-v7'") from None
    except Exception as error:  # a damaged file can fail anywhere inside the library
        raise InputError(f"{path}: not a MATLAB data file, or cut off ({error})") from None
    return from_fields(_find_case(stored, (), path)[1], path.stem, str(path))


def _find_case(
    variables: Mapping[str, object], outputs: Sequence[str], path: Path
) -> tuple[str | None, Mapping[str, object]]:
    """The struct that holds the case and its name, or None and the tables if they lie loose."""
    if len(outputs) == 1 and isinstance(returned := variables.get(outputs[0]), dict):
        return outputs[0], returned
    holders = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and {key.lower() for key in value} & {"bus", "basemva"}
    }
    if len(holders) > 1:
        raise InputError(f"{path}: it holds several cases ({', '.join(holders)}); keep one")
    if holders:
        return next(iter(holders.items()))
    # Other variables only helped to compute the tables, and `a` or `n` may be anything.
    known = MODELLED.union(field for field in NAMED if len(field) > 2)
    return None, {name: value for name, value in variables.items() if name.lower() in known}
