"""Solve, and compare each read-out with its bounds in the same pass. Only breaches are kept."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints, Mask, Rows
from .compiler import kernel, subroutine
from .lanes import LANES, empty_block, load, lowest_bit, outside, splat, store
from .products import block_cost
from .threads import Schedule, run_chunks
from .triangular import Factors, Workspace, add_row, backward, forward, workspace

_HANDED_OVER_AT = 2**16


class Breaches(NamedTuple):
    """Each entry names a right-hand side and a read-out, and gives the value."""

    side: Ints
    readout: Ints
    value: Floats


class _Sieve(NamedTuple):
    """One thread's memory."""

    work: Workspace
    bounds: Floats  # (read-outs, 2): lower and upper
    offset: Floats  # (read-outs, LANES), valid only where `has_offset`
    has_offset: Mask
    lane_count: Ints  # a block's breaches, by lane: how many,
    lane_readout: Ints  # (LANES, read-outs): where,
    lane_value: Floats  # and of what value
    found: Breaches  # room for a block in which everything is a breach, and some more


def find_breaches(
    factors: Factors,
    sides: Rows,
    readouts: Rows,
    offsets: Rows,
    bounds: Floats,
    records_only: bool,
    most: int,
    how: Schedule,
) -> Breaches | None:
    """Each (i, j) where `readouts[j] @ M⁻¹ @ sides[i] + offsets[i, j]` is outside `bounds[j]`.

    With `records_only`, a breach moves its bound out to itself. What is found then includes each
    read-out's extremes, and little else. The entries are in order of i and then j.
    Gives up, and returns None, once there are more than `most`.
    """
    size, count = len(factors.inverse_pivot), len(bounds)
    parts, counts = {-1: _empty_breaches(0)}, [0]

    def prepare() -> _Sieve:
        return _Sieve(
            workspace(size),
            bounds.copy(),
            offset=empty_block(count),
            has_offset=np.zeros(count, bool),
            lane_count=np.zeros(LANES, np.int64),
            lane_readout=np.empty((LANES, count), np.int32),
            lane_value=np.empty((LANES, count)),
            found=_empty_breaches(LANES * count + _HANDED_OVER_AT),
        )

    def sift(sieve: _Sieve, first: int, stop: int) -> None:
        while first < stop:
            first, used = _sift(factors, sides, readouts, offsets, records_only, first, stop, sieve)
            parts[first] = Breaches._make(column[:used].copy() for column in sieve.found)
            counts.append(used)
            if sum(counts) > most:
                raise OverflowError

    try:
        run_chunks(len(sides.start) - 1, block_cost(factors, readouts), prepare, sift, how)
    except OverflowError:
        return None
    in_order = [parts[first] for first in sorted(parts)]
    return Breaches._make(np.concatenate(columns) for columns in zip(*in_order, strict=True))


def _empty_breaches(room: int) -> Breaches:
    return Breaches(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))


@kernel
def _sift(
    factors: Factors,
    sides: Rows,
    readouts: Rows,
    offsets: Rows,
    records_only: bool,
    first: int,
    stop: int,
    sieve: _Sieve,
) -> tuple[int, int]:
    """Work until done or short of room. Returns the next side, and how many were found."""
    work, bounds, offset, has_offset, lane_count, lane_readout, lane_value, found = sieve
    used = 0
    while first < stop and used <= _HANDED_OVER_AT:
        lanes = min(LANES, stop - first)
        backward(factors, forward(factors.lower, sides, first, stop, work), work)
        _scatter(offsets, first, lanes, sieve)
        for row in range(len(bounds)):
            values = splat(0.0)
            if has_offset[row]:
                values, has_offset[row] = load(offset, row), False
            values = add_row(values, readouts, row, work.block)
            breached = outside(values, bounds[row, 0], bounds[row, 1]) & ((1 << lanes) - 1)
            while breached:
                lane = lowest_bit(breached)
                breached &= breached - 1
                store(work.tile, 0, values)
                value = work.tile[0, lane]
                lane_readout[lane, lane_count[lane]], lane_value[lane, lane_count[lane]] = (
                    row,
                    value,
                )
                lane_count[lane] += 1
                if records_only:
                    bounds[row, 0] = min(bounds[row, 0], value)
                    bounds[row, 1] = max(bounds[row, 1], value)
        for lane in range(lanes):
            for place in range(lane_count[lane]):
                found.side[used], found.readout[used] = first + lane, lane_readout[lane, place]
                found.value[used] = lane_value[lane, place]
                used += 1
            lane_count[lane] = 0
        first += lanes
    return first, used


@subroutine
def _scatter(offsets: Rows, first: int, lanes: int, sieve: _Sieve) -> None:
    for lane in range(lanes):
        for entry in range(offsets.start[first + lane], offsets.start[first + lane + 1]):
            row = offsets.column[entry]
            if not sieve.has_offset[row]:
                sieve.has_offset[row] = True
                store(sieve.offset, row, splat(0.0))
            sieve.offset[row, lane] += offsets.value[entry]
