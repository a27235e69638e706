"""The base case's factors, corrected for the few rows of the Jacobian that a lane changes.

    (J + E W)⁻¹ r = U⁻¹ (z − A C⁻¹ B z),    z = D⁻¹ L⁻¹ r,  C = I + B A

A and B are those of `paths`, so the correction between the forward and the backward solve costs
little (Alsac, Stott and Tinney, 1983). C has two rows for each changed bus, and then one for each
of the `switches`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, wide
from ..compiler import subroutine
from ..lanes import LANES, empty_block, load, select, splat, store
from ..newton.blocks import add_product, put
from .base_case import BaseCase
from .dense import factor_dense, solve_transposed
from .paths import Scratch, reach, scratch_for, solve_on_path
from .state import CHANGED, HOLDS_ANGLE, HOLDS_MAGNITUDE, MOST_BUSES, STALE, Lanes, has
from .switches import Switches, find_products

# Beyond this, factoring C takes as long as factoring the Jacobian of a large grid.
_MOST_SWITCHES = 400
BUSES, PATH, SWITCHES = range(3)


class Corrections(NamedTuple):
    """By lane."""

    counts: Ints  # of its changed BUSES, the slots on their PATH, and its SWITCHES
    path: Ints
    left: Floats  # A: for each changed bus in turn, a block for each slot of the path
    right: Floats  # B, likewise
    switched: Ints  # sources
    switchers: Ints  # by source: a bit for each lane that has it among its `switched`
    at_switches: Floats  # a block, with a row for each source
    matrix: Floats  # Cᵀ, factored
    pivots: Ints
    readings: Floats  # B z, before the step that is to be corrected
    sums: Floats  # one row, for any lane
    scratch: Scratch


def room_for_corrections(base: BaseCase, sources: int) -> Corrections:
    size = len(base.voltage)
    longest, switches = min(size, 16 * int(size**0.5)), min(sources, _MOST_SWITCHES)
    left, right = np.empty((2, LANES, 8 * longest + 1, 4))
    order = 2 * MOST_BUSES + switches
    return Corrections(
        np.zeros((LANES, 3), np.int64),
        np.empty((LANES, longest), np.uint32),
        left,
        right,
        np.empty((LANES, switches), np.int64),
        np.zeros(sources, np.int64),
        empty_block(sources),
        np.empty((LANES, order**2)),
        np.empty((LANES, order), np.int64),
        np.empty((LANES, order)),
        np.empty(order),
        scratch_for(base),
    )


@subroutine
def prepare(
    base: BaseCase, switches: Switches, corrections: Corrections, lanes: Lanes, lane: int
) -> bool:
    """Find and factor C for the lane's edits and flags. False if it is too large, or singular."""
    counts, flags, switched = corrections.counts[lane], lanes.flags, corrections.switched[lane]
    counts[SWITCHES] = 0
    for source in range(len(switches.slot)):
        slot = switches.slot[source]
        is_switched = has(flags, HOLDS_MAGNITUDE, slot, lane) != math.isnan(
            base.schedule[slot].imag
        )
        corrections.switchers[source] &= ~(1 << lane)
        if is_switched and not has(flags, CHANGED, slot, lane):
            if counts[SWITCHES] == len(switched):
                return False
            switched[counts[SWITCHES]] = source
            corrections.switchers[source] |= 1 << lane
            counts[SWITCHES] += 1
    if not _solve_for_buses(base, corrections, lanes, lane):
        return False
    size = 2 * counts[BUSES] + counts[SWITCHES]
    _fill_for_buses(corrections, lane, size)
    _fill_for_switches(switches, corrections, lane, size)
    return factor_dense(corrections.matrix[lane], size, corrections.pivots[lane])


@subroutine
def take_readings(switches: Switches, corrections: Corrections, lanes: Lanes, bits: int) -> None:
    """Of these lanes, which have just been prepared."""
    counts = corrections.counts
    _read_switches(switches, corrections, lanes.z, bits & ~wide(lanes.flags[STALE, 0]))
    for lane in range(LANES):
        if bits >> lane & 1 and has(lanes.flags, STALE, 0, lane):
            for row in range(2 * counts[lane, BUSES] + counts[lane, SWITCHES]):
                corrections.readings[lane, row] = 0.0
        elif bits >> lane & 1:
            _read(corrections, lanes.z, lane, corrections.readings[lane])


@subroutine
def _solve_for_buses(base: BaseCase, corrections: Corrections, lanes: Lanes, lane: int) -> bool:
    edits, scratch, path = lanes.edits, corrections.scratch, corrections.path[lane]
    changed = edits.buses[lane, : edits.bus_count[lane]]
    length = reach(base.pattern, changed, scratch, path)
    if length > len(path) or length * len(changed) >= corrections.left.shape[1]:
        return False
    corrections.counts[lane, BUSES], corrections.counts[lane, PATH] = len(changed), length
    for edit in range(edits.entry_count[lane]):
        scratch.admittance[edits.entries[lane, edit]] += edits.added[lane, edit]
    for bus in range(len(changed)):
        slot = changed[bus]
        active = np.nan if has(lanes.flags, HOLDS_ANGLE, slot, lane) else 0.0
        reactive = np.nan if has(lanes.flags, HOLDS_MAGNITUDE, slot, lane) else 0.0
        left, right = (
            corrections.left[lane][bus * length :],
            corrections.right[lane][bus * length :],
        )
        solve_on_path(base, scratch, slot, complex(active, reactive), path[:length], left, right)
    for edit in range(edits.entry_count[lane]):
        scratch.admittance[edits.entries[lane, edit]] = base.admittance[edits.entries[lane, edit]]
    return True


