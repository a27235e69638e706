"""Factors L for single outages, bridges included, such that two outages combine by a 2 × 2 system.

L[l, k] is the MW on row l for each MW that branch k carried, so L[k, k] is −1. For a bridge, those
MW are withdrawn at its far end, where the slack's remaining weights make up for them. That is what
cutting the far side off does to the rest. On the far side itself, L is NaN.

An outage is *regular* if that holds whatever else goes out with it. It is not if it has several
branches, leaves B singular, stops a DC line, cuts off nearly all of the slack or a branch of a
user's constraint, or cuts off so much that with a second outage another part might be the one that
stays.
"""

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.threads import Schedule

from ...b_matrix.dc_system import DCSystem
from ...linalg.sparse import Sparse, add_to, entries, selection, values_at
from ..batches import Batches
from ..post_contingency import PostContingency

_LEAST_SLACK_LEFT = 0.01


class OutageFactors:
    """L for single outages: a column for each branch. The rows are the branches, then `sums`."""

    def __init__(self, system: DCSystem, batches: Batches, sums: Sparse) -> None:
        self._system, count, singles = system, system.grid.branch_count, batches.contingencies
        #: By single outage: its first branch, and whether it is regular.
        self.branch = singles.branches.indices[singles.branches.indptr[:-1]]
        self.regular: Mask = np.diff(singles.branches.indptr) == 1
        self.terms = sparse.vstack([selection(np.arange(count), count), sums], "csr")
        self._readouts = self.terms @ system.flows
        self._in_a_sum = np.bincount(sums.indices, minlength=count)
        self._sides = sparse.csr_array((count, system.grid.bus_count))
        self._direct = sparse.csr_array((count, self.terms.shape[0]))
        for after in batches.on(system):
            self._add(after.numbers, after)
        self._direct_by_row = self._direct.T.tocsr()

    def _add(self, some: Ints, after: PostContingency) -> None:
        system, grid, cut = self._system, self._system.grid, after.effects.cut
        branch, each = self.branch[some], np.arange(after.count)
        owner, dark = after.effects.deenergized.nonzero()
        is_beyond = dark != branch[owner]
        owner, dark = owner[is_beyond], dark[is_beyond]
        island = grid.island[grid.from_bus[branch]]
        sources = grid.by_bus(grid.device_bus, grid.is_source)
        slack_left = 1 - cut @ system.slack.weights
        self.regular[some] &= (
            ~after.outages.singular
            & (np.diff(after.effects.stopped.indptr) == 0)
            & (abs(slack_left) > _LEAST_SLACK_LEFT)
            & (3 * np.diff(cut.indptr) < grid.island_size[island])
            & (2 * (cut @ sources) < np.maximum(1, grid.by_island(sources))[island])
            & (np.bincount(owner, self._in_a_sum[dark], len(each)) == 0)
        )
        regular = self.regular[some]
        bridges = np.flatnonzero(regular & grid.is_bridge[branch])
        is_from = values_at(cut, bridges, grid.from_bus[branch[bridges]]) > 0
        far_end = np.where(is_from, grid.from_bus[branch[bridges]], grid.to_bus[branch[bridges]])
        mw = np.where(is_from, -1, 1) / slack_left[bridges]
        withdrawn = entries(branch[bridges], far_end, mw, self._sides.shape)
        to_branch = selection(branch, grid.branch_count, regular).T.tocsr()
        shifts = to_branch @ after.outages.by_set @ after.outages.compensation
        self._sides += withdrawn @ system.angles + shifts @ system.drives
        beyond = entries(branch[owner], dark, np.nan, self._direct.shape)
        self._direct = self._direct + system.direct_flows(shifts) @ self.terms.T + beyond

    def by_outage(self, branches: Ints, how: Schedule) -> Floats:
        """These outages × all rows."""
        table = self._system.inverse.between(self._readouts, self._sides[branches], how).T
        return add_to(np.ascontiguousarray(table), self._direct[branches])

    def by_row(self, rows: Ints, how: Schedule) -> Floats:
        """These rows × all outages."""
        table = self._system.inverse.between(self._readouts[rows], self._sides, how)
        return add_to(np.ascontiguousarray(table), self._direct_by_row[rows])
