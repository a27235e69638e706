"""Choose the writer for a file's name, and keep it from the file that the case was read from."""

import os
from pathlib import Path

from ...case_formats.case_data import NameOfFile
from ...errors import InputError, warn
from ...network.network import Case, grid_of
from ...type_aliases import FilePath
from ..atomic import check_writable, replacing
from .matpower import m_file, mat_file
from .psse.writer import raw_file

_WRITER_OF_SUFFIX = {".m": m_file, ".mat": mat_file, ".raw": raw_file}


def write_case(net: Case, path: FilePath) -> None:
    """Save a network as a MATPOWER case (`.m` or `.mat`), or as PSS/E RAW version 33 (`.raw`).

    The ending of `path` chooses the format. Warnings name whatever that cannot hold, and what is
    written in its place. Another tool's bus labels become numbers, and are kept as the names.

    The file is written whole or not at all. Raises InputError if it is the one that the network
    was read from, even if the network has been changed since.
    """
    path = checked_path(path)
    grid = grid_of(net).untied
    if isinstance(grid.name, NameOfFile) and grid.name.is_of(path):
        raise InputError(f"{path}: the case was read from this file; choose another name")
    content, notes = _WRITER_OF_SUFFIX[path.suffix.lower()](grid, path.stem)
    for note in notes:  # first, so that no file is left if warnings are errors
        warn(f"{path}: {note}")
    with replacing(path) as file:
        file.write(content)


def checked_path(path: FilePath) -> Path:
    """Return the path. Raises InputError unless a case can be written there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a case is written to a path, not to {type(path).__name__}")
    path = Path(path)
    if path.suffix.lower() not in _WRITER_OF_SUFFIX:
        raise InputError(f"{path}: a case is written to a file that ends in .m, .mat or .raw")
    check_writable(path)
    return path
