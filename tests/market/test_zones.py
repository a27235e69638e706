import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens import market
from fastsens_cases import tables
from tests.grids import small_case

ERCOT = pd.DataFrame({"Dow": [-0.4212], "Frontier": [-0.0755]}, ["STP-Dow"])
ZONAL = pd.DataFrame({"Houston": [-0.1790], "South": [0.1892]}, ["STP-Dow"])
HOUSTON = {"Dow": "Houston", "Frontier": "Houston"}


def test_baldicks_zonal_and_true_incentives():
    paid = market.incentives(ERCOT, ZONAL, HOUSTON, {"STP-Dow": 50}, source="South")
    assert_allclose(paid[["zonal", "true"]], [[18.41, 30.52], [18.41, 13.24]], atol=0.0051)
    yearly = market.incentives(ERCOT, ZONAL, HOUSTON, {"STP-Dow": 2})["error_per_kw_year"]
    assert yearly["Dow"] == pytest.approx(-4.24, abs=0.005)
    assert market.redispatch_effect(ERCOT, {"Dow": -1, "Frontier": 1}).item() == pytest.approx(
        0.3457
    )


def test_zonal_factors_are_weighted_means_of_the_buses_that_stay():
    factors = pd.DataFrame(
        [[0.1, 0.5, 0.9, 0.3], [0.2, np.nan, 0.4, 0.0]], columns=["1", "2", "3", "4"]
    )
    zones, weights = {1: "a", 2: "a", 3: "b", 4: "b"}, {1: 3, 2: 1, 3: 5}
    assert_allclose(market.zonal_factors(factors, zones, weights), [[0.2, 0.9], [0.2, 0.4]])
    assert_allclose(
        market.zonal_errors(factors, zones, weights).iloc[0], [-0.1, 0.3, 0, -0.6], atol=1e-15
    )


def test_rings_of_zero_reactance_leave_no_zonal_error(public):
    case, area = public("case39").to_dict(), public("case39").buses["area"]
    ends = public("case39").branches[["from_bus", "to_bus"]]
    ties = ends.index[ends["from_bus"].map(area) != ends["to_bus"].map(area)]
    weights = pd.Series(1.0, area.index)
    assert (
        market.zonal_errors(fs.DCModel(case).ptdf(ties), area, weights).abs().max(axis=None) > 0.1
    )
    rings = [
        tables.branches(buses, np.roll(buses, 1), x=0)
        for buses in area.groupby(area).groups.values()
    ]
    ringed = fs.DCModel(case | {"branch": np.vstack([case["branch"], *rings])})
    assert_allclose(market.zonal_errors(ringed.ptdf(ties), area, weights), 0, atol=1e-12)


@given(
    st.integers(0, 2**32),
    st.integers(1, 80),
    st.integers(1, 4),
    st.sampled_from([0.01, 0.1, 0.4, 2]),
)
def test_each_bus_is_within_the_tolerance_of_its_zone(seed, buses, rows, tolerance):
    random = np.random.default_rng(seed)
    factors = pd.DataFrame(random.random((rows, buses)).round(random.choice([1, 6])))
    weights = pd.Series(random.choice([0, 1, 50], buses) + (np.arange(buses) == 0))
    zones = market.find_zones(factors, weights, tolerance)
    assert zones.index.equals(weights.index[weights > 0])
    for members in zones.groupby(zones).groups.values():
        mean = np.average(factors[members], axis=1, weights=weights[members])
        assert abs(factors[members].to_numpy() - mean[:, None]).max() <= tolerance
    assert tolerance < 2 or zones.max() == 1


def test_texas_needs_no_more_zones_than_complete_linkage(public):
    dc = fs.DCModel(public("case_ACTIVSg2000"))
    factors = dc.ptdf(dc.flows().abs().nlargest(3).index)
    capacity = dc.network.generators.query("in_service").groupby("bus")["max_output"].sum()
    curve = market.zone_curve(factors, capacity)
    assert curve.loc[0.01, "zones"] == market.find_zones(factors, capacity, 0.01).max() <= 48
    assert curve["zones"].is_monotonic_decreasing
    assert (curve["error"] <= curve.index).all()


def test_a_zone_for_each_bus_is_the_nodal_market(public):
    net = public("case5")
    limits, each = fs.DCModel(net).critical(0), net.buses.index.to_series()
    both = market.compare_zonal(net, each, limits, weights=each)
    assert both.cost["zonal"] == pytest.approx(17479.897)
    assert_allclose(both.prices["zonal"], both.prices["nodal"])
    assert both.overloads.empty


def test_a_zonal_market_misses_an_overload_inside_a_zone():
    case = small_case([(1, 2, 0.1), (2, 3, 0.1)], {3: 100}, {1: 0, 2: 0, 3: 0}, [30, 80])
    case["gencost"] = tables.costs([10, 20, 50])
    both = market.compare_zonal(case, {1: "w", 2: "w", 3: "e"}, fs.Constraint("tie", {2: 1}, 80))
    assert_allclose(both.generation, [[80, 30], [0, 50], [20, 20]], atol=1e-9)
    assert both.cost.tolist() == pytest.approx([1800, 2300])
    assert_allclose(both.prices[["zonal", "nodal"]], [[10, 10], [10, 20], [50, 50]])
    assert both.overloads["excess"].to_dict() == pytest.approx({"branch 1": 50})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: market.zonal_factors(ERCOT, {"Dow": 1}, {"Dow": 1, "Frontier": 1}),
            "Frontier has weight but no zone",
        ),
        (
            lambda: market.zonal_factors(ERCOT, {"Dow": "a", "Frontier": "b"}, {"Dow": 1}),
            "zone b has no weight",
        ),
        (lambda: market.find_zones(ERCOT, {"Ward": 1}, 0.1), "Ward has weight but no shift factor"),
        (lambda: market.find_zones(ERCOT, {"Dow": -1}, 0.1), "negative"),
        (lambda: market.find_zones(ERCOT, {"Dow": 1}, 0), "tolerance"),
        (lambda: market.incentives(ERCOT, ZONAL, HOUSTON, {"STP": 1}), "no constraint STP"),
    ],
)
def test_what_is_missing_is_named(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()
