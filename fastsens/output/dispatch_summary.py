"""Dispatches in a few lines of the terminal."""

import numpy as np
import pandas as pd

from ..opf.results.comparison import Comparison
from ..opf.results.dispatch import Dispatch
from ..opf.results.interval_dispatch import IntervalDispatch, congestion_of, solutions_of
from .short_tables import ShortTables
from .terminal import counted, number, say

_MOST_ROWS = 8
_LEAST_SHORTAGE = 1e-4  # MW
_KINDS = {"mva": "in MVA", "angle": "on angles", "voltage": "on voltages", "mvar": "in MVAr"}


def show(result: Dispatch | IntervalDispatch, tables: ShortTables) -> None:
    if isinstance(result, IntervalDispatch):
        _show_intervals(result, tables)
        return
    say(
        f"Cost {number(result.cost, 2)} $/h, losses {number(result.losses, 2)} MW, "
        f"after {counted(result.iterations, 'iteration')}."
    )
    prices = result.prices.dropna().sort_values("lmp", kind="stable")
    tables.section("Lowest and highest prices, $/MWh", prices, 2, _MOST_ROWS, both_ends=True)
    binding = result.constraints[result.constraints["shadow_price"] != 0]
    _show_largest(tables, f"Binding constraints: {len(binding):,}", binding, "shadow_price")
    if len(result.dc_lines):
        _show_largest(tables, "DC lines, MW", result.dc_lines.to_frame(), "setpoint")
    if len(result.phase_shifts):
        _show_largest(tables, "Phase shifters, degrees", result.phase_shifts.to_frame(), "shift")
    _say_unmet(*_unmet(result), tables)
    tables.section("Settlement", result.settlement.to_frame("$/h"))


def _show_intervals(result: IntervalDispatch, tables: ShortTables) -> None:
    count = counted(len(result.intervals), "interval")
    say(
        f"Cost {number(result.cost, 2)} $ over {count}, with "
        f"{counted(len(result.ramps), 'binding ramp')}."
    )
    solutions, lmp = solutions_of(result), result.lmp
    problem, solved = solutions.problem, np.flatnonzero(solutions.is_solved)
    columns = {
        "load, MW": problem.intervals.load.sum(axis=1),
        "cost, $/h": problem.intervals.costs(solutions.outputs),
        "lowest price": lmp.min(axis=1).to_numpy(),
        "highest price": lmp.max(axis=1).to_numpy(),
    }
    table, title = pd.DataFrame(columns, result.labels.rename("interval")).iloc[solved], "Intervals"
    if len(tables.first(table)) < len(table):
        table = table.sort_values("highest price", ascending=False, kind="stable")
        title = "The intervals with the highest prices"
    tables.section(title, table)
    if len(rents := result.congestion.join(result.penalty_rent)):
        titles = ["intervals", "mean $/MWh", "rent, $", "at the penalty, $"]
        total, at_penalty = (number(rents[name].sum(), 0) for name in ("rent", "penalty_rent"))
        title = f"The costliest of {counted(len(rents), 'binding constraint')}"
        tables.section(
            title,
            rents.drop(columns="violation").set_axis(titles, axis=1),
            [0, 2, 0, 0],
            _MOST_ROWS,
        )
        say(f"The rent is {total} $ in all, of which {at_penalty} $ were made at the penalty.")
    shed_bus, shed = problem.resources.shed_bus, solutions.outputs[solved, problem.resources.shed]
    shed = np.minimum(shed, np.maximum(problem.intervals.load[np.ix_(solved, shed_bus)], 0))
    kinds = (
        ["angle"]
        * len(solutions.broken_angles().branch)
        * (not len(problem.monitored_limits.angles.branches))
    )
    if problem.ac_losses:
        kinds = [kind for t in solved.tolist() for kind in result.intervals[t].unenforced["kind"]]
    unmet = congestion_of(result).violations(), pd.DataFrame(shed, columns=lmp.columns[shed_bus])
    _say_unmet(*unmet, pd.Series(kinds, dtype=object), tables)
    if len(causes := result.unsolved):
        say(f"\n{counted(len(causes), 'interval')} could not be solved:")
        for label, cause in tables.first(causes.to_frame(), 3)["cause"].items():
            say(f"  {label}: {cause}")


