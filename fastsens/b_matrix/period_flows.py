"""Base-case flows for a table of injections."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.series import solve_series
from fastsens_kernels.threads import Schedule

from ..linalg.sparse import selection
from ..memory import allocate
from ..network.injections import Periods
from ..network.studied_load import slack_in_period, studied_load, weights_by_load
from .dc_system import DCSystem
from .states import FlowState, StateLayout

FEWER_PERIODS = "ask for fewer periods at a time"
_CELLS_IN_A_TABLE = 2**23
_MOST_DENSE_ROWS = 64


def period_flows(system: DCSystem, periods: Periods, schedule: Schedule) -> Floats:
    """Periods × branches, in MW: PTDF · injections, plus the flows that phase shifts drive."""
    inverse, count = system.inverse, len(periods.values)
    if count == 1:
        return system.solve_flows(next(iter(periods)), system.shifts)[None, :]
    flows = allocate(count, system.grid.branch_count, float, FEWER_PERIODS)
    sides, readouts = inverse.sides(system.angles[periods.buses]), inverse.readouts(system.flows)
    totals = solve_series(flows, inverse.factors, periods.values, sides, readouts, schedule)
    if not np.isfinite(totals).all():
        periods.require_finite()
    if system.shifts.any():
        flows += system.solve_flows(np.zeros(system.grid.bus_count), system.shifts)
    return flows


def in_period(system: DCSystem, periods: Periods) -> DCSystem:
    """The system whose slack follows the load of one period. For several, `FlowTable` does that."""
    if system.slack.kind != "load" or not periods.are_given or len(periods.values) != 1:
        return system
    periods.require_finite()
    return system.under(slack_in_period(system.grid, system.slack, studied_load(periods)[0]))


@dataclass(frozen=True, eq=False)
class FlowTable:
    """The states of the intact grid in consecutive periods, from period `first` of `total` on.

    `weights` are those of a slack by load in each period, if they change. The injections are then
    balanced. Flows and devices that are not given are worked out when they are first needed.
    """

    system: DCSystem
    periods: Periods
    first: int
    total: int
    weights: Floats | None = None  # periods × buses
    given_flows: Floats | None = None
    given_devices: Floats | None = None
    constant: float = 1.0
    #: In place of `weights` alone: slacks by period, as weights by bus and the units' own shares.
    given_pickups: Sequence[tuple[Floats, Floats]] = ()

    @classmethod
    def of(
        cls, system: DCSystem, states: Sequence[FlowState], weights: Floats | None = None
    ) -> "FlowTable":
        flows, injections, devices = map(np.array, zip(*(s[:3] for s in states), strict=True))
        every, labels = np.arange(system.grid.bus_count), pd.RangeIndex(len(states))
        periods = Periods(system.grid, injections, every, labels)
        return cls(system, periods, 0, len(states), weights, flows, devices)

    def __len__(self) -> int:
        return len(self.periods.values)

    @cached_property
    def flows(self) -> Floats:
        """Periods × branches."""
        if self.given_flows is not None:
            return self.given_flows
        return period_flows(self.system, self.periods, self.system.without_progress)

    @cached_property
    def devices(self) -> Floats:
        """Periods × devices."""
        return _devices(self.periods) if self.given_devices is None else self.given_devices

    @cached_property
    def at_slacks(self) -> list["FlowTable"]:
        """The change in each state for 1 MW into each island, by that period's slack.

        Any further table is for a slack that stands in where none of the one before is left.
        """
        assert self.weights is not None
        grid, system, tables = self.system.grid, self.system, []
        follows = (grid.by_island(system.slack.unscaled[0]) > 0)[grid.island]
        for weights, shares in self.given_pickups or [(self.weights * follows, np.zeros(1))]:
            periods = self.periods.with_values(weights)
            flows = period_flows(system, periods, system.without_progress)
            flows -= system.solve_flows(np.zeros(grid.bus_count), system.shifts)
            devices = np.zeros((len(self), len(grid.device_bus)))
            devices[:, : len(grid.gen)] = shares
            tables.append(
                FlowTable(system, periods, self.first, self.total, None, flows, devices, 0.0)
            )
        return tables

    def states(self) -> Iterator[FlowState]:
        return map(FlowState, self.flows, self.periods, self.devices)

    def entries(self, wanted: Ints) -> Floats:
        """Periods × `wanted`: these entries of the state, which are in rising order."""
        grid, periods = self.system.grid, self.periods
        starts = [0, *StateLayout.of(grid)]
        edges = np.searchsorted(wanted, starts).tolist()
        at_flows, at_buses, at_devices, at_constant, at_islands = map(slice, edges, edges[1:])
        out = np.zeros((len(self), len(wanted)))
        if at_flows.stop:
            out[:, at_flows] = self._flows_on(wanted[at_flows])
        if len(periods.buses):
            column = np.full(grid.bus_count, -1)
            column[periods.buses] = np.arange(len(periods.buses))
            column = column[wanted[at_buses] - starts[1]]
            out[:, at_buses] = periods.values[:, column] * (column >= 0)
        devices = wanted[at_devices] - starts[2]
        are_the_cases = self.given_devices is None and (devices < grid.first_load).all()
        out[:, at_devices] = grid.device_mw[devices] if are_the_cases else self.devices[:, devices]
        out[:, at_constant] = self.constant
        for place, entry in enumerate(wanted[at_islands].tolist(), at_islands.start):
            is_there = grid.island[periods.buses] == entry - starts[4]
            out[:, place] = periods.values @ is_there.astype(float)
        return out

    def _flows_on(self, branches: Ints) -> Floats:
        """For a few branches, their rows of the PTDF are quicker than a solve for each period."""
        if self.given_flows is not None or len(branches) > min(_MOST_DENSE_ROWS, len(self)):
            return self.flows.take(branches, axis=1)
        system, values, buses = self.system, self.periods.values, self.periods.buses
        rows = system.inverse.between(
            system.flows[branches], system.angles[buses], system.without_progress
        )
        shifted = system.solve_flows(np.zeros(system.grid.bus_count), system.shifts)
        return np.asarray(values @ rows.T + shifted[branches])


def _devices(periods: Periods) -> Floats:
    """Periods × devices. Injections by bus tell the loads, and leave the rest as in the case."""
    grid = periods.grid
    devices = np.tile(grid.device_mw, (len(periods.values), 1))
    if periods.are_given:
        devices[:, grid.first_load :] = studied_load(periods)
    return devices


def flow_tables(system: DCSystem, periods: Periods, schedule: Schedule) -> Iterator[FlowTable]:
    """All the periods, as many at a time as make a table of moderate size."""
    total, step = len(periods.values), max(1, _CELLS_IN_A_TABLE // max(1, system.grid.branch_count))
    for first in range(0, total, step):
        some = periods if total <= step else periods[first : first + step]
        if system.slack.kind == "load" and total > 1:
            yield _balanced_by_load(system, some, first, total)
        else:
            yield FlowTable(system, some, first, total)
        if schedule.progress:
            schedule.progress(first + len(some.values), total)


def _balanced_by_load(system: DCSystem, periods: Periods, first: int, total: int) -> FlowTable:
    periods.require_finite()
    grid, devices = system.grid, _devices(periods)
    weights = weights_by_load(grid, system.slack, devices[:, grid.first_load :])
    imbalance = periods.values @ selection(grid.island[periods.buses], len(grid.island_size))
    follows = grid.by_island(system.slack.unscaled[0]) > 0
    balanced = weights * (-imbalance * follows)[:, grid.island]
    balanced[:, periods.buses] += periods.values
    return FlowTable(system, periods.with_values(balanced), first, total, weights, None, devices)
