"""A one-line diagram of the buses around a branch, a bus or a constraint.

Places are complex numbers, in points from the lower left corner.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..contingency.monitored import resolve_constraints
from ..network.grid import Grid
from ..network.names import Names
from .axes import plain_text, shortened
from .grid_parts import (
    DC_STYLE,
    INK,
    OPEN_STYLE,
    Key,
    branch_colours,
    branch_kv,
    frame,
    kv_widths,
    lanes,
    percent,
)
from .labels import SYMBOL, Labels
from .neighbourhood import nearby_buses, placed_on_page
from .scales import RED
from .scene import Focus, Scene

_HIGHLIGHT, _BUS_TEXT = "#fff0b3", "#0b2e59"
_MARGIN = 62 + 42j
_LANE, _HALF_BAR, _WINDING = 19.0, 15.0, 5.0
_ARROW = np.array([5.5, -4.5 + 4j, -4.5 - 4j])
_BALANCED = 0.05  # MW


class _Link(NamedTuple):
    """A branch or a DC line. Its buses are counted among those that are shown."""

    start: int
    end: int
    words: str
    flow: float  # its sign turns the arrow, and 0 has none
    style: dict[str, Any]
    is_transformer: bool = False
    is_focus: bool = False
    is_overloaded: bool = False


def draw_one_line(ax: Axes, scene: Scene, focus: Focus, is_own_figure: bool) -> None:
    grid, key, buses = scene.grid, Key(), nearby_buses(scene, focus)
    row = np.full(grid.bus_count, -1)
    row[buses] = np.arange(len(buses))
    start, end = row[grid.from_bus[: grid.listed_count]], row[grid.to_bus[: grid.listed_count]]
    branches = np.flatnonzero((start >= 0) & (end >= 0) & (start != end))
    links = _branch_links(scene, focus, branches, row) + _dc_links(scene, row)
    if is_own_figure:
        growth = np.clip(np.sqrt(max(len(buses) / 12, len(links) / 17)), 0.8, 2)
        ax.figure.set_size_inches(11 * growth, 7.5 * growth)
    if len(focus.branches):
        key.add("Monitored", color=_HIGHLIGHT, linewidth=8)
    key.add_states(scene, buses, branches)
    if len(links) > len(branches):
        key.add("DC line", **DC_STYLE)
    _write_title(ax, scene, focus)
    frame(ax, scene, key, None)

    page = complex(ax.get_xlim()[1], ax.get_ylim()[1])
    margin = _MARGIN * min(page.real / 500, page.imag / 350, 1)
    start, end = np.array([link[:2] for link in links], int).reshape(-1, 2).T
    points = margin + placed_on_page(start, end, len(buses), page - 2 * margin)
    bars = _bars(points, start, end) * ~grid.is_star_point[buses]
    offsets, labels = lanes(start, end), Labels(ax, 1, points)
    widening = np.array([1.4 if link.is_transformer else 1 for link in links])
    paths = _paths(points, bars, start, end, offsets * widening)
    labels.avoid(paths, 3)
    labels.avoid(paths[:, 1:3] @ np.array([[0.7, 0.3], [0.3, 0.7]]), 6)  # where their MW will stand
    for link, path in zip(links, paths, strict=True):
        _draw_link(ax, labels, link, path)
    colours = scene.bus_scale.colours()[buses] if scene.bus_scale else [INK] * len(buses)
    for bus, point, bar, colour in zip(buses, points, bars, colours, strict=True):
        ends = point + np.array([-bar, bar])
        if bus in focus.buses and not len(focus.branches):
            ax.plot(ends.real, ends.imag, color=_HIGHLIGHT, linewidth=18, zorder=1)
        cap = "projecting" if bar else "round"
        for shade, width in ((INK, 6), (colour, 4.8)):
            ax.plot(ends.real, ends.imag, color=shade, lw=width, solid_capstyle=cap, zorder=5)
        labels.avoid([ends + 2 + 2j, ends - 2 - 2j], SYMBOL)

    font = 8 * min(np.sqrt(page.real * page.imag / len(buses)) / 140, 1) ** 0.7
    words = _bus_words(scene, buses, row)
    for k in np.argsort(-np.bincount(np.append(start, end), minlength=len(buses)), kind="stable"):
        if bars[k]:  # the busiest first, since they have the least room
            name = _bus_name(scene.grid, buses[k])
            labels.beside(
                points[k], words[k], bars[k] + 2 + 2j, name, fontsize=font, color=_BUS_TEXT
            )
    for link, path, offset in zip(links, paths, offsets, strict=True):
        style = {"color": RED if link.is_overloaded else INK, "fontsize": font}
        weight = "bold" if link.is_focus or link.is_overloaded else "normal"
        labels.along(path[1], path[2], link.words, int(np.sign(offset)), weight=weight, **style)


def _write_title(ax: Axes, scene: Scene, focus: Focus) -> None:
    lines, constraint = [f"Around {focus.title}"], focus.constraint
    if constraint and (change := constraint.contingency):
        lost = " + ".join(Names(scene.grid, {change.name: change}).lost(change.name))
        if scene.is_after_contingency:
            lines.append(shortened(f"After {change.name}: {lost}", 220))
        else:
            lines.append(shortened(f"Its contingency is {change.name}: {lost}", 220))
    facts = [f"{scene.state}."] if scene.state else []
    is_its_state = constraint and (scene.is_after_contingency or not constraint.contingency)
    if constraint and is_its_state and scene.unit == "MW" and scene.flows is not None:
        terms = resolve_constraints(scene.grid, constraint).terms
        flow, (lower, upper) = terms.data @ scene.flows[terms.indices], constraint.bounds
        facts += [_flow_and_limits(flow, lower, upper)] if np.isfinite(flow) else []
    lines += [" ".join(facts)] if facts else []
    width = int(ax.bbox.width / ax.figure.dpi * 13)
    wrapped = "\n".join(textwrap.fill(" ".join(line.split()), width) for line in lines)
    ax.set_title(plain_text(wrapped), loc="left", fontsize=10.5, linespacing=1.35)


def _flow_and_limits(flow: float, lower: float, upper: float) -> str:
    mw = f"{flow:z,.1f} MW"
    if lower != -upper:
        sides = {"at least": lower, "at most": upper}
        limits = [f"{side} {limit:,.1f} MW" for side, limit in sides.items() if np.isfinite(limit)]
        return f"The constraint carries {mw}, and may carry {' and '.join(limits)}."
    mw = mw if flow >= 0 else f"{-flow:,.1f} MW in reverse"
    limit = f", against a limit of {upper:,.1f} MW" if np.isfinite(upper) else ""
    return f"The constraint carries {mw}{limit}."


def _amount(value: float) -> str:
    """Whole numbers from 10 up, and two digits below, which a distribution grid needs."""
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{round(value, 4):z.2g}"


def _branch_links(scene: Scene, focus: Focus, branches: Ints, row: Ints) -> list[_Link]:
    grid, scale, flows = scene.grid, scene.branch_scale, scene.flows
    assert scale is not None
    assert flows is not None
    start, end, kv = grid.from_bus[branches], grid.to_bus[branches], grid.bus["base_kv"]
    levels, colours = branch_kv(grid)[branches], branch_colours(scene)
    widths, circuits = 1.7 * kv_widths(levels, levels), Names(grid).branches(branches)["circuit"]
    pairs = np.sort([start, end], axis=0).T.tolist()
    has_windings = (kv[start] != kv[end]) | ~np.isin(grid.branch["tap"][branches], (0, 1))
    has_windings |= grid.branch["shift"][branches] != 0
    has_windings |= grid.is_star_point[start] | grid.is_star_point[end]
    links = []
    for k, branch in enumerate(branches):
        flow, value = round(flows[branch], 6), scale.values[branch]
        words, style = [], {"color": colours[branch], "linewidth": widths[k]}
        if scene.is_open[branch]:
            words, style, flow = ["lost" if branch in focus.lost else "open"], OPEN_STYLE, 0
        elif np.isfinite(flow):
            words = [f"{_amount(abs(flow))} {scene.unit}"]
        if scale.is_loading and np.isfinite(value) and not scene.is_open[branch]:
            words.append(percent(value))
        circuit = f"ckt {shortened(circuits[k], 8)}: " * (pairs.count(pairs[k]) > 1)
        links.append(
            _Link(
                row[start[k]],
                row[end[k]],
                circuit + ", ".join(words),
                0 if scene.unit == "MVA" else np.nan_to_num(flow),  # which have no direction
                style,
                has_windings[k],
                branch in focus.branches,
                scale.is_overloaded[branch],
            )
        )
    return links


def _dc_links(scene: Scene, row: Ints) -> list[_Link]:
    """With their set-points only in the case's own power flow, since a dispatch may move them."""
    grid, links = scene.grid, []
    start, end = row[grid.dc_from_bus], row[grid.dc_to_bus]
    for line in np.flatnonzero((start >= 0) & (end >= 0) & (start != end)):
        mw = grid.dcline["setpoint"][line] * grid.dcline_on[line] * scene.is_dc_power_flow
        words = f"DC, {_amount(abs(mw))} MW" if scene.is_dc_power_flow else "DC"
        words = words if grid.dcline_on[line] else "DC, open"
        links.append(_Link(start[line], end[line], words, mw, DC_STYLE))
    return links


