"""Whole-vector operations on one row of an (n, LANES) block of right-hand sides.

Each is a few LLVM vector instructions, which LLVM lowers for the processor at hand. The operators
+, −, * and / work lane by lane too, and a number counts in every lane.
Blocks must come from `empty_block`, because loads and stores assume its alignment.
"""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .arrays import Floats

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from numba.core.base import BaseContext
    from numba.core.typing import Signature

    # An intrinsic takes its arguments' types, and gives its signature and what emits its code.
    Intrinsic: TypeAlias = tuple[Signature, Callable[..., object]]
    Values: TypeAlias = Sequence[ir.Value]

LANES = 16
ALL_LANES = 2**LANES - 1  # a bit for each
TILE = 8
_ALIGNMENT = 64
_PREFETCHED_BYTES = 512
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)
_INT32 = ir.IntType(32)
FUSE = ("contract",)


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
    def __init__(self, manager: object, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_pointer(
    context: BaseContext,
    builder: ir.IRBuilder,
    block_type: types.Type,
    block: ir.Value,
    row: ir.Value,
) -> ir.Value:
    data = context.make_array(block_type)(context, builder, block).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row], inbounds=True)


def shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, picks: list[int]) -> ir.Value:
    mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def _splat(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    vector = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INT32(0))
    return shuffle(builder, vector, vector, [0] * LANES)


def _define_operator(function: Callable[..., object], instruction: str) -> None:
    @type_callable(function)
    def typing(context: object) -> Callable[..., object]:
        def result(first: types.Type, second: types.Type) -> types.Type | None:
            return _lanes if {first, second} - {types.float64} == {_lanes} else None

        return result

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.float64)
    @lower_builtin(function, types.float64, _LanesType)
    def emit(context: object, builder: ir.IRBuilder, signature: object, args: Values) -> ir.Value:
        vectors = (each if each.type == _VECTOR else _splat(builder, each) for each in args)
        return getattr(builder, instruction)(*vectors, flags=FUSE)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def splat(typing: object, number: types.Type) -> Intrinsic:
    """`number` in every lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        return _splat(builder, args[0])

    return _lanes(types.float64), emit


@intrinsic
def load(typing: object, block: types.Type, row: types.Type) -> Intrinsic:
    """`block[row, :]`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        return builder.load(_row_pointer(context, builder, block, *args), align=_ALIGNMENT)

    return _lanes(block, types.int64), emit


@intrinsic
def store(typing: object, block: types.Type, row: types.Type, vector: types.Type) -> Intrinsic:
    """`block[row, :] = vector`."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values) -> None:
        builder.store(args[2], _row_pointer(context, builder, block, *args[:2]), align=_ALIGNMENT)

    return types.void(block, types.int64, _lanes), emit


@intrinsic
def times(typing: object, first: types.Type, second: types.Type) -> Intrinsic:
    """`first * second`, lane by lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        return builder.fmul(*args, flags=FUSE)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def select(typing: object, bits: types.Type, chosen: types.Type, other: types.Type) -> Intrinsic:
    """`chosen` in each lane whose bit is set, and `other` in the rest."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        narrow = builder.trunc(args[0], ir.IntType(LANES))
        return builder.select(builder.bitcast(narrow, _MASK), args[1], args[2])

    return _lanes(types.int64, _lanes, _lanes), emit


@intrinsic
def add_scaled(
    typing: object, total: types.Type, factor: types.Type, vector: types.Type
) -> Intrinsic:
    """`total + factor * vector` for a scalar factor, fused where the processor can."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        product = builder.fmul(_splat(builder, args[1]), args[2], flags=FUSE)
        return builder.fadd(args[0], product, flags=FUSE)

    return _lanes(_lanes, types.float64, _lanes), emit


@intrinsic
def magnitude(typing: object, vector: types.Type) -> Intrinsic:
    """`abs(vector)`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        fabs = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
        return builder.call(fabs, args)

    return _lanes(_lanes), emit


@intrinsic
def larger(typing: object, first: types.Type, second: types.Type) -> Intrinsic:
    """`max(first, second)`, lane by lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _lanes(_lanes, _lanes), emit


