"""Phase shifter distribution factors (PSDF)."""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.susceptance import has_phase_shifts
from ..b_matrix.zero_impedance import unit_shifts
from ..contingency.otdf import OTDFRows
from ..errors import warn
from ..memory import ASK_FOR_LESS, allocate


def phase_shifter_factors(system: DCSystem, rows: OTDFRows, branches: Ints) -> Floats:
    """Rows × branches: MW for each degree of phase shift on the branch.

    A branch carries b · (θ[from] − θ[to] − φ), so with δ[l, k] = 1 for l = k and else 0,

        PSDF[l, k] = b[k] · (PTDF[l, from[k]] − PTDF[l, to[k]] − δ[l, k]) · base MVA · π / 180
    """
    if not has_phase_shifts(system.susceptance):
        warn(f"with susceptance={system.susceptance!r} a phase shift moves no flow")
        return np.zeros((rows.count, len(branches)))
    values = allocate(rows.count, len(branches), float, ASK_FOR_LESS)
    for positions, part in rows.parts:
        own = part.system
        shifts = unit_shifts(own.grid, own.band, branches) * np.radians(own.grid.base_mva)
        values[positions] = own.phase_shift_table(part.terms, shifts, own.without_progress)
    return values
