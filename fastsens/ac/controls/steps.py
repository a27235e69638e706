"""Move the devices of one power flow toward their bands, by steps that its own factors size.

Sources that hold one bus also share its MVAr. With Q their MVAr and w their shares, each has

    error = V − band + κ (Q − w ΣQ / Σw)

The second terms sum to 0, so all the errors are 0 only where the voltage and the shares are right.
"""

from enum import IntEnum

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ...case_formats.equipment import CURRENT, MVAR
from ..newton import PowerFlow
from ..power_flow import ACSystem
from .devices import Devices, branch_admittances
from .sources import VoltageControls

VOLTAGE_TOLERANCE, _FLOW_TOLERANCE = 1e-6, 1e-3  # per unit; MW, MVAr or MVA
_PER_MVAR = 1e-4  # κ
_PROBE = 1e-5  # of a device's range, for its factors
_MOST_REVERSALS = 3
_MOST_CONTINUOUS_MOVES = 20
_LONGEST_VOLTAGE_STEP = 0.05


class Stuck(IntEnum):
    """Why a device ends outside its band, and not at its limit."""

    HUNTS = 1
    FIGHTS = 2
    CUT_OFF = 3
    DIVERGES = 4


REASONS = {
    Stuck.HUNTS: "hunts between its steps, or has none that reaches its band, and is stopped",
    Stuck.FIGHTS: "is stopped outside its band, since another source holds the voltage there",
    Stuck.CUT_OFF: "does not act, since the bus that it holds is cut off from it",
    Stuck.DIVERGES: "is stopped, since the power flow has no solution at its next setting",
}


