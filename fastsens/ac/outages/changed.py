"""The AC model of the grid after a contingency, whose network holds the whole new state."""

import numpy as np

from fastsens_kernels.arrays import Floats

from ...contingency.changed_grid import grid_after
from ...contingency.effects import Effects
from ...network.balancing import with_added, with_pickup
from ...network.grid import Grid
from ...network.references import over_ties
from ...network.slack import NO_POWER, SlackShares
from ..base_case import BaseCase
from ..newton import PowerFlow
from ..setup import settled_base_case
from .problems import Outage, OutageProblems
from .solver import require_solution


def base_case_after(base: BaseCase, effects: Effects) -> BaseCase:
    """For the one contingency of `effects`. Raises ConvergenceError."""
    outage = OutageProblems(base, effects)[0]
    solved = require_solution(base, outage)
    grid, slack = _balanced(base, outage, solved)
    load = grid.device_mw[grid.first_load :]
    return settled_base_case(outage.solved(solved), grid, slack, _net_mw(grid), load, base.threads)


def _net_mw(grid: Grid) -> Floats:
    return grid.injections + grid.shunt_load


def _balanced(base: BaseCase, outage: Outage, solved: PowerFlow) -> tuple[Grid, SlackShares]:
    """The grid with the MW and the voltages of the solution, and the slack that is left."""
    grid = outage.effects.grid
    devices = base.state.mean.pooled(base.grid, grid).devices
    columns = {
        ("gen", "output"): np.where(grid.gen_on, devices[: len(grid.gen)], grid.gen["output"]),
        ("bus", "load"): np.where(grid.bus_on, devices[grid.first_load :], grid.bus["load"]),
        ("bus", "voltage"): abs(solved.voltage),
        ("bus", "angle"): np.degrees(np.angle(solved.voltage)),
    }
    if "gen_balancing" in grid.extras:
        columns["gen", "balancing"] = np.zeros(len(grid.gen))
    grid, slack = grid_after(outage.effects, grid.changed(columns), solved.reference)
    injections = outage.ac_system.power(solved).real
    by_slack = solved.power.real if solved.shares is None else injections
    grid = with_pickup(grid, slack, grid.by_island((by_slack - _net_mw(grid)) * grid.bus_on))
    # The rest is the reference's change in losses, and where the user's injections differ.
    rest = (injections - _net_mw(grid)) * grid.bus_on
    if len(ties := grid.ties):
        y, voltage = outage.ac_system.compiled.branch_admittances[ties], solved.voltage
        start, end = voltage[grid.from_bus[ties]], voltage[grid.to_bus[ties]]
        flows = np.zeros(grid.branch_count)
        flows[ties] = (start * np.conj(y[:, 0] * start + y[:, 1] * end)).real * grid.base_mva
        rest += over_ties(grid, flows * grid.branch_on)
    return with_added(grid, rest * (abs(rest) > NO_POWER)), slack
