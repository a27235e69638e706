import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.api import ppoption, rundcopf

import fastsens as fs
from fastsens.opf.optimizer import interval_rows
from fastsens_cases import tables
from tests.grids import small_case
from tests.opf.congested_grids import congested, congested_cases, least_cost

few = settings(max_examples=15)


def two_buses(rating=100, load=150, bids=(10, 50), capacity=(300, 300)):
    case = small_case([(1, 2, 0.1)], {2: load}, {1: 0, 2: 0}, rating)
    case["gen"][:, 8] = capacity
    return case | {"gencost": tables.costs(bids)}


@pytest.mark.parametrize(
    ("bid", "slack", "kind", "shadow", "lmp", "parts", "revenue"),
    [
        (10, 1, "lossless", 20, [10, 30, 31.111], [10, 1.111, 20], ("congestion", -100)),
        (10, 1, "lossy", 20, [10, 30, 33.333], [10, 1.111, 22.222], ("congestion", 566.667)),
        (10, 3, "lossy", 20, [10, 30, 33.333], [33.333, 0, 0], ("congestion", 200)),
        (0, 1, "lossless", 30, [0, 30, 30], [0, 0, 30], ("net", -150)),
        (0, 1, "lossy", 30, [0, 30, 33.333], [0, 0, 33.333], ("net", 850)),
    ],
)
def test_caisos_lossy_and_lossless_prices(bid, slack, kind, shadow, lmp, parts, revenue):
    case = fs.read_case("caiso_lossy_shift_factors").to_dict() | {
        "gencost": tables.costs([bid, 30])
    }
    result = fs.dispatch(case, slack, shift_factors=kind)
    assert result.converged
    assert_allclose(result.generation, [10, 305], atol=1e-4)
    assert_allclose(result.constraints.loc["branch 1"], [10, 10, shadow, 0], atol=1e-4)
    assert_allclose(result.prices["lmp"], lmp, atol=1e-3)
    assert_allclose(result.prices.loc[3, ["energy", "loss", "congestion"]], parts, atol=1e-3)
    assert result.settlement[f"{revenue[0]}_revenue"] == pytest.approx(revenue[1], abs=1e-2)


def test_liu_and_zebians_surplus_is_the_cost_of_the_losses():
    result = fs.dispatch("liu_zebian_losses", slack=1)
    assert_allclose(result.generation, [11, 10], atol=1e-3)
    assert_allclose(result.prices, [[50, 50, 0, 0], [40, 50, -10, 0]], atol=1e-3)
    assert_allclose(result.settlement, [1000, 950, 50, 0, 50], atol=1e-2)


