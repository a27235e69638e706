"""Constraints by position. A branch, an interface and a nomogram are each one sparse row."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..constraints import MAX_NESTING, Constraint, Contingency, as_tuple, whole_change
from ..errors import InputError, raise_faults
from ..linalg.sparse import Sparse, entries
from ..network.grid import Grid
from ..network.ids import locate_branch
from .contingency_list import (
    NO_OUTAGE,
    ContingencyList,
    Located,
    locate_change,
    locate_outage,
    repeated_names,
)

Constraints: TypeAlias = Constraint | Iterable[Constraint]


@dataclass(frozen=True)
class MonitoredConstraints:
    """Constraints on one grid: lower ≤ `terms @ flows` ≤ upper, each after its own contingency."""

    constraints: tuple[Constraint, ...]
    terms: Sparse  # constraints × branches
    lower: Floats
    upper: Floats
    contingencies: ContingencyList  # their distinct changes; the first is the base case
    contingency_of: Ints  # by constraint: its row in `contingencies`

    @property
    def labels(self) -> pd.Index:
        return pd.Index([constraint.name for constraint in self.constraints], name="constraint")


class _Flattener:
    """Expands nomograms into branches. A member that is shared is expanded once."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._branches = grid, grid.branch_count
        self.faults: list[str] = []
        self._members: dict[int, tuple[dict[int, float], Located]] = {}
        self._changes: dict[Contingency, Located] = {}
        self._levels: dict[int, int] = {}  # by constraint: how deep its own members are nested

    def flatten(self, constraint: Constraint, depth: int = 0) -> tuple[dict[int, float], Located]:
        name, outage = constraint.name, NO_OUTAGE
        if depth > MAX_NESTING:
            raise InputError(f"constraint {name!r} is nested more than {MAX_NESTING} deep")
        if change := whole_change(constraint):
            if change not in self._changes:
                self._changes[change] = locate_change(self.grid, change, self.faults)
            outage = self._changes[change]
        elif constraint.outage or constraint.generator_outage:
            lost = constraint.outage, constraint.generator_outage
            outage = locate_outage(self.grid, *lost, self.faults, name)
        row: dict[int, float] = {}
        for term, coefficient in constraint.terms.items():
            if type(term) is int and 0 < term <= self._branches:  # by far the usual term
                row[term - 1] = row.get(term - 1, 0.0) + coefficient
                continue
            for position, weight in self._expand(term, constraint, outage, depth).items():
                row[position] = row.get(position, 0.0) + weight * coefficient
        return row, outage

    def _expand(
        self, term: object, constraint: Constraint, outage: Located, depth: int
    ) -> dict[int, float]:
        owner = constraint.name
        if not isinstance(term, Constraint):
            try:
                position, sign = locate_branch(self.grid, term)
            except InputError as error:
                self.faults.append(f"{owner!r}: {error}")
                return {}
            return {position: sign}
        if id(term) not in self._members:
            self._members[id(term)] = self.flatten(term, depth + 1)
        row, own_outage = self._members[id(term)]
        levels = max(self._levels.get(id(term), 0) + 1, self._levels.get(id(constraint), 0))
        self._levels[id(constraint)] = levels
        if levels > MAX_NESTING:
            raise InputError(f"constraint {owner!r} is nested more than {MAX_NESTING} deep")
        if own_outage not in (NO_OUTAGE, outage):
            self.faults.append(f"{owner!r}: its member {term.name!r} is taken after another outage")
        return row


def resolve_constraints(grid: Grid, given: Constraints | None) -> MonitoredConstraints:
    """One error lists every unknown branch and every repeated name."""
    constraints = as_tuple(given)
    if wrong_type := [entry for entry in constraints if not isinstance(entry, Constraint)]:
        raise InputError(
            f"constraints must be Constraint objects, not {wrong_type[0]!r}; "
            "fastsens.read_constraints reads them from a file"
        )
    flattener, outages = _Flattener(grid), {NO_OUTAGE: 0}
    lengths, contingency_of = [], []
    columns: list[int] = []
    values: list[float] = []
    for constraint in constraints:
        row, outage = flattener.flatten(constraint)
        lengths.append(len(row))
        columns += row.keys()
        values += row.values()
        contingency_of.append(outages.setdefault(outage, len(outages)))
    faults = repeated_names(constraint.name for constraint in constraints) + flattener.faults
    raise_faults("constraints", list(dict.fromkeys(faults)))
    rows, shape = np.repeat(np.arange(len(lengths)), lengths), (len(lengths), grid.branch_count)
    lower, upper = np.array([c.bounds for c in constraints], float).reshape(-1, 2).T
    terms = entries(rows, np.array(columns), values, shape)
    contingencies = ContingencyList.of(grid, list(outages))
    return MonitoredConstraints(
        constraints, terms, lower, upper, contingencies, np.array(contingency_of, int)
    )
