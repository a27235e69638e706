"""Which buses hold their voltage, and what becomes of them at their MVAr limits."""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ..errors import listing, warn
from ..network.grid import Grid
from .newton import PowerFlow

# Yields each power flow that it needs, and is sent that solved, or None if it has no solution.
Rounds: TypeAlias = Generator[PowerFlow, PowerFlow | None, PowerFlow | None]

_MVAR_TOLERANCE = 1e-6
_VOLTAGE_TOLERANCE = 1e-7
# A bus that keeps going back and forth stays at its limit.
_MOST_RETURNS = 3


class VoltageControls(NamedTuple):
    """By bus, with no limit reached. MVAr limits are those of all the sources that hold it."""

    reference: Ints  # by island
    regulated: Mask
    reactive: Floats  # MVAr, apart from the sources that hold a voltage
    q_min: Floats
    q_max: Floats
    setpoint: Floats
    lead: Ints  # the bus whose voltage it shares, since there is no impedance between them
    supplied: Mask  # whether it has a source

    def at_setpoints(self, voltage: Phasors, holding: Mask) -> Phasors:
        """With the magnitudes that these buses hold."""
        return np.asarray(voltage * np.where(holding, self.setpoint / abs(voltage), 1)[self.lead])

    def is_at_most(self, flow: PowerFlow) -> Mask:
        """For a bus at a limit: whether that is its upper one."""
        supplied = flow.power.imag - self.reactive
        return np.asarray(abs(supplied - self.q_max) <= abs(supplied - self.q_min))


def voltage_controls(
    grid: Grid, shorted: Mask, marked: Ints, running: Mask | None = None
) -> VoltageControls:
    """A unit holds the voltage if it can, and a DC line's end if it has a range of MVAr.

    `shorted` branches have no impedance. Each island's reference is the `marked` bus if that has a
    unit; else, as in MATPOWER, its first with one. Only the devices that are `running` count.
    """
    gen, line, size = grid.gen, grid.dcline, grid.bus_count

    def of_sources(at_from: str, at_to: str, at_unit: str) -> Floats:
        return np.concatenate([line[at_from], line[at_to], gen[at_unit]])

    def has(buses: Ints) -> Mask:
        return np.bincount(buses, minlength=size) > 0

    bus = np.concatenate([grid.dc_from_bus, grid.dc_to_bus, grid.gen_bus])
    on = np.concatenate([grid.dcline_on, grid.dcline_on, grid.gen_on])
    if running is not None:
        on &= np.roll(running[: grid.first_load], -len(gen))
    q_min = of_sources("from_min_reactive", "to_min_reactive", "min_reactive")
    q_max = of_sources("from_max_reactive", "to_max_reactive", "max_reactive")
    is_unit = np.arange(len(bus)) >= 2 * len(line)
    controls = on & np.append((q_max > q_min)[~is_unit], grid.holds_voltage)
    fixed, reactive = on & ~controls, of_sources("from_reactive", "to_reactive", "reactive_output")

    by_unit, supplied = has(bus[controls & is_unit]), has(bus[on])
    choices = [marked[by_unit[marked]], *map(np.flatnonzero, (by_unit, supplied)), marked]
    reference = grid.first_in_each_island(np.concatenate(choices))
    # Buses with no impedance between them share one voltage, so only one of them holds it.
    node, holder = grid.roots(shorted) if shorted.any() else np.arange(size), np.arange(size)
    holder[node[bus[controls]]] = bus[controls]
    holder[node[reference]] = reference
    lead = holder[node]
    holder = lead[bus[controls]]
    setpoint = np.where(grid.bus["voltage"] > 0, grid.bus["voltage"], 1.0)
    setpoint[holder] = of_sources("from_voltage", "to_voltage", "voltage")[controls]
    return VoltageControls(
        reference,
        has(np.append(holder, reference)),
        grid.by_bus(bus[fixed], reactive[fixed]) - grid.bus["reactive_load"],
        grid.by_bus(holder, q_min[controls]),
        grid.by_bus(holder, q_max[controls]),
        setpoint,
        lead,
        supplied,
    )


def warn_of_references(grid: Grid, controls: VoltageControls) -> None:
    marked, reference = grid.reference, controls.reference
    if (moved := reference != marked).any():
        warn(
            f"{grid.source}: reference bus {listing(grid.bus_ids[marked[moved]])} holds no "
            f"voltage, so bus {listing(grid.bus_ids[reference[moved]])} balances the power flow"
        )
    if len(unsupplied := reference[~controls.supplied[reference] & (grid.island_size > 1)]):
        warn(
            f"{grid.source}: the island of bus {listing(grid.bus_ids[unsupplied])} has no "
            "generator, so that bus supplies it in the power flow"
        )


def could_regulate(controls: VoltageControls, flow: PowerFlow) -> Mask:
    """The buses at a limit whose voltage is on the side where less effort would hold it."""
    above = abs(flow.voltage) - controls.setpoint
    is_past = np.where(controls.is_at_most(flow), above, -above) > _VOLTAGE_TOLERANCE
    has_range = controls.q_max > controls.q_min + _MVAR_TOLERANCE
    found = controls.regulated & ~flow.regulated & has_range & is_past
    found[flow.dead] = False
    return np.asarray(found)


def within_reactive_limits(
    controls: VoltageControls,
    flow: PowerFlow,
    power_of: Callable[[PowerFlow], Phasors],
    reversible: bool,
) -> Rounds:
    """Switch each PV bus that is past its MVAr limits to PQ and solve again, until none is.

    `flow` is solved. The reference always holds its voltage. As in MATPOWER a bus never switches
    back, unless that is `reversible`.
    """
    returns = np.zeros(len(flow.power), np.int8)
    while True:
        supplied = power_of(flow).imag - controls.reactive
        allowed = np.clip(supplied, controls.q_min, controls.q_max)
        excess = abs(supplied - allowed) * flow.regulated
        excess[flow.reference] = excess[flow.dead] = 0
        limited = np.flatnonzero(excess > _MVAR_TOLERANCE)
        back = np.zeros(len(excess), bool)
        if reversible:
            back = could_regulate(controls, flow) & (returns < _MOST_RETURNS)
            returns += back
        if not (len(limited) or back.any()):
            return flow
        limited = limited[np.argsort(-excess[limited], kind="stable")]
        voltage = controls.at_setpoints(flow.voltage, back) if back.any() else flow.voltage
        while True:
            power, regulated = flow.power.copy(), flow.regulated | back
            power.imag[limited], regulated[limited] = (controls.reactive + allowed)[limited], False
            solved = yield flow._replace(power=power, voltage=voltage, regulated=regulated)
            if solved is not None:
                break
            if len(limited) < 2:
                return None
            # Many at once can overshoot, where the worst few would have relieved the others.
            limited = limited[: len(limited) // 2]
        flow = solved


def run_rounds(rounds: Rounds, solve: Callable[[PowerFlow], PowerFlow | None]) -> PowerFlow | None:
    """Solve each power flow that the rounds ask for, and give the one that they end on."""
    solved = None
    try:
        while True:
            solved = solve(rounds.send(solved))
    except StopIteration as end:
        solved = end.value
    return solved
