"""Write tables as an Excel workbook, and say when a spreadsheet could not hold one."""

import json
import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import pandas as pd

from ..errors import FastsensError, InputError
from ..network.id_grammar import label_text
from ..type_aliases import Progress

XLSX_VERSION = 1

_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 2**20, 2**14, 2**15 - 1
#: The rows that a sheet holds under its titles.
MOST_SHEET_ROWS = _MAX_ROWS - 1
_WIDEST_COLUMN, _SETTING_WIDTH = 80, 110


class FormattedSheet(NamedTuple):
    """A table for people, with each column's number format, or "" if it is text."""

    table: pd.DataFrame
    number_formats: Sequence[str]


def beyond_a_spreadsheet(rows: int, columns: int) -> str:
    """Why a header and these rows do not fit, and the way out; or "" if they do."""
    if columns > _MAX_COLUMNS:
        return (
            f"it has {columns:,} columns, and a spreadsheet holds {_MAX_COLUMNS:,}; ask for fewer "
            "(such as with --buses, --generators or --top), or use --long or .parquet"
        )
    if rows >= _MAX_ROWS:
        return (
            f"it has {rows:,} rows, and a spreadsheet holds {_MAX_ROWS - 1:,}; ask for fewer "
            "(such as with --worst, --top or a higher threshold), or use .parquet"
        )
    return ""


def write_workbook(
    tables: Mapping[str, pd.DataFrame],
    file: BinaryIO,
    path: Path,
    settings: Mapping[str, object],
    progress: Progress | None,
    appendix: Mapping[str, FormattedSheet] | None = None,
) -> None:
    """Write a sheet for each table under its name, one for the settings, and then any appendix."""
    import xlsxwriter

    with tempfile.TemporaryDirectory() as folder:
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        book = xlsxwriter.Workbook(file, options)
        for name, table in tables.items():
            _write_sheet(book, name, FormattedSheet(table, ()), path, progress)
        _write_settings(book, {"format_version": XLSX_VERSION, **settings})
        for name, formatted in (appendix or {}).items():
            _write_sheet(book, name, formatted, path, progress)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise FastsensError(f"{path}: cannot be written: {error}") from None


def _write_settings(book: Any, settings: Mapping[str, object]) -> None:
    sheet = book.add_worksheet("settings")
    sheet.set_column(0, 0, 20, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, _SETTING_WIDTH, book.add_format({"text_wrap": True, "valign": "top"}))
    for row, (key, value) in enumerate(settings.items()):
        _write_text(sheet, row, 0, key)
        _write_text(sheet, row, 1, value if isinstance(value, str) else json.dumps(value))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the sheet as XML. In pieces, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)


def _write_sheet(
    book: Any, name: str, formatted: FormattedSheet, path: Path, progress: Progress | None
) -> None:
    """Write the columns, without the index. Text is never a formula, and NaN is a blank cell."""
    sheet, (table, number_formats) = book.add_worksheet(name), formatted
    sheet.freeze_panes(1, 1)
    sheet.set_row(0, None, book.add_format({"bold": True, "bg_color": "#e8eef5"}))
    for column, (title, cells) in enumerate(table.iloc[:1000, :50].items()):
        texts = [cell for cell in cells.tolist() if isinstance(cell, str)]
        width = min(_WIDEST_COLUMN, 4 + max(7, len(str(title)), *map(len, texts)))
        style = {"num_format": number_formats[column]} if number_formats else {}
        sheet.set_column(column, column, width, book.add_format(style))
    if number_formats:
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)

    def write(row: int, cells: tuple[object, ...]) -> None:
        for column, cell in enumerate(cells):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, float | int) and math.isfinite(cell):
                sheet.write_number(row, column, cell)
            elif (text := label_text(cell)) and not (isinstance(cell, float) and math.isnan(cell)):
                if len(text) > _MAX_CHARACTERS:
                    raise InputError(
                        f"{path}: row {row + 1} has more text than a cell holds; use .csv"
                    )
                _write_text(sheet, row, column, text)

    write(0, tuple(table.columns.tolist()))
    for row, cells in enumerate(table.to_numpy(object).tolist(), 1):
        write(row, cells)
        if progress:
            progress(row, len(table))
