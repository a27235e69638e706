"""The MW that reach the reference for 1 MW or 1 MVAr at each bus: one transposed solve."""

import numpy as np

from fastsens_kernels.arrays import Phasors
from fastsens_kernels.newton.lu import BlockFactors, solve_blocks, transposed_blocks

from ..linalg.factorization import VANISHED_PIVOT
from .newton import PowerFlow
from .power_flow import ACSystem

_MOST_RESIDUAL = 1e-12  # of the admittances at its bus


def multipliers_of(
    ac_system: ACSystem, flow: PowerFlow, factors: BlockFactors | None = None
) -> Phasors | None:
    """By bus, for 1 MW as the real part and for 1 MVAr as the imaginary part.

    `factors` are the Jacobian's at this solved `flow`, if they are at hand. None if they cannot be
    trusted, since there is no pivoting between buses. See `newton_lanes.delivery` for the formula.
    """
    compiled, voltage, scale = ac_system.compiled, flow.voltage, ac_system.admittance_scale
    order, admittance = compiled.pattern.order, ac_system.admittance_of(flow)
    factors, drawn = factors or compiled.factors_at(flow), np.conj(admittance @ voltage)
    is_free = ~np.isnan(compiled.schedule(flow).view(float))

    def residual(multipliers: Phasors) -> Phasors:
        weighted = multipliers.conj() * voltage
        own, others = weighted * drawn, np.conj(voltage * (weighted.conj() @ admittance))
        falling = (own - others).imag - 1j * (own + others).real
        return np.asarray((falling.view(float) * is_free).view(complex))

    multipliers = np.zeros(len(voltage), complex)
    multipliers[flow.reference] = 1
    solve_blocks(compiled.pattern, transposed_blocks(factors), step := residual(multipliers)[order])
    with np.errstate(all="ignore"):
        multipliers += (step[compiled.pattern.slot].view(float) * is_free).view(complex)
        inverse_pivot = abs(factors.inverse_pivot[:, ::3]) * is_free.reshape(-1, 2)[order]
        is_regular = (inverse_pivot * scale[order, None] < 1 / VANISHED_PIVOT).all()
        most = _MOST_RESIDUAL * abs(multipliers).max() * scale
        return multipliers if is_regular and (abs(residual(multipliers)) <= most).all() else None
