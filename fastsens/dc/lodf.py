"""Line outage distribution factors (LODF).

The change in the flow of branch l, for each MW that branch k carried before its outage, is

    LODF[l, k] = h[l, k] / (1 − h[k, k]),    h[l, k] = PTDF[l, from[k]] − PTDF[l, to[k]]

and LODF[k, k] = −1. It does not depend on the slack. A bridge has h[k, k] = 1, and no LODF.

No PTDF is formed. Column k is the flow of the phase shift on k that cancels 1 MW there, which
is the same number and stays accurate beside a reactance near zero.
"""

import numpy as np
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..constraints import Outage
from ..contingency.assumptions import warn_of_outages
from ..contingency.branch_outages import BranchOutages
from ..contingency.islanding import Islanding
from ..errors import listing, warn
from ..linalg.sparse import Sparse, selection
from ..network.ids import branch_positions, row_labels
from ..type_aliases import Branches
from .changed import system_after
from .factor_table import FactorTable


class LODFTable(FactorTable):
    """Monitored branches × outages."""

    name = "lodf"

    def __init__(self, system: DCSystem, monitored: Ints, outages: Ints, dtype: DTypeLike) -> None:
        grid = system.grid
        rows, columns = row_labels(grid, monitored), row_labels(grid, outages, "outage")
        super().__init__(system, rows, columns, dtype)
        self._monitored = selection(monitored, grid.branch_count)
        self._outaged = selection(outages, grid.branch_count)
        single_outages = BranchOutages(system, Islanding(grid, self._outaged))
        self._shifts = single_outages.by_set @ single_outages.compensation
        self._undefined = single_outages.islanding.splitting | single_outages.singular
        if single_outages.singular.any():
            warn(
                f"without branch {listing(columns[single_outages.singular])} the other reactances "
                "cancel and B is singular; its outage factors are NaN"
            )

    def values(self, chunk: slice | None, schedule: Schedule) -> Floats:
        rows = self._monitored if chunk is None else self._monitored[chunk]
        advice = "ask for fewer monitored branches, fewer outages, float32, or a .zarr store"
        values = self.system.phase_shift_table(rows, self._shifts, schedule, self.dtype, advice)
        values[(rows @ self._outaged.T).nonzero()] = -1
        values[:, self._undefined] = np.nan
        return values

    def definition(self) -> list[Sparse | Ints]:
        return [self._monitored, self._outaged]


def lodf_table(
    system: DCSystem,
    monitored: Branches | None,
    outages: Branches | None,
    outage: Outage,
    dtype: DTypeLike,
) -> LODFTable:
    """The table of `DCModel.lodf`, not yet solved."""
    system = system_after(system, outage, has_flows=False)
    rows = branch_positions(system.grid, monitored, "monitored")
    columns = branch_positions(system.grid, outages, "outages")
    warn_of_outages(system.grid, columns)
    return LODFTable(system, rows, columns, dtype)
