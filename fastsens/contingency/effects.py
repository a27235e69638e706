"""What contingencies do to the injections: what is cut off or trips, and who picks it up.

A contingency loses the net injection of each bus that it cuts off, and the MW of each unit and DC
line that it trips. A DC line also stops if either end is cut off, and an island that loses its last
source is dark: all of it is cut off. The contingency may add MW of its own.

The slack picks up what is lost, but may itself have lost weights g: those of the buses that are cut
off, and the shares of the units that trip. Its weights become (w − g) / (1 − Σg) in each island.

Every study, DC or AC, takes all this from here. None of it needs a factorization.
"""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..b_matrix.states import StateLayout
from ..linalg.sparse import Sparse, columns_of, entries, row_of_entries, selection, values_at
from ..network.grid import Grid
from ..network.slack import SlackShares, remaining_slack
from .contingency_list import ContingencyList
from .islanding import Islanding
from .other_events import FIXED

# With less than this share of the slack left, scaling it up would magnify rounding.
_LITTLE_SLACK_LEFT = 1e-3


class Losses(NamedTuple):
    """Contingency `owner[i]` loses `share[i]` times `entry[i]` of the state, in MW at `bus[i]`.

    With them go `weight[i]` of the slack.
    """

    owner: Ints
    bus: Ints
    entry: Ints
    share: Floats
    weight: Floats


class Balances(NamedTuple):
    """A row for each island in which a contingency loses MW, by contingency."""

    contingency: Ints
    island: Ints
    surplus: Sparse  # rows × the state: the sum of the injections that are left
    slack_left: Floats  # 1 − Σg


class Pickups(NamedTuple):
    """A row for each of the `Balances` whose slack is no longer the model's."""

    balance: Ints
    contingency: Ints
    island: Ints
    weights: Sparse  # rows × buses: the new slack w', up to a multiple of the model's w


