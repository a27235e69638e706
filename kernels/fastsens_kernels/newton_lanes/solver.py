"""Iterate all lanes, mostly on the part of the grid where their power flows are not linear.

Each lane iterates with its own Jacobian at the base case's voltages (see `compensation`), and with
its own exact mismatch. A *turn* is some sweeps over a region, and then one over the whole grid. The
region is around the lanes' changes, and wherever the last whole sweep found a mismatch. A lane
ends only on a whole sweep that finds none, so a region that is too small costs time, not accuracy.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, wide
from ..compiler import kernel, subroutine
from ..lanes import LANES, outside, splat, store
from ..newton.pattern import Pattern
from .base_case import BaseCase
from .compensation import (
    SWITCHES,
    Corrections,
    compensate,
    prepare,
    room_for_corrections,
    take_readings,
)
from .state import CONVERGED, GIVEN_UP, LOADED, RUNNING, Lanes, empty_lanes, lanes_that_are
from .sweep import Visit, Watch, rebalance, sweep
from .switches import Switches

_SLOWEST_RATE = 0.85
_MOST_ITERATIONS = 60
_LONGEST_STEP = 20.0
_FEWEST_SLOTS_FOR_A_REGION = 1000
_MOST_SWEEPS_IN_A_TURN = 5  # over the region
_SLOT_COST = 8  # in entries of the factors


class Precision(NamedTuple):
    """A lane ends when its step in z is shorter than `step`, and no mismatch passes `mismatch`."""

    step: float
    mismatch: float


class Region(NamedTuple):
    """By slot."""

    mismatched: Ints  # a bit for each lane, from the last sweep
    counts: Mask  # whether its mismatch does, in sweeps over the region
    is_visited: Mask  # False between calls
    slots: Ints  # room for those that are
    every_slot: Ints
    all_count: Mask


class Solver(NamedTuple):
    """One thread's. The first four are shared with other threads."""

    base: BaseCase
    watch: Watch
    switches: Switches
    precision: Precision
    corrections: Corrections
    lanes: Lanes
    region: Region


def new_solver(
    base: BaseCase,
    switches: Switches,
    precision: Precision,
    delivery: Floats | None,
    watched: tuple[Floats, Floats] | None = None,
    like: Solver | None = None,
) -> Solver:
    """`delivery` is for a distributed slack. `watched` are the bands and the room of a `Watch`.

    Fresh memory is slow, so that of a solver `like` it, on the same admittances, serves again.
    """
    if like is not None and np.array_equal(like.switches.slot, switches.slot):
        like.lanes.balance.delivery[:] = 0 if delivery is None else delivery
        return like._replace(base=base, switches=switches)
    size, sources = len(base.voltage), len(switches.slot)
    source = np.full(size, -1, np.int32)
    source[switches.slot] = np.arange(sources)
    counts, is_visited = np.zeros((2, size), bool)
    slots, every_slot = np.empty(size, np.uint32), np.arange(size, dtype=np.uint32)
    region = Region(np.zeros(size, np.uint16), counts, is_visited, slots, every_slot, ~counts)
    bands, room = watched or (np.empty((0, 2)), np.empty(0))
    watch = Watch(bands, room, source)
    corrections, lanes = room_for_corrections(base, sources), empty_lanes(base, sources, delivery)
    return Solver(base, watch, switches, precision, corrections, lanes, region)


