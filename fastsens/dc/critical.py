"""The critical list: the limits that flows come near."""

from collections.abc import Sequence

import numpy as np

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ..constraints import Constraint, branch_constraint
from ..errors import raise_faults, warn
from ..linear import selection, values_at
from ..network.events import NO_LOSS, Events
from ..network.periods import Periods
from .series import period_flows
from .sieve import Hits, Limits, Sieve
from .system import System

_BYTES_PER_CONSTRAINT = 1200
_CELLS_AT_ONCE = 2**24


def loaded_in_base_case(
    system: System, ratings: Floats, threshold: float, periods: Periods, how: Schedule
) -> list[Constraint]:
    """The branches at `threshold` of their rating or more, in any period."""
    bounds, total = Limits(-ratings, ratings).scaled(threshold, inclusive=True), len(periods.values)
    loaded = np.zeros(len(ratings), bool)
    step = max(1, _CELLS_AT_ONCE // max(1, len(ratings)))
    for first in range(0, total, step):
        flows = period_flows(system, periods[first : first + step], system.quietly)
        loaded |= bounds.breached(flows.max(axis=0)) | bounds.breached(flows.min(axis=0))
        if how.progress:
            how.progress(first + len(flows), total)
    return [branch_constraint(k + 1, float(ratings[k])) for k in np.flatnonzero(loaded).tolist()]


def loaded_after(
    system: System,
    events: Events,
    ratings: Floats,
    threshold: float,
    periods: Periods,
    worst_only: bool,
    how: Schedule,
) -> list[Constraint]:
    """The pairs of a branch and a contingency that load it so."""
    rated = np.flatnonzero(np.isfinite(ratings))
    limits = Limits(-ratings[rated], ratings[rated])
    bounds, terms = limits.scaled(threshold, inclusive=True), selection(rated, len(ratings))
    sieve, parts = Sieve(system, terms, bounds, worst_only, _BYTES_PER_CONSTRAINT), []
    for first, aftermath, hits in sieve.run(events, periods, how):
        if aftermath.outages.singular.any():
            warn(f"{aftermath.outages.singularity()}; that contingency is left out")
        parts.append(hits.take(values_at(aftermath.dead, hits.event - first, rated[hits.row]) == 0))
    hits = Hits.joined(parts)
    hits = hits.worst(limits).in_order() if worst_only else hits
    losses = {event: events.ids(event) for event in np.unique(hits.event).tolist()}
    branches = rated[hits.row]
    found = zip(
        hits.event.tolist(), (branches + 1).tolist(), ratings[branches].tolist(), strict=True
    )
    return [
        branch_constraint(branch, limit, *losses[event])
        for event, branch, limit in found
        if losses[event] != NO_LOSS
    ]


def merged(given: Sequence[Constraint], found: Sequence[Constraint]) -> list[Constraint]:
    """Each name once. A user's constraint on the same flow takes the place of one found."""
    by_name, faults = {constraint.name: constraint for constraint in given}, []
    for constraint in found:
        kept = by_name.setdefault(constraint.name, constraint)
        if kept is not constraint and _flow(kept) != _flow(constraint):
            faults.append(f"the name {kept.name!r} belongs to a critical branch; choose another")
    raise_faults("constraints", faults)
    return list(by_name.values())


def _flow(constraint: Constraint) -> object:
    return constraint.terms, constraint.outage, constraint.generator_outage
