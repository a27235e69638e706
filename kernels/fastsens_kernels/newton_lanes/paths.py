"""The sparse solves behind a change to a few rows of the Jacobian.

With E the columns of the identity at the changed buses, and W the change in their rows, they are
A = D⁻¹ L⁻¹ E and B = W U⁻¹. Both have entries only on a few paths of the elimination tree.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Phasors, wide
from ..compiler import subroutine
from ..lanes import lowest_bit
from ..newton.blocks import add_product, clear, put, put_scaled
from ..newton.pattern import Pattern
from ..newton.steps import linearize_row
from .base_case import BaseCase


class Scratch(NamedTuple):
    admittance: Phasors  # the base case's, between calls
    blocks: Floats
    pending: Ints  # a bit for each slot
    place: Ints  # by slot: where it is on the last path
    scattered: Floats  # (slots, 2): 0 between calls


def scratch_for(base: BaseCase) -> Scratch:
    size = len(base.voltage)
    pending, place = np.zeros(size // 64 + 1, np.int64), np.zeros(size, np.int64)
    blocks, scattered = np.empty_like(base.blocks), np.zeros((size, 2))
    return Scratch(base.admittance.copy(), blocks, pending, place, scattered)


@subroutine
def reach(pattern: Pattern, changed: Ints, scratch: Scratch, path: Ints) -> int:
    """List the paths to the root from these slots and their neighbours, as far as they fit."""
    pending, length = scratch.pending, 0
    for slot in changed:
        for entry in range(pattern.start[slot], pattern.start[slot + 1]):
            other = wide(pattern.column[entry])
            pending[other >> 6] |= 1 << (other & 63)
    for word in range(len(pending)):
        while pending[word]:
            node = 64 * word + lowest_bit(pending[word])
            pending[word] &= pending[word] - 1
            scratch.place[node], path[min(length, len(path) - 1)] = length, node
            length += 1
            if pattern.factor_start[node] < pattern.factor_start[node + 1]:
                parent = wide(pattern.factor_index[pattern.factor_start[node]])
                pending[parent >> 6] |= 1 << (parent & 63)
    return length


@subroutine
def solve_on_path(
    base: BaseCase,
    scratch: Scratch,
    slot: int,
    schedule: complex,
    path: Ints,
    left: Floats,
    right: Floats,
) -> None:
    """A and B of one bus, a block for each slot of the `path` last reached, and one to spare.

    The bus now has the scratch's admittances, and the equations of this `schedule`.
    """
    pattern, factors, place, rows = base.pattern, base.factors, scratch.place, scratch.blocks
    spare = len(path)
    for step in range(spare):
        clear(left, step)
        clear(right, step)
    linearize_row(pattern, scratch.admittance, base.voltage, slot, schedule, rows)
    put(left, place[slot], 1.0, 0.0, 0.0, 1.0)
    for entry in range(pattern.start[slot], pattern.start[slot + 1]):
        for part in range(4):
            right[place[pattern.column[entry]], part] = rows[entry, part] - base.blocks[entry, part]
    for step in range(spare):
        node = path[step]
        for entry in range(pattern.factor_start[node], pattern.factor_start[node + 1]):
            target = place[pattern.factor_index[entry]]
            add_product(left, target, factors.lower, entry, left, step)
            add_product(right, target, right, step, factors.upper, entry)
        put_scaled(left, spare, 1.0, left, step)
        clear(left, step)
        add_product(left, step, factors.inverse_pivot, node, left, spare)
