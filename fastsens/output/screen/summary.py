"""A screen's worst findings, as short tables on the terminal."""

import pandas as pd

from ...errors import listing
from ..short_tables import MOST_ROWS, ShortTables
from ..shortening import fitted
from ..terminal import number, say, screen_width, show_table
from .findings import Findings
from .tables import as_text

_FEW_ROWS = MOST_ROWS // 3
_OUTAGE_WIDTH, _WIDE_SCREEN = 19, 110
# The units go in the sentence above a table, which leaves more of its width to the names.
_SHORT_TITLES = {
    "Monitored element": "Branch",
    "Monitored bus": "Bus",
    "Voltage before": "Before",
    "Buses cut off": "Buses",
}


def show(findings: Findings, short: ShortTables, with_changes: bool) -> None:
    """Print a table for each kind of trouble. `with_changes` adds each voltage's base value."""

    is_cramped = "bus_name" in findings.names.grid.texts and screen_width() < _WIDE_SCREEN

    def section(title: str, table: pd.DataFrame, columns: str, most: int = _FEW_ROWS) -> None:
        if len(table):
            shown = short.first(table, most).filter([*columns.split(), "period"])
            header, rows, sides = as_text(shown, findings)
            plain = (each.partition(" (")[0] for each in header)
            header = [_SHORT_TITLES.get(each, each.removesuffix(" cut off")) for each in plain]
            if "branch" in shown and "contingency" in shown and is_cramped:
                # There is room to name one of the two, so the outage keeps only its bus numbers.
                (outages,) = fitted(header[1:2], [[row[1] for row in rows]], _OUTAGE_WIDTH)
                for row, outage, label in zip(rows, outages[1:], shown["contingency"], strict=True):
                    row[1] = row[1] if isinstance(label, str) else outage
            say(f"\n{title}:")
            show_table(header, rows, sides)
            short.say_rest(len(shown), len(table))

    screening, unit, overloaded = (
        findings.screening,
        findings.unit,
        findings.overloaded.capitalize(),
    )
    if periods := screening.unsolved_periods:
        say(f"The base case has no solution in period {listing(periods, 5)}.")
    title = f"{overloaded} in the base case, in {unit} against rating A"
    section(title, findings.base_overloads, "branch flow limit loading")
    worst, columns = findings.worst_overloads, "branch contingency flow loading"
    columns += "" if is_cramped else " limit"
    title = f"{overloaded} by a contingency, in {unit}, each with its worst one"
    section(title, worst[~worst["overloaded_before"]], columns, MOST_ROWS)
    title = f"{overloaded} before any contingency too, in {unit}, each with its worst one"
    section(title, worst[worst["overloaded_before"]], columns)
    if not len(worst) and not len(findings.base_overloads):
        title = f"The most loaded in the base case, in {unit}"
        section(title, findings.base_loadings[:_FEW_ROWS], "branch flow limit loading")

    if findings.is_ac:
        title = "Buses past a voltage limit in the base case, in per unit"
        section(title, findings.base_voltages, "bus magnitude limit")
        title = "Buses past a voltage limit after their worst contingency, in per unit"
        columns = "bus contingency magnitude limit" + " base_magnitude change" * with_changes
        section(title, findings.voltages().drop_duplicates("bus"), columns, MOST_ROWS // 2)

    splits = findings.splits
    losing_load = splits[splits["load"] > 0]
    title = "Contingencies that split the grid and cut off load, in MW"
    section(title, losing_load, "contingency buses load generation")
    if len(others := splits[splits["load"] <= 0]):
        most = number(others["generation"].max(), 1)
        say(
            f"\nThe grid is split with no loss of load by {len(others):,} of the contingencies. "
            f"The most generation that such a split cuts off is {most} MW."
        )
    section("Contingencies with no solution", findings.unsolved, "contingency")
