"""Write a matrix or a table in the format that a file's extension names."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, require_library, warn
from ..network.id_grammar import label_text
from ..type_aliases import Progress
from .atomic import check_writable, replacing
from .workbook import beyond_a_spreadsheet, write_workbook

NPZ_VERSION = 1
PARQUET_VERSION = 1

_FORMATS = (".csv", ".xlsx", ".npz", ".parquet")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 16
_RECORDS_AT_ONCE = 50_000


def check_output(path: Path) -> None:
    """Raise unless a result can be written to `path`."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"{path}: the output's name must end in {' or '.join(_FORMATS)}; "
            "DC shift and outage factors can also go to .zarr"
        )
    if path.suffix.lower() == ".parquet":
        require_library("Parquet output", "pyarrow", "parquet")
    if path.suffix.lower() == ".xlsx":
        require_library("A workbook", "xlsxwriter", "excel")
    check_writable(path)


def check_size(path: Path, rows: int, columns: int) -> None:
    """Refuse a workbook that a spreadsheet could not hold, and warn of such a CSV file."""
    if why := beyond_a_spreadsheet(rows, columns):
        if path.suffix.lower() == ".xlsx":
            raise InputError(f"{path}: {why}")
        if path.suffix.lower() == ".csv":
            warn(f"{path} is written whole, but {why}")


def write_result(
    result: pd.DataFrame,
    is_matrix: bool,
    path: Path,
    settings: Mapping[str, object],
    progress: Progress | None = None,
) -> None:
    """Write a matrix with the ids of its rows, or a table's columns without its index.

    Every number is exact. `settings` say what made it, where the format has room.
    """
    check_output(path)
    check_size(path, len(result), result.shape[1] + is_matrix)
    with replacing(path) as file:
        if path.suffix.lower() == ".csv":
            write_csv(result, is_matrix, file, progress)
        elif path.suffix.lower() == ".xlsx":
            if is_matrix:
                result = result.set_axis(result.columns.to_flat_index(), axis=1)
                result = result.reset_index(allow_duplicates=True)
            write_workbook({"result": result}, file, path, settings, progress)
        elif path.suffix.lower() == ".parquet":
            _write_parquet(result, is_matrix, file, settings)
        else:
            np.savez(file, format_version=NPZ_VERSION, **_plain_arrays(result, is_matrix, settings))


def _write_parquet(
    table: pd.DataFrame, is_matrix: bool, file: BinaryIO, settings: Mapping[str, object]
) -> None:
    import pyarrow
    import pyarrow.parquet

    if is_matrix:
        table = table.set_axis(list(map(label_text, table.columns)), axis=1)
    else:
        mixed = {name: str for name, kind in table.dtypes.items() if kind == np.dtype(object)}
        table = table.astype(mixed)
    stored = pyarrow.Table.from_pandas(table, preserve_index=is_matrix)
    about = json.dumps({"format_version": PARQUET_VERSION, "settings": settings})
    stored = stored.replace_schema_metadata({**stored.schema.metadata, b"fastsens": about})
    pyarrow.parquet.write_table(stored, file, use_dictionary=not is_matrix)


def _plain_arrays(result: pd.DataFrame, is_matrix: bool, settings: object) -> dict[str, Any]:
    """By key, arrays of numbers or text, which NumPy stores without pickling."""
    about = {"settings": json.dumps(settings)}
    if not is_matrix:
        return about | {name: _plain_column(result[name]) for name in result.columns}
    rows, columns = (np.array(ids.tolist(), None if len(ids) else np.int64) for ids in result.axes)
    return {"values": result.to_numpy(), "rows": rows, "columns": columns} | about


def _plain_column(column: pd.Series) -> NDArray[np.generic]:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    return np.array([str(cell) for cell in column], str)


def write_csv(
    result: pd.DataFrame, is_matrix: bool, file: BinaryIO, progress: Progress | None
) -> None:
    """A matrix goes row by row and a table column by column, which is the quick way for each."""
    header = [result.index.name, *result.columns.tolist()] if is_matrix else result.columns
    file.write((",".join(map(csv_cell, header)) + "\n").encode())
    step = _ROWS_AT_ONCE if is_matrix else _RECORDS_AT_ONCE
    values, labels = (result.to_numpy(), result.index.tolist()) if is_matrix else (None, [])
    for first in range(0, len(result), step):
        piece = slice(first, first + step)
        if values is None:
            columns = [_column_cells(column) for _, column in result.iloc[piece].items()]
            file.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")
        else:
            for label, row in zip(labels[piece], np.ascontiguousarray(values[piece]), strict=True):
                cells = _numbers(row)
                file.writelines([csv_cell(label).encode(), b"," if cells else b"", cells, b"\n"])
        if progress:
            progress(min(piece.stop, len(result)), len(result))


def _column_cells(column: pd.Series) -> list[bytes]:
    if pd.api.types.is_numeric_dtype(column):
        return _numbers(np.ascontiguousarray(column)).split(b",")
    return [csv_cell(cell).encode() for cell in column.tolist()]


def _numbers(values: NDArray[np.generic]) -> bytes:
    """Cells with commas between, each with the fewest digits that read back exactly."""
    if np.isinf(values).any():
        return ",".join(map(str, values)).replace("nan", "NaN").encode()
    # orjson prints them far faster than repr, but has only null for what is not finite.
    cells = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    return cells.replace(b"null", b"NaN") if np.isnan(values).any() else cells


def csv_cell(label: object) -> str:
    """A label as one cell, which a spreadsheet will not take for a formula."""
    if type(label) is int:
        return str(label)
    text = label_text(label)
    if isinstance(label, str) and text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text
