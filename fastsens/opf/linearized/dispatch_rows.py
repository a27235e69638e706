"""What the proof, Newton's steps and the pricing run need to know of a dispatch's constraints."""

from abc import ABC, abstractmethod

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...linalg.sparse import Sparse
from ..problem.dispatch_problem import DispatchProblem


class DispatchRows(ABC):
    """Each row holds a quantity in MW to one side of a limit, and has a multiplier m ≥ 0:

        excess(p) = sign · (quantity(p) − limit) ≤ 0

    The outputs p are those of the resources, counted on through the intervals. The `balances` of
    supply are equations, with m = λ. The rows of one `element` share a violation, and their
    multipliers add up to its `penalty` at most.
    """

    problem: DispatchProblem
    balances: slice | Ints
    is_inequality: Mask
    element: Ints
    penalty: Floats  # by element; infinite for one that cannot be relaxed

    @abstractmethod
    def excess(self, outputs: Floats) -> Floats:
        """By row, with the flows following the outputs as they truly do."""

    @abstractmethod
    def prices(self, multipliers: Floats) -> Floats:
        """By position in p: −Σ m · ∂excess/∂p, with the shift factors that are counted."""

    @abstractmethod
    def factors(self, rows: Ints, resources: Ints, counted: bool = True) -> Sparse | Floats:
        """∂excess/∂p for these rows and positions in p, both in rising order."""

    def by_element(self, by_row: Floats) -> Floats:
        """The sum over each one's rows."""
        return np.bincount(self.element, by_row, len(self.penalty)).astype(float, copy=False)

    def violations(self, excess: Floats) -> Floats:
        """By element: the MW by which its worst row is past a limit that can be relaxed."""
        worst = np.zeros(len(self.penalty))
        np.maximum.at(worst, self.element, excess)
        return np.asarray(worst * np.isfinite(self.penalty))
