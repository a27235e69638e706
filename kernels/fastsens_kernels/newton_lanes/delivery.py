"""The MW that reach the reference for 1 MW at each bus, at LANES solved power flows at once.

They are the real parts of the multipliers λ that make Re Σ conj(λ[i]) S[i] stationary, with λ = 1
at the references. That is a transposed solve with each lane's own Jacobian, which the base case's
factors give by iteration. With w = conj(λ) V and I = Y V, the gradient at bus k is

    Im(b − a) by its angle, and Re(a + b) by its magnitude,
    where a = w[k] conj(I[k]) and b = conj(V[k]) Σ conj(Y[i, k]) w[i]
"""

import math
from typing import NamedTuple

from ..arrays import Floats, Ints, Mask, Phasors, Vector
from ..compiler import kernel, subroutine
from ..lanes import LANES, empty_block, load, splat, store
from ..newton.lu import BlockFactors
from .base_case import BaseCase, Tree
from .state import FRAME
from .sweep import backward, forward

_LAST_STEP = 1e-8
_MOST_ITERATIONS = 40


class Adjoint(NamedTuple):
    """One thread's blocks. The first four have two rows for each slot."""

    voltage: Floats
    current: Floats
    weighted: Floats  # w
    z: Floats
    stack: Floats
    size: Floats  # one row: the squared size of the last step


def room_for_adjoint(tree: Tree) -> Adjoint:
    room = Adjoint(*map(empty_block, [2 * len(tree.depth)] * 4 + [FRAME * tree.height, 1]))
    room.stack.fill(0)
    return room


@kernel
def find_delivery(
    base: BaseCase,
    transposed: BlockFactors,
    start: Phasors,
    voltages: Phasors,
    rows: Ints,
    room: Adjoint,
    out: Floats,
    is_found: Mask,
) -> None:
    """Fill `out`, which is rows × buses, for up to LANES `rows` of `voltages`.

    `start` is the base case's λ, by slot.
    """
    pattern, size = base.pattern, len(start)
    for bus in range(size):
        row = 2 * pattern.slot[bus]
        for lane in range(LANES):
            own = voltages[rows[min(lane, len(rows) - 1)], bus]
            room.voltage[row, lane], room.voltage[row + 1, lane] = own.real, own.imag
    for slot in range(size):
        real, imaginary = splat(0.0), splat(0.0)
        for entry in range(pattern.start[slot], pattern.start[slot + 1]):
            y, other = base.admittance[entry], 2 * pattern.column[entry]
            e, f = load(room.voltage, other), load(room.voltage, other + 1)
            real, imaginary = real + y.real * e - y.imag * f, imaginary + y.real * f + y.imag * e
        for part in range(2):
            store(room.current, 2 * slot + part, imaginary if part else real)
            store(room.z, 2 * slot + part, splat(0.0))
    for iteration in range(_MOST_ITERATIONS + 1):
        is_last = iteration > 0
        for lane in range(len(rows) * is_last):
            is_found[lane] = room.size[0, lane] < _LAST_STEP**2
            is_last &= is_found[lane] or not room.size[0, lane] < 1e6
        is_last |= iteration == _MOST_ITERATIONS
        _take_step(base, transposed, start, room, is_last)
        if is_last:
            break
        store(room.size, 0, _find_step(base, transposed, room))
    for bus in range(size):
        for lane in range(len(rows)):
            out[lane, bus] = room.weighted[2 * pattern.slot[bus], lane]


@subroutine
def _take_step(
    base: BaseCase, transposed: BlockFactors, start: Phasors, room: Adjoint, is_last: bool
) -> None:
    """Find λ from z, and keep w. The last time, keep the real part of λ in its place."""
    for slot in range(len(start) - 1, -1, -1):
        x, y = backward(base.pattern, base.tree, transposed, room.stack, room.z, slot)
        has_p, has_q = _equations(base.schedule[slot])
        real, imaginary = start[slot].real + has_p * x, start[slot].imag + has_q * y
        e, f = load(room.voltage, 2 * slot), load(room.voltage, 2 * slot + 1)
        store(room.weighted, 2 * slot, real if is_last else real * e + imaginary * f)
        store(room.weighted, 2 * slot + 1, real * f - imaginary * e)


@subroutine
def _equations(given: complex) -> tuple[float, float]:
    return 1.0 - math.isnan(given.real), 1.0 - math.isnan(given.imag)


@subroutine
def _find_step(base: BaseCase, transposed: BlockFactors, room: Adjoint) -> Vector:
    pattern, size = base.pattern, splat(0.0)
    for slot in range(len(base.voltage)):
        real, imaginary = splat(0.0), splat(0.0)
        for entry in range(pattern.start[slot], pattern.start[slot + 1]):
            y, other = base.admittance[pattern.mirror[entry]], 2 * pattern.column[entry]
            c, d = load(room.weighted, other), load(room.weighted, other + 1)
            real, imaginary = real + y.real * c + y.imag * d, imaginary + y.real * d - y.imag * c
        e, f = load(room.voltage, 2 * slot), load(room.voltage, 2 * slot + 1)
        c, d = load(room.weighted, 2 * slot), load(room.weighted, 2 * slot + 1)
        g, h = load(room.current, 2 * slot), load(room.current, 2 * slot + 1)
        has_p, has_q = _equations(base.schedule[slot])
        p = has_p * (d * g - c * h - e * imaginary + f * real)
        q = -has_q * (c * g + d * h + e * real + f * imaginary)
        size += forward(pattern, base.tree, transposed, room.stack, room.z, slot, p, q)
    return size
