"""Write where the controls have come to into the grid, so that its plain power flow is the same."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Mask

from ...case_formats.columns import LAYOUTS, LOAD_BUS
from ...network.grid import Grid
from ..newton import PowerFlow
from ..power_flow import ACSystem
from .devices import Devices
from .rounds import Regulation, could_regulate
from .sources import VoltageControls, holding_sources

Columns = dict[tuple[str, str], ArrayLike]


class Settings(NamedTuple):
    """By device: whether it is in service, and where it started and ended."""

    devices: Devices
    on: Mask
    before: Floats
    after: Floats
    at_limit: Mask


class Regulated(NamedTuple):
    """A solved power flow with all that has acted in it. `on` are the devices in service."""

    regulation: Regulation
    ac_system: ACSystem
    controls: VoltageControls
    on: Mask | None
    flow: PowerFlow

    @property
    def at_limit(self) -> Mask:
        """By bus: whether its sources are at an MVAr limit."""
        at_limit = self.controls.regulated & ~self.flow.regulated
        at_limit[self.flow.dead] = False
        return at_limit

    @property
    def held(self) -> PowerFlow:
        """The power flow whose factors have every setting held."""
        if self.controls.shunt is None:
            return self.flow
        return self.controls.with_shunts_held(self.flow, self.ac_system.power(self.flow))

    def _supplied(self) -> Floats:
        """By bus: the MVAr of the sources that hold it."""
        flow, controls = self.flow, self.controls
        supplied = self.ac_system.power(flow).imag - controls.reactive
        if flow.at_most is not None:
            susceptance = np.where(flow.at_most, *controls.susceptance[::-1])
            supplied += np.where(self.at_limit, susceptance, 0) * abs(flow.voltage) ** 2
        return np.asarray(supplied)

    def settings(self) -> Settings | None:
        devices, controls, flow = self.regulation.devices, self.controls, self.flow
        if devices is None or self.on is None or controls.shunt is None:
            return None
        before = np.where(
            devices.is_remote,
            self.ac_system.controls.setpoint[controls.lead[devices.at]],
            devices.setting,
        )
        after, at_limit = before.copy(), np.zeros(len(devices), bool)
        if steps := self.regulation.steps(self.ac_system, controls, flow, self.on):
            after, at_limit = steps.settings(flow), steps.at_limit(flow)
        on = self.on & ~np.isin(devices.at, flow.dead)
        sources = controls.shunt[
            buses := np.setdiff1d(np.flatnonzero(controls.shunt >= 0), flow.dead)
        ]
        setting = before[sources] + self._supplied()[buses] / abs(flow.voltage[buses]) ** 2
        ends = devices.ranges[:, sources]
        at_limit[sources] = self.at_limit[buses]
        at_end = ends[abs(ends - setting).argmin(axis=0), np.arange(len(sources))]
        after[sources] = np.where(at_limit[sources], at_end, setting)
        return Settings(devices, on, before, np.where(on, after, before), at_limit)

    def mvar(self, grid: Grid) -> tuple[Floats, Mask]:
        """By generator and end of a DC line in `grid`: its MVAr, and whether that is its limit.

        The sources of a bus are all at the same point of their ranges, as in MATPOWER.
        """
        sources, controls = holding_sources(grid), self.controls
        bus, limits = controls.lead[sources.bus], sources.limits.copy()
        limits *= np.where(sources.is_svc, abs(self.flow.voltage[bus]) ** 2, 1)
        if curves := controls.curves:
            limits[:, curves.units] = curves.limits(self.ac_system.power(self.flow).real)
        supplied, holds = self._supplied(), sources.holds
        finite = np.where(np.isfinite(limits) & holds, abs(limits), 0).sum(axis=0)
        ample = (abs(supplied) + grid.by_bus(bus, finite))[bus]
        least, most = np.clip(limits, -ample, ample) * holds
        width, count = (grid.by_bus(bus, own)[bus] for own in (most - least, holds))
        share = np.where(
            width > 0, (most - least) / np.where(width > 0, width, 1), 1 / np.maximum(count, 1)
        )
        own = least + share * (supplied - grid.by_bus(bus, least))[bus]
        return np.where(holds, own, sources.mvar * sources.on), holds & self.at_limit[bus]

    def written_into(self, grid: Grid) -> Grid:
        """The grid with the settings of the solution. It has the same elements as this one's."""
        columns = self._voltages(grid)
        if settings := self.settings():
            columns |= _with_settings(grid, settings)
        return grid.changed(columns)

    def _voltages(self, grid: Grid) -> Columns:
        """A source at its limit holds the solution's voltage, and its bus keeps the schedule.

        Where that would not bring it back to the limit, it gives fixed MVAr instead.
        """
        controls, flow, sources = self.controls, self.flow, holding_sources(grid)
        at_limit, is_plant = (
            self.at_limit & (controls.shunt is None or controls.shunt < 0),
            np.zeros(grid.bus_count, bool),
        )
        if steps := self.regulation.steps(self.ac_system, controls, flow, self.on):
            is_plant[steps.plants] = True
        scheduled = grid.extra("bus", "scheduled_voltage")
        was_limited = (controls.setpoint != self.ac_system.controls.setpoint) & flow.regulated
        if not (is_set := (at_limit | was_limited | is_plant)[controls.lead]).any():
            return {}
        magnitude = np.where(was_limited & ~is_plant, controls.setpoint, abs(flow.voltage))
        is_latched = (could_regulate(controls, flow) & at_limit & ~is_plant)[controls.lead]
        keeps = (at_limit & ~is_plant)[controls.lead] & ~is_latched
        columns: Columns = {
            ("bus", "scheduled_voltage"): np.where(
                is_set, keeps * controls.setpoint[controls.lead], scheduled
            ),
            ("bus", "type"): np.where(is_latched, LOAD_BUS, grid.bus["type"]),
        }
        is_fixed = sources.holds & is_latched[sources.bus]
        is_moved = sources.holds & is_set[sources.bus] & ~is_fixed
        voltage = np.where(is_moved, magnitude[controls.lead[sources.bus]], sources.voltage)
        mvar = np.where(is_fixed, self.mvar(grid)[0], sources.mvar)
        least, most = np.where(is_fixed, mvar, sources.limits)
        parts = [len(grid.gen), len(grid.gen) + len(grid.dcline)]
        by_kind = zip(*(np.split(own, parts) for own in (voltage, mvar, least, most)), strict=True)
        columns["gen", "voltage"], columns["gen", "reactive_output"], _, _ = next(by_kind)
        for end, own in zip(("from", "to"), by_kind, strict=True):
            names = ("voltage", "reactive", "min_reactive", "max_reactive")
            columns |= {
                ("dcline", f"{end}_{name}"): values for name, values in zip(names, own, strict=True)
            }
        return columns


def _with_settings(grid: Grid, settings: Settings) -> Columns:
    devices = settings.devices
    shunts, present = devices.shunts(settings.after), grid.equipment["control"]["setting"].copy()
    present[devices.rows] = np.where(devices.is_remote, devices.setting, settings.after)
    columns: Columns = {
        ("control", "setting"): present,
        ("bus", "shunt_susceptance"): grid.bus["shunt_susceptance"] + shunts.imag,
    }
    if shunts.real.any():
        columns["bus", "ac_conductance"] = grid.extra("bus", "ac_conductance") + shunts.real
    branches, moved = devices.branch_columns(settings.after)
    for name, values in moved.items():
        column = (
            grid.branch[name] if name in LAYOUTS["branch"].names else grid.extra("branch", name)
        ).copy()
        if not np.array_equal(column[branches], values):
            column[branches], columns["branch", name] = values, column
    return columns
