"""Who picks up what a contingency loses, in many intervals on one grid."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...contingency.effects import Effects
from ...linalg.sparse import selection
from ...network.studied_load import weights_by_load
from ..problem.dispatch_problem import DispatchProblem


class Pickup(NamedTuple):
    """A slack for each interval."""

    weights: Floats  # intervals × buses
    unit_shares: Floats  # intervals × generators

    def take(self, some: Ints) -> "Pickup":
        return Pickup(self.weights[some], self.unit_shares[some])


def pickups_of(problem: DispatchProblem) -> list[Pickup]:
    """The slack, and the units by capacity for when none of that is left.

    The list is empty if nothing is ever lost, or if all intervals have the pickup of the case.
    """
    intervals, slacks, grid = problem.intervals, problem.topology.slacks, problem.system.grid
    if not any(len(effects.losses.owner) for effects in _effects(problem)):
        return []
    online, most = (table[:, : len(grid.gen)] for table in (intervals.online, intervals.max_output))
    slack, is_same = slacks.pickup.slack, (online == grid.gen_on).all()
    if slacks.follows_maximum:
        is_same &= (most == grid.gen["max_output"])[online].all()
    if is_same and slack.kind != "load":
        return []
    weights, shares, capacity = np.empty(intervals.load.shape), *np.empty((2, *online.shape))
    alike: dict[bytes, list[int]] = {}
    for index in range(len(intervals)):
        alike.setdefault(slacks.key(online[index], most[index]), []).append(index)
    for some in alike.values():
        own, slack = slacks.with_units(online[some[0]], most[some[0]])
        weights[some], shares[some], capacity[some] = slack.weights, slack.unit_shares, own.capacity
        if slack.kind == "load":
            weights[some] = weights_by_load(own, slack, intervals.load[some])
    island = grid.island[grid.gen_bus]
    total = (capacity @ selection(island, len(grid.island_size)))[:, island]
    capacity /= np.where(total > 0, total, 1)
    by_capacity = Pickup(capacity @ selection(grid.gen_bus, grid.bus_count), capacity)
    return [Pickup(weights, shares), by_capacity]


def splits_as_in_the_case(problem: DispatchProblem) -> Mask:
    """By interval: whether each contingency is sure to cut off what it does with all units on.

    It is, if the part that stays is the largest and keeps a source that has some capacity.
    """
    grid, intervals = problem.system.grid, problem.intervals
    online, sources = intervals.online[:, : len(grid.gen)], grid.is_source[: len(grid.gen)]
    running = 1.0 * (
        online & sources & (intervals.max_output[:, : len(grid.gen)] > 0) & (grid.capacity > 0)
    )
    by_island = selection(grid.island, len(grid.island_size))
    is_sure = np.ones(len(intervals), bool)
    for effects in _effects(problem):
        contingency, island, _, _ = effects.balances
        cut = effects.cut[contingency].multiply(by_island.T.tocsr()[island]).tocsr()
        stopped = effects.stopped[contingency][:, : len(grid.gen)]
        lost = cut[:, grid.gen_bus].maximum(
            stopped.multiply(by_island[grid.gen_bus].T.tocsr()[island])
        )
        left = (running @ by_island[grid.gen_bus])[:, island] - running @ lost.T
        is_sure &= (left > 0).all(axis=1) & (2 * cut.sum(axis=1) < grid.island_size[island]).all()
    return is_sure


def _effects(problem: DispatchProblem) -> list[Effects]:
    return problem.monitored_limits.changes(problem.topology.slacks.pickup).effects()
