"""The law: each study, under each kind of change and each slack, equals the case edited by hand."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS, PF, PT, RATE_A, RATE_C
from pypower.idx_bus import PD, VM
from pypower.idx_gen import PG, PMAX
from scipy.optimize import linprog

import fastsens as fs
from tests.ac.pypower_results import more_loaded_end
from tests.dc.transfers.test_limits import key_after, least_by_branch
from tests.events import changed_by_hand, solved_after
from tests.grids import ANY_REFERENCE
from tests.law.situations import BASE_CASE, CHANGES, SLACKS, situation

pytestmark = [
    ANY_REFERENCE,
    pytest.mark.filterwarnings("ignore:.*(whatever the injections|the whole source or sink)"),
]


def assert_equal(found, expected, tolerance=1e-7):
    assert_allclose(np.asarray(found, float), expected, rtol=0, atol=tolerance)


def by_branch(s, violations):
    return violations.set_index("branch")["flow"].reindex(s.branches, fill_value=0)


def flows(s):
    after = s.dc.after(s.event)
    assert_equal(s.dc.flows(outage=s.event), s.flows)
    assert_equal(after.flows(), s.flows)
    assert_equal(after.imbalance, 0)
    assert_equal(fs.DCModel(after.network, "load").flows(), s.flows)


def factors(s):
    after = s.dc.after(s.event)
    assert_equal(s.dc.ptdf(outage=s.event), s.factors)
    assert_equal(after.ptdf().loc[:, ~s.cut], s.factors[:, ~s.cut])
    ends = s.case["branch"][:, :2].astype(int) - 1
    across = s.factors[:, ends[:, 0]] - s.factors[:, ends[:, 1]]
    meshed = after.network.branches["in_service"].to_numpy(bool) & (across.diagonal() < 1 - 1e-6)
    expected = across[:, meshed] / (1 - across.diagonal()[meshed])
    expected[np.flatnonzero(meshed), np.arange(meshed.sum())] = -1
    assert_equal(s.dc.lodf(outages=meshed, outage=s.event), expected)


def flowgates(s):
    assert_equal(s.dc.constraint_flows(s.flowgates), s.flows)
    assert_equal(s.dc.shift_factors(s.flowgates), s.factors)
    found = s.dc.screen((), 1, s.flowgates, monitored=[]).violations
    assert_equal(by_branch(s, found.astype({"branch": int})), s.flows)


def dc_screen(s):
    found = s.dc.screen([1, s.event], 0)
    assert_equal(by_branch(s, found.violations.query("contingency == 'event'")), s.flows)
    assert sum(found.islanding["bus_ids"], ()) == tuple(np.flatnonzero(s.cut) + 1)


def periods(s):
    cases = [s.with_load(level) for level in (0.6, 0.8, 1.1, 1.3, 0.7)]
    hours = pd.DataFrame([fs.read_case(case).injections for case in cases]).reset_index(drop=True)
    expected = np.array([solved_after(case, s.slack, s.event)[1] for case in cases])
    assert_equal(s.dc.flows(hours, s.event), expected)
    assert_equal(s.dc.flows(hours.loc[3], s.event), expected[3])
    assert_equal(s.dc.constraint_flows(s.flowgates, hours), expected)
    is_past = abs(expected) > 0.2 * s.case["branch"][:, RATE_C]
    for some in ([0, 1, 2, 3, 4], [0, 3], [2]):
        found = s.dc.screen([s.event], 0.2, injections=hours.loc[some]).violations
        table = [by_branch(s, found[found["period"] == period]) for period in some]
        assert_equal(table, (expected * is_past)[some])


def n_1_1(s):
    after = s.dc.after(s.event)
    lost = after.network.branches.query("in_service > 0").index.difference(after.bridges)[:2]
    found = after.screen(lost, 0).violations
    for branch in lost:
        both = {**vars(s.event), "branches": [*s.event.branches, branch]}
        expected = solved_after(s.case, s.slack, fs.Contingency(**both))[1]
        assert_equal(by_branch(s, found[found["contingency"] == branch]), expected)


def n_2(s):
    """Each pair in the grid after the change, against those pairs as a list."""
    after, key = s.dc.after(s.event), ["contingency", "branch"]
    singles = after.network.branches.query("in_service > 0").index
    pairs = [(i, j) for i in singles for j in singles if i < j]
    alone = set(after.screen("n-1", 0.5).violations.set_index(key).index)
    listed = after.screen([fs.Contingency(k, pair) for k, pair in enumerate(pairs)], 0.5)
    expected = {
        (pairs[k], branch): flow
        for (k, branch), flow in listed.violations.set_index(key)["flow"].items()
        if not any((one, branch) in alone for one in pairs[k])
    }
    found = after.screen("n-2", 0.5).violations.set_index(key)["flow"].to_dict()
    assert found == pytest.approx(expected, abs=1e-7)


def critical(s):
    found = [each for each in s.dc.critical(0.2, (), [s.event]) if each.contingency]
    is_past = abs(s.flows) >= 0.2 * s.case["branch"][:, RATE_C]
    assert [next(iter(each.terms)) for each in found] == (np.flatnonzero(is_past) + 1).tolist()
    assert_equal(s.dc.constraint_flows(found), s.flows[is_past])


def transfers(s):
    units = fs.Group("units", {4: 1.0, 7: 2.0, 11: 1.0}, generators={2: 1.0, 3: 2.0, 4: 1.0})
    for source, sink in ((units, 6), (3, None), (9, units)):
        expected = least_by_branch(s.case, s.slack, source, sink, [s.event], 0.03)
        found = s.dc.transfer_limits(source, sink, [s.event]).set_index("branch")["transfer"]
        assert found.to_dict() == pytest.approx(expected.to_dict(), rel=1e-7)


def headroom(s):
    for sink in (None, 6):
        found = s.dc.headroom([3, 13], sink, [s.event])["transfer"]
        least = [least_by_branch(s.case, s.slack, bus, sink, [s.event], 0.03) for bus in (3, 13)]
        assert_allclose(found, [own.min() for own in least], rtol=1e-7)


def flow_based(s):
    zones = [fs.Group(k, dict.fromkeys(range(1 + k, 14, 2), 1.0)) for k in range(2)]
    domain = fs.market.flow_based(s.dc, zones, [s.event], cutoff=0.01)
    keys = np.transpose([key_after(s.case, zone, s.event, s.cut) for zone in zones])
    zonal = np.nan_to_num(s.factors) @ keys
    branch = changed_by_hand(s.case, s.slack, s.event)[0]["branch"]
    start, end = branch[:, :2].astype(int).T
    is_tie = ((start + end) % 2 == 1) & (np.maximum(start, end) < 14)
    is_tie &= (branch[:, BR_STATUS] > 0) & ~s.cut[start - 1]
    kept, own = is_tie | (np.ptp(zonal, axis=1) >= 0.01), ("event", 1)
    assert_equal(domain.ptdf.xs(own, level=[1, 2]), zonal[kept])
    assert_equal(domain.constraints.xs(own, level=[1, 2])["fref"], s.flows[kept])


def linear_flows(s, event):
    """The flows after an event as a constant and a column for each unit's MW."""
    factors, flows, _ = solved_after(s.case, s.slack, event)
    at = s.case["gen"][:, 0].astype(int)
    runs = ~np.isin(np.arange(1, 6), event.generators)
    by_unit = np.nan_to_num(factors)[:, at - 1] * runs
    return flows - by_unit @ s.case["gen"][:, PG], by_unit