@pytest.mark.parametrize(
    ("name", "lossless", "ac", "bus_3"),
    [
        ("case30", 565.206, 576.168, None),
        ("case39", 41263.941, 41885.299, None),
        ("case300", 706292.324, 720347.716, None),
        ("case1354pegase", 73059.67, 74130.555, 1.0239),
        ("case_ACTIVSg2000", 1201320.784, 1231957.958, None),
    ],
)
def test_costs_match_matpowers_optimum(public, name, lossless, ac, bus_3):
    assert fs.dispatch(public(name), losses="none").cost == pytest.approx(lossless, rel=1e-6)
    result = fs.dispatch(public(name))
    assert result.converged
    assert result.cost == pytest.approx(ac, rel=1e-6)
    assert bus_3 is None or result.prices.loc[3, "lmp"] == pytest.approx(bus_3, abs=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case5", "case24_ieee_rts"])
def test_lossless_prices_match_pypower(public, name):
    solved = rundcopf(public(name).to_dict(), ppoption(VERBOSE=0, OUT_ALL=0))
    result = fs.dispatch(public(name), "load", "none")
    assert result.cost == pytest.approx(solved["f"], rel=1e-7)
    assert_allclose(result.prices["lmp"], solved["bus"][:, 13], atol=1e-4)


@few
@given(st.integers(8, 16), st.integers(0, 1000), st.sampled_from([None, "load"]))
def test_a_secure_dispatch_costs_what_one_lp_with_every_row_does(size, seed, slack):
    case = congested(size, seed, room=1.5)
    losses = [([k], []) for k in range(1, len(case["branch"]) + 1)] + [([1, 2], []), ([], [2])]
    listed = [fs.Contingency(i, *loss) for i, loss in enumerate(losses)]
    worst = fs.DCModel(case, slack).screen(listed, 0, worst=True).worst.set_index("branch")["flow"]
    case["branch"][:, 7] = worst.abs().reindex(range(1, len(case["branch"]) + 1), fill_value=0) + 1
    result = fs.dispatch(case, slack, "none", contingencies=listed)
    assert result.cost == pytest.approx(least_cost(case, losses, slack), rel=1e-8)


@few
@given(congested_cases, st.sampled_from(["none", "ac"]), st.sampled_from([None, "n-1"]))
def test_a_price_is_the_cost_of_one_more_mw(case, losses, contingencies):
    # In the AC model, what follows a split is linear only to the size of the losses.
    net, bus, step = fs.read_case(case), len(case["bus"]), 0.02
    if contingencies:
        whole = net.branches.index.difference(fs.DCModel(net).bridges)
        contingencies = [fs.Contingency(int(k), k) for k in whole]

    def run(more):
        load = net.buses["load"] + more * (net.buses.index == bus)
        result = fs.dispatch(
            net, "load", losses, contingencies=contingencies, load=load, penalty=300
        )
        branch = result.constraints.index.str.extract(r"(branch \d+ ?\|?)")[0].to_numpy()
        relaxed = result.constraints["violation"].groupby(branch).max().sum()
        assert result.converged
        return result.cost + 300 * relaxed, result.prices.loc[bus, "lmp"]

    (less, low), (_, price), (more, high) = run(-step), run(0), run(step)
    assume(high - low < 0.5)
    assert price == pytest.approx((more - less) / (2 * step), abs=0.05)


@few
@given(congested_cases)
def test_the_power_flow_of_the_dispatch_is_within_the_limits_at_both_ends(case):
    result = fs.dispatch(case)
    net = fs.read_case(case).replace(generators=result.generation.to_frame("output"))
    ac, relaxed = fs.ACModel(net), result.constraints["violation"].max()
    assert result.generation.sum() == pytest.approx(result.load.sum() + ac.losses, abs=1e-3)
    assert_allclose(result.flows, ac.flows(), atol=1e-3)
    for end in ("from", "to"):
        assert (
            ac.flows(end=end).abs() <= net.branches["rating_a"] + np.nan_to_num(relaxed) + 1e-3
        ).all()


def test_with_lossy_factors_the_slack_moves_only_the_split(public):
    one, other = (fs.dispatch(public("case5"), slack) for slack in (1, "load"))
    assert_allclose(one.prices["lmp"], other.prices["lmp"], atol=1e-3)
    assert abs(one.prices["energy"] - other.prices["energy"]).min() > 5
    assert_allclose(one.prices.drop(columns="lmp").sum(axis=1), one.prices["lmp"])
    assert_allclose(one.price_shares().sum(), one.prices["congestion"], atol=1e-9)
    assert pickle.loads(pickle.dumps(one)).price_shares().equals(one.price_shares())


def test_dense_rows_and_the_network_in_the_program_agree(monkeypatch):
    case, results = congested(60, 3, quadratic=True, room=1.3), []
    case["branch"][4, 3] = 0
    for dense_up_to in (0, np.inf):
        monkeypatch.setattr(interval_rows, "_DENSE_ROWS_UP_TO", dense_up_to)
        monkeypatch.setattr(interval_rows, "_DENSE_WORK_UP_TO", dense_up_to)
        results.append(fs.dispatch(case, "load", "none", contingencies="n-1", penalty=500))
    at_units = [result.prices.loc[case["gen"][:, 0].astype(int)] for result in results]
    assert at_units[0]["congestion"].abs().max() > 1
    assert_allclose(*at_units, atol=1e-4)
    assert_allclose(*(result.generation for result in results), atol=1e-4)


def test_a_nomogram_binds_with_the_sign_of_its_side():
    line = fs.Constraint("line", {1: 1})
    at_most = fs.Constraint("half", {line: 0.5}, limit=20, lower=-np.inf)
    result = fs.dispatch(two_buses(), losses="none", constraints=[line, at_most])
    assert_allclose(result.constraints.loc["half"], [20, 20, 80, 0])
    assert result.constraints.loc["line", "shadow_price"] == 0
    at_least = fs.Constraint("back", {1: -1}, limit=np.inf, lower=-40)
    assert (
        fs.dispatch(two_buses(), losses="none", constraints=at_least).constraints.loc[
            "back", "shadow_price"
        ]
        == -40
    )


def test_piecewise_bids_and_dispatchable_load():
    case = two_buses(rating=0, load=50)
    case["gen"][1, [8, 9]] = 0, -80
    case["gencost"] = np.array(
        [[1, 0, 0, 3, 0, 5, 100, 1005, 300, 9005], [2, 0, 0, 2, 25, 0, 0, 0, 0, 0]]
    )
    result = fs.dispatch(case, losses="none")
    assert_allclose(result.generation, [100, -50])
    assert_allclose(result.prices["lmp"], 25)
    assert result.cost == pytest.approx(1005 - 25 * 50)
    assert_allclose(result.settlement, [2500, 2500, 0, 0, 0])


def test_each_island_has_its_own_energy_price():
    case = small_case([(1, 2, 0.1), (3, 4, 0.1), (4, 5, 0.1)], {2: 10, 4: 20}, {1: 0, 3: 0})
    case["branch"][2, 10] = 0
    result = fs.dispatch(case | {"gencost": tables.costs([10, 50])})
    assert_allclose(result.prices["lmp"], [10, 10, 50, 50, np.nan], atol=1e-6)
    assert result.settlement["load_payment"] == pytest.approx(1100)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_limit_that_cannot_be_met_is_relaxed_at_the_penalty(losses):
    result = fs.dispatch(two_buses(capacity=(300, 30)), losses=losses, penalty=900)
    assert_allclose(result.constraints.loc["branch 1"], [120, 100, 900, 20], atol=1e-4)
    assert_allclose(result.prices["lmp"], [10, 910], atol=1e-4)


def far_apart():
    """Buses 2 and 3 are nearly one, so trading between their units barely relieves branch 1."""
    case = small_case(
        [(1, 2, 0.1), (1, 3, 0.1), (2, 3, 0.002)], {1: 200}, {2: 0, 3: 0}, [100.5, 0, 0]
    )
    case["gen"][:, 8] = 300
    return case | {"gencost": tables.costs([10, 12])}


def test_ineffective_redispatch_is_flagged_and_a_real_one_is_not():
    result = fs.dispatch(far_apart(), losses="none")
    (pair,) = result.ineffective_redispatch().itertuples(index=False)
    assert pair == (2, 1, pytest.approx(49.5), "branch 1", pytest.approx(0.49, abs=0.01))
    assert fs.dispatch(two_buses(), losses="none").ineffective_redispatch().empty


def test_a_unit_under_the_effectiveness_threshold_is_not_moved_for_the_limit():
    case = far_apart()
    case["bus"][:, 2] = 0, 0, 200
    case["branch"][0, 5] = 1
    plain = fs.dispatch(case, 3, "none", penalty=5000)
    result = fs.dispatch(case, 3, "none", penalty=5000, effectiveness=0.02)
    assert_allclose(plain.generation, [101, 99])
    assert result.converged
    assert_allclose(result.generation, [200, 0], atol=1e-4)
    assert result.constraints.loc["branch 1", "violation"] == pytest.approx(200 / 101 - 1, abs=1e-4)
    assert_allclose(result.prices["lmp"][[2, 3]], 10, atol=1e-4)


def test_one_call_compares_lossy_with_lossless():
    both = fs.compare_shift_factors("caiso_lossy_shift_factors")
    assert_allclose(both.prices.loc[3], [33.333, 31.111, -2.222], atol=1e-3)
    assert_allclose(both.settlement.loc["congestion_revenue"], [566.667, -100, -666.667], atol=1e-2)
    assert_allclose(both.generation["difference"], 0, atol=1e-4)


def test_an_iteration_that_does_not_converge_says_so(public):
    with pytest.warns(fs.FastsensWarning, match="did not converge"):
        result = fs.dispatch(public("case300"), max_rounds=2)
    assert (result.converged, result.iterations, len(result.history)) == (False, 2, 2)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"gencost": None}, fs.InputError, "generators 1 to 2 have no cost"),
        ({"gencost": tables.costs([1, 1], [0, -1])}, fs.InputError, "generator 2: .*not convex"),
        (
            {"gencost": tables.stepped_costs([[1, 2]] * 2, [[1, 2], [2, 1]])},
            fs.InputError,
            "generator 2: .*not convex",
        ),
        ({"gencost": [[2, 0, 0, 4, 1, 0, 0, 0]] * 2}, fs.InputError, "degree above 2"),
        ({"gencost": tables.costs([np.nan, 1])}, fs.InputError, "generator 1: .*not finite"),
        (two_buses(load=610), fs.InfeasibleError, "shortfall of 10 MW"),
        (two_buses(load=-5), fs.InfeasibleError, "surplus of 5 MW"),
    ],
)
def test_what_cannot_be_dispatched_is_named(change, error, message):
    with pytest.raises(error, match=message):
        fs.dispatch(two_buses() | change)


