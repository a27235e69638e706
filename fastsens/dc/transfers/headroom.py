"""The least transfer from each bus, without trying every bus with every row and contingency.

The sink takes the slack's place. After contingency c, the factor of bus i on row l is

    PTDF[l, i] + Σ effect[l, u] · amount[u, i]        over the `causes` u of c

For a branch outage, those are its LODF and the bus's factor on it. Few of the products are large.
So one pass over all rows keeps the strong effects, and each row's least room. From those, a bus
gets a bound for each row. Only rows whose bound is under the bus's least transfer so far are then
checked after every contingency.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.screens.transfers import RowTables, StrongEffects, bound_transfers
from fastsens_kernels.threads import Schedule, run_chunks

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import StateLayout
from ...constraints import as_tuple
from ...contingency.effects import Effects
from ...contingency.flow_limits import ROUNDING
from ...contingency.otdf import OTDFRows
from ...contingency.post_contingency import Causes, PostContingency
from ...errors import InputError, listing
from ...groups import Group
from ...linalg.sparse import Sparse, group_starts, selection
from ...memory import require
from ...network.grid import Grid
from ...network.ids import bus_labels, bus_positions
from ...network.shift_keys import CANCELLED, ShiftKeys, has_groups, resolve_keys
from ...network.slack import scaled_slack, slack_on
from .limits import bindings_by_row, least_of_pairs, transfer_keys
from .row_tables import Batch, Changes, Flows, in_pieces
from .study import Bindings, TransferStudy

_WEAKEST = 0.01  # effect; less would keep more of them, and more would loosen the bounds
_BYTES_PER_EFFECT = 100


def headroom_table(
    study: TransferStudy, buses: object, sink: object, how: Schedule
) -> pd.DataFrame:
    """The table of `DCModel.headroom`."""
    grid = study.system.grid
    buses = list(buses) if isinstance(buses, Iterator) else buses
    if has_groups(buses):
        return _of_groups(study, as_tuple(buses), sink, how)
    sources = bus_positions(grid, buses)  # type: ignore[arg-type]
    keys = None if sink is None else resolve_keys(grid, [sink], "sink")[0]
    reaches = grid.bus_on[sources]
    if keys is not None:
        reaches &= _reach_the_sink(grid, sources, keys, sink, buses is not None)
    found = _of_buses(study, sources[reaches], keys, how)
    table = study.table(found._replace(owner=np.flatnonzero(reaches)[found.owner]), len(sources))
    table.loc[~reaches, "transfer"] = np.nan
    return table.set_axis(bus_labels(grid, sources))


def _of_groups(
    study: TransferStudy, sources: tuple[object, ...], sink: object, how: Schedule
) -> pd.DataFrame:
    grid, parts = study.system.grid, []
    for place, source in enumerate(sources):
        found, _ = bindings_by_row(study, transfer_keys(grid, source, sink), how)
        parts.append(found._replace(owner=0 * found.owner + place))
    labels = pd.Index(resolve_keys(grid, sources, "buses")[1], name="group")
    return study.table(Bindings.joined(parts).least(), len(sources)).set_axis(labels)


def _reach_the_sink(grid: Grid, sources: Ints, keys: ShiftKeys, sink: object, must: bool) -> Floats:
    name = sink.name if isinstance(sink, Group) else sink
    if len(islands := np.unique(grid.island[keys.weights.indices])) > 1:
        raise InputError(f"the buses of the sink {name!r} are in different islands")
    reaches = grid.island[sources] == islands[0]
    if must and not reaches.all():
        apart = listing(grid.bus_ids[sources[~reaches]])
        raise InputError(f"bus {apart} and the sink {name!r} are in different islands")
    if must and len(same := sources[abs(keys.weights.toarray()[0, sources] - 1) <= CANCELLED]):
        raise InputError(f"the source {grid.bus_ids[same[0]]} and the sink {name!r} are the same")
    return reaches


def _of_buses(
    study: TransferStudy, sources: Ints, keys: ShiftKeys | None, how: Schedule
) -> Bindings:
    """The owners are positions in `sources`."""
    system = to_sink = study.system
    if keys is not None:
        given = keys.weights.toarray()[0], keys.units.toarray()[0]
        to_sink = system.under(scaled_slack(system.grid, *given, "group"))
    rows, parts = study.own_rows(to_sink), []
    pieces = in_pieces(np.arange(len(sources)), len(study.own_flows))
    for some in pieces:
        found = study.own_bindings(_own_factors(to_sink, rows, sources[some], keys))
        parts.append(found._replace(owner=some[found.owner]).least())
    found = Bindings.joined(parts)
    for batch in study.batches(how):
        after, least = batch.after, np.full(len(sources), np.inf)
        least[found.owner] = found.transfer
        if keys is not None:
            after = after.under(slack_on(after.system.grid, to_sink.slack))
        search, parts = _Search(study, batch, after, keys), [found]
        for some in pieces:
            more = search.less_than(sources[some], least[some])
            parts.append(more._replace(owner=some[more.owner]))
            if batch.how.progress:
                batch.how.progress(
                    batch.after.count * (int(some[-1]) + 1) // len(sources), batch.after.count
                )
        found = Bindings.joined(parts).least()
    return found


def _own_factors(system: DCSystem, rows: OTDFRows, buses: Ints, sink: ShiftKeys | None) -> Floats:
    """Buses × rows. NaN where a row's own outage takes out the bus or the whole sink."""
    at_buses = selection(buses, system.grid.bus_count)
    factors = rows.factors(at_buses, system.without_progress).T
    for positions, part in rows.parts:
        if sink is not None and part.effects:
            is_gone = np.isin(part.contingency_of, _losing(sink, part.effects))
            factors[:, positions[is_gone]] = np.nan
    return factors


