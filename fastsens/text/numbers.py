"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

from .units import split_amount

_SPACES = str.maketrans(
    {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "}
)
_ACCOUNTING_NEGATIVE = re.compile(r"\( *([\d.,][^()]*?) *\)|([\d.,][\d., ]*)-")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class NumberCell(str):
    """A number of a workbook, whose point is a decimal point whatever the text around it has.

    A unit follows it if its format shows one.
    """


def _plain(cell: str) -> str:
    text = cell.translate(_SPACES).strip()
    negative = _ACCOUNTING_NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell, or None. Thousands may be grouped, and −3 be `(3)` or `3-`."""
    if isinstance(cell, NumberCell):
        return None if " " in cell else float(cell)
    text = _plain(cell)
    if text.lower() in ("inf", "+inf", "-inf"):
        return float(text)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(
        text.replace(" ", "").replace("," if decimal == "." else ".", "").replace(",", ".")
    )


def as_whole(cell: str) -> str:
    """'5' for '5.0', which is how a column of floats saves a count. Other text stays."""
    return re.sub(r"^(\d+)[.,]00?$", r"\1", cell)


def decimal_mark(
    cells: Iterable[tuple[int, str]], separator: str
) -> tuple[str, tuple[int, str] | None]:
    """The mark that these cells use, and if that is in doubt, a cell that shows why.

    The first cell that can be read in only one way decides. `1,234` and `1.234` can be read in
    both, so they are trusted only if their mark is the usual one beside this separator.
    """
    usual, doubtful = "," if separator == ";" else ".", None
    for row, cell in cells:
        if ("." not in cell and "," not in cell) or isinstance(cell, NumberCell):
            continue
        cell = split_amount(cell)[0]
        if _EITHER_WAY.fullmatch(_plain(cell)):
            doubtful = doubtful or (None if usual in cell else (row, cell))
            continue
        readable = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(readable) == 1:
            return readable[0], None
    return usual, doubtful