def test_the_load_of_an_island_without_a_unit_is_a_shortfall():
    case = two_buses() | {
        "bus": tables.buses([3, 2, 1, 1], [0, 100, 20, 5]),
        "branch": tables.branches([1, 3], [2, 4], 0.05, 200),
    }
    with pytest.raises(fs.InfeasibleError, match=r"island of bus 3.*shortfall of 25 MW"):
        fs.dispatch(case, losses="none")


def test_losses_beyond_capacity_are_a_shortfall():
    net = fs.read_case("caiso_lossy_shift_factors")
    with pytest.raises(fs.InfeasibleError, match="shortfall of 5"):
        fs.dispatch(net.replace(generators=pd.DataFrame({"max_output": [10, 300]}, [1, 2])))


def test_a_minimum_output_that_only_the_losses_can_take_is_feasible():
    case = two_buses(rating=0)
    case["branch"][0, 2], case["gen"][0, 9] = 0.01, 151
    result = fs.dispatch(case)
    assert_allclose(result.generation, [150 + result.losses, 0], atol=1e-4)


@pytest.mark.parametrize("branch", [1, 5, 8])
def test_a_branch_without_impedance_converges_with_relaxed_limits(public, branch):
    def generation(x):
        case = public("case9").to_dict()
        case["branch"][branch - 1, 2:5], case["branch"][:, 5:8] = (0, x, 0), (100, 150, 150)
        return fs.dispatch(case, contingencies="n-1").generation

    assert_allclose(generation(0), generation(1e-5), atol=0.05)


