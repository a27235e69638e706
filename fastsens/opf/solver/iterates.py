"""A solution on the way to the optimum, at the operating points that it leads to."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError, SingularError
from ..linearized.ac_power_flow import ACPowerFlow
from ..linearized.linear_constraints import LinearConstraints, near_rows
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution, IterationSolution
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .optimality import Residuals, residuals

NEAR, _AT_LIMIT = 0.9, 1 - 1e-6  # loadings
_STEP_SHARES = (1, 1 / 2, 1 / 4, 1 / 16, 1 / 64)


class IterationRecord(NamedTuple):
    """One iteration, over all intervals."""

    cost: float  # $/h, on average
    constraints: int  # in the program
    move: float  # the most MW that a unit moved
    mismatch: float  # the most MW by which the balance or a limit was then found wrong
    price_error: float  # the most $/MWh by which a unit's price was then found wrong


class Iterate(NamedTuple):
    """A solution, the constraints at the points that it led to, and how far it is from optimal."""

    solved: IterationSolution
    constraints: LinearConstraints
    residuals: Residuals

    @classmethod
    def at(
        cls,
        problem: DispatchProblem,
        points: list[OperatingPoint],
        solved: IterationSolution,
        threshold: float = _AT_LIMIT,
        keeps_rows: bool = False,
    ) -> "Iterate":
        """With the rows of `solved` that still matter, or if it `keeps_rows` with all."""
        near = near_rows(points, NEAR if problem.iterates else threshold)
        each = zip(points, solved.outcomes, strict=True)
        keeps_rows |= not problem.iterates
        kept = [o.active if keeps_rows else _still_near(point, o) for point, o in each]
        rows = [ActiveRows.joined(list(pair)).distinct() for pair in zip(kept, near, strict=True)]
        constraints = LinearConstraints(problem, points, rows)
        return cls(solved, constraints, residuals(constraints, solved))

    @property
    def points(self) -> list[OperatingPoint]:
        return list(self.constraints.points)


def _still_near(point: OperatingPoint, outcome: IntervalSolution) -> ActiveRows:
    """An element's other rows stay beside its worst, or they would take turns at being violated."""
    active, limits = outcome.active, point.problem.monitored_limits.limits
    is_near = limits.of(active.element).scaled(NEAR).violated(point.rows.true(active).flows)
    return active.take(is_near | (outcome.shadow_price != 0))


def advance(
    power_flow: ACPowerFlow | None,
    points: list[OperatingPoint],
    solved: IterationSolution,
    shares: tuple[float, ...] = _STEP_SHARES,
) -> tuple[list[OperatingPoint], float]:
    """The points at the new dispatch or short of it, and the share of the way that they went."""
    pairs = [(point, o.outputs) for point, o in zip(points, solved.outcomes, strict=True)]
    if power_flow is None:
        return [OperatingPoint.lossless(p.problem, p.data, outputs) for p, outputs in pairs], 1
    for share in shares:
        with suppress(ConvergenceError, SingularError):
            return [power_flow.toward(point, outputs, share) for point, outputs in pairs], share
    return points, 0


def record(
    problem: DispatchProblem, solved: IterationSolution, move: float, left: Residuals | None
) -> IterationRecord:
    """For an iteration that made this `move`, and `left` these residuals."""
    cost = problem.intervals.costs(solved.outputs).mean()
    rows = sum(len(outcome.shadow_price) for outcome in solved.outcomes)
    errors = (left.mismatch, left.price_error) if left else (np.nan, np.nan)
    return IterationRecord(float(cost), rows, move, *errors)
