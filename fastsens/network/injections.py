"""MW by bus for one period or many, by position."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..case_formats.caveats import Affects
from ..errors import listing, raise_faults, warn
from ..type_aliases import Injections
from .amounts import NOT_FINITE, amounts_by_bus, cell_faults, resolve_amounts
from .grid import Grid


@dataclass(frozen=True)
class Periods:
    """`values` is periods × `buses`. It may be the user's own array, so it is never changed."""

    grid: Grid
    values: Floats
    buses: Ints
    labels: pd.Index
    what: str = "injections"

    def __getitem__(self, rows: slice) -> "Periods":
        return Periods(self.grid, self.values[rows], self.buses, self.labels[rows], self.what)

    def __iter__(self) -> Iterator[Floats]:
        """Each period over all buses."""
        self.require_finite()
        return (self.grid.by_bus(self.buses, row) for row in self.values)

    def require_finite(self) -> None:
        wrong, ids = ~np.isfinite(self.values), self.grid.bus_ids[self.buses]
        raise_faults(self.what, cell_faults(wrong, "bus", ids, NOT_FINITE, self.labels, "period"))


def resolve_periods(grid: Grid, given: Injections | None, what: str = "injections") -> Periods:
    """A DataFrame of periods × buses, one period by bus, or None for the case's injections.

    The cells of a DataFrame are not checked here, since that is a pass over them all.
    """
    every, one = np.arange(grid.bus_count), pd.RangeIndex(1)
    if given is None:
        grid.announce(Affects.SETPOINTS)
        return Periods(grid, grid.injections[None, :], every, one, what)
    if isinstance(given, pd.DataFrame):
        values, buses = resolve_amounts(grid, given, what, check_cells=False)
        periods = Periods(grid, values, buses, given.index, what)
    else:
        periods = Periods(grid, amounts_by_bus(grid, given, what)[None, :], every, one, what)
    isolated = np.flatnonzero(~grid.bus_on[periods.buses])
    if len(idle := periods.buses[isolated[periods.values[:, isolated].any(axis=0)]]):
        warn(f"{what}: bus {listing(grid.bus_ids[idle])} is isolated, so its MW go nowhere")
    return periods
