"""Dispatches in a few lines of the terminal."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..opf.results.comparison import Comparison
from ..opf.results.dispatch import Dispatch
from ..opf.results.interval_dispatch import IntervalDispatch, congestion_of, solutions_of
from .short_tables import ShortTables
from .terminal import counted, counted_are, number, say

_MOST_ROWS = 8
_LEAST_SHORTAGE = 1e-4  # MW
_KINDS = {"mva": "in MVA", "angle": "on angles", "voltage": "on voltages", "mvar": "in MVAr"}


class _Unmet(NamedTuple):
    """What a dispatch leaves undone."""

    violations: pd.Series
    shed: pd.DataFrame  # intervals × buses
    unenforced_kinds: pd.Series

    @classmethod
    def of(cls, result: Dispatch) -> "_Unmet":
        shed = result.shortage.to_frame().T
        return cls(result.constraints["violation"], shed, result.unenforced["kind"])

    def verdict(self) -> str:
        """The end of the first line."""
        sentences = ["It meets every limit that it was asked to hold."]
        if count := int((self.violations > 0).sum()):
            sentences = [f"{counted(count, 'limit')} could not be met."]
        if (most := self.shed.sum(axis=1).max()) > _LEAST_SHORTAGE:
            up_to = "Up to " * (len(self.shed) > 1)
            sentences.append(f"{up_to}{number(most, 2)} MW of load are shed.")
        if len(kinds := self.unenforced_kinds):
            counts = (f"{n:,} {_KINDS[str(k)]}" for k, n in kinds.value_counts(sort=False).items())
            sentences.append(
                f"It breaks {counted(len(kinds), 'limit')} that it was not asked to hold: "
                f"{', '.join(counts)}."
            )
        return " ".join(sentences)

    def say_details(self, tables: ShortTables) -> None:
        if self.violations.any():
            worst = self.violations.idxmax()
            unit = "degrees" if str(worst).startswith("angle of branch") else "MW"
            say(
                f"\nOf the limits that could not be met, the worst is "
                f"{tables.names.constraint(worst)}, by {number(self.violations.max(), 2)} {unit}."
            )
        if self.shed.sum(axis=1).max() > _LEAST_SHORTAGE:
            say(f"\nThe most load is shed at bus {tables.names.bus(self.shed.max().idxmax())}.")
        if len(self.unenforced_kinds):
            say("\n--unenforced FILE lists the broken limits that it was not asked to hold.")


def show(result: Dispatch, source: str, tables: ShortTables) -> None:
    """Print the verdict, and then the prices, the units, the constraints and the settlement."""
    unmet, prices = _Unmet.of(result), result.prices.dropna().sort_values("lmp", kind="stable")
    say(
        f"{source}: the dispatch costs {number(result.cost, 2)} $/h, with prices from "
        f"{number(prices['lmp'].min(), 2)} to {number(prices['lmp'].max(), 2)} $/MWh. "
        f"{unmet.verdict()}"
    )
    say(
        f"The units make {number(result.generation.sum(), 2)} MW, and the losses are "
        f"{number(result.losses, 2)} MW. It took {counted(result.iterations, 'iteration')}."
    )
    prices = prices.rename(columns={"lmp": "LMP"})
    tables.section("Lowest and highest prices, $/MWh", prices, 2, _MOST_ROWS, both_ends=True)
    units = {"MW": result.generation, "MW in the case": result.generation - result.moves}
    table = pd.DataFrame(units | {"$/MWh": result.generator_prices})
    _show_largest(tables, "The units, the largest first", table, "MW")
    binding = result.constraints[result.constraints["shadow_price"] != 0]
    title = f"{counted_are(len(binding), 'constraint').capitalize()} binding."
    _show_largest(tables, title, binding, "shadow_price")
    if len(result.dc_lines):
        _show_largest(tables, "DC lines, MW", result.dc_lines.to_frame(), "setpoint")
    if len(result.phase_shifts):
        _show_largest(tables, "Phase shifters, degrees", result.phase_shifts.to_frame(), "shift")
    unmet.say_details(tables)
    tables.section("Settlement", result.settlement.rename(_spaced).to_frame("$/h"))


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def show_intervals(
    result: IntervalDispatch, source: str, minutes: float, tables: ShortTables
) -> None:
    """Print the verdict, and then the intervals, the units and the constraints."""
    solutions, lmp, unmet = solutions_of(result), result.lmp, _unmet_in_intervals(result)
    problem, solved = solutions.problem, np.flatnonzero(solutions.is_solved)
    count, causes = counted(len(result.intervals), "interval"), result.unsolved
    say(
        f"{source}: the dispatch costs {number(result.cost, 2)} $ over {count} of {minutes:g} "
        f"minutes, and {counted_are(len(causes), 'interval')} unsolved. {unmet.verdict()}"
    )
    say(f"It has {counted(len(result.ramps), 'binding ramp')}.")
    columns = {
        "Load, MW": problem.intervals.load.sum(axis=1),
        "Cost, $/h": problem.intervals.costs(solutions.outputs),
        "Lowest price": lmp.min(axis=1).to_numpy(),
        "Highest price": lmp.max(axis=1).to_numpy(),
    }
    table, title = pd.DataFrame(columns, result.labels.rename("interval")).iloc[solved], "Intervals"
    if len(tables.first(table)) < len(table):
        table = table.sort_values("Highest price", ascending=False, kind="stable")
        title = "The intervals with the highest prices"
    tables.section(title, table)
    outputs = result.generation
    units = {"Mean MW": outputs.mean(), "Least": outputs.min(), "Most": outputs.max()}
    _show_largest(tables, "The units, the largest first", pd.DataFrame(units), "Mean MW")
    if len(rents := result.congestion.join(result.penalty_rent)):
        titles = ["Intervals", "Mean $/MWh", "Rent, $", "At the penalty, $"]
        total, at_penalty = (number(rents[name].sum(), 0) for name in ("rent", "penalty_rent"))
        title = f"The costliest of {counted(len(rents), 'binding constraint')}"
        tables.section(
            title,
            rents.drop(columns="violation").set_axis(titles, axis=1),
            [0, 2, 0, 0],
            _MOST_ROWS,
        )
        say(f"The rent is {total} $ in all, of which {at_penalty} $ were made at the penalty.")
    unmet.say_details(tables)
    if len(causes):
        say(f"\n{counted(len(causes), 'interval')} could not be solved:")
        for label, cause in tables.first(causes.to_frame(), 3)["cause"].items():
            say(f"  {label}: {cause}")


def _unmet_in_intervals(result: IntervalDispatch) -> _Unmet:
    solutions = solutions_of(result)
    problem, solved = solutions.problem, np.flatnonzero(solutions.is_solved)
    shed_bus, shed = problem.resources.shed_bus, solutions.outputs[solved, problem.resources.shed]
    shed = np.minimum(shed, np.maximum(problem.intervals.load[np.ix_(solved, shed_bus)], 0))
    kinds = (
        ["angle"]
        * len(solutions.broken_angles().branch)
        * (not len(problem.monitored_limits.angles.branches))
    )
    if problem.ac_losses:
        kinds = [kind for t in solved.tolist() for kind in result.intervals[t].unenforced["kind"]]
    by_bus = pd.DataFrame(shed, columns=result.lmp.columns[shed_bus])
    return _Unmet(congestion_of(result).violations(), by_bus, pd.Series(kinds, dtype=object))


def show_path(value: pd.Series, tables: ShortTables) -> None:
    title = f"1 MW of FTR earns {number(value.sum(), 2)} $"
    tables.section(title, value[value != 0].to_frame("$"), 2, _MOST_ROWS)


def show_comparison(both: Comparison, source: str, tables: ShortTables) -> None:
    unmet = _Unmet.of(both.lossy)
    say(
        f"{source}: the dispatch costs {number(both.lossless.cost, 2)} $/h with lossless shift "
        f"factors, and {number(both.lossy.cost, 2)} $/h with lossy ones. {unmet.verdict()}"
    )
    _show_largest(tables, "Generation that differs most, MW", both.generation, "difference")
    _show_largest(tables, "Prices that differ most, $/MWh", both.prices, "difference")
    tables.section("Settlement, $/h", both.settlement.rename(_spaced))
    unmet.say_details(tables)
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


def _show_largest(tables: ShortTables, title: str, table: pd.DataFrame, column: str) -> None:
    ordered = table.sort_values(column, key=abs, ascending=False, kind="stable")
    tables.section(title, ordered, 2, _MOST_ROWS)
