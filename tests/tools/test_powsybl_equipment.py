"""Currents, switches, sources and controls, against PowSyBl's load flow and security analysis."""

import warnings

import numpy as np
import pandas as pd
import pypowsybl.network as shipped
import pypowsybl.security as security
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from tests.tools.powsybl_results import flow_error, parameters, solve, voltage_error
from tests.tools.said import seeds, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore")

UCTE = """##C 2007.05.01
##N
##ZDE
DAAAAA11 A            0 3 405.00 0.00000 0.00000 -450.00 0.00000 0.00000 -900.00 900.000 -900.00
DBBBBB11 B            0 0        100.000 30.0000 0.00000 0.00000
DBBBBB12 B'           0 0        380.000 120.000 0.00000 0.00000
##ZXX
XCCCCC11 X            0 2 415.00 0.00000 0.00000 -30.000 0.00000 0.00000 -100.00 35.0000 -35.000
##L
DAAAAA11 DBBBBB11 1 0 1.0000 12.000 200.0000   2000
DAAAAA11 DBBBBB12 1 0 3.0000 40.000 200.0000   2000
DBBBBB11 DBBBBB12 1 {status} 0.0000 0.0000 0.000000    300
DBBBBB12 XCCCCC11 1 0 1.0000 10.000 0.000000   2000
"""
COUPLER = ("switch", "DBBBBB11 DBBBBB12 1")


def ucte(is_closed=True):
    return shipped.load_from_string("grid.uct", UCTE.format(status=2 if is_closed else 7))


def differs(net, ac, limits=False, controls=()):
    """The greatest difference from PowSyBl, in thousandths of a per unit or in MW."""
    solved = solve(net, ac.network, False, limits, controls)
    assert len(solved)
    own = [bus for bus in solved if bus in ac.voltages.index]
    return max(1000 * voltage_error(net, ac, own), flow_error(net, ac.network, ac.flows(), own))


def test_reading_calls_nothing_that_is_deprecated():
    for net in (ucte(), shipped.create_micro_grid_be_network()):
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            fs.read_case(net)


def test_a_coupler_is_monitored_and_switched_and_is_no_outage_of_the_n_1():
    closed, opened = (fs.DCModel(ucte(is_closed)) for is_closed in (True, False))
    assert [next(iter(each.terms)) for each in closed.critical(1)] == [COUPLER]
    assert closed.network.branches.loc[COUPLER, "rating_a"] == pytest.approx(3**0.5 * 380 * 0.3)
    assert closed.screen().contingency_count == 3
    assert_allclose(closed.flows(outage=[COUPLER]), opened.flows(), atol=1e-9)
    assert_allclose(opened.flows(outage=fs.Contingency("in", close=[COUPLER])), closed.flows())
    whole = closed.screen([fs.Contingency("bus", buses=["DBBBBB1_0"])]).islanding
    assert whole["load"].item() == 480


def test_any_switch_can_be_opened_once_all_are_read():
    net = shipped.create_metrix_tutorial_six_buses_network()
    before, case, opened = net.get_switches(), fs.read_case(net, switches="all"), 0
    pd.testing.assert_frame_equal(net.get_switches(), before)
    dc, plain = fs.DCModel(case, "load"), fs.DCModel(net, "load")
    assert dc.screen().contingency_count == plain.screen().contingency_count
    for switch in before.query("kind == 'BREAKER' and not open").index[::3]:
        with pytest.raises(fs.InputError, match="only with switches='all'"):
            plain.flows(outage=[("switch", switch)])
        net.update_switches(id=switch, open=True)
        expected = fs.DCModel(net, "load").flows()["line"]
        assert_allclose(dc.flows(outage=[("switch", switch)])["line"], expected, atol=1e-6)
        net.update_switches(id=switch, open=False)
        opened += not np.allclose(expected, plain.flows()["line"])
    assert opened > 5


