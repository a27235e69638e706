"""Small dense systems, inside a kernel. Going back to Python for them would hold the GIL.

A matrix of `size` rows is at the start of a flat array, row after row.
"""

from ..arrays import Floats, Ints
from ..compiler import subroutine


@subroutine
def factor_dense(matrix: Floats, size: int, pivots: Ints) -> bool:
    """LU in place, with partial pivoting. False if the matrix is singular."""
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            best = row if abs(matrix[row * size + k]) > abs(matrix[best * size + k]) else best
        pivots[k], pivot = best, matrix[best * size + k]
        if not abs(pivot) > 0:
            return False
        one, other = matrix[k * size : (k + 1) * size], matrix[best * size : (best + 1) * size]
        for column in range(size * (best != k)):
            one[column], other[column] = other[column], one[column]
        above = one[k + 1 :]
        for row in range(k + 1, size):
            factor, rest = matrix[row * size + k] / pivot, matrix[row * size + k + 1 :]
            matrix[row * size + k] = factor
            for column in range(len(above)):
                rest[column] -= factor * above[column]
    return True


@subroutine
def solve_transposed(factors: Floats, size: int, pivots: Ints, vector: Floats) -> None:
    """In place. Unlike a plain solve it has no sums along rows, so it runs in vectors."""
    for k in range(size):
        vector[k] = own = vector[k] / factors[k * size + k]
        row, later = factors[k * size + k + 1 :], vector[k + 1 : size]
        for column in range(len(later)):
            later[column] -= own * row[column]
    for k in range(size - 1, -1, -1):
        own, row = vector[k], factors[k * size :]
        for column in range(k):
            vector[column] -= own * row[column]
    for k in range(size - 1, -1, -1):
        vector[k], vector[pivots[k]] = vector[pivots[k]], vector[k]
