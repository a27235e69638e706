"""Put any power flow near the base case into a lane, and take its solution out. All is by bus."""

import math

from ..arrays import Floats, Ints, Phasors
from ..compiler import kernel
from .base_case import BaseCase
from .state import (
    DEAD,
    GIVEN_UP,
    HOLDS_MAGNITUDE,
    LOADED,
    Lanes,
    change_bus,
    edit,
    has,
    own_schedule,
    set_flag,
)

_LAST_DIGITS = 1e-14


@kernel
def load_lane(
    base: BaseCase,
    lanes: Lanes,
    source: Ints,
    lane: int,
    schedule: Phasors,
    voltage: Phasors,
    dead: Ints,
    entries: Ints,
    added: Phasors,
) -> None:
    """Load a lane that has been reset. `source` is that of the `Watch`.

    Where the `schedule` has NaN for Q, the bus holds the magnitude of its `voltage`. The references
    are the base case's. The lane is given up if it differs in too much.
    """
    fits = True
    for bus in dead:
        set_flag(lanes.flags, DEAD, base.pattern.slot[bus], lane, True)
    for slot in range(len(schedule)):
        given, before = schedule[base.pattern.order[slot]], base.power[slot]
        holds, reactive = math.isnan(given.imag), given.imag
        if holds:
            u = voltage[base.pattern.order[slot]] / base.voltage[slot]
            reactive, before = (u.real**2 + u.imag**2 - 1) / 2, complex(before.real, 0)
        is_switched = holds != math.isnan(base.schedule[slot].imag)
        is_same = abs(given.real - before.real) + abs(reactive - before.imag) < _LAST_DIGITS
        if has(lanes.flags, DEAD, slot, lane) or (is_same and not is_switched):
            continue
        own_schedule(base, lanes, slot, lane)
        lanes.schedule[2 * slot, lane], lanes.schedule[2 * slot + 1, lane] = given.real, reactive
        set_flag(lanes.flags, HOLDS_MAGNITUDE, slot, lane, holds)
        if is_switched and source[slot] < 0:
            fits &= change_bus(lanes, slot, lane)
    for place in range(len(entries)):
        fits &= edit(base, lanes, lane, entries[place], added[place])
    lanes.status[lane] = LOADED if fits else GIVEN_UP


@kernel
def take_lane(block: Floats, lane: int, order: Ints, before: Phasors, out: Phasors) -> None:
    """The voltages of a lane, from the `block` of its u and the base case's, which are by slot."""
    for slot in range(len(order)):
        u = complex(block[2 * slot, lane], block[2 * slot + 1, lane])
        out[order[slot]] = u * before[slot]
