"""How a sheet of amounts names its buses or its generators, in a cell or in a column's title."""

import re
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from ..network.grid import Grid, name_key
from ..network.id_grammar import names_one
from ..network.ids import bus_labels, row_labels
from ..text.numbers import as_whole
from ..text.records import Columns, Record
from ..text.sheet import Sheet, without_unit
from .generator_cells import GENERATOR_COLUMNS, GeneratorCells
from .id_cells import position_in, unguarded

# By kind: its table, the other titles of its column, and what a title may have before an id.
_KINDS = {
    "bus": (
        "bus",
        "busid busnumber busi node | busno busnum bus# nodeid number busname name",
        r"^bus[\s_]*",
    ),
    "generator": ("gen", GENERATOR_COLUMNS["generator"], r"^(?:generator|gen|unit|g)[\s_]*(?=\d)"),
}


class Elements:
    """Those of one `kind`, "bus" or "generator", which is also the title of their column."""

    def __init__(self, grid: Grid, kind: str) -> None:
        self.grid, self.kind = grid, kind
        self._table, self.titles, self._prefix = _KINDS[kind]

    def position(self, cell: str) -> int:
        return position_in(self.grid, self.kind, cell)

    @property
    def columns(self) -> Columns:
        """The columns in which a list may name them."""
        return GENERATOR_COLUMNS if self.kind == "generator" else {self.kind: self.titles}

    def locator(self, sheet: Sheet, records: list[Record]) -> Callable[[Record], int]:
        """A function that gives the position of the one that a row of a list names."""
        if self.kind == "generator":
            return GeneratorCells(self.grid, sheet, records).position
        position = cache(self.position)
        return lambda record: position(record.cells[self.kind])

    def full_mw(self, position: int) -> float | None:
        """What 100% stands for, where that is plain: the greatest output of a generator."""
        if self.kind != "generator":
            return None
        least, most = (float(self.grid.gen[key][position]) for key in ("min_output", "max_output"))
        return most if 0 < most < np.inf or most == least == 0 else None

    def is_name(self, title: str) -> bool:
        """Whether the whole title names one, though it may end like a unit, as "Plant GW" does."""
        return names_one(self.grid, self._table, unguarded(title))

    def note_new(self, position: int, seen: dict[int, str], place: str) -> None:
        """Note in `seen` the position of one that is not yet there, with its `place`."""
        if position in seen:
            label = self.labels([position])[0]
            raise InputError(f"{self.kind} {label} is repeated, after {seen[position]}")
        seen[position] = place

    def labels(self, positions: list[int]) -> pd.Index:
        if self.kind == "bus":
            return bus_labels(self.grid, np.array(positions, int))
        return row_labels(self.grid, np.array(positions, int), self.kind)

    def in_title(self, title: str) -> str:
        """The id in a title like "Bus 5 (MW)". A label comes first, then a number, then a name."""
        grid, table, title = self.grid, self._table, unguarded(title)
        if title in grid.position_of_label.get(table, ()):
            return title
        bare = as_whole(re.sub(self._prefix, "", without_unit(title)))
        has_numbers = table != "bus" or table not in grid.labels
        if bare.isdecimal() and has_numbers:
            is_past_the_end = table == "gen" and not 0 < float(bare) <= len(grid.gen)
            is_name = is_past_the_end and self._units_named(title)
            return without_unit(title) if is_name else bare
        return next((t for t in (title, without_unit(title)) if names_one(grid, table, t)), bare)

    def _units_named(self, title: str) -> list[int]:
        names = self.grid.generators_by_name if self.kind == "generator" else {}
        return names.get(name_key(title)) or names.get(name_key(without_unit(title)), [])

    def warn_if_also_a_name(self, title: str, place: str) -> None:
        """Warn of a title like "G2" that is row 2, where another unit has that name."""
        named = [] if title.isdecimal() else self._units_named(title)
        if named and (position := self.position(self.in_title(title))) not in named:
            warn(
                f"{place}: {title!r} is taken as row {position + 1} of the case, not as the "
                f"generator of that name; for that one, write {named[0] + 1}"
            )

    def is_in_title(self, title: str) -> bool:
        return names_one(self.grid, self._table, self.in_title(title))
