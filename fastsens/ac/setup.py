"""The arguments of an `ACModel`, by position, and the way from them to its solved base case."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ..b_matrix.dc_system import DCSystem
from ..case_formats.caveats import Affects
from ..errors import ConvergenceError, InputError, listing, warn
from ..network.amounts import amounts_by_bus
from ..network.grid import Grid
from ..network.slack import SlackShares
from ..network.studied_load import slack_in_period
from .base_case import BaseCase, load_behind
from .controls.capability import Capability, scheduled_outputs
from .controls.rounds import Regulation, Rounds, could_regulate, entering, regulate, run_rounds
from .controls.settled import Regulated
from .controls.tables import warn_of_stuck
from .jacobian import Jacobian
from .newton import PowerFlow
from .power_flow import ACSystem
from .rescue import initial_guesses, rescued


@dataclass(frozen=True, eq=False)
class Setup:
    """`injections` and `reactive_load` are by bus, and None for the case's own.

    The first three fields are those of the case as it is, before any control has moved.
    """

    case_system: ACSystem
    regulation: Regulation
    slack: SlackShares
    distributed: bool
    threads: int | None
    injections: Floats | None = None
    reactive_load: Floats | None = None

    @classmethod
    def at(cls, base: BaseCase) -> "Setup":
        """For the case that this solved one stands on, with its own MW."""
        distributed = base.flow.shares is not None
        return cls(base.ac_system, base.regulation, base.slack, distributed, base.threads)

    @property
    def grid(self) -> Grid:
        return self.case_system.grid

    @cached_property
    def ac_system(self) -> ACSystem:
        if self.reactive_load is None:
            return self.case_system
        return self.case_system.with_reactive_load(self.reactive_load)

    @cached_property
    def net_mw(self) -> Floats:
        """By bus. Shunts are not counted."""
        if self.injections is not None:
            return self.injections
        grid = self.grid
        net = grid.injections + grid.shunt_load
        if self.distributed:
            net -= grid.at_generator_buses(grid.extra("gen", "balancing"))
        return net

    @cached_property
    def _load(self) -> Floats:
        if self.injections is None:
            return self.grid.device_mw[self.grid.first_load :]
        return load_behind(self.grid, self.injections)

    @cached_property
    def _own_slack(self) -> SlackShares:
        if self.injections is None:
            return self.slack
        return slack_in_period(self.grid, self.slack, self._load)

    def announce(self) -> None:
        """Check what is to act, and give the warnings that hold whatever the injections."""
        limits = self.regulation.reactive_limits
        if isinstance(limits, str) and limits != "reversible":
            raise InputError(f"reactive_limits must be False, True or 'reversible', not {limits!r}")
        if self.regulation.devices:
            self.regulation.devices.check()
        self.case_system.announce(self.regulation.words)
        if limits:
            self.grid.announce(Affects.REACTIVE_LIMITS)

    def problem(self, start: Phasors) -> PowerFlow:
        shares = self._own_slack.weights if self.distributed else None
        return self.ac_system.problem(self.net_mw, start, shares)

    def before_rounds(self, flow: PowerFlow) -> Regulated:
        return _before_rounds(self.regulation, self.ac_system, self._own_slack, flow, self._load)

    def regulated(self) -> Regulated:
        """The solution, after all that acts has. Raises ConvergenceError."""
        ac_system = self.ac_system

        def guesses() -> Iterator[Phasors]:
            yield ac_system.start()
            system = DCSystem(self.grid, self._own_slack, self.threads)
            yield from initial_guesses(ac_system, system, self.net_mw)

        regulated = self.before_rounds(
            rescued(ac_system, self.problem(ac_system.start()), guesses())
        )
        return _after_rounds(regulated) if self.regulation.acts else regulated

    def solved(self) -> BaseCase:
        """Raises ConvergenceError."""
        if self.injections is None:
            self.grid.announce(Affects.SETPOINTS)
        self.announce()
        regulated, slack = self.regulated(), self._own_slack
        if not self.regulation.devices:
            jacobian = Jacobian(self.ac_system, regulated.flow, slack.weights)
            return BaseCase(jacobian, slack, regulated, self.threads, self.injections)
        grid = self.ac_system.grid
        settled = settled_base_case(regulated, grid, slack, self.net_mw, self._load, self.threads)
        return replace(settled, user_injections=self.injections)


def reactive_load_by_bus(grid: Grid, given: object) -> Floats:
    """A bus that is left out keeps the case's MVAr."""
    return amounts_by_bus(grid, given, "reactive_load", grid.bus["reactive_load"])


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


def first_rounds(before: Regulated) -> Rounds:
    """From the plain power flow of the intact grid."""
    regulation, ac_system, controls, on, flow = before
    plain, steps = ac_system.controls, regulation.steps(ac_system, controls, flow, on)
    is_same = np.array_equal(controls.regulated, plain.regulated) and np.array_equal(
        controls.setpoint, plain.setpoint
    )
    start = flow if is_same else (yield entering(controls, plain, flow))
    return start and (yield from regulate(ac_system, controls, steps, start))


def _after_rounds(before: Regulated) -> Regulated:
    failures = []

    def solve(unsolved: PowerFlow) -> PowerFlow | None:
        try:
            return before.ac_system.solve(unsolved)
        except ConvergenceError as failure:
            failures.append(failure)
            return None

    if (solved := run_rounds(first_rounds(before), solve)) is None:
        what = "the controls" if before.regulation.devices else "the reactive limits"
        raise ConvergenceError(f"{failures[-1]}, with {what}")
    warn_after_rounds(after := before._replace(flow=solved))
    return after


def warn_after_rounds(after: Regulated) -> None:
    """Name the buses and the devices that have not come to rest where they should."""
    regulation, ac_system, controls, on, flow = after
    grid, restless = (
        ac_system.grid,
        could_regulate(controls, flow, regulation.steps(ac_system, controls, flow, on)),
    )
    if regulation.reactive_limits != "reversible":
        restless &= controls.shunt is not None and controls.shunt >= 0
    if restless.any():
        warn(
            f"{grid.source}: bus {listing(grid.bus_ids[restless], 5)} keeps switching between its "
            "set-point and its MVAr limit, and is left at the limit"
        )
    warn_of_stuck(regulation.devices, [("", *each) for each in flow.stuck])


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
