"""One round of switches between a source's set-point and its MVAr limits, in all lanes at once."""

import math
from typing import NamedTuple

from ..arrays import Floats, Ints, wide
from ..compiler import kernel
from ..lanes import LANES, load, lowest_bit, outside
from .base_case import BaseCase
from .state import (
    CONVERGED,
    DEAD,
    HOLDS_MAGNITUDE,
    LOADED,
    Lanes,
    lanes_that_are,
    own_schedule,
    set_flag,
)


class ReactiveLimits(NamedTuple):
    """By source, in per unit."""

    reactive: Floats  # (sources, 2): the least and the most Q of its bus
    setpoint: Floats
    tolerances: tuple[float, float]  # on Q and on the voltage
    returns: Ints  # how often it may take its voltage back
    at_most: Ints  # 1 if the base case has it at its upper limit


class Switching(NamedTuple):
    """(LANES, sources): as in `ReactiveLimits`, for each lane's outage so far."""

    returns: Ints
    at_most: Ints


def begin_switching(limits: ReactiveLimits, switching: Switching, bits: int) -> None:
    """In each of these lanes, as in the base case."""
    fresh = [lane for lane in range(LANES) if bits >> lane & 1]
    switching.returns[fresh], switching.at_most[fresh] = limits.returns, limits.at_most


@kernel
def switch(
    base: BaseCase, lanes: Lanes, slots: Ints, limits: ReactiveLimits, switching: Switching
) -> None:
    """Switch what is due in the lanes that have converged. If any is, the lane is LOADED again."""
    converged = lanes_that_are(lanes.status, CONVERGED)
    spare_mvar, spare_voltage = limits.tolerances
    for source in range(len(limits.returns)):
        slot = slots[source]
        least, most = limits.reactive[source, 0], limits.reactive[source, 1]
        holding = wide(lanes.flags[HOLDS_MAGNITUDE, slot])
        past = outside(load(lanes.at_sources, 2 * source), least - spare_mvar, most + spare_mvar)
        waiting = (past | ~holding) & converged & ~wide(lanes.flags[DEAD, slot])
        while waiting:
            lane, waiting = lowest_bit(waiting), waiting & (waiting - 1)
            if holding >> lane & 1:
                is_over = lanes.at_sources[2 * source, lane] > most
                switching.at_most[lane, source], given = is_over, most if is_over else least
            elif switching.returns[lane, source] > 0:
                before, setpoint = abs(base.voltage[slot]), limits.setpoint[source]
                above = before * math.sqrt(lanes.at_sources[2 * source + 1, lane]) - setpoint
                if (above if switching.at_most[lane, source] else -above) <= spare_voltage:
                    continue
                switching.returns[lane, source] -= 1
                given = ((setpoint / before) ** 2 - 1) / 2
            else:
                continue
            own_schedule(base, lanes, slot, lane)
            lanes.schedule[2 * slot + 1, lane] = given
            set_flag(lanes.flags, HOLDS_MAGNITUDE, slot, lane, not holding >> lane & 1)
            lanes.status[lane] = LOADED
