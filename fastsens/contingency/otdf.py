"""Outage transfer distribution factors (OTDF): the PTDF of a monitored flow after a contingency.

For branch l after the loss of the branches K, with their joint LODF (see `branch_outages`),

    OTDF[l, :] = PTDF[l, :] + LODF[l, K] PTDF[K, :]

in MW on l, from its from-bus, for 1 MW injected at each bus and withdrawn at the slack. For a
flowgate with coefficients c over the branches, and c = 0 on those that are de-energized,

    OTDF = c' PTDF,    where c' is c with c LODF[:, K] added at K

So any constraint, after any outage, is still one sparse row c' and costs one solve. If the
contingency leaves an island with new slack weights w' (see `effects`), c' PTDF w' is subtracted at
each of its buses. A bus that is cut off has NaN.
"""

import copy
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule, part_of

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import FEWER_PERIODS, FlowTable, flow_tables
from ..b_matrix.states import FlowState, StateLayout
from ..linalg.sparse import (
    Sparse,
    entries,
    on_columns,
    pairs_with,
    row_of_entries,
    selection,
    values_at,
    widened,
    with_values,
)
from ..memory import ASK_FOR_LESS, allocate, require
from ..network.arguments import Columns
from ..network.injections import Periods
from ..network.shift_keys import ShiftKeys
from .assumptions import warn_of_changes
from .batches import batches_of
from .contingency_list import ContingencyList
from .effects import Effects
from .factor_rows import ADVICE, FactorRows
from .load_pickup import LoadPickup
from .monitored import Constraints, resolve_constraints
from .post_contingency import PostContingency

_BYTES_PER_DENSE_WEIGHT = 48


class BatchRows:
    """The rows whose contingencies are in one batch, or with no `after` all in the base case."""

    def __init__(
        self, system: DCSystem, terms: Sparse, after: PostContingency | None, contingency_of: Ints
    ) -> None:
        self.system, self.after, self.contingency_of = system, after, contingency_of
        self.effects = after.effects if after else None
        #: Rows × branches: c, without what is de-energized; and c', over the intact grid's flows.
        self.energized = self.terms = terms
        if after is None:
            return
        outages, owner = after.outages, contingency_of[row_of_entries(terms)]
        outages.require_solvable()
        is_live = values_at(after.effects.deenergized, owner, terms.indices) == 0
        self.energized = terms = with_values(terms, terms.data * is_live)
        row, opened = pairs_with(contingency_of, outages.owner)
        lodf = system.phase_shift_flows(terms, outages.compensation, row, opened)
        self.terms = terms + entries(row, outages.opened[opened], lodf, terms.shape)

    def take(self, rows: Ints) -> "BatchRows":
        some = BatchRows(self.system, self.terms[rows], None, self.contingency_of[rows])
        some.after, some.effects = self.after, self.effects  # the terms have their LODF already
        return some

    def _moved_by(self, owner: Ints, sides: Sparse) -> tuple[Ints, Ints, Floats]:
        """Each row with each side of its own contingency, and the MW that this moves it by."""
        system, (row, side) = self.system, pairs_with(self.contingency_of, owner)
        readouts = self.terms @ system.flows
        return row, side, system.inverse.at(readouts, sides, row, side, system.without_progress)

    @cached_property
    def factor_rows(self) -> FactorRows:
        system, readouts = self.system, self.terms @ self.system.flows
        if self.effects and len((pickups := self.effects.pickups).island):
            row, pickup, flow = self._moved_by(pickups.contingency, pickups.weights @ system.angles)
            ground = system.ground[pickups.island[pickup]]
            readouts = readouts - entries(row, ground, flow, readouts.shape)
        return FactorRows(
            system.inverse, readouts, system.angles, self.effects, self.contingency_of
        )

    @cached_property
    def weights(self) -> Sparse:
        """Rows × the state: each flow is c' f, plus what its contingency's `moves` add to that."""
        terms, size = self.terms, StateLayout.of(self.system.grid).size
        weights = widened(terms, size)
        if self.after is None or not len((moves := self.after.moves).owner):
            return weights
        moved = entries(
            *self._moved_by(moves.owner, moves.sides), (terms.shape[0], len(moves.owner))
        )
        return weights + moved @ moves.amounts

    def flows_in(self, table: FlowTable) -> Floats:
        """Periods × rows, in MW."""
        used = np.unique(self.weights.indices)
        weights = on_columns(self.weights, used)
        sums = table.entries(used) @ weights.T
        if self.effects and table.weights is not None:
            added, on_added = LoadPickup(self.effects, table, used).added_to(
                weights, self.contingency_of
            )
            sums += added @ on_added.T
        return np.asarray(sums)

    def weights_on(self, base: DCSystem) -> Sparse:
        """As `weights`, on the state of the grid before any closing (see `state_from`)."""
        system, weights, count = self.system, self.weights, self.terms.shape[0]
        if system.drives is base.drives:
            return weights
        grid, layout = system.grid, StateLayout.of(base.grid)
        size = _BYTES_PER_DENSE_WEIGHT * count * grid.bus_count
        require(size, f"{count:,} limits after contingencies that close a branch", ASK_FOR_LESS)
        by_bus, constant = (
            weights[:, layout.imbalances :].toarray()[:, grid.island],
            np.zeros(count),
        )
        for own, sign in ((system, 1), (base, -1)):
            terms = sign * self.terms
            by_bus += own.inverse.between(terms @ own.flows, own.angles, own.without_progress)
            constant += terms @ own.solve_flows(np.zeros(grid.bus_count), own.shifts)
        row, bus = np.indices(by_bus.shape).reshape(2, -1)
        kept = widened(weights[:, : layout.imbalances], layout.size)
        kept = kept + entries(row, layout.injections + bus, by_bus.ravel(), kept.shape)
        return kept + selection(np.full(count, layout.constant), layout.size, constant)


