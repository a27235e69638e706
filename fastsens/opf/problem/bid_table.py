"""The user's table of bids, checked, with the case's costs for the units that it leaves out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...errors import InputError, listing, raise_faults
from ...network.bid_rows import BidRows, check_bid_rows
from ...network.grid import Grid
from ...network.ids import row_labels, row_positions
from .argument_tables import ArgumentTables
from .bids import Bids

_COLUMNS = ("generator", "mw", "price")
_EVERY_INTERVAL = -1


class Offers(NamedTuple):
    bids: list[Bids]  # by interval
    min_output: Floats  # intervals × generators: the part of its range that each offers
    max_output: Floats


def resolve_bids(
    tables: ArgumentTables,
    table: pd.DataFrame | None,
    online: Mask,
    least: Floats,
    most: Floats,
    needs_costs: bool,
) -> Offers:
    """The arrays are intervals × generators. One error lists every fault of the table by row."""
    grid = tables.grid
    ends = grid.gen["min_output"], grid.gen["max_output"]
    empty = np.flatnonzero(grid.gen_on & ~(ends[0] <= ends[1]))
    text = "generator {}: no output lies between {:g} and {:g} MW"
    faults = [text.format(grid.id_of("gen", k), ends[0][k], ends[1][k]) for k in empty]
    raise_faults(grid.source, faults)
    if not needs_costs:
        return Offers([Bids.flat(np.flatnonzero(grid.gen_on), 0)] * tables.count, least, most)
    if table is None:
        return Offers([_case_costs(grid, grid.gen_on, grid.gen_on)] * tables.count, least, most)

    rows = _rows_of(tables, table)
    rows = rows.take(np.flatnonzero(grid.gen_on[rows.unit]))
    order = np.argsort(rows.interval, kind="stable")
    general, *dated = np.split(order, np.searchsorted(rows.interval[order], range(tables.count)))
    kinds, kind = np.unique(
        np.where(list(map(len, dated)), range(len(dated)), -1), return_inverse=True
    )
    has_bid, own = np.zeros((len(kinds), len(grid.gen)), bool), []
    floor, ceiling = np.full(has_bid.shape, -np.inf), np.full(has_bid.shape, np.inf)
    for place, interval in enumerate(kinds.tolist()):
        chosen = dated[interval] if interval != _EVERY_INTERVAL else general[:0]
        chosen = np.append(chosen, general[~np.isin(rows.unit[general], rows.unit[chosen])])
        own.append(_stepped(rows.take(chosen), floor[place], ceiling[place]))
        has_bid[place, rows.unit[chosen]] = True
    unpriced = np.asarray((online & ~has_bid[kind] & (least < most)).any(axis=0))
    costs = _case_costs(grid, grid.gen_on & ~has_bid.all(axis=0), unpriced)
    count = len(grid.gen)
    bids = [Bids.joined([b, costs.of(~has)], count) for b, has in zip(own, has_bid, strict=True)]
    least, most = np.maximum(least, floor[kind]), np.minimum(most, ceiling[kind])
    return Offers([bids[place] for place in kind], least, most)


def _case_costs(grid: Grid, wanted: Mask, needed: Mask) -> Bids:
    """A unit that has no cost, and does not need one since it cannot move, costs nothing."""
    count = len(grid.gen)
    has_cost = np.arange(count) < len(grid.gencost) * (grid.gencost.shape[1] >= 5)
    if has_cost.any():
        has_cost[has_cost] = grid.gencost[:count, 3] != 0  # a row of no terms only holds a place
    if len(missing := np.flatnonzero(needed & ~has_cost)):
        labels = row_labels(grid, missing, "generator")
        is_run = len(missing) > 1 and not grid.labels and (np.diff(missing) == 1).all()
        units = f"{labels[0]} to {labels[-1]}" if is_run else listing(labels)
        subject = f"generators {units} have" if len(missing) > 1 else f"generator {units} has"
        raise InputError(
            f"{grid.source}: {subject} no cost; a dispatch needs `bids` (--bids), or a row of "
            "the gencost table, for each"
        )
    priced, free = (np.flatnonzero(wanted & which) for which in (has_cost, ~has_cost))
    return Bids.joined([Bids.from_gencost(grid, priced), Bids.flat(free, 0)], count)


def _stepped(rows: BidRows, least: Floats, most: Floats) -> Bids:
    """For one interval. It narrows `least` and `most`, by generator, to what is offered."""
    unit, _, mw, price = rows.take(np.argsort(rows.unit, kind="stable"))
    is_first, is_last = np.diff(unit, prepend=-1) != 0, np.diff(unit, append=-1) != 0
    start, end = np.where(is_first, -np.inf, np.roll(mw, 1)), np.where(is_last, np.inf, mw)
    sellers = unit[is_first & (mw > 0)]
    least[sellers] = np.maximum(least[sellers], 0)
    most[unit[is_last]] = np.minimum(most[unit[is_last]], mw[is_last])
    # So that 0 MW cost nothing, also for a load whose steps lie below that.
    at_zero = price * (np.clip(0, start, end) - np.where(is_first, 0, start))
    table = np.column_stack([unit, start, end, price, 0 * price])
    return Bids(table, -np.bincount(unit, at_zero, len(least)).astype(float))


def _rows_of(tables: ArgumentTables, table: pd.DataFrame) -> BidRows:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"bids must be a DataFrame, not {table!r:.60}; fastsens.read_bids reads one from a file"
        )
    places = [f"row {label}" for label in table.index]
    if indexed := [name for name in table.index.names if name in (*_COLUMNS, "interval")]:
        table = table.reset_index([name for name in indexed if name not in table.columns])
        places = [f"row {row}" for row in range(len(table))]
    titles = list(table.columns)
    faults = [f"there must be one column {n!r}" for n in _COLUMNS if titles.count(n) != 1]
    faults += [
        f"column {title!r} is none of generator, mw, price and interval"
        for title in titles
        if str(title).lower() in ("period", "hour", "time") or titles.count(title) > 1
    ]
    raise_faults("bids", faults)
    found: list[tuple[int, str]] = []
    mw, price = (pd.to_numeric(table[n], errors="coerce").to_numpy(float) for n in _COLUMNS[1:])
    rows = BidRows(_units(tables.grid, table, found), _intervals(tables, table, found), mw, price)
    found += check_bid_rows(tables.grid, rows, {row for row, _ in found})
    raise_faults("bids", [f"{places[row]}: {fault}" for row, fault in sorted(found)])
    return rows


def _units(grid: Grid, table: pd.DataFrame, faults: list[tuple[int, str]]) -> Ints:
    codes, ids = pd.factorize(table["generator"], use_na_sentinel=False)
    positions = np.zeros(len(ids), int)
    for code, given in enumerate(ids):
        try:
            (positions[code],) = row_positions(grid, [given], "generator")
        except InputError as error:
            faults += [(row, error.faults[0]) for row in np.flatnonzero(codes == code).tolist()]
    return positions[codes]


def _intervals(tables: ArgumentTables, table: pd.DataFrame, faults: list[tuple[int, str]]) -> Ints:
    """A row with none holds in each interval for which its unit has no rows of its own."""
    if "interval" not in table:
        return np.full(len(table), _EVERY_INTERVAL)
    codes, given = pd.factorize(table["interval"])
    if tables.labels is None:
        if len(given) > 1:
            raise InputError(f"bids has {len(given)} intervals; use dispatch_intervals")
        return codes
    positions = tables.labels.get_indexer(given)
    for code in np.flatnonzero(positions < 0).tolist():
        fault = f"interval {given[code]} is not in the load table"
        faults += [(row, fault) for row in np.flatnonzero(codes == code).tolist()]
    return np.append(positions, _EVERY_INTERVAL)[codes]
