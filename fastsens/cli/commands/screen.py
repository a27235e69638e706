"""`fastsens screen`."""

import functools
import shlex
from pathlib import Path

import click
import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ... import large
from ...ac.model import ACModel
from ...contingency.screening import Screening, periods_of_voltages
from ...dc.model import DCModel
from ...errors import listing
from ...large.workers import connected
from ...network.network import grid_of
from ...output.short_tables import MOST_ROWS, ShortTables
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, number, progress_bar, say, show_table
from .. import options
from ..ac_inputs import ManyPeriods, ac_model, ac_model_for, ac_schedule
from ..case_inputs import CaseInputs
from ..id_options import SHARE
from ..saving import save


@click.command()
@options.case
@options.contingencies("n-1", in_pairs=True)
@click.option(
    "--threshold",
    type=SHARE,
    default=1.0,
    show_default=True,
    help="Report flows past this share of their limit, such as 0.9 or 90%.",
)
@click.option("--ac", is_flag=True, help="Solve the AC power flow after each contingency.")
@click.option(
    "--measure",
    type=click.Choice(["mva", "mw"], case_sensitive=False),
    help="What the ratings hold in an AC screen.  [default: mva]",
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
    "-o", "--output", help="Write the violations to a .csv, .xlsx, .npz or .parquet file, or to -."
)
@options.output_file("--islanding", help="Write the contingencies that split the grid to a file.")
@options.output_file("--voltages", help="Write the voltages that are past their limits to a file.")
@click.option(
    "--voltage-change", is_flag=True, help="Show each voltage's base value and its change too."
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
    """Contingency analysis, DC or AC: the overloads under N-1, N-2 or your list.

    \b
    Examples:
      fastsens screen case39
      fastsens screen case_ACTIVSg2000 --ac --worst --voltages low.csv
      fastsens screen case9241pegase --worst -o overloads.csv
      fastsens screen case_ACTIVSg2000 --contingencies n-2 --worst
      fastsens screen case_ACTIVSg2000 --contingencies contab_ACTIVSg2000 --slack generation
      fastsens screen case30 --load day.csv --outages planned.csv --ratings weather.csv
    """
    of_ac = {"measure": measure, "voltages": voltages, "voltage_change": voltage_change}
    for name, given in (of_ac | power_flow).items():
        if given and not ac:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --ac")
    is_scheduled = ratings is not None or outages is not None
    if is_scheduled and ac:
        raise click.UsageError("--ratings and --outages are for the DC screen, so not for --ac")
    inputs = CaseInputs(case, decimal)
    listed, own = inputs.contingencies(contingencies) or (), inputs.constraints(constraints)
    model: ACModel | DCModel
    if not ac:
        periods, reactive_load = _dc_periods(inputs, injections, load), None
        periods = _as_table(periods) if is_scheduled else periods
        model = DCModel(inputs.net, inputs.slack(slack), threads=threads)
    elif isinstance(schedule := ac_schedule(inputs), ManyPeriods):
        model, (periods, reactive_load) = ac_model_for(inputs, schedule), schedule
    else:
        model, periods, reactive_load = ac_model(inputs, schedule), None, None
    with connected(scheduler) as client, progress_bar("Screening") as progress:
        found = large.screen(
            model,
            listed,
            threshold,
            own,
            client=client,
            injections=periods,
            reactive_load=reactive_load,
            rating=rating,
            worst=worst,
            measure=measure,
            monitored=inputs.monitored(monitored),
            ratings=inputs.ratings(ratings),
            outages=inputs.outages(outages),
            progress=progress,
        )
    screened = counted(found.contingency_count, "contingency", "contingencies")
    if isinstance(periods, pd.DataFrame):
        screened += f" in {len(periods):,} periods"
    say(f"{inputs.net.source}: {screened}, {counted(len(found.violations), 'violation')}")
    say(slack_supply(model, periods))
    if found.unsolved_periods:
        say(f"The base case has no solution in period {listing(found.unsolved_periods, 5)}.")
    _summarise(found, inputs.tables, "MVA" if ac and measure != "mw" else "MW")
    past_limits = found.voltages
    if voltage_change and found.base_voltages is not None:
        before = _base_magnitudes(found)
        past_limits = past_limits.assign(
            base_magnitude=before, change=past_limits["magnitude"] - before
        )
    _summarise_ac(found, past_limits, inputs.tables)
    if voltages:
        save(past_limits, inputs, voltages)
    if output:
        save(found.violations, inputs, output)
    if islanding:
        ids = list(map(functools.cache(_in_words), found.islanding["bus_ids"]))
        save(found.islanding.assign(bus_ids=ids), inputs, islanding)


def _dc_periods(
    inputs: CaseInputs, injections: str | None, load: str | None
) -> pd.Series | pd.DataFrame | None:
    if load is None:
        return inputs.periods(injections)
    if injections is not None:
        raise click.UsageError("--load beside --injections gives only MVAr, so it needs --ac")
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


def _base_magnitudes(found: Screening) -> Floats:
    """For each row of `voltages`."""
    base, rows = found.base_voltages, found.voltages
    assert base is not None
    if isinstance(base, pd.Series):
        return base[rows["bus"]].to_numpy()
    return base.to_numpy()[
        periods_of_voltages(found), base.columns.get_indexer(pd.Index(rows["bus"]))
    ]


def _in_words(buses: tuple[object, ...]) -> str:
    return " ".join(shlex.quote(b) if isinstance(b, str) and " " in b else str(b) for b in buses)


def _summarise(found: Screening, tables: ShortTables, unit: str) -> None:
    worst = found.worst
    before = worst["overloaded_before"]
    tables.worst("Overloaded by a contingency", worst[~before], MOST_ROWS, unit)
    tables.worst("Overloaded before any contingency", worst[before], MOST_ROWS // 3, unit)
    if len(splits := found.islanding):
        if "period" in splits:
            sizes = splits.groupby("contingency", sort=False)[["buses", "load", "generation"]]
            splits = sizes.max().reset_index()
        say(
            f"\nContingencies that split the grid: {len(splits):,}. The most that one cuts off is "
            f"{number(splits['load'].max(), 1)} MW of load, or "
            f"{number(splits['generation'].max(), 1)} MW of generation."
        )
        losing = splits[splits["load"] > 0].sort_values("load", ascending=False, kind="stable")
        if len(losing):
            table = losing.set_index("contingency")[["buses", "load", "generation"]]
            tables.section("Those that cut off load, MW", table, [0, 1, 1], MOST_ROWS // 3)


def _summarise_ac(found: Screening, voltages: pd.DataFrame, tables: ShortTables) -> None:
    names = tables.names
    if len(voltages):
        excess = (voltages["magnitude"] - voltages["limit"]).abs().to_numpy()
        ranked = voltages.iloc[np.lexsort((-excess, voltages["violated_before"].to_numpy()))]
        worst = ranked.drop_duplicates("bus")
        before = int(worst["violated_before"].sum())
        say(f"\nBuses past a voltage limit: {len(worst):,}, of which {before:,} were before")
        first = tables.first(worst, MOST_ROWS // 2).drop(
            columns=["violated_before", "period"], errors="ignore"
        )
        rows = [
            [names.bus(bus), names.contingency(lost), *(number(own, 4) for own in per_unit)]
            for lost, bus, *per_unit in first.to_numpy(object)
        ]
        header = ["Bus", "Worst contingency", "Per unit", "Limit", "Before", "Change"]
        show_table(header[: first.shape[1]], rows, "ll")
        tables.say_rest(len(rows), len(worst))
    if found.unsolved:
        say(f"\nContingencies with no solution: {len(found.unsolved):,}")
        shown = found.unsolved if tables.everything else found.unsolved[: MOST_ROWS // 3]
        say("\n".join(map(names.contingency, shown)))
        tables.say_rest(len(shown), len(found.unsolved))
