"""The loss factors of each period, at its own operating point."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.lanes import LANES
from fastsens_kernels.newton.lu import transposed_blocks
from fastsens_kernels.newton_lanes.delivery import Adjoint, find_delivery, room_for_adjoint
from fastsens_kernels.threads import Schedule, available_cores, in_order

from ...errors import SingularError
from ...linalg.sparse import selection
from ..delivery import multipliers_of
from ..jacobian import Jacobian
from ..lanes import Factored
from .solutions import Solutions


def fill_loss_factors(solutions: Solutions, buses: Ints, out: Floats, how: Schedule) -> None:
    """`out` is periods × `buses`. A period with no solution, or a singular Jacobian, has NaN."""
    grid, weights = solutions.grid, solutions.weights
    islands = selection(grid.island, len(grid.island_size))

    def fill(room: Adjoint, group: Ints) -> None:
        for periods, delivered in _delivered(solutions, room, group):
            weighted = delivered * (weights if weights.ndim == 1 else weights[periods])
            own = delivered.take(buses, axis=1)
            if islands.shape[1] == 1:
                own /= weighted.sum(axis=1, keepdims=True)
            else:
                own /= (weighted @ islands)[:, grid.island[buses]]
            out[periods] = np.subtract(1, own, out=own)

    out[~solutions.is_solved], done = np.nan, int((~solutions.is_solved).sum())
    groups = solutions.groups(solutions.by_load[solutions.is_solved[solutions.by_load]])
    prepare = partial(room_for_adjoint, solutions.ac_system.compiled.tree)
    filled = in_order(how.threads or available_cores(), prepare, fill, groups)
    for group, _ in zip(groups, filled, strict=True):
        done += len(group)
        if how.progress:
            how.progress(done, len(out))


def _delivered(solutions: Solutions, room: Adjoint, group: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Some periods at a time, with the MW that reach the reference for 1 MW at each bus.

    Lanes take those in which no limit or control has acted. The others are factored one by one.
    """
    is_plain = np.array([period not in solutions.settled for period in group.tolist()], bool)
    plain, left, system = group[is_plain], group[~is_plain].tolist(), solutions.ac_system
    if len(plain):
        shared = Factored.of(system, solutions.flow(int(plain[len(plain) // 2])), plain[:0])
        start = multipliers_of(system, shared.start, shared.base.factors)
        if start is None:
            plain, left = plain[:0], group.tolist()
        else:
            given = shared.base, transposed_blocks(shared.base.factors), start[shared.order]
    for first in range(0, len(plain), LANES):
        periods = plain[first : first + LANES]
        delivered = np.empty((len(periods), solutions.grid.bus_count))
        is_found = np.zeros(len(periods), bool)
        find_delivery(*given, solutions.voltage, periods, room, delivered, is_found)
        left += periods[~is_found].tolist()
        yield (periods, delivered) if is_found.all() else (periods[is_found], delivered[is_found])
    for period in left:
        try:
            own = Jacobian(system, solutions.flow(period), np.empty(0)).multipliers.real
        except SingularError:
            own = np.full(solutions.grid.bus_count, np.nan)
        yield np.array([period]), own[None]
