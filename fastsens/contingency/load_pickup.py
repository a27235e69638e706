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
    """For a table that has `weights`, and sums over the `used` entries of its states.

    Where no load is left, the usual rule for the slack holds.
    """

    def __init__(self, effects: Effects, table: FlowTable, used: Ints) -> None:
        self._effects, self._at_slack = effects, table.at_slack.entries(used)
        self._island = island_of_entries(effects.grid)[used]
        surplus, left = (sums_in(own, effects.balances.surplus) for own in (table, table.at_slack))
        #: Periods × the `balances`: λ.
        self.mw = np.divide(-surplus, left, out=np.zeros(left.shape), where=left > CANCELLED)

    def largest_change(self) -> Floats:
        """By how much λ u may change each entry."""
        return np.asarray(abs(self.mw).max(initial=0) * abs(self._at_slack).max(0))

    def added_to(self, weights: Sparse, contingency: Ints) -> tuple[Floats, Sparse]:
        """What it adds to each row's sum after its `contingency`.

        That comes as periods × new entries, and as rows × new entries: the weights on them.
        """
        balances = self._effects.balances
        row, balance = pairs_with(contingency, balances.contingency)
        own = weights[row]
        island = self._island[own.indices]
        own = with_values(own, own.data * (island == balances.island[balance][row_of_entries(own)]))
        added = self.mw[:, balance] * (self._at_slack @ own.T)
        return added, selection(row, weights.shape[0]).T.tocsr()