def _bus_words(scene: Scene, buses: Ints, row: Ints) -> list[str]:
    """For each bus: its kV, its value, and the MW that the drawn branches do not account for."""
    grid, flows = scene.grid, scene.flows
    assert flows is not None
    start, end = grid.from_bus[: len(flows)], grid.to_bus[: len(flows)]
    near, far = np.append(start, end), np.append(end, start)
    outward = np.append(flows, -flows)
    is_hidden = (row[far] < 0) & np.tile(~scene.is_open, 2)
    counts, leaving = (grid.by_bus(near[is_hidden], own[is_hidden]) for own in (is_hidden, outward))
    load = grid.bus["load"] * grid.bus_on + grid.shunt_load
    generation = grid.by_bus(near, outward) + load - grid.dcline_injections
    has_units = grid.at_generator_buses(grid.gen_on) > 0
    has_units[grid.reference] = True
    # Flows with losses, or of another hour, do not tell what a bus takes or gives.
    is_balanced = scene.unit == "MW" and (abs(generation[~has_units]) < _BALANCED).all()
    dc_ends = np.array([grid.dc_from_bus, grid.dc_to_bus])[:, grid.dcline_on]
    has_dc_line = np.isin(np.arange(grid.bus_count), dc_ends)
    hidden_dc_lines = np.bincount(dc_ends[row[dc_ends[::-1]] < 0], minlength=grid.bus_count)
    texts = []
    for bus in buses:
        kv, scale = grid.bus["base_kv"][bus], scene.bus_scale
        lines = [f"{kv:g} kV"] if kv > 0 else []
        if scale and np.isfinite(value := scale.values[bus]):
            quantity, _, unit = scale.label.partition(" on ")[0].partition(", ")
            lines.append(f"{shortened(quantity, 20)} {value:z,.4g} {unit}".strip())
        amounts = {"generation": generation[bus] * has_units[bus], "load": load[bus]}
        if is_balanced and (scene.is_dc_power_flow or not has_dc_line[bus]):
            lines += [f"{kind} {_amount(mw)} MW" for kind, mw in amounts.items() if abs(mw) > 5e-4]
        if count := int(counts[bus]):
            lines.append(f"{count} more branch{'es' * (count > 1)}")
            if scene.unit != "MVA" and abs(leaving[bus]) > 5e-4:
                way = "out" if leaving[bus] > 0 else "in"
                lines[-1] += f": {_amount(abs(leaving[bus]))} {scene.unit} {way}"
        if count := hidden_dc_lines[bus]:
            lines.append(f"{count} more DC line{'s' * int(count > 1)}")
        texts.append("\n".join(lines))
    return texts


