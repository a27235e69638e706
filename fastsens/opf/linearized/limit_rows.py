"""The rows of the limits at one operating point. Each is worked out once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Ints

from ...ac.end_power import EndPower
from ...ac.outages.estimate import Estimate
from ...ac.turns import Turns
from ...linalg.sparse import Sparse, entries, scaled_rows, selection
from ..problem.dispatch_problem import DispatchProblem
from ..problem.intervals import IntervalData
from ..problem.monitored_limits import ActiveRows
from .exact_outages import ExactOutages
from .limit_search import BranchState
from .row_gradients import RowGradients, measure


class _Kind(NamedTuple):
    lossy: bool  # with the AC model's factors
    exact: bool  # with the power flow solved after each outage
    bend: bool  # see `measure`


class LimitRows:
    def __init__(
        self,
        problem: DispatchProblem,
        data: IntervalData,
        state: BranchState,
        ends: EndPower | None,
        turns: Turns | None,
    ) -> None:
        self._turns = turns
        self._problem, self._system, self.state, self._ends = problem, data.system, state, ends
        self._known: dict[_Kind, tuple[Ints, RowGradients]] = {}

    def true(self, active: ActiveRows) -> RowGradients:
        """How the flows follow the dispatch."""
        is_ac = self._ends is not None
        return self._cached(active, _Kind(is_ac, is_ac and self._problem.exact, False))

    def counted(self, active: ActiveRows) -> RowGradients:
        """With the shift factors that set the prices."""
        if self._ends is None or self._problem.lossy_shift_factors:
            return self.true(active)
        lossless = self._cached(active, _Kind(False, False, False))
        return lossless._replace(flows=self.true(active).flows)

    def estimated(self, active: ActiveRows, bend: bool = False) -> RowGradients:
        """In the AC model, with no power flow solved after an outage."""
        return self._cached(active, _Kind(True, False, bend))

    def bends(self, active: ActiveRows) -> RowGradients:
        """In the AC model: rows whose squares are the curvature that measuring in MVA adds."""
        return self._cached(active, _Kind(True, self._problem.exact, True))

    @cached_property
    def outages(self) -> ExactOutages:
        assert self._ends is not None
        return ExactOutages(self._problem, self._system, self._ends.jacobian, self.state)

    def _cached(self, active: ActiveRows, kind: _Kind) -> RowGradients:
        active = active._replace(sign=0 * active.sign)  # both sides have one flow
        if kind not in self._known:
            new = active.distinct()
            self._known[kind] = new.keys, self._build(new, kind)
        keys, known = self._known[kind]
        if len((new := active.take(~np.isin(active.keys, keys))).element):
            new = new.distinct()
            known = RowGradients.joined([known, self._build(new, kind)])
            self._known[kind] = (keys := np.append(keys, new.keys)), known
        order = np.argsort(keys)
        return known.take(order[np.searchsorted(keys[order], active.keys)])

    def _build(self, active: ActiveRows, kind: _Kind) -> RowGradients:
        if kind.exact:
            estimated = self.estimated(active, kind.bend)
            return self.outages.in_place_of(estimated, active, kind.bend, self._turns)
        problem, limits, state = self._problem, self._problem.monitored_limits, self.state
        ends, system, grid = self._ends if kind.lossy else None, self._system, self._system.grid
        response = ends.jacobian if ends else system.sensitivity
        size = len(response.magnitude)
        if not len(active.element):
            widths = size, grid.bus_count, problem.resources.count, 2 * grid.branch_count
            empty = (sparse.csr_array((0, width)) for width in widths)
            return RowGradients(problem, response, np.empty(0), *empty)
        otdf = limits.rows(active, state.system)
        estimate, power = Estimate.of(otdf, active.end), otdf.flows(state.mean) + 0j
        if state.at_ends is not None:
            power += estimate.beyond_mean(state.at_ends)
        flows, of_mw, of_mvar, of_voltage = measure(
            limits, active, power, state.magnitudes, kind.bend
        )
        angles = np.flatnonzero(active.element >= limits.first_angle)
        angle = active.element[angles] - limits.first_angle
        flows[angles] = limits.angles.in_mw(state.angles)[angle]

        if ends:
            on_ends, readouts = self._lossy_mw(ends, estimate, angles, angle)
        else:
            on_ends, readouts = (
                sparse.csr_array(estimate.own.shape),
                estimate.on_mean @ system.flows,
            )
        if state.system.slack is system.slack:
            readouts = readouts + estimate.to_new_slack(response.ground, size)
        else:  # the factors' mean under the slack's weights stays 0
            weights = selection(response.ground[grid.island], size, system.slack.weights)
            readouts = readouts - estimate.at_buses @ weights
        at_resources = estimate.at_devices @ problem.resources.devices.T
        has_shifters = len(problem.resources.shifter) > 0
        if has_shifters and not ends:
            at_resources = at_resources + self._direct_in_dc(estimate, angles, angle)
        parts = [readouts, estimate.at_buses, at_resources, on_ends]
        if limits.in_mva:
            parts = [scaled_rows(of_mw, part) for part in parts]
        if limits.in_mva and ends:
            on_mvar = scaled_rows(of_mvar * -1j, estimate.own)
            on_voltages = scaled_rows(of_voltage, estimate.own)
            gradients = ends.gradients(on_mvar) + ends.voltage_gradients(on_voltages)
            parts[0] = parts[0] + ends.jacobian.balanced(gradients)
            parts[3] = parts[3] + on_mvar
        rows = RowGradients(problem, response, flows, *parts)
        if ends and self._turns:
            direct = (rows.on_ends @ self._turns.at_ends.T).real
            return rows.with_shifters(rows.readouts, self._turns.balanced_sides, direct)
        if has_shifters:
            return rows.with_shifters(rows.readouts, problem.resources.shifts @ system.drives)
        return rows

    def _direct_in_dc(self, estimate: Estimate, angles: Ints, angle: Ints) -> Sparse:
        """Rows × resources: what a phase shifter adds to its own branch's flow and angle."""
        resources, held = self._problem.resources, self._problem.monitored_limits.angles
        shape = estimate.on_mean.shape
        on_degrees = entries(angles, held.branches[angle], held.mw_per_degree[angle], shape)
        own_flows = self._system.direct_flows(resources.shifts)
        return estimate.on_mean @ own_flows.T + on_degrees @ resources.degrees.T

    def _lossy_mw(
        self, ends: EndPower, estimate: Estimate, angles: Ints, angle: Ints
    ) -> tuple[Sparse, Sparse]:
        """The weights on the MW at the ends, and the readouts. Rows `angles` hold these angles."""
        held, grid, count = (
            self._problem.monitored_limits.angles,
            self._system.grid,
            estimate.own.shape[0],
        )
        is_flow = np.bincount(angles, minlength=count) == 0
        on_ends, gradients = estimate._replace(own=scaled_rows(is_flow, estimate.own)).gradients(
            ends
        )
        if len(angles):
            scale = np.degrees(held.mw_per_degree[angle] / grid.base_mva)
            across = entries(angles, held.branches[angle], scale, (count, grid.branch_count))
            gradients += across @ grid.incidence @ ends.jacobian.angles
        return on_ends, ends.jacobian.balanced(gradients)
