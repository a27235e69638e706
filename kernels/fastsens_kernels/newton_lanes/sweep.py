"""One iteration of all lanes, in one walk over the elimination tree, depth first.

On the way down to a slot come its backward solve, its voltage, and its edges' part of

    S[i] = S₀[i] |u[i]|² + u[i] Σ s[i, j] conj(u[j] − u[i])

On the way back, all its edges are in, and its mismatch goes into the forward solve, which adds to
z. All else is on a stack that stays in the cache, so memory is read and written only once.
No number passes between lanes, so one that diverges spoils no other.
"""

from typing import NamedTuple

from ..arrays import Floats, Ints, Mask, Vector, wide
from ..compiler import subroutine
from ..lanes import (
    ALL_LANES,
    LANES,
    larger,
    load,
    lowest_bit,
    magnitude,
    outside,
    prefetch,
    select,
    splat,
    store,
)
from ..newton.lu import BlockFactors
from ..newton.pattern import Pattern
from .base_case import BaseCase, Tree
from .state import (
    CHANGED,
    COUPLED,
    DEAD,
    FORWARD,
    FRAME,
    HOLDS_ANGLE,
    HOLDS_MAGNITUDE,
    NEAR,
    SCHEDULED,
    STALE,
    STEP,
    VOLTAGE,
    Lanes,
    base_reactive,
)

_SLOTS_AHEAD = 4
_SLIGHT_MISMATCH = 1e-5  # per unit; the step that a whole sweep finds takes care of less


class Watch(NamedTuple):
    """What a sweep keeps. Without `bands`, that is every voltage. With them, it is the voltages of
    each slot whose |u|² leaves its band, of that slot's neighbours, and of both ends of each edge
    whose |u[j] − u[i]|² passes its room.
    """

    bands: Floats  # (slots, 2)
    room: Floats  # by edge
    source: Ints  # by slot: its place among the sources, or −1


class Visit(NamedTuple):
    """The slots of a sweep, rising, with all their ancestors."""

    slots: Ints
    counts: Mask  # by slot: whether its mismatch does. All its neighbours must be visited then.
    mismatched: Ints  # by slot: the sweep sets a bit for each lane whose mismatch is not slight


@subroutine
def sweep(base: BaseCase, watch: Watch, lanes: Lanes, visit: Visit) -> tuple[Vector, Vector]:
    """Returns the squared size of the step in z, and the greatest mismatch."""
    size, worst, top = splat(0.0), splat(0.0), -1
    for place in range(len(visit.slots) - 1, -2, -1):
        depth = wide(base.tree.depth[visit.slots[place]]) if place >= 0 else 0
        while top >= depth:
            slot = wide(lanes.open_slots[top])
            p, q = splat(0.0), splat(0.0)
            if visit.counts[slot]:
                p, q = _mismatch(base, watch, lanes, slot, FRAME * top)
                own = larger(magnitude(p), magnitude(q))
                worst, visit.mismatched[slot] = (
                    larger(worst, own),
                    outside(own, 0, _SLIGHT_MISMATCH),
                )
            size += forward(base.pattern, base.tree, base.factors, lanes.stack, lanes.z, slot, p, q)
            top -= 1
        if place >= 0:
            _ask_for(base, watch, lanes.z, wide(visit.slots[max(place - _SLOTS_AHEAD, 0)]))
            top, lanes.open_slots[depth] = depth, visit.slots[place]
            _enter(base, watch, lanes, wide(visit.slots[place]), FRAME * depth)
    return size, worst


@subroutine
def _ask_for(base: BaseCase, watch: Watch, z: Floats, slot: int) -> None:
    """The processor does not follow so many streams, all of them falling, by itself."""
    for line in range(0, 2 * LANES, 8):
        prefetch(z, 2 * LANES * slot + line)
    entry, edge = wide(base.pattern.factor_start[slot]), wide(base.tree.edge_start[slot])
    for place in (4 * entry, 4 * entry + 8):
        prefetch(base.factors.upper, place)
        prefetch(base.factors.lower, place)
    prefetch(base.factors.inverse_pivot, 4 * slot)
    prefetch(base.tree.factor_depth, entry)
    prefetch(base.couplings, 2 * edge)
    prefetch(base.power, slot)
    prefetch(base.schedule, slot)
    prefetch(watch.bands, 2 * slot)
    prefetch(watch.room, edge)


