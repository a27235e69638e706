"""Contingencies as sums of *causes*, whose effects on the DC flows are the same in every period.

A cause is MW that are lost or added at a bus, a new slack, the phase shifters that are cut off, or
a branch that is opened. Only its amount changes with the period, and that is linear in the state
(see `states`). So, in the notation of `dc_system`, a contingency changes the flows by

    Σ (amounts[u] · state) (F M⁻¹ sides[u] − b∘shifts[u])        over its causes u

B is not factored again: a new slack's MW become injections, and an outage a phase shift.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Ints

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.states import FlowState, StateLayout
from ..linalg.sparse import (
    Sparse,
    entries,
    group_starts,
    pairs_with,
    selection,
    summed_rows,
    values_at,
    with_values,
)
from ..network.slack import SlackShares
from .branch_outages import BranchOutages
from .effects import Effects


class Causes(NamedTuple):
    owner: Ints  # the contingency of each
    sides: Sparse  # causes × unknowns
    shifts: Sparse  # causes × branches
    amounts: Sparse  # causes × entries of the state

    @classmethod
    def joined(cls, *parts: "Causes") -> "Causes":
        """By contingency."""
        if len(found := [part for part in parts if len(part.owner)]) <= 1:
            return (found or parts)[0]
        owners, *matrices = zip(*found, strict=True)
        every = cls(np.concatenate(owners), *(sparse.vstack(each, "csr") for each in matrices))
        return every.take(np.argsort(every.owner, kind="stable"))

    def take(self, chosen: Ints | slice) -> "Causes":
        return Causes(self.owner[chosen], *(matrix[chosen] for matrix in self[1:]))


class PostContingency:
    """The `effects` of a batch of contingencies on the flows of one system."""

    def __init__(self, system: DCSystem, effects: Effects) -> None:
        self.system, self.effects = system, effects
        self.numbers, self.count = effects.numbers, effects.count

    def under(self, slack: SlackShares) -> "PostContingency":
        other = PostContingency(self.system.under(slack), self.effects.under(slack))
        other.outages = self.outages  # they do not depend on the slack
        return other

    @cached_property
    def outages(self) -> BranchOutages:
        return BranchOutages(self.system, self.effects.islanding)

    @cached_property
    def moves(self) -> Causes:
        """The causes that change injections: what is lost, and what a new slack picks up."""
        system, effects = self.system, self.effects
        losses, pickups = effects.losses, effects.pickups

        def at_buses(owner: Ints, sides: Sparse, amounts: Sparse) -> Causes:
            return Causes(owner, sides, sparse.csr_array((len(owner), len(system.b))), amounts)

        lost = selection(losses.entry, StateLayout.of(system.grid).size, -losses.share)
        moves = at_buses(losses.owner, system.angles[losses.bus], lost)
        if not len(pickups.balance):
            return moves
        short = -effects.balances.surplus[pickups.balance]
        picked_up = at_buses(pickups.contingency, pickups.weights @ system.angles, short)
        return Causes.joined(moves, picked_up)

    @cached_property
    def causes(self) -> Causes:
        """By contingency. Each has at least one, unless it leaves B singular: then it has none."""
        earlier, singular = (
            Causes.joined(self.moves, self._cancelled_shifts()),
            self.outages.singular,
        )
        causes = Causes.joined(earlier, self._openings(earlier))
        return causes.take(np.flatnonzero(~singular[causes.owner])) if singular.any() else causes

    def _cancelled_shifts(self) -> Causes:
        """−φ where a phase shifter is cut off, or it would drive flow around a dead loop.

        A contingency that changes nothing gets an empty cause: it still leaves the old overloads.
        """
        system, cut, layout = (
            self.system,
            self.effects.cut_branches,
            StateLayout.of(self.system.grid),
        )
        shifts = with_values(cut, -system.shifts[cut.indices])
        shifts.eliminate_zeros()
        is_idle = (
            np.bincount(np.append(self.moves.owner, self.outages.owner), None, self.count) == 0
        )
        owner = np.flatnonzero(is_idle | (np.diff(shifts.indptr) > 0))
        shifts, constant = shifts[owner], np.full(len(owner), layout.constant)
        return Causes(owner, shifts @ system.drives, shifts, selection(constant, layout.size))

    def _openings(self, earlier: Causes) -> Causes:
        """A branch is opened against what it carries after the `earlier` causes."""
        system, outages = self.system, self.outages
        carried = selection(outages.opened, earlier.amounts.shape[1])
        opening, cause = pairs_with(outages.owner, earlier.owner)
        if len(cause):
            branch, how = outages.opened[opening], system.without_progress
            effect = system.inverse.at(system.flows, earlier.sides, branch, cause, how)
            effect += values_at(system.direct_flows(earlier.shifts), cause, branch)
            shape = len(outages.opened), len(earlier.owner)
            carried = carried + entries(opening, cause, effect, shape) @ earlier.amounts
        shifts = outages.compensation
        return Causes(outages.owner, shifts @ system.drives, shifts, carried)

    def right_hand_sides(self, state: FlowState) -> tuple[Sparse, Sparse]:
        """Each contingency's causes summed for one state: its `sides`, and its `shifts`."""
        owner, sides, shifts, amounts = self.causes
        amount, start = amounts @ state.vector(self.system.grid), group_starts(owner, self.count)
        return summed_rows(sides, amount, start), summed_rows(shifts, amount, start)
