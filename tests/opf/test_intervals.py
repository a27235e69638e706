import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fastsens as fs
from tests import exact
from tests.opf.congested_grids import congested, congested_cases
from tests.opf.test_dispatch import two_buses

LOAD = pd.DataFrame({3: [297.365425, 437.889811]}, [12, 13])
PENALTY_FACTORS = pd.DataFrame({1: [1.0261, 1.029], 2: [1.0235, 1.0089]}, [12, 13])
few = settings(max_examples=12)


def caiso(load=LOAD, losses=PENALTY_FACTORS, **options):
    return fs.dispatch_intervals("caiso_negative_price", load, minutes=5, losses=losses, **options)


def quietly(explain, *arguments):
    with warnings.catch_warnings(action="ignore", category=fs.FastsensWarning):
        return explain(*arguments)


def test_caisos_negative_price():
    day = caiso()
    assert_allclose(day.generation, [[10.848, 293.533], [27.848, 414.483]], atol=1e-3)
    assert_allclose(
        [i.prices.loc[3, "energy"] for i in day.intervals], [-1623.61, 1640.89], atol=0.01
    )
    assert_allclose(
        day.ramps, [[13, 1, 17, 17, 1582.31], [13, 2, 120.95, 120.95, 1604.44]], atol=0.01
    )
    with pytest.warns(fs.FastsensWarning, match="nearly singular"):
        why = day.explain(3, 12)
    moves = why.moves.set_index(["generator", "interval"])["move"].unstack()
    assert_allclose(moves, [[60.2071] * 2, [-59.0310] * 2], atol=1e-4)
    assert why.moves["cost"].sum() == pytest.approx(-1623.61, abs=0.01)
    assert why.unique
    assert "generator 1 at A (1) rises by 60.2071 MW in interval 13 at $12.33" in str(why)


def test_with_equal_penalty_factors_the_extreme_price_is_gone():
    factors = PENALTY_FACTORS.loc[12]
    for rise in (130, 17 / 1.0261 + 120.95 / 1.0235):
        day = caiso(pd.DataFrame({3: [297.365425, 297.365425 + rise]}), factors)
        assert abs(day.lmp[3]).max() < 100 or not quietly(day.explain, 3, 0).unique


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_without_ramps_the_intervals_are_separate_dispatches(public, losses):
    net = public("case5")
    load = pd.DataFrame([net.buses["load"] * scale for scale in (0.7, 1.0, 1.15)]).set_axis(
        [1, 2, 3]
    )
    day = fs.dispatch_intervals(net, load, 30, losses=losses)
    alone = [
        fs.dispatch(net.replace(buses=row.to_frame("load")), losses=losses)
        for _, row in load.iterrows()
    ]
    assert day.ramps.empty
    assert day.cost == pytest.approx(sum(result.cost for result in alone) / 2)
    for interval, result in zip(day.intervals, alone, strict=True):
        assert_allclose(interval.prices, result.prices, atol=1e-3)
        assert_allclose(interval.generation, result.generation, atol=1e-2)


def ramping(case, seed):
    case["gen"][:, 16] = 0.02 * case["gen"][:, 8]
    scale = 0.8 + np.random.default_rng(seed).uniform(-0.05, 0.05, 4).cumsum()
    return pd.DataFrame(np.outer(scale, case["bus"][:, 2]), columns=case["bus"][:, 0].astype(int))


@few
@given(st.integers(15, 30), st.integers(0, 1000))
def test_the_cost_is_that_of_one_lp_with_every_ramp_and_limit(size, seed):
    case = congested(size, seed)
    load, gen, factors = ramping(case, seed), case["gen"], exact.ptdf(case)
    each, units = np.eye(4), np.eye(len(gen))
    flows = np.kron(each, factors[:, gen[:, 0].astype(int) - 1])
    steps = np.kron(np.diff(each, axis=0), units)
    drawn, rating = (load.to_numpy() @ factors.T).ravel(), np.tile(case["branch"][:, 5], 4)
    best = linprog(
        np.tile(case["gencost"][:, 5], 4),
        np.vstack([flows, -flows, steps, -steps]),
        np.hstack([rating + drawn, rating - drawn, np.tile(5 * gen[:, 16], 6)]),
        np.kron(each, np.ones(len(gen))),
        load.sum(axis=1),
        np.tile(gen[:, [9, 8]], (4, 1)),
    )
    assert fs.dispatch_intervals(case, load, 5, losses="none").cost == pytest.approx(best.fun / 12)


@few
@given(congested_cases, st.sampled_from(["none", "ac"]), st.integers(0, 3))
def test_the_explained_moves_are_those_of_a_second_dispatch(case, losses, interval):
    load, bus, step = ramping(case, interval), len(case["bus"]), 0.02
    day = fs.dispatch_intervals(case, load, 5, losses=losses, penalty=300)
    why = quietly(day.explain, bus, interval)
    assume(why.unique)
    assert why.moves["cost"].sum() + why.violations["cost"].sum() == pytest.approx(
        why.price["lmp"], abs=0.01
    )
    load.loc[interval, bus] += step
    moved = (
        fs.dispatch_intervals(case, load, 5, losses=losses, penalty=300).generation - day.generation
    ) / step
    explained = why.moves.set_index(["interval", "generator"])["move"]
    assert_allclose(explained.reindex(moved.stack().index, fill_value=0), moved.stack(), atol=0.03)