class Effects:
    """For a batch of contingencies, which have these `numbers` in their list.

    Any branch that they close is in service in `grid` already.
    """

    def __init__(
        self, grid: Grid, slack: SlackShares, contingencies: ContingencyList, numbers: Ints
    ) -> None:
        self.grid, self.slack, self.contingencies = grid, slack, contingencies
        self.numbers, self.count = numbers, contingencies.count
        self.islanding = Islanding(grid, contingencies.branches)
        #: Contingencies × devices: 1 for each unit in service that trips, and for both ends of
        #: each DC line that stops.
        self.stopped = self._tripped()
        while True:
            #: Contingencies × islands: 1 for each that loses its last source.
            self.dark = self._without_a_source()
            #: Contingencies × buses: 1 where a bus is cut off.
            self.cut = self._cut_off()
            if not (stopping := self._stranded_dc_lines()).nnz:
                break
            self.stopped = self.stopped + stopping

    def _tripped(self) -> Sparse:
        grid, units = self.grid, self.contingencies.generators
        is_on = grid.gen_on[units.indices]
        owners, devices = [row_of_entries(units)[is_on]], list[Ints]([units.indices[is_on]])
        for row, own in self.contingencies.others.items():
            devices.append(self._ends_of(own.dc_lines))
            owners.append(np.full(len(devices[-1]), row))
        shape = self.count, len(grid.device_bus)
        return entries(np.concatenate(owners), np.concatenate(devices), 1, shape)

    def _ends_of(self, lines: Ints) -> Ints:
        return len(self.grid.gen) + np.append(lines, len(self.grid.dcline) + lines)

    def _without_a_source(self) -> Sparse:
        """A part with a source stays before any other, so only what stops can leave none."""
        grid, shape = self.grid, (self.count, len(self.grid.island_size))
        if not self.stopped.nnz:
            return sparse.csr_array(shape)
        by_island = selection(grid.island[grid.device_bus], shape[1], grid.is_source)
        lost = (self.stopped @ by_island).tocoo()
        is_all = (lost.data > 0) & (lost.data == by_island.sum(axis=0)[lost.col])
        return entries(lost.row[is_all], lost.col[is_all], 1, shape)

    def _cut_off(self) -> Sparse:
        cut = self.islanding.cut_off(self.slack.weights, self.stopped)
        if self.dark.nnz:
            cut = cut.maximum(self.dark @ selection(self.grid.island, self.dark.shape[1]).T.tocsr())
        return cut

    def _stranded_dc_lines(self) -> Sparse:
        """Like `stopped`, for the lines with an end cut off that it does not have yet."""
        grid = self.grid
        lines, owner = np.flatnonzero(grid.dcline_on), np.empty(0, int)
        if len(lines):
            ends = self.cut[:, grid.dc_from_bus[lines]] + self.cut[:, grid.dc_to_bus[lines]]
            owner, line = ends.nonzero()
            is_running = values_at(self.stopped, owner, len(grid.gen) + lines[line]) == 0
            owner, lines = owner[is_running], lines[line[is_running]]
        return entries(np.tile(owner, 2), self._ends_of(lines), 1, self.stopped.shape)

    def under(self, slack: SlackShares) -> "Effects":
        """With the same buses cut off, and another slack to pick up."""
        other = copy.copy(self)
        other.slack = slack
        for name in ("losses", "balances", "pickups"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def cut_branches(self) -> Sparse:
        """Contingencies × branches: non-zero where a branch touches a bus that is cut off."""
        return self.cut @ self.grid.branches_at_buses

    @cached_property
    def deenergized(self) -> Sparse:
        """Contingencies × branches: non-zero where a branch is lost or cut off."""
        return self.contingencies.branches + self.cut_branches

    @cached_property
    def losses(self) -> Losses:
        """By contingency. MW that one adds are a negative loss."""
        layout, stopped, slack = StateLayout.of(self.grid), self.stopped, self.slack
        cut, device, ones = self.cut.indices, stopped.indices, np.ones(stopped.nnz)
        # All devices but the units take the 0 at the end.
        shares = np.append(slack.unit_shares, 0).take(device, mode="clip")
        parts = [
            (
                row_of_entries(self.cut),
                cut,
                layout.injections + cut,
                self.cut.data,
                slack.weights[cut],
            ),
            (
                row_of_entries(stopped),
                self.grid.device_bus[device],
                layout.devices + device,
                ones,
                shares,
            ),
        ]
        for row, own in self.contingencies.others.items():
            entry = np.where(own.device == FIXED, layout.constant, layout.devices + own.device)
            parts.append((np.full(len(entry), row), own.bus, entry, -own.mw, 0 * own.mw))
        found = Losses._make(map(np.concatenate, zip(*parts, strict=True)))
        # A bus that is cut off has lost all its MW already.
        is_kept = np.arange(len(found.bus)) < len(cut)
        is_kept[len(cut) :] = self.is_live(found.owner[len(cut) :], found.bus[len(cut) :])
        kept = np.flatnonzero(is_kept)[np.argsort(found.owner[is_kept], kind="stable")]
        return Losses._make(column[kept] for column in found)

    def losses_of(self, index: int) -> Losses:
        own = slice(*np.searchsorted(self.losses.owner, [index, index + 1]))
        return Losses._make(column[own] for column in self.losses)

    def is_live(self, contingency: Ints, bus: Ints) -> Mask:
        return values_at(self.cut, contingency, bus) == 0

    @cached_property
    def _balance_of_losses(self) -> tuple[Ints, Ints, Ints]:
        """The contingency and the island of each of the `balances`, and the row of each loss."""
        owner, bus, islands = self.losses.owner, self.losses.bus, len(self.grid.island_size)
        keys, row = np.unique(owner * islands + self.grid.island[bus], return_inverse=True)
        return *np.divmod(keys, islands), row

    @cached_property
    def balances(self) -> Balances:
        (contingency, island, row), losses = self._balance_of_losses, self.losses
        layout, each = StateLayout.of(self.grid), np.arange(len(island))
        surplus = entries(
            np.append(each, row),
            np.append(layout.imbalances + island, losses.entry),
            np.append(np.ones(len(each)), -losses.share),
            (len(each), layout.size),
        )
        left = 1.0 - np.bincount(row, losses.weight, len(each))
        return Balances(contingency, island, surplus, left)

    @cached_property
    def pickups(self) -> Pickups:
        """w' differs from −g / (1 − Σg) by a multiple of w, which moves no flow: PTDF w = 0."""
        contingency, island, _, left = self.balances
        row, lost = self._balance_of_losses[2], self.losses.weight
        changed = np.flatnonzero(np.bincount(row, lost != 0, len(left)))
        scaled = (lost != 0) & ~self.is_depleted[row]
        rows, buses = [np.searchsorted(changed, row[scaled])], [self.losses.bus[scaled]]
        weights = [-lost[scaled] / left[row[scaled]]]
        known: dict[object, tuple[Ints, Floats]] = {}
        for place in np.flatnonzero(self.is_depleted[changed]).tolist():
            index, own_island = contingency[changed[place]], island[changed[place]]
            # Many contingencies may cut off the same buses, and so share their new slack.
            key = own_island, *(columns_of(m, index).tobytes() for m in (self.cut, self.stopped))
            if key not in known:
                new = self.slack_after(index).weights * (self.grid.island == own_island)
                known[key] = np.flatnonzero(new), new[new != 0]
            buses.append(known[key][0])
            weights.append(known[key][1])
            rows.append(np.full(len(buses[-1]), place))
        shape = len(changed), self.grid.bus_count
        matrix = entries(
            np.concatenate(rows), np.concatenate(buses), np.concatenate(weights), shape
        )
        return Pickups(changed, contingency[changed], island[changed], matrix)

    @property
    def is_depleted(self) -> Mask:
        """By row of the `balances`: whether hardly any of the slack is left."""
        return np.asarray(abs(self.balances.slack_left) <= _LITTLE_SLACK_LEFT)

    def what_runs(self, index: int) -> tuple[Mask, Mask]:
        """After one contingency: which buses are live, and which devices have not stopped."""
        live, running = np.ones(self.grid.bus_count, bool), np.ones(self.stopped.shape[1], bool)
        live[columns_of(self.cut, index)] = running[columns_of(self.stopped, index)] = False
        return live, running

    def slack_after(self, index: int) -> SlackShares:
        """The slack that one contingency leaves. It has no weight in an island that is dark."""
        live, running = self.what_runs(index)
        running = running[: len(self.grid.gen)] & self.grid.gen_on
        return remaining_slack(self.grid, self.slack, live, running)
