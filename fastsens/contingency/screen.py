"""The contingency screen (DC contingency analysis): from its arguments to its tables."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import FEWER_PERIODS, flow_tables, in_period, period_flows
from ..b_matrix.states import case_state
from ..case_formats.caveats import Affects
from ..constraints import as_tuple
from ..errors import InputError, held_warnings, warn
from ..linalg.sparse import Sparse
from ..memory import allocate
from ..network.arguments import check_threshold
from ..network.injections import Periods, resolve_periods
from ..network.schedules import RatingSchedule
from ..type_aliases import Injections
from .assumptions import warn_of_singular
from .contingency_list import is_word
from .flow_limits import FlowLimits
from .islanding import islanding_table
from .otdf import OTDFRows
from .period_limits import PeriodLimits
from .screening import Screening, with_context
from .search.labels import ContingencyLabels
from .search.overloads import OverloadSearch
from .search.tasks import ListTask, PairTask, ScheduledTask, Spread
from .study import Asked, MonitoredRows, Study
from .violations import Violations, violation_table

# At the peak, while the table is built. Keys of periods or pairs must be sorted, and labelled.
_BYTES_PER_VIOLATION = 60
_BYTES_PER_KEYED_VIOLATION = 140
_MOST_BUSES_KEPT = 3000


class ScreenSetup(NamedTuple):
    """What does not depend on the injections. On a small grid, this takes most of the time."""

    study: Study
    monitored: MonitoredRows
    labels: ContingencyLabels
    rows: pd.Index
    search: OverloadSearch
    warnings: list[str]
    by_period: PeriodLimits | None


#: Where a model keeps the set-up of its last N-1.
Kept: TypeAlias = dict[object, ScreenSetup]


def set_up(
    system: DCSystem,
    asked: Asked,
    threshold: float,
    worst_only: bool,
    are_given: bool,
    in_periods: bool,
    ratings: tuple[RatingSchedule, RatingSchedule] | None = None,
) -> ScreenSetup:
    """Resolve a screen's arguments. Of two `ratings`, the first says which branches have a row.

    The second has the periods that will be screened.
    """
    grid, in_pairs = system.grid, is_word(asked.contingencies, "n-2")
    asked = asked._replace(contingencies="n-1") if in_pairs else asked
    with held_warnings() as messages:
        state, schedule = case_state(grid), ratings and ratings[0]
        study = Study(grid, system.slack, asked, state, are_given, "screen", schedule=schedule)
    monitored, by_period = study.rows(threshold), None
    if ratings:
        by_period = PeriodLimits.of(study, monitored, ratings[1], threshold)
        monitored = by_period.at_the_tightest(monitored)
    bounds = FlowLimits(monitored.bounds.lower.copy(), monitored.bounds.upper.copy())
    bounds.lower[monitored.flowgates], bounds.upper[monitored.flowgates] = -np.inf, np.inf
    size = _BYTES_PER_KEYED_VIOLATION if in_pairs or in_periods else _BYTES_PER_VIOLATION
    search = OverloadSearch(system, monitored.terms, bounds, worst_only, size)
    labels = ContingencyLabels(study.labels, in_pairs, study.own_labels)
    return ScreenSetup(
        study, monitored, labels, monitored.labels(grid), search, messages, by_period
    )


def run_screen(
    system: DCSystem,
    asked: Asked,
    threshold: float,
    injections: Injections | None,
    worst_only: bool,
    how: Schedule,
    spread: Spread | None = None,
    kept: Kept | None = None,
) -> Screening:
    """Each rated branch and constraint that a contingency loads past `threshold` × its limit.

    A branch's limit is its emergency rating. With `spread`, the contingencies go to a cluster.
    """
    check_threshold(threshold)
    asked = asked._replace(constraints=as_tuple(asked.constraints))
    grid, periods = system.grid, resolve_periods(system.grid, injections)
    if not len(periods.values):
        raise InputError("injections: there is no period")
    own, is_keyed = in_period(system, periods), len(periods.values) > 1
    if is_keyed:
        grid.announce(Affects.PERIOD_LIMITS)
    settings = threshold, worst_only, periods.are_given, is_keyed
    is_plain = (
        is_word(asked.contingencies, "n-1") and not asked.constraints and asked.monitored is None
    )
    if kept is None or own is not system or grid.bus_count > _MOST_BUSES_KEPT or not is_plain:
        kept = {}
    if not (setup := kept.get(key := (str(asked.rating), *settings))):
        kept.clear()
        setup = kept[key] = set_up(own, asked, *settings)
    return screened(setup, periods, isinstance(injections, pd.DataFrame), how, spread)


def screened(
    setup: ScreenSetup, periods: Periods, by_label: bool, how: Schedule, spread: Spread | None
) -> Screening:
    """Search the periods and build the tables, which name each period if they are `by_label`."""
    study, monitored, labels, rows, search, messages, by_period = setup
    own, worst_only, is_keyed = search.system, search.worst_only, len(periods.values) > 1
    for message in messages:
        warn(message)
    before = _base_flows(own, monitored.terms, periods)

    task = ListTask(search, study.batches, periods, labels.stride)
    if labels.in_pairs:
        task = PairTask.of(search, monitored.rated, study.batches, periods, labels.stride)
    elif by_period:
        task = ScheduledTask(search, study.batches, periods, labels.stride, by_period)
    violations, gaps = task.collected(spread, how, task.search.violation_bytes, worst_only)
    if len(monitored.flowgates):
        more = _flowgate_violations(own, monitored, labels, periods)
        violations = Violations.joined([violations, more])
    if worst_only:
        violations = violations.worst(monitored.limits, violations.contingency // labels.stride)
    if worst_only or labels.in_pairs or is_keyed or study.listed.others:
        violations = violations.in_order()
    unsolved = labels.of_unsolved([gap.unsolved for gap in gaps])
    warn_of_singular(unsolved)

    rows, hours, starts = rows.copy(), None, None
    base_flows: pd.Series | pd.DataFrame = pd.Series(before[0], rows, name="flow")
    if by_label:
        hours = periods.labels.to_flat_index()
        base_flows = pd.DataFrame(before, periods.labels.copy(), rows, copy=False)
        starts = np.searchsorted(violations.contingency, labels.stride * np.arange(len(hours)))
    sides = monitored.bounds.side(before)
    if by_period:
        sides[:, by_period.rows] = by_period.bounds.side(before[:, by_period.rows])
    screening = Screening(
        violation_table(violations, labels, hours, rows, monitored.limits, sides, by_period),
        islanding_table([gap.islanding for gap in gaps], labels, hours),
        base_flows,
        unsolved,
        labels.count,
    )
    return with_context(screening, study, starts)


def _base_flows(system: DCSystem, terms: Sparse, periods: Periods) -> Floats:
    """Periods × rows."""
    if len(periods.values) == 1:
        return np.asarray(terms @ period_flows(system, periods, system.without_progress)[0])[None]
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
