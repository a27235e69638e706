"""Find the limits that a dispatch comes near, in the base case and after every contingency."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ...ac.mean_state import bounds_on_mean
from ...b_matrix.dc_system import DCSystem
from ...b_matrix.period_flows import FlowTable
from ...b_matrix.states import FlowState
from ...contingency.flow_limits import ROUNDING, FlowLimits
from ...contingency.search.overloads import OverloadSearch
from ...contingency.search.periods import in_periods
from ...contingency.violations import Violations
from ...linalg.sparse import values_at
from ...network.rating_units import RatingUnits
from ...network.slack import slack_on
from ..problem.monitored_limits import ActiveRows, MonitoredLimits

_BYTES_PER_VIOLATION = 100


class BranchState(NamedTuple):
    """The intact grid in one interval."""

    system: DCSystem  # whose slack picks up what is lost
    mean: FlowState  # with the mean MW of each branch's two ends
    angles: Floats  # degrees across each branch
    at_ends: Phasors | None  # (from, to) × branches: the MVA beyond that mean, in the AC model
    magnitudes: Floats = np.ones((2, 1))  # likewise: the voltage


def loaded_rows(
    by_interval: Sequence[MonitoredLimits],
    states: Sequence[BranchState],
    threshold: float,
    violations: Sequence[Floats] | None = None,
    worst_only: bool = True,
) -> list[tuple[ActiveRows, Floats]]:
    """By interval: a row for each element loaded past `threshold`, and the MW past its limit.

    `violations` has the MW by which each element is relaxed. The row is that of the worst
    contingency and end. Without `worst_only`, an element has a row for each contingency that loads
    it so. One search of the contingencies serves all intervals.
    """
    each = [limits.limits.scaled(threshold) for limits in by_interval]
    relaxed, loaded = violations or [np.zeros(len(each[0].upper))] * len(states), []
    each = list(map(FlowLimits.widened, each, relaxed))
    after = _after_contingencies(by_interval[0], states, each, worst_only)
    for limits, state, violation, bounds, screened in zip(
        by_interval, states, relaxed, each, after, strict=True
    ):
        found = Violations.joined([_unscreened(limits, state, bounds), screened])
        rows, flows = _at_each_end(limits, state, found)
        past = bounds.of(rows.element).violated(flows)
        rows, flows = rows.take(past), flows[past]
        excess = limits.excess(rows.element, flows) - violation[rows.element]
        loaded.append(worst_rows(rows, excess, worst_only))
    return loaded


def worst_rows(
    rows: ActiveRows, excess: Floats, worst_only: bool = True
) -> tuple[ActiveRows, Floats]:
    key = rows.element if worst_only else (rows.element << 32) | rows.contingency
    order = np.lexsort((-excess, key))
    worst = order[np.unique(key[order], return_index=True)[1]]
    return rows.take(worst), excess[worst]


def _at_each_end(
    limits: MonitoredLimits, state: BranchState, found: Violations
) -> tuple[ActiveRows, Floats]:
    """From flows that are the mean of both ends."""
    element, contingency, flows = (
        found.row.astype(np.int64),
        found.contingency.astype(np.int64),
        found.flow,
    )
    end = np.zeros(len(element), np.int64)
    if state.at_ends is not None:
        beyond = np.asarray(limits.terms[element] @ state.at_ends.T)
        beyond[(element >= limits.first_angle) | ((contingency > 0) & (abs(flows) < ROUNDING))] = 0
        twice = np.flatnonzero(limits.has_two_ends(element))
        power = np.append(flows + beyond[:, 0], (flows + beyond[:, 1])[twice])
        element, contingency = (np.append(each, each[twice]) for each in (element, contingency))
        end = np.append(end, np.ones(len(twice), np.int64))
        mva = abs(power) * limits.current_scale(element, end, state.magnitudes)[0]
        flows = np.where(limits.is_in_mva(element), mva, power.real)
    own = limits.limits.of(element)
    sign = np.where(flows - own.upper > own.lower - flows, 1, -1)
    return ActiveRows(element, contingency, end, sign), flows


def _bounds_on_mean(units: RatingUnits, state: BranchState, ratings: Floats) -> FlowLimits:
    """By branch: the mean MW between which both ends keep their rating."""
    if state.at_ends is None:
        return FlowLimits(-ratings, ratings)
    return bounds_on_mean(state.at_ends, state.magnitudes, ratings, units)


def _unscreened(limits: MonitoredLimits, state: BranchState, bounds: FlowLimits) -> Violations:
    """By element: the branches in the base case, the user's constraints, and the angles."""
    flows, user = state.mean.flows, limits.user_rows()
    base = np.flatnonzero(
        _bounds_on_mean(limits.units[0], state, bounds.upper[: len(flows)]).violated(flows)
    )
    angles = limits.angles.in_mw(state.angles)
    wide = np.flatnonzero(bounds.of(slice(limits.first_angle, None)).violated(angles))
    parts = (
        Violations(0 * base, base, flows[base]),
        Violations(
            user.contingency, user.element, limits.user_flows(state.system).flows(state.mean)
        ),
        Violations(0 * wide, limits.first_angle + wide, angles[wide]),
    )
    return Violations.joined(parts)


