"""Where each bus stands in a picture: at its coordinates, or laid out from the grid itself."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ..linalg.sparse import Sparse
from ..network.grid import Grid
from ..network.network import Case, grid_of
from .stress import factored_laplacian, laid_out, solved, sunflower

_SHORTEST, _LONGEST = 0.6, 8.0  # in lengths of a usual line
_MOST_WITH_EQUAL_LINES = 200  # buses; a small grid is read bus by bus, and not as a map
_GAP_BETWEEN_ISLANDS = 2.0
_GAP_IN_A_SUBSTATION = 0.12  # of the way to the nearest other place


def bus_positions(net: Case) -> Floats:
    """Buses × 2: where to draw each bus, in the order of `net.buses`, with equal scales on x and y.

    These are the model's coordinates if it has any. Longitude and latitude are projected so that
    shapes are true, a bus with no coordinates stands among its neighbours, and buses at one place
    stand a little apart. Any other grid is laid out by the lengths that its reactances suggest,
    with its islands side by side. Opening a branch moves no bus.
    """
    grid = grid_of(net)
    lengths = _lengths(grid)
    x, y = grid.coordinates
    points, is_placed = x + 1j * y, np.isfinite(x)
    if len(np.unique(points[is_placed])) < 2:
        points = side_by_side(lengths)
    else:
        points[is_placed] = _projected(points[is_placed])
        points = _completed(points, is_placed, lengths)
    return np.column_stack([points.real, points.imag])


def graph_of(start: Ints, end: Ints, lengths: Floats, count: int) -> Sparse:
    """Points × points: the shortest of the edges between each two, both ways."""
    order = np.argsort(lengths, kind="stable")
    order = order[start[order] != end[order]]
    low, high = np.sort([start[order], end[order]], axis=0).astype(np.int32)
    _, first = np.unique(low.astype(np.int64) * count + high, return_index=True)
    upper = sparse.csr_array((lengths[order[first]], (low[first], high[first])), (count, count))
    return (upper + upper.T).tocsr()


def _lengths(grid: Grid) -> Sparse:
    """How long to draw the way between two buses. Open branches count too.

    A line's ohms grow with its kilometres at any voltage, so they keep the grid's geography. Their
    root is taken, which makes room in the cities.
    """
    listed = slice(grid.listed_count)
    start, end, kv = grid.from_bus[listed], grid.to_bus[listed], grid.bus["base_kv"]
    kv = np.where((kv > 0) & (kv < np.inf), kv, np.nan)
    kv = np.nan_to_num(kv, nan=1 if np.isnan(kv).all() else np.nanmedian(kv))
    ohms = abs(grid.branch["x"][listed]) * kv[start] ** 2 * (kv[start] == kv[end])
    usual = np.median(ohms[ohms > 0]) if ohms.any() else 1
    lengths = np.sqrt(ohms / usual).clip(_SHORTEST, _LONGEST)
    if grid.bus_count <= _MOST_WITH_EQUAL_LINES:
        lengths[:] = 1
    # A DC line inside an island is long, and would fold it.
    root = grid.roots(np.arange(grid.branch_count) < grid.listed_count)
    joins = root[grid.dc_from_bus] != root[grid.dc_to_bus]
    start, end = np.append(start, grid.dc_from_bus[joins]), np.append(end, grid.dc_to_bus[joins])
    lengths = np.append(lengths, np.full(joins.sum(), _LONGEST / 2))
    return graph_of(start, end, lengths, grid.bus_count)


def side_by_side(lengths: Sparse) -> Phasors:
    """Each island's own layout, in rows from the largest down. The top left corner is at 0."""
    _, island = connected_components(lengths, directed=False)
    sizes = np.bincount(island)
    order = np.lexsort((island, -sizes[island]))
    by_island, stops = lengths[order][:, order], np.cumsum(np.sort(sizes)[::-1])
    shapes = [
        laid_out(by_island[first:stop, first:stop]) if stop > first + 1 else np.zeros(1, complex)
        for first, stop in zip([0, *stops], stops, strict=False)
    ]
    boxes = np.array([(np.ptp(z.real), np.ptp(z.imag)) for z in shapes]) + _GAP_BETWEEN_ISLANDS
    width = max(boxes[:2, 0].sum(), 1.3 * np.sqrt(boxes.prod(axis=1).sum()))
    left = top = bottom = 0.0
    for shape, (wide, high) in zip(shapes, boxes, strict=True):
        if left + wide > width:
            left, top = 0.0, bottom
        shape += complex(left - shape.real.min(), top - shape.imag.max())
        left, bottom = left + wide, min(bottom, top - high)
    points = np.empty(len(order), complex)
    points[order] = np.concatenate(shapes)
    return points


def _projected(places: Phasors) -> Phasors:
    """Mercator's projection, of what can be longitudes and latitudes. Others stay as they are.

    Whole numbers and halves are those of a drawing on squared paper.
    """
    x, y = places.real, places.imag
    if x.min() < -180 or x.max() > 360 or abs(y).max() > 85 or not (np.append(x, y) % 0.5).any():
        return places
    if np.ptp(x) > 180 > np.ptp(x % 360):  # across the date line
        x = x % 360
    return x + 1j * np.degrees(np.arcsinh(np.tan(np.radians(y))))


def _completed(points: Phasors, is_placed: Mask, lengths: Sparse) -> Phasors:
    """Each bus with no place at its neighbours' mean, and islands with none below the others."""
    _, island = connected_components(lengths, directed=False)
    is_reached = np.isin(island, island[is_placed])
    if (is_free := is_reached & ~is_placed).any():
        springs = lengths.power(-2)[is_free]
        to_placed, centre = springs[:, is_placed], points[is_placed].mean()
        inverse = factored_laplacian(springs[:, is_free], to_placed.sum(axis=1))
        points[is_free] = centre + solved(inverse, to_placed @ (points[is_placed] - centre))
    placed = points[is_reached] = _apart(points[is_reached])
    if not is_reached.all():
        rest = side_by_side(lengths[~is_reached][:, ~is_reached]) - 1j * _GAP_BETWEEN_ISLANDS
        scale = max(np.ptp(placed.real), np.ptp(placed.imag)) / (2 * np.sqrt(len(points)))
        points[~is_reached] = complex(placed.real.min(), placed.imag.min()) + scale * rest
    return points


def _apart(points: Phasors) -> Phasors:
    """The first of the buses at one place stays there, and the others stand around it."""
    offsets = points - points[0]
    rounded = np.round(offsets / abs(offsets).max(), 7)
    _, first, place, counts = np.unique(
        rounded, return_index=True, return_inverse=True, return_counts=True
    )
    plane = np.column_stack([points.real, points.imag])[first]
    nearest = np.ravel(KDTree(plane).query(plane, [2])[0])
    usual = np.median(nearest)
    gap = _GAP_IN_A_SUBSTATION * nearest.clip(usual / 2, 2 * usual)
    rank = pd.Series(place).groupby(place).cumcount().to_numpy()
    return points + gap[place] * sunflower(counts.max())[rank]
