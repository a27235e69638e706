"""The whole grid as a map."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ..network.id_grammar import typed_id
from ..network.network import network_of
from .axes import shortened
from .grid_parts import (
    DC_STYLE,
    INK,
    OPEN_STYLE,
    Key,
    as_segments,
    branch_colours,
    branch_kv,
    frame,
    kv_widths,
    lanes,
    percent,
)
from .labels import SYMBOL, Labels
from .layout import bus_positions
from .scales import RED
from .scene import Scene

_MOST_BUSES_NAMED, _MOST_OVERLOADS_NAMED = 60, 8
_SHORT = 12  # points; a shorter overloaded branch gets a ring, or it would not be seen


def draw_map(ax: Axes, scene: Scene, is_own_figure: bool) -> None:
    grid, key = scene.grid, Key()
    points = bus_positions(network_of(grid)) @ np.array([1, 1j])
    # Symbols shrink as the buses grow in number: 1 for 100 buses, and 0.2 for 70,000.
    size = min((100 / grid.bus_count) ** 0.25, 1.2)
    if is_own_figure:
        shape = (np.ptp(points.imag) + 1e-9) / (np.ptp(points.real) + 1e-9)
        ax.figure.set_size_inches(10, np.clip(8.8 * shape + 1, 4.5, 9))
    kv = branch_kv(grid)
    widths = 1.6 * size**0.8 * kv_widths(kv, kv)
    key.add_levels(kv[~scene.is_open], lambda levels: 1.6 * size**0.5 * kv_widths(levels, kv))
    key.add_states(scene, np.arange(grid.bus_count), np.arange(grid.listed_count))
    if grid.dcline_on.any():
        key.add("DC line", **DC_STYLE)
    if (is_outside := _outside_voltage_limits(scene)).any():
        key.add_ring(f"Outside its voltage limits: {is_outside.sum():,}")
    scale = frame(ax, scene, key, points, margin=22)

    start, end = points[grid.from_bus[: len(kv)]], points[grid.to_bus[: len(kv)]]
    offsets = lanes(grid.from_bus[: len(kv)], grid.to_bus[: len(kv)])
    bow = np.minimum(5 * size / scale, abs(end - start) / 4) * np.exp(1j * np.angle(end - start))
    paths = np.column_stack([start, (start + end) / 2 + 1j * offsets * bow, end])
    _draw_branches(ax, scene, paths, widths)
    dc_paths = points[np.column_stack([grid.dc_from_bus, grid.dc_to_bus])[grid.dcline_on]]
    ax.add_collection(LineCollection(as_segments(dc_paths), zorder=3, gid="dc_lines", **DC_STYLE))
    radius = _draw_buses(ax, scene, points, size)
    _ring(ax, points[is_outside], 2 * radius + 4, RED)

    are_named = grid.bus_count <= _MOST_BUSES_NAMED
    labels = Labels(ax, scale, points if are_named else points[:0])
    if grid.bus_count <= 10 * _MOST_BUSES_NAMED:
        labels.avoid([*paths, *dc_paths], 4)
        labels.avoid_discs(points, radius)
    _point_out(ax, scene, labels, paths, scale)
    if are_named:
        for bus in np.flatnonzero(~grid.is_star_point):
            words = shortened(grid.bus_ids[bus], 20)
            labels.beside(points[bus], words, (radius - 2) * (1 + 1j), fontsize=7.5, color=INK)


def _outside_voltage_limits(scene: Scene) -> Mask:
    bus, scale = scene.grid.bus, scene.bus_scale
    if scale is None or not scale.label.startswith("Voltage"):
        return np.zeros(len(bus), bool)
    excess = np.maximum(scale.values - bus["max_voltage"], bus["min_voltage"] - scale.values)
    return np.asarray((excess > 1e-6) & ~scene.grid.is_star_point)


def _draw_branches(ax: Axes, scene: Scene, paths: Phasors, widths: Floats) -> None:
    """The most prominent come last, and so lie on top."""
    order: Ints = np.argsort(widths, kind="stable")
    if scale := scene.branch_scale:
        order = np.argsort(scale.prominence + scale.is_overloaded, kind="stable")
        widths = widths * (1 + 0.8 * scale.prominence.clip(0) ** 3)
        widths = np.where(scale.is_overloaded, np.maximum(1.3 * widths, 2), widths)
    elif scene.bus_scale:
        widths = 0.7 * widths
    order, colours = order[~scene.is_open[order]], branch_colours(scene)
    style = {"colors": colours[order], "linewidths": widths[order], "capstyle": "round"}
    ax.add_collection(LineCollection(as_segments(paths[order]), zorder=2, gid="branches", **style))
    opened = as_segments(paths[scene.is_open])
    ax.add_collection(LineCollection(opened, zorder=3, gid="open", **OPEN_STYLE))


def _draw_buses(ax: Axes, scene: Scene, points: Phasors, size: float) -> float:
    """Returns their radius in points."""
    shown = np.flatnonzero(~scene.grid.is_star_point)
    if (scale := scene.bus_scale) is None:
        is_seen = (len(points) <= 1000) | (scene.grid.island_size[scene.grid.island] == 1)
        places = points[shown[is_seen[shown]]]
        ax.scatter(places.real, places.imag, (4 * size) ** 2, INK, lw=0, zorder=4, gid="buses")
        return 2 * size
    shown = shown[np.argsort(scale.prominence[shown], kind="stable")]
    diameter = 9 * size**1.15
    ax.scatter(
        points[shown].real,
        points[shown].imag,
        np.where(np.isnan(scale.values[shown]), diameter / 2, diameter) ** 2,
        scale.colours()[shown],
        edgecolors=INK,
        linewidths=0.4 * (len(points) <= 500),
        zorder=4,
        gid="buses",
    )
    return diameter / 2


def _point_out(ax: Axes, scene: Scene, labels: Labels, paths: Phasors, zoom: float) -> None:
    """Name the branch whose factors are shown, and the worst overloads.

    `zoom` is points to a unit. Short overloaded branches that lie close together share a ring.
    """
    is_short = abs(paths[:, 2] - paths[:, 0]) * zoom < _SHORT

    def name(branch: int) -> str:
        return f"Branch {shortened(typed_id(scene.grid.id_of('branch', branch)), 30)}"

    for branch in scene.marked:
        ax.plot(paths[branch].real, paths[branch].imag, color="black", linewidth=2.5, zorder=3.5)
        _ring(ax, paths[branch, 1:2][is_short[branch : branch + 1]], 16, "black")
        labels.beside(paths[branch, 1], name(branch), 7 + 7j, fontsize=9, weight="bold")
    if scale := scene.branch_scale:
        loadings = pd.Series(scale.values)[scale.is_overloaded]
        worst = loadings.sort_values(ascending=False, kind="stable").index.to_numpy()
        ringed = paths[worst[is_short[worst]], 1]
        ringed = ringed[np.unique(np.round(ringed * zoom / (2 * _SHORT)), return_index=True)[1]]
        _ring(ax, ringed, 11, RED)
        labels.avoid_discs(ringed, 5.5)
        labels.avoid(paths[worst[:_MOST_OVERLOADS_NAMED]], SYMBOL)
        for branch in worst[:_MOST_OVERLOADS_NAMED]:
            words = f"{name(branch)}: {percent(loadings[branch])}"
            labels.beside(paths[branch, 1], words, 3 + 3j, fontsize=8, color=RED, weight="bold")


def _ring(ax: Axes, centres: Phasors, diameter: float, colour: str) -> None:
    style = {"facecolors": "none", "edgecolors": colour, "linewidths": 1.0}
    ax.scatter(centres.real, centres.imag, diameter**2, zorder=5, **style)
