"""The marginal units: what moves for one more MW of load, from the KKT conditions at the optimum.

The columns are the outputs and the violations. The rows are the balances, limits and ramps
that are tight. Only intervals that tight ramps tie to the one in question take part.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...linalg.sparse import Sparse, selection
from ..linearized.curvature import Curvature
from ..linearized.limit_search import loaded_rows
from ..linearized.linear_constraints import LinearConstraints
from ..optimizer.lp_qp import NoFeasiblePointError, Program
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from ..solver.dispatch_solution import DispatchSolution
from ..solver.newton_step import solve_sparse_kkt
from ..solver.optimality import Margins

SHORTAGE = "the shortage at bus"
_TRACE_OF_COST = 1e-8  # of the typical bid; it chooses the shortest among equally cheap steps
_MOST_SEARCHES = 20
_PROBE, _CROSSED = 1e-2, 1e-7  # MW


class MarginalResponse(NamedTuple):
    columns: pd.DataFrame  # interval, unit or constraint, price, and the `move` for 1 MW
    rows: pd.DataFrame  # interval, kind, name, shadow, share of the price
    one_more: float  # $/MWh that one more MW costs
    one_less: float  # and that one less saves


def marginal_response(solution: DispatchSolution, index: int, bus: int) -> MarginalResponse:
    """The step for 1 MW more load at the position `bus`, in interval `index`.

    An LP finds which columns move and which rows stay tight. With quadratic bids or AC losses, the
    second derivatives then share the step among those columns.
    """
    for _ in range(_MOST_SEARCHES):
        response, steps = _response(solution, index, bus)
        constraints = solution.constraints
        crossed = [_crossed_rows(solution, index, bus, *step) for step in steps]
        active = [
            ActiveRows.joined(list(each)).distinct()
            for each in zip(constraints.active, *crossed, strict=True)
        ]
        more = LinearConstraints(solution.problem, constraints.points, active)
        if more.count == constraints.count:
            break
        solution = solution._replace(constraints=more)
    problem = solution.problem
    shortage, load = problem.resources.shortage_price, problem.intervals.load[index, bus]
    if not (shortage and load >= 0 and response.one_more > shortage * (1 + _TRACE_OF_COST)):
        return response
    shed = {"interval": [index], "unit": -1, "constraint": _shortage(problem, bus)}
    columns = pd.DataFrame(shed).assign(price=shortage, move=1.0)
    return MarginalResponse(columns, response.rows, shortage, min(response.one_less, shortage))


def _crossed_rows(
    solution: DispatchSolution, index: int, bus: int, load: float, step: Floats
) -> list[ActiveRows]:
    """By interval: the rows that a little of this step, for this much `load`, makes the worst.

    An element may be at its limit after many contingencies, of which the program has needed one.
    """
    constraints, share = solution.constraints, _PROBE / max(1, abs(step).max(initial=0))
    moved = solution.scheduling_run.outputs + share * step.reshape(len(constraints.points), -1)
    crossed = [ActiveRows.joined([])] * len(moved)
    for t in {index, *np.flatnonzero(step.reshape(moved.shape).any(axis=1)).tolist()}:
        point, active = constraints.points[t], constraints.active[t]
        limits, added = point.problem.monitored_limits, np.zeros(len(point.injections))
        added[bus] = -share * load * (t == index)
        ((rows, _),) = loaded_rows([limits], [point.state(moved[t], added)], 1.0)
        both = point.rows.true(every := ActiveRows.joined([active, rows]))
        flows = both.flows + both.change(point.change(moved[t]) + added, moved[t] - point.outputs)
        before, excess = np.split(limits.excess(every.element, flows), [len(active.element)])
        worst = np.zeros(len(limits.limits.upper))
        np.maximum.at(worst, active.element, before)
        crossed[t] = rows.take(excess > worst[rows.element] + _CROSSED)
    return crossed


def _response(
    solution: DispatchSolution, index: int, bus: int
) -> tuple[MarginalResponse, list[tuple[float, Floats]]]:
    """Under the rows that it has. With it comes the outputs' first-order step for ±1 MW."""
    constraints, problem = solution.constraints, solution.problem
    margins = Margins.of(constraints, solution.pricing_run, problem.pricing)
    is_tight, multipliers = margins.is_tight, margins.multipliers
    tied = constraints.interval[constraints.ramps][is_tight[constraints.ramps]]
    group = np.cumsum(np.bincount(tied, minlength=len(constraints.points)) == 0)
    is_linked = group == group[index]
    tight = np.flatnonzero(is_tight & is_linked[constraints.interval])

    rows = _row_table(constraints, tight, multipliers, index, bus)
    price = float(rows["share"].sum())
    columns = _column_table(margins, tight, rows, is_linked)
    variables = columns.index.to_numpy()
    matrix = margins.factors(tight, variables)
    least, most = margins.least[variables], margins.most[variables]
    paid = -(multipliers[tight] @ matrix)
    reduced = np.array([most - paid, paid - least])  # the extra cost of a MW up, and of one down
    is_marginal = least == most
    if solution.pricing_run is not solution.scheduling_run:  # it took a trace of what sets a price
        is_marginal |= abs(reduced).min(axis=0) <= margins.tolerance
    costs = np.where(is_marginal, 0, np.maximum(reduced, 0))
    extra_up, step, slack = _cheapest_step(costs, rows, matrix, 1.0, problem.typical_bid)
    extra_down, back, _ = _cheapest_step(costs, rows, matrix, -1.0, problem.typical_bid)
    count, ways = len(margins.outputs), ((1.0, extra_up, step), (-1.0, extra_down, back))
    steps = [
        (load, np.bincount(variables, mw, count)[:count] * 1.0)
        for load, cost, mw in ways
        if cost < np.inf
    ]

    # Each has the bid on the side to which it must move, or else the one nearer to its price.
    must_move = ~is_marginal & (abs(step) > 1e-9)
    rises = np.where(must_move, step > 0, abs(reduced[0]) < abs(reduced[1]))
    columns["price"] = bids = np.where(rises, most, least)
    columns["slope"] = np.where(rises, columns["slope_above"], columns["slope_below"])
    if np.isfinite(extra_up) and (problem.ac_losses or columns["slope"].any()):
        free = np.flatnonzero(is_marginal | must_move)
        kept = np.flatnonzero((rows["shadow"] != 0) | (rows["kind"] == "balance"))
        # What costs more than its price moves only as far as it must.
        held = np.flatnonzero(abs(bids - paid)[free] > 2 * margins.tolerance)
        hessian, load_gradient = _reduced_hessian(solution, columns.iloc[free], index, bus)
        equations = sparse.vstack([matrix[kept][:, free], selection(held, len(free))], "csr")
        needed = np.append(-(rows["factor"].to_numpy() + slack)[kept], step[free[held]])
        sides, step = np.append(load_gradient, needed), np.zeros(len(step))
        step[free] = solve_sparse_kkt(hessian, equations, equations, sides, 10)[: len(free)]
    columns = columns.assign(move=step)
    return MarginalResponse(columns, rows, price + extra_up, price - extra_down), steps


