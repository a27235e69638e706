"""Say where the load cannot be met. Flow limits are never the cause, since they can be relaxed."""

import numpy as np

from fastsens_kernels.arrays import Floats

from ...errors import InfeasibleError
from ...linalg.sparse import Sparse, selection
from ..linearized.linear_constraints import LinearConstraints
from ..problem.dispatch_problem import DispatchProblem
from .lp_qp import NoFeasiblePointError, Program

_NEGLIGIBLE = 1e-6  # MW
_MAX_NAMED = 10
MAX_LOSSES = 0.2  # as a share of the load
_MINIMUM = "the units' minimum output"
_NO_COMMITMENT = (
    "There is no unit commitment: lower the minimum outputs with `minimum` (--minimum), or turn "
    "units off with an `availability` of 0"
)
_CAPACITY = "the capacity", _MINIMUM


def check_capacity(constraints: LinearConstraints) -> None:
    """Raise if, in some interval and island, no outputs within the limits balance the load."""
    delivery = constraints.direct[constraints.balances]
    bounds = constraints.bounds(constraints.balances)
    (gaps,) = _gaps(delivery, _output_ranges(constraints.problem)[:, None], *bounds)
    _raise_gaps(constraints, gaps, *_CAPACITY)


def beyond_capacity(problem: DispatchProblem) -> dict[int, list[str]]:
    """Likewise the faults of each of many intervals on one grid, with no power flow run.

    With AC losses, only those intervals have any that no losses could balance.
    """
    grid, intervals = problem.system.grid, problem.intervals
    if (intervals.delivery_factor != 1).any():
        return {}
    by_island = selection(grid.island, len(grid.island_size))
    demand = -problem.fixed_injections(intervals, ac=False) @ by_island
    most = demand + MAX_LOSSES * abs(demand) * problem.ac_losses
    ranges = np.array([intervals.min_output, intervals.max_output])
    gaps = _gaps((problem.resources.buses @ by_island).T.tocsr(), ranges, demand, most)
    failing = np.flatnonzero((abs(gaps) > _NEGLIGIBLE).any(axis=1)).tolist()
    return {t: _gap_faults(problem, gaps[t], *_CAPACITY) for t in failing}


def _gaps(delivery: Sparse, ranges: Floats, least: Floats, most: Floats) -> Floats:
    """By balance: the MW that are short, or less those that are too many.

    `ranges` is (least, most) × cases × outputs, and the result has a row for each case.
    """
    rising, falling = delivery.maximum(0).T, delivery.minimum(0).T
    lowest, highest = (ranges[k] @ rising + ranges[1 - k] @ falling for k in (0, 1))
    return np.asarray(np.maximum(least - highest, 0) - np.maximum(lowest - most, 0))


def check_supply(constraints: LinearConstraints) -> None:
    """Raise if the ramps or DC lines cannot follow the load. Earlier intervals are served first."""
    problem, program, has_ramps = constraints.problem, Program(), len(constraints.ramp_rows.room)
    if not (has_ramps or len(problem.resources.line)):
        return
    least, most = _output_ranges(problem)
    outputs = program.add_columns(len(least), 0, least, most)
    weight = 2 - constraints.interval[constraints.balances] / len(constraints.points)
    shortfall, surplus = (program.add_columns(len(weight), weight, 0, np.inf) for _ in range(2))
    in_balances = selection(np.arange(len(weight)), constraints.ramps.stop).T.tocsr()
    blocks = [(outputs, constraints.direct), (shortfall, in_balances), (surplus, -in_balances)]
    program.add_rows(blocks, *constraints.bounds(slice(constraints.ramps.stop)))
    try:
        values = program.solve().values
    except NoFeasiblePointError:
        raise_infeasible(problem, _ramp_infeasible_units(problem))
        return
    cause = "what the ramps can reach" if has_ramps else "what the units and DC lines can supply"
    _raise_gaps(constraints, values[shortfall] - values[surplus], cause, cause)


def _output_ranges(problem: DispatchProblem) -> Floats:
    """The least and the most MW, counted on through the intervals."""
    return np.array([problem.intervals.min_output.ravel(), problem.intervals.max_output.ravel()])


def _ramp_infeasible_units(problem: DispatchProblem) -> dict[int, list[str]]:
    """The units whose ramps cannot keep them within their own limits."""
    low = high = np.nan_to_num(problem.start)
    for t, (up, down) in enumerate(zip(*problem.ramp_limits, strict=True)):
        low = np.maximum(low - down, problem.intervals.min_output[t])
        high = np.minimum(high + up, problem.intervals.max_output[t])
        if len(units := np.flatnonzero(low > high + _NEGLIGIBLE)):
            return {
                t: [
                    f"generator {problem.system.grid.id_of('gen', unit)} cannot "
                    f"ramp into its range of output: it falls {(low - high)[unit]:,.6g} MW short"
                    for unit in units
                ]
            }
    return {}


def _raise_gaps(
    constraints: LinearConstraints, by_balance: Floats, ceiling: str, floor: str
) -> None:
    faults = {}
    for t, point in enumerate(constraints.points):
        gaps = point.demand()  # an island without a resource has no balance: all its load is short
        gaps[point.balance[0]] = by_balance[constraints.interval[constraints.balances] == t]
        if found := _gap_faults(point.problem, gaps, ceiling, floor):
            faults[t] = found
    raise_infeasible(constraints.problem, faults)


def _gap_faults(problem: DispatchProblem, gaps: Floats, ceiling: str, floor: str) -> list[str]:
    """One for each island whose load is above the `ceiling` of supply, or below its `floor`."""
    grid = problem.system.grid
    faults = []
    for island in np.flatnonzero(abs(gaps) > _NEGLIGIBLE).tolist():
        several = np.count_nonzero(grid.island_size > 1) > 1 or grid.island_size[island] == 1
        where = f" in the island of bus {grid.bus_ids[grid.reference[island]]}" if several else ""
        fault = f"below {floor}: a surplus of {-gaps[island]:,.6g} MW"
        if gaps[island] > 0:
            advice = "" if problem.resources.shortage_price else " (a `shortage_price` sheds it)"
            fault = f"above {ceiling}: a shortfall of {gaps[island]:,.6g} MW{advice}"
        faults.append(f"the load{where}, with any losses, is {fault}")
    return faults


def raise_infeasible(problem: DispatchProblem, by_interval: dict[int, list[str]]) -> None:
    """Raise one error for these faults, if there are any."""
    intervals, faults = problem.intervals, []
    for t, own in sorted(by_interval.items()):
        when = "" if intervals.labels is None else f"in interval {intervals.label(t)}, "
        faults += [when + fault for fault in own]
    if len(faults) > _MAX_NAMED:
        faults = [*faults[:_MAX_NAMED], f"and {len(faults) - _MAX_NAMED:,} more"]
    if light := sum(any(_MINIMUM in fault for fault in own) for own in by_interval.values()):
        if len(intervals) > 1:
            share = f"{light:,} of the {len(intervals):,} intervals"
            faults.append(f"The minimum outputs exceed the load in {share}.")
        faults.append(_NO_COMMITMENT)
    if faults:
        raise InfeasibleError(f"{problem.system.grid.source}: " + "\n  ".join(faults))
