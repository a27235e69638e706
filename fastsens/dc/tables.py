"""Tables of factors that are set up but not yet solved, so that any rows can be had alone."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.lanes import LANES
from fastsens_kernels.threads import Schedule

from ..errors import listing, warn
from ..linear import Sparse, selection
from ..network.arguments import float_type
from ..network.ids import row_labels
from .outages import Outages
from .rows import FlowRows
from .system import System

_CELLS_IN_A_STRIP = 2**22


class Table(ABC):
    name: str

    def __init__(self, system: System, rows: pd.Index, columns: pd.Index, dtype: DTypeLike) -> None:
        self.system, self.rows, self.columns, self.dtype = system, rows, columns, float_type(dtype)

    @abstractmethod
    def values(self, some: slice | None, how: Schedule) -> Floats:
        """Of these rows, or of all."""

    @abstractmethod
    def definition(self) -> list[Any]:
        """The arrays and sparse matrices that, with the grid and the slack, fix the values."""

    def frame(self, how: Schedule) -> pd.DataFrame:
        return pd.DataFrame(self.values(None, how), self.rows, self.columns, copy=False)

    def strips(self) -> list[slice]:
        """The rows in runs of some tens of megabytes, all of one height but the last."""
        blocks, count = _CELLS_IN_A_STRIP // max(1, len(self.columns)) // LANES, len(self.rows)
        height = LANES * max(1, blocks)
        return [slice(first, min(first + height, count)) for first in range(0, count, height)]


class ShiftTable(Table):
    name = "ptdf"

    def __init__(
        self,
        system: System,
        rows: tuple[FlowRows, pd.Index],
        columns: tuple[Sparse | None, pd.Index],
        dtype: DTypeLike,
    ) -> None:
        super().__init__(system, rows[1], columns[1], dtype)
        self._flows, self._injections = rows[0], columns[0]

    def values(self, some: slice | None, how: Schedule) -> Floats:
        flows = self._flows if some is None else self._flows.part(some)
        return flows.factors(self.system.response, self._injections, how, self.dtype)

    def definition(self) -> list[Any]:
        parts = [self._flows.terms, self._flows.event_of]
        if after := self._flows.aftermath:
            parts += [after.events.branches, after.events.generators]
        return parts  # the labels of the columns fix their injections


class OutageTable(Table):
    name = "lodf"

    def __init__(self, system: System, monitored: Ints, outages: Ints, dtype: DTypeLike) -> None:
        grid = system.grid
        rows, columns = row_labels(grid, monitored), row_labels(grid, outages, "outage")
        super().__init__(system, rows, columns, dtype)
        self._watched = selection(monitored, grid.branch_count)
        self._lost = selection(outages, grid.branch_count)
        each = Outages(system, self._lost)
        self._shifts, self._undefined = each.by_set @ each.relief, each.splitting | each.singular
        if each.singular.any():
            warn(
                f"without branch {listing(columns[each.singular])} the other reactances "
                "cancel and B is singular; its outage factors are NaN"
            )

    def values(self, some: slice | None, how: Schedule) -> Floats:
        watched = self._watched if some is None else self._watched[some]
        advice = "ask for fewer monitored branches, fewer outages, float32, or a .zarr store"
        values = self.system.shift_table(watched, self._shifts, how, self.dtype, advice)
        values[(watched @ self._lost.T).nonzero()] = -1
        values[:, self._undefined] = np.nan
        return values

    def definition(self) -> list[Any]:
        return [self._watched, self._lost]