def _losing(sink: ShiftKeys, effects: Effects) -> Ints:
    """The contingencies that take out all of it."""
    lost = sink.losses(effects.grid, effects.cut, effects.contingencies.generators)
    return lost.contingency[np.isnan(lost.left)]


class _Search:
    """For one batch of contingencies. `after` has them under the sink as the slack."""

    def __init__(
        self, study: TransferStudy, batch: Batch, after: PostContingency, sink: ShiftKeys | None
    ) -> None:
        self._study, self._numbers, self._system = study, batch.after.numbers, after.system
        self._terms, self._limits = study.rows.terms[study.screened], study.limits[study.screened]
        causes, count = _causes_that_follow_a_bus(after), batch.after.count
        self._first_cause = group_starts(causes.owner, count)
        self._flows = Flows(self._terms, batch)
        self._effects = Changes(after.system, self._terms, causes.sides, causes.shifts)
        self._readouts = sparse.vstack([self._terms @ after.system.flows, causes.amounts], "csr")
        self._cut = after.effects.cut.T.tocsr()[:, causes.owner]
        self._gone = np.empty(0, int)
        if sink is not None:
            self._gone = np.flatnonzero(np.isin(causes.owner, _losing(sink, after.effects)))
        self._weakest = max(_WEAKEST, study.cutoff / 3)
        self._strong, self._least_room = self._survey(causes.owner)

    def _survey(self, owner: Ints) -> tuple[StrongEffects, Floats]:
        """The strong effects, and by row the least room down and up after any contingency."""
        counts = np.diff(self._first_cause)[owner]
        least_room, parts = np.empty(self._limits.shape), []
        for rows in in_pieces(np.arange(len(self._limits)), len(owner)):
            flows, effects, (lower, upper) = (
                self._flows.of(rows),
                self._effects.of(rows),
                self._limits[rows].T,
            )
            least_room[rows, 0] = np.fmin.reduce(flows, axis=1) - lower
            least_room[rows, 1] = upper - np.fmax.reduce(flows, axis=1)
            row, cause = np.divmod(
                np.flatnonzero(abs(effects) > self._weakest / counts), max(1, len(owner))
            )
            flow = flows[row, owner[cause]]
            room = np.column_stack([flow - lower[row], upper[row] - flow])
            parts.append((cause, rows[row], effects[row, cause] * counts[cause], room))
            total = sum(len(part[0]) for part in parts)
            require(_BYTES_PER_EFFECT * total, "the headroom", "monitor fewer branches")
        empty = np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, 2))
        cause, row, effect, room = map(np.concatenate, zip(empty, *parts, strict=True))
        order = np.argsort(cause + 1 / (2 + abs(effect)))
        starts = group_starts(cause, len(owner))
        return StrongEffects(starts, row[order], effect[order], room[order]), least_room

    def less_than(self, buses: Ints, least: Floats) -> Bindings:
        """The least for each of these buses, if that may be under its `least` so far."""
        system, count = self._system, len(self._limits)
        table = system.inverse.between(
            self._readouts, system.angles[buses], system.without_progress
        ).T
        factors, amounts = (np.ascontiguousarray(part) for part in np.hsplit(table, [count]))
        amounts[self._cut[buses].nonzero()] = amounts[:, self._gone] = np.nan
        bounds, given = np.empty(factors.shape), (self._strong, self._weakest, self._least_room)

        def work(_: None, first: int, stop: int) -> None:
            bound_transfers(factors, amounts, *given, self._study.cutoff, first, stop, bounds)

        run_chunks(len(buses), 16 * table.shape[1], lambda: None, work, system.without_progress)
        least, parts = least.copy(), []
        if count:
            source, row = np.arange(len(buses)), bounds.argmin(axis=1)
            likeliest = bounds[source, row] < least
            parts = self._checked(factors, amounts, source[likeliest], row[likeliest])
            bounds[source, row] = np.inf
        for part in parts:
            np.minimum.at(least, part.owner, part.transfer)
        # Rows that tie are checked too, so that the first of them is reported.
        rest = np.nonzero(bounds < (least + ROUNDING * (1 + abs(least)))[:, None])
        return Bindings.joined(parts + self._checked(factors, amounts, *rest)).least()

    def _checked(self, factors: Floats, amounts: Floats, source: Ints, row: Ints) -> list[Bindings]:
        """These pairs, after every contingency."""
        parts, how = [], self._system.without_progress
        for rows in in_pieces(np.unique(row), amounts.shape[1]):
            own = (rows[0] <= row) & (row <= rows[-1])
            tables = RowTables(
                self._flows.of(rows), self._effects.of(rows), self._limits[rows], self._first_cause
            )
            pairs = np.searchsorted(rows, row[own]), source[own], factors[source[own], row[own]]
            found = least_of_pairs(tables, amounts, *pairs, self._study.cutoff, how)
            rows = self._study.screened[rows[found.row]]
            parts.append(found._replace(row=rows, contingency=self._numbers[found.contingency]))
        return parts


def _causes_that_follow_a_bus(after: PostContingency) -> Causes:
    """With amounts over the unknowns. A contingency that has none keeps one with no effect."""
    system, causes = after.system, after.causes
    layout = StateLayout.of(system.grid)
    on_flows = causes.amounts[:, : layout.injections]
    on_imbalances = causes.amounts[:, layout.imbalances :]
    follows = np.diff(on_flows.indptr) + np.diff(on_imbalances.indptr) > 0
    is_idle = np.bincount(causes.owner, follows)[causes.owner] == 0
    kept = np.flatnonzero(follows | (is_idle & (np.diff(causes.owner, prepend=-1) > 0)))
    amounts = on_flows @ system.flows + on_imbalances @ selection(
        system.ground, system.grid.bus_count
    )
    choice: Sparse = selection(kept, len(follows), follows[kept])
    return Causes(causes.owner[kept], choice @ causes.sides, choice @ causes.shifts, amounts[kept])
