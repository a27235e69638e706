"""Each interval's slack: where its energy price is taken, and who picks up what is lost."""

from typing import TypeVar

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ...b_matrix.dc_system import DCSystem
from ...network.grid import Grid
from ...network.slack import SlackShares, remaining_slack, scaled_slack, weights_of_word
from ...network.studied_load import slack_in_period

_MOST_KEPT = 64
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def remember(known: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """Keep it, and forget the oldest if there are many. Each hour of a year may have its own."""
    if len(known) >= _MOST_KEPT:
        del known[next(iter(known))]
    known[key] = value


class IntervalSlacks:
    """Weights by load follow an interval's load, and a unit that is off picks up nothing.

    All the systems share the factors of `system`. Intervals that are alike share one system.
    """

    def __init__(self, system: DCSystem, pickup: SlackShares | None) -> None:
        #: The second is for the units of the case.
        self._system, self.pickup = system, system if pickup is None else system.under(pickup)
        #: Whether the pickup follows each interval's `max_output`.
        self.follows_maximum = self.pickup.slack.kind in ("capacity", "headroom")
        self._by_units: dict[bytes, DCSystem] = {}

    def of(self, load: Floats, online: Mask, max_output: Floats) -> tuple[DCSystem, DCSystem]:
        """The system of an interval's prices, and that of its pickup."""
        if (key := self.key(online, max_output)) not in self._by_units:
            grid, slack = self.with_units(online, max_output)
            own = self.pickup if grid is self.pickup.grid else self._system.under(slack, grid)
            remember(self._by_units, key, own)
        prices, pickup = _at_load(self._system, load), self._by_units[key]
        if pickup.slack is not self._system.slack:
            return prices, _at_load(pickup, load)
        if prices is self._system:
            return prices, pickup
        return prices, prices if pickup is self._system else prices.under(prices.slack, pickup.grid)

    def are_one(self, online: Mask, max_output: Floats) -> Mask:
        """By interval: whether the slack of its prices also picks up, with these units."""
        grid, slack = self._system.grid, self.pickup.slack
        changes = (online != grid.gen_on) & (slack.unit_shares != 0)
        if self.follows_maximum:
            changes = (online != grid.gen_on) | (online & (max_output != grid.gen["max_output"]))
        return np.asarray(~changes.any(axis=1) & (slack is self._system.slack))

    def key(self, online: Mask, max_output: Floats) -> bytes:
        """Equal for intervals in which the same units pick up alike."""
        return online.tobytes() + max_output.tobytes() * self.follows_maximum

    def with_units(self, online: Mask, max_output: Floats) -> tuple[Grid, SlackShares]:
        """The grid with these units, and who picks up there, before weights follow the load."""
        grid, slack = self._system.grid, self.pickup.slack
        max_output = np.where(online & self.follows_maximum, max_output, grid.gen["max_output"])
        if (online == grid.gen_on).all() and np.array_equal(max_output, grid.gen["max_output"]):
            return grid, slack
        own = grid.with_units(online, max_output)
        if self.follows_maximum:
            slack = scaled_slack(own, *weights_of_word(own, slack.kind), slack.kind)
        elif slack.unit_shares[~online].any():
            slack = remaining_slack(own, slack, np.ones(grid.bus_count, bool), online)
        return own, slack


def _at_load(system: DCSystem, load: Floats) -> DCSystem:
    grid = system.grid
    if system.slack.kind != "load" or np.array_equal(load, grid.device_mw[grid.first_load :]):
        return system
    return system.under(slack_in_period(grid, system.slack, load))
