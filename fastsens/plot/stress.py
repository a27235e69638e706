"""Place the points of a connected graph so that distances on paper follow those along its edges.

Points are complex numbers. The start is pivot MDS (Brandes and Pich, 2006). Then majorization
lowers the sparse stress (Ortmann, Klimenta and Brandes, 2016):

    Σ over edges (|zᵢ − zⱼ| − lengthᵢⱼ)² / lengthᵢⱼ²  +  Σ over pivots sₚ (|zᵢ − zₚ| − dᵢₚ)² / dᵢₚ²

Here d is the shortest path, and sₚ the number of points that pivot p stands for. The matrix of a
step is the graph's Laplacian with more on its diagonal, so it is factored once, as B is.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..linalg.factorization import Inverse, factor_symmetric
from ..linalg.sparse import Sparse

_LEAST_PIVOTS, _MOST_PIVOTS, _PIVOT_TERMS = 60, 150, 300_000
_STEPS, _SPREADING_STEPS, _PARTING_STEPS = 40, 16, 4
_ROOM, _CROWD = 0.8, 6  # a point keeps its nearest few this far away, in lengths of a usual edge
_LEAST_ROOM = 0.35  # where a crowd leaves no more than that
_SHAKES = (0.15, 1.0, 1.0, 1.5, 1.5, 2.0)  # how far the points of each start are moved at random
_WORTH_SEVERAL_STARTS = range(20, 130)  # points
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def laid_out(lengths: Sparse) -> Phasors:
    """The points, wider than high. `lengths` is symmetric, and a usual edge has the length 1."""
    count = lengths.shape[0]
    if count < 3:
        return np.linspace(0, lengths.sum() / 2, count, dtype=complex)
    pivots, distances = _pivots(lengths)
    weights = _pivot_weights(distances)
    pulls = (weights * distances).astype(np.float32)
    inverse = factored_laplacian(lengths.power(-2), weights.sum(axis=1))
    edges = lengths.tocoo()

    def majorized(points: Phasors) -> Phasors:
        along = _unit(points[edges.row] - points[edges.col]) / edges.data
        side = np.add.reduceat(along, lengths.indptr[:-1])
        rough = points.astype(np.complex64)  # twice as fast
        side += (pulls * _unit(rough[:, None] - rough[pivots])).sum(axis=1)
        side += np.einsum("ip,p->i", weights, points[pivots])  # BLAS would wake its threads
        return (points + 3 * solved(inverse, side)) / 4  # whole steps of all at once may swing

    def relaxed(points: Phasors) -> Phasors:
        for _ in range(_STEPS):
            points = majorized(points)
        for _ in range(_SPREADING_STEPS):
            points = _spread(majorized(points), _ROOM)
        for _ in range(_PARTING_STEPS):  # around a hub, the crowd can press two points together
            points = _spread(points, _LEAST_ROOM)
        return points

    # A loop that starts out twisted stays so, and in a small graph that shows.
    start, noise = _pivot_mds(pivots, distances), np.random.default_rng(0)
    shakes = _SHAKES if count in _WORTH_SEVERAL_STARTS else _SHAKES[:1]
    trials = [relaxed(start + noise.normal(0, size, (count, 2)) @ [1, 1j]) for size in shakes]
    points = trials[0]
    if len(trials) > 1:
        once = edges.row < edges.col
        points = trials[crossings(np.array(trials), edges.row[once], edges.col[once]).argmin()]
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))


def crossings(trials: Phasors, start: Ints, end: Ints) -> Ints:
    """How many pairs of these edges cross, for each row of points in `trials`."""
    first, way = trials[:, start, None], (trials[:, end] - trials[:, start])[:, :, None]
    to_the_left = ((trials[:, None, :] - first) * way.conj()).imag
    # One edge parts the ends of another. Where they share an end, the product is about 0.
    parts = to_the_left[:, :, start] * to_the_left[:, :, end] < -1e-9
    return np.asarray((parts & parts.transpose(0, 2, 1)).sum(axis=(1, 2)) // 2)


def sunflower(count: int) -> Phasors:
    """Points that fill a disc evenly from its centre outwards, about 1.7 apart."""
    turns = np.arange(count)
    return np.sqrt(turns) * np.exp(1j * _GOLDEN_ANGLE * turns)


def factored_laplacian(weights: Sparse, anchoring: Floats) -> Inverse:
    """The factors of the Laplacian of these edges, with `anchoring` added to its diagonal."""
    diagonal = weights.sum(axis=1) + anchoring
    return factor_symmetric((sparse.diags_array(diagonal) - weights).tocsr(), diagonal, True)


def solved(inverse: Inverse, side: Phasors) -> Phasors:
    return inverse.solve(side.real.copy()) + 1j * inverse.solve(side.imag.copy())


def _pivots(lengths: Sparse) -> tuple[list[int], Floats]:
    """Points that are each farthest from those before, and the paths to them: points × pivots."""
    count = lengths.shape[0]
    pivots, paths, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, _MOST_PIVOTS, max(_LEAST_PIVOTS, _PIVOT_TERMS // count))):
        pivots.append(int(nearest.argmax()))
        paths.append(dijkstra(lengths, indices=pivots[-1:])[0])
        nearest = np.minimum(nearest, paths[-1])
    return pivots, np.column_stack(paths)


def _pivot_mds(pivots: list[int], distances: Floats) -> Phasors:
    centred = distances**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    # A chain has one axis only, and the other is noise.
    axes = centred @ vectors[:, -2:] / np.maximum(values[-2:], 1e-9 * values[-1]) ** 0.25
    axes *= np.where(axes[0] > 0, -1, 1)
    points = axes[:, 1] + 1j * axes[:, 0]
    return points * distances.sum() / abs(points[:, None] - points[pivots]).sum()


def _pivot_weights(distances: Floats) -> Floats:
    """Points × pivots. To a point, a pivot stands for those of its region that are half as far."""
    region, weights = distances.argmin(axis=1), np.zeros_like(distances)
    for pivot, paths in enumerate(distances.T):
        members = np.searchsorted(np.sort(paths[region == pivot]), paths / 2, "right")
        np.divide(members, paths**2, out=weights[:, pivot], where=paths > 0)
    return weights


def _spread(points: Phasors, room: float) -> Phasors:
    """One step of the points that are nearer than `room`, away from each other."""
    plane = np.column_stack([points.real, points.imag])
    gaps, near = KDTree(plane).query(plane, min(_CROWD + 1, len(points)))
    pushes = np.maximum(room - gaps, 0) * _unit(points[:, None] - points[near])
    return points + 0.5 * pushes.sum(axis=1)


def _unit(offsets: NDArray[Any]) -> Phasors:
    return offsets * (1 / np.maximum(abs(offsets), 1e-9))
