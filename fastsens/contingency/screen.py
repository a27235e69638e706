"""The contingency screen (DC contingency analysis): from its arguments to its tables."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import FEWER_PERIODS, flow_tables, in_period
from ..b_matrix.states import case_state
from ..errors import InputError
from ..linalg.sparse import Sparse
from ..memory import allocate
from ..network.arguments import check_threshold
from ..network.injections import Periods, resolve_periods
from ..type_aliases import Injections
from .assumptions import warn_of_singular
from .contingency_list import is_word
from .flow_limits import FlowLimits
from .islanding import islanding_table
from .otdf import OTDFRows
from .screening import Screening, with_context
from .search.labels import ContingencyLabels
from .search.overloads import OverloadSearch
from .search.tasks import ListTask, PairTask, Spread
from .study import Asked, MonitoredRows, Study
from .violations import Violations, violation_table

# At the peak, while the table is built. Keys of periods or pairs must be sorted, and labelled.
_BYTES_PER_VIOLATION = 60
_BYTES_PER_KEYED_VIOLATION = 140


def run_screen(
    system: DCSystem,
    asked: Asked,
    threshold: float,
    injections: Injections | None,
    worst_only: bool,
    how: Schedule,
    spread: Spread | None = None,
) -> Screening:
    """Each rated branch and constraint that a contingency loads past `threshold` × its limit.

    A branch's limit is its emergency rating. With `spread`, the contingencies go to a cluster.
    """
    check_threshold(threshold)
    grid, periods = system.grid, resolve_periods(system.grid, injections)
    if not len(periods.values):
        raise InputError("injections: there is no period")
    system, in_pairs = in_period(system, periods), is_word(asked.contingencies, "n-2")
    asked = asked._replace(contingencies="n-1") if in_pairs else asked
    study = Study(grid, system.slack, asked, case_state(grid), periods.are_given, "screen")
    monitored = study.rows(threshold)
    labels = ContingencyLabels(study.labels, in_pairs, study.own_labels)
    before = _base_flows(system, monitored.terms, periods)

    task = _task(system, study, monitored, labels, periods, worst_only)
    violations, gaps = task.collected(spread, how, task.search.violation_bytes, worst_only)
    if len(monitored.flowgates):
        more = _flowgate_violations(system, monitored, labels, periods)
        violations = Violations.joined([violations, more])
    if worst_only:
        violations = violations.worst(monitored.limits, violations.contingency // labels.stride)
    if worst_only or in_pairs or len(before) > 1 or study.listed.others:
        violations = violations.in_order()
    unsolved = labels.of_unsolved([gap.unsolved for gap in gaps])
    warn_of_singular(unsolved)

    rows, hours, starts = monitored.labels(grid), None, None
    base_flows: pd.Series | pd.DataFrame = pd.Series(before[0], rows, name="flow")
    if isinstance(injections, pd.DataFrame):
        hours = periods.labels.to_flat_index()
        base_flows = pd.DataFrame(before, periods.labels.copy(), rows, copy=False)
        starts = np.searchsorted(violations.contingency, labels.stride * np.arange(len(hours)))
    sides = monitored.bounds.side(before)
    screening = Screening(
        violation_table(violations, labels, hours, rows, monitored.limits, sides),
        islanding_table([gap.islanding for gap in gaps], labels, hours),
        base_flows,
        unsolved,
        labels.count,
    )
    return with_context(screening, study, starts)


def _base_flows(system: DCSystem, terms: Sparse, periods: Periods) -> Floats:
    """Periods × rows."""
    before = allocate(len(periods.values), terms.shape[0], float, FEWER_PERIODS)
    first_term = terms.indptr[:-1]
    is_plain = (np.diff(terms.indptr) == 1) & (np.append(terms.data, 0)[first_term] == 1)
    branch, sums = np.append(terms.indices, 0)[first_term], np.flatnonzero(~is_plain)
    for table in flow_tables(system, periods, system.without_progress):
        some = before[table.first : table.first + len(table)]
        if is_plain.any():
            table.flows.take(branch, axis=1, out=some, mode="clip")
        if len(sums):
            some[:, sums] = table.flows @ terms[sums].T
    return before


def _task(
    system: DCSystem,
    study: Study,
    monitored: MonitoredRows,
    labels: ContingencyLabels,
    periods: Periods,
    worst_only: bool,
) -> ListTask:
    bounds = FlowLimits(monitored.bounds.lower.copy(), monitored.bounds.upper.copy())
    bounds.lower[monitored.flowgates], bounds.upper[monitored.flowgates] = -np.inf, np.inf
    is_keyed = labels.in_pairs or len(periods.values) > 1
    size = _BYTES_PER_KEYED_VIOLATION if is_keyed else _BYTES_PER_VIOLATION
    search = OverloadSearch(system, monitored.terms, bounds, worst_only, size)
    if labels.in_pairs:
        return PairTask.of(search, monitored.rated, study.batches, periods, labels.stride)
    return ListTask(search, study.batches, periods, labels.stride)


def _flowgate_violations(
    system: DCSystem, monitored: MonitoredRows, labels: ContingencyLabels, periods: Periods
) -> Violations:
    flowgates, constraints = monitored.flowgates, monitored.constraints
    outage = constraints.contingency_of[flowgates - len(monitored.rated)]
    rows = OTDFRows(system, monitored.terms[flowgates], constraints.contingencies, outage)
    flows = rows.flows_in_periods(periods)
    period, place = np.nonzero(monitored.bounds.of(flowgates).violated(flows))
    found = Violations(outage[place].astype(np.int32), flowgates[place], flows[period, place])
    return found.shifted(labels.first_own, period, labels.stride, len(flows))
