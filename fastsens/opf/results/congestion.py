"""What each constraint has cost over many intervals, and what a path has earned by it."""

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...constraints import Constraint
from ...linalg.sparse import selection
from ...memory import allocate
from ..linearized.interval_pickups import pickups_of
from ..linearized.shared_rows import SharedRows
from ..problem.monitored_limits import ActiveRows, MonitoredLimits
from ..solver.interval_solutions import PRICING, IntervalSolutions
from .shadow_prices import LEAST_VIOLATION

_INTERVALS_AT_ONCE = 512


def constraints_of(limits: MonitoredLimits, rows: ActiveRows) -> list[Constraint]:
    """One for each name among these rows."""
    pairs = dict.fromkeys(zip(rows.element.tolist(), rows.contingency.tolist(), strict=True))
    found: dict[str, Constraint] = {}
    for constraint in (limits.constraint(*pair) for pair in pairs):
        found.setdefault(constraint.name, constraint)
    return list(found.values())


class Congestion:
    """The rows that have a price, summed by their constraints' `names`, the most rent first."""

    def __init__(self, solutions: IntervalSolutions) -> None:
        self._solutions, problem, priced = solutions, solutions.problem, solutions.priced()
        self._limits, self._hours = problem.monitored_limits, problem.minutes / 60
        self._priced = priced = priced.take(priced.shadow_price[PRICING] != 0)
        _, first, row = np.unique(priced.rows.keys, return_index=True, return_inverse=True)
        name, names = pd.factorize(np.array(self._limits.names(priced.rows.take(first)), object))
        self._rent = abs(priced.shadow_price[PRICING] * priced.flow) * self._hours
        order = np.argsort(-np.bincount(name[row], self._rent, len(names)), kind="stable")
        self.names = pd.Index(names[order], name="constraint", dtype=object)
        self._name = np.argsort(order)[name[row]]
        self._mw_per_unit = self._limits.mw_per_unit(priced.rows.element)
        self._is_violated = priced.excess > LEAST_VIOLATION

    def _summed(self, by_row: Floats, title: str) -> pd.Series:
        return pd.Series(np.bincount(self._name, by_row, len(self.names)), self.names, float, title)

    def shadow_prices(self) -> Floats:
        """Intervals × names."""
        is_solved = self._solutions.is_solved
        table = allocate(
            len(is_solved), len(self.names), float, "dispatch fewer intervals at a time"
        )
        table[:] = np.where(is_solved, 0, np.nan)[:, None]
        prices = self._priced.shadow_price[PRICING] * self._mw_per_unit
        np.add.at(table, (self._priced.interval, self._name), prices)
        return table

    def violations(self) -> pd.Series:
        """MW by name, for each interval in which it binds. Both ends of a branch share one."""
        priced, count = self._priced, max(len(self.names), 1)
        pairs, pair = np.unique(priced.interval * count + self._name, return_inverse=True)
        violation = np.zeros(len(pairs))
        np.maximum.at(violation, pair, priced.excess * self._is_violated / self._mw_per_unit)
        return pd.Series(violation, self.names[pairs % count])

    def table(self) -> pd.DataFrame:
        by_name = self.violations().groupby(level=0)
        prices = self._summed(self._priced.shadow_price[PRICING] * self._mw_per_unit, "")
        columns = {
            "intervals": by_name.size(),
            "mean_shadow_price": prices / by_name.size(),
            "rent": self._summed(self._rent, ""),
            "violation": by_name.sum() * self._hours,
        }
        return pd.DataFrame(columns, self.names)

    def penalty_rent(self) -> pd.Series:
        return self._summed(self._rent * self._is_violated, "penalty_rent")

    def constraints(self) -> list[Constraint]:
        limits = self._limits.with_ratings(self._solutions.problem.intervals.ratings.tightest)
        return constraints_of(limits, self._priced.rows.take(np.argsort(self._name, kind="stable")))

    def value(self, injections: Floats) -> pd.Series:
        """By name: Σ shadow price × the flow that these MW by bus cause × hours."""
        solutions, priced, column = (
            self._solutions,
            self._priced,
            sparse.csr_array(injections[None]),
        )
        flows, topology = np.full(len(priced.flow), np.nan), solutions.problem.intervals.topology
        is_shared = solutions.is_shared[priced.interval]
        for number in np.unique(topology[priced.interval[is_shared]]):
            own = np.flatnonzero(is_shared & (topology[priced.interval] == number))
            flows[own] = self._on_shared_rows(own, injections)
        left = np.flatnonzero(np.isnan(flows))
        for places in pd.Series(left).groupby(priced.interval[left]).indices.values():
            own = left[places]
            (point,) = solutions.points(solutions.problem.take(priced.interval[own[:1]]))
            flows[own] = point.rows.counted(priced.rows.take(own)).key_factors(column)[:, 0]
        return self._summed(priced.shadow_price[PRICING] * flows * self._hours, "value")

    def _on_shared_rows(self, places: Ints, injections: Floats) -> Floats:
        """Those flows on these rows, which are on one grid. NaN if its slack would have a part."""
        priced, flows = self._priced.take(places), np.full(len(places), np.nan)
        numbers, interval = np.unique(priced.interval, return_inverse=True)
        problem = self._solutions.problem.on_their_grid(numbers)
        if not np.allclose(problem.system.grid.by_island(injections), 0, atol=1e-9):
            return flows
        _, first, row = np.unique(priced.rows.keys, return_index=True, return_inverse=True)
        rows = SharedRows.of(problem).with_limits(problem, priced.rows.take(first))
        flows = (rows.sums.at_buses @ injections)[row := row + len(rows.islands)]
        to_rows = selection(rows.loser, len(rows.sums.constant), rows.lost.at_buses @ injections)
        for start in range(0, len(numbers) * bool(to_rows.data.any()), _INTERVALS_AT_ONCE):
            if pickups := pickups_of(
                some := problem.take(slice(start, start + _INTERVALS_AT_ONCE))
            ):
                own = np.flatnonzero(interval // _INTERVALS_AT_ONCE == start // _INTERVALS_AT_ONCE)
                flows[own] += (rows.per_mw_lost(some, pickups) @ to_rows)[
                    interval[own] - start, row[own]
                ]
        return np.asarray(flows * priced.rows.sign)
