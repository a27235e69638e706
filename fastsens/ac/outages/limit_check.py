"""Check solved power flows against the limits of a screen.

A violation's row is a monitored flow or, after all those, a bus.
"""

from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors
from fastsens_kernels.newton_lanes.limits import Limits, find_violations, room_for_findings

from ...contingency.flow_limits import FlowLimits
from ...contingency.study import MonitoredRows
from ...contingency.violations import Violations
from ...linalg.sparse import Sparse, row_of_entries, selection
from ...network.rating_units import RatingUnits
from ..newton import PowerFlow
from ..power_flow import ACSystem

# Or rounding would choose the worst contingency of a bus that holds its voltage.
_VOLTAGE_DECIMALS = 11


class LimitCheck:
    """`voltages` are bounds by bus. Branches are measured at their more loaded end.

    With `are_own`, the contingencies are the flowgates' own, and only those flowgates count.
    """

    def __init__(
        self,
        ac_system: ACSystem,
        rows: MonitoredRows,
        units: RatingUnits,
        voltages: FlowLimits | None,
        are_own: bool,
    ) -> None:
        self._ac_system, self._rows, self._are_own, grid = ac_system, rows, are_own, ac_system.grid
        self.rated = rated = rows.rated[:0] if are_own else rows.rated
        if are_own or voltages is None:
            voltages = FlowLimits(np.zeros(grid.bus_count), np.full(grid.bus_count, np.inf))
        units = units.take(rated if units.current.any() else rated[:0])
        self.limits = Limits(
            np.column_stack([grid.from_bus[rated], grid.to_bus[rated]]).astype(np.uint32),
            ac_system.compiled.branch_admittances[rated] * grid.base_mva,
            rows.bounds.upper[: len(rated)].copy(),
            units.in_mva,
            np.column_stack([*units.current, units.power]) ** 2,
            np.maximum(np.column_stack(voltages), 0),
        )
        self.has_constraints = bool(rows.constraints.constraints)
        #: The branch of each term of the user's constraints, and the from-buses, then the to-buses.
        self.terms = rows.constraints.terms.indices
        self.term_ends = np.append(grid.from_bus[self.terms], grid.to_bus[self.terms])

    def violations(self, number: int, flow: PowerFlow) -> Violations:
        """Those of one solved power flow."""
        voltage, limits, ac_system = flow.voltage, self.limits, self._ac_system
        if len(flow.dead):
            voltage = voltage.copy()
            voltage[flow.dead] = 0
        if flow.retapped is not None:
            at_taps = ac_system.branch_admittances(flow)[self.rated]
            limits = limits._replace(admittances=at_taps * ac_system.grid.base_mva)
        found = room_for_findings(limits, 1)
        find_violations(limits, voltage, self._row_of_branch[flow.opened], found)
        some = 0, slice(found.counts[0])
        which, value = found.which[some].copy(), found.value[some].copy()
        listed = self.numbered(np.full(len(which), number, np.int32), which, value)
        if not self.has_constraints:
            return listed
        flows = self.constraint_flows(flow, voltage)[None]
        return Violations.joined([listed, self.of_constraints(np.array([number]), flows)])

    def numbered(self, contingency: Ints, which: Ints, value: Floats) -> Violations:
        """From the kernels' findings, which know of no constraints between branches and buses."""
        is_bus = which >= len(self.rated)
        np.copyto(value, value.round(_VOLTAGE_DECIMALS), where=is_bus)
        if sums := len(self._rows.limits.upper) - len(self.rated):
            which = which + sums * is_bus
        return Violations(contingency, which, value)

    def of_constraints(self, numbers: Ints, flows: Floats) -> Violations:
        """The violations among these flows, contingencies × constraints."""
        rows, rated = self._rows, len(self._rows.rated)
        applies = rows.constraints.contingency_of == numbers[:, None] * self._are_own
        if self._are_own:
            applies &= numbers[:, None] > 0
        place, own = np.nonzero(applies & rows.bounds.of(slice(rated, None)).violated(flows))
        return Violations(numbers[place].astype(np.int32), rated + own, flows[place, own])

    def constraint_flows(self, flow: PowerFlow, voltage: Phasors) -> Floats:
        is_open = np.isin(self.terms, flow.opened)
        return self.term_sums(flow, voltage[self.term_ends][None], is_open[None])[0]

    def term_sums(self, flow: PowerFlow, at_ends: Phasors, is_open: Mask) -> Floats:
        """MW on the user's constraints: from the from-ends or the to-ends, whichever loads more.

        Each row has the voltages at the `term_ends`, and whether each of the `terms` is open.
        """
        y = self._ac_system.branch_admittances(flow)[self.terms].T * self._ac_system.grid.base_mva
        at_from, at_to = np.hsplit(at_ends, 2)
        sent, received = (
            (power.real * ~is_open) @ self._weights
            for power in (
                at_from * np.conj(y[0] * at_from + y[1] * at_to),
                -at_to * np.conj(y[2] * at_from + y[3] * at_to),
            )
        )
        limits = self._rows.limits.of(slice(len(self._rows.rated), None))
        excess = [np.maximum(mw - limits.upper, limits.lower - mw) for mw in (sent, received)]
        return np.where(excess[0] >= excess[1], sent, received)

    @cached_property
    def _weights(self) -> Sparse:
        """Terms × constraints."""
        terms = self._rows.constraints.terms
        return selection(row_of_entries(terms), terms.shape[0], terms.data)

    @cached_property
    def _row_of_branch(self) -> Ints:
        rows = np.full(self._ac_system.grid.branch_count, -1)
        rows[self.rated] = np.arange(len(self.rated))
        return rows
