"""Which buses hold their voltage, and what becomes of them at their MVAr limits."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ...errors import listing, warn
from ...network.grid import Grid
from ..newton import PowerFlow
from .capability import Capability

#: In `returns`: the bus never leaves its set-point.
NEVER = -1


class VoltageControls(NamedTuple):
    """By bus, with no limit reached. Its limits are those of all the sources that hold it:

    mvar[0] + susceptance[0] · V² ≤ MVAr ≤ mvar[1] + susceptance[1] · V²
    """

    reference: Ints  # by island
    regulated: Mask
    reactive: Floats  # MVAr, apart from the sources that hold a voltage
    mvar: Floats  # (least, most) × buses
    susceptance: Floats  # likewise, in MVAr at 1 per unit
    setpoint: Floats
    lead: Ints  # the bus whose voltage it shares, since there is no impedance between them
    supplied: Mask  # whether it has a source
    # The rest are set by a `Regulation`.
    returns: Ints | None = None  # how often it may take its voltage back from a limit, or NEVER
    shunt: Ints | None = None  # the device that is its source, or −1
    curves: Capability | None = None  # of units that are left out of `mvar`

    def at_setpoints(self, voltage: Phasors, holding: Mask) -> Phasors:
        """With the magnitudes that these buses hold."""
        return np.asarray(voltage * np.where(holding, self.setpoint / abs(voltage), 1)[self.lead])

    def limits(self, net: Floats) -> Floats:
        """(least, most) × buses: the MVAr limits at these net MW, without the susceptances."""
        limits = self.mvar
        if self.curves:
            np.add.at(
                (limits := limits.copy()).T, self.lead[self.curves.bus], self.curves.limits(net).T
            )
        return limits

    def holding(self, flow: PowerFlow, at_limit: Mask, at_most: Mask) -> PowerFlow:
        """With these buses at a limit, if they have one, and all others at their set-points.

        The flow's `shunts` must have no source's susceptance.
        """
        limit = np.where(at_most, *self.limits(flow.power.real)[::-1])
        susceptance = np.where(at_most, *self.susceptance[::-1])
        at_limit = at_limit & self.regulated & np.isfinite(limit + susceptance)
        at_limit[self.reference] = False
        regulated, buses = self.regulated & ~at_limit, np.flatnonzero(at_limit)
        return flow.with_shunts(buses, 1j * susceptance[buses])._replace(
            power=flow.power.real + 1j * (self.reactive + np.where(at_limit, limit, 0)),
            voltage=self.at_setpoints(flow.voltage, regulated),
            regulated=regulated,
            reference=self.reference,
            at_most=at_most,
        )

    def with_shunts_held(self, flow: PowerFlow, power: Phasors) -> PowerFlow:
        """The solved flow, with each shunt that holds its bus as the susceptance that it has."""
        if self.shunt is None or not len(
            buses := np.flatnonzero((self.shunt >= 0) & flow.regulated)
        ):
            return flow
        mvar = (power.imag - self.reactive)[buses] / abs(flow.voltage[buses]) ** 2
        schedule = np.where(self.shunt >= 0, flow.power.real + 1j * self.reactive, flow.power)
        regulated = flow.regulated & (self.shunt < 0)
        return flow.with_shunts(buses, 1j * mvar)._replace(power=schedule, regulated=regulated)


class Sources(NamedTuple):
    """By generator, and then by from end and to end of each DC line."""

    bus: Ints
    on: Mask
    holds: Mask  # a unit holds the voltage if it can, and an end if it has a range of MVAr
    voltage: Floats
    mvar: Floats  # if it does not
    limits: Floats  # (least, most)
    is_svc: Mask


def holding_sources(grid: Grid, running: Mask | None = None) -> Sources:
    """Only the devices that are `running` count."""

    def column(of_units: str, of_ends: str) -> Floats:
        ends = (grid.dcline[f"{end}_{of_ends}"] for end in ("from", "to"))
        return np.concatenate([grid.gen[of_units], *ends])

    units, on = len(grid.gen), np.concatenate([grid.gen_on, grid.dcline_on, grid.dcline_on])
    if running is not None:
        on &= running[: grid.first_load]
    limits = np.array([column(name, name) for name in ("min_reactive", "max_reactive")])
    holds = on & np.append(grid.holds_voltage, (limits[1] > limits[0])[units:])
    is_svc = np.zeros(len(on), bool)
    is_svc[units : units + len(grid.dcline)] = grid.extra("dcline", "svc")
    voltage, mvar = column("voltage", "voltage"), column("reactive_output", "reactive")
    return Sources(grid.device_bus[: grid.first_load], on, holds, voltage, mvar, limits, is_svc)


def voltage_controls(
    grid: Grid, shorted: Mask, marked: Ints, running: Mask | None = None
) -> VoltageControls:
    """With the sources that are `running`. `shorted` branches have no impedance.

    Each island's reference is the `marked` bus if that has a unit; else, as in MATPOWER, its first
    with one.
    """
    size, (bus, on, holds, voltage, mvar, limits, is_svc) = (
        grid.bus_count,
        holding_sources(grid, running),
    )
    is_unit, fixed = np.arange(len(bus)) < len(grid.gen), on & ~holds
    is_constant = ~is_svc
    is_constant[grid.equipment["capability"]["generator"].astype(int) - 1] = False
    # Of several at one bus the last counts, and a unit before a DC line.
    holding = np.append(np.flatnonzero(holds & ~is_unit), np.flatnonzero(holds & is_unit))

    def has(buses: Ints) -> Mask:
        return np.bincount(buses, minlength=size) > 0

    by_unit, supplied = has(bus[holds & is_unit]), has(bus[on])
    choices = [marked[by_unit[marked]], *map(np.flatnonzero, (by_unit, supplied)), marked]
    reference = grid.first_in_each_island(np.concatenate(choices))
    # Buses with no impedance between them share one voltage, so only one of them holds it.
    node, holder = grid.roots(shorted) if shorted.any() else np.arange(size), np.arange(size)
    holder[node[bus[holding]]] = bus[holding]
    holder[node[reference]] = reference
    lead = holder[node]
    holder = lead[bus[holding]]
    setpoint = np.where(grid.bus["voltage"] > 0, grid.bus["voltage"], 1.0)
    setpoint[holder] = voltage[holding]

    def total(chosen: Mask) -> Floats:
        return np.array([grid.by_bus(lead[bus[chosen]], own[chosen]) for own in limits])

    return VoltageControls(
        reference,
        has(np.append(holder, reference)),
        grid.by_bus(bus[fixed], mvar[fixed]) - grid.bus["reactive_load"],
        total(holds & is_constant),
        total(holds & is_svc),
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
    sources = holding_sources(grid)
    is_held = grid.by_island(grid.by_bus(sources.bus, sources.holds)) > 0
    if len(idle := reference[controls.supplied[reference] & ~is_held & (grid.island_size > 1)]):
        warn(
            f"{grid.source}: no source in the island of bus {listing(grid.bus_ids[idle])} holds a "
            "voltage, so the power flow holds that bus at the case's voltage"
        )
