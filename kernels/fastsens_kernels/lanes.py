"""Whole-vector operations on one row of an (n, LANES) block of right-hand sides.

Each is a few LLVM vector instructions, which LLVM lowers for the processor at hand.
Blocks must come from `empty_block`, because loads and stores assume its alignment.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .arrays import Floats

LANES = 16
TILE = 8
_ALIGNMENT = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)
_FUSE = ("contract",)


def empty_block(rows: int) -> Floats:
    """An uninitialised (rows, LANES) array whose rows start on cache lines."""
    padded = np.empty(rows * LANES + _ALIGNMENT // 8)
    skip = -padded.ctypes.data % _ALIGNMENT // 8
    return padded[skip : skip + rows * LANES].reshape(rows, LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_pointer(context: Any, builder: Any, block_type: Any, block: Any, row: Any) -> Any:
    data = context.make_array(block_type)(context, builder, block).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row], inbounds=True)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def _splat(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INT32(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, args[0])

    return _lanes(types.float64), emit


@intrinsic
def load(typing: Any, block: Any, row: Any) -> Any:
    """`block[row, :]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, block, *args), align=_ALIGNMENT)

    return _lanes(block, types.int64), emit


@intrinsic
def store(typing: Any, block: Any, row: Any, vector: Any) -> Any:
    """`block[row, :] = vector`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, block, *args[:2]), align=_ALIGNMENT)

    return types.void(block, types.int64, _lanes), emit


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    """`first * second`, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*args)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def add_scaled(typing: Any, total: Any, factor: Any, vector: Any) -> Any:
    """`total + factor * vector` for a scalar factor, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_splat(builder, args[1]), args[2], flags=_FUSE)
        return builder.fadd(args[0], product, flags=_FUSE)

    return _lanes(_lanes, types.float64, _lanes), emit


@intrinsic
def outside(typing: Any, vector: Any, lower: Any, upper: Any) -> Any:
    """An integer with a bit for each lane that is below `lower` or above `upper`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<", args[0], _splat(builder, args[1]))
        above = builder.fcmp_ordered(">", args[0], _splat(builder, args[2]))
        bits = builder.bitcast(builder.or_(below, above), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, types.float64, types.float64), emit


def _transposed(builder: Any, square: list[Any]) -> list[Any]:
    """Transpose TILE vectors of TILE numbers by swapping ever larger off-diagonal blocks."""
    square = list(square)
    for bit in (1 << power for power in range(TILE.bit_length() - 1)):
        low = [TILE + k - bit if k & bit else k for k in range(TILE)]
        high = [TILE + k if k & bit else k + bit for k in range(TILE)]
        for i in (i for i in range(TILE) if not i & bit):
            pair = square[i], square[i + bit]
            square[i] = _shuffle(builder, *pair, low)
            square[i + bit] = _shuffle(builder, *pair, high)
    return square


@intrinsic
def store_transposed(typing: Any, out: Any, row: Any, column: Any, tile: Any) -> Any:
    """`out[row:row + LANES, column:column + TILE] = tile.T`, for float64 or float32 `out`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = context.make_array(out)(context, builder, args[0])
        piece = ir.VectorType(context.get_value_type(out.dtype), TILE)
        int64 = args[1].type
        pointers = [_row_pointer(context, builder, tile, args[3], int64(i)) for i in range(TILE)]
        vectors = [builder.load(pointer, align=_ALIGNMENT) for pointer in pointers]
        for first in range(0, LANES, TILE):
            picks = list(range(first, first + TILE))
            square = [_shuffle(builder, vector, vector, picks) for vector in vectors]
            for lane, numbers in enumerate(_transposed(builder, square), first):
                place = [builder.add(args[1], int64(lane)), args[2]]
                pointer = cgutils.get_item_pointer(context, builder, out, target, place)
                if out.dtype == types.float32:
                    numbers = builder.fptrunc(numbers, piece)
                builder.store(numbers, builder.bitcast(pointer, piece.as_pointer()), align=4)

    return types.void(out, types.int64, types.int64, tile), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit
