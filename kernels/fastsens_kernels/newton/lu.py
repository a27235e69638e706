"""J = L D U in 2 × 2 blocks, a row of L and a column of U at a time, with no pivoting between."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Phasors
from ..compiler import kernel
from .blocks import add_product, clear, put, put_scaled
from .pattern import Pattern


class BlockFactors(NamedTuple):
    """L and U have unit diagonals, and hold their other blocks negated, so that a solve adds."""

    lower: Floats  # by entry of the factors' pattern
    inverse_pivot: Floats  # by slot
    upper: Floats


def factor_blocks(pattern: Pattern, blocks: Floats) -> BlockFactors:
    """`blocks` are by entry of the matrix. A singular pivot leaves infinities or NaN."""
    size, entries = len(pattern.order), len(pattern.factor_index)
    factors = BlockFactors(np.empty((entries, 4)), np.empty((size, 4)), np.empty((entries, 4)))
    _factor(pattern, blocks, factors, np.zeros((size + 1, 4)), np.zeros((size, 4)))
    return factors


@kernel
def _factor(
    pattern: Pattern, blocks: Floats, factors: BlockFactors, row: Floats, column: Floats
) -> None:
    lower, inverse, upper = factors
    negated = len(inverse)  # a spare block of `row`
    for k in range(len(inverse)):
        for entry in range(pattern.start[k], pattern.start[k + 1]):
            other = pattern.column[entry]
            if other > k:
                break
            put_scaled(row, other, 1.0, blocks, entry)
            put_scaled(column, other, 1.0, blocks, pattern.mirror[entry])
        for place in range(pattern.row_start[k], pattern.row_start[k + 1]):
            node, own = pattern.row_source[place], pattern.row_entry[place]
            for entry in range(pattern.factor_start[node], own):
                other = pattern.factor_index[entry]
                add_product(row, other, row, node, upper, entry)
                add_product(column, other, lower, entry, column, node)
            put_scaled(row, negated, -1.0, inverse, node)
            clear(lower, own)
            clear(upper, own)
            add_product(lower, own, row, node, row, negated)
            add_product(upper, own, row, negated, column, node)
            add_product(row, k, lower, own, column, node)
            clear(row, node)
            clear(column, node)
        a, b, c, d = row[k, 0], row[k, 1], row[k, 2], row[k, 3]
        scale = 1.0 / (a * d - b * c)
        put(inverse, k, d * scale, -b * scale, -c * scale, a * scale)
        clear(row, k)
        clear(column, k)


def transposed_blocks(factors: BlockFactors) -> BlockFactors:
    """The factors of the transposed matrix."""
    out = BlockFactors._make(np.empty_like(own) for own in factors)
    for blocks, target in zip(factors[::-1], out, strict=True):
        _transpose(blocks, target)
    return out


@kernel
def _transpose(blocks: Floats, out: Floats) -> None:
    for k in range(len(blocks)):
        put(out, k, blocks[k, 0], blocks[k, 2], blocks[k, 1], blocks[k, 3])


@kernel
def solve_blocks(pattern: Pattern, factors: BlockFactors, vector: Phasors) -> None:
    """In place. A slot's two numbers are the real and the imaginary part."""
    lower, inverse, upper = factors
    start, index = pattern.factor_start, pattern.factor_index
    for slot in range(len(vector)):
        p, q = vector[slot].real, vector[slot].imag
        for e in range(start[slot], start[slot + 1]):
            moved = lower[e, 0] * p + lower[e, 1] * q, lower[e, 2] * p + lower[e, 3] * q
            vector[index[e]] += complex(moved[0], moved[1])
    for slot in range(len(vector) - 1, -1, -1):
        p, q = vector[slot].real, vector[slot].imag
        x = inverse[slot, 0] * p + inverse[slot, 1] * q
        y = inverse[slot, 2] * p + inverse[slot, 3] * q
        for e in range(start[slot], start[slot + 1]):
            p, q = vector[index[e]].real, vector[index[e]].imag
            x += upper[e, 0] * p + upper[e, 1] * q
            y += upper[e, 2] * p + upper[e, 3] * q
        vector[slot] = complex(x, y)
