"""Solve many lossless intervals of one grid, each on its own, with the rows that any has needed.

A *round* solves some of them in one program, screens them together, and proves those that break no
limit. What they break enters the program, and those intervals wait for another round.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.period_flows import FlowTable
from ...errors import ConvergenceError, SingularError
from ..linearized.interval_pickups import pickups_of, splits_as_in_the_case
from ..linearized.interval_search import broken_rows, states_of
from ..linearized.shared_rows import SharedConstraints, SharedRows
from ..optimizer.dispatch_program import FIRST_PASS_LIMITS, TOLERATED_EXCESS
from ..optimizer.lp_qp import NoFeasiblePointError
from ..optimizer.shared_program import OfferSlots, SharedProgram
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .interval_solutions import Solved
from .newton_step import settled
from .optimality import MW_TOLERANCE, Margins
from .pricing_run import priced_multipliers
from .shared_results import solved_intervals


def can_share_rows(problem: DispatchProblem) -> bool:
    """Whether the rows differ between the intervals of a grid only by load, ratings and pickup."""
    intervals = problem.intervals
    return not (
        problem.iterates
        or len(problem.resources.shifter)
        or len(problem.monitored_limits.contingencies.closed)
        or (intervals.delivery_factor != 1).any()
        or (np.isinf(intervals.min_output).any() and np.isinf(intervals.max_output).any())
    )


class Round(NamedTuple):
    """An interval that is in neither needs the general solver."""

    solved: Solved | None
    waiting: Ints  # numbers


class SharedSolver:
    """For the intervals of `problem`, which is on their grid. The `likely` rows enter at once."""

    def __init__(self, problem: DispatchProblem, likely: ActiveRows) -> None:
        self._problem, self._rows = problem, SharedRows.of(problem)
        slots = OfferSlots.of(problem)
        self._program = SharedProgram(problem, slots)
        self._is_quadratic = slots.envelope.quadratic.any()
        if len(likely.element):
            with suppress(SingularError):  # an outage that this grid cannot have
                self._rows = self._rows.with_limits(problem, likely)

    def round(self, numbers: Ints, start: Floats | None = None) -> Round:
        """With a `start`, the intervals follow one another, and each ramps from the one before.

        They are then solved only up to the first that needs another round, or the general solver.
        """
        places = np.searchsorted(self._problem.intervals.numbers, numbers)
        problem = self._problem.take(places, start)
        pickups = pickups_of(problem)
        constraints = SharedConstraints.of(problem, self._rows, pickups)
        if start is None:
            outputs, multipliers = self._optimum(constraints)
        else:
            constraints, outputs, multipliers = self._in_turn(constraints, start)
        is_found = ~np.isnan(outputs).any(axis=1)
        is_found &= ~problem.resources.counterflows(outputs, MW_TOLERANCE).any(axis=1)
        if pickups:
            is_found &= splits_as_in_the_case(problem)
        if start is not None:
            if problem.pricing:  # it must see what a ramp curtails
                is_found &= ~problem.curtailed(outputs.ravel()).reshape(outputs.shape).any(axis=1)
            is_found = np.logical_and.accumulate(is_found)
        if not len(found := np.flatnonzero(is_found)):
            return Round(None, found)
        if not is_found.all():
            constraints = constraints.take(found)
            outputs, multipliers = outputs[found], multipliers[found]
            pickups = [own.take(found) for own in pickups]

        margins = Margins(constraints, outputs.ravel(), multipliers.ravel(), None)
        table = states_of(constraints.problem, outputs, pickups)
        waits, is_proved = self._screen(constraints, margins, table)
        is_proved &= ~waits & _is_optimal(margins, len(found))
        priced = _priced(constraints, margins, is_proved)
        if start is not None:
            is_proved = np.logical_and.accumulate(is_proved)
            waits &= np.arange(len(found)) == is_proved.sum()
        solved = None
        if is_proved.any():
            whole = constraints.problem if start is None else problem.take(found)
            solved = solved_intervals(constraints, margins, priced, table, is_proved, whole)
        return Round(solved, numbers[found[waits]])

    def _optimum(self, constraints: SharedConstraints) -> tuple[Floats, Floats]:
        """The outputs and the multipliers, by interval."""
        outputs, multipliers = self._program.solve(constraints)
        for t in np.flatnonzero(self._is_quadratic & ~np.isnan(outputs).any(axis=1)).tolist():
            one = constraints if len(outputs) == 1 else constraints.take(slice(t, t + 1))
            outputs[t], multipliers[t] = settled(one, outputs[t], multipliers[t]) or (np.nan, 0)
        return outputs, multipliers

    def _in_turn(
        self, constraints: SharedConstraints, start: Floats
    ) -> tuple[SharedConstraints, Floats, Floats]:
        """Likewise, and the constraints with each output narrowed to what its ramps reach."""
        problem, intervals = constraints.problem, constraints.problem.intervals
        least, most = intervals.min_output.copy(), intervals.max_output.copy()
        outputs, (up, down) = np.full(least.shape, np.nan), problem.ramp_rates
        multipliers = np.zeros(constraints.at_no_output.shape)
        for t in range(len(intervals)):
            start, one = np.where(intervals.online[t], start, np.nan), slice(t, t + 1)
            least[t], most[t] = np.fmax(least[t], start - down), np.fmin(most[t], start + up)
            if (least[t] > most[t]).any():
                break
            own = replace(problem, intervals=intervals.take(one).within(least[one], most[one]))
            outputs[one], multipliers[one] = self._optimum(constraints.take(one, own))
            if np.isnan(outputs[t]).any():
                break
            start = problem.start_after(t, outputs[t])
        narrowed = replace(problem, intervals=intervals.within(least, most))
        return constraints.take(slice(None), narrowed), outputs, multipliers

    def _screen(
        self, constraints: SharedConstraints, margins: Margins, table: FlowTable
    ) -> tuple[Mask, Mask]:
        """Add the rows most broken. By interval: whether it broke a new one, and kept the old."""
        problem, count, first = constraints.problem, len(table), len(self._rows.islands)
        violation = np.column_stack(
            [margins.violation.reshape(count, -1)[:, first:], np.zeros(count)]
        )
        column = np.full(len(problem.monitored_limits.limits.upper), -1)
        column[constraints.soft] = np.arange(len(constraints.soft))
        interval, rows, excess, limit = broken_rows(problem, table, violation.min(axis=0)[column])
        excess = excess - violation[interval, column[rows.element]]
        is_old = np.isin(rows.keys, self._rows.active.keys)
        new = np.flatnonzero(~is_old & (excess > TOLERATED_EXCESS))
        if len(new):
            worst_first = new[np.argsort(-excess[new] / np.maximum(limit[new], 1), kind="stable")]
            own = rows.take(worst_first).distinct()
            # Each element's worst row comes before any element's second.
            is_later = np.ones(len(own.element), bool)
            is_later[np.unique(own.element, return_index=True)[1]] = False
            most = max(FIRST_PASS_LIMITS, len(self._rows.active.element))
            most = min(most, max(FIRST_PASS_LIMITS // 4, 2 * int((~is_later).sum())))
            entering = own.take(np.argsort(is_later, kind="stable")[:most])
            self._rows = self._rows.with_limits(self._problem, entering)
        disagrees = interval[is_old & (excess > MW_TOLERANCE)]
        return np.bincount(interval[new], None, count) > 0, np.bincount(disagrees, None, count) == 0


def _is_optimal(margins: Margins, count: int) -> Mask:
    missed, error = margins.errors()
    errors = (
        own.reshape(count, -1).max(axis=1, initial=0)
        for own in np.split(error, [len(margins.outputs)])
    )
    is_met = missed.reshape(count, -1).max(axis=1, initial=0) <= MW_TOLERANCE
    return np.asarray(is_met & (np.maximum(*errors) <= margins.tolerance))


def _priced(constraints: SharedConstraints, margins: Margins, is_proved: Mask) -> Floats:
    """Intervals × rows: the multipliers of any pricing run. One that fails is no longer proved."""
    problem, count = constraints.problem, len(is_proved)
    multipliers = margins.multipliers.reshape(count, -1)
    outputs = margins.outputs.reshape(count, -1)
    if not problem.pricing:
        return multipliers
    priced, masks = multipliers.copy(), (margins.is_violated, problem.curtailed(margins.outputs))
    is_relaxed = np.hstack([own.reshape(count, -1) for own in masks]).any(axis=1)
    for t in np.flatnonzero(is_proved & is_relaxed).tolist():
        own = constraints.take(slice(t, t + 1))
        one = Margins(own, outputs[t], multipliers[t], problem.pricing)
        try:
            priced[t] = priced_multipliers(one)
        except (ConvergenceError, NoFeasiblePointError):
            is_proved[t] = False
    repriced = Margins(constraints, margins.outputs, priced.ravel(), problem.pricing)
    is_proved &= _is_optimal(repriced, count)
    return priced
