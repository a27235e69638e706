"""The limits that a dispatch must keep, and their rows."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.dc_system import DCSystem
from ...constraints import Constraint, branch_name
from ...contingency.assumptions import warn_of_assumptions, warn_of_singular
from ...contingency.batches import Batches
from ...contingency.effects import Effects
from ...contingency.flow_limits import FlowLimits
from ...contingency.monitored import MonitoredConstraints
from ...contingency.otdf import OTDFRows
from ...contingency.post_contingency import PostContingency
from ...contingency.study import Asked, Study
from ...errors import InputError, raise_faults
from ...linalg.sparse import selection
from ...network.grid import Grid
from ...network.names import Names
from ...network.schedules import RatingSchedule
from .angle_limits import AngleLimits
from .interval_slacks import remember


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


class _Changes(NamedTuple):
    """The listed contingencies on one system, and the flowgates' own."""

    system: DCSystem
    listed: list[PostContingency]
    own: Batches

    @classmethod
    def of(cls, system: DCSystem, listed: Batches, own: Batches) -> "_Changes":
        applied = list(listed.on(system))
        singular = (after.numbers[after.outages.singular] for after in applied)
        labels = listed.contingencies.labels
        assert labels is not None
        warn_of_singular([name for numbers in singular for name in labels[numbers]])
        return cls(system, applied, own)

    def effects(self) -> list[Effects]:
        own = () if self.own.contingencies.are_empty else self.own
        return [*(after.effects for after in self.listed), *own]


