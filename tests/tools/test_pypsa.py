import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from examples.secure_pypsa import optimize_securely
from fastsens.case_formats.pypsa.account import ACCOUNT
from tests.tools.said import with_warnings

pytestmark = pytest.mark.filterwarnings("ignore")


def pypsa_grid():
    net = pypsa.Network()
    net.add("Bus", ["north", "east", "south"], v_nom=380.0)
    net.add("Bus", ["town", "isle", "far"], v_nom=110.0)
    net.add(
        "Line",
        ["ne", "es", "ns", "off"],
        bus0=["north", "east", "north", "north"],
        bus1=["east", "south", "south", "east"],
        x=[20, 30, 45, 5],
        r=2,
        s_nom=150,
        active=[True, True, True, False],
    )
    net.add("Line", "isle", bus0="isle", bus1="far", x=3, r=1, s_nom=500)
    net.add(
        "Transformer",
        "es",
        bus0="east",
        bus1="town",
        x=0.1,
        s_nom=300,
        tap_ratio=1.04,
        phase_shift=3.0,
    )
    net.add(
        "Transformer",
        "st",
        bus0="south",
        bus1="town",
        x=0.12,
        s_nom=250,
        tap_ratio=0.97,
        tap_side=1,
    )
    net.add(
        "Generator",
        ["coal", "gas", "diesel"],
        bus=["north", "town", "far"],
        p_nom=400,
        p_set=[100, 60, 0],
        marginal_cost=[10, 40, 90],
    )
    net.add("Load", ["a", "b"], bus=["town", "isle"], p_set=[230, 40])
    net.add("Link", "cable", bus0="south", bus1="isle", p_set=25, p_nom=50, efficiency=0.95)
    net.add("StorageUnit", "battery", bus="east", p_set=7, p_nom=10)
    net.add("ShuntImpedance", "leak", bus="south", g=2e-5)
    return net


def test_flows_equal_pypsas_under_its_names():
    net = pypsa_grid()
    dc = fs.DCModel(net)
    assert net.sub_networks.empty
    net.lpf()
    for kind, table in (("Line", net.lines_t), ("Transformer", net.transformers_t)):
        theirs = table.p0.iloc[0].fillna(0)
        assert_allclose(dc.flows()[kind][theirs.index], theirs, rtol=0, atol=1e-6)
    factors = fs.DCModel(net, slack="town").ptdf(("Transformer", "es"), ["east", "town"])
    assert factors.loc[("Transformer", "es"), "town"] == 0
    assert dc.network.branches.loc[("Line", "ne"), "to_bus"] == "east"
    opened = dc.network.replace(
        branches=pd.DataFrame({"in_service": False}, dc.bridges.union([("Line", "ne")]))
    )
    assert_allclose(
        fs.DCModel(opened).flows()["Transformer"],
        dc.flows(outage=[("north", "east", 1)])["Transformer"],
    )
    with pytest.raises(fs.InputError, match="the nearest: north"):
        dc.ptdf(buses="nort")


def test_rows_added_to_pypsa_give_its_own_secure_optimum():
    def make():
        net = pypsa_grid()
        for kind, names in (
            ("Link", ["cable"]),
            ("StorageUnit", ["battery"]),
            ("ShuntImpedance", ["leak"]),
            ("Line", ["off", "isle"]),
            ("Generator", ["diesel"]),
            ("Load", ["b"]),
            ("Bus", ["isle", "far"]),
        ):
            net.remove(kind, names)
        net.generators["p_set"], net.transformers["phase_shift"] = np.nan, 0.0
        return net

    ours, theirs = make(), make()
    added = optimize_securely(ours)
    theirs.optimize.optimize_security_constrained(solver_name="highs")
    assert added
    assert ours.objective == pytest.approx(theirs.objective)
    result = fs.dispatch(ours, losses="none", contingencies="n-1")
    assert result.cost == pytest.approx(theirs.objective)
    assert result.explain("town").moves["generator"].tolist() == ["gas"]
    assert fs.market.mitigate(result, result.constraints.index, {"gas": 20}).loc["gas", "mitigated"]


def a_day_with_storage_and_a_link():
    net = pypsa.Network()
    net.set_snapshots(pd.date_range("2030-06-01", periods=4, freq="h"))
    net.add("Bus", list("abcd"), v_nom=380.0)
    ends = {"bus0": list("abaca"), "bus1": list("bccdd")}
    net.add("Line", ["ab", "bc", "ac", "cd", "ad"], **ends, x=[30, 20, 25, 10, 40], s_nom=200)
    net.lines_t.s_max_pu["ac"] = [1.0, 1.0, 0.7, 1.0]
    net.add("Transformer", "bd", bus0="b", bus1="d", x=0.1, s_nom=90, phase_shift=2.0)
    net.add("Generator", ["coal", "gas"], bus=["a", "c"], p_nom=900, marginal_cost=[10, 60])
    net.add("Load", "town", bus="c", p_set=[60, 450, 420, 520])
    net.add("StorageUnit", "battery", bus="d", p_nom=40, efficiency_dispatch=0.9)
    net.add("Link", "cable", bus0="a", bus1="d", p_nom=50, efficiency=0.95)
    return net


