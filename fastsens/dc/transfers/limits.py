"""The limits on one transfer: its first contingency incremental transfer capability (FCITC).

One screen of the transfer's own flows finds the few rows whose factor ever reaches the cutoff. Only
those are then checked after every contingency.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.screens.transfers import Least, RowTables, least_transfers
from fastsens_kernels.threads import Schedule, run_chunks

from ...contingency.search.overloads import OverloadSearch
from ...errors import InputError, listing, warn
from ...network.grid import Grid
from ...network.shift_keys import CANCELLED, ShiftKeys, resolve_keys, resolve_transfers
from .row_tables import Batch, Changes, Flows, Shift, in_pieces
from .study import Bindings, TransferStudy


def transfer_keys(grid: Grid, source: object, sink: object) -> ShiftKeys:
    """With no `sink`, the slack takes the MW."""
    if sink is None:
        return resolve_keys(grid, [source], "source")[0]
    keys, names = resolve_transfers(grid, [source, sink], "transfer")
    if abs(keys.injections).sum() <= CANCELLED:
        raise InputError(f"the source {names[0]!r} and the sink {names[1]!r} are the same")
    return keys


def transfer_table(study: TransferStudy, keys: ShiftKeys, how: Schedule) -> pd.DataFrame:
    """The table of `DCModel.transfer_limits`."""
    found, left_out = bindings_by_row(study, keys, how)
    if len(left_out):
        warn(
            f"contingency {listing(study.study.labels[left_out], 5)} takes out the whole source or "
            "sink, so it limits no transfer"
        )
    if not (count := len(found.row)):
        warn("nothing limits this transfer: its factor on every monitored limit is under `cutoff`")
    found = found.take(np.argsort(found.transfer, kind="stable"))
    return study.table(found._replace(owner=np.arange(count)), max(count, 1))


def bindings_by_row(study: TransferStudy, keys: ShiftKeys, how: Schedule) -> tuple[Bindings, Ints]:
    """The least for each row, and the contingencies that leave the transfer without an end."""
    system = study.system
    factors = study.own_rows(system).factors(keys, system.without_progress)
    parts, left_out = [study.own_bindings(factors.T)], [np.empty(0, int)]
    for batch in study.batches(how):
        shift = Shift.of(batch.after, keys)
        parts += _after_contingencies(study, batch, shift)
        left_out.append(batch.after.numbers[shift.is_gone])
    found = Bindings.joined(parts)
    return found._replace(owner=found.row).least(), np.sort(np.concatenate(left_out))


def _after_contingencies(study: TransferStudy, batch: Batch, shift: Shift) -> Iterator[Bindings]:
    system, terms, count = batch.after.system, study.rows.terms, batch.after.count
    base, how = terms @ shift.flows, system.without_progress
    counts = abs(base) >= study.cutoff
    margins = np.where(counts[:, None], np.inf, study.cutoff) * [-1, 1] - base[:, None]
    search = OverloadSearch(system, terms, study.rows.limits, True, 1)
    reached = search.changes_past(margins, shift.sides, shift.shifts, True, 2 * len(base), how)
    assert reached is not None
    counts[reached.readout] = True

    flows, effects = Flows(terms, batch), Changes(system, terms, shift.sides, shift.shifts)
    amounts = np.where(shift.is_gone, np.nan, 1)[None]
    pieces = in_pieces(study.screened[counts[study.screened]], count)
    for done, rows in enumerate(pieces, 1):
        tables = RowTables(
            flows.of(rows), effects.of(rows), study.limits[rows], np.arange(count + 1)
        )
        each = np.arange(len(rows))
        found = least_of_pairs(tables, amounts, each, 0 * each, base[rows], study.cutoff, how)
        yield found._replace(
            row=rows[found.row], contingency=batch.after.numbers[found.contingency]
        )
        if batch.how.progress:
            batch.how.progress(count * done // len(pieces), count)


def least_of_pairs(
    tables: RowTables,
    amounts: Floats,
    row: Ints,
    source: Ints,
    base_factor: Floats,
    cutoff: float,
    how: Schedule,
) -> Bindings:
    """For each pair that has one. Its owner is its source, and the rest is as in the tables."""
    count = len(row)
    out = Least(np.empty(count), np.empty(count, np.int64), np.empty(count))
    pairs = np.asarray(row, np.int64), np.asarray(source, np.int64), base_factor

    def work(_: None, first: int, stop: int) -> None:
        least_transfers(tables, amounts, *pairs, cutoff, first, stop, out)

    run_chunks(count, 4 * tables.effects.shape[1], lambda: None, work, how)
    flow = tables.flows[row, out.contingency]
    found = Bindings(source, row, out.contingency, out.transfer, flow, out.factor)
    return found.take(out.contingency >= 0)
