"""`fastsens powerflow`."""

from pathlib import Path

import click

from ...errors import InputError
from ...output import period_summary, power_flow_summary
from ...output.files import check_output
from .. import options
from ..ac_inputs import ManyPeriods, ac_model, ac_periods, ac_schedule
from ..case_inputs import CaseInputs
from ..saving import save_indexed, save_workbook

_TABLE_OF_FLAG = {
    "bus_table": "buses",
    "branch_table": "branches",
    "generator_table": "generators",
    "control_table": "controls",
    "period_table": "periods",
}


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
@options.ac_load
@options.power_flow
@options.output_file(
    "-o", "--output", check=_check_workbook, help="Write all the tables to one .xlsx workbook."
)
@options.output_file("--bus-table", help="Write the buses to a .csv, .xlsx, .npz or .parquet file.")
@options.output_file("--branch-table", help="Write the branches to a file.")
@options.output_file("--generator-table", help="Write the generators to a file.")
@options.output_file("--control-table", help="Write the controls to a file.")
@options.output_file("--period-table", help="Write the periods to a file, if there are several.")
@options.presentation
@options.decimal
@options.threads
def powerflow(case: str, output: Path | None, decimal: str | None, **given: object) -> None:
    """The AC power flow: losses, voltages, overloads, and what is at its limit.

    \b
    Examples:
      fastsens powerflow case118
      fastsens powerflow grid.raw --reversible --controls all -o solved.xlsx
      fastsens powerflow case_ACTIVSg2000 --load scenarios_ACTIVSg2000 --period-table hours.csv
    """
    if output == options.STDOUT:
        raise click.UsageError("a workbook cannot go to a pipe; give - to --bus-table or the like")
    inputs = CaseInputs(case, decimal)
    in_periods = isinstance(schedule := ac_schedule(inputs), ManyPeriods)
    for flag in ("generator_table", "control_table") if in_periods else ("period_table",):
        if given[flag]:
            needs = "one period" if in_periods else "--load or --injections with several periods"
            raise click.UsageError(f"--{flag.replace('_', '-')} needs {needs}")
    if isinstance(schedule, ManyPeriods):
        tables = period_summary.tables_of(year := ac_periods(inputs, schedule))
        period_summary.say_outcome(year, inputs.net, schedule.injections, tables)
        period_summary.show(tables, inputs.tables)
    else:
        tables = power_flow_summary.tables_of(ac := ac_model(inputs, schedule))
        power_flow_summary.show(ac, inputs.net, tables, inputs.tables)
    if output:
        save_workbook(tables, inputs, output)
    for flag, name in _TABLE_OF_FLAG.items():
        if isinstance(path := given[flag], Path):
            save_indexed(tables[name], inputs, path)
