"""Contingencies by position."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..constraints import Contingency, as_tuple
from ..errors import InputError, raise_faults
from ..linear import Sparse, selection
from .grid import Grid
from .ids import branch_positions, locate_branch, locate_row

Contingencies = str | Contingency | Iterable[Contingency]
# The positions of the branches and of the generators that are lost, each in rising order.
Loss = tuple[tuple[int, ...], tuple[int, ...]]

NO_LOSS: Loss = (), ()


@dataclass(frozen=True)
class Events:
    """Row i of each matrix has 1 for what contingency i takes out."""

    branches: Sparse
    generators: Sparse

    @classmethod
    def of(cls, grid: Grid, losses: Sequence[Loss]) -> "Events":
        branches, generators = [loss[0] for loss in losses], [loss[1] for loss in losses]
        return cls(_sets(branches, grid.branch_count), _sets(generators, len(grid.gen)))

    @property
    def count(self) -> int:
        return int(self.branches.shape[0])

    @property
    def are_empty(self) -> bool:
        return not (self.branches.nnz or self.generators.nnz)

    def __getitem__(self, rows: Any) -> "Events":
        return Events(self.branches[rows], self.generators[rows])

    def __add__(self, more: "Events") -> "Events":
        branches = sparse.vstack([self.branches, more.branches], "csr")
        return Events(branches, sparse.vstack([self.generators, more.generators], "csr"))

    def ids(self, row: int) -> Loss:
        """The ids of the branches and of the generators in one contingency."""
        branches, generators = (
            tuple((sets.indices[sets.indptr[row] : sets.indptr[row + 1]] + 1).tolist())
            for sets in (self.branches, self.generators)
        )
        return branches, generators


def _sets(members: Sequence[tuple[int, ...]], size: int) -> Sparse:
    start = np.cumsum([0, *map(len, members)]).astype(np.int32)
    columns = np.fromiter(chain.from_iterable(members), np.int32)
    return sparse.csr_array((np.ones(len(columns)), columns, start), (len(members), size))


def locate_loss(grid: Grid, branches: Any, generators: Any, faults: list[str], owner: Any) -> Loss:
    """What a constraint or contingency named `owner` takes out. Unknown ids go into `faults`."""
    if not generators and len(branches) == 1:  # by far the usual loss
        (only,) = branches
        if type(only) is int and 0 < only <= grid.branch_count:
            return (only - 1,), ()
    found: tuple[set[int], set[int]] = set(), set()
    for kind, items in enumerate((branches, generators)):
        for item in items:
            try:
                found[kind].add(
                    locate_row(item, len(grid.gen), "generator")
                    if kind
                    else locate_branch(grid, item)[0]
                )
            except InputError as error:
                faults.append(f"{owner!r}: {error}")
    return tuple(sorted(found[0])), tuple(sorted(found[1]))


def repeated_names(names: Iterable[Any]) -> list[str]:
    counts = Counter(names).items()
    return [f"the name {name!r} is used {count} times" for name, count in counts if count > 1]


def resolve_outage(grid: Grid, outage: Any) -> Events:
    """One contingency: the loss of these branches."""
    positions = branch_positions(grid, () if outage is None else outage, "outage", signed=False)
    return Events.of(grid, [(tuple(np.unique(positions).tolist()), ())])


def resolve_contingencies(grid: Grid, given: Contingencies) -> tuple[pd.Index, Events]:
    """Their labels, and what each takes out. One error lists every fault."""
    if isinstance(given, str) and given.lower() == "n-1":
        each = np.flatnonzero(grid.branch_on)
        no_units = sparse.csr_array((len(each), len(grid.gen)))
        return pd.Index(each + 1), Events(selection(each, grid.branch_count), no_units)
    listed = as_tuple(given)
    if strangers := [item for item in listed if not isinstance(item, Contingency)]:
        raise InputError(
            f"contingencies must be 'n-1' or Contingency objects, not {strangers[0]!r}; "
            "fastsens.read_contingencies reads them from a file"
        )
    names = [item.name for item in listed]
    faults = repeated_names(names)
    losses = [locate_loss(grid, c.branches, c.generators, faults, c.name) for c in listed]
    raise_faults("contingencies", faults)
    return pd.Index(names), Events.of(grid, losses)
