"""All constraints of all intervals at their operating points, as rows of one kind."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...linalg.sparse import Sparse, scaled_rows
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from ..problem.ramps import ramp_rows
from .dispatch_rows import DispatchRows
from .limit_search import loaded_rows, worst_rows
from .operating_point import OperatingPoint
from .row_gradients import RowGradients
from .solution import IntervalSolution, IterationSolution


class LinearConstraints(DispatchRows):
    """The `balances`, then the `ramps`, upward and downward, and then each interval's `limits`."""

    balances: slice

    def __init__(
        self,
        problem: DispatchProblem,
        points: Sequence[OperatingPoint],
        active: Sequence[ActiveRows] = (),
    ) -> None:
        self.problem, self.points = problem, points
        #: The p of the points.
        self.outputs = np.concatenate([point.outputs for point in points])
        islands, supply, demand = zip(*(point.balance for point in points), strict=True)
        #: By balance.
        self.island = np.concatenate(islands)
        self.ramp_rows = ramps = ramp_rows(problem)
        #: The quantities of the balances and the ramps are `direct @ p`.
        self.direct = sparse.vstack([sparse.block_diag(supply, "csr"), ramps.matrix], "csr")
        self._direct_limit = np.concatenate([*demand, ramps.limit])
        of_balances = np.repeat(np.arange(len(points)), list(map(len, islands)))
        self._direct_interval = np.append(of_balances, ramps.position // problem.resources.count)
        self.balances = slice(0, len(self.island))
        self.ramps = slice(self.balances.stop, len(self._direct_limit))
        self.set_limits(active or [ActiveRows.joined([])] * len(points))

    def set_limits(self, active: Sequence[ActiveRows]) -> None:
        """Take these as each interval's limits, and number the rows and elements afresh."""
        problem, flows, first = self.problem, ActiveRows.joined(list(active)), self.ramps.stop
        self.active, sizes = active, [len(rows.element) for rows in active]
        self.limits = [slice(*pair) for pair in pairwise(np.cumsum([first, *sizes]).tolist())]
        self.count: int = first + len(flows.element)
        self.is_inequality = np.arange(self.count) >= self.balances.stop
        self.sign = np.concatenate(
            [np.full(self.balances.stop, -1), self.ramp_rows.sign, flows.sign]
        )
        of_flows = np.repeat(np.arange(len(active)), sizes)
        each = zip(self.points, active, strict=True)
        own = [point.problem.monitored_limits.limits.of(rows.element) for point, rows in each]
        lower, upper = np.hstack(own)
        self.limit = np.append(self._direct_limit, np.where(flows.sign > 0, upper, lower))

        count = len(problem.monitored_limits.limits.upper)
        self.interval = np.append(self._direct_interval, of_flows)
        soft, element = np.unique(of_flows * count + flows.element, return_inverse=True)
        self.element = np.append(np.arange(first), first + element)
        self.penalty = np.append(np.full(first, np.inf), problem.penalty_on(soft % max(count, 1)))
        self._known_gradients: dict[bool, list[RowGradients]] = {}

    def _gradients(self, counted: bool) -> list[RowGradients]:
        """By interval. They wait for their first use, since a growing program needs none."""
        if counted not in self._known_gradients:
            self._known_gradients[counted] = [
                point.rows.counted(rows) if counted else point.rows.true(rows)
                for point, rows in zip(self.points, self.active, strict=True)
            ]
        return self._known_gradients[counted]

    def bounds(self, rows: Ints | slice) -> tuple[Floats, Floats]:
        """The least and the most that these rows' quantities may be."""
        limit, sign = self.limit[rows], self.sign[rows]
        least, most = np.where(sign < 0, limit, -np.inf), np.where(sign > 0, limit, np.inf)
        demand = limit[is_balance := ~self.is_inequality[rows]]
        most[is_balance] = demand + self.problem.allowed_surplus * abs(demand)
        return least, most

    def excess(self, outputs: Floats) -> Floats:
        by_interval = outputs.reshape(len(self.points), -1)
        flows = map(OperatingPoint.expected, self.points, self._gradients(False), by_interval)
        return self.sign * (np.concatenate([self.direct @ outputs, *flows]) - self.limit)

    def prices(self, multipliers: Floats) -> Floats:
        shadow, each = self.sign * multipliers, zip(self._gradients(True), self.limits, strict=True)
        congestion = [gradients.resource_prices(shadow[rows]) for gradients, rows in each]
        return np.asarray(np.concatenate(congestion) - shadow[: self.ramps.stop] @ self.direct)

    def factors(self, rows: Ints, resources: Ints, counted: bool = True) -> Sparse:
        count, blocks = self.problem.resources.count, []
        first_row = np.searchsorted(rows, [limits.start for limits in self.limits] + [self.count])
        first = np.searchsorted(resources, count * np.arange(len(self.points) + 1))
        for t, gradients in enumerate(self._gradients(counted)):
            some = rows[first_row[t] : first_row[t + 1]] - self.limits[t].start
            columns = resources[first[t] : first[t + 1]] - t * count
            table: Floats = np.empty((len(some), len(columns)))
            if table.size:
                table = gradients.take(some).resource_factors(columns, counted)
            blocks.append(sparse.csr_array(table))
        direct = self.direct[rows[: first_row[0]]][:, resources]
        limits = blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, "csr")
        return scaled_rows(self.sign[rows], sparse.vstack([direct, limits], "csr"))

    def multipliers(self, solved: IterationSolution) -> Floats:
        """By row, for a solution whose binding rows are all among these."""
        multipliers = np.zeros(self.count)
        each = zip(solved.outcomes, self.points, strict=True)
        multipliers[self.balances] = np.concatenate([o.energy_price[p.balance[0]] for o, p in each])
        ramps = self.sign[self.ramps] * solved.ramp_shadow_prices.ravel()[self.ramp_rows.position]
        multipliers[self.ramps] = np.maximum(ramps, 0)
        for outcome, active, rows in zip(solved.outcomes, self.active, self.limits, strict=True):
            order = np.argsort(active.keys)
            place = order[np.searchsorted(active.keys[order], outcome.binding.keys)]
            np.add.at(multipliers, rows.start + place, abs(outcome.binding_prices))
        return multipliers

    def solution(self, outputs: Floats, multipliers: Floats) -> IterationSolution:
        """The outputs p and the multipliers by row, as each interval's MW and prices."""
        by_interval, shadow = outputs.reshape(len(self.points), -1), self.sign * multipliers + 0.0
        energy = [np.full(len(p.problem.system.grid.island_size), np.nan) for p in self.points]
        for t, (prices, point) in enumerate(zip(energy, self.points, strict=True)):
            prices[point.balance[0]] = multipliers[self.balances][self.interval[self.balances] == t]
        limits = [shadow[rows] for rows in self.limits]
        outcomes = list(map(IntervalSolution, by_interval, energy, self.active, limits))
        ramps = np.bincount(self.ramp_rows.position, shadow[self.ramps], len(outputs))
        return IterationSolution(outcomes, ramps.astype(float).reshape(by_interval.shape))


