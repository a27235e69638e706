"""`fastsens lodf`."""

from pathlib import Path

import click
import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ...dc.lodf import lodf_table
from ...dc.model import DCModel, system_of
from ...output.terminal import counted, progress_bar, say
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import IDS, Ids
from ..saving import check_fits, deliver_matrix, deliver_store


@click.command()
@options.case
@click.option("--monitored", type=IDS, help="Rows for these branches.  [default: all]")
@click.option("--outages", type=IDS, help="Columns for these branches.  [default: all]")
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
    The column of a bridge, whose loss splits the grid, is NaN.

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
    say(f"{inputs.net.source}: {summary}")
    deliver_matrix(matrix, inputs, output, lambda: None if monitored else _most_moved(matrix))


def _most_moved(matrix: pd.DataFrame) -> Floats:
    """By row: its greatest factor for the outage of another branch."""
    rows, outages = matrix.index.to_flat_index(), matrix.columns.to_flat_index().to_numpy()
    own = rows.get_indexer(pd.Index(outages, tupleize_cols=False))
    each = (abs(row[own != k]) for k, row in enumerate(matrix.to_numpy()))
    return np.array([np.fmax.reduce(factors, initial=0) for factors in each])
