"""The sheets of an Excel workbook, as rows of text. One sheet is `book.xlsx/Limits`."""

import datetime as dt
import inspect
import io
import os
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path
from typing import Any, TypeAlias, cast
from xml.etree import ElementTree

from ..errors import InputError, listing, require_library
from ..memory import require
from . import sheet_xml
from .archives import damage_named, read_member, require_within, unpacked_name
from .encoding import MAX_FILE_BYTES, read_bytes
from .numbers import NumberCell

CalamineWorkbook: TypeAlias = Any  # the library is optional, so its types are not at hand

SUFFIXES = (".xlsx", ".xlsm")
MAX_CELLS = 50_000_000  # the rows that hold a value, times the columns that hold one

_DECIMAL = re.compile(r"-?\d*[.,]\d+")
_LAST_COLUMN = 16_384
_STYLES = "xl/styles.xml"
_BYTES_OF_A_CELL = 80  # in calamine's rectangle, and then in Python's lists
_BYTES_PER_BYTE_OF_XML = 5
_ADVICE = "delete any stray cells, or save it as CSV"


def workbook_of(path: Path) -> Path | None:
    """The workbook that `path` is, or whose sheet it names."""
    if unpacked_name(path).suffix.lower() in SUFFIXES:
        return path
    is_sheet = path.parent.suffix.lower() in SUFFIXES and os.path.isfile(path.parent)  # noqa: PTH113
    return path.parent if is_sheet else None


