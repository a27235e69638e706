"""Each row of `remedial_actions` is what the model after that action shows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pypower.idx_brch import RATE_A, RATE_C
from pypower.idx_bus import BUS_TYPE, REF

import fastsens as fs
from fastsens.dc.remedies import openings, table
from tests import exact
from tests.events import case_with_spares, random_events
from tests.grids import SEEDS, SLACKS, larger_case, small_case
from tests.law import situations

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")


@pytest.fixture(autouse=True, scope="module")
def _small_parts():
    """So that a small grid takes the kernels' way, in several parts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "_FEWEST_OPENINGS", 1)
        patch.setattr(openings, "_CELLS_IN_A_TABLE", 1000)
        yield


def excesses(dc, contingencies, constraints=(), monitored=None, rating=None):
    """By limit, from the public screen."""
    asked = {"constraints": constraints, "monitored": monitored}
    screens = [dc.screen([situations.BASE_CASE], rating="A", **asked)]
    screens += [dc.screen(contingencies, rating=rating, **asked)] if contingencies else []
    rows = pd.concat([screen.violations for screen in screens])
    excess = (rows["loading"] - 1) * rows["limit"].abs()
    worst = excess.groupby(rows["branch"].astype(str)).max()
    return worst[worst > 1e-6]


def balanced(dc):
    """Any change leaves the pickup in the network, and this one does nothing else."""
    return dc.after(fs.Contingency("none", injections={int(dc.slack.idxmax()): 1e-12}))


def row_by_hand(dc, after, before, **asked):
    excess, (old, new) = excesses(after, **asked), (dc.network.buses, after.network.buses)
    is_cut = (old["type"] != 4) & (new["type"][old.index] == 4)
    return [
        excess.sum(),
        len(excess),
        len(excess.index.difference(before.index)),
        before.sum() - excess.sum(),
        old["load"][is_cut].sum(),
        len(after.bridges.difference(dc.bridges)),
    ]


