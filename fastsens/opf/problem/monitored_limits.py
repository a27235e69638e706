"""The limits that a dispatch must keep, and their rows."""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import FlowState
from ...constraints import branch_name
from ...contingency.assumptions import warn_of_singular
from ...contingency.flow_limits import FlowLimits
from ...contingency.monitored import MonitoredConstraints
from ...contingency.otdf import OTDFRows
from ...contingency.overruns import warn_of_overruns
from ...contingency.post_contingency import PostContingency
from ...contingency.study import Asked, Study
from ...errors import raise_faults
from ...linalg.sparse import selection
from ...network.grid import Grid
from ...network.names import Names
from .angle_limits import AngleLimits


class ActiveRows(NamedTuple):
    """Rows of the limits: an element's flow, at one end, after one contingency, on one side.

    Each element has one violation and one penalty, however many of its rows are active.
    """

    element: Ints  # as `MonitoredLimits` numbers them
    contingency: Ints  # 0 in the base case
    end: Ints  # 0 for from, 1 for to
    sign: Ints  # 1 for the upper limit, −1 for the lower

    @classmethod
    def joined(cls, parts: "list[ActiveRows]") -> "ActiveRows":
        empty = [np.empty(0, np.int64)] * len(cls._fields)
        return cls._make(np.concatenate(columns) for columns in zip(empty, *parts, strict=True))

    def take(self, chosen: Ints | Mask) -> "ActiveRows":
        return ActiveRows._make(column[chosen] for column in self)

    def distinct(self) -> "ActiveRows":
        """Each once, in the order in which they first come."""
        return self.take(np.sort(np.unique(self.keys, return_index=True)[1]))

    @property
    def keys(self) -> Ints:
        """One integer for each row, equal only for equal rows."""
        return (self.contingency << 32) | (self.element << 2) | (self.end << 1) | (self.sign > 0)


