"""When each constraint binds over many intervals, and what that costs."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..network.arguments import require_kind
from ..network.names import Names
from ..opf.results.interval_dispatch import IntervalDispatch, solutions_of
from .axes import new_axes, plain_text, shortened
from .scales import NO_VALUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CONSTRAINTS = 12
_MOST_COLUMNS = 366  # with more, one interval would be too thin to see
_PALETTE = ("#fbe3a1", "#f3a63b", "#d9480f", "#8c1140", "#2d0b45")


def congestion(year: IntervalDispatch, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the shadow prices over time of the twelve constraints with the most rent.

    In a long run, a stripe shows the highest price in several intervals, such as a day's hours.
    Intervals with no dispatch are grey.
    """
    require_kind("year", year, IntervalDispatch)
    table, count = year.congestion, len(year.labels)
    shown = table.head(_MOST_CONSTRAINTS)
    title = f"Congestion in {count:,} intervals: {_dollars(table['rent'].sum())} of rent"
    if len(table) > len(shown):
        share = shown["rent"].sum() / (table["rent"].sum() or 1)
        title += f", {share:.0%} of it on these {len(shown)} of {len(table):,} constraints"
    if penalties := year.penalty_rent.sum():
        title += f"\n{_dollars(penalties)} of that comes from penalties, where a limit is violated"
    ax = new_axes(ax, "", "", "", (11.5, 2.1 + 0.42 * max(len(shown), 2)))
    ax.set_title(plain_text(title), loc="left", fontsize=10)
    ax.grid(False)
    _time_axis(ax, year.labels)
    if not len(shown):
        ax.text(0.5, 0.5, "No constraint binds.", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
        return ax.figure
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    step, prices = -(-count // _MOST_COLUMNS), abs(year.shadow_prices.to_numpy()[:, : len(shown)])
    starts = np.arange(0, count, step)
    highest = np.fmax.reduceat(prices, starts).T
    edges = np.append(starts, count) - 0.5
    top = max(np.nanmax(highest), 1e-6)
    colours = LinearSegmentedColormap.from_list("", _PALETTE)
    scale = LogNorm(np.clip(highest[highest > 0].min(initial=top), top / 1e5, top / 10), top)
    rows = np.arange(len(shown) + 1) - 0.5
    mesh = ax.pcolormesh(
        edges, rows, np.ma.masked_equal(highest, 0), cmap=colours, norm=scale, rasterized=True
    )
    if (is_unsolved := np.logical_or.reduceat(np.isnan(prices[:, 0]), starts)).any():
        spans = np.column_stack([edges[:-1], np.diff(edges)])[is_unsolved]
        ax.broken_barh(spans, (-0.5, len(shown)), color=NO_VALUE, zorder=0, label="No dispatch")
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 0))
    ax.hlines(rows, edges[0], edges[-1], "white", linewidth=3)

    names = Names(solutions_of(year).problem.system.grid)
    labels = [
        "\n".join(shortened(part, 62) for part in names.constraint(name).split(" | ", 1))
        for name in shown.index
    ]
    ax.set_yticks(range(len(shown)), list(map(plain_text, labels)), fontsize=7.5)
    ax.set_ylim(rows[-1], rows[0])
    totals = [
        plain_text(f"{_dollars(rent)}\nbinds in {intervals:,}")
        for rent, intervals in zip(shown["rent"], shown["intervals"], strict=True)
    ]
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(shown)), totals, fontsize=7.5)
    for side in (ax, right):
        side.tick_params(axis="y", length=0)
    right.spines[:].set_visible(False)
    ax.spines["left"].set_visible(False)
    label = "Shadow price, $/MWh" + f": the highest in each {step} intervals" * (step > 1)
    shape = {"location": "bottom", "aspect": 45, "shrink": 0.8, "pad": 0.03}
    is_cut = ((highest > 0) & (highest < scale.vmin)).any()
    extend = "min" if is_cut else "neither"
    bar = ax.figure.colorbar(mesh, ax=ax, extend=extend, format="{x:,g}", **shape)
    bar.set_label(plain_text(label), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    bar.ax.xaxis.set_minor_formatter("")
    return ax.figure


def _dollars(amount: float) -> str:
    return f"${amount / 1e6:,.1f} million" if amount >= 1e6 else f"${amount:,.0f}"


def _time_axis(ax: "Axes", labels: pd.Index) -> None:
    """Intervals stand at their positions, since times may have gaps. Ticks give their labels."""
    count = len(labels)
    ticks = np.arange(0, count, -(-count // 6))
    texts = [shortened(label, 16) for label in labels[ticks]]
    if isinstance(labels, pd.DatetimeIndex):
        days = (labels.max() - labels.min()).days
        if days >= 3:
            period = labels.month if days > 90 else labels.day
            ticks = np.flatnonzero(np.append(True, np.diff(period) != 0))
            ticks = ticks[:: -(-len(ticks) // (12 if days > 90 else 8))]
        form = "%b\n%Y" if days > 90 else "%d %b\n%Y" if days >= 3 else "%H:%M\n%d %b %Y"
        texts = list(labels[ticks].strftime(form))
    ax.set_xticks(ticks - 0.5 * (count > _MOST_COLUMNS), list(map(plain_text, texts)), fontsize=8)
    ax.set_xlim(-0.5, count - 0.5)
