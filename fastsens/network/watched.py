"""Constraints by position. A branch, an interface and a nomogram are each one sparse row."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..constraints import Constraint
from ..errors import InputError, raise_faults
from ..linear import Sparse, entries
from .grid import Grid
from .ids import locate_branch


@dataclass(frozen=True)
class Watched:
    """Some constraints, resolved against one grid."""

    constraints: tuple[Constraint, ...]
    terms: Sparse  # constraints × branches
    lower: Floats
    upper: Floats

    @property
    def labels(self) -> pd.Index:
        return pd.Index([constraint.name for constraint in self.constraints], name="constraint")


def resolve_constraints(grid: Grid, given: Constraint | Iterable[Constraint]) -> Watched:
    """One error lists every unknown branch and every repeated name."""
    constraints = tuple(given) if isinstance(given, Iterable) else (given,)
    if strangers := [item for item in constraints if not isinstance(item, Constraint)]:
        raise InputError(f"constraints must be Constraint objects, not {strangers[0]!r}")
    names = Counter(constraint.name for constraint in constraints)
    faults = [
        f"the name {name!r} is used {count} times" for name, count in names.items() if count > 1
    ]
    rows, columns, values = [], [], []
    for row, constraint in enumerate(constraints):
        for term, coefficient in constraint.terms.items():
            try:
                position, sign = locate_branch(grid, term)
            except InputError as error:
                faults.append(f"{constraint.name!r}: {error}")
                continue
            rows.append(row)
            columns.append(position)
            values.append(sign * coefficient)
    raise_faults("constraints", faults)
    terms = entries(
        np.array(rows), np.array(columns), values, (len(constraints), grid.branch_count)
    )
    lower, upper = np.array([c.bounds for c in constraints], float).reshape(-1, 2).T
    return Watched(constraints, terms, lower, upper)
