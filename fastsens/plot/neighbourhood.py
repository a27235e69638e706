"""Which buses a one-line diagram shows, and where they stand on its page."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..errors import InputError
from .layout import graph_of, side_by_side
from .scene import Focus, Scene
from .stress import crossings

_USUAL_BUSES, _MOST_BUSES = 12, 40
_FARTHEST_OUTAGE = 4  # branches away; the way to a nearer one is shown
_TURNS, _ROUNDS = 24, 6
_MOVES = np.outer([0.15, 0.4, 0.9, 1.8], np.exp(2j * np.pi * np.arange(12) / 12)).ravel()


def nearby_buses(scene: Scene, focus: Focus) -> Ints:
    """The focus, what is lost, and then the nearest buses, by the flows that reach them."""
    grid = scene.grid
    if len(focus.buses) > _MOST_BUSES:
        raise InputError(
            f"{focus.title} has {len(focus.buses):,} buses, and a diagram has room for "
            f"{_MOST_BUSES}; draw it around one of its branches"
        )
    start, end = grid.from_bus[: grid.listed_count], grid.to_bus[: grid.listed_count]
    ends = np.append(start, grid.dc_from_bus), np.append(end, grid.dc_to_bus)
    graph = graph_of(*ends, np.ones(len(ends[0])), grid.bus_count)
    hops, before, _ = dijkstra(graph, True, focus.buses, True, min_only=True)
    shown = dict.fromkeys(focus.buses.tolist())
    for branch in focus.lost[:_USUAL_BUSES]:
        for bus in (int(start[branch]), int(end[branch])):
            shown[bus] = None
            while 0 < hops[bus] <= _FARTHEST_OUTAGE:
                shown[bus := int(before[bus])] = None

    assert scene.flows is not None
    mw = np.tile(np.append(np.nan_to_num(abs(scene.flows)), abs(grid.dcline["setpoint"])), 2)
    near, far = np.concatenate(ends), np.concatenate(ends[::-1])
    is_shown = np.isin(np.arange(grid.bus_count), list(shown))
    while (is_next := is_shown[near] & ~is_shown[far] & np.isfinite(hops[far])).any():
        is_next &= hops[far] == (nearest := hops[far[is_next]].min())
        if is_shown.sum() >= (_USUAL_BUSES + 4 if nearest == 1 else _USUAL_BUSES):
            break
        is_shown[np.argmax(grid.by_bus(far[is_next], mw[is_next] + 1e-3))] = True
    # A transformer is shown with all of its windings.
    is_shown[far[is_shown[near] & grid.is_star_point[near]]] = True
    return np.flatnonzero(is_shown)


def placed_on_page(start: Ints, end: Ints, count: int, page: complex) -> Phasors:
    """Places from 0 to `page` for buses with these connections, far apart and clear of lines."""
    graph = graph_of(start, end, np.ones(len(start)), count)
    points, edges = side_by_side(graph), graph.tocoo()
    start, end = edges.row[edges.row < edges.col], edges.col[edges.row < edges.col]
    if count == 1:
        return np.array([page / 2])
    usual = min(0.85 * np.sqrt(page.real * page.imag / count), 0.5 * page.real)
    turned = (_stretched(points * 1j ** (2 * k / _TURNS), page) for k in range(_TURNS))
    points = min(turned, key=lambda own: _untidiness(own[None], start, end, usual)[0])
    for bus in np.tile(np.arange(count), _ROUNDS if count <= 2 * _USUAL_BUSES else 1):
        places = points[bus] + usual * np.append(0, _MOVES)
        trials = np.tile(points, (len(places), 1))
        trials[:, bus] = places.real.clip(0, page.real) + 1j * places.imag.clip(0, page.imag)
        points = trials[np.argmin(_untidiness(trials, start, end, usual))]
    return points + (page - complex(*(z.min() + z.max() for z in (points.real, points.imag)))) / 2


def _stretched(points: Phasors, page: complex) -> Phasors:
    x, y = ((z - z.min()) / max(np.ptp(z), 0.5) for z in (points.real, points.imag))
    return x * page.real + 1j * y * page.imag


def _untidiness(trials: Phasors, start: Ints, end: Ints, usual: float) -> Floats:
    """By trial, which has a place for each bus: what its crowding and its crossings cost."""
    points, buses = trials / usual, np.arange(trials.shape[1])
    first, way = points[:, start, None], (points[:, end] - points[:, start])[:, :, None] + 1e-9
    lengths = abs(way[:, :, 0])
    # Each bus as each line sees it, if that runs from 0 to 1.
    seen = (points[:, None, :] - first) / way
    is_other = (buses != start[:, None]) & (buses != end[:, None])
    to_line = abs(seen - seen.real.clip(0, 1)) * abs(way)
    apart = abs(points[:, :, None] - points[:, None, :]) + np.eye(len(buses))
    return np.asarray(
        (np.where(lengths < 1, 8, 0.6) * (lengths - 1) ** 2).sum(axis=1)
        + 6 * (np.maximum(0.9 - apart, 0) ** 2).sum(axis=(1, 2))
        + 25 * (np.maximum(0.45 - to_line, 0) ** 2 * is_other).sum(axis=(1, 2))
        + 1.6 * crossings(points, start, end)
    )
