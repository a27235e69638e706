"""Free phase shifters, against an LP on dense factors and against the case turned by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pypower.idx_brch import ANGMAX, ANGMIN, RATE_A, RATE_C
from scipy.optimize import linprog

import fastsens as fs
from fastsens.opf.linearized.curvature import Curvature
from fastsens.opf.results.dispatch import one_interval
from fastsens.opf.solver.optimality import MW_TOLERANCE
from fastsens_cases import tables
from tests.grids import SEEDS, small_case
from tests.law import situations

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
RANGES = {2: (-4.0, 3.0), 9: (-2.0, 5.0), 19: (-1.0, 1.0)}
EVENTS = [
    fs.Contingency(name, **parts)
    for name, parts in situations.CHANGES.items()
    if "close" not in parts
]


def congested(seed, share=0.45):
    case = situations.random_grid(seed)
    case["branch"][:15, [RATE_A, RATE_C]] *= share
    return fs.read_case(case)


def turned(net, shifts):
    return net.replace(branches=pd.Series(shifts).to_frame("shift"))


def total(result):
    """What is minimized: the bids, the shortage, and each limit's worst violation."""
    problem, point, outcome = one_interval(result)
    limits, rows = problem.monitored_limits, outcome.active
    excess = pd.Series(limits.excess(rows.element, point.rows.true(rows).flows))
    excess[excess < MW_TOLERANCE] = 0  # as for the dispatch itself
    return (
        result.cost + 60 * result.shortage.sum() + 1000 * excess.groupby(rows.element).max().sum()
    )


def by_dense_lp(net, slack, events, penalty=1000):
    """Each limit's flow is linear in the outputs and shifts, so differences give its row."""
    units, outages = net.generators, [(), *events]
    start = np.append(units["output"], net.branches["shift"][list(RANGES)])

    def flows(x):
        own = turned(net, dict(zip(RANGES, x[5:], strict=True)))
        dc = fs.DCModel(own.replace(generators=units.assign(output=x[:5])), slack)
        return np.concatenate([dc.flows(outage=outage) for outage in outages]), dc.imbalance

    at_start, short = flows(start)
    moved = [flows(start + step) for step in np.eye(len(start))]
    rows = np.array([own - at_start for own, _ in moved]).T
    balance = np.array([own - short for _, own in moved]).T
    count, branches = len(net.branches), net.branches
    limits = np.append(branches["rating_a"], np.tile(branches["rating_c"], len(events)))
    element = np.append(np.arange(count), count + np.tile(np.arange(count), len(events)))
    relaxed, constant = -np.eye(2 * count)[element], at_start - rows @ start
    optimum = linprog(
        [*net.to_dict()["gencost"][:, -2], 0, 0, 0, *[penalty] * (2 * count)],
        np.block([[rows, relaxed], [-rows, relaxed]]),
        np.append(limits - constant, limits + constant),
        np.hstack([balance, np.zeros((2, 2 * count))]),
        balance @ start - short,
        [*units[["min_output", "max_output"]].to_numpy(), *RANGES.values()]
        + [(0, None)] * (2 * count),
    )
    return optimum.fun


@pytest.mark.parametrize("slack", ["reference", "weights", "load", "capacity"])
@pytest.mark.parametrize("events", [[], EVENTS], ids=["base", "every kind"])
def test_the_lossless_optimum_is_that_of_an_lp_on_dense_rows(slack, events):
    net, slack = congested(4, 0.3), situations.SLACKS[slack]
    asked = {"losses": "none", "contingencies": events or None, "penalty": 1000}
    result = fs.dispatch(net, slack, phase_shifters=RANGES, **asked)
    fixed = fs.dispatch(turned(net, result.phase_shifts), slack, **asked)
    assert result.converged
    assert total(result) == pytest.approx(by_dense_lp(net, slack, events), rel=1e-7)
    assert total(result) == pytest.approx(total(fixed), rel=1e-7)
    assert total(result) < total(fs.dispatch(net, slack, **asked)) - 1


