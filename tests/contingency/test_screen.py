import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS, RATE_A, RATE_B, RATE_C
from pypower.idx_bus import PD
from pypower.idx_gen import PG

import fastsens as fs
from fastsens.contingency import batches
from fastsens.contingency import violations as violation_lists
from tests import exact
from tests.grids import ANY_REFERENCE, cases_with_contingencies, cases_with_slack, small_case

pytestmark = pytest.mark.filterwarnings(
    "ignore:contingency .* trips a generator at the slack",
    "ignore:.*no branch has a rating",
    "ignore:there is no contingency",
)

TRIANGLE = [(1, 2, 0.1), (2, 3, 0.1), (3, 1, 0.1)]


def by_pair(violations):
    return violations.set_index(["contingency", "branch"])["flow"].to_dict()


def emergency_limits(case):
    a, b, c = case["branch"][:, [RATE_A, RATE_B, RATE_C]].T
    return np.where(c > 0, c, np.where(b > 0, b, np.where(a > 0, a, np.inf)))


def assert_as_rebuilt(found, case, slack, losses, threshold):
    limits, overloads, splits = emergency_limits(case), {}, []
    for name, loss in losses.items():
        _, flows, cut = exact.after(case, slack, *loss)
        over = np.flatnonzero(abs(flows) > threshold * limits)
        overloads |= {(name, k + 1): flows[k] for k in over}
        if cut.any():
            lost = case["bus"][cut, PD].sum(), exact.by_bus(case, PG)[cut].sum()
            splits.append((name, cut.sum(), *map(pytest.approx, lost), tuple(case["bus"][cut, 0])))
    assert by_pair(found.violations) == pytest.approx(overloads, abs=1e-7)
    assert list(found.islanding.itertuples(index=False, name=None)) == splits
    limit = limits[found.violations["branch"].to_numpy(int) - 1]
    assert_allclose(found.violations["limit"], limit)
    assert_allclose(found.violations["loading"], found.violations["flow"].abs() / limit)


@ANY_REFERENCE
@given(cases_with_slack())
def test_n_1_finds_what_each_rebuilt_grid_shows(drawn):
    case, slack = drawn
    closed = np.flatnonzero(case["branch"][:, BR_STATUS]) + 1
    found = fs.DCModel(case, slack).screen(threshold=0.7)
    assert_as_rebuilt(found, case, slack, {k: ([k], []) for k in closed}, 0.7)


@ANY_REFERENCE
@given(cases_with_contingencies())
def test_a_list_of_contingencies_finds_what_each_rebuilt_grid_shows(drawn):
    case, slack, losses = drawn
    named = {f"contingency {i}": loss for i, loss in enumerate(losses)}
    listed = [fs.Contingency(name, *loss) for name, loss in named.items()]
    assert_as_rebuilt(fs.DCModel(case, slack).screen(listed, 0.3), case, slack, named, 0.3)


@ANY_REFERENCE
@given(cases_with_contingencies())
def test_a_constraint_is_monitored_like_a_branch(drawn):
    case, slack, losses = drawn
    weights = np.cos(np.arange(len(case["branch"])))
    path = fs.Constraint("path", dict(enumerate(weights, 1)), limit=11, lower=3)
    listed = [fs.Contingency(i, *loss) for i, loss in enumerate(losses)]
    found = by_pair(fs.DCModel(case, slack).screen(listed, constraints=path).violations)
    flows = [weights @ exact.after(case, slack, *loss)[1] for loss in losses]
    expected = {(i, "path"): flow for i, flow in enumerate(flows) if not 3 <= flow <= 11}
    assert {key: flow for key, flow in found.items() if key[1] == "path"} == pytest.approx(
        expected, abs=1e-7
    )


@ANY_REFERENCE
@given(cases_with_contingencies())
def test_the_critical_list_holds_each_pair_that_the_screen_finds(drawn):
    case, slack, losses = drawn
    dc = fs.DCModel(case, slack)
    distinct = {(tuple(sorted(b)), tuple(sorted(g))) for b, g in losses} - {((), ())}
    listed = [fs.Contingency(i, *loss) for i, loss in enumerate(distinct)]
    after = [c for c in dc.critical(0.6, contingencies=listed) if "|" in c.name]
    violations = dc.screen(listed, 0.6).violations
    assert [next(iter(c.terms)) for c in after] == violations["branch"].tolist()
    assert_allclose([c.limit for c in after], violations["limit"])
    assert_allclose(dc.constraint_flows(after), violations["flow"], atol=1e-7)


def test_n_1_of_a_public_case_against_each_grid_solved_again(public, monkeypatch):
    monkeypatch.setattr(batches, "_BATCH_WEIGHT", 100)
    net = public("case_ACTIVSg500")
    limits, expected = emergency_limits(net.to_dict()), {}
    for lost in net.branches.index:
        rebuilt = fs.read_case(exact.without(net.to_dict(), [lost]))
        flows = fs.DCModel(rebuilt, "load").flows()
        dead = net.branches["from_bus"].map(rebuilt.islands) != rebuilt.islands.mode()[0]
        expected |= {(lost, k): f for k, f in flows[(flows.abs() > 0.9 * limits) & ~dead].items()}
    found = fs.DCModel(net, "load").screen(threshold=0.9)
    assert len(expected) > 500
    assert by_pair(found.violations) == pytest.approx(expected, abs=1e-7)


def test_losing_a_double_circuit_cuts_off_its_load():
    case = small_case([*TRIANGLE, (3, 4, 0.1), (3, 4, 0.1)], {2: 30, 4: 50}, {1: 80}, rating=5)
    dc = fs.DCModel(case)
    found = dc.screen([fs.Contingency("tower", [4, 5])])
    assert dc.bridges.empty
    assert found.islanding.iloc[0].tolist() == ["tower", 1, 50, 0, (4,)]
    assert_allclose(found.violations["flow"], [20, -10, -10])
    assert_allclose(dc.flows(outage=(4, 5)), [20, -10, -10, 0, 0])


