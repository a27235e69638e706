"""Shunts, taps, phase shifters and remote regulation, against their laws and PYPOWER."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS
from pypower.idx_bus import BS, QD
from pypower.idx_gen import PG, PMAX, QG, QMAX, QMIN, VG

import fastsens as fs
from fastsens.case_formats import equipment as kinds
from fastsens.case_formats.equipment import Equipment
from tests.ac.controlled_grids import RATIOS, SPARE, check_laws, controlled_case
from tests.ac.pypower_results import pypower
from tests.grids import SEEDS, small_case

LIMITS = [False, True, "reversible"]
CHANGES = {
    "a line": {"branches": 5},
    "one of two transformers": {"branches": 15},
    "a load behind its transformer": {"branches": 17},
    "the phase shifter": {"branches": 11},
    "a unit": {"generators": 2},
    "a unit that regulates": {"generators": 3},
    "the reference's unit": {"generators": 1},
    "the bus that is held": {"buses": 7},
    "a swap": {"branches": 7, "close": SPARE},
    "more load": {"injections": {11: -15.0}, "reactive": {3: -12.0}},
    "a shunt": {"shunts": {8: 0.0, 2: 15.0}},
}


def heard(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **keywords)
    assert {each.category for each in caught} <= {fs.FastsensWarning, PendingDeprecationWarning}
    return result, [str(each.message) for each in caught]


@given(SEEDS, st.sampled_from(LIMITS), st.sets(st.sampled_from(kinds.CONTROL_WORDS), min_size=1))
def test_each_control_ends_in_its_band_or_at_its_limit(seed, limits, words):
    case = controlled_case(seed)
    ac, said = heard(fs.ACModel, case, reactive_limits=limits, controls=words)
    assert set(ac.controls["kind"]) == words
    solved, units = check_laws(ac, said), ac.generators
    assert_allclose(units[["output", "reactive_output"]], solved["gen"][:, [PG, QG]], atol=1e-5)
    if limits:
        least, most = case["gen"][:, [QMIN, QMAX]].T
        room = np.minimum(units["reactive_output"] - least, most - units["reactive_output"])
        assert (room > -1e-5).all()
        assert (room[units["at_limit"]] < 1e-5).all()
    if "remote" in words and not ac.controls.query("kind == 'remote'")["at_limit"].any():
        assert units["reactive_output"][3] == pytest.approx(
            2 * units["reactive_output"][4], abs=0.05
        )
    if not limits:
        assert_allclose(ac.loss_factors(), fs.ACModel(ac.network).loss_factors(), atol=1e-8)


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize(
    ("slack", "distributed"), [(None, False), ("load", False), ("capacity", True)]
)
@pytest.mark.parametrize("change", CHANGES)
def test_controls_hold_in_every_study_after_every_change(change, slack, distributed, limits):
    event, seed = fs.Contingency("event", **CHANGES[change]), [*CHANGES].index(change)
    keywords = {"reactive_limits": limits, "distributed": distributed, "controls": True}
    ac, before = heard(fs.ACModel, controlled_case(seed), slack, **keywords)
    after, said = heard(ac.after, event)
    check_laws(after, before + said)
    started = ac.controls.set_index(["kind", "element"])["setting"]
    now = after.controls.set_index(["kind", "element"])
    assert_allclose(now["setting_before"], started[now.index])

    found, said_too = heard(ac.screen, [event], 0, measure="mw")
    assert len(said_too) == len(said)
    ends = np.array([after.flows(end=end) for end in ("from", "to")])
    flows = found.violations.set_index("branch")["flow"].reindex(after.flows().index, fill_value=0)
    assert_allclose(abs(flows), abs(ends).max(axis=0), atol=5e-3)
    magnitude = after.voltages["magnitude"][after.network.buses["type"] < 4]
    outside = magnitude[(magnitude - 1).abs() > 0.03 + 1e-7]
    assert found.voltages.set_index("bus")["magnitude"].to_dict() == pytest.approx(
        outside.to_dict(), abs=1e-5
    )

    flowgates = [fs.Constraint(str(k), {k: 1.0}, outage=event) for k in (1, 11, 16)]
    assert_allclose(
        heard(ac.constraint_flows, flowgates, exact=True)[0], after.flows()[[1, 11, 16]], atol=1e-6
    )
    factors, _ = heard(ac.shift_factors, flowgates, [2, 9], exact=True)
    assert_allclose(factors, after.ptdf([1, 11, 16], [2, 9]), atol=1e-7)


@settings(max_examples=settings().max_examples // 8)
@given(SEEDS)
def test_the_n_1_is_each_model_after(seed):
    ac, _ = heard(fs.ACModel, controlled_case(seed), reactive_limits="reversible", controls=True)
    found, _ = heard(ac.screen, "n-1", 0)
    for branch, rows in found.violations.groupby("contingency"):
        after, _ = heard(ac.after, branch)
        ends = np.array(
            [after.flows(end=end, measure="mva")[rows["branch"]] for end in ("from", "to")]
        )
        assert_allclose(rows["flow"], ends.max(axis=0), atol=0.02)


def feeder(*controls, reactive=20):
    """Two branches feed 50 MW at bus 2, and a third bus 3. A control is (kind, steps, columns)."""
    case, equipment = (
        small_case([(1, 2, 0.2), (1, 2, 0.2), (2, 3, 0.1)], {2: 50}, {1: 50}, rating=999),
        Equipment(),
    )
    case["bus"][1, QD] = reactive
    for kind, steps, columns in controls:
        equipment.add_control(kind, {"setting": steps}, **columns)
    return case | equipment.finished()


def capacitor(steps=(0, 10, 20, 30, 40), **columns):
    return kinds.SHUNT, steps, {"element": 2, "bus": 2, "low": 0.99, "high": 1.01} | columns


def tap(branch, **columns):
    return (
        kinds.TAP,
        RATIOS,
        {"element": branch, "setting": 1, "bus": 2, "low": 1.02, "high": 1.03} | columns,
    )


def test_a_shunt_takes_the_fewest_steps_and_more_after_an_outage():
    ac = fs.ACModel(feeder(capacitor()), controls="shunts")
    assert ac.controls.to_numpy().tolist() == [["shunts", 2, 2, 0, 20, False]]
    assert ac.network.buses["shunt_susceptance"].tolist() == [0, 20, 0]
    assert ac.after(fs.Contingency("motor", reactive={2: -60})).controls.iloc[0, 3:].tolist() == [
        20,
        40,
        True,
    ]
    assert fs.ACModel(feeder(capacitor())).controls.empty


def test_transformers_in_parallel_stay_level():
    settings = fs.ACModel(feeder(tap(1), tap(2)), controls=True).controls["setting"]
    assert settings.max() < 0.97
    assert np.ptp(settings) <= np.diff(RATIOS).max() + 1e-12


def test_a_shunt_that_a_contingency_sets_stays_there():
    ac = fs.ACModel(feeder(capacitor()), controls=True)
    after = ac.after(fs.Contingency("trip", shunts={2: 0}))
    assert_allclose(after.voltages, fs.ACModel(feeder()).voltages, atol=1e-9)
    assert fs.ACModel(after.network, controls=True).controls.empty


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (
            capacitor(low=1.05),
            "the switched shunt at bus 2: its band from 1.05 to 1.01 is upside down",
        ),
        (tap(1, bus=77), "the tap changer of branch 1: it holds bus 77, which is missing"),
    ],
)
def test_a_control_that_cannot_act_is_named_once_it_is_asked_for(control, message):
    fs.ACModel(feeder(control))
    with pytest.raises(fs.InputError, match=message):
        fs.ACModel(feeder(control), controls=True)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ([capacitor(steps=[0, 60], high=0.995)], "the switched shunt at bus 2 hunts"),
        ([capacitor(), tap(1)], "the switched shunt at bus 2, the tap changer of branch 1 fight"),
        (
            [capacitor(bus=1, low=1.02, high=1.03)],
            "shunt at bus 2 is stopped .* another source holds",
        ),
    ],
)
def test_controls_that_hunt_or_fight_are_named(controls, message):
    with pytest.warns(fs.FastsensWarning) as said:
        fs.ACModel(feeder(*controls), controls=True)
    assert pd.Series([str(each.message) for each in said]).str.contains(message).any()


def test_a_control_whose_bus_is_cut_off_is_named_and_stays():
    case, text = (
        feeder(capacitor(bus=3)),
        "shunt at bus 2 .*does not act, since the bus that it holds is cut off",
    )
    ac = fs.ACModel(case, controls=True)
    for study in (ac.after, ac.screen):
        with pytest.warns(fs.FastsensWarning, match=text):
            study([3])
    case["branch"][2, BR_STATUS] = 0
    with pytest.warns(fs.FastsensWarning, match=text):
        assert fs.ACModel(case, controls=True).controls["setting"].tolist() == [0]


@pytest.mark.parametrize(
    "study",
    [
        lambda ac: ac.screen(),
        lambda ac: ac.after(1),
        lambda ac: ac.critical(contingencies="n-1"),
        lambda ac: ac.ptdf(outage=1, exact=True),
    ],
)
def test_a_study_with_outages_says_once_which_controls_it_leaves_out(study):
    case = feeder(capacitor(low=0.9, high=1.1), tap(1, low=0.9, high=1.1))
    assert heard(fs.ACModel(case).critical)[1] == []
    (said,) = heard(study, fs.ACModel(case, controls="shunts"))[1]
    assert "the tap changer of branch 1" in said
    assert "controls=['taps']" in said
    assert heard(study, fs.ACModel(case, controls=True))[1] == []


@pytest.mark.parametrize("given", ["tap", ["shunts", "svc"], 3])
def test_an_unknown_control_is_refused(given):
    with pytest.raises(fs.InputError, match="controls must be True, or any of 'shunts'"):
        fs.ACModel(feeder(), controls=given)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("control", 0, 9, "row 1 of the control table: there is no kind 9"),
        ("control", 1, 4, "there is no element 4"),
        ("control", 8, np.nan, "the control table has no number in row 1"),
        ("control_step", 0, 2, "row 1 of the control_step table: there is no control 2"),
    ],
)
def test_a_faulty_table_of_controls_is_refused(table, column, value, message):
    case = feeder(tap(1))
    case[table][0, column] = value
    with pytest.raises(fs.InputError, match=message):
        fs.read_case(case)


def test_a_tap_that_the_user_sets_is_where_its_control_starts():
    net = fs.read_case(feeder(tap(1, low=0.9, high=1.1))).replace(
        branches=pd.DataFrame({"tap": [0.95]}, [1])
    )
    for own in (net, net.split_bus(2, [3]), net.to_dict()):
        assert fs.ACModel(own, controls=True).controls["setting"].tolist() == [0.95]


# Sources


def two_units():
    case = small_case(
        [(1, 3, 0.1), (2, 3, 0.1), (1, 3, 0.1)], {3: 150}, {1: 100, 2: 50}, rating=999
    )
    case["bus"][2, QD], case["gen"][:, PMAX] = 70, 300
    return case


def with_fixed_mvar(case, mvar):
    """PYPOWER's solution, with unit 2 giving this much."""
    case = {key: np.copy(value) for key, value in case.items()}
    case["bus"][1, 1], case["gen"][1, QG] = 1, mvar
    return pypower(case)["bus"][:, 7]


