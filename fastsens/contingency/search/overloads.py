"""Find the flows that leave their bounds after each contingency. No LODF is stored.

Each contingency is one right-hand side r and some phase shifts Δφ (see `post_contingency`), so it
costs at most one solve. For each monitored row c, the kernel tests

    lower − c f  ≤  c (F M⁻¹ r − b∘Δφ)  ≤  upper − c f

as it reads the solution, where f are the base-case flows. Only the violations are kept.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Floats, rows_of
from fastsens_kernels.screens.found import OutOfBounds
from fastsens_kernels.screens.outages import find_out_of_bounds
from fastsens_kernels.screens.skipping import Readouts, in_tree_order
from fastsens_kernels.threads import Schedule

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import FlowState
from ...errors import TooLargeError
from ...linalg.sparse import Sparse
from ..flow_limits import FlowLimits
from ..post_contingency import PostContingency
from ..violations import Violations, room_for_violations, too_many_violations


@dataclass(frozen=True)
class OverloadSearch:
    """Monitors the sums of flows in `terms`, rows × branches, against `bounds`.

    With `worst_only`, the violations include each row's worst contingency and few others.
    `violation_bytes` is the memory that the caller will need for each violation.
    """

    system: DCSystem
    terms: Sparse
    bounds: FlowLimits
    worst_only: bool
    violation_bytes: int

    def on(self, system: DCSystem) -> "OverloadSearch":
        """The same search in a system that has closed branches, or another slack."""
        return self if system is self.system else replace(self, system=system)

    @cached_property
    def readouts(self) -> Sparse:
        return self.terms @ self.system.flows

    @cached_property
    def _in_tree_order(self) -> Readouts:
        return in_tree_order(
            self.system.inverse.readouts(self.readouts), self.system.grid.bus_count
        )

    @cached_property
    def _by_shift(self) -> Sparse:
        return self.system.direct_flows(self.terms).T.tocsr()

    def direct_flows(self, shifts: Sparse) -> Sparse:
        """Sides × rows: c (−b∘Δφ)."""
        return shifts @ self._by_shift

    def in_state(self, after: PostContingency, state: FlowState, how: Schedule) -> Violations:
        """By contingency and then by row. A contingency that leaves B singular has none."""
        sides, shifts = after.right_hand_sides(state)
        solvable = np.flatnonzero(~after.outages.singular).astype(np.int32)
        if len(solvable) < after.count:
            sides, shifts = sides[solvable], shifts[solvable]
        before, room = self.terms @ state.flows, self.room()
        margins = np.column_stack(self.bounds) - before[:, None]
        found = self.changes_past(margins, sides, shifts, self.worst_only, room, how)
        if found is None:
            raise self.too_many(room)
        found.value[:] += before[found.readout]
        return Violations(solvable[found.side], found.readout, found.value)

    def changes_past(
        self,
        margins: Floats,
        sides: Sparse,
        shifts: Sparse,
        extremes_only: bool,
        most: int,
        how: Schedule,
    ) -> OutOfBounds | None:
        """The changes outside `margins`, rows × (lower, upper). None if there are over `most`."""
        inverse = self.system.inverse
        return find_out_of_bounds(
            inverse.factors,
            inverse.sides(sides),
            self._in_tree_order,
            rows_of(self.direct_flows(shifts)),
            margins,
            self.system.equal_angles,
            extremes_only,
            most,
            how,
        )

    def room(self) -> int:
        return room_for_violations(self.violation_bytes)

    def too_many(self, room: int) -> TooLargeError:
        return too_many_violations(room, self.violation_bytes, self.worst_only)

    def joined(self, parts: Iterable[Violations]) -> Violations:
        return Violations.within_memory(parts, self.violation_bytes, self.worst_only)
