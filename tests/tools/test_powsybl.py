import gzip
import inspect
import io
import itertools
import zipfile

import numpy as np
import pandas as pd
import pypowsybl.network as shipped
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.case_formats.powsybl import account
from tests.tools.powsybl_results import flow_error, solve, voltage_error
from tests.tools.said import seeds, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore")

MAKERS = {
    name: make
    for name, make in vars(shipped).items()
    if name.startswith("create_")
    and all(
        given.default is not given.empty for given in inspect.signature(make).parameters.values()
    )
    and name not in ("create_empty", "create_dc_detailed_dc_switch_2_nodes")  # they have no buses
}
DC_GRIDS = [name for name in MAKERS if "_dc_" in name]
AC_GRIDS = [name for name in MAKERS if name not in DC_GRIDS]


def test_the_account_covers_the_installed_pypowsybl():
    empty = shipped.create_empty()
    for table, covered in account.TABLES.items():
        assert set(getattr(empty, f"get_{table}")(all_attributes=True)) <= covered.columns, table
    known = {*account.MODELLED_EXTENSIONS, *account.NAMED_EXTENSIONS, *account.NO_EFFECT_EXTENSIONS}
    assert set(shipped.get_extensions_names()) <= known


def regulate_locally(net):
    """Remote control, which we only name, is taken out."""
    for kind in ("generators", "static_var_compensators"):
        rows = getattr(net, f"get_{kind}")(all_attributes=True)
        rows = rows[rows.regulated_bus_id != rows.bus_id]
        kv = net.get_voltage_levels().nominal_v[rows.voltage_level_id].to_numpy()
        if len(rows):
            update = getattr(net, f"update_{kind}")
            update(id=list(rows.index), local_target_v=1.02 * kv, regulation_value=1.02 * kv)
            update(id=list(rows.index), regulated_element_id=list(rows.index))


def differences(net):
    """From PowSyBl's DC and AC flows in MW, and its voltages in thousandths, where it has them."""
    case = fs.read_case(net)
    found = {"dc": flow_error(net, case, fs.DCModel(case).flows(), solve(net, case, dc=True))}
    solved, (ac, _) = solve(net, case, dc=False), with_warnings(lambda: fs.ACModel(case))
    if len(solved) == len(net.get_buses()) or (len(solved) and isinstance(ac, fs.ACModel)):
        found["ac"] = flow_error(net, case, ac.flows(), solved)
        found["voltage"] = 1000 * voltage_error(net, ac, solved)
    return found


@pytest.mark.parametrize("name", AC_GRIDS)
def test_each_network_that_it_ships_has_its_flows(name):
    regulate_locally(net := MAKERS[name]())
    found = differences(net)
    assert len(found) == 3
    assert max(found.values()) < 1e-5


@pytest.mark.parametrize("name", DC_GRIDS)
def test_a_detailed_dc_grid_is_named(name):
    with pytest.warns(fs.FastsensWarning, match="detailed DC grid"):
        fs.read_case(MAKERS[name]())


def changed_at_random(seed):
    """A network that it ships, with other taps and set-points, and some terminals open."""
    random = np.random.default_rng(seed)
    small = [name for name in AC_GRIDS if name not in ("create_ieee118", "create_ieee300")]
    regulate_locally(net := MAKERS[small[seed % len(small)]]())
    for kind in ("ratio_tap_changers", "phase_tap_changers"):
        for name, row in getattr(net, f"get_{kind}")().query("side == ''").iterrows():
            tap = int(np.clip(row.tap + random.integers(-2, 3), row.low_tap, row.high_tap))
            getattr(net, f"update_{kind}")(id=name, tap=tap)
    loads = net.get_loads()
    net.update_loads(loads[["p0", "q0"]] * random.uniform(0.6, 1, (len(loads), 2)))
    for name in net.get_hvdc_lines().index:
        modes = ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]
        net.update_hvdc_lines(id=name, converters_mode=str(random.choice(modes)))
    sides = {"lines": "12", "2_windings_transformers": "12", "3_windings_transformers": "123"}
    sides |= dict.fromkeys(("boundary_lines", "loads", "shunt_compensators", "batteries"), ("",))
    terminals = [
        (k, name, s) for k in sides for name in getattr(net, f"get_{k}")().index for s in sides[k]
    ]
    for kind, name, side in random.permutation(terminals)[: random.integers(3)].tolist():
        getattr(net, f"update_{kind}")(id=name, **{f"connected{side}": False})
    net.per_unit = bool(seed % 2)
    fs.read_case(net)
    assert net.per_unit == bool(seed % 2)
    net.per_unit = False
    return net


