"""Call PYPOWER's functions with some of their names bound anew. PYPOWER itself is left as it is."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats


def with_array_ranges(function: FunctionType) -> Callable[..., Any]:
    """The same code, in which `range` gives an array.

    It passes ranges as the indices of sparse matrices, and turning those into arrays one integer at
    a time takes longer than all its arithmetic.
    """
    return _rebound(function, range=np.arange, list=np.asarray)


def with_silent_solver(function: FunctionType) -> Callable[..., Any]:
    """The same code, in which a singular matrix gives NaN and no warning.

    To filter the warning instead would, on two threads, leave all of the user's warnings off.
    """
    return _rebound(function, pplinsolve=_solved)


def _solved(matrix: sparse.csr_matrix, right: Floats, _solver: object = None) -> Floats:
    from scipy.sparse.linalg import splu

    try:
        return np.asarray(splu(matrix.tocsc()).solve(np.asarray(right, np.float64)))
    except RuntimeError:
        return np.full(len(right), np.nan)


def _rebound(function: FunctionType, **names: object) -> Callable[..., Any]:
    names = function.__globals__ | names
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__)
