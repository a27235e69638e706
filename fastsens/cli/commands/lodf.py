"""`fastsens lodf`."""

from pathlib import Path

import click
import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ...dc.lodf import lodf_table
from ...dc.model import DCModel, system_of
from ...output.short_tables import MOST_ROWS, ShortTables, fits_whole
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, number, progress_bar, say, show_table
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import IDS, Ids
from ..saving import check_fits, deliver_matrix, deliver_store

_LEAST_MW = 0.05  # less would not show


@click.command()
@options.case
@click.option(
    "--monitored",
    type=IDS,
    help="Give a row to each of these branches, or of a group like area:1.  [default: all]",
)
@click.option(
    "--outages",
    type=IDS,
    help="Give a column to the outage of each of these branches.  [default: all]",
)
@options.matrix_output
@options.long
@options.presentation
@options.scheduler
@options.float32
@options.threads
def lodf(
    case: str,
    monitored: Ids | None,
    outages: Ids | None,
    output: Path | None,
    scheduler: str | None,
    float32: bool,
    threads: int | None,
) -> None:
    """Line outage distribution factors (LODF).

    Each is the change in a monitored flow for each MW that the lost branch carried.
    The column of a bridge, whose loss splits the grid, is NaN. If the
    matrix is too wide for the screen, the table shows the outages that add
    the most MW to each branch.

    \b
    Examples:
      fastsens lodf case118 --outages 7,38
      fastsens lodf case300 -o lodf.npz
    """
    options.check_matrix_output(scheduler, output)
    inputs = CaseInputs(case)
    dc = DCModel(inputs.net, threads=threads)
    branches = inputs.branches(monitored), inputs.branches(outages)
    table = lodf_table(system_of(dc), *branches, (), "float32" if float32 else "float64")
    if output and options.is_store(output):
        deliver_store(table, dc.network, output, scheduler)
        return
    check_fits(output, len(table.rows), len(table.columns))
    with progress_bar("Solving") as progress:
        matrix = table.frame(Schedule(threads, progress))
    rows, columns = counted(len(matrix), "branch"), counted(matrix.shape[1], "outage")
    summary = f"outage factors of {rows} for {columns}"
    if bridges := int(matrix.columns.isin(dc.bridges).sum()):
        summary += f", with NaN for {counted(bridges, 'bridge')}"
    say(f"{inputs.net.source}: {summary}.")
    if output or matrix.empty or fits_whole(matrix.columns):
        deliver_matrix(matrix, inputs, output, lambda: None if monitored else _most_moved(matrix))
    else:
        say(slack_supply(dc))
        _show_greatest_rises(matrix, dc.flows(), inputs.tables)


def _show_greatest_rises(matrix: pd.DataFrame, flows: pd.Series, tables: ShortTables) -> None:
    """Print the outages that add the most MW to each branch. The greatest factors are just ±1."""
    before, lost = (flows.loc[ids].to_numpy() for ids in matrix.axes)
    count, rises = max(MOST_ROWS // len(matrix), 1), []
    for row, factors in enumerate(matrix.to_numpy()):
        rise = np.nan_to_num(abs(before[row] + factors * lost) - abs(before[row]))
        worst = [rise.argmax()] if count == 1 else np.argsort(-rise, kind="stable")[:count]
        rises += [(rise[k], row, k, factors[k]) for k in worst if rise[k] >= _LEAST_MW]
    if not rises:
        say("No outage adds to the flow of these branches.")
        return
    rises.sort(key=lambda entry: -entry[0])
    shown = [rises[place] for place in tables.first(pd.RangeIndex(len(rises)))]
    rows = [
        [
            tables.names.branch(matrix.index[row]),
            tables.names.branch(matrix.columns[k]),
            number(factor, 4),
            number(before[row], 1),
            number(before[row] + factor * lost[k], 1),
        ]
        for _, row, k, factor in shown
    ]
    say("\nThe outages that add the most MW to each branch")
    show_table(["Branch", "Outage", "LODF", "MW before", "MW after"], rows, "ll")
    tables.say_rest(len(shown), len(rises))
    say("-o FILE writes every factor.")


def _most_moved(matrix: pd.DataFrame) -> Floats:
    """By row: its greatest factor for the outage of another branch."""
    rows, outages = matrix.index.to_flat_index(), matrix.columns.to_flat_index().to_numpy()
    own = rows.get_indexer(pd.Index(outages, tupleize_cols=False))
    each = (abs(row[own != k]) for k, row in enumerate(matrix.to_numpy()))
    return np.array([np.fmax.reduce(factors, initial=0) for factors in each])
