"""The voltages of an AC power flow against their limits."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..ac.model import ACModel
from ..network.arguments import require_kind
from ..network.names import Names
from ..network.network import grid_of
from .axes import BLUE, GREY, new_axes, plain_text, shortened
from .scales import RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NARROWEST_NAMED = 0.025  # of the width; a level of voltage with less has no tick
_MOST_BUSES_NAMED = 40
_FARTHEST_LIMIT = 0.15  # per unit from 1; the view does not widen for one beyond


def voltages(ac: ACModel, *, ax: "Axes | None" = None) -> "Figure":
    """Draw each bus's voltage and its limits, level by level of kV and in rising order.

    Buses that are isolated, and the star points of transformers, are left out.
    """
    require_kind("ac", ac, ACModel)
    grid = grid_of(ac.network)
    table = pd.DataFrame(
        {
            "kv": np.nan_to_num(grid.bus["base_kv"]),
            "magnitude": ac.voltages["magnitude"].to_numpy(),
            "low": grid.bus["min_voltage"],
            "high": grid.bus["max_voltage"],
        }
    )
    table = table[grid.bus_on & ~grid.is_star_point & (table["magnitude"] > 0)]
    table = table.sort_values(["kv", "low", "high", "magnitude"], ascending=[False, *[True] * 3])
    magnitude, low, high = (table[name].to_numpy() for name in ("magnitude", "low", "high"))
    # A level's width grows with the root of its buses, so that a small one can still be read.
    counts = table.groupby("kv", sort=False).size()
    shares = np.sqrt(counts.to_numpy()) / np.sqrt(counts).sum()
    edges = np.append(0, np.cumsum(np.repeat(shares / counts.to_numpy(), counts)))
    x, borders = (edges[1:] + edges[:-1]) / 2, np.append(0, np.cumsum(shares))
    is_outside = np.maximum(magnitude - high, low - magnitude) > 1e-6

    outside = f"{is_outside.sum():,} of {len(table):,} buses outside their limits"
    title = f"{shortened(grid.name)}: {outside}"
    ax = new_axes(ax, title, "Buses, by their nominal kV", "Voltage, per unit", (9, 4.8))
    style: dict[str, object]
    for number, limit in enumerate((low, high)):
        is_step = np.append(True, np.diff(limit) != 0)
        style = {"color": GREY, "linestyle": "dashed", "label": None if number else "Limits"}
        ax.stairs(limit[is_step], np.append(edges[:-1][is_step], 1), baseline=None, **style)
    size = float(np.clip(3000 / max(len(table), 1), 3, 22))
    ax.scatter(x[~is_outside], magnitude[~is_outside], size, BLUE, linewidths=0, zorder=3)
    if is_outside.any():
        style = {"linewidths": 0, "zorder": 4, "label": "Outside its limits"}
        ax.scatter(x[is_outside], magnitude[is_outside], max(size, 12), RED, **style)
    names = Names(grid)
    extremes = {"Lowest": (np.argmin, "v"), "Highest": (np.argmax, "^")} if len(table) else {}
    for word, (find, marker) in extremes.items():
        row = find(magnitude)
        bus = shortened(names.bus(grid.bus_ids[table.index[row]]), 40)
        label = plain_text(f"{word}: {magnitude[row]:.3f} at bus {bus}")
        ax.plot(x[row], magnitude[row], marker, color="black", fillstyle="none", ms=9, label=label)

    for left, right in zip(borders[1::2], borders[2::2], strict=False):
        ax.axvspan(left, right, color="#f0f2f5", zorder=0)
    is_named = (shares > _NARROWEST_NAMED) & (counts.index > 0)
    ticks = [f"{kv:.4g}" for kv in counts.index[is_named]]
    ax.set_xticks((borders[:-1] + shares / 2)[is_named], ticks, fontsize=8)
    if len(table) <= _MOST_BUSES_NAMED:
        for place, value, bus in zip(x, magnitude, grid.bus_ids[table.index], strict=True):
            style = {"ha": "center", "fontsize": 6.5, "rotation": 90 * (len(str(bus)) > 3)}
            words = plain_text(shortened(bus, 12))
            ax.annotate(
                words, (place, value), (0, -8), textcoords="offset points", va="top", **style
            )
    limits = np.append(low, high)
    seen = np.concatenate([magnitude, limits[abs(limits - 1) <= _FARTHEST_LIMIT], [1]])
    ax.set(xlim=(-0.01, 1.01), ylim=(seen.min() - 0.01, seen.max() + 0.01))
    ax.grid(False, axis="x")
    ax.legend(frameon=False, fontsize=8, ncols=2, loc="upper left", bbox_to_anchor=(0, -0.14))
    return ax.figure
