"""MW by period and bus or generator, with a column for each of those or a row for each number."""

from collections import Counter
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import InputError, listing, warn
from ...memory import require
from ...network.ids import row_positions
from ...text.amounts import AmountColumn, row_reader
from ...text.records import Record, keys_of, read_records
from ...text.sheet import Row, Sheet
from ...text.units import POWER, SHARE
from ..amount_list import read_amount_list
from ..elements import Elements
from .periods import MINUTES, PeriodColumns, role_of, roles_of

# By the column of MW: its other titles.
_MW_TITLES = {
    "injection": "mw p | netinjection net value power",
    "load": "mw p | demand pd pload loadmw value power",
    "generation": "mw p output availability selfschedule start | pg pmax schedule value power",
}
_SUMMARIES = ("total", "sum", "average", "mean")


def read_amounts(
    path: Path, elements: Elements, what: str, decimal: str | None, day_first: bool | None
) -> pd.Series | pd.DataFrame:
    """Read the MW of a sheet in any layout. `what` is "injection", "load" or "generation"."""
    sheet = open_amounts(path, elements, what)
    mw = amounts_in(sheet, elements, what, decimal, day_first)
    if any(unit.kind == SHARE for unit in sheet.units_used):  # only a generator's can be
        units = row_positions(elements.grid, mw.axes[-1].tolist(), "generator")
        one_percent = elements.grid.gen["max_output"][units] / 100
        if (values := mw.to_numpy()).any() and (values <= one_percent * (1 + 1e-9)).all():
            warn(f"{sheet.path}: no value is over 1%; if 0.85 is to mean 85%, write 85")
    return mw


def open_amounts(path: Path, elements: Elements, what: str) -> Sheet:
    """The sheet under a header of any layout. Raises NoHeaderError."""

    def is_header(cells: list[str]) -> bool:
        titles = _after_periods(cells)
        return _is_list(cells, elements, what) or any(map(elements.is_in_title, titles))

    kind = elements.kind
    wanted = f"the columns {kind!r} and {what!r}, or 'period' and then one for each {kind}"
    return Sheet(path, is_header, wanted)


def titles_of_amounts(sheet: Sheet, elements: Elements, what: str) -> list[str]:
    """The titles that name elements. A sheet that lists those in a column has none."""
    cells = sheet.header.cells
    return [] if _is_list(cells, elements, what) else _after_periods(cells)


def amounts_in(
    sheet: Sheet, elements: Elements, what: str, decimal: str | None, day_first: bool | None
) -> pd.Series | pd.DataFrame:
    """The MW of a sheet that `open_amounts` gave."""
    if titles_of_amounts(sheet, elements, what):
        return _read_wide(sheet, elements, decimal, day_first)
    records = read_records(sheet, _columns(elements, what), [what], decimal, role_of)
    when = roles_of(sheet.header.cells)
    if when and len({tuple(row.cells[column] for column in when) for row in sheet.rows()}) > 1:
        return _read_long(sheet, elements, records, what, day_first)
    return read_amount_list(sheet, elements, records, what)


def _columns(elements: Elements, what: str) -> dict[str, str]:
    return {**elements.columns, what: _MW_TITLES[what]}


def _is_list(titles: list[str], elements: Elements, what: str) -> bool:
    keys = set(keys_of(titles, _columns(elements, what)))
    return what in keys and (elements.kind in keys or {"bus", "machine"} <= keys)


def _after_periods(titles: list[str]) -> list[str]:
    return titles[max(_leading_roles(titles), default=len(titles)) + 1 :]


def _leading_roles(titles: list[str]) -> dict[int, str]:
    """Of the first columns, which say when. One with no title is the period, or pandas' count."""
    untitled = titles[0] == ""
    roles = takewhile(bool, map(role_of, titles[untitled:]))
    found = {column: str(role) for column, role in enumerate(roles, untitled)}
    return {0: "time"} if untitled and not found else found


