"""What calamine does not tell of a worksheet's XML, and how it is spared a sparse one."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from .units import PRICE, unit_of

Place = tuple[int, int]  # row and column, from 1

_COLUMN = re.compile(rb"""<(?:\w+:)?c[\s>/](?:[^>]*?\br=["']([A-Za-z]+))?""")
_ROW = re.compile(rb"""r=["'][A-Za-z]+(\d+)""")
_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?row\b([^>]*)>|<(?:\w+:)?c\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)", re.DOTALL
)
_REFERENCE = re.compile(rb"""\sr=["']([A-Za-z]{0,8})(\d{1,12})["']""")
_STYLE = re.compile(rb"""\ss=["'](\d{1,9})""")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})""")
# calamine reads both of these as blank, and a blank limit would be no limit.
_ERROR = re.compile(rb"""t=["']e["']""")
_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)")
_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')
_ALWAYS_DENSE = 100_000  # cells
_LEAST_BYTES_OF_A_CELL = 8


class Shown(NamedTuple):
    """A number format that shows a value times `factor`, and then a unit."""

    factor: float
    unit: str


class Merged(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


class Survey(NamedTuple):
    """The rows and columns that hold values, and the cells that need more than their value."""

    rows: list[int]
    columns: list[int]
    errors: dict[Place, str]
    shown: dict[Place, Shown]


def column_letters(number: int) -> str:
    """'AB' for 28."""
    return column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number > 0 else ""


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def merged_ranges(xml: bytes) -> list[Merged]:
    """From the top down."""
    return sorted(
        Merged(int(top), _column_number(left), int(bottom), _column_number(right))
        for left, top, right, bottom in _MERGED.findall(xml)
    )


def styles_with_units(styles: ElementTree.Element) -> dict[int, Shown]:
    """By their number, the styles of cells that show percent or a unit such as kW."""
    own_formats = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _BUILT_IN_PERCENT | {f.get("numFmtId"): f.get("formatCode", "") for f in own_formats}
    shown = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = codes.get(style.get("numFmtId"), "").partition(";")[0]
        digits, words = _LITERAL.sub("", code), "".join(map("".join, _LITERAL.findall(code)))
        if "%" in digits:
            shown[number] = Shown(100.0, "%")
        elif (unit := unit_of(words)) and (unit.kind != PRICE or unit.divisor != 1):
            # Each comma after the last digit shows the value in thousands.
            commas = len(digits.rstrip()) - len(digits.rstrip().rstrip(","))
            shown[number] = Shown(1000.0**-commas, unit.text)
    return shown


def is_plain(xml: bytes, styles: dict[int, Shown]) -> bool:
    """Whether the values fill much of their rectangle, and none is an error or shows a unit."""
    letters = set(_COLUMN.findall(xml))
    if b"" in letters or _ERROR.search(xml) or _NO_RESULT.search(xml):
        return False
    if styles and not styles.keys().isdisjoint([0, *map(int, set(_STYLE.findall(xml)))]):
        return False
    rows = max((int(digits[:12]) for digits in set(_ROW.findall(xml))), default=0)
    columns = max((_column_number(each[:8]) for each in letters), default=0)
    return rows * columns <= max(_ALWAYS_DENSE, len(xml) // _LEAST_BYTES_OF_A_CELL)


def _filled_cells(xml: bytes) -> Iterator[tuple[Place, re.Match[bytes]]]:
    """A row or a cell that does not say where it is follows the one before."""
    row = column = 0
    for match in _ROW_OR_CELL.finditer(xml):
        reference = _REFERENCE.search(match[1] or match[2] or b"")
        if match[1] is not None:
            row, column = int(reference[2]) if reference else row + 1, 0
            continue
        column += 1
        if reference:
            row, column = int(reference[2]), _column_number(reference[1])
        if match[3]:
            yield (row, column), match


def survey(xml: bytes, styles: dict[int, Shown]) -> Survey:
    rows, columns, errors, shown = set(), set(), {}, {}
    for place, cell in _filled_cells(xml):
        rows.add(place[0])
        columns.add(place[1])
        if _ERROR.search(cell[2]) and (value := _VALUE.search(cell[3])):
            errors[place] = value[1].decode("ascii", "replace")
        elif _NO_RESULT.search(cell[0]) and not re.search(rb"""t=["']str""", cell[2]):
            errors[place] = "a formula with no result"
        elif (style := int(match[1]) if (match := _STYLE.search(cell[2])) else 0) in styles:
            shown[place] = styles[style]
    return Survey(sorted(rows), sorted(columns), errors, shown)


def without_gaps(xml: bytes, rows: list[int], columns: list[int]) -> bytes:
    """The sheet with only these rows and columns, moved together. Errors become text."""
    new_row = {row: number for number, row in enumerate(rows, 1)}
    new_column = {column: column_letters(number) for number, column in enumerate(columns, 1)}
    moved, end = bytearray(), 0
    for (row, column), cell in _filled_cells(xml):
        moved += xml[end : cell.start(2)] + f' r="{new_column[column]}{new_row[row]}"'.encode()
        moved += _ERROR.sub(b't="str"', _REFERENCE.sub(b"", cell[2]))
        end = cell.end(2)
    return bytes(moved + xml[end:])
