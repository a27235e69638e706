"""The solutions of many intervals, kept small. A window's whole one is built again on demand."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ...errors import InfeasibleError, held_warnings
from ..linearized.ac_power_flow import ACPowerFlow
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution, IterationSolution
from ..problem.angle_limits import BrokenAngles
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from .dispatch_solution import DispatchSolution
from .iterates import Iterate, IterationRecord, record

#: Arrays with a first axis of two are for these runs.
SCHEDULING, PRICING = 0, 1


class PricedRows(NamedTuple):
    """The limits that have a shadow price in either run, each in one interval."""

    interval: Ints
    rows: ActiveRows
    shadow_price: Floats  # runs × rows
    flow: Floats
    excess: Floats

    @classmethod
    def joined(cls, parts: Sequence["PricedRows"]) -> "PricedRows":
        none = cls(np.empty(0, int), ActiveRows.joined([]), np.empty((2, 0)), *np.empty((2, 0)))
        interval, rows, *others = zip(none, *parts, strict=True)
        return cls(np.hstack(interval), ActiveRows.joined(list(rows)), *map(np.hstack, others))

    def take(self, chosen: Ints | Mask) -> "PricedRows":
        interval, rows, *others = self
        return PricedRows(
            interval[chosen], rows.take(chosen), *(own[..., chosen] for own in others)
        )


class Solved(NamedTuple):
    """Some intervals. The tables have a row for each, and the lists name them by their numbers."""

    numbers: Ints
    outputs: Floats
    lmp: Floats  # before any floor or cap
    energy_prices: list[Floats]  # each is runs × islands
    ramp_shadow_prices: Floats  # runs × intervals × resources
    priced: PricedRows
    angles: BrokenAngles
    overruns: dict[int, tuple[float, str]]  # with the worst of them all


class IntervalSolutions:
    """By interval of `problem`. One that is added again replaces what it was."""

    def __init__(self, problem: DispatchProblem, are_tied: bool) -> None:
        self.problem, self.are_tied, count = problem, are_tied, len(problem.intervals)
        self.outputs = np.full((count, problem.resources.count), np.nan)
        self.lmp = np.full(problem.intervals.load.shape, np.nan)
        #: By interval: the first of its window, and the one after the last.
        self.windows = np.arange(count)[:, None] + [0, 1]
        #: Whether it has a solution, and whether that came from the shared rows.
        self.is_solved, self.is_shared = np.zeros((2, count), bool)
        #: Why an interval has no solution, or no proof of it.
        self.causes: dict[int, str] = {}
        self.energy_prices: dict[int, Floats] = {}
        self.ramp_shadow_prices: dict[int, Floats] = {}
        self.overruns: dict[int, tuple[float, str]] = {}
        self._parts: list[tuple[PricedRows, BrokenAngles]] = []
        self._part = np.full(count, -1)
        self._voltages: dict[int, Phasors] = {}
        self._histories: dict[int, list[IterationRecord]] = {}
        self._whole: dict[int, DispatchSolution] = {}
        self._latest: dict[int, DispatchSolution] = {}

    @cached_property
    def power_flow(self) -> ACPowerFlow | None:
        return ACPowerFlow(self.problem) if self.problem.ac_losses else None

    def start(self, first: int) -> Floats | None:
        """MW by resource before this interval, where a ramp may hold it."""
        if not first:
            return self.problem.start
        return (
            self.problem.start_after(first - 1, self.outputs[first - 1]) if self.are_tied else None
        )

    def add(self, solved: Solved, is_shared: bool = True) -> None:
        numbers, problem = solved.numbers, self.problem
        self.forget(numbers)
        self.outputs[numbers] = solved.outputs
        self.lmp[numbers] = problem.paid_prices(solved.lmp, problem.intervals.load[numbers])
        self.is_solved[numbers], self.is_shared[numbers] = True, is_shared
        self.energy_prices.update(zip(numbers.tolist(), solved.energy_prices, strict=True))
        for place in np.flatnonzero(solved.ramp_shadow_prices.any(axis=(0, 2))).tolist():
            self.ramp_shadow_prices[int(numbers[place])] = solved.ramp_shadow_prices[
                :, place
            ].copy()
        self.overruns.update(solved.overruns)
        self._part[numbers] = len(self._parts)
        self._parts.append((solved.priced, solved.angles))

    def forget(self, numbers: Ints) -> None:
        for number in numbers[self.is_solved[numbers]].tolist():
            self.outputs[number] = self.lmp[number] = np.nan
            self.ramp_shadow_prices.pop(number, None)
            self.overruns.pop(number, None)
        self.is_solved[numbers], self.is_shared[numbers], self._part[numbers] = False, False, -1

    def add_window(self, solution: DispatchSolution, problem: DispatchProblem) -> None:
        """`problem` is the window's, as it was given to the solver."""
        numbers, points = problem.intervals.numbers, solution.constraints.points
        first = int(numbers[0])
        self.add(_in_brief(solution), is_shared=False)
        self.windows[numbers], self._histories[first] = (first, numbers[-1] + 1), solution.history
        if solution.failure:
            self.causes.update(dict.fromkeys(numbers.tolist(), solution.failure))
        for number, point in zip(numbers.tolist(), points, strict=True):
            if point.jacobian is not None:
                self._voltages[number] = point.jacobian.solution.voltage
        if len(numbers) == len(self.outputs) or solution.problem.intervals is not problem.intervals:
            self._whole[first] = solution

    def priced(self, numbers: Ints | None = None) -> PricedRows:
        """Of these intervals, or of all."""
        numbers = np.arange(len(self.outputs)) if numbers is None else numbers
        parts = []
        for part in np.unique(self._part[numbers][self.is_solved[numbers]]).tolist():
            own = self._parts[part][0]
            parts.append(
                own.take((self._part[own.interval] == part) & np.isin(own.interval, numbers))
            )
        return PricedRows.joined(parts)

    def broken_angles(self) -> BrokenAngles:
        parts = [(part, own) for part, (_, own) in enumerate(self._parts)]
        return BrokenAngles.joined(
            [own.take(self._part[own.interval] == part) for part, own in parts]
        )

    def points(self, problem: DispatchProblem) -> list[OperatingPoint]:
        """For the intervals of a part of the problem, at their solutions."""
        points = []
        with held_warnings():  # they were given when it was solved
            for number, data in zip(problem.intervals.numbers, problem.intervals, strict=True):
                given = problem.in_interval(data), data, self.outputs[number].copy()
                if self.power_flow:
                    points.append(self.power_flow.solved(*given, self._voltages[number]))
                else:
                    points.append(OperatingPoint.lossless(*given))
        return points

    def window_of(self, number: int) -> tuple[DispatchSolution, int]:
        """Its window's solution, and its place there. Raises InfeasibleError if it has none."""
        first, stop = self.windows[number].tolist()
        if not self.is_solved[number]:
            when = f"interval {self.problem.intervals.label(number)}"
            raise InfeasibleError(f"{when} has no dispatch: {self.causes[number]}")
        if first not in self._whole and first not in self._latest:
            with held_warnings():
                self._latest = {first: self._built_again(first, stop)}
        return (self._whole | self._latest)[first], number - first

    def _built_again(self, first: int, stop: int) -> DispatchSolution:
        problem, numbers = (
            self.problem.take(slice(first, stop), self.start(first)),
            range(first, stop),
        )
        priced, none = self.priced(np.array(numbers)), np.zeros((2, problem.resources.count))
        each = [(number, priced.take(priced.interval == number)) for number in numbers]
        ramps = np.array([self.ramp_shadow_prices.get(number, none) for number in numbers])
        scheduling, pricing = (
            IterationSolution(
                [
                    IntervalSolution(
                        self.outputs[t].copy(),
                        self.energy_prices[t][run],
                        own.rows,
                        own.shadow_price[run],
                    )
                    for t, own in each
                ],
                ramps[:, run],
            )
            for run in (SCHEDULING, PRICING)
        )
        energy = np.nan_to_num(np.hstack([self.energy_prices[t] for t in numbers]))
        runs = priced.shadow_price, ramps.swapaxes(0, 1), energy
        if all(np.array_equal(own[SCHEDULING], own[PRICING]) for own in runs):
            pricing = scheduling
        last = Iterate.at(problem, self.points(problem), scheduling, keeps_rows=True)
        history = self._histories.get(first) or [
            record(problem, scheduling, np.nan, last.residuals)
        ]
        return DispatchSolution(
            last.constraints, scheduling, pricing, history, self.causes.get(first, "")
        )


