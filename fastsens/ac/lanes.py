"""Solve many power flows near one that is solved, LANES at a time on its Jacobian's factors.

Outages and periods both come here. One that fails in its lane is solved by other means.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.newton_lanes import flows
from fastsens_kernels.newton_lanes.base_case import BaseCase, base_case
from fastsens_kernels.newton_lanes.solver import Precision, Solver, advance, new_solver
from fastsens_kernels.newton_lanes.state import CONVERGED, GIVEN_UP, IDLE, RUNNING, reset
from fastsens_kernels.newton_lanes.switches import Switches, switches_of

from .controls.rounds import Rounds
from .controls.sources import NEVER, VoltageControls
from .newton import PowerFlow
from .power_flow import ACSystem

# The table of each pair of sources then takes under 1 GB, even if all of it is ever touched.
_MOST_SOURCES = 11_000
_ROUNDING = 20  # times the tolerance of one power flow, which allows for tiny impedances


class Factored(NamedTuple):
    """What all lanes, on all threads, share. `sources` are the buses of the `switches`."""

    ac_system: ACSystem
    start: PowerFlow
    base: BaseCase
    sources: Ints
    switches: Switches

    @classmethod
    def of(cls, ac_system: ACSystem, start: PowerFlow, sources: Ints) -> "Factored":
        compiled, sources = ac_system.compiled, sources[:_MOST_SOURCES]
        base = base_case(compiled.pattern, compiled.tree, *compiled.on_slots(start))
        return cls(ac_system, start, base, sources, switches_of(base, base.pattern.slot[sources]))

    def solver(
        self,
        precision: Precision,
        delivery: Floats | None,
        watched: tuple[Floats, Floats] | None = None,
        like: Solver | None = None,
    ) -> Solver:
        """For one thread. A distributed slack needs the `delivery` factors, by bus.

        It takes over the lanes of a solver that is `like` it, but for another start.
        """
        least = _ROUNDING * self.ac_system.compiled.tolerance
        precision, order = precision._replace(mismatch=max(precision.mismatch, least)), self.order
        by_slot = None if delivery is None else delivery[order]
        solver = new_solver(self.base, self.switches, precision, by_slot, watched, like)
        if self.start.shares is not None:
            solver.lanes.balance.shares[:] = self.start.shares[order, None]
        return solver

    @property
    def order(self) -> Ints:
        return self.base.pattern.order


def switching_sources(controls: VoltageControls) -> Ints:
    """The buses that may go between a set-point and an MVAr limit."""
    may_switch = controls.regulated & (controls.returns is not None and controls.returns != NEVER)
    may_switch[controls.reference] = False
    return np.flatnonzero(may_switch)


class Job(NamedTuple):
    number: int
    rounds: Rounds
    rescue: Callable[[PowerFlow], PowerFlow | None]  # for a power flow that fails in its lane


class LaneSolver:
    """One thread's lanes. Each takes the next job as soon as its own is done.

    `are_local` says that the jobs' power flows differ from the start in only a few places.
    """

    def __init__(self, shared: Factored, solver: Solver, are_local: bool) -> None:
        self._shared, self._solver, self._are_local = shared, solver, are_local
        self._running: dict[int, tuple[Job, PowerFlow]] = {}

    def solve(self, jobs: Iterable[Job]) -> Iterator[tuple[int, PowerFlow | None]]:
        """The end of each job's rounds, under its number, in any order."""
        status, waiting = self._solver.lanes.status, iter(jobs)
        status[:], self._solver.region.counts[:] = IDLE, False
        while True:
            for lane in np.flatnonzero(status != RUNNING).tolist():
                if lane in self._running:
                    job, flow = self._running.pop(lane)
                    solved = self._solution(lane, flow) or job.rescue(flow)
                    yield from self._go_on(lane, job, solved)
                while lane not in self._running and (fresh := next(waiting, None)):
                    yield from self._go_on(lane, fresh, None)
            if not self._running:
                return
            advance(self._solver, self._are_local, False)

    def _go_on(
        self, lane: int, job: Job, solved: PowerFlow | None
    ) -> Iterator[tuple[int, PowerFlow | None]]:
        """Put the job's next power flow in the lane, or else yield its end."""
        try:
            while not self._load(lane, flow := job.rounds.send(solved)):
                solved = job.rescue(flow)
        except StopIteration as end:
            self._solver.lanes.status[lane] = IDLE
            yield job.number, end.value
        else:
            self._running[lane] = job, flow

    def _solution(self, lane: int, flow: PowerFlow) -> PowerFlow | None:
        lanes, base = self._solver.lanes, self._shared.base
        if lanes.status[lane] != CONVERGED:
            return None
        voltage = np.empty_like(base.voltage)
        flows.take_lane(lanes.voltage, lane, base.pattern.order, base.voltage, voltage)
        return flow._replace(voltage=voltage)

    def _load(self, lane: int, flow: PowerFlow) -> bool:
        """False if this is too far from the start for a lane."""
        ac_system, start, lanes = self._shared.ac_system, self._shared.start, self._solver.lanes
        goes_on, lanes.status[lane] = lanes.status[lane] == CONVERGED, GIVEN_UP
        if flow.reference is not start.reference and (
            (flow.reference != start.reference).any() or np.isin(flow.reference, flow.dead).any()
        ):
            return False
        schedule = ac_system.compiled.schedule(flow)
        schedule.real[flow.reference] = flow.power.real[flow.reference] / ac_system.grid.base_mva
        if flow.shares is not None:
            lanes.balance.shares[:, lane] = flow.shares[self._shared.order]
        edits, dead = ac_system.compiled.edits(flow, start.shunts), flow.dead.astype(np.int64)
        base, source = self._solver.base, self._solver.watch.source
        reset(base.schedule, lanes, 1 << lane, bool(goes_on))
        flows.load_lane(base, lanes, source, lane, schedule, flow.voltage, dead, *edits)
        return True
