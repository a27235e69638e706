"""Find the limits that the lossless dispatches of many intervals break, with one screen."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ...b_matrix.period_flows import FlowTable
from ...contingency.search.overloads import OverloadSearch
from ...contingency.search.periods import in_periods
from ...contingency.violations import Violations
from ...network.injections import Periods
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .interval_pickups import Pickup

_BYTES_PER_VIOLATION = 100


class Broken(NamedTuple):
    """Rows that are past their limits, each in one interval."""

    interval: Ints
    rows: ActiveRows
    excess: Floats  # MW
    limit: Floats  # its magnitude


def states_of(problem: DispatchProblem, outputs: Floats, pickups: list[Pickup]) -> FlowTable:
    """The intact grid in each interval, at these outputs of intervals × resources."""
    system, intervals, resources = (
        problem.topology.slacks.pickup,
        problem.intervals,
        problem.resources,
    )
    injections = problem.fixed_injections(intervals, ac=False) + resources.injections(outputs)
    every, count = np.arange(system.grid.bus_count), len(outputs)
    periods = Periods(system.grid, injections, every, pd.RangeIndex(count))
    devices = resources.device_mw(outputs, intervals.load)
    weights = pickups[0].weights if pickups else None
    return FlowTable(system, periods, 0, count, weights, None, devices, given_pickups=pickups)


def broken_rows(problem: DispatchProblem, table: FlowTable, relaxed: Floats) -> Broken:
    """In each interval, the worst row of each element that passes its limit by over `relaxed`.

    That is the MW by element by which all intervals violate it anyway.
    """
    limits, count, system = problem.monitored_limits, problem.system.grid.branch_count, table.system
    elements, ratings = problem.scheduled_limits
    tightest = limits.limits.with_ratings(elements, ratings.min(axis=0))
    bounds, user = tightest.scaled(1).widened(relaxed), limits.user_rows()
    found: list[tuple[Ints, Violations]] = []

    def check(flows: Floats, element: Ints, contingency: Ints) -> None:
        interval, row = np.nonzero(bounds.of(element).violated(flows))
        found.append((interval, Violations(contingency[row], element[row], flows[interval, row])))

    check(table.flows, np.arange(count), np.zeros(count, int))
    if len(user.element):
        check(limits.user_flows(system).flows_in(table), user.element, user.contingency)
    if len(angles := np.arange(limits.first_angle, len(bounds.upper))):
        check(table.flows @ limits.angles.terms.T + limits.angles.at_no_flow, angles, 0 * angles)
    rated = count + np.flatnonzero(np.isfinite(bounds.upper[count : 2 * count]))
    search = OverloadSearch(
        system, limits.terms[rated], bounds.of(rated), True, _BYTES_PER_VIOLATION
    )
    for after in limits.changes(system).listed if len(rated) else ():
        numbers = limits.monitored.contingencies.count + after.numbers
        for interval, some in in_periods(search, after, table, system.without_progress):
            found.append((interval, some.numbered(numbers)._replace(row=rated[some.row])))
    interval = np.concatenate([own for own, _ in found])
    contingency, element, flow = Violations.joined([some for _, some in found])
    lower, upper = problem.limits_at(interval, element)
    sign = np.where(flow - upper > lower - flow, 1, -1)
    rows = ActiveRows(element.astype(np.int64), contingency.astype(np.int64), 0 * sign, sign)
    limit = np.where(sign > 0, upper, lower)
    return Broken(interval, rows, sign * (flow - limit), abs(limit))