def check(dc, actions="open", most=None, **asked):
    asked.setdefault("contingencies", "n-1")
    judged, before = dc.remedial_actions(actions, **asked), excesses(balanced(dc), **asked)
    assert (np.diff(judged["overload"]) > -2e-6).all()
    named = {} if isinstance(actions, str) else {getattr(k, "name", k): k for k in actions}
    assert not named or set(named) == set(judged.index)
    for label, row in judged[:: max(1, len(judged) // (most or len(judged) or 1))].iterrows():
        if actions == "split":
            split = dc.network.split_bus(row["bus"], list(row["branches"]))
            weights = dc.slack[dc.slack != 0]
            after = fs.DCModel(split, weights).after(len(split.branches))
        else:
            after = dc.after(named.get(label, label))
        expected = row_by_hand(dc, after, before, **asked)
        assert row.tolist()[:6] == pytest.approx(expected, abs=1e-5), label
    return judged


def rated(seed, size, odd=True):
    """With ratings that the base case and many outages pass."""
    random, case = np.random.default_rng(seed), larger_case(seed, size, odd)
    flows, branch = abs(fs.DCModel(case).flows().to_numpy()), case["branch"]
    branch[:, RATE_A] = (flows * random.uniform(0.8, 3, len(flows)) + 3) * (flows > 1)
    branch[:, RATE_C] = branch[:, RATE_A] * random.choice([0, 1, 1.3], len(flows))
    return case


@settings(max_examples=4)
@given(SEEDS, SLACKS)
def test_each_opening_equals_the_screen_after_it(seed, slack):
    dc = fs.DCModel(rated(seed, 30), slack)
    judged, branches = check(dc, most=12), dc.network.branches
    assert set(judged.index) == set(branches.index[branches["in_service"]]) - set(dc.bridges)


@pytest.mark.slow
@settings(max_examples=3)
@given(SEEDS, SLACKS)
def test_openings_of_larger_grids_equal_the_grid_factored_again(seed, slack):
    dc = fs.DCModel(rated(seed, 90), slack)
    judged = dc.remedial_actions()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "_FEWEST_OPENINGS", np.inf)
        one_by_one = dc.remedial_actions()
    pd.testing.assert_frame_equal(judged.sort_index(), one_by_one.sort_index(), atol=1e-5)


@pytest.mark.slow
@settings(max_examples=5)
@given(SEEDS, SLACKS)
def test_any_action_under_any_list_with_interfaces_and_flowgates(seed, slack):
    case = case_with_spares(seed)
    events, dc = random_events(case, seed, 6), fs.DCModel(case, slack)
    constraints = [
        fs.Constraint("interface", {1: 1, 4: -0.5, 9: 1}, 5, lower=-8),
        fs.Constraint("one way", {6: 1}, 2, lower=-np.inf),
        fs.Constraint("flowgate", {2: 1, 3: 1}, 4, events[0]),
    ]
    asked = {"contingencies": [*events[1:4], *range(1, 12)], "constraints": constraints}
    check(dc, most=5, monitored=range(1, 15), rating="B", **asked)
    check(dc, [*events[4:], 2, 7], contingencies=range(1, 12), constraints=constraints[:2])


@pytest.mark.parametrize(
    "slack",
    [pytest.param(k, marks=[pytest.mark.slow] * (k != "weights")) for k in situations.SLACKS],
)
def test_every_kind_of_change_as_an_action_and_as_a_contingency(slack):
    case = situations.random_grid(3)
    case["branch"][:, [RATE_A, RATE_C]] /= 4
    dc = fs.DCModel(case, situations.SLACKS[slack])
    changes = [fs.Contingency(name, **parts) for name, parts in situations.CHANGES.items()]
    check(dc, most=3, contingencies=changes)
    judged = check(dc, changes, most=5)
    assert judged.loc["a spur with a unit", "load_cut_off"] == case["bus"][10, 2]
    check(dc.after(changes[1]), most=2)


def test_a_contingency_that_closes_the_opened_branch_undoes_the_action():
    dc = fs.DCModel(rated(4, 20, odd=False))
    opened = int(dc.remedial_actions().index[-1])
    check(dc, [opened, 1], contingencies=[fs.Contingency("back", 3, close=opened), 5])


def test_with_no_contingencies_the_base_case_alone_counts():
    assert len(check(fs.DCModel(rated(1, 15)), contingencies=None)) > 5


def test_references_that_hold_their_angles():
    case = rated(2, 16, odd=False)
    case["bus"][int(case["gen"][1, 0]) - 1, BUS_TYPE] = REF
    dc = fs.DCModel(fs.read_case(case, references="all"))
    check(dc, most=6)
    assert len(dc.remedial_actions("split"))


@settings(max_examples=3)
@given(SEEDS, SLACKS)
def test_each_split_equals_the_split_network(seed, slack):
    judged = check(fs.DCModel(rated(seed, 25), slack), "split", most=6)
    assert all(len(branches) >= 2 for branches in judged["branches"])


def test_the_split_that_clears_an_overload_is_found():
    """Two paths meet at bus 2. Parting them makes the weak line from 1 to 2 feed only bus 5."""
    lines = [(1, 2, 0.01), (1, 3, 0.1), (3, 2, 0.1), (2, 4, 0.1), (2, 5, 0.1), (1, 4, 0.3)]
    case = small_case(lines, {4: 100, 5: 10}, {1: 110}, rating=[30, 200, 200, 200, 200, 200])
    best = fs.DCModel(case).remedial_actions("split", None).iloc[0]
    assert (best["bus"], best["overload"]) == (2, 0)
    assert best["branches"] in [(1, 5), (3, 4)]
    assert best["relief"] == pytest.approx(exact.flows(case)[0] - 30)


def test_an_opening_that_hides_an_overload_behind_a_bridge_shows_it():
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 100}, {1: 100}, rating=[80, 200])
    best = fs.DCModel(case).remedial_actions().iloc[0]
    assert (best.name, best["relief"], best["new_bridges"]) == (1, pytest.approx(20), 1)


@pytest.mark.filterwarnings("error")
def test_an_action_that_leaves_b_singular_is_named():
    lines = [(1, 2, 0.1), (1, 2, -0.1), (1, 2, 0.2)]
    dc = fs.DCModel(small_case(lines, {2: 10}, {1: 10}, rating=50))
    with pytest.warns(fs.FastsensWarning, match="after action 3 B is singular"):
        assert 3 not in dc.remedial_actions(contingencies=None).index


def test_progress_rises_to_the_end_and_bad_actions_are_refused():
    dc, seen = fs.DCModel(rated(0, 40, odd=False)), []
    dc.remedial_actions(progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with pytest.raises(fs.InputError, match="actions must be 'open', 'split'"):
        dc.remedial_actions("close")
    with pytest.raises(fs.InputError, match="no branch 999"):
        dc.remedial_actions([999])
    assert dc.remedial_actions([]).empty
    changes = [fs.Contingency("tie", close=situations.TIE)]
    with pytest.raises(fs.InputError, match="after action dark, contingencies: 'tie'"):
        fs.DCModel(situations.random_grid(0)).remedial_actions(
            fs.Contingency("dark", buses=9), changes
        )
