"""The network, linearized at one dispatch of one interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ...ac.end_power import EndPower
from ...ac.jacobian import Jacobian
from ...ac.mean_state import MeanState, Step
from ...ac.turns import Turns
from ...b_matrix.states import FlowState
from ...linalg.sparse import Sparse, selection
from ..problem.angle_limits import dc_angles
from ..problem.dispatch_problem import DispatchProblem
from ..problem.intervals import IntervalData
from .limit_rows import LimitRows
from .limit_search import BranchState
from .row_gradients import RowGradients


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Injections P⁰ and flows f⁰, and how the balance and the flows follow a change in P:

        Σ_i DF_i (P_i − P⁰_i) = 0    in each island
        f = f⁰ + SF (P − P⁰)

    DF is `delivery_factor`. The shift factors SF are never formed: `rows` solve for them.
    """

    problem: DispatchProblem
    data: IntervalData
    fixed_injections: Floats  # MW by bus, apart from the resources
    outputs: Floats  # MW by resource
    injections: Floats  # MW by bus, which balance; the reference's may differ from its outputs
    delivery_factor: Floats  # by bus: 1 − loss factor
    flows: Floats  # MW at the from end
    ends: EndPower | None = None  # in the AC model

    @classmethod
    def lossless(
        cls, problem: DispatchProblem, data: IntervalData, outputs: Floats
    ) -> "OperatingPoint":
        """The DC power flow. The slack, with weights w, takes up each island's imbalance:

        P⁰ = P − w · Σ DF_i P_i / Σ DF_i w_i
        """
        system, grid, delivery_factor = data.system, data.system.grid, data.delivery_factor
        fixed = problem.fixed_injections(data, ac=False)
        injections = fixed + problem.resources.injections(outputs)
        weights = system.slack.weights
        imbalance = np.bincount(grid.island, delivery_factor * injections)
        excess = imbalance / np.bincount(grid.island, delivery_factor * weights)
        injections -= weights * excess[grid.island]
        flows = system.solve_flows(injections, system.shifts + problem.resources.shifted(outputs))
        return cls(problem, data, fixed, outputs, injections, delivery_factor, flows)

    @classmethod
    def lossy(
        cls, problem: DispatchProblem, data: IntervalData, outputs: Floats, jacobian: Jacobian
    ) -> "OperatingPoint":
        at = jacobian.injections, jacobian.delivery_factor, jacobian.flows[0]
        return cls(
            problem, data, problem.fixed_injections(data, ac=True), outputs, *at, EndPower(jacobian)
        )

    @property
    def jacobian(self) -> Jacobian | None:
        return None if self.ends is None else self.ends.jacobian

    @cached_property
    def turns(self) -> Turns | None:
        """By resource, if this is an AC point and a phase shifter is free."""
        resources = self.problem.resources
        return Turns(self.ends, resources.degrees) if self.ends and len(resources.shifter) else None

    @cached_property
    def rows(self) -> LimitRows:
        return LimitRows(self.problem, self.data, self.state(), self.ends, self.turns)

    def change(self, outputs: Floats) -> Floats:
        """P − P⁰: MW by bus from this point to that dispatch."""
        return self.fixed_injections + self.problem.resources.injections(outputs) - self.injections

    def with_turns(self, change: Floats, outputs: Floats) -> Floats | Phasors:
        """That `change`, and the MVA that stand for the shifters' turns toward those outputs."""
        return change + (outputs - self.outputs) @ self.turns.injected if self.turns else change

    def expected(self, rows: RowGradients, outputs: Floats) -> Floats:
        """The flows of these rows at that dispatch."""
        return rows.flows + rows.change(self.change(outputs), outputs - self.outputs)

    @cached_property
    def balance(self) -> tuple[Ints, Sparse, Floats]:
        """The islands that have a resource, and `rows @ outputs = demand` for each."""
        grid, resources = self.problem.system.grid, self.problem.resources
        by_island = selection(grid.island, len(grid.island_size), self.delivery_factor)
        delivered = resources.buses @ by_island
        if self.turns and self.jacobian:  # a shifter delivers the losses that it saves
            delivered = delivered + self.turns.balanced_sides[:, self.jacobian.ground]
        islands, rows = resources.islands, sparse.csr_array(delivered.T)
        return islands, rows[islands], self.demand()[islands]

    def demand(self) -> Floats:
        """By island: Σ DF_i (P⁰_i − fixed_i), the MW that must be delivered to the slack."""
        delivered = self.delivery_factor * (self.injections - self.fixed_injections)
        demand = np.bincount(self.problem.system.grid.island, delivered).astype(float)
        if self.turns and self.jacobian:
            demand += (self.outputs @ self.turns.balanced_sides)[self.jacobian.ground]
        return demand

    def state(self, outputs: Floats | None = None, added: float | Floats = 0.0) -> BranchState:
        """Here, or as expected at another dispatch, and with some MW `added` by bus."""
        change = None if outputs is None else self.change(outputs) + added
        own = self.outputs if outputs is None else outputs
        devices = self.problem.resources.device_mw(own, self.data.load)
        if self.ends is None:
            return self._dc_state(change, own, devices)
        return self._ac_state(self.ends, change, own, devices)

    def _dc_state(self, change: Floats | None, outputs: Floats, devices: Floats) -> BranchState:
        system, grid, pickup = self.data.system, self.data.system.grid, self.data.pickup
        flows, injections, resources = self.flows, self.injections, self.problem.resources
        if change is not None:
            shifts = 0 * system.shifts + resources.shifted(outputs - self.outputs)
            flows, injections = flows + system.solve_flows(change, shifts), injections + change
        # What penalty factors imply is still drawn at the slack of the prices.
        if pickup.slack is not system.slack or system is not self.problem.system:
            injections = injections - system.slack.weights * grid.by_island(injections)[grid.island]
        angles = dc_angles(grid, flows) + resources.turned(outputs)
        return BranchState(pickup, FlowState(flows, injections, devices), angles, None)

    def _ac_state(
        self, ends: EndPower, change: Floats | None, outputs: Floats, devices: Floats
    ) -> BranchState:
        jacobian, grid, step = ends.jacobian, self.problem.system.grid, None
        voltage = jacobian.solution.voltage
        angles = np.angle(voltage[grid.from_bus] * np.conj(voltage[grid.to_bus]))
        if change is not None:
            turned = (outputs - self.outputs) @ self.turns.at_ends if self.turns else 0.0
            step = Step(change, jacobian.moved_by(self.with_turns(change, outputs)), turned)
            angles = angles + grid.incidence @ (jacobian.angles @ step.unknowns) / grid.base_mva
        mean, at_ends, magnitudes = MeanState.of(ends, devices, step)
        return BranchState(self.data.pickup, mean, np.degrees(angles), at_ends, magnitudes)
