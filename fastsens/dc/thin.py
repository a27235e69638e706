"""The PTDF without its dense table: as an operator, or with its small entries dropped."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.threads import Schedule

from ..linear import Sparse
from ..memory import require
from .system import System
from .tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class SparseFactors:
    """Shift factors as a SciPy CSR `matrix`, with its `rows` and `buses`.

    A row's flow is off by at most its `dropped["largest"]` times the sum of the injections'
    sizes, and also by at most its `dropped["total"]` times the largest of them.
    """

    matrix: Sparse
    rows: pd.Index
    buses: pd.Index
    dropped: pd.DataFrame

    def __repr__(self) -> str:
        largest = np.max(self.dropped["largest"].to_numpy(), initial=0)
        return (
            f"<SparseFactors: {self.matrix.nnz:,} of {len(self.rows):,} × {len(self.buses):,} "
            f"entries; each flow within {largest:.3g} × Σ|injection|>"
        )


def thinned(table: Table, threshold: float, how: Schedule) -> SparseFactors:
    """NaN, for a bus that is cut off, is kept."""
    rows, buses, kept = table.rows, table.columns, 0
    parts, dropped = [sparse.csr_array((0, len(buses)))], np.zeros((len(rows), 2))
    for strip in table.strips():
        values = table.values(strip, Schedule(how.threads))
        small = np.where(abs(values) < threshold, values, 0)
        dropped[strip] = np.column_stack([abs(small).max(axis=1), abs(small).sum(axis=1)])
        parts.append(sparse.csr_array(values - small))
        kept += parts[-1].nnz
        require(12 * kept, f"a sparse result of over {kept:,} entries", "raise the threshold")
        if how.progress:
            how.progress(strip.stop, len(rows))
    bounds = pd.DataFrame(dropped, rows, ["largest", "total"])
    return SparseFactors(sparse.vstack(parts, "csr"), rows, buses, bounds)


def operator(system: System) -> Any:
    from scipy.sparse.linalg import LinearOperator

    def product(outer: Sparse, inner: Sparse) -> Callable[[Any], Any]:
        def apply(columns: Any) -> Any:
            if np.iscomplexobj(columns):
                return apply(columns.real) + 1j * apply(columns.imag)
            sides = np.asarray(columns, float).reshape(inner.shape[0], -1).T @ inner
            if len(sides) == 1:
                return outer @ system.inverse.solve(sides[0])[:, None]
            return system.inverse.between(outer, sparse.csr_array(sides), system.quietly)

        return apply

    forward, back = product(system.flows, system.angles), product(system.angles, system.flows)
    shape = system.grid.branch_count, system.grid.bus_count
    return LinearOperator(shape, forward, back, forward, float, back)
