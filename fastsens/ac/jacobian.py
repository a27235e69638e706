"""The power flow's Jacobian, factored once, and the loss and shift factors that follow from it.

    J = [[∂P/∂θ, ∂P/∂|V|],      P and θ: every bus but the references
         [∂Q/∂θ, ∂Q/∂|V|]]      Q and |V|: the PQ buses

Let e[i] be 1 MW at bus i, w the slack's weights, g the gradient of the reference's P, and F that
of the branch flows at one end, both by (θ, |V|). Then, within each island,

    d[i] = −g J⁻¹ e[i]                     the MW that reach the reference; 1 at the reference
    delivery factor[i] = d[i] / (w · d)    the MW that reach the slack
    loss factor[i] = 1 − delivery factor[i]
    lossy PTDF[:, i] = F J⁻¹ (e[i] − delivery factor[i] · w)

Unknown i is the angle of bus i, and the PQ buses' voltage magnitudes follow. Each is in radians or
per unit, times the MVA base, so that right-hand sides are in MW. As in the DC system, a
reference's unknown is kept, with 1 on the diagonal, to carry the slack: a solve yields there the
MW that an injection delivers to the slack.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors
from fastsens_kernels.newton.scalar import factor_jacobian

from ..errors import SingularError, listing
from ..linalg.factorization import (
    Inverse,
    SingularMatrixError,
    factor_pivoted,
    if_stable,
)
from ..linalg.sparse import Sparse, entries, selection
from .delivery import multipliers_of
from .newton import PowerFlow, by_entry
from .power_flow import ACSystem
from .pypower_calls import with_array_ranges


class Jacobian:
    """The AC model linearized at one solution, under one slack. A pair is (from end, to end).

    For a solution with branches opened, `EndPower` has the flows, and those here are not valid.
    """

    def __init__(self, ac_system: ACSystem, solution: PowerFlow, weights: Floats) -> None:
        self.ac_system, self.solution, self._weights = ac_system, solution, weights
        grid, reference = ac_system.grid, solution.reference
        self.ground, self.admittance = reference, ac_system.admittance_of(solution)
        self._free, self._is_pq = np.ones(grid.bus_count, bool), ~solution.regulated
        self._free[reference] = self._free[solution.dead] = self._is_pq[solution.dead] = False
        self._pq = np.flatnonzero(self._is_pq)
        self._order = grid.bus_count + len(self._pq)  # of J

    def factored(self) -> "Jacobian":
        """Itself, factored now and not when a factor is first asked for. Raises SingularError."""
        _ = self.inverse
        return self

    @cached_property
    def inverse(self) -> Inverse:
        return self._in_blocks() or self._pivoted()

    @cached_property
    def magnitude(self) -> Floats:
        """The scale of each column of J, had no terms cancelled."""
        scale = self.ac_system.admittance_scale
        return np.append(np.where(self._free, scale, 1), scale[self._pq])

    @cached_property
    def _gradients(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """∂S/∂θ and ∂S/∂|V|."""
        from pypower.dSbus_dV import dSbus_dV

        by_magnitude, by_angle = with_array_ranges(dSbus_dV)(self.admittance, self.solution.voltage)
        return by_angle, by_magnitude

    @cached_property
    def _ref_gradient(self) -> Floats:
        by_angle, by_magnitude = ((1.0 - self._free) @ by for by in self._gradients)
        return np.append(by_angle.real * self._free, by_magnitude.real[self._pq])

    @cached_property
    def multipliers(self) -> Phasors:
        """By bus: d, and as the imaginary part the same for 1 MVAr."""
        is_factored = "inverse" in vars(self)  # or else one solve in blocks is the cheaper
        if not is_factored and (found := multipliers_of(self.ac_system, self.solution)) is not None:
            return found
        by_unknown, size = -self.inverse.solve_transposed(self._ref_gradient), len(self._free)
        by_unknown[self.ground] = 1
        (found := by_unknown[:size].astype(complex)).imag[self._pq] = by_unknown[size:]
        return found

    @cached_property
    def _to_slack(self) -> Floats:
        island = self.ac_system.grid.island
        return np.asarray(1 / np.bincount(island, self.multipliers.real * self._weights)[island])

    @cached_property
    def delivery_factor(self) -> Floats:
        """By bus: the MW that reach the slack for each MW injected, which is 1 − loss factor."""
        return self.multipliers.real * self._to_slack

    def _in_blocks(self) -> Inverse | None:
        """With no pivoting between buses, if that proves stable."""
        pattern = self.ac_system.compiled.pattern
        by_angle, by_magnitude = (by_entry(pattern, own) for own in self._gradients)
        factors = factor_jacobian(pattern, by_angle, by_magnitude, self._free, self._is_pq)
        return if_stable(Inverse(factors, "lu"), self._times, self.magnitude)

    def _times(self, unknowns: Floats) -> Floats:
        """J @ unknowns."""
        angles, magnitudes = unknowns[: len(self._free)], np.zeros(len(self._free))
        magnitudes[self._pq] = unknowns[len(self._free) :]
        by_angle, by_magnitude = self._gradients
        power = by_angle @ (angles * self._free) + by_magnitude @ magnitudes
        return np.append(np.where(self._free, power.real, angles), power.imag[self._pq])

    def _pivoted(self) -> Inverse:
        try:
            return factor_pivoted(self.matrix, self.magnitude)
        except SingularMatrixError as error:
            grid = self.ac_system.grid
            moving = abs(self.angles @ error.null_vector) + abs(self.magnitudes @ error.null_vector)
            raise SingularError(
                f"{grid.source}: the Jacobian is singular, as at voltage collapse, around bus "
                f"{listing(grid.bus_ids[moving > 0.9 * moving.max()], 5)}"
            ) from None

    @cached_property
    def angles(self) -> Sparse:
        """Buses × unknowns: the change in each bus's angle."""
        return selection(np.arange(len(self._free)), self._order, self._free)

    @cached_property
    def magnitudes(self) -> Sparse:
        """Buses × unknowns: the change in each bus's voltage magnitude."""
        size = len(self._free)
        return entries(self._pq, np.arange(size, self._order), 1, (size, self._order))

    @cached_property
    def voltages(self) -> Sparse:
        """`angles`, and under them `magnitudes`."""
        return sparse.vstack([self.angles, self.magnitudes], "csr")

    @cached_property
    def matrix(self) -> Sparse:
        """J."""
        gradients = self._over_unknowns(*self._gradients)
        matrix = self.angles.T @ gradients.real + self.magnitudes.T @ gradients.imag
        held = np.flatnonzero(~self._free)
        return (matrix + entries(held, held, 1, matrix.shape)).tocsr()

    def _at_references(self, amounts: Floats) -> Sparse:
        """Buses × unknowns: each bus's amount in the column of its island's reference."""
        return selection(self.ground[self.ac_system.grid.island], self._order, amounts)

    @cached_property
    def sides(self) -> Sparse:
        """Buses × unknowns: the right-hand side of 1 MW at each bus."""
        return self.angles + self._at_references(self.delivery_factor)

    @cached_property
    def reactive_sides(self) -> Sparse:
        """Likewise for 1 MVAr. The slack takes up the change in losses."""
        delivered = self.multipliers.imag * self._to_slack
        return self.magnitudes + self._at_references(delivered)

    @cached_property
    def voltage_readouts(self) -> Sparse:
        """Buses × unknowns: per unit of voltage magnitude, with the slack keeping the balance."""
        return self.balanced(self.magnitudes) * (1 / self.ac_system.grid.base_mva)

    @cached_property
    def _island(self) -> Ints:
        """By unknown."""
        island = self.ac_system.grid.island
        return np.append(island, island[self._pq])

    @cached_property
    def _slack_response(self) -> Sparse:
        """Unknowns × unknowns: what 1 MW at the slack does, in the column of the reference."""
        moved = self.inverse.solve(self._weights @ self.angles)
        return selection(self.ground[self._island], self._order, moved)

    def balanced(self, gradients: Sparse) -> Sparse:
        """Gradients by the unknowns, where the slack keeps the balance, not the reference."""
        return gradients - gradients @ self._slack_response

    def _over_unknowns(
        self, by_angle: sparse.csr_matrix, by_magnitude: sparse.csr_matrix
    ) -> Sparse:
        return (
            sparse.csr_array(by_angle) @ self.angles
            + sparse.csr_array(by_magnitude) @ self.magnitudes
        )

    @cached_property
    def injections(self) -> Floats:
        """Net MW by bus, with what the references supply."""
        return self.ac_system.power(self.solution).real.copy()

    @cached_property
    def end_power(self) -> tuple[Phasors, Phasors]:
        """The MVA into each branch at its two ends."""
        ac_system, grid, voltage = self.ac_system, self.ac_system.grid, self.solution.voltage
        at_from = voltage[grid.from_bus] * np.conj(ac_system.from_admittance @ voltage)
        at_to = voltage[grid.to_bus] * np.conj(ac_system.to_admittance @ voltage)
        return at_from * grid.base_mva, at_to * grid.base_mva

    @cached_property
    def flows(self) -> tuple[Floats, Floats]:
        """MW at each end, positive from the from-bus to the to-bus."""
        return self.end_power[0].real.copy(), 0.0 - self.end_power[1].real

    @property
    def losses(self) -> float:
        return float((self.flows[0] - self.flows[1]).sum())

    @cached_property
    def losses_by_bus(self) -> Floats:
        """MW by bus: its shunt, and half the losses of its branches."""
        grid, half = self.ac_system.grid, (self.flows[0] - self.flows[1]) / 2
        shunts = self.ac_system.shunt_conductance * abs(self.solution.voltage) ** 2
        return grid.by_bus(grid.from_bus, half) + grid.by_bus(grid.to_bus, half) + shunts

    def moved_by(self, change: Floats | Phasors) -> Floats:
        """The change in the unknowns for this one in MW, or in MVA, by bus."""
        sides = change.real @ self.angles
        if np.iscomplexobj(change):
            sides = sides + change.imag @ self.magnitudes
        return self.inverse.solve(sides)

    def predicted_voltage(self, change: Floats | Phasors) -> Phasors:
        """The voltages after that change, to first order. None falls below half."""
        unknowns = self.moved_by(change) / self.ac_system.grid.base_mva
        voltage = self.solution.voltage
        magnitude = np.maximum(abs(voltage) + self.magnitudes @ unknowns, abs(voltage) / 2)
        return np.asarray(magnitude * np.exp(1j * (np.angle(voltage) + self.angles @ unknowns)))

    def bus_multipliers(self, energy: Floats, gradient: Floats) -> Phasors:
        """λ by bus: the price of MW (the LMP) as its real part, and of MVAr as its imaginary part.

        `energy` is the price at each island's slack. `gradient` is Fᵀ μ by unknown, for `balanced`
        gradients F of the limits and their shadow prices μ. λ solves
        Jᵀ λ = −(λ[reference] · g + Fᵀ μ), so that

            LMP = energy · delivery factor − μ · lossy PTDF
        """
        reference, gradient = self.ground, gradient.copy()
        at_reference = (energy - gradient[reference]) * self.delivery_factor[reference]
        gradient[reference] = 0
        prices = -self.inverse.solve_transposed(
            self._ref_gradient * at_reference[self._island] + gradient
        )
        by_bus = self.angles @ prices + 1j * (self.magnitudes @ prices)
        by_bus[reference] += at_reference
        return np.asarray(by_bus)
