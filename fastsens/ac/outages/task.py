"""The AC screen's work: solve each contingency, and check its flows and voltages."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints
from fastsens_kernels.lanes import LANES
from fastsens_kernels.newton.compensation import BaseCase as Factored
from fastsens_kernels.threads import Schedule, available_cores, part_of, run_on_threads

from ...constraints import id_text
from ...contingency.batches import Batches
from ...contingency.flow_limits import FlowLimits
from ...contingency.islanding import islanding_rows
from ...contingency.search.tasks import Finding, Gaps, Task
from ...contingency.study import MonitoredRows
from ...contingency.violations import Violations
from ...errors import listing, warn
from ...network.injections import Periods
from ...network.rating_units import RatingUnits
from ..base_case import BaseCase
from ..controls.rounds import Rounds
from ..controls.tables import warn_of_stuck
from ..newton import PowerFlow
from ..power_flow import ACSystem
from .limit_check import LimitCheck
from .problems import OutageProblems, rounds_of
from .solver import LaneSolver, factored, one_by_one

# Lanes stand idle at the end of each run, and a run's violations are all held at once.
_CONTINGENCIES_IN_A_RUN = 2**10
_FEWEST_BUSES_FOR_THREADS = 1000  # below this, the time goes in Python

_Solver: TypeAlias = Callable[
    [Iterator[tuple[int, Rounds]]], Iterator[tuple[int, PowerFlow | None]]
]


@dataclass(frozen=True, eq=False)
class ACTask(Task):
    """With `are_own`, the contingencies are the flowgates' own, and only those are checked."""

    base: BaseCase
    batches: Batches
    rows: MonitoredRows
    units: RatingUnits
    worst_only: bool
    voltages: FlowLimits | None = None  # bounds by bus, in per unit
    are_own: bool = False
    in_a_part: ClassVar[int] = 2**8

    @cached_property
    def _factored(self) -> Factored:
        return factored(self.base)

    def check(self, ac_system: ACSystem) -> LimitCheck:
        count = ac_system.grid.bus_count
        voltages = self.voltages or FlowLimits(np.zeros(count), np.full(count, np.inf))
        return LimitCheck(ac_system, self.rows, self.units, voltages)

    def run(self, some: slice, how: Schedule) -> Iterator[Finding]:
        base, total, done = self.base, some.stop - some.start, 0
        threads = how.threads or available_cores()
        if base.grid.bus_count < _FEWEST_BUSES_FOR_THREADS:
            threads = 1
        lanes = [LaneSolver(base, self._factored) for _ in range(min(threads, -(-total // LANES)))]
        for effects in self.batches[some]:
            problems, numbers = OutageProblems(base, effects), some.start + effects.numbers
            unsolved: list[int] = []
            stuck: list[tuple[int, int, int]] = []
            solvers: list[_Solver] = [own.solve for own in lanes]
            if problems.ac_system is not base.ac_system:  # the base case's factors do not serve
                solvers = [partial(one_by_one, problems.ac_system, effects.slack)]
            check = self.check(problems.ac_system)
            for start in range(0, effects.count, _CONTINGENCIES_IN_A_RUN):
                run = range(start, min(start + _CONTINGENCIES_IN_A_RUN, effects.count))
                step = part_of(how, done + start, len(run), total)
                found = self._solve(solvers, problems, check, run, numbers, step, stuck)
                unsolved += [number for number, own in found.items() if own is None]
                joined = Violations.joined(filter(None, map(found.get, sorted(found))))
                yield joined.extremes() if self.worst_only else joined
            injections = Periods.one(base.grid, base.user_injections)
            cut_off = islanding_rows(numbers, effects.cut, injections, 1, not self.are_own)
            yield Gaps(cut_off, np.array(unsolved, int), tuple(sorted(stuck)))
            done += effects.count

    def _solve(
        self,
        solvers: list[_Solver],
        problems: OutageProblems,
        check: LimitCheck,
        run: range,
        numbers: Ints,
        how: Schedule,
        stuck: list[tuple[int, int, int]],
    ) -> dict[int, Violations | None]:
        """By number; None for a contingency with no solution. Newly stuck devices go to `stuck`."""
        before = dict(self.base.regulated.flow.stuck)
        found: dict[int, Violations | None] = {}
        waiting, lock = iter(run), threading.Lock()

        def jobs() -> Iterator[tuple[int, Rounds]]:
            while True:
                with lock:
                    index = next(waiting, None)
                if index is None:
                    return
                yield int(numbers[index]), rounds_of(problems[index])

        def work(thread: int) -> Iterator[None]:
            scratch = check.scratch()
            for number, flow in solvers[thread](jobs()):
                found[number] = flow and check.violations(number, flow, self.are_own, scratch)
                if flow and flow.stuck:
                    stuck.extend((number, *each) for each in flow.stuck if each[0] not in before)
                if how.progress and not thread:
                    how.progress(len(found), len(run))
                yield

        run_on_threads(len(solvers), work)
        if how.progress:
            how.progress(len(run), len(run))
        return found


def warn_of_unsolved(names: Sequence[object]) -> None:
    if len(names):
        warn(
            f"after contingency {listing(names)} the AC power flow has no solution, "
            "which can mean that voltages collapse"
        )


def warn_of_stuck_after(
    base: BaseCase, gaps: Iterable[Gaps], labels: Sequence[object] | pd.Index
) -> None:
    """Name each device with the first contingency after which it is stuck."""
    stuck = (each for gap in gaps for each in gap.stuck)
    places = (
        (f" (after contingency {id_text(labels[k])})", device, why) for k, device, why in stuck
    )
    warn_of_stuck(base.regulation.devices, places)
