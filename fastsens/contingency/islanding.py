"""Outages that split an island: which part stays, and the table of what is cut off."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.graphs.bridges import parted_sides

from ..b_matrix.period_flows import FEWER_PERIODS
from ..b_matrix.susceptance import dc_reactances
from ..b_matrix.zero_impedance import susceptances
from ..linalg.sparse import (
    Sparse,
    columns_of,
    entries,
    group_starts,
    row_of_entries,
    selection,
    values_at,
)
from ..memory import require
from ..network.grid import Grid
from ..network.injections import Periods
from .search.labels import ContingencyLabels

_BYTES_PER_ROW = 100  # at the peak, while the table is built


class Islanding:
    """The splits that sets of outages cause, found from the graph and never by a tolerance.

    `sets` is sets × branches. Their members in service are opened in turn: `branch[i]` belongs to
    set `owner[i]`.
    """

    def __init__(self, grid: Grid, sets: Sparse) -> None:
        self._grid, self.count = grid, sets.shape[0]
        is_on = grid.branch_on[sets.indices]
        owner, branch = row_of_entries(sets)[is_on], sets.indices[is_on]
        joint = np.bincount(owner, minlength=self.count)[owner] > 1
        if joint.any():  # highest reactance first, as `opening_shifts` needs
            _, band = susceptances(grid, dc_reactances(grid, grid.susceptance))
            branch = branch[np.lexsort((-band[branch], owner))]
        self.owner, self.branch = owner, branch
        #: By member: whether opening it splits an island, once the earlier ones are open.
        self.splits: Mask = grid.is_bridge[branch]
        if joint.any():
            self.splits[joint] = np.diff(self._smaller_sides(joint).indptr) > 0

    def _smaller_sides(self, chosen: Mask) -> Sparse:
        """Chosen members × buses: the smaller side that each parts from the rest."""
        grid, branches = self._grid, self.branch[chosen]
        any_rank = np.zeros(grid.branch_count, int)
        starts = group_starts(self.owner[chosen], self.count)
        sides = parted_sides(grid.graph, any_rank, starts, branches, np.zeros(1, int), restore=True)
        parts = np.ones(len(sides.node)), sides.node, sides.start
        return sparse.csr_array(parts, (len(branches), grid.bus_count))

    @cached_property
    def splitting(self) -> Mask:
        """Which sets split an island."""
        return np.bincount(self.owner[self.splits], minlength=self.count) > 0

    def cut_off(self, slack_weights: Floats, tripped: Sparse) -> Sparse:
        """Sets × buses: 1 for each bus outside the part of its island that stays.

        The parts that still have a source come first, and of those the one with the most buses
        stays. A tie goes to the most slack weight, then to the first bus. `tripped` is sets ×
        devices, with 1 for each that is lost too.
        """
        grid = self._grid
        if not self.splits.any():
            return sparse.csr_array((self.count, grid.bus_count))
        chosen = self.splitting[self.owner]
        owner, sides = self.owner[chosen], self._smaller_sides(chosen)
        # One split leaves its smaller side cut off. Ties and further splits need all the parts.
        island = grid.island[grid.from_bus[self.branch[chosen]]]
        needs_parts = np.bincount(self.owner[self.splits], minlength=self.count) > 1
        needs_parts[owner[2 * np.diff(sides.indptr) == grid.island_size[island]]] = True
        needs_parts[owner[self._has_all_sources(sides, island, tripped[owner])]] = True
        cut = selection(owner, self.count, ~needs_parts[owner]).T.tocsr() @ sides
        if len(sets := np.flatnonzero(needs_parts)):
            buses = [self._outside_staying_parts(i, slack_weights, tripped) for i in sets.tolist()]
            rows = np.repeat(sets, [len(part) for part in buses])
            cut = cut + entries(rows, np.concatenate(buses), 1, cut.shape)
        return cut.sorted_indices()

    def _has_all_sources(self, sides: Sparse, island: Ints, tripped: Sparse) -> Mask:
        """Which sides hold every source that is left in their island, and some."""
        grid = self._grid
        by_bus = grid.by_bus(grid.device_bus, grid.is_source)
        inside, total = sides @ by_bus, grid.by_island(by_bus)[island]
        if tripped.nnz:
            lost = tripped @ selection(grid.device_bus, grid.bus_count, grid.is_source)
            inside -= lost.multiply(sides).sum(axis=1)
            by_island = lost @ selection(grid.island, len(grid.island_size))
            total = total - values_at(by_island, np.arange(len(island)), island)
        return np.asarray((inside > 0) & (inside == total))

    def _outside_staying_parts(self, index: int, slack_weights: Floats, tripped: Sparse) -> Ints:
        """The buses that set `index` cuts off, from all the parts of the grid without it."""
        grid = self._grid
        closed = grid.branch_on.copy()
        closed[self.branch[slice(*np.searchsorted(self.owner, [index, index + 1]))]] = False
        root = grid.roots(closed)
        size, weight = np.bincount(root), np.bincount(root, slack_weights)
        parts = np.flatnonzero(size)
        is_source = grid.is_source.copy()
        is_source[columns_of(tripped, index)] = False
        dark = ~np.isin(parts, root[grid.device_bus[is_source]])
        staying = grid.first_in_each_island(parts[np.lexsort((-weight[parts], -size[parts], dark))])
        return np.flatnonzero(root != staying[grid.island])


def cuts_off_something(cut: Sparse, periods: Periods) -> Mask:
    """By row of `cut`. A transformer that is lost whole takes its star point, which is no bus."""
    is_real = ~periods.grid.is_star_point
    stars = np.flatnonzero(~is_real[periods.buses])
    is_real[periods.buses[stars]] = periods.values[:, stars].any(axis=0)
    return np.asarray(cut @ is_real.astype(float) > 0)


class CutOff(NamedTuple):
    """The columns of `Screening.islanding`, with keys for the contingencies."""

    contingency: Ints
    buses: Ints
    load: Floats
    generation: Floats
    bus_ids: NDArray[np.object_]


def islanding_rows(
    numbers: Ints, cut: Sparse, periods: Periods, stride: int, counts: Mask | bool = True
) -> CutOff:
    """What the contingencies with these numbers cut off, period by period.

    `cut` has a row of buses for each. It is left out unless it `counts` and cuts off something.
    """
    grid, count = periods.grid, len(periods.values)
    rows = np.flatnonzero(cuts_off_something(cut, periods) & counts)
    what = f"the table of {len(rows):,} splits of the grid in each of {count:,} periods"
    require(_BYTES_PER_ROW * len(rows) * count, what, FEWER_PERIODS)
    if count == 1:
        net = next(iter(periods))
        by_bus = np.maximum(-net, 0), np.maximum(net, 0)  # only the net MW are known
        if np.array_equal(net, grid.injections):
            by_bus = grid.bus["load"], grid.at_generator_buses(grid.gen["output"])
        load, generation = ((cut @ mw)[rows] for mw in by_bus)
    else:
        columns = np.flatnonzero(np.bincount(cut.indices, None, grid.bus_count)[periods.buses])
        net, inside = periods.values.T[columns], cut[rows][:, periods.buses[columns]]
        load, generation = ((inside @ np.maximum(mw, 0)).T.ravel() for mw in (-net, net))
    buses = cut.indices if cut.has_sorted_indices else cut.sorted_indices().indices
    ids, first, stop = tuple(grid.bus_ids[buses].tolist()), cut.indptr[rows], cut.indptr[rows + 1]
    bus_ids = (ids[i:j] for i, j in zip(first.tolist(), stop.tolist(), strict=True))
    return CutOff(
        np.add.outer(stride * np.arange(count), numbers[rows]).ravel(),
        np.tile((stop - first).astype(np.int64), count),
        load,
        generation,
        np.tile(np.fromiter(bus_ids, object, len(rows)), count),
    )


def islanding_table(
    parts: list[CutOff], labels: ContingencyLabels, periods: pd.Index | None
) -> pd.DataFrame:
    """`Screening.islanding`: all the `islanding_rows` in order, by label."""
    none = [np.empty(0, kind) for kind in (int, int, float, float, object)]
    keys, *columns = (
        parts[0] if len(parts) == 1 else map(np.concatenate, zip(none, *parts, strict=True))
    )
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, *columns = (column[order] for column in (keys, *columns))
    period = keys // labels.stride
    named = labels.of(keys - period * labels.stride).array
    table = dict(zip(CutOff._fields, (named, *columns), strict=True))
    if periods is not None:
        table["period"] = periods.take(period).array
    return pd.DataFrame(table, copy=False)
