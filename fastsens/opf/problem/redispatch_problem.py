"""A redispatch as a dispatch: each unit bids 1 for a MW that it moves from the balanced case."""

from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Floats

from ...ac.model import ACModel
from ...case_formats.caveats import Affects
from ...errors import listing, warn
from ...network.balancing import with_added, with_pickup
from ...network.ids import row_labels, row_positions
from ...network.network import Network, grid_of, network_of
from ...network.slack import NO_POWER, slack_shares, warn_of_empty_references
from ...type_aliases import Generators, Slack
from .bids import Bids
from .dispatch_problem import DispatchProblem
from .phase_shifters import MW_PER_DEGREE

# Enough that a shifter does not turn for nothing, and too little to send a unit in its place.
_MW_FOR_A_DEGREE = 0.1


def balanced(network: Network, slack: Slack, in_ac: bool, threads: int | None) -> Network:
    """With what the slack supplies, losses included, written into the outputs or the loads."""
    grid = grid_of(network)
    grid.announce(Affects.SETPOINTS, Affects.DISPATCH)
    if in_ac:
        ac = ACModel(network, slack, distributed=slack is not None, threads=threads)
        by_bus = ac.injections.to_numpy() - grid.injections - grid.shunt_load
        by_unit = ac.generators["output"].to_numpy() - grid.gen["output"]
        return network_of(with_added(grid, by_bus, by_unit * grid.gen_on))
    shares = slack_shares(grid, slack)
    warn_of_empty_references(grid, shares, grid.injections)
    return network_of(with_pickup(grid, shares, -grid.by_island(grid.injections)))


def with_bids_for_moves(
    problem: DispatchProblem, movable: Generators | None
) -> tuple[DispatchProblem, Floats]:
    """And the outputs that they count from. A unit that is outside its range may stay there."""
    grid, resources, intervals = problem.system.grid, problem.resources, problem.intervals
    units, (least,), (most,) = resources.units, intervals.min_output, intervals.max_output
    origin = resources.padded(grid.gen["output"] * grid.gen_on)
    setpoints = grid.dcline["setpoint"][resources.line]
    origin[resources.lines] = np.clip(setpoints, least[resources.lines], most[resources.lines])

    is_low = (origin < least) & (least == resources.padded(grid.gen["min_output"], np.nan))
    is_high = (origin > most) & (most == resources.padded(grid.gen["max_output"], np.nan))
    excess = np.maximum(least - origin, origin - most) * (is_low | is_high)
    if len(outside := np.flatnonzero(excess > NO_POWER)):
        warn(
            f"{grid.source}: generator {listing(row_labels(grid, outside, 'generator'), 5)} starts "
            f"up to {excess.max():,.6g} MW outside its range; it may stay, but goes no further out"
        )
    least, most = np.where(is_low, origin, least), np.where(is_high, origin, most)
    is_held = np.arange(resources.count) < units.stop
    is_held[row_positions(grid, movable, "generator")] = False
    least, most = np.where(is_held, np.clip(origin, least, most), [least, most])[:, None]

    prices = np.ones(resources.count)
    prices[resources.shifters] = _MW_FOR_A_DEGREE / MW_PER_DEGREE
    bids = np.full(1, Bids.for_moves(origin, prices), object)
    moving = replace(intervals, bids=bids, min_output=least, max_output=most, self_schedule=least)
    return replace(problem, intervals=moving, typical_bid=1.0), origin
