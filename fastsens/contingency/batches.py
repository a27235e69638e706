"""A list of contingencies in batches, each of bounded memory and on one grid.

A contingency that closes branches is an outage from a grid in which those are closed already.
Several share one such grid, and so one factorization: each opens the others' branches again. A
branch that joins two islands changes the slack, so only contingencies that close it share its grid.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Ints

from ..b_matrix.dc_system import DCSystem
from ..linalg.sparse import entries
from ..network.grid import Grid
from ..network.slack import SlackShares, slack_on
from .contingency_list import ContingencyList
from .effects import Effects
from .post_contingency import PostContingency

# In units of what one outage or one cut-off bus costs in memory.
_BATCH_WEIGHT = 2**21
_JOINT_OUTAGE_WEIGHT = 64
# Opening k branches costs k² sparse solves, and factoring again a few thousand.
_MOST_SHARED = 12
_MOST_KEPT = 16  # batches


class Batches:
    """Gives the `Effects` of each batch. They are worked out only once, if they are small."""

    def __init__(self, grid: Grid, slack: SlackShares, contingencies: ContingencyList) -> None:
        self.grid, self.slack, self.contingencies = grid, slack, contingencies
        self.count = contingencies.count
        self._kept: list[Effects] | None = None
        self._applied: tuple[DCSystem, PostContingency] | None = None

    def __getitem__(self, some: slice) -> "Batches":
        is_all = some.stop - some.start == self.count
        return self if is_all else Batches(self.grid, self.slack, self.contingencies[some])

    def __iter__(self) -> Iterator[Effects]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Effects] | None = []
        for grid, listed, numbers in _topologies(self.grid, self.contingencies):
            slack = self.slack if grid is self.grid else slack_on(grid, self.slack)
            for some in (runs := _runs(grid, listed)):
                effects = Effects(grid, slack, listed[some] if runs[1:] else listed, numbers[some])
                is_small = kept is not None and len(runs) == 1 and len(kept) < _MOST_KEPT
                kept = [*(kept or ()), effects] if is_small else None
                yield effects
        self._kept = kept

    def on(self, system: DCSystem) -> Iterator[PostContingency]:
        """With the flows that they move. `system` is that of the grid before any closing."""
        if (applied := self._applied) and applied[0] is system:
            yield applied[1]
            return
        own = system
        for effects in self:
            if effects.grid is not own.grid:
                own = DCSystem(effects.grid, effects.slack, system.threads, system.susceptance)
            after = PostContingency(own, effects)
            if effects.count == self.count:
                self._applied = system, after
            yield after


def effects_of(grid: Grid, slack: SlackShares, one: ContingencyList) -> Effects:
    (effects,) = Batches(grid, slack, one)
    return effects


def batches_of(system: DCSystem, contingencies: ContingencyList) -> Iterator[PostContingency]:
    return Batches(system.grid, system.slack, contingencies).on(system)


def _runs(grid: Grid, listed: ContingencyList) -> list[slice]:
    members = np.diff(listed.branches.indptr) + np.diff(listed.generators.indptr)
    weights = 1 + _JOINT_OUTAGE_WEIGHT * members * (members > 1)
    batch = np.cumsum(weights + listed.branches @ grid.beyond_bridge) // _BATCH_WEIGHT
    starts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
    return list(map(slice, starts, [*starts[1:], listed.count]))


def _topologies(
    grid: Grid, listed: ContingencyList
) -> Iterator[tuple[Grid, ContingencyList, Ints]]:
    """Each grid, its contingencies, and their positions in the list. The grid itself is first."""
    closing = [row for row, own in listed.others.items() if len(own.closed)]
    plain = np.delete(np.arange(listed.count), closing)
    yield grid, listed[plain] if closing else listed, plain
    for closed, members in _sharing(grid, listed, sorted(closing)):
        numbers, branches = np.array(members), np.array(sorted(closed))
        some = listed[numbers]
        others = [np.setdiff1d(branches, some.others[row].closed) for row in range(some.count)]
        row = np.repeat(np.arange(some.count), list(map(len, others)))
        opened = some.branches.maximum(entries(row, np.concatenate(others), 1, some.branches.shape))
        yield grid.with_closed(branches), replace(some, branches=opened), numbers


def _sharing(
    grid: Grid, listed: ContingencyList, numbers: list[int]
) -> list[tuple[set[int], list[int]]]:
    """The branches that are closed in each grid, and its contingencies."""
    by_kind: dict[frozenset[int], list[tuple[set[int], list[int]]]] = {}
    for number in numbers:
        own = listed.others[number].closed
        joins = grid.island[grid.from_bus[own]] != grid.island[grid.to_bus[own]]
        parts = by_kind.setdefault(frozenset(own[joins].tolist()), [])
        if not parts or len(parts[-1][0].union(own.tolist())) > max(_MOST_SHARED, len(own)):
            parts.append((set(), []))
        parts[-1][0].update(own.tolist())
        parts[-1][1].append(number)
    return [part for parts in by_kind.values() for part in parts]
