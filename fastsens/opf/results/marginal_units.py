"""The marginal units: what moves for one more MW of load, from the KKT conditions at the optimum.

The columns are pieces of the offers, and violations. The rows are the balances, limits and ramps
that are tight. Only intervals that tight ramps tie to the one in question take part.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...linalg.sparse import Sparse, selection
from ..linearized.curvature import Curvature
from ..linearized.linear_constraints import LinearConstraints
from ..optimizer.lp_qp import NoFeasiblePointError, Program
from ..problem.dispatch_problem import DispatchProblem
from ..solver.dispatch_solution import DispatchSolution
from ..solver.newton_step import solve_sparse_kkt
from ..solver.optimality import price_tolerance, tight_rows

SHORTAGE = "the shortage at bus"
_TRACE_OF_COST = 1e-8  # of the typical bid; it chooses the shortest among equally cheap steps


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
    constraints, problem = solution.constraints, solution.problem
    outputs = solution.pricing_run.outputs.ravel()
    multipliers = constraints.multipliers(solution.pricing_run)
    is_tight, violation = tight_rows(constraints, outputs, multipliers)
    tied = constraints.interval[constraints.ramps][is_tight[constraints.ramps]]
    group = np.cumsum(np.bincount(tied, minlength=len(constraints.points)) == 0)
    is_linked = group == group[index]
    tight = np.flatnonzero(is_tight & is_linked[constraints.interval])

    rows = _row_table(constraints, tight, multipliers, index, bus)
    price = float(rows["share"].sum())
    shortage = problem.resources.shortage_price
    if shortage and price > shortage and problem.interval_data[index].load[bus] >= 0:
        shed = {"interval": [index], "unit": -1, "constraint": _shortage(problem, bus)}
        columns = pd.DataFrame(shed).assign(price=shortage, move=1.0)
        return MarginalResponse(columns, rows, shortage, shortage)

    offers = _offer_columns(solution, is_linked)
    relaxations = _violation_columns(solution, tight, rows["name"], violation)
    positions, place = np.unique(offers["position"], return_inverse=True)
    by_element = selection(constraints.element[tight], len(violation))
    parts = constraints.factors(tight, positions)[:, place], -by_element[:, relaxations["position"]]
    matrix = sparse.hstack(parts, "csr")
    columns = pd.concat([offers, relaxations], ignore_index=True)
    columns["reduced"] = columns["price"] + multipliers[tight] @ matrix
    if solution.pricing_run is not solution.scheduling_run:  # it took a trace of what sets a price
        sets_price = columns["reduced"].abs() <= price_tolerance(constraints, multipliers)
        columns.loc[sets_price, ["can_rise", "can_fall"]] = True

    extra_up, step, slack = _cheapest_step(columns, rows, matrix, 1.0, problem.typical_bid)
    extra_down = _cheapest_step(columns, rows, matrix, -1.0, problem.typical_bid)[0]
    if np.isfinite(extra_up) and (problem.ac_losses or columns["slope"].any()):
        free = np.flatnonzero((columns["can_rise"] & columns["can_fall"]) | (abs(step) > 1e-9))
        kept = np.flatnonzero((rows["shadow"] != 0) | (rows["kind"] == "balance"))
        # What costs more than its price moves only as far as it must.
        is_costly = columns["reduced"].abs() > 2 * price_tolerance(constraints, multipliers)
        held = np.flatnonzero(is_costly.to_numpy()[free])
        hessian, load_gradient = _reduced_hessian(solution, columns.iloc[free], index, bus)
        equations = sparse.vstack([matrix[kept][:, free], selection(held, len(free))], "csr")
        needed = np.append(-(rows["factor"].to_numpy() + slack)[kept], step[free[held]])
        sides, step = np.append(load_gradient, needed), np.zeros(len(step))
        step[free] = solve_sparse_kkt(hessian, equations, equations, sides, 10)[: len(free)]
    return MarginalResponse(columns.assign(move=step), rows, price + extra_up, price - extra_down)


def _shortage(problem: DispatchProblem, bus: int) -> str:
    return f"{SHORTAGE} {problem.system.grid.bus_ids[bus]}"


def _row_table(
    constraints: LinearConstraints, tight: Ints, multipliers: Floats, index: int, bus: int
) -> pd.DataFrame:
    """The `tight` rows. `factor` is the excess that one more MW of load at `bus` adds to each."""
    problem, point = constraints.problem, constraints.points[index]
    monitored, interval, sign = problem.monitored_limits, constraints.interval, constraints.sign
    factor, shadow = np.zeros(constraints.count), sign * multipliers
    is_in_island = constraints.island == problem.system.grid.island[bus]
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


def _offer_columns(solution: DispatchSolution, is_linked: Mask) -> pd.DataFrame:
    """The piece below each resource's output and the piece above, which may be one."""
    problem, outputs = solution.problem, solution.pricing_run.outputs.ravel()
    curves, resources = problem.offer_curves, problem.resources
    below, above = curves.around(outputs)
    pieces = np.setdiff1d(np.append(below, above), [-1])
    pieces = pieces[is_linked[curves.resource[pieces] // resources.count]]
    position = curves.resource[pieces]
    interval, resource = np.divmod(position, resources.count)
    names = np.full(resources.count, "", object)
    names[resources.shed] = [_shortage(problem, bus) for bus in resources.shed_bus.tolist()]
    table = pd.DataFrame(
        {
            "is_offer": True,
            "position": position,
            "interval": interval,
            "unit": np.where(resource < resources.units.stop, resource, -1),
            "constraint": names[resource],
            "price": curves.price(pieces, outputs[position]),
            "slope": curves.slope[pieces],
            "can_rise": above[position] == pieces,
            "can_fall": below[position] == pieces,
        }
    )
    if problem.pricing is None:
        return table
    restorable = problem.curtailed(outputs)[position] & table["can_rise"]
    restored = table[restorable].assign(
        price=np.maximum(table["price"][restorable], problem.pricing.bid_floor), can_fall=False
    )
    table.loc[restorable, "can_rise"] = False
    return pd.concat([table, restored], ignore_index=True)


def _violation_columns(
    solution: DispatchSolution, tight: Ints, names: pd.Series, violation: Floats
) -> pd.DataFrame:
    """In a pricing run, more of a violation costs the penalty, and less saves its own price."""
    constraints, problem = solution.constraints, solution.problem
    elements, first = np.unique(constraints.element[tight], return_index=True)
    is_soft = np.isfinite(constraints.penalty[elements])
    elements, first = elements[is_soft], first[is_soft]
    columns = {
        "position": elements,
        "interval": constraints.interval[tight[first]],
        "constraint": names.to_numpy()[first],
        "can_fall": violation[elements] > 0,
    }
    table = pd.DataFrame(columns).assign(
        is_offer=False, unit=-1, price=problem.penalty, slope=0.0, can_rise=True
    )
    if problem.pricing is None or problem.pricing.violation_price >= problem.penalty:
        return table
    lessened = table[table["can_fall"]].assign(
        price=problem.pricing.violation_price, can_rise=False
    )
    return pd.concat([table.assign(can_fall=False), lessened], ignore_index=True)


def _cheapest_step(
    columns: pd.DataFrame, rows: pd.DataFrame, matrix: Sparse, direction: float, scale: float
) -> tuple[float, Floats, Floats]:
    """The first-order step Δ for ±1 MW: its extra cost, Δ itself, and the rows' slack.

        minimize  Σ reduced cost · Δ + Σ multiplier · s
        with      matrix @ Δ + s = −direction · factor,    s ≥ 0

    A column at a bound moves only away from it, and a balance has no slack s. The reduced cost,
    price + multipliers @ matrix, is 0 for whatever is marginal.
    """
    rise, fall = columns["can_rise"].to_numpy(bool), columns["can_fall"].to_numpy(bool)
    reduced, count = columns["reduced"].to_numpy(float), len(columns)
    program, trace = Program(scale), _TRACE_OF_COST * scale
    extra = np.maximum(reduced, 0) * ~fall, np.maximum(-reduced, 0) * ~rise
    up = program.add_columns(count, extra[0] + trace, 0, np.where(rise, np.inf, 0))
    down = program.add_columns(count, extra[1] + trace, 0, np.where(fall, np.inf, 0))
    has_slack, price = (rows["kind"] != "balance").to_numpy(), abs(rows["multiplier"].to_numpy())
    slack = program.add_columns(len(rows), price, 0, np.where(has_slack, np.inf, 0))
    needed = -direction * rows["factor"].to_numpy(float)
    identity = sparse.eye_array(len(rows), format="csr")
    program.add_rows([(up, matrix), (down, -matrix), (slack, identity)], needed, needed)
    try:
        values = program.solve().values
    except NoFeasiblePointError:
        return np.inf, np.zeros(count), np.zeros(len(rows))
    cost = np.concatenate([*extra, price]) @ values
    return float(cost), values[up] - values[down], values[slack]


def _reduced_hessian(
    solution: DispatchSolution, free: pd.DataFrame, index: int, bus: int
) -> tuple[Sparse, Floats]:
    """How the marginal costs of the free columns change with each other, and with the load.

    Both are in typical bids for each MW.
    """
    hessian, load_gradient = np.diag(free["slope"].to_numpy(float)), np.zeros(len(free))
    count = solution.problem.resources.count
    for interval in np.unique(free["interval"]).tolist() if solution.problem.ac_losses else ():
        offers = np.flatnonzero((free["interval"] == interval) & free["is_offer"])
        curvature = Curvature(*solution.interval(interval)[1:], bus)
        table = curvature.among(np.append(free["position"].to_numpy()[offers] % count, count))
        hessian[np.ix_(offers, offers)] += table[:-1, :-1]
        load_gradient[offers] = table[:-1, -1] * (interval == index)
    scale = solution.problem.typical_bid
    return sparse.csr_array(hessian) * (1 / scale), load_gradient / scale