MODES = {
    "AC": {},
    "AC, N-1": {"contingencies": "n-1"},
    "every kind": {"contingencies": EVENTS, "slack": "load"},
    "MVA": {"measure": "mva", "contingencies": [3, 4, 9]},
    "exact": {"exact": True, "contingencies": [1, 3, 9, *EVENTS[2:5]], "slack": "capacity"},
    "exact MVA": {"exact": True, "measure": "mva", "contingencies": [3, 8]},
    "angles": {"angle_limits": True},
    "angles in DC": {"angle_limits": True, "losses": "none"},
    "penalty factors": {"losses": {4: 1.03, 7: 0.98}, "contingencies": "n-1"},
    "shortage": {"shortage_price": 60, "dc_lines": "free", "contingencies": "n-1"},
}


@pytest.mark.parametrize(
    "mode",
    [pytest.param(k, marks=[pytest.mark.slow] * ("contingencies" in MODES[k])) for k in MODES],
)
def test_no_nearby_angle_is_cheaper_and_the_flows_are_the_turned_cases(mode):
    case = congested(5).to_dict()
    case["branch"][[1, 8], ANGMIN], case["branch"][[1, 8], ANGMAX] = -0.3, 0.3
    net, asked = fs.read_case(case), MODES[mode] | {"penalty": 1000}
    result = fs.dispatch(net, phase_shifters=RANGES, **asked)
    shifts = result.phase_shifts

    fixed = fs.dispatch(turned(net, shifts), **asked)
    assert result.converged
    assert total(result) == pytest.approx(total(fixed), rel=1e-6)
    held = turned(net, shifts).replace(generators=result.generation.to_frame("output"))
    if "losses" not in asked and "shortage_price" not in asked:
        assert result.flows.to_numpy() == pytest.approx(fs.ACModel(held).flows(), abs=1e-3)
    for branch, (least, most) in RANGES.items():
        assert least - 1e-9 <= shifts[branch] <= most + 1e-9
        for step in (-0.02, 0.02):
            near = dict(shifts) | {branch: np.clip(shifts[branch] + step, least, most)}
            assert total(fs.dispatch(turned(net, near), **asked)) > total(result) - 1e-3


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_price_is_the_cost_of_one_more_mw_with_the_shifters_following(losses):
    case = congested(2).to_dict()
    case["gencost"] = tables.costs(case["gencost"][:, -2], 0.05)
    net, asked = fs.read_case(case), {"losses": losses, "phase_shifters": RANGES}
    result, load = fs.dispatch(net, **asked), net.buses["load"]
    for bus in (3, 9):
        more, less = (load + mw * (load.index == bus) for mw in (0.01, -0.01))
        up, down = (fs.dispatch(net, load=own, **asked) for own in (more, less))
        assert result.prices["lmp"][bus] == pytest.approx((up.cost - down.cost) / 0.02, rel=1e-3)
        moves = result.explain(bus).moves.set_index("generator")["move"]
        by_hand = (up.generation - down.generation) / 0.02
        assert moves.reindex(by_hand.index, fill_value=0).tolist() == pytest.approx(
            by_hand, abs=2e-2
        )


def test_the_curvature_is_the_second_derivative_of_the_losses_by_the_shifts():
    net = congested(1, 5)
    result = fs.dispatch(net, phase_shifters={2: (1, 1), 9: (-2, -2)})
    _, point, outcome = one_interval(result)
    held = net.replace(generators=result.generation.to_frame("output"))
    curvature = Curvature(point, outcome)

    def supplied(first, second):
        ac = fs.ACModel(turned(held, {2: 1 + first / 10, 9: -2 + second / 10}))
        return ac.generators["output"][1] * result.prices["lmp"][1]

    steps = np.eye(2)
    by_hand = [
        [
            sum(a * b * supplied(*(a * u + b * v)) for a in (1, -1) for b in (1, -1)) / 4
            for v in steps
        ]
        for u in steps
    ]
    assert curvature.among(np.array([5, 6])) == pytest.approx(np.array(by_hand), rel=1e-3)
    every = np.arange(7)
    assert curvature.times(every * 1.0) == pytest.approx(curvature.among(every) @ every)


