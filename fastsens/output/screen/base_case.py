"""Check a screen's base case against the normal limits. The screen itself checks only outages."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ...ac.controls.rounds import VOLTAGE_TOLERANCE
from ...constraints import Monitored
from ...contingency.flow_limits import FlowLimits
from ...contingency.monitored import MonitoredConstraints
from ...contingency.study import MonitoredElements
from ...network.grid import Grid
from ...network.ids import bus_positions
from ...network.names import Names
from ...network.schedules import resolve_ratings

_LIMITS_AT_ONCE = 256


def base_loadings(
    grid: Grid,
    base_flows: pd.Series | pd.DataFrame,
    constraints: MonitoredConstraints,
    threshold: float,
    ratings: pd.DataFrame | None,
) -> pd.DataFrame:
    """Each branch against rating A and each constraint against its limit, the most loaded first.

    The columns are `branch`, `flow`, `limit`, `loading` and `overloaded`. Of many periods, each row
    has the `period` that loads it the most. A constraint with an outage of its own has no row.
    """
    labels, flows = base_flows.axes[-1], np.atleast_2d(base_flows.to_numpy())
    branches = Names(grid).positions("branch", labels[: len(labels) - len(constraints.lower)])
    rating_a = grid.ratings("A")
    limits = FlowLimits(
        np.append(-rating_a[branches], constraints.lower),
        np.append(rating_a[branches], constraints.upper),
    )
    period = _most_loaded_periods(flows, limits)
    if ratings is not None:
        schedule = resolve_ratings(grid, ratings, base_flows.index)
        is_monitored = np.isin(schedule.branches, branches)
        rows = np.searchsorted(branches, schedule.branches[is_monitored])
        by_period = schedule.scaled(grid, rating_a)[:, is_monitored]
        period[rows] = (abs(flows[:, rows]) / by_period).argmax(axis=0)
        limits = limits.with_ratings(rows, by_period[period[rows], np.arange(len(rows))])

    every_row = np.arange(len(labels))
    flow = flows[period, every_row]
    loading, limit = limits.loading(every_row, flow)
    table = pd.DataFrame({"branch": labels.array, "flow": flow, "limit": limit, "loading": loading})
    table["overloaded"] = limits.scaled(threshold).violated(flow)
    if isinstance(base_flows, pd.DataFrame):
        table["period"] = base_flows.index.to_flat_index().take(period).array
    has_outage = np.append(np.zeros(len(branches), bool), constraints.contingency_of > 0)
    table = table[np.isfinite(limit) & ~np.isnan(flow) & ~has_outage]
    return table.sort_values("loading", ascending=False, kind="stable")


def _most_loaded_periods(flows: Floats, limits: FlowLimits) -> Ints:
    """For each column of periods × limits. A period with no solution is the last choice."""
    period = np.zeros(flows.shape[1], int)
    for first in range(0, len(period), _LIMITS_AT_ONCE) if len(flows) > 1 else ():
        some = slice(first, first + _LIMITS_AT_ONCE)
        (lower, upper), mw = limits.of(some), flows[:, some]
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.fmax((mw - upper) / abs(upper), (lower - mw) / abs(lower))
        period[some] = np.nan_to_num(excess, nan=-np.inf).argmax(axis=0)
    return period


def normal_voltage_limits(grid: Grid, monitored: MonitoredElements = None) -> FlowLimits:
    """By bus, in per unit: the case's limits, or those of a monitored list that has any."""
    least, most = grid.bus["min_voltage"], grid.bus["max_voltage"]
    if isinstance(monitored, Monitored) and (listed := monitored.voltages) is not None:
        least, most = bounds = np.zeros((2, grid.bus_count))
        columns = listed.reindex(columns=["min_voltage", "max_voltage"])
        bounds[:, bus_positions(grid, listed.index, "voltages")] = columns.to_numpy(float).T
    is_checked = grid.bus_on & ~grid.is_star_point
    return FlowLimits(
        np.where(is_checked & (least > 0), least, -np.inf),
        np.where(is_checked & (most > 0), most, np.inf),
    )


def base_voltage_violations(
    base_voltages: pd.Series | pd.DataFrame, limits: FlowLimits
) -> pd.DataFrame:
    """Each `bus` whose `magnitude` is past its `limit`, in its worst `period` if there are many."""
    magnitudes = np.atleast_2d(base_voltages.to_numpy())
    lowest, highest = np.fmin.reduce(magnitudes), np.fmax.reduce(magnitudes)
    low = np.flatnonzero(lowest < limits.lower - VOLTAGE_TOLERANCE)
    high = np.flatnonzero(highest > limits.upper + VOLTAGE_TOLERANCE)
    buses, magnitude = np.append(low, high), np.append(lowest[low], highest[high])
    table = pd.DataFrame({"bus": base_voltages.axes[-1][buses], "magnitude": magnitude})
    table["limit"] = np.append(limits.lower[low], limits.upper[high])
    if isinstance(base_voltages, pd.DataFrame):
        period = (magnitudes[:, buses] == magnitude).argmax(axis=0)
        table["period"] = base_voltages.index.to_flat_index().take(period).array
    return table
