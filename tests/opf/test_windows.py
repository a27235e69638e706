"""Many intervals: each equals its own dispatch of the case edited by hand, whatever the window."""

import dataclasses
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import RATE_A, RATE_C
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_STATUS, PMAX, PMIN, RAMP_AGC

import fastsens as fs
from fastsens.opf.results import interval_dispatch
from fastsens.opf.results.interval_dispatch import solutions_of
from fastsens.opf.solver import lossless as lossless_solver
from fastsens.opf.solver import shared_solver, windows
from tests.law import situations
from tests.opf.congested_grids import congested, least_cost, two_buses
from tests.opf.scheduled_studies import (
    Hours,
    assert_each_hour_is_as_if_alone,
    assert_paths_add_up,
    scheduled_hours,
)
from tests.patches import changed

QUIET = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
SEEDS = st.integers(0, 10**6)
TABLE = list(product(situations.CHANGES, situations.SLACKS))


def hourly(case, count, seed=0, least=0.7):
    random, bus = np.random.default_rng(seed), case["bus"]
    level = random.uniform(least, 1, (count, 1)) * random.normal(1, 0.03, (count, len(bus)))
    return pd.DataFrame(level * bus[:, PD], columns=bus[:, 0].astype(int))


def lossless(case, load, **options):
    return fs.dispatch_intervals(case, load, 60, losses="none", **options)


def planned(*rows):
    return pd.DataFrame(rows, columns=["branch", "start", "end"])


@QUIET
@pytest.mark.parametrize(
    ("change", "slack", "losses"),
    [
        pytest.param(
            *pair, losses, marks=() if k % 7 == 0 and losses == "none" else pytest.mark.slow
        )
        for k, pair in enumerate(TABLE)
        for losses in ("none", "ac")[: 1 + (k % 7 == 0)]
    ],
)
def test_every_schedule_meets_every_contingency_and_slack(change, slack, losses):
    case = situations.random_grid(seed := TABLE.index((change, slack)))
    case["branch"][:, [RATE_A, RATE_C]] *= 0.3
    case["gencost"][:, 4] = 0.02 * (seed % 2)
    options = {
        "losses": losses,
        "window": 1,
        "slack": situations.SLACKS[slack],
        "contingencies": [fs.Contingency("event", **situations.CHANGES[change])],
        "penalty": 300.0,
        "availability": pd.DataFrame({1: [300, 300, 0, 300], 3: [300, 0, 20, 300]}),
        "minimum": pd.DataFrame({2: [0, 10, 0, 30]}),
        "ratings": pd.DataFrame({1: [15, 25, 15, 40], 4: [30, 10, 20, 12]}),
        "outages": planned((11, 1, 3), (situations.SPUR_TO_LOAD, 2, 4)),
    }
    year = assert_each_hour_is_as_if_alone(Hours(case, hourly(case, 4, seed), options))
    assert year.converged
    assert len(year.congestion)
    assert_paths_add_up(year, 2, fs.Group("hub", {6: 1, 9: 2}))
    assert_paths_add_up(year, 3, 16)  # between islands


@QUIET
@settings(max_examples=8)
@given(SEEDS)
def test_each_hour_of_a_random_study_is_as_if_alone(seed):
    assert_paths_add_up(assert_each_hour_is_as_if_alone(scheduled_hours(seed)), 2, 7)


@QUIET
@pytest.mark.slow
@settings(max_examples=10)
@given(SEEDS)
def test_each_hour_with_ac_losses_is_as_if_alone(seed):
    assert_paths_add_up(assert_each_hour_is_as_if_alone(scheduled_hours(seed, "ac")), 2, 7)


@QUIET
def test_hours_on_shared_rows_cost_what_a_dense_lp_with_every_row_does():
    case = congested(25, 3, room=2.2)
    case["branch"][:, RATE_C], load = 1.2 * case["branch"][:, RATE_A], hourly(case, 60, least=0.3)
    lost = [((k,), ()) for k in range(1, len(case["branch"]) + 1)]
    year = lossless(case, load, contingencies="n-1")
    assert solutions_of(year).is_shared.all()
    checked = 0
    for hour in range(0, 60, 7):
        bus = case["bus"].copy()
        bus[:, PD] = load.loc[hour]
        if (cost := least_cost(case | {"bus": bus}, lost)) is not None:
            assert year.intervals[hour].cost == pytest.approx(cost + case["gencost"][:, 6].sum())
            checked += len(year.intervals[hour].binding)
    assert checked


