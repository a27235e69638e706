"""Check a solved power flow against the limits of a screen.

A violation's row is a monitored flow or, after all those, a bus.
"""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Phasors
from fastsens_kernels.newton.limits import Limits, find_violations

from ...contingency.flow_limits import FlowLimits
from ...contingency.study import MonitoredRows
from ...contingency.violations import Violations
from ...linalg.sparse import row_of_entries
from ...network.rating_units import RatingUnits
from ..newton import PowerFlow
from ..power_flow import ACSystem


class LimitCheck:
    """`voltages` are bounds by bus. Branches are measured at their more loaded end."""

    def __init__(
        self, ac_system: ACSystem, rows: MonitoredRows, units: RatingUnits, voltages: FlowLimits
    ) -> None:
        self._ac_system, self._rows, grid, rated = ac_system, rows, ac_system.grid, rows.rated
        units = units.take(rated if units.current.any() else rated[:0])
        self._limits = Limits(
            np.column_stack([grid.from_bus[rated], grid.to_bus[rated]]).astype(np.uint32),
            ac_system.compiled.branch_admittances[rated] * grid.base_mva,
            rows.bounds.upper[: len(rated)].copy(),
            units.in_mva,
            np.column_stack([*units.current, units.power]) ** 2,
            np.maximum(np.column_stack(voltages), 0),
        )
        self._row_of_branch = np.full(grid.branch_count, -1)
        self._row_of_branch[rated] = np.arange(len(rated))

    def scratch(self) -> tuple[Ints, Floats]:
        """Room for one thread's findings."""
        room = len(self._rows.rated) + self._ac_system.grid.bus_count
        return np.empty(room, np.int32), np.empty(room)

    def violations(
        self, number: int, flow: PowerFlow, is_own: bool, scratch: tuple[Ints, Floats]
    ) -> Violations:
        """After a contingency that `is_own` to some flowgates, only those count."""
        rows, voltage, (which, value) = self._rows, flow.voltage, scratch
        if len(flow.dead):
            voltage = voltage.copy()
            voltage[flow.dead] = 0
        rated, count = len(rows.rated), 0
        if not is_own:
            opened = self._row_of_branch[flow.opened]
            limits = self._limits
            if flow.retapped is not None:
                at_taps = self._ac_system.branch_admittances(flow)[rows.rated]
                limits = limits._replace(admittances=at_taps * self._ac_system.grid.base_mva)
            count = find_violations(limits, voltage, opened, which, value)
        row, value = which[:count].copy(), value[:count].copy()
        if (sums := len(rows.limits.upper) - rated) and (number or not is_own):
            flows = self.constraint_flows(flow, voltage)
            applies = rows.constraints.contingency_of == (number if is_own else 0)
            own = np.flatnonzero(applies & rows.bounds.of(slice(rated, None)).violated(flows))
            row = np.append(row + sums * (row >= rated), rated + own)
            value = np.append(value, flows[own])
        return Violations(np.full(len(row), number, np.int32), row, value)

    def constraint_flows(self, flow: PowerFlow, voltage: Phasors) -> Floats:
        """MW on the user's constraints: from the from-ends or the to-ends, whichever loads more."""
        grid, terms = self._ac_system.grid, self._rows.constraints.terms
        branch = terms.indices
        y = self._ac_system.branch_admittances(flow)[branch].T * grid.base_mva
        at_from, at_to = voltage[grid.from_bus[branch]], voltage[grid.to_bus[branch]]
        weights = terms.data * ~np.isin(branch, flow.opened)
        sent, received = (
            np.bincount(row_of_entries(terms), weights * mw.real, terms.shape[0])
            for mw in (
                at_from * np.conj(y[0] * at_from + y[1] * at_to),
                -at_to * np.conj(y[2] * at_from + y[3] * at_to),
            )
        )
        limits = self._rows.limits.of(slice(len(self._rows.rated), None))
        excess = [np.maximum(mw - limits.upper, limits.lower - mw) for mw in (sent, received)]
        return np.where(excess[0] >= excess[1], sent, received)
