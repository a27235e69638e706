"""A dispatch near the lossless one that has an AC power flow, for the iterations to start from."""

from itertools import chain
from typing import TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ...ac.jacobian import Jacobian
from ...ac.newton import PowerFlow
from ...ac.power_flow import ACSystem
from ...ac.rescue import estimated_losses, initial_guesses, is_sound, rescued
from ...errors import ConvergenceError, SingularError
from ..problem.dispatch_problem import DispatchProblem
from ..problem.intervals import IntervalData

_LIGHT_LOADS = (0.8, 0.6, 0.4, 0.2)  # shares of all injections
_MOST_REDISPATCHES = 150
_MOST_MOVE = 0.5  # of a unit's range, in one redispatch
_LEAST_RISE = 1e-5
_ITERATIONS_PER_STEP = 8

_Solved: TypeAlias = tuple[Floats, PowerFlow]  # the outputs, and their power flow


class FirstPowerFlow:
    """All the units share the losses, which could overwhelm the reference bus alone."""

    def __init__(self, problem: DispatchProblem, ac_system: ACSystem, data: IntervalData) -> None:
        self._problem, self._ac_system, self._data = problem, ac_system, data
        grid = problem.system.grid
        self._island = problem.resources.padded(grid.island[grid.gen_bus]).astype(int)
        self._fixed = problem.fixed_injections(data, ac=True)

    def near(self, outputs: Floats) -> _Solved:
        """The outputs and their solution. Raises ConvergenceError."""
        problem, ac_system, data = self._problem, self._ac_system, self._data
        system, grid, resources = problem.system, problem.system.grid, problem.resources
        capacity = np.where(np.isfinite(data.max_output), data.max_output, abs(outputs))
        shares = self._shares(capacity * (data.max_output > data.min_output))
        lossless = problem.fixed_injections(data, ac=False) + resources.injections(outputs)
        losses = np.bincount(grid.island, estimated_losses(system, lossless) - lossless)
        outputs = outputs + shares * losses[self._island]
        injections = self._fixed + resources.injections(outputs)
        flow = ac_system.problem(injections, ac_system.start())
        guesses = chain(initial_guesses(ac_system, system, injections), [flow.voltage])
        try:
            solution = rescued(ac_system, flow, guesses, resources.injections(shares))
        except ConvergenceError as failure:
            level, found = self._from_light_load(outputs, shares)
            if found:
                return found
            advice = "raise those near that bus"
            if level:  # S(kV) = k² S(V)
                advice = f"raise them all by {np.ceil(1000 * level**-0.5 - 1000) / 10:g}%"
            raise ConvergenceError(
                f"{failure}. No other dispatch was found to have a solution at the units' voltage "
                f"set-points either: {advice}, add reactive support, or dispatch with losses='none'"
            ) from None
        is_spread = solution.power is not flow.power
        return self._finished(outputs, shares, solution) if is_spread else (outputs, solution)

    def following(self, outputs: Floats, voltage: Phasors) -> _Solved | None:
        """From another interval's outputs and voltages. The units with room take up the change."""
        data, ac_system, resources = self._data, self._ac_system, self._problem.resources
        outputs = np.clip(outputs, data.min_output, data.max_output)
        start = np.where(ac_system.controls.regulated, abs(ac_system.start()), abs(voltage))
        flow = ac_system.problem(self._fixed, start * np.exp(1j * np.angle(voltage)))
        short = ac_system.power(flow).real - self._fixed - resources.injections(outputs)
        rises = ac_system.grid.by_island(short)[self._island] > 0
        room = np.where(rises, data.max_output - outputs, outputs - data.min_output)
        shares = self._shares(np.minimum(room, abs(short).sum()))
        if not (found := self._solved(1, outputs, shares, flow.voltage)):
            return None
        return self._finished(outputs, shares, found[1])

    def _shares(self, mw: Floats) -> Floats:
        """By resource: each unit's part of these MW in its island."""
        mw = np.maximum(mw * self._data.online, 0)
        total = np.bincount(self._island, mw, len(self._problem.system.grid.island_size))
        return np.asarray(mw / np.where(total > 0, total, 1)[self._island])

    def _finished(self, outputs: Floats, shares: Floats, flow: PowerFlow) -> _Solved:
        ac_system, resources = self._ac_system, self._problem.resources
        flow = ac_system.solve(flow._replace(power=ac_system.power(flow), shares=None))
        beyond = ac_system.power(flow).real - self._fixed - resources.injections(outputs)
        return outputs + shares * np.bincount(ac_system.grid.island, beyond)[self._island], flow

    def _from_light_load(self, outputs: Floats, shares: Floats) -> tuple[float, _Solved | None]:
        """Raise all injections from a level that has a solution, as far as redispatch allows.

        The loss factors grow without bound near voltage collapse, and show which units relieve it.
        So each rise is followed by a step that lowers the losses.
        """
        if not (light := self._light_load(outputs, shares)):
            return 0, None
        (level, outputs, flow), rise, step = light, 0.05, 0.25
        for _ in range(_MOST_REDISPATCHES):
            moved = outputs + step * self._relief(outputs, shares, flow)
            found = self._solved(level, moved, shares, flow.voltage)
            if is_better := found and self._losses(found[1]) < self._losses(flow):
                outputs, flow = found
            step = min(1.5 * step, 1) if is_better else step / 3
            if found := self._solved(min(level + rise, 1), outputs, shares, flow.voltage):
                (outputs, flow), level = found, level + rise
            if level >= 1:
                return 1, self._finished(outputs, shares, flow)
            if (rise := rise * (1.5 if found else 0.5)) < _LEAST_RISE:
                break
        return level, None

    def _light_load(
        self, outputs: Floats, shares: Floats
    ) -> tuple[float, Floats, PowerFlow] | None:
        injections = self._fixed + self._problem.resources.injections(outputs)
        for level in _LIGHT_LOADS:
            for guess in initial_guesses(self._ac_system, self._problem.system, level * injections):
                if found := self._solved(level, outputs, shares, guess):
                    return level, *found
        return None

    def _solved(
        self, level: float, outputs: Floats, shares: Floats, guess: Phasors
    ) -> _Solved | None:
        """With `level` times all injections. The outputs, before that scaling, then balance."""
        ac_system, resources = self._ac_system, self._problem.resources
        injections = self._fixed + resources.injections(outputs)
        flow = ac_system.problem(injections, guess, self._weights(shares))
        solved = ac_system.attempt(flow._replace(power=level * flow.power), _ITERATIONS_PER_STEP)
        if solved is None or not is_sound(solved):
            return None
        beyond = np.bincount(
            ac_system.grid.island, ac_system.power(solved).real / level - injections
        )
        return outputs + shares * beyond[self._island], solved

    def _losses(self, flow: PowerFlow) -> float:
        return float(self._ac_system.power(flow).real.sum())

    def _weights(self, shares: Floats) -> Floats:
        """By bus. An island whose units cannot move has its reference."""
        weights, ac_system = self._problem.resources.injections(shares), self._ac_system
        weights[ac_system.reference] += np.bincount(ac_system.grid.island, weights) == 0
        return weights

    def _relief(self, outputs: Floats, shares: Floats, flow: PowerFlow) -> Floats:
        """MW by resource: up where 1 MW delivers more than the mean, and down where less."""
        data, resources = self._data, self._problem.resources
        try:
            jacobian = Jacobian(
                self._ac_system, flow._replace(shares=None), self._weights(shares)
            ).factored()
        except SingularError:
            return np.zeros(len(outputs))
        gain = resources.buses @ jacobian.delivery_factor - 1
        size = np.nan_to_num(data.max_output - data.min_output, posinf=abs(outputs).max())
        room = np.where(gain > 0, data.max_output - outputs, outputs - data.min_output)
        room = np.clip(room, 0, _MOST_MOVE * size) * data.online
        return np.asarray(room * gain / abs(gain[room > 0]).max(initial=1e-9))
