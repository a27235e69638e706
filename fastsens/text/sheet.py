"""A table in a CSV file or a workbook, as spreadsheets and people save it."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise, repeat, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats

from ..errors import InputError, listing, raise_faults
from ..memory import require
from .archives import unpacked_name
from .encoding import read_text
from .numbers import decimal_mark, parse_number
from .sheet_xml import column_letters
from .units import Unit, split_title, units_in_row
from .workbook import Worksheet, workbook_of, worksheets

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
REMARKS = {"comment", "comments", "description", "note", "notes", "remark", "remarks"}
_KEY_OF_UNIT = {"kw": "mw", "gw": "mw", "kvar": "mvar"}  # where that is the whole title
_WIDEST_GAP = 100  # columns with no title, between two that have one
_BYTES_OF_A_LINE = 64
_NAME_THE_MARK = "name the decimal mark (`decimal=`, or `--decimal`)"
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")


class Row(NamedTuple):
    number: int  # of the line on which it starts
    cells: list[str]


class Heading(NamedTuple):
    """A cell above the titles that states a unit, such as "Load in kW"."""

    column: int
    text: str
    unit: Unit


def without_unit(title: str) -> str:
    return split_title(title)[0].lower()


def column_key(title: str) -> str:
    """A column's title without its case, spacing or unit."""
    key = re.sub(r"[\s_-]+", "", without_unit(title))
    return _KEY_OF_UNIT.get(key, key)


class NoHeaderError(InputError):
    """No row of a file is the header that was looked for."""


