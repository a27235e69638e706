"""The AC model of the grid after a contingency, whose network holds the whole new state."""

from contextlib import suppress

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ...case_formats.columns import LOAD_BUS
from ...contingency.changed_grid import grid_after
from ...contingency.effects import Effects
from ...errors import ConvergenceError
from ...network.balancing import with_added, with_pickup
from ...network.grid import Grid
from ...network.slack import NO_POWER, SlackShares
from ..base_case import BaseCase
from ..jacobian import Jacobian
from ..newton import PowerFlow
from ..power_flow import ACSystem
from ..voltage_controls import run_rounds, within_reactive_limits
from .problems import Outage, OutageProblems
from .solver import require_solution


def base_case_after(base: BaseCase, effects: Effects) -> BaseCase:
    """For the one contingency of `effects`. Raises ConvergenceError."""
    outage = OutageProblems(base, effects)[0]
    solved = require_solution(base, outage)
    grid, slack = _balanced(base, outage, solved)
    ac_system = outage.ac_system.on(grid)
    shares = None if solved.shares is None else slack.weights
    flow = ac_system.problem(_net_mw(grid), solved.voltage, shares)
    at_limit = flow.regulated & ~solved.regulated & grid.bus_on
    if at_limit.any() and not _reaches(ac_system, flow, at_limit, base.reactive_limits):
        ac_system = ac_system.on(_held_at_limits(outage, grid, solved, at_limit))
        flow = ac_system.problem(_net_mw(grid), solved.voltage, shares)
    flow.power.imag[at_limit] = solved.power.imag[at_limit]
    flow = ac_system.solve(flow._replace(regulated=flow.regulated & ~at_limit))
    jacobian = Jacobian(ac_system, flow, slack.weights)
    return BaseCase(jacobian, slack, base.reactive_limits, base.threads, None)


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
    return with_added(grid, rest * (abs(rest) > NO_POWER)), slack


def _reaches(ac_system: ACSystem, flow: PowerFlow, at_limit: Mask, limits: object) -> bool:
    """Whether a power flow that starts with no bus at its limit ends with just these there."""
    with suppress(ConvergenceError):
        start = ac_system.solve(flow._replace(voltage=ac_system.start()))
        rounds = within_reactive_limits(
            ac_system.controls, start, ac_system.power, limits == "reversible"
        )
        solved = run_rounds(rounds, ac_system.attempt)
        return solved is not None and np.array_equal(flow.regulated & ~solved.regulated, at_limit)
    return False


def _held_at_limits(outage: Outage, grid: Grid, solved: PowerFlow, at_limit: Mask) -> Grid:
    """With these buses as PQ buses, whose sources give the MVAr of their limits."""
    controls, line = outage.controls, grid.dcline
    is_held, at_most = at_limit[controls.lead], controls.is_at_most(solved)[controls.lead]
    columns = {("bus", "type"): np.where(is_held, LOAD_BUS, grid.bus["type"])}
    limit = np.where(at_most[grid.gen_bus], grid.gen["max_reactive"], grid.gen["min_reactive"])
    is_source = is_held[grid.gen_bus] & grid.holds_voltage
    columns["gen", "reactive_output"] = np.where(is_source, limit, grid.gen["reactive_output"])
    for end, bus in (("from", grid.dc_from_bus), ("to", grid.dc_to_bus)):
        least, most = line[f"{end}_min_reactive"], line[f"{end}_max_reactive"]
        limit, is_source = np.where(at_most[bus], most, least), is_held[bus] & (most > least)
        for name in (f"{end}_reactive", f"{end}_min_reactive", f"{end}_max_reactive"):
            columns["dcline", name] = np.where(is_source, limit, line[name])
    return grid.changed(columns)
