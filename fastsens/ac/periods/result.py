"""The AC power flows of many periods, as users get them."""

from functools import cached_property

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import listing, warn
from ...memory import ASK_FOR_LESS, allocate
from ...network.arguments import schedule
from ...network.ids import branch_positions, bus_labels, bus_positions, row_labels
from ...type_aliases import Branches, Buses, Progress
from ..end_power import end_number, measured
from .loss_factors import fill_loss_factors
from .solutions import Solutions


class ACPeriods:
    """The AC power flow of each period. Get it from `ACModel.periods`.

    Each table has a row for each period, which is NaN if that period has no solution.
    """

    def __init__(self, solutions: Solutions, labels: pd.Index, threads: int | None) -> None:
        self._solutions, self._labels, self._threads = solutions, labels, threads
        self._grid = solutions.grid

    def __repr__(self) -> str:
        unsolved = f", {len(self.unsolved):,} unsolved" * bool(self.unsolved)
        return f"<ACPeriods of {self._grid.name}: {len(self._labels):,} periods{unsolved}>"

    @property
    def unsolved(self) -> tuple[object, ...]:
        """The labels of the periods that have no solution."""
        return tuple(self._labels[~self._solutions.is_solved])

    @property
    def magnitudes(self) -> pd.DataFrame:
        """Periods × buses: the voltage in per unit."""
        out = np.abs(self._solutions.voltage, out=self._room(self._grid.bus_count))
        return self._table(out, bus_labels(self._grid))

    @property
    def angles(self) -> pd.DataFrame:
        """Periods × buses: the voltage's angle in degrees."""
        voltage, out = self._solutions.voltage, self._room(self._grid.bus_count)
        np.arctan2(voltage.imag, voltage.real, out=out)
        return self._table(np.multiply(out, 180 / np.pi, out=out), bus_labels(self._grid))

    @property
    def losses(self) -> pd.Series:
        """By period: the MW lost in the branches."""
        return pd.Series(self._losses.copy(), self._labels.copy(), name="losses")

    @cached_property
    def _losses(self) -> Floats:
        lost = [power.real.sum(axis=(1, 2)) for _, power in self._solutions.at_both_ends()]
        return np.where(self._solutions.is_solved, np.concatenate(lost), np.nan)

    def flows(
        self, branches: Branches | None = None, *, end: str = "from", measure: str = "mw"
    ) -> pd.DataFrame:
        """Periods × `branches`, at the "from" or "to" `end`: "mw", "mvar" or "mva".

        MW and MVAr are positive from the from-bus to the to-bus.
        """
        positions, at = branch_positions(self._grid, branches), end_number(end)
        out = self._room(len(positions))
        for some, power in self._solutions.end_power(positions, np.full(len(positions), at)):
            out[some] = measured(power, at, measure)
        return self._table(out, row_labels(self._grid, positions))

    def loss_factors(
        self, buses: Buses | None = None, *, progress: Progress | None = None
    ) -> pd.DataFrame:
        """Periods × `buses`: ∂losses / ∂injection at each period's own operating point.

        They mean what an `ACModel`'s do, under the model's slack.
        """
        positions = bus_positions(self._grid, buses)
        out = self._room(len(positions))
        fill_loss_factors(self._solutions, positions, out, schedule(self._threads, progress))
        is_singular = np.isnan(out[:, :1]).any(axis=1) & self._solutions.is_solved
        if len(singular := self._labels[is_singular]):
            warn(
                f"in period {listing(singular, 5)} the Jacobian is singular, as at voltage "
                "collapse, so there are no loss factors"
            )
        return self._table(out, bus_labels(self._grid, positions))

    def _room(self, columns: int) -> Floats:
        return allocate(len(self._labels), columns, float, ASK_FOR_LESS)

    def _table(self, values: Floats, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, self._labels.copy(), columns, copy=False)


def solutions_of(periods: ACPeriods) -> Solutions:
    """What lies behind a user's result, for the other packages of fastsens."""
    return periods._solutions  # noqa: SLF001
