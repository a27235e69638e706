"""The loadings of constraints."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..constraints import Constraint
from ..network.grid import Grid
from ..network.ids import locate_branch
from .flow_limits import FlowLimits


def loading_table(
    constraints: Sequence[Constraint], flows: Floats, periods: pd.Index | None = None
) -> pd.DataFrame:
    """`flows` is states × constraints. Each constraint takes the state that loads it the most."""
    limits = FlowLimits(*np.array([c.bounds for c in constraints], float).reshape(-1, 2).T)
    each = np.arange(len(constraints))
    extremes = np.array([flows.argmax(axis=0), flows.argmin(axis=0)])
    high, low = (np.nan_to_num(limits.loading(each, flows[state, each])[0]) for state in extremes)
    is_lower = (low > high) | ((low == high) & (-flows.min(axis=0) > flows.max(axis=0)))
    state = extremes[is_lower.astype(int), each]
    loading, limit = limits.loading(each, flow := flows[state, each])
    names = pd.Index([constraint.name for constraint in constraints], name="constraint")
    table = pd.DataFrame({"flow": flow, "limit": limit, "loading": loading + 0.0}, names)
    return table if periods is None else table.assign(period=periods.take(state))


def is_radial(grid: Grid, constraint: Constraint) -> bool:
    """Whether it limits one bridge, whose flow nothing elsewhere can move."""
    (term, *others) = constraint.terms
    if others or isinstance(term, Constraint):
        return False
    return bool(grid.is_bridge[locate_branch(grid, term)[0]])
