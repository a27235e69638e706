import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens import market
from fastsens_cases import tables


@pytest.mark.parametrize("sign", [1, -1])
def test_baldicks_proxy(sign):
    dc = fs.DCModel("baldick_three_node")
    proxy = market.proxy_limit(dc, 1, fs.Constraint("true", {2: sign}, limit=1, outage=1))
    assert proxy.limit == pytest.approx(0.375)
    assert_allclose(proxy.ratios["ratio"].abs()[[1, 2]], [0.5, np.inf])
    assert not proxy.ratios["wrong_sign"].any()
    schedules = [(1.02, 0.6), (0.98, 0.4), (0.5, 0.5), (1.5, 0)]
    verdicts = [proxy.judge({1: s, 2: d}) for s, d in schedules]
    assert verdicts == [
        "wrongly admitted",
        "wrongly refused",
        "rightly admitted",
        "rightly refused",
    ]


def test_a_proxy_limit_leaves_the_room_that_the_true_constraint_has():
    dc, true = fs.DCModel("baldick_three_node"), fs.Constraint("true", {2: 1}, limit=1, outage=3)
    assert market.proxy_limit(dc, 3, true).limit == pytest.approx(0.4375 + 0.2 / 0.4)
    unrelated = market.proxy_limit(dc, 1, true)
    assert unrelated.limit == pytest.approx(0.375 / 0.8)
    assert unrelated.ratios["wrong_sign"].tolist() == [False, True, False]


def test_ercots_proxy_ratios():
    ratios = market.proxy_ratios(
        {"Dow": -0.4212, "Frontier": -0.0755}, {"Frontier": -0.0916, "Dow": -0.1556}
    )
    assert_allclose(ratios["ratio"], [2.7, 0.8], atol=0.05)


def test_liu_and_zebians_charges():
    charged = market.loss_charges(
        {"A": 0, "B": 0.2}, {"A": 11, "B": 10}, {"A": 20}, losses=1, price=50
    )
    assert_allclose(charged.over_collection, [0, 50, 0, 0], atol=1e-12)
    assert_allclose(charged.factors.loc["B", ["marginal", "proportional"]], [0.2, 0.1])
    assert charged.factors["shifted"].diff()["B"] == pytest.approx(0.2)
    assert_allclose(
        market.settle_losses(fs.dispatch("liu_zebian_losses", 1)).charges,
        charged.charges,
        atol=0.02,
    )


def test_scaled_charges_collect_just_the_cost_of_the_losses(public):
    result = fs.dispatch(public("case118"), "load")
    charged = market.settle_losses(result)
    assert charged.cost == pytest.approx(result.losses * result.prices["energy"].iloc[0])
    assert_allclose(charged.charges.drop(columns="marginal").sum(), charged.cost, rtol=1e-12)
    assert charged.over_collection["marginal"] == pytest.approx(result.settlement["loss_revenue"])


def test_the_loss_between_two_buses_is_the_loss_factor_against_the_sink(public):
    spread, at_sink = (
        fs.ACModel(public("case118"), slack).loss_factors() for slack in ("load", 41)
    )
    assert market.loss_between(spread, 89, 41) == pytest.approx(at_sink[89])


def test_losses_reorder_the_bids():
    order = market.merit_order({1: 40, 2: 45}, {7: 0.2, 9: 0}, buses={1: 7, 2: 9})
    assert order.index.tolist() == [2, 1]
    assert_allclose(order[["delivered", "rank", "rank_by_bid"]], [[45, 1, 2], [50, 2, 1]])


def test_loss_factors_from_published_prices(public):
    nyiso = pd.DataFrame(
        {
            "LBMP": [20, 25.28, 30.28],
            "Loss": [-1.5, 3.78, 3.78],
            "Marginal Cost Congestion ($/MWHr)": [0, 0, -5],
        }
    )
    found = market.loss_factors_from_prices(nyiso, "NYISO")
    assert_allclose(
        found[["energy", "loss_share"]], [[21.5, -0.07], [21.5, 0.176], [21.5, 0.176]], atol=5e-4
    )
    result = fs.dispatch(public("case5"))
    ac = fs.ACModel(public("case5").replace(generators=result.generation.to_frame("output")))
    assert_allclose(
        market.loss_factors_from_prices(result.prices, "caiso")["loss_factor"],
        ac.loss_factors(),
        atol=1e-7,
    )


