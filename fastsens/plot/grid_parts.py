"""What the map and the one-line diagram share: their frame, their key, and how a branch looks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..network.grid import Grid
from .scales import NO_LIMIT, NO_VALUE, RED
from .scene import Scene

INK = "#2b3038"
OPEN_STYLE: dict[str, Any] = {"color": INK, "linewidth": 1.0, "linestyle": (0, (2, 2))}
DC_STYLE: dict[str, Any] = {
    "color": "#8e44ad",
    "linewidth": 1.5,
    "linestyle": (0, (5, 1.5, 1, 1.5)),
}
_PLAIN_BRANCH = "#9aa1ab"
_MOST_LEVELS = 4


class Key:
    """The entries of the legend."""

    def __init__(self) -> None:
        self.entries: list[Line2D] = []

    def add(self, label: str, **style: Any) -> None:
        self.entries.append(Line2D([], [], label=label, **style))

    def add_ring(self, label: str) -> None:
        self.add(label, linestyle="", marker="o", markerfacecolor="none", color=RED)

    def add_levels(self, kv: Floats, widths: Callable[[Floats], Floats]) -> None:
        """The width of the highest level of voltage, and of the most common others."""
        counts = pd.Series(kv[kv > 0]).value_counts()
        if len(counts) > 1:
            levels = np.unique([counts.index.max(), *counts.index[: _MOST_LEVELS - 1]])[::-1]
            for level, width in zip(levels, widths(levels), strict=True):
                self.add(f"{level:g} kV", color=_PLAIN_BRANCH, linewidth=width)

    def add_states(self, scene: Scene, buses: Ints, branches: Ints) -> None:
        """The colours that no colour bar explains, if any of these buses or branches has them."""
        if (is_open := scene.is_open[branches]).any():
            self.add("Open", **OPEN_STYLE)
        if scale := scene.branch_scale:
            if overloads := scale.is_overloaded[branches].sum():
                self.add(f"Overloaded: {overloads:,}", color=RED, linewidth=2.5)
            if np.isnan(scale.values[branches[~is_open]]).any():
                is_unrated = scene.flows is not None and not np.isnan(scene.flows).any()
                self.add("No rating" if is_unrated else "No value", color=NO_VALUE)
            if not scale.is_loading and (scale.values[branches] == np.inf).any():
                self.add("Infinite", color=NO_LIMIT)
        if scale := scene.bus_scale:
            values = scale.values[buses[~scene.grid.is_star_point[buses]]]
            if np.isnan(values).any():
                self.add("No value", linestyle="", marker="o", markersize=4, color=NO_VALUE)
            if (values == np.inf).any():
                label = "No limit" if scale.label.startswith("Headroom") else "Infinite"
                self.add(label, linestyle="", marker="o", color=NO_LIMIT)


def frame(ax: Axes, scene: Scene, key: Key, points: Phasors | None, margin: float = 0) -> float:
    """Draw the colour bars and the key, and fit the axes to the points. Returns points to a unit.

    With no `points`, the data are in points from the lower left corner.
    """
    ax.set_axis_off()
    scales = [scale for scale in (scene.bus_scale, scene.branch_scale) if scale]
    for number, scale in enumerate(scales):
        bottom, height = (0.2, 0.6) if len(scales) == 1 else (0.53 - 0.5 * number, 0.44)
        scale.draw_bar(ax.inset_axes((1.01, bottom, 0.018, height)))
    if key.entries:
        ax.legend(
            handles=key.entries,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            ncols=max(int(ax.bbox.width / ax.figure.dpi / 1.15), 1),
            frameon=False,
            fontsize=8,
            borderaxespad=0,
            columnspacing=1.4,
        )
    # Labels are placed for the axes' final size.
    if engine := ax.get_figure(root=True).get_layout_engine():
        for _ in range(2):
            engine.execute(ax.get_figure(root=True))
    width, height = ax.bbox.size * 72 / ax.figure.dpi
    left, bottom, scale_ = 0.0, 0.0, 1.0
    if points is not None:
        room = np.maximum(np.array([width, height]) - 2 * margin, 1)
        scale_ = 1 / (max(np.ptp(points.real) / room[0], np.ptp(points.imag) / room[1]) or 1)
        left = (points.real.min() + points.real.max() - width / scale_) / 2
        bottom = (points.imag.min() + points.imag.max() - height / scale_) / 2
    ax.set(xlim=(left, left + width / scale_), ylim=(bottom, bottom + height / scale_), aspect=1)
    return scale_


def branch_kv(grid: Grid) -> Floats:
    """By branch: the lower kV of its ends, or 0 if that is not known."""
    kv = np.nan_to_num(grid.bus["base_kv"], posinf=0).clip(0)
    return np.asarray(np.minimum(kv[grid.from_bus], kv[grid.to_bus])[: grid.listed_count])


def kv_widths(kv: Floats, every_kv: Floats) -> Floats:
    """Relative widths, from 0.5 at no voltage to 1.6 at the highest. With one level, all are 1."""
    if len(np.unique(every_kv)) < 2:
        return np.ones(len(kv))
    return np.asarray(0.5 + 1.1 * (kv / every_kv.max()) ** 1.3)


def branch_colours(scene: Scene) -> Floats:
    """RGBA by branch."""
    if scene.branch_scale:
        return scene.branch_scale.colours()
    return np.tile(to_rgba(_PLAIN_BRANCH), (scene.grid.listed_count, 1))


def lanes(start: Ints, end: Ints) -> Floats:
    """How far to the left of the straight way each connection runs: −1, 0 and 1 for three."""
    pairs = pd.Series(start).groupby([np.minimum(start, end), np.maximum(start, end)])
    offsets = pairs.cumcount() - (pairs.transform("size") - 1) / 2
    return np.asarray(offsets.to_numpy(float) * np.where(start < end, 1, -1))


def as_segments(paths: Phasors) -> Floats:
    return np.stack([paths.real, paths.imag], axis=-1)


def percent(loading: float) -> str:
    """A slight overload keeps its decimals, so that it does not read as 100%."""
    return (
        f"{loading:.{1 + (loading < 100.1)}f}%" if 100.005 < loading < 101 else f"{loading:,.0f}%"
    )
