"""The AC power flows of many periods as tables, and as a few lines for the terminal."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ..ac.controls.rounds import VOLTAGE_TOLERANCE
from ..ac.periods.result import ACPeriods, solutions_of
from ..errors import ConvergenceError, listing
from ..network.ids import bus_labels, bus_positions, row_labels
from ..network.network import Network
from ..network.rating_units import RatingUnits
from .power_flow_summary import limit_clauses
from .short_tables import MOST_ROWS, ShortTables
from .terminal import counted, in_words, number, say

_FEW_ROWS = MOST_ROWS // 3
_PERIODS_AT_ONCE = 256


def require_a_solution(year: ACPeriods, net: Network) -> None:
    if len(year.unsolved) == (count := len(year.losses)):
        raise ConvergenceError(
            f"{net.source}: the AC power flow converges in none of the {count:,} periods"
        )


def say_outcome(
    year: ACPeriods,
    net: Network,
    injections: pd.DataFrame,
    tables: dict[str, pd.DataFrame] | None = None,
) -> None:
    """Say how many periods are solved, their losses, and what the slack supplies.

    With the result of `tables_of`, the first line counts the limits that are passed too.
    """
    losses, unsolved, limits = year.losses, year.unsolved, ""
    solved = f"{len(losses) - len(unsolved):,} of" if unsolved else "all"
    if tables:
        counts = (int((tables[name]["periods_past"] > 0).sum()) for name in ("branches", "buses"))
        limits = f"; over the periods, {in_words(limit_clauses(tables['branches'], *counts))}"
    say(
        f"{net.source}: the power flow converges in {solved} {counted(len(losses), 'period')}, "
        f"with {number(losses.mean(), 3)} MW of losses on average{limits}."
    )
    if unsolved:
        say(f"There is no solution in period {listing(unsolved, 5)}.")
    say(f"Losses run from {number(losses.min(), 1)} to {number(losses.max(), 1)} MW.")
    solutions = solutions_of(year)
    grid, conductance = solutions.grid, solutions.ac_system.shunt_conductance
    shunts = np.flatnonzero(conductance * grid.bus_on)
    given = injections.to_numpy(float) @ grid.bus_on[bus_positions(grid, injections.columns)]
    supplied = losses + abs(solutions.voltage[:, shunts]) ** 2 @ conductance[shunts] - given
    least, most = number(supplied.min(), 1), number(supplied.max(), 1)
    say(f"The slack supplies from {least} to {most} MW to balance a period.")


def tables_of(year: ACPeriods) -> dict[str, pd.DataFrame]:
    """The periods, the buses and the branches, each with its extremes. Some period is solved."""
    solutions, labels = solutions_of(year), year.losses.index
    grid, magnitudes = solutions.grid, year.magnitudes.to_numpy()
    is_real, solved = grid.bus_on & ~grid.is_star_point, np.flatnonzero(solutions.is_solved)
    least, most = (
        grid.bus["min_voltage"],
        np.where(grid.bus["max_voltage"] > 0, grid.bus["max_voltage"], np.inf),
    )
    is_past = (magnitudes < least - VOLTAGE_TOLERANCE) | (magnitudes > most + VOLTAGE_TOLERANCE)
    is_past &= is_real
    low, high, each = np.nanargmin(magnitudes, 0), np.nanargmax(magnitudes, 0), np.arange(len(most))
    buses = pd.DataFrame(
        {
            "lowest": np.where(grid.bus_on, magnitudes[low, each], np.nan),
            "lowest_period": labels.to_flat_index().take(low),
            "highest": np.where(grid.bus_on, magnitudes[high, each], np.nan),
            "highest_period": labels.to_flat_index().take(high),
            "min_voltage": grid.bus["min_voltage"],
            "max_voltage": grid.bus["max_voltage"],
            "periods_past": is_past.sum(axis=0),
        },
        bus_labels(grid),
    )
    branches, overloads = _branches(year)
    periods = pd.DataFrame(
        {
            "losses": year.losses.to_numpy(),
            "lowest_voltage": magnitudes.min(axis=1, where=is_real, initial=np.inf),
            "highest_voltage": magnitudes.max(axis=1, where=is_real, initial=0),
            "buses_past": is_past.sum(axis=1),
            "overloads": overloads,
        },
        labels.to_flat_index().rename("period"),
    )
    periods = periods.where(np.isin(np.arange(len(labels)), solved)[:, None].repeat(5, axis=1))
    return {"periods": periods, "buses": buses, "branches": branches}


def _branches(year: ACPeriods) -> tuple[pd.DataFrame, Ints]:
    """Each one's greatest flow, as a rating measures it. And by period, how many are overloaded."""
    solutions, labels = solutions_of(year), year.losses.index.to_flat_index()
    grid = solutions.grid
    units, limit, ends = RatingUnits.of(grid, "A"), grid.ratings("A"), [grid.from_bus, grid.to_bus]
    greatest, (when, count) = np.full(len(limit), -1.0), np.zeros((2, len(limit)), int)
    overloads = np.zeros(len(labels), int)
    for some, power in solutions.at_both_ends():
        scale = units.scale(abs(solutions.voltage[some])[:, ends])
        flows = np.nan_to_num((abs(power) * scale).max(axis=1), nan=-1)
        is_past = flows > limit * (1 + 1e-9)
        count, overloads[some] = count + is_past.sum(axis=0), is_past.sum(axis=1)
        when = np.where(flows.max(axis=0) > greatest, some.start + flows.argmax(axis=0), when)
        greatest = np.maximum(greatest, flows.max(axis=0))
    limit = np.where(np.isfinite(limit), limit, np.nan)
    columns = {
        "flow": greatest,
        "period": labels.take(when),
        "limit": limit,
        "loading": greatest / limit,
        "periods_past": count,
    }
    listed = {name: own[: grid.listed_count] for name, own in columns.items()}
    return pd.DataFrame(listed, row_labels(grid)), overloads


