"""Say where the load cannot be met. Flow limits are never the cause, since they can be relaxed."""

import numpy as np

from fastsens_kernels.arrays import Floats

from ...errors import InfeasibleError
from ...linalg.sparse import selection
from ..linearized.linear_constraints import LinearConstraints
from ..problem.dispatch_problem import DispatchProblem
from .lp_qp import NoFeasiblePointError, Program

_NEGLIGIBLE = 1e-6  # MW
_MAX_NAMED = 10


def check_capacity(constraints: LinearConstraints) -> None:
    """Raise if, in some interval and island, no outputs within the limits balance the load."""
    delivery = constraints.direct[constraints.balances].tocoo()
    delivery.eliminate_zeros()
    delivered = delivery.data * _output_ranges(constraints.problem)[:, delivery.col]
    least, most = constraints.bounds(constraints.balances)
    lowest, highest = (np.bincount(delivery.row, mw, len(least)) for mw in np.sort(delivered, 0))
    gaps = np.maximum(least - highest, 0) - np.maximum(lowest - most, 0)
    _raise_gaps(constraints, gaps, "the capacity", "the units' minimum output")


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
        _raise(problem, _ramp_infeasible_units(problem))
        return
    cause = "what the ramps can reach" if has_ramps else "what the units and DC lines can supply"
    _raise_gaps(constraints, values[shortfall] - values[surplus], cause, cause)


def _output_ranges(problem: DispatchProblem) -> Floats:
    """The least and the most MW, counted on through the intervals."""
    return np.hstack([[data.min_output, data.max_output] for data in problem.interval_data])


def _ramp_infeasible_units(problem: DispatchProblem) -> list[str]:
    """The units whose ramps cannot keep them within their own limits."""
    low = high = np.nan_to_num(problem.start)
    for data, up, down in zip(problem.interval_data, *problem.ramp_limits, strict=True):
        low = np.maximum(low - down, data.min_output)
        high = np.minimum(high + up, data.max_output)
        if len(units := np.flatnonzero(low > high + _NEGLIGIBLE)):
            return [
                f"{_when(data.label)}generator {problem.system.grid.id_of('gen', unit)} cannot "
                f"ramp into its range of output: it falls {low[unit] - high[unit]:,.6g} MW short"
                for unit in units
            ]
    return []


def _when(label: object) -> str:
    return "" if label is None else f"in interval {label}, "


def _raise_gaps(
    constraints: LinearConstraints, by_balance: Floats, ceiling: str, floor: str
) -> None:
    """Raise for each island whose load is above the `ceiling` of supply, or below its `floor`."""
    problem, grid, faults = constraints.problem, constraints.problem.system.grid, []
    # An island without a resource has no balance, and all its load is short.
    gaps = np.array([point.demand() for point in constraints.points])
    gaps[constraints.interval[constraints.balances], constraints.island] = by_balance
    for interval, island in np.argwhere(abs(gaps) > _NEGLIGIBLE).tolist():
        gap, when = gaps[interval, island], _when(problem.interval_data[interval].label)
        several = np.count_nonzero(grid.island_size > 1) > 1 or grid.island_size[island] == 1
        where = f" in the island of bus {grid.bus_ids[grid.reference[island]]}" if several else ""
        fault = f"below {floor}: a surplus of {-gap:,.6g} MW"
        if gap > 0:
            advice = "" if problem.resources.shortage_price else " (a `shortage_price` sheds it)"
            fault = f"above {ceiling}: a shortfall of {gap:,.6g} MW{advice}"
        faults.append(f"{when}the load{where}, with any losses, is {fault}")
    _raise(problem, faults)


def _raise(problem: DispatchProblem, faults: list[str]) -> None:
    if len(faults) > _MAX_NAMED:
        faults = [*faults[:_MAX_NAMED], f"and {len(faults) - _MAX_NAMED} more"]
    if faults:
        raise InfeasibleError(f"{problem.system.grid.source}: " + "\n  ".join(faults))
