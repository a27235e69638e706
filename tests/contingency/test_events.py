"""Contingencies that lose buses and DC lines, close branches and change injections."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS, RATE_C
from pypower.idx_bus import BUS_TYPE, PD, QD, VM

import fastsens as fs
from tests import exact
from tests.ac.pypower_results import more_loaded_end, pypower
from tests.events import case_with_spares, random_events, solved_after
from tests.grids import SEEDS

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(no generator in service|trips a generator at the slack|whatever the injections)"
)


def flow_table(found, names, count):
    table = found.violations.pivot(index="contingency", columns="branch", values="flow")
    return table.reindex(index=names, columns=range(1, count + 1)).fillna(0).to_numpy()


@settings(max_examples=settings().max_examples // 3)
@given(SEEDS, st.sampled_from([None, "generation"]), st.booleans())
def test_the_dc_screen_equals_the_grid_rebuilt(seed, slack, odd):
    case = case_with_spares(seed, odd=odd)
    events, dc = random_events(case, seed), fs.DCModel(case, slack)
    found, names = dc.screen(events, threshold=0), [event.name for event in events]
    _, flows, cut = map(np.array, zip(*(solved_after(case, slack, e) for e in events), strict=True))
    rated = case["branch"][:, RATE_C] > 0
    assert_allclose(flow_table(found, names, len(rated)), flows * rated, atol=1e-7)
    assert found.islanding["buses"].tolist() == cut.sum(axis=1)[cut.any(axis=1)].tolist()

    periods = pd.DataFrame(
        np.outer([1, 0.5, 1, -1, 2], dc.network.injections), columns=range(1, 15)
    )
    together = dc.screen(events, 0.5, injections=periods).violations
    for period in (0, 4):
        alone = dc.screen(events, 0.5, injections=periods.loc[period]).violations
        own = together[together["period"] == period].drop(columns="period")
        pd.testing.assert_frame_equal(own.reset_index(drop=True), alone, atol=1e-7)


def test_many_closings_share_factorizations(public):
    case = public("case118").to_dict()
    spares = np.setdiff1d(np.arange(1, 187, 5), fs.DCModel(case).bridges)
    case["branch"][spares - 1, BR_STATUS], case["branch"][:, RATE_C] = 0, 100
    events = [fs.Contingency(k, [k + 1], close=[k]) for k in spares.tolist() if k < 186]
    flows = flow_table(fs.DCModel(case).screen(events, 0), [e.name for e in events], 186)
    for event, own in zip(events, flows, strict=True):
        closed = case | {"branch": case["branch"].copy()}
        closed["branch"][event.name - 1, BR_STATUS] = 1
        assert_allclose(own, fs.DCModel(closed).flows(outage=event.branches), atol=1e-7)


def changed_case39(case, event):
    case = {key: np.copy(value) for key, value in case.items()}
    case["branch"][np.array(event.close, int) - 1, BR_STATUS] = 1
    case["branch"][np.array(event.branches, int) - 1, BR_STATUS] = 0
    for bus in event.buses:
        case["bus"][bus - 1, BUS_TYPE] = 4
        case["branch"][(case["branch"][:, :2] == bus).any(axis=1), BR_STATUS] = 0
    if not event.dc_lines:
        case["bus"][[2, 19], PD] += 80, -78
        case["bus"][[2, 19], QD] += 30, 25
    for column, added in ((PD, event.injections), (QD, event.reactive)):
        case["bus"][np.array(list(added), int) - 1, column] -= list(added.values())
    return {key: value for key, value in case.items() if key != "dcline"}


def test_the_ac_screen_and_the_model_after_equal_runpf(public):
    case = public("case39").to_dict()
    case["branch"][[2, 10], BR_STATUS] = 0
    case["dcline"] = np.array([[3, 20, 1, 80, 0, -30, -25, 1, 1, 80, 80, 0, 0, 0, 0, 2, 0]], float)
    events = [
        fs.Contingency("swap", [6], close=[3]),
        fs.Contingency("bus", buses=[18]),
        fs.Contingency("link", dc_lines=[1]),
        fs.Contingency("load", injections={8: -50}, reactive={8: -20}),
        fs.Contingency("all", [30], dc_lines=[1], close=[3, 11], injections={4: 40}),
    ]
    ac = fs.ACModel(case)
    flows = flow_table(ac.screen(events, 0), [event.name for event in events], 46)
    for event, own in zip(events, flows, strict=True):
        solved, after = pypower(changed_case39(case, event)), ac.after(event)
        live = solved["bus"][:, BUS_TYPE] != 4
        assert_allclose(own, more_loaded_end(solved), atol=1e-3)
        for model in (after, fs.ACModel(after.network)):
            assert_allclose(model.voltages["magnitude"][live], solved["bus"][live, VM], atol=1e-7)


def test_a_split_bus_is_one_bus_until_its_coupler_opens(public):
    net = public("case14")
    split = fs.DCModel(net.split_bus(4, [(2, 4), (4, 7)]))
    assert_allclose(split.flows()[:20], fs.DCModel(net).flows(), atol=1e-9)
    assert_allclose(split.flows(outage=[21])[[4, 8]], 36.868806, atol=1e-6)


def test_a_split_with_a_unit_and_load_equals_the_grid_rebuilt(public):
    net = public("case14").split_bus(2, [(1, 2), (2, 5)], generators=[2], load=10)
    assert net.buses.loc[[2, 15], "load"].tolist() == pytest.approx([11.7, 10])
    assert net.buses.loc[[2, 15], "type"].tolist() == [1, 2]
    assert_allclose(fs.ACModel(net).losses, fs.ACModel(public("case14")).losses, atol=1e-4)
    opened = exact.without(net.to_dict(), [21])
    opened["branch"][20, 3] = 1
    assert_allclose(fs.DCModel(net).flows(outage=[21]), exact.flows(opened), atol=1e-9)
    assert_allclose(
        fs.ACModel(net).after([21]).voltages["magnitude"], pypower(opened)["bus"][:, VM], atol=1e-7
    )
    with pytest.raises(fs.InputError, match=r"(?s)branch 20 does not end there.*21.7 MW of load"):
        public("case14").split_bus(2, [20], load=30)


def test_only_what_is_monitored_is_screened(public):
    dc = fs.DCModel(public("case39"))
    every = dc.screen(threshold=0.8).violations
    some = every["branch"].unique()[::2].tolist()
    kept = every[every["branch"].isin(some)].reset_index(drop=True)
    pd.testing.assert_frame_equal(dc.screen(threshold=0.8, monitored=some).violations, kept)
    for model in (dc, fs.ACModel(public("case39"))):
        listed = model.critical(0.5, contingencies="n-1", monitored=some)
        assert {branch for each in listed for branch in each.terms} == set(some)


def test_a_critical_constraint_keeps_its_whole_contingency(public):
    dc, more = fs.DCModel(public("case39")), fs.Contingency("more", injections={3: 5})
    found = {
        each.name: each for each in dc.critical(0.01, (), [more, fs.Contingency("bus", buses=[17])])
    }
    assert found["branch 27 | contingency more"].contingency == more
    assert found["branch 27 | outage 26+30+31"].outage == (26, 30, 31)


def test_one_error_lists_the_faults_of_all_events(public):
    events = [
        fs.Contingency("a", buses=[99], close=[77]),
        fs.Contingency("b", dc_lines=[1], injections={1: np.nan}),
    ]
    with pytest.raises(fs.InputError, match="4 faults"):
        fs.DCModel(public("case9")).screen(events)


def test_a_contingency_is_still_hashed_and_pickled():
    event = fs.Contingency("a", [1], injections={3: 5.0})
    assert pickle.loads(pickle.dumps(event)) in {event}
    assert repr(event) == "Contingency(name='a', branches=(1,), generators=(), injections={3: 5.0})"


@pytest.mark.filterwarnings("error")
def test_a_slack_bus_that_is_lost_leaves_the_others_to_pick_up(public):
    found = fs.DCModel(public("case9")).screen([fs.Contingency("plant", buses=[1])], 0)
    assert found.violations.set_index("branch")["flow"][[4, 7]].abs().sum() == pytest.approx(315)
