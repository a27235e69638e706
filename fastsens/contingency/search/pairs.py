"""N-2: the overloads that a pair of outages causes, and neither of them alone.

The kernel combines the `outage_factors` of regular outages, and tries few of their pairs. What it
leaves is screened as a list: the pairs with an irregular outage, and the strongly coupled ones,
among which are all that split an island or leave B singular.

Of n single outages, the pair i < j is contingency i n + j.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.screens.pairs import FirstOutages, Suspects, find_suspects, try_suspects
from fastsens_kernels.threads import Schedule

from ...b_matrix.states import FlowState
from ..batches import Batches, batches_of
from ..contingency_list import ContingencyList
from ..flow_limits import ROUNDING
from ..post_contingency import PostContingency
from ..violations import Violations
from .outage_factors import OutageFactors
from .overloads import OverloadSearch

_CELLS_IN_A_TABLE = 2**22
_LISTED_AT_ONCE = 2**14


class PairSearch:
    """All pairs of `singles`. The first rows of `search` are the `rated` branches."""

    def __init__(self, search: OverloadSearch, rated: Ints, singles: Batches) -> None:
        self._search, self._singles = search, singles.contingencies
        self._every_violation = replace(search, worst_only=False)
        self._factors = OutageFactors(search.system, singles, search.terms[len(rated) :])
        branches, rows = search.system.grid.branch_count, self._factors.terms.shape[0]
        monitored = np.append(rated, np.arange(branches, rows))
        self._monitored_row = np.zeros(rows, np.int32)
        self._monitored_row[monitored] = np.arange(len(monitored))
        self._bounds = np.tile([-np.inf, np.inf], (rows, 1))
        self._bounds[monitored] = np.column_stack(search.bounds)
        self._single = np.full(branches, -1)
        self._single[self._factors.branch[self._factors.regular]] = np.flatnonzero(
            self._factors.regular
        )
        self._rows_at_once = max(2, _CELLS_IN_A_TABLE // max(1, rows))

    def run(
        self, some: slice, state: FlowState, how: Schedule
    ) -> Iterator[Violations | tuple[Ints, PostContingency]]:
        """For `some` first outages: violations, and the pairs that were screened as a list.

        A violation may come twice, and in any order. Those of a pair may come with either outage.
        """
        regular, count = self._factors.regular, self._singles.count
        flows = self._factors.terms @ state.flows
        outage_flows = np.where(self._single < 0, np.nan, state.flows)
        sought, quiet = self._bounds.copy(), Schedule(how.threads)
        waiting: list[Ints] = []
        for start in range(some.start, some.stop, self._rows_at_once):
            stop = min(start + self._rows_at_once, some.stop)
            outages = start + np.flatnonzero(regular[start:stop])
            branch = self._factors.branch[outages].astype(np.int64)
            tables = self._factors.by_outage(branch, quiet), self._factors.by_row(branch, quiet)
            first = FirstOutages(branch, *tables, outage_flows, flows, self._bounds, sought)
            suspect, coupled = find_suspects(first, quiet)
            yield from self._among_suspects(first, outages, suspect, quiet)
            place, second = np.divmod(np.flatnonzero(coupled), coupled.shape[1])
            is_later = self._single[second] > outages[place]
            waiting.append(self._keys(outages[place[is_later]], self._single[second[is_later]]))
            for outage in start + np.flatnonzero(~regular[start:stop]):
                others = np.flatnonzero(regular | (np.arange(count) > outage))
                waiting.append(self._keys(np.full(len(others), outage), others))
            if stop == some.stop or sum(map(len, waiting)) > _LISTED_AT_ONCE:
                yield from self._as_a_list(np.concatenate(waiting), state, quiet)
                waiting = []
            if how.progress:
                how.progress(stop - some.start, some.stop - some.start)

    def _keys(self, some: Ints, others: Ints) -> Ints:
        lower = np.minimum(some, others).astype(np.int64)
        return lower * self._singles.count + np.maximum(some, others)

    def _among_suspects(
        self, first: FirstOutages, outages: Ints, suspect: Mask, how: Schedule
    ) -> Iterator[Violations]:
        search, room = self._search, self._search.room()
        rows = np.flatnonzero(suspect.any(axis=0))
        for start in range(0, len(rows), self._rows_at_once):
            some = rows[start : start + self._rows_at_once]
            factor_row, outage = np.divmod(np.flatnonzero(suspect[:, some].T), len(outages))
            suspects = Suspects(
                outage, some[factor_row], factor_row, self._factors.by_row(some, how)
            )
            found = try_suspects(first, suspects, search.worst_only, room, how)
            if found is None:
                raise search.too_many(room)
            row, keys = suspects.row[found.side], self._single[found.readout]
            keys = self._keys(outages[outage[found.side]], keys)
            if search.worst_only:
                _move_out(first.sought, row, found.value)
            yield self._kept(Violations(keys, self._monitored_row[row], found.value))

    def _kept(self, found: Violations) -> Violations:
        return found.extremes() if self._search.worst_only else found

    def _as_a_list(
        self, keys: Ints, state: FlowState, how: Schedule
    ) -> Iterator[Violations | tuple[Ints, PostContingency]]:
        search, singles = self._every_violation, self._singles
        for start in range(0, len(keys), _LISTED_AT_ONCE):
            some = keys[start : start + _LISTED_AT_ONCE]
            members, member = np.unique(np.divmod(some, singles.count), return_inverse=True)
            one, other = member.reshape(2, -1)
            alone = self._alone(singles[members], state, how)
            both = singles.branches[members[one]] + singles.branches[members[other]]
            pairs = ContingencyList(both, singles.generators[members[one]])
            for after in batches_of(search.system, pairs):
                found = search.in_state(after, state, how)
                pair = after.numbers[found.contingency]
                is_new = ~(alone.has(one[pair], found.row) | alone.has(other[pair], found.row))
                yield self._kept(Violations(some[pair], found.row, found.flow).take(is_new))
                yield some[after.numbers], after

    def _alone(self, singles: ContingencyList, state: FlowState, how: Schedule) -> Violations:
        search = self._every_violation
        return search.joined(
            search.in_state(after, state, how).numbered(after.numbers)
            for after in batches_of(search.system, singles)
        )


def _move_out(sought: Floats, row: Ints, flows: Floats) -> None:
    """Only a flow that equals or beats these can still be the worst of its row."""
    tie = ROUNDING * (1 + abs(flows))
    np.minimum.at(sought[:, 0], row, flows + tie)
    np.maximum.at(sought[:, 1], row, flows - tie)
