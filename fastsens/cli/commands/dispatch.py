"""`fastsens dispatch`."""

import warnings
from typing import Unpack

import click
import pandas as pd

from ...contingency.assumptions import warn_of_no_ratings
from ...errors import FastsensWarning, InputError, listing
from ...market.paths import path_value
from ...network.ids import locate_bus
from ...network.network import grid_of
from ...opf import api
from ...opf.problem.interval_labels import UsualMinutes, interval_minutes, stated_minutes
from ...opf.results.dispatch import Dispatch
from ...opf.results.interval_dispatch import IntervalDispatch
from ...opf.results.long_tables import long_table
from ...output import dispatch_summary
from ...output.terminal import counted, progress_bar, say
from ...text.times import positions_of_time
from .. import options
from ..case_inputs import CaseInputs
from ..dispatch_flags import DispatchFlags, check_flags, keywords_of, phase_shifters, price
from ..id_options import SHARE
from ..saving import save, save_indexed, save_matrix
from ..transfer_flags import GROUP_HELP

_FOR_INTERVALS = "window", "ratings", "outages", "congestion", "shadow_price_series"


@click.command()
@options.case
@click.option(
    "--losses",
    type=click.Choice(["ac", "none"]),
    default="ac",
    show_default=True,
    help="Take the losses from the AC power flow, or ignore them.",
)
@click.option(
    "--shift-factors",
    type=click.Choice(["lossy", "lossless"]),
    default="lossy",
    show_default=True,
    help="Take the shift factors from the AC power flow (lossy), or from the DC model.",
)
@click.option(
    "--compare",
    is_flag=True,
    help="Dispatch with lossy and with lossless shift factors, and compare.",
)
@options.constraints
@options.contingencies()
@options.monitored
@options.rating
@options.slack_like(
    "--pickup",
    "Where the MW of a tripped generator are made up. It is written like --slack.  "
    "[default: the slack]",
)
@click.option("--exact", is_flag=True, help="Hold limits in the AC power flow after each outage.")
@click.option(
    "--measure",
    type=click.Choice(["mw", "mva"], case_sensitive=False),
    help="Hold the ratings as limits on MW, or on MVA.  [default: mw]",
)
@click.option("--angle-limits", is_flag=True, help="Hold the branches' angle limits.")
@click.option(
    "--dc-lines",
    type=click.Choice(["fixed", "free"], case_sensitive=False),
    help="Keep the DC lines at their set-points, or dispatch them.  [default: fixed]",
)
@phase_shifters
@click.option(
    "--load",
    metavar="FILE",
    help="Read the load in MW from a sheet: by bus, area or zone, or for the whole system.",
)
@click.option(
    "--window",
    type=click.IntRange(min=1),
    metavar="N",
    help="Solve N intervals at a time, and go on past any that fail.  [default: all at once]",
)
@click.option(
    "--bids", metavar="FILE", help="Read each generator's steps of MW and price from a sheet."
)
@click.option(
    "--availability",
    metavar="FILE",
    help="Read the most MW that each generator can make from a sheet. A unit with 0 is off.",
)
@click.option(
    "--minimum",
    metavar="MW|FILE",
    help="The least MW that a generator must make. Give one number for all, or a sheet.",
)
@options.ratings
@options.outages
@click.option(
    "--self-schedules",
    metavar="FILE",
    help="Read from a sheet the MW that each generator schedules itself. They are curtailed last.",
)
@click.option(
    "--start",
    metavar="FILE",
    help="Read from a sheet the MW from which each generator starts to ramp.",
)
@options.day_first
@click.option(
    "--minutes",
    type=float,
    help="The length of an interval.  [default: what the load's times imply, or else 5]",
)
@click.option(
    "--explain", callback=options.bus, metavar="BUS", help="Say why this bus's LMP is what it is."
)
@click.option(
    "--interval",
    metavar="LABEL",
    help="The interval that --explain is about.  [default: the first]",
)
@click.option(
    "--effectiveness", type=SHARE, help="Count a shift factor as 0 if it is smaller than this."
)
@price("--penalty", "The cost in $/MWh of exceeding a limit that cannot be met.  [default: 100000]")
@price("--shortage-price", "Allow load to be shed at this cost in $/MWh.  [default: none is shed]")
@click.option(
    "--pricing-run",
    is_flag=True,
    help="Set the prices in a separate run, which uses the next four options and not the penalty.",
)
@price(
    "--bid-floor", "In the pricing run, the price of curtailing a self-schedule.  [default: -30]"
)
@price("--violation-price", "In the pricing run, the cost of exceeding a limit.  [default: 500]")
@price("--price-floor", "The lowest LMP that the pricing run may give.  [default: -2500]")
@price("--price-cap", "The highest LMP that the pricing run may give.  [default: 2500]")
@click.option(
    "--max-rounds",
    type=click.IntRange(min=1),
    metavar="N",
    help="Give up after this many iterations.  [default: 40]",
)
@options.slack
@options.output_file(
    "-o",
    "--output",
    help="Write the LMPs to a .csv, .xlsx, .npz or .parquet file, or with - to a pipe.",
)
@options.output_file("--generation", help="Write each generator's MW to a file.")
@options.output_file(
    "--shadow-prices", help="Write each constraint's flow and shadow price to a file."
)
@options.output_file(
    "--generator-prices", help="Write the price that each generator is paid to a file."
)
@options.output_file("--dc-setpoints", help="Write each DC line's MW to a file.")
@options.output_file("--shortage", help="Write the MW shed at each bus to a file.")
@options.output_file(
    "--unenforced",
    help="Write to a file the limits that the dispatch breaks and was not asked to hold.",
)
@options.output_file(
    "--congestion", help="Write each constraint's rent over the intervals to a file."
)
@options.output_file(
    "--shadow-price-series", help="Write the shadow prices to a file, with a row for each interval."
)
@options.output_file("--load-prices", help="Write the price that each area's load pays to a file.")
@click.option(
    "--load-prices-by",
    type=click.Choice(["area", "zone"], case_sensitive=False),
    help="Group the load of --load-prices by area or by zone.  [default: area]",
)
@options.output_file(
    "--path-value",
    help="Write to a file what 1 MW of FTR from --source to --sink earns on each constraint.",
)
@click.option(
    "--source", metavar="GROUP", callback=options.bus, help=f"Where that FTR starts. {GROUP_HELP}"
)
@click.option(
    "--sink",
    metavar="GROUP",
    callback=options.bus,
    help="Where that FTR ends. It is written like --source.",
)
@options.presentation
@options.decimal
@options.threads
def dispatch(case: str, **given: Unpack[DispatchFlags]) -> None:
    """The least-cost dispatch (DC OPF, SCED), and each bus's LMP.

    With --losses none it is the DC OPF; by default, losses come from the AC power flow.
    With --contingencies it is a security-constrained economic dispatch (SCED).
    If the dispatch does not converge, the exit code is 1 and no file is written.
    With --window, the files are written even if some intervals fail.

    \b
    Examples:
      fastsens dispatch case_ACTIVSg2000 --slack load -o prices.csv
      fastsens dispatch case5 --losses none --contingencies n-1 --explain 3
      fastsens dispatch caiso_lossy_shift_factors --compare
      fastsens dispatch case24_ieee_rts --load day.csv --minutes 60
      fastsens dispatch grid.m --load year.csv --window 24 --congestion rent.csv
      fastsens dispatch grid.raw --bids bids.csv --shortage-price 5000
    """
    check_flags(given)
    inputs = CaseInputs(case, given["decimal"])
    if given["explain"] is not None:
        locate_bus(grid_of(inputs.net), inputs.bus(given["explain"]))
    load, keywords = inputs.load(given["load"]), keywords_of(inputs, given)
    several = isinstance(load, pd.DataFrame)
    if given["compare"] and several:
        raise click.UsageError("--compare takes the load of one interval")
    if (given["interval"] or (given["minutes"] and not given["start"])) and not several:
        raise click.UsageError("--interval and --minutes need a --load file with intervals")
    if not several and (flags := [name for name in _FOR_INTERVALS if dict(given)[name]]):
        flag = "--" + flags[0].replace("_", "-")
        raise click.UsageError(f"{flag} needs a --load file with intervals")
    source, sink = given["source"], given["sink"]
    ends = (
        (inputs.bus_or_group(source), inputs.bus_or_group(sink))
        if source is not None and sink is not None
        else None
    )
    minutes = 5 if given["minutes"] is None else given["minutes"]
    if isinstance(load, pd.DataFrame):
        _interval(load.index, given["interval"])
    if not (
        keywords["contingencies"] or given["ratings"]
    ):  # with them, the dispatch says so itself
        grid = grid_of(inputs.net)
        warn_of_no_ratings(grid, keywords["constraints"], grid.ratings("A"))
    losses, shift_factors = given["losses"], given["shift_factors"]
    result: Dispatch | IntervalDispatch
    with progress_bar("Dispatching" if several else "Iterations") as progress:
        keywords["progress"] = progress
        if isinstance(load, pd.DataFrame):
            minutes = _minutes(load) if given["minutes"] is None else minutes
            result = api.dispatch_intervals(
                inputs.net,
                load,
                minutes,
                losses=losses,
                shift_factors=shift_factors,
                window=given["window"],
                ratings=inputs.ratings(given["ratings"]),
                outages=inputs.outages(given["outages"]),
                **keywords,
            )
        elif given["compare"]:
            both = api.compare_shift_factors(inputs.net, load=load, minutes=minutes, **keywords)
            result = both.lossy if both.lossless.converged else both.lossless
        else:
            result = api.dispatch(
                inputs.net,
                load=load,
                minutes=minutes,
                losses=losses,
                shift_factors=shift_factors,
                **keywords,
            )
    name = inputs.net.source
    if isinstance(result, IntervalDispatch) and result.generation.isna().all(axis=None):
        raise click.ClickException(f"{name}: no interval has a dispatch")
    if not (result.converged or given["window"]):
        say(f"{name}: the dispatch did not converge.")
        dispatch_summary.show_history(result, inputs.tables)
        raise click.ClickException("the dispatch did not converge")
    if given["compare"]:
        dispatch_summary.show_comparison(both, name, inputs.tables)
    elif isinstance(result, IntervalDispatch):
        dispatch_summary.show_intervals(result, name, minutes, inputs.tables)
    else:
        dispatch_summary.show(result, name, inputs.tables)
    if given["explain"] is not None:
        _explain(result, inputs.bus(given["explain"]), given["interval"])
    if (value := path_value(result, *ends) if ends else None) is not None:
        dispatch_summary.show_path(value, inputs.tables)
    paths = {
        "prices": given["output"],
        "generation": given["generation"],
        "constraints": given["shadow_prices"],
        "generator_prices": given["generator_prices"],
        "dc_lines": given["dc_setpoints"],
        "phase_shifts": given["phase_shifts"],
        "shortage": given["shortage"],
        "unenforced": given["unenforced"],
    }
    for name, path in paths.items():
        if path and given["compare"] and name in ("prices", "generation"):
            save_indexed(getattr(both, name), inputs, path)
        elif path and name == "unenforced":
            table = _long_table(result, name)
            save(table.reset_index("interval") if several else table, inputs, path)
        elif path:
            save_indexed(_long_table(result, name), inputs, path)
    _save_congestion(result, inputs, given)
    if value is not None and given["path_value"]:
        save_indexed(value.to_frame(), inputs, given["path_value"])
    if isinstance(result, IntervalDispatch) and not result.converged:
        raise click.ClickException(
            f"{counted(len(result.unsolved), 'interval')} could not be solved"
        )


