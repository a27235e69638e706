"""The AC power flow to solve after each contingency.

The MW that are lost, and the slack that picks them up, are those of the contingency's `Effects`.
The change in losses goes to the reference, or to a distributed slack. A bus at its MVAr limit in
the base case starts there.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Mask, Phasors, rows_of
from fastsens_kernels.newton_lanes.outages import Outages

from ...contingency.effects import Effects
from ...linalg.sparse import columns_of, entries, group_starts
from ...network.open_ends import drawn_while_open
from ..base_case import BaseCase
from ..controls.capability import Capability
from ..controls.rounds import Rounds, regulate
from ..controls.settled import Regulated
from ..controls.sources import VoltageControls, voltage_controls
from ..newton import PowerFlow
from ..power_flow import ACSystem


class Outage(NamedTuple):
    """The contingency at this `place` in `effects`."""

    effects: Effects
    place: int
    start: Regulated  # with any branches that it closes, to solve from the base case's voltages
    weights: Floats  # of the slack that is left

    @property
    def ac_system(self) -> ACSystem:
        return self.start.ac_system

    def solved(self, flow: PowerFlow) -> Regulated:
        return self.start._replace(flow=flow)


class OutageProblems:
    """For a batch of contingencies. One that only opens branches shares the base case's arrays."""

    def __init__(self, base: BaseCase, effects: Effects) -> None:
        self._base, self._effects, grid = base, effects, effects.grid
        self.ac_system = ac_system = base.ac_system.with_branches_of(grid)
        state = base.state.mean._replace(injections=base.jacobian.injections).pooled(
            base.grid, grid
        )
        flow, losses = base.regulated.flow._replace(stuck=()), effects.losses
        if ac_system is not base.ac_system:
            voltage = flow.voltage[ac_system.controls.lead]
            flow = flow._replace(voltage=voltage, reference=ac_system.reference)
        self._flow = flow._replace(power=state.injections + 1j * flow.power.imag)
        self._controls = base.regulated.controls
        if curves := self._controls.curves:
            outputs = curves.outputs(base.jacobian.injections)
            curves = curves._replace(output=outputs, net=state.injections[curves.bus])
            self._controls = self._controls._replace(curves=curves)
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
            self._changes_controls[row] |= own.mvar.any() or bool(own.shunts)

    def are_plain(self) -> Mask:
        """Which only open branches, and leave the controls and enough of the slack as they were."""
        effects, grid = self._effects, self._effects.grid
        are_plain = ~self._changes_controls
        are_plain[list(effects.contingencies.others)] = False
        if "branch_open_end" in grid.extras:
            are_plain &= effects.contingencies.branches @ grid.extra("branch", "open_end") == 0
        contingency = effects.balances.contingency
        are_plain[contingency[effects.is_depleted]] = False
        return np.asarray(are_plain & (np.bincount(contingency, minlength=effects.count) < 2))

    def plain_outages(self) -> Outages:
        """As the kernels take those that `are_plain`."""
        effects, grid, compiled = self._effects, self._effects.grid, self.ac_system.compiled
        lost = np.bincount(effects.losses.owner, self._lost, effects.count) / grid.base_mva
        contingency, own_island, _, slack_left = effects.balances
        pickup, island = np.zeros(effects.count), np.zeros(effects.count, int)
        pickup[contingency] = lost[contingency] / np.where(effects.is_depleted, 1, slack_left)
        island[contingency] = own_island
        opened = effects.contingencies.branches @ sparse.diags_array(1.0 * grid.branch_on)
        buses = np.flatnonzero(weights := effects.slack.weights)
        shape = len(grid.island_size), grid.bus_count
        return Outages(
            rows_of(opened),
            rows_of(effects.cut, compiled.pattern.slot),
            pickup,
            island,
            rows_of(
                entries(grid.island[buses], buses, weights[buses], shape), compiled.pattern.slot
            ),
            compiled.branch_entries,
            compiled.branch_admittances,
        )

    def __getitem__(self, index: int) -> Outage:
        effects, grid, flow = self._effects, self._effects.grid, self._flow
        opened, dead = (columns_of(m, index) for m in (effects.contingencies.branches, effects.cut))
        flow = flow._replace(opened=opened[grid.branch_on[opened]], dead=dead)
        weights = self._weights(index)
        if flow.shares is not None:
            flow = flow._replace(shares=weights)
        lost, controls = slice(*self._first_loss[index : index + 2]), self._controls
        on, devices = self._base.regulated.on, self._base.regulation.devices
        if lost.stop > lost.start:
            buses, mw, island = effects.losses.bus[lost], self._lost[lost], grid.island
            by_island = np.bincount(island[buses], mw, len(flow.reference))
            np.subtract.at(power := flow.power.copy(), buses, mw)
            if controls.curves:
                curves = controls.curves.under(grid, effects.slack_after(index), power.real)
                controls = controls._replace(curves=curves)
            pickup = weights * (by_island[island] if len(by_island) > 1 else by_island)
            flow = flow._replace(power=power + pickup)
        if self._changes_controls[index]:
            controls, on = self._changed_controls(flow, index, controls.curves)
            at_limit = self._controls.regulated & ~flow.regulated
            at_most = at_limit if flow.at_most is None else flow.at_most
            flow = controls.holding(flow._replace(shunts=None), at_limit, at_most)
        if on is not None and devices and devices.moves_branch.any():
            on = on & ~(devices.moves_branch & np.isin(devices.element, flow.opened))
        if (added := self._switched_shunts(index)) is not None:
            flow = flow.with_shunts(np.arange(grid.bus_count), added)
        return Outage(
            effects,
            index,
            Regulated(self._base.regulation, self.ac_system, controls, on, flow),
            weights,
        )

    def _switched_shunts(self, index: int) -> Phasors | None:
        """By bus: G + jB that it adds, by its shunts and by the branches that hang from one end."""
        grid, listed = self._effects.grid, self._effects.contingencies
        ends, others = listed.open_ends(grid, index), listed.others.get(index)
        if not (ends or (others and others.shunts)):
            return None
        branches, after = np.array([list(ends), list(ends.values())], int)
        before = grid.extra("branch", "open_end")[branches].astype(int)
        added = drawn_while_open(grid, branches, after)
        np.subtract(added, drawn_while_open(grid, branches, before), out=added)
        for bus, mvar in others.shunts.items() if others else ():
            added[bus] += 1j * (mvar - grid.bus["shunt_susceptance"][bus])
        return added

    def _weights(self, index: int) -> Floats:
        """A dark island has no slack. Its reference stands in, so that no equation is empty."""
        effects = self._effects
        if not self._changes_slack[index]:
            return effects.slack.weights
        weights = effects.slack_after(index).weights
        weights[self._flow.reference[columns_of(effects.dark, index)]] = 1
        return weights

    def _changed_controls(
        self, flow: PowerFlow, index: int, curves: Capability | None
    ) -> tuple[VoltageControls, Mask | None]:
        """The sources that are left, and the devices in service.

        If the reference is cut off or loses its units, the largest that is left takes over.
        """
        grid, shorted = self._effects.grid, self.ac_system.shorted.copy()
        shorted[flow.opened], (live, running) = False, self._effects.what_runs(index)
        running &= live[grid.device_bus]
        units = np.flatnonzero(running[: len(grid.gen)] & grid.holds_voltage)
        largest = grid.gen_bus[units[np.argsort(-grid.gen["max_output"][units], kind="stable")]]
        kept = flow.reference[np.isin(flow.reference, largest)]
        old = flow.reference[live[flow.reference]]
        choices = np.concatenate([kept, largest, old, np.flatnonzero(live), flow.reference])
        controls = voltage_controls(grid, shorted, grid.first_in_each_island(choices), running)
        regulation, own = self._base.regulation, self._effects.contingencies.others.get(index)
        if own:
            controls = controls._replace(
                reactive=controls.reactive + grid.by_bus(own.bus, own.mvar)
            )
        on = None
        if devices := regulation.devices:
            on = devices.in_service(grid.branch_on, running)
            on &= ~(devices.is_shunt & np.isin(devices.at, list(own.shunts) if own else []))
        return regulation.sources(controls, on, curves and curves.take(running[curves.units])), on


def rounds_of(outage: Outage) -> Rounds:
    """Its power flow, and those that follow if there are reactive limits or controls."""
    regulation, ac_system, controls, on, flow = outage.start
    solved = yield flow
    if solved is None or not regulation.acts:
        return solved
    steps = regulation.steps(ac_system, controls, flow, on)
    return (yield from regulate(ac_system, controls, steps, solved))
