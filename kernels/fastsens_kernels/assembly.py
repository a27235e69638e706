"""Sparse matrices that a general product would build several times more slowly."""

import numpy as np

from .arrays import Floats, Ints, Mask, Rows, unsigned, wide
from .compiler import kernel


def ancestors(parent: Ints, depth: int) -> Rows:
    """Row i has 1 at node i and each node above it, in a forest of at most `depth` levels.

    A root is its own parent.
    """
    size = len(parent)
    start, column = np.zeros(size + 1, np.uint32), np.empty(depth * size, np.uint32)
    _climb(unsigned(parent), start, column)
    return Rows(start, column[: start[-1]], np.ones(start[-1]))


@kernel
def _climb(parent: Ints, start: Ints, column: Ints) -> None:
    used = 0
    for origin in range(len(parent)):
        node = origin
        column[used] = node
        used += 1
        while parent[node] != node:
            node = wide(parent[node])
            column[used] = node
            used += 1
        start[origin + 1] = used


def differences(paths: Rows, depth: int, tail: Ints, head: Ints, usable: Mask) -> Rows:
    """`paths[tail] − paths[head]` for each usable edge, where `paths` comes from `ancestors`."""
    room = 2 * depth * len(usable)
    rows = Rows(np.zeros(len(usable) + 1, np.uint32), np.empty(room, np.uint32), np.empty(room))
    _subtract(paths, unsigned(tail), unsigned(head), usable, rows)
    return Rows(rows.start, rows.column[: rows.start[-1]], rows.value[: rows.start[-1]])


@kernel
def _subtract(paths: Rows, tail: Ints, head: Ints, usable: Mask, rows: Rows) -> None:
    used = 0
    for edge in range(len(usable)):
        if usable[edge]:
            plus, plus_end = wide(paths.start[tail[edge]]), wide(paths.start[tail[edge] + 1])
            minus, minus_end = wide(paths.start[head[edge]]), wide(paths.start[head[edge] + 1])
            while (
                plus < plus_end
                and minus < minus_end
                and paths.column[plus_end - 1] == paths.column[minus_end - 1]
            ):
                plus_end -= 1
                minus_end -= 1
            for entry in range(plus, plus_end):
                rows.column[used], rows.value[used] = paths.column[entry], 1.0
                used += 1
            for entry in range(minus, minus_end):
                rows.column[used], rows.value[used] = paths.column[entry], -1.0
                used += 1
        rows.start[edge + 1] = used


def weighted_gram(rows: Rows, weight: Floats, diagonal: Floats) -> tuple[Rows, Floats]:
    """`rowsᵀ diag(weight) rows + diag(diagonal)`, and its diagonal had no terms cancelled.

    Each row of the result starts with its diagonal entry. Others may be repeated, and add up.
    """
    size, length = len(diagonal), np.diff(rows.start).astype(np.int64)
    room = size + int(length @ (length - 1))
    gram = Rows(np.ones(size + 1, np.uint32), np.empty(room, np.uint32), np.empty(room))
    magnitude = abs(diagonal)
    _gather(rows, weight, diagonal, gram, magnitude, np.empty(size, np.uint32))
    return gram, magnitude


@kernel
def _gather(
    rows: Rows, weight: Floats, diagonal: Floats, gram: Rows, magnitude: Floats, filled: Ints
) -> None:
    for row in range(len(weight)):
        for entry in range(rows.start[row], rows.start[row + 1]):
            gram.start[rows.column[entry] + 1] += rows.start[row + 1] - rows.start[row] - 1
    gram.start[0] = 0
    for node in range(len(diagonal)):
        first = gram.start[node]
        gram.start[node + 1] += first
        gram.column[first], gram.value[first], filled[node] = node, diagonal[node], first + 1
    for row in range(len(weight)):
        for entry in range(rows.start[row], rows.start[row + 1]):
            node, scaled = rows.column[entry], weight[row] * rows.value[entry]
            gram.value[gram.start[node]] += scaled * rows.value[entry]
            magnitude[node] += abs(scaled * rows.value[entry])
            for other in range(rows.start[row], rows.start[row + 1]):
                if other != entry:
                    gram.column[filled[node]] = rows.column[other]
                    gram.value[filled[node]] = scaled * rows.value[other]
                    filled[node] += 1
