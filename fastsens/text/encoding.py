"""The text of a file, however it was saved."""

import codecs
import json
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from .archives import read_unpacked

MAX_FILE_BYTES = 2 * 10**9

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked, unless it is missing, empty or past the size limit."""
    try:
        content = read_unpacked(path, MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not content or content.isspace():
        raise InputError(f"{path}: the file is empty")
    return content


def read_text(path: Path, names_matter: bool = False) -> str:
    """The file's text, with each line ended by a line feed.

    If its `names_matter`, a code page that has to be guessed gets a warning.
    """
    try:
        text = _decode(read_bytes(path), path if names_matter else None)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: not valid {error.encoding} text at byte {error.start}; is the file cut off?"
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS


def parse_json(text: str, place: object, advice: str = "", **options: Any) -> object:
    """`json.loads`, with errors that name the `place`, and give `advice` if it is no JSON."""
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError as error:
        if error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated"):
            raise InputError(f"{place}: the JSON is cut off, in line {error.lineno}") from None
        hint = f"; {advice}" if advice and error.pos == 0 else ""
        raise InputError(f"{place}: not JSON in line {error.lineno}: {error.msg}{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{place}: the JSON nests too deeply, or a number is too long") from None


def _decode(content: bytes, warn_of: Path | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = content[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        # All Windows code pages agree on ASCII, so this choice can affect only names.
        if warn_of:
            line = content.count(b"\n", 0, error.start) + 1
            warn(f"{warn_of}: row {line} is not UTF-8, so names are read as Windows-1252")
        return content.decode("cp1252", errors="replace")
