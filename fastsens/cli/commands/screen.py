"""`fastsens screen`."""

import functools
import shlex
from pathlib import Path

import click
import pandas as pd

from ... import large
from ...ac.model import ACModel
from ...contingency.study import Asked
from ...dc.model import DCModel
from ...large.workers import connected
from ...network.network import grid_of
from ...output.screen import summary
from ...output.screen.findings import Findings
from ...output.screen.study import slack_text
from ...output.slack_supply import slack_supply
from ...output.terminal import progress_bar, say
from .. import options
from ..ac_inputs import ManyPeriods, ac_model, ac_model_for, ac_schedule
from ..case_inputs import CaseInputs
from ..id_options import SHARE
from ..saving import save
from ..study_record import recorded_warnings, save_study


@click.command()
@options.case
@options.contingencies("n-1", in_pairs=True)
@click.option(
    "--threshold",
    type=SHARE,
    default=1.0,
    show_default=True,
    help="Count a flow as an overload when it is past this share of its limit, such as 90%.",
)
@click.option(
    "--ac",
    is_flag=True,
    help="Solve the AC power flow after each contingency, and check voltages too.",
)
@click.option(
    "--measure",
    type=click.Choice(["mva", "mw"], case_sensitive=False),
    help="Whether an AC screen holds the MVA or the MW of a branch to its rating.  [default: mva]",
)
@options.power_flow
@options.monitored
@options.constraints
@options.rating
@options.worst
@options.injections
@options.ac_load
@options.ratings
@options.outages
@options.slack
@options.output_file(
    "-o",
    "--output",
    help="Write the whole study to an .xlsx workbook, or the overloads alone to a .csv, .npz or "
    ".parquet file. With -, the overloads go to a pipe.",
)
@options.output_file("--islanding", help="Write the contingencies that split the grid to a file.")
@options.output_file("--voltages", help="Write the voltages that are past their limits to a file.")
@click.option(
    "--voltage-change",
    is_flag=True,
    help="Beside each voltage, show its value in the base case and its change.",
)
@options.presentation
@options.decimal
@options.threads
@options.scheduler
def screen(
    case: str,
    contingencies: str,
    threshold: float,
    ac: bool,
    measure: str | None,
    monitored: str | None,
    constraints: str | None,
    rating: str | None,
    worst: bool,
    injections: str | None,
    load: str | None,
    ratings: str | None,
    outages: str | None,
    slack: options.SlackOption,
    output: Path | None,
    islanding: Path | None,
    voltages: Path | None,
    decimal: str | None,
    threads: int | None,
    scheduler: str | None,
    voltage_change: bool,
    **power_flow: object,
) -> None:
    """Contingency analysis: find the overloads under N-1, N-2 or your own list.

    The first line gives the verdict. It counts the overloads in the base case and after a
    contingency, the contingencies that split the grid, and those that have no solution. With --ac
    it also counts the buses that are past a voltage limit. The tables show the worst of each.

    \b
    Examples:
      fastsens screen case39
      fastsens screen case39 --contingencies 35
      fastsens screen case_ACTIVSg2000 --ac -o study.xlsx
      fastsens screen case9241pegase --worst -o overloads.csv
      fastsens screen case_ACTIVSg2000 --contingencies n-2 --worst
      fastsens screen case_ACTIVSg200 --contingencies contab_ACTIVSg200
      fastsens screen case30 --load day.csv --outages planned.csv
    """
    of_ac = {"measure": measure, "voltages": voltages, "voltage_change": voltage_change}
    for name, value in (of_ac | power_flow).items():
        if value and not ac:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --ac")
    is_scheduled = ratings is not None or outages is not None
    if is_scheduled and ac:
        raise click.UsageError("--ratings and --outages work only in the DC screen; leave out --ac")
    warnings = recorded_warnings()
    inputs = CaseInputs(case, decimal)
    listed, limits = inputs.contingencies(contingencies) or (), inputs.constraints(constraints)
    model: ACModel | DCModel
    if not ac:
        periods, reactive_load = _dc_periods(inputs, injections, load), None
        periods = _as_table(periods) if is_scheduled else periods
        model = DCModel(inputs.net, inputs.slack(slack), threads=threads)
    elif isinstance(schedule := ac_schedule(inputs), ManyPeriods):
        model, (periods, reactive_load) = ac_model_for(inputs, schedule), schedule
    else:
        model, periods, reactive_load = ac_model(inputs, schedule), None, None
    asked = Asked(listed, limits, inputs.monitored(monitored), rating)
    rating_schedule = inputs.ratings(ratings)
    with connected(scheduler) as client, progress_bar("Screening") as progress:
        screening = large.screen(
            model,
            listed,
            threshold,
            limits,
            client=client,
            injections=periods,
            reactive_load=reactive_load,
            rating=rating,
            worst=worst,
            measure=measure,
            monitored=asked.monitored,
            ratings=rating_schedule,
            outages=inputs.outages(outages),
            progress=progress,
        )
    findings = Findings(
        model,
        screening,
        asked,
        threshold,
        measure=measure or "mva",
        periods=(periods, reactive_load),
        ratings=rating_schedule,
    )
    say(f"{inputs.net.source}: {findings.verdict_text()}")
    say(supply := slack_supply(model, periods))
    summary.show(findings, inputs.tables, voltage_change)
    if voltages:
        past_limits = findings.voltages_with_changes() if voltage_change else screening.voltages
        save(past_limits, inputs, voltages)
    if output and output.suffix.lower() == ".xlsx":
        save_study(findings, inputs, output, f"{slack_text(model)} {supply}", warnings)
    elif output:
        save(screening.violations, inputs, output)
    if islanding:
        ids = list(map(functools.cache(_in_words), screening.islanding["bus_ids"]))
        save(screening.islanding.assign(bus_ids=ids), inputs, islanding)


def _dc_periods(
    inputs: CaseInputs, injections: str | None, load: str | None
) -> pd.Series | pd.DataFrame | None:
    if load is None:
        return inputs.periods(injections)
    if injections is not None:
        raise click.UsageError("with --injections, --load sets only the MVAr, so it needs --ac")
    net_mw = ac_schedule(inputs).injections
    assert net_mw is not None
    return net_mw - grid_of(inputs.net).shunt_load


def _as_table(periods: pd.Series | pd.DataFrame | None) -> pd.DataFrame:
    """The periods for a schedule. One that came from a table of one row is named by its label."""
    if isinstance(periods, pd.DataFrame):
        return periods
    if periods is None or periods.name in ("injection", "load"):
        raise click.UsageError(
            "--ratings and --outages need periods; give those with --injections or --load"
        )
    return periods.to_frame().T


def _in_words(buses: tuple[object, ...]) -> str:
    return " ".join(shlex.quote(b) if isinstance(b, str) and " " in b else str(b) for b in buses)
