"""The AC power flow to solve after each contingency.

The MW that are lost, and the slack that picks them up, are those of the contingency's `Effects`.
The change in losses goes to the reference, or to a distributed slack. A bus at its MVAr limit in
the base case starts there.
"""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats

from ...contingency.effects import Effects
from ...linalg.sparse import columns_of, group_starts
from ..base_case import BaseCase
from ..newton import PowerFlow
from ..power_flow import ACSystem
from ..voltage_controls import Rounds, VoltageControls, voltage_controls, within_reactive_limits


class Outage(NamedTuple):
    """The contingency at this `place` in `effects`."""

    effects: Effects
    place: int
    ac_system: ACSystem  # with any branches that it closes
    flow: PowerFlow  # to solve, from the base case's voltages
    controls: VoltageControls
    weights: Floats  # of the slack that is left


class OutageProblems:
    """For a batch of contingencies. One that only opens branches shares the base case's arrays."""

    def __init__(self, base: BaseCase, effects: Effects) -> None:
        self._base, self._effects, grid = base, effects, effects.grid
        self.ac_system = ac_system = base.ac_system.with_branches_of(grid)
        state = base.state.mean._replace(injections=base.jacobian.injections).pooled(
            base.grid, grid
        )
        flow, losses = base.flow, effects.losses
        if ac_system is not base.ac_system:
            voltage = flow.voltage[ac_system.controls.lead]
            flow = flow._replace(voltage=voltage, reference=ac_system.reference)
        self._flow = flow._replace(power=state.injections + 1j * flow.power.imag)
        self._lost = losses.share * state.vector(grid)[losses.entry]
        self._first_loss = group_starts(losses.owner, effects.count)
        self._changes_slack = np.bincount(losses.owner, losses.weight != 0, effects.count) > 0
        self._changes_controls = (ac_system is not base.ac_system) | (
            effects.cut @ np.bincount(flow.reference, minlength=grid.bus_count)
            + np.diff(effects.stopped.indptr)
            + effects.contingencies.branches @ ac_system.shorted.astype(float)
            > 0
        )
        for row, own in effects.contingencies.others.items():
            self._changes_controls[row] |= own.mvar.any()

    def __getitem__(self, index: int) -> Outage:
        effects, grid, flow = self._effects, self._effects.grid, self._flow
        opened, dead = (columns_of(m, index) for m in (effects.contingencies.branches, effects.cut))
        flow = flow._replace(opened=opened[grid.branch_on[opened]], dead=dead)
        weights = self._weights(index)
        if flow.shares is not None:
            flow = flow._replace(shares=weights)
        lost = slice(*self._first_loss[index : index + 2])
        if lost.stop > lost.start:
            buses, mw, island = effects.losses.bus[lost], self._lost[lost], grid.island
            by_island = np.bincount(island[buses], mw, len(flow.reference))
            power = flow.power + weights * (by_island[island] if len(by_island) > 1 else by_island)
            np.subtract.at(power, buses, mw)
            flow = flow._replace(power=power)
        controls = self.ac_system.controls
        if self._changes_controls[index]:
            controls = self._controls(flow, index)
            flow = self._under(controls, flow)
        return Outage(effects, index, self.ac_system, flow, controls, weights)

    def _weights(self, index: int) -> Floats:
        """A dark island has no slack. Its reference stands in, so that no equation is empty."""
        effects = self._effects
        if not self._changes_slack[index]:
            return effects.slack.weights
        weights = effects.slack_after(index).weights
        weights[self._flow.reference[columns_of(effects.dark, index)]] = 1
        return weights

    def _controls(self, flow: PowerFlow, index: int) -> VoltageControls:
        """If the reference is cut off or loses its units, the largest that is left takes over."""
        grid, shorted = self._effects.grid, self.ac_system.shorted.copy()
        shorted[flow.opened], (live, running) = False, self._effects.what_runs(index)
        running &= live[grid.device_bus]
        units = np.flatnonzero(running[: len(grid.gen)] & grid.holds_voltage)
        largest = grid.gen_bus[units[np.argsort(-grid.gen["max_output"][units], kind="stable")]]
        kept = flow.reference[np.isin(flow.reference, largest)]
        old = flow.reference[live[flow.reference]]
        choices = np.concatenate([kept, largest, old, np.flatnonzero(live), flow.reference])
        controls = voltage_controls(grid, shorted, grid.first_in_each_island(choices), running)
        if own := self._effects.contingencies.others.get(index):
            return controls._replace(reactive=controls.reactive + grid.by_bus(own.bus, own.mvar))
        return controls

    def _under(self, controls: VoltageControls, flow: PowerFlow) -> PowerFlow:
        before = self._base.ac_system.controls
        at_limit = before.regulated & ~flow.regulated
        limit = np.where(before.is_at_most(flow), controls.q_max, controls.q_min)
        regulated = controls.regulated & ~(at_limit & np.isfinite(limit))
        regulated[controls.reference] = True
        reactive = controls.reactive + np.where(controls.regulated & ~regulated, limit, 0)
        return flow._replace(
            power=flow.power.real + 1j * reactive,
            voltage=controls.at_setpoints(flow.voltage, regulated),
            regulated=regulated,
            reference=controls.reference,
        )


def rounds_of(base: BaseCase, outage: Outage) -> Rounds:
    """Its power flow, and with reactive limits those that follow."""
    solved = yield outage.flow
    if solved is None or not base.reactive_limits:
        return solved
    power, reversible = outage.ac_system.power, base.reactive_limits == "reversible"
    return (yield from within_reactive_limits(outage.controls, solved, power, reversible))