@subroutine
def _fill_for_buses(corrections: Corrections, lane: int, size: int) -> None:
    buses, length = corrections.counts[lane, BUSES], corrections.counts[lane, PATH]
    left, right, matrix = corrections.left[lane], corrections.right[lane], corrections.matrix[lane]
    spare = len(left) - 1
    for i in range(buses):
        for j in range(buses):
            put(left, spare, 1.0 * (i == j), 0.0, 0.0, 1.0 * (i == j))
            for step in range(length):
                add_product(left, spare, right, i * length + step, left, j * length + step)
            for part in range(4):
                matrix[(2 * j + part % 2) * size + 2 * i + part // 2] = left[spare, part]


@subroutine
def _fill_for_switches(switches: Switches, corrections: Corrections, lane: int, size: int) -> None:
    buses, length = corrections.counts[lane, BUSES], corrections.counts[lane, PATH]
    left, right, matrix = corrections.left[lane], corrections.right[lane], corrections.matrix[lane]
    switched, scratch = corrections.switched[lane, : size - 2 * buses], corrections.scratch
    for place in range(len(switched)):
        source, own = switched[place], 2 * buses + place
        find_products(switches, source, switched, scratch.scattered)
        for other in range(len(switched)):
            matrix[own * size + 2 * buses + other] = switches.products[source, switched[other]]
        matrix[own * size + own] += 1
        for other in range(2 * buses):
            matrix[other * size + own] = matrix[own * size + other] = 0.0
        for step in range(switches.start[source], switches.start[source + 1]):
            at = scratch.place[switches.path[step]]
            if at < length and corrections.path[lane, at] == switches.path[step]:
                a, b = switches.left[step], switches.right[step]
                for other in range(2 * buses):
                    block, part = other // 2 * length + at, other % 2
                    on_bus = right[block, 2 * part] * a[0] + right[block, 2 * part + 1] * a[1]
                    matrix[own * size + other] += on_bus
                    on_switch = b[0] * left[block, part] + b[1] * left[block, 2 + part]
                    matrix[other * size + own] += on_switch


@subroutine
def _read_switches(switches: Switches, corrections: Corrections, z: Floats, bits: int) -> None:
    """The switches' part of B z, in all lanes at once: neighbours have most of them in common."""
    for source in range(len(switches.slot)):
        if corrections.switchers[source] & bits:
            first, second = splat(0.0), splat(0.0)
            for entry in range(switches.start[source], switches.start[source + 1]):
                first = first + switches.right[entry, 0] * load(z, 2 * switches.path[entry])
                second = second + switches.right[entry, 1] * load(z, 2 * switches.path[entry] + 1)
            store(corrections.at_switches, source, first + second)


@subroutine
def _read(corrections: Corrections, z: Floats, lane: int, out: Floats) -> None:
    """B z, after `_read_switches`."""
    buses, length = corrections.counts[lane, BUSES], corrections.counts[lane, PATH]
    path, right = corrections.path[lane], corrections.right[lane]
    for bus in range(buses):
        p, q, own = 0.0, 0.0, right[bus * length :]
        for step in range(length):
            x, y = z[2 * path[step], lane], z[2 * path[step] + 1, lane]
            p += own[step, 0] * x + own[step, 1] * y
            q += own[step, 2] * x + own[step, 3] * y
        out[2 * bus], out[2 * bus + 1] = p, q
    for place in range(corrections.counts[lane, SWITCHES]):
        out[2 * buses + place] = corrections.at_switches[corrections.switched[lane, place], lane]


@subroutine
def compensate(
    switches: Switches, corrections: Corrections, z: Floats, bits: int, steps: Floats
) -> None:
    """Correct the step that a sweep has added to z in these lanes.

    The squared size of each correction is added to the first row of `steps`.
    """
    _read_switches(switches, corrections, z, bits)
    for lane in range(LANES):
        if bits >> lane & 1:
            steps[0, lane] += _correct_buses(corrections, z, lane)
    squared = load(steps, 0)
    for source in range(len(switches.slot)):
        own = corrections.switchers[source] & bits
        if own:
            amount = select(own, load(corrections.at_switches, source), splat(0.0))
            for entry in range(switches.start[source], switches.start[source + 1]):
                row = 2 * switches.path[entry]
                x, y = switches.left[entry, 0] * amount, switches.left[entry, 1] * amount
                store(z, row, load(z, row) - x)
                store(z, row + 1, load(z, row + 1) - y)
                squared = squared + (x * x + y * y)
    store(steps, 0, squared)


@subroutine
def _correct_buses(corrections: Corrections, z: Floats, lane: int) -> float:
    """Solve with C, and leave the amounts `at_switches`. Returns the squared size of the rest."""
    buses, length = corrections.counts[lane, BUSES], corrections.counts[lane, PATH]
    path, left, sums = corrections.path[lane], corrections.left[lane], corrections.sums
    size, readings = 2 * buses + corrections.counts[lane, SWITCHES], corrections.readings[lane]
    _read(corrections, z, lane, sums)
    for row in range(size):
        sums[row] -= readings[row]
    solve_transposed(corrections.matrix[lane], size, corrections.pivots[lane], sums)
    for row in range(size):
        readings[row] += sums[row]
    for place in range(size - 2 * buses):
        corrections.at_switches[corrections.switched[lane, place], lane] = sums[2 * buses + place]
    squared = 0.0
    for step in range(length):
        x = y = 0.0
        for bus in range(buses):
            at, p, q = bus * length + step, sums[2 * bus], sums[2 * bus + 1]
            x, y = x + left[at, 0] * p + left[at, 1] * q, y + left[at, 2] * p + left[at, 3] * q
        z[2 * path[step], lane] -= x
        z[2 * path[step] + 1, lane] -= y
        squared += x * x + y * y
    return squared