def linearize(s):
    form = fs.linearize(s.net, None, s.slack, "none", constraints=s.flowgates, monitored=[])
    constant, by_unit = linear_flows(s, s.event)
    assert_equal(form.rows, by_unit)
    assert_equal(form.upper, 1e-3 - constant)
    assert_equal(form.excess, abs(s.flows) - 1e-3)
    listed = fs.linearize(s.net, None, s.slack, "none", contingencies=[s.event], threshold=0.2)
    rows = {int(name.split()[1]) - 1: k for k, name in enumerate(listed.names) if "|" in name}
    assert list(rows) == np.flatnonzero(abs(s.flows) >= 0.2 * s.case["branch"][:, RATE_C]).tolist()
    assert_equal(listed.rows[list(rows.values())], by_unit[list(rows)])


def dispatch(s):
    """Against a linear program with every row. A branch has one violation for each rating."""
    parts, count = [linear_flows(s, event) for event in (BASE_CASE, s.event)], len(s.flows)
    constant, by_unit = (np.concatenate(each) for each in zip(*parts, strict=True))
    limits, relaxed = s.case["branch"][:, [RATE_A, RATE_C]].T.ravel(), -np.eye(2 * count)
    in_first = np.arange(5) < 4
    balance = np.hstack([[in_first, ~in_first], np.zeros((2, 2 * count))])
    demand = [s.case["bus"][:13, PD].sum() + 2 + 12, s.case["bus"][13:, PD].sum() - 11]
    least = linprog(
        np.append(s.case["gencost"][:, 5], np.full(2 * count, 1000)),
        np.block([[by_unit, relaxed], [-by_unit, relaxed]]),
        np.append(limits - constant, limits + constant),
        balance,
        demand,
        [(0, most) for most in s.case["gen"][:, PMAX]] + [(0, None)] * 2 * count,
    )
    found = fs.dispatch(s.net, s.slack, "none", contingencies=[s.event], penalty=1000)
    total = found.cost + 1000 * found.constraints["violation"].sum()
    assert total == pytest.approx(least.fun, rel=1e-7)


