"""Check the arguments of a dispatch, and build its `DispatchProblem`."""

import numpy as np
import pandas as pd

from ...b_matrix.dc_system import DCSystem
from ...case_formats.caveats import Affects
from ...contingency.contingency_list import Contingencies
from ...contingency.monitored import Constraints
from ...contingency.study import Asked
from ...errors import InputError
from ...network.arguments import check_threads, require
from ...network.network import Case, grid_of, read_case
from ...network.regional_load import load_by_bus
from ...network.slack import slack_shares
from ...type_aliases import Slack
from .argument_tables import ArgumentTables
from .dispatch_problem import DispatchProblem
from .interval_tables import resolve_intervals, starting_outputs
from .intervals import Intervals
from .keywords import DispatchOptionsWithMinutes, Load, Losses, Schedules, with_defaults
from .monitored_limits import MonitoredLimits
from .pricing_run import PricingRun

_LARGE_MW = 1e3  # stands in for no limit
_NO_SCHEDULES = Schedules()
_SERIES = "availability", "minimum", "bids", "ratings"  # a caveat on one is void if it is given
_CHOICES = {
    "dc_lines": ("fixed", "free"),
    "measure": ("mw", "mva"),
    "angle_limits": (False, True),
    "exact": (False, True),
}


def build_problem(
    net: Case,
    load: Load | None,
    slack: Slack,
    losses: Losses,
    shift_factors: str,
    constraints: Constraints,
    contingencies: Contingencies | None,
    options: DispatchOptionsWithMinutes,
    *,
    labels: pd.Index | None = None,
    schedules: Schedules = _NO_SCHEDULES,
    needs_costs: bool = True,
) -> DispatchProblem:
    """`labels` are those of the intervals, or None for a single one without a label."""
    options = with_defaults(options)
    _check_choices(losses, shift_factors, options)
    network = read_case(net)
    grid = grid_of(network)
    if len(grid.ties):
        raise InputError(
            f"{grid.source}: a dispatch sets each unit's MW, so it cannot also hold the angles of "
            "several references; read the case with references='first'"
        )
    ac_losses = isinstance(losses, str) and losses == "ac"
    if needs_costs:
        lines = Affects.FREE_DC_LINES if options["dc_lines"] == "free" else Affects.FIXED_DC_LINES
        grid.announce(Affects.DISPATCH, lines)
    if options["start"] is not None or (labels is not None and len(labels) > 1):
        series = dict(options) | schedules._asdict()
        grid.announce(Affects.INTERVALS, controls=[k for k in _SERIES if series[k] is not None])
    if labels is None:
        load = load_by_bus(grid, load)
    tables = ArgumentTables(grid, labels)
    system = DCSystem(grid, slack_shares(grid, slack), options["threads"])
    pickup = None if options["pickup"] is None else slack_shares(grid, options["pickup"], "pickup")
    intervals = resolve_intervals(
        tables, load, losses, options, schedules, system, pickup, needs_costs
    )
    asked = Asked(contingencies, constraints, options["monitored"], options["rating"])
    in_mva, angle_limits = options["measure"] == "mva", bool(options["angle_limits"])
    _, resources, slacks = intervals.topologies.case
    first = slacks.pickup if intervals.topology[0] else intervals[0].pickup
    return DispatchProblem(
        network,
        system,
        resources,
        MonitoredLimits(first, asked, in_mva, angle_limits, intervals.ratings, resources.shifter),
        intervals,
        options["minutes"],
        resources.padded(starting_outputs(tables, options["start"]), np.nan),
        exact=bool(options["exact"]),
        ac_losses=ac_losses,
        lossy_shift_factors=ac_losses and shift_factors == "lossy",
        penalty=options["penalty"],
        curtailment_penalty=options["curtailment_penalty"],
        pricing=options["pricing"],
        effectiveness=options["effectiveness"],
        max_rounds=options["max_rounds"],
        typical_bid=_typical_bid(intervals),
    )


def _typical_bid(intervals: Intervals) -> float:
    ranges = intervals.min_output[0], intervals.max_output[0]
    middle = np.clip(ranges, -_LARGE_MW, _LARGE_MW).mean(axis=0)
    bids = abs(intervals.bids[0].marginal(middle))[intervals.online[0]]
    return float(np.median(bids[bids > 0])) if bids.any() else 1.0


def _check_choices(losses: Losses, shift_factors: str, options: DispatchOptionsWithMinutes) -> None:
    """The checks that need no network, and so come before a large case is read."""
    if losses is None or (isinstance(losses, str) and losses not in ("ac", "none")):
        raise InputError(f"losses must be 'ac', 'none' or penalty factors by bus, not {losses!r}")
    if shift_factors not in ("lossy", "lossless"):
        raise InputError(f"shift_factors must be 'lossy' or 'lossless', not {shift_factors!r}")
    pricing, effectiveness = options["pricing"], options["effectiveness"]
    if not (pricing is None or isinstance(pricing, PricingRun)):
        raise InputError(f"pricing must be a PricingRun, not {pricing!r}")
    for name in ("penalty", "curtailment_penalty"):
        require(name, options[name], lambda price: 0 < price < np.inf, "a positive price")
    require("effectiveness", effectiveness, lambda share: 0 <= share < 1, "a share, such as 0.02")
    require("max_rounds", options["max_rounds"], lambda count: count >= 1, "1 or more")
    if options["shortage_price"] is not None:
        require(
            "shortage_price",
            options["shortage_price"],
            lambda p: 0 < p < np.inf,
            "a positive price",
        )
    for name, choices in _CHOICES.items():
        given = dict(options)[name]
        if not (isinstance(given, str | bool | np.bool_ | int) and given in choices):
            raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {given!r}")
    if not (isinstance(losses, str) and losses == "ac"):
        if options["exact"]:
            raise InputError("`exact` needs losses='ac', since it solves AC power flows")
        if options["measure"] == "mva":
            raise InputError("ratings in MVA need losses='ac', since the DC model has no MVAr")
    check_minutes(options["minutes"])
    check_threads(options["threads"])


def check_minutes(minutes: float) -> None:
    require("minutes", minutes, lambda length: 0 < length < np.inf, "a positive number")