@pytest.mark.parametrize("slack", [None, 2])
@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_pivotal_unit_is_mitigated_by_the_decomposition_alone(slack, losses):
    result = fs.dispatch("caiso_pivotal_unit", slack, losses)
    table = market.mitigate(result, "branch 1", {2: 35})
    assert_allclose(result.generation, [100, 50], atol=1e-4)
    assert_allclose(
        table[["noncompetitive", "competitive_lmp", "mitigated_bid"]],
        [[0, 40, 40], [460, 40, 40]],
        atol=1e-3,
    )
    assert table["mitigated"].tolist() == [False, True]
    assert_allclose(market.dispatch_mitigated(result, table).prices["lmp"], 40, atol=1e-3)
    older = market.two_run(result, "branch 1", {2: 35})
    assert_allclose(
        older[["competitive_output", "competitive_lmp", "mitigated_bid"]],
        [[120, 500, 40], [30, 500, 500]],
        atol=1e-3,
    )
    assert market.mitigate(result, "branch 1", {2: 900}).loc[2, "mitigated_bid"] == 500


def test_a_generation_pocket_is_not_mitigated():
    result = fs.dispatch("caiso_generation_pocket", "load", "none")
    table = market.mitigate(result, ["branch 1", "branch 2"], {2: 50})
    assert_allclose(result.constraints["shadow_price"], [100, 110])
    assert_allclose(table["noncompetitive"], [0, 100, -10], atol=1e-9)
    assert table["mitigated"].tolist() == [False, True, False]
    assert_allclose(fs.DCModel("caiso_generation_pocket").ptdf(1, 3), -1)


def test_a_unit_in_the_deadband_escapes_only_the_two_run_method():
    result, bids = fs.dispatch("caiso_deadband", losses="none"), {2: 60, 3: 200}
    assert market.mitigate(result, "branch 1", bids).loc[2, "mitigated"]
    assert not market.two_run(result, "branch 1", bids).loc[2, "mitigated"]


def test_with_ac_losses_the_part_is_that_of_a_dispatch_with_the_reference_as_slack(public):
    bids = dict.fromkeys(range(1, 6), 1.0)
    table = market.mitigate(fs.dispatch(public("case5"), "load"), "branch 6", bids, reference=5)
    congestion = fs.dispatch(public("case5"), 5).prices["congestion"]
    assert_allclose(
        table["noncompetitive"], congestion[public("case5").generators["bus"]], atol=1e-3
    )


@pytest.mark.parametrize(
    ("default", "cost"), [(130, 4000 + 100 * 15 + 15**2 + 130 * 35), (60, 7000)]
)
def test_a_quadratic_bid_is_capped_where_it_passes_the_cap(default, cost):
    case = fs.read_case("caiso_pivotal_unit").to_dict() | {
        "gencost": tables.costs([40, 100], [0, 1])
    }
    result = fs.dispatch(case, losses="none")
    again = market.dispatch_mitigated(result, market.mitigate(result, "branch 1", {2: default}))
    assert (again.prices.loc[2, "lmp"], again.cost) == pytest.approx((default, cost))


def test_an_unknown_constraint_and_a_missing_default_bid_are_named():
    result = fs.dispatch("caiso_pivotal_unit", losses="none")
    with pytest.raises(fs.InputError, match=r"(?s)'branch 2'.*'path'"):
        market.mitigate(result, ["branch 2", "path"], {2: 1})
    with pytest.raises(fs.InputError, match="generator 2 is mitigated, but has no default bid"):
        market.mitigate(result, ["branch 1"], {1: 1})


def test_radiality_of_branches_interfaces_and_nomograms():
    dc = fs.DCModel("baldick_three_node")
    assert_allclose(market.radiality(dc, [1, 2]), [[0.75, 2 / 3], [0.5, 1]])
    into_w = fs.Constraint("into W", {2: 1, 3: 1, 4: 1})
    out_of_w = fs.Constraint("half, out", {into_w: -0.5})
    assert_allclose(market.radiality(dc, [into_w, out_of_w]), [[1, 1], [0.5, 0]], atol=1e-14)


def test_a_branch_is_noncompetitive_after_outages_too():
    case = fs.read_case("caiso_pivotal_unit").to_dict()
    case["branch"] = np.repeat(case["branch"], 2, axis=0)
    result = fs.dispatch(case, losses="none", contingencies="n-1")
    names = ["branch 1", "branch 2"]
    assert market.mitigate(result, names, {2: 60}).loc[2, "noncompetitive"] == pytest.approx(460)
    assert market.two_run(result, names, {2: 60}).loc[2, "mitigated"]
    with pytest.raises(fs.InputError, match="no constraint"):
        market.mitigate(result, "branch 1 | outage 7", {2: 60})


def test_a_price_cap_does_not_distort_the_competitive_price():
    result = fs.dispatch("caiso_pivotal_unit", losses="none", pricing=fs.PricingRun(price_cap=300))
    assert_allclose(market.mitigate(result, "branch 1", {2: 60})["competitive_lmp"], 40)
