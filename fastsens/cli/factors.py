"""`fastsens ptdf` and `fastsens lodf`."""

from pathlib import Path
from typing import Any

import click

from ..dc.model import DCModel
from ..output.terminal import counted, progress_bar, say
from . import options


@click.command()
@options.case
@click.option(
    "--critical",
    type=float,
    metavar="SHARE",
    help="Rows for the branches loaded to this share of their limit or more, such as 0.8.",
)
@click.option("--branches", type=options.BRANCHES, help="Rows for these, by id or as from:to.")
@click.option("--buses", type=options.BUSES, help="Columns for these.  [default: all]")
@click.option("--transfers", type=options.TRANSFERS, help="Columns for source:sink pairs of buses.")
@options.slack
@options.output
@options.float32
@options.threads
def ptdf(
    case: str,
    critical: float | None,
    branches: Any,
    buses: Any,
    transfers: Any,
    slack: Any,
    output: Path | None,
    float32: bool,
    threads: int | None,
) -> None:
    """Shift factors: the flow for 1 MW from each bus to the slack.

    Without --critical or --branches, every branch gets a row.

    \b
    Examples:
      fastsens ptdf case9241pegase --critical 0.8 --slack load -o sf.csv
      fastsens ptdf case118 --branches 7,38 --buses 10,12,69
      fastsens ptdf case118 --branches 8:9 --transfers 10:80
    """
    if critical is not None and branches is not None:
        raise click.UsageError("give --critical or --branches, not both")
    dc = DCModel(case, slack, threads=threads)
    dtype = "float32" if float32 else "float64"
    with progress_bar("Solving") as progress:
        if critical is None:
            matrix = dc.ptdf(branches, buses, transfers=transfers, dtype=dtype, progress=progress)
            rows = counted(len(matrix), "branch")
        else:
            found = dc.critical(critical)
            matrix = dc.shift_factors(
                found, buses, transfers=transfers, dtype=dtype, progress=progress
            )
            rows = counted(len(matrix), "critical constraint")
    columns = counted(matrix.shape[1], "transfer" if transfers else "bus")
    options.deliver_matrix(matrix, dc.network, output, f"shift factors of {rows} for {columns}")
    if critical is not None and matrix.empty:
        rated = (dc.network.branches["rating_a"] > 0).any()
        say(f"No branch is loaded to {100 * critical:g}%." if rated else "No branch has a rating.")


@click.command()
@options.case
@click.option("--monitored", type=options.BRANCHES, help="Rows for these branches.  [default: all]")
@click.option(
    "--outages", type=options.BRANCHES, help="Columns for these branches.  [default: all]"
)
@options.output
@options.float32
@options.threads
def lodf(
    case: str, monitored: Any, outages: Any, output: Path | None, float32: bool, threads: int | None
) -> None:
    """Outage factors: where the flow of a lost branch goes.

    The column of a bridge, whose loss splits the grid, is NaN.

    \b
    Examples:
      fastsens lodf case118 --outages 7,38
      fastsens lodf case300 -o lodf.npz
    """
    dc = DCModel(case, threads=threads)
    with progress_bar("Solving") as progress:
        dtype = "float32" if float32 else "float64"
        matrix = dc.lodf(monitored, outages, dtype=dtype, progress=progress)
    rows, columns = counted(len(matrix), "branch"), counted(matrix.shape[1], "outage")
    summary = f"outage factors of {rows} for {columns}"
    if bridges := int(matrix.columns.isin(dc.bridges).sum()):
        summary += f", with NaN for {counted(bridges, 'bridge')}"
    options.deliver_matrix(matrix, dc.network, output, summary)
