"""The solved power flow that all lanes start from, laid out for sweeps over its elimination tree.

Every neighbour of a slot, in the matrix or in its factors, is its ancestor or its descendant. A
sweep keeps the ancestors of the slot at hand on a stack, and finds each there by its depth.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Phasors, unsigned
from ..compiler import kernel
from ..newton.lu import BlockFactors, factor_blocks
from ..newton.pattern import Pattern
from ..newton.steps import jacobian_blocks


class Tree(NamedTuple):
    """An *edge* is an entry of the matrix from a slot to an ancestor."""

    depth: Ints  # by slot: 0 at a root
    factor_depth: Ints  # by entry of the factors: that of its ancestor
    edge_start: Ints  # by slot
    edge_entry: Ints  # by edge
    edge_depth: Ints  # by edge: that of its ancestor
    island: Ints  # by slot
    height: int


class BaseCase(NamedTuple):
    """By slot, in per unit. With s[i, j] = V[i] conj(Y[i, j] V[j]), `power` is the sum over j."""

    pattern: Pattern
    tree: Tree
    admittance: Phasors
    voltage: Phasors
    schedule: Phasors  # only its NaN count; see `newton.steps`
    power: Phasors
    couplings: Phasors  # by edge (i, j): s[i, j] and s[j, i]
    blocks: Floats  # its Jacobian
    factors: BlockFactors


def tree_of(pattern: Pattern, island: Ints) -> Tree:
    """`island` is by bus."""
    size = len(pattern.order)
    depth, row = np.zeros(size, np.uint32), np.repeat(np.arange(size), np.diff(pattern.start))
    _find_depths(pattern, depth)
    entry = unsigned(np.flatnonzero(pattern.column > row))
    start = unsigned(np.searchsorted(entry, pattern.start))
    of_factors, of_edges = depth[pattern.factor_index], depth[pattern.column[entry]]
    height = int(depth.max()) + 1
    return Tree(depth, of_factors, start, entry, of_edges, unsigned(island[pattern.order]), height)


@kernel
def _find_depths(pattern: Pattern, depth: Ints) -> None:
    for slot in range(len(depth) - 1, -1, -1):
        if pattern.factor_start[slot] < pattern.factor_start[slot + 1]:
            depth[slot] = depth[pattern.factor_index[pattern.factor_start[slot]]] + 1


def base_case(
    pattern: Pattern, tree: Tree, admittance: Phasors, voltage: Phasors, schedule: Phasors
) -> BaseCase:
    """Factor the Jacobian at these voltages."""
    blocks = jacobian_blocks(pattern, admittance, voltage, schedule)
    power, couplings = np.empty_like(voltage), np.empty((len(tree.edge_entry), 2), complex)
    _couple(pattern, tree, admittance, voltage, power, couplings)
    factors = factor_blocks(pattern, blocks)
    return BaseCase(pattern, tree, admittance, voltage, schedule, power, couplings, blocks, factors)


@kernel
def _couple(
    pattern: Pattern,
    tree: Tree,
    admittance: Phasors,
    voltage: Phasors,
    power: Phasors,
    couplings: Phasors,
) -> None:
    for slot in range(len(voltage)):
        own, current = voltage[slot], 0j
        for entry in range(pattern.start[slot], pattern.start[slot + 1]):
            current += admittance[entry] * voltage[pattern.column[entry]]
        power[slot] = own * current.conjugate()
        for edge in range(tree.edge_start[slot], tree.edge_start[slot + 1]):
            entry = tree.edge_entry[edge]
            other = voltage[pattern.column[entry]]
            couplings[edge, 0] = own * (admittance[entry] * other).conjugate()
            couplings[edge, 1] = other * (admittance[pattern.mirror[entry]] * own).conjugate()
