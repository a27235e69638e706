"""Units whose MVAr limits follow their MW."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...network.grid import Grid
from ...network.slack import SlackShares, among_units


class Capability(NamedTuple):
    """By unit with a curve. Its MW are `output` + `part` × (its bus's net MW − `net`)."""

    units: Ints
    bus: Ints
    points: Floats  # (MW, least MVAr, most MVAr) × units × points, with the last point repeated
    output: Floats
    part: Floats
    net: Floats

    @classmethod
    def of(cls, grid: Grid, outputs: Floats, net: Floats) -> "Capability":
        """With these outputs by generator at these net MW by bus. The grid must have a curve."""
        rows = grid.equipment["capability"]
        rows = rows[np.lexsort((rows["mw"], rows["generator"]))]
        units, first, count = np.unique(rows["generator"], return_index=True, return_counts=True)
        place = first[:, None] + np.minimum(np.arange(count.max() + 1), count[:, None] - 1)
        points = np.array([rows[name][place] for name in ("mw", "min_reactive", "max_reactive")])
        bus = grid.gen_bus[units := units.astype(int) - 1]
        every = cls(units, bus, points, outputs[units], np.zeros(len(units)), net[bus])
        return every.take(grid.holds_voltage[units])

    def under(self, grid: Grid, slack: SlackShares, net: Floats) -> "Capability":
        """From these net MW by bus on, with the units taking their part of what this slack adds."""
        shares = slack.supplying_units(grid)
        at_bus = grid.by_bus(grid.gen_bus, shares)[grid.gen_bus]
        part = np.divide(shares, at_bus, out=np.zeros(len(shares)), where=at_bus != 0)
        return self._replace(part=part[self.units], net=net[self.bus])

    def outputs(self, net: Floats) -> Floats:
        return self.output + self.part * (net[self.bus] - self.net)

    def limits(self, net: Floats) -> Floats:
        """(least, most) × units, in MVAr."""
        mw, each = self.points[0], np.arange(len(self.units))
        output = np.clip(self.outputs(net), mw[:, 0], mw[:, -1])
        below = np.maximum((mw < output[:, None]).sum(axis=1) - 1, 0)
        left, right = self.points[:, each, below], self.points[:, each, below + 1]
        width = right[0] - left[0]
        share = np.divide(output - left[0], width, out=np.zeros(len(width)), where=width > 0)
        return np.asarray(left[1:] + share * (right[1:] - left[1:]))

    def take(self, chosen: Mask) -> "Capability":
        units, bus, points, *rest = self
        return Capability(
            units[chosen], bus[chosen], points[:, chosen], *(own[chosen] for own in rest)
        )


def scheduled_outputs(grid: Grid, net: Floats, load: Floats) -> Floats:
    """By generator: the case's MW, and its part of what its bus's `net` MW and `load` add."""
    in_case = grid.at_generator_buses(grid.gen["output"]) + grid.dcline_injections - load
    return np.asarray(grid.gen["output"] + among_units(grid, net - in_case))