class MonitoredLimits:
    """The limits in MW of all monitored elements. One of the `pickups` makes up for a loss.

    With n branches, elements 0 to n − 1 are the branches in the base case, at their normal ratings.
    The next n are the branches after any contingency, at their emergency ratings. The user's
    constraints follow, and then any `AngleLimits`. With `in_mva`, the ratings are in MVA.
    """

    def __init__(
        self, pickups: Sequence[DCSystem], asked: Asked, in_mva: bool, holds_angles: bool
    ) -> None:
        (grid, slack), *others = ((system.grid, system.slack) for system in pickups)
        self.study = study = Study(grid, slack, asked, None, kind="dispatch", variants=others)
        self.grid, self.in_mva, self.monitored = grid, in_mva, study.constraints
        monitored, normal, emergency = study.constraints, study.normal, study.emergency
        #: Those of the normal ratings, and of the emergency ones.
        self.units = study.units(in_mva)
        self._branch_count = count = grid.branch_count
        self.first_angle = 2 * count + len(monitored.constraints)
        self.angles = angles = AngleLimits(grid, holds_angles)
        # A limit in MW does not hold a rating in MVA.
        unreplaced = _unless_replaced(grid, normal, monitored)
        ratings = np.append(normal if in_mva else unreplaced, emergency)
        self.limits = FlowLimits(
            np.concatenate([-ratings, monitored.lower, angles.limits.lower]),
            np.concatenate([ratings, monitored.upper, angles.limits.upper]),
        )
        identity = selection(np.arange(count), count)
        #: Elements × branches.
        self.terms = sparse.vstack([identity, identity, monitored.terms, angles.terms], "csr")
        self.contingencies = monitored.contingencies + study.listed
        #: By an interval's grid: its system, and the listed contingencies on that.
        self.batches: dict[Grid, tuple[DCSystem, list[PostContingency]]] = {
            own.grid: (own, list(study.by_grid[own.grid][0].on(own))) for own in pickups
        }
        singular = (after.numbers[after.outages.singular] for after in self.batches[grid][1])
        warn_of_singular([name for numbers in singular for name in study.labels[numbers]])
        self._user_flows = {system: self.rows(self.user_rows(), system) for system in pickups}

    def user_flows(self, system: DCSystem) -> OTDFRows:
        """The user's constraints, each after its own contingency."""
        return self._user_flows.get(system) or self.rows(self.user_rows(), system)

    def warn_of_overruns(self, states: Iterable[tuple[Grid, FlowState]]) -> None:
        """For each interval's grid and its state at a dispatch."""
        warn_of_overruns(
            (effects, state)
            for grid, state in states
            for batches in self.study.by_grid[grid]
            if not batches.contingencies.are_empty
            for effects in batches
        )

    def without(self, elements: Ints | slice) -> "MonitoredLimits":
        """With the limits of these elements dropped."""
        changed = copy.copy(self)
        changed.limits = FlowLimits(self.limits.lower.copy(), self.limits.upper.copy())
        changed.limits.lower[elements], changed.limits.upper[elements] = -np.inf, np.inf
        if not np.isfinite(changed.limits.upper[self._branch_count : 2 * self._branch_count]).any():
            changed.batches = {}
        return changed

    def elements_of(self, name: object) -> list[int]:
        """The elements that a name stands for. A bare branch includes its post-outage limits."""
        numbered = enumerate(self.monitored.constraints, 2 * self._branch_count)
        elements = [element for element, constraint in numbered if constraint.name == name]
        branch, change = Names(self.grid).parts_of_limit(name)
        if branch >= 0 and not change:
            return [*elements, branch, self._branch_count + branch]
        listed = self.contingencies
        if branch >= 0 and any(
            listed.name(self.grid, row) == change for row in range(listed.count)
        ):
            return [*elements, self._branch_count + branch]
        return elements

    def is_user_constraint(self, elements: Ints) -> Mask:
        return (elements >= 2 * self._branch_count) & (elements < self.first_angle)

    def current_scale(self, elements: Ints, end: Ints, magnitudes: Floats) -> tuple[Floats, Mask]:
        """Each row's flow for 1 MVA at its end, and whether that falls as the voltage rises."""
        scale, is_current = np.ones(len(elements)), np.zeros(len(elements), bool)
        for level, units in enumerate(self.units):
            if units.current.any():
                rows = np.flatnonzero(elements // self._branch_count == level)
                branch = elements[rows] % self._branch_count
                scale[rows] = units.scale(magnitudes)[end[rows], branch]
                is_current[rows] = scale[rows] > units.power[branch]
        return scale, is_current

    def is_in_mva(self, elements: Ints) -> Mask:
        return (elements < 2 * self._branch_count) & self.in_mva

    def has_two_ends(self, elements: Ints) -> Mask:
        """A sum of several branches is measured at their from ends only."""
        return (np.diff(self.terms.indptr)[elements] == 1) & (elements < self.first_angle)

    def mw_per_unit(self, elements: Ints) -> Floats:
        """For each degree of an angle, and else 1."""
        return np.append(np.ones(self.first_angle), self.angles.mw_per_degree)[elements]

    def rows(self, active: ActiveRows, system: DCSystem) -> OTDFRows:
        """With the pickup of `system`."""
        numbers, contingency_of = np.unique(active.contingency, return_inverse=True)
        contingencies = self.contingencies[numbers] if numbers.any() else None
        return OTDFRows(system, self.terms[active.element], contingencies, contingency_of)

    def names(self, active: ActiveRows) -> list[str]:
        return list(map(self._name, active.element.tolist(), active.contingency.tolist()))

    def _name(self, element: int, contingency: int) -> str:
        grid, count = self.grid, self._branch_count
        if element >= self.first_angle:
            branch = grid.id_of("branch", self.angles.branches[element - self.first_angle])
            return f"angle of {branch_name(branch)}"
        if element >= 2 * count:
            return self.monitored.constraints[element - 2 * count].name
        change = self.contingencies.name(grid, contingency)
        return branch_name(grid.id_of("branch", element % count), change)

    def user_rows(self) -> ActiveRows:
        """The user's constraints."""
        elements = 2 * self._branch_count + np.arange(len(self.monitored.contingency_of))
        return ActiveRows(
            elements,
            self.monitored.contingency_of.astype(np.int64),
            0 * elements,
            0 * elements + 1,
        )

    def excess(self, elements: Ints, flows: Floats) -> Floats:
        """max(flow − upper, lower − flow): MW past the nearer limit, negative inside."""
        return np.maximum(flows - self.limits.upper[elements], self.limits.lower[elements] - flows)


def _unless_replaced(grid: Grid, ratings: Floats, monitored: MonitoredConstraints) -> Floats:
    """A user's limit on a branch replaces a rating that is no tighter, and takes its price."""
    ratings, terms, names, faults = ratings.copy(), monitored.terms, Names(grid), []
    for row, constraint in enumerate(monitored.constraints):
        first, single = terms.indptr[row], terms.indptr[row + 1] - terms.indptr[row] == 1
        namesake, _ = names.parts_of_limit(constraint.name)
        word, _, number = constraint.name.partition(" ")
        is_taken = namesake >= 0 or (word == "branch" and number.isdecimal() and not grid.labels)
        if is_taken and not (single and terms.indices[first] == namesake):
            faults.append(f"the name {constraint.name!r} belongs to that branch's own limit")
        elif single and not monitored.contingency_of[row]:
            branch = terms.indices[first]
            rated_flow = float(ratings[branch]) * abs(float(terms.data[first]))
            if max(map(abs, constraint.bounds)) <= rated_flow:
                ratings[branch] = np.inf
    raise_faults("constraints", faults)
    return ratings
