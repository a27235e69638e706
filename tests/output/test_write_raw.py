import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.case_formats import equipment as kinds
from fastsens.case_formats.columns import EXTRA_FIELDS
from fastsens.case_formats.equipment import EQUIPMENT, Equipment
from fastsens.network.network import grid_of
from tests.grids import SEEDS, random_cases, renumbered, small_case
from tests.output.saved_cases import equipped_case, everything, flows_by_ends, phasors, saved

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "case.raw"


def triangle(**fields):
    case = small_case([(1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1)], {3: 90}, {1: 90})
    case["bus"][:, 9] = 230
    return case | fields


def with_control(kind, steps, **columns):
    (controls := Equipment()).add_control(kind, steps, **columns)
    return triangle(**controls.finished())


def steps_of(net):
    return grid_of(net).equipment["control_step"]["setting"]


def test_a_raw_file_comes_back_with_every_table_as_it_was(path):
    net = everything(path.parent)
    back, said = saved(net, path)
    ours, theirs = net.to_dict(), back.to_dict()
    assert theirs.keys() == ours.keys()
    assert {"control_step", "load_or_shunt", "line_section", "dcline"} <= ours.keys()
    for field in ours.keys() - {"load_or_shunt"}:
        if isinstance(ours[field], np.ndarray):
            assert_allclose(theirs[field], ours[field], atol=1e-7, err_msg=field)
        else:
            assert theirs[field] == ours[field]
    assert_allclose(theirs["load_or_shunt"], ours["load_or_shunt"], atol=1e-12)
    assert_allclose(phasors(back, controls=True), phasors(net, controls=True), atol=1e-8)
    others = [line for line in said.split("\n") if "caveat" not in line and "VSC" not in line]
    assert others == []


@pytest.mark.slow
@settings(max_examples=6)
@given(case=random_cases())
def test_a_random_case_keeps_its_dc_flows_under_ends_and_circuits(case, path):
    case["bus"][:, 0] += 1
    case["gen"][:, 0] += 1
    case["branch"][:, :2] += 1
    case["branch"][abs(case["branch"][:, 3]) < 1e-3, 3] = 0.01  # loops of none share at will
    net = fs.read_case(case)
    back, _ = saved(net, path)
    assert flows_by_ends(back) == pytest.approx(flows_by_ends(net), abs=1e-6)
    assert back.buses["load"].to_dict() == pytest.approx(net.buses["load"].to_dict())


@settings(max_examples=3)
@given(seed=SEEDS)
def test_end_shunts_fixed_units_and_controls_give_the_same_power_flows(seed, path):
    net = fs.read_case(equipped_case(seed, iron_losses=False)).split_bus(3, [2])
    back, _ = saved(net, path)
    assert flows_by_ends(back) == pytest.approx(flows_by_ends(net), abs=1e-7)
    for options in ({}, {"reactive_limits": True}, {"controls": True}):
        assert_allclose(phasors(back, **options), phasors(net, **options), atol=1e-7)


def test_a_transformer_keeps_its_charging_exactly_and_its_iron_losses_in_sum(path):
    case = triangle()
    case["branch"][1, [4, 8]] = -0.04, 1.05
    back, said = saved(case, path)
    assert_allclose(phasors(back), phasors(case), atol=1e-9)
    assert "MVAr of branch 2 are a fixed shunt" in said
    assert "branch 2, 3 gets another row" in said
    lossy = case | {"branch_g_from": [0, 0.001 * 1.05**2, 0], "branch_g_to": [0, 0.002, 0]}
    back, said = saved(lossy, path)
    assert back.to_dict()["branch_g_from"] / 1.05**2 == pytest.approx([0, 0, 0.003])
    assert flows_by_ends(back) == pytest.approx(flows_by_ends(fs.read_case(lossy)))
    assert "the iron losses of branch 2" in said


def test_a_line_with_a_tap_of_one_stays_a_line(path):
    case = triangle()
    case["branch"][0, [4, 8]] = 0.05, 1
    back, said = saved(case, path)
    assert (back.branches["b"].tolist(), said) == ([0.05, 0, 0], "")


