"""`fastsens powerflow`."""

from pathlib import Path

import click

from ...errors import InputError
from ...output import power_flow_summary
from ...output.files import check_output
from .. import options
from ..case_inputs import CaseInputs
from ..saving import save_indexed, save_workbook


def _check_workbook(path: Path) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InputError(
            f"{path}: all the tables go to an .xlsx workbook; for another format, give "
            "--bus-table, --branch-table or --generator-table"
        )
    check_output(path)


@click.command()
@options.case
@options.slack
@options.injections
@options.power_flow
@options.output_file(
    "-o", "--output", check=_check_workbook, help="Write all the tables to one .xlsx workbook."
)
@options.output_file("--bus-table", help="Write the buses to a .csv, .xlsx, .npz or .parquet file.")
@options.output_file("--branch-table", help="Write the branches to a file.")
@options.output_file("--generator-table", help="Write the generators to a file.")
@options.output_file("--control-table", help="Write the controls to a file.")
@options.presentation
@options.decimal
def powerflow(case: str, output: Path | None, decimal: str | None, **given: object) -> None:
    """The AC power flow: losses, voltages, overloads, and what is at its limit.

    \b
    Examples:
      fastsens powerflow case118
      fastsens powerflow grid.raw --reversible --controls all -o solved.xlsx
    """
    if output == options.STDOUT:
        raise click.UsageError("a workbook cannot go to a pipe; give - to --bus-table or the like")
    inputs = CaseInputs(case, decimal)
    ac = inputs.ac_model()
    tables = power_flow_summary.tables_of(ac)
    power_flow_summary.show(ac, inputs.net, tables, inputs.tables)
    if output:
        save_workbook(tables, inputs, output)
    for name, table in zip(("bus", "branch", "generator", "control"), tables.values(), strict=True):
        if isinstance(path := given[f"{name}_table"], Path):
            save_indexed(table, inputs, path)