@pytest.mark.parametrize("limits", LIMITS)
def test_a_unit_that_the_case_has_at_its_limit_keeps_its_schedule(limits):
    case = two_units()
    saved = with_fixed_mvar(case, 10)
    case["gen"][1, [VG, QMAX]], case["bus_scheduled_voltage"] = (saved[1], 10), [0, 1.01, 0]
    ac = fs.ACModel(case, reactive_limits=limits)
    assert_allclose(ac.voltages["magnitude"], saved)
    assert ac.generators["at_limit"].tolist() == [False, bool(limits)]
    some, much = (ac.after(fs.Contingency("less", reactive={3: mvar})) for mvar in (10, 90))
    if limits:
        assert some.generators["reactive_output"][2] == pytest.approx(10)
        assert much.voltages["magnitude"][2] == pytest.approx(1.01)
        assert much.network.generators["voltage"][2] == 1.01
    changed = fs.read_case(case).replace(generators=pd.DataFrame({"voltage": [0.96]}, [2]))
    assert fs.ACModel(changed, reactive_limits=limits).voltages["magnitude"][2] == pytest.approx(
        0.96
    )


@pytest.mark.parametrize("distributed", [False, True])
def test_mvar_limits_follow_the_capability_curve(distributed):
    """Unit 2 has 30 MVAr at 0 MW, and none at 150. It picks up half of 60 MW."""
    case = two_units() | {"capability": [[2, 0, -30, 30], [2, 150, 0, 0]]}
    ac = fs.ACModel(case, "capacity", reactive_limits=True, distributed=distributed)
    assert ac.generators.loc[2].tolist() == pytest.approx([50, 20, True])
    event = fs.Contingency("more", injections={3: -60})
    assert ac.after(event).generators.loc[2].tolist() == pytest.approx([80, 14, True], abs=1e-3)
    found = ac.screen([event], 0, monitored=[2]).violations
    assert found["flow"].item() == pytest.approx(np.hypot(80, 14), abs=1e-3)
    own = fs.ACModel(case, injections={1: 50, 2: 100, 3: -150}, reactive_limits=True)
    assert own.generators.loc[2].tolist() == pytest.approx([100, 10, True])
    changed = fs.read_case(case).replace(generators=pd.DataFrame({"max_reactive": [25.0]}, [2]))
    assert fs.ACModel(changed, reactive_limits=True).generators["reactive_output"][
        2
    ] == pytest.approx(25)


@pytest.mark.parametrize("limits", [True, "reversible"])
def test_an_svc_at_its_limit_is_a_susceptance(limits):
    case = two_units()
    svc = [[3, 3, 1, 0, 0, 0, 0, 1, 1, 0, 0, -20, 20, 0, 0, 0, 0]]
    ac = fs.ACModel(case | {"dcline": svc, "dcline_svc": [1]}, reactive_limits=limits)
    case["bus"][2, BS] = 20
    fixed = fs.ACModel(case, reactive_limits=limits)
    for ours, expected in ((ac, fixed), (ac.after(1), fixed.after(1))):
        assert_allclose(ours.voltages, expected.voltages, atol=1e-9)
        assert_allclose(ours.voltage_factors(), expected.voltage_factors(), atol=1e-9)
    pd.testing.assert_frame_equal(
        ac.screen([1, 3], 0).violations, fixed.screen([1, 3], 0).violations
    )
