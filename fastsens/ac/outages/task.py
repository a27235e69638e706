"""The AC screen's work: solve each contingency, and check its flows and voltages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints
from fastsens_kernels.lanes import LANES
from fastsens_kernels.newton_lanes.outages import Outages, Run
from fastsens_kernels.newton_lanes.solver import Solver
from fastsens_kernels.threads import Schedule, available_cores, in_order

from ...constraints import id_text
from ...contingency.batches import Batches
from ...contingency.effects import Effects
from ...contingency.flow_limits import FlowLimits
from ...contingency.islanding import islanding_rows
from ...contingency.search.tasks import Finding, Gaps, Task
from ...contingency.study import MonitoredRows
from ...contingency.violations import Violations
from ...errors import listing, warn
from ...network.injections import Periods
from ...network.rating_units import RatingUnits
from ..base_case import BaseCase
from ..controls.tables import warn_of_stuck
from ..lanes import Factored, Job, LaneSolver, switching_sources
from ..newton import PowerFlow
from ..power_flow import ACSystem
from .limit_check import LimitCheck
from .plain import PlainScreen, has_plain_rounds, in_tree_order, precision_for
from .problems import OutageProblems, rounds_of
from .solver import full_newton_for, solve_outage

# Lanes stand idle at the end of each run, and threads at the end of the last.
_CONTINGENCIES_IN_A_RUN = 2**9
_FEWEST_RUNS = 8
_FEWEST_BUSES_FOR_THREADS = 1000  # below this, the time goes in Python


class _Batch(NamedTuple):
    effects: Effects
    problems: OutageProblems
    numbers: Ints
    check: LimitCheck
    plain: tuple[PlainScreen, Outages] | None


class _Outcome(NamedTuple):
    found: Violations
    unsolved: list[int]
    stuck: list[tuple[int, int, int]]  # a number, a device and the reason


@dataclass(frozen=True, eq=False)
class ACTask(Task):
    """With `are_own`, the contingencies are the flowgates' own, and only those are checked.

    The runs do not depend on the number of threads, and so neither does any digit of the result.
    """

    base: BaseCase
    batches: Batches
    rows: MonitoredRows
    units: RatingUnits
    worst_only: bool
    voltages: FlowLimits | None = None  # bounds by bus, in per unit
    are_own: bool = False
    in_a_part: ClassVar[int] = 2**10

    @cached_property
    def factored(self) -> Factored:
        regulated = self.base.regulated
        sources = switching_sources(regulated.controls)
        return Factored.of(self.base.ac_system, regulated.flow, sources)

    @cached_property
    def plain_screen(self) -> PlainScreen:
        return PlainScreen(self.base, self.factored, self.own_check)

    @cached_property
    def own_check(self) -> LimitCheck:
        return self._check(self.base.ac_system)

    def _check(self, ac_system: ACSystem) -> LimitCheck:
        return LimitCheck(ac_system, self.rows, self.units, self.voltages, self.are_own)

    def run(self, some: slice, how: Schedule) -> Iterator[Finding]:
        base, total, done = self.base, some.stop - some.start, 0
        threads = how.threads or available_cores()
        if base.grid.bus_count < _FEWEST_BUSES_FOR_THREADS:
            threads = 1
        for effects in self.batches[some]:
            batch, runs = self._planned(effects, some.start + effects.numbers)
            unsolved: list[int] = []
            stuck: list[tuple[int, int, int]] = []
            outcomes = in_order(threads, partial(_Worker, self, batch), _Worker.run, runs)
            for (places, _), outcome in zip(runs, outcomes, strict=True):
                yield outcome.found
                unsolved, stuck = unsolved + outcome.unsolved, stuck + outcome.stuck
                done += len(places)
                if how.progress:
                    how.progress(done, total)
            injections = Periods.one(base.grid, base.user_injections)
            cut_off = islanding_rows(batch.numbers, effects.cut, injections, 1, not self.are_own)
            yield Gaps(cut_off, np.sort(np.array(unsolved, int)), tuple(sorted(stuck)))

    def _planned(self, effects: Effects, numbers: Ints) -> tuple[_Batch, list[tuple[Ints, bool]]]:
        """The batch, and its runs: their contingencies' places, and whether those are plain."""
        problems, are_plain = OutageProblems(self.base, effects), np.zeros(effects.count, bool)
        is_own_grid = problems.ac_system is self.base.ac_system
        if is_own_grid and has_plain_rounds(self.base, self.factored):
            are_plain = problems.are_plain()
        length = min(_CONTINGENCIES_IN_A_RUN, max(2 * LANES, effects.count // _FEWEST_RUNS))
        runs: list[tuple[Ints, bool]] = []
        for is_plain in (False, True):  # the slower first
            own = np.flatnonzero(are_plain == is_plain)
            places = in_tree_order(self.base.ac_system, effects.contingencies.branches, own)
            runs += [(places[k : k + length], is_plain) for k in range(0, len(places), length)]
        check = self.own_check if is_own_grid else self._check(problems.ac_system)
        plain = (self.plain_screen, problems.plain_outages()) if are_plain.any() else None
        return _Batch(effects, problems, numbers, check, plain), runs


class _Worker:
    """One thread's work on a batch."""

    def __init__(self, task: ACTask, batch: _Batch) -> None:
        self._task, self._batch = task, batch

    @cached_property
    def _plain_room(self) -> tuple[Solver, Run]:
        return self._task.plain_screen.room()

    @cached_property
    def _lanes(self) -> LaneSolver:
        shared, delivery = self._task.factored, self._task.base.delivery_if_distributed
        return LaneSolver(
            shared, shared.solver(precision_for(len(shared.order)), delivery), are_local=True
        )

    def run(self, run: tuple[Ints, bool]) -> _Outcome:
        task, (effects, _, numbers, check, plain), (places, is_plain) = self._task, self._batch, run
        found: list[Violations] = []
        if is_plain and plain:
            (screen, listed), opened = plain, effects.contingencies.branches
            found, is_solved = screen.run(self._plain_room, listed, opened, places, numbers[places])
            places = places[~is_solved]
        before, unsolved, stuck = dict(task.base.regulated.flow.stuck), [], []
        for place, flow in self._solved(places.tolist(), in_lanes=not is_plain):
            number = int(numbers[place])
            if flow is None:
                unsolved.append(number)
            else:
                found.append(check.violations(number, flow))
                stuck += [(number, *each) for each in flow.stuck if each[0] not in before]
        joined = Violations.joined(found)
        return _Outcome(joined.extremes() if task.worst_only else joined, unsolved, stuck)

    def _solved(self, places: list[int], in_lanes: bool) -> Iterator[tuple[int, PowerFlow | None]]:
        """The base case's factors do not serve a grid with closed branches."""
        base, problems = self._task.base, self._batch.problems
        outages = map(problems.__getitem__, places)
        if in_lanes and problems.ac_system is base.ac_system:
            jobs = (Job(own.place, rounds_of(own), full_newton_for(base, own)) for own in outages)
            return self._lanes.solve(jobs)
        return ((own.place, solve_outage(base, own)) for own in outages)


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
