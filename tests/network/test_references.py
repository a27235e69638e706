"""Several reference buses that each hold their angle, against PYPOWER's own solvers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from pypower.api import makeBdc, makeYbus, newtonpf, ppoption
from pypower.idx_brch import BR_R, BR_STATUS, BR_X, RATE_A
from pypower.idx_bus import BUS_TYPE, PD, QD, VA
from pypower.idx_gen import GEN_STATUS, PG, PMAX, PMIN, QMAX, QMIN, VG

import fastsens as fs
from fastsens_cases import tables
from tests.grids import SEEDS, small_case

CHANGES = [
    {},
    {"branches": [2]},
    {"branches": [6, 8]},
    {"generators": [1]},
    {"generators": [2]},
]
CHANGES += [{"generators": [4]}, {"buses": [1]}, {"branches": [9]}, {"injections": {5: -20.0}}]


def three_references(seed):
    """A ring of eight with references at 1 and 6, a third on the spur 9, and a unit at 3."""
    random = np.random.default_rng(seed)
    ends = [*((bus, bus % 8 + 1) for bus in range(1, 9)), (7, 9), (2, 5)]
    load = dict(zip((2, 4, 5, 7, 8, 9), random.uniform(10, 50, 6), strict=True))
    lines = np.column_stack([ends, random.uniform(0.05, 0.15, 10)])
    case = small_case(lines, load, {1: 40, 6: 30, 9: 10, 3: 25}, rating=1)
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    bus[[5, 8], BUS_TYPE], bus[[0, 5, 8], VA], bus[:, QD] = (
        3,
        random.uniform(-3, 3, 3),
        bus[:, PD] / 4,
    )
    gen[:, VG], gen[:, [PMIN, PMAX]] = random.uniform(0.99, 1.03, 4), (-999, 999)
    gen[:3, [QMIN, QMAX]], branch[:, BR_R] = (-1, 1), branch[:, BR_X] / 5
    return case


def by_hand(case, change):
    """The DC flows, the AC voltages and the AC MW by bus, with each reference's angle held."""
    bus, gen, branch = (case[key].copy() for key in ("bus", "gen", "branch"))
    lost = change.get("buses", [])
    branch[np.array(change.get("branches", []), int) - 1, BR_STATUS] = 0
    branch[np.isin(branch[:, :2], lost).any(axis=1), BR_STATUS] = 0
    gen[np.array(change.get("generators", []), int) - 1, GEN_STATUS] = 0
    for number, mw in change.get("injections", {}).items():
        bus[number - 1, PD] -= mw
    bus[:, 0], branch[:, :2], at = bus[:, 0] - 1, branch[:, :2] - 1, gen[:, 0].astype(int) - 1
    on = gen[:, GEN_STATUS] > 0
    has_unit, net = np.isin(bus[:, 0], at[on]), np.bincount(at, gen[:, PG] * on, 9) - bus[:, PD]
    is_held = (has_unit & (bus[:, BUS_TYPE] == 3)) | np.isin(bus[:, 0] + 1, lost)
    b, to_flows = (matrix.toarray() for matrix in makeBdc(100, bus, branch)[:2])
    angle, free = np.radians(bus[:, VA]) * is_held, ~is_held
    angle[free] = np.linalg.solve(b[np.ix_(free, free)], (net / 100 - b @ angle)[free])
    start = np.exp(1j * angle)
    start[at[on]] *= gen[on, VG]
    y, kinds = makeYbus(100, bus, branch)[0], (is_held, free & has_unit, free & ~has_unit)
    options = ppoption(VERBOSE=0, PF_TOL=1e-12)
    voltage = newtonpf(
        y, (net - 1j * bus[:, QD]) / 100, start, *map(np.flatnonzero, kinds), options
    )[0]
    return 100 * to_flows @ angle, voltage, 100 * (voltage * np.conj(y @ voltage)).real


