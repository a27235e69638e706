"""From the flags of `fastsens dispatch` to the library's keywords."""

from collections.abc import Callable
from pathlib import Path
from typing import TypedDict

import click
import pandas as pd

from ..constraints import Constraint
from ..contingency.contingency_list import Contingencies
from ..errors import InputError
from ..opf.problem.keywords import DispatchOptions
from ..opf.problem.phase_shifters import PhaseShifters
from ..opf.problem.pricing_run import PricingRun
from ..type_aliases import Slack
from . import options
from .case_inputs import CaseInputs
from .repeats import LIST


def price(name: str, help: str) -> Callable[[options.Command], options.Command]:
    return click.option(name, type=float, metavar="PRICE", help=help)


def phase_shifters(command: options.Command) -> options.Command:
    ranges = click.option(
        "--phase-shifters",
        type=LIST,
        help="Let phase shifters turn. With the word free, each keeps to its range in the case. Or "
        "give degrees by branch, like 7=-10..15,21:22=30, where 30 means from -30 to 30.",
    )
    result = options.output_file(
        "--phase-shifts", help="Write the phase shifters' angles to a file."
    )
    return ranges(result(command))


def shifter_ranges(inputs: CaseInputs, typed: str | None) -> PhaseShifters:
    """From the text of --phase-shifters."""
    if typed is None or typed.lower() in ("free", "fixed"):
        return typed and typed.lower()
    ranges: dict[object, tuple[float, float]] = {}
    for entry in typed.split(","):
        branches, _, degrees = entry.rpartition("=")
        least, is_range, most = degrees.partition("..")
        try:
            both = (
                (float(least), float(most)) if is_range else (-abs(float(least)), abs(float(least)))
            )
        except ValueError:
            branches = ""
        if not branches:
            hint = f"{entry!r} is not free, or a branch and its degrees like 7=-10..15"
            raise click.BadParameter(hint, param_hint="'--phase-shifters'")
        ranges |= dict.fromkeys(inputs.ids("branch", branches), both)
    return ranges


class DispatchFlags(TypedDict):
    losses: str
    shift_factors: str
    compare: bool
    constraints: str | None
    contingencies: str | None
    monitored: str | None
    rating: str | None
    load: str | None
    bids: str | None
    window: int | None
    availability: str | None
    minimum: str | None
    ratings: str | None
    outages: str | None
    self_schedules: str | None
    start: str | None
    pickup: options.SlackOption
    exact: bool
    measure: str | None
    angle_limits: bool
    dc_lines: str | None
    phase_shifters: str | None
    phase_shifts: Path | None
    shortage_price: float | None
    minutes: float | None
    explain: int | str | None
    interval: str | None
    effectiveness: float | None
    penalty: float | None
    pricing_run: bool
    bid_floor: float | None
    violation_price: float | None
    price_floor: float | None
    price_cap: float | None
    max_rounds: int | None
    slack: options.SlackOption
    output: Path | None
    generation: Path | None
    shadow_prices: Path | None
    generator_prices: Path | None
    dc_setpoints: Path | None
    shortage: Path | None
    unenforced: Path | None
    congestion: Path | None
    shadow_price_series: Path | None
    load_prices: Path | None
    load_prices_by: str | None
    path_value: Path | None
    source: int | str | None
    sink: int | str | None
    decimal: str | None
    threads: int | None


class DispatchKeywords(DispatchOptions, total=False):
    """What every kind of dispatch takes. One that is left out keeps the library's default."""

    slack: Slack
    constraints: list[Constraint]
    contingencies: Contingencies | None


def check_flags(given: DispatchFlags) -> None:
    if given["compare"] and (given["losses"] != "ac" or given["shift_factors"] != "lossy"):
        raise click.UsageError("--compare sets --losses and --shift-factors itself")
    if given["rating"] and not given["contingencies"]:
        raise click.UsageError("--rating needs --contingencies")
    if given["shortage"] and given["shortage_price"] is None:
        raise click.UsageError("--shortage needs --shortage-price")
    if given["phase_shifts"] and not given["phase_shifters"]:
        raise click.UsageError("--phase-shifts needs --phase-shifters")
    if given["interval"] and given["explain"] is None:
        raise click.UsageError("--interval needs --explain")
    if given["load_prices_by"] and not given["load_prices"]:
        raise click.UsageError("--load-prices-by needs --load-prices")
    ends = given["source"] is not None, given["sink"] is not None
    if (any(ends) or given["path_value"]) and not all(ends):
        raise click.UsageError("the value of a path needs both --source and --sink")


def keywords_of(inputs: CaseInputs, given: DispatchFlags) -> DispatchKeywords:
    keywords = DispatchKeywords(
        slack=inputs.slack(given["slack"]),
        constraints=inputs.constraints(given["constraints"]),
        contingencies=inputs.contingencies(given["contingencies"]),
        pricing=_pricing_run(given),
        monitored=inputs.monitored(given["monitored"]),
        rating=given["rating"],
        threads=given["threads"],
        bids=inputs.bids(given["bids"]),
        availability=inputs.generation(given["availability"]),
        minimum=_minimum(inputs, given["minimum"]),
        self_schedules=inputs.generation(given["self_schedules"]),
        start=_start(inputs, given["start"]),
        pickup=inputs.slack(given["pickup"], "--pickup"),
        exact=given["exact"],
        measure=given["measure"] or "mw",
        angle_limits=given["angle_limits"],
        dc_lines=given["dc_lines"] or "fixed",
        phase_shifters=shifter_ranges(inputs, given["phase_shifters"]),
        shortage_price=given["shortage_price"],
    )
    if given["penalty"] is not None:
        keywords["penalty"] = given["penalty"]
    if given["effectiveness"] is not None:
        keywords["effectiveness"] = given["effectiveness"]
    if given["max_rounds"] is not None:
        keywords["max_rounds"] = given["max_rounds"]
    return keywords


def _minimum(inputs: CaseInputs, typed: str | None) -> float | pd.Series | pd.DataFrame | None:
    try:
        return float(typed or "")
    except ValueError:
        return inputs.generation(typed)


def _start(inputs: CaseInputs, path: str | None) -> pd.Series | None:
    start = inputs.generation(path)
    if isinstance(start, pd.DataFrame):
        raise InputError(f"{path}: --start takes one period, not {len(start):,}")
    return start


def _pricing_run(given: DispatchFlags) -> PricingRun | None:
    """Giving any of its prices asks for one."""
    prices = {
        "bid_floor": given["bid_floor"],
        "violation_price": given["violation_price"],
        "price_floor": given["price_floor"],
        "price_cap": given["price_cap"],
    }
    chosen = {name: price for name, price in prices.items() if price is not None}
    return PricingRun(**chosen) if chosen or given["pricing_run"] else None