def checked_label(sheet: Sheet, periods: PeriodColumns, row: Row) -> str:
    label = periods.label(row.cells)
    if {label.lower(), row.cells[0].lower()} & set(_SUMMARIES):
        sheet.fault(row.number, f"{label or row.cells[0]!r} is no period; remove this row")
    elif not label:
        sheet.fault(row.number, "the period is missing")
    return label


def _table(values: Floats, index: pd.Index, minutes: float | None, ids: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(values, index, ids, copy=False)
    if minutes is not None:
        table.attrs[MINUTES] = minutes
    return table


def _read_wide(
    sheet: Sheet, elements: Elements, decimal: str | None, day_first: bool | None
) -> pd.DataFrame:
    top, titles = sheet.header
    roles = _leading_roles(titles)
    periods, first = PeriodColumns(sheet, roles), max(roles) + 1
    seen: dict[int, str] = {}
    full_mw: list[float | None] = []
    for column, title in enumerate(titles[first:], first + 1):
        full_mw.append(np.nan)
        try:
            position = elements.position(elements.in_title(title))
            full_mw[-1] = elements.full_mw(position)
            elements.note_new(position, seen, f"column {column}")
            elements.warn_if_also_a_name(title, f"{sheet.path}, column {column}")
        except InputError as error:
            sheet.fault(top, f"column {column}: {error}")
    cells = ((row.number, cell) for row in sheet.rows() for cell in row.cells[first:])
    sheet.choose_decimal(cells, decimal)
    require(16 * sheet.line_count * len(titles), str(sheet.path), "split it into fewer periods")
    read_row = row_reader(sheet, first, elements.is_name, full_mw)
    labels, values = [], []
    for row in sheet.rows():
        if label := checked_label(sheet, periods, row):
            labels.append((row.number, label))
        values.append(read_row(row))
    if not values:
        sheet.fault(top, "there is nothing under the header")
    index, minutes = periods.index(labels, day_first)
    sheet.finish()
    return _table(np.array(values), index, minutes, elements.labels(list(seen)))


def _read_long(
    sheet: Sheet, elements: Elements, records: list[Record], what: str, day_first: bool | None
) -> pd.DataFrame:
    """A period that comes again for one element is a further period, as when clocks go back."""
    columns, kind = PeriodColumns(sheet, roles_of(sheet.header.cells)), elements.kind
    locate = elements.locator(sheet, records)
    amounts = AmountColumn(sheet, what, POWER, f"the {what}")
    column_of: dict[int, int] = {}
    periods: dict[tuple[str, int], tuple[int, int]] = {}  # each one's place, and its first row
    seen: Counter[tuple[str, int]] = Counter()
    entries = []
    for row, record in zip(sheet.rows(), records, strict=True):
        label, element = checked_label(sheet, columns, row), None
        try:
            element = locate(record)
        except InputError as error:
            sheet.fault(row.number, str(error))
        full_mw = np.nan if element is None else elements.full_mw(element)
        mw = amounts.read(row.number, record.cells[what], full_mw)
        if label and element is not None:
            seen[label, element] += 1
            period, _ = periods.setdefault(
                (label, seen[label, element]), (len(periods), row.number)
            )
            entries.append((period, column_of.setdefault(element, len(column_of)), mw))
    index, minutes = columns.index(
        [(row, label) for (label, _), (_, row) in periods.items()], day_first
    )
    sheet.finish()
    require(16 * len(periods) * len(column_of), str(sheet.path), "split it into fewer periods")
    values, given = np.full((len(periods), len(column_of)), np.nan), np.array(entries)
    values[given[:, 0].astype(int), given[:, 1].astype(int)] = given[:, 2]
    ids = elements.labels(list(column_of))
    if len(gaps := ids[np.isnan(values).any(axis=0)]):
        gap = f"{sheet.path}: {kind} {listing(gaps, 5)} has no row in some periods"
        if kind != "bus":  # 0 MW would switch a unit, or a whole area, off
            raise InputError(f"{gap}; it needs one in all or in none")
        warn(f"{gap}, and 0 MW in those")
    order = np.arange(len(index)) if index.dtype.kind == "O" else index.argsort()
    return _table(np.nan_to_num(values[order]), index[order], minutes, ids)
