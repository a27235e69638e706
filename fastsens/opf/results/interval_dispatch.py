"""The dispatch of many intervals as users see it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np
import pandas as pd

from ...constraints import Constraint
from ...errors import InputError, listing
from ...linalg.sparse import selection
from ...network.ids import bus_labels, bus_positions, flat, row_labels
from ...type_aliases import BusId, GroupsByBus
from ..problem.interval_slacks import remember
from ..problem.ramps import moves
from ..solver.interval_solutions import PRICING, IntervalSolutions
from .congestion import Congestion
from .dispatch import Dispatch, dispatch_of
from .explanation import Explanation
from .lmp import price_groups


class Dispatches(Sequence[Dispatch]):
    """A list in which each is built when it is asked for."""

    def __init__(self, solutions: IntervalSolutions) -> None:
        self.solutions, self._built = solutions, dict[int, Dispatch]()

    def __len__(self) -> int:
        return len(self.solutions.outputs)

    @overload
    def __getitem__(self, index: int) -> Dispatch: ...
    @overload
    def __getitem__(self, index: slice) -> list[Dispatch]: ...
    def __getitem__(self, index: int | slice) -> Dispatch | list[Dispatch]:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        if (number := range(len(self))[index]) not in self._built:
            remember(self._built, number, dispatch_of(*self.solutions.window_of(number)))
        return self._built[number]

    def __add__(self, more: Sequence[Dispatch]) -> list[Dispatch]:
        return [*self, *more]

    def __radd__(self, more: Sequence[Dispatch]) -> list[Dispatch]:
        return [*more, *self]

    def __repr__(self) -> str:
        return f"<the Dispatch of each of {len(self):,} intervals>"


@dataclass(frozen=True, eq=False, repr=False)
class IntervalDispatch:
    """The least-cost dispatch of several intervals, with its prices and its congestion.

    intervals, labels
        The `Dispatch` of each interval, and the index of the load table. Each is built when it is
        asked for, and one that has no solution then raises InfeasibleError.
    ramps
        A row for each binding ramp: the `interval` that it leads into, `generator`, `move` and
        `limit` in MW, and `shadow_price` in $/MWh, which is positive where the unit ramps up.
    cost
        $ of the bids over all intervals that have a solution: Σ $/h × minutes / 60.
    converged
        Whether the MW and prices met the optimality conditions in all intervals.
    """

    intervals: Sequence[Dispatch]
    labels: pd.Index
    ramps: pd.DataFrame
    cost: float
    converged: bool

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<IntervalDispatch of {len(self.intervals)} intervals: {self.cost:,.2f} ${state}>"

    @property
    def generation(self) -> pd.DataFrame:
        """MW, intervals × generators."""
        if not isinstance(self.intervals, Dispatches):  # the user's own choice of them
            return pd.DataFrame([own.generation for own in self.intervals]).set_axis(self.labels)
        solutions = solutions_of(self)
        units = row_labels(solutions.problem.system.grid, None, "generator")
        return pd.DataFrame(solutions.outputs[:, : len(units)], self.labels, units, copy=True)

    @property
    def lmp(self) -> pd.DataFrame:
        """$/MWh, intervals × buses."""
        if not isinstance(self.intervals, Dispatches):
            return pd.DataFrame([own.prices["lmp"] for own in self.intervals]).set_axis(self.labels)
        solutions = solutions_of(self)
        buses = bus_labels(solutions.problem.system.grid)
        return pd.DataFrame(solutions.lmp + 0.0, self.labels, buses, copy=False)

    @property
    def unsolved(self) -> pd.Series:
        """The cause for each interval that has no dispatch, or whose dispatch is not proved.

        The tables have NaN for the first kind, and the last iteration's numbers for the second.
        """
        causes = dict(sorted(solutions_of(self).causes.items()))
        return pd.Series(list(causes.values()), self.labels[list(causes)], object, "cause")

    @cached_property
    def _congestion(self) -> Congestion:
        return Congestion(solutions_of(self))

    @property
    def shadow_prices(self) -> pd.DataFrame:
        """$/MWh, intervals × the constraints that ever bind, in the order of `congestion`."""
        own = self._congestion
        return pd.DataFrame(own.shadow_prices(), self.labels, own.names, copy=False)

    @property
    def congestion(self) -> pd.DataFrame:
        """By constraint that ever binds, with the most rent first.

        The columns are the number of `intervals` in which it binds, its `mean_shadow_price` in
        those, its `rent`, which is Σ |shadow price × flow| × hours, and its `violation` in MWh.
        """
        return self._congestion.table()

    @property
    def penalty_rent(self) -> pd.Series:
        """$ by constraint: the part of its `rent` from the intervals in which it is violated.

        The penalty or the pricing run sets its price in those, and no bid does.
        """
        return self._congestion.penalty_rent()

    @property
    def binding(self) -> list[Constraint]:
        """The constraints of `congestion`, as `shift_factors` takes them.

        One whose rating follows a schedule has the lowest as its limit.
        """
        return self._congestion.constraints()

    def load_prices(self, by: str | GroupsByBus = "area") -> pd.DataFrame:
        """$/MWh, intervals × groups of buses: Σ load × LMP / Σ load.

        `by` is "area", "zone", or a dict or Series of each bus's group. Only positive load counts,
        and a group that has none has NaN.
        """
        solutions = solutions_of(self)
        problem = solutions.problem
        groups = price_groups(problem.network, by)
        group, labels = pd.factorize(groups, sort=True)
        buses = bus_positions(problem.system.grid, groups.index)
        summed = selection(buses, problem.system.grid.bus_count).T @ selection(group, len(labels))
        load = np.maximum(problem.intervals.load, 0)
        total, paid = load @ summed, np.where(load > 0, load * solutions.lmp, 0) @ summed
        prices = np.divide(paid, total, out=np.full(total.shape, np.nan), where=total > 0)
        return pd.DataFrame(prices, self.labels, labels.rename(groups.name))

    def explain(self, bus: BusId, interval: Hashable) -> Explanation:
        """What sets the LMP at this bus, in the interval with this label.

        It shows how each unit moves for one more MW of load there, also in the intervals of its
        window that ramps tie to this one. Warns if the price is not unique, or if the binding
        limits are nearly singular. Raises InputError for an unknown bus or label, and for a bus
        with no price.
        """
        position = self.labels.get_loc(interval) if interval in self.labels else None
        if not isinstance(position, int | np.integer):
            raise InputError(f"there is no interval {interval}; they are {listing(self.labels, 5)}")
        return self.intervals[position].explain(bus)


def solutions_of(result: IntervalDispatch) -> IntervalSolutions:
    """What lies behind a user's result, for the other packages."""
    if not isinstance(result.intervals, Dispatches):
        raise InputError("only a result that `dispatch_intervals` gave has these tables")
    return result.intervals.solutions


def congestion_of(result: IntervalDispatch) -> Congestion:
    return result._congestion  # noqa: SLF001


def interval_dispatch_of(solutions: IntervalSolutions, labels: pd.Index) -> IntervalDispatch:
    problem, numbers = solutions.problem, np.array(sorted(solutions.ramp_shadow_prices), int)
    shape = len(numbers), problem.resources.count
    shadows = np.reshape([solutions.ramp_shadow_prices[t][PRICING] for t in numbers], shape)
    place, unit = np.nonzero(shadows)
    interval, shadow = numbers[place], shadows[place, unit]
    ramps = {
        "interval": labels[interval],
        "generator": flat(row_labels(problem.system.grid, unit, "generator")),
        "move": moves(problem, solutions.outputs)[interval, unit] if len(unit) else shadow,
        "limit": np.where(shadow < 0, *np.array(problem.ramp_rates)[::-1, unit]),
        "shadow_price": shadow,
    }
    costs = problem.intervals.costs(solutions.outputs)[solutions.is_solved]
    return IntervalDispatch(
        Dispatches(solutions),
        labels.copy(),
        pd.DataFrame(ramps),
        float(costs.sum()) * problem.minutes / 60,
        not solutions.causes,
    )
