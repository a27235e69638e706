"""Each interval's load, penalty factors and ranges of output, by position."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ...b_matrix.dc_system import DCSystem
from ...errors import InputError
from ...network.grid import Grid
from ...network.ids import row_labels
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