def show(tables: dict[str, pd.DataFrame], short: ShortTables) -> None:
    periods, buses, branches = tables.values()
    low, high = periods["lowest_voltage"], periods["highest_voltage"]
    say(
        f"Voltages run from {number(low.min(), 4)} per unit in period {low.idxmin()} "
        f"to {number(high.max(), 4)} in period {high.idxmax()}."
    )
    past = buses[buses["periods_past"] > 0].sort_values(
        "periods_past", ascending=False, kind="stable"
    )
    table = past[["lowest", "highest", "periods_past"]].rename(columns={"periods_past": "periods"})
    if len(past):
        short.section(f"Buses past a voltage limit: {len(past):,}", table, [4, 4, 0], _FEW_ROWS)
    past = branches[branches["periods_past"] > 0].sort_values("loading", ascending=False)
    table = past[["flow", "limit"]].assign(
        percent=100 * past["loading"], periods=past["periods_past"]
    )
    if len(past):
        title = f"Branches past rating A, in MVA: {len(past):,}"
        short.section(title, table, [1, 1, 1, 0], _FEW_ROWS)


def mean_loss_factors(factors: pd.DataFrame, injections: pd.DataFrame) -> pd.DataFrame:
    """By bus: its `loss_factor` over the periods, weighted by the MW that it injects or draws.

    A bus that never has any gets the plain mean. Periods with no factors are left out.
    """
    totals = np.zeros((3, factors.shape[1]))
    for first in range(0, len(factors), _PERIODS_AT_ONCE):
        some = slice(first, first + _PERIODS_AT_ONCE)
        own = factors.iloc[some].to_numpy()
        mw = injections.iloc[some].reindex(columns=factors.columns, fill_value=0).to_numpy(float)
        own, mw = own[has := ~np.isnan(own[:, 0])], abs(mw[has])
        totals += (own * mw).sum(axis=0), mw.sum(axis=0), own.sum(axis=0)
    count = factors.iloc[:, 0].count()
    mean = np.divide(totals[0], totals[1], out=totals[2] / count, where=totals[1] > 0)
    columns = {
        "loss_factor": mean,
        "penalty_factor": 1 / (1 - mean),
        "lowest": factors.min(),
        "highest": factors.max(),
        "mean_mw": totals[1] / count,
    }
    return pd.DataFrame(columns, factors.columns)
