"""A solved AC power flow with its slack and its Jacobian: all that lies behind an `ACModel`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.states import Supplied
from ..case_formats.caveats import Affects
from ..errors import ConvergenceError, InputError, listing, warn
from ..network.grid import Grid
from ..network.injections import Periods
from ..network.references import over_ties
from ..network.slack import NO_POWER, SlackShares, among_units
from ..network.studied_load import slack_in_period, studied_load
from .controls.capability import Capability, scheduled_outputs
from .controls.rounds import Regulation, Rounds, could_regulate, entering, regulate, run_rounds
from .controls.settled import Regulated, Settings
from .controls.tables import warn_of_stuck
from .end_power import EndPower
from .jacobian import Jacobian
from .mean_state import MeanState
from .newton import PowerFlow
from .power_flow import ACSystem
from .rescue import initial_guesses, rescued


@dataclass(frozen=True, eq=False)
class BaseCase:
    """`user_injections` replace the case's MW. A dispatch knows its own `given_devices`.

    The `jacobian` has every control held. An outage starts from `regulated`, where they act.
    """

    jacobian: Jacobian
    slack: SlackShares
    regulated: Regulated
    threads: int | None
    user_injections: Floats | None
    given_devices: Floats | None = None
    settings: Settings | None = None

    @classmethod
    def of_dispatch(
        cls, jacobian: Jacobian, slack: SlackShares, threads: int | None, devices: Floats
    ) -> "BaseCase":
        """With no limits on MVAr, and no controls."""
        ac_system = jacobian.ac_system
        plain = Regulated(
            Regulation(ac_system.grid), ac_system, ac_system.controls, None, jacobian.solution
        )
        return cls(jacobian, slack, plain, threads, None, devices)

    @property
    def regulation(self) -> Regulation:
        return self.regulated.regulation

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

    @property
    def injections(self) -> Floats:
        """Net MW by bus, with what each reference supplies."""
        return self.jacobian.injections + over_ties(self.grid, self.jacobian.flows[0])

    @property
    def outputs(self) -> Floats:
        """By generator: its MW in the solution."""
        grid, state = self.grid, self.state.mean
        outputs, load = state.devices[: len(grid.gen)], state.devices[grid.first_load :]
        rest = self.injections - grid.by_bus(grid.gen_bus, outputs) - grid.dcline_injections + load
        if self.slack.kind == "load" and state.supplied and state.supplied.is_distributed:
            rest -= state.supplied.by_bus
        return np.asarray(outputs + among_units(grid, rest * (abs(rest) > NO_POWER)))


def _load_behind(grid: Grid, injections: Floats) -> Floats:
    """In AC, injections do not count the shunts."""
    return np.asarray(studied_load(Periods.one(grid, injections - grid.shunt_load))[0])


def solve_base_case(
    regulation: Regulation,
    slack: SlackShares,
    injections: Floats | None,
    distributed: bool,
    threads: int | None,
) -> BaseCase:
    """Raises ConvergenceError, or SingularError if the Jacobian is singular at the solution."""
    grid, reactive_limits = regulation.grid, regulation.reactive_limits
    if isinstance(reactive_limits, str) and reactive_limits != "reversible":
        raise InputError(
            f"reactive_limits must be False, True or 'reversible', not {reactive_limits!r}"
        )
    if regulation.devices:
        regulation.devices.check()
    load = grid.device_mw[grid.first_load :]
    if injections is None:
        grid.announce(Affects.SETPOINTS)
    else:
        slack = slack_in_period(grid, slack, load := _load_behind(grid, injections))
    by_bus = grid.injections + grid.shunt_load if injections is None else injections
    if distributed and injections is None:
        by_bus = by_bus - grid.at_generator_buses(grid.extra("gen", "balancing"))
    ac_system = ACSystem.of(grid, threads, controls=regulation.words)

    def guesses() -> Iterator[Phasors]:
        yield ac_system.start()
        yield from initial_guesses(ac_system, DCSystem(grid, slack, threads), by_bus)

    flow = ac_system.problem(by_bus, ac_system.start(), slack.weights if distributed else None)
    flow = rescued(ac_system, flow, guesses())
    if reactive_limits:
        grid.announce(Affects.REACTIVE_LIMITS)
    regulated = _before_rounds(regulation, ac_system, slack, flow, load)
    if regulation.acts:
        regulated = _after_rounds(regulated)
    if not regulation.devices:
        return BaseCase(
            Jacobian(ac_system, regulated.flow, slack.weights),
            slack,
            regulated,
            threads,
            injections,
        )
    settled = settled_base_case(regulated, grid, slack, by_bus, load, threads)
    return replace(settled, user_injections=injections)


def _before_rounds(
    regulation: Regulation, ac_system: ACSystem, slack: SlackShares, flow: PowerFlow, load: Floats
) -> Regulated:
    """What acts on this power flow of the intact grid, whose buses have this `load`."""
    grid, devices, net, curves = regulation.grid, regulation.devices, flow.power.real, None
    if len(grid.equipment["capability"]):
        curves = Capability.of(grid, scheduled_outputs(grid, net, load), net).under(
            grid, slack, net
        )
    on = devices.in_service(grid.branch_on) if devices else None
    return Regulated(
        regulation, ac_system, regulation.sources(ac_system.controls, on, curves), on, flow
    )


def _after_rounds(before: Regulated) -> Regulated:
    regulation, ac_system, controls, on, flow = before
    grid, plain, failures = ac_system.grid, ac_system.controls, []
    steps = regulation.steps(ac_system, controls, flow, on)

    def solve(unsolved: PowerFlow) -> PowerFlow | None:
        try:
            return ac_system.solve(unsolved)
        except ConvergenceError as failure:
            failures.append(failure)
            return None

    def rounds() -> Rounds:
        is_same = np.array_equal(controls.regulated, plain.regulated) and np.array_equal(
            controls.setpoint, plain.setpoint
        )
        start = flow if is_same else (yield entering(controls, plain, flow))
        return start and (yield from regulate(ac_system, controls, steps, start))

    if (solved := run_rounds(rounds(), solve)) is None:
        what = "the controls" if regulation.devices else "the reactive limits"
        raise ConvergenceError(f"{failures[-1]}, with {what}")
    restless = could_regulate(controls, solved, steps)
    if regulation.reactive_limits != "reversible":
        restless &= controls.shunt is not None and controls.shunt >= 0
    if restless.any():
        warn(
            f"{grid.source}: bus {listing(grid.bus_ids[restless], 5)} keeps switching between its "
            "set-point and its MVAr limit, and is left at the limit"
        )
    warn_of_stuck(regulation.devices, [("", *each) for each in solved.stuck])
    return before._replace(flow=solved)


def settled_base_case(
    regulated: Regulated,
    grid: Grid,
    slack: SlackShares,
    net: Floats,
    load: Floats,
    threads: int | None,
) -> BaseCase:
    """On `grid` with the settings of that solution, and these MW by bus. PYPOWER confirms it."""
    solved, grid = regulated.flow, regulated.written_into(grid)
    ac_system, regulation = regulated.ac_system.on(grid), replace(regulated.regulation, grid=grid)
    flow = ac_system.problem(net, solved.voltage, None if solved.shares is None else slack.weights)
    settled = _before_rounds(regulation, ac_system, slack, flow, load)
    if solved.at_most is not None:
        flow = settled.controls.holding(flow, regulated.at_limit, solved.at_most)
    else:
        flow = flow._replace(regulated=settled.controls.regulated)
    settled = settled._replace(flow=ac_system.solve(flow)._replace(stuck=solved.stuck))
    jacobian = Jacobian(ac_system, settled.held, slack.weights)
    return BaseCase(jacobian, slack, settled, threads, None, None, regulated.settings())
