"""Iterate between the optimizer and the network until the dispatch proves optimal.

The first iteration is the DC OPF. Each later one linearizes at the last AC power flow, takes a
step, and runs the power flow at the new dispatch. The step is Newton's where that finds its active
set and makes headway. Otherwise it is the damped QP's, which converges from afar but slowly.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...errors import ConvergenceError, InfeasibleError
from ...type_aliases import Progress
from ..linearized.ac_power_flow import ACPowerFlow
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution, IterationSolution
from ..optimizer.dispatch_program import solve_linearized
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .iterates import Iterate, IterationRecord, advance, record
from .least_turns import with_less_turning
from .lossless import lossless_optimum, solve_lossless
from .newton_step import newton_step
from .step_control import StepControl

_SOLVER_ATTEMPTS = 3
_PASSES_IN_A_STEP = 3  # the next step starts with what is then violated
_LIGHT_STEPS, _MOST_RESOURCES_FOR_MODES = 5, 1500


class Known(NamedTuple):
    """What a dispatch can take over from those before it."""

    rows: Sequence[ActiveRows] = ()  # by interval: limits of the DC model that are likely to bind
    power_flow: ACPowerFlow | None = None
    before: tuple[OperatingPoint, IntervalSolution] | None = None  # the interval before, in AC


_Iterated: TypeAlias = tuple[Iterate, list[IterationRecord], str]


def iterate(problem: DispatchProblem, progress: Progress | None, known: Known) -> _Iterated:
    """The last iterate, a record of each, and why they did not converge, if they did not."""
    no_output = np.zeros(problem.resources.count)
    points = [
        OperatingPoint.lossless(problem.in_interval(data), data, no_output)
        for data in problem.intervals
    ]
    if not problem.iterates:
        last = lossless_optimum(problem, points, known.rows)
        turned = with_less_turning(problem, last.solved)
        nearer = (Iterate.at(problem, advance(None, points, own)[0], own) for own in turned)
        last = next((own for own in nearer if own.residuals.is_optimal), last)
        failure = "" if last.residuals.is_optimal else "the optimizer's solution is not optimal"
        return last, [record(problem, last.solved, np.nan, last.residuals)], failure

    if found := _from_the_interval_before(problem, points[0], progress, known):
        return found
    unfiltered = [
        replace(point, problem=replace(point.problem, effectiveness=0.0)) for point in points
    ]
    plain = replace(problem, effectiveness=0.0)
    solved = solve_lossless(plain, unfiltered, known.rows)
    solved = next(with_less_turning(plain, solved), solved)
    power_flow = known.power_flow or (ACPowerFlow(problem) if problem.ac_losses else None)
    points = advance(None, points, solved)[0]
    if power_flow:
        points = [power_flow.from_lossless_dispatch(p.problem, p.data, p.outputs) for p in points]
        solved = solved._replace(outcomes=[_as_magnitudes(problem, o) for o in solved.outcomes])
    loop = _Loop(problem, power_flow, Iterate.at(problem, points, solved), bool(known.power_flow))
    failure = loop.run(progress)
    return loop.last, loop.history, failure


def _from_the_interval_before(
    problem: DispatchProblem, lossless: OperatingPoint, progress: Progress | None, known: Known
) -> _Iterated | None:
    """One interval's AC optimum, from the voltages, outputs and prices before it, if that works."""
    if not (known.before and known.power_flow and len(problem.intervals) == 1):
        return None
    before, outcome = known.before
    if before.data.topology is not lossless.data.topology:
        return None
    with suppress(ConvergenceError, InfeasibleError):
        if point := known.power_flow.following(lossless.problem, lossless.data, before):
            is_limit = point.problem.monitored_limits.are_limits(outcome.binding)
            outputs = np.clip(outcome.outputs, point.data.min_output, point.data.max_output)
            kept = outcome.binding.take(is_limit), outcome.binding_prices[is_limit]
            solved = IterationSolution(
                [IntervalSolution(outputs, outcome.energy_price, *kept)], 0 * outputs[None]
            )
            loop = _Loop(problem, known.power_flow, Iterate.at(problem, [point], solved), True)
            if not loop.run(progress):
                return loop.last, loop.history, ""
    return None


