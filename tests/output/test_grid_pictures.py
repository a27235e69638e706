"""The map, the one-line diagram, the voltage profile and the chart of congestion."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.plot.layout import bus_positions
from fastsens.plot.scales import NO_LIMIT, NO_VALUE, RED
from tests.case_formats.test_psse_elements import raw_text

AFTER_35 = fs.Constraint("branch 38", {38: 1}, 600, outage=35)


def part(figure, gid):
    return next(each for each in figure.axes[0].collections if each.get_gid() == gid)


def texts(figure):
    return [text.get_text().strip() for text in figure.axes[0].texts]


def key(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def bar(figure):
    return figure.axes[0].child_axes[0]


def bus_colours(figure, net):
    dots, points = part(figure, "buses"), bus_positions(net)
    rows = np.linalg.norm(dots.get_offsets()[:, None] - points, axis=2).argmin(axis=1)
    return pd.Series(map(to_hex, dots.get_facecolors()), net.buses.index[rows])


def overlapping(figure):
    """The pairs of labels whose rectangles meet. A bus's name and its facts are one label."""
    figure.draw_without_rendering()
    outlines = []
    for text in (text for text in figure.axes[0].texts if text.get_text()):
        angle = text.get_rotation()
        text.set_rotation(0)
        box = text.get_window_extent()
        centre = box.corners().mean(axis=0) @ [1, 1j]
        corners = box.corners()[[0, 1, 3, 2, 0]] @ [1, 1j] - centre
        corners = centre + corners * np.exp(1j * np.radians(angle))
        text.set_rotation(angle)
        outlines.append((text, Path(np.column_stack([corners.real, corners.imag]))))
    return [
        (one.get_text(), other.get_text())
        for (one, a), (other, b) in itertools.combinations(outlines, 2)
        if one.get_position() != other.get_position() and a.intersects_path(b)
    ]


def test_overloads_are_red_and_named_and_an_open_branch_is_dashed(public):
    dc = fs.DCModel(public("case39")).after(35)
    net, figure = dc.network, fs.plot.network(dc.network)
    loading = dc.flows().abs() / net.branches["rating_a"]
    points = pd.Series(bus_positions(net) @ [1, 1j], net.buses.index)
    middles = (points[net.branches["from_bus"]].array + points[net.branches["to_bus"]].array) / 2

    def ids(lines):
        return [abs(middles - path[1] @ [1, 1j]).argmin() + 1 for path in lines.get_segments()]

    lines = part(figure, "branches")
    colours = pd.Series(map(to_hex, lines.get_colors()), ids(lines))
    assert set(colours.index[colours == RED]) == set(loading.index[loading > 1]) == {29, 36, 38}
    assert set(colours.index[-3:]) == {29, 36, 38}
    assert ids(part(figure, "open")) == [35]
    assert f"Branch 38: {loading[38]:.0%}" in texts(figure)
    assert key(figure) == ["Open", "Overloaded: 3"]
    assert overlapping(figure) == []


@pytest.mark.slow
def test_each_quantity_has_its_scale(public):
    net = public("case5")
    dc, ac, prices = fs.DCModel(net), fs.ACModel(net), fs.dispatch(net).prices["lmp"]
    factors = dc.ptdf().loc[6]
    reach = factors.abs().max()
    for values, label, limits in (
        (prices, r"LMP, \$/MWh", (prices.min(), prices.max())),
        (factors, "Shift factor on branch 6", (-reach, reach)),
        (ac.voltages["magnitude"], "Voltage, per unit", (0.98, 1.02)),
        (prices.rename(6), "6", (prices.min(), prices.max())),
    ):
        scale = bar(fs.plot.network(net, values))
        assert scale.get_ylabel() == label
        assert_allclose(scale.get_ylim(), limits)
    assert bar(fs.plot.network(net, branches=dc.lodf()[6])).get_ylabel() == "6"
    assert "in MVA" in bar(fs.plot.network(net, branches=ac.flows(measure="mva"))).get_ylabel()


def test_values_go_by_id_and_may_be_infinite_or_missing(public):
    net = public("case5")
    figure = fs.plot.network(net, pd.Series({5: np.inf, 1: -20, 3: np.nan, 2: 80}, name="transfer"))
    colours = bus_colours(figure, net)
    assert colours[[5, 3, 4]].tolist() == [NO_LIMIT, NO_VALUE, NO_VALUE]
    assert colours[[1, 2]].tolist() == ["#a51226", "#1a7f8e"]
    assert key(figure) == ["No value", "No limit"]


def test_the_diagram_shows_the_flows_after_the_contingency(public):
    net = public("case39")
    figure = fs.plot.network(net, around=AFTER_35)
    # Units 35 and 36 give 650 and 560 MW and bus 23 takes 247.5; the rest can only leave by 23-24.
    assert "carries 962.5 MW, against a limit of 600.0 MW" in figure.axes[0].get_title("left")
    assert {"650 MW, 108%", "lost", "345 kV\ngeneration 560 MW"} <= set(texts(figure))
    assert overlapping(figure) == []


