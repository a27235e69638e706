"""The AC contingency screen: from its arguments to its tables."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ...constraints import Monitored
from ...contingency.flow_limits import FlowLimits
from ...contingency.islanding import islanding_table
from ...contingency.screening import VOLTAGE_COLUMNS, Screening, with_context
from ...contingency.search.labels import ContingencyLabels
from ...contingency.search.tasks import Spread
from ...contingency.study import Asked, MonitoredElements, Study
from ...contingency.violations import Violations, violation_table
from ...errors import InputError
from ...network.arguments import check_threshold
from ...network.ids import bus_labels, bus_positions
from ..base_case import BaseCase
from ..controls.devices import warn_of_idle_controls
from ..controls.rounds import VOLTAGE_TOLERANCE
from .task import ACTask, warn_of_stuck_after, warn_of_unsolved

_BYTES_PER_VIOLATION = 100


def ac_study(
    base: BaseCase, asked: Asked, measure: str, kind: Literal["screen", "search"] = "search"
) -> Study:
    if measure not in ("mva", "mw"):
        raise InputError(f"the measure of a rating must be 'mva' or 'mw', not {measure!r}")
    are_given = base.user_injections is not None
    study = Study(base.grid, base.slack, asked, base.state.mean, are_given, kind)
    if study.listed.count or study.own_labels:
        warn_of_idle_controls(base.grid, base.regulation.words)
    return study


def run_ac_screen(
    base: BaseCase,
    asked: Asked,
    threshold: float,
    measure: str,
    worst_only: bool,
    how: Schedule,
    spread: Spread | None = None,
) -> Screening:
    """Each flow past `threshold` × its limit, and each voltage past its own, after an outage."""
    check_threshold(threshold)
    study = ac_study(base, asked, measure, kind="screen")
    rows, labels = study.rows(threshold), ContingencyLabels(study.labels, False, study.own_labels)
    voltages = _voltage_limits(base, asked.monitored)
    bounds = voltages.widened(np.full(base.grid.bus_count, VOLTAGE_TOLERANCE))
    task = ACTask(base, study.batches, rows, study.units(measure == "mva")[1], worst_only, bounds)
    found, gaps = task.collected(spread, how, _BYTES_PER_VIOLATION, worst_only)
    numbers = [gap.unsolved for gap in gaps]
    warn_of_stuck_after(base, gaps, study.labels)
    if labels.own:
        own = replace(task, batches=study.own_batches, are_own=True)
        more, own_gaps = own.collected(
            spread, Schedule(how.threads), _BYTES_PER_VIOLATION, worst_only
        )
        found = Violations.joined([found, more.shifted(labels.first_own)])
        numbers += [labels.first_own + gap.unsolved for gap in own_gaps]
        warn_of_stuck_after(base, own_gaps, labels.own)
    warn_of_unsolved(unsolved := labels.of_unsolved(numbers))

    is_flow = found.row < len(rows.limits.upper)
    flows, before = found.take(is_flow), _base_flows(task)
    flows = (flows.worst(rows.limits) if worst_only else flows).in_order()
    branches, sides = rows.labels(base.grid), rows.bounds.side(before)[None]
    screening = Screening(
        violation_table(flows, labels, None, branches, rows.limits, sides),
        islanding_table([gap.islanding for gap in gaps], labels, None),
        pd.Series(before, branches, name="flow"),
        unsolved,
        labels.count,
        _voltage_table(task, voltages, found.take(~is_flow), labels),
        pd.Series(abs(base.flow.voltage), bus_labels(base.grid), name="magnitude"),
    )
    return with_context(screening, study)


def _base_flows(task: ACTask) -> Floats:
    """By monitored row, at its more loaded end."""
    base = task.base
    flows = task.units.flows(base.ends.mva.reshape(2, -1), base.ends.magnitudes)
    sums = task.own_check.constraint_flows(base.flow, base.flow.voltage)
    return np.append(flows[task.rows.rated], sums)


def _voltage_limits(base: BaseCase, monitored: MonitoredElements) -> FlowLimits:
    """The case's after a contingency, where 0 is none, or those of a monitored list."""
    grid = base.grid
    least, most = (
        np.where((emergency := grid.extra("bus", f"emergency_{n}")) > 0, emergency, grid.bus[n])
        for n in ("min_voltage", "max_voltage")
    )
    if isinstance(monitored, Monitored) and (table := monitored.voltages) is not None:
        buses = bus_positions(grid, table.index, "voltages")
        least, most = np.zeros((2, grid.bus_count))
        own = table.reindex(columns=["min_voltage", "max_voltage", "max_drop", "max_rise"])
        (low, high, drop, rise), before = own.to_numpy(float).T, abs(base.flow.voltage[buses])
        least[buses], most[buses] = np.fmax(low, before - drop), np.fmin(high, before + rise)
    counts = grid.bus_on & ~grid.is_star_point
    return FlowLimits(
        np.where(counts & (least > 0), least, 0), np.where(counts & (most > 0), most, np.inf)
    )


def _voltage_table(
    task: ACTask, limits: FlowLimits, found: Violations, labels: ContingencyLabels
) -> pd.DataFrame:
    """With the task's `worst_only`, a bus keeps its lowest and its highest voltage."""
    assert task.voltages is not None
    grid, side_before = task.base.grid, task.voltages.side(abs(task.base.flow.voltage))
    found = found._replace(row=found.row - len(task.rows.limits.upper))
    if task.worst_only:
        is_high = found.flow > limits.upper[found.row]
        every = np.full(grid.bus_count, np.inf)
        lowest = found.take(~is_high).worst(FlowLimits(limits.lower, every))
        highest = found.take(is_high).worst(FlowLimits(-every, limits.upper))
        found = Violations.joined([lowest, highest])
    found = found.in_order()
    own = limits.of(found.row)
    is_high = found.flow > own.upper
    columns = (
        labels.of(found.contingency),
        grid.bus_ids[found.row],
        found.flow,
        np.where(is_high, own.upper, own.lower),
        side_before[found.row] == np.where(is_high, 1, -1),
    )
    return pd.DataFrame(dict(zip(VOLTAGE_COLUMNS, columns, strict=True)), copy=False)
