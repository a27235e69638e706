"""The MVA at both ends of each branch, and its gradient.

There is an entry for each from end, and then one for each to end. Both count from → to:

    S_from = conj(Yff) |Vf|² + Vf conj(Yft Vt)        S_to = −conj(Ytt) |Vt|² − Vt conj(Ytf Vf)

The first term is the end's `own`. The second is its `mutual` one, which turns with the angles.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..errors import InputError
from ..linalg.sparse import Sparse, row_of_entries, selection
from .jacobian import Jacobian

_ENDS = ("from", "to")


class EndPower:
    """At the solution of `jacobian`. A branch that is opened or cut off there carries nothing."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.jacobian, grid, flow = jacobian, jacobian.ac_system.grid, jacobian.solution
        #: The bus at each end, and the one at its other end.
        self.near = np.append(grid.from_bus, grid.to_bus)
        self.far = np.append(grid.to_bus, grid.from_bus)
        y = jacobian.ac_system.branch_admittances(flow)
        if len(flow.opened) or len(flow.dead):
            y = y.copy()
            y[flow.opened] = y[np.isin(grid.from_bus, flow.dead)] = 0
        near, far = flow.voltage[self.near], flow.voltage[self.far]
        #: (from, to) × branches: the voltage at each end.
        self.magnitudes: Floats = abs(near).reshape(2, -1)
        #: In per unit.
        self.own = np.conj(np.append(y[:, 0], -y[:, 3])) * abs(near) ** 2
        self.mutual = near * np.conj(np.append(y[:, 1], -y[:, 2]) * far)
        self.mva: Phasors = (self.own + self.mutual) * grid.base_mva

    @cached_property
    def _by_voltage(self) -> Sparse:
        """Ends × (each bus's angle, then each bus's magnitude)."""
        magnitude, mutual = abs(self.jacobian.solution.voltage), self.mutual
        size, near, far = len(magnitude), self.near, self.far
        by_magnitude = (2 * self.own + mutual) / magnitude[near], mutual / magnitude[far]
        values = np.column_stack([1j * mutual, -1j * mutual, *by_magnitude]).ravel()
        columns = np.column_stack([near, far, size + near, size + far]).ravel().astype(np.int32)
        start = np.arange(0, len(values) + 1, 4, dtype=np.int32)
        return sparse.csr_array((values, columns, start), (len(near), 2 * size))

    def gradients(self, weights: Sparse) -> Sparse:
        """Rows × unknowns, of Re(`weights` @ S). A weight of 1 takes the MW, and −j the MVAr."""
        return (weights @ self._by_voltage).real @ self.jacobian.voltages

    def voltage_gradients(self, weights: Sparse) -> Sparse:
        """Rows × unknowns, of `weights` @ ln |V| over the ends."""
        grid = self.jacobian.ac_system.grid
        by_end = 1 / (self.magnitudes.ravel() * grid.base_mva)
        return weights @ selection(self.near, grid.bus_count, by_end) @ self.jacobian.magnitudes

    def predicted(self, unknowns: Floats) -> tuple[Phasors, Floats]:
        """S and `magnitudes` after this change in the Jacobian's unknowns, to first order."""
        moved, grid = self.jacobian.voltages @ unknowns, self.jacobian.ac_system.grid
        rise = moved[grid.bus_count + self.near].reshape(2, -1) / grid.base_mva
        magnitudes = np.maximum(self.magnitudes + rise, self.magnitudes / 2)
        return np.asarray(self.mva + self._by_voltage @ moved), magnitudes


def at_ends(terms: Sparse, end: Ints) -> Sparse:
    """Rows × ends, from rows × branches and each row's end: 0 for from, and 1 for to."""
    rows, count = terms.shape
    columns = terms.indices + (count * end[row_of_entries(terms)]).astype(np.int32)
    return sparse.csr_array((terms.data.copy(), columns, terms.indptr.copy()), (rows, 2 * count))


def end_number(end: str) -> int:
    """0 for "from", and 1 for "to"."""
    if end not in _ENDS:
        raise InputError(f"end must be 'from' or 'to', not {end!r}")
    return _ENDS.index(end)


def measured(power: Phasors, end: int, measure: str) -> Floats:
    """The "mw", "mvar" or "mva" from the from-bus to the to-bus, given the MVA into one end."""
    if measure not in ("mw", "mvar", "mva"):
        raise InputError(f"measure must be 'mw', 'mvar' or 'mva', not {measure!r}")
    if measure == "mva":
        return np.abs(power)
    return (power.real if measure == "mw" else power.imag) * (-1 if end else 1) + 0.0