@pytest.mark.parametrize("change", CHANGES, ids=str)
@settings(max_examples=settings().max_examples // 20)
@given(seed=SEEDS)
def test_each_reference_holds_its_angle_in_every_study(seed, change):
    case, event = three_references(seed), fs.Contingency("event", **change)
    net, (flows, voltage, mw) = fs.read_case(case, references="all"), by_hand(case, change)
    dc, ac = fs.DCModel(net), fs.ACModel(net)
    found = dc.screen([event], 0).violations.set_index("branch")["flow"]
    flowgates = [fs.Constraint(str(k), {k: 1}, outage=event) for k in range(1, 11)]
    again = fs.DCModel(dc.after(event).network.to_dict())
    for own in (dc.flows(outage=event), dc.constraint_flows(flowgates), again.flows()):
        assert_allclose(own, flows, atol=1e-8)
    assert_allclose(found.reindex(range(1, 11), fill_value=0), flows, atol=1e-8)
    listed = [each for each in dc.critical(0.5, (), [event]) if each.contingency]
    assert_allclose(dc.constraint_flows(listed), [flows[next(iter(c.terms)) - 1] for c in listed])

    after = ac.after(event)
    live = (after.network.buses["type"] < 4).to_numpy()
    for model in (after, fs.ACModel(after.network.to_dict())):
        assert_allclose(model.voltages["magnitude"][live], abs(voltage[live]), atol=1e-6)
        assert_allclose(
            model.voltages["angle"][live], np.degrees(np.angle(voltage[live])), atol=1e-5
        )
        assert_allclose(model.injections[live], mw[live], atol=1e-3)
    if change:
        assert_allclose(after.network.injections[live], mw[live], atol=1e-3)
    runs = after.network.generators.query("in_service")
    supplied = (mw + after.network.buses["load"])[runs["bus"]]
    assert_allclose(after.generators["output"][runs.index], supplied, atol=1e-3)
    ends = abs(np.array([after.flows(end=end) for end in ("from", "to")])).max(axis=0)
    found = ac.screen([event], 0, measure="mw").violations.set_index("branch")["flow"]
    assert_allclose(abs(found).reindex(range(1, 11), fill_value=0), ends, atol=1e-3)


def test_no_reference_is_held_to_its_mvar_limits():
    net = fs.read_case(three_references(0), references="all")
    assert_allclose(
        fs.ACModel(net, reactive_limits=True).voltages, fs.ACModel(net).voltages, atol=1e-9
    )


def test_every_table_has_only_the_branches_of_the_case():
    net = fs.read_case(case := three_references(1), references="all")
    dc, ac, ids = fs.DCModel(net), fs.ACModel(net), list(range(1, 11))
    for table in (
        net.branches,
        dc.ptdf(),
        dc.lodf(),
        dc.lodf().T,
        dc.flows(),
        ac.ptdf(),
        ac.flows(),
    ):
        assert table.index.tolist() == ids
    assert dc.operator().shape == dc.sparse_factors(0.1).matrix.shape == (10, 9)
    assert (dc.screen().contingency_count, dc.screen("n-2").contingency_count) == (10, 45)
    assert dc.bridges.empty
    assert_allclose(dc.ptdf(buses=[1, 6, 9]), 0, atol=1e-12)
    assert_allclose(net.to_dict()["branch"], case["branch"])
    changed = net.replace(branches=pd.DataFrame({"rating_a": [5.0]}, [10])).split_bus(5, [10])
    assert (changed.references, len(changed.branches)) == ("all", 11)
    assert_allclose(fs.DCModel(changed).flows()[:10], dc.flows(), atol=1e-9)
    with pytest.raises(fs.InputError, match="no branch 11; the ids run from 1 to 10"):
        dc.flows(outage=11)


def test_the_default_names_the_option_only_where_it_would_matter():
    case = three_references(2)
    with pytest.warns(
        fs.FastsensWarning, match="bus 1 is the slack, and not 6, 9.*references='all'"
    ):
        first = fs.DCModel(case)
    assert fs.read_case(first.network, references="all").references == "all"
    case["gen"][1:3, GEN_STATUS] = 0
    fs.DCModel(case)


def test_what_cannot_hold_several_angles_is_refused():
    case = three_references(3) | {"gencost": tables.costs([1, 2, 3, 4])}
    case["branch"][:, RATE_A] = 99
    with pytest.raises(fs.InputError, match="references must be 'first' or 'all', not 'each'"):
        fs.read_case(case, references="each")
    with pytest.raises(fs.InputError, match="cannot also hold the angles of several references"):
        fs.dispatch(fs.read_case(case, references="all"))
    with pytest.raises(fs.InputError, match="has no phase shifts"):
        fs.read_case(case, references="all", susceptance="powermodels")
