"""A convex program that grows by blocks: a linear one on HiGHS, a quadratic one on PIQP.

Where PIQP stalls, HiGHS takes the quadratic one too, with tangents in place of each square.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...errors import ConvergenceError
from ...linalg.sparse import Sparse, selection
from .interior_point import solve_qp

Matrix: TypeAlias = Floats | Sparse | sparse.csc_array | sparse.dia_array
Block: TypeAlias = tuple[Ints, Matrix]  # some columns, and a matrix over them

_FEWEST_ROWS_TO_REFINE, _NEGLIGIBLE_RESIDUAL = 1000, 1e-6
_ROUNDING = 500 * np.finfo(float).eps  # in a row's sum, as a share of the largest column
_ZERO_DUAL = 1e-8  # a smaller multiplier of an inequality is rounding
# In units of `price`. A higher penalty blurs the bids, so it is used only if this one is paid.
_MODERATE_PENALTY = 1e5
_MANY_PENALTIES = 3000
_MOST_ROUNDS_OF_CUTS = 80
_TOLERATED_GAP = 2e-7  # just above the simplex method's own tolerance
_USUAL = {
    "presolve": "choose",
    "simplex_scale_strategy": 2,
    "simplex_dual_edge_weight_strategy": -1,
}
# Shift factors need no scaling, and leave nothing to presolve. Devex pricing spares a dense solve.
_FOR_DENSE_ROWS = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class NoFeasiblePointError(Exception):
    """The rows and bounds contradict each other."""


class ProgramSolution(NamedTuple):
    values: Floats  # by column
    duals: Floats  # by row: the change in cost for each unit that its bounds rise


def _as_rows(matrix: Matrix) -> Sparse:
    """SciPy's own way from a dense matrix, by coordinates, takes longer than solving the LP."""
    if not isinstance(matrix, np.ndarray):
        return sparse.csr_array(matrix)
    is_entry, columns = matrix != 0, np.arange(matrix.shape[1], dtype=np.int32)
    start = np.append(0, np.cumsum(is_entry.sum(axis=1))).astype(np.int32)
    parts = matrix[is_entry], np.broadcast_to(columns, matrix.shape)[is_entry], start
    return sparse.csr_array(parts, matrix.shape)


