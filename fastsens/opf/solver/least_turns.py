"""Of all the angles that serve a lossless dispatch equally, those nearest to the case's.

Turning a phase shifter costs nothing, so the optimizer may leave one anywhere. Any optimal angles
go with the same prices.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Floats

from ...errors import ConvergenceError, InfeasibleError
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IterationSolution
from ..problem.bids import Bids
from ..problem.dispatch_problem import DispatchProblem
from .lossless import solve_lossless

_TRACE_OF_COST = 1e-4  # of the typical bid
_LEEWAYS = 0, 1e-6  # MW; an interior-point method's outputs balance no better
_PENALTY = 1e7  # in turns, so that no overload is traded for one


def with_less_turning(
    problem: DispatchProblem, solved: IterationSolution
) -> Iterator[IterationSolution]:
    """Other outputs for the same prices, the likeliest first. The caller checks if they fit."""
    is_shifter = np.arange(problem.resources.count) >= problem.resources.shifters.start
    if problem.is_redispatch or not solved.outputs[:, is_shifter].any():  # there a turn has a price
        return
    intervals, none = problem.intervals, np.zeros(len(is_shifter))
    if not problem.offer_curves.slope.any():  # a trace of cost only picks among an LP's optima
        trace = Bids.for_moves(none, none + _TRACE_OF_COST * problem.typical_bid).of(is_shifter)
        each = (Bids.joined([own.of(~is_shifter), trace], len(none)) for own in intervals.bids)
        priced = replace(intervals, bids=np.array(list(each), object))
        with suppress(ConvergenceError, InfeasibleError):
            yield _with_outputs(solved, _outputs(replace(problem, intervals=priced), solved))
    bids = np.full(len(intervals), Bids.for_moves(none, 1.0 * is_shifter), object)
    for leeway in _LEEWAYS:
        least = np.where(is_shifter, intervals.min_output, solved.outputs - leeway)
        most = np.where(is_shifter, intervals.max_output, solved.outputs + leeway)
        held = replace(intervals, bids=bids, min_output=least, max_output=most, self_schedule=least)
        turning = replace(problem, intervals=held, typical_bid=1.0, penalty=_PENALTY)
        with suppress(ConvergenceError, InfeasibleError):
            yield _with_outputs(
                solved, np.where(is_shifter, _outputs(turning, solved), solved.outputs)
            )


def _outputs(problem: DispatchProblem, like: IterationSolution) -> Floats:
    none = np.zeros(problem.resources.count)
    points = [OperatingPoint.lossless(problem.in_interval(k), k, none) for k in problem.intervals]
    return solve_lossless(problem, points, [outcome.active for outcome in like.outcomes]).outputs


def _with_outputs(solved: IterationSolution, outputs: Floats) -> IterationSolution:
    each = zip(solved.outcomes, outputs, strict=True)
    return solved._replace(outcomes=[outcome._replace(outputs=mw) for outcome, mw in each])
