"""A table in a CSV file or a workbook, as spreadsheets and people save it."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats

from ..errors import InputError, listing, raise_faults
from .archives import unpacked_name
from .encoding import read_text
from .numbers import decimal_mark, parse_number
from .workbook import Worksheet, workbook_of, worksheets

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
REMARKS = {"comment", "comments", "description", "note", "notes", "remark", "remarks"}
_UNIT = re.compile(r"[(\[]\s*(?:mw|mva|%|[$€£] ?/ ?mwh)\s*[)\]]|[\s_]mw$")
_NAME_THE_MARK = "name the decimal mark (`decimal=`, or `--decimal`)"
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")


class Row(NamedTuple):
    number: int  # of the line on which it starts
    cells: list[str]


def without_unit(title: str) -> str:
    return _UNIT.sub("", title.lower()).strip()


def column_key(title: str) -> str:
    """A column's title without its case, spacing, or a unit of MW."""
    return re.sub(r"[\s_-]+", "", without_unit(title))


class NoHeaderError(InputError):
    """No row of a file is the header that was looked for."""


class Sheet:
    """The rows under the first one that `is_header` accepts. Blank rows are passed over.

    Faults are collected by row, and `finish` raises one error for them all.
    """

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> None:
        if unpacked_name(path).suffix.lower() in _OTHER_WORKBOOKS:
            raise InputError(f"{path}: save the sheet as .xlsx or as CSV")
        self.path, self.decimal, self.separator = path, ".", ","
        self._faults: list[tuple[int, str]] = []
        self._worksheet: Worksheet | None = None
        book = workbook_of(path)
        header = self._open_workbook(book, is_header) if book else self._open_text(is_header)
        if header is None:
            raise NoHeaderError(f"{path}: no header row was found; it needs {wanted}")
        self.header = header

    def _first(self, is_header: Callable[[list[str]], bool]) -> Row | None:
        top = islice(self._parse(strict=False), _HEADER_WITHIN_ROWS)
        return next((row for row in top if is_header(row.cells)), None)

    def _open_text(self, is_header: Callable[[list[str]], bool]) -> Row | None:
        """The separator is the one that gives the widest header."""
        self._lines = read_text(self.path, names_matter=True).split("\n")
        self.line_count = len(self._lines)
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

    def _parse(self, strict: bool) -> Iterator[Row]:
        """The rows that are not blank, without the blank cells at their ends."""
        source = self._split(strict) if self._worksheet is None else self._worksheet.rows()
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
        width = len(self.header.cells)
        for number, cells in self._parse(strict=True):
            if number <= self.header.number or cells == self.header.cells:
                continue
            if len(cells) > width:
                self.fault(number, f"it has {len(cells)} cells, and the header has {width}")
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

    def number(self, row: int, cell: str, what: str, is_share: bool = False) -> float | None:
        """The number in a cell, which for a share may be like 80%. If none, that is a fault."""
        if is_share and cell.endswith("%"):
            value = parse_number(cell[:-1], self.decimal)
            value = value and value / 100
        else:
            value = parse_number(cell, self.decimal)
        if value is None:
            self.fault(row, f"{what} is {cell!r}, not a number" if cell else f"{what} is missing")
        return value

    def numbers(self, row: Row, first: int, read: Callable[[int, str, str], float]) -> Floats:
        """A row's cells from the column `first` on.

        Plain finite numbers are read at once. Any other row goes to `read(row, cell, title)`.
        """
        cells = row.cells[first:]
        joined = "\0".join(cells)
        # Beside decimal commas, points group thousands. NumPy would also take 1_000.
        if "_" not in joined and not (self.decimal == "," and "." in joined):
            plain = joined.replace(",", ".").split("\0") if self.decimal == "," else cells
            with suppress(ValueError):
                if np.isfinite(values := np.array(plain, float)).all():
                    return values
        return np.array(list(map(read, repeat(row.number), cells, self.header.cells[first:])))

    def fault(self, row: int, message: str) -> None:
        self._faults.append((row, message))

    def finish(self) -> None:
        faults = sorted(dict.fromkeys(self._faults), key=lambda fault: fault[0])
        raise_faults(str(self.path), [f"row {row}: {message}" for row, message in faults])