def ac_screen(s):
    found = s.ac.screen([s.event], 0)
    assert_equal(by_branch(s, found.violations), more_loaded_end(s.in_pypower), 1e-5)
    assert sum(found.islanding["bus_ids"], ()) == tuple(np.flatnonzero(s.cut) + 1)


def ac_after(s):
    after, solved = s.ac.after(s.event), s.in_pypower
    for model in (
        after,
        fs.ACModel(after.network),
        fs.ACModel(after.network, "load", distributed=True),
    ):
        assert_equal(model.flows(), solved["branch"][:, PF], 1e-5)
        assert_equal(model.voltages["magnitude"][~s.cut], solved["bus"][~s.cut, VM])
    assert_equal(
        s.ac.constraint_flows(s.flowgates, end="to", exact=True), -solved["branch"][:, PT], 1e-5
    )
    assert_equal(
        s.ac.shift_factors(s.flowgates, exact=True),
        after.ptdf().where(np.tile(~s.cut, (len(s.flows), 1))),
    )


def ac_at_the_reference(s):
    """The reference takes the losses, and the slack only what is lost."""
    ac = fs.ACModel(s.net, s.slack)
    after, found = ac.after(s.event), ac.screen([s.event], 0, measure="mw").violations
    ends = np.array([after.flows(end=end) for end in ("from", "to")])
    assert_equal(abs(by_branch(s, found)), abs(ends).max(axis=0), 1e-5)
    assert_equal(fs.ACModel(after.network, s.slack and "load").flows(), ends[0], 1e-5)


def ac_estimate(s):
    """The losses and voltages that it leaves out are small here."""
    ac = s.ac
    assert_equal(ac.constraint_flows(s.flowgates), s.in_pypower["branch"][:, PF], 3)
    assert_equal(ac.shift_factors(s.flowgates), s.factors, 0.06)
    for exact in (False, True):
        found = [c for c in ac.critical(0.2, (), [s.event], exact=exact) if c.contingency]
        loadings = ac.loadings(s.flowgates, exact=exact)["flow"].to_numpy()
        is_past = abs(loadings) >= 0.2 * s.case["branch"][:, RATE_C]
        assert [next(iter(each.terms)) for each in found] == (np.flatnonzero(is_past) + 1).tolist()


STUDIES = [
    *(flows, factors, flowgates, dc_screen, periods, n_1_1, n_2, critical),
    *(transfers, headroom, flow_based, linearize, dispatch),
    *(ac_screen, ac_after, ac_at_the_reference, ac_estimate),
]


def cells():
    """The whole table. The quick tests take the third of it that has each pair of its headings."""
    for (row, change), (column, slack), (layer, study) in product(
        *map(enumerate, (CHANGES, SLACKS, STUDIES))
    ):
        marks = [pytest.mark.slow] if (row + column + layer) % 3 else []
        seed, name = row * len(SLACKS) + column, f"{change}-{slack}-{study.__name__}"
        yield pytest.param(seed, change, slack, study, marks=marks, id=name)


@pytest.mark.parametrize(("seed", "change", "slack", "study"), list(cells()))
def test_a_study_under_a_change_equals_the_case_edited_by_hand(seed, change, slack, study):
    for draw in range(max(1, settings().max_examples // 300)):
        study(situation(seed + 1000 * draw, change, slack))
