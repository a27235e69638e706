"""Dispatches in a few lines of the terminal."""

import pandas as pd

from ..opf.results.comparison import Comparison
from ..opf.results.dispatch import Dispatch
from ..opf.results.interval_dispatch import IntervalDispatch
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
    _say_unmet([result], tables)
    tables.section("Settlement", result.settlement.to_frame("$/h"))


def _show_intervals(result: IntervalDispatch, tables: ShortTables) -> None:
    count = counted(len(result.intervals), "interval")
    say(
        f"Cost {number(result.cost, 2)} $ over {count}, with "
        f"{counted(len(result.ramps), 'binding ramp')}."
    )
    rows = [
        (interval.load.sum(), interval.cost, *interval.prices["lmp"].agg(["min", "max"]))
        for interval in result.intervals
    ]
    columns = ["load, MW", "cost, $/h", "lowest price", "highest price"]
    table, title = pd.DataFrame(rows, result.labels.rename("interval"), columns), "Intervals"
    if len(tables.first(table)) < len(table):
        table = table.sort_values("highest price", ascending=False, kind="stable")
        title = "The intervals with the highest prices"
    tables.section(title, table)
    _say_unmet(result.intervals, tables)


def show_comparison(both: Comparison, tables: ShortTables) -> None:
    say(
        f"Cost {number(both.lossy.cost, 2)} $/h with lossy shift factors, "
        f"{number(both.lossless.cost, 2)} with lossless."
    )
    _show_largest(tables, "Generation that differs most, MW", both.generation, "difference")
    _show_largest(tables, "Prices that differ most, $/MWh", both.prices, "difference")
    tables.section("Settlement, $/h", both.settlement)
    _say_unmet([both.lossy], tables)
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
    first = result.intervals[0] if isinstance(result, IntervalDispatch) else result
    history = first.history.drop(columns="constraints")
    tables.section("The last iterations", history[::-1], 4, _MOST_ROWS)


def _say_unmet(intervals: list[Dispatch], tables: ShortTables) -> None:
    _say_violations(intervals, tables)
    shed = pd.DataFrame([interval.shortage for interval in intervals])
    if (most := shed.sum(axis=1).max()) > _LEAST_SHORTAGE:
        worst = tables.names.text("bus", shed.max().idxmax())
        say(
            f"\n{'Up to ' * (len(shed) > 1)}{number(most, 2)} MW of load are shed, most at {worst}."
        )
    kinds = pd.concat([interval.unenforced["kind"] for interval in intervals])
    if len(kinds):
        counts = kinds.value_counts(sort=False).items()
        say(
            f"\nIt breaks {counted(len(kinds), 'limit')} that it was not asked to hold: "
            f"{', '.join(f'{count:,} {_KINDS[str(kind)]}' for kind, count in counts)}. "
            "--unenforced FILE lists them."
        )


def _say_violations(intervals: list[Dispatch], tables: ShortTables) -> None:
    violations = pd.concat([interval.constraints["violation"] for interval in intervals])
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
