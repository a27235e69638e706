"""Write tables as an Excel workbook, and say when a spreadsheet could not hold one."""

import json
import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from ..errors import FastsensError, InputError
from ..network.id_grammar import label_text
from ..type_aliases import Progress

XLSX_VERSION = 1

_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = 2**20, 2**14, 2**15 - 1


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
) -> None:
    """A sheet for each table, under its name, and one for the settings."""
    import xlsxwriter

    with tempfile.TemporaryDirectory() as folder:
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        book = xlsxwriter.Workbook(file, options)
        for name, table in tables.items():
            _write_sheet(book.add_worksheet(name), table, path, progress)
        about = book.add_worksheet("settings")
        for row, (key, value) in enumerate({"format_version": XLSX_VERSION, **settings}.items()):
            about.write_string(row, 0, key)
            about.write_string(row, 1, value if isinstance(value, str) else json.dumps(value))
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise FastsensError(f"{path}: cannot be written: {error}") from None


def _write_sheet(sheet: Any, table: pd.DataFrame, path: Path, progress: Progress | None) -> None:
    """The columns, without the index. Text is never a formula, and NaN is a blank cell."""
    sheet.freeze_panes(1, 1)
    for column, (title, cells) in enumerate(table.iloc[:100, :50].items()):
        texts = cells[[isinstance(cell, str) for cell in cells.tolist()]] if len(cells) else ()
        sheet.set_column(column, column, min(60, 2 + max(9, len(str(title)), *map(len, texts))))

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
                sheet.write_string(row, column, text)

    write(0, tuple(table.columns.tolist()))
    for row, cells in enumerate(table.to_numpy(object).tolist(), 1):
        write(row, cells)
        if progress:
            progress(row, len(table))