@pytest.mark.parametrize("is_closed", [True, False])
def test_generation_at_a_boundary_keeps_its_limits(is_closed):
    ac = fs.ACModel(net := ucte(is_closed), reactive_limits=True)
    assert ac.generators.iloc[-1].tolist() == pytest.approx([30, 35, True])
    assert differs(net, ac, limits=True) < 1e-3


@pytest.mark.parametrize("side", "12")
def test_a_line_that_is_open_at_one_end_takes_its_charging_along(side):
    line = "DAAAAA11 DBBBBB12 1"
    (net := ucte()).update_lines(id=line, **{f"connected{side}": False})
    ac = fs.ACModel(net)
    assert differs(net, ac) < 1e-3
    for event, is_on in (
        (fs.Contingency("a", [("line", line)]), False),
        (fs.Contingency("b", close=[("line", line)]), True),
    ):
        net.update_lines(id=line, connected1=is_on, connected2=is_on)
        assert differs(net, ac.after(event)) < 1e-3


def loadings(net, limits):
    """By branch: the most of its flows in PowSyBl's solution, as shares of their limits."""
    flows = pd.concat([net.get_lines(), net.get_2_windings_transformers()]).fillna(0)
    each = []
    for id_, side, kind, _ in limits.to_numpy():
        row, n = flows.loc[id_], 1 + (side == "TWO")
        each.append(row[f"i{n}"] if kind == "CURRENT" else np.hypot(row[f"p{n}"], row[f"q{n}"]))
    return (each / limits["value"]).groupby(limits["element_id"]).max()


def test_loadings_are_its_own_and_overloads_those_of_its_security_analysis():
    net, random, rows = shipped.create_ieee14(), np.random.default_rng(0), []
    for id_ in [*net.get_lines().index, *net.get_2_windings_transformers().index]:
        kinds = [
            [("ONE", "CURRENT")],
            [("TWO", "CURRENT")],
            [(s, "APPARENT_POWER") for s in ("ONE", "TWO")],
        ]
        for k in random.permutation(3)[: random.integers(1, 4)]:
            rows += [(id_, *kind, 1.0) for kind in kinds[k]]
    limits = pd.DataFrame(rows, columns=["element_id", "side", "type", "value"])
    solve(net, fs.read_case(net), dc=False)
    limits["value"] = [loadings(net, limits.loc[[k]]).item() for k in limits.index]
    limits["value"] *= random.uniform(1.02, 1.2, len(limits))
    is_mva = limits["type"] != "CURRENT"
    limits.loc[is_mva, "value"] = limits[is_mva].groupby("element_id")["value"].transform("max")
    net.create_loading_limits(
        limits.assign(name="permanent", acceptable_duration=-1).set_index("element_id")
    )
    case, lost = fs.read_case(net), ["L2-3-1", "L6-13-1"]
    rows = fs.ACModel(case).screen([("line", id_) for id_ in lost], 0).violations
    ours = pd.Series(
        {(c[1], b[1]): own for c, b, own in rows[["contingency", "branch", "loading"]].to_numpy()}
    )

    (analysis := security.create_analysis()).add_single_element_contingencies(lost)
    found = analysis.run_ac(net, parameters(case)).limit_violations
    overloads = found.index[found["limit_type"].isin(["CURRENT", "APPARENT_POWER"])]
    assert len(overloads) > 5
    assert set(ours.index[ours > 1]) == set(overloads)
    for id_ in lost:
        net.update_lines(id=id_, connected1=False, connected2=False)
        solve(net, case, dc=False)
        assert_allclose(ours[id_], loadings(net, limits)[ours[id_].index], rtol=1e-5)
        net.update_lines(id=id_, connected1=True, connected2=True)


