"""Factor a sparse matrix M once, then take any entries of `left @ M⁻¹ @ right.T` from it.

M is the DC model's B or the AC Jacobian. Every table of sensitivities is such a product: the rows
of `left` are the monitored quantities, and those of `right` the right-hand sides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from fastsens_kernels import ldl
from fastsens_kernels.arrays import Floats, Ints, Rows, rows_of, unsigned
from fastsens_kernels.graphs.ordering import minimum_degree_order
from fastsens_kernels.lanes import LANES
from fastsens_kernels.products import solve_into, solve_pairs
from fastsens_kernels.series import solve_series
from fastsens_kernels.threads import Schedule
from fastsens_kernels.tree import subtree_sizes
from fastsens_kernels.triangular import Factors, solve_one, transposed

from ..memory import ASK_FOR_LESS, allocate
from .sparse import Sparse, row_of_entries

_PAIRS_PER_SOLVE = 5  # about how many sparse solves cost as much as a full one

# All are relative to the magnitudes that a row of the matrix was summed from.
VANISHED_PIVOT = 1e-10
_MOST_GROWTH = 1e5
_MOST_RESIDUAL = 1e-9
_MOST_UNPIVOTED_RESIDUAL = 1e-12
_SINGULAR_EIGENVALUE = 1e-13


@dataclass(frozen=True)
class Factorization:
    """How a model's matrix was factored.

    `method` is "ldl" for LDLᵀ without pivoting, or "lu" for pivoted LU. `entries` counts those of L
    below its diagonal. In LDLᵀ, `negative_pivots` come from negative reactances.
    """

    method: Literal["ldl", "lu"]
    entries: int
    negative_pivots: int


class SingularMatrixError(Exception):
    """The matrix maps `null_vector` to zero, to working precision."""

    def __init__(self, null_vector: Floats) -> None:
        self.null_vector = null_vector


@dataclass(frozen=True)
class Inverse:
    """The inverse of a factored matrix M. It is never formed."""

    factors: Factors
    method: Literal["ldl", "lu"]

    @property
    def summary(self) -> Factorization:
        negative = int(np.count_nonzero(self.factors.inverse_pivot < 0))
        return Factorization(self.method, len(self.factors.lower.value), negative)

    def between(
        self,
        left: Sparse,
        right: Sparse,
        how: Schedule,
        dtype: DTypeLike = float,
        advice: str = ASK_FOR_LESS,
    ) -> Floats:
        """`left @ M⁻¹ @ right.T`, dense: m × k for `left` m × n and `right` k × n.

        It takes min(m, k) solves. Raises TooLargeError, with `advice`, if it would not fit.
        """
        rows, columns = left.shape[0], right.shape[0]
        out = allocate(rows, columns, dtype, advice)
        if rows == 1:  # a block would carry fifteen idle lanes
            out[0] = right @ self.solve_transposed(left.toarray()[0])
            if how.progress:
                how.progress(1, 1)
            return out
        readouts, sides = self.readouts(left), self.sides(right)
        if rows <= columns:
            solve_into(out, transposed(self.factors), readouts, sides, how)
            return out
        out = out.reshape(columns, rows)
        solve_into(out, self.factors, sides, readouts, how)
        return out.T

    def at(self, left: Sparse, right: Sparse, rows: Ints, columns: Ints, how: Schedule) -> Floats:
        """`(left @ M⁻¹ @ right.T)[rows[i], columns[i]]` for each i.

        Each entry costs a sparse solve, unless they crowd into so few rows or columns that the
        whole table is cheaper.
        """
        if not len(rows):
            return np.empty(0)
        (some_rows, row), (some_columns, column) = _distinct(rows), _distinct(columns)
        solves, cells = min(len(some_rows), len(some_columns)), len(some_rows) * len(some_columns)
        if _PAIRS_PER_SOLVE * max(solves, LANES) < len(rows) and cells <= 32 * len(rows):
            return self.between(left[some_rows], right[some_columns], how)[row, column]
        return solve_pairs(self.factors, self.sides(right[columns]), self.readouts(left[rows]), how)

    def dense_times(self, amounts: Floats, left: Sparse, right: Sparse, how: Schedule) -> Floats:
        """`amounts @ left @ M⁻¹ @ right.T`, with a solve for each row of the dense `amounts`."""
        out = allocate(len(amounts), right.shape[0], float, ASK_FOR_LESS)
        sides, readouts = self.readouts(left), self.sides(right)
        solve_series(out, transposed(self.factors), amounts, sides, readouts, how)
        return out

    def solve(self, vector: Floats) -> Floats:
        """`M⁻¹ @ vector`."""
        return solve_one(self.factors, vector)

    def solve_transposed(self, vector: Floats) -> Floats:
        """`vector @ M⁻¹`."""
        return solve_one(transposed(self.factors), vector)

    def sides(self, matrix: Sparse) -> Rows:
        """Rows of `matrix` as right-hand sides for the kernels."""
        return rows_of(matrix.tocsr(), self.factors.equation_slot)

    def readouts(self, matrix: Sparse) -> Rows:
        """Rows of `matrix` as sums over a solution, for the kernels."""
        return rows_of(matrix.tocsr(), self.factors.unknown_slot)


class Sensitivity(NamedTuple):
    """A linear model of the flows, DC or AC: PTDF = `flows @ M⁻¹ @ sides.T`, branches × buses."""

    matrix: Sparse  # M
    magnitude: Floats  # the scale of each of its columns, had no terms cancelled
    inverse: Inverse
    sides: Sparse  # buses × unknowns: the right-hand side for 1 MW at each bus
    flows: Sparse  # branches × unknowns: each flow in terms of the solution
    ground: Ints  # the unknown that holds each island's imbalance


def _distinct(positions: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, without sorting."""
    used = np.bincount(positions) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[positions]