def _in_brief(solution: DispatchSolution) -> Solved:
    points, numbers = solution.constraints.points, solution.problem.intervals.numbers
    runs = solution.scheduling_run, solution.pricing_run
    constraints, parts = solution.constraints, []
    shadow_prices = np.array([constraints.sign * constraints.multipliers(run) for run in runs])
    for number, point, active, own in zip(
        numbers, points, constraints.active, constraints.limits, strict=True
    ):
        priced = np.flatnonzero(shadow_prices[:, own].any(axis=0))
        rows = active.take(priced)
        flow = point.rows.true(rows).flows
        excess = point.problem.monitored_limits.excess(rows.element, flow)
        parts.append(
            PricedRows(
                np.full(len(flow), number), rows, shadow_prices[:, own][:, priced], flow, excess
            )
        )
    overrun = solution.worst_overrun()
    return Solved(
        numbers,
        solution.scheduling_run.outputs,
        np.array(list(map(IntervalSolution.lmps, runs[PRICING].outcomes, points))),
        [np.array([run.outcomes[t].energy_price for run in runs]) for t in range(len(points))],
        np.array([run.ramp_shadow_prices for run in runs]),
        PricedRows.joined(parts),
        solution.broken_angles(),
        {int(numbers[0]): overrun} if overrun else {},
    )
