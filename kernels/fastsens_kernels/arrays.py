"""The array types that kernels take."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Phasors = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Vector = Any  # in a kernel: one number in each lane

# In a kernel: an index as int64, so that a variable keeps one type and is compiled once.
wide = cast(Callable[[object], int], np.int64)


class Rows(NamedTuple):
    """Compressed sparse rows: row i is `column[start[i]:start[i + 1]]` with those `value`s.

    The integers are unsigned, which spares every access Numba's test for a negative index.
    """

    start: Ints
    column: Ints
    value: Floats


def unsigned(indices: Ints) -> Ints:
    """Non-negative indices as uint32, without a copy when they are int32."""
    return np.ascontiguousarray(indices, np.int32).view(np.uint32)


def rows_of(matrix: "csr_array | csc_array", slot: Ints | None = None) -> Rows:
    """The rows of a CSR matrix (or the columns of a CSC one), with index i moved to `slot[i]`."""
    index = matrix.indices if slot is None else slot.take(matrix.indices)
    return Rows(unsigned(matrix.indptr), unsigned(index), np.ascontiguousarray(matrix.data, float))


def some_rows(rows: Rows, first: int, stop: int) -> Rows:
    begin, end = rows.start[first], rows.start[stop]
    return Rows(rows.start[first : stop + 1] - begin, rows.column[begin:end], rows.value[begin:end])
