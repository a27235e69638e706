"""Limits in the AC power flow that is solved after each outage, and their exact shift factors."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...ac.base_case import BaseCase
from ...ac.end_power import EndPower, at_ends
from ...ac.jacobian import Jacobian
from ...ac.newton import PowerFlow
from ...ac.outages.problems import Outage, OutageProblems
from ...ac.outages.solver import linearized, solve_outage
from ...ac.outages.task import ACTask
from ...ac.turns import Turns
from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import StateLayout
from ...contingency.batches import Batches
from ...contingency.contingency_list import ContingencyList
from ...contingency.monitored import resolve_constraints
from ...contingency.study import MonitoredRows
from ...errors import SingularError
from ...linalg.sparse import Sparse, entries, scaled_rows, selection
from ...memory import require
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .limit_search import BranchState
from .row_gradients import RowGradients, measure

_BYTES_PER_VIOLATION = 100
_BYTES_PER_FACTOR = 60


class SolvedRows(NamedTuple):
    """A contingency's rows in its own power flow, whose reference takes the change in losses."""

    positions: Ints
    flows: Floats
    on_ends: Sparse
    gradients: Sparse
    ends: EndPower
    outage: Outage


class ExactOutages:
    """From one operating point. `unsolved` gathers the contingencies that have no solution."""

    def __init__(
        self, problem: DispatchProblem, system: DCSystem, jacobian: Jacobian, state: BranchState
    ) -> None:
        self._problem, self._limits, self._system = problem, problem.monitored_limits, system
        self._pickup, devices = state.system, state.mean.devices
        self._base = BaseCase.of_dispatch(jacobian, state.system.slack, system.threads, devices)
        self._solved: dict[int, PowerFlow] = {}
        self.unsolved: set[int] = set()

    def screened(self, threshold: float) -> ActiveRows:
        """By the AC screen: both ends of each branch, after the outages that load it the most."""
        limits, grid = self._limits, self._base.grid
        count, first = grid.branch_count, limits.monitored.contingencies.count
        ratings = limits.limits.upper[count : 2 * count]
        rows = MonitoredRows.of(ratings, resolve_constraints(grid, ()), threshold)
        task = ACTask(self._base, self._batches(limits.study.listed), rows, limits.units[1], True)
        how = self._system.without_progress
        found, gaps = task.collected(None, how, _BYTES_PER_VIOLATION, True)
        self.unsolved.update(first + int(k) for gap in gaps for k in gap.unsolved)
        found = found.worst(rows.limits)
        element, contingency = count + rows.rated[found.row], first + found.contingency.astype(int)
        sign = np.where(found.flow < 0, -1, 1)
        return ActiveRows.joined(
            [ActiveRows(element, contingency, 0 * sign + e, sign) for e in (0, 1)]
        )

    def _batches(self, contingencies: ContingencyList) -> Batches:
        return Batches(self._pickup.grid, self._pickup.slack, contingencies)

    def solved_rows(self, active: ActiveRows, bend: bool = False) -> Iterator[SolvedRows]:
        """For each contingency of these rows that has a solution."""
        limits, numbers = self._limits, np.unique(active.contingency[active.contingency > 0])
        for effects in self._batches(limits.contingencies[numbers]):
            problems = OutageProblems(self._base, effects)
            for index, number in enumerate(numbers[effects.numbers].tolist()):
                if (ends := self._linearized(number, outage := problems[index])) is None:
                    continue
                positions = np.flatnonzero(active.contingency == number)
                rows = active.take(positions)
                own = at_ends(limits.terms[rows.element], rows.end)
                measured = measure(limits, rows, np.asarray(own @ ends.mva), ends.magnitudes, bend)
                on_ends = scaled_rows(measured.of_mw - 1j * measured.of_mvar, own)
                gradients = ends.gradients(on_ends)
                if measured.of_voltage.any():
                    on_voltages = scaled_rows(measured.of_voltage, own)
                    gradients = gradients + ends.voltage_gradients(on_voltages)
                yield SolvedRows(positions, measured.flows, on_ends, gradients, ends, outage)

    def _linearized(self, number: int, outage: Outage) -> EndPower | None:
        solved = self._solved.get(number)
        if solved is None and number not in self.unsolved:
            solved = solve_outage(self._base, outage)
        with suppress(SingularError):
            if solved is not None:
                ends, self._solved[number] = linearized(outage, solved), solved
                return ends
        self.unsolved.add(number)
        return None

    def in_place_of(
        self, estimated: RowGradients, active: ActiveRows, bend: bool, turns: Turns | None
    ) -> RowGradients:
        """The estimate stays for the base case, and where an outage has no solution."""
        grid, system, count = self._base.grid, self._system, len(active.element)
        size = _BYTES_PER_FACTOR * grid.bus_count * int(np.count_nonzero(active.contingency))
        require(size, f"an exact dispatch with {count:,} limits", "list fewer contingencies")
        flows, is_estimated = estimated.flows.copy(), np.ones(count, bool)
        by_bus, resources = np.zeros((count, grid.bus_count)), self._problem.resources
        by_resource = np.zeros((count, resources.count))
        solved = self.solved_rows(active, bend)
        for positions, flows[positions], on_ends, gradients, ends, outage in solved:
            jacobian, (of_buses, of_devices, to_slack) = ends.jacobian, _lost(outage)
            factors = jacobian.inverse.between(gradients, jacobian.angles, system.without_progress)
            # For 1 MW that is lost at each bus, and picked up.
            of_loss = (factors @ to_slack.T)[:, outage.effects.grid.island] - factors
            by_bus[positions], is_estimated[positions] = factors + of_loss @ of_buses.T, False
            by_resource[positions] = of_loss @ (resources.devices @ of_devices).T
            if turns:
                own = Turns(ends, resources.degrees[resources.shifters])
                through = jacobian.inverse.between(gradients, own.sides, system.without_progress)
                by_resource[positions, resources.shifters] = (
                    through + (on_ends @ own.at_ends.T).real
                )
        at_buses = sparse.csr_array(by_bus)
        readouts, *others = (scaled_rows(is_estimated, part) for part in estimated[3:])
        ground = estimated.response.ground[grid.island]
        to_slack = -at_buses @ selection(ground, readouts.shape[1], system.slack.weights)
        others[:2] = others[0] + at_buses, others[1] + sparse.csr_array(by_resource)
        rows = RowGradients(*estimated[:2], flows, readouts + to_slack, *others)
        return rows.with_shifters(to_slack, turns.balanced_sides) if turns else rows

    def injections_after(self, outage: Outage, injections: Sparse) -> Sparse:
        """Rows × buses, as they are after the outage. The first rows are the resources'."""
        grid, (of_buses, of_devices, to_slack) = outage.effects.grid, _lost(outage)
        lost = self._problem.resources.devices @ of_devices
        lost.resize(injections.shape)
        lost = lost + injections @ of_buses
        return injections - lost + lost @ selection(grid.island, len(grid.island_size)) @ to_slack


def _lost(outage: Outage) -> tuple[Sparse, Sparse, Sparse]:
    """The MW lost by bus for 1 MW of each injection and each device, and by island who picks up."""
    grid, losses = outage.effects.grid, outage.effects.losses_of(outage.place)
    layout = StateLayout.of(grid)
    lost = entries(losses.entry, losses.bus, losses.share, (layout.size, grid.bus_count))
    to_slack = selection(grid.island, len(grid.island_size), outage.weights).T.tocsr()
    to_slack.eliminate_zeros()
    return (
        lost[layout.injections : layout.devices],
        lost[layout.devices : layout.constant],
        to_slack,
    )