@pytest.mark.slow
@pytest.mark.parametrize("open_windings", [(), (0,), (1,), (2,), (0, 2), (0, 1, 2)])
def test_three_windings_in_any_direction_and_state_keep_the_voltages(open_windings, path):
    lines = [(1, 2, 0.2), (1, 3, 0.3), (1, 4, 0.05), (4, 2, -0.01), (4, 3, 0.08)]
    case = small_case(lines, {2: 40, 3: 20}, {1: 60}) | {"branch_trafo3w": [0, 0, 1, 1, 1]}
    case["branch"][2:, [2, 8, 9]] = [0.002, 1.03, 0], [0.001, 0.97, 2], [0.004, 1.05, -1]
    case["branch"][[2 + winding for winding in open_windings], 10] = 0
    back, said = saved(case, path)
    assert_allclose(phasors(back)[:3], phasors(case)[:3], atol=1e-9)
    assert back.branches["in_service"].tolist() == case["branch"][:, 10].tolist()
    is_one_record = len(open_windings) != 2
    assert ("branch_trafo3w" in back.to_dict()) == is_one_record
    assert ("is written apart" in said) != is_one_record
    assert ("branch 4, 5 is written from its other end" in said) == is_one_record


def test_a_tap_changer_at_the_to_end_becomes_winding_one(path):
    taps = 1 / np.linspace(0.9, 1.1, 17)
    steps, band = {"setting": taps, "r": taps**-2, "x": taps**-2}, {"low": 1.02, "high": 1.03}
    case = with_control(kinds.TAP, steps, element=3, setting=1, bus=3, **band)
    back, said = saved(case, path)
    assert_allclose(steps_of(back), np.linspace(0.9, 1.1, 17))
    assert abs(phasors(case, controls=True) - phasors(case)).max() > 0.01
    assert_allclose(phasors(back, controls=True), phasors(case, controls=True), atol=1e-8)
    assert "the control of" not in said
    assert ", 1, -3, " in path.read_text()  # COD, and CONT on the side of winding 1


BANKS = st.lists(st.sampled_from([-20, -7.5, 2.4, 5, 5, 12, 30]), min_size=1, max_size=6)


@pytest.mark.slow
@settings(max_examples=6)
@given(banks=BANKS, in_any_order=st.booleans())
def test_a_switched_shunt_keeps_its_steps_or_is_named(banks, in_any_order, path):
    settings = np.zeros(1)
    for bank in banks:
        settings = np.append(settings, settings + bank if in_any_order else settings[-1] + bank)
    settings = np.unique(settings.round(6)) + 1
    case = with_control(kinds.SHUNT, {"setting": settings}, element=3, setting=1, bus=3, high=1)
    case["bus"][2, 5] = 4
    back, said = saved(case, path)
    fixed = back.buses["shunt_susceptance"][3] - grid_of(back).equipment["control"]["setting"][0]
    assert back.buses["shunt_susceptance"][3] == pytest.approx(4)
    if "8 blocks cannot make" in said:
        assert len(settings) > 9
        assert (steps_of(back) + fixed)[[0, -1]] == pytest.approx(settings[[0, -1]] + 3)
    else:
        assert steps_of(back) + fixed == pytest.approx(settings + 3)


TAPS, ANGLES = np.linspace(0.9, 1.1, 21), np.linspace(-10, 10, 21)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "steps", "columns", "words"),
    [
        (kinds.TAP, {"setting": [0.9, 1, 1.02, 1.1]}, {}, "gets even steps"),
        (kinds.TAP, {"setting": TAPS, "other": ANGLES}, {}, "only its ratio or only its angle"),
        (kinds.TAP, {"setting": TAPS, "r": TAPS**4, "x": TAPS**4}, {}, "only 11 points"),
        (kinds.TAP, {"setting": TAPS, "x": TAPS}, {}, "keeps the R/X"),
        (kinds.PHASE_SHIFTER, {"setting": ANGLES}, {"holds": kinds.MW}, "moves continuously"),
        (kinds.PHASE_SHIFTER, {"setting": ANGLES}, {"holds": kinds.CURRENT}, "is switched off"),
        (kinds.PHASE_SHIFTER, {"setting": ANGLES}, {"holds": kinds.MW, "end": 1}, "other end"),
    ],
)
def test_a_control_that_raw_has_otherwise_is_named(kind, steps, columns, words, path):
    case = with_control(kind, steps, element=2, setting=kind == kinds.TAP, bus=3, **columns)
    back, said = saved(case, path)
    assert any("the control of branch 2" in line and words in line for line in said.split("\n"))
    assert_allclose(phasors(back), phasors(case), atol=1e-9)


