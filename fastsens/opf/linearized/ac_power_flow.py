"""The AC power flow at a dispatch: the next operating point to linearize at."""

import itertools
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ...ac.jacobian import Jacobian
from ...ac.newton import PowerFlow
from ...ac.power_flow import ACSystem
from ...ac.rescue import initial_guesses, rescued
from ...errors import SingularError
from ...network.grid import Grid
from ..problem.dispatch_problem import DispatchProblem
from ..problem.interval_slacks import remember
from ..problem.intervals import IntervalData
from .first_power_flow import FirstPowerFlow
from .operating_point import OperatingPoint

# Per unit. The Jacobian goes into the optimizer, which cannot resolve the AC model's own floor.
_MIN_IMPEDANCE = 1e-6


class ACPowerFlow:
    def __init__(self, problem: DispatchProblem) -> None:
        self._problem, system = problem, problem.system
        self._all_on = ACSystem.of(system.grid, system.threads, _MIN_IMPEDANCE)
        self._all_on.announce()
        self._systems: dict[tuple[Grid, bytes], ACSystem] = {}

    def _system(self, data: IntervalData, outputs: Floats) -> ACSystem:
        """With the phase shifters turned as these outputs say."""
        ac_system = self._with_units_of(data)
        if not np.any(turned := self._problem.resources.turned(outputs)):
            return ac_system
        grid = ac_system.grid
        return ac_system.on(grid.changed({("branch", "shift"): grid.branch["shift"] + turned}))

    def _with_units_of(self, data: IntervalData) -> ACSystem:
        """A unit that is off holds no voltage, and gives no MVAr."""
        online, grid = data.online[self._problem.resources.units], data.topology.system.grid
        if grid is self._all_on.grid and np.array_equal(online, grid.gen_on):
            return self._all_on
        if (key := (grid, online.tobytes())) not in self._systems:
            remember(
                self._systems, key, self._all_on.on(grid.with_units(online, grid.gen["max_output"]))
            )
        return self._systems[key]

    def from_lossless_dispatch(
        self, problem: DispatchProblem, data: IntervalData, outputs: Floats
    ) -> OperatingPoint:
        """From a lossless dispatch, with no solution at hand. Raises ConvergenceError."""
        ac_system, for_guesses = self._system(data, outputs), copy(problem.system)
        for_guesses.shifts = for_guesses.shifts + problem.resources.shifted(outputs)
        found = FirstPowerFlow(replace(problem, system=for_guesses), ac_system, data).near(outputs)
        return _point(problem, ac_system, data, *found)

    def following(
        self, problem: DispatchProblem, data: IntervalData, before: OperatingPoint
    ) -> OperatingPoint | None:
        """From the point of the interval before, on the same grid. None if that is too far."""
        assert before.jacobian is not None
        ac_system, voltage = self._system(data, before.outputs), before.jacobian.solution.voltage
        found = FirstPowerFlow(problem, ac_system, data).following(before.outputs, voltage)
        with suppress(SingularError):
            return found and _point(problem, ac_system, data, *found)
        return None

    def solved(
        self, problem: DispatchProblem, data: IntervalData, outputs: Floats, voltage: Phasors
    ) -> OperatingPoint:
        """The point again that had this voltage."""
        ac_system = self._system(data, outputs)
        flow = ac_system.problem(np.zeros(len(voltage)), voltage)
        flow = ac_system.problem(ac_system.power(flow).real, voltage)
        return _point(problem, ac_system, data, outputs, flow)

    def at(self, data: IntervalData, outputs: Floats) -> OperatingPoint:
        """At just these outputs, with the reference bus making up the rest."""
        problem, ac_system = self._problem, self._system(data, outputs)
        injections = problem.fixed_injections(data, ac=True) + problem.resources.injections(outputs)
        guesses = itertools.chain(
            [ac_system.start()], initial_guesses(ac_system, problem.system, injections)
        )
        flow = ac_system.problem(injections, ac_system.start())
        return _point(problem, ac_system, data, outputs, rescued(ac_system, flow, guesses))

    def toward(self, point: OperatingPoint, outputs: Floats, share: float) -> OperatingPoint:
        """At this share of the way from `point` to `outputs`. Raises ConvergenceError."""
        assert point.jacobian is not None
        ac_system, change = point.jacobian.ac_system, share * point.change(outputs)
        if share < 1:
            outputs = point.outputs + share * (outputs - point.outputs)
        if point.turns:
            ac_system = self._system(point.data, outputs)
        start = point.jacobian.predicted_voltage(point.with_turns(change, outputs))
        solution = ac_system.solve(ac_system.problem(point.injections + change, start), 8)
        return _point(point.problem, ac_system, point.data, outputs, solution)


def _point(
    problem: DispatchProblem,
    ac_system: ACSystem,
    data: IntervalData,
    outputs: Floats,
    solution: PowerFlow,
) -> OperatingPoint:
    jacobian = Jacobian(ac_system, solution, data.system.slack.weights).factored()
    return OperatingPoint.lossy(problem, data, outputs, jacobian)
