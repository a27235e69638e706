"""Branches that are open at one end. They carry nothing, but still draw their charging."""

from collections.abc import Iterable

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..case_formats.columns import FROM_OPEN, TO_OPEN
from .grid import Grid


def drawn_while_open(grid: Grid, branches: Ints, open_end: Ints) -> Phasors:
    """By bus: G + jB that these branches add at their closed end, in MW and MVAr at 1 per unit."""
    branches, open_end = branches[open_end > 0], open_end[open_end > 0]
    own, shunts = grid.branch[branches], np.zeros(grid.bus_count, complex)

    def extra(name: str) -> Floats:
        return grid.extra("branch", name)[branches]

    at_from, at_to = (
        extra(f"g_{e}") + 1j * (extra(f"b_{e}") + own["b"] / 2) for e in ("from", "to")
    )
    z, at_from_bus = own["r"] + 1j * (own["x"] + extra("x_ac")), open_end == TO_OPEN
    near, far = np.where(at_from_bus, [at_from, at_to], [at_to, at_from])
    tap = np.where(at_from_bus & (own["tap"] != 0), own["tap"], 1)
    buses = np.where(at_from_bus, grid.from_bus[branches], grid.to_bus[branches])
    np.add.at(shunts, buses, (near + far / (1 + z * far)) / tap**2 * grid.base_mva)
    return shunts


def switched_ends(
    grid: Grid, lost: Iterable[int], closed: Iterable[int], opening: Ints, closing: Ints
) -> tuple[set[int], set[int], dict[int, int]]:
    """The branches that are then lost and closed, and the `open_end` of those where it changes.

    `opening` and `closing` are rows of the line switches. To close a branch closes its switches.
    """
    switches, before = grid.equipment["line_switch"], grid.extra("branch", "open_end")
    branch, end, own = (switches[name].astype(int) for name in ("branch", "end", "own_branch"))
    closed = {*closed, *(own[(own > 0) & np.isin(branch - 1, list(closed))] - 1).tolist()}
    whole = [(k, side, True) for k in closed for side in (0, 1)]
    whole += [(branch[row] - 1, end[row], True) for row in closing]
    whole += [(branch[row] - 1, end[row], False) for row in opening]
    whole += [(k, side, False) for k in lost for side in (0, 1)]
    ends: dict[int, list[bool]] = {}
    for k, side, is_closed in whole:
        now = [bool(grid.branch_on[k]) or before[k] == other for other in (TO_OPEN, FROM_OPEN)]
        ends.setdefault(int(k), now)[side] = is_closed
    on = {k for k, own_ends in ends.items() if all(own_ends)}
    after = {k: (1 + own_ends[0]) * (sum(own_ends) == 1) for k, own_ends in ends.items()}
    lost = {*lost, *(k for k in ends.keys() - on if grid.branch_on[k])}
    return lost, on, {k: open_end for k, open_end in after.items() if open_end != before[k]}
