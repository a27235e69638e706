"""Rows of shift factors after contingencies, multiplied out for the columns that are asked for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule

from ..linalg.factorization import Inverse
from ..linalg.sparse import Sparse, add_to, columns_of, pairs_with
from ..network.arguments import Columns
from ..network.shift_keys import ShiftKeys
from .effects import Effects

ADVICE = (
    "ask for fewer branches (the critical ones, with `worst` under contingencies), "
    "for fewer buses, for float32, or, in the DC model, for a .zarr store"
)


class FactorRows(NamedTuple):
    """Rows × buses: `readouts @ M⁻¹ @ sides.T + direct`, in the DC or the AC model.

    Row i is taken after contingency `contingency_of[i]` of `effects`.
    """

    inverse: Inverse
    readouts: Sparse
    sides: Sparse
    effects: Effects | None
    contingency_of: Ints
    direct: Sparse | None = None

    def table(self, columns: Columns, how: Schedule, dtype: DTypeLike = float) -> Floats:
        """Rows × `columns`, which are MW by bus or shift keys. None is 1 MW at each bus in turn.

        A column that injects at a bus that is cut off has NaN.
        """
        if isinstance(columns, ShiftKeys):
            return self._of_keys(columns, how).astype(dtype, copy=False)
        values = self._times(columns, how, dtype)
        if self.effects is not None and self.effects.cut.nnz:
            cut = self.effects.cut
            cut = cut if columns is None else (cut @ abs(columns).T).tocsr()
            for row in np.flatnonzero(np.diff(cut.indptr)[self.contingency_of]).tolist():
                values[row, columns_of(cut, self.contingency_of[row])] = np.nan
        return values

    def _times(self, injections: Sparse | None, how: Schedule, dtype: DTypeLike) -> Floats:
        sides = self.sides if injections is None else injections @ self.sides
        values = self.inverse.between(self.readouts, sides, how, dtype, ADVICE)
        if self.direct is None:
            return values
        return add_to(values, self.direct if injections is None else self.direct @ injections.T)

    def _of_keys(self, keys: ShiftKeys, how: Schedule) -> Floats:
        """One solve for each key. What a row's outage takes from a key costs a sparse solve."""
        values = self._times(keys.weights, how, float)
        if (effects := self.effects) is not None:
            lost = keys.losses(effects.grid, effects.cut, effects.contingencies.generators)
            row, loss = pairs_with(self.contingency_of, lost.contingency)
            sides, quiet = lost.weights @ self.sides, Schedule(how.threads)
            gone = self.inverse.at(self.readouts, sides, row, loss, quiet)
            if self.direct is not None:
                gone += self.direct[row].multiply(lost.weights[loss]).sum(axis=1)
            values[row, lost.key[loss]] = (values[row, lost.key[loss]] - gone) / lost.left[loss]
        return np.asarray(values @ keys.columns.T)
