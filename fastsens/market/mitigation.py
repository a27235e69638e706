"""Local market power: its share of a price, and the bids that mitigate it (CAISO, 2011)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..constraints import Constraint, as_tuple
from ..errors import InputError, raise_faults
from ..network.ids import locate_bus, row_positions
from ..opf.problem.dispatch_problem import DispatchProblem
from ..opf.results.dispatch import Dispatch, dispatch_of, one_interval, solution_of
from ..opf.solver.dispatch_solution import solve_and_warn
from ..type_aliases import AmountsByGenerator, BusId
from .table_checks import numbers, require_known

ConstraintNames: TypeAlias = str | Constraint | Iterable[str | Constraint]

_NOISE = 1e-4  # $/MWh or MW


def _named_elements(problem: DispatchProblem, given: ConstraintNames) -> Ints:
    """The monitored elements of the limits that are named."""
    names = [getattr(limit, "name", limit) for limit in as_tuple(given)]
    found = [problem.monitored_limits.elements_of(name) for name in names]
    faults = [
        f"there is no constraint {name!r}; a branch's is named like 'branch 17'"
        for name, elements in zip(names, found, strict=True)
        if not elements
    ]
    raise_faults("noncompetitive", faults)
    return np.array([element for elements in found for element in elements], int)


def mitigate(
    result: Dispatch,
    noncompetitive: ConstraintNames,
    default_bids: AmountsByGenerator,
    reference: BusId | None = None,
) -> pd.DataFrame:
    """Find the units with local market power, by splitting their LMPs, and cap their bids.

    `noncompetitive` names limits as in `result.constraints`, or is the `Constraint`s themselves.
    "branch 6" includes that branch's post-outage limits. `default_bids` are $/MWh by generator.
    With shadow prices μ, and shift factors SF against the `reference` bus, by default the case's,
    the table has by generator, in $/MWh:

        noncompetitive     −Σ μ_k SF_k at its bus, over the non-competitive limits k
        competitive_lmp    LMP − noncompetitive, within any floor and cap of a pricing run
        mitigated          whether it is online with noncompetitive > 0
        cap                max(competitive_lmp, default bid) if it is mitigated, else infinite
        bid                the price of its last MW
        mitigated_bid      min(bid, cap)

    Raises InputError for an unknown name, and for a mitigated unit with no default bid.
    """
    problem, point, priced = one_interval(result)
    grid = problem.system.grid
    named = np.isin(priced.active.element, _named_elements(problem, noncompetitive))
    part = priced._replace(shadow_price=priced.shadow_price * named).congestion_prices(point)
    against = grid.reference.copy()
    if reference is not None:
        position = locate_bus(grid, reference)
        against[grid.island[position]] = position
    against = against[grid.island]
    delivery_ratio = (
        point.delivery_factor / point.delivery_factor[against]
        if problem.lossy_shift_factors
        else 1.0
    )
    part = (part - delivery_ratio * part[against])[grid.gen_bus]
    competitive = problem.clip_prices(np.nan_to_num(priced.lmps(point))[grid.gen_bus] - part)
    table = pd.DataFrame(
        {"noncompetitive": part, "competitive_lmp": competitive}, result.generation.index
    )
    return _with_bids(table, result, part > _NOISE, default_bids)


def two_run(
    result: Dispatch, noncompetitive: ConstraintNames, default_bids: AmountsByGenerator
) -> pd.DataFrame:
    """The older test of market power: a unit is mitigated if those limits raise its output.

    It dispatches again without the `noncompetitive` limits, which are names as in
    `result.constraints`, or `Constraint`s. `default_bids` are $/MWh by generator. By generator:

        output                                 MW in `result`
        competitive_output, competitive_lmp    MW and $/MWh without those limits
        mitigated                              whether output > competitive_output
        cap                                    max(competitive_lmp, default bid), or infinite
        bid, mitigated_bid                     the price of its last MW, and min(bid, cap)

    Raises InputError for an unknown name, and for a mitigated unit with no default bid.
    """
    solution, index = solution_of(result)
    problem = solution.problem
    dropped = _named_elements(problem, noncompetitive)
    relaxed = replace(problem, monitored_limits=problem.monitored_limits.without(dropped))
    competitive = dispatch_of(solve_and_warn(relaxed), index)
    columns = {
        "output": result.generation,
        "competitive_output": competitive.generation,
        "competitive_lmp": competitive.prices["lmp"].to_numpy()[problem.system.grid.gen_bus],
    }
    raised = result.generation > competitive.generation + 10 * _NOISE
    return _with_bids(pd.DataFrame(columns), result, raised, default_bids)


def _with_bids(
    table: pd.DataFrame,
    result: Dispatch,
    flagged: Mask | pd.Series,
    default_bids: AmountsByGenerator,
) -> pd.DataFrame:
    solution, index = solution_of(result)
    problem, defaults = solution.problem, numbers(default_bids, "default_bids")
    defaults.index = table.index[
        row_positions(problem.system.grid, list(default_bids.keys()), "generator")
    ]
    data, units = problem.intervals[index], problem.resources.units
    flagged = np.asarray(flagged) & data.online[units]
    require_known(
        table.index[flagged], defaults.index, "generator {} is mitigated, but has no default bid"
    )
    cap = np.where(
        flagged, np.fmax(table["competitive_lmp"], defaults.reindex(table.index)), np.inf
    )
    bid = data.bids.marginal(solution.scheduling_run.outcomes[index].outputs)[units]
    return table.assign(mitigated=flagged, cap=cap, bid=bid, mitigated_bid=np.minimum(bid, cap))


def dispatch_mitigated(result: Dispatch, mitigation: pd.DataFrame) -> Dispatch:
    """The dispatch `result` solved again, with each unit's marginal bid at min(bid, cap).

    `mitigation` is the table of `mitigate` or `two_run`, of which only the column `cap` is read, in
    $/MWh by generator. A unit that is left out keeps its bids. Raises InputError without `cap`.
    """
    if "cap" not in getattr(mitigation, "columns", ()):
        raise InputError("mitigation must be the table that `mitigate` or `two_run` gives")
    solution, index = solution_of(result)
    problem = solution.problem
    caps: Floats = (
        mitigation["cap"].reindex(result.generation.index, fill_value=np.inf).to_numpy(float)
    )
    bids = np.array([own.capped(caps) for own in problem.intervals.bids], object)
    capped = replace(problem, intervals=replace(problem.intervals, bids=bids))
    return dispatch_of(solve_and_warn(capped), index)
