"""Solve all the intervals of a dispatch, a window at a time.

Lossless intervals first go to the `SharedSolver`. A window of several is done if their solutions
keep the ramps between them anyway. All else goes to `solve_dispatch`, with what is known so far.
"""

from itertools import pairwise

import numpy as np

from fastsens_kernels.arrays import Ints

from ...contingency.notices import Notices
from ...errors import ConvergenceError, InfeasibleError, held_warnings, listing, warn
from ...memory import require
from ...type_aliases import Progress
from ..optimizer.dispatch_program import TOLERATED_EXCESS
from ..optimizer.infeasibility import beyond_capacity, raise_infeasible
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows
from ..problem.ramps import can_bind, moves
from .dispatch_solution import solve_dispatch, warn_of_failure, warn_of_unsolved_outages
from .interval_solutions import IntervalSolutions
from .iteration import Known
from .shared_solver import SharedSolver, can_share_rows

# A round is small while most of its intervals still break rows, and grows to this many flows.
_FIRST_ROUND, _CELLS_IN_A_ROUND = 8, 2**21
_BYTES_IN_DC, _BYTES_IN_AC = 150, 2000  # in one program, for each bus and branch of each interval


def solve_intervals(
    problem: DispatchProblem, window: int | None, progress: Progress | None
) -> IntervalSolutions:
    """With the warnings that are due. Without a `window`, an interval that fails is an error."""
    run = _Run(problem, window, progress)
    run.solve()
    run.warn()
    return run.solutions