class Sheet:
    """The rows under the first one that `is_header` accepts. Blank rows are passed over.

    A row of units under the titles is no data, and goes to `units` by column.
    Faults are collected by row, and `finish` raises one error for them all.
    """

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        if unpacked_name(path).suffix.lower() in _OTHER_WORKBOOKS:
            raise InputError(f"{path}: save the sheet as .xlsx or as CSV")
        self.path, self.decimal, self.separator = path, ".", ","
        self._faults: list[tuple[int, str]] = []
        self._worksheet: Worksheet | None = None
        self.column_of: dict[str, int] = {}  # by key, once `read_records` has matched the titles
        self.units_used: set[Unit] = set()  # by the amounts that have been read
        book = workbook_of(path)
        header = self._open_workbook(book, is_header) if book else self._open_text(is_header)
        if header is None:
            raise NoHeaderError(f"{path}: no header row was found; it needs {wanted}")
        self._read_top(header, is_header)

    def _read_top(self, header: Row, is_header: Callable[[list[str]], bool]) -> None:
        """Take in the titles, any row of units under them, and any headings above them."""
        top = list(islice(self._parse(strict=False), _HEADER_WITHIN_ROWS + 2))
        self.units: dict[int, Unit] = {}
        self._row_of_units: list[str] = []
        for row in (row for row in top if row.number > header.number):
            if (units := units_in_row(row.cells, header.cells)) is not None:
                self.units, self._row_of_units = units, row.cells
                break
            if not (self._worksheet and self._worksheet.is_merged_down(header.number)):
                break
            # Of titles in two rows, the lower one says more: From and To under Branch.
            pairs = zip_longest(row.cells, header.cells, fillvalue="")
            if not is_header(titles := [lower or upper for lower, upper in pairs]):
                break
            header = Row(row.number, titles)
        self.header = self._without_stray_title(header)
        self.headings = [
            Heading(column, cell, unit)
            for number, cells in reversed(top)
            # A row like "Reserve (%), 15" gives the unit of its own number.
            if number < header.number and all(parse_number(c, ".") is None for c in cells)
            for column, cell in enumerate(cells)
            if cell and (unit := split_title(cell)[1])
        ]

    def _without_stray_title(self, header: Row) -> Row:
        """Every row is made as wide as the header, so a title far to the right is a fault."""
        titled = [column for column, title in enumerate(header.cells) if title]
        for last, column in pairwise(titled):
            if column - last > _WIDEST_GAP:
                stray = self._cell_text(header, column)
                self.fault(header.number, f"{stray}, far to the right of the other titles")
                return Row(header.number, header.cells[: last + 1])
        return header

    def _cell_text(self, row: Row, column: int) -> str:
        return f"cell {column_letters(column + 1)}{row.number} holds {row.cells[column][:40]!r}"

    def _first(self, is_header: Callable[[list[str]], bool]) -> Row | None:
        top = islice(self._parse(strict=False), _HEADER_WITHIN_ROWS)
        return next((row for row in top if is_header(row.cells)), None)

    def _open_text(self, is_header: Callable[[list[str]], bool]) -> Row | None:
        """The separator is the one that gives the widest header."""
        text = read_text(self.path, names_matter=True)
        self.line_count = text.count("\n") + 1
        require(len(text) + _BYTES_OF_A_LINE * self.line_count, str(self.path), "split the file")
        self._lines = text.split("\n")
        hint = _EXCEL_HINT.fullmatch(self._lines[0])
        found = {}
        for self.separator in hint[1] if hint else _SEPARATORS:
            if header := self._first(is_header):
                found[self.separator] = header
        self.separator = max(found, key=lambda mark: len(found[mark].cells), default=",")
        return found.get(self.separator)

    def _open_workbook(self, book: Path, is_header: Callable[[list[str]], bool]) -> Row | None:
        """One sheet must have the header, unless the path names it."""
        found = {}
        for worksheet in worksheets(self.path, book):
            self._worksheet = worksheet
            if header := self._first(is_header):
                found[worksheet] = header
        if len(found) > 1:
            choices = listing(worksheet.path for worksheet in found)
            raise InputError(f"{book}: several sheets could be meant; name one of {choices}")
        if not found:
            return None
        self._worksheet, header = found.popitem()
        self.path, self.line_count = self._worksheet.path, len(self._worksheet)
        return header

    def _parse(self, strict: bool, titles: Sequence[str] = ()) -> Iterator[Row]:
        """The rows that are not blank, without the blank cells at their ends."""
        source = self._split(strict) if self._worksheet is None else self._worksheet.rows(titles)
        for number, cells in source:
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells)

    def _split(self, strict: bool) -> Iterator[tuple[int, list[str]]]:
        lines = (line + "\n" for line in self._lines)
        reader, start = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                yield start, [cell.strip() for cell in cells]
                start = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise InputError(f"{self.path}, row {start}: {error}") from None

    def rows(self) -> Iterator[Row]:
        """The data, each row as wide as the header. A header that is repeated is passed over."""
        titles, width = self.header.cells, len(self.header.cells)
        for row in self._parse(strict=True, titles=titles):
            number, cells = row
            if number <= self.header.number or cells in (titles, self._row_of_units):
                continue
            if len(cells) > width:
                stray = f"; {self._cell_text(row, len(cells) - 1)}" if self._worksheet else ""
                self.fault(number, f"it has {len(cells)} cells, and the header has {width}{stray}")
            elif "\n" in "".join(cells) and any(map(self._runs_on, self.header.cells, cells)):
                self.fault(number, "a quoted cell runs on into the next rows; is a quote missing?")
            else:
                yield Row(number, cells + [""] * (width - len(cells)))

    def _runs_on(self, title: str, cell: str) -> bool:
        """Whether a cell seems to have swallowed rows. A remark may have lines and a few commas."""
        enough = len(self.header.cells) - 1 if column_key(title) in REMARKS else 1
        return self._worksheet is None and "\n" in cell and cell.count(self.separator) >= enough

    def choose_decimal(
        self, cells: Iterable[tuple[int, str]], decimal: str | None, advice: str = _NAME_THE_MARK
    ) -> None:
        """Take the decimal mark as given, or else from the cells that should be numbers."""
        if decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark is '.' or ',', not {decimal!r}")
        self.decimal, doubt = (decimal, None) if decimal else decimal_mark(cells, self.separator)
        if doubt:
            row, cell = doubt
            self.fault(row, f"{cell!r} could be a decimal or have grouped thousands; {advice}")

    def number(self, row: int, cell: str, what: str) -> float | None:
        """The number in a cell that has no unit. If there is none, that is a fault."""
        value = parse_number(cell, self.decimal)
        if value is None:
            self.fault(row, f"{what} is {cell!r}, not a number" if cell else f"{what} is missing")
        return value

    def numbers(self, row: Row, first: int, read: Callable[[int, str, str], float]) -> Floats:
        """A row's cells from the column `first` on.

        Plain finite numbers are read at once. Any other row goes to `read(row, cell, title)`.
        """
        cells = row.cells[first:]
        if (values := self.plain_numbers(cells)) is not None:
            return values
        return np.array(list(map(read, repeat(row.number), cells, self.header.cells[first:])))

    def plain_numbers(self, cells: list[str]) -> Floats | None:
        """The cells' numbers, if all are finite and written with no unit and no grouping."""
        joined = "\0".join(cells)
        # Beside decimal commas, points group thousands. NumPy would also take 1_000.
        if "_" not in joined and not (self.decimal == "," and "." in joined):
            plain = joined.replace(",", ".").split("\0") if self.decimal == "," else cells
            with suppress(ValueError):
                if np.isfinite(values := np.array(plain, float)).all():
                    return values
        return None

    def fault(self, row: int, message: str) -> None:
        self._faults.append((row, message))

    def finish(self) -> None:
        faults = sorted(dict.fromkeys(self._faults), key=lambda fault: fault[0])
        raise_faults(str(self.path), [f"row {row}: {message}" for row, message in faults])