@subroutine
def backward(
    pattern: Pattern, tree: Tree, factors: BlockFactors, stack: Floats, z: Floats, slot: int
) -> tuple[Vector, Vector]:
    """The slot's part of U⁻¹ z, which also goes on the stack."""
    upper, first, second = factors.upper, load(z, 2 * slot), load(z, 2 * slot + 1)
    for e in range(pattern.factor_start[slot], pattern.factor_start[slot + 1]):
        prefetch(upper, 4 * e + 32)
        row = FRAME * tree.factor_depth[e] + STEP
        x, y = load(stack, row), load(stack, row + 1)
        first = first + upper[e, 0] * x + upper[e, 1] * y
        second = second + upper[e, 2] * x + upper[e, 3] * y
    store(stack, FRAME * tree.depth[slot] + STEP, first)
    store(stack, FRAME * tree.depth[slot] + STEP + 1, second)
    return first, second


@subroutine
def forward(
    pattern: Pattern,
    tree: Tree,
    factors: BlockFactors,
    stack: Floats,
    z: Floats,
    slot: int,
    p: Vector,
    q: Vector,
) -> Vector:
    """Add the slot's part of D⁻¹ L⁻¹ (p, q) to z, after its descendants'. Returns that, squared."""
    lower, inverse, own = factors.lower, factors.inverse_pivot, FRAME * tree.depth[slot] + FORWARD
    p, q = p + load(stack, own), q + load(stack, own + 1)
    store(stack, own, splat(0.0))
    store(stack, own + 1, splat(0.0))
    for e in range(pattern.factor_start[slot], pattern.factor_start[slot + 1]):
        prefetch(lower, 4 * e + 32)
        row = FRAME * tree.factor_depth[e] + FORWARD
        store(stack, row, load(stack, row) + lower[e, 0] * p + lower[e, 1] * q)
        store(stack, row + 1, load(stack, row + 1) + lower[e, 2] * p + lower[e, 3] * q)
    x, y = inverse[slot, 0] * p + inverse[slot, 1] * q, inverse[slot, 2] * p + inverse[slot, 3] * q
    store(z, 2 * slot, load(z, 2 * slot) + x)
    store(z, 2 * slot + 1, load(z, 2 * slot + 1) + y)
    return x * x + y * y


@subroutine
def _enter(base: BaseCase, watch: Watch, lanes: Lanes, slot: int, frame: int) -> None:
    tree, stack, flags = base.tree, lanes.stack, lanes.flags
    stale = wide(flags[STALE, slot])
    if stale:
        store(lanes.z, 2 * slot, select(stale, splat(0.0), load(lanes.z, 2 * slot)))
        store(lanes.z, 2 * slot + 1, select(stale, splat(0.0), load(lanes.z, 2 * slot + 1)))
        flags[STALE, slot] = 0
    turn, stretch = backward(base.pattern, tree, base.factors, stack, lanes.z, slot)
    cosine, sine = _turned(turn)
    e, f = cosine + stretch * cosine, sine + stretch * sine
    store(stack, frame + VOLTAGE, e)
    store(stack, frame + VOLTAGE + 1, f)
    is_watching, near = len(watch.bands) > 0, ALL_LANES
    if is_watching:
        near = outside(e * e + f * f, watch.bands[slot, 0], watch.bands[slot, 1])
        flags[NEAR, slot] = near
    if near or flags[CHANGED, slot]:
        _keep(lanes, slot, frame)
    real, imaginary = splat(0.0), splat(0.0)
    for edge in range(tree.edge_start[slot], tree.edge_start[slot + 1]):
        other = FRAME * tree.edge_depth[edge]
        x, y = load(stack, other + VOLTAGE) - e, load(stack, other + VOLTAGE + 1) - f
        out, back, row = base.couplings[edge, 0], base.couplings[edge, 1], other + COUPLED
        real, imaginary = (
            real + out.real * x + out.imag * y,
            imaginary + out.imag * x - out.real * y,
        )
        store(stack, row, load(stack, row) - back.real * x - back.imag * y)
        store(stack, row + 1, load(stack, row + 1) - back.imag * x + back.real * y)
        if is_watching:
            ancestor = lanes.open_slots[tree.edge_depth[edge]]
            bits = near | wide(flags[NEAR, ancestor]) | outside(x * x + y * y, 0, watch.room[edge])
            lanes.near_edges[edge] = bits
            if bits:
                _keep(lanes, slot, frame)
                _keep(lanes, ancestor, other)
    store(stack, frame + COUPLED, real)
    store(stack, frame + COUPLED + 1, imaginary)


@subroutine
def _turned(t: Vector) -> tuple[Vector, Vector]:
    """Nearly cos t and sin t, with no division. The mismatch is that of whatever u results."""
    square = t * t
    fourth = square * square
    high_cosine = 1 / 24 - square * (1 / 720) + fourth * (1 / 40320 - square * (1 / 3628800))
    high_sine = 1 / 120 - square * (1 / 5040) + fourth * (1 / 362880)
    cosine = 1.0 - 0.5 * square + fourth * high_cosine
    return cosine, t * (1.0 - square * (1 / 6) + fourth * high_sine)


