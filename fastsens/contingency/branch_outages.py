"""Outages of any number of branches (LODF), as low-rank updates of the one factorization.

A branch is opened by the phase shift that brings its flow to zero: the compensation method. With Ψ
the flows for unit phase shifts (see `dc_system`), a set K of k branches that carried f[K] needs the
shifts −Ψ[K, K]⁻¹ f[K]. That system is k × k, and its entries need only sparse forward solves. So

    f after = f + LODF f[K],    LODF = −Ψ[:, K] Ψ[K, K]⁻¹,    branches × k

With H[l, k] the PTDF of branch l for a transfer from k's from-bus to its to-bus, Ψ = (H − I)
diag(b). So for one branch this is the usual H[l, k] / (1 − H[k, k]), and −1 for l = k.

A branch whose opening would split an island is left closed. What lies beyond it is cut off:
it injects nothing, so the branch carries nothing.
"""

from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Mask

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.zero_impedance import opening_shifts
from ..errors import SingularError, listing
from ..linalg.sparse import Sparse, entries, group_starts, selection
from ..network.ids import row_labels
from .islanding import Islanding

_SINGULAR = 1e-11


class BranchOutages:
    """Sets of branches that go out together, as `islanding` has them."""

    def __init__(self, system: DCSystem, islanding: Islanding) -> None:
        self.system, self.islanding, self.count = system, islanding, islanding.count
        splits = islanding.splits
        #: The set and the position of each branch that is opened by a shift.
        self.owner, self.opened = islanding.owner[~splits], islanding.branch[~splits]
        self.start = group_starts(self.owner, self.count)
        #: Sets after which negative reactances cancel, so that no flow can be found.
        self.singular: Mask = np.zeros(self.count, bool)
        #: Opened × branches: the phase shifts that its set needs for each MW that it carried.
        self.compensation = self._compensation()

    def require_solvable(self) -> None:
        if self.singular.any():
            grid, members = self.system.grid, self.islanding
            lost = np.sort(members.branch[members.owner == np.argmax(self.singular)])
            raise SingularError(
                f"{grid.source}: without branch {listing(row_labels(grid, lost))} the other "
                "reactances cancel, so B is singular"
            )

    @cached_property
    def by_set(self) -> Sparse:
        """Sets × opened: sums what is known for each opened branch over its set."""
        return selection(self.owner, self.count).T.tocsr()

    def _compensation(self) -> Sparse:
        """−R⁻ᵀ S for each set, so that its LODF is `Ψ @ compensation.T`.

        S has the set's `opening_shifts`, and R = Ψ[K, :] Sᵀ the flows that they cause on its own
        branches. Sets of one size are inverted together. A set with singular R gets zeros.
        """
        system, total = self.system, len(self.opened)
        shifts = opening_shifts(system.grid, system.band, self.start, self.opened)
        magnitude = abs(shifts) @ abs(system.b)
        flows, sizes = selection(self.opened, system.grid.branch_count), np.diff(self.start)
        rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for size in np.unique(sizes[sizes > 0]):
            sets = np.flatnonzero(sizes == size)
            members = self.start[sets, None] + np.arange(size)
            observed, shifted = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            responses = system.phase_shift_flows(flows, shifts, observed.ravel(), shifted.ravel())
            responses = responses.reshape(observed.shape) / magnitude[shifted]
            if not system.definite:
                least = (
                    abs(responses[:, 0, 0]) if size == 1 else np.linalg.svdvals(responses)[:, -1]
                )
                self.singular[sets] = least < _SINGULAR
                responses[self.singular[sets]] = np.eye(size)
            inverse = 1 / responses if size == 1 else np.linalg.inv(responses)
            inverse[self.singular[sets]] = 0
            rows.append(observed.ravel())
            columns.append(shifted.ravel())
            values.append((-inverse.transpose(0, 2, 1) / magnitude[shifted]).ravel())
        coefficients = entries(
            np.hstack(rows), np.hstack(columns), np.hstack(values), (total, total)
        )
        return coefficients @ shifts
