"""The numbers of a sheet's columns, converted to the library's units or else refused."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Floats

from ..errors import warn
from .numbers import NumberCell, parse_number
from .sheet import Row, Sheet
from .units import PER_UNIT, POWER, PRICE, SHARE, Unit, split_amount, split_title

# A share is a weight or a coefficient, and MW serve as weights.
_ALSO_TAKES = {SHARE: (PER_UNIT, POWER)}
_WANTED = {SHARE: "as a plain number or in percent", PRICE: "as a price per MWh"}


class AmountColumn:
    """A column of one `kind` of unit. Its faults go to the sheet, and their numbers are NaN.

    `column` is its position, or its key after `read_records`. Errors call its numbers `what`.
    `is_name` says that the whole title names an element, so that no part of it is a unit.
    """

    def __init__(
        self, sheet: Sheet, column: int | str, kind: str, what: str, is_name: bool = False
    ) -> None:
        self._sheet, self._key, self._kind, self._what = sheet, column, kind, what
        self._is_name = is_name

    @cached_property
    def _unit(self) -> Unit | None:
        """The unit in the row of units, or in the title, or else in a heading above the titles."""
        sheet, key = self._sheet, self._key
        column = sheet.column_of[key] if isinstance(key, str) else key
        title = sheet.header.cells[column]
        in_title = None if self._is_name else split_title(title)[1]
        in_row = sheet.units.get(column)
        if in_title and in_row and in_title[1:] != in_row[1:]:
            sheet.fault(
                sheet.header.number, f"column {title!r} has the unit {in_row.text} under its title"
            )
        if in_row or in_title or self._kind not in (POWER, PRICE):
            return in_row or in_title
        kinds = (POWER, SHARE, PER_UNIT) if self._kind == POWER else (PRICE,)
        headings = [heading for heading in sheet.headings if heading.unit.kind in kinds]
        if not headings:
            return None
        heading = min(headings, key=lambda each: (each.column > column, abs(each.column - column)))
        if heading.unit.divisor != 1 and heading.unit not in sheet.units_used:
            sheet.units_used.add(heading.unit)
            warn(
                f"{sheet.path}: {heading.text!r} stands above the titles, so numbers with no "
                f"unit are taken in {heading.unit.text}"
            )
        return heading.unit

    def read(self, row: int, cell: str, full_mw: float | None = None, finite: bool = True) -> float:
        """The number in a cell. `full_mw` is what 100% stands for, where percent may be given."""
        sheet, what = self._sheet, self._what
        is_stored = isinstance(cell, NumberCell)
        value, unit = parse_number(cell, sheet.decimal), None
        if value is None:
            digits, unit = split_amount(cell)
            value = parse_number(digits, "." if is_stored else sheet.decimal)
        if value is None:
            sheet.fault(row, f"{what} is {cell!r}, not a number" if cell else f"{what} is missing")
            return math.nan
        if finite and not math.isfinite(value):
            sheet.fault(row, f"{what} is {cell!r}, not a finite number")
        if unit is None:
            return value / self.divisor(full_mw)
        if self._unit and self._unit.kind == POWER == self._kind:
            full_mw = None  # the title and the cell contradict each other
        elif self._unit and unit.kind == PRICE == self._unit.kind and "wh" not in unit.text.lower():
            self._divisor(self._unit, sheet.header.number, "", None)
            unit = unit._replace(divisor=self._unit.divisor)  # only the title says per what
        return value / self._divisor(unit, row, f"{what} is {cell!r}, which", full_mw)

    def divisor(self, full_mw: float | None = None) -> float:
        """What the column's bare numbers are divided by."""
        if self._unit is None:
            return 1.0
        return self._divisor(self._unit, self._sheet.header.number, self._what, full_mw)

    def _divisor(self, unit: Unit, row: int, subject: str, full_mw: float | None) -> float:
        sheet = self._sheet
        sheet.units_used.add(unit)
        if unit.currency and unit.kind == self._kind:
            currencies = sorted({each.currency for each in sheet.units_used} - {""})
            if len(currencies) > 1:
                mixed = f"the prices are in both {currencies[0]} and {currencies[1]}; use one"
                sheet.fault(sheet.header.number, mixed)
        if unit.kind == self._kind or unit.kind in _ALSO_TAKES.get(self._kind, ()):
            return unit.divisor
        if unit.kind == SHARE and full_mw is not None:
            return unit.divisor / full_mw if full_mw else math.inf
        stated = {SHARE: "percent", PER_UNIT: "per unit"}.get(unit.kind, unit.text)
        wanted = _WANTED.get(self._kind, f"in {self._kind}")
        sheet.fault(row, f"{subject} is in {stated}; give it {wanted}")
        return math.nan


def row_reader(
    sheet: Sheet,
    first: int,
    is_name: Callable[[str], bool],
    full_mw: list[float | None] | None = None,
    finite: bool = True,
) -> Callable[[Row], Floats]:
    """A function that reads a row's MW, from the column `first` on."""
    columns = [
        (AmountColumn(sheet, column, POWER, f"column {title}", is_name(title)), full)
        for column, title in enumerate(sheet.header.cells[first:], first)
        for full in [full_mw[column - first] if full_mw else None]
    ]
    divisors = np.array([column.divisor(full) for column, full in columns])

    def read(row: Row) -> Floats:
        cells = row.cells[first:]
        if (values := sheet.plain_numbers(cells)) is not None:
            return values / divisors
        pairs = zip(columns, cells, strict=True)
        return np.array([each.read(row.number, cell, full, finite) for (each, full), cell in pairs])

    return read
