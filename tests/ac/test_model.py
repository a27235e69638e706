import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_R, BR_X, PF, PT
from pypower.idx_bus import BUS_TYPE
from pypower.idx_gen import GEN_STATUS, PG, QG, QMAX, QMIN

import fastsens as fs
from fastsens_cases import synthetic_grid
from tests import exact
from tests.ac.pypower_results import pypower
from tests.grids import small_case


def differences(case, direction, step=0.01):
    """Central differences of the generation and of the flows at both ends."""
    up, down = pypower(case, step * direction), pypower(case, -step * direction)
    change = (up["branch"] - down["branch"]) / (2 * step)
    return (up["gen"] - down["gen"])[:, PG].sum() / (2 * step), change[:, PF], -change[:, PT]


def assert_matches_differences(case, slack, positions):
    ac = fs.ACModel(case, slack)
    at_slack = differences(case, ac.slack.to_numpy())
    for position in positions:
        bus = ac.slack.index[position]
        at_bus = differences(case, np.arange(len(ac.slack)) == position)
        withdrawn = at_bus[0] / at_slack[0]  # so that the reference bus stays where it was
        assert ac.loss_factors()[bus] == pytest.approx(1 - withdrawn, abs=1e-6)
        assert ac.penalty_factors()[bus] == pytest.approx(1 / withdrawn, abs=1e-6)
        for k, end in ((1, "from"), (2, "to")):
            expected = at_bus[k] - withdrawn * at_slack[k]
            assert_allclose(ac.ptdf(end=end)[bus], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("slack", [None, "load", "generation"])
@pytest.mark.parametrize("name", ["case30", "case89pegase", "case300"])
def test_factors_match_central_differences_of_pypower(public, name, slack):
    assert_matches_differences(public(name).to_dict(), slack, [0, 7, 29])


@settings(max_examples=12)
@given(st.integers(3, 60), st.integers(0, 1000), st.sampled_from([None, 2, "load"]))
def test_factors_match_central_differences_on_random_grids(size, seed, slack):
    assert_matches_differences(synthetic_grid(size, seed), slack, [size - 1])


@pytest.mark.parametrize(
    ("name", "losses"),
    [
        ("case118", 132.862872),
        ("case145", -1837.53062),
        ("case16ci", 0.312776527),
        ("case33bw", 0.202677117),
        ("case1888rte", 980.733138),
        ("case9241pegase", 7931.72039),
    ],
)
def test_losses_match_matpower(public, name, losses):
    assert fs.ACModel(public(name)).losses == pytest.approx(losses, rel=1e-7)


def test_caisos_factors():
    ac = fs.ACModel("caiso_lossy_shift_factors")
    assert ac.losses == pytest.approx(15)
    assert_allclose(ac.loss_factors(), [0, 0, -1 / 9], atol=1e-8)
    assert_allclose(ac.penalty_factors(), [1, 1, 0.9])
    assert_allclose(ac.ptdf(1), [[0, -1, -1 / 0.9]], atol=1e-8)


def test_each_island_has_its_own_slack(public):
    ac = fs.ACModel(public("case16ci"), "load")
    islands = ac.network.islands
    assert_allclose((ac.loss_factors() * ac.slack).groupby(islands).sum(), 0, atol=1e-14)
    assert not ac.ptdf(1, islands != islands[1]).any(axis=None)


def test_a_branch_without_impedance_makes_two_buses_one():
    def model(lines, load, generation):
        case = small_case(lines, load, generation)
        case["branch"][:, BR_R] = case["branch"][:, BR_X] / 4
        case["gen"][1:, 5] = 1.02, 1.02
        return fs.ACModel(case, "load")

    split = model(
        [(1, 2, 0.1), (4, 3, 0.2), (3, 1, 0.1), (2, 4, 0)], {3: 90, 4: 20}, {1: 0, 2: 30, 4: 9}
    )
    merged = model([(1, 2, 0.1), (2, 3, 0.2), (3, 1, 0.1)], {3: 90, 2: 20}, {1: 0, 2: 39, 3: 0})
    merged = fs.ACModel(merged.network.replace(buses=pd.DataFrame({"type": [1]}, [3])), "load")
    assert split.losses == pytest.approx(merged.losses, abs=1e-5)
    assert_allclose(split.loss_factors(), merged.loss_factors()[[1, 2, 3, 2]], atol=1e-6)
    assert_allclose(split.ptdf([1, 2, 3], [1, 2, 3]), merged.ptdf(), atol=1e-6)
    assert split.flows()[4] == pytest.approx(merged.flows()[2] + 11, abs=1e-4)


def test_a_reference_without_a_generator_hands_over_as_in_pypower(public):
    case = public("case9").to_dict()
    case["gen"][0, GEN_STATUS] = 0
    with pytest.warns(fs.FastsensWarning, match="bus 2 balances"):
        ac = fs.ACModel(case)
    assert_allclose(ac.flows(), pypower(case)["branch"][:, PF], atol=1e-6)
    assert ac.loss_factors()[1] == 0


def test_a_dc_line_moves_its_set_point(public):
    net = public("case_RTS_GMLC")
    carrying = net.replace(dc_lines=pd.DataFrame({"setpoint": [80.0], "loss_rate": [0.05]}, [1]))
    more = 76.0 * (net.buses.index == 316) - 80 * (net.buses.index == 113)
    expected = pypower(net.to_dict(), more)["branch"][:, PF]
    assert_allclose(fs.ACModel(carrying).flows(), expected, atol=1e-6)


def test_a_pv_bus_at_its_reactive_limit_becomes_pq(public):
    case = public("case9").to_dict()
    case["gen"][1, [QMIN, QMAX]] = -2, 2
    limited = fs.ACModel(case, reactive_limits=True)
    case["bus"][1, BUS_TYPE], case["gen"][1, QG] = 1, 2
    assert_allclose(limited.flows(), pypower(case)["branch"][:, PF], atol=1e-6)
    assert_allclose(limited.ptdf(), fs.ACModel(case).ptdf(), atol=1e-8)
    assert limited.voltages.loc[2, "magnitude"] < 1.02


def test_injections_replace_the_cases_own(public):
    ac = fs.ACModel(public("case300"))
    assert fs.ACModel(ac.network, injections=ac.injections).losses == pytest.approx(ac.losses)
    assert_allclose(fs.ACModel("liu_zebian_losses", injections={1: -4.75}).flows(), [5], atol=1e-6)


def test_an_outage_moves_ac_flows_by_dc_outage_factors(public):
    ac, dc = fs.ACModel(public("case39"), "load"), fs.DCModel(public("case39"))
    at_ends = ac.ptdf(1) + ac.ptdf(1, end="to")
    factor, rows = dc.lodf(3, 1).iloc[0, 0], np.vstack([ac.ptdf(3), at_ends / 2])
    after = fs.Constraint("after", {3: 1}, outage=1)
    assert_allclose(ac.shift_factors(after).iloc[0], [1, factor] @ rows, atol=1e-12)
    rebuilt = fs.ACModel(exact.without(ac.network.to_dict(), [1]))
    assert ac.constraint_flows(after)["after"] == pytest.approx(rebuilt.flows()[3], rel=0.01)


def test_the_critical_list_looks_at_both_ends(public):
    ac = fs.ACModel(public("case39"))
    loading = (
        np.maximum(ac.flows().abs(), ac.flows(end="to").abs()) / ac.network.branches["rating_a"]
    )
    threshold = loading[ac.flows() < 0].max()
    assert [c.name for c in ac.critical(threshold)] == [
        f"branch {k}" for k in loading.index[loading >= threshold]
    ]
    after = ac.critical(1.0, contingencies="n-1")
    worst = np.maximum(*(ac.constraint_flows(after, end=end).abs() for end in ("from", "to")))
    assert len(after) > 5
    assert (worst >= [c.limit for c in after]).all()


def test_no_solution_is_an_error_with_the_worst_mismatch_and_its_bus():
    with pytest.raises(fs.ConvergenceError, match=r"worst mismatch is .* MW .* at bus 2"):
        fs.ACModel(small_case([(1, 2, 0.5)], load={2: 500}))
