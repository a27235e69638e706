"""The DC power flow equations, factored once, by position.

With A the incidence matrix (+1 at the from-bus), susceptances b, net injections p and phase
shifts φ, the bus angles θ and the branch flows f satisfy

    B θ = p + Bfᵀ φ,    f = Bf θ − b∘φ,    where Bf = diag(b) A and B = Aᵀ Bf

p and f are in MW, so θ and φ are in radians times the MVA base. The unknowns are not θ but y, with
θ = T y, which keeps tiny reactances accurate (see `zero_impedance`). There is one for each bus.

One bus of each island is its ground, the angle reference. Its unknown moves all the island's
angles alike and so drops out of Tᵀ B T. It is kept, with 1 on the diagonal, to carry the slack: a
solve leaves the island's imbalance Σp there. With slack weights w, and G marking the grounds,

    M = Tᵀ B T + G                  the matrix that is factored
    F = Bf T − s                    s has Bf T M⁻¹ Tᵀ w in the column of each branch's ground
    PTDF = F M⁻¹ Tᵀ                 branches × buses: MW for 1 MW from the bus to the slack
    Ψ = Bf T M⁻¹ (Bf T)ᵀ − diag(b)  branches × branches: MW for a unit of phase shift
    f = PTDF p + Ψ φ

So a distributed slack costs no pass of its own, whichever way a product is taken.
"""

import copy
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Rows
from fastsens_kernels.assembly import weighted_gram
from fastsens_kernels.threads import Schedule

from ..errors import SingularError, listing
from ..linalg.factorization import Inverse, Sensitivity, SingularMatrixError, factor_symmetric
from ..linalg.sparse import Sparse, from_rows, selection, with_values
from ..memory import ASK_FOR_LESS
from ..network.grid import Grid
from ..network.slack import SlackShares
from .states import FlowState
from .susceptance import dc_reactances, has_phase_shifts
from .zero_impedance import angle_basis, phase_shifts, susceptances


