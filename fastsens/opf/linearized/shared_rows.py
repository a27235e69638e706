"""Dense rows of the DC model, which serve many intervals on one grid.

A flow is linear in the injections and the devices' MW (see `b_matrix.states`), so only its constant
changes with the load. Its pickup may change too. With L the MW that its contingency loses, and u
the state for 1 MW from that interval's pickup (see `contingency.load_pickup`), it then gains

    L(state) · flow(u) / (1 − L(u))
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...b_matrix.states import StateLayout
from ...linalg.sparse import Sparse, pairs_with, selection, widened
from ...memory import require
from ...network.shift_keys import CANCELLED
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .dispatch_rows import DispatchRows
from .interval_pickups import Pickup

_BYTES_PER_FACTOR = 40
_NOISE = 1e-12  # a shift factor below this is rounding
_NO_LIMIT = 1e12  # MW


class Sums(NamedTuple):
    """A row for each: its MW are `at_buses @ injections + at_devices @ devices + constant`."""

    at_buses: Floats
    at_devices: Floats
    constant: Floats
    at_outputs: Floats  # what follows from those for each resource

    @classmethod
    def of(cls, problem: DispatchProblem, weights: Sparse) -> "Sums":
        """From rows × the state."""
        system, resources = problem.topology.slacks.pickup, problem.resources
        grid, layout = system.grid, StateLayout.of(system.grid)
        on_flows, at_buses, at_devices, constant, at_islands = (
            weights[:, first:stop] for first, stop in zip([0, *layout], layout, strict=False)
        )
        by_bus = at_buses.toarray() + at_islands.toarray()[:, grid.island]
        by_device, fixed = at_devices.toarray(), constant.toarray()[:, 0]
        if on_flows.nnz:
            how = system.without_progress
            by_bus += system.inverse.between(on_flows @ system.flows, system.angles, how)
            fixed += on_flows @ system.solve_flows(np.zeros(grid.bus_count), system.shifts)
        by_output = by_bus @ resources.buses.T + by_device @ resources.devices.T
        by_output[abs(by_output) < _NOISE] = 0
        return cls(by_bus, by_device, fixed, np.ascontiguousarray(by_output))

    def take(self, rows: Ints | slice) -> "Sums":
        return Sums._make(part[rows] for part in self)

    def joined(self, more: "Sums") -> "Sums":
        return Sums._make(map(np.concatenate, zip(self, more, strict=True)))

    def at_no_output(self, problem: DispatchProblem) -> Floats:
        """Intervals × rows."""
        grid, resources, load = problem.system.grid, problem.resources, problem.intervals.load
        none = np.zeros(grid.bus_count)
        fixed = self.constant + self.at_buses @ (resources.fixed - grid.shunt_load)
        fixed += self.at_devices @ resources.device_mw(np.zeros(resources.count), none)
        return np.asarray(fixed + load @ (self.at_devices[:, grid.first_load :] - self.at_buses).T)


class SharedRows(NamedTuple):
    """The balances of the `islands`, and then the `active` limits. Each has its sign in `sums`.

    There is a row of `lost` for each limit, `loser`, and each island in which its contingency
    loses MW.
    """

    islands: Ints
    active: ActiveRows
    sums: Sums
    lost: Sums
    loser: Ints
    lost_island: Ints

    @classmethod
    def of(cls, problem: DispatchProblem) -> "SharedRows":
        """With no limit yet."""
        grid, islands = problem.system.grid, problem.resources.islands
        layout, none = StateLayout.of(grid), np.empty(0, int)
        supply = Sums.of(
            problem, -sparse.eye_array(layout.size, format="csr")[layout.imbalances + islands]
        )
        return cls(islands, ActiveRows.joined([]), supply, supply.take(none), none, none)

    def with_limits(self, problem: DispatchProblem, new: ActiveRows) -> "SharedRows":
        limits, first, grid = problem.monitored_limits, len(self.sums.constant), problem.system.grid
        count, layout = first + len(new.element), StateLayout.of(grid)
        size = _BYTES_PER_FACTOR * count * len(grid.device_bus)
        require(size, f"a dispatch with {count:,} limits", "list fewer contingencies")
        rows = limits.rows(new, problem.topology.slacks.pickup)
        sums = Sums.of(
            problem, sparse.diags_array(1.0 * new.sign) @ rows.stacked(lambda part: part.weights)
        )
        angles = np.flatnonzero(new.element >= limits.first_angle)
        at_no_flow = limits.angles.at_no_flow[new.element[angles] - limits.first_angle]
        sums.constant[angles] += new.sign[angles] * at_no_flow
        lost, loser, island = self.lost, self.loser, self.lost_island
        for positions, part in rows.parts:
            if part.effects and len((balances := part.effects.balances).island):
                row, balance = pairs_with(part.contingency_of, balances.contingency)
                weights = widened(-balances.surplus[balance][:, : layout.imbalances], layout.size)
                lost = lost.joined(Sums.of(problem, weights))
                loser = np.append(loser, first + positions[row])
                island = np.append(island, balances.island[balance])
        active = ActiveRows.joined([self.active, new])
        return SharedRows(self.islands, active, self.sums.joined(sums), lost, loser, island)

    def per_mw_lost(self, problem: DispatchProblem, pickups: list[Pickup]) -> Floats:
        """Intervals × the rows of `lost`: flow(u) / (1 − L(u)), by the first pickup left."""
        grid, units = problem.system.grid, problem.resources.units
        found = np.full((len(problem.intervals), len(self.loser)), np.nan)
        is_there = grid.island == self.lost_island[:, None]
        at_buses = self.sums.at_buses[self.loser] * is_there
        at_units = self.sums.at_devices[self.loser, units] * is_there[:, grid.gen_bus]
        for weights, shares in pickups:
            left = 1 - weights @ self.lost.at_buses.T - shares @ self.lost.at_devices[:, units].T
            flow = weights @ at_buses.T + shares @ at_units.T
            np.divide(flow, left, out=found, where=np.isnan(found) & (abs(left) > CANCELLED))
        return np.nan_to_num(found)


class SharedConstraints(DispatchRows):
    """The `rows` in each interval of `problem`, one interval after another. No ramp is among them.

    `at_no_output` is the excess of intervals × rows, and `per_mw_lost` is None unless the pickup
    changes.
    """

    def __init__(
        self,
        problem: DispatchProblem,
        rows: SharedRows,
        at_no_output: Floats,
        per_mw_lost: Floats | None,
    ) -> None:
        self.problem, self.rows = problem, rows
        self.at_no_output, self.per_mw_lost = at_no_output, per_mw_lost
        count, first = len(at_no_output), len(rows.islands)
        #: The monitored elements that have a row, and by row its place among all one interval's.
        self.soft, soft = np.unique(rows.active.element, return_inverse=True)
        self.own_element, size = np.append(np.arange(first), first + soft), first + len(self.soft)
        self.element = (size * np.arange(count)[:, None] + self.own_element).ravel()
        self.penalty = np.tile(np.where(np.arange(size) < first, np.inf, problem.penalty), count)
        self.is_inequality = np.tile(self.own_element >= first, count)
        self.balances = np.flatnonzero(~self.is_inequality)

    @classmethod
    def of(
        cls, problem: DispatchProblem, rows: SharedRows, pickups: list[Pickup]
    ) -> "SharedConstraints":
        active, flows, per_mw = rows.active, rows.sums.at_no_output(problem), None
        if pickups and len(rows.loser):
            per_mw = rows.per_mw_lost(problem, pickups)
            np.add.at(flows.T, rows.loser, (per_mw * rows.lost.at_no_output(problem)).T)
        each = np.arange(len(flows))[:, None]
        lower, upper = problem.limits_at(each, active.element)
        flows[:, len(rows.islands) :] -= np.minimum(
            np.where(active.sign > 0, upper, -lower), _NO_LIMIT
        )
        return cls(problem, rows, flows, per_mw)

    def take(
        self, some: slice | Ints, problem: DispatchProblem | None = None
    ) -> "SharedConstraints":
        """Some of the intervals, whose `problem` may be at hand."""
        per_mw = None if self.per_mw_lost is None else self.per_mw_lost[some]
        return SharedConstraints(
            problem or self.problem.take(some), self.rows, self.at_no_output[some], per_mw
        )

    def excess(self, outputs: Floats) -> Floats:
        rows, outputs = self.rows, outputs.reshape(len(self.at_no_output), -1)
        excess = self.at_no_output + outputs @ rows.sums.at_outputs.T
        if self.per_mw_lost is not None:
            np.add.at(
                excess.T, rows.loser, (self.per_mw_lost * (outputs @ rows.lost.at_outputs.T)).T
            )
        return np.asarray(excess.ravel())

    def prices(self, multipliers: Floats) -> Floats:
        return self._priced(
            multipliers, self.rows.sums.at_outputs, self.rows.lost.at_outputs
        ).ravel()

    def lmps(self, multipliers: Floats) -> Floats:
        """Intervals × buses, before any floor or cap."""
        return self._priced(multipliers, self.rows.sums.at_buses, self.rows.lost.at_buses)

    def congestion_at_slack(self, multipliers: Floats, weights: Floats) -> Floats:
        """Intervals × islands: the congestion price there, if it is the slack that picks up.

        The factors after a contingency are to the slack that is left, so this need not be 0.
        """
        rows, grid = self.rows, self.problem.system.grid
        own = rows.sums.at_buses[rows.loser] * (grid.island == rows.lost_island[:, None])
        factors = weights @ own.T
        if self.per_mw_lost is not None:
            factors = factors + self.per_mw_lost * (weights @ rows.lost.at_buses.T - 1)
        by_island = selection(rows.lost_island, len(grid.island_size))
        return np.asarray(-(multipliers[:, rows.loser] * factors) @ by_island)

    def _priced(self, multipliers: Floats, of_rows: Floats, of_lost: Floats) -> Floats:
        multipliers = -multipliers.reshape(self.at_no_output.shape)
        used = np.flatnonzero(multipliers.any(axis=0))
        prices = multipliers[:, used] @ of_rows[used]
        if self.per_mw_lost is not None:
            prices += (multipliers[:, self.rows.loser] * self.per_mw_lost) @ of_lost
        return np.asarray(prices)

    def factors(self, rows: Ints, resources: Ints, counted: bool = True) -> Floats:
        """Of a single interval."""
        table = self.rows.sums.at_outputs[rows[:, None], resources]
        if self.per_mw_lost is not None:
            (per_mw,), is_own = self.per_mw_lost, rows[:, None] == self.rows.loser
            table += (is_own * per_mw) @ self.rows.lost.at_outputs[:, resources]
        return table
