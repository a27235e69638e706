"""Find the same branch in two cases, which may list their branches in any order."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np

from fastsens_kernels.arrays import Ints

from .grid import Grid

# Parallel circuits with no ids are told apart by these, and failing that by their order.
_SAME_DATA = (("r", "x", "tap", "rating_a", "in_service"), ("r", "x", "tap"), ())


def matching_branches(before: Grid, after: Grid) -> Ints:
    """For each branch of `before`: the position of that with its ends and circuit, or −1."""
    match, is_free = np.full(before.listed_count, -1), np.ones(after.listed_count, bool)
    for old_keys, new_keys in zip(_keys(before, after), _keys(after, before), strict=True):
        waiting: dict[object, deque[int]] = defaultdict(deque)
        for position in np.flatnonzero(is_free).tolist():
            waiting[new_keys[position]].append(position)
        for position in np.flatnonzero(match < 0).tolist():
            if candidates := waiting.get(old_keys[position]):
                match[position] = candidates.popleft()
                is_free[match[position]] = False
        if (match >= 0).all() or not is_free.any():
            break
    return match


def _keys(grid: Grid, other: Grid) -> Iterator[Sequence[object]]:
    """By branch, from the strictest test to the loosest. Last, a bus's sections count as one."""
    for is_whole in (False, True):
        ends = _ends(grid, is_whole)
        if "branch" in grid.labels and "branch" in other.labels:
            yield list(zip(ends, grid.labels["branch"], strict=True))
        if "circuit" in grid.texts and "circuit" in other.texts:
            circuits = (circuit.strip().upper() for circuit in grid.texts["circuit"])
            yield list(zip(ends, circuits, strict=True))
        else:
            for names in _SAME_DATA:
                columns = (grid.branch[name].round(8).tolist() for name in names)
                yield list(zip(ends, *columns, strict=True))


def _ends(grid: Grid, is_whole: bool) -> list[frozenset[object]]:
    """A reader makes up a star point's number, so its transformer's buses stand for it."""
    buses: list[object] = grid.bus_ids[grid.whole_bus if is_whole else slice(None)].tolist()
    for windings in grid.three_winding.values():
        ends = np.union1d(grid.from_bus[windings], grid.to_bus[windings])
        terminals = frozenset(buses[k] for k in ends[~grid.is_star_point[ends]])
        for star in ends[grid.is_star_point[ends]]:
            buses[star] = terminals
    pairs = zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True)
    return [frozenset((buses[start], buses[end])) for start, end in pairs]