@pytest.mark.slow
def test_given_flows_are_after_the_contingency_only_if_its_branch_has_none(public):
    net = public("case39")
    after = fs.plot.network(net, branches=fs.DCModel(net).flows(outage=35), around=AFTER_35)
    assert {"650 MW, 108%", "lost", "345 kV\ngeneration 560 MW"} <= set(texts(after))
    before = fs.plot.network(net, branches=fs.DCModel(net).flows(), around=AFTER_35)
    assert "After" not in before.axes[0].get_title("left")
    assert "lost" not in texts(before)


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_arrows_point_to_the_load_and_circuits_stand_apart(ends):
    bus = [
        [k, kind, mw, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for k, kind, mw in ((1, 3, 0), (2, 1, 90))
    ]
    branch = [[*own, 0, x, 0, 100, 0, 0, 0, 0, 1] for own, x in (((1, 2), 0.1), (ends, 0.2))]
    case = {
        "baseMVA": 100,
        "bus": bus,
        "branch": branch,
        "gen": [[1, 90, 0, 9, -9, 1, 100, 1, 99, 0]],
    }
    names = [r"$\frac{$", "<b>$x_1$"]
    figure = fs.plot.network(case | {"bus_name": names}, around=1)
    figure.savefig(io.BytesIO())
    assert {"ckt 1: 60 MW, 60%", "ckt 2: 30 MW, 30%", r"<b>\$x_1\$ (2)"} <= set(texts(figure))
    ax = figure.axes[0]
    (load,) = (text.get_position() for text in ax.texts if "load 90 MW" in text.get_text())
    arrows = np.array([patch.get_xy()[:3] for patch in ax.patches if patch.get_gid() == "arrow"])
    distances = np.linalg.norm(arrows - load, axis=2)
    assert (distances[:, 0] < distances[:, 1:].mean(axis=1)).all()
    assert np.linalg.norm(arrows[0, 0] - arrows[1, 0]) > 15


def test_flows_with_losses_give_no_generation(public):
    net = public("case5")
    figure = fs.plot.network(net, branches=fs.ACModel(net).flows(), around=("bus", 2))
    assert figure.axes[0].get_title("left").startswith("Around bus 2")
    assert not any("generation" in text for text in texts(figure))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "around"),
    [("case118", ("bus", 49)), ("case_ACTIVSg2000", 7104), ("case_ACTIVSg2000", 2449)],
)
def test_no_labels_overlap_at_a_busy_bus(public, case, around):
    assert overlapping(fs.plot.network(public(case), around=around)) == []


def test_a_three_winding_transformer_is_drawn_whole(tmp_path):
    windings = ["1,2,3,'T'", "0,0.1,100,0,0.1,100,0,0.1,100", "1", "1", "1"]
    (tmp_path / "grid.raw").write_text(raw_text(acline=[], transformer=windings))
    figure = fs.plot.network(tmp_path / "grid.raw", around=("trafo3w", 1))
    words = texts(figure)
    assert {"A (1)", "B (2)", "C (3)"} <= set(words)
    assert (words.count("90 MW"), words.count("0 MW")) == (2, 1)
    assert not any("star" in word for word in words)


@pytest.mark.slow
def test_it_draws_on_the_users_axes(public):
    figure = Figure(figsize=(9, 4))
    left, right = figure.subplots(1, 2)
    assert fs.plot.network(public("case9"), ax=left) is figure
    assert fs.plot.network(public("case9"), around=(4, 5), ax=right) is figure
    assert figure.get_size_inches().tolist() == [9, 4]
    assert right.get_title("left").startswith("Around branch 2")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"buses": [1, 2]}, "buses must be a Series, not list"),
        ({"buses": pd.Series({77: 1.0})}, "there is no bus 77"),
        ({"buses": pd.Series([1.0, 2], [1, 1])}, "bus 1 is repeated"),
        ({"buses": pd.Series({1: "high"})}, "must hold real numbers"),
        ({"buses": pd.Series({1: 1.0}).rename_axis("branch")}, "this Series is by branch"),
        ({"around": 77}, "no branch 77 and no bus 77"),
        ({"around": [1, 2]}, "a branch, a bus or a Constraint, not list"),
    ],
)
def test_what_does_not_fit_is_refused(public, arguments, message):
    with pytest.raises(fs.InputError, match=message):
        fs.plot.network(public("case5"), **arguments)


def test_the_profile_marks_the_buses_outside_their_limits(public):
    ac = fs.ACModel(public("case39"))
    ax, magnitudes = fs.plot.voltages(ac).axes[0], ac.voltages["magnitude"]
    inside, outside = (dots.get_offsets()[:, 1] for dots in ax.collections)
    assert_allclose(inside, magnitudes.drop(36).sort_values())
    assert_allclose(outside, [1.0636])
    assert "1 of 39 buses outside" in ax.get_title("left")


def test_the_chart_of_congestion_keeps_a_single_hour(public):
    net, hours = public("case5"), pd.date_range("2030-01-01", periods=400, freq="h")
    shape = np.where(np.arange(400) == 301, 1, 0.2)
    load = pd.DataFrame(np.outer(shape, net.buses["load"]), hours, net.buses.index)
    year = fs.dispatch_intervals(net, load, losses="none")
    ax = fs.plot.congestion(year).axes[0]
    stripes = ax.collections[0].get_array()
    assert np.flatnonzero(~stripes.mask).tolist() == [150]
    assert stripes.max() == pytest.approx(62.322, abs=1e-3)  # MATPOWER's, on branch 4-5
    assert re.match(r"branch 6: 4 - 5", ax.get_yticklabels()[0].get_text())
    quiet = fs.dispatch_intervals(net, load[:2], losses="none")
    assert texts(fs.plot.congestion(quiet)) == ["No constraint binds."]
