"""Each interval's load, penalty factors and ranges of output, by position."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ...b_matrix.dc_system import DCSystem
from ...errors import InputError, listing, raise_faults, warn
from ...network.grid import Grid
from ...network.ids import row_labels
from ...study_files.series.periods import MINUTES
from ...text.clock_changes import elapsed_minutes
from ...type_aliases import AmountsByGenerator
from .argument_tables import ArgumentTables
from .bid_table import resolve_bids
from .bids import Bids
from .interval_slacks import IntervalSlacks
from .keywords import BusTable, DispatchOptions, Losses
from .resources import Resources


class IntervalData(NamedTuple):
    """One interval's load, and its `Resources`."""

    label: Hashable  # None if there is only one
    load: Floats  # MW by bus
    delivery_factor: Floats  # by bus: 1 / penalty factor, where the user gives those
    bids: Bids
    online: Mask  # by resource, as are the MW below; only a generator can be
    min_output: Floats
    max_output: Floats
    self_schedule: Floats  # `min_output`, or a self-schedule above it
    system: DCSystem  # under the slack at which the energy price is taken
    pickup: DCSystem  # with the units that are on, under the slack that makes up for a loss


class UsualMinutes(int):
    """Tells the default from the same number given."""


def interval_minutes(load: pd.DataFrame, given: float) -> float:
    """As given; else as the file of the load or its times have it; else the default."""
    if not (isinstance(given, UsualMinutes) and isinstance(load, pd.DataFrame)):
        return given
    if isinstance(load.index, pd.DatetimeIndex):
        steps = abs(elapsed_minutes(load.index))
        if (steps > 0).any():
            return float(steps[steps > 0].min())
    return float(load.attrs.get(MINUTES, given))


def interval_labels(load: pd.DataFrame, minutes: float) -> pd.Index:
    """The load table's index. Numbers must count on evenly, and times by `minutes`."""
    if not isinstance(load, pd.DataFrame) or not len(load):
        raise InputError("load must be a DataFrame of MW, with a row for each interval")
    labels = load.index
    faults = [f"interval {label} is repeated" for label in labels[labels.duplicated()]]
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        steps = pd.TimedeltaIndex(times.diff()[1:]).total_seconds().to_numpy() / 60
        if isinstance(times, pd.DatetimeIndex) and not np.allclose(steps, minutes):
            steps = _across_clock_changes(times, steps)
        faults += [
            f"interval {labels[i + 1]} comes {steps[i]:g} minutes after {labels[i]}, "
            f"but an interval has {minutes:g} (set `minutes`)"
            for i in np.flatnonzero(~np.isclose(steps, minutes)).tolist()
        ]
    elif labels.dtype.kind in "iu" and len(labels) > 1:
        steps = np.diff(labels.to_numpy(np.int64))
        uneven = (steps < 0) | (steps > steps[steps > 0].min(initial=2**62))
        faults += [
            f"interval {labels[i + 1]} does not follow on from {labels[i]}"
            for i in np.flatnonzero(uneven).tolist()
        ]
    raise_faults("load", faults)
    return labels


def _across_clock_changes(times: pd.DatetimeIndex, by_clock: Floats) -> Floats:
    elapsed = elapsed_minutes(times)
    if len(after := times[1:][~np.isclose(elapsed, by_clock) & ~np.isnan(by_clock)]):
        warn(f"load: the clocks are taken to change for daylight saving before {listing(after, 3)}")
    return elapsed


def resolve_intervals(
    tables: ArgumentTables,
    load: BusTable | None,
    losses: Losses,
    options: DispatchOptions,
    needs_costs: bool,
    slacks: IntervalSlacks,
) -> tuple[Resources, list[IntervalData]]:
    grid = tables.grid
    units = row_labels(grid, None, "generator")
    demand = tables.read(load, "load", "bus", grid.bus["load"] if load is None else 0) * grid.bus_on
    factors = tables.read(None if isinstance(losses, str) else losses, "losses", "bus", 1)
    tables.refuse(factors <= 0, "losses", "bus", grid.bus_ids, "has a penalty factor of 0 or less")

    capacity = grid.gen["max_output"]
    available = tables.read(options["availability"], "availability", "generator", np.nan)
    tables.refuse(available < 0, "availability", "generator", units, "has negative MW")
    online = grid.gen_on & ((available != 0) | (capacity <= 0))
    offers = resolve_bids(tables, options["bids"], online, needs_costs)
    max_output = np.where(online, np.fmin(offers.max_output, available), 0)
    min_output = np.where(online, np.minimum(offers.min_output, max_output), 0)
    scheduled = tables.read(options["self_schedules"], "self_schedules", "generator", -np.inf)
    beyond = scheduled > np.where(grid.gen_on, capacity, 0)
    tables.refuse(beyond, "self_schedules", "generator", units, "is scheduled past its capacity")
    beyond = scheduled > offers.max_output
    tables.refuse(
        beyond & online, "self_schedules", "generator", units, "is scheduled past its bids"
    )
    scheduled = np.clip(scheduled, min_output, max_output)

    resources = Resources(grid, options["dc_lines"] == "free", demand, options["shortage_price"])
    least, most = resources.other_ranges(demand)
    with_others = {id(bids): resources.with_other_bids(bids) for bids in offers.bids}
    parts = (
        [None] if tables.labels is None else tables.labels,
        demand,
        1 / factors,
        [with_others[id(bids)] for bids in offers.bids],
        np.hstack([online, np.zeros(least.shape, bool)]),
        *map(np.hstack, [(min_output, least), (max_output, most), (scheduled, least)]),
        *zip(*map(slacks.of, demand, online, max_output), strict=True),
    )
    return resources, list(map(IntervalData._make, zip(*parts, strict=True)))


def starting_outputs(grid: Grid, start: AmountsByGenerator | None) -> Floats:
    if isinstance(start, pd.DataFrame):
        raise InputError("start must be a dict or a Series of MW by generator")
    return ArgumentTables(grid, None).read(start, "start", "generator", np.nan)[0]
