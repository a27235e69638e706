"""Shift factors of branches or of constraints: the PTDF, and after an outage the OTDF.

Let A be the incidence matrix (branches × buses, +1 at the from-bus and −1 at the to-bus) and
b = 1 / (x · tap). Then B = Aᵀ diag(b) A, and with one slack bus, whose row and column B loses,

    H = diag(b) A B⁻¹                                 branches × buses, 0 in the slack's column

A distributed slack withdraws each MW by weights w, which sum to 1 in each island:

    PTDF = H (I − w 1ᵀ)                               so PTDF[l, i] = H[l, i] − H[l, :] · w
    OTDF[l, i] = PTDF[l, i] + LODF[l, k] · PTDF[k, i]     after the outage of branch k

A transfer is the source's column less the sink's, and a constraint is a weighted sum of rows.
Only the rows or the columns that are asked for are solved, whichever are fewer.
"""

import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..constraints import Outage
from ..contingency.contingency_list import resolve_outage
from ..contingency.monitored import Constraints
from ..contingency.otdf import OTDFRows, constraint_rows, rows_after
from ..linalg.sparse import Sparse, selection
from ..network.arguments import Columns, injection_columns
from ..network.ids import branch_positions, row_labels
from ..network.shift_keys import ShiftKeys
from ..type_aliases import Branches, BusesOrGroups, Transfers
from .factor_table import FactorTable


class PTDFTable(FactorTable):
    """Branches or constraints × buses or transfers."""

    name = "ptdf"

    def __init__(
        self,
        system: DCSystem,
        rows: tuple[OTDFRows, pd.Index],
        columns: tuple[Columns, pd.Index],
        dtype: DTypeLike,
    ) -> None:
        super().__init__(system, rows[1], columns[1], dtype)
        self._flows, self._injections = rows[0], columns[0]

    def values(self, chunk: slice | None, schedule: Schedule) -> Floats:
        flows = self._flows if chunk is None else self._flows.part(chunk)
        return flows.factors(self._injections, schedule, self.dtype)

    def definition(self) -> list[Sparse | Ints]:
        parts: list[Sparse | Ints] = []
        for _, rows in self._flows.parts:
            parts += [rows.terms, rows.contingency_of]
            if effects := rows.effects:
                listed = effects.contingencies
                parts += [listed.branches, listed.generators, effects.cut]
                parts += [listed.closed] * bool(listed.others)
                parts += [effects.pickups.weights] * bool(
                    listed.generators.nnz and effects.is_depleted.any()
                )
        # The label of a bus fixes its column, but that of a group does not.
        return parts + (list(self._injections) if isinstance(self._injections, ShiftKeys) else [])


def ptdf_table(
    system: DCSystem,
    branches: Branches | None = None,
    buses: BusesOrGroups | None = None,
    outage: Outage = (),
    transfers: Transfers | None = None,
    dtype: DTypeLike = float,
) -> PTDFTable:
    """The table of `DCModel.ptdf`, not yet solved."""
    grid = system.grid
    positions = branch_positions(grid, branches)
    intact = isinstance(outage, tuple) and not outage  # spares a fifth of the time of one row
    terms, columns = (
        selection(positions, grid.branch_count),
        injection_columns(grid, buses, transfers),
    )
    if intact:
        rows = OTDFRows(system, terms)
    else:
        rows = rows_after(system, terms, resolve_outage(grid, outage), 0 * positions)
    return PTDFTable(system, (rows, row_labels(grid, positions)), columns, dtype)


def constraint_table(
    system: DCSystem,
    constraints: Constraints,
    buses: BusesOrGroups | None = None,
    transfers: Transfers | None = None,
    dtype: DTypeLike = float,
) -> PTDFTable:
    """The table of `DCModel.shift_factors`, not yet solved."""
    columns = injection_columns(system.grid, buses, transfers)
    return PTDFTable(system, constraint_rows(system, constraints), columns, dtype)
