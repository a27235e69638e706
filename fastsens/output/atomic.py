"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import FastsensError, InputError


def check_folder(path: Path) -> None:
    """Raise unless something can be made where `path` is."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: there is no folder {folder}")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder cannot be written")


def check_writable(path: Path) -> None:
    """Raise now, before any long work, if a file cannot be written to `path`."""
    check_folder(path)
    if os.path.isdir(path):  # noqa: PTH112 (Path raises for a name that is too long)
        raise InputError(f"{path}: this is a folder")


@contextmanager
def unfinished(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends without an error."""
    target = path.resolve()
    temporary = spare_name(target)
    try:
        with temporary.open("xb") as file:
            yield file
        with suppress(FileNotFoundError):
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """As `unfinished`, with an error that is fit for the user."""
    try:
        with unfinished(path) as file:
            yield file
    except OSError as error:
        raise FastsensError(f"{path}: cannot be written: {error.strerror or error}") from None


def spare_name(beside: Path) -> Path:
    return beside.with_name(f".fastsens-{secrets.token_hex(6)}.part")
