"""Write a labelled matrix in the format that a file's extension names."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
import pandas as pd

from ..errors import InputError
from .atomic import check_writable, replacing

NPZ_VERSION = 1

Progress = Callable[[int, int], None]

_FORMATS = (".csv", ".npz")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 16


def check_output(path: Path) -> None:
    """Raise unless a result can be written to `path`."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the output's name must end in {' or '.join(_FORMATS)}")
    check_writable(path)


def write_matrix(
    matrix: pd.DataFrame, path: Path, settings: Mapping[str, Any], progress: Progress | None = None
) -> None:
    """Write every number exactly. `settings` say what made it, where the format has room."""
    check_output(path)
    with replacing(path) as file:
        if path.suffix.lower() == ".csv":
            _write_csv(matrix, file, progress)
        else:
            np.savez(
                file,
                format_version=NPZ_VERSION,
                values=matrix.to_numpy(),
                rows=_plain_labels(matrix.index),
                columns=_plain_labels(matrix.columns),
                settings=json.dumps(settings),
            )


def _plain_labels(labels: pd.Index) -> Any:
    """Integers or text, which NumPy stores without pickling."""
    return np.array(labels.tolist(), None if len(labels) else np.int64)


def csv_cell(label: object) -> str:
    """A label as one cell, which a spreadsheet will not take for a formula."""
    text = ">".join(map(str, label)) if isinstance(label, tuple) else str(label)
    if isinstance(label, str) and text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _write_csv(matrix: pd.DataFrame, file: BinaryIO, progress: Progress | None) -> None:
    header = [matrix.index.name, *matrix.columns.tolist()]
    file.write((",".join(map(csv_cell, header)) + "\n").encode())
    values, labels = matrix.to_numpy(), matrix.index.tolist()
    for first in range(0, len(values), _ROWS_AT_ONCE):
        rows = np.ascontiguousarray(values[first : first + _ROWS_AT_ONCE])
        for label, row in zip(labels[first : first + len(rows)], rows, strict=True):
            # orjson prints the shortest digits that read back exactly, far faster than repr.
            cells = orjson.dumps(row, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
            if not np.isfinite(row).all():
                cells = cells.replace(b"null", b"NaN")
            file.writelines([csv_cell(label).encode(), b"," if cells else b"", cells, b"\n"])
        if progress:
            progress(first + len(rows), len(values))