class OTDFRows:
    """Monitored sums of flows, each after its own contingency.

    Row i has the coefficients `terms[i]` over the branches, and is taken after
    `contingencies[contingency_of[i]]`. With None, all rows are in the base case.
    Raises SingularError if B is singular after any of the contingencies.
    """

    def __init__(
        self,
        system: DCSystem,
        terms: Sparse,
        contingencies: ContingencyList | None = None,
        contingency_of: Ints | None = None,
    ) -> None:
        self.system, self.count = system, terms.shape[0]
        own = np.zeros(self.count, int) if contingency_of is None else contingency_of
        #: Each batch's rows: their positions, and the rows themselves.
        self.parts: list[tuple[Ints, BatchRows]] = [
            (np.arange(self.count), BatchRows(system, terms, None, own))
        ]
        if contingencies is None or contingencies.are_empty or not self.count:
            return
        self.parts = []
        for after in batches_of(system, contingencies):
            rows, index = pairs_with(own, after.numbers)
            some = terms if len(rows) == self.count else terms[rows]
            self.parts.append((rows, BatchRows(after.system, some, after, index)))

    @property
    def effects(self) -> list[Effects]:
        return [part.effects for _, part in self.parts if part.effects]

    def part(self, chunk: slice) -> "OTDFRows":
        some, (first, stop, _) = copy.copy(self), chunk.indices(self.count)
        some.count, some.parts = stop - first, []
        for rows, part in self.parts:
            own = np.flatnonzero((first <= rows) & (rows < stop))
            some.parts.append((rows[own] - first, part.take(own)))
        return some

    def stacked(self, matrix_of: Callable[[BatchRows], Sparse]) -> Sparse:
        """A sparse matrix with a row for each, from those of each batch."""
        if len(self.parts) == 1:
            return matrix_of(self.parts[0][1])
        order = np.argsort(np.concatenate([rows for rows, _ in self.parts]))
        return sparse.vstack([matrix_of(part) for _, part in self.parts], "csr")[order]

    def stops(self, devices: Ints) -> Sparse:
        """Rows × `devices`: 1 where a row's contingency trips a unit, or stops a DC line."""

        def of_part(part: BatchRows) -> Sparse:
            if part.effects is None:
                return sparse.csr_array((len(part.contingency_of), len(devices)))
            return part.effects.stopped[part.contingency_of][:, devices]

        return self.stacked(of_part)

    def factors(self, columns: Columns, how: Schedule, dtype: DTypeLike = float) -> Floats:
        """`OTDF @ columns.T`, as in `FactorRows.table`."""
        parts = ((rows, part.factor_rows) for rows, part in self.parts)
        return factor_table(parts, self.count, columns, how, dtype)

    def flows(self, state: FlowState) -> Floats:
        """MW on each row."""
        flows = np.empty(self.count)
        for rows, part in self.parts:
            own = part.system.state_from(self.system, state)
            flows[rows] = part.weights @ own.vector(part.system.grid)
        return flows

    def flows_in_periods(self, periods: Periods) -> Floats:
        """Periods × rows, in MW."""
        periods.require_finite()
        flows = allocate(len(periods.values), self.count, float, FEWER_PERIODS)
        for rows, part in self.parts:
            for table in flow_tables(part.system, periods, part.system.without_progress):
                flows[table.first : table.first + len(table), rows] = part.flows_in(table)
        return flows

    def flows_in(self, table: FlowTable) -> Floats:
        """Likewise for the states of one table. No contingency may close a branch."""
        flows = np.empty((len(table), self.count))
        for rows, part in self.parts:
            flows[:, rows] = part.flows_in(table)
        return flows


def factor_table(
    parts: Iterable[tuple[Ints, FactorRows]],
    count: int,
    columns: Columns,
    how: Schedule,
    dtype: DTypeLike,
) -> Floats:
    """`count` rows × `columns`, from parts that each have the positions of their rows."""
    values, done = None, 0
    for rows, part in parts:
        if len(rows) == count:
            return part.table(columns, how, dtype)
        if values is None:
            given = columns.columns if isinstance(columns, ShiftKeys) else columns
            values = allocate(
                count, (part.sides if given is None else given).shape[0], dtype, ADVICE
            )
        values[rows] = part.table(columns, part_of(how, done, len(rows), count), dtype)
        done += len(rows)
    assert values is not None
    return values


def rows_after(
    system: DCSystem, terms: Sparse, contingencies: ContingencyList, contingency_of: Ints
) -> OTDFRows:
    """The rows of a table of factors, with the warnings that are due."""
    rows = OTDFRows(system, terms, contingencies, contingency_of)
    warn_of_changes(system.grid, rows.effects)
    return rows


def constraint_rows(system: DCSystem, constraints: Constraints) -> tuple[OTDFRows, pd.Index]:
    """Likewise for a user's constraints, each after its own contingency, and their names."""
    given = resolve_constraints(system.grid, constraints)
    return rows_after(system, given.terms, given.contingencies, given.contingency_of), given.labels
