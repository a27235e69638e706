"""The one loop around the power flow. Each round switches buses at their MVAr limits, or, where
none is left to switch, moves the devices. Then the power flow is solved again.

Each bus and each device may turn round only a few times, so the loop always ends.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...network.grid import Grid
from ...network.references import tied_buses
from ..newton import PowerFlow
from ..power_flow import ACSystem
from .capability import Capability
from .devices import Devices
from .sources import NEVER, VoltageControls
from .steps import Steps

ReactiveLimits: TypeAlias = bool | Literal["reversible"]
# Yields each power flow that it needs, and is sent that solved, or None if it has no solution.
Rounds: TypeAlias = Generator[PowerFlow, PowerFlow | None, PowerFlow | None]

MVAR_TOLERANCE = 1e-6
_CURVE_TOLERANCE = 1e-4  # MVAr
_MOST_CURVE_ROUNDS = 20
VOLTAGE_TOLERANCE = 1e-7
_NARROW_BAND = 1e-3  # per unit
# A bus that keeps going back and forth stays at its limit.
_MOST_RETURNS = 3


@dataclass(frozen=True, eq=False)
class Regulation:
    """What a user has asked to act on one grid. `words` are those of `controls=`."""

    grid: Grid
    reactive_limits: ReactiveLimits = False
    words: tuple[str, ...] = ()

    @cached_property
    def devices(self) -> Devices | None:
        """None if there are none."""
        return Devices(self.grid, self.words) or None if self.words else None

    @property
    def acts(self) -> bool:
        return bool(self.reactive_limits or self.devices)

    def sources(
        self, plain: VoltageControls, on: Mask | None, curves: Capability | None
    ) -> VoltageControls:
        """The `plain` ones with their schedules and their returns, and the shunts that join them.

        `on` are the devices in service. A continuous shunt that holds its own bus at one voltage is
        a source like an SVC, which takes no rounds while it is inside its range.
        """
        if not self.acts:
            return plain._replace(curves=curves) if curves else plain
        returns, setpoint = np.full(self.grid.bus_count, NEVER, np.int8), plain.setpoint
        if self.reactive_limits:
            scheduled = np.zeros(len(setpoint))
            np.maximum.at(scheduled, plain.lead, self.grid.extra("bus", "scheduled_voltage"))
            setpoint = np.where(scheduled > 0, scheduled, setpoint)
            returns[:] = _MOST_RETURNS if self.reactive_limits == "reversible" else scheduled > 0
        controls = plain._replace(returns=returns, setpoint=setpoint, curves=curves)
        if (devices := self.devices) is None or on is None:
            return controls
        plants = plain.lead[devices.at[on & devices.is_remote]]
        returns[plants] = np.where(returns[plants] == 0, 1, returns[plants])
        is_free = (plain.lead[devices.at] == devices.at) & ~plain.regulated[devices.at]
        found = np.flatnonzero(on & self._could_be_sources & is_free)
        bus, first = np.unique(devices.at[found], return_index=True)
        shunt, own = np.full(len(returns), -1), found[first]
        setpoint, susceptance = setpoint.copy(), plain.susceptance.copy()
        shunt[bus], returns[bus], setpoint[bus] = (
            own,
            _MOST_RETURNS,
            (devices.low + devices.high)[own] / 2,
        )
        susceptance[:, bus] = devices.ranges[:, own] - devices.setting[own]
        regulated = plain.regulated | (shunt >= 0)
        return controls._replace(
            regulated=regulated, setpoint=setpoint, susceptance=susceptance, shunt=shunt
        )

    @cached_property
    def _could_be_sources(self) -> Mask:
        devices = self.devices
        assert devices is not None
        is_local = devices.is_shunt & devices.is_continuous & (devices.bus == devices.at)
        has_no_losses = np.array([not steps["g"].any() for steps in devices.steps])
        return np.asarray(is_local & (devices.high - devices.low < _NARROW_BAND) & has_no_losses)

    def steps(
        self, ac_system: ACSystem, controls: VoltageControls, flow: PowerFlow, on: Mask | None
    ) -> Steps | None:
        if (devices := self.devices) is None or on is None:
            return None
        assert controls.shunt is not None
        is_source = controls.shunt[devices.at] == np.arange(len(devices))
        return (
            Steps(devices, ac_system, controls, flow, on & ~is_source)
            if (on & ~is_source).any()
            else None
        )


def entering(controls: VoltageControls, plain: VoltageControls, flow: PowerFlow) -> PowerFlow:
    """From a plain power flow. A source that the case has at its limit starts there."""
    magnitude = abs(flow.voltage)
    at_most, is_off = (
        magnitude < controls.setpoint,
        abs(magnitude - controls.setpoint) > VOLTAGE_TOLERANCE,
    )
    room = np.where(at_most, controls.susceptance[1], -controls.susceptance[0])
    at_limit = is_off & (plain.regulated | (room < _CURVE_TOLERANCE))
    return controls.holding(flow._replace(shunts=None), at_limit, at_most)


def could_regulate(controls: VoltageControls, flow: PowerFlow, steps: Steps | None = None) -> Mask:
    """The buses at a limit whose voltage is on the side where less effort would hold it."""
    found = controls.regulated & ~flow.regulated
    if flow.at_most is None or not found.any():
        return np.zeros(len(found), bool)
    above = abs(flow.voltage) - controls.setpoint
    if steps and len(steps.plants):
        above[steps.plants] = steps.plant_errors(flow)
    found &= np.where(flow.at_most, above, -above) > VOLTAGE_TOLERANCE
    least, most = controls.limits(flow.power.real) + controls.susceptance
    found &= most > least + MVAR_TOLERANCE
    found[flow.dead] = False
    return np.asarray(found)


def regulate(
    ac_system: ACSystem, controls: VoltageControls, steps: Steps | None, flow: PowerFlow
) -> Rounds:
    """From a solved `flow`, until no bus is past its MVAr limits and no device can do better.

    The reference always holds its voltage. A bus takes its voltage back as often as its `returns`
    allow; as in MATPOWER that is never, unless the limits are reversible.
    """
    assert controls.returns is not None
    returns, has_susceptance = controls.returns.copy(), controls.susceptance.any()
    has_limits, curve_rounds = returns != NEVER, _MOST_CURVE_ROUNDS if controls.curves else 0
    has_limits[flow.reference] = has_limits[flow.dead] = False
    if len(ac_system.grid.ties):
        has_limits[controls.lead[tied_buses(ac_system.grid, flow.opened)]] = False
    while True:
        power, unsolved = ac_system.power(flow), flow
        supplied, limits = power.imag - controls.reactive, controls.limits(power.real)
        least, most = limits
        if has_susceptance:
            least, most = limits + controls.susceptance * abs(flow.voltage) ** 2
        excess = np.maximum(supplied - most, least - supplied)
        past = np.flatnonzero((excess > MVAR_TOLERANCE) & flow.regulated & has_limits)
        if curve_rounds:
            unsolved = _on_curves(controls, flow, limits, has_limits)
            curve_rounds -= unsolved is not flow
        if (
            returns.max() > 0
            and (back := could_regulate(controls, flow, steps) & (returns > 0)).any()
        ):
            returns -= back
            unsolved = _returned(controls, unsolved, np.flatnonzero(back), steps)
        if len(past) or unsolved is not flow:
            past = past[np.argsort(-excess[past], kind="stable")]
            while not (
                solved := (yield _limited(controls, unsolved, past, limits, supplied > most))
            ):
                if len(past) < 2:
                    return None
                # Many at once can overshoot, where the worst few would have relieved the others.
                past = past[: len(past) // 2]
        elif steps is None:
            return flow
        elif (moved := steps.moved(flow)) is None:
            return steps.finished(flow)
        elif (solved := (yield moved)) is None:
            steps.take_back()
        flow = solved or flow


def _on_curves(
    controls: VoltageControls, flow: PowerFlow, limits: Floats, has_limits: Mask
) -> PowerFlow:
    """With the buses that are at a limit at these, or else the same flow if they are there."""
    if flow.at_most is None:
        return flow
    buses = np.flatnonzero(controls.regulated & ~flow.regulated & has_limits)
    mvar = controls.reactive[buses] + limits[flow.at_most[buses].astype(int), buses]
    if abs(mvar - flow.power.imag[buses]).max(initial=0) < _CURVE_TOLERANCE:
        return flow
    (power := flow.power.copy()).imag[buses] = mvar
    return flow._replace(power=power)


def _limited(
    controls: VoltageControls, flow: PowerFlow, buses: Ints, limits: Floats, is_over: Mask
) -> PowerFlow:
    """With these buses at a limit."""
    power, is_regulated, side = flow.power.copy(), flow.regulated.copy(), is_over[buses].astype(int)
    at_most = np.zeros(len(power), bool) if flow.at_most is None else flow.at_most.copy()
    power.imag[buses] = controls.reactive[buses] + limits[side, buses]
    is_regulated[buses], at_most[buses] = False, side
    flow = flow.with_shunts(buses, 1j * controls.susceptance[side, buses])
    return flow._replace(power=power, regulated=is_regulated, at_most=at_most)


def _returned(
    controls: VoltageControls, flow: PowerFlow, buses: Ints, steps: Steps | None
) -> PowerFlow:
    """With these buses holding their voltage again. One that holds another starts where it is."""
    assert flow.at_most is not None
    is_back = np.zeros(len(flow.power), bool)
    is_back[buses] = True
    is_regulated = flow.regulated | is_back
    if steps:
        is_back[steps.plants] = False
    flow = flow.with_shunts(
        buses, -1j * controls.susceptance[flow.at_most[buses].astype(int), buses]
    )
    return flow._replace(
        voltage=controls.at_setpoints(flow.voltage, is_back), regulated=is_regulated
    )


def run_rounds(rounds: Rounds, solve: Callable[[PowerFlow], PowerFlow | None]) -> PowerFlow | None:
    """Solve each power flow that the rounds ask for, and give the one that they end on."""
    solved = None
    try:
        while True:
            solved = solve(rounds.send(solved))
    except StopIteration as end:
        solved = end.value
    return solved
