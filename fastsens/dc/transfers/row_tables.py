"""Dense tables of monitored rows × contingencies, a few rows at a time. A row costs one solve."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.threads import Schedule

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import FlowState
from ...contingency.post_contingency import PostContingency
from ...linalg.sparse import Sparse, add_to, scaled_rows
from ...network.shift_keys import ShiftKeys

_CELLS_AT_ONCE = 2**22


class Batch(NamedTuple):
    """Some of the contingencies, on a system in which they close nothing."""

    after: PostContingency
    state: FlowState
    how: Schedule


class Changes:
    """What each of some right-hand sides does to the monitored rows: c (F M⁻¹ r − b∘Δφ)."""

    def __init__(self, system: DCSystem, terms: Sparse, sides: Sparse, shifts: Sparse) -> None:
        self._system, self._terms, self._sides = system, terms, sides
        self._direct = system.direct_flows(shifts).T.tocsr()

    def of(self, rows: Ints) -> Floats:
        """These rows × the sides."""
        system, terms = self._system, self._terms[rows]
        table = system.inverse.between(terms @ system.flows, self._sides, system.without_progress)
        return add_to(np.ascontiguousarray(table), terms @ self._direct)


def in_pieces(positions: Ints, width: int) -> list[Ints]:
    """So that a table of this width, with a row for each of a piece, is of moderate size."""
    height = max(32, _CELLS_AT_ONCE // max(1, width))
    return [positions[first : first + height] for first in range(0, len(positions), height)]


class Flows:
    """The monitored flows after each contingency of a batch. NaN where that has no solution."""

    def __init__(self, terms: Sparse, batch: Batch) -> None:
        self._after, self._before = batch.after, terms @ batch.state.flows
        self._changes = Changes(
            batch.after.system, terms, *batch.after.right_hand_sides(batch.state)
        )

    def of(self, rows: Ints) -> Floats:
        table = self._changes.of(rows)
        table += self._before[rows, None]
        table[:, np.flatnonzero(self._after.outages.singular)] = np.nan
        return table


class Shift(NamedTuple):
    """1 MW of a transfer, or into a zone, with each contingency's effect on its flows."""

    flows: Floats  # by branch, in the base case
    sides: Sparse
    shifts: Sparse
    is_gone: Mask  # by contingency: whether a key is lost whole

    @classmethod
    def of(cls, after: PostContingency, keys: ShiftKeys) -> "Shift":
        """`keys` have one column. Each key loses what a state loses, and is scaled up again."""
        system, effects, grid = after.system, after.effects, after.system.grid
        lost = keys.losses(grid, effects.cut, effects.contingencies.generators)
        flows, is_gone = np.zeros(grid.branch_count), np.zeros(after.count, bool)
        sides = sparse.csr_array((after.count, grid.bus_count))
        shifts = sparse.csr_array((after.count, grid.branch_count))
        for key, sign in zip(keys.columns.indices, keys.columns.data, strict=True):
            weights, devices = keys.weights[[key]], np.zeros(len(grid.device_bus))
            injections, devices[: len(grid.gen)] = weights.toarray()[0], keys.units[[key]].toarray()
            state = FlowState(
                system.solve_flows(injections, 0 * system.shifts), injections, devices, 0
            )
            scale, own = np.ones(after.count), lost.key == key
            scale[lost.contingency[own]] = 1 / lost.left[own]
            is_gone |= np.isnan(scale)
            scale[np.isnan(scale)] = 1
            own_sides, own_shifts = after.right_hand_sides(state)
            scaled_up = sparse.csr_array(sign * (scale[:, None] - 1)) @ (weights @ system.angles)
            sides = sides + scaled_rows(sign * scale, own_sides) + scaled_up
            shifts = shifts + scaled_rows(sign * scale, own_shifts)
            flows += sign * state.flows
        return cls(flows, sides, shifts, is_gone)