def factor_symmetric(
    matrix: Sparse, magnitude: Floats, definite: bool, like: Inverse | None = None
) -> Inverse:
    """P M Pᵀ = L D Lᵀ in minimum-degree order P, or pivoted LU if that proves unstable.

    `magnitude` is what each diagonal entry would be if none of its terms cancelled. The pivots,
    their growth and the residual of one solve are judged against it. A matrix that is known to be
    positive `definite` needs no pivoting, however small a pivot. A matrix that has lost a few
    entries takes the order of the one that it is `like`. Raises SingularMatrixError.
    """
    rows = rows_of(matrix)
    if like and like.method == "ldl":
        order: Ints = np.empty(len(magnitude), np.uint32)
        order[like.factors.unknown_slot] = np.arange(len(order))
    else:
        order = minimum_degree_order(rows)
    factors, growth = ldl.factor(rows, ldl.analyse(rows, order))
    inverse = Inverse(factors, "ldl")
    relative = factors.inverse_pivot[factors.equation_slot] * magnitude
    if definite:
        stable = np.isfinite(relative) & (relative > 0)
    else:
        stable = (abs(relative) < 1 / VANISHED_PIVOT) & (growth < _MOST_GROWTH * magnitude)
    if stable.all() and _residual(matrix.dot, inverse, magnitude) < _MOST_RESIDUAL:
        return inverse
    return factor_pivoted(matrix, magnitude)


def if_stable(
    inverse: Inverse, times: Callable[[Floats], Floats], magnitude: Floats
) -> Inverse | None:
    """For factors found with no pivoting, of the matrix that `times` multiplies by."""
    relative = abs(inverse.factors.inverse_pivot[inverse.factors.unknown_slot]) * magnitude
    if not (relative < 1 / VANISHED_PIVOT).all():
        return None
    with np.errstate(all="ignore"):
        return inverse if _residual(times, inverse, magnitude) < _MOST_UNPIVOTED_RESIDUAL else None


def _probe(size: int) -> Floats:
    """A fixed vector with no pattern that a network could share."""
    turns = np.arange(1, size + 1) * 0.6180339887498949
    return turns - np.floor(turns) + 0.1


def _residual(times: Callable[[Floats], Floats], inverse: Inverse, magnitude: Floats) -> float:
    """The backward error of one solve, in units that give each row the same weight."""
    root = np.sqrt(magnitude)
    side = _probe(len(root)) * root
    solution = inverse.solve(side)
    return float(abs((times(solution) - side) / root).max() / abs(solution * root).max())


def factor_pivoted(matrix: Sparse, magnitude: Floats) -> Inverse:
    """SuperLU's factors of any square matrix M, laid out for the blocked solves.

    It factors S M S with S = diag(`magnitude`)^(−1/2), and folds S back into the factors.
    Raises SingularMatrixError if S M S has an eigenvalue that is zero to working precision.
    """
    from scipy.sparse.linalg import splu

    scale = 1 / np.sqrt(magnitude)
    scaled = (sparse.diags_array(scale) @ matrix @ sparse.diags_array(scale)).tocsc()
    try:
        lu = splu(
            scaled,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # an exact zero; a perturbation keeps the null vector and lets us find it
        perturbed = scaled + _SINGULAR_EIGENVALUE * sparse.eye_array(len(scale), format="csc")
        vector, _ = _smallest_eigenpair(splu(perturbed).solve, len(scale))
        raise SingularMatrixError(scale * vector) from None

    by_row, by_column = np.empty((2, len(scale)))
    by_row[lu.perm_r], by_column[lu.perm_c] = scale, scale
    pivots = lu.U.diagonal()
    lower, upper = _without_diagonal(lu.L.T), _without_diagonal(lu.U.tocsr())
    lower.data *= -by_row[row_of_entries(lower)] / by_row[lower.indices]
    upper.data *= -(by_column / pivots)[row_of_entries(upper)] / by_column[upper.indices]
    slots = unsigned(lu.perm_r.copy()), unsigned(lu.perm_c.copy())
    parts = rows_of(lower), by_row * by_column / pivots, rows_of(upper)
    inverse = Inverse(Factors(*parts, *slots, subtree_sizes(parts[2]), is_tree=False), "lu")
    vector, eigenvalue = _smallest_eigenpair(lambda b: inverse.solve(b / scale) / scale, len(scale))
    if not eigenvalue > _SINGULAR_EIGENVALUE:
        raise SingularMatrixError(scale * vector)
    return inverse


def _without_diagonal(matrix: Sparse) -> Sparse:
    """In place, which is several times faster than `tril` or `triu`."""
    matrix.data[matrix.indices == row_of_entries(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def _smallest_eigenpair(solve: Callable[[Floats], Floats], size: int) -> tuple[Floats, float]:
    """The eigenvector whose eigenvalue λ is nearest to zero, and |λ|, by inverse iteration."""
    vector = _probe(size)
    for _ in range(3):
        vector = solve(vector)
        norm = abs(vector).max()
        vector /= norm
    return vector, float(1 / norm)