def test_a_users_limit_on_a_rated_branch():
    def table(*constraint):
        return fs.dispatch(
            two_buses(), losses="none", constraints=fs.Constraint(*constraint)
        ).constraints

    assert_allclose(table("branch 1", {1: 1}, 130), [[100, 100, 40, 0]])
    assert table("path", {1: 1}, 100)["shadow_price"].to_dict() == {"path": 40}
    with pytest.raises(fs.InputError, match="belongs to that branch"):
        table("branch 2", {1: 1}, 100)


def test_no_power_flow_names_a_unit_that_its_load_bus_keeps_from_holding_a_voltage():
    case = small_case([(1, 2, 0.3)], {2: 150}, {1: 150, 2: 0})
    case["bus"][1, [1, 3]], case["gen"][1, 8] = (1, 150), 0  # a condenser, at a load of 150 MVAr
    net = fs.read_case(case | {"gencost": tables.costs([10, 0])})
    for study in (fs.dispatch, fs.linearize, fs.ACModel):
        with pytest.raises(fs.ConvergenceError, match=r"Generator 2 at bus 2 .* of type 1"):
            study(net)
    advised = net.replace(buses=net.buses.loc[[2], ["type"]] + 1)
    assert fs.dispatch(advised).cost == pytest.approx(1500)  # the line has no losses