class Program:
    """An LP or a convex QP over the columns x:

        minimize    cost·x + Σ quadratic·x² + Σ |C x|² / 2
        subject to  lower ≤ x ≤ upper,    row_lower ≤ rows @ x ≤ row_upper

    Each C comes from a call of `add_squares`. The solvers see costs in units of `price`, so that
    their tolerances do not depend on the unit of money. An LP is solved afresh if its solution
    breaks a row by more than `most_residual`, and than rounding explains.
    """

    def __init__(self, price: float = 1.0, most_residual: float = np.inf) -> None:
        self._price = 2.0 ** round(np.log2(price))  # which divides without rounding
        self._most_residual = most_residual
        self._penalties = np.empty(0, int)
        self.cost, self.quadratic, self.lower, self.upper = np.empty((4, 0))
        self.row_lower, self.row_upper = np.empty((2, 0))
        self._rows: list[Sparse] = []
        self._squares: list[Sparse] = []
        self._highs: Any = None  # highspy's solver, which is loaded on first use
        self._passed = 0  # how many blocks of rows HiGHS already has

    def add_columns(
        self,
        count: int,
        cost: float | Floats,
        lower: float | Floats,
        upper: float | Floats,
        quadratic: float | Floats = 0,
        is_penalty: bool = False,
    ) -> Ints:
        first = len(self.cost)
        self.cost = np.append(self.cost, np.broadcast_to(cost, count) / self._price)
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.quadratic = np.append(self.quadratic, np.broadcast_to(quadratic, count) / self._price)
        columns = np.arange(first, first + count)
        self._penalties = np.append(self._penalties, columns[: count * is_penalty])
        return columns

    def add_rows(self, blocks: Sequence[Block], lower: Floats, upper: Floats) -> Ints:
        first = len(self.row_lower)
        self._rows.append(self._placed(blocks))
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)
        return np.arange(first, len(self.row_lower))

    def add_squares(self, block: Block, centre: Floats | None = None) -> None:
        """Add |C x − centre|² / 2 to the cost."""
        self._squares.append(matrix := self._placed([block]) / self._price**0.5)
        if centre is not None:
            self.cost -= centre @ matrix / self._price**0.5

    def _placed(self, blocks: Sequence[Block]) -> Sparse:
        columns = np.concatenate([columns for columns, _ in blocks]).astype(np.int32)
        joined = sparse.hstack([_as_rows(matrix) for _, matrix in blocks], "csr")
        parts = joined.data, columns[joined.indices], joined.indptr
        return sparse.csr_array(parts, (joined.shape[0], len(self.cost)))

    def _stacked(self, blocks: list[Sparse]) -> Sparse:
        width = len(self.cost)
        wide = [
            sparse.csr_array((m.data, m.indices, m.indptr), (m.shape[0], width)) for m in blocks
        ]
        return sparse.vstack(wide, "csr") if wide else sparse.csr_array((0, width))

    @property
    def rows(self) -> Sparse:
        return self._stacked(self._rows)

    @property
    def is_quadratic(self) -> bool:
        return bool(self._squares or self.quadratic.any())

    def solve(self) -> ProgramSolution:
        values, duals = self._solve_quadratic() if self.is_quadratic else self._solve_linear()
        duals[(abs(duals) < _ZERO_DUAL) & (self.row_lower < self.row_upper)] = 0
        return ProgramSolution(values, duals * self._price)

    def _solve_linear(self) -> ProgramSolution:
        self.pass_on()
        found = self._run()
        return self._refined(found) if len(self.row_lower) > _FEWEST_ROWS_TO_REFINE else found

    def pass_on(self) -> None:
        """Give HiGHS what is new, so that the simplex method goes on from its last basis."""
        import highspy

        if self._highs is None:
            self._highs = highspy.Highs()
            self._highs.setOptionValue("output_flag", False)
            self._highs.setOptionValue("small_matrix_value", 1e-12)
        highs, new = self._highs, self._stacked(self._rows[self._passed :])
        self._passed, row, column = len(self._rows), highs.getNumRow(), highs.getNumCol()
        highs.addVars(len(self.cost) - column, self.lower[column:], self.upper[column:])
        highs.changeColsCost(len(self.cost), np.arange(len(self.cost), dtype=np.int32), self.cost)
        new.sum_duplicates()
        bounds = self.row_lower[row:], self.row_upper[row:]
        highs.addRows(new.shape[0], *bounds, new.nnz, new.indptr[:-1], new.indices, new.data)
        self._choose(_FOR_DENSE_ROWS if np.isfinite(self.lower).all() else _USUAL)

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        """This and the next three change what has been passed on."""
        self.cost[columns] = cost = cost / self._price
        self._highs.changeColsCost(len(columns), columns, cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def set_entries(self, cells: Ints, entries: Floats) -> None:
        for (row, column), entry in zip(cells.tolist(), entries.tolist(), strict=True):
            self._highs.changeCoeff(row, column, entry)

    def solve_again(self) -> ProgramSolution:
        """After such changes. Duals under `zero_dual` are rounding."""
        values, duals = self._run()
        return ProgramSolution(values, duals * self._price)

    @property
    def zero_dual(self) -> float:
        return _ZERO_DUAL * self._price

    def _choose(self, options: Mapping[str, object]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> ProgramSolution:
        highs = self._highs
        highs.run()
        for method in ("simplex", "ipm", None):  # afresh, where rounding has spoilt the last basis
            if self._is_verdict(status := highs.getModelStatus().name) or method is None:
                break
            highs.clearSolver()
            self._choose(_USUAL | {"presolve": "off"} if np.isfinite(self.lower).all() else _USUAL)
            highs.setOptionValue("solver", method)
            highs.run()
            highs.setOptionValue("solver", "choose")
        if status == "kUnbounded":
            raise ConvergenceError("the cost is unbounded below, since some outputs have no limit")
        if status == "kInfeasible":
            raise NoFeasiblePointError("the optimizer found no feasible dispatch")
        if status not in ("kOptimal", "kModelEmpty"):
            said = highs.modelStatusToString(highs.getModelStatus())
            raise ConvergenceError(f"HiGHS found no dispatch: {said}")
        solution = highs.getSolution()
        return ProgramSolution(np.array(solution.col_value), np.array(solution.row_dual))

    def _refined(self, found: ProgramSolution) -> ProgramSolution:
        """Rounding on a large network can break a row by 1e-4 MW, which HiGHS does not see.

        Its basis is then factored anew, and one step of iterative refinement taken with that.
        """
        highs, rows = self._highs, self.rows
        if (before := self._broken(rows, found.values)) < _NEGLIGIBLE_RESIDUAL:
            return found
        highs.setBasis(highs.getBasis())
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            return found
        solution = highs.getSolution()
        values, basic = np.array(solution.col_value), highs.getBasicVariables()[1]
        error = np.array(solution.row_value) - rows @ values
        if size := abs(error).max():
            values[basic[basic >= 0]] += size * highs.getBasisSolve(error / size)[1][basic >= 0]
        is_better = self._broken(rows, values) < before
        return ProgramSolution(values, np.array(solution.row_dual)) if is_better else found

    def _broken(self, rows: Sparse, values: Floats) -> float:
        """The most by which these columns break a row or their own bounds."""
        activity = rows @ values
        broken = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return float(np.append(broken, [self.lower - values, values - self.upper]).max(initial=0))

    def _is_verdict(self, status: str) -> bool:
        """A nearly singular basis can be called optimal, though its columns break the rows."""
        if status != "kOptimal":
            return status in ("kModelEmpty", "kInfeasible", "kUnbounded")
        if self._most_residual == np.inf:
            return True
        values = np.array(self._highs.getSolution().col_value)
        rounding = _ROUNDING * abs(values).max(initial=0)
        return self._broken(self.rows, values) < max(self._most_residual, rounding)

    def _solve_quadratic(self) -> ProgramSolution:
        if not (self.lower < self.upper).any():
            return self._solve_linear()
        curved = np.flatnonzero(self.quadratic)
        own = selection(curved, len(self.cost), np.sqrt(2 * self.quadratic[curved]))
        roots = self._stacked([own, *self._squares])
        hessian, cost = (roots.T @ roots).tocsr(), self.cost.copy()
        limits = (self.lower, self.upper), self.rows, (self.row_lower, self.row_upper)
        capped = self._penalties[cost[self._penalties] > _MODERATE_PENALTY]
        cost[capped] = _MODERATE_PENALTY
        # The strongest scaling loses the network's curvature, and stalls on many penalties.
        is_delicate = bool(self._squares) or len(self._penalties) > _MANY_PENALTIES
        try:
            values, duals = solve_qp(hessian, cost, *limits, is_delicate)
            if values[capped].any():
                values, duals = solve_qp(hessian, self.cost, *limits, is_delicate)
        except ConvergenceError:
            if self._squares:  # more damping is the quicker cure
                raise
            return self._solve_by_tangents(roots)
        return ProgramSolution(values, duals)

    def _solve_by_tangents(self, roots: Sparse) -> ProgramSolution:
        """For each row r of `roots`, a column t ≥ a · r x − a² / 2 stands for (r x)² / 2.

        Each round adds the tangents at the last solution, so the pieces grow finer only around it.
        """
        linear = Program()
        columns = linear.add_columns(len(self.cost), self.cost, self.lower, self.upper)
        squares = linear.add_columns(roots.shape[0], 1, 0, np.inf)
        rows = linear.add_rows([(columns, self.rows)], self.row_lower, self.row_upper)
        for _ in range(_MOST_ROUNDS_OF_CUTS):
            values, duals = linear.solve()
            at = roots @ values[columns]
            if not len(low := np.flatnonzero(at**2 / 2 - values[squares] > _TOLERATED_GAP)):
                break
            tangents = selection(low, len(at), -at[low]) @ roots
            blocks = [(columns, tangents), (squares, selection(low, len(at)))]
            linear.add_rows(blocks, -(at[low] ** 2) / 2, np.full(len(low), np.inf))
        return ProgramSolution(values[columns], duals[rows])
