"""Zones give the same results as a label for each bus and as groups."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fastsens as fs

TIE = fs.Constraint("tie", {3: 1}, 300)
SHAPES = {
    "dict of groups": lambda net: net.groups("area"),
    "iterator of groups": lambda net: iter(net.groups("area").values()),
    "dict of labels": lambda net: net.buses["area"].to_dict(),
}


def factors(net):
    return fs.DCModel(net).ptdf([3, 7])


def capacity(net):
    return net.generators.groupby("bus")["max_output"].sum()


def incentives(net, zones):
    zonal = fs.market.zonal_factors(factors(net), net.buses["area"], capacity(net))
    return fs.market.incentives(factors(net), zonal, zones, {3: 10})


def plotted(net, zones):
    axes = fs.plot.zones(factors(net), zones, capacity(net)).axes[0]
    return pd.DataFrame(map(pd.Series, (steps.get_data().values for steps in axes.patches[:2])))


CALLS = {
    "load_prices": lambda net, zones: fs.dispatch(net, losses="none").load_prices(zones),
    "zonal_factors": lambda net, zones: fs.market.zonal_factors(factors(net), zones, capacity(net)),
    "zonal_errors": lambda net, zones: fs.market.zonal_errors(factors(net), zones, capacity(net)),
    "incentives": incentives,
    "compare_zonal": lambda net, zones: fs.market.compare_zonal(net, zones, TIE).prices,
    "flow_based": lambda net, zones: fs.market.flow_based(fs.DCModel(net), zones).ptdf,
    "plot": plotted,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("call", CALLS)
def test_each_shape_of_zones_gives_the_same_result(public, call, shape):
    net = public("case39")
    by_label = CALLS[call](net, net.buses["area"])
    assert_frame_equal(CALLS[call](net, SHAPES[shape](net)), by_label, check_names=False)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ([fs.Group("a", {30: 1}), fs.Group("b", {30: 1})], "bus 30 is in several zones: 'a', 'b'"),
        ([fs.Group("a", {30: 1}), fs.Group("a", {31: 1})], "the name 'a' is used more than once"),
        ([fs.Group("a", {30: 1}), 31], "each bus's zone, or Group objects"),
        ({30: fs.Group("a", {30: 1}), 31: "b"}, "each bus's zone, or Group objects"),
    ],
)
def test_faulty_zones_get_the_same_error_everywhere(public, call, zones, message):
    with pytest.raises(fs.InputError, match=message):
        CALLS[call](public("case39"), zones)


def test_a_zone_that_is_only_a_label_moves_by_what_it_has(public):
    dc = fs.DCModel(public("case9"))
    by_label = fs.market.flow_based(dc, {2: "plant", 8: "plant", 5: "town", 6: "town"})
    groups = [fs.Group("plant", {2: 1, 8: 0}), fs.Group("town", {5: 1, 6: 0})]
    by_group = fs.market.flow_based(dc, groups)
    assert_frame_equal(by_label.ptdf, by_group.ptdf)
    with pytest.raises(fs.InputError, match="zone 'empty' has no generation or capacity or load"):
        fs.market.flow_based(dc, {2: "plant", 6: "empty"})


@pytest.mark.parametrize("call", ["compare_zonal", "flow_based"])
def test_a_key_of_generator_buses_stands_for_its_area(public, call):
    net = public("case39")
    keys = [
        fs.Group(name, {bus: mw for bus, mw in group.weights.items() if mw})
        for name, group in net.groups("area").items()
    ]
    assert_frame_equal(CALLS[call](net, keys), CALLS[call](net, net.buses["area"]))