def _comparison(below: str, above: str) -> Intrinsic:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        low = builder.fcmp_ordered(below, args[0], _splat(builder, args[1]))
        high = builder.fcmp_ordered(above, args[0], _splat(builder, args[2]))
        bits = builder.bitcast(builder.or_(low, high), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, types.float64, types.float64), emit


@intrinsic
def outside(typing: object, vector: types.Type, lower: types.Type, upper: types.Type) -> Intrinsic:
    """An integer with a bit for each lane that is below `lower` or above `upper`."""
    return _comparison("<", ">")


@intrinsic
def reaching(typing: object, vector: types.Type, lower: types.Type, upper: types.Type) -> Intrinsic:
    """As `outside`, and for each lane that is on a bound too."""
    return _comparison("<=", ">=")


def _transposed(builder: ir.IRBuilder, square: list[ir.Value]) -> list[ir.Value]:
    """Transpose TILE vectors of TILE numbers by swapping ever larger off-diagonal blocks."""
    square = list(square)
    for bit in (1 << power for power in range(TILE.bit_length() - 1)):
        low = [TILE + k - bit if k & bit else k for k in range(TILE)]
        high = [TILE + k if k & bit else k + bit for k in range(TILE)]
        for i in (i for i in range(TILE) if not i & bit):
            pair = square[i], square[i + bit]
            square[i] = shuffle(builder, *pair, low)
            square[i + bit] = shuffle(builder, *pair, high)
    return square


def _prefetch(builder: ir.IRBuilder, pointer: ir.Value, offset: int, for_writing: bool) -> None:
    bytes_at = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [bytes_at, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    ahead = builder.gep(builder.bitcast(pointer, bytes_at), [_INT32(offset)])
    in_every_cache, as_data = _INT32(3), _INT32(1)
    builder.call(function, [ahead, _INT32(int(for_writing)), in_every_cache, as_data])


@intrinsic
def prefetch(typing: object, array: types.Type, place: types.Type) -> Intrinsic:
    """Ask for the memory of `array.flat[place]`, which need not exist."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        _prefetch(builder, builder.gep(data, [args[1]]), 0, for_writing=False)

    return types.void(array, types.int64), emit


@intrinsic
def store_transposed(
    typing: object, out: types.Type, row: types.Type, column: types.Type, tile: types.Type
) -> Intrinsic:
    """`out[row:row + LANES, column:column + TILE] = tile.T`, for float64 or float32 `out`."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values) -> None:
        target = context.make_array(out)(context, builder, args[0])
        piece = ir.VectorType(context.get_value_type(out.dtype), TILE)
        int64 = args[1].type
        pointers = [_row_pointer(context, builder, tile, args[3], int64(i)) for i in range(TILE)]
        vectors = [builder.load(pointer, align=_ALIGNMENT) for pointer in pointers]
        for first in range(0, LANES, TILE):
            picks = list(range(first, first + TILE))
            square = [shuffle(builder, vector, vector, picks) for vector in vectors]
            for lane, numbers in enumerate(_transposed(builder, square), first):
                place = [builder.add(args[1], int64(lane)), args[2]]
                pointer = cgutils.get_item_pointer(context, builder, out, target, place)
                if out.dtype == types.float32:
                    numbers = builder.fptrunc(numbers, piece)
                # The processor does not follow LANES streams by itself.
                _prefetch(builder, pointer, _PREFETCHED_BYTES, for_writing=True)
                builder.store(numbers, builder.bitcast(pointer, piece.as_pointer()), align=4)

    return types.void(out, types.int64, types.int64, tile), emit


@intrinsic
def lowest_bit(typing: object, bits: types.Type) -> Intrinsic:
    """The position of the lowest set bit of a non-zero integer."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: object, args: Values
    ) -> ir.Value:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit
