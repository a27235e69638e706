"""DISPATCH blocks: what a contingency's openings cut off, and who makes up for its MW."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ...errors import InputError
from ...network.grid import Grid
from ...network.references import released_ties
from ...network.shift_keys import CANCELLED
from .elements import Elements
from .statements import Statement


class Aftermath(NamedTuple):
    """What a contingency leaves of the grid."""

    grid: Grid  # with the branches that it closes
    is_live: Mask  # by bus
    is_stopped: Mask  # by device, for the units and the DC lines
    rivals: Mask  # by device: the sources of a part that is cut off, though none is larger


def aftermath(grid: Grid, lost: Mapping[str, Sequence[int]], closed: Sequence[int]) -> Aftermath:
    """`lost` has positions by table. The part that stays is that of `contingency/islanding.py`.

    Of equal parts a study keeps the one with more of the slack, which is not known here. So the
    reference bus decides, and a contingency that trips the `rivals` holds every study to that.
    """
    if closing := [k for k in closed if not grid.branch_on[k] and k not in lost["branch"]]:
        grid = grid.with_closed(np.array(closing))
    is_gone = np.zeros(grid.bus_count, bool)
    is_gone[list(lost["bus"])] = True
    is_stopped = is_gone[grid.device_bus]
    is_stopped[[*lost["gen"], *(len(grid.gen) + k for k in lost["dcline"])]] = True
    is_usable = grid.branch_on & ~(is_gone[grid.from_bus] | is_gone[grid.to_bus])
    is_usable[[*lost["branch"], *released_ties(grid, tuple(lost["gen"]))]] = False
    root = grid.roots(is_usable)
    size, part_of_device = np.bincount(root, None, grid.bus_count), root[grid.device_bus]
    parts = np.flatnonzero(size)
    had_source = grid.by_island(grid.by_bus(grid.device_bus, grid.is_source)) > 0
    lacks_reference = root[grid.reference[grid.island[parts]]] != parts
    lines = is_stopped[len(grid.gen) : grid.first_load].reshape(2, -1)  # a view, by end
    while True:
        lines |= lines.any(axis=0)
        sources = grid.is_source & ~is_stopped
        is_dark = grid.by_bus(part_of_device, sources) == 0
        best_first = parts[np.lexsort((lacks_reference, -size[parts], is_dark[parts]))]
        staying = grid.first_in_each_island(best_first)[grid.island]
        is_live = (root == staying) & ~is_gone & ~(is_dark[root] & had_source[grid.island])
        is_cut = ~is_live[grid.device_bus]
        if not (is_cut & ~is_stopped).any():
            break
        is_stopped |= is_cut
    is_rival = ~is_live & ~is_gone & (size[root] == size[staying]) & ~is_dark[staying]
    return Aftermath(grid, is_live, is_stopped, grid.is_source & is_rival[grid.device_bus])


class Pickup:
    """The lines of one block: `BUS n [weight]` and `SUBSYSTEM name [weight]`."""

    def __init__(self, elements: Elements, lines: Iterable[Statement]) -> None:
        self._buses: list[tuple[int, float]] = []
        self._groups: list[tuple[Floats, Floats, float]] = []
        for line in lines:
            if line.expect("BUS", "SUBSYSTEM", "SYSTEM") == "BUS":
                self._buses.append((elements.bus(line), _weight(line)))
            else:
                self._groups.append((*elements.key(line.word()), _weight(line)))
        if not sum(line[-1] for line in (*self._buses, *self._groups)) > 0:
            raise InputError("its DISPATCH block has no bus to make up for it")

    def shares(self, after: Aftermath, island: int) -> Floats | None:
        """By bus, with a sum of 1 over what is left in that island. None if nothing is."""
        grid, shares = after.grid, np.zeros(after.grid.bus_count)
        can_move = after.is_live & grid.bus_on & (grid.island == island)
        for bus, weight in self._buses:
            shares[bus] += weight * can_move[bus]
        for by_bus, by_unit, weight in self._groups:
            tripped = grid.by_bus(grid.gen_bus, by_unit * after.is_stopped[: len(grid.gen)])
            key = (by_bus - tripped) * can_move
            key[abs(key) <= CANCELLED * abs(by_bus)] = 0
            shares += key / (key.sum() or 1) * weight
        return shares / shares.sum() if shares.sum() > 0 else None


def _weight(line: Statement) -> float:
    weight = line.amount() if line.has_number() else 1
    line.take("PERCENT", "%")
    line.finish()
    return weight
