"""The DC model as users call it: ids in, labelled tables out."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.threads import Schedule

from ..constraints import Constraint, as_tuple, is_number
from ..errors import InputError, listing, raise_faults, warn
from ..linear import Factorization, Sparse, selection
from ..network.ids import amounts_by_bus, branch_positions, bus_labels, bus_positions, row_labels
from ..network.network import Case, Network, read_case
from ..network.slack import Slack, slack_weights
from ..network.watched import resolve_constraints
from .outages import Outages
from .system import System

Progress = Callable[[int, int], None]

# A flow this close to a threshold, relatively, counts as on it.
_ROUNDING = 1e-9


class DCModel:
    """A network's DC power flow, factored once. It never changes, and threads may share it.

    `slack` is None (the reference bus), a bus, weights by bus, "load" or "generation".
    `threads` limits the cores that a call uses. Long calls take `progress(done, total)`.
    """

    def __init__(self, net: Case, slack: Slack = None, *, threads: int | None = None) -> None:
        if not (threads is None or (isinstance(threads, int | np.integer) and threads >= 1)):
            raise InputError(f"threads must be a whole number from 1 up, not {threads!r}")
        self._network = read_case(net)
        self._grid = self._network._grid
        self._system = System(self._grid, slack_weights(self._grid, slack), threads)

    def __repr__(self) -> str:
        return f"<DCModel of {self._grid.name}: {self._grid.bus_count:,} buses>"

    @property
    def network(self) -> Network:
        return self._network

    @property
    def slack(self) -> pd.Series:
        """Each bus's share of its island's imbalance."""
        return pd.Series(self._system.weights.copy(), bus_labels(self._grid), name="weight")

    @property
    def factorization(self) -> Factorization:
        """Which path factored B, and the size of the factor."""
        return self._system.inverse.summary

    @property
    def bridges(self) -> pd.Index:
        """The branches whose outage splits an island."""
        return row_labels(np.flatnonzero(self._grid.is_bridge))

    def ptdf(
        self,
        branches: Any = None,
        buses: Any = None,
        *,
        transfers: Iterable[tuple[int, int]] | None = None,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Branches × buses: the flow for 1 MW injected at the bus and withdrawn at the slack.

        With `transfers`, each column is instead 1 MW from one bus to another.
        """
        positions = branch_positions(self._grid, branches)
        terms = selection(positions, self._grid.branch_count)
        return self._factors(terms, row_labels(positions), buses, transfers, dtype, progress)

    def shift_factors(
        self,
        constraints: Constraint | Iterable[Constraint],
        buses: Any = None,
        *,
        transfers: Iterable[tuple[int, int]] | None = None,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Constraints × buses: as `ptdf`, at the cost of one solve for each constraint."""
        watched = resolve_constraints(self._grid, constraints)
        return self._factors(watched.terms, watched.labels, buses, transfers, dtype, progress)

    def _factors(
        self,
        terms: Sparse,
        labels: pd.Index,
        buses: Any,
        transfers: Any,
        dtype: DTypeLike,
        progress: Progress | None,
    ) -> pd.DataFrame:
        system = self._system
        injections, columns = self._columns(buses, transfers)
        advice = "ask for fewer branches (the critical ones, say), for fewer buses, or for float32"
        how = Schedule(system.threads, progress)
        values = system.inverse.between(
            terms @ system.flows, injections, how, _float_type(dtype), advice
        )
        return pd.DataFrame(values, labels, columns, copy=False)

    def _columns(self, buses: Any, transfers: Any) -> tuple[Sparse, pd.Index]:
        """Each column's injections as a right-hand side, and their labels."""
        grid, angles = self._grid, self._system.angles
        if transfers is None and buses is None:
            return angles, bus_labels(grid)
        if transfers is None:
            positions = bus_positions(grid, buses)
            return angles[positions], bus_labels(grid, positions)
        if buses is not None:
            raise InputError("give buses or transfers, not both")
        pairs = as_tuple(transfers)
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
            raise InputError("transfers must be a list of (source, sink) pairs of buses")
        ends = bus_positions(grid, [bus for pair in pairs for bus in pair], "transfers")
        source, sink = ends[::2], ends[1::2]
        apart = np.flatnonzero(grid.island[source] != grid.island[sink])
        raise_faults(
            "transfers", [f"the buses of {pairs[i]} are in different islands" for i in apart]
        )
        labels = [grid.bus_ids[source], grid.bus_ids[sink]]
        injections = angles[source] - angles[sink]
        return injections, pd.MultiIndex.from_arrays(labels, names=["source", "sink"])

    def lodf(
        self,
        monitored: Any = None,
        outages: Any = None,
        *,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Monitored × outages: the change in flow for each MW that the lost branch carried.

        A bridge's column is NaN.
        """
        grid, system = self._grid, self._system
        rows = branch_positions(grid, monitored, "monitored")
        columns = branch_positions(grid, outages, "outages")
        watched, lost = selection(rows, grid.branch_count), selection(columns, grid.branch_count)
        each = Outages(system, lost)
        advice = "ask for fewer monitored branches, for fewer outages, or for float32"
        how = Schedule(system.threads, progress)
        values = system.shift_table(
            watched, each.by_set @ each.relief, how, _float_type(dtype), advice
        )
        values[(watched @ lost.T).nonzero()] = -1
        values[:, each.splitting | each.singular] = np.nan
        if each.singular.any():
            warn(
                f"without branch {listing(columns[each.singular] + 1)} the other reactances "
                "cancel and B is singular; its outage factors are NaN"
            )
        return pd.DataFrame(values, row_labels(rows), row_labels(columns, "outage"), copy=False)

    def flows(self, injections: Any = None) -> pd.Series:
        """MW by branch. `injections` are net MW by bus, and replace the case's own."""
        system = self._system
        if injections is None:
            flows = system.base_flows.copy()
        else:
            by_bus = amounts_by_bus(self._grid, injections, "injections")
            flows = system.solve_flows(by_bus, system.shifts)
        return pd.Series(flows, row_labels(np.arange(len(flows))), name="flow", copy=False)

    def critical(
        self, threshold: float = 0.8, constraints: Constraint | Iterable[Constraint] = ()
    ) -> list[Constraint]:
        """The given constraints, and each branch with |flow| ≥ threshold × its rating A."""
        if not (is_number(threshold) and 0 <= threshold < np.inf):
            raise InputError(
                f"the threshold is a share of the limit, such as 0.8, not {threshold!r}"
            )
        given = resolve_constraints(self._grid, constraints).constraints
        limit = self._grid.ratings("A")
        loading = abs(self._system.base_flows) / limit
        loaded = np.flatnonzero(np.isfinite(limit) & (loading >= threshold * (1 - _ROUNDING)))
        found = [
            Constraint(f"branch {k + 1}", {k + 1: 1.0}, float(limit[k])) for k in loaded.tolist()
        ]
        return [*given, *found]


def _float_type(dtype: DTypeLike) -> np.dtype[Any]:
    for known in (np.dtype(np.float64), np.dtype(np.float32)):
        try:
            if known == dtype:
                return known
        except TypeError:
            break
    raise InputError(f"dtype must be float64 or float32, not {dtype!r}")
