"""The Hessian of the AC OPF's Lagrangian: how prices change as the injections move.

With S the MVA that each bus injects, and S_end that at each end of a branch (see `end_power`),
the network's part of the Lagrangian is

    L = Re(Σ conj(λ) · S + Σ μ · S_end)

`prices` is λ by bus, with the price of MW as its real part and that of MVAr as its imaginary
part. `shadow` is μ by end. Derivatives are over the unknowns y of a `Jacobian`.
"""

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Phasors

from ..linalg.sparse import Sparse
from .end_power import EndPower


def priced_mutuals(ends: EndPower, prices: Phasors, shadow: Phasors) -> Phasors:
    """By end: its mutual term's part of L, in per unit, before the real part is taken."""
    into_branch = np.repeat([1, -1], len(ends.near) // 2)
    return np.asarray((np.conj(prices[ends.near]) * into_branch + shadow) * ends.mutual)


def convex_hessian_root(
    ends: EndPower, prices: Phasors, shadow: Phasors, least_price: float
) -> Sparse:
    """C, (2 × branches) × unknowns, such that CᵀC is a convex stand-in for the Hessian of L.

    The part that counts is each branch's priced losses. In per unit, with f and t its ends,

        |C y|² = Σ weight · ((Δθf − Δθt)² + (Δ|Vf| / |Vf| − Δ|Vt| / |Vt|)²)

    `weight` is the second derivative of the branch's part of L by θf − θt. It is raised, where
    it is less, to what the branch's losses alone would give at `least_price`.
    """
    jacobian, grid = ends.jacobian, ends.jacobian.ac_system.grid
    # Each mutual term is minus its own second derivative by the angle.
    into_branch = ends.mutual * np.repeat([1, -1], grid.branch_count)
    priced = priced_mutuals(ends, prices, shadow)
    by_branch = np.array([priced.real, into_branch.real]).reshape(2, 2, -1).sum(axis=1)
    weight = np.maximum(-by_branch[0], least_price * abs(by_branch[1]))
    drops = sparse.diags_array(np.sqrt(weight / grid.base_mva)) @ grid.incidence
    relative = sparse.diags_array(1 / abs(jacobian.solution.voltage)) @ jacobian.magnitudes
    return sparse.vstack([drops @ jacobian.angles, drops @ relative], "csr")


def exact_hessian(ends: EndPower, prices: Phasors, shadow: Phasors) -> Sparse:
    """∂²L / ∂y², unknowns × unknowns. It may be indefinite.

    L = Re Σ T, where T[i, k] is a constant times V[i] · conj(V[k]). With A = Re(T + Tᵀ) and
    K = Im(Tᵀ − T), its second derivatives by the angles θ and by v = Δ|V| / |V| are

        L_θθ = A − diag(A 1)        L_θv = K + diag(K 1)        L_vv = A
    """
    jacobian, priced = ends.jacobian, np.flatnonzero(shadow)
    voltage, y = jacobian.solution.voltage, jacobian.admittance.tocoo()
    at_buses = (np.conj(prices) * voltage)[y.row] * np.conj(y.data * voltage[y.col])
    near, far, shadow = ends.near[priced], ends.far[priced], shadow[priced]
    terms = np.concatenate([at_buses, shadow * ends.own[priced], shadow * ends.mutual[priced]])
    places = np.concatenate([y.row, near, near]), np.concatenate([y.col, near, far])
    table = sparse.csr_array((terms / jacobian.ac_system.grid.base_mva, places), y.shape)
    both = (table + table.T.conj()).tocsr()  # A − jK
    total = both @ np.ones(len(voltage))
    by_angle = sparse.csr_array(both - sparse.diags_array(np.conj(total)))
    relative = sparse.diags_array(1 / abs(voltage)) @ jacobian.magnitudes
    mixed = jacobian.angles.T.tocsr() @ -by_angle.imag @ relative
    return (
        jacobian.angles.T.tocsr() @ by_angle.real @ jacobian.angles
        + relative.T.tocsr() @ both.real @ relative
        + (mixed + mixed.T)
    ).tocsr()