@settings(max_examples=5)
@given(SEEDS)
def test_a_shifter_that_is_not_needed_stays_and_one_that_is_turns_least(seed):
    assert fs.dispatch(
        congested(seed, 9), losses="none", phase_shifters=RANGES
    ).phase_shifts.tolist() == [0, 1, 0]
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 100}, {1: 100}, rating=[40, 200])
    case["gencost"] = tables.costs([10], seed % 2)
    result = fs.dispatch(case, losses="none", phase_shifters={1: (-30, 30)})
    assert result.phase_shifts[1] == pytest.approx(np.degrees(0.2 * 10 / 100), abs=1e-5)


def test_no_shifter_turns_where_equal_units_can_serve_as_well():
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 100}, {1: 100, 2: 0}, rating=[10, 200])
    for order in (slice(None), slice(None, None, -1)):
        equal = case | {"gen": case["gen"][order], "gencost": tables.costs([10, 10])}
        assert fs.dispatch(equal, losses="none", phase_shifters={1: (-9, 9)}).phase_shifts[1] == 0


def test_a_shifter_in_a_loop_that_is_cut_off_hides_no_limit():
    lines = [(1, 2, 0.1), (2, 3, 0.1), (2, 3, 0.1), (2, 3, 0.1)]
    case = small_case(lines, {3: 30}, {1: 30, 3: 0}, rating=[500, 500, 500, 500])
    case["gencost"], case["branch"][1, RATE_C] = tables.costs([10, 50]), 12
    asked = {"losses": "none", "contingencies": [1, 4], "phase_shifters": {3: (3, 3)}}
    case["gen"][1, 8] = 0
    result = fs.dispatch(case, **asked)
    after = fs.DCModel(turned(fs.read_case(case), {3: 3})).flows(outage=4)[2]
    assert result.constraints["violation"].max() == pytest.approx(after - 12)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_each_interval_has_its_own_angles_also_under_a_planned_outage(losses):
    net = congested(4)
    load = pd.DataFrame([net.buses["load"] * level for level in (0.8, 1.0, 1.1)], [1, 2, 3])
    outages = pd.DataFrame({"branch": [9], "start": [2], "end": [3]})
    asked = {"losses": losses, "phase_shifters": RANGES, "contingencies": [3, 6]}
    day = fs.dispatch_intervals(net, load, 60, outages=outages, window=1, **asked)
    out = net.replace(branches=pd.DataFrame({"in_service": False}, [9]))
    for label, own, interval in zip(load.index, (net, out, net), day.intervals, strict=True):
        alone = fs.dispatch(own, load=load.loc[label], **asked)
        assert interval.cost == pytest.approx(alone.cost, rel=1e-6)
        held = turned(own, interval.phase_shifts)
        held = held.replace(
            generators=interval.generation.to_frame("output"),
            buses=load.loc[label].to_frame("load"),
        )
        model = fs.ACModel(held) if losses == "ac" else fs.DCModel(held)
        assert interval.flows.to_numpy() == pytest.approx(model.flows(), abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_free_takes_the_models_ranges_and_says_if_it_has_none():
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 100}, {1: 100}, rating=[10, 200])
    case["gencost"] = tables.costs([10])
    with pytest.warns(fs.FastsensWarning, match="no range for any phase shifter"):
        assert fs.dispatch(case, losses="none", phase_shifters="free").phase_shifts.empty
    case["control"] = np.array([[3, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0]], float)
    case["control_step"] = np.array([[1, degrees, 0, 1, 1, 1, 1] for degrees in (-2, 0, 2)], float)
    assert fs.dispatch(case, losses="none", phase_shifters="free").phase_shifts[1] == 2


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"phase_shifters": "all"}, "must be 'free'"),
        ({"phase_shifters": {99: (0, 1)}}, "no branch 99"),
        ({"phase_shifters": {2: 5}}, r"branch 2 needs \(least, most\)"),
        ({"phase_shifters": {2: (3, -3)}}, "branch 2 needs"),
        ({"phase_shifters": {2: (-np.inf, 0)}}, "within ±180"),
        (
            {"phase_shifters": RANGES, "contingencies": [fs.Contingency("c", close=22)]},
            "closes a branch",
        ),
    ],
)
def test_what_cannot_be_turned_is_refused(asked, message):
    with pytest.raises(fs.InputError, match=message):
        fs.dispatch(congested(0), **asked)
