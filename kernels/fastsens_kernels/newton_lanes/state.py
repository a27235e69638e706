"""What one thread holds of its LANES power flows, and how each differs from the base case.

A lane's voltages are V = u · V₀, where V₀ is the base case's and u = (1 + stretch) exp(j turn).
The lane keeps only z, from which (turn, stretch) = U⁻¹ z. So a step that is worked out on a part of
the tree moves all other buses too, as the linear model would, at no cost.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Phasors, wide
from ..compiler import kernel, subroutine
from ..lanes import ALL_LANES, LANES, empty_block
from .base_case import BaseCase

IDLE, LOADED, RUNNING, CONVERGED, GIVEN_UP = range(5)
#: The rows of `Lanes.flags`. A slot that is STALE has z = 0, whatever the block holds. One that is
#: CHANGED has rows of the Jacobian of its own. One that is NEAR may be past a limit.
HOLDS_ANGLE, HOLDS_MAGNITUDE, SCHEDULED, CHANGED, DEAD, STALE, NEAR = range(7)
#: The rows that the stack has for each depth, each the first of two.
STEP, VOLTAGE, COUPLED, FORWARD = range(0, 8, 2)
FRAME = 10  # with 8, the same rows of all depths would compete for a few sets of the cache
#: An outage may change the rows of this many buses, and this many entries of the admittances.
MOST_BUSES, MOST_EDITS = 24, 48


class Edits(NamedTuple):
    """By lane: the slots that are CHANGED, and what is added to entries of the admittances."""

    bus_count: Ints
    buses: Ints
    entry_count: Ints
    entries: Ints
    added: Phasors


class Balance(NamedTuple):
    """A distributed slack, or arrays with no rows. A reference's P is then an equation too."""

    delivery: Floats  # by slot: the MW that reach the reference for 1 MW there
    shares: Floats  # a block, with a row for each slot
    sums: Floats  # a block, with two rows for each island: its surplus, and what its shares deliver


class Lanes(NamedTuple):
    """The first three blocks have two rows for each slot."""

    z: Floats
    voltage: Floats  # u, wherever it is asked for
    schedule: Floats  # where SCHEDULED: P, and Q or else (|u|² − 1) / 2
    at_sources: Floats  # two rows for each source: Q and |u|²
    flags: Ints  # (kinds, slots): a bit for each lane
    near_edges: Ints  # by edge, likewise: it may be past a limit
    edits: Edits
    balance: Balance
    stack: Floats
    open_slots: Ints  # by depth
    status: Ints
    iterations: Ints
    steps: Floats  # a block: the squared size of the last three, the latest first


def empty_lanes(base: BaseCase, sources: int, delivery: Floats | None) -> Lanes:
    """All idle. `delivery` is given for a distributed slack."""
    size, tree = len(base.voltage), base.tree
    z, voltage, schedule, at_sources = map(empty_block, [2 * size] * 3 + [2 * sources])
    delivery = np.empty(0) if delivery is None else delivery
    islands = int(tree.island.max()) + 1 if len(delivery) else 0
    shares, sums, stack, steps = zeroed = [
        empty_block(rows) for rows in (len(delivery), 2 * islands, FRAME * tree.height, 3)
    ]
    for block in zeroed:
        block.fill(0)
    flags = np.zeros((NEAR + 1, size), np.uint16)
    flags[STALE] = ALL_LANES
    status, iterations, bus_count, count = np.zeros((4, LANES), np.int64)
    buses, entries = (np.empty((LANES, most), np.int64) for most in (MOST_BUSES, MOST_EDITS))
    edits = Edits(bus_count, buses, count, entries, np.empty((LANES, MOST_EDITS), complex))
    return Lanes(
        *(z, voltage, schedule, at_sources),
        flags,
        np.full(len(tree.edge_entry) + 1, ALL_LANES, np.uint16),
        edits,
        Balance(delivery, shares, sums),
        stack,
        np.empty(tree.height, np.uint32),
        status,
        iterations,
        steps,
    )


