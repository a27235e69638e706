"""The state of the intact grid: all that the flows after a contingency depend on, linearly.

    state = [flows by branch | injections by bus | MW by device | 1 | imbalance by island]

Devices are generators, the ends of DC lines, and loads (see `Grid.device_bus`).
"""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..network.grid import Grid


class Supplied(NamedTuple):
    """The MW that balanced an AC power flow."""

    by_bus: Floats
    by_device: Floats
    is_distributed: bool


class FlowState(NamedTuple):
    """One period, in MW. With a `constant` of 0 it is a change in the state, such as a transfer."""

    flows: Floats  # by branch
    injections: Floats  # by bus, less any losses
    devices: Floats
    constant: float = 1.0
    supplied: Supplied | None = None  # the part of the injections and devices that was no schedule

    def vector(self, grid: Grid) -> Floats:
        return np.concatenate([*self[:3], [self.constant], grid.by_island(self.injections)])

    def pooled(self, before: Grid, closed: Grid) -> "FlowState":
        """Islands that a closing joins have one slack, so each gives back what its own supplied."""
        if self.supplied is None or len(closed.island_size) == len(before.island_size):
            return self
        is_joined = closed.island_size[closed.island] != before.island_size[before.island]
        by_bus, by_device, is_distributed = self.supplied
        change, is_kept = -by_bus * is_joined, ~is_joined
        if not is_distributed:
            change[closed.reference] -= closed.by_island(change)
            is_kept[closed.reference] = True
        devices = self.devices - by_device * ~is_kept[closed.device_bus]
        return FlowState(self.flows, self.injections + change, devices)


def case_state(grid: Grid) -> FlowState:
    """The case's own injections and devices, for a use that needs no flows."""
    return FlowState(np.zeros(grid.branch_count), grid.injections, grid.device_mw)


class StateLayout(NamedTuple):
    """Where each part of the state starts. The flows start at 0."""

    injections: int
    devices: int
    constant: int
    imbalances: int
    size: int

    @classmethod
    def of(cls, grid: Grid) -> "StateLayout":
        devices = grid.branch_count + grid.bus_count
        constant = devices + len(grid.device_bus)
        size = constant + 1 + len(grid.island_size)
        return cls(grid.branch_count, devices, constant, constant + 1, size)


def island_of_entries(grid: Grid) -> Ints:
    """By entry of the state. The constant is in no island, and has −1."""
    buses = np.concatenate([grid.from_bus, np.arange(grid.bus_count), grid.device_bus])
    return np.concatenate([grid.island[buses], np.arange(-1, len(grid.island_size))])