@pytest.mark.parametrize("losses", ["none", "ac"])
@pytest.mark.parametrize(
    ("name", "bus", "share"), [("case5", 3, 1), ("case30", 8, 0.75), ("case_ACTIVSg500", 142, 1)]
)
def test_the_explained_moves_on_congested_public_cases(public, name, bus, share, losses):
    net = public(name).replace(branches=public(name).branches[["rating_a"]] * share)
    result, step = fs.dispatch(net, "load", losses), 0.005
    why = result.explain(bus)
    more = fs.dispatch(net, "load", losses, load=result.load + step * (result.load.index == bus))
    explained = why.moves.set_index("generator")["move"].reindex(
        result.generation.index, fill_value=0
    )
    assert len(why.constraints)
    assert_allclose(explained, (more.generation - result.generation) / step, atol=0.01)
    assert why.moves["cost"].sum() == pytest.approx(result.prices.loc[bus, "lmp"], abs=1e-3)
    assert why.constraints["share"].sum() == pytest.approx(result.prices.loc[bus, "congestion"])


def test_a_price_at_a_step_is_reported_as_not_unique():
    result = fs.dispatch(two_buses(load=100), losses="none")
    with pytest.warns(
        fs.FastsensWarning, match=r"one more MW costs \$50.00, and one less saves \$10.00"
    ):
        assert result.explain(2).moves["generator"].tolist() == [2]


def test_a_start_and_availability():
    load = pd.DataFrame({3: [300.0, 300.0, 250.0]})
    available = pd.DataFrame({1: [100, 100, 0]})
    day = caiso(load, "none", start={1: 10}, availability=available)
    assert_allclose(day.generation[1], [27, 44, 0])
    assert day.ramps["interval"].tolist() == [0, 1]


def test_self_schedules_are_curtailed_last_and_priced_at_the_bid_floor():
    def run(load, **options):
        case = two_buses(rating=0, load=load)
        return fs.dispatch(case, losses="none", self_schedules={2: 120}, **options)

    protected = run(150, pricing=fs.PricingRun())
    assert_allclose(protected.generation, [30, 120])
    assert_allclose(protected.prices["lmp"], 10)
    assert protected.curtailment.empty
    assert_allclose(run(100).prices["lmp"], -10_000)
    curtailed = run(100, pricing=fs.PricingRun(bid_floor=-40))
    assert curtailed.curtailment.to_dict() == pytest.approx({2: 20})
    assert_allclose(curtailed.prices["lmp"], -40)
    assert_allclose(run(100, pricing=fs.PricingRun(price_floor=-25)).prices["lmp"], -25)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_pricing_run_prices_a_violation_administratively_and_keeps_the_dispatch(losses):
    def run(**prices):
        return fs.dispatch(
            two_buses(capacity=(300, 30)), losses=losses, pricing=fs.PricingRun(**prices)
        )

    result = run(violation_price=700)
    assert_allclose(result.generation, [120, 30], atol=1e-4)
    assert_allclose(result.prices["lmp"], [10, 710], atol=1e-3)
    assert_allclose(result.explain(2).violations[["move", "bid"]], [[1, 700]], atol=1e-6)
    assert_allclose(run(violation_price=5).prices["lmp"], [10, 50], atol=1e-3)  # the last real bid
    assert_allclose(run(price_cap=300).prices.loc[2], [300, 10, 0, 290], atol=1e-3)


def test_load_prices_are_weighted_by_load(public):
    result = fs.dispatch(public("case5"))
    lmp = result.prices["lmp"]
    groups = result.load_prices({1: "empty", 2: "town", 4: "town"})
    assert groups.loc["town", "lmp"] == pytest.approx((300 * lmp[2] + 400 * lmp[4]) / 700)
    assert np.isnan(groups.loc["empty", "lmp"])
    (area,) = result.load_prices("area").itertuples()
    assert area.lmp * area.load == pytest.approx(result.settlement["load_payment"])
    assert area.energy + area.loss + area.congestion == pytest.approx(area.lmp)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"load": pd.DataFrame({3: [200, 400]}, [1, 2]), "losses": "none"},
            fs.InfeasibleError,
            r"interval 2, .*ramps.*shortfall of 62\.05 MW",
        ),
        ({"start": {1: 500}}, fs.InfeasibleError, "interval 12, generator 1 cannot ramp"),
        (
            {"load": pd.DataFrame({3: [200, np.nan]}, [12, 13])},
            fs.InputError,
            "bus 3 .* interval 13",
        ),
        ({"load": LOAD.rename(columns={3: 9})}, fs.InputError, "no bus 9"),
        ({"load": pd.DataFrame({3: 200}, [1, 2, 4])}, fs.InputError, "interval 4 does not follow"),
        (
            {"load": LOAD.set_axis(pd.date_range("2030", periods=2, freq="h"))},
            fs.InputError,
            "60 minutes after",
        ),
        ({"losses": PENALTY_FACTORS[:1]}, fs.InputError, "losses: interval 13 is missing"),
        ({"availability": pd.DataFrame({1: 5}, [12, 13, 14])}, fs.InputError, "interval 14"),
        ({"self_schedules": {1: 101}}, fs.InputError, "generator 1 is scheduled past"),
    ],
)
def test_bad_intervals_name_the_cell(options, error, message):
    with pytest.raises(error, match=message):
        caiso(**options)


def test_starting_from_the_ac_optimum_with_slow_ramps_moves_nothing(public):
    net = public("case30").replace(generators=public("case30").generators.assign(ramp_agc=0.05))
    now = fs.dispatch(net)
    then = fs.dispatch_intervals(net, pd.DataFrame([now.load]), 5, start=now.generation)
    assert_allclose(then.generation.iloc[0], now.generation, atol=1e-3)
