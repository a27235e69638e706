"""A solved AC power flow with its slack and its Jacobian: all that lies behind an `ACModel`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.states import Supplied
from ..case_formats.caveats import Affects
from ..errors import ConvergenceError, InputError, listing, warn
from ..network.grid import Grid
from ..network.injections import Periods
from ..network.slack import SlackShares
from ..network.studied_load import slack_in_period, studied_load
from .end_power import EndPower
from .jacobian import Jacobian
from .mean_state import MeanState
from .newton import PowerFlow
from .power_flow import ACSystem
from .rescue import initial_guesses, rescued
from .voltage_controls import could_regulate, run_rounds, within_reactive_limits

ReactiveLimits: TypeAlias = bool | Literal["reversible"]


@dataclass(frozen=True, eq=False)
class BaseCase:
    """`user_injections` replace the case's MW. A dispatch knows its own `given_devices`."""

    jacobian: Jacobian
    slack: SlackShares
    reactive_limits: ReactiveLimits
    threads: int | None
    user_injections: Floats | None
    given_devices: Floats | None = None

    @property
    def ac_system(self) -> ACSystem:
        return self.jacobian.ac_system

    @property
    def flow(self) -> PowerFlow:
        return self.jacobian.solution

    @property
    def grid(self) -> Grid:
        return self.ac_system.grid

    @cached_property
    def dc_system(self) -> DCSystem:
        """For estimates of what an outage does."""
        return DCSystem(self.grid, self.slack, self.threads)

    @cached_property
    def ends(self) -> EndPower:
        return EndPower(self.jacobian)

    @cached_property
    def state(self) -> MeanState:
        """A unit's MW include its part of what balanced the power flow."""
        if self.given_devices is not None:
            return MeanState.of(self.ends, self.given_devices)
        grid, flow, devices = self.grid, self.flow, self.grid.device_mw.copy()
        if self.user_injections is not None:
            devices[grid.first_load :] = _load_behind(grid, self.user_injections)
        elif flow.shares is not None:
            devices[: len(grid.gen)] -= grid.extra("gen", "balancing") * grid.gen_on
        by_bus, by_device = self.jacobian.injections - flow.power.real, np.zeros(len(devices))
        if flow.shares is None:
            at_reference = grid.by_bus(flow.reference, by_bus[flow.reference])
            units = np.maximum(grid.at_generator_buses(np.ones(len(grid.gen))), 1)
            by_device[: len(grid.gen)] = (at_reference / units)[grid.gen_bus] * grid.gen_on
        else:
            by_island = grid.by_island(by_bus)[grid.island[grid.gen_bus]]
            by_device[: len(grid.gen)] = self.slack.unit_shares * by_island
        state = MeanState.of(self.ends, devices + by_device)
        supplied = Supplied(by_bus, by_device, flow.shares is not None)
        return state._replace(mean=state.mean._replace(supplied=supplied))


def _load_behind(grid: Grid, injections: Floats) -> Floats:
    """In AC, injections do not count the shunts."""
    return np.asarray(studied_load(Periods.one(grid, injections - grid.shunt_load))[0])


def solve_base_case(
    grid: Grid,
    slack: SlackShares,
    injections: Floats | None,
    reactive_limits: ReactiveLimits,
    distributed: bool,
    threads: int | None,
) -> BaseCase:
    """Raises ConvergenceError, or SingularError if the Jacobian is singular at the solution."""
    if isinstance(reactive_limits, str) and reactive_limits != "reversible":
        raise InputError(
            f"reactive_limits must be False, True or 'reversible', not {reactive_limits!r}"
        )
    if injections is None:
        grid.announce(Affects.SETPOINTS)
    else:
        slack = slack_in_period(grid, slack, _load_behind(grid, injections))
    by_bus = grid.injections + grid.shunt_load if injections is None else injections
    if distributed and injections is None:
        by_bus = by_bus - grid.at_generator_buses(grid.extra("gen", "balancing"))
    ac_system = ACSystem.of(grid, threads)

    def guesses() -> Iterator[Phasors]:
        yield ac_system.start()
        yield from initial_guesses(ac_system, DCSystem(grid, slack, threads), by_bus)

    flow = ac_system.problem(by_bus, ac_system.start(), slack.weights if distributed else None)
    flow = rescued(ac_system, flow, guesses())
    if reactive_limits:
        grid.announce(Affects.REACTIVE_LIMITS)
        flow = _within_limits(ac_system, flow, reactive_limits == "reversible")
    jacobian = Jacobian(ac_system, flow, slack.weights)
    return BaseCase(jacobian, slack, reactive_limits, threads, injections)


def _within_limits(ac_system: ACSystem, flow: PowerFlow, reversible: bool) -> PowerFlow:
    controls, grid = ac_system.controls, ac_system.grid
    failures = []

    def solve(unsolved: PowerFlow) -> PowerFlow | None:
        try:
            return ac_system.solve(unsolved)
        except ConvergenceError as failure:
            failures.append(failure)
            return None

    solved = run_rounds(within_reactive_limits(controls, flow, ac_system.power, reversible), solve)
    if solved is None:
        raise ConvergenceError(f"{failures[-1]}, with the reactive limits")
    flow = solved
    if reversible and len(stuck := np.flatnonzero(could_regulate(controls, flow))):
        warn(
            f"{grid.source}: bus {listing(grid.bus_ids[stuck], 5)} keeps switching between its "
            "set-point and its MVAr limit, and is left at the limit"
        )
    return flow