class MonitoredLimits:
    """The limits in MW of all monitored elements. `pickup` is the first interval's system.

    With n branches, elements 0 to n − 1 are the branches in the base case, at their normal ratings.
    The next n are the branches after any contingency, at their emergency ratings. The user's
    constraints follow, and then any `AngleLimits`. With `in_mva`, the ratings are in MVA.
    """

    def __init__(
        self,
        pickup: DCSystem,
        asked: Asked,
        in_mva: bool,
        holds_angles: bool,
        schedule: RatingSchedule,
        free_shifters: Ints,
    ) -> None:
        grid, given = pickup.grid, schedule if len(schedule.branches) else None
        self.study = study = Study(grid, pickup.slack, asked, None, kind="dispatch", schedule=given)
        self.grid, self.in_mva, self.monitored = grid, in_mva, study.constraints
        monitored, normal, emergency = study.constraints, study.normal, study.emergency
        #: Those of the normal ratings, and of the emergency ones.
        self.units = study.units(in_mva)
        self._branch_count = count = grid.branch_count
        self.first_angle = 2 * count + len(monitored.constraints)
        self.angles = angles = AngleLimits(grid, holds_angles)
        # A limit in MW does not hold a rating in MVA.
        self._replaced_from = _replaced_from(grid, monitored) + (np.inf if in_mva else 0)
        ratings = np.append(np.where(normal < self._replaced_from, normal, np.inf), emergency)
        self.is_dropped = np.zeros(self.first_angle + len(angles.branches), bool)
        self.limits = FlowLimits(
            np.concatenate([-ratings, monitored.lower, angles.limits.lower]),
            np.concatenate([ratings, monitored.upper, angles.limits.upper]),
        )
        identity = selection(np.arange(count), count)
        #: Elements × branches.
        self.terms = sparse.vstack([identity, identity, monitored.terms, angles.terms], "csr")
        self.contingencies = monitored.contingencies + study.listed
        self.free_shifters = free_shifters
        if len(free_shifters) and len(self.contingencies.closed):
            raise InputError(
                "a dispatch cannot turn phase shifters under a contingency that closes a branch; "
                "leave out `phase_shifters`, or that contingency"
            )
        self._changes = {grid: _Changes.of(pickup, study.batches, study.own_batches)}
        self._user_flows: dict[DCSystem, OTDFRows] = {}
        self.user_flows(pickup)  # so that a flowgate with a singular outage is refused at once

    def changes(self, pickup: DCSystem) -> _Changes:
        """The contingencies on an interval's grid. The first time, it gives their warnings."""
        grid, slack = pickup.grid, pickup.slack
        if grid not in self._changes:
            lists = self.study.listed, self.monitored.contingencies
            both = [Batches(grid, slack, each) for each in lists]
            warn_of_assumptions(grid, slack, both, None, are_given=False)
            remember(self._changes, grid, _Changes.of(pickup, *both))
        return self._changes[grid]

    def user_flows(self, system: DCSystem) -> OTDFRows:
        """The user's constraints, each after its own contingency."""
        if system not in self._user_flows:
            remember(self._user_flows, system, self.rows(self.user_rows(), system))
        return self._user_flows[system]

    def without(self, elements: Ints | slice) -> "MonitoredLimits":
        """With the limits of these elements dropped, whatever their schedule."""
        changed = self._with_limits(elements, np.inf)
        changed.is_dropped = self.is_dropped.copy()
        changed.is_dropped[elements] = True
        return changed

    def widened(self, mw: Floats) -> "MonitoredLimits":
        """With each element's limits moved out by its MW."""
        changed = copy.copy(self)
        changed.limits = self.limits.widened(mw)
        return changed

    def on(self, grid: Grid) -> "MonitoredLimits":
        """Without the limits of the branches that planned outages take out of this grid."""
        if not len(out := np.flatnonzero(self.grid.branch_on & ~grid.branch_on)):
            return self
        angles = self.first_angle + np.flatnonzero(np.isin(self.angles.branches, out))
        return self.without(np.concatenate([out, self._branch_count + out, angles]))

    def with_ratings(self, ratings: RatingSchedule) -> "MonitoredLimits":
        """For a schedule of one interval."""
        elements, (mw,) = self.scheduled(ratings)
        return self._with_limits(elements, mw)

    def scheduled(self, ratings: RatingSchedule) -> tuple[Ints, Floats]:
        """The elements whose limits follow the schedule, and intervals × those: their ratings."""
        branches, normal = ratings.branches, self.study.normal_by_period(ratings)
        normal[normal >= self._replaced_from[branches]] = np.inf
        elements = np.append(branches, self._branch_count + branches)
        mw = np.hstack([normal, self.study.emergency_by_period(ratings)])
        return elements, np.where(self.is_dropped[elements], np.inf, mw)

    def _with_limits(self, elements: Ints | slice, mw: float | Floats) -> "MonitoredLimits":
        changed = copy.copy(self)
        changed.limits = self.limits.with_ratings(elements, mw)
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

    def are_limits(self, rows: ActiveRows) -> Mask:
        """Which have one on their side. A row of another interval may not."""
        lower, upper = self.limits.of(rows.element)
        return np.asarray(np.isfinite(np.where(rows.sign > 0, upper, lower)))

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

    def constraint(self, element: int, contingency: int) -> Constraint:
        """One row as users state it, with the case's own limit. An angle is given in MW."""
        grid, count = self.grid, self._branch_count
        if 2 * count <= element < self.first_angle:
            return self.monitored.constraints[element - 2 * count]
        name, (lower, upper) = self._name(element, contingency), np.array(self.limits)[:, element]
        if element >= self.first_angle:
            place = element - self.first_angle
            branch, per_mw = self.angles.branches[place], self.angles.terms[[place]].sum()
            lower, upper = np.sort(
                (np.array([lower, upper]) - self.angles.at_no_flow[place]) / per_mw
            )
            return Constraint(name, {grid.id_of("branch", branch): 1.0}, upper, lower=lower)
        outage = self.contingencies.change(grid, contingency) if contingency else ()
        return Constraint(name, {grid.id_of("branch", element % count): 1.0}, upper, outage)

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
        return self.limits.of(elements).excess(flows)


def _replaced_from(grid: Grid, monitored: MonitoredConstraints) -> Floats:
    """By branch: a rating of this or more gives way to a user's limit, which takes its price."""
    least, terms, names, faults = (
        np.full(grid.branch_count, np.inf),
        monitored.terms,
        Names(grid),
        [],
    )
    for row, constraint in enumerate(monitored.constraints):
        first, single = terms.indptr[row], terms.indptr[row + 1] - terms.indptr[row] == 1
        namesake, _ = names.parts_of_limit(constraint.name)
        word, _, number = constraint.name.partition(" ")
        is_taken = namesake >= 0 or (word == "branch" and number.isdecimal() and not grid.labels)
        if is_taken and not (single and terms.indices[first] == namesake):
            faults.append(f"the name {constraint.name!r} belongs to that branch's own limit")
        elif single and not monitored.contingency_of[row] and terms.data[first]:
            branch, limit = terms.indices[first], max(map(abs, constraint.bounds))
            least[branch] = min(least[branch], limit / abs(float(terms.data[first])))
    raise_faults("constraints", faults)
    return least
