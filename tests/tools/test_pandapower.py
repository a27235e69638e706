import copy
import inspect

import numpy as np
import pandapower as pp
import pandapower.networks as bundled
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.pypower.makePTDF import makePTDF

import fastsens as fs
from fastsens.case_formats.pandapower.account import KNOWN_TABLES, OPTIONS, TABLES
from tests.tools.pandapower_results import ac_error, flow_error, runpp
from tests.tools.said import with_warnings

pytestmark = pytest.mark.filterwarnings("ignore")

NO_COLUMNS = {"net", "index", "check", "geodata", "coords", "kwargs"}
CREATORS = {
    "line": "create_line_from_parameters",
    "trafo": "create_transformer_from_parameters",
    "trafo3w": "create_transformer3w_from_parameters",
}


def test_the_account_covers_the_installed_pandapower():
    net = pp.create_empty_network()
    tables = {k for k, v in net.items() if isinstance(v, pd.DataFrame) and k[0] != "_"}
    assert {name for name in tables if not name.startswith("res_")} <= KNOWN_TABLES
    for kind, account in TABLES.items():
        create = getattr(pp, CREATORS.get(kind, f"create_{kind}"))
        optional = set(inspect.signature(create).parameters) - NO_COLUMNS
        assert {*net[kind], *optional} <= account.columns, kind
    assert set(inspect.signature(pp.runpp).parameters) - {"net", "kwargs"} <= OPTIONS.columns


def changed_case14():
    net = bundled.case14()
    net.trafo["tap_side"], net.trafo.loc[0, "shift_degree"] = "lv", 4.0
    net.line.loc[3, "in_service"] = False
    net.gen.loc[1, "in_service"] = False
    net.bus.loc[13, "in_service"] = False
    pp.create_switch(net, net.line.from_bus[5], 5, "l", closed=False)
    pp.create_dcline(net, 1, 9, 12.0, 3.0, 0.2, 1.045, 1.05)
    pp.create_sgen(net, 4, 9.0, scaling=0.5)
    pp.create_storage(net, 6, 3.0, 10)
    return net


@pytest.mark.parametrize(
    "make",
    [
        bundled.example_simple,
        bundled.example_multivoltage,
        bundled.case9,
        bundled.case118,
        bundled.case300,
        bundled.case1354pegase,
        bundled.mv_oberrhein,
        bundled.create_cigre_network_mv,
        bundled.create_cigre_network_lv,
        bundled.GBreducednetwork,
        changed_case14,
    ],
)
def test_flows_equal_pandapowers(make):
    net = make()
    before = copy.deepcopy(net)
    flows = fs.DCModel(net).flows()
    assert pp.toolbox.nets_equal(net, before)
    pp.rundcpp(net)
    assert flow_error(net, flows) < 1e-6


def test_ac_flows_and_least_cost_equal_pandapowers():
    net = bundled.case30()
    pp.runpp(net)
    assert ac_error(net, fs.ACModel(net)) < 1e-5
    pp.rundcopp(net)
    assert fs.dispatch(net, losses="none").cost == pytest.approx(net.res_cost, rel=1e-6)


def test_results_are_asked_for_and_given_by_pandapowers_labels():
    net = bundled.case39()
    dc = fs.DCModel(net)
    assert dc.ptdf([("trafo", 1), ("line", 5)], [0]).index.tolist() == [("trafo", 1), ("line", 5)]
    after, worst = dc.flows(outage=("line", 5)), dc.screen(threshold=0.9).worst.iloc[0]
    assert dc.flows(outage=[worst["contingency"]])[worst["branch"]] == pytest.approx(worst["flow"])
    critical = dc.critical(0.9, contingencies="n-1")
    assert (dc.constraint_flows(critical).abs() >= [0.9 * c.limit for c in critical]).all()
    net.line.loc[5, "in_service"] = False
    pp.rundcpp(net)
    assert flow_error(net, after) < 1e-6
    with pytest.raises(fs.InputError, match=r"no branch \('line', 99\)"):
        dc.ptdf([("line", 99)])


@pytest.mark.parametrize(
    "make", [bundled.example_simple, bundled.mv_oberrhein, bundled.create_cigre_network_hv]
)
def test_iron_losses_are_in_the_ac_model_and_an_ordinary_network_gets_no_warning(make):
    net = make()
    ac, said = with_warnings(lambda: fs.ACModel(net))
    assert said == []
    assert ac_error(runpp(net), ac) < 1e-4


