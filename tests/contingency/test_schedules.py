"""The DC screen with planned outages and ratings by period, and the checks of those schedules."""

import warnings
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS, RATE_A, RATE_B, RATE_C

import fastsens as fs
from tests.contingency.screens import assert_are_the_worst, assert_same_rows
from tests.grids import SEEDS, cases_with_slack, small_case
from tests.law import situations

QUIET = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
HOURS = pd.date_range("2030-03-01", periods=4, freq="h")


def planned(*rows):
    return pd.DataFrame(rows, columns=["branch", "start", "end"], dtype=object)


def varied(net, count, seed):
    noise = np.random.default_rng(seed).normal(1, 0.2, (count, len(net.buses)))
    return pd.DataFrame(noise * net.injections.to_numpy(), columns=net.buses.index)


def rated_by_hand(case, ratings):
    branch = case["branch"].copy()
    for row, mw in ratings.items():
        if (before := branch[row - 1, RATE_A]) > 0:
            for column in (RATE_B, RATE_C):
                branch[row - 1, column] *= mw / before if branch[row - 1, column] else 1
        branch[row - 1, RATE_A] = mw
    return case | {"branch": branch}


def assert_each_period_is_as_if_alone(case, slack, table, ratings, outages, *arguments, **options):
    alone = {}
    for hour, injections in table.iterrows():
        out = outages.query(f"start <= {hour} < end")["branch"].tolist()
        model = fs.DCModel(rated_by_hand(case, ratings.loc[hour]), slack).after(out)
        alone[hour] = model.screen(*arguments, injections=injections, **options)
    violations, islanding = (
        pd.concat([getattr(own, name).assign(period=hour) for hour, own in alone.items()])
        for name in ("violations", "islanding")
    )
    options |= {"injections": table, "ratings": ratings, "outages": outages}
    dc = fs.DCModel(case, slack)
    found = dc.screen(*arguments, **options)
    assert_same_rows(found.violations, violations)
    assert_same_rows(found.islanding, islanding)
    assert set(found.unsolved) == {lost for own in alone.values() for lost in own.unsolved}
    for hour, own in alone.items():
        assert_allclose(found.base_flows.loc[hour, own.base_flows.index], own.base_flows, atol=1e-7)
    for row in found.worst.itertuples():
        assert row.base_flow == pytest.approx(alone[row.period].base_flows[row.branch], abs=1e-7)
    short = fs.large.screen(dc, *arguments, worst=True, **options)
    tables = (
        own.astype({"contingency": str, "branch": str}) for own in (short.violations, violations)
    )
    assert_are_the_worst(*tables, ("period", "branch"))
    return found


KINDS = {
    "n-1": ("n-1", {}),
    "n-2": ("n-2", {}),
    "events": ([fs.Contingency(name, **own) for name, own in situations.CHANGES.items()], {}),
    "monitored": ("n-1", {"monitored": [1, 2, 3, 4, 6], "rating": "A"}),
}


@QUIET
@pytest.mark.parametrize(
    ("slack", "kind"),
    [
        *zip(situations.SLACKS, cycle(KINDS)),
        ("load", "n-1"),
        ("load", "n-2"),
        ("headroom", "events"),
    ],
)
def test_each_period_equals_the_changed_case_screened_alone(slack, kind):
    case, (contingencies, options) = situations.random_grid(3), KINDS[kind]
    case["branch"][[3, 4], RATE_A], case["branch"][[3, 5], RATE_C] = 0, 0
    table = varied(fs.read_case(case), 7, 1)
    levels = np.random.default_rng(2).uniform(5, 60, (4, 7))[[0, 1, 0, 2, 3, 1, 0]]
    ratings = pd.DataFrame(levels, columns=[9, 1, 4, 5, 6, 7, situations.SPARE])
    ratings.loc[[1, 3], 1] = np.inf
    spurs = (situations.SPUR_TO_CONVERTER, 3, 4), (situations.SPUR_TO_UNIT, 4, 5)
    outages = planned((3, 1, 2), (3, 3, 5), *spurs)
    limits = [fs.Constraint("path", {3: 1, 8: -1}, 9), fs.Constraint("gate", {2: 1}, 5, outage=3)]
    arguments = table, ratings, outages, contingencies, 0.7, limits
    found = assert_each_period_is_as_if_alone(case, situations.SLACKS[slack], *arguments, **options)
    assert set(found.violations["period"]) == set(table.index)
    assert set(found.violations["overloaded_before"]) == {True, False}


