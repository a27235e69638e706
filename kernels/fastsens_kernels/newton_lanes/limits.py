"""Check solved power flows against the limits on their flows and voltages.

In lanes, a sweep has marked the few branches and buses that can be past a limit (see `Watch`).
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Phasors, wide
from ..compiler import kernel, subroutine
from ..lanes import lowest_bit
from .base_case import BaseCase
from .state import DEAD, NEAR, Lanes

# A branch is checked in full once the voltage at one of its ends has moved by this share.
_LITTLE_STRETCH = 0.01


class Limits(NamedTuple):
    """By rated branch, and then by bus."""

    ends: Ints  # (branches, 2): from-bus and to-bus
    admittances: Phasors  # (branches, 4): Yff, Yft, Ytf and Ytt, times the MVA base
    bound: Floats  # in MVA or MW
    is_apparent: bool
    weights: Floats  # (branches, 3): squared, on each end's current and on the MVA; or no rows
    voltage_bounds: Floats  # (buses, 2)


class Found(NamedTuple):
    """By lane: its violations. A bus is numbered after all the branches."""

    counts: Ints
    which: Ints
    value: Floats


def room_for_findings(limits: Limits, lanes: int) -> Found:
    shape = lanes, len(limits.bound) + len(limits.voltage_bounds)
    return Found(np.zeros(lanes, np.int64), np.empty(shape, np.int32), np.empty(shape))


def watched(base: BaseCase, limits: Limits, edge: Ints, kept: Ints) -> tuple[Floats, Floats]:
    """The bands and the room of a `Watch`, within which no limit can be passed.

    `edge` is by rated branch, and past the last for one that has none. The voltages of the `kept`
    buses are always kept. At an end, S = S₀ |u|² + s u conj(u' − u), where u' is the other end's.
    """
    voltage, edges = base.voltage[base.pattern.slot], len(base.tree.edge_entry)
    bands = limits.voltage_bounds / abs(voltage)[:, None]
    np.maximum(bands[:, 0], 1 - _LITTLE_STRETCH, out=bands[:, 0])
    np.minimum(bands[:, 1], most := 1 + _LITTLE_STRETCH, out=bands[:, 1])
    bands[np.append(kept, limits.ends[edge == edges])] = 0
    near, y, bound = voltage[limits.ends], limits.admittances, limits.bound[:, None]
    mutual = near * np.conj(y[:, 1:3] * near[:, ::-1])
    power = np.conj(y[:, ::3]) * abs(near) ** 2 + mutual
    with np.errstate(divide="ignore", invalid="ignore"):
        if len(weights := limits.weights):
            least = abs(near) * (1 - _LITTLE_STRETCH)
            bound = bound / np.sqrt(np.maximum(weights[:, :2] / least**2, weights[:, 2:]))
        spare = bound - abs(power if limits.is_apparent else power.real) * most**2
        own = np.nan_to_num(spare / (abs(mutual) * most), nan=-1, posinf=1e9, neginf=-1).min(axis=1)
    np.minimum.at(room := np.full(edges + 1, np.inf), edge, own * abs(own))
    return bands[base.pattern.order] ** 2, room


@subroutine
def _overload(limits: Limits, k: int, at_from: complex, at_to: complex) -> float:
    """The flow at the more loaded end, in MVA or in MW from → to, or NaN if it is within bounds."""
    y, weights = limits.admittances, limits.weights
    sent = at_from * (y[k, 0] * at_from + y[k, 1] * at_to).conjugate()
    returned = at_to * (y[k, 2] * at_from + y[k, 3] * at_to).conjugate()
    one = sent.real**2 + limits.is_apparent * sent.imag**2
    other = returned.real**2 + limits.is_apparent * returned.imag**2
    if len(weights) and at_from * at_to != 0:
        one *= max(weights[k, 0] / (at_from.real**2 + at_from.imag**2), weights[k, 2])
        other *= max(weights[k, 1] / (at_to.real**2 + at_to.imag**2), weights[k, 2])
    if not max(one, other) > limits.bound[k] * abs(limits.bound[k]):
        return np.nan
    mw: float = sent.real if one >= other else -returned.real
    return math.sqrt(max(one, other)) if limits.is_apparent else mw


@subroutine
def _voltage_past(limits: Limits, bus: int, voltage: complex) -> float:
    """Its magnitude, or NaN if that is 0 or within bounds."""
    squared, bounds = voltage.real**2 + voltage.imag**2, limits.voltage_bounds
    is_past = 0 < squared < bounds[bus, 0] ** 2 or squared > bounds[bus, 1] ** 2
    return math.sqrt(squared) if is_past else np.nan


@subroutine
def _note(found: Found, lane: int, which: int, value: float) -> None:
    if not math.isnan(value):
        found.which[lane, found.counts[lane]], found.value[lane, found.counts[lane]] = which, value
        found.counts[lane] += 1


@subroutine
def is_among(some: Ints, wanted: int) -> bool:
    count = 0
    for one in some:
        count += one == wanted
    return count > 0


@kernel
def find_violations(limits: Limits, voltage: Phasors, opened: Ints, found: Found) -> None:
    """Add those of one power flow, as lane 0's. A bus that is cut off has a voltage of 0."""
    for k in range(len(limits.bound)):
        at_from, at_to = voltage[limits.ends[k, 0]], voltage[limits.ends[k, 1]]
        flow = _overload(limits, k, at_from, at_to)
        if not (math.isnan(flow) or is_among(opened, k)):
            _note(found, 0, k, flow)
    for bus in range(len(voltage)):
        _note(found, 0, len(limits.bound) + bus, _voltage_past(limits, bus, voltage[bus]))


@subroutine
def voltage_in(base: BaseCase, lanes: Lanes, bus: int, lane: int) -> complex:
    """A voltage that the last sweep has kept, or 0 if its bus is cut off."""
    slot = base.pattern.slot[bus]
    if wide(lanes.flags[DEAD, slot]) >> lane & 1:
        return 0j
    before: complex = base.voltage[slot]
    return before * complex(lanes.voltage[2 * slot, lane], lanes.voltage[2 * slot + 1, lane])


@subroutine
def find_in_lanes(
    base: BaseCase, limits: Limits, edge: Ints, lanes: Lanes, ended: int, found: Found
) -> None:
    """Add those of the lanes that have `ended`."""
    for k in range(len(edge)):
        waiting = wide(lanes.near_edges[edge[k]]) & ended
        while waiting:
            lane, waiting = lowest_bit(waiting), waiting & (waiting - 1)
            at_from = voltage_in(base, lanes, limits.ends[k, 0], lane)
            at_to = voltage_in(base, lanes, limits.ends[k, 1], lane)
            _note(found, lane, k, _overload(limits, k, at_from, at_to))
    for bus in range(len(base.voltage)):
        waiting = wide(lanes.flags[NEAR, base.pattern.slot[bus]]) & ended
        while waiting:
            lane, waiting = lowest_bit(waiting), waiting & (waiting - 1)
            voltage = voltage_in(base, lanes, bus, lane)
            _note(found, lane, len(edge) + bus, _voltage_past(limits, bus, voltage))