def test_rows_added_to_all_snapshots_count_storage_links_and_hourly_ratings():
    ours, theirs = a_day_with_storage_and_a_link(), a_day_with_storage_and_a_link()
    added = optimize_securely(ours)
    theirs.optimize.optimize_security_constrained(solver_name="highs")
    assert ours.objective == pytest.approx(theirs.objective)
    assert ours.objective > 1.1 * optimized(a_day_with_storage_and_a_link()).objective
    assert min(ours.storage_units_t.p["battery"].max(), ours.links_t.p0["cable"].max()) > 10
    assert {snapshot for snapshot, _, _ in added} == set(ours.snapshots[1:])
    assert len(added) < 20  # of 4 × 6 × 6


def test_an_outage_that_splits_the_grid_gets_no_row_and_no_secure_dispatch_is_an_error():
    net = triangle((200.0, 250.0))
    net.add("Bus", "spur", v_nom=380.0)
    net.add("Line", "spur", bus0="a", bus1="spur", x=5, s_nom=50)
    net.add("Load", "farm", bus="spur", p_set=20)
    assert optimize_securely(net) == []
    assert net.objective == pytest.approx(10 * (220 + 270))
    with pytest.raises(RuntimeError, match="infeasible"):
        optimize_securely(triangle((200.0, 350.0)))


def test_the_account_covers_the_installed_pypsa():
    net = pypsa.Network()
    for kind in net.all_components:
        assert set(net.components[kind].defaults.index) <= ACCOUNT[kind].columns, kind


def triangle(load=(200.0,)):
    net = pypsa.Network()
    net.set_snapshots(range(len(load)))
    net.add("Bus", list("abc"), v_nom=380.0)
    net.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=30, r=1, s_nom=300)
    net.add("Generator", ["coal", "gas"], bus=list("ab"), p_nom=400, marginal_cost=[10, 40])
    net.add("Load", "town", bus="c", p_set=pd.Series(load, net.snapshots))
    return net


def optimized(net):
    assert net.optimize(solver_options={"output_flag": False}) == ("ok", "optimal")
    return net


def test_an_ordinary_optimized_network_gets_no_warning():
    net = optimized(triangle())
    for call in (fs.ACModel, fs.dispatch, lambda net: fs.DCModel(net).screen()):
        assert with_warnings(lambda call=call: call(net))[1] == []


def test_a_network_with_no_set_points_and_no_results_says_so():
    dc = fs.DCModel(triangle())
    assert with_warnings(dc.ptdf)[1] == []
    with pytest.warns(fs.FastsensWarning, match="Generator gas has no p_set and no result"):
        dc.flows()


def test_what_was_built_is_the_capacity():
    net = triangle()
    net.lines[["s_nom", "s_nom_extendable", "capital_cost"]] = 0.0, True, 1.0
    net.generators[["p_nom", "p_nom_extendable", "capital_cost"]] = 0.0, True, 1.0
    case = fs.read_case(optimized(net))
    assert_allclose(case.branches.rating_a, net.lines.s_nom_opt)
    assert_allclose(case.generators.max_output, net.generators.p_nom_opt)


def test_ramps_give_pypsas_cost():
    net = triangle(load := [200.0, 205.0, 290.0, 180.0])
    net.generators[["ramp_limit_up", "ramp_limit_down"]] = [[0.05, 0.1], [1, 1]]
    day = fs.dispatch_intervals(net, pd.DataFrame({"c": load}), minutes=60, losses="none")
    assert day.cost == pytest.approx(optimized(net).objective)
    assert day.cost > 10 * sum(load)


def test_a_period_has_only_the_assets_that_stand_in_it():
    net = triangle()
    net.investment_periods = [2030, 2040]
    net.lines.loc["ac", "build_year"] = 2035
    for snapshot, flows in (((2030, 0), [200, 200, 0]), ("2040, 0", [200 / 3, 200 / 3, 400 / 3])):
        assert_allclose(fs.DCModel(fs.read_case(net, snapshot=snapshot)).flows(), flows)
    with pytest.raises(fs.InputError, match=r"no snapshot 2030; it has as \(period, timestep\)"):
        fs.read_case(net, snapshot=2030)


def test_what_is_not_known_is_named():
    net = triangle()
    net.lines["derating"] = 0.8
    with pytest.warns(fs.FastsensWarning, match="'derating' of Line is not known"):
        fs.read_case(net)
    net.set_scenarios({"dry": 0.5, "wet": 0.5})
    with pytest.raises(fs.InputError, match="scenarios"):
        fs.read_case(net)
