"""The PTDF as a SciPy operator, without its table."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..b_matrix.dc_system import DCSystem
from ..linalg.sparse import Sparse

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_Vectors = NDArray[np.number]  # one vector, or one in each column


def ptdf_operator(system: DCSystem) -> "LinearOperator[np.float64]":
    """Branches × buses. A product with it, or with its transpose, is one solve for each vector."""
    from scipy.sparse.linalg import LinearOperator

    def product(outer: Sparse, inner: Sparse) -> Callable[[_Vectors], _Vectors]:
        """x → outer B⁻¹ innerᵀ x."""

        def apply(columns: _Vectors) -> _Vectors:
            if np.iscomplexobj(columns):
                return apply(columns.real) + 1j * apply(columns.imag)
            sides = np.asarray(columns, float).reshape(inner.shape[0], -1).T @ inner
            if len(sides) == 1:
                return outer @ system.inverse.solve(sides[0])[:, None]
            return system.inverse.between(outer, sparse.csr_array(sides), system.without_progress)

        return apply

    shape = system.grid.listed_count, system.grid.bus_count
    flows = system.flows[: shape[0]]
    forward, back = product(flows, system.angles), product(system.angles, flows)
    return LinearOperator(
        shape, matvec=forward, rmatvec=back, matmat=forward, dtype=np.float64, rmatmat=back
    )
