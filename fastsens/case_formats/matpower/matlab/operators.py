"""MATLAB's operators, ranges and concatenation."""

from collections.abc import Callable, Sequence

import numpy as np

from .values import (
    Allowance,
    CodeError,
    Matrix,
    Value,
    array,
    cell,
    is_cell,
    logicals,
    matrix,
    number,
    numbers,
    size_text,
)


def real(function: Callable[..., Matrix]) -> Callable[..., Matrix]:
    """`function`, refusing where MATLAB would go on with a complex number."""

    def checked(*operands: Matrix) -> Matrix:
        try:
            with np.errstate(invalid="raise"):
                return function(*operands)
        except FloatingPointError:
            raise CodeError("the result is not a real number") from None

    return checked


_BY_ELEMENT: dict[str, Callable[..., Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": real(np.power),
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": lambda left, right: logicals(left) & logicals(right),
    "|": lambda left, right: logicals(left) | logicals(right),
}


def binary(allowance: Allowance, operator: str, first: Value, second: Value) -> Matrix:
    left, right = numbers(first), numbers(second)
    if operator in ("*", "/", "^"):
        one_left, one_right = left.size == 1, right.size == 1
        if operator == "*" and not (one_left or one_right):
            return _product(allowance, left, right)
        if operator != "*" and not (one_right and (one_left or operator == "/")):
            raise CodeError(f"`{operator}` on matrices is not supported; `.{operator}` is")
        operator = "." + operator
    return expanded(allowance, _BY_ELEMENT[operator], left, right)


def expanded(
    allowance: Allowance, function: Callable[..., Matrix], left: Matrix, right: Matrix
) -> Matrix:
    """`function` by element, with a dimension of 1 repeated to match the other side's."""
    extents = list(zip(left.shape, right.shape, strict=True))
    if any(one != other and 1 not in (one, other) for one, other in extents):
        raise differ_in_size(left.shape, right.shape)
    allowance.spend(*map(max, extents))
    return function(left, right)


def differ_in_size(left: Sequence[int], right: Sequence[int]) -> CodeError:
    return CodeError(f"the two sides differ in size: {size_text(left)} and {size_text(right)}")


def _product(allowance: Allowance, left: Matrix, right: Matrix) -> Matrix:
    (rows, inner), (other_inner, columns) = left.shape, right.shape
    if inner != other_inner:
        sizes = f"{size_text(left.shape)} by {size_text(right.shape)}"
        raise CodeError(f"`*` cannot multiply {sizes}; `.*` multiplies by element")
    allowance.spend(rows, columns)
    allowance.spend(left.size + right.size + rows * inner * columns // 100)
    return np.asarray(left @ right)


def unary(allowance: Allowance, operator: str, value: Value) -> Matrix:
    allowance.spend(matrix(value).size)
    if operator in "~!":
        return ~logicals(value)
    return -numbers(value) if operator == "-" else numbers(value)


def colon(allowance: Allowance, parts: Sequence[Value]) -> Matrix:
    """`first:last` or `first:step:last`."""
    if not all(matrix(part).size for part in parts):
        return np.empty((1, 0))
    first, last = number(parts[0]), number(parts[-1])
    step = number(parts[1]) if len(parts) == 3 else 1.0
    if np.isnan(first + step + last):
        raise CodeError("a range cannot hold NaN")
    # The last step counts if only rounding carries it past the end.
    rounding = 2 * np.finfo(float).eps * max(abs(first), abs(last)) if np.isfinite(last) else 0
    count = max(np.floor((last - first) / step + rounding / abs(step)) + 1, 0) if step else 0
    allowance.spend(count)
    steps = first + step * np.arange(count, dtype=float)[None, :]
    return np.minimum(steps, last) if step > 0 else np.maximum(steps, last)


def concatenate(allowance: Allowance, values: Sequence[Value], axis: int) -> Value:
    """`[a; b]` for axis 0, and `[a, b]` for axis 1."""
    if len(values) == 1:
        return values[0]
    if axis == 1 and values and all(isinstance(value, str) for value in values):
        allowance.spend(sum(map(len, values)))
        return "".join(map(str, values))
    if any(map(is_cell, values)):
        values = [
            value if is_cell(value) else cell(allowance.nest(value))
            for value in values
            if not isinstance(value, np.ndarray) or value.size or is_cell(value)
        ]
    blocks = [array(value) for value in values]
    kind = np.result_type(*{block.dtype for block in blocks} or {np.dtype(float)})
    blocks = [block for block in blocks if block.shape != (0, 0)]
    if len({block.shape[1 - axis] for block in blocks}) > 1:
        blocks = [block for block in blocks if block.size] or blocks
    if len(extents := {block.shape[1 - axis] for block in blocks}) > 1:
        sizes = " and ".join(map(str, sorted(extents)))
        raise CodeError(f"the parts differ in {'height' if axis else 'width'}: {sizes}")
    if not blocks:
        return np.empty((0, 0), kind)
    allowance.spend(sum(block.shape[axis] for block in blocks), extents.pop())
    return np.concatenate(blocks, axis, dtype=kind)
