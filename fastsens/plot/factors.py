"""Plots of shift factors."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import InputError
from ..market.table_checks import factor_table, numbers, require_known, zone_labels
from ..market.zonal_shift_factors import zonal_factors
from ..type_aliases import AmountsByBus, GroupsByBus
from .axes import BLUE, GREY, MOST_NAMED, ORANGE, name_ticks, new_axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def zones(
    factors: pd.DataFrame,
    zones: GroupsByBus,
    weights: AmountsByBus,
    constraint: Hashable | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Figure":
    """One constraint's shift factors against cumulative weight, zone by zone, with each average.

    `factors` is constraints × buses, `zones` the zone by bus, and `weights` MW by bus (the GSK).
    `constraint` is a row's label, by default the first.
    """
    table = factor_table(factors)
    if not len(table):
        raise InputError("factors: there is no constraint to plot")
    constraint = table.index[0] if constraint is None else constraint
    require_known([constraint], table.index, "there is no constraint {}")
    row, weight, zone = table.loc[[constraint]], numbers(weights, "weights"), zone_labels(zones)
    means = zonal_factors(row, zone, weight).iloc[0].sort_values()
    kind = "branch " if table.index.name == "branch" else ""
    title = f"Shift factors on {kind}{constraint}, by zone"
    ax = new_axes(ax, title, "Cumulative generation, MW", "Shift factor")
    factor, left, middles = row.iloc[0], 0.0, []
    for number, (name, mean) in enumerate(means.items()):
        buses = weight.index[(weight > 0) & (zone.reindex(weight.index) == name)]
        values = factor.loc[buses].dropna().sort_values()
        edges = left + np.append(0, weight[values.index].cumsum())
        ax.stairs(values, edges, baseline=None, color=BLUE, label=None if number else "Each bus")
        ax.hlines(
            mean, left, edges[-1], ORANGE, "dashed", label=None if number else "Zonal average"
        )
        if number % 2:
            ax.axvspan(left, edges[-1], color="#f0f2f5", zorder=0)
        middles.append((left + edges[-1]) / 2)
        left = edges[-1]
    if len(means) <= MOST_NAMED:
        ax.secondary_xaxis("top").set_xticks(middles, [plain_text(name) for name in means.index])
    ax.grid(False, axis="x")
    ax.legend(frameon=False)
    return ax.figure


def proxy_ratios(ratios: pd.DataFrame, *, ax: "Axes | None" = None) -> "Figure":
    """The table of `market.proxy_ratios`, in rising order. Extreme ratios stand at the edge."""
    ratio = ratios["ratio"].dropna().sort_values()
    finite = ratio[np.isfinite(ratio)]
    low, high = finite.quantile([0.02, 0.98]) if len(finite) else (0, 1)
    room = max(high - low, abs(high), 1e-3) / 4
    shown = ratio.clip(min(low, 0) - room, max(high, 0) + room)
    wrong = ratios["wrong_sign"][ratio.index]
    ax = new_axes(
        ax,
        "A faithful proxy has one ratio everywhere",
        "Buses, by ratio",
        "Shift factor ÷ outage shift factor",
    )
    beyond, position = shown != ratio, np.arange(len(ratio))
    kinds = (
        (~wrong & ~beyond, "Right sign", BLUE, "o"),
        (wrong & ~beyond, "Wrong sign", ORANGE, "o"),
        (beyond, "Off the scale", GREY, "x"),
    )
    for chosen, label, colour, marker in kinds:
        if chosen.any():
            ax.scatter(
                position[chosen],
                shown[chosen],
                16,
                colour,
                marker=marker,
                label=f"{label}: {chosen.sum():,}",
            )
    name_ticks(ax, ratio.index)
    if len(ratio):
        ax.legend(frameon=False)
    return ax.figure


def lossy_factors(
    lossy: pd.DataFrame, lossless: pd.DataFrame, *, ax: "Axes | None" = None
) -> "Figure":
    """Each lossy shift factor less its lossless one, against the lossless one.

    Both tables are constraints × buses, and `lossless` must have every label of `lossy`.
    """
    with_losses, without = factor_table(lossy, "lossy"), factor_table(lossless, "lossless")
    for wanted, known in zip(with_losses.axes, without.axes, strict=True):
        require_known(wanted, known, "{} is not in the lossless table")
    plain = without.loc[with_losses.index, with_losses.columns].to_numpy().ravel()
    ax = new_axes(ax, "Lossy against lossless shift factors", "Lossless", "Lossy less lossless")
    ax.axhline(0, color=GREY, linewidth=1)
    ax.plot(
        plain,
        with_losses.to_numpy().ravel() - plain,
        ".",
        color=BLUE,
        markersize=4,
        alpha=0.5,
        rasterized=True,
    )
    return ax.figure
