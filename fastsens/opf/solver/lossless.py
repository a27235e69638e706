"""The optimum in the DC model: one LP or QP, and then Newton's steps to polish its solution."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import ConvergenceError, InfeasibleError
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IterationSolution
from ..optimizer.dispatch_program import solve_linearized
from ..optimizer.infeasibility import MAX_LOSSES
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .iterates import NEAR, Iterate, advance
from .newton_step import newton_step

_FEWEST_BUSES_FOR_PIECES, _PIECES, _SINGLE_PASSES = 3000, 4, 8
_FEW_ROWS = 45  # that are broken; Newton's steps seldom take in more
_POLISHING_STEPS = 4
_POLISHED = 1e-5  # of the tolerances: at the penalty, even 1e-7 MW are a cent


def lossless_optimum(
    problem: DispatchProblem, points: list[OperatingPoint], rows: Sequence[ActiveRows]
) -> Iterate:
    """The best that is found. The `rows` enter first."""
    if found := _from_pieces(problem, points):
        return found
    solved = solve_lossless(problem, points, rows)
    return _polished(Iterate.at(problem, advance(None, points, solved)[0], solved))


def _polished(last: Iterate) -> Iterate:
    """An interior-point method's precision is relative to the penalties. Newton's is not."""
    best, problem, points = last, last.constraints.problem, last.points
    for _ in range(_POLISHING_STEPS):
        if last.residuals.size < _POLISHED or not (
            step := newton_step(last.constraints, last.solved)
        ):
            break
        last = Iterate.at(problem, advance(None, points, step)[0], step)
        best = min(best, last, key=lambda each: each.residuals.size)
        if best.residuals.size < 0.01:
            break
    return best


def _from_pieces(problem: DispatchProblem, points: list[OperatingPoint]) -> Iterate | None:
    """The optimum of one interval of a large grid with quadratic bids, or None if not found so.

    Each pass of the QP starts cold, and holds the whole network. So an LP finds the rows that it
    can, and Newton's steps are tried after that and after each pass.
    """
    is_large = problem.system.grid.bus_count >= _FEWEST_BUSES_FOR_PIECES
    if not (is_large and len(points) == 1 and problem.offer_curves.slope.any()):
        return None
    with suppress(ConvergenceError):
        solved = solve_linearized(LinearConstraints(problem, points), pieces=_PIECES)
        for _ in range(_SINGLE_PASSES):
            last = Iterate.at(problem, advance(None, points, solved)[0], solved, NEAR)
            (rows,), (held,) = last.constraints.active, solved.outcomes
            excess = last.constraints.excess(held.outputs)[last.constraints.limits[0]]
            broken = np.count_nonzero(excess[~np.isin(rows.keys, held.active.keys)] > 0)
            if broken <= _FEW_ROWS:
                last = _polished(last)
            if last.residuals.is_optimal:
                return last
            solved = solve_linearized(LinearConstraints(problem, points, [rows]), most_passes=1)
    return None


def solve_lossless(
    problem: DispatchProblem, points: list[OperatingPoint], rows: Sequence[ActiveRows]
) -> IterationSolution:
    """The DC OPF as the optimizer leaves it. Raises InfeasibleError."""
    try:
        return solve_linearized(LinearConstraints(problem, points, rows))
    except InfeasibleError:
        # What is too much for the load alone may be just right with the losses.
        if problem.ac_losses:
            with suppress(InfeasibleError):
                with_losses = replace(problem, allowed_surplus=MAX_LOSSES)
                return solve_linearized(LinearConstraints(with_losses, points, rows))
        raise