def _bus_name(grid: Grid, bus: int) -> str:
    """Its name and its id, each cut short if need be."""
    id_, names = str(grid.bus_ids[bus]), grid.texts.get("bus_name")
    name = " ".join(names[bus].split()) if names else ""
    if name in ("", id_):
        return f"Bus {id_}" if id_.isdecimal() else shortened(id_, 28)
    return f"{shortened(name, 24)} ({shortened(id_, 12)})"


def _bars(points: Phasors, start: Ints, end: Ints) -> Phasors:
    """By bus: from its middle to its right or upper end. It lies across most of its lines."""
    steepness = abs(np.sin(np.angle(points[end] - points[start])))
    flatness = np.sqrt(1 - steepness**2)
    ends, count = np.append(start, end), len(points)
    level, upright = (
        np.bincount(ends, np.tile(1 / (own + 0.15), 2), count) for own in (steepness, flatness)
    )
    half = _HALF_BAR + 2 * np.maximum(np.bincount(ends, minlength=count) - 4, 0)
    return np.asarray(half * np.where(level <= 1.2 * upright, 1, 1j))


def _paths(points: Phasors, bars: Phasors, start: Ints, end: Ints, offsets: Floats) -> Phasors:
    """Links × 4 corners. Each has its own place on both busbars, and circuits run side by side."""
    direction = np.exp(1j * np.angle(points[end] - points[start]))
    aside = 1j * direction * _LANE * offsets
    bend = direction * np.minimum(22 + abs(aside) / 2, abs(points[end] - points[start]) / 4)
    inner = np.append(points[start] + aside + bend, points[end] + aside - bend)
    buses = np.append(start, end)
    outer = points[buses]
    for bus, bar in enumerate(bars):
        seen = (inner - points[bus]) * np.conj(bar)
        for side in (seen.imag >= 0, seen.imag < 0):
            own = np.flatnonzero((buses == bus) & side)
            own = own[np.argsort(np.cos(np.angle(seen[own])), kind="stable")]
            outer[own] += bar * np.linspace(-1.2, 1.2, len(own) + 2)[1:-1].clip(-1, 1)
    (first, last), (second, third) = outer.reshape(2, -1), inner.reshape(2, -1)
    paths = np.column_stack([first, second, third, last])
    straight = first[:, None] + np.array([0, 0.1, 0.9, 1]) * (last - first)[:, None]
    return np.where(offsets[:, None] == 0, straight, paths)


def _draw_link(ax: Axes, labels: Labels, link: _Link, path: Phasors) -> None:
    ax.plot(path.real, path.imag, zorder=3, **link.style)
    if link.is_focus:
        ax.plot(path.real, path.imag, color=_HIGHLIGHT, lw=12, solid_capstyle="round", zorder=1)
    way, colour = path[2] - path[1], link.style["color"]
    direction, middle = np.exp(1j * np.angle(way)), path[1] + way / 2
    if link.is_transformer:
        centres = middle + 0.6 * _WINDING * direction * np.array([-1, 1])
        for style in ({"facecolor": "white"}, {"fill": False, "edgecolor": colour, "lw": 1.3}):
            for centre in centres:
                ax.add_patch(Circle((centre.real, centre.imag), _WINDING, zorder=4, **style))
        labels.avoid_discs(centres, _WINDING + 0.5)
        middle += 20 * direction * np.sign(link.flow)
    if link.flow:
        head = middle + _ARROW * direction * np.sign(link.flow)
        corners = np.column_stack([head.real, head.imag])
        ax.add_patch(Polygon(corners, facecolor=colour, zorder=4, gid="arrow"))