def _as_magnitudes(problem: DispatchProblem, outcome: IntervalSolution) -> IntervalSolution:
    """A rating in MVA has only an upper limit, whichever way the DC model's flow went."""
    active = outcome.active
    turned = np.where(problem.monitored_limits.is_in_mva(active.element), active.sign, 1)
    return outcome._replace(
        active=active._replace(sign=active.sign * turned),
        shadow_price=outcome.shadow_price * turned,
    )


class _Loop:
    def __init__(
        self,
        problem: DispatchProblem,
        power_flow: ACPowerFlow | None,
        first: Iterate,
        are_many: bool,
    ) -> None:
        self._problem, self._power_flow, self.last = problem, power_flow, first
        self._controls = [StepControl(problem) for _ in first.points]
        self.history = [record(problem, first.solved, np.nan, None)]
        self._newton_move = np.inf  # of the last step, if that was Newton's
        self._before_newton, self._residual = first, 0.0
        is_light = (
            are_many and problem.ac_losses and problem.resources.count <= _MOST_RESOURCES_FOR_MODES
        )
        self._light_steps = _LIGHT_STEPS * is_light
        self._pause, self._next_pause = 0, 1  # damped steps until Newton's is tried again

    def run(self, progress: Progress | None) -> str:
        while len(self.history) < self._problem.max_rounds:
            if progress:
                progress(len(self.history), self._problem.max_rounds)
            if not self._newton() and (failure := self._damped()):
                return failure
            if self.last.residuals.is_optimal:
                return ""
        return f"it reached the limit of {self._problem.max_rounds} iterations"

    def _take(self, points: list[OperatingPoint], solved: IterationSolution, move: float) -> None:
        self.last = Iterate.at(self._problem, points, solved)
        self.history.append(record(self._problem, solved, move, self.last.residuals))

    def _move(self, solved: IterationSolution) -> float:
        return float(abs(solved.outputs - [p.outputs for p in self.last.points]).max(initial=0))

    def _newton(self) -> bool:
        """Whether it took a step. Steps that do not shrink are taken back, unless they helped."""
        if self._pause:
            self._pause -= 1
            return False
        if self._newton_move == np.inf:
            self._before_newton = self.last
        solved = newton_step(self.last.constraints, self.last.solved)
        # Equal units may trade many MW while the residuals fall.
        is_gaining, self._residual = (
            self.last.residuals.size < self._residual / 2,
            self.last.residuals.size,
        )
        longest = np.inf if is_gaining else max(0.9 * self._newton_move, 1e-3)
        if solved and (move := self._move(solved)) < longest:
            points, share = advance(self._power_flow, self.last.points, solved, (1,))
            if share:
                self._take(points, solved, move)
                self._newton_move = move
                return True
        if self.last.residuals.size > self._before_newton.residuals.size:
            self.last = self._before_newton
        if self._newton_move < np.inf:
            self._pause, self._next_pause = self._next_pause, 2 * self._next_pause
        self._newton_move = np.inf
        return False

    def _damped(self) -> str:
        """Why it took no step, if it took none."""
        before = self.last
        if (solved := self._solve_damped()) is None:
            return "the optimizer could not solve an iteration"
        points, share = advance(self._power_flow, before.points, solved)
        if not share:
            return "the power flow has no solution toward the next dispatch"
        self._take(points, solved, move := self._move(solved))
        now, then = self.last.residuals, before.residuals
        for control, start, end, outcome in zip(
            self._controls, before.points, points, solved.outcomes, strict=True
        ):
            control.assess_step(start, end, outcome)
            if share < 1:
                control.scale_damping(2)
            elif now.price_error <= now.price_tolerance and move > now.mismatch > then.mismatch / 2:
                control.raise_proximal_weight()
        return ""

    def _solve_damped(self) -> IterationSolution | None:
        """A program that is too flat for the solver gets more damping, and another try."""
        last = self.last
        for _ in range(_SOLVER_ATTEMPTS):
            how = StepControl.light_damping if self._light_steps > 0 else StepControl.damping
            dampings = list(map(how, self._controls, last.points, last.solved.outcomes))
            self._light_steps -= 1
            with suppress(ConvergenceError):
                return solve_linearized(last.constraints, dampings, _PASSES_IN_A_STEP)
            for control in self._controls:
                control.raise_proximal_weight()
        return None
