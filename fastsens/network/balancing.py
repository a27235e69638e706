"""Write MW into a grid's outputs and loads, so that it holds a state that was worked out."""

import numpy as np

from fastsens_kernels.arrays import Floats

from .grid import Grid
from .slack import SlackShares, among_units


def with_added(grid: Grid, by_bus: Floats, by_unit: Floats | None = None) -> Grid:
    """The grid with these MW added. What is not `by_unit` comes off the load.

    By default the units at a bus take all of its MW, by capacity.
    """
    by_unit = among_units(grid, by_bus) if by_unit is None else by_unit
    rest = by_bus - grid.by_bus(grid.gen_bus, by_unit)
    rest[abs(rest) <= 8 * np.finfo(float).eps * abs(by_bus)] = 0
    columns = {("gen", "output"): grid.gen["output"] + by_unit}
    return grid.changed(
        columns | {("bus", "load"): grid.bus["load"] - rest} if rest.any() else columns
    )


def with_pickup(grid: Grid, slack: SlackShares, by_island: Floats) -> Grid:
    """The grid in which the slack has supplied these MW to each island."""
    by_unit = slack.supplying_units(grid) * by_island[grid.island[grid.gen_bus]]
    return with_added(grid, slack.weights * by_island[grid.island], by_unit)