def _after_contingencies(
    limits: MonitoredLimits,
    states: Sequence[BranchState],
    bounds: Sequence[FlowLimits],
    worst_only: bool,
) -> list[Violations]:
    """For each state, by element. Those on one grid, with the same units on, share a search."""
    count, first = limits.grid.branch_count, limits.monitored.contingencies.count
    parts = [list[Violations]() for _ in states]
    for grid in dict.fromkeys(state.system.grid for state in states):
        intervals = [index for index, state in enumerate(states) if state.system.grid is grid]
        own, ratings = (
            [states[k] for k in intervals],
            [bounds[k].upper[count : 2 * count] for k in intervals],
        )
        system, batches, _ = limits.changes(own[0].system)
        least = np.min(ratings, axis=0)
        if not (batches and len(rated := np.flatnonzero(np.isfinite(least)))):
            continue
        each = map(partial(_bounds_on_mean, limits.units[1]), own, ratings)
        lower, upper = zip(*each, strict=True)
        tightest = FlowLimits(np.max([-least, *lower], 0), np.min([least, *upper], 0)).of(rated)
        search = OverloadSearch(
            system, limits.terms[rated], tightest, worst_only, _BYTES_PER_VIOLATION
        )
        in_loops = limits.free_shifters[~grid.is_bridge[limits.free_shifters]]
        for after in batches:
            table, how = _table(after.system, system, own), system.without_progress
            # The search leaves a turned shifter's flow in a loop that is cut off.
            cuts_a_loop = len(in_loops) and after.effects.cut_branches[:, in_loops].nnz
            own_search = replace(search, worst_only=False) if cuts_a_loop else search
            for period, found in in_periods(own_search.on(after.system), after, table, how):
                if cuts_a_loop:
                    dark = values_at(after.effects.deenergized, found.contingency, rated[found.row])
                    period = np.broadcast_to(period, dark.shape)[dark == 0]
                    found = found.take(dark == 0)
                found = found.numbered(first + after.numbers)._replace(row=count + rated[found.row])
                starts = np.searchsorted(period, np.arange(len(own) + 1))
                for index, (start, stop) in zip(intervals, pairwise(starts), strict=True):
                    parts[index].append(found.take(slice(start, stop)))
    return list(map(Violations.joined, parts))


def _table(closed: DCSystem, system: DCSystem, states: Sequence[BranchState]) -> FlowTable:
    """On a system that may have closed branches. A state's own slack differs only by its load."""
    weights = None
    if any(state.system is not system for state in states):
        weights = np.array([slack_on(closed.grid, state.system.slack).weights for state in states])
    return FlowTable.of(
        closed, [closed.state_from(system, state.mean) for state in states], weights
    )
