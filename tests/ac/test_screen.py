"""The AC screen, against PYPOWER on each grid rebuilt."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_R, BR_X
from pypower.idx_bus import BUS_TYPE, REF, VM, VMAX, VMIN
from pypower.idx_gen import PG, QMAX, QMIN

import fastsens as fs
from fastsens.ac.outages import solver, task
from fastsens.contingency import violations as violation_lists
from fastsens_cases import synthetic_grid
from tests import exact
from tests.ac.pypower_results import attempt, more_loaded_end, only_the_largest_part, pypower
from tests.contingency.screens import QUIET, assert_are_the_worst
from tests.contingency.test_screen import emergency_limits
from tests.grids import small_case
from tests.patches import changed

pytestmark = [QUIET, pytest.mark.filterwarnings("ignore:after contingency .* has no solution")]


def assert_as_solved(found, label, case, flows, magnitudes, threshold):
    """`magnitudes` is NaN where a bus is cut off."""
    own = found.violations[found.violations["contingency"] == label]
    over = np.flatnonzero(flows > threshold * emergency_limits(case))
    assert own["branch"].tolist() == (over + 1).tolist()
    assert_allclose(own["flow"], flows[over], rtol=0, atol=1e-3)
    own, bus = found.voltages[found.voltages["contingency"] == label], case["bus"]
    past = (magnitudes < bus[:, VMIN] - 1e-7) | (magnitudes > bus[:, VMAX] + 1e-7)
    assert own["bus"].tolist() == bus[past, 0].tolist()
    assert_allclose(own["magnitude"], magnitudes[past], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "step"), [("case30", 1), ("case39", 1), ("case89pegase", 3), ("case300", 5)]
)
def test_n_1_is_that_of_pypower(public, name, step):
    case = public(name).to_dict()
    found, checked = fs.ACModel(case).screen(threshold=0.3), 0
    for lost in range(1, len(case["branch"]) + 1, step):
        rebuilt, cut = only_the_largest_part(exact.without(case, [lost]))
        assert (lost in found.islanding["contingency"].tolist()) == cut.any()
        if (case["bus"][cut, BUS_TYPE] == REF).any() or not (solved := attempt(rebuilt)):
            continue
        assert lost not in found.unsolved
        magnitudes = np.where(cut, np.nan, solved["bus"][:, VM])
        assert_as_solved(found, lost, case, more_loaded_end(solved), magnitudes, 0.3)
        checked += 1
    assert checked > 0.8 * len(case["branch"]) / step


def test_the_slack_picks_up_a_unit_and_its_bus_loses_its_voltage(public):
    case = public("case39").to_dict()
    ac = fs.ACModel(case, "load")
    found = ac.screen([fs.Contingency("unit", generators=1), fs.Contingency("both", 5, 4)], 0.2)
    for label, branches, unit in (("unit", [], 1), ("both", [5], 4)):
        rebuilt, cut = only_the_largest_part(exact.without(case, branches, [unit]))
        lost = case["gen"][unit - 1, PG] + exact.injections(case)[cut].sum()
        solved = pypower(rebuilt, lost * ac.slack.to_numpy())
        magnitudes = np.where(cut, np.nan, solved["bus"][:, VM])
        assert_as_solved(found, label, case, more_loaded_end(solved), magnitudes, 0.2)


@st.composite
def models_with_contingencies(draw):
    random = np.random.default_rng(seed := draw(st.integers(0, 10**6)))
    case = synthetic_grid(draw(st.integers(12, 60)), seed)
    case["bus"][:, [VMIN, VMAX]] = 0.995, 1.02
    if draw(st.booleans()):
        case["branch"][random.integers(len(case["branch"])), [BR_R, BR_X]] = 0
    limits = draw(st.sampled_from([False, True, "reversible"]))
    supplied = pypower(synthetic_grid(len(case["bus"]), seed))["gen"][:, 2]
    case["gen"][:, QMIN], case["gen"][:, QMAX] = (
        supplied - 3,
        supplied + random.uniform(-1, 6, len(supplied)),
    )
    slack = draw(st.sampled_from([None, "load", "generation"]))
    ac = fs.ACModel(case, slack, reactive_limits=limits, distributed=draw(st.booleans()))
    branches, units = len(case["branch"]), len(case["gen"])
    listed = [
        fs.Contingency(
            i,
            (random.choice(branches, random.choice([0, 1, 1, 2, 5]), False) + 1).tolist(),
            (random.choice(units, random.choice([0, 0, 1]), False) + 1).tolist(),
        )
        for i in range(20)
    ]
    return ac, [c for c in listed if c.branches or c.generators]


@settings(max_examples=settings().max_examples // 4)
@given(models_with_contingencies())
def test_lanes_find_what_the_model_after_each_contingency_shows(drawn):
    ac, listed = drawn
    found, case = ac.screen(listed, 0.4), ac.network.to_dict()
    for contingency in (c for c in listed if c.name not in found.unsolved):
        after = ac.after(contingency)
        flows = np.maximum(*(after.flows(end=end, measure="mva") for end in ("from", "to")))
        magnitudes = after.voltages["magnitude"].where(after.network.buses["type"] != 4)
        assert_as_solved(
            found, contingency.name, case, flows.to_numpy(), magnitudes.to_numpy(), 0.4
        )
    assert_are_the_worst(ac.screen(listed, 0.4, worst=True).violations, found.violations)


def test_nearly_all_outages_need_no_factorization_of_their_own(public):
    calls, full = [], solver.by_full_newton
    with changed(solver, by_full_newton=lambda *given: calls.append(1) or full(*given)):
        found = fs.ACModel(public("case1354pegase")).screen(worst=True)
    assert len(calls) < 0.02 * found.contingency_count


def test_one_with_no_solution_is_listed_and_spoils_no_other():
    lines = [(1, 2, 0.1), (1, 2, 0.9), (1, 3, 0.1), (1, 3, 0.1)]
    case = small_case(lines, load={2: 200, 3: 80}, generation={1: 280}, rating=60)
    with pytest.warns(fs.FastsensWarning, match="after contingency 1 the AC power flow has no"):
        found = fs.ACModel(case).screen()
    assert found.unsolved == (1,)
    assert "1 unsolved" in repr(found)
    for lost in (2, 3, 4):
        solved = pypower(exact.without(case, [lost]))
        assert_as_solved(found, lost, case, more_loaded_end(solved), solved["bus"][:, VM], 1)
    with pytest.raises(fs.ConvergenceError, match="after outage 1: the AC power flow does not"):
        fs.ACModel(case).after(1)


def test_threads_runs_and_worst_change_nothing(public):
    net = public("case300")
    net = net.replace(branches=pd.DataFrame({"rating_a": 300.0}, net.branches.index))
    whole, seen = fs.ACModel(net, threads=1).screen(), []
    with changed(task, _FEWEST_BUSES_FOR_THREADS=0, _CONTINGENCIES_IN_A_RUN=100):
        ac = fs.ACModel(net, threads=3)
        found = ac.screen(progress=lambda *step: seen.append(step))
        short = ac.screen(worst=True)
    for name in ("violations", "voltages", "islanding"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(whole, name))
    assert found.unsolved == whole.unsolved != ()
    assert seen == sorted(seen)
    assert seen[-1] == (411, 411)
    assert_are_the_worst(short.violations, whole.violations)
    low = [t[t["magnitude"] < t["limit"]] for t in (short.voltages, whole.voltages)]
    assert (
        low[0].set_index("bus")["magnitude"].to_dict()
        == low[1].groupby("bus")["magnitude"].min().to_dict()
    )
    before = ac.voltages["magnitude"][whole.voltages["bus"]].to_numpy()
    side = np.sign(whole.voltages["magnitude"] - 1)
    assert (whole.voltages["violated_before"] == (side * (before - 1) > 0.06 + 1e-7)).all()


def test_constraints_flowgates_megawatts_and_monitored_branches(public):
    ac = fs.ACModel(public("case39"))
    path = fs.Constraint("path", {3: 1.0, 1: -0.5}, limit=450)
    gate = fs.Constraint("gate", {3: 1.0, 1: 1.0}, limit=10, outage=1)
    found = ac.screen("n-1", 1.0, [path, gate], measure="mw", monitored=[3, 13])
    flows = found.violations.set_index(["contingency", "branch"])["flow"].to_dict()
    assert {branch for _, branch in flows} == {3, 13, "path", "gate"}
    assert [lost for lost, branch in flows if branch == "gate"] == ["outage 1"]
    for (lost, row), flow in flows.items():
        after = ac.after(1 if lost == "outage 1" else lost)
        terms = {"path": path.terms, "gate": gate.terms}.get(row, {row: 1.0})
        ends = [
            after.constraint_flows(fs.Constraint("c", terms), end=e).item() for e in ("from", "to")
        ]
        assert flow == pytest.approx(max(ends, key=abs), abs=1e-4)
    assert found.base_flows[3] == pytest.approx(ac.flows()[3])


def test_bad_arguments_and_too_many_violations(public):
    ac = fs.ACModel(public("case39"))
    with pytest.raises(fs.InputError, match="'mva' or 'mw'"):
        ac.screen(measure="amps")
    with pytest.raises(fs.InputError, match="only the DC screen"):
        ac.screen("n-2")
    refusal = pytest.raises(fs.TooLargeError, match="worst contingency")
    with changed(violation_lists, available_bytes=lambda: 10**4), refusal:
        ac.screen(threshold=0.1)


def assert_as_after(ac, found, outages, threshold):
    case = ac.network.to_dict()
    for lost in outages:
        after = ac.after(lost)
        flows = np.maximum(*(after.flows(end=end, measure="mva") for end in ("from", "to")))
        magnitudes = after.voltages["magnitude"].where(after.network.buses["type"] != 4)
        assert_as_solved(found, lost, case, flows.to_numpy(), magnitudes.to_numpy(), threshold)
        own = found.violations[found.violations["contingency"] == lost]
        assert_allclose(own["flow"], flows[own["branch"]], rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("slack", "options"),
    [
        (None, {}),
        ("load", {"reactive_limits": True}),
        ("generation", {"reactive_limits": "reversible", "distributed": True}),
    ],
)
def test_iterating_on_a_region_ends_where_full_newton_does(public, slack, options):
    """The grid is large enough for regions, and for threads."""
    ac = fs.ACModel(public("case1354pegase"), slack, threads=2, **options)
    found = ac.screen(list(range(1, 1992, 3)), 0.5)
    assert_as_after(ac, found, [k for k in range(1, 1992, 99) if k not in found.unsolved], 0.5)
    alone = fs.ACModel(public("case1354pegase"), slack, threads=1, **options)
    same = alone.screen(list(range(1, 1992, 3)), 0.5)
    pd.testing.assert_frame_equal(found.violations, same.violations, check_exact=True)


@pytest.mark.parametrize("limits", [True, "reversible"])
def test_a_lane_takes_far_more_switches_than_changed_buses(limits):
    case = synthetic_grid(1200, 3)
    supplied = pypower(case)["gen"][:, 2]
    case["gen"][:, QMIN], case["gen"][:, QMAX] = supplied - 1e-3, supplied + 1e-3
    ac, calls, full = fs.ACModel(case, reactive_limits=limits), [], solver.by_full_newton
    outages = ac.flows().abs().nlargest(300).index[-6:].tolist()
    with changed(solver, by_full_newton=lambda *given: calls.append(1) or full(*given)):
        found = ac.screen(outages, 0.3)
    assert not calls
    assert max(ac.after(lost).generators["at_limit"].sum() for lost in outages) > 40
    assert_as_after(ac, found, outages, 0.3)