@subroutine
def lanes_that_are(status: Ints, wanted: int) -> int:
    """A bit for each."""
    bits = 0
    for lane in range(LANES):
        bits |= (status[lane] == wanted) << lane
    return bits


@kernel
def reset(schedule: Phasors, lanes: Lanes, bits: int, keeps_voltages: bool) -> None:
    """Give these lanes the equations of the base case, whose `schedule` this is, and idle them."""
    flags, others = lanes.flags, ALL_LANES & ~bits
    for kind in (SCHEDULED, CHANGED, DEAD):
        for slot in range(len(schedule)):
            flags[kind, slot] &= others
    for slot in range(len(schedule)):
        angle, magnitude = math.isnan(schedule[slot].real), math.isnan(schedule[slot].imag)
        flags[HOLDS_ANGLE, slot] = flags[HOLDS_ANGLE, slot] & others | bits * angle
        flags[HOLDS_MAGNITUDE, slot] = flags[HOLDS_MAGNITUDE, slot] & others | bits * magnitude
        flags[STALE, slot] |= 0 if keeps_voltages else bits
    for lane in range(LANES):
        if bits >> lane & 1:
            lanes.status[lane] = IDLE
            lanes.edits.bus_count[lane] = lanes.edits.entry_count[lane] = 0


@subroutine
def has(flags: Ints, kind: int, slot: int, lane: int) -> bool:
    return wide(flags[kind, slot]) >> lane & 1 != 0


@subroutine
def set_flag(flags: Ints, kind: int, slot: int, lane: int, is_set: bool) -> None:
    flags[kind, slot] = wide(flags[kind, slot]) & ~(1 << lane) | is_set << lane


@subroutine
def own_schedule(base: BaseCase, lanes: Lanes, slot: int, lane: int) -> None:
    """Make a slot SCHEDULED, so that its numbers can be changed."""
    if not has(lanes.flags, SCHEDULED, slot, lane):
        set_flag(lanes.flags, SCHEDULED, slot, lane, True)
        lanes.schedule[2 * slot, lane] = base.power[slot].real
        lanes.schedule[2 * slot + 1, lane] = base_reactive(base, slot)


@subroutine
def base_reactive(base: BaseCase, slot: int) -> float:
    """The second number of the schedule, where that is the base case's."""
    return 0.0 if math.isnan(base.schedule[slot].imag) else float(base.power[slot].imag)


@subroutine
def change_bus(lanes: Lanes, slot: int, lane: int) -> bool:
    """Make a slot CHANGED. False if there are too many."""
    edits = lanes.edits
    if not has(lanes.flags, CHANGED, slot, lane):
        if edits.bus_count[lane] == MOST_BUSES:
            return False
        set_flag(lanes.flags, CHANGED, slot, lane, True)
        edits.buses[lane, edits.bus_count[lane]] = slot
        edits.bus_count[lane] += 1
    return True


@subroutine
def edit(base: BaseCase, lanes: Lanes, lane: int, entry: int, added: complex) -> bool:
    """Add to an entry of the admittances. False if there are too many.

    A bus that is DEAD is held where it was, so that what lies beyond it stays solved.
    """
    edits, slot = lanes.edits, wide(base.pattern.column[entry])
    if edits.entry_count[lane] == MOST_EDITS or not change_bus(lanes, slot, lane):
        return False
    place = edits.entry_count[lane]
    edits.entries[lane, place], edits.added[lane, place] = entry, added
    edits.entry_count[lane] = place + 1
    if has(lanes.flags, DEAD, slot, lane):
        own_schedule(base, lanes, slot, lane)
        lanes.schedule[2 * slot + 1, lane] = 0
        set_flag(lanes.flags, HOLDS_ANGLE, slot, lane, True)
        set_flag(lanes.flags, HOLDS_MAGNITUDE, slot, lane, True)
    return True
