"""Solve and check outages that only open branches.

Each lane takes the next outage as soon as its own is done.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, Phasors, Rows, wide
from ..compiler import kernel, subroutine
from ..lanes import ALL_LANES, LANES
from .base_case import BaseCase
from .limits import Found, Limits, find_in_lanes, is_among, room_for_findings, voltage_in
from .reactive_limits import ReactiveLimits, Switching, begin_switching, switch
from .solver import Solver, advance
from .state import (
    CONVERGED,
    DEAD,
    GIVEN_UP,
    IDLE,
    LOADED,
    RUNNING,
    Lanes,
    edit,
    has,
    lanes_that_are,
    own_schedule,
    reset,
    set_flag,
)


class Outages(NamedTuple):
    opened: Rows  # outages × branches
    dead: Rows  # outages × slots
    pickup: Floats  # by outage: what the slack's weights are to add, in per unit
    island: Ints  # by outage: where
    weights: Rows  # islands × slots
    entries: Ints  # (branches, 4): where the admittances of each are
    admittances: Phasors  # (branches, 4)


class Checks(NamedTuple):
    limits: Limits
    edge: Ints  # by rated branch
    rated: Ints  # those branches
    kept: Ints  # buses whose voltages are asked for
    reactive: ReactiveLimits


class Run(NamedTuple):
    """Some of the outages, and what has come of them."""

    outages: Ints
    is_solved: Mask
    voltages: Phasors  # (outages, kept buses)
    place: Ints  # by lane: that of its outage in the run
    switching: Switching
    found: Found
    owner: Ints  # by violation: the place of its outage
    which: Ints
    value: Floats


def new_run(checks: Checks) -> Run:
    """Room for one thread's work. Only the pages that violations reach are ever touched."""
    found, sources = room_for_findings(checks.limits, LANES), checks.reactive.returns
    return Run(
        np.empty(0, np.int64),
        np.empty(0, bool),
        np.empty((0, 0), complex),
        np.zeros(LANES, np.int64),
        Switching(*np.empty((2, LANES, len(sources)), np.int8)),
        found,
        np.empty(2 * found.which.size, np.int32),
        np.empty(2 * found.which.size, np.int32),
        np.empty(2 * found.which.size),
    )


def screen(solver: Solver, outages: Outages, checks: Checks, run: Run) -> Iterator[int]:
    """Work through the run. Whenever some violations are listed, it yields how many."""
    base, lanes, begun, listed = solver.base, solver.lanes, 0, 0
    lanes.status[:], solver.region.counts[:], idle = IDLE, False, ALL_LANES
    while idle != ALL_LANES or begun < len(run.outages):
        if idle:
            reset(base.schedule, lanes, idle, False)
            begun = _refill(base, lanes, outages, run.outages, begun, run.place)
        if len(checks.reactive.returns):
            begin_switching(checks.reactive, run.switching, idle)
        advance(solver, True, False)
        if len(checks.reactive.returns):
            switch(base, lanes, solver.switches.slot, checks.reactive, run.switching)
        listed, idle = _finish(base, lanes, outages.opened, checks, run, listed)
        if 2 * listed > len(run.which):
            yield listed
            listed = 0
    yield listed


@kernel
def _refill(
    base: BaseCase, lanes: Lanes, outages: Outages, waiting: Ints, begun: int, place: Ints
) -> int:
    """Load the next outages into the idle lanes. Returns how many have been begun in all."""
    for lane in range(LANES):
        if lanes.status[lane] == IDLE and begun < len(waiting):
            fits = _load(base, lanes, outages, waiting[begun], lane)
            lanes.status[lane], place[lane], begun = LOADED if fits else GIVEN_UP, begun, begun + 1
    return begun


@subroutine
def _load(base: BaseCase, lanes: Lanes, outages: Outages, outage: int, lane: int) -> bool:
    """False if it has too many edits."""
    weights, island = outages.weights, outages.island[outage]
    for place in range(outages.dead.start[outage], outages.dead.start[outage + 1]):
        set_flag(lanes.flags, DEAD, outages.dead.column[place], lane, True)
    if outages.pickup[outage]:
        for place in range(weights.start[island], weights.start[island + 1]):
            slot = wide(weights.column[place])
            if not has(lanes.flags, DEAD, slot, lane):
                own_schedule(base, lanes, slot, lane)
                lanes.schedule[2 * slot, lane] += outages.pickup[outage] * weights.value[place]
    fits = True
    for place in range(outages.opened.start[outage], outages.opened.start[outage + 1]):
        k = outages.opened.column[place]
        for part in range(4):
            fits &= edit(base, lanes, lane, outages.entries[k, part], -outages.admittances[k, part])
    return fits


@kernel
def _finish(
    base: BaseCase, lanes: Lanes, opened: Rows, checks: Checks, run: Run, listed: int
) -> tuple[int, int]:
    """List the violations of the lanes that have converged, after the `listed` ones.

    Returns how many there are now, and a bit for each lane that is free for another outage.
    """
    found, converged, free = run.found, lanes_that_are(lanes.status, CONVERGED), 0
    find_in_lanes(base, checks.limits, checks.edge, lanes, converged, found)
    for lane in range(LANES):
        free |= (lanes.status[lane] != LOADED and lanes.status[lane] != RUNNING) << lane
        if not converged >> lane & 1:
            continue
        place, outage = run.place[lane], run.outages[run.place[lane]]
        lost = opened.column[opened.start[outage] : opened.start[outage + 1]]
        for each in range(found.counts[lane]):
            which, value = found.which[lane, each], found.value[lane, each]
            if which >= len(checks.rated) or not is_among(lost, checks.rated[which]):
                run.owner[listed], run.which[listed], run.value[listed] = place, which, value
                listed += 1
        for each in range(len(checks.kept)):
            run.voltages[place, each] = voltage_in(base, lanes, checks.kept[each], lane)
        run.is_solved[place], found.counts[lane] = True, 0
    return listed, free