@QUIET
@pytest.mark.parametrize("losses", ["none", "ac"])
@pytest.mark.parametrize("window", [3, 4, None])
def test_a_window_is_one_program_that_starts_from_the_last(window, losses):
    case = congested(14, 5, quadratic=True, room=1.6)
    case["gen"][:, RAMP_AGC] = np.array([0.8, 2, 5]) / 60
    levels = [0.9, 0.9, 0.9, 0.9, 0.93, 0.96, 0.99, 0.97]  # the first window keeps its ramps anyway
    load = pd.DataFrame(np.outer(levels, case["bus"][:, PD]), columns=range(1, 15))
    options = {"losses": losses, "outages": planned((16, 5, 7))}
    year, start, size = (
        fs.dispatch_intervals(case, load, 60, window=window, **options),
        None,
        window or 8,
    )
    assert year.converged
    assert len(year.ramps)
    for first in range(0, 8, size):
        own = options if first + size > 5 and first < 7 else {"losses": losses}
        with changed(windows, can_share_rows=lambda _: False):
            part = fs.dispatch_intervals(case, load[first : first + size], 60, start=start, **own)
        assert_allclose(year.generation[first : first + size], part.generation, atol=1e-3)
        assert_allclose(year.lmp[first : first + size], part.lmp, atol=1e-2)
        why = year.explain(3, first)
        assert why.moves["cost"].sum() + why.violations["cost"].sum() == pytest.approx(
            why.one_more, rel=1e-3
        )
        start = part.generation.iloc[-1]


def test_ramps_into_a_window_of_one_have_their_shadow_price():
    case = two_buses(rating=1000)
    case["gen"][0, RAMP_AGC] = 1
    day = lossless(case, pd.DataFrame({2: [100, 300, 190]}), window=1)
    assert_allclose(day.generation, [[100, 0], [160, 140], [190, 0]])
    assert day.ramps.to_numpy().tolist() == [[1, 1, 60, 60, 40]]
    assert_allclose(day.lmp[2], [10, 50, 10])


class TestAnHourThatFails:
    LOAD = pd.DataFrame({2: [300, 20, 1500, 10, 200]}, index=list("abcde"))

    @pytest.fixture
    def case(self):
        case = two_buses()
        case["gen"][1, PMIN] = 50
        return case

    @pytest.mark.parametrize("losses", ["none", "ac"])
    def test_is_an_error_that_counts_the_light_hours(self, case, losses):
        with pytest.raises(
            fs.InfeasibleError, match=r"(?s)in 2 of the 5 .*`minimum`.*`availability`"
        ):
            fs.dispatch_intervals(case, self.LOAD, 60, losses=losses)
        light = self.LOAD.drop("c")
        assert fs.dispatch_intervals(case, light, 60, losses=losses, minimum=0).converged

    @pytest.mark.parametrize("ramp", [0, 7])
    @pytest.mark.parametrize("window", [1, 4])
    def test_is_listed_with_its_cause_and_spoils_no_other(self, case, window, ramp):
        case["gen"][:, RAMP_AGC] = ramp
        with pytest.warns(fs.FastsensWarning, match="3 of the 5 intervals have no dispatch"):
            day = lossless(case, self.LOAD, window=window)
        assert not day.converged
        assert day.unsolved.index.tolist() == ["b", "c", "d"]
        assert "shortfall of 500 MW" in day.unsolved["c"]
        assert day.cost == pytest.approx(2 * 100 * 10 + (200 + 100) * 50)
        for table in (day.lmp, day.generation, day.shadow_prices):
            assert table.isna().all(axis=1).tolist() == [False, True, True, True, False]
        with pytest.raises(fs.InfeasibleError, match="interval b has no dispatch: the load"):
            day.intervals[1]

    @pytest.mark.parametrize("window", [1, 4])
    def test_for_its_ramps_is_found_within_its_window(self, window):
        case = two_buses(rating=1000)
        case["gen"][:, RAMP_AGC] = 1
        with pytest.warns(fs.FastsensWarning) as said:
            day = lossless(case, pd.DataFrame({2: [100, 110, 120, 900, 910]}), window=window)
        assert day.unsolved.index.tolist() == [3]
        assert "what the ramps can reach" in day.unsolved[3]
        assert day.generation.loc[4].sum() == pytest.approx(910)
        assert any("solved in parts" in str(each.message) for each in said) == (window > 1)

    def test_its_proof_keeps_its_numbers(self):
        case = congested(12, 1, quadratic=True)
        with pytest.warns(fs.FastsensWarning, match="did not converge, since it reached the limit"):
            day = fs.dispatch_intervals(case, hourly(case, 2), 60, window=1, max_rounds=1)
        assert day.unsolved.index.tolist() == [0, 1]
        assert day.lmp.notna().all(axis=None)
        assert not day.intervals[1].converged


