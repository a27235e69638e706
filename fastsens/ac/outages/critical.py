"""The AC critical list: the branches near their limits at either end, in MW or in MVA."""

from fastsens_kernels.threads import Schedule

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.period_flows import FlowTable
from ...constraints import Constraint
from ...contingency.critical import BYTES_PER_CONSTRAINT, critical_list, past_after_contingencies
from ...contingency.flow_limits import FlowLimits
from ...contingency.study import Study
from ...contingency.violations import Violations
from ..base_case import BaseCase
from ..mean_state import bounds_on_mean
from .task import ACTask, warn_of_stuck_after, warn_of_unsolved


def ac_critical(
    base: BaseCase,
    study: Study,
    threshold: float,
    in_mva: bool,
    worst_only: bool,
    exact: bool,
    how: Schedule,
) -> list[Constraint]:
    """With `exact`, the power flow after each contingency is solved, and else estimated."""
    normal, emergency = (
        FlowLimits(-ratings, ratings).scaled(threshold, inclusive=True).upper
        for ratings in (study.normal, study.emergency)
    )
    (mean, at_ends, magnitudes), (normal_units, units) = base.state, study.units(in_mva)

    def tables(system: DCSystem) -> list[FlowTable]:
        return [FlowTable.of(system, [system.state_from(base.dc_system, mean)])]

    found = Violations.joined([])
    if study.listed.count and exact:
        rows = study.rated_rows(threshold, inclusive=True)
        task = ACTask(base, study.batches, rows, units, worst_only)
        found, gaps = task.collected(None, how, BYTES_PER_CONSTRAINT, worst_only)
        warn_of_unsolved([name for gap in gaps for name in study.labels[gap.unsolved]])
        warn_of_stuck_after(base, gaps, study.labels)
        found = found.take(found.flow != 0)  # or a threshold of 0 would list what is cut off
        found = found._replace(row=rows.rated[found.row])
    elif study.listed.count:
        bounds = bounds_on_mean(at_ends, magnitudes, emergency, units)
        found = past_after_contingencies(base.dc_system, study, bounds, tables, worst_only, how)
        power, branches = found.flow + at_ends[:, found.row], found.row
        found = found._replace(flow=abs(units.take(branches).flows(power, magnitudes[:, branches])))
    before = abs(normal_units.flows(mean.flows + at_ends, magnitudes))
    return critical_list(study, before > normal, found, worst_only)
