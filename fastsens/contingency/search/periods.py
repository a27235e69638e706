"""Find the overloads in many periods with one screen, and a short sum for each period.

Let A be the most that a contingency's `causes` can amount to in any of the periods, all together.
If none of them, at that amount, moves a row by its least margin over the periods, then their sum
never does. One screen finds the pairs of a contingency and a row for which that fails. Only these
*candidates* are checked in each period.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Ints, rows_of
from fastsens_kernels.screens.found import OutOfBounds
from fastsens_kernels.screens.periods import Candidates, find_each, find_extremes
from fastsens_kernels.threads import Schedule, part_of

from ...b_matrix.period_flows import FlowTable
from ...linalg.sparse import (
    Sparse,
    group_starts,
    on_columns,
    row_of_entries,
    scaled_rows,
    values_at,
)
from ..flow_limits import ROUNDING
from ..load_pickup import LoadPickup
from ..post_contingency import Causes, PostContingency
from ..violations import Violations
from .overloads import OverloadSearch

# Up to this many periods, a screen for each is quicker.
_MOST_PLAIN_SCREENS = 3
_MOST_CANDIDATES = 2**22
_CELLS_OF_PICKUP = 2**22


def for_batch(how: Schedule, first: int, count: int, total: int, table: FlowTable) -> Schedule:
    """For `count` of `total` contingencies from `first` on, in the periods of one table."""
    done = first * table.total + table.first * count
    return part_of(how, done, len(table) * count, total * table.total)


def in_periods(
    search: OverloadSearch,
    after: PostContingency,
    table: FlowTable,
    how: Schedule,
    once: bool = False,
) -> Iterator[tuple[Ints, Violations]]:
    """Violations, and the period of each, in parts. In a part they come by period.

    With the search's `worst_only`, they include each row's worst contingency in each period.
    Otherwise, with `once`, a contingency and a row come in only a few of their periods.
    """
    periods, count = len(table), after.count
    if periods <= _MOST_PLAIN_SCREENS and table.weights is None:
        for index, state in enumerate(table.states()):
            found = search.in_state(
                after, state, part_of(how, index * count, count, periods * count)
            )
            yield np.broadcast_to(table.first + index, found.row.shape), found
        return
    together = _PeriodSearch(search, after, table, once, Schedule(how.threads))
    for done, period, found in together.run(0, count):
        yield table.first + period, found
        if how.progress:
            how.progress(done, count)


class _PeriodSearch:
    def __init__(
        self,
        search: OverloadSearch,
        after: PostContingency,
        table: FlowTable,
        once: bool,
        how: Schedule,
    ) -> None:
        self._search, self._once, self._how = search, once, how
        terms, causes = search.terms, after.causes
        used = np.flatnonzero(np.bincount(np.append(terms.indices, causes.amounts.indices)))
        self._states, self._rows = table.entries(used), on_columns(terms, used)
        self._causes = causes._replace(amounts=on_columns(causes.amounts, used))
        least, most = self._states.min(axis=0), self._states.max(axis=0)
        self._pickup, self._most = None, _MOST_CANDIDATES
        if table.weights is not None:
            self._pickup, self._most = (
                LoadPickup(after.effects, table, used),
                _CELLS_OF_PICKUP // len(table),
            )
            change = self._pickup.largest_change()
            least, most = least - change, most + change
        self._magnitude = np.maximum(-least, most) * (1 + ROUNDING)
        middle = self._rows @ ((least + most) / 2)
        swing = abs(self._rows) @ ((most - least) / 2 + ROUNDING * self._magnitude)
        self._margin = (
            np.minimum(search.bounds.upper - middle, middle - search.bounds.lower) - swing
        )

    def run(self, first: int, stop: int) -> Iterator[tuple[int, Ints, Violations]]:
        """For these contingencies, in halves if they have too many candidates."""
        search = self._search
        causes = self._causes.take(slice(*np.searchsorted(self._causes.owner, [first, stop])))
        total = np.bincount(causes.owner, abs(causes.amounts) @ self._magnitude)
        scale = np.maximum(total[causes.owner], ROUNDING)
        found = search.changes_past(
            np.column_stack([-self._margin, self._margin]),
            scaled_rows(scale, causes.sides),
            scaled_rows(scale, causes.shifts),
            extremes_only=False,
            most=self._most if stop - first > 1 else np.iinfo(int).max,
            how=self._how,
        )
        if found is None:
            yield from self.run(first, (first + stop) // 2)
            yield from self.run((first + stop) // 2, stop)
            return
        found.value[:] /= scale[found.side]
        contingency, row, effects = self._candidates(causes, found)
        changes = effects @ causes.amounts
        states, magnitude, bounds = self._states, self._magnitude, np.column_stack(search.bounds)
        if self._pickup:
            added, weights = self._pickup.added_to(self._rows[row] + changes, contingency)
            states, changes = np.hstack([states, added]), sparse.hstack([changes, weights], "csr")
            magnitude = np.append(magnitude, abs(added).max(axis=0) * (1 + ROUNDING))
        reach = abs(changes) @ magnitude
        candidates = Candidates(rows_of(self._rows), bounds, row, rows_of(changes), reach)
        room = search.room()
        if search.worst_only:
            found = find_extremes(states, candidates, room, self._how)
        else:
            found = find_each(states, candidates, self._once, room, self._how)
        if found is None:
            raise search.too_many(room)
        yield (
            stop,
            found.side,
            Violations(contingency[found.readout], row[found.readout], found.value),
        )

    def _candidates(self, causes: Causes, found: OutOfBounds) -> tuple[Ints, Ints, Sparse]:
        """Their contingencies and rows, in order, and candidates × causes: the effect of each."""
        search, count = self._search, self._rows.shape[0]
        keys = causes.owner[found.side].astype(np.int64) * count + found.readout
        order = np.argsort(keys, kind="stable")
        is_new = np.diff(keys[order], prepend=-1) > 0
        contingency, row = np.divmod(keys[order[is_new]], max(1, count))
        first_cause = group_starts(causes.owner, 0)
        start = np.append(0, np.cumsum(np.diff(first_cause)[contingency]))
        shift = first_cause[contingency] - start[:-1]
        cause = np.arange(start[-1]) + np.repeat(shift, np.diff(start))
        shape = len(row), len(causes.owner)
        effects = sparse.csr_array((np.full(len(cause), np.nan), cause, start), shape)
        effects.data[found.side[order] - shift[np.cumsum(is_new) - 1]] = found.value[order]
        # The screen gave those that passed the margin. Their contingencies' other causes remain.
        rest = np.flatnonzero(np.isnan(effects.data))
        rows, cause = row[row_of_entries(effects)[rest]], cause[rest]
        effects.data[rest] = values_at(search.direct_flows(causes.shifts), cause, rows)
        effects.data[rest] += search.system.inverse.at(
            search.readouts, causes.sides, rows, cause, self._how
        )
        return contingency.astype(np.int32), row.astype(np.int32), effects
