"""What turning a phase shifter does to an AC solution, to first order.

A branch's ends depend on its shift φ only through δ = θ[from] − θ[to] − φ. The from end's mutual
term (see `end_power`) turns with δ, and the to end's against it. To the rest of the grid, the MVA
that the branch then takes more are MVA less injected at its two buses.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Phasors

from ..linalg.sparse import Sparse, scaled_rows, selection
from .end_power import EndPower
from .hessian import priced_mutuals


class Turns:
    """For each row of `degrees`, which has a column for each branch."""

    def __init__(self, ends: EndPower, degrees: Sparse) -> None:
        self._ends, self._jacobian, self._grid = ends, ends.jacobian, ends.jacobian.ac_system.grid
        self._shifts = degrees * np.radians(self._grid.base_mva)  # in the unknowns' unit
        against = np.repeat([-1, 1], self._grid.branch_count)
        both = sparse.hstack([self._shifts, self._shifts], "csr")
        #: Rows × ends: the change in their MVA while all voltages stay.
        self.at_ends: Sparse = both @ sparse.diags_array(1j * against * ends.mutual)
        #: Rows × buses: the MVA that would do the same to the voltages if they were injected.
        self.injected: Sparse = self.at_ends @ selection(ends.near, self._grid.bus_count, against)

    @cached_property
    def sides(self) -> Sparse:
        """Rows × unknowns: the right-hand sides."""
        jacobian, injected = self._jacobian, self.injected
        return injected.real @ jacobian.angles + injected.imag @ jacobian.magnitudes

    @cached_property
    def balanced_sides(self) -> Sparse:
        """Likewise, with the MW that each delivers to the slack at its island's reference."""
        jacobian, injected = self._jacobian, self.injected
        return injected.real @ jacobian.sides + injected.imag @ jacobian.reactive_sides

    def hessian(self, prices: Phasors, shadow: Phasors) -> tuple[Sparse, Floats]:
        """The second derivatives of L (see `hessian`): rows × unknowns, and by each row twice."""
        jacobian, grid = self._jacobian, self._grid
        at_from, at_to = priced_mutuals(self._ends, prices, shadow).reshape(2, -1) / grid.base_mva
        value, slope = (at_from + at_to).real, (at_to - at_from).imag  # by δ, twice, it is −value
        relative = scaled_rows(1 / abs(jacobian.solution.voltage), jacobian.magnitudes)
        by_angle = self._shifts @ scaled_rows(value, grid.incidence) @ jacobian.angles
        by_magnitude = self._shifts @ scaled_rows(slope, abs(grid.incidence)) @ relative
        return by_angle - by_magnitude, -(self._shifts.power(2) @ value)
