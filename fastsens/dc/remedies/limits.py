"""How far each limit is passed at worst, in the base case and after the contingencies.

The limits are the branches, in the grid's order, and then the user's constraints.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import case_state
from ...contingency.batches import Batches
from ...contingency.contingency_list import ContingencyList
from ...contingency.flow_limits import FlowLimits
from ...contingency.otdf import OTDFRows
from ...contingency.search.overloads import OverloadSearch
from ...contingency.study import Asked, Study
from ...contingency.violations import Violations
from ...linalg.sparse import Sparse, selection

_BYTES_PER_VIOLATION = 60


class Check:
    """One kind of rating. A limit that it does not cover has infinite `bounds`."""

    def __init__(self, system: DCSystem, terms: Sparse, bounds: FlowLimits) -> None:
        self.bounds, self._system, self._terms = bounds, system, terms
        self._rows = np.flatnonzero(np.isfinite(bounds).any(axis=0))
        self._searches: dict[bool, OverloadSearch] = {}
        #: The contingencies that have left B singular, by their number in any list it was given.
        self.unsolved: set[int] = set()

    def overloads(self, batches: Batches, worst_only: bool = False) -> Iterator[Violations]:
        """Those after each of the contingencies, with the MW past the limit as their `flow`."""
        system, rows = self._system, self._rows
        if worst_only not in self._searches:
            self._searches[worst_only] = OverloadSearch(
                system, self._terms[rows], self.bounds.of(rows), worst_only, _BYTES_PER_VIOLATION
            )
        state = system.state(system.grid.injections)
        for after in batches.on(system) if len(rows) and batches.count else ():
            search = self._searches[worst_only].on(after.system)
            own_state = after.system.state_from(system, state)
            contingency, row, flow = search.in_state(after, own_state, system.without_progress)
            self.unsolved.update(after.numbers[after.outages.singular].tolist())
            excess = self.bounds.of(rows[row]).excess(flow)
            yield Violations(after.numbers[contingency], rows[row], excess)


class Worst(NamedTuple):
    """By limit."""

    excess: Floats  # MW past it, or 0
    cause: Ints  # the row of `Limits.contingencies` after which that is
    unsolved: list[int]  # not by limit: the listed contingencies that leave B singular


class Limits:
    """Those of one study on one system. Setting them up gives the study's warnings."""

    def __init__(self, system: DCSystem, asked: Asked) -> None:
        grid = system.grid
        self.system, self.study = system, Study(grid, system.slack, asked, case_state(grid))
        self.constraints = constraints = self.study.constraints
        count = grid.branch_count
        self.terms = sparse.vstack([selection(np.arange(count), count), constraints.terms], "csr")
        self.state = system.state(grid.injections)
        self.flows: Floats = self.terms @ self.state.flows
        #: The constraints with an outage of their own. They are checked after that alone.
        self.flowgates = np.flatnonzero(constraints.contingency_of)
        self.normal, self.emergency = (
            Check(
                system, self.terms, self._with(ratings).with_ratings(count + self.flowgates, np.inf)
            )
            for ratings in (self.study.normal, self.study.emergency)
        )

    def _with(self, ratings: Floats) -> FlowLimits:
        lower, upper = self.constraints.lower, self.constraints.upper
        return FlowLimits(np.append(-ratings, lower), np.append(ratings, upper))

    @cached_property
    def contingencies(self) -> ContingencyList:
        """The base case, the flowgates' own, and then the listed ones."""
        return self.constraints.contingencies + self.study.listed

    def bounds_after(self, cause: int) -> FlowLimits:
        return self._with(self.study.emergency if cause else self.study.normal)

    def flowgate_excess(self, chosen: Ints, changes: ContingencyList, change_of: Ints) -> Floats:
        """The MW by which each of these constraints is past its limits after its change."""
        constraints = self.constraints
        rows = OTDFRows(self.system, constraints.terms[chosen], changes, change_of)
        bounds = FlowLimits(constraints.lower, constraints.upper).of(chosen)
        return bounds.excess(rows.flows(self.state))

    @cached_property
    def worst(self) -> Worst:
        excess = np.maximum(self.normal.bounds.excess(self.flows), 0)
        cause, own = np.zeros(len(excess), int), self.constraints.contingencies
        parts = [
            part._replace(contingency=own.count + part.contingency)
            for part in self.emergency.overloads(self.study.batches, worst_only=True)
        ]
        if len(self.flowgates):
            outage = self.constraints.contingency_of[self.flowgates]
            rows = self.system.grid.branch_count + self.flowgates
            parts.append(
                Violations(outage, rows, self.flowgate_excess(self.flowgates, own, outage))
            )
        for contingency, row, mw in parts:
            np.maximum.at(excess, row, mw)
            is_worst = mw == excess[row]
            cause[row[is_worst]] = contingency[is_worst]
        return Worst(excess, cause, sorted(self.emergency.unsolved))