def _shortage(problem: DispatchProblem, bus: int) -> str:
    return f"{SHORTAGE} {problem.system.grid.bus_ids[bus]}"


def _row_table(
    constraints: LinearConstraints, tight: Ints, multipliers: Floats, index: int, bus: int
) -> pd.DataFrame:
    """The `tight` rows. `factor` is the excess that one more MW of load at `bus` adds to each."""
    problem, point = constraints.problem, constraints.points[index]
    monitored, interval, sign = problem.monitored_limits, constraints.interval, constraints.sign
    factor, shadow = np.zeros(constraints.count), sign * multipliers
    is_in_island = constraints.island == point.problem.system.grid.island[bus]
    factor[constraints.balances] = is_in_island * point.delivery_factor[bus]
    shift_factors = point.rows.counted(constraints.active[index]).bus_factors(np.array([bus]))
    factor[constraints.limits[index]] = -sign[constraints.limits[index]] * shift_factors[:, 0]
    factor[interval != index] = 0
    kind, name = np.full(constraints.count, "limit", object), np.full(constraints.count, None)
    kind[constraints.balances], kind[constraints.ramps] = "balance", "ramp"
    name[constraints.ramps] = constraints.ramp_rows.position % problem.resources.count + 1
    shadow[constraints.balances] = multipliers[constraints.balances]
    for t in np.unique(interval[tight]).tolist():
        active, rows = constraints.active[t], constraints.limits[t]
        name[rows] = monitored.names(active)
        shadow[rows] *= monitored.mw_per_unit(active.element)
    table = {
        "interval": interval,
        "kind": kind,
        "name": name,
        "multiplier": multipliers,
        "shadow": shadow,
        "factor": factor,
        "share": factor * multipliers + 0.0,
    }
    return pd.DataFrame({title: column[tight] for title, column in table.items()})