@kernel
def advance(solver: Solver, in_region: bool, waits_for_all: bool) -> None:
    """Start the lanes that are LOADED, and take turns until one has CONVERGED or is GIVEN_UP.

    If it `waits_for_all`, those that end early are still swept, so they must need no correction.
    """
    base, watch, switches, precision, corrections, lanes, region = solver
    status, steps, is_distributed = lanes.status, lanes.steps, len(lanes.balance.delivery) > 0
    loaded = lanes_that_are(status, LOADED)
    for lane in range(LANES):
        if status[lane] == LOADED:
            fits = prepare(base, switches, corrections, lanes, lane)
            status[lane], lanes.iterations[lane] = RUNNING if fits else GIVEN_UP, 0
            steps[1, lane] = steps[2, lane] = np.inf
    in_region &= len(base.voltage) >= _FEWEST_SLOTS_FOR_A_REGION and not is_distributed
    at_first = running = lanes_that_are(status, RUNNING)
    take_readings(switches, corrections, lanes, loaded & running)
    while running and (waits_for_all or running == at_first):
        count, sweeps, worst = 0, 0, splat(0.0)
        if in_region:
            _surround_changes(base.pattern, switches.slot, corrections, lanes, region.counts)
            count, sweeps = _list_region(base.pattern, region)
        for left in range(sweeps, -1, -1):
            if left and not count:
                continue
            visit = Visit(region.slots[:count], region.counts, region.mismatched)
            if not left:
                visit = Visit(region.every_slot, region.all_count, region.mismatched)
            size, worst = sweep(base, watch, lanes, visit)
            store(steps, 0, size + rebalance(base, lanes) if is_distributed else size)
            if sweeps and not left:  # the rest of the grid has had its say only now
                store(steps, 1, splat(np.inf))
                store(steps, 2, splat(np.inf))
            compensate(switches, corrections, lanes.z, lanes_that_are(status, RUNNING), steps)
            if not _judge_steps(status, lanes.iterations, steps, precision.step):
                count = 0
        mismatched = outside(worst, 0, precision.mismatch)
        _judge_mismatch(status, lanes.iterations, steps, precision.step, mismatched)
        running = lanes_that_are(status, RUNNING)
        for slot in range(len(region.counts) * in_region):
            region.counts[slot] = region.mismatched[slot] & running != 0


@subroutine
def _judge_steps(status: Ints, iterations: Ints, steps: Floats, short: float) -> bool:
    """Give up the lanes whose steps do not shrink. True if another's is not yet `short`."""
    any_is_long = False
    for lane in range(LANES):
        step, before = steps[0, lane], steps[2, lane]
        steps[1, lane], steps[2, lane] = step, steps[1, lane]
        if status[lane] == RUNNING and not step < short**2:
            iterations[lane] += 1
            is_slow = iterations[lane] > 3 and not step < _SLOWEST_RATE**4 * before
            if is_slow or iterations[lane] >= _MOST_ITERATIONS or not step < _LONGEST_STEP**2:
                status[lane] = GIVEN_UP
            else:
                any_is_long = True
    return any_is_long


@subroutine
def _judge_mismatch(
    status: Ints, iterations: Ints, steps: Floats, short: float, mismatched: int
) -> None:
    """After a whole sweep, end the lanes whose step was `short`, unless they are `mismatched`."""
    for lane in range(LANES):
        if status[lane] == RUNNING and steps[0, lane] < short**2:
            iterations[lane] += 1  # rounding may keep a mismatch there for ever
            if not mismatched >> lane & 1:
                status[lane] = CONVERGED
            elif iterations[lane] >= _MOST_ITERATIONS:
                status[lane] = GIVEN_UP


@subroutine
def _surround_changes(
    pattern: Pattern, sources: Ints, corrections: Corrections, lanes: Lanes, counts: Mask
) -> None:
    """Put the buses that the running lanes change into the region."""
    for lane in range(LANES):
        if lanes.status[lane] == RUNNING:
            for place in range(lanes.edits.bus_count[lane]):
                slot = lanes.edits.buses[lane, place]
                for entry in range(pattern.start[slot], pattern.start[slot + 1]):
                    counts[pattern.column[entry]] = True
            for place in range(corrections.counts[lane, SWITCHES]):
                counts[sources[corrections.switched[lane, place]]] = True


@subroutine
def _list_region(pattern: Pattern, region: Region) -> tuple[int, int]:
    """List the slots to visit. Returns their number, and how many sweeps over them are worth it."""
    size = len(region.slots)
    for slot in range(size):
        if region.counts[slot]:
            for entry in range(pattern.start[slot], pattern.start[slot + 1]):
                region.is_visited[pattern.column[entry]] = True
    count, cost = 0, 1
    for slot in range(size):
        if region.is_visited[slot]:
            first, stop = wide(pattern.factor_start[slot]), wide(pattern.factor_start[slot + 1])
            if first < stop:
                region.is_visited[pattern.factor_index[first]] = True
            region.is_visited[slot], region.slots[count] = False, slot
            count, cost = count + 1, cost + _SLOT_COST + stop - first
    in_a_whole_one = (_SLOT_COST * size + len(pattern.factor_index)) // cost
    return count, min(_MOST_SWEEPS_IN_A_TURN, 2 * max(in_a_whole_one - 1, 0))
