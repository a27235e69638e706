"""The least-cost dispatch under `LinearConstraints`, as an LP or QP.

Few ramps and limits ever bind. So the program starts without them, and is solved again with those
that its solution violates, until all hold.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...errors import ConvergenceError
from ..linearized.limit_search import loaded_rows
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IterationSolution
from ..problem.monitored_limits import ActiveRows
from .infeasibility import check_capacity, check_supply
from .interval_rows import Damping, IntervalRows
from .lp_qp import NoFeasiblePointError, Program, ProgramSolution

# MW by which a row may pass its limit unnoticed: above the solvers' own precision.
TOLERATED_EXCESS = 1e-6
# The first dispatch ignores the network and overloads many branches, of which few will bind.
FIRST_PASS_LIMITS = 40


def solve_linearized(
    constraints: LinearConstraints,
    dampings: Sequence[Damping] = (),
    most_passes: float = np.inf,
    pieces: int = 0,
) -> IterationSolution:
    """The dispatch that keeps all limits, of which those in `constraints` enter first.

    With `dampings`, one for each interval, it is a step of the iteration. With `pieces`, it is only
    a start: the bids are cut into that many, and it stops once the dense rows are too many.
    """
    check_capacity(constraints)
    constraints, ramps = copy(constraints), np.zeros(len(constraints.ramp_rows.room), bool)
    if dampings:
        ramps = constraints.ramp_rows.near(constraints.outputs)
    while True:
        program = _DispatchProgram(constraints, dampings, ramps, pieces)
        if solved := program.solve(most_passes):
            return solved
        ramps = program.has_ramp


class _DispatchProgram:
    """The balances, the limits and some ramps of `constraints`, which gain each limit it adds."""

    def __init__(
        self, constraints: LinearConstraints, dampings: Sequence[Damping], ramps: Mask, pieces: int
    ) -> None:
        self._constraints, problem = constraints, constraints.problem
        self._program, self._has_pieces = Program(problem.typical_bid), bool(pieces)
        self._intervals = [
            IntervalRows(self._program, point, pieces) for point in constraints.points
        ]
        # The outputs p are `_units @ x[_columns]`.
        self._columns = np.concatenate([interval.columns for interval in self._intervals])
        self._units = sparse.block_diag([interval.units for interval in self._intervals], "csr")
        # By balance and ramp: its row in the program, or −1.
        self._direct_rows = np.full(constraints.ramps.stop, -1)
        self._add_direct(np.arange(constraints.balances.stop))
        for interval, damping in zip(self._intervals, dampings, strict=False):
            interval.damp(damping)
        self._add_limits(constraints.active)
        self._add_direct(constraints.ramps.start + np.flatnonzero(ramps))

    @property
    def has_ramp(self) -> Mask:
        return self._direct_rows[self._constraints.ramps] >= 0

    def _add_direct(self, rows: Ints) -> None:
        if len(rows):
            block = self._columns, self._constraints.direct[rows] @ self._units
            bounds = self._constraints.bounds(rows)
            self._direct_rows[rows] = self._program.add_rows([block], *bounds)

    def _add_limits(self, new: Sequence[ActiveRows]) -> None:
        """Write these into the program. They are each interval's last rows in the constraints."""
        for interval, active, rows in zip(
            self._intervals, new, self._constraints.limits, strict=True
        ):
            if count := len(active.element):
                bounds = self._constraints.bounds(slice(rows.stop - count, rows.stop))
                interval.add_limits(active, *bounds)

    def solve(self, most_passes: float) -> IterationSolution | None:
        """Solve and add what is violated, until nothing is. None if it should be built afresh."""
        passes = 0
        while not any(interval.needs_rebuild for interval in self._intervals):
            try:
                optimum = self._program.solve()
            except (NoFeasiblePointError, ConvergenceError) as error:
                check_supply(self._constraints)
                source = self._constraints.problem.system.grid.source
                raise ConvergenceError(f"{source}: {error}") from None
            solved, passes = self._solution(optimum), passes + 1
            if passes == most_passes:
                return solved
            has_new_limits = self._add_violated_limits(solved.outputs, optimum)
            if not (self._add_violated_ramps(solved.outputs.ravel()) or has_new_limits):
                for interval in self._intervals:
                    interval.check_bounded(optimum)
                return solved
        return None

    def _solution(self, optimum: ProgramSolution) -> IterationSolution:
        constraints = self._constraints
        rows = np.concatenate([self._direct_rows, *(interval.rows for interval in self._intervals)])
        multipliers = -constraints.sign * np.append(optimum.duals, 0)[rows]  # 0 at row −1
        multipliers[constraints.is_inequality & (multipliers < 0)] = 0
        return constraints.solution(self._units @ optimum.values[self._columns], multipliers)

    def _add_violated_ramps(self, outputs: Floats) -> bool:
        """If a ramp is violated, add all that are near their limits. Returns whether one was."""
        ramps, is_absent = self._constraints.ramp_rows, ~self.has_ramp
        if not (ramps.excess(outputs)[is_absent] > TOLERATED_EXCESS).any():
            return False
        entering = np.flatnonzero(ramps.near(outputs) & is_absent)
        self._add_direct(self._constraints.ramps.start + entering)
        return True

    def _add_violated_limits(self, outputs: Floats, optimum: ProgramSolution) -> bool:
        """Add the rows most overloaded, as a share of their limits. Returns whether any was.

        A QP starts cold each time, so it is better off with those that may come next too.
        """
        constraints = self._constraints
        monitored = [point.problem.monitored_limits for point in constraints.points]
        threshold, growth = (0.95, 5) if self._program.is_quadratic else (1.0, 3)
        states = list(map(OperatingPoint.state, constraints.points, outputs))
        violations = [interval.violations(optimum) for interval in self._intervals]
        loaded, entering = loaded_rows(monitored, states, threshold, violations), []
        for t, (rows, excess) in enumerate(loaded):
            interval, active = self._intervals[t], constraints.active[t]
            new = np.flatnonzero(~np.isin(rows.keys, active.keys))
            limits = monitored[t].limits.of(rows.element[new])
            limit = np.maximum(np.minimum(abs(limits.upper), abs(limits.lower)), 1)
            worst_first = new[np.argsort(-excess[new] / limit, kind="stable")]
            is_violated = (excess[new] > TOLERATED_EXCESS).any()
            count = growth * max(FIRST_PASS_LIMITS, len(active.element)) if is_violated else 0
            if self._has_pieces:
                count = min(count, max(interval.room_for_dense_rows, 0))
            entering.append(rows.take(worst_first[:count]))
        if not any(len(rows.element) for rows in entering):
            return False
        each = zip(constraints.active, entering, strict=True)
        constraints.set_limits([ActiveRows.joined(list(pair)) for pair in each])
        self._add_limits(entering)
        return True
