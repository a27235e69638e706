"""`fastsens critical`."""

import warnings
from pathlib import Path

import click
import pandas as pd

from ...constraints import Constraint
from ...contingency.loadings import is_radial
from ...dc.model import DCModel
from ...errors import FastsensWarning
from ...output.short_tables import ShortTables, loading_cells
from ...output.slack_supply import slack_supply
from ...output.terminal import counted_are, progress_bar, say, show_table
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import SHARE
from ..saving import save_indexed


@click.command()
@options.case
@click.option(
    "--threshold",
    type=SHARE,
    default=0.8,
    show_default=True,
    help="List the branches loaded to this share of their limit or more, such as 80%.",
)
@options.monitored
@options.constraints
@options.contingencies()
@options.worst
@options.rating
@options.injections
@options.slack
@options.output
@options.presentation
@options.decimal
@options.threads
def critical(
    case: str,
    threshold: float,
    monitored: str | None,
    constraints: str | None,
    contingencies: str | None,
    worst: bool,
    rating: str | None,
    injections: str | None,
    slack: options.SlackOption,
    output: Path | None,
    decimal: str | None,
    threads: int | None,
) -> None:
    """The critical constraints, with DC flow, limit and loading, the most loaded first.

    Your own --constraints are always listed. A radial branch is the only way to its buses,
    as a generator's lead is, so nothing elsewhere can relieve it.

    \b
    Examples:
      fastsens critical case_ACTIVSg2000 --threshold 90%
      fastsens critical case39 --contingencies n-1 --worst --names -o critical.xlsx
    """
    for name, given in (("worst", worst), ("rating", rating)):
        if given and not contingencies:
            raise click.UsageError(f"--{name} needs --contingencies")
    inputs = CaseInputs(case, decimal)
    own, outages = inputs.constraints(constraints), inputs.contingencies(contingencies)
    periods = inputs.injections(injections)
    dc = DCModel(inputs.net, inputs.slack(slack), threads=threads)
    with progress_bar("Screening") as progress:
        found = dc.critical(
            threshold,
            own,
            outages,
            injections=periods,
            rating=rating,
            worst=worst,
            monitored=inputs.monitored(monitored),
            progress=progress,
        )
    with warnings.catch_warnings(action="ignore", category=FastsensWarning):  # all are given
        table = dc.loadings(found, periods).sort_values("loading", ascending=False, kind="stable")
    loaded = table["loading"] >= threshold * (1 - 1e-9)
    verdict = (
        f"{counted_are(int(loaded.sum()), 'constraint')} at {100 * threshold:g}% of the limit or "
        f"more, and {counted_are(int((table['loading'] > 1).sum()), 'constraint')} above it"
    )
    if table.empty and inputs.is_unrated:
        verdict = "no branch has a rating, so none can be critical; --constraints FILE adds limits"
    say(f"{inputs.net.source}: {verdict}.")
    say(slack_supply(dc, periods))
    if output:
        save_indexed(table, inputs, output)
    elif len(table):
        _show(table, found[len(own) :], inputs.tables)


def _show(table: pd.DataFrame, found: list[Constraint], tables: ShortTables) -> None:
    names, shown = tables.names, tables.first(table, 25)
    radial = {c.name for c in found if c.name in shown.index and is_radial(names.grid, c)}
    rows = [
        [
            names.constraint(name),
            *loading_cells(flow, limit, loading),
            *period,
            "radial" * (name in radial),
        ]
        for name, flow, limit, loading, *period in shown.itertuples()
    ]
    show_table(
        ["Constraint", "MW", "Limit", "Loading", *["Period"] * ("period" in table), ""], rows
    )
    tables.say_rest(len(shown), len(table))
    if radial:
        say("A radial branch is the only way to its buses, so nothing elsewhere can relieve it.")
