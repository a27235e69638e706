"""One interval's columns in the LP or QP, and its limits on flows as rows over them.

A flow is written in one of two forms: as a dense row of shift factors over the outputs (the PTDF
form), or as a sparse row over the network's own unknowns, whose equations then join the program
(the B-θ form, or the Jacobian's).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...errors import ConvergenceError, listing
from ...linalg.sparse import Sparse, scaled_rows, selection
from ...memory import require
from ..linearized.operating_point import OperatingPoint
from ..linearized.row_gradients import Response, RowGradients
from ..problem.monitored_limits import ActiveRows
from .lp_qp import Block, Program, ProgramSolution
from .offer_columns import add_offers, ample_output

# Rows are dense over the generators until they hold this many times the entries of the
# network's own matrix. Past that, the program is faster with the network in it.
_DENSE_ROWS_UP_TO = 100
_QUADRATIC_ROWS_UP_TO = 12
_DENSE_WORK_UP_TO = 300  # likewise for rows² × columns, which an interior-point step costs
_MOST_ENTRIES_WITH_PIECES = 6_000_000
_BYTES_PER_DENSE_ENTRY = 100  # in our copies and the solver's
# Unknowns stay in per-unit angles times MVA. In MW, their curvature would fall below the solver's
# own regularization. Only those behind a vanishing reactance are scaled.
_MAX_UNSCALED_ADMITTANCE = 1e10
_NOISE = 1e-12  # a shift factor below this is rounding


class Damping(NamedTuple):
    """Cost terms that keep the next dispatch near the operating point, and are zero there:

        |hessian_root @ Δx|² / 2 + |modes @ (p − p⁰)|² / 2 + Σ proximal_weight · (p − p⁰)² / 2

    Δx is the change in the unknowns of the point's Jacobian, and p − p⁰ that in the outputs.
    """

    hessian_root: Sparse | None  # None in the DC model
    proximal_weight: float | Floats  # $/MW²h, perhaps by resource
    modes: Floats | None = None  # a few dense rows, in place of `hessian_root`


class IntervalRows:
    """Adds a column to `program` for each segment of the interval's offers (see `add_offers`)."""

    def __init__(self, program: Program, point: OperatingPoint, pieces: int) -> None:
        problem = point.problem
        self._program, self._problem, self._point = program, problem, point
        segments = problem.segments(point.data)
        self._resource = segments.unit  # by column
        self._ample_output = ample_output(problem, segments)
        self.columns = add_offers(program, problem, segments, pieces)
        self._moving = np.flatnonzero(segments.lower < segments.upper)
        #: Resources × columns: the outputs.
        self.units = selection(segments.unit, problem.resources.count).T.tocsr()
        self._fixed = self.units @ np.where(segments.lower < segments.upper, 0, segments.lower)
        self._injections = problem.resources.buses[segments.unit]
        self._change_at_zero_output = point.change(np.zeros(problem.resources.count))
        self._networks: dict[int, tuple[Ints, sparse.dia_array]] = {}
        # By monitored element: the column of the violation that relaxes all its rows, or −1.
        self._violation = np.full(len(problem.monitored_limits.limits.upper), -1, np.int32)
        #: The program's row for each limit that was added.
        self.rows = np.empty(0, int)
        #: Whether it has dense rows, and has since gone over to the network's equations.
        self.needs_rebuild = False

    def damp(self, damping: Damping) -> None:
        point = self._point
        if (root := np.sqrt(damping.proximal_weight) + 0 * point.outputs).any():
            self._program.add_squares(
                (self.columns, scaled_rows(root, self.units)), root * point.outputs
            )
        if (modes := damping.modes) is not None and len(modes):
            size = np.linalg.norm(modes, axis=1)
            columns, modes = (
                self._program.add_columns(len(modes), 0, -np.inf, np.inf),
                modes / size[:, None],
            )
            at_point = modes @ point.outputs
            blocks: list[Block] = [
                (self.columns, modes[:, self._resource]),
                (columns, -np.eye(len(modes))),
            ]
            self._program.add_rows(blocks, at_point, at_point)
            self._program.add_squares((columns, np.diag(size)))
        if damping.hessian_root is not None and point.jacobian is not None:
            columns, scale = self._network(point.jacobian)
            self._program.add_squares((columns, damping.hessian_root @ scale))

    def _network(self, response: Response) -> tuple[Ints, sparse.dia_array]:
        """Columns y for the network's unknowns Δx = scale @ y, and that scale.

        Their rows are M Δx = sidesᵀ (P − P⁰), where M is the B matrix or the Jacobian.
        """
        if id(response.inverse) not in self._networks:
            huge = response.magnitude > _MAX_UNSCALED_ADMITTANCE
            scale = sparse.diags_array(np.where(huge, 1 / response.magnitude, 1))
            columns = self._program.add_columns(len(response.magnitude), 0, -np.inf, np.inf)
            blocks = [
                (columns, response.matrix @ scale),
                (self.columns, -(self._injections @ response.sides).T),
            ]
            constant = self._change_at_zero_output @ response.sides
            self._program.add_rows(blocks, constant, constant)
            self._networks[id(response.inverse)] = columns, scale
        return self._networks[id(response.inverse)]

    def add_limits(self, active: ActiveRows, lower: Floats, upper: Floats) -> None:
        """Add a row for each of these flows, which holds it between those MW or pays for it."""
        new = np.unique(active.element[self._violation[active.element] < 0])
        self._violation[new] = self._program.add_columns(
            len(new), self._problem.penalty_on(new), 0, np.inf, is_penalty=True
        )
        constant, blocks = self._flows(self._point.rows.counted(active))
        blocks.append((self._violation[active.element], sparse.diags_array(-1.0 * active.sign)))
        rows = self._program.add_rows(blocks, lower - constant, upper - constant)
        self.rows = np.append(self.rows, rows)

    def _flows(self, rows: RowGradients) -> tuple[Floats, list[Block]]:
        """The flows of `rows`, as a constant plus blocks over the program's columns."""
        problem, point, response = self._problem, self._point, rows.response
        total_rows = len(self.rows) + len(rows.flows)
        entries, nnz = total_rows * len(self._moving), response.matrix.nnz
        too_dense = entries > _DENSE_ROWS_UP_TO * nnz
        if self._program.is_quadratic:
            too_dense = entries > nnz * min(_QUADRATIC_ROWS_UP_TO, _DENSE_WORK_UP_TO / total_rows)
        has_network = id(response.inverse) in self._networks
        if not problem.effectiveness and (has_network or too_dense):
            self.needs_rebuild |= len(self.rows) > 0 and not has_network
            columns, scale = self._network(response)
            direct = rows.at_buses @ self._injections.T + rows.at_resources @ self.units
            constant = (
                rows.at_buses @ self._change_at_zero_output - rows.at_resources @ point.outputs
            )
            return rows.flows + constant, [(columns, rows.readouts @ scale), (self.columns, direct)]

        size = _BYTES_PER_DENSE_ENTRY * entries
        require(size, f"a dispatch with {total_rows:,} limits", "list fewer contingencies")
        # A unit under the effectiveness threshold is taken to stay where it is.
        factors = rows.resource_factors()
        factors[abs(factors) < _NOISE] = 0
        constant = point.expected(rows, point.outputs) + factors @ (self._fixed - point.outputs)
        return constant, [
            (self.columns[self._moving], factors.take(self._resource[self._moving], axis=1))
        ]

    @property
    def room_for_dense_rows(self) -> int:
        """How many more the simplex method takes in less time than one QP with the network."""
        most = min(
            _DENSE_ROWS_UP_TO * self._problem.system.sensitivity.matrix.nnz,
            _MOST_ENTRIES_WITH_PIECES,
        )
        return most // max(len(self._moving), 1) - len(self.rows)

    def violations(self, optimum: ProgramSolution) -> Floats:
        """By monitored element: the MW by which it is relaxed."""
        return np.append(optimum.values, 0)[self._violation]  # 0 at column −1

    def check_bounded(self, optimum: ProgramSolution) -> None:
        """Raise if an output comes near the MW that stand in for no limit."""
        endless = self._resource[abs(optimum.values[self.columns]) > self._ample_output / 2]
        if len(endless):
            grid = self._problem.system.grid
            units = listing(grid.id_of("gen", unit) for unit in endless[endless < len(grid.gen)])
            what = f"the output of generator {units}" if units else "the range of a DC line"
            raise ConvergenceError(
                f"{grid.source}: the cost is unbounded below, since {what} has no limit"
            )