def _column_table(
    margins: Margins, tight: Ints, rows: pd.DataFrame, is_linked: Mask
) -> pd.DataFrame:
    """By variable, those that can move: outputs in the linked intervals, and tight violations."""
    problem, count = margins.constraints.problem, len(margins.outputs)
    curves, resources = problem.offer_curves, problem.resources
    interval, resource = np.divmod(np.arange(count), resources.count)
    names = np.full(resources.count, "", object)
    names[resources.shed] = [_shortage(problem, bus) for bus in resources.shed_bus.tolist()]
    below, above = curves.around(margins.outputs)
    outputs = {
        "interval": interval,
        "resource": resource,
        "unit": np.where(resource < resources.units.stop, resource, -1),
        "constraint": names[resource],
        "slope_below": curves.slope[below],
        "slope_above": curves.slope[above],
    }
    can_move = is_linked[interval] & ((below >= 0) | (above >= 0))
    limits = rows.assign(variable=count + margins.constraints.element[tight])
    limits = limits[limits["kind"] == "limit"].rename(columns={"name": "constraint"})
    violations = limits.groupby("variable")[["interval", "constraint"]].first()
    violations = violations.assign(resource=-1, unit=-1, slope_below=0.0, slope_above=0.0)
    return pd.concat([pd.DataFrame(outputs)[can_move], violations]).astype({"constraint": str})


def _cheapest_step(
    costs: Floats, rows: pd.DataFrame, matrix: Sparse, direction: float, scale: float
) -> tuple[float, Floats, Floats]:
    """The first-order step Δ for ±1 MW: its extra cost, Δ itself, and the rows' slack.

        minimize  Σ reduced cost · |Δ| + Σ multiplier · s
        with      matrix @ Δ + s = −direction · factor,    s ≥ 0

    `costs` has each column's reduced cost upward and downward. It is 0 for whatever is marginal,
    and infinite at a bound. A balance has no slack s.
    """
    count, program = matrix.shape[1], Program(scale)
    of_slack = np.where(rows["kind"] == "balance", np.inf, rows["multiplier"])
    cost = np.append(costs, of_slack)
    allowed = np.flatnonzero(np.isfinite(cost))
    trace = _TRACE_OF_COST * scale * (allowed < 2 * count)
    columns = program.add_columns(len(allowed), cost[allowed] + trace, 0, np.inf)
    needed = -direction * rows["factor"].to_numpy(float)
    ways = sparse.hstack([matrix, -matrix, sparse.eye_array(len(rows))], "csr")
    program.add_rows([(columns, ways[:, allowed])], needed, needed)
    values = np.zeros(len(cost))
    try:
        values[allowed] = np.maximum(program.solve().values, 0)
    except NoFeasiblePointError:
        return np.inf, np.zeros(count), np.zeros(len(rows))
    up, down, slack = np.split(values, [count, 2 * count])
    return float(cost[allowed] @ values[allowed]), up - down, slack


def _reduced_hessian(
    solution: DispatchSolution, free: pd.DataFrame, index: int, bus: int
) -> tuple[Sparse, Floats]:
    """How the marginal costs of the free columns change with each other, and with the load.

    Both are in typical bids for each MW.
    """
    hessian, load_gradient = np.diag(free["slope"].to_numpy(float)), np.zeros(len(free))
    count = solution.problem.resources.count
    for interval in np.unique(free["interval"]).tolist() if solution.problem.ac_losses else ():
        offers = np.flatnonzero((free["interval"] == interval) & (free["resource"] >= 0))
        curvature = Curvature(*solution.interval(interval)[1:], bus)
        table = curvature.among(np.append(free["resource"].to_numpy()[offers], count))
        hessian[np.ix_(offers, offers)] += table[:-1, :-1]
        load_gradient[offers] = table[:-1, -1] * (interval == index)
    scale = solution.problem.typical_bid
    return sparse.csr_array(hessian) * (1 / scale), load_gradient / scale
