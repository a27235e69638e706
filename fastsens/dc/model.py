"""The DC model as users call it: ids in, labelled tables out."""

import copy
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, cast, overload

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import flow_tables, in_period
from ..b_matrix.states import case_state
from ..case_formats.caveats import Affects
from ..constraints import Constraint, Contingency, Outage, as_tuple, is_number
from ..contingency import critical
from ..contingency.assumptions import warn_of_assumptions
from ..contingency.batches import batches_of
from ..contingency.contingency_list import Contingencies, resolve_outage
from ..contingency.effects import Effects
from ..contingency.flow_limits import FlowLimits
from ..contingency.loadings import loading_table
from ..contingency.monitored import Constraints, resolve_constraints
from ..contingency.otdf import OTDFRows, constraint_rows
from ..contingency.screen import Kept, run_screen
from ..contingency.screening import Screening
from ..contingency.study import Asked, MonitoredElements, Study
from ..errors import InputError
from ..groups import Group
from ..linalg.factorization import Factorization
from ..network.arguments import (
    check_threads,
    check_threshold,
    float_type,
    generator_columns,
    require_kind,
    schedule,
)
from ..network.ids import branch_positions, bus_labels, row_labels, row_positions
from ..network.injections import Periods, resolve_periods
from ..network.network import Case, Network, grid_of, network_of, read_case
from ..network.slack import slack_shares
from ..type_aliases import (
    AmountsByBus,
    Branches,
    BusesOrGroups,
    BusId,
    DCLines,
    Generators,
    Injections,
    Progress,
    Slack,
    Transfers,
)
from .changed import system_after
from .dc_lines import dc_line_factors
from .flows import base_flows, flows_after
from .linear_operator import ptdf_operator
from .lodf import lodf_table
from .phase_shifters import phase_shifter_factors
from .ptdf import constraint_table, ptdf_table
from .remedies.table import Actions, remedy_table
from .scheduled_screen import scheduled_screen
from .sparse_factors import SparseFactors, drop_small_factors
from .transfers.headroom import headroom_table
from .transfers.limits import transfer_keys, transfer_table
from .transfers.study import TransferStudy

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class DCModel:
    """A network's DC power flow, with B factored once. It never changes; threads may share it.

    `net` is a Network, or whatever `read_case` takes. `slack` takes up each island's imbalance:
    None (the reference bus), a bus, weights by bus, "load", "generation", "participation",
    "capacity" or "headroom". `threads` limits the cores that a call uses. Raises SingularError if
    reactances cancel so that B is singular.

    Power is in MW, and a flow is positive from the from-bus to the to-bus. Buses and branches
    are chosen by one id, several, or a boolean mask; None means all. In a list, a branch may be
    `(from, to)` or `(from, to, circuit)`. An `outage` is branches or a `Contingency`. An unknown id
    raises InputError, and a table too large for memory TooLargeError. Long calls report to
    `progress(done, total)`.
    """

    def __init__(self, net: Case, slack: Slack = None, *, threads: int | None = None) -> None:
        check_threads(threads)
        self._network = read_case(net)
        self._grid = grid_of(self._network)
        self._system = DCSystem(self._grid, slack_shares(self._grid, slack), threads)
        self._kept: Kept = {}

    def __repr__(self) -> str:
        return f"<DCModel of {self._grid.name}: {self._grid.bus_count:,} buses>"

    @property
    def network(self) -> Network:
        return self._network

    @property
    def slack(self) -> pd.Series:
        """By bus: its share of its island's imbalance. The shares sum to 1 in each island."""
        return pd.Series(self._system.slack.weights.copy(), bus_labels(self._grid), name="weight")

    @property
    def imbalance(self) -> pd.Series:
        """By island: the MW that the slack supplies. An island is labelled by its reference bus."""
        grid = self._grid
        is_on = grid.bus_on[grid.reference]
        supplied = 0.0 - grid.by_island(grid.injections)[is_on]
        return pd.Series(supplied, bus_labels(grid, grid.reference[is_on]), name="imbalance")

    @property
    def factorization(self) -> Factorization:
        """How B was factored: the `method`, the `entries` of L, and its `negative_pivots`."""
        return self._system.inverse.summary

    @property
    def bridges(self) -> pd.Index:
        """The ids of the branches whose outage splits an island."""
        return row_labels(
            self._grid, np.flatnonzero(self._grid.is_bridge[: self._grid.listed_count])
        )

    def ptdf(
        self,
        branches: Branches | None = None,
        buses: BusesOrGroups | None = None,
        outage: Outage = (),
        *,
        transfers: Transfers | None = None,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Power transfer distribution factors (PTDF, shift factors): `branches` × `buses`.

        An entry is the MW on the branch for 1 MW injected at the bus and withdrawn at the slack.
        With H the PTDF for any single slack bus, and w the slack's weights, PTDF = H (I − w 1ᵀ).

        `transfers` are (source, sink) pairs, in place of `buses`: a column is 1 MW between them.
        A `Group` may stand for a bus in either, and costs one solve.
        With an `outage` the result is the OTDF; a bus that it cuts off has NaN.
        `dtype` is float64 or float32.
        """
        table = ptdf_table(self._system, branches, buses, outage, transfers, dtype)
        return table.frame(self._schedule(progress))

    def shift_factors(
        self,
        constraints: Constraints,
        buses: BusesOrGroups | None = None,
        *,
        transfers: Transfers | None = None,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Shift factors (DFAX) of flowgates, interfaces and nomograms: constraint names × `buses`.

        An entry is the MW on the constraint for 1 MW injected at the bus and withdrawn at the
        slack. A row is Σ coefficient · PTDF over the constraint's terms, or Σ coefficient · OTDF
        if it has an outage; a bus that this cuts off has NaN. `transfers` are (source, sink)
        pairs, in place of `buses`. `dtype` is float64 or float32.
        """
        table = constraint_table(self._system, constraints, buses, transfers, dtype)
        return table.frame(self._schedule(progress))

    def generator_factors(
        self,
        constraints: Constraints,
        generators: Generators | None = None,
        *,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Generation shift factors (GSF): constraint names × `generators`.

        An entry is the shift factor at the unit's bus, whether or not the unit is in service. It
        is 0 if the constraint's own outage trips that unit.
        """
        units, buses, columns = generator_columns(self._grid, generators)
        rows, labels = constraint_rows(self._system, constraints)
        how, kind = self._schedule(progress), float_type(dtype)
        values = rows.factors(buses, how, kind)
        values[rows.stops(units).nonzero()] = 0
        return pd.DataFrame(values, labels, columns, copy=False)

    def sparse_factors(
        self,
        threshold: float,
        rows: Branches | Constraints | None = None,
        *,
        progress: Progress | None = None,
    ) -> SparseFactors:
        """The shift factors with |factor| ≥ `threshold`, and a bound on what the rest add.

        `rows` are branches or constraints, and the columns are all buses. The dense table is
        never held whole.
        """
        if not (is_number(threshold) and 0 <= threshold < np.inf):
            raise InputError(f"the threshold is a shift factor, such as 0.01, not {threshold!r}")
        chosen = list(rows) if isinstance(rows, Iterator) else rows
        if any(isinstance(row, Constraint) for row in as_tuple(chosen)):
            table = constraint_table(self._system, cast("Constraints", chosen))
        else:
            table = ptdf_table(self._system, cast("Branches | None", chosen))
        return drop_small_factors(table, threshold, self._schedule(progress))

    def operator(self) -> "LinearOperator[np.float64]":
        """The PTDF as a SciPy LinearOperator: branches × buses, both in the case's order.

        A product with it, or with its transpose, costs one solve for each vector.
        """
        return ptdf_operator(self._system)

    def phase_shifter_factors(
        self, constraints: Constraints, branches: Branches | None = None
    ) -> pd.DataFrame:
        """Phase shifter distribution factors (PSDF): constraint names × `branches`.

        An entry is the MW on the constraint, after its own outage, for each degree added to the
        branch's `shift`. By default the branches are those in service whose shift is not 0.
        """
        grid = self._grid
        shifting = grid.branch_on & (grid.branch["shift"] != 0)
        shifting = shifting[: grid.listed_count]
        positions = branch_positions(grid, shifting if branches is None else branches)
        rows, labels = constraint_rows(self._system, constraints)
        values = phase_shifter_factors(self._system, rows, positions)
        return pd.DataFrame(values, labels, row_labels(self._grid, positions), copy=False)

    def dc_line_factors(
        self, constraints: Constraints, lines: DCLines | None = None
    ) -> pd.DataFrame:
        """DC line distribution factors: constraint names × DC `lines`.

        An entry is the MW on the constraint, after its own outage, for each MW added to the
        line's set-point. The slack supplies the line's added losses.
        """
        positions = row_positions(self._grid, lines, "dc_line")
        rows, labels = constraint_rows(self._system, constraints)
        values = dc_line_factors(self._system, rows, positions)
        return pd.DataFrame(
            values, labels, row_labels(self._grid, positions, "dc_line"), copy=False
        )

    def lodf(
        self,
        monitored: Branches | None = None,
        outages: Branches | None = None,
        *,
        outage: Outage = (),
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Line outage distribution factors (LODF): `monitored` branches × single `outages`.

        After the outage of branch k, branch l carries f[l] + LODF[l, k] · f[k], where

            LODF[l, k] = h[l, k] / (1 − h[k, k]),    h[l, k] = PTDF[l, from[k]] − PTDF[l, to[k]]

        LODF[k, k] is −1, and a bridge's column is NaN. With an `outage`, they are those of the
        grid after it. `dtype` is float64 or float32.
        """
        table = lodf_table(self._system, monitored, outages, outage, dtype)
        return table.frame(self._schedule(progress))

    @overload
    def flows(
        self,
        injections: pd.DataFrame,
        outage: Outage = (),
        *,
        progress: Progress | None = None,
    ) -> pd.DataFrame: ...

    @overload
    def flows(
        self,
        injections: AmountsByBus | None = None,
        outage: Outage = (),
        *,
        progress: Progress | None = None,
    ) -> pd.Series: ...

    def flows(
        self,
        injections: Injections | None = None,
        outage: Outage = (),
        *,
        progress: Progress | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The DC power flow, in MW by branch, after any `outage`.

        `injections` are net MW by bus and replace the case's, so a bus left out injects 0. None,
        a dict or a Series is one period, and gives a Series. A DataFrame of periods × buses gives
        a DataFrame of periods × branches. A branch that is lost or cut off carries 0.
        """
        grid = self._grid
        periods, lost = resolve_periods(grid, injections), resolve_outage(grid, outage)
        system, how = in_period(self._system, periods), self._schedule(progress)
        changes = [] if lost.are_empty else list(batches_of(system, lost))
        self._warn(system, [after.effects for after in changes], periods)
        flows = (
            flows_after(changes[0], periods, how) if changes else base_flows(system, periods, how)
        )
        labels, flows = row_labels(grid), flows[:, : grid.listed_count]
        if isinstance(injections, pd.DataFrame):
            return pd.DataFrame(flows, periods.labels.copy(), labels, copy=False)
        return pd.Series(flows[0], labels, name="flow", copy=False)

    @overload
    def constraint_flows(
        self, constraints: Constraints, injections: pd.DataFrame
    ) -> pd.DataFrame: ...

    @overload
    def constraint_flows(
        self, constraints: Constraints, injections: AmountsByBus | None = None
    ) -> pd.Series: ...

    def constraint_flows(
        self, constraints: Constraints, injections: Injections | None = None
    ) -> pd.Series | pd.DataFrame:
        """MW on each of the `constraints`, by name, after its own outage.

        `injections` are net MW by bus and replace the case's. None, a dict or a Series gives a
        Series. A DataFrame of periods × buses gives a DataFrame of periods × constraints.
        """
        periods = resolve_periods(self._grid, injections)
        system, given = (
            in_period(self._system, periods),
            resolve_constraints(self._grid, constraints),
        )
        rows = OTDFRows(system, given.terms, given.contingencies, given.contingency_of)
        self._warn(system, rows.effects, periods)
        flows = rows.flows_in_periods(periods)
        if isinstance(injections, pd.DataFrame):
            return pd.DataFrame(flows, periods.labels.copy(), given.labels, copy=False)
        return pd.Series(flows[0], given.labels, name="flow")

    def loadings(
        self, constraints: Constraints, injections: Injections | None = None
    ) -> pd.DataFrame:
        """By constraint name: its `flow` in MW after its own outage, `limit` and `loading`.

        They mean what they do in a `Screening`, so a loading of 1 is 100%. `injections` are as in
        `flows`. Of many periods, each constraint has the one that loads it the most, as `period`.
        """
        given = as_tuple(constraints)
        flows = self.constraint_flows(given, injections)
        if isinstance(flows, pd.Series):
            return loading_table(given, flows.to_numpy()[None])
        if not len(flows):
            raise InputError("injections: there is no period")
        return loading_table(given, flows.to_numpy(), flows.index)

    def critical(
        self,
        threshold: float = 0.8,
        constraints: Constraints = (),
        contingencies: Contingencies | None = None,
        *,
        injections: Injections | None = None,
        rating: str | None = None,
        worst: bool = False,
        monitored: MonitoredElements = None,
        progress: Progress | None = None,
    ) -> list[Constraint]:
        """The given `constraints`, then one for each branch with |flow| ≥ `threshold` × its limit.

        Branches are checked against rating A in the base case, and against `rating` after each of
        the `contingencies` ("n-1" or a list), in every period of `injections` (net
        MW by bus, or periods × buses). `rating` is "C" by default; where it is 0, the letter
        before counts. With `worst`, a branch keeps only the contingency that loads it the most.
        `monitored` narrows the branches, as in `screen`.
        """
        check_threshold(threshold)
        grid, periods = self._grid, resolve_periods(self._grid, injections)
        system, how = in_period(self._system, periods), self._schedule(progress)
        if len(periods.values) > 1:
            grid.announce(Affects.PERIOD_LIMITS)
        asked = Asked(contingencies, constraints, monitored, rating)
        study = Study(grid, system.slack, asked, case_state(grid), periods.are_given)
        normal, emergency = (
            FlowLimits(-ratings, ratings).scaled(threshold, inclusive=True)
            for ratings in (study.normal, study.emergency)
        )
        tables = partial(flow_tables, periods=periods, schedule=system.without_progress)
        in_base_case = tables(system) if study.listed.count else tables(system, schedule=how)
        branches = critical.past_in_any_period(normal, in_base_case)
        found = critical.past_after_contingencies(system, study, emergency, tables, worst, how)
        return critical.critical_list(study, branches, found, worst)

    def screen(
        self,
        contingencies: Contingencies = "n-1",
        threshold: float = 1.0,
        constraints: Constraints = (),
        *,
        injections: Injections | None = None,
        rating: str | None = None,
        worst: bool = False,
        monitored: MonitoredElements = None,
        ratings: pd.DataFrame | None = None,
        outages: pd.DataFrame | None = None,
        progress: Progress | None = None,
    ) -> Screening:
        """DC contingency analysis: each flow past `threshold` × its limit after a contingency.

        `contingencies` are "n-1" (each branch in service), "n-2" (each pair, for what neither
        causes alone), or a list of Contingency objects and branches. The `constraints` are checked,
        and the rated branches that are `monitored`: ids, what `read_monitored` gives, or None for
        all. A branch's limit is its `rating`, "C" by default; where that is 0, the letter before
        counts. `injections` are net MW by bus, or a DataFrame of periods × buses. With `worst`,
        each limit keeps only the contingency that loads it the most, in each period.

        Two schedules may go with a table of `injections`. `ratings` is periods × branches, in MW
        for rating A, and the other ratings follow in proportion. `outages` has rows of `branch`,
        `start` and `end`, in the periods' labels. The branch is back at `end`.
        """
        asked, how = Asked(contingencies, constraints, monitored, rating), self._schedule(progress)
        if ratings is not None or outages is not None:
            return scheduled_screen(
                self._system, asked, threshold, injections, ratings, outages, worst, how
            )
        return run_screen(self._system, asked, threshold, injections, worst, how, kept=self._kept)

    def after(self, contingency: Contingency | Branches) -> "DCModel":
        """The model of the grid after a Contingency, or after the outage of some branches.

        In its `network`, what is lost is out of service and what is cut off is isolated. The slack
        has picked up the imbalance, and keeps the weights that are left. N-1-1 is
        `dc.after(first).screen()`. Raises SingularError if B is then singular.
        """
        model, system = copy.copy(self), system_after(self._system, contingency)
        vars(model).update(
            _system=system, _grid=system.grid, _network=network_of(system.grid), _kept={}
        )
        return model

    def remedial_actions(
        self,
        actions: Actions = "open",
        contingencies: Contingencies | None = "n-1",
        constraints: Constraints = (),
        *,
        monitored: MonitoredElements = None,
        rating: str | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Rank switching actions by the overloads that they leave, under all the `contingencies`.

        `actions` are "open" (each branch that is no bridge), "split" (splits of the buses near the
        overloads), or a list of Contingency objects and branches. A limit's excess is its greatest,
        over rating A in the base case and over its `rating` after each contingency. By `action`,
        the best first, the table has what `after(action)` shows:

            overload, overloads    the sum of the excesses in MW, and how many limits have one
            new                    how many of those had none without the action
            relief                 the MW by which `overload` falls
            load_cut_off           the MW of load that the action itself cuts off
            new_bridges            how many more branches would then split the grid if they tripped

        A split also has the `bus` and the `branches` for `Network.split_bus`. For curative actions,
        call this on `after(contingency)`.
        """
        asked = Asked(contingencies, constraints, monitored, rating)
        return remedy_table(self._system, actions, asked, self._schedule(progress))

    def transfer_limits(
        self,
        source: BusId | Group,
        sink: BusId | Group | None,
        contingencies: Contingencies | None = None,
        constraints: Constraints = (),
        *,
        cutoff: float = 0.03,
        monitored: MonitoredElements = None,
        rating: str | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """How many more MW can move from `source` to `sink` (FCITC), and what limits them.

        Each end is a bus or a `Group`, and a `sink` of None is the slack. A row is one limit with
        its worst contingency, the least transfer first:

            transfer = (±limit − flow) / factor        with the sign of the factor

        Its `branch` is an id or a constraint's name, and its `contingency` is None in the base
        case. There a branch has rating A, and after the `contingencies` its `rating`, as in
        `screen`. A transfer is negative if the limit is passed already. A factor under `cutoff`
        does not count. If nothing limits the transfer, there is one infinite row and a warning.
        """
        keys = transfer_keys(self._grid, source, sink)
        study = TransferStudy(
            self._system, Asked(contingencies, constraints, monitored, rating), cutoff
        )
        return transfer_table(study, keys, self._schedule(progress))

    def headroom(
        self,
        buses: BusesOrGroups | None = None,
        sink: BusId | Group | None = None,
        contingencies: Contingencies | None = None,
        constraints: Constraints = (),
        *,
        cutoff: float = 0.03,
        monitored: MonitoredElements = None,
        rating: str | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """By bus: the MW of generation that can be connected there, and what limits them.

        A row is the first of `transfer_limits` from that bus to the `sink`, by default the slack.
        A contingency that cuts the bus off does not count for it. The `transfer` is infinite if
        nothing limits it, and NaN for a bus that is isolated or cannot reach the sink.
        """
        study = TransferStudy(
            self._system, Asked(contingencies, constraints, monitored, rating), cutoff
        )
        return headroom_table(study, buses, sink, self._schedule(progress))

    def _warn(self, system: DCSystem, effects: list[Effects], periods: Periods) -> None:
        state = case_state(self._grid)
        warn_of_assumptions(self._grid, system.slack, [effects], state, periods.are_given)

    def _schedule(self, progress: Progress | None) -> Schedule:
        return schedule(self._system.threads, progress)


def system_of(dc: DCModel) -> DCSystem:
    """The factored equations behind a user's model, for the other packages of fastsens."""
    require_kind("dc", dc, DCModel)
    return dc._system  # noqa: SLF001