def test_what_cannot_be_modelled_is_named_by_the_first_call_that_it_changes():
    net = bundled.case9()
    pp.create_ssc(net, 4, 0, 5, 1.0)
    case, said = with_warnings(lambda: fs.read_case(net))
    assert said == with_warnings(lambda: fs.DCModel(case).screen())[1] == []
    with pytest.warns(fs.FastsensWarning, match="ssc 0 is left out"):
        fs.ACModel(case)
    pp.create_tcsc(net, 4, 5, 1, -10, 5, 100)
    with pytest.raises(fs.InputError, match="tcsc 0"):
        fs.read_case(net)


def test_what_is_not_known_is_named():
    net = bundled.case9()
    net.line["derating"], net["flywheel"] = 0.8, pd.DataFrame({"bus": [3]})
    said = " ".join(with_warnings(lambda: fs.read_case(net))[1])
    assert "'derating' of line is not known" in said
    assert "table 'flywheel' is not known" in said


def test_a_second_external_grid_is_named_when_an_outage_is_asked_for():
    net = bundled.case9()
    pp.create_ext_grid(net, 5)
    dc = fs.DCModel(net)
    with pytest.warns(fs.FastsensWarning, match="ext_grid 0, ext_grid 1 are slacks of one island"):
        dc.flows(outage=[("line", 1)])


def test_ratings_and_slack_weights():
    net = bundled.case9()
    pp.create_switch(net, 2, pp.create_bus(net, 345), "b", in_ka=0.1)
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = 70.0, 110.0
    net.ext_grid["slack_weight"], net.gen["slack_weight"] = 1.0, [2.0, 1.0]
    branches = fs.read_case(net).branches
    assert branches.rating_a["switch", 0] == pytest.approx(3**0.5 * 34.5)
    assert_allclose(branches.loc[("line", 0), ["rating_a", "rating_c"]].tolist(), [175, 275])
    assert_allclose(fs.DCModel(net, slack="participation").slack[[0, 1, 2]], [0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "p_mw of load 1 is blank"),
        ("load", "bus", 77, "bus of load 1 is no known bus"),
        ("line", "length_km", "far", "length_km of line holds something that is not a number"),
    ],
)
def test_a_fault_is_named_by_its_element(table, column, value, message):
    net = bundled.case9()
    net[table][column] = net[table][column].astype(object).where(net[table].index != 1, value)
    with pytest.raises(fs.InputError, match=message):
        fs.read_case(net)


@pytest.mark.parametrize("slack", [0, np.arange(30.0)])
@pytest.mark.parametrize(
    "keywords",
    [
        {"result_side": 1},
        {"using_sparse_solver": True, "branch_id": [7, 2]},
        {"branch_id": np.array([7, 2]), "reduced": True, "result_side": 1},
    ],
)
def test_make_ptdf_takes_pandapowers_keywords(slack, keywords):
    net = bundled.case30()
    pp.rundcpp(net)
    given = 100, net._ppc["bus"], net._ppc["branch"], slack
    expected = makePTDF(*given, **keywords)
    assert_allclose(fs.compat.makePTDF(*given, **keywords), expected, atol=1e-12, strict=True)


@pytest.mark.parametrize("make", [bundled.case39, bundled.case118])
def test_a_distributed_slack_equals_pandapowers(make):
    net = make()
    net.gen["slack_weight"], net.ext_grid["slack_weight"] = np.arange(len(net.gen)) % 3, 2.0
    net.load["p_mw"] *= 1.05
    ac = fs.ACModel(net, "participation", distributed=True)
    assert ac_error(runpp(net, distributed_slack=True, tolerance_mva=1e-9), ac) < 1e-5
    assert abs(ac.flows() - fs.ACModel(net).flows()).max() > 10


def test_units_and_zones_go_by_their_names(tmp_path):
    net = bundled.case9()
    net.gen["name"] = ["Gen 1", "Mill"]
    net.bus["zone"] = ["Hills"] * 5 + ["Coast"] * 4
    (sheet := tmp_path / "mw.csv").write_text("unit,MW\nmill,5\n")
    assert fs.read_generation(sheet, net).to_dict() == {("gen", 1): 5}
    sheet.write_text("unit,MW\nGen 1,5\n")
    with pytest.warns(fs.FastsensWarning, match="'Gen 1' is taken as gen:1, not as the one of"):
        fs.read_generation(sheet, net)
    sheet.write_text("hour,Hills,Coast\n1,45,450\n")
    assert fs.read_load(sheet, net).loc[1, [4, 6, 8]].tolist() == pytest.approx([45, 200, 250])
    sheet.write_text("hour,Hills\n1,45\n")
    with pytest.warns(fs.FastsensWarning, match=r"zone 1 \(Coast\) is left out"):
        fs.read_load(sheet, net)
