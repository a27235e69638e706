"""The functions of MATLAB that a case file may call. None reaches outside its arguments.

Each takes the file's allowance first. One with several results returns a tuple.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from . import reductions
from .operators import concatenate, expanded, real
from .subscripts import found_shape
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
    scalar,
    size_text,
    text,
    whole,
)

Function = Callable[..., "Value | tuple[Value, ...]"]


def _shape(sizes: Sequence[Value]) -> tuple[int, int]:
    """From `()`, `(n)`, `(rows, columns)` or `([rows, columns])`."""
    if len(sizes) == 1 and matrix(sizes[0]).size == 2:
        sizes = list(matrix(sizes[0]).reshape(2, 1, 1))
    if len(sizes) > 2:
        raise CodeError("a table has two dimensions")
    lengths = [max(whole(size), 0) for size in sizes] or [1]
    return lengths[0], lengths[-1]


def _repmat(allowance: Allowance, value: Value, *sizes: Value) -> Value:
    down, across = _shape(sizes)
    if isinstance(value, str) and down == 1:
        allowance.spend(len(value), across)
        return value * across
    rows, columns = array(value).shape
    allowance.spend(max(rows, 1) * down, max(columns, 1) * across)
    return np.tile(array(value), (down, across))


def _eye(allowance: Allowance, *sizes: Value) -> Matrix:
    allowance.spend(*(shape := _shape(sizes)))
    return np.eye(*shape)


def _linspace(allowance: Allowance, first: Value, last: Value, count: Value) -> Matrix:
    allowance.spend(length := max(whole(count), 0))
    steps = np.linspace(number(first), number(last), length)[None, :]
    return scalar(number(last)) if length == 1 else steps


def _reshape(allowance: Allowance, value: Value, *sizes: Value) -> Matrix:
    table = array(value)
    if len(given := [size for size in sizes if matrix(size).size]) == 1 < len(sizes):
        rest = scalar(table.size // max(whole(given[0]), 1))
        sizes = tuple(size if matrix(size).size else rest for size in sizes)
    allowance.spend(*(shape := _shape(sizes)))
    if shape[0] * shape[1] != table.size:
        raise CodeError(f"{table.size} values do not make a table of {size_text(shape)}")
    return table.reshape(shape, order="F")


def _extent(value: Value) -> tuple[int, ...]:
    if isinstance(value, str):
        return min(len(value), 1), len(value)
    return (1, 1) if isinstance(value, dict) else value.shape


def _size(_: Allowance, value: Value, dimension: Value | None = None) -> Matrix:
    if dimension is None:
        return np.array([_extent(value)], float)
    return scalar(_extent(value)[reductions.axis_of(dimension)])


def _find(allowance: Allowance, value: Value, most: Value | None = None) -> Matrix:
    allowance.spend((table := matrix(value)).size)
    positions = np.flatnonzero(table.ravel("F")) + 1.0
    if most is not None:
        if whole(most) < 1:
            raise CodeError("`find` needs a count of 1 or more")
        positions = positions[: whole(most)]
    return positions.reshape(found_shape(table.shape, len(positions)))


def _find_cells(allowance: Allowance, value: Value, *most: Value) -> tuple[Matrix, Matrix]:
    columns, rows = np.divmod(_find(allowance, value, *most) - 1, max(len(matrix(value)), 1))
    return rows + 1, columns + 1


def _by_element(function: Callable[[Matrix], Matrix], allowance: Allowance, value: Value) -> Matrix:
    allowance.spend(matrix(value).size)
    return function(numbers(value))


def _round(allowance: Allowance, value: Value, digits: Value | None = None) -> Matrix:
    """Halves go away from zero, where NumPy takes them to the even number."""
    allowance.spend(matrix(value).size)
    scale = np.float64(10) ** float(0 if digits is None else whole(digits))
    fraction, rounded = np.modf(numbers(value) * scale)
    return np.asarray((rounded + np.trunc(2 * fraction)) / scale)


def _mod(allowance: Allowance, value: Value, divisor: Value) -> Matrix:
    by = numbers(divisor)
    allowance.spend(by.size)
    if (by % 1 != 0).any():  # MATLAB corrects for rounding there, by a rule of its own
        raise CodeError("`mod` is supported only for a whole divisor")
    return expanded(allowance, lambda x, y: np.where(y == 0, x, x % y), numbers(value), by)


def _struct(allowance: Allowance, *pairs: Value) -> dict[str, Value]:
    if len(pairs) % 2:
        raise CodeError("`struct` takes pairs of a name and a value")
    fields = {}
    for name, value in zip(pairs[::2], pairs[1::2], strict=True):
        if is_cell(value) and array(value).size != 1:
            raise CodeError("this makes an array of structs, which is not supported")
        fields[text(name)] = allowance.nest(array(value).item() if is_cell(value) else value)
    return fields


def _rmfield(allowance: Allowance, struct: Value, name: Value) -> dict[str, Value]:
    if not isinstance(struct, dict) or text(name) not in struct:
        raise CodeError(f"there is no field `{text(name)}` to remove")
    allowance.spend(len(struct), 10)
    return {field: value for field, value in struct.items() if field != name}


def _strcmp(allowance: Allowance, first: Value, second: Value) -> Matrix:
    """Text against text, or against each cell."""
    cells, wanted = (second, text(first)) if is_cell(second) else (first, text(second))
    cells = array(cells) if is_cell(cells) else cell(cells)
    allowance.spend(cells.size, 5 + len(wanted) // 100)
    same = [isinstance(entry, str) and entry == wanted for entry in cells.flat]
    return np.array(same, bool).reshape(cells.shape)


def _sprintf(allowance: Allowance, template: Value, *values: Value) -> str:
    """Enough to number names, as in `sprintf('Bus %d', k)`."""
    allowance.spend(len(text(template)))
    first, *parts = re.split("%[di]", text(template))
    if len(parts) != len(values) or re.search(r"[%\\]", "".join([first, *parts])):
        raise CodeError("`sprintf` is supported only with a `%d` for each number")
    return first + "".join(f"{whole(n)}{part}" for n, part in zip(values, parts, strict=True))


def _char(_: Allowance, code: Value) -> str:
    """One character, such as the line break in `['two', char(10), 'lines']`."""
    if not 0 <= whole(code) <= 0xFFFF:
        raise CodeError("`char` is supported only for one code from 0 to 65535")
    return chr(whole(code))


_FILLS = {
    "zeros": scalar(0),
    "ones": scalar(1),
    "true": scalar(True),
    "false": scalar(False),
    "cell": cell(np.empty((0, 0))),
    **dict.fromkeys(("Inf", "inf"), scalar(np.inf)),
    **dict.fromkeys(("NaN", "nan"), scalar(np.nan)),
}
_BY_ELEMENT: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "sqrt": real(np.sqrt),
    "exp": np.exp,
    "log": real(np.log),
    "log10": real(np.log10),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": real(np.arcsin),
    "acos": real(np.arccos),
    "atan": np.arctan,
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "isnan": np.isnan,
    "isinf": np.isinf,
    "isfinite": np.isfinite,
    "double": np.asarray,
    "logical": logicals,
}


def _full(fill: Matrix, allowance: Allowance, *sizes: Value) -> Value:
    return _repmat(allowance, fill, *sizes)


FUNCTIONS: dict[str, Function] = {
    **{name: partial(_full, fill) for name, fill in _FILLS.items()},
    **{name: partial(_by_element, function) for name, function in _BY_ELEMENT.items()},
    **reductions.FUNCTIONS,
    "pi": lambda _: scalar(np.pi),
    "eps": lambda _: scalar(2.0**-52),
    "nargin": lambda _: scalar(0),
    "eye": _eye,
    "linspace": _linspace,
    "repmat": _repmat,
    "reshape": _reshape,
    "transpose": lambda _, value: array(value).T,
    "vertcat": lambda allowance, *values: concatenate(allowance, values, 0),
    "horzcat": lambda allowance, *values: concatenate(allowance, values, 1),
    "size": _size,
    "length": lambda _, value: scalar(max(_extent(value)) if all(_extent(value)) else 0),
    "numel": lambda _, value: scalar(_extent(value)[0] * _extent(value)[1]),
    "isempty": lambda _, value: scalar(0 in _extent(value)),
    "find": _find,
    "nnz": lambda allowance, value: scalar(_find(allowance, value).size),
    "round": _round,
    "mod": _mod,
    "struct": _struct,
    "isfield": lambda _, struct, name: scalar(isinstance(struct, dict) and text(name) in struct),
    "rmfield": _rmfield,
    "strcmp": _strcmp,
    "char": _char,
    "sprintf": _sprintf,
    "num2str": lambda _, value: str(whole(value)),
}
# These give another first result when two are asked for.
_WITH_TWO_RESULTS: dict[str, Function] = {
    "size": lambda _, value: tuple(map(scalar, _extent(value))),
    "find": _find_cells,
}


def call(allowance: Allowance, name: str, arguments: Sequence[Value], count: int) -> list[Value]:
    """The first `count` results of one of the `FUNCTIONS`."""
    function = _WITH_TWO_RESULTS.get(name, FUNCTIONS[name]) if count > 1 else FUNCTIONS[name]
    try:
        found = function(allowance, *arguments)
    except TypeError:  # Python has checked the number of arguments
        raise CodeError(f"`{name}` is not supported with {len(arguments)} arguments") from None
    results = found if isinstance(found, tuple) else (found,)
    if count > len(results):
        raise CodeError(f"`{name}` is not supported with {count} results")
    return list(results[:count])
