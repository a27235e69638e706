"""Each limit's greatest excess after each of many openings, from the one factorization.

An opening followed by the outage of one branch is a pair of the N-2 problem, and the kernels try
few of those (see `screens/openings.py`). Every other contingency, and each pair that is strongly
coupled, is screened together with the opening as one contingency.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, rows_of
from fastsens_kernels.screens.openings import StrongOutages, excess_after_strong, raise_excess
from fastsens_kernels.screens.pairs import FirstOutages, Suspects, find_suspects
from fastsens_kernels.threads import Schedule

from ...contingency.batches import Batches
from ...contingency.contingency_list import ContingencyList
from ...contingency.search.outage_factors import OutageFactors
from ...linalg.sparse import entries, selection
from ...memory import require
from .limits import Check, Limits

_CELLS_IN_A_TABLE = 2**22
_LISTED_AT_ONCE = 2**14
_BYTES_PER_STRONG_FACTOR = 50
# Relative to the flow. `find_suspects` takes any narrower gap for no gap at all.
_LEAST_GAP = 4e-6


class Openings:
    """For `branches` that are no bridges. Under N-1, the one that is opened is no contingency."""

    def __init__(self, limits: Limits, branches: Ints, is_n_minus_1: bool) -> None:
        self._limits, self._is_n_minus_1 = limits, is_n_minus_1
        system, grid, listed = limits.system, limits.system.grid, limits.study.listed
        only = only_branches(listed)
        singles = np.flatnonzero(only >= 0)
        lost = only[singles]
        both = np.union1d(branches, lost[grid.branch_on[lost]])
        outages = ContingencyList(
            selection(both, grid.branch_count), sparse.csr_array((len(both), len(grid.gen)))
        )
        self._factors = OutageFactors(
            system, Batches(grid, system.slack, outages), limits.constraints.terms
        )
        is_regular = np.isin(np.arange(grid.branch_count), both[self._factors.regular])
        #: Those that it can judge. The others leave B singular.
        self.branches = branches[is_regular[branches]]
        # By branch: the contingency that is its regular outage, or −1.
        self._contingency = np.full(grid.branch_count, -1)
        self._contingency[lost[is_regular[lost]]] = singles[is_regular[lost]]
        self._others = np.setdiff1d(np.arange(listed.count), singles[is_regular[lost]])
        self._at_once = max(2, _CELLS_IN_A_TABLE // len(limits.flows))

    def excesses(self, how: Schedule) -> Iterator[Floats]:
        """For some of the `branches` at a time, in their order: those × limits, in MW."""
        lost = np.flatnonzero(self._contingency >= 0)
        total = len(lost) + len(self.branches)

        def in_parts(branches: Ints, done: int) -> Iterator[Ints]:
            for start in range(0, len(branches), self._at_once):
                yield (some := branches[start : start + self._at_once])
                if how.progress:
                    how.progress(done + start + len(some), total)

        strong = self._strong(in_parts(lost, 0))
        for some in in_parts(self.branches, len(lost)):
            yield self._excess(some, lost, strong)

    def _first(self, branches: Ints, second: Ints, sought: Floats) -> FirstOutages:
        """These outages, each to be followed by one of the `second`."""
        limits, how = self._limits, self._limits.system.without_progress
        outage_flows = np.full(len(limits.state.flows), np.nan)
        outage_flows[second] = limits.state.flows[second]
        tables = self._factors.by_outage(branches, how), self._factors.by_row(branches, how)
        no_bounds = np.tile([-np.inf, np.inf], (len(sought), 1))
        return FirstOutages(
            branches.astype(np.int64), *tables, outage_flows, limits.flows, no_bounds, sought
        )

    def _strong(self, parts: Iterator[Ints]) -> StrongOutages:
        """A contingency is strong on a row if it can cover half the way to the row's worst flow."""
        limits, flows = self._limits, self._limits.flows
        bounds = limits.emergency.bounds
        beyond = bounds.excess(flows) + _LEAST_GAP * (1 + abs(flows))
        sought = np.column_stack(bounds.widened(np.maximum(limits.worst.excess, beyond)))
        rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], list[Floats]([np.empty(0)])
        for some in parts:
            first = self._first(some, self.branches, sought)
            is_strong, _ = find_suspects(first, limits.system.without_progress)
            # An overload that no contingency moves needs one of them to show that it stays.
            is_strong[0] |= (beyond > 0) & (len(rows) == 1)
            place, row = np.nonzero(is_strong)
            rows.append(row)
            columns.append(some[place])
            values.append(first.effects[place, row])
            size = _BYTES_PER_STRONG_FACTOR * sum(map(len, rows))
            require(size, "the search for openings", "monitor fewer branches")
        shape = len(flows), len(limits.state.flows)
        factors = entries(np.hstack(rows), np.hstack(columns), np.hstack(values), shape)
        return StrongOutages(rows_of(factors), (sought - flows[:, None]) / 2)

    def _excess(self, opened: Ints, lost: Ints, strong: StrongOutages) -> Floats:
        limits, each = self._limits, np.arange(len(opened))
        excess, place, number = self._after_single_outages(opened, lost, strong)
        place = np.append(place, np.tile(each, len(self._others)))
        number = np.append(number, np.repeat(self._others, len(opened)))
        self._screen(limits.emergency, limits.study.listed, number, opened, place, excess)
        own = limits.constraints.contingencies
        self._screen(limits.normal, own, 0 * each, opened, each, excess)
        step = max(1, _LISTED_AT_ONCE // len(opened))
        for start in range(0, len(limits.flowgates), step):
            some = limits.flowgates[start : start + step]
            chosen = np.repeat(some, len(opened))
            changes = _joined(
                own, limits.constraints.contingency_of[chosen], np.tile(opened, len(some))
            )
            mw = limits.flowgate_excess(chosen, changes, np.arange(len(chosen)))
            excess[:, len(limits.state.flows) + some] = np.maximum(mw, 0).reshape(len(some), -1).T
        return excess

    def _after_single_outages(
        self, opened: Ints, lost: Ints, strong: StrongOutages
    ) -> tuple[Floats, Ints, Ints]:
        """The excess, and the pairs that are left: a place in `opened`, and a contingency."""
        limits, how = self._limits, self._limits.system.without_progress
        if not len(lost):
            return np.zeros((len(opened), len(limits.flows))), lost, lost
        first = self._first(opened, lost, np.column_stack(limits.emergency.bounds))
        # Beyond a bridge that is lost, it makes no difference what was opened.
        np.copyto(first.amounts, 0, where=np.isnan(first.amounts))
        _, is_coupled = find_suspects(first, how)
        excess, is_suspect = excess_after_strong(first, strong, how)
        rows = np.flatnonzero(is_suspect.any(axis=0))
        for start in range(0, len(rows), self._at_once):
            some = rows[start : start + self._at_once]
            factor_row, place = np.divmod(np.flatnonzero(is_suspect[:, some].T), len(opened))
            factors = self._factors.by_row(some, how)
            raise_excess(first, Suspects(place, some[factor_row], factor_row, factors), excess, how)
        place, branch = np.divmod(np.flatnonzero(is_coupled), is_coupled.shape[1])
        is_listed = self._contingency[branch] >= 0
        return excess, place[is_listed], self._contingency[branch[is_listed]]

    def _screen(
        self,
        check: Check,
        listed: ContingencyList,
        number: Ints,
        opened: Ints,
        place: Ints,
        excess: Floats,
    ) -> None:
        """Raise row `place[k]` of `excess` for its opening and contingency `number[k]`."""
        system = self._limits.system
        for start in range(0, len(place), _LISTED_AT_ONCE):
            some = place[start : start + _LISTED_AT_ONCE]
            changes = _joined(listed, number[start : start + _LISTED_AT_ONCE], opened[some])
            if self._is_n_minus_1 and check is self._limits.emergency:
                is_pair = np.diff(changes.branches.indptr) > 1
                some, changes = some[is_pair], changes[np.flatnonzero(is_pair)]
            for pair, row, mw in check.overloads(Batches(system.grid, system.slack, changes)):
                np.maximum.at(excess, (some[pair], row), mw)


def only_branches(listed: ContingencyList) -> Ints:
    """By contingency: the branch whose outage is all that it does, or −1."""
    is_single = (np.diff(listed.branches.indptr) == 1) & (np.diff(listed.generators.indptr) == 0)
    is_single[list(listed.others)] = False
    return np.where(
        is_single, np.append(listed.branches.indices, 0)[listed.branches.indptr[:-1]], -1
    )


def _joined(listed: ContingencyList, numbers: Ints, opened: Ints) -> ContingencyList:
    """Each of these contingencies, with one more branch out."""
    some = listed[numbers]
    branches = some.branches.maximum(selection(opened, some.branches.shape[1]))
    return ContingencyList(branches, some.generators, some.others)