def regulated_at_random(seed):
    """IEEE 14 with an SVC, capability curves, and two units that hold another bus together."""
    net, random = shipped.create_ieee14(), np.random.default_rng(seed)
    kv = net.get_voltage_levels()["nominal_v"]
    loads = net.get_loads()
    net.update_loads(loads[["p0", "q0"]] * random.uniform(0.7, 1.3, (len(loads), 2)))
    for unit in ("B6-G", "B8-G"):
        net.update_generators(id=unit, regulating=False)
        net.update_generators(
            id=unit,
            regulated_element_id="B10-L",
            regulation_value=(1.03 + seed % 3 / 100) * kv["VL10"],
            regulating=True,
        )
    most = random.uniform(20, 70)
    net.create_curve_reactive_limits(
        id=["B2-G"] * 2, p=[0, 100], min_q=[-40, -20], max_q=[most, most / 2]
    )
    b = random.uniform(1, 8) / kv["VL14"] ** 2
    place = {"voltage_level_id": "VL14", "bus_id": "B14", "b_min": -b, "b_max": b}
    net.create_static_var_compensators(
        id="SVC", **place, regulation_mode="VOLTAGE", regulating=True, target_v=1.03 * kv["VL14"]
    )
    return net


@pytest.mark.parametrize("seed", seeds(6))
def test_remote_regulation_curves_and_svcs_are_powsybls(seed):
    net = regulated_at_random(seed)
    ac = fs.ACModel(net, reactive_limits="reversible", controls=True)
    assert differs(net, ac, limits=True) < 0.02
    for line in ("L2-3-1", "L9-14-1"):
        net.update_lines(id=line, connected1=False, connected2=False)
        assert differs(net, ac.after([("line", line)]), limits=True) < 0.02
        net.update_lines(id=line, connected1=True, connected2=True)


@pytest.mark.parametrize("make", ["micro_grid_be", "four_substations_node_breaker"])
@pytest.mark.parametrize("seed", seeds(3))
def test_taps_and_shunts_end_on_steps_at_which_powsybl_solves_the_same(make, seed):
    net, random = getattr(shipped, f"create_{make}_network")(), np.random.default_rng(seed)
    loads = net.get_loads()
    net.update_loads(loads[["p0", "q0"]] * random.uniform(0.6, 1, (len(loads), 2)))
    for kind in ("ratio", "phase"):
        for id_, row in getattr(net, f"get_{kind}_tap_changers")().query("regulating").iterrows():
            tap = int(random.integers(row["low_tap"], row["high_tap"]))
            getattr(net, f"update_{kind}_tap_changers")(id=id_, tap=tap)
    for id_, row in net.get_shunt_compensators().iterrows():
        kv = net.get_voltage_levels()["nominal_v"][row["voltage_level_id"]]
        net.update_shunt_compensators(
            id=id_, target_v=1.02 * kv, target_deadband=4, voltage_regulation_on=True
        )
    ac, _ = with_warnings(lambda: fs.ACModel(net, controls=True))
    before = ac.network.to_dict()["control_step"]
    for place, (kind, element, _, _, setting, _) in enumerate(
        ac.controls.query("kind != 'remote'").to_numpy(), 1
    ):
        steps = before[before[:, 0] == place, 1]
        step = abs(steps - setting).argmin()
        assert steps[step] == pytest.approx(setting, abs=1e-12)
        if kind == "shunts":
            net.update_shunt_compensators(
                id=element, section_count=int(step if steps[-1] > 0 else len(steps) - 1 - step)
            )
            continue
        name, column = ("ratio", "rho") if kind == "taps" else ("phase", "alpha")
        positions = getattr(net, f"get_{name}_tap_changer_steps")().loc[element[1]][column]
        tap = positions.sort_values(ascending=False).index[step]
        getattr(net, f"update_{name}_tap_changers")(id=element[1], tap=int(tap))
    assert (ac.controls["setting"] != ac.controls["setting_before"]).any() or make[0] == "f"
    assert differs(net, ac) < 0.02


def test_a_grid_with_no_source_of_voltage_is_named():
    net = shipped.create_eurostag_tutorial_example1_network()
    net.create_minmax_reactive_limits(id=["GEN", "GEN2"], min_q=[0, 0], max_q=[0, 0])
    assert "no source in the island of bus" in " ".join(with_warnings(lambda: fs.ACModel(net))[1])
