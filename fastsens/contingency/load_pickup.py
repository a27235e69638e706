"""Pickup by a slack by load, whose weights change from one period to the next.

Let u be the state of 1 MW into an island, by that period's weights. What a contingency loses there
is made up by λ u, where λ leaves no surplus. So its flows are those for the state s + λ u, under
any slack. That is not linear in s, so each sum over the state gets one more entry of its own.
"""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..b_matrix.period_flows import FlowTable
from ..b_matrix.states import island_of_entries
from ..linalg.sparse import Sparse, on_columns, pairs_with, row_of_entries, selection, with_values
from ..network.shift_keys import CANCELLED
from .effects import Effects


def sums_in(table: FlowTable, weights: Sparse) -> Floats:
    """Periods × rows: the sum that each row of `weights` takes over the state."""
    used = np.unique(weights.indices)
    return np.asarray(table.entries(used) @ on_columns(weights, used).T)


class LoadPickup:
    """For a table that has `weights`. Where no load is left, the usual rule for the slack holds."""

    def __init__(self, effects: Effects, table: FlowTable) -> None:
        self._effects, self._at_slack = effects, table.at_slack
        surplus, left = (sums_in(own, effects.balances.surplus) for own in (table, self._at_slack))
        #: Periods × the `balances`: λ.
        self.mw = np.divide(-surplus, left, out=np.zeros(left.shape), where=left > CANCELLED)

    def largest_change(self, entries: Ints) -> Floats:
        """By how much λ u may change each of these entries of the state."""
        return np.asarray(abs(self.mw).max(initial=0) * abs(self._at_slack.entries(entries)).max(0))

    def added_to(self, weights: Sparse, contingency: Ints, used: Ints) -> tuple[Floats, Sparse]:
        """What it adds after its `contingency` to each row's sum over the `used` entries.

        That comes as periods × new entries, and as rows × new entries: the weights on them.
        """
        balances = self._effects.balances
        row, balance = pairs_with(contingency, balances.contingency)
        own = weights[row]
        island = island_of_entries(self._effects.grid)[used[own.indices]]
        own = with_values(own, own.data * (island == balances.island[balance][row_of_entries(own)]))
        added = self.mw[:, balance] * (self._at_slack.entries(used) @ own.T)
        return added, selection(row, weights.shape[0]).T.tocsr()
