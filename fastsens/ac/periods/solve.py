"""Solve the power flow of each period.

The periods are sorted by load and taken in groups. The middle one of a group is solved by Newton's
method, and the others in lanes on its Jacobian. Those that fail try again around their own middle.
What is still left is solved alone, in all the ways that an `ACModel` would try.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Phasors
from fastsens_kernels.lanes import LANES
from fastsens_kernels.newton_lanes.periods import solve_periods
from fastsens_kernels.newton_lanes.solver import Precision, Solver
from fastsens_kernels.threads import Schedule, available_cores, in_order

from ...b_matrix.period_flows import FEWER_PERIODS
from ...contingency.notices import Notices
from ...errors import ConvergenceError, held_warnings, warn
from ...memory import allocate, require
from ..controls.rounds import Rounds
from ..controls.settled import Regulated
from ..delivery import multipliers_of
from ..lanes import Factored, Job, LaneSolver, switching_sources
from ..newton import PowerFlow
from ..rescue import LOWEST_SOUND_VOLTAGE, is_sound, rescued
from ..setup import Setup, first_rounds, warn_after_rounds
from .schedules import Schedules
from .solutions import Solutions

_PRECISION = Precision(step=1e-9, mismatch=1e-8)
_MOST_MIDDLES = 4
_FAILURES_IN_A_ROW = 8
_FEWEST_BUSES_FOR_THREADS = 1000  # with rounds, below which the time goes in Python


def solved_periods(schedules: Schedules, near: Phasors, how: Schedule) -> Solutions:
    """`near` are the voltages of some power flow of this grid."""
    setup, count, grid = schedules.setup, len(schedules), schedules.grid
    setup.announce()
    size = count * grid.bus_count * (24 if schedules.has_moving_slack else 16)
    require(size, f"the solution of {count:,} periods at {grid.bus_count:,} buses", FEWER_PERIODS)
    weights = setup.slack.weights
    if schedules.has_moving_slack:
        weights = allocate(count, grid.bus_count, float, FEWER_PERIODS)
    voltage, order = np.empty((count, grid.bus_count), complex), schedules.by_load()
    solutions = Solutions(setup.ac_system, voltage, np.zeros(count, bool), {}, weights, order)
    work, done = _Work(schedules, solutions, near), 0
    threads = how.threads or available_cores()
    if setup.regulation.acts and grid.bus_count < _FEWEST_BUSES_FOR_THREADS:
        threads = 1
    groups = solutions.groups(order)
    for group, left in zip(groups, in_order(threads, list, work.in_lanes, groups), strict=True):
        done += len(group) - len(left)
        for period in left.tolist():  # on this thread, since PYPOWER's calls change the filters
            work.alone(period)
            done += 1
            if how.progress:
                how.progress(done, count)
        if how.progress:
            how.progress(done, count)
    work.notices.give(solutions.is_solved)
    return solutions


class _Work:
    def __init__(self, schedules: Schedules, solutions: Solutions, near: Phasors) -> None:
        self._schedules, self._solutions = schedules, solutions
        self._ac_system, self._acts = solutions.ac_system, schedules.setup.regulation.acts
        plain = self._ac_system.controls
        self._near = plain.at_setpoints(near, plain.regulated)
        self._failures = 0
        self.notices = Notices(schedules.active.labels)

    def alone(self, period: int) -> None:
        """With no solution the whole search takes seconds, so a run of those is cut short."""
        setup, solutions = self._schedules.in_period(period), self._solutions
        solutions.voltage[period] = complex(np.nan, np.nan)
        with held_warnings() as messages:
            if self._failures >= _FAILURES_IN_A_ROW and not self._may_have_a_solution(setup):
                warn(
                    f"after {_FAILURES_IN_A_ROW} periods in a row with no solution, the search for "
                    "one was shorter than an ACModel's"
                )
            else:
                with suppress(ConvergenceError):
                    solutions.keep(period, setup.regulated().held)
        self._failures = 0 if solutions.is_solved[period] else self._failures + 1
        self.notices.add(period, messages)

    def _may_have_a_solution(self, setup: Setup) -> bool:
        with suppress(ConvergenceError):
            return bool(
                rescued(setup.ac_system, setup.problem(self._near), [self._near], None, True)
            )
        return False

    def in_lanes(self, room: list[Solver], periods: Ints) -> Ints:
        """Returns the periods that are left. `room` holds this thread's last solver."""
        schedules, solutions, near = self._schedules, self._solutions, self._near
        if schedules.has_moving_slack:
            solutions.weights[periods] = schedules.slack_weights(periods)
        waiting = periods
        for _ in range(_MOST_MIDDLES):
            if not len(waiting):
                break
            middle = int(waiting[len(waiting) // 2])
            if start := self._attempt(schedules.in_period(middle).problem(near)):
                near = start.voltage
                (self._with_rounds if self._acts else self._plain)(room, start, waiting)
            waiting = waiting[~solutions.is_solved[waiting] & (waiting != middle)]
        return periods[~solutions.is_solved[periods]]

    def _attempt(self, flow: PowerFlow) -> PowerFlow | None:
        solved = self._ac_system.compiled.try_to_solve(flow)
        return solved if solved and is_sound(solved) else None

    def _solver(self, room: list[Solver], shared: Factored) -> Solver:
        delivery: Floats | None = None
        if shared.start.shares is not None:
            found = multipliers_of(self._ac_system, shared.start, shared.base.factors)
            delivery = np.ones(len(shared.order)) if found is None else found.real
        room[:] = [shared.solver(_PRECISION, delivery, like=room[0] if room else None)]
        return room[0]

    def _plain(self, room: list[Solver], start: PowerFlow, periods: Ints) -> None:
        shared, solutions = Factored.of(self._ac_system, start, periods[:0]), self._solutions
        solver = self._solver(room, shared)
        moves = start.shares is not None and self._schedules.has_moving_slack
        for some in np.split(periods, range(LANES, len(periods), LANES)) if moves else [periods]:
            if moves:
                solver.lanes.balance.shares[:, : len(some)] = solutions.weights[some].T[
                    shared.order
                ]
            tables = self._schedules.tables(some)
            found = solve_periods(solver, tables, LOWEST_SOUND_VOLTAGE, solutions.voltage, some)
            solutions.is_solved[some] = found

    def _with_rounds(self, room: list[Solver], start: PowerFlow, periods: Ints) -> None:
        controls = self._schedules.in_period(int(periods[0])).before_rounds(start).controls
        shared = Factored.of(self._ac_system, start, switching_sources(controls))
        lanes = LaneSolver(shared, self._solver(room, shared), are_local=False)
        jobs: Iterator[Job] = (
            Job(period, self._rounds(period, start.voltage), self._attempt)
            for period in periods.tolist()
        )
        for period, flow in lanes.solve(jobs):
            if flow and is_sound(flow):
                self._solutions.keep(period, flow)

    def _rounds(self, period: int, start: Phasors) -> Rounds:
        """It ends on the power flow whose settings are held."""
        setup = self._schedules.in_period(period)
        if (plain := (yield setup.problem(start))) is None:
            return None
        before: Regulated = setup.before_rounds(plain)
        if (solved := (yield from first_rounds(before))) is None:
            return None
        with held_warnings() as messages:
            warn_after_rounds(after := before._replace(flow=solved))
        self.notices.add(period, messages)
        return after.held
