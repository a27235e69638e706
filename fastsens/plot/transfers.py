"""Plots of headroom, and of a flow-based domain."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..errors import InputError
from ..market.flow_based_domain import FlowBased
from ..market.table_checks import require_known
from ..network.arguments import require_kind
from ..network.id_grammar import typed_id
from ..network.names import Names
from ..network.network import Case, grid_of
from .axes import BLUE, GREY, ORANGE, name_ticks, new_axes, plain_text, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, ORANGE, "#2a9d6f", "#9457b5", "#c9a400", "#c8465a", "#3bb3c3", "#7a5c3e")
_MOST_LIMITS_NAMED = 5
_FAR = 1e6  # MW
_OPEN_SIDE = -1


def headroom(table: pd.DataFrame, net: Case | None = None, *, ax: "Axes | None" = None) -> "Figure":
    """The table of `DCModel.headroom` in falling order, with the limits that bind the most buses.

    With `net`, those are named. Extreme values stand at the edge.
    """
    require_kind("table", table, pd.DataFrame)
    require_known(["transfer", "branch"], table.columns, "the table has no column {}")
    finite = table[np.isfinite(table["transfer"])].sort_values("transfer", ascending=False)
    names, free = (
        None if net is None else Names(grid_of(net)),
        int(np.isinf(table["transfer"]).sum()),
    )
    title = "What can be connected at each bus" + f" ({free:,} more with no limit)" * bool(free)
    ax = new_axes(ax, title, "Buses, by headroom", "MW", (9, 5))
    mw, (codes, branches) = finite["transfer"].to_numpy(), pd.factorize(finite["branch"])
    reach = 2 * np.quantile(abs(np.append(mw, 0)), 0.98)
    shown, counts, size = mw.clip(-reach, reach), np.bincount(codes), 30 if len(mw) < 200 else 8
    rest = shown == mw
    for colour, code in zip(
        _COLOURS, np.argsort(-counts, kind="stable")[:_MOST_LIMITS_NAMED], strict=False
    ):
        own, rest = np.flatnonzero(rest & (codes == code)), rest & (codes != code)
        name = names.branch(branches[code]) if names else f"branch {typed_id(branches[code])}"
        label = plain_text(f"{shortened(name)}, for {counts[code]:,}")
        ax.scatter(own, shown[own], size, colour, linewidths=0, label=label, zorder=3)
    for chosen, label, marker in (
        (rest, "Other branches", "o"),
        (shown != mw, "Off the scale", "x"),
    ):
        if chosen.any():
            style = {"marker": marker, "linewidths": 0.7 * (marker == "x"), "label": label}
            ax.scatter(np.flatnonzero(chosen), shown[chosen], size, GREY, **style)
    ax.axhline(0, color="black", linewidth=1)
    name_ticks(ax, finite.index)
    if len(mw):
        ax.legend(
            frameon=False,
            title="Limited by",
            fontsize=8,
            alignment="left",
            markerscale=(30 / size) ** 0.5,
        )
    return ax.figure


def flow_based(
    domain: FlowBased,
    x: Sequence[Hashable],
    y: Sequence[Hashable],
    net: Case | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Figure":
    """The domain for two exchanges, each a (from, to) pair of zones, in MW beyond the case's.

    All other net positions stay as they are. With `net`, the limits on its edges are named.
    """
    require_kind("domain", domain, FlowBased)
    zones = domain.net_positions.index
    for exchange in (x, y):
        if isinstance(exchange, str) or len(exchange) != 2 or exchange[0] == exchange[1]:
            raise InputError(f"an exchange is a pair of zones, from and to, not {exchange!r}")
        require_known(list(exchange), zones, "there is no zone {}")
    slopes = np.nan_to_num(np.column_stack([domain.ptdf[a] - domain.ptdf[b] for a, b in (x, y)]))
    room = domain.constraints["ram"].to_numpy().copy()
    for zone, mw in domain.net_positions.items():
        room -= mw * np.nan_to_num(domain.ptdf[zone].to_numpy())
    corners, edges = _polygon(slopes, room)
    across, upward = (f"More from {a} to {b}, MW" for a, b in (x, y))
    title = "The flow-based domain" + " has no point in this plane" * (not edges)
    ax = new_axes(ax, title, across, upward, (9, 6))
    if edges:
        ax.fill(*corners.T, color="#e3eef8", zorder=0)
        _draw_edges(ax, domain, corners, edges, None if net is None else Names(grid_of(net)))
    ax.plot(0, 0, "o", color="black", label="The case")
    near = np.vstack([corners[abs(corners).max(axis=1) < _FAR / 2], [0, 0]])
    pad = 0.15 * np.maximum(np.ptp(near, axis=0), 0.1 * np.ptp(near) + 1)
    (left, bottom), (right, top) = near.min(axis=0) - pad, near.max(axis=0) + pad
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(0, -0.12))
    return ax.figure


def _draw_edges(
    ax: "Axes", domain: FlowBased, corners: Floats, edges: list[int], names: Names | None
) -> None:
    ends = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
    longest_first = np.argsort(-np.hypot(*np.diff(ends, axis=1)[:, 0].T), kind="stable")
    for rank, side in enumerate(k for k in longest_first if edges[k] != _OPEN_SIDE):
        branch, lost, direction = domain.ptdf.index[edges[side]]
        label = shortened(names.branch(branch)) if names else f"branch {typed_id(branch)}"
        label += ", reversed" * int(direction < 0)
        label += f", after {typed_id(lost)}" * (pd.isna(lost) is not True)
        is_named = rank < len(_COLOURS)
        colour = _COLOURS[rank] if is_named else GREY
        ax.plot(*ends[side].T, color=colour, linewidth=2, label=plain_text(label) * is_named)


def _polygon(slopes: Floats, room: Floats) -> tuple[Floats, list[int]]:
    """The corners of `slopes @ point ≤ room`, and the row of the edge from each to the next."""
    corners, edges = _FAR * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]]), [_OPEN_SIDE] * 4
    rows = np.arange(len(room))
    while edges:
        excess = np.max([slopes[rows] @ corner for corner in corners], axis=0) - room[rows]
        rows, excess = rows[excess > 1e-6], excess[excess > 1e-6]
        if not len(rows):
            break
        row = int(rows[np.argmax(excess / (np.hypot(*slopes[rows].T) + 1e-12))])
        corners, edges = _clipped(corners, edges, corners @ slopes[row] - room[row], row)
        rows = rows[rows != row]
    return corners, edges


def _clipped(
    corners: Floats, edges: list[int], excess: Floats, row: int
) -> tuple[Floats, list[int]]:
    kept: list[tuple[Floats, int]] = []
    for k, edge in enumerate(edges):
        following = (k + 1) % len(edges)
        if excess[k] <= 0:
            kept.append((corners[k], edge))
        if (excess[k] <= 0) != (excess[following] <= 0):
            share = excess[k] / (excess[k] - excess[following])
            crossing = corners[k] + share * (corners[following] - corners[k])
            kept.append((crossing, row if excess[k] <= 0 else edge))
    return np.reshape([corner for corner, _ in kept], (-1, 2)), [edge for _, edge in kept]
