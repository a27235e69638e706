"""The estimate of AC flows after a contingency, by the DC model's factors.

At one end of branch l, the MW after the loss of the branches K are taken as

    MW[l] + LODF[l, K] · mean MW[K] − OTDF[l, :] · lost injections

where the mean is over both ends (see `mean_state`). The MVAr are taken to stay as they were.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ...b_matrix.states import StateLayout
from ...contingency.otdf import OTDFRows
from ...linalg.sparse import Sparse, scaled_rows, selection
from ..end_power import EndPower, at_ends


class Estimate(NamedTuple):
    """Rows of flows as sums over the base case. Each matrix has a row for each."""

    own: Sparse  # on the ends of the monitored branches that stay energized
    on_opened: Sparse  # on the mean MW of the branches that are lost
    on_mean: Sparse  # on the mean MW of both kinds
    at_buses: Sparse  # on the injections
    at_devices: Sparse
    on_imbalances: Sparse  # by island: what a new slack changes

    @classmethod
    def of(cls, rows: OTDFRows, end: Ints) -> "Estimate":
        layout, energized = (
            StateLayout.of(rows.system.grid),
            rows.stacked(lambda own: own.energized),
        )
        weights = rows.stacked(lambda own: own.weights_on(rows.system))
        on_mean, at_buses, at_devices, _, on_imbalances = (
            weights[:, first:stop] for first, stop in zip([0, *layout], layout, strict=False)
        )
        own = at_ends(energized, end)
        return cls(own, on_mean - energized, on_mean, at_buses, at_devices, on_imbalances)

    def beyond_mean(self, by_end: Phasors) -> Phasors:
        """The MVA to add to each row's flow in the mean state."""
        return np.asarray(self.own @ by_end.ravel())

    def gradients(self, ends: EndPower) -> tuple[Sparse, Sparse]:
        """The weights on the ends' MW, and rows × unknowns. `at_buses` comes on top of those."""
        jacobian, grid = ends.jacobian, ends.jacobian.ac_system.grid
        # What a bus loses is its injection, less its shunt and half the losses of its branches.
        opened, losses = self.on_opened / 2, self.at_buses @ grid.branches_at_buses / 2
        on_ends = self.own + sparse.hstack([opened - losses, opened + losses], "csr")
        gradients = ends.gradients(on_ends)
        if self.at_buses.nnz:
            drawn: Floats = (
                2 * jacobian.ac_system.shunt_conductance * abs(jacobian.solution.voltage)
            )
            gradients -= self.at_buses @ scaled_rows(drawn / grid.base_mva, jacobian.magnitudes)
        return on_ends, gradients

    def to_new_slack(self, ground: Ints, size: int) -> Sparse:
        """Rows × unknowns, to add to the readouts. `ground` holds each island's imbalance."""
        return self.on_imbalances @ selection(ground, size)
