"""Currents, switches, controllers and several slacks, against pandapower's own results."""

import copy

import numpy as np
import pandapower as pp
import pandapower.control as control
import pandapower.networks as shipped
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control.controller.shunt_control import DiscreteShuntController

import fastsens as fs

pytestmark = pytest.mark.filterwarnings("ignore")


def town():
    """Two 110 kV lines, two transformers, and a 20 kV ring with an open point and a dead spare."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, 0, 1.02)
    for _ in range(2):
        pp.create_line(net, 0, 1, 30, "149-AL1/24-ST1A 110.0")
    for low in (2, 6):
        pp.create_transformer(net, 1, low, "25 MVA 110/20 kV")
    net.trafo["vn_lv_kv"] = 21.0
    for start, end in ((2, 3), (3, 4), (4, 5), (5, 2), (3, 5)):
        pp.create_line(net, start, end, 6, "NA2XS2Y 1x240 RM/25 12/20 kV")
    for bus, element, kind, closed in (
        *((2, 6, "b", True), (4, 4, "l", False), (5, 4, "l", True), (3, 3, "l", True)),
        *((3, 6, "l", False), (5, 6, "l", False), (1, 1, "t", True), (4, 6, "b", False)),
    ):
        pp.create_switch(net, bus, element, kind, closed)
    pp.create_loads(net, [3, 4, 5], [6, 5, 7], [3, 2, 3])
    return net


def solved(net, **options):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, **options)
    return net


def assert_same_voltages(ac, net, tolerance=1e-6):
    theirs = net.res_bus.dropna()
    assert_allclose(ac.voltages["magnitude"][theirs.index], theirs["vm_pu"], atol=tolerance)


@pytest.mark.parametrize(
    ("make", "unit"),
    [
        (town, "current"),
        (town, "power"),
        (shipped.example_multivoltage, "current"),
        (shipped.case89pegase, "current"),
    ],
)
def test_loadings_are_pandapowers(make, unit):
    pp.set_user_pf_options(net := make(), trafo_loading=unit)
    for kind in ("line", "trafo", "trafo3w"):
        net[kind]["max_loading_percent"] = 100.0
    found = fs.ACModel(net).screen([("line", 0)], 0).violations.set_index("branch")["loading"]
    net.line.loc[0, "in_service"] = False
    by_element = found.groupby(lambda label: (label[0].split("_")[0], label[1])).max()
    for kind in ("line", "trafo", "trafo3w"):
        theirs = solved(net)[f"res_{kind}"]["loading_percent"].fillna(0)
        ours = [100 * by_element.get((kind, index), 0) for index in theirs.index]
        assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize(
    ("change", "toggled", "lines"),
    [
        ({"branches": [("line", 2)], "close": [("line", 4)]}, [1], [2]),
        ({"branches": [("line", 2)], "close": [("switch", 1)]}, [1], [2]),
        ({"branches": [("switch", 0)]}, [0], []),
        ({"branches": [("switch", 2)]}, [2], []),
        ({"branches": [("switch", 3)], "close": [("switch", 1)]}, [1, 3], []),
        ({"branches": [("switch", 3)]}, [3], []),
        ({"branches": [("switch", 6)]}, [6], []),
        ({"close": [("switch", 4)]}, [4], []),
        ({"close": [("switch", 4), ("switch", 5)]}, [4, 5], []),
        ({"close": [("line", 6)]}, [4, 5], []),
        ({"close": [("switch", 7)]}, [7], []),
    ],
)
def test_a_switch_is_opened_or_closed_by_its_id(change, toggled, lines):
    case, event = fs.read_case(net := town()), fs.Contingency("event", **change)
    net.switch.loc[toggled, "closed"] = ~net.switch["closed"][toggled]
    net.line.loc[lines, "in_service"] = False
    ac = fs.ACModel(case)
    assert_same_voltages(after := ac.after(event), solved(net))
    assert_same_voltages(fs.ACModel(fs.DCModel(case).after(event).network), net)
    screened = ac.screen([event, ("line", 0)], 0).violations.query("contingency == 'event'")
    loading = screened.set_index("branch")["loading"][("trafo", 0)]
    assert 100 * loading == pytest.approx(net.res_trafo["loading_percent"][0], abs=1e-3)
    if "close" not in change:
        assert_allclose(ac.after(change["branches"]).voltages, after.voltages)
    pp.rundcpp(net)
    flows = fs.DCModel(case).flows(outage=event)["line"]
    assert_allclose(flows, net.res_line["p_from_mw"].fillna(0), atol=1e-6)


def test_the_n_1_opens_no_switch_and_a_sheet_can(tmp_path):
    case = fs.read_case(town())
    assert fs.DCModel(case).screen().contingency_count == 8
    (tmp_path / "list.csv").write_text("name,branch,close\nback,switch:3,switch:4+switch:5\n")
    expected = fs.Contingency("back", [("switch", 3)], close=[("switch", 4), ("switch", 5)])
    assert fs.read_contingencies(tmp_path / "list.csv", case) == [expected]


@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.parametrize("side", ["hv", "lv"])
def test_controllers_end_where_pandapower_solves_the_same(tmp_path, side, is_saved):
    net = town()
    net.trafo["tap_side"], net.switch.loc[0, "closed"] = side, False
    pp.create_load(net, 6, 15, 9)
    pp.create_shunt(net, 5, -1, 0.01, step=0, max_step=6)
    control.DiscreteTapControl(net, 0, 0.97, 0.99)
    control.ContinuousTapControl(net, 1, 1.0, tol=1e-9)
    DiscreteShuntController(net, 0, vm_set_pu=0.985, tol=0.005)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    ac = fs.ACModel(path if is_saved else net, controls=True)
    after, settings = ac.after([("line", 0)]), []
    for model, is_on in ((ac, True), (after, False)):
        magnitude, table = model.voltages["magnitude"], model.controls.set_index("element")
        assert 0.97 < magnitude[2] < 0.99
        assert magnitude[6] == pytest.approx(1, abs=2e-6)
        assert 0.98 < magnitude[5] < 0.99 or table["at_limit"][("shunt", 0)]
        ratio = table["setting"][[("trafo", 0), ("trafo", 1)]].to_numpy() * 21 / 20
        net.trafo["tap_pos"] = ((ratio if side == "hv" else 1 / ratio) - 1) / 0.015
        net.shunt["step"], net.line.loc[0, "in_service"] = table["setting"][("shunt", 0)], is_on
        assert net.trafo["tap_pos"][0] == pytest.approx(round(net.trafo["tap_pos"][0]))
        assert_same_voltages(model, solved(net), 2e-5)
        settings.append(table["setting"].tolist())
    assert settings[0] != settings[1]


@pytest.mark.parametrize("controllable", [True, False])
def test_an_svc_has_pandapowers_voltages(controllable):
    pp.create_svc(net := town(), 4, 20, -40, 1.01, 140, controllable=controllable)
    net.trafo["shift_degree"] = 0.0  # with an SVC, pandapower starts flat
    assert_same_voltages(fs.ACModel(net), solved(net))


@pytest.mark.parametrize(("style", "mvar"), [("straightLineYValues", 2.5), ("constantYValue", 4)])
def test_a_gen_keeps_to_its_capability_curve(style, mvar):
    net = town()
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 4, 8],
            "q_min_mvar": -1.0,
            "q_max_mvar": [5.0, 4, 1],
        }
    )
    pp.create_gen(
        net,
        4,
        6,
        1.1,
        reactive_capability_curve=True,
        id_q_capability_characteristic=0,
        curve_style=style,
    )
    units = fs.ACModel(net, reactive_limits=True).generators
    assert units.loc[("gen", 0)].tolist() == pytest.approx([6, mvar, True])


def test_emergency_voltage_limits_hold_after_an_outage():
    net = town()
    net.bus["min_vm_pu"], net.bus["min_vm_nminus1_pu"] = 1.2, [0, np.nan, 1.15, *[0.5] * 4]
    rows = fs.ACModel(net).screen([("line", 0)]).voltages
    assert rows.set_index("bus")["limit"].to_dict() == {1: 1.2, 2: 1.15}


@pytest.mark.parametrize("lost", [None, 0, 5, 13])
def test_each_external_grid_holds_its_angle(lost):
    net = shipped.case14()
    pp.create_ext_grid(net, 8, 1.04, -9)
    pp.create_ext_grid(net, 12, 1.05, -11)
    case, outage = (
        fs.read_case(copy.deepcopy(net), references="all"),
        [("line", lost)] * (lost is not None),
    )
    assert case.caveats.query("message.str.contains('slacks')").empty
    net.line.loc[net.line.index == lost, "in_service"] = False
    ac = fs.ACModel(case).after(outage)
    assert_same_voltages(ac, solved(net))
    assert_allclose(ac.generators["output"]["ext_grid"], net.res_ext_grid["p_mw"], atol=1e-3)
    assert_allclose(
        ac.generators["reactive_output"]["ext_grid"], net.res_ext_grid["q_mvar"], atol=1e-3
    )
    pp.rundcpp(net)
    assert_allclose(
        fs.DCModel(case).flows(outage=outage)["line"], net.res_line["p_from_mw"], atol=1e-7
    )