class DCSystem:
    """One grid under one slack. Raises SingularError if reactances cancel.

    In the module's notation, `angles` is T, `drives` is Bf T, `flows` is F, `inverse` is M⁻¹ and
    `shifts` is the case's φ. `susceptance` replaces the grid's convention for b.
    `definite` says that no reactance is negative. A grid after an outage is `like` that before.
    """

    inverse: Inverse

    def __init__(
        self,
        grid: Grid,
        slack: SlackShares,
        threads: int | None,
        susceptance: str | None = None,
        like: "DCSystem | None" = None,
    ) -> None:
        self.grid, self.slack, self.threads = grid, slack, threads
        self.susceptance = susceptance or grid.susceptance
        self.b, self.band = susceptances(grid, dc_reactances(grid, self.susceptance))
        self.definite = bool((self.b >= 0).all())
        shifted = has_phase_shifts(self.susceptance)
        self.shifts = phase_shifts(grid, self.band) if shifted else np.zeros(grid.branch_count)
        # With the ground at a slack bus, a single slack's own column is exactly zero.
        self.ground = grid.first_in_each_island(np.flatnonzero(slack.weights))
        angles, drops = angle_basis(grid, self.band, self.ground)
        drives = drops._replace(value=drops.value * np.repeat(self.b, np.diff(drops.start)))
        self.angles, self.drives = (from_rows(rows, grid.bus_count) for rows in (angles, drives))
        matrix, magnitude = self._factor(drops, like)
        self.flows = self._flows_to(slack)
        self.sensitivity = Sensitivity(
            matrix, magnitude, self.inverse, self.angles, self.flows, self.ground
        )

    def under(self, slack: SlackShares, grid: Grid | None = None) -> "DCSystem":
        """The same factors under another slack, or for a `grid` with other units and loads."""
        other = copy.copy(self)
        other.grid, other.slack = grid or self.grid, slack
        other.flows = self.flows if slack is self.slack else self._flows_to(slack)
        other.sensitivity = self.sensitivity._replace(flows=other.flows)
        return other

    def _flows_to(self, slack: SlackShares) -> Sparse:
        """F."""
        grid, weights = self.grid, slack.weights
        if np.count_nonzero(weights) == np.count_nonzero(weights[self.ground]):
            return self.drives
        to_slack = self.drives @ self.inverse.solve(weights @ self.angles)
        ground_of_branch = self.ground[grid.island[grid.from_bus]]
        return self.drives - selection(ground_of_branch, grid.bus_count, to_slack)

    def _factor(self, drops: Rows, like: "DCSystem | None") -> tuple[Sparse, Floats]:
        grounded = self.grid.by_bus(self.ground, np.ones(len(self.ground)))
        gram, magnitude = weighted_gram(drops, self.b, grounded)
        matrix = from_rows(gram, self.grid.bus_count)
        # An order suits only grids with the same grounds, which it takes to have no branches.
        order_of = like.inverse if like and grounded[like.ground].all() else None
        try:
            self.inverse = factor_symmetric(matrix, magnitude, self.definite, order_of)
        except SingularMatrixError as error:
            buses = listing(self.grid.bus_ids[self._floating_buses(error.null_vector)])
            raise SingularError(
                f"{self.grid.source}: B is singular: the reactances that join bus {buses} "
                "to the rest of the grid cancel, so no flow can be found"
            ) from None
        return matrix, magnitude

    def _floating_buses(self, null_vector: Floats) -> Ints:
        """The buses whose angles can move against most of their island with no injection."""
        angles = self.angles @ null_vector
        floating = np.zeros(len(angles), bool)
        noise = 1e-6 * abs(angles).max()
        for island in np.unique(self.grid.island[abs(angles) > noise]):
            members = self.grid.island == island
            ordered = np.sort(angles[members])
            middle = min(ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2], key=abs)
            floating |= members & (abs(angles - middle) > noise)
        return np.flatnonzero(floating)

    @cached_property
    def _bus_sides(self) -> sparse.csc_array:
        """Tᵀ, which SciPy would otherwise set up for each product."""
        return self.angles.T

    @cached_property
    def equal_angles(self) -> Floats:
        """By slot of the factors: the unknowns that give each bus but the grounds an angle of 1."""
        by_slot = np.empty(self.grid.bus_count)
        by_slot[self.inverse.factors.unknown_slot] = np.diff(self.angles.indptr) == 2
        return by_slot

    @property
    def without_progress(self) -> Schedule:
        """For steps too short to report progress on."""
        return Schedule(self.threads)

    def solve_flows(self, injections: Floats, shifts: Floats) -> Floats:
        """f = PTDF p + Ψ φ in MW by branch, for p in MW by bus and φ by branch."""
        sides = self._bus_sides @ injections
        if not shifts.any():
            return np.asarray(self.flows @ self.inverse.solve(sides))
        unknowns = self.inverse.solve(sides + shifts @ self.drives)
        return np.asarray(self.flows @ unknowns - self.b * shifts)

    def state(self, injections: Floats) -> FlowState:
        """The base case with these injections, and the case's own phase shifts and devices."""
        return FlowState(self.solve_flows(injections, self.shifts), injections, self.grid.device_mw)

    def state_from(self, before: "DCSystem", state: FlowState) -> FlowState:
        """A state of `before`, with the flows moved by the branches that are closed here."""
        if self.drives is before.drives:
            return state
        pooled = state.pooled(before.grid, self.grid)
        old = before.solve_flows(state.injections, state.constant * before.shifts)
        new = self.solve_flows(pooled.injections, state.constant * self.shifts)
        return pooled._replace(flows=new + (state.flows - old))

    def direct_flows(self, shifts: Sparse) -> Sparse:
        """−b∘φ for each row φ of `shifts`: the part of Ψ φ that needs no solve."""
        return with_values(shifts, -shifts.data * self.b[shifts.indices])

    def phase_shift_flows(self, terms: Sparse, shifts: Sparse, rows: Ints, columns: Ints) -> Floats:
        """`(terms @ Ψ @ shifts.T)[rows[i], columns[i]]` for each i, without the whole table."""
        left, right = terms @ self.drives, shifts @ self.drives
        direct = terms[rows].multiply(self.direct_flows(shifts)[columns]).sum(axis=1)
        return np.asarray(
            self.inverse.at(left, right, rows, columns, self.without_progress) + direct
        )

    def phase_shift_table(
        self,
        terms: Sparse,
        shifts: Sparse,
        how: Schedule,
        dtype: DTypeLike = float,
        advice: str = ASK_FOR_LESS,
    ) -> Floats:
        """`terms @ Ψ @ shifts.T`: the MW on each sum of flows that each row of phase shifts causes.

        `terms` and `shifts` both have a column for each branch.
        """
        left, right = terms @ self.drives, shifts @ self.drives
        table = self.inverse.between(left, right, how, dtype, advice)
        direct = (terms @ self.direct_flows(shifts).T).tocoo()
        if table.dtype == float:
            table[direct.row, direct.col] += direct.data
        else:  # the two parts nearly cancel, so their sum is taken before rounding
            through = self.inverse.at(left, right, direct.row, direct.col, self.without_progress)
            table[direct.row, direct.col] = through + direct.data
        return table