def test_losing_the_reference_generators_transformer_leaves_the_rest_solved():
    lines = [(1, 2, 0.05), (2, 3, 0.1), (3, 4, 0.1), (4, 2, 0.1)]
    case = small_case(lines, load={2: 90}, generation={1: 90, 3: 0, 4: 0}, rating=10)
    case["gen"][1:, 8] = 200, 100  # so they pick up 60 and 30 MW
    found = fs.DCModel(case).screen([fs.Contingency("step-up", 1)])
    assert found.islanding.iloc[0].tolist() == ["step-up", 1, 0, 90, (1,)]
    assert by_pair(found.violations) == pytest.approx({("step-up", 2): -50, ("step-up", 4): 40})


def test_tripping_the_slacks_own_generator_gets_a_warning():
    dc = fs.DCModel("baldick_three_node")
    with pytest.warns(fs.FastsensWarning, match="distributed slack"):
        dc.screen([fs.Contingency("W", generators=3)])


def test_a_flow_on_its_limit_is_critical_and_no_violation():
    dc = fs.DCModel("baldick_three_node")
    assert dc.screen().violations.empty
    assert dc.critical(1.0, contingencies="n-1") == [
        fs.Constraint("branch 2 | outage 1", {2: 1.0}, limit=1.0, outage=(1,))
    ]


def test_a_constraint_with_its_own_outage_is_checked_after_that_alone():
    true_limit = fs.Constraint("S export", {2: 1}, limit=0.9, outage=1)
    found = fs.DCModel("baldick_three_node").screen(constraints=[true_limit])
    assert by_pair(found.violations) == pytest.approx({("outage 1", "S export"): 1})


@pytest.mark.parametrize(
    ("rating", "limits"), [(None, [3, 2, 1]), ("b", [2, 2, 1]), ("A", [1, 1, 1])]
)
def test_the_rating_falls_back_from_c_to_b_to_a(rating, limits):
    case = small_case([(1, 2, 0.1)] * 4, load={2: 90}, rating=1)
    case["branch"][:2, RATE_B], case["branch"][0, RATE_C] = 2, 3
    found = fs.DCModel(case).screen([fs.Contingency("last", 4)], rating=rating)
    assert found.violations["limit"].tolist() == limits


def test_old_overloads_are_marked_and_the_worst_outage_stands_for_them(public):
    net = public("case2869pegase")
    dc = fs.DCModel(net, "load")
    found = dc.screen(threshold=0.85)
    violations = found.violations
    base = dc.flows()[violations["branch"]].to_numpy()
    assert_allclose(found.worst["base_flow"], dc.flows()[found.worst["branch"]])
    assert (violations["overloaded_before"] == (abs(base) > 0.85 * violations["limit"])).all()
    assert len(violations) > 50 * len(found.worst) > 0
    assert found.worst["loading"].is_monotonic_decreasing
    for threads in (1, 3):
        short = fs.DCModel(net, "load", threads=threads).screen(threshold=0.85, worst=True)
        assert len(short.violations) == len(found.worst)
        assert_allclose(short.worst["loading"], found.worst["loading"], rtol=1e-12)
    after = [c for c in dc.critical(0.85, contingencies="n-1", worst=True) if c.outage]
    assert [(*c.outage, *c.terms) for c in after] == list(by_pair(short.violations))


@pytest.mark.parametrize("contingencies", [None, "n-1"])
def test_the_critical_list_of_many_periods_is_the_union_of_each(public, contingencies):
    dc = fs.DCModel(public("case39"), "generation")
    noise = np.random.default_rng(0).normal(1, 0.15, (20, 39))
    periods = pd.DataFrame(noise * dc.network.injections.to_numpy(), columns=range(1, 40))
    each = [dc.critical(0.9, (), contingencies, injections=row) for _, row in periods.iterrows()]
    union = dc.critical(0.9, (), contingencies, injections=periods)
    assert set(union) == set().union(*each)
    assert len(union) > max(map(len, each))


def test_more_violations_than_memory_can_hold_are_refused(public, monkeypatch):
    monkeypatch.setattr(violation_lists, "available_bytes", lambda: 10**6)
    with pytest.raises(fs.TooLargeError, match="worst contingency"):
        fs.DCModel(public("case2869pegase")).screen(threshold=0.1)


def test_one_error_lists_the_faults_of_all_contingencies():
    listed = [fs.Contingency("a", 9), fs.Contingency("a", generators=[7])]
    with pytest.raises(fs.InputError, match=r"(?s)'a' is used 2.*branch 9.*generator 7"):
        fs.DCModel("baldick_three_node").screen(listed)


def test_with_injections_islanding_counts_them_and_a_tripped_unit_gets_a_warning(public):
    dc, injections = fs.DCModel(public("case9")), {2: 10, 5: -10}
    assert (
        dc.screen([fs.Contingency("a", 7)], injections=injections).islanding["generation"].item()
        == 10
    )
    with pytest.warns(fs.FastsensWarning, match="whatever the injections"):
        dc.screen([fs.Contingency("unit", generators=2)], injections=injections)


def test_a_contingency_takes_masks(public):
    dc = fs.DCModel(public("case9"))
    long = dc.network.branches["x"] > 0.15
    forms = [long[::-1], long.to_numpy(), [3, 8]]
    found = [by_pair(dc.screen([fs.Contingency("long", form)], 0.1).violations) for form in forms]
    assert found[0] == found[1] == found[2] != {}
