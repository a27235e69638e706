"""What phase shifters and DC lines do to flows."""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..linear import selection
from .rows import FlowRows
from .stiffness import unit_shifts
from .system import System


def per_degree(system: System, rows: FlowRows, branches: Ints) -> Floats:
    """Rows × branches: MW for each degree of phase shift on the branch."""
    shifts = unit_shifts(system.grid, system.band, branches) * np.radians(system.grid.base_mva)
    return system.shift_table(rows.terms, shifts, system.quietly)


def per_setpoint(system: System, rows: FlowRows, lines: Ints) -> Floats:
    """Rows × DC lines: MW for each MW of set-point. The slack supplies the added losses."""
    grid = system.grid
    on = grid.dcline_on[lines]
    delivered = selection(
        grid.dc_head[lines], grid.bus_count, on * (1 - grid.dcline["loss_rate"][lines])
    )
    sent = selection(grid.dc_tail[lines], grid.bus_count, on)
    return rows.factors(system.response, delivered - sent, system.quietly)
