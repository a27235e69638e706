"""Check one solved power flow against the limits on its flows and voltages."""

import math
from typing import NamedTuple

from ..arrays import Floats, Ints, Phasors
from ..compiler import kernel, subroutine


class Limits(NamedTuple):
    """By rated branch, and then by bus."""

    ends: Ints  # (branches, 2): from-bus and to-bus
    admittances: Phasors  # (branches, 4): Yff, Yft, Ytf and Ytt, times the MVA base
    bound: Floats  # in MVA or MW
    is_apparent: bool
    weights: Floats  # (branches, 3): squared, on each end's current and on the MVA; or no rows
    voltage_bounds: Floats  # (buses, 2)


@kernel
def find_violations(
    limits: Limits, voltage: Phasors, opened: Ints, which: Ints, value: Floats
) -> int:
    """List the branches and then the buses past their bounds, and return how many.

    A bus is numbered after all the branches. A flow is that of the more loaded end: MVA, or MW from
    the from-bus to the to-bus. `opened` branches, and buses with no voltage, are not checked.
    """
    y, count, branches = limits.admittances, 0, len(limits.bound)
    for k in range(branches):
        at_from, at_to = voltage[limits.ends[k, 0]], voltage[limits.ends[k, 1]]
        sent = at_from * (y[k, 0] * at_from + y[k, 1] * at_to).conjugate()
        returned = at_to * (y[k, 2] * at_from + y[k, 3] * at_to).conjugate()
        one = sent.real**2 + limits.is_apparent * sent.imag**2
        other = returned.real**2 + limits.is_apparent * returned.imag**2
        if len(limits.weights) and at_from * at_to != 0:
            weights = limits.weights
            one *= max(weights[k, 0] / (at_from.real**2 + at_from.imag**2), weights[k, 2])
            other *= max(weights[k, 1] / (at_to.real**2 + at_to.imag**2), weights[k, 2])
        if max(one, other) > limits.bound[k] * abs(limits.bound[k]) and not _has(opened, k):
            mw = sent.real if one >= other else -returned.real
            which[count], value[count] = k, math.sqrt(max(one, other)) if limits.is_apparent else mw
            count += 1
    bounds = limits.voltage_bounds
    for bus in range(len(voltage)):
        squared = voltage[bus].real ** 2 + voltage[bus].imag ** 2
        if 0 < squared < bounds[bus, 0] ** 2 or squared > bounds[bus, 1] ** 2:
            which[count], value[count] = branches + bus, math.sqrt(squared)
            count += 1
    return count


@subroutine
def _has(some: Ints, wanted: int) -> bool:
    count = 0
    for one in some:
        count += one == wanted
    return count > 0
