"""From a dispatch's tables by bus, generator and branch to its `Intervals`."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.dc_system import DCSystem
from ...constraints import is_number
from ...errors import InputError, listing, warn
from ...memory import require
from ...network.ids import row_labels
from ...network.schedules import resolve_outages, resolve_ratings
from ...network.slack import SlackShares
from ...type_aliases import AmountsByGenerator
from .argument_tables import ArgumentTables
from .bid_table import resolve_bids
from .interval_slacks import IntervalSlacks
from .intervals import Intervals
from .keywords import DispatchOptions, Load, Losses, Schedules
from .phase_shifters import resolve_shifters
from .resources import Resources
from .topologies import Topologies, Topology

_TABLES_BY_BUS, _TABLES_BY_UNIT = 3, 12  # at the peak, with the result's


def resolve_intervals(
    tables: ArgumentTables,
    load: Load | None,
    losses: Losses,
    options: DispatchOptions,
    schedules: Schedules,
    system: DCSystem,
    pickup: SlackShares | None,
    needs_costs: bool,
) -> Intervals:
    grid, count = tables.grid, tables.count
    size = 8 * count * (_TABLES_BY_BUS * grid.bus_count + _TABLES_BY_UNIT * len(grid.gen))
    require(size, f"a dispatch of {count:,} intervals", "ask for fewer at a time")
    labels = pd.RangeIndex(1) if tables.labels is None else tables.labels
    planned = resolve_outages(grid, schedules.outages, labels)
    ratings = resolve_ratings(grid, schedules.ratings, labels)
    demand = _load(tables, load)
    factors = tables.read(None if isinstance(losses, str) else losses, "losses", "bus", 1)
    tables.refuse(factors <= 0, "losses", "bus", grid.bus_ids, "has a penalty factor of 0 or less")
    free_lines, shifters = (
        options["dc_lines"] == "free",
        resolve_shifters(grid, options["phase_shifters"]),
    )
    resources = Resources(grid, free_lines, demand, options["shortage_price"], shifters)
    case = Topology(system, resources, IntervalSlacks(system, pickup))
    topologies = Topologies(case, pickup, planned.sets)
    in_service, other_ranges = _under_outages(tables, topologies, planned.of_period, demand)

    units, capacity = row_labels(grid, None, "generator"), grid.peak_output
    available = tables.read(options["availability"], "availability", "generator", np.nan)
    tables.refuse(available < 0, "availability", "generator", units, "has negative MW")
    _warn_of_idle_units(tables, available > 0, "availability")
    online = in_service & ((available != 0) | (capacity <= 0))
    most = np.where(np.isnan(available), grid.gen["max_output"], capacity)
    least = _minimum(tables, options["minimum"])
    offers = resolve_bids(tables, options["bids"], online, least, most, needs_costs)
    max_output = np.where(online, np.fmin(offers.max_output, available), 0)
    min_output = np.where(online, np.minimum(offers.min_output, max_output), 0)
    scheduled = tables.read(options["self_schedules"], "self_schedules", "generator", -np.inf)
    beyond = scheduled > np.where(grid.gen_on, capacity, 0)
    tables.refuse(beyond, "self_schedules", "generator", units, "is scheduled past its capacity")
    beyond = online & (scheduled > offers.max_output)
    tables.refuse(beyond, "self_schedules", "generator", units, "is scheduled past its bids")
    scheduled = np.clip(scheduled, min_output, max_output)

    with_others = {bids: resources.with_other_bids(bids) for bids in set(offers.bids)}
    return Intervals(
        demand,
        factors if isinstance(losses, str) else 1 / factors,
        np.array([with_others[bids] for bids in offers.bids], object),
        np.hstack([online, np.zeros(other_ranges[0].shape, bool)]),
        np.hstack([min_output, other_ranges[0]]),
        np.hstack([max_output, other_ranges[1]]),
        np.hstack([scheduled, other_ranges[0]]),
        planned.of_period,
        np.arange(count),
        tables.labels,
        ratings,
        topologies,
    )


def _load(tables: ArgumentTables, load: Load | None) -> Floats:
    grid = tables.grid
    demand = tables.read(load, "load", "bus", grid.bus["load"] if load is None else 0)
    demand = demand if demand.flags.writeable else demand.copy()
    isolated = np.flatnonzero(~grid.bus_on)
    if load is not None and len(dropped := isolated[demand[:, isolated].any(axis=0)]):
        warn(f"load: bus {listing(grid.bus_ids[dropped], 5)} is isolated, so its MW are left out")
    demand[:, isolated] = 0
    return demand


def _under_outages(
    tables: ArgumentTables, topologies: Topologies, topology: Ints, load: Floats
) -> tuple[Mask, Floats]:
    """By interval: the generators in service, and the other resources' least and most MW.

    The `load` that an outage cuts off is set to 0.
    """
    case, resources = tables.grid, topologies.case.resources
    in_service = np.empty((tables.count, len(case.gen)), bool)
    ranges = np.empty((2, tables.count, resources.count - len(case.gen)))
    is_cut, unserved = np.zeros(case.bus_count, bool), np.zeros(tables.count)
    for number in np.unique(topology).tolist():
        grid, some = topologies.grid(number), np.flatnonzero(topology == number)
        cut = case.bus_on & ~grid.bus_on & ~case.is_star_point
        unserved[some], is_cut = load[np.ix_(some, cut)].sum(axis=1), is_cut | cut
        load[np.ix_(some, ~grid.bus_on)], in_service[some] = 0, grid.gen_on
        if ranges.size:
            ranges[:, some] = resources.on(grid).other_ranges(load[some])
    if is_cut.any():
        warn(
            f"a planned outage cuts off bus {listing(case.bus_ids[is_cut], 5)}, which then has no "
            f"price; its units are off, and up to {unserved.max():,.6g} MW of load are left out"
        )
    return in_service, ranges


def _minimum(tables: ArgumentTables, given: object) -> Floats:
    """One number holds for each unit that cannot draw power."""
    grid, own = tables.grid, tables.grid.gen["min_output"]
    if isinstance(given, int | float | np.number):
        if not (is_number(given) and np.isfinite(given)):
            raise InputError(f"minimum must be a number of MW, not {given!r}")
        return tables.read(None, "minimum", "generator", np.where(own < 0, own, given))
    least, units = (
        tables.read(given, "minimum", "generator", own),
        row_labels(grid, None, "generator"),
    )
    if given is not None:
        beyond = (least > grid.peak_output) & grid.gen_on
        tables.refuse(beyond, "minimum", "generator", units, "has a minimum past its capacity")
        _warn_of_idle_units(tables, (least != own) & (least > 0), "minimum")
    return least


def _warn_of_idle_units(tables: ArgumentTables, has_mw: Mask, what: str) -> None:
    grid = tables.grid
    if len(idle := np.flatnonzero(has_mw.any(axis=0) & ~grid.gen_on)):
        warn(
            f"{what}: generator {listing(row_labels(grid, idle, 'generator'), 5)} is out of "
            "service in the case, and stays off; to use it, set `in_service` with `Network.replace`"
        )


def starting_outputs(tables: ArgumentTables, start: AmountsByGenerator | None) -> Floats:
    if isinstance(start, pd.DataFrame):
        raise InputError("start must be a dict or a Series of MW by generator")
    return tables.read(start, "start", "generator", np.nan)[0]