def worksheets(path: Path, book: Path) -> list["Worksheet"]:
    """The sheet that `path` names, or else all that are visible."""
    require_library(f"{book}: a workbook", "python_calamine", "excel")
    import python_calamine as calamine

    content = read_bytes(book)
    if not content.startswith(b"PK"):
        raise InputError(f"{book}: this is no .xlsx workbook, or it has a password")
    with damage_named(book):
        archive = zipfile.ZipFile(io.BytesIO(content))
        require_within(book, sum(part.file_size for part in archive.infolist()), MAX_FILE_BYTES)
    opened = _load(book, io.BytesIO(content))
    sheets = [s for s in opened.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    if path == book:
        names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    elif not (names := [s.name for s in sheets if s.name.lower() == path.name.lower()]):
        known = listing(repr(sheet.name) for sheet in sheets)
        raise InputError(f"{book}: there is no sheet {path.name!r}; it has {known}")
    return [Worksheet(book, name, opened, archive) for name in names]


def _load(book: Path, content: io.BytesIO) -> CalamineWorkbook:
    import python_calamine as calamine

    try:
        return calamine.load_workbook(content)
    except calamine.CalamineError as error:
        raise InputError(f"{book}: the workbook cannot be read: {error}") from None


class Worksheet:
    def __init__(
        self, book: Path, name: str, opened: CalamineWorkbook, archive: zipfile.ZipFile
    ) -> None:
        self.path, self._name, self._opened, self._archive = book / name, name, opened, archive

    def _read(self, part: str) -> bytes:
        with damage_named(self.path.parent):
            return read_member(self._archive, self._archive.getinfo(part))

    def _tree(self, part: str) -> ElementTree.Element:
        if b"<!DOCTYPE" in (content := self._read(part)).replace(b"\0", b""):
            raise KeyError(part)
        return ElementTree.fromstring(content)

    def _part(self) -> str:
        """The name of this sheet's XML in the archive."""

        def elements(part: str) -> list[dict[str, str]]:
            each = (element.attrib.items() for element in self._tree(part).iter())
            return [{key.rpartition("}")[2].lower(): v for key, v in items} for items in each]

        sheets, links = map(elements, ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"))
        link = {s["name"]: s["id"] for s in sheets if "sheetid" in s}[self._name]
        target = {each.get("id"): each.get("target") for each in links}[link]
        return posixpath.join("xl", str(target)).lstrip("/")

    @cached_property
    def _content(self) -> tuple[list[list[object]], sheet_xml.Survey, list[sheet_xml.Merged]]:
        """The values of the survey's rows and columns. If it has no columns, none was moved."""
        try:
            part, styles = self._part(), {}
            size = self._archive.getinfo(part).file_size
            require(_BYTES_PER_BYTE_OF_XML * size, str(self.path), _ADVICE)
            xml = self._read(part)
            if _STYLES in self._archive.namelist():
                styles = sheet_xml.styles_with_units(self._tree(_STYLES))
        except (KeyError, ElementTree.ParseError):
            raise InputError(f"{self.path}: its parts are not those of a workbook") from None
        if sheet_xml.is_plain(xml, styles):
            values = self._values(self._opened)
            survey = sheet_xml.Survey(list(range(1, len(values) + 1)), [], {}, {})
        else:  # calamine allocates the whole rectangle, so one stray cell could take gigabytes
            survey = sheet_xml.survey(xml, styles)
            rows, columns = len(survey.rows), len(survey.columns)
            if rows * columns > MAX_CELLS or max(survey.columns, default=0) > _LAST_COLUMN:
                raise InputError(
                    f"{self.path}: it has values in {rows:,} rows and {columns:,} columns, and the "
                    f"limit is {MAX_CELLS:,} cells up to column XFD; {_ADVICE}"
                )
            require(_BYTES_OF_A_CELL * rows * columns, str(self.path), _ADVICE)
            moved = sheet_xml.without_gaps(xml, survey.rows, survey.columns)
            values = self._values(self._workbook_with(part, moved))
        return values, survey, sheet_xml.merged_ranges(xml)

    def _workbook_with(self, part: str, xml: bytes) -> CalamineWorkbook:
        """A copy of the workbook with this XML as its only sheet."""
        with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
            copy.writestr(part, xml)
            for name in set(self._archive.namelist()) - {part}:
                if name.endswith((".xml", ".rels")) and "worksheets/" not in name:
                    copy.writestr(name, self._read(name))
        content.seek(0)
        return _load(self.path.parent, content)

    def _values(self, opened: CalamineWorkbook) -> list[list[object]]:
        import python_calamine as calamine

        # We find merged cells ourselves. From 0.12 on, calamine warns unless it is told so.
        known = inspect.signature(opened.get_sheet_by_name).parameters
        options = {"load_merged_cells": False} if "load_merged_cells" in known else {}
        try:
            sheet = opened.get_sheet_by_name(self._name, **options)
            return list(sheet.to_python(skip_empty_area=False))
        except calamine.CalamineError as error:
            raise InputError(f"{self.path}: the sheet cannot be read: {error}") from None

    def __len__(self) -> int:
        return len(self._content[0])

    def is_merged_down(self, row: int) -> bool:
        """Whether a cell of this row is merged with the one below it."""
        return any(merged.top <= row < merged.bottom for merged in self._content[2])

    def rows(self, titles: Sequence[str] = ()) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each row that has a value of its own.

        A merged cell holds in all its rows, and in those of its columns that have one of `titles`.
        """
        waiting = self._content[2][::-1]
        begun: list[tuple[sheet_xml.Merged, str]] = []
        for number, cells in self._own_rows():
            while waiting and waiting[-1].top <= number:
                merged = waiting.pop()
                if merged.top == number and merged.left <= len(cells) and cells[merged.left - 1]:
                    begun.append((merged, cells[merged.left - 1]))
            begun = [(merged, text) for merged, text in begun if merged.bottom >= number]
            for merged, text in begun:
                further = range(merged.left, min(merged.right, len(titles)))
                for column in (merged.left - 1, *(each for each in further if titles[each])):
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = text
            yield number, cells

    def _own_rows(self) -> Iterator[tuple[int, list[str]]]:
        values, survey, _ = self._content
        for number, row in zip(survey.rows, chain(values, repeat([])), strict=False):
            cells = self._in_place(number, row) if survey.columns else list(map(_text, row))
            if any(cells):
                yield number, cells

    def _in_place(self, number: int, row: Sequence[object]) -> list[str]:
        """The cells of a row that was moved together, each back in its own column."""
        survey, cells = self._content[1], list[str]()
        for column, value in zip(survey.columns, chain(row, repeat("")), strict=False):
            if (shown := survey.shown.get((number, column))) and type(value) in (int, float):
                text: str = NumberCell(f"{cast('float', value) * shown.factor:.15g} {shown.unit}")
            elif shown and _DECIMAL.fullmatch(text := _text(value)):
                text += f" as text, in a format of {shown.unit}"  # neither reading is safe
            else:
                text = survey.errors.get((number, column)) or _text(value)
            if text:
                cells += [*[""] * (column - 1 - len(cells)), text]
        return cells


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else NumberCell(value)
    if isinstance(value, dt.date) and value.year == 1900:  # a time of 24:00
        value = dt.datetime.fromisoformat(value.isoformat()) - dt.datetime(1899, 12, 31)
    elif isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    # Times are fractions of a day, and their sums drift by a millisecond or so.
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    if isinstance(value, dt.datetime):
        return str((value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    return str(value)
