"""The columns of the offers in a program, with any quadratic bids cut into linear pieces.

The simplex method goes on from its last basis, which an interior-point method cannot. Its solution
on the pieces is near enough for Newton's steps to reach the exact one.
"""

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Ints

from ...linalg.sparse import selection
from ..problem.bids import Segments
from ..problem.dispatch_problem import DispatchProblem
from .lp_qp import Block, Program

_LEAST_AMPLE_MW = 1e5


def ample_output(problem: DispatchProblem, segments: Segments) -> float:
    """The MW that stand in for no limit on an output.

    Without them, one unit could sell to another without end until the limits between them enter.
    """
    if np.isfinite(segments.lower).all() or np.isfinite(segments.upper).all():
        return np.inf
    bounds = np.append(segments.lower, segments.upper)
    return max(_LEAST_AMPLE_MW, 10 * (problem.most_load + abs(bounds[np.isfinite(bounds)]).sum()))


def add_offers(program: Program, problem: DispatchProblem, segments: Segments, pieces: int) -> Ints:
    """Add a column for each segment. With no `pieces`, a quadratic one stays as it is.

    The pieces are tied to their segment's one column, so that the dense rows stay narrow.
    """
    (_, price, quadratic, lower, upper), ample = segments, ample_output(problem, segments)
    lower, upper = np.maximum(lower, -ample), np.minimum(upper, ample)
    columns = program.add_columns(len(price), price, lower, upper, 0 if pieces else quadratic)
    if not (pieces and len(curved := np.flatnonzero((quadratic > 0) & (lower < upper)))):
        return columns
    lower, upper, reach = lower[curved], upper[curved], 2 * problem.most_load + 1
    start = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - reach)
    width = (np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + reach) - start) / pieces
    owner, place = np.divmod(np.arange(len(curved) * pieces), pieces)
    middle = start[owner] + width[owner] * (place + 0.5)
    parts = program.add_columns(len(owner), 2 * quadratic[curved[owner]] * middle, 0, width[owner])
    blocks: list[Block] = [
        (columns[curved], sparse.eye_array(len(curved), format="csr")),
        (parts, -selection(owner, len(curved)).T),
    ]
    program.add_rows(blocks, start, start)
    return columns