def test_an_hour_that_the_shared_rows_get_wrong_goes_to_the_general_solver():
    case = congested(20, 2, quadratic=True)
    right = lossless(case, load := hourly(case, 5))
    with changed(shared_solver, settled=lambda _, outputs, multipliers: (outputs, multipliers)):
        day = lossless(case, load)
    assert solutions_of(right).is_shared.all()
    assert not solutions_of(day).is_shared.any()
    assert_allclose(day.lmp, right.lmp, atol=1e-3)


def test_a_dispatch_is_built_only_when_it_is_asked_for():
    case, steps = congested(12, 1), []
    with changed(interval_dispatch, dispatch_of=None):
        day = lossless(case, hourly(case, 30), progress=lambda *step: steps.append(step))
        assert day.lmp.shape == (30, 12)
        assert len(day.congestion) == len(day.binding) == day.shadow_prices.shape[1] > 0
    assert steps[-1] == (30, 30)
    assert day.intervals[-1] is day.intervals[29]
    some = dataclasses.replace(day, intervals=day.intervals[:2], labels=day.labels[:2])
    for name in ("lmp", "generation"):
        pd.testing.assert_frame_equal(getattr(some, name), getattr(day, name)[:2])
    again = pickle.loads(pickle.dumps(day))
    assert sum(own.cost for own in again.intervals[:10] + again.intervals[10:]) == pytest.approx(
        day.cost
    )


def test_a_window_that_would_not_fit_is_refused():
    case = two_buses(rating=1000)
    case["gen"][0, RAMP_AGC] = 1
    with changed(windows, _BYTES_IN_DC=2**50), pytest.raises(fs.TooLargeError, match="`window`"):
        lossless(case, pd.DataFrame({2: [100, 300]}))


def test_a_planned_outage_says_what_it_cuts_off():
    case = situations.random_grid(0)
    load, outages = hourly(case, 3), planned((situations.SPUR_TO_LOAD, 1, 2))
    with pytest.warns(fs.FastsensWarning, match=f"cuts off bus 13.* {load.loc[1, 13]:.6g} MW"):
        day = lossless(case, load, outages=outages)
    assert day.lmp[13].isna().tolist() == [False, True, False]
    with pytest.warns(fs.FastsensWarning, match="bus 13 has no price in 1 of the intervals"):
        fs.market.path_value(day, 1, 13)


def test_the_worst_pickup_is_judged_by_its_hours_own_range():
    load, available = pd.DataFrame({2: [50.0, 90, 70] * 9}), pd.DataFrame({1: [500.0] * 27})
    available.loc[13] = 60
    trip = [fs.Contingency("trip", generators=[2])]
    with pytest.warns(
        fs.FastsensWarning, match="generator 1 to 90.0 MW, past its max_output of 60"
    ):
        lossless(two_buses(), load, availability=available, contingencies=trip)


@pytest.mark.parametrize("keyword", ["availability", "minimum"])
def test_mw_for_a_unit_that_is_out_of_service_are_named(keyword):
    case = two_buses(rating=1000)
    case["gen"][0, GEN_STATUS] = 0
    with pytest.warns(fs.FastsensWarning, match=f"{keyword}: generator 1 is out of service"):
        day = lossless(case, pd.DataFrame({2: [100, 100]}), **{keyword: {1: 60}})
    assert day.cost == pytest.approx(200 * 50)


def test_one_number_as_the_minimum_leaves_a_dispatchable_load_alone():
    case = two_buses(load=50)
    case["gen"][:, PMIN], case["gen"][1, PMAX] = [200, -30], 0
    assert_allclose(fs.dispatch(case, losses="none", minimum=0).generation, [80, -30])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be a whole number"),
        ({"window": 1.5}, "window must be a whole number"),
        ({"minimum": np.nan}, "minimum must be a number"),
        ({"minimum": {1: 600}}, "generator 1 has a minimum past its capacity"),
        ({"outages": planned((1, 0, 1), (9, 0, 1))}, "row 1: .*9"),
        ({"outages": planned((1, 1, 0))}, "row 0: its end, 0, is before its start"),
        ({"outages": planned((1, 5, 6))}, "row 0: .* covers none of the periods"),
        ({"ratings": pd.DataFrame({1: [50.0]})}, "period 1 is missing"),
    ],
)
def test_a_bad_schedule_is_named(options, message):
    with pytest.raises(fs.InputError, match=message):
        lossless(two_buses(), pd.DataFrame({2: [100, 200]}), **options)


@QUIET
@settings(max_examples=8)
@given(SEEDS)
def test_linear_pieces_lead_to_the_optimum_of_quadratic_bids(seed):
    case, options = congested(30, seed, quadratic=True), {"losses": "none", "contingencies": "n-1"}
    with changed(lossless_solver, _FEWEST_BUSES_FOR_PIECES=0):
        found = fs.dispatch(case, **options)
    assert found.converged
    assert_allclose(found.generation, fs.dispatch(case, **options).generation, atol=1e-3)
