"""Each interval's slack: where its energy price is taken, and who picks up what is lost."""

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ...b_matrix.dc_system import DCSystem
from ...network.slack import SlackShares, remaining_slack, scaled_slack, weights_of_word
from ...network.studied_load import slack_in_period


class IntervalSlacks:
    """Weights by load follow an interval's load, and a unit that is off picks up nothing.

    All the systems share the factors of `system`. Intervals that are alike share one system.
    """

    def __init__(self, system: DCSystem, pickup: SlackShares | None) -> None:
        self._system, self._pickup = system, system if pickup is None else system.under(pickup)
        #: The systems that pick up, for each set of units that are on, before weights follow load.
        self.by_units: dict[bytes, DCSystem] = {}

    def of(self, load: Floats, online: Mask, max_output: Floats) -> tuple[DCSystem, DCSystem]:
        """The system of an interval's prices, and that of its pickup."""
        grid, kind = self._system.grid, self._pickup.slack.kind
        most = max_output if kind in ("capacity", "headroom") else grid.gen["max_output"]
        if (key := online.tobytes() + most.tobytes()) not in self.by_units:
            self.by_units[key] = self._with_units(
                online, np.where(online, most, grid.gen["max_output"])
            )
        prices, pickup = _at_load(self._system, load), self.by_units[key]
        return prices, prices if pickup is self._system else _at_load(pickup, load)

    def _with_units(self, online: Mask, max_output: Floats) -> DCSystem:
        grid, slack = self._system.grid, self._pickup.slack
        if (online == grid.gen_on).all() and np.array_equal(max_output, grid.gen["max_output"]):
            return self._pickup
        own = grid.with_units(online, max_output)
        if slack.kind in ("capacity", "headroom"):
            slack = scaled_slack(own, *weights_of_word(own, slack.kind), slack.kind)
        elif slack.unit_shares[~online].any():
            slack = remaining_slack(own, slack, np.ones(grid.bus_count, bool), online)
        return self._system.under(slack, own)


def _at_load(system: DCSystem, load: Floats) -> DCSystem:
    grid = system.grid
    if system.slack.kind != "load" or np.array_equal(load, grid.device_mw[grid.first_load :]):
        return system
    return system.under(slack_in_period(grid, system.slack, load))
