"""MW by bus for one period or many, by position."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..case_formats.caveats import Affects
from ..errors import listing, raise_faults, warn
from ..type_aliases import Injections
from .amounts import NOT_FINITE, amounts_by_bus, cell_faults, resolve_amounts
from .grid import Grid

_ONE_PERIOD = pd.RangeIndex(1)


@dataclass(frozen=True)
class Periods:
    """`values` is periods × `buses`. It may be the user's own array, so it is never changed."""

    grid: Grid
    values: Floats
    buses: Ints
    labels: pd.Index
    what: str = "injections"
    are_given: bool = True  # by the user, in place of the case's own

    @classmethod
    def one(cls, grid: Grid, by_bus: Floats | None, what: str = "injections") -> "Periods":
        """One period with these MW by bus, or else with the case's."""
        values, every = grid.injections if by_bus is None else by_bus, np.arange(grid.bus_count)
        return cls(grid, values[None], every, _ONE_PERIOD, what, by_bus is not None)

    def with_values(self, values: Floats) -> "Periods":
        """The same periods, with these MW at all buses."""
        return replace(self, values=values, buses=np.arange(self.grid.bus_count))

    def __getitem__(self, rows: slice | Ints) -> "Periods":
        return replace(self, values=self.values[rows], labels=self.labels[rows])

    def __iter__(self) -> Iterator[Floats]:
        """Each period over all buses."""
        self.require_finite()
        return (self.grid.by_bus(self.buses, row) for row in self.values)

    def require_finite(self) -> None:
        with np.errstate(all="ignore"):
            if np.isfinite(self.values.sum()):  # which takes no memory
                return
        wrong, ids = ~np.isfinite(self.values), self.grid.bus_ids[self.buses]
        raise_faults(self.what, cell_faults(wrong, "bus", ids, NOT_FINITE, self.labels, "period"))


def resolve_periods(grid: Grid, given: Injections | None, what: str = "injections") -> Periods:
    """A DataFrame of periods × buses, one period by bus, or None for the case's injections.

    The cells of a DataFrame are not checked here, since that is a pass over them all.
    """
    if given is None:
        grid.announce(Affects.SETPOINTS)
        return Periods.one(grid, None, what)
    if isinstance(given, pd.DataFrame):
        values, buses = resolve_amounts(grid, given, what, check_cells=False)
        periods = Periods(grid, values, buses, given.index, what)
        if len(given) > 1:
            grid.announce(Affects.PERIODS)
    else:
        periods = Periods.one(grid, amounts_by_bus(grid, given, what), what)
    isolated = np.flatnonzero(~grid.bus_on[periods.buses])
    if len(idle := periods.buses[isolated[periods.values[:, isolated].any(axis=0)]]):
        warn(f"{what}: bus {listing(grid.bus_ids[idle])} is isolated, so its MW go nowhere")
    return periods
