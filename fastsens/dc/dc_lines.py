"""DC line distribution factors: what the set-points of DC lines do to flows."""

from fastsens_kernels.arrays import Floats, Ints

from ..b_matrix.dc_system import DCSystem
from ..contingency.otdf import OTDFRows
from ..linalg.sparse import selection


def dc_line_factors(system: DCSystem, rows: OTDFRows, lines: Ints) -> Floats:
    """Rows × DC lines: MW for each MW of set-point, or 0 for a line that is out or that stops.

        factor[:, k] = (1 − loss_rate[k]) · PTDF[:, to[k]] − PTDF[:, from[k]]

    The slack supplies the added losses.
    """
    grid = system.grid
    on = grid.dcline_on[lines]
    delivered = selection(
        grid.dc_to_bus[lines], grid.bus_count, on * (1 - grid.dcline["loss_rate"][lines])
    )
    sent = selection(grid.dc_from_bus[lines], grid.bus_count, on)
    values = rows.factors(delivered - sent, system.without_progress)
    values[rows.stops(len(grid.gen) + lines).nonzero()] = 0
    return values
