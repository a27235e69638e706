"""A list with one number for each bus, or for each generator."""

import numpy as np
import pandas as pd

from ..text.amounts import AmountColumn
from ..text.records import Record
from ..text.sheet import Sheet
from ..text.units import POWER, SHARE
from .elements import Elements
from .id_cells import faults_of


def read_amount_list(
    sheet: Sheet, elements: Elements, records: list[Record], what: str
) -> pd.Series:
    """The column `what` by element."""
    seen: dict[int, str] = {}
    locate, values = elements.locator(sheet, records), []
    amounts = AmountColumn(sheet, what, SHARE if what == "weight" else POWER, f"the {what}")
    for record in records:
        full_mw: float | None = np.nan  # so that an unknown element is the row's only fault
        with faults_of(sheet, record.number):
            full_mw = elements.full_mw(position := locate(record))
            elements.note_new(position, seen, f"row {record.number}")
        values.append(amounts.read(record.number, record.cells[what], full_mw))
    if not records:
        sheet.fault(sheet.header.number, "there is nothing under the header")
    sheet.finish()
    return pd.Series(values, elements.labels(list(seen)), name=what)


def finite_number(sheet: Sheet, row: int, cell: str, what: str) -> float:
    value = sheet.number(row, cell, what)
    if value is not None and not np.isfinite(value):
        sheet.fault(row, f"{what} is {cell!r}, not a finite number")
    return np.nan if value is None else value