def near_rows(points: Sequence[OperatingPoint], threshold: float) -> list[ActiveRows]:
    """By interval: the worst row of each element that is loaded past `threshold` at its point."""
    each = [point.problem.monitored_limits for point in points]
    states = [point.rows.state for point in points]
    if not (points[0].problem.exact and points[0].ends):
        return [rows for rows, _ in loaded_rows(each, states, threshold)]
    count, near = each[0].grid.branch_count, []
    in_base_case = loaded_rows(
        [own.without(slice(count, 2 * count)) for own in each], states, threshold
    )
    user = each[0].user_rows().take(each[0].user_rows().contingency > 0)
    to_ends = user._replace(end=1 * each[0].has_two_ends(user.element))
    for point, limits, (rows, _) in zip(points, each, in_base_case, strict=True):
        parts = [rows.take(rows.contingency == 0), user, to_ends]
        rows = ActiveRows.joined([*parts, point.rows.outages.screened(threshold)]).distinct()
        flows, own = point.rows.true(rows).flows, limits.limits.of(rows.element)
        rows = rows._replace(sign=np.where(flows - own.upper > own.lower - flows, 1, -1))
        past = own.scaled(threshold).violated(flows)
        near.append(worst_rows(rows.take(past), limits.excess(rows.element, flows)[past])[0])
    return near