def test_changed_networks_have_its_flows():
    found = pd.DataFrame([differences(changed_at_random(seed)) for seed in seeds(40)], seeds(40))
    print(found.describe().loc[["count", "max"]])
    assert found[(found > 1e-5).any(axis=1)].to_dict("index") == {}
    assert found["ac"].count() > len(found) / 2


def test_an_ordinary_network_gets_no_warning_and_remote_control_gets_one():
    for call in (fs.ACModel, lambda net: fs.DCModel(net).lodf()):
        assert with_warnings(lambda call=call: call(shipped.create_ieee14()))[1] == []
    with pytest.warns(fs.FastsensWarning, match="regulates another bus"):
        fs.ACModel(shipped.create_micro_grid_be_network())


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        *itertools.product(["static_var_compensators"], ["", "VOLTAGE", "REACTIVE_POWER"]),
        *itertools.product(["vsc_converter_stations", "batteries"], ["", "VOLTAGE"]),
    ],
)
def test_each_mode_of_regulation_has_its_flows(kind, mode):
    net = shipped.create_four_substations_node_breaker_network()
    place = {"voltage_level_id": "S4VL1", "node": 0}
    net.create_internal_connections(voltage_level_id="S4VL1", node1=0, node2=99)
    net.create_batteries(id="B", **place | {"node": 99}, target_p=5, target_q=0, min_p=0, max_p=9)
    net.update_static_var_compensators(id="SVC", local_target_q=0, regulating=False)
    name, update = getattr(net, f"get_{kind}")().index[-1], getattr(net, f"update_{kind}")
    update(id=name, local_target_q=30, local_target_v=402)
    if mode:
        update(id=name, regulation_mode=mode, regulating=True)
    assert max(differences(net).values()) < 1e-5


def test_a_slope_and_mvar_that_is_regulated_elsewhere_are_named():
    net = shipped.create_four_substations_node_breaker_network()
    net.update_static_var_compensators(id="SVC", slope=0.01)
    net.update_static_var_compensators(id="SVC", regulation_mode="VOLTAGE_PER_REACTIVE_POWER")
    net.update_generators(id="GH1", regulating=False)
    net.update_generators(id="GH1", regulated_element_id="GH2", regulation_value=10)
    net.update_generators(id="GH1", regulation_mode="REACTIVE_POWER", regulating=True)
    said = " ".join(with_warnings(lambda: fs.ACModel(net))[1])
    assert "SVC holds its voltage, with no slope" in said
    assert "GH1 regulates the MVAr" in said


def test_an_outage_and_reactive_limits():
    net = shipped.create_ieee118()
    case = fs.read_case(net)
    ac = fs.ACModel(case, reactive_limits=True)
    assert voltage_error(net, ac, solve(net, case, dc=False, limits=True)) < 1e-8
    flows = fs.DCModel(case).flows(outage=[("line", "L4-5-1")])
    net.update_lines(id="L4-5-1", connected1=False, connected2=False)
    assert flow_error(net, case, flows, solve(net, case, dc=True)) < 1e-8


