"""A convex QP on PIQP, an interior-point method."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats

from ...errors import ConvergenceError
from ...linalg.sparse import Sparse

_PRECISE = {"eps_rel": 1e-10, "eps_duality_gap_rel": 1e-11, "max_iter": 80}
_REFINED = _PRECISE | {"iterative_refinement_always_enabled": True, "reg_lower_limit": 1e-8}
_BARELY_REGULARIZED = _PRECISE | {
    "rho_init": 1e-10,
    "delta_init": 1e-10,
    "reg_lower_limit": 1e-13,
    "reg_finetune_lower_limit": 1e-15,
}
# Its regularization stalls the primal side where multipliers are large, and the dual side where
# they are small. So each attempt divides the costs by another power of the largest, the penalty.
_ATTEMPTS: tuple[tuple[float, Mapping[str, float]], ...] = (
    (0.0, _PRECISE | {"preconditioner_scale_cost": True}),  # its own choice, near a power of 1
    (0.5, _PRECISE),
    (0.0, _BARELY_REGULARIZED),
    (0.1, _REFINED),  # the only one to solve a QP of PGLib's 4917_goc__api under N-1
)
_GOOD_ENOUGH = 1e-5, 1e-8  # for a stalled attempt: MW of residual, and the relative duality gap
_MOST_RATIO = 2.0**14
_NEAR_BOUND = 1e-4


def solve_qp(
    hessian: Sparse,
    cost: Floats,
    bounds: tuple[Floats, Floats],
    rows: Sparse,
    row_bounds: tuple[Floats, Floats],
    is_delicate: bool,
) -> tuple[Floats, Floats]:
    """The x of the least cost·x + xᵀ hessian x / 2, and the rows' duals. Some x must be free.

    A program that `is_delicate` is first tried with its costs scaled less.
    """
    import piqp

    # A column with no room would leave the method no interior.
    free, values = (
        np.flatnonzero(bounds[0] < bounds[1]),
        np.where(bounds[0] < bounds[1], 0, bounds[0]),
    )
    lower, upper = (side - rows @ values for side in row_bounds)
    equal, ranged = np.flatnonzero(lower == upper), np.flatnonzero(lower < upper)
    rows, least, most = rows[:, free], bounds[0][free], bounds[1][free]
    squares, linear = (
        sparse.csc_matrix(sparse.triu(hessian[free][:, free])),
        (cost + hessian @ values)[free],
    )
    constraints = (
        *(sparse.csc_matrix(rows[equal]), lower[equal]),
        *(sparse.csc_matrix(rows[ranged]), lower[ranged], upper[ranged]),
        *(least, most),
    )
    first = int(is_delicate)
    for power, settings in _ATTEMPTS[first:] + _ATTEMPTS[:first]:
        solver, scale = piqp.SparseSolver(), np.clip(abs(linear).max(), 1, _MOST_RATIO) ** power
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        solver.setup(squares / scale, linear / scale, *constraints)
        status, left = solver.solve(), solver.result.info
        is_near = max(left.primal_res, left.dual_res * scale) < _GOOD_ENOUGH[0]
        if status == piqp.PIQP_SOLVED or (is_near and left.duality_gap_rel < _GOOD_ENOUGH[1]):
            break
    else:
        raise ConvergenceError(f"PIQP found no dispatch: {status.name}")
    found, duals = solver.result, np.zeros(len(lower))
    values[free], duals[equal], duals[ranged] = found.x, -found.y, found.z_l - found.z_u
    duals *= scale
    # It stops short of the boundary, and leaves a trace of price on slack rows.
    activity = rows @ found.x
    duals[ranged] *= (abs(duals) > np.minimum(activity - lower, upper - activity))[ranged]
    for bound, price in ((least, found.z_bl), (most, found.z_bu)):
        at_bound = abs(found.x - bound) < np.minimum(scale * price, _NEAR_BOUND)
        values[free[at_bound]] = bound[at_bound]
    return np.clip(values, *bounds), duals
