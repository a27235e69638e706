"""Build and read the sparse matrices that select, sum and weight."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors, Rows

Sparse: TypeAlias = sparse.csr_array


def entries(rows: Ints, columns: Ints, values: ArrayLike, shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from its entries. Repeated ones add up."""
    places = np.asarray(rows, np.int32), np.asarray(columns, np.int32)
    return sparse.csr_array((np.full(len(rows), values, float), places), shape)


def selection(positions: Ints, size: int, values: ArrayLike = 1.0) -> Sparse:
    """The matrix whose row i has one entry, in column `positions[i]`."""
    count = len(positions)
    start = np.arange(count + 1, dtype=np.int32)
    parts = np.full(count, values, float), np.array(positions, np.int32), start
    return sparse.csr_array(parts, (count, size))


def from_rows(rows: Rows, columns: int) -> Sparse:
    """A kernel's rows as a matrix, without a copy."""
    parts = rows.value, rows.column.view(np.int32), rows.start.view(np.int32)
    return sparse.csr_array(parts, (len(rows.start) - 1, columns))


def row_of_entries(matrix: Sparse) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def columns_of(matrix: Sparse, row: int) -> Ints:
    """Those of one row's entries."""
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


def values_at(matrix: Sparse, rows: Ints, columns: Ints) -> Floats:
    """`matrix[rows[i], columns[i]]` for each i."""
    return np.asarray(matrix[rows, columns]) if len(rows) and matrix.nnz else np.zeros(len(rows))


def with_values(matrix: Sparse, values: Floats | Phasors) -> Sparse:
    """A matrix of the same pattern. It shares no array, since SciPy may sort them in place."""
    return sparse.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def group_starts(groups: Ints, count: int) -> Ints:
    """Where each of `count` groups starts in a list that is sorted by group, and then its end."""
    return np.append(0, np.cumsum(np.bincount(groups, minlength=count)))


def widened(matrix: Sparse, columns: int) -> Sparse:
    """With empty columns added on the right."""
    parts = matrix.data.copy(), matrix.indices.copy(), matrix.indptr.copy()
    return sparse.csr_array(parts, (matrix.shape[0], columns))


def scaled_rows(scale: ArrayLike, matrix: Sparse) -> Sparse:
    return with_values(matrix, matrix.data * np.repeat(scale, np.diff(matrix.indptr)))


def summed_rows(matrix: Sparse, scale: Floats, group_start: Ints) -> Sparse:
    """The sum of each run of rows, each scaled. A column may come more than once in a row."""
    values = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    parts = values, matrix.indices.copy(), matrix.indptr[group_start]
    return sparse.csr_array(parts, (len(group_start) - 1, matrix.shape[1]))


def on_columns(matrix: Sparse, used: Ints) -> Sparse:
    """With only the `used` columns, which are in rising order and hold all its entries."""
    parts = matrix.data.copy(), np.searchsorted(used, matrix.indices), matrix.indptr.copy()
    return sparse.csr_array(parts, (matrix.shape[0], len(used)))


def pairs_with(wanted: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """Each i and j with `wanted[i] == groups[j]`, by i. `groups` are in rising order."""
    first, stop = np.searchsorted(groups, wanted), np.searchsorted(groups, wanted, "right")
    own = np.repeat(np.arange(len(wanted)), stop - first)
    return own, np.arange(len(own)) + (stop - np.cumsum(stop - first))[own]


def add_to(table: Floats, more: Sparse) -> Floats:
    """The dense `table` with a sparse matrix added, in place."""
    if more.nnz:
        listed = more.tocoo()
        np.add.at(table, (listed.row, listed.col), listed.data)
    return table
