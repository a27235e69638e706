"""`fastsens relieve`."""

from typing import Any

import click
import pandas as pd

from ...constraints import Contingency
from ...dc.model import DCModel
from ...errors import held_warnings
from ...network.id_grammar import typed_id
from ...opf import api
from ...opf.results.dispatch import still_overloaded
from ...output.terminal import counted, counted_are, number, progress_bar, say, show_table
from .. import options
from ..case_inputs import CaseInputs
from ..dispatch_flags import phase_shifters, shifter_ranges
from ..id_options import SHARE
from ..repeats import LIST
from ..saving import save_indexed

_OF_A_REDISPATCH = "generators", "effectiveness", "penalty", "phase_shifters", "ac", "phase_shifts"
_LEAST_MW = 0.005  # less would not show
# By column: its title and its decimals.
_ACTION_COLUMNS = {
    "relief": ("Relief", 1),
    "overload": ("MW left", 1),
    "overloads": ("Left", 0),
    "new": ("New", 0),
    "load_cut_off": ("MW cut off", 1),
    "new_bridges": ("Bridges", 0),
}


@click.command()
@options.case
@click.option(
    "--actions",
    metavar="open|split|FILE",
    help="The actions to try. open tries opening each branch, and split tries splitting the buses "
    "near the overloads. A sheet or a .con file lists your own, written like contingencies.  "
    "[default: open]",
)
@click.option(
    "--redispatch", is_flag=True, help="Relieve them by moving the fewest MW of generation."
)
@click.option(
    "--after", type=LIST, help="Start from the grid without these branches, as for N-1-1."
)
@options.contingencies("n-1")
@options.monitored
@options.constraints
@options.rating
@click.option("--generators", type=LIST, help="The units that may move.  [default: all]")
@click.option(
    "--effectiveness", type=SHARE, help="Count a shift factor as 0 if it is smaller than this."
)
@click.option(
    "--penalty",
    type=float,
    metavar="MW",
    help="The most MW to move for 1 MW of relief.  [default: 100]",
)
@phase_shifters
@click.option("--ac", is_flag=True, help="Redispatch in the AC power flow, with its losses.")
@options.slack
@options.output
@options.presentation
@options.decimal
@options.threads
def relieve(case: str, actions: str | None, redispatch: bool, **given: Any) -> None:
    """Remedial actions: the switching or the redispatch that relieves the overloads.

    Each action is judged in the base case and under all the contingencies, so one that
    only moves an overload elsewhere does not come first.

    \b
    Examples:
      fastsens relieve case_ACTIVSg2000
      fastsens relieve case_ACTIVSg2000 --actions split -o splits.csv
      fastsens relieve case_ACTIVSg2000 --redispatch --slack load
      fastsens relieve case39 --after 35 --contingencies none --redispatch
    """
    if redispatch and actions:
        raise click.UsageError("give --actions or --redispatch, not both")
    for name in () if redispatch else _OF_A_REDISPATCH:
        if given[name] is not None and given[name] is not False:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --redispatch")
    inputs = CaseInputs(case, given["decimal"])
    dc = DCModel(inputs.net, inputs.slack(given["slack"]), threads=given["threads"])
    dc = dc if given["after"] is None else dc.after(inputs.outage(given["after"]))
    asked = {
        "contingencies": inputs.contingencies(given["contingencies"]),
        "constraints": inputs.constraints(given["constraints"]),
        "monitored": inputs.monitored(given["monitored"]),
        "rating": given["rating"],
    }
    if redispatch:
        _redispatch(dc, inputs, asked, given)
    else:
        _switch(dc, inputs, actions or "open", asked, given)


def _overloads(dc: DCModel, asked: dict[str, Any]) -> str:
    """'10 limits are overloaded, by 42.1 MW in all', or "" if none is."""
    with held_warnings():
        now = dc.remedial_actions([Contingency("nothing")], **asked).iloc[0]
    count = int(now["overloads"])
    subject = counted_are(count, "limit")
    return f"{subject} overloaded, by {number(now['overload'], 1)} MW in all" if count else ""


