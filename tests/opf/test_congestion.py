"""Rents, shadow prices over time, hubs and the value of a path."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.idx_brch import ANGMAX, ANGMIN, RATE_A, RATE_C
from pypower.idx_bus import BUS_AREA, PD

import fastsens as fs
from fastsens_cases import tables
from tests.opf.congested_grids import congested, two_buses
from tests.opf.test_windows import QUIET, hourly

UNITS = [fs.Contingency(f"unit {k}", generators=[k]) for k in (1, 2)]


@pytest.fixture(scope="module")
def day():
    """Half-hours in which the line is free, full, full at a lower rating, and 20 MW over."""
    load, ratings = pd.DataFrame({2: [50, 300, 300, 620]}), pd.DataFrame({1: [100, 100, 80, 100]})
    return fs.dispatch_intervals(
        two_buses(), load, 30, losses="none", ratings=ratings, penalty=1000
    )


def test_the_rent_is_price_times_flow_times_hours(day):
    assert day.shadow_prices.to_dict("list") == {"branch 1": pytest.approx([0, 40, 40, 1000])}
    rent = (40 * 100 + 40 * 80 + 1000 * 120) / 2
    expected = {"intervals": 3, "mean_shadow_price": 360, "rent": rent, "violation": 10}
    assert day.congestion.loc["branch 1"].to_dict() == pytest.approx(expected)
    assert day.penalty_rent["branch 1"] == pytest.approx(1000 * 120 / 2)
    revenue = sum(own.settlement["congestion_revenue"] for own in day.intervals) / 2
    assert revenue == pytest.approx(rent)
    assert day.binding == [fs.Constraint("branch 1", {1: 1.0}, 80)]
    assert day.intervals[1].binding == [fs.Constraint("branch 1", {1: 1.0}, 100)]


def test_a_path_earns_the_spread_between_its_ends(day):
    assert fs.market.path_value(day, 1, 2).to_dict() == pytest.approx({"branch 1": 1080 / 2})
    hub = fs.Group("hub", {1: 3, 2: 1})
    assert fs.market.path_value(day, 2, hub).sum() == pytest.approx(-0.75 * 1080 / 2)
    assert fs.market.path_value(day.intervals[1], 1, 2).sum() == pytest.approx(40)
    assert_allclose(day.intervals[1].price_shares([hub, 2]), [[10, 40]])
    with pytest.raises(fs.InputError, match="9"):
        fs.market.path_value(day, 1, 9)


def test_a_year_with_no_congestion_has_empty_tables():
    day = fs.dispatch_intervals(two_buses(), pd.DataFrame({2: [50, 60]}), 60, losses="none")
    assert day.congestion.columns.tolist() == [
        "intervals",
        "mean_shadow_price",
        "rent",
        "violation",
    ]
    assert day.shadow_prices.shape == (2, 0)
    assert not len(day.congestion) + len(day.binding) + len(fs.market.path_value(day, 1, 2))


@QUIET
@pytest.mark.parametrize("slack", [None, 3, "generation"])
@pytest.mark.parametrize("contingencies", [None, "n-1", UNITS])
def test_shift_factors_of_the_binding_constraints_rebuild_the_congestion(contingencies, slack):
    case = congested(20, 4, quadratic=True, room=1.3)
    case["branch"][:, RATE_C] = 1.2 * case["branch"][:, RATE_A]
    gate = fs.Constraint("gate", {1: 1, 2: -1}, 2, outage=len(case["branch"]))
    options = {"slack": slack, "contingencies": contingencies, "constraints": gate, "penalty": 500}
    year = fs.dispatch_intervals(case, hourly(case, 6), 60, losses="none", **options)
    factors = fs.DCModel(case, slack).shift_factors(year.binding)
    rebuilt = -year.shadow_prices @ factors.fillna(0)
    congestion = np.array([own.prices["congestion"] for own in year.intervals])
    is_live = factors.notna().all().to_numpy()
    assert_allclose(rebuilt.loc[:, is_live], congestion[:, is_live], atol=1e-6)
    assert year.congestion["rent"].is_monotonic_decreasing


def test_a_binding_angle_is_a_constraint_in_mw():
    case = two_buses(rating=0)
    case["branch"][0, [ANGMIN, ANGMAX]] = -1, 2
    day = fs.dispatch_intervals(
        case, pd.DataFrame({2: [300, 200]}), 60, losses="none", angle_limits=True
    )
    (constraint,), mw = day.binding, np.radians(1) / 0.05 * 100
    assert constraint.bounds == pytest.approx((-mw, 2 * mw))
    assert day.congestion["rent"].item() == pytest.approx(2 * 40 * 2 * mw)
    assert_allclose(day.shadow_prices, 40 * mw)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_load_prices_are_those_of_each_interval(losses):
    case = congested(16, 2)
    case["bus"][:, BUS_AREA] = [3] * 5 + [1] * 11
    year = fs.dispatch_intervals(case, hourly(case, 3), 60, losses=losses)
    for by in ("area", {4: "west", 9: "east", 10: "east"}):
        each = pd.DataFrame([own.load_prices(by)["lmp"] for own in year.intervals], year.labels)
        pd.testing.assert_frame_equal(year.load_prices(by), each)


def test_one_series_is_the_load_of_the_system():
    case = congested(16, 2)
    total = pd.Series([0.8, 0.9]) * case["bus"][:, PD].sum()
    year = fs.dispatch_intervals(case, total, 60, losses="none")
    assert_allclose(year.intervals[1].load, 0.9 * case["bus"][:, PD])
    assert fs.dispatch(case, losses="none", load=total[0]).cost == pytest.approx(
        year.intervals[0].cost
    )


@pytest.mark.filterwarnings("ignore:.*not unique")
@pytest.mark.parametrize("losses", ["none", "ac"])
def test_explain_sees_a_limit_that_is_tight_after_a_second_outage(losses):
    """With 1-3 out, load at bus 3 crosses the full line. With 3-2 out, it does not."""
    case = tables.case(
        tables.buses([3, 2, 1], [0, 200, 0]),
        tables.generators([1, 2], 100, 500),
        tables.branches([1, 1, 3], [2, 3, 2], 0.1, [100, 500, 500]),
        gencost=tables.costs([10, 30]),
    )
    why = fs.dispatch(case, losses=losses, contingencies="n-1").explain(3)
    assert (why.one_less, why.one_more) == pytest.approx((10, 30), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*not unique")
def test_one_more_mw_never_costs_more_than_shedding_it():
    why = fs.dispatch(two_buses(load=600), losses="none", shortage_price=80).explain(2)
    assert (why.one_less, why.one_more) == pytest.approx((50, 80))
