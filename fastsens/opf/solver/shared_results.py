"""The prices and the warnings of the intervals that a round of the shared solver has proved."""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.period_flows import FlowTable
from ...b_matrix.states import FlowState
from ...contingency.load_pickup import sums_in
from ...linalg.sparse import selection
from ...network.studied_load import weights_by_load
from ..linearized.shared_rows import SharedConstraints
from ..problem.angle_limits import BrokenAngles, dc_angles
from ..problem.dispatch_problem import DispatchProblem
from ..problem.offer_curves import AT_BREAKPOINT
from .interval_solutions import PRICING, SCHEDULING, PricedRows, Solved
from .optimality import Margins

_INTERVALS_FOR_OVERRUNS = 2  # the likeliest, upward and downward


def solved_intervals(
    constraints: SharedConstraints,
    margins: Margins,
    priced: Floats,
    table: FlowTable,
    is_proved: Mask,
    problem: DispatchProblem,
) -> Solved:
    """`problem` has the whole ranges of output, where ramps have narrowed the constraints'."""
    rows, count = constraints.rows, len(is_proved)
    grid, numbers, proved = (
        problem.system.grid,
        problem.intervals.numbers,
        np.flatnonzero(is_proved),
    )
    outputs = margins.outputs.reshape(count, -1)
    runs = np.array([margins.multipliers.reshape(priced.shape), priced])

    lmp, energy = _prices(problem, constraints, runs[PRICING])
    before = _prices(problem, constraints, runs[SCHEDULING])[1] if problem.pricing else energy

    ramps = np.zeros((2, len(proved), 0))
    if problem is not constraints.problem:
        least, most = problem.offer_curves.price_range(margins.outputs)
        prices = np.array([constraints.prices(multipliers) for multipliers in runs])
        beyond = (prices - np.clip(prices, least, most)).reshape(2, count, -1)
        reach = constraints.problem.intervals
        room = np.where(beyond > 0, reach.max_output - outputs, outputs - reach.min_output)
        ramps = (beyond * (room < AT_BREAKPOINT) * (abs(beyond) > margins.tolerance / 100))[
            :, proved
        ]

    first = len(rows.islands)
    interval, row = np.nonzero(runs[:, :, first:].any(axis=0) & is_proved[:, None])
    own, excess = rows.active.take(row), margins.excess.reshape(count, -1)[interval, first + row]
    lower, upper = problem.limits_at(interval, own.element)
    flow = np.where(own.sign > 0, upper + excess, lower - excess)
    shadow_prices = own.sign * runs[:, interval, first + row] + 0.0
    return Solved(
        numbers[proved],
        outputs[proved],
        lmp[proved],
        list(np.stack([before, energy], axis=1)[proved]),
        ramps,
        PricedRows(numbers[interval], own, shadow_prices, flow, excess),
        BrokenAngles.of(
            grid,
            numbers[proved],
            lambda some: dc_angles(grid, table.flows[np.ix_(proved, some)], some),
        ),
        _overruns(problem, table, outputs, proved),
    )


def _overruns(
    problem: DispatchProblem, table: FlowTable, outputs: Floats, proved: Ints
) -> dict[int, tuple[float, str]]:
    """In the few intervals in which a pickup is likeliest to drive a unit past its limits."""
    grid, limits, found = problem.system.grid, problem.monitored_limits, {}
    units, likeliest = problem.resources.units, set[int]()
    outputs = outputs[:, units]
    for effects in limits.changes(table.system).effects():
        if len(effects.losses.owner):
            mw = -sums_in(table, effects.balances.surplus)
            shares = (
                table.given_pickups[0][1]
                if table.given_pickups
                else effects.slack.supplying_units(grid)
            )
            over = (
                outputs
                + shares * mw.max(axis=1, keepdims=True)
                - problem.intervals.max_output[:, units]
            )
            under = (
                problem.intervals.min_output[:, units]
                - outputs
                - shares * mw.min(axis=1, keepdims=True)
            )
            for past in (over, under):
                worst = np.where(shares != 0, past, -np.inf).max(axis=1, initial=-np.inf)[proved]
                likeliest.update(proved[np.argsort(-worst)[:_INTERVALS_FOR_OVERRUNS]].tolist())
            likeliest.add(int(proved[np.argmax(mw.max(axis=1)[proved])]))
    for t in likeliest:
        state = FlowState(table.flows[t], table.periods.values[t], table.devices[t])
        if overrun := problem.worst_overrun(problem.intervals[t], state):
            found[int(problem.intervals.numbers[t])] = overrun
    return found


def _prices(
    problem: DispatchProblem, constraints: SharedConstraints, multipliers: Floats
) -> tuple[Floats, Floats]:
    """By interval: the LMP of each bus, and the energy price of each island."""
    lmp = constraints.lmps(multipliers)
    grid, slack, intervals = problem.system.grid, problem.system.slack, problem.intervals
    weights = (
        weights_by_load(grid, slack, intervals.load) if slack.kind == "load" else slack.weights
    )
    energy = (lmp * weights) @ selection(grid.island, len(grid.island_size))
    if len(constraints.rows.loser):
        units = problem.resources.units
        are_one = problem.topology.slacks.are_one(
            intervals.online[:, units], intervals.max_output[:, units]
        )
        energy -= are_one[:, None] * constraints.congestion_at_slack(multipliers, weights)
    has_none = ~np.isin(np.arange(len(grid.island_size)), constraints.rows.islands)
    energy[:, has_none], lmp[:, has_none[grid.island]] = np.nan, np.nan
    return lmp, energy
