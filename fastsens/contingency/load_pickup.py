"""Pickup by a slack whose weights change from one period to the next, such as one by load.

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
        self._effects, self._island = effects, island_of_entries(effects.grid)[used]
        #: For each of the table's slacks: u, and λ by period and by row of the `balances`.
        self._pickups: list[tuple[Floats, Floats]] = []
        surplus = sums_in(table, effects.balances.surplus)
        for at_slack in table.at_slacks:
            left = sums_in(at_slack, effects.balances.surplus)
            has_some = abs(left) > CANCELLED
            mw = np.divide(-surplus, left, out=np.zeros(left.shape), where=has_some)
            self._pickups.append((at_slack.entries(used), mw))
            surplus[has_some] = 0

    @property
    def mw(self) -> Floats:
        """Periods × the `balances`: λ, by the first slack."""
        return self._pickups[0][1]

    def largest_change(self) -> Floats:
        """By how much λ u may change each entry."""
        return np.max([abs(mw).max(initial=0) * abs(u).max(0) for u, mw in self._pickups], axis=0)

    def added_to(self, weights: Sparse, contingency: Ints) -> tuple[Floats, Sparse]:
        """What it adds to each row's sum after its `contingency`.

        That comes as periods × new entries, and as rows × new entries: the weights on them.
        """
        balances = self._effects.balances
        row, balance = pairs_with(contingency, balances.contingency)
        own = weights[row]
        island = self._island[own.indices]
        own = with_values(own, own.data * (island == balances.island[balance][row_of_entries(own)]))
        added = np.sum([mw[:, balance] * (u @ own.T) for u, mw in self._pickups], axis=0)
        return added, selection(row, weights.shape[0]).T.tocsr()