def _switch(
    dc: DCModel, inputs: CaseInputs, actions: str, asked: dict[str, Any], given: dict[str, Any]
) -> None:
    is_word = actions.lower() in ("open", "split")
    listed = actions if is_word else inputs.read_changes(actions)
    with progress_bar("Judging") as progress:
        table = dc.remedial_actions(listed, **asked, progress=progress)
    helpful = table[table["relief"] > _LEAST_MW]
    verdict = f"{len(helpful):,} of {counted(len(table), 'action')} bring relief"
    overloads = _overloads(dc, asked)
    nothing = "no branch has a rating, so " * inputs.is_unrated + "there is no overload to relieve"
    verdict = f"{overloads}; {verdict}" if overloads else nothing
    say(f"{dc.network.source}: {verdict}.")
    if given["output"]:
        if "branches" in table:
            typed = [" ".join(str(typed_id(k)) for k in moved) for moved in table["branches"]]
            table = table.assign(branches=typed)
        save_indexed(table, inputs, given["output"])
    elif len(shown := helpful if is_word else table):
        _show_actions(shown, inputs, actions.lower())


def _show_actions(table: pd.DataFrame, inputs: CaseInputs, kind: str) -> None:
    names, shown = inputs.tables.names, inputs.tables.first(table)
    labels = [f"open {names.branch(k)}" if kind == "open" else k for k in shown.index]
    columns = [name for name in _ACTION_COLUMNS if name != "load_cut_off" or shown[name].any()]
    titles, decimals = zip(*map(_ACTION_COLUMNS.__getitem__, columns), strict=True)
    rows = [
        [label, *map(number, row, decimals)]
        for label, row in zip(labels, shown[columns].to_numpy(float), strict=True)
    ]
    show_table(["Action", *titles], rows)
    inputs.tables.say_rest(len(shown), len(table))
    say(
        "Relief is the MW of overload that an action removes. Left counts the overloads that "
        "remain after it, and New those of them that it causes. Bridges counts the branches that "
        "would newly cut buses off if they tripped."
    )


def _redispatch(
    dc: DCModel, inputs: CaseInputs, asked: dict[str, Any], given: dict[str, Any]
) -> None:
    chosen = {name: given[name] for name in ("effectiveness", "penalty") if given[name] is not None}
    with progress_bar("Iterations") as progress:
        result = api.redispatch(
            dc.network,
            inputs.slack(given["slack"]),
            "ac" if given["ac"] else "none",
            generators=inputs.ids("gen", given["generators"]),
            phase_shifters=shifter_ranges(inputs, given["phase_shifters"]),
            threads=given["threads"],
            progress=progress,
            **asked,
            **chosen,
        )
    if not result.converged:
        raise click.ClickException("the redispatch did not converge")
    moves = result.moves[result.moves.abs() > _LEAST_MW].sort_values(ascending=False)
    left = still_overloaded(result)
    verdict = (
        f"leaves {counted(len(left), 'limit')} overloaded" if len(left) else "clears all limits"
    )
    if given["ac"]:
        buses = counted_are(int((result.unenforced["kind"] == "voltage").sum()), "bus")
        verdict += f", and {buses} then past a voltage limit in the base case"
    say(
        f"{dc.network.source}: moving {number(result.cost, 1)} MW, up and down, on "
        f"{counted(len(moves), 'unit')} {verdict}."
    )
    table = pd.DataFrame({"output_before": result.generation - result.moves})
    table = table.assign(output=result.generation, move=result.moves)
    tables = inputs.tables
    if len(moves) and not given["output"]:
        shown = table.loc[moves.index].set_axis(["before", "after", "move"], axis=1)
        tables.section("Units, MW", shown, 1, both_ends=True)
    if len(result.phase_shifts):
        tables.section("Phase shifters, degrees", result.phase_shifts.to_frame())
    if len(left):
        tables.section("Still overloaded, MW", left[["flow", "limit", "violation"]], 1)
    if given["output"]:
        save_indexed(table, inputs, given["output"])
    if given["phase_shifts"]:
        save_indexed(result.phase_shifts.to_frame(), inputs, given["phase_shifts"])