class Steps:
    """`on` are the devices in service, apart from shunts that `controls` has as sources."""

    def __init__(
        self,
        devices: Devices,
        ac_system: ACSystem,
        controls: VoltageControls,
        flow: PowerFlow,
        on: Mask,
    ) -> None:
        self._devices, self._ac_system, self._controls = devices, ac_system, controls
        grid, is_live = ac_system.grid, ac_system.grid.bus_on.copy()
        is_live[flow.dead] = False
        on = on & is_live[devices.at]
        is_joined = is_live[devices.bus] & (grid.island[devices.bus] == grid.island[devices.at])
        self._stuck = np.where(on & devices.holds_voltage & ~is_joined, Stuck.CUT_OFF, 0)
        #: By device: the bus whose voltage it sets, for a source.
        self._plant = controls.lead[devices.at]
        self._on = on & (self._stuck == 0) & (controls.regulated[self._plant] | ~devices.is_remote)
        self._tolerance = np.where(devices.holds_voltage, VOLTAGE_TOLERANCE, _FLOW_TOLERANCE)
        self._last, self._reversals, self._moves = np.zeros((3, len(devices)), int)
        self._sources = sources = np.flatnonzero(self._on & devices.is_remote)
        if len(sources):  # the first source of a plant acts for them all
            _, first, own = np.unique(self._plant[sources], return_index=True, return_inverse=True)
            self._share = np.bincount(own, np.maximum(devices.share[sources], 1e-9))
            self._on[sources], self._sources = False, sources[first]
            self._on[self._sources] = True
            self._group = np.unique(controls.lead[devices.bus[self._sources]], return_inverse=True)[
                1
            ]
        self._flows = np.flatnonzero(self._on & ~devices.holds_voltage)

    @property
    def plants(self) -> Ints:
        """The buses whose sources hold another."""
        return self._plant[self._sources]

    def plant_errors(self, flow: PowerFlow) -> Floats:
        """By plant: above 0 if it should give fewer MVAr, and below if more."""
        excess = self._excess(self._values(flow))[self._sources]
        return np.asarray(excess * (abs(excess) > 10 * VOLTAGE_TOLERANCE))

    def settings(self, flow: PowerFlow) -> Floats:
        devices = self._devices
        settings = devices.setting if flow.settings is None else flow.settings
        return np.where(devices.is_remote, abs(flow.voltage[devices.at]), settings)

    def _values(self, flow: PowerFlow) -> Floats:
        """What each device holds."""
        devices, grid = self._devices, self._ac_system.grid
        values = abs(flow.voltage[devices.bus])
        if len(which := self._flows):
            branch, end = devices.element[which], devices.end[which]
            y = self._ac_system.branch_admittances(flow)[branch].reshape(-1, 2, 2)
            at_ends = flow.voltage[np.column_stack([grid.from_bus[branch], grid.to_bus[branch]])]
            each = np.arange(len(which))
            near, current = at_ends[each, end], (y[each, end] * at_ends).sum(axis=1)
            power = near * current.conj() * grid.base_mva * (1 - 2 * end)
            kinds = [devices.holds[which] == MVAR, devices.holds[which] == CURRENT]
            values[which] = np.select(
                kinds, [power.imag, np.copysign(abs(power / near), power.real)], power.real
            )
        if len(self._sources) and self._group.max() + 1 < len(self._sources):
            mvar = (self._ac_system.power(flow).imag - self._controls.reactive)[self.plants]
            is_free, group = flow.regulated[self.plants], self._group
            total, shares = (np.bincount(group, own * is_free) for own in (mvar, self._share))
            fair = self._share * total[group] / np.maximum(shares[group], 1e-300)
            values[self._sources] += _PER_MVAR * (mvar - fair) * (shares[group] > 0)
        return np.asarray(values)

    def _excess(self, values: Floats) -> Floats:
        devices = self._devices
        return np.asarray((values - np.clip(values, devices.low, devices.high)) * self._on)

    def _state(self, flow: PowerFlow, excess: Floats) -> tuple[Mask, Mask, Mask]:
        """The devices outside their band, and of those the ones at a limit and in a fight."""
        devices, settings = self._devices, self.settings(flow)
        is_outside = abs(excess) > self._tolerance
        wanted, (least, most) = -np.sign(excess) * devices.direction, devices.ranges
        at_limit = ((wanted >= 0) & (settings >= most - 1e-9)) | (
            (wanted <= 0) & (settings <= least + 1e-9)
        )
        at_limit |= devices.is_remote & ~flow.regulated[self._plant]
        held = self._controls.lead[devices.bus]
        is_fixed = flow.regulated[held] & devices.holds_voltage
        if len(self._sources):  # the voltage of such a plant is not fixed
            is_fixed &= ~np.isin(held, self.plants)
        return is_outside, is_outside & at_limit, is_outside & is_fixed & ~at_limit

    def at_limit(self, flow: PowerFlow) -> Mask:
        """By device. Each source of a plant has the plant's."""
        devices, at_limit = self._devices, self._state(flow, self._excess(self._values(flow)))[1]
        limited = np.append(
            self._plant[at_limit & devices.is_remote], self.plants[~flow.regulated[self.plants]]
        )
        return np.where(devices.is_remote, np.isin(self._plant, limited), at_limit)

    def moved(self, flow: PowerFlow) -> PowerFlow | None:
        """The next power flow to solve, or None if no device can do better."""
        devices, values = self._devices, self._values(flow)
        excess = self._excess(values)
        is_outside, at_limit, fights = self._status = self._state(flow, excess)
        is_blocked = at_limit & ((devices.direction != 0) | devices.is_remote)
        wants = is_outside & ~is_blocked & ~fights & (self._stuck == 0)
        if not wants.any():
            return None
        # Those that hold an exact value move together, or they would take turns for many rounds.
        is_exact = devices.is_continuous & (devices.high - devices.low < 2 * self._tolerance)
        joins = is_exact & (self._moves > 0)
        if len(sources := self._sources):
            lead = self._controls.lead
            disputed = lead[devices.bus[wants & devices.holds_voltage]]
            is_near = np.isin(lead[devices.bus[sources]], disputed) | np.isin(self.plants, disputed)
            joins[sources] |= np.isin(self._group, self._group[is_near])
            joins[sources] &= flow.regulated[self.plants]
        chosen = np.flatnonzero(wants | (joins & ~is_blocked & ~fights & (self._stuck == 0)))
        before = self.settings(flow)
        factors = self._factors(flow, values, before, chosen)
        settings = before.copy()
        if np.isfinite(factors).all():
            settings[chosen] = self._planned(chosen, values[chosen], before[chosen], factors)
        way = np.sign(settings - before).astype(int)
        if not way.any():
            return None
        self._reversals += (way * self._last < 0) & ~devices.is_continuous
        self._last, self._moves = np.where(way, way, self._last), self._moves + (way != 0)
        is_restless = (self._reversals >= _MOST_REVERSALS) | (self._moves >= _MOST_CONTINUOUS_MOVES)
        self._stuck[is_restless & (self._stuck == 0)] = Stuck.HUNTS
        self._moving = way != 0
        return self._with_settings(flow, before, settings)

    def take_back(self) -> None:
        """The last move led to no solution."""
        self._stuck[self._moving] = Stuck.DIVERGES

    def finished(self, flow: PowerFlow) -> PowerFlow:
        """With the devices that are stuck, once `moved` has given None for it."""
        is_outside, at_limit, fights = self._status
        reason = np.where(self._stuck, self._stuck, np.where(fights, Stuck.FIGHTS, Stuck.HUNTS))
        stuck = np.flatnonzero((is_outside & ~at_limit) | (self._stuck == Stuck.CUT_OFF))
        return flow._replace(stuck=tuple(zip(stuck.tolist(), reason[stuck].tolist(), strict=True)))

    def _with_settings(self, flow: PowerFlow, before: Floats, settings: Floats) -> PowerFlow:
        devices, ac_system, is_moved = self._devices, self._ac_system, settings != before
        if (sources := is_moved & devices.is_remote).any():
            scale = np.ones(len(flow.voltage))
            scale[self._plant[sources]] = settings[sources] / before[sources]
            flow = flow._replace(voltage=flow.voltage * scale[self._controls.lead])
        if (is_moved & devices.is_shunt).any():
            added: Phasors = devices.shunts(settings) - devices.shunts(before)
            flow = flow._replace(shunts=added if flow.shunts is None else flow.shunts + added)
        if (is_moved & devices.moves_branch).any():
            branches, columns = devices.branch_columns(settings)
            own = branch_admittances(columns, ac_system.least_impedance)
            flow = flow._replace(
                retapped=(branches, own - ac_system.compiled.branch_admittances[branches])
            )
        return flow._replace(settings=settings)

    def _factors(self, flow: PowerFlow, values: Floats, settings: Floats, chosen: Ints) -> Floats:
        """`chosen` × `chosen`: how each one's value follows each one's setting."""
        ac_system, (least, most) = self._ac_system, self._devices.ranges
        respond, power = ac_system.compiled.linearized(flow), ac_system.power(flow)
        factors = np.zeros((len(chosen), len(chosen)))
        for column, k in enumerate(chosen.tolist()):
            probed = settings.copy()
            inward = (least[k] + most[k]) / 2 - settings[k]
            probed[k] += (probe := np.copysign(_PROBE * (most[k] - least[k]), inward))
            if probe:
                moved = self._with_settings(flow, settings, probed)
                voltage = respond(moved.voltage, power - ac_system.power(moved))
                change = self._values(moved._replace(voltage=voltage)) - values
                factors[:, column] = change[chosen] / probe
        return factors

    def _planned(self, chosen: Ints, values: Floats, settings: Floats, factors: Floats) -> Floats:
        """The settings at which the `chosen` are nearest to their bands, to first order."""
        devices, tolerance = self._devices, self._tolerance[chosen]
        low, high = devices.low[chosen], devices.high[chosen]
        inset = np.minimum(10 * tolerance, (high - low) / 2)
        error = np.clip(values, low + inset, high - inset) - values
        reach = np.where(devices.is_remote[chosen], _LONGEST_VOLTAGE_STEP, np.inf)
        down, up = devices.ranges[:, chosen] - settings
        down, up = np.clip(down, -reach, 0), np.clip(up, 0, reach)
        # In tolerances, for a move over the whole range.
        scaled = factors * (span := up - down) / tolerance[:, None]
        own = abs(scaled.diagonal())
        through_plant = np.isin(self._controls.lead[devices.bus[chosen]], self.plants)
        free = devices.is_continuous[chosen] & ((own > 10) | through_plant)
        moves, inverse = np.zeros(len(chosen)), np.empty((0, 0))
        while free.any():
            inverse = span[free, None] * np.linalg.pinv(scaled[np.ix_(free, free)], 1e-7)
            inverse /= tolerance[free]
            moves[free] += inverse @ (error - factors @ moves)[free]
            if not (is_past := (moves < down) | (moves > up)).any():
                break
            moves, free = np.clip(moves, down, up), free & ~is_past
        moves *= abs(moves * factors / tolerance[:, None]).max(axis=0) > 0.01
        planned = settings + moves
        # The continuous ones answer each step of the others.
        answers = np.zeros((0, len(chosen))) if not free.any() else -inverse @ factors[free]
        net = factors + factors[:, free] @ answers
        stepped = self._stepped(chosen, values + factors @ moves, planned, net)
        answered = stepped[free] + answers @ (stepped - planned)
        stepped[free] = np.clip(answered, (settings + down)[free], (settings + up)[free])
        return stepped

    def _stepped(self, chosen: Ints, values: Floats, settings: Floats, factors: Floats) -> Floats:
        """Step the discrete ones, each in turn, so that transformers in parallel stay level."""
        devices, settings = self._devices, settings.copy()
        ways = dict.fromkeys(np.flatnonzero(~devices.is_continuous[chosen]).tolist(), 0.0)
        while ways:
            for place, way in list(ways.items()):
                k, value = chosen[place], values[place]
                low, high, steps = devices.low[k], devices.high[k], devices.steps[k]["setting"]
                excess = value - min(max(value, low), high)
                wanted = -np.sign(excess * factors[place, place])
                ahead = steps[wanted * (steps - settings[place]) > _PROBE * np.ptp(steps)]
                if len(ahead) and wanted != -way:
                    step = ahead[0 if wanted > 0 else -1]
                    after = values + factors[:, place] * (step - settings[place])
                    if (
                        max(low - after[place], after[place] - high, 0)
                        < abs(excess) - self._tolerance[k]
                    ):
                        values, settings[place], ways[place] = after, step, wanted
                        continue
                del ways[place]
        return settings