def test_limits_become_ratings():
    net = shipped.create_ieee9()
    kv = fs.read_case(net).buses.base_kv[net.get_lines().bus1_id["L7-8-0"]]
    limits = [
        ("ONE", "CURRENT", -1, 1000.0),
        ("ONE", "CURRENT", 1200, 1200.0),
        ("ONE", "CURRENT", 60, 1500.0),
        ("ONE", "CURRENT", 0, np.finfo(float).max),
        ("TWO", "ACTIVE_POWER", -1, 2.4 * kv),
    ]
    rows = pd.DataFrame(limits, ["L7-8-0"] * 5, ["side", "type", "acceptable_duration", "value"])
    net.create_loading_limits(rows.assign(name=list("abcde")).rename_axis("element_id"))
    ratings = fs.read_case(net).branches.filter(like="rating")
    assert_allclose(ratings.loc[("line", "L7-8-0")] / kv, [3**0.5, 1.2 * 3**0.5, 2.4])
    assert np.count_nonzero(ratings) == 3


def test_three_windings_are_lost_whole():
    net = shipped.create_micro_grid_be_network()
    dc, (name,) = fs.DCModel(net), net.get_3_windings_transformers().index
    assert dc.screen().contingency_count == len(dc.network.branches) - 2
    assert not dc.flows(outage=[("trafo3w", name)]).xs(name, level=1).any()


# Files


def assert_same_flows(path, net):
    found, expected = (abs(fs.DCModel(case).flows()).sort_values() for case in (path, net))
    assert_allclose(found, expected, atol=1e-3)


