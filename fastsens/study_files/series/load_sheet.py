"""A sheet of load: by bus, for the whole system, or by area or zone."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...network.grid import Grid, name_key
from ...network.id_grammar import plain_id
from ...network.regional_load import KINDS, is_by_region, is_region, load_by_bus
from ...text.numbers import as_whole
from ...text.sheet import NoHeaderError, without_unit
from ..elements import Elements
from .time_series import amounts_in, open_amounts, titles_of_amounts


class _Regions(Elements):
    """Collects the regions as they are written. `kind` is the title of a column that lists them."""

    def __init__(self, grid: Grid, kind: str) -> None:
        self.grid, self.kind = grid, kind
        self.titles = f"{kind}id {kind}number {kind}no load{kind} | {kind}name"
        self._written: dict[int | str, int] = {}
        self._is_listed = True

    def position(self, cell: str) -> int:
        if not cell:
            raise InputError(
                f"the {self.kind} is missing" if self._is_listed else "it has no title"
            )
        return self._written.setdefault(_number_or_text(cell), len(self._written))

    def labels(self, positions: list[int]) -> pd.Index:
        name = self.kind if self._is_listed else None
        return pd.Index(list(self._written), dtype=object, name=name).take(positions)

    def in_title(self, title: str) -> str:
        self._is_listed = False
        return title

    def is_name(self, title: str) -> bool:
        return name_key(title.replace("_", " ")) in self.grid.regions_by_name

    def is_in_title(self, title: str) -> bool:
        return is_region(self.grid, title)


def sheet_load(
    path: Path, grid: Grid, decimal: str | None, day_first: bool | None
) -> pd.Series | pd.DataFrame:
    """MW by bus. A header that names buses is looked for first."""
    buses = Elements(grid, "bus")
    for elements in (buses, *(_Regions(grid, kind) for kind in KINDS)):
        with suppress(NoHeaderError):
            sheet = open_amounts(path, elements, "load")
            break
    else:
        raise NoHeaderError(
            f"{path}: no header row was found; it needs the columns 'bus' and 'load', or "
            "'period' and then one for each bus. In place of buses it may have areas or zones, "
            "with titles like 'area 1' or 'zone 3', or one column called 'system'"
        )
    if elements is buses:
        titles = [_bus_or_region(buses, title) for title in titles_of_amounts(sheet, buses, "load")]
        if is_by_region(grid, pd.Index(titles, dtype=object), str(sheet.path)):
            elements = _Regions(grid, "area")
    return load_by_bus(
        grid, amounts_in(sheet, elements, "load", decimal, day_first), str(sheet.path)
    )


def _number_or_text(text: str) -> int | str:
    number = plain_id(as_whole(without_unit(text)))
    return number if isinstance(number, int) else text


def _bus_or_region(buses: Elements, title: str) -> int | str:
    """A title as a key in Python would have it."""
    bus = buses.in_title(title)
    return (
        bus
        if name_key(bus) in buses.grid.buses_by_name and not title.isdecimal()
        else _number_or_text(title)
    )