@QUIET
@settings(max_examples=settings().max_examples // 8, derandomize=True)
@given(cases_with_slack(), SEEDS, st.sampled_from(["n-1", "n-1", "n-2"]))
def test_so_it_does_on_random_grids(drawn, seed, contingencies):
    (case, slack), random = drawn, np.random.default_rng(seed)
    branches = random.permutation(len(case["branch"])) + 1
    table, rated = varied(fs.read_case(case), 6, seed) + 0.1, branches[::2]
    ratings = pd.DataFrame(random.choice([7, 19, 43, np.inf], (6, len(rated))), columns=rated)
    starts = random.integers(0, 6, 2)
    outages = planned(*((random.choice(branches), t, t + random.integers(1, 6)) for t in starts))
    assert_each_period_is_as_if_alone(case, slack, table, ratings, outages, contingencies, 0.9)


def three_circuits(**options):
    """Three circuits carry 90 MW to bus 2, and a spur goes on to bus 3."""
    return small_case([(1, 2, 0.1)] * 3 + [(2, 3, 0.1)], {2: 80, 3: 10}, {1: 90}, **options)


def screen(labels=HOURS, case=None, **schedules):
    table = pd.DataFrame({1: 90.0, 2: -80.0, 3: -10.0}, labels)
    return fs.DCModel(case or three_circuits(rating=50)).screen(injections=table, **schedules)


def test_a_planned_outage_equals_a_branch_that_is_switched_off():
    found, case = screen(outages=planned((1, HOURS[1], HOURS[2]))), three_circuits(rating=50)
    case["branch"][0, BR_STATUS] = 0
    assert_same_rows(found.violations, screen(HOURS[1:2], case).violations)
    assert_allclose(found.base_flows[[1, 2]], [[30, 30], [0, 45], [30, 30], [30, 30]])
    assert (len(found.violations), found.contingency_count) == (2, 4)


PARIS = HOURS.tz_localize("Europe/Paris")
AUTUMN = pd.Index([f"2030-10-27 {hour}" for hour in ("01:00", "02:00", "02:00 (2)", "03:00")])


@pytest.mark.parametrize(
    ("labels", "spans", "expected"),
    [
        (HOURS, [(None, HOURS[1]), ("2030-03-01 03:00", "2031-01-01")], "x..x"),
        (HOURS, [("2030-03-01 00:30", "2030-03-01T02:30")], ".xx."),
        (HOURS, [("2029-01-01", HOURS[2]), (HOURS[1], HOURS[3])], "xxx."),
        (HOURS.to_period(), [(HOURS.to_period()[1], HOURS[3])], ".xx."),
        (HOURS - HOURS[0], [("1h", pd.Timedelta(hours=2))], ".x.."),
        (PARIS, [(HOURS[1], HOURS[2])], ".x.."),
        (PARIS, [("2030-03-01 01:00Z", pd.NaT)], "..xx"),
        (pd.Index([10, 20, 30, 40]), [(15, "30"), (40, "")], ".x.x"),
        (pd.Index(["night", "dawn", "noon", "dusk"]), [("dawn", "dusk")], ".xx."),
        (AUTUMN, [(AUTUMN[2], None)], "..xx"),
        (AUTUMN, [(pd.Timestamp("2030-10-27 02:00"), pd.Timestamp("2030-10-27 03:00"))], ".xx."),
        (pd.MultiIndex.from_product([[2030, 2040], [1, 2]]), [((2030, 2), (2040, 2))], ".xx."),
    ],
)
def test_a_branch_is_out_from_its_start_and_back_at_its_end(labels, spans, expected):
    found = screen(labels, outages=planned(*(((2, 1, 1), *span) for span in spans)))
    assert "".join(np.where(found.base_flows[1] == 0, "x", ".")) == expected


def test_one_error_lists_each_faulty_outage():
    rows = {
        (9, None, None): "there is no branch 9",
        (None, None, None): "the branch is missing",
        (1, HOURS[2], HOURS[1]): "is before its start",
        (1, HOURS[2], HOURS[2]): "the branch is back at `end`",
        (1, "2031-01-01", None): "covers none of the periods",
        (1, "2030-03-01 00:10", "2030-03-01 00:50"): "covers none of the periods",
        (1, 2, None): "its start, 2, does not fit",
        (1, None, "01/03/2030"): "its end, 01/03/2030, does not fit",
        (1, PARIS[1], None): "does not fit the periods",
    }
    with pytest.raises(fs.InputError) as error:
        screen(outages=planned(*rows, (1, None, None)))
    for row, (fault, words) in enumerate(zip(error.value.faults, rows.values(), strict=True)):
        assert fault.startswith(f"row {row}: ")
        assert words in fault


def test_one_error_lists_each_fault_of_the_ratings():
    ratings = pd.DataFrame({1: [5, np.nan, 0, 5], 9: np.inf}, HOURS[:3].append(HOURS[:1].shift(9)))
    with pytest.raises(fs.InputError) as error:
        screen(ratings=ratings)
    assert error.value.faults == (
        "there is no branch 9; the ids run from 1 to 4",
        "period 2030-03-01 03:00:00 is missing",
        "period 2030-03-01 09:00:00 is repeated, or is not one that is studied",
        "branch 1 has no number in period 2030-03-01 01:00:00",
        "branch 1 has a rating of 0 or less (no limit is inf) in period 2030-03-01 02:00:00",
    )


def test_ratings_go_by_their_labels_and_rate_a_case_that_has_none():
    ratings = pd.DataFrame({2: [40, 50, 44, np.inf]}, HOURS)[::-1]
    found = screen(case=three_circuits(), ratings=ratings, worst=True).violations
    assert found.set_index("period")["limit"].to_dict() == {HOURS[0]: 40, HOURS[2]: 44}


def test_schedules_need_a_table_of_injections_and_a_dc_model():
    outages = planned((1, None, None))
    with pytest.raises(fs.InputError, match="need `injections` as a DataFrame"):
        fs.DCModel("case5").screen(outages=outages)
    with pytest.raises(fs.InputError, match="for the screen of a DCModel"):
        fs.large.screen(fs.ACModel("case5"), outages=outages)


def test_each_warning_is_given_once():
    outages = planned((1, HOURS[1], HOURS[3]), (4, HOURS[2], None))
    with warnings.catch_warnings(record=True, action="always") as caught:
        screen(case=three_circuits(), outages=outages)
    assert [str(each.message) for each in caught] == [
        "in period 2030-03-01 02:00:00 and 1 more, planned outages cut off bus 3, "
        "whose MW then go nowhere",
        "the case: no branch has a rating, so none can be found overloaded",
    ]


def test_a_dc_line_that_stops_and_a_branch_that_is_never_in_are_named():
    dc = fs.DCModel(situations.random_grid(3))
    outages = planned((situations.SPUR_TO_CONVERTER, 1, 2), (situations.SPARE, 0, 1))
    with pytest.warns(fs.FastsensWarning) as caught:
        dc.screen(injections=varied(dc.network, 2, 0), outages=outages)
    said = "\n".join(str(each.message) for each in caught)
    assert "in period 1, planned outages stop DC line 1" in said
    assert "branch 22 is out of service in the case" in said


def test_progress_rises_to_its_total_and_a_list_may_be_an_iterator():
    calls = []
    outages, progress = planned((1, HOURS[1], HOURS[2])), lambda *call: calls.append(call)
    found = screen(outages=outages, contingencies=iter([2, 3]), progress=progress)
    assert len(found.violations) == 2
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]