class _Run:
    def __init__(
        self, problem: DispatchProblem, window: int | None, progress: Progress | None
    ) -> None:
        self._problem, self._goes_on, self._progress = problem, window is not None, progress
        self._count, are_tied = len(problem.intervals), can_bind(problem)
        self._size = min(window or self._count, self._count) if are_tied else 1
        self.solutions = IntervalSolutions(problem, are_tied)
        assert problem.intervals.labels is not None
        self._notices, self._known = Notices(problem.intervals.labels), Known()
        self._split: list[int] = []

    def solve(self) -> None:
        problem, solutions = self._problem, self.solutions
        self._list_the_infeasible()
        if self._count > 1 and can_share_rows(problem):
            self._solve_shared(in_turn=solutions.are_tied and self._size == 1)
        for first in range(0, self._count, self._size):
            stop = min(first + self._size, self._count)
            if self._size == 1 and solutions.is_solved[first]:
                continue
            failed = [number for number in range(first, stop) if number in solutions.causes]
            for before, after in pairwise([first - 1, *failed, stop]):
                if before + 1 < after:
                    self._solve_window(before + 1, after)
            if self._size < self._count:
                self._report(max(stop, solutions.is_solved.sum()) if self._size == 1 else stop)

    def _report(self, done: int) -> None:
        if self._progress:
            self._progress(int(done), self._count)

    def _on_each_grid(self, numbers: Ints, in_turn: bool) -> list[Ints]:
        """Those with the same planned outages, which `in_turn` must also follow one another."""
        topology = self._problem.intervals.topology[numbers]
        if in_turn:
            is_new = (np.diff(topology) != 0) | (np.diff(numbers) != 1)
            return np.split(numbers, 1 + np.flatnonzero(is_new)) if len(numbers) else []
        return [numbers[topology == number] for number in np.unique(topology)]

    def _list_the_infeasible(self) -> None:
        faults: dict[int, list[str]] = {}
        for numbers in self._on_each_grid(np.arange(self._count), in_turn=False):
            found = beyond_capacity(self._problem.on_their_grid(numbers))
            faults |= {int(numbers[place]): own for place, own in found.items()}
        if not self._goes_on:
            raise_infeasible(self._problem, faults)
        self.solutions.causes.update({number: "; ".join(own) for number, own in faults.items()})

    def _solve_shared(self, in_turn: bool) -> None:
        solutions, likely = self.solutions, ActiveRows.joined([])
        feasible = np.setdiff1d(np.arange(self._count), np.array(list(solutions.causes), int))
        for numbers in self._on_each_grid(feasible, in_turn):
            with held_warnings() as messages:
                self._in_rounds(
                    SharedSolver(self._problem.on_their_grid(numbers), likely), numbers, in_turn
                )
            self._notices.add(int(numbers[0]), messages)
            likely = solutions.priced(numbers).rows.distinct()

    def _in_rounds(self, solver: SharedSolver, waiting: Ints, in_turn: bool) -> None:
        solutions, grid, size = self.solutions, self._problem.system.grid, _FIRST_ROUND
        largest = max(_FIRST_ROUND, _CELLS_IN_A_ROUND // (grid.branch_count + grid.bus_count))
        if not in_turn:  # like loads have like bases, and a first sample finds most of the rows
            load = self._problem.intervals.load.sum(axis=1)
            waiting = waiting[np.argsort(load[waiting], kind="stable")]
            sample = np.unique(np.linspace(0, len(waiting) - 1, _FIRST_ROUND).astype(int))
            waiting = np.append(waiting[sample], np.delete(waiting, sample))
        while len(some := waiting[:size]):
            solved, again = solver.round(some, solutions.start(int(some[0])) if in_turn else None)
            if solved:
                solutions.add(solved)
            done = int(solutions.is_solved[some].sum())
            if in_turn and done < len(some) and not len(again):
                self._solve_window(int(some[done]), int(some[done]) + 1)
                done += 1
            waiting = waiting[done:] if in_turn else np.append(again, waiting[size:])
            if 4 * done > 3 * len(some):
                size = min(4 * size, largest)
            elif in_turn:  # all that follows a broken row is solved in vain
                size = max(size // 2, _FIRST_ROUND)
            if self._size == 1:
                self._report(solutions.is_solved.sum() + len(solutions.causes))

    def _solve_window(self, first: int, stop: int) -> None:
        solutions = self.solutions
        problem = self._problem.take(slice(first, stop), solutions.start(first))
        moved, (up, down) = moves(problem, solutions.outputs[first:stop]), problem.ramp_limits
        is_kept = (moved <= up + TOLERATED_EXCESS) & (-moved <= down + TOLERATED_EXCESS)
        if solutions.is_solved[first:stop].all() and is_kept.all():
            solutions.windows[first:stop] = first, stop
            return
        grid, cost = problem.system.grid, _BYTES_IN_AC if problem.ac_losses else _BYTES_IN_DC
        size = (stop - first) * (grid.bus_count + grid.branch_count) * cost
        require(size, f"one program of {stop - first:,} intervals", "give a shorter `window`")
        progress = self._progress if stop - first == self._count else None
        try:
            with held_warnings() as messages:
                known = self._known._replace(
                    rows=self._likely_rows(problem), power_flow=solutions.power_flow
                )
                solution = solve_dispatch(problem, progress, known)
                solutions.add_window(solution, problem)
                warn_of_unsolved_outages(solution)
        except (InfeasibleError, ConvergenceError) as error:
            if not self._goes_on:
                raise
            self._known = Known()
            self._after_a_failure(first, stop, str(error))
        else:
            before = solution.constraints.points[-1], solution.scheduling_run.outcomes[-1]
            self._known = Known(before=None if solution.failure else before)
        finally:
            self._notices.add(first, messages)

    def _likely_rows(self, problem: DispatchProblem) -> list[ActiveRows]:
        """By interval: those that have a price in this window or the one before, on its grid."""
        numbers, topology = problem.intervals.numbers, self._problem.intervals.topology
        priced = self.solutions.priced(
            np.arange(max(numbers[0] - len(numbers), 0), numbers[-1] + 1)
        )
        likely = []
        for number, data in zip(numbers, problem.intervals, strict=True):
            rows = priced.rows.take(topology[priced.interval] == topology[number])
            rows = rows.take(problem.in_interval(data).monitored_limits.are_limits(rows))
            likely.append(rows._replace(end=0 * rows.end).distinct())
        return likely

    def _after_a_failure(self, first: int, stop: int, cause: str) -> None:
        """A window is halved until the interval that fails stands alone."""
        if stop - first > 1:
            self._split.append(first)
            self._solve_window(first, (first + stop) // 2)
            self._solve_window((first + stop) // 2, stop)
            return
        self.solutions.forget(np.array([first]))
        cause = cause.removeprefix(f"{self._problem.system.grid.source}: ")
        when = f"in interval {self._problem.intervals.label(first)}, "
        self.solutions.causes[first] = "; ".join(cause.replace(when, "").split("\n  "))

    def warn(self) -> None:
        problem, solutions, label = self._problem, self.solutions, self._problem.intervals.label
        self._notices.give(np.ones(self._count, bool), are_named=self._size < self._count)
        causes = sorted(solutions.causes.items())
        if unproved := [(number, why) for number, why in causes if solutions.is_solved[number]]:
            when = f"in interval {listing((label(number) for number, _ in unproved), 3)} "
            warn_of_failure(problem, unproved[0][1], when * (len(unproved) < self._count))
        if failed := [(number, why) for number, why in causes if not solutions.is_solved[number]]:
            warn(
                f"{problem.network.source}: {len(failed):,} of the {self._count:,} intervals have "
                "no dispatch, and are left out of the cost; `unsolved` has the causes. In interval "
                f"{label(failed[0][0])}, {failed[0][1]}"
            )
        if self._split:
            firsts = sorted({number - number % self._size for number in self._split})
            warn(
                f"the window from interval {listing(map(label, firsts), 3)} has no dispatch as a "
                "whole, so it is solved in parts, which do not look ahead to one another"
            )
        if solutions.overruns:
            warn(max(solutions.overruns.values(), key=lambda each: each[0])[1])