def test_xiidm_and_cgmes_however_they_are_packed(tmp_path):
    net = shipped.create_ieee14()
    text = net.save_to_string("XIIDM")
    (tmp_path / "Grid.XIIDM").write_text(text)
    (tmp_path / "grid.xml.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "folder").mkdir()
    net.save(tmp_path / "folder/grid", "CGMES")
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as outer:
        for profile in (tmp_path / "folder").iterdir():
            with zipfile.ZipFile(inner := io.BytesIO(), "w") as packed:
                packed.write(profile, profile.name)
            outer.writestr(f"model/{profile.stem}.zip", inner.getvalue())
    for name in ("Grid.XIIDM", "grid.xml.gz", "folder", "nested.zip"):
        assert_same_flows(tmp_path / name, net)
    with pytest.raises(fs.InputError, match="one part of a CGMES model"):
        fs.read_case(tmp_path / "folder/grid_EQ.xml")


UCTE = """##C 2007.05.01
##N
##ZFR
FAAAAA11 Créteil      0 2 400.00 0.00000 0.00000 -90.000 0.00000 0.00000 -900.00 900.000 -900.00
FBBBBB11 B            0 0        0.00000 0.00000 0.00000 0.00000
FCCCCC11 C            0 0        90.0000 0.00000 0.00000 0.00000
##L
FAAAAA11 FBBBBB11 1 0 0.0000 10.000 0.000000   1000
FBBBBB11 FCCCCC11 1 0 0.0000 10.000 0.000000   1000
FAAAAA11 FCCCCC11 1 0 0.0000 10.000 0.000000   1000
"""


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("cp1252", "\r\n\r\n")])
def test_a_ucte_file(tmp_path, run, encoding, end):
    (tmp_path / "grid.uct").write_bytes(UCTE.replace("\n", end).encode(encoding))
    dc = fs.DCModel(tmp_path / "grid.uct")
    assert_allclose(dc.flows().sort_values(), [30, 30, 60])
    assert_allclose(dc.network.branches.rating_a, 3**0.5 * 380)
    assert run("screen grid.uct").exit_code == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "pypowsybl cannot read it"),
        (lambda text: text.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', 1), "DOCTYPE"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_cause(tmp_path, change, message):
    (tmp_path / "grid.xiidm").write_text(change(shipped.create_ieee9().save_to_string("XIIDM")))
    with pytest.raises(fs.InputError, match=message):
        fs.read_case(tmp_path / "grid.xiidm")


def two_countries(**dear):
    """A cheap unit in France, and a dear one in Belgium beside 600 MW of load."""
    net = shipped.create_empty()
    for bus in ("FR", "BE"):
        net.create_substations(id=f"S{bus}", country=bus)
        net.create_voltage_levels(
            id=f"V{bus}", substation_id=f"S{bus}", topology_kind="BUS_BREAKER", nominal_v=400
        )
        net.create_buses(id=bus, voltage_level_id=f"V{bus}")
    unit = {
        "min_p": 0,
        "max_p": 900,
        "target_p": 300,
        "target_v": 400,
        "voltage_regulator_on": True,
    }
    net.create_generators(id="CHEAP", name="Loire 1", voltage_level_id="VFR", bus_id="FR", **unit)
    net.create_generators(id="DEAR", voltage_level_id="VBE", bus_id="BE", **unit | dear)
    net.create_loads(id="TOWN", voltage_level_id="VBE", bus_id="BE", p0=600, q0=0)
    for bus in ("FR", "BE"):
        net.create_vsc_converter_stations(
            id=f"AT{bus}",
            voltage_level_id=f"V{bus}",
            bus_id=bus,
            loss_factor=0,
            voltage_regulator_on=False,
            target_q=0,
        )
    return net


def linked(net, first="FR", second="BE", mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER"):
    ends = {"converter_station1_id": f"AT{first}", "converter_station2_id": f"AT{second}"}
    net.create_hvdc_lines(
        id="LINK", **ends, r=0, nominal_v=400, max_p=1000, target_p=200, converters_mode=mode
    )
    return net


def dispatched(net, dc_lines="free", **options):
    bids = pd.DataFrame({"generator": ["Loire 1", "DEAR"], "mw": 900, "price": [10, 50]})
    return with_warnings(
        lambda: fs.dispatch(net, losses="none", bids=bids, dc_lines=dc_lines, **options)
    )


@pytest.mark.parametrize(
    "mode", ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]
)
@pytest.mark.parametrize(("ends", "sent"), [(("FR", "BE"), 300), (("BE", "FR"), 120)])
def test_an_hvdc_line_keeps_to_its_operators_range_in_each_direction(mode, ends, sent):
    net = linked(two_countries(), *ends, mode)
    assert dispatched(net)[0].generation["CHEAP"] == pytest.approx(600)
    net.create_extensions(
        "hvdcOperatorActivePowerRange", id="LINK", opr_from_cs1_to_cs2=300, opr_from_cs2_to_cs1=120
    )
    assert dispatched(net)[0].generation["CHEAP"] == pytest.approx(sent)
    is_past = "operator's range" in " ".join(fs.read_case(net).caveats["message"])
    assert is_past == mode.startswith("SIDE_1_INVERTER")  # 200 MW the way that 120 are allowed


def test_a_unit_that_is_not_started_is_named_and_can_be_kept_off():
    net = linked(two_countries(min_p=200, target_p=0))
    forced, said = dispatched(net)
    assert forced.generation.tolist() == pytest.approx([400, 200])
    assert "generator DEAR is in service at 0 MW" in " ".join(said)
    assert dispatched(net, availability={"DEAR": 0})[0].generation.tolist() == pytest.approx(
        [600, 0]
    )
    assert "DEAR" not in " ".join(dispatched(linked(two_countries(min_p=200)))[1])


def test_a_narrower_range_of_targets_is_named():
    net = linked(two_countries())
    net.create_extensions(
        "activePowerControl", id="CHEAP", participate=True, droop=4, max_target_p=500
    )
    assert "generator CHEAP may move from min_p to max_p" in " ".join(dispatched(net)[1])


def test_a_country_is_the_name_of_its_area(tmp_path):
    (tmp_path / "load.csv").write_text("hour,BE,FR\n1,450,0\n")
    load = fs.read_load(tmp_path / "load.csv", linked(two_countries()))
    assert load.loc[1].to_dict() == {"VFR_0": 0, "VBE_0": 450}