def show_path(value: pd.Series, tables: ShortTables) -> None:
    title = f"1 MW of FTR earns {number(value.sum(), 2)} $"
    tables.section(title, value[value != 0].to_frame("$"), 2, _MOST_ROWS)


def show_comparison(both: Comparison, tables: ShortTables) -> None:
    say(
        f"Cost {number(both.lossy.cost, 2)} $/h with lossy shift factors, "
        f"{number(both.lossless.cost, 2)} with lossless."
    )
    _show_largest(tables, "Generation that differs most, MW", both.generation, "difference")
    _show_largest(tables, "Prices that differ most, $/MWh", both.prices, "difference")
    tables.section("Settlement, $/h", both.settlement)
    _say_unmet(*_unmet(both.lossy), tables)
    names = tables.names
    for kind, result in (("lossy", both.lossy), ("lossless", both.lossless)):
        pairs = result.ineffective_redispatch()
        say(f"\nIneffective redispatch with {kind} shift factors: {counted(len(pairs), 'pair')}")
        shown = tables.first(pairs[["raised", "lowered", "move", "relief", "constraint"]], 3)
        for raised, lowered, move, relief, constraint in shown.itertuples(index=False):
            say(
                f"  {names.unit(raised)} up and {names.unit(lowered)} down by "
                f"{number(move, 1)} MW, for {number(relief, 2)} MW on "
                f"{names.constraint(constraint)}"
            )


def show_history(result: Dispatch | IntervalDispatch, tables: ShortTables) -> None:
    if isinstance(result, IntervalDispatch):
        result = result.intervals[min(solutions_of(result).causes, default=0)]
    history = result.history.drop(columns="constraints")
    tables.section("The last iterations", history[::-1], 4, _MOST_ROWS)


def _unmet(result: Dispatch) -> tuple[pd.Series, pd.DataFrame, pd.Series]:
    return result.constraints["violation"], result.shortage.to_frame().T, result.unenforced["kind"]


def _say_unmet(
    violations: pd.Series, shed: pd.DataFrame, kinds: pd.Series, tables: ShortTables
) -> None:
    """`shed` is intervals × buses, and `kinds` are those of the limits that are not enforced."""
    _say_violations(violations, tables)
    if (most := shed.sum(axis=1).max()) > _LEAST_SHORTAGE:
        worst = tables.names.text("bus", shed.max().idxmax())
        say(
            f"\n{'Up to ' * (len(shed) > 1)}{number(most, 2)} MW of load are shed, most at {worst}."
        )
    if len(kinds):
        counts = kinds.value_counts(sort=False).items()
        say(
            f"\nIt breaks {counted(len(kinds), 'limit')} that it was not asked to hold: "
            f"{', '.join(f'{count:,} {_KINDS[str(kind)]}' for kind, count in counts)}. "
            "--unenforced FILE lists them."
        )


def _say_violations(violations: pd.Series, tables: ShortTables) -> None:
    if violations.any():
        unit = "degrees" if str(violations.idxmax()).startswith("angle of branch") else "MW"
        say(
            f"\n{counted(int((violations > 0).sum()), 'limit')} could not be met; the worst is "
            f"{tables.names.constraint(violations.idxmax())}, "
            f"by {number(violations.max(), 2)} {unit}."
        )


def _show_largest(tables: ShortTables, title: str, table: pd.DataFrame, column: str) -> None:
    ordered = table.sort_values(column, key=abs, ascending=False, kind="stable")
    tables.section(title, ordered, 2, _MOST_ROWS)
