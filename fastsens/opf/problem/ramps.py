"""How far the units move from one interval to the next, and the rows that limit those moves."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...linalg.sparse import Sparse, selection
from .dispatch_problem import DispatchProblem

_NEAR = 0.5  # once one ramp is violated, those past this share of theirs enter with it


class RampRows(NamedTuple):
    """sign · (p(t) − p(t − 1)) ≤ room, written as sign · (matrix @ p − limit) ≤ 0.

    The outputs p are counted on through the intervals. p(0) is the constant `start`.
    """

    position: Ints  # of p(t) in p
    sign: Ints  # 1 for an upward ramp, −1 for a downward one
    room: Floats
    matrix: Sparse
    limit: Floats

    def excess(self, outputs: Floats) -> Floats:
        return np.asarray(self.sign * (self.matrix @ outputs - self.limit))

    def near(self, outputs: Floats) -> Mask:
        return self.excess(outputs) > (_NEAR - 1) * self.room


def ramp_rows(problem: DispatchProblem) -> RampRows:
    limits, count = np.array(problem.ramp_limits).reshape(2, -1), problem.resources.count
    side, position = np.nonzero(np.isfinite(limits))
    sign, room, is_first = 1 - 2 * side, limits[side, position], position < count
    now = selection(position, limits.shape[1])
    before = selection(np.maximum(position - count, 0), limits.shape[1], ~is_first)
    start = np.where(is_first, problem.start[position % max(count, 1)], 0)
    return RampRows(position, sign, room, now - before, start + sign * room)


def can_bind(problem: DispatchProblem) -> bool:
    """Whether a unit could need more than its ramps allow, from its start or between intervals."""
    intervals, rate = problem.intervals, np.minimum(*problem.ramp_rates)
    if not len(units := np.flatnonzero(np.isfinite(rate))):
        return False
    online, start = intervals.online[:, units], problem.start[units]
    least = np.fmin(intervals.min_output[:, units].min(axis=0, where=online, initial=np.inf), start)
    most = np.fmax(intervals.max_output[:, units].max(axis=0, where=online, initial=-np.inf), start)
    return bool((most - least >= rate[units]).any())


def moves(problem: DispatchProblem, outputs: Floats) -> Floats:
    """Intervals × resources: p(t) − p(t − 1) in MW, where p(0) is the start."""
    return np.diff(outputs, axis=0, prepend=np.nan_to_num(problem.start)[None, :])
