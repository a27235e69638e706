"""Plots of a dispatch and of a screen."""

from typing import TYPE_CHECKING

import numpy as np

from ..contingency.screening import Screening, names_of
from ..network.names import Names
from ..opf.results.dispatch import Dispatch, one_interval
from ..opf.results.interval_dispatch import IntervalDispatch
from .axes import BLUE, GREEN, GREY, ORANGE, name_ticks, new_axes, plain_text, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def prices(result: Dispatch, *, ax: "Axes | None" = None) -> "Figure":
    """Each bus's LMP in rising order, with its energy, loss and congestion components."""
    names = Names(one_interval(result)[0].system.grid)
    table = result.prices.dropna().sort_values("lmp", kind="stable")
    ax = new_axes(ax, "Prices and their parts", "Buses, by price", "$/MWh")
    edges = np.arange(len(table) + 1) - 0.5
    lossy = table["energy"] + table["loss"]
    ax.stairs(
        lossy, edges, baseline=table["energy"], fill=True, color=GREEN, alpha=0.6, label="Loss"
    )
    ax.stairs(
        table["lmp"], edges, baseline=lossy, fill=True, color=ORANGE, alpha=0.6, label="Congestion"
    )
    ax.stairs(table["energy"], edges, baseline=None, color=GREY, linestyle="dashed", label="Energy")
    ax.stairs(table["lmp"], edges, baseline=None, color=BLUE, linewidth=1.8, label="LMP")
    ax.use_sticky_edges = False
    name_ticks(ax, table.index, lambda bus: names.bus(bus).replace(" (", "\n("))
    ax.legend(frameon=False)
    return ax.figure


def contingencies(found: Screening, most: int = 12, *, ax: "Axes | None" = None) -> "Figure":
    """A screen's `most` most loaded branches, before and after their worst contingency."""
    worst = found.worst.head(most)[::-1]
    ax = new_axes(
        ax,
        "The worst contingencies",
        "Loading, % of the limit",
        "",
        (10, 1.3 + 0.42 * max(len(worst), 3)),
    )
    position = np.arange(len(worst))
    ax.barh(position, 100 * worst["loading"].clip(upper=100), 0.7, color=ORANGE, label="After")
    before = 100 * worst["base_flow"].abs() / worst["limit"].where(worst["limit"] > 0)
    ax.barh(position, before, 0.3, color=BLUE, label="Before")
    names = names_of(found)
    labels = [
        f"{shortened(names.branch(branch) if names else branch)}\n"
        f"after {shortened(names.contingency(lost) if names else lost)}"
        for branch, lost in zip(worst["branch"], worst["contingency"], strict=True)
    ]
    ax.set_yticks(position, list(map(plain_text, labels)), fontsize=8)
    ax.axvline(100, color="black", linewidth=1)
    ax.grid(False, axis="y")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return ax.figure


def convergence(result: Dispatch | IntervalDispatch, *, ax: "Axes | None" = None) -> "Figure":
    """A dispatch's largest move, mismatch and price error at each iteration."""
    history = (result.intervals[0] if isinstance(result, IntervalDispatch) else result).history
    ax = new_axes(ax, "Convergence of the dispatch", "Iteration", "")
    lines = {
        "move": ("Largest move, MW", GREY),
        "mismatch": ("Mismatch, MW", BLUE),
        "price_error": ("Price error, $/MWh", ORANGE),
    }
    for column, (label, colour) in lines.items():
        ax.semilogy(
            history.index,
            history[column].clip(lower=1e-12),
            "o-",
            color=colour,
            label=plain_text(label),
        )
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return ax.figure
