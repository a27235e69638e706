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


def write_matrix(
    matrix: pd.DataFrame,
    path: Path,
    settings: Mapping[str, object],
    progress: Progress | None = None,
) -> None:
    """Write every number exactly. `settings` say what made it, where the format has room."""
    check_output(path)
    check_size(path, len(matrix), matrix.shape[1] + 1)
    with replacing(path) as file:
        if path.suffix.lower() == ".csv":
            write_matrix_csv(matrix, file, progress)
        elif path.suffix.lower() == ".xlsx":
            table = matrix.set_axis(matrix.columns.to_flat_index(), axis=1)
            write_workbook(table.reset_index(allow_duplicates=True), file, path, settings, progress)
        elif path.suffix.lower() == ".parquet":
            _write_parquet(
                matrix.set_axis(list(map(label_text, matrix.columns)), axis=1), file, settings, True
            )
        else:
            np.savez(
                file,
                format_version=NPZ_VERSION,
                values=matrix.to_numpy(),
                rows=_plain_labels(matrix.index),
                columns=_plain_labels(matrix.columns),
                settings=json.dumps(settings),
            )


def write_table(
    table: pd.DataFrame,
    path: Path,
    settings: Mapping[str, object],
    progress: Progress | None = None,
) -> None:
    """Write named columns of any type, without the index, and `settings` where there is room."""
    check_output(path)
    check_size(path, *table.shape)
    with replacing(path) as file:
        if path.suffix.lower() == ".csv":
            write_table_csv(table, file, progress)
        elif path.suffix.lower() == ".xlsx":
            write_workbook(table, file, path, settings, progress)
        elif path.suffix.lower() == ".parquet":
            mixed = {name: str for name, kind in table.dtypes.items() if kind == np.dtype(object)}
            _write_parquet(table.astype(mixed), file, settings, False)
        else:
            # To a type checker, any of these keywords could be the bool `allow_pickle`.
            columns: dict[str, Any] = {name: _plain_column(table[name]) for name in table.columns}
            np.savez(file, format_version=NPZ_VERSION, settings=json.dumps(settings), **columns)


def _write_parquet(
    table: pd.DataFrame, file: BinaryIO, settings: Mapping[str, object], index: bool
) -> None:
    import pyarrow
    import pyarrow.parquet

    stored = pyarrow.Table.from_pandas(table, preserve_index=index)
    about = json.dumps({"format_version": PARQUET_VERSION, "settings": settings})
    stored = stored.replace_schema_metadata({**stored.schema.metadata, b"fastsens": about})
    pyarrow.parquet.write_table(stored, file, use_dictionary=not index)


def _plain_column(column: pd.Series) -> NDArray[np.generic]:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    return np.array([str(cell) for cell in column], str)


def write_table_csv(table: pd.DataFrame, file: BinaryIO, progress: Progress | None) -> None:
    file.write((",".join(map(csv_cell, table.columns)) + "\n").encode())
    for first in range(0, len(table), _RECORDS_AT_ONCE):
        piece = table.iloc[first : first + _RECORDS_AT_ONCE]
        columns = [_column_cells(column) for _, column in piece.items()]
        file.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")
        if progress:
            progress(first + len(piece), len(table))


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


def _plain_labels(labels: pd.Index) -> NDArray[np.generic]:
    """Integers or text, which NumPy stores without pickling."""
    return np.array(labels.tolist(), None if len(labels) else np.int64)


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


def write_matrix_csv(matrix: pd.DataFrame, file: BinaryIO, progress: Progress | None) -> None:
    header = [matrix.index.name, *matrix.columns.tolist()]
    file.write((",".join(map(csv_cell, header)) + "\n").encode())
    values, labels = matrix.to_numpy(), matrix.index.tolist()
    for first in range(0, len(values), _ROWS_AT_ONCE):
        rows = np.ascontiguousarray(values[first : first + _ROWS_AT_ONCE])
        for label, row in zip(labels[first : first + len(rows)], rows, strict=True):
            cells = _numbers(row)
            file.writelines([csv_cell(label).encode(), b"," if cells else b"", cells, b"\n"])
        if progress:
            progress(first + len(rows), len(values))
