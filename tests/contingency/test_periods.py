"""The screen for a table of injections."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens import memory
from fastsens.b_matrix import period_flows
from fastsens.contingency import batches
from fastsens.contingency import violations as violation_lists
from fastsens.contingency.search import periods
from tests.contingency.dense import DenseOutages
from tests.contingency.screens import (
    QUIET,
    assert_are_the_worst,
    assert_same_rows,
    skipping_all_it_can,
)
from tests.grids import SEEDS, cases_with_contingencies
from tests.patches import changed

pytestmark = QUIET


def hours(dc, count, seed=0, spread=0.15):
    noise = np.random.default_rng(seed).normal(1, spread, (count, len(dc.slack)))
    index = pd.date_range("2026-01-01", periods=count, freq="h")
    return pd.DataFrame(noise * dc.network.injections.to_numpy(), index, dc.slack.index)


def one_by_one(dc, table, *arguments):
    each = {when: dc.screen(*arguments, injections=row) for when, row in table.iterrows()}
    return [
        pd.concat([getattr(found, name).assign(period=when) for when, found in each.items()])
        for name in ("violations", "islanding")
    ]


@settings(max_examples=settings().max_examples // 2)
@given(cases_with_contingencies(), SEEDS, st.sampled_from([2, 5, 19]), st.booleans())
def test_each_period_is_as_if_screened_alone(drawn, seed, count, in_pieces):
    case, slack, losses = drawn
    dc, branches = fs.DCModel(case, slack), range(1, len(case["branch"]) + 1)
    listed = [fs.Contingency(f"joint {i}", *loss) for i, loss in enumerate(losses)]
    listed += [fs.Contingency(f"single {k}", k) for k in branches]
    weights = {k: np.cos(k) for k in branches}
    constraints = [
        fs.Constraint("path", weights, limit=11, lower=3),
        fs.Constraint("flowgate", weights, limit=5, outage=1),
    ]
    table = hours(dc, count, seed).iloc[:, :0:-1] + 0.1  # in another order, and without one bus
    table = table.loc[:, table.columns.isin(dc.network.buses.index[dc.network.buses["type"] != 4])]
    violations, islanding = one_by_one(dc, table, listed, 0.9, constraints)
    with (
        skipping_all_it_can(),
        changed(periods, _MOST_CANDIDATES=5 if in_pieces else 10**6),
        changed(batches, _BATCH_WEIGHT=150 if in_pieces else 10**6),
        changed(period_flows, _CELLS_IN_A_TABLE=8 * len(branches) if in_pieces else 10**6),
    ):
        found = dc.screen(listed, 0.9, constraints, injections=table)
        short = dc.screen(listed, 0.9, constraints, injections=table, worst=True)
        critical = dc.critical(0.9, (), listed, injections=table)
    assert_same_rows(found.violations, violations)
    assert_same_rows(found.islanding, islanding)
    assert_are_the_worst(short.violations, violations, ("period", "branch"))
    each = (dc.critical(0.9, (), listed, injections=row) for _, row in table.iterrows())
    assert set(critical) == set().union(*each)


@pytest.mark.parametrize("name", ["case_ACTIVSg500", "case1354pegase"])
def test_a_public_case_against_a_dense_lodf(public, name):
    dc, dense = fs.DCModel(public(name)), DenseOutages(public(name))
    table = hours(dc, 20, spread=0.05)
    found = dc.screen(injections=table).violations
    found = found[~found["contingency"].isin(dc.bridges)]
    expected = [
        (when, *violation)
        for when, injections in table.iterrows()
        for violation in dense.single_overloads(dense.flows(injections.to_numpy()))
    ]
    expected = pd.DataFrame(expected, columns=["period", "contingency", "branch", "flow"])
    assert len(expected) > 1000
    assert_same_rows(found[expected.columns], expected)


def test_the_worst_of_all_periods_has_the_base_flow_of_its_own(public):
    dc = fs.DCModel(public("case39"), "generation")
    table = hours(dc, 6).set_axis(["night", "night", "dawn", "day", "day", "dusk"])
    found, flows = dc.screen(threshold=0.8, injections=table), dc.flows(table)
    assert_allclose(found.base_flows, flows)
    assert "in 6 periods" in repr(found)
    assert found.worst["period"].nunique() > 2
    for worst in found.worst.itertuples():
        after = dc.flows(table, outage=worst.contingency)[worst.branch].to_numpy()
        assert worst.flow == pytest.approx(after[hour := abs(after).argmax()])
        assert worst.base_flow == pytest.approx(flows[worst.branch].iloc[hour])
        assert worst.period == table.index[hour]


def test_a_table_with_no_period_or_a_gap_is_refused(public):
    dc = fs.DCModel(public("case9"))
    table = hours(dc, 6)
    with pytest.raises(fs.InputError, match="no period"):
        dc.screen(injections=table[:0])
    table.iloc[4, 2] = np.nan
    with pytest.raises(fs.InputError, match="bus 3 has no finite number in period 2026-01-01 04"):
        dc.screen(injections=table)


def test_results_that_would_not_fit_are_refused_with_the_way_out(public, monkeypatch):
    dc = fs.DCModel(public("case_ACTIVSg500"))
    with changed(violation_lists, available_bytes=lambda: 10**7):
        with pytest.raises(fs.TooLargeError, match="worst contingency"):
            dc.screen(threshold=0.5, injections=hours(dc, 100))
        assert len(dc.screen(threshold=0.5, injections=hours(dc, 100), worst=True).violations)
    monkeypatch.setattr(memory, "available_bytes", lambda: 5 * 10**7)
    with pytest.raises(fs.TooLargeError, match=r"splits of the grid .* fewer periods"):
        dc.screen(injections=hours(dc, 4000), worst=True)


def test_progress_rises_to_the_end(public):
    dc, seen = fs.DCModel(public("case39")), []
    with changed(period_flows, _CELLS_IN_A_TABLE=46 * 8):
        dc.screen(injections=hours(dc, 18), progress=lambda *step: seen.append(step))
    assert seen == sorted(seen)
    assert seen[0] < seen[-1] == (46 * 18, 46 * 18)
