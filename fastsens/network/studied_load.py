"""The load behind a user's injections, which are net MW by bus and do not state it.

At a bus with no unit or DC line, the load is what the bus draws, less its shunt. At any other it
is the case's load, scaled as the rest of its island's is. So the case's own injections give the
case's load, and so does another dispatch of it.
"""

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ..linalg.sparse import selection
from .grid import Grid
from .injections import Periods
from .slack import SlackShares, scaled_slack


def hides_its_load(grid: Grid) -> Mask:
    """By bus: whether a unit or a DC line adds to its injection."""
    is_on = np.concatenate([grid.gen_on, grid.dcline_on, grid.dcline_on])
    return np.bincount(grid.device_bus[: grid.first_load][is_on], minlength=grid.bus_count) > 0


def studied_load(periods: Periods) -> Floats:
    """Periods × buses, in MW."""
    grid, hidden = periods.grid, hides_its_load(periods.grid)
    case_load, is_seen = grid.device_mw[grid.first_load :], grid.bus_on & ~hidden
    load = np.tile(-grid.shunt_load, (len(periods.values), 1))
    load[:, periods.buses] -= periods.values
    load *= is_seen
    seen = np.maximum(load, 0) @ selection(grid.island, len(grid.island_size))
    seen_in_case = grid.by_island(np.maximum(case_load, 0) * is_seen)
    level = np.divide(seen, seen_in_case, out=np.ones(seen.shape), where=seen_in_case > 0)
    load[:, hidden] = case_load[hidden] * level[:, grid.island[hidden]]
    return load


def weights_by_load(grid: Grid, slack: SlackShares, load: Floats) -> Floats:
    """Periods × buses: each bus's share of its island's positive load.

    An island with no load, in a period or in the case, keeps the weights of `slack`.
    """
    positive = np.maximum(load, 0)
    total = positive @ selection(grid.island, len(grid.island_size))
    total = (total * (grid.by_island(slack.unscaled[0]) > 0))[:, grid.island]
    return np.divide(positive, total, out=np.tile(slack.weights, (len(load), 1)), where=total > 0)


def slack_in_period(grid: Grid, slack: SlackShares, load: Floats) -> SlackShares:
    """The slack with this load by bus. Only a slack by load follows it."""
    if slack.kind != "load":
        return slack
    follows = (grid.by_island(np.maximum(load, 0)) > 0) & (grid.by_island(slack.unscaled[0]) > 0)
    by_bus = np.where(follows[grid.island], np.maximum(load, 0), slack.unscaled[0])
    return scaled_slack(grid, by_bus, slack.unscaled[1], "load")
