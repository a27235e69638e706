"""How many branches each opening turns into bridges."""

import numpy as np

from fastsens_kernels.arrays import Ints
from fastsens_kernels.graphs.bridges import Graph

from ...network.grid import Grid


def new_bridges(grid: Grid, opened: Ints) -> Ints:
    """Count, for each of the `opened`, the other branches that lie on just the same cycles.

    The opened branches are the case's own, and no bridges.
    """
    marks = _cycle_marks(grid.graph)[: grid.listed_count]
    _, kind, count = np.unique(marks, return_inverse=True, return_counts=True)
    return count[kind[opened]] - 1


def _cycle_marks(graph: Graph) -> Ints:
    """Give each cycle of a basis a random number, and each edge the XOR of its cycles' numbers.

    Edges on different cycles get the same mark with a chance of 2⁻⁶³ (Pritchard and Thurimella,
    2011).
    """
    start, edges, tail, head = (part.tolist() for part in graph)
    marks = np.random.default_rng(0).integers(2**63, size=len(tail)).tolist()
    entered_by: dict[int, int | None] = {}  # a spanning forest, parents first
    for root in range(len(start) - 1):
        queue = [] if root in entered_by else [root]
        entered_by.setdefault(root, None)
        for node in queue:
            for edge in edges[start[node] : start[node + 1]]:
                if (other := tail[edge] + head[edge] - node) not in entered_by:
                    entered_by[other] = edge
                    queue.append(other)
    for node, above in reversed(entered_by.items()):
        if above is not None:
            marks[above] = 0
            for edge in edges[start[node] : start[node + 1]]:
                marks[above] ^= 0 if edge == above else marks[edge]
    return np.array(marks)