@subroutine
def _keep(lanes: Lanes, slot: int, frame: int) -> None:
    store(lanes.voltage, 2 * slot, load(lanes.stack, frame + VOLTAGE))
    store(lanes.voltage, 2 * slot + 1, load(lanes.stack, frame + VOLTAGE + 1))


@subroutine
def _mismatch(
    base: BaseCase, watch: Watch, lanes: Lanes, slot: int, frame: int
) -> tuple[Vector, Vector]:
    stack, flags, balance = lanes.stack, lanes.flags, lanes.balance
    if flags[CHANGED, slot]:
        _add_edits(base, lanes, slot, frame)
    e, f = load(stack, frame + VOLTAGE), load(stack, frame + VOLTAGE + 1)
    x, y, squared = load(stack, frame + COUPLED), load(stack, frame + COUPLED + 1), e * e + f * f
    p = base.power[slot].real * squared + e * x - f * y
    q = base.power[slot].imag * squared + e * y + f * x
    source = watch.source[slot]
    if source >= 0:
        store(lanes.at_sources, 2 * source, q)
        store(lanes.at_sources, 2 * source + 1, squared)
    active, reactive = splat(base.power[slot].real), splat(base_reactive(base, slot))
    scheduled = wide(flags[SCHEDULED, slot])
    if scheduled:
        active = select(scheduled, load(lanes.schedule, 2 * slot), active)
        reactive = select(scheduled, load(lanes.schedule, 2 * slot + 1), reactive)
    if len(balance.delivery):
        row = 2 * base.tree.island[slot]
        delivery = select(flags[DEAD, slot], splat(0.0), splat(balance.delivery[slot]))
        store(balance.sums, row, load(balance.sums, row) + delivery * (active - p))
        delivered = delivery * load(balance.shares, slot)
        store(balance.sums, row + 1, load(balance.sums, row + 1) + delivered)
    return (
        select(flags[HOLDS_ANGLE, slot], 0.0 - f, active - p),
        reactive - select(flags[HOLDS_MAGNITUDE, slot], 0.5 * squared - 0.5, q),
    )


@subroutine
def _add_edits(base: BaseCase, lanes: Lanes, slot: int, frame: int) -> None:
    pattern, edits, waiting = base.pattern, lanes.edits, wide(lanes.flags[CHANGED, slot])
    while waiting:
        lane, waiting = lowest_bit(waiting), waiting & (waiting - 1)
        for edit in range(edits.entry_count[lane]):
            entry = edits.entries[lane, edit]
            if pattern.start[slot] <= entry < pattern.start[slot + 1]:
                other = pattern.column[entry]
                u = complex(lanes.voltage[2 * other, lane], lanes.voltage[2 * other + 1, lane])
                current = edits.added[lane, edit] * base.voltage[other] * u
                coupled = base.voltage[slot] * current.conjugate()
                lanes.stack[frame + COUPLED, lane] += coupled.real
                lanes.stack[frame + COUPLED + 1, lane] += coupled.imag


@subroutine
def rebalance(base: BaseCase, lanes: Lanes) -> Vector:
    """After a whole sweep, move the schedule along its shares until the references add nothing.

    Returns the squared size of what that adds to the step.
    """
    pattern, tree, flags, size = base.pattern, base.tree, lanes.flags, splat(0.0)
    shares, sums = lanes.balance.shares, lanes.balance.sums
    for row in range(0, len(sums), 2):
        store(sums, row, load(sums, row) / load(sums, row + 1))
    for slot in range(len(base.voltage)):
        less = load(sums, 2 * tree.island[slot]) * load(shares, slot)
        less, scheduled = select(flags[DEAD, slot], splat(0.0), less), flags[SCHEDULED, slot]
        active = select(scheduled, load(lanes.schedule, 2 * slot), splat(base.power[slot].real))
        store(lanes.schedule, 2 * slot, active - less)
        if scheduled != ALL_LANES:
            given, reactive = load(lanes.schedule, 2 * slot + 1), splat(base_reactive(base, slot))
            store(lanes.schedule, 2 * slot + 1, select(scheduled, given, reactive))
            flags[SCHEDULED, slot] = ALL_LANES
        p = select(flags[HOLDS_ANGLE, slot], splat(0.0), 0.0 - less)
        size += forward(pattern, tree, base.factors, lanes.stack, lanes.z, slot, p, splat(0.0))
    for row in range(len(sums)):
        store(sums, row, splat(0.0))
    return size
