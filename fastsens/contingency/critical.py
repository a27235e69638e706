"""The critical list: the branches, and pairs of a branch and a contingency, near their limits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Ints, Mask
from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import FlowTable
from ..constraints import Constraint, branch_constraint, outage_fields
from ..errors import raise_faults
from ..linalg.sparse import selection, values_at
from ..network.ids import row_labels
from .assumptions import warn_of_singular
from .flow_limits import FlowLimits
from .search.overloads import OverloadSearch
from .search.periods import for_batch, in_periods
from .study import Study
from .violations import Violations

BYTES_PER_CONSTRAINT = 1200

# The base case in all periods, on a system that may have closed branches.
FlowTables = Callable[[DCSystem], Iterable[FlowTable]]


def past_in_any_period(bounds: FlowLimits, tables: Iterable[FlowTable]) -> Mask:
    """By branch: whether its flow leaves its bounds."""
    found = np.zeros(len(bounds.upper), bool)
    for flows in (table.flows for table in tables):
        found |= bounds.violated(flows.max(axis=0)) | bounds.violated(flows.min(axis=0))
    return found


def past_after_contingencies(
    system: DCSystem,
    study: Study,
    bounds: FlowLimits,
    tables: FlowTables,
    worst_only: bool,
    how: Schedule,
) -> Violations:
    """Each contingency and rated branch whose flow leaves its `bounds`, once. A row is a branch.

    One that the contingency de-energizes is left out. With `worst_only`, each branch keeps its
    least and its greatest flow.
    """
    rated, singular = np.flatnonzero(np.isfinite(study.emergency)), list[object]()
    terms = selection(rated, len(study.emergency))
    search = OverloadSearch(system, terms, bounds.of(rated), worst_only, BYTES_PER_CONSTRAINT)

    def by_batch() -> Iterator[Violations]:
        done = 0
        for after in study.batches.on(system):
            singular.extend(study.labels[after.numbers[after.outages.singular]])
            found, own = Violations.joined([]), search.on(after.system)
            for table in tables(after.system):
                step = for_batch(how, done, after.count, study.listed.count, table)
                for _, more in in_periods(own, after, table, step, once=True):
                    found = search.joined([found, more])
                    found = found.extremes() if worst_only else found.in_order()
            found = found._replace(row=rated[found.row])
            is_live = values_at(after.effects.deenergized, found.contingency, found.row) == 0
            is_live &= after.system.grid.branch_on[found.row]
            yield found.take(is_live).numbered(after.numbers)
            done += after.count

    found = search.joined(by_batch())
    warn_of_singular(singular)
    return found


def critical_list(
    study: Study, branches: Mask, found: Violations, worst_only: bool
) -> list[Constraint]:
    """The user's constraints, these base-case `branches`, and what is `found` after outages."""
    grid, limits = study.grid, FlowLimits(-study.emergency, study.emergency)
    in_base_case = [
        branch_constraint(grid.id_of("branch", k), float(study.normal[k]))
        for k in np.flatnonzero(branches).tolist()
    ]
    found = (found.worst(limits) if worst_only else found).in_order()
    flowgates = _as_flowgates(study, found.contingency, found.row)
    return merged(study.constraints.constraints, in_base_case + flowgates)


def _as_flowgates(study: Study, contingency: Ints, branches: Ints) -> list[Constraint]:
    """Each of these branches after its contingency, unless that changes nothing."""
    grid, listed = study.grid, study.listed
    changes = {
        each: (name, outage_fields(listed.change(grid, each), each not in listed.others))
        for each in np.unique(contingency).tolist()
        if (name := listed.name(grid, each))
    }
    labels, limits = row_labels(grid, branches).tolist(), study.emergency[branches].tolist()
    return [
        branch_constraint(branch, limit, *changes[each])
        for each, branch, limit in zip(contingency.tolist(), labels, limits, strict=True)
        if each in changes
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
    change = constraint.contingency
    return constraint.terms, change and replace(change, name="")