def _save_congestion(
    result: Dispatch | IntervalDispatch, inputs: CaseInputs, given: DispatchFlags
) -> None:
    by = given["load_prices_by"] or "area"
    if isinstance(result, Dispatch):
        if given["load_prices"]:
            save_indexed(result.load_prices(by), inputs, given["load_prices"])
        return
    if given["congestion"]:
        save_indexed(result.congestion.join(result.penalty_rent), inputs, given["congestion"])
    if given["shadow_price_series"]:
        save_matrix(
            result.shadow_prices.rename_axis("interval"), inputs, given["shadow_price_series"]
        )
    if given["load_prices"]:
        save_matrix(result.load_prices(by).rename_axis("interval"), inputs, given["load_prices"])


def _minutes(load: pd.DataFrame) -> float:
    if load.index.dtype.kind == "O" and stated_minutes(load) is None:
        raise InputError(
            f"the length of an interval does not follow from {load.index[0]!r}; give --minutes"
        )
    return interval_minutes(load, UsualMinutes(5))


def _interval(labels: pd.Index, typed: str | None) -> int:
    """The position of an interval, as the output or the file spells it."""
    names = [str(name) for name in labels]
    wanted = [i for i, name in enumerate(names) if typed in (None, name, name.removesuffix(":00"))]
    if typed and not wanted and isinstance(labels, pd.DatetimeIndex):
        wanted = positions_of_time(labels, typed)
    if len(wanted) != 1 and (typed or not wanted):
        problem = "several intervals could be" if wanted else "there is no interval"
        raise InputError(
            f"{problem} {typed}; they are {listing([names[i] for i in wanted] or names, 5)}"
        )
    return wanted[0]


def _explain(result: Dispatch | IntervalDispatch, bus: int | str, label: str | None) -> None:
    if isinstance(result, IntervalDispatch):
        result = result.intervals[_interval(result.labels, label)]
    with warnings.catch_warnings(action="ignore", category=FastsensWarning):  # the sentences say it
        say(f"\n{result.explain(bus)}")


def _long_table(result: Dispatch | IntervalDispatch, table: str) -> pd.DataFrame:
    """One of a dispatch's tables with a level of its index for any intervals."""
    if isinstance(result, Dispatch):
        return pd.DataFrame(getattr(result, table))
    return long_table(result, table)