@pytest.mark.parametrize(
    ("to_bus", "setpoint", "mvar", "limits"),
    [(3, 30, -12, (0, 0)), (3, -30, 0, (-5, 20)), (2, 0, 0, (-2, 6)), (2, 0, 7, (0, 0))],
)
def test_dc_lines_and_compensators_keep_their_mw_and_mvar(to_bus, setpoint, mvar, limits, path):
    line = [2, to_bus, 1, setpoint, 0, mvar, 0, 1.03, 1, -50, 50, *limits, 0, 0, 1, 0.02]
    net = fs.read_case(triangle(dcline=[line]))
    back, said = saved(net, path)
    assert_allclose(back.injections, net.injections, atol=1e-7)
    for limited in (False, True):
        ours, theirs = (phasors(each, reactive_limits=limited) for each in (net, back))
        assert_allclose(theirs, ours, atol=1e-8)
    assert "the range of MW of DC line 1" in said


def test_a_unit_with_no_range_of_mvar_still_holds_its_voltage(path):
    case = small_case([(1, 2, 0.1), (2, 3, 0.1)], {3: 90}, {1: 50, 2: 40})
    case["gen"][1, 3:6] = 0, 0, 1.04
    back, said = saved(case, path)
    assert abs(phasors(back)[2]) == pytest.approx(1.04)
    assert "generator 2 gets a range" in said


NAMES = st.text(st.sampled_from("ab'\"%,/\\ \t\n\r\x1a\0\u2028é東-0Q@!"), max_size=15)


@settings(max_examples=6)
@given(names=st.lists(NAMES, min_size=3, max_size=3))
def test_a_name_comes_back_or_is_named(names, path):
    case = triangle(bus_name=names, bus_area_name=names[:1] * 3, circuit=names, machine=names[:1])
    back, said = saved(case, path)
    assert back.buses["load"].tolist() == [0, 0, 90]
    assert back.branches["x"].tolist() == [0.1] * 3
    written = back.buses["name"].tolist()
    assert max(map(len, written)) <= 12
    is_changed = any(old.strip() not in ("", new) for old, new in zip(names, written, strict=True))
    assert ("the name of bus" in said) == is_changed
    assert back.buses["area_name"][1] == written[0] if written[0] else "area_name" not in back.buses


def test_ids_and_numbers_that_raw_refuses_are_replaced_and_named(path):
    case = small_case([(1, 2, 0.1), (2, 1, 0.2), (1, 2, 0.3), (1, 2, 0.4)], {2: 9}, {1: 9})
    case = renumbered(case, [999_997, 1_000_000]) | {"circuit": ["long", "1", "1", "&1"]}
    case["bus"][:, 6], case["gen"][0, 3] = [0, 12], np.inf
    back, said = saved(case, path)
    assert back.branches["circuit"].tolist() == ["2", "1", "3", "4"]
    assert back.buses["area"].to_dict() == {999_997: 13, 1: 12}
    assert back.buses["name"][1] == "1000000"
    for words in ("branch 1, 3, 4 gets a new circuit id", "changes 0 to 13", "in the field QT"):
        assert words in said


def test_changed_loads_keep_their_ids_and_a_broken_multi_section_line_is_named(path):
    net = everything(path.parent).replace(buses=pd.DataFrame({"load": [90, 7]}, [3, 2]))
    back, said = saved(net.split_bus(7, [5]), path)
    assert back.buses["load"][[2, 3]].tolist() == pytest.approx([7, 90])
    assert "3, 'A', 1, 2, 2, 60, 10," in path.read_text()
    assert "the load or shunt of bus 3 has changed" in said
    assert "the multi-section line of branch 4, 5 is left out" in said


def test_what_has_no_field_is_named(path):
    case = triangle(gencost=[[2, 0, 0, 2, 10, 0]], genfuel=["coal"], susceptance="psse")
    case |= {"capability": [[1, 0, -9, 9]], "branch_from_current_a": [1, 0, 0]}
    case["gen"][0, 16], case["branch"][1, 12], case["branch"][:, 5] = 5, 30, 100
    _, said = saved(case, path)
    for words in (
        "for costs",
        "for the fuel, at generator 1",
        "for `ramp_agc`, at generator 1",
        "for capability curves",
        "for susceptance='psse'",
        "the angle across branch 2",
        "changes the AC limit of branch 1",
    ):
        assert words in said


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_a_column_or_table_that_no_writer_knows_is_named(suffix, path, monkeypatch):
    monkeypatch.setitem(EXTRA_FIELDS, "bus_altitude", "bus")
    monkeypatch.setitem(EQUIPMENT, "pylon", EQUIPMENT["capability"])
    net = fs.read_case(triangle(bus_altitude=[0, 350, 0]))
    grid_of(net).equipment["pylon"] = EQUIPMENT["pylon"].records(np.ones((1, 4)))
    _, said = saved(net, path.with_suffix(suffix))
    assert "`bus_altitude`" in said
    assert "`pylon`" in said
