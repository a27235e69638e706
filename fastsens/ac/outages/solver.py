"""Solve many outages: LANES at a time on the base case's factors, and the hard ones one by one."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Ints, Phasors
from fastsens_kernels.lanes import LANES
from fastsens_kernels.newton import compensation, outages
from fastsens_kernels.newton.lu import factor_blocks
from fastsens_kernels.newton.steps import jacobian_blocks

from ...b_matrix.dc_system import DCSystem
from ...errors import ConvergenceError, SingularError
from ...network.slack import SlackShares
from ..base_case import BaseCase
from ..controls.rounds import Rounds, run_rounds
from ..controls.tables import warn_of_stuck
from ..end_power import EndPower
from ..jacobian import Jacobian
from ..newton import PowerFlow
from ..power_flow import ACSystem
from ..rescue import initial_guesses, rescued
from .problems import Outage, rounds_of

_FIXED, _PV = complex(np.nan, np.nan), complex(0, np.nan)  # as a schedule marks them


def by_full_newton(
    ac_system: ACSystem, flow: PowerFlow, slack: SlackShares | None = None
) -> PowerFlow | None:
    """From its own voltages, then from the case's. With a `slack`, from the DC model's too."""

    def guesses() -> Iterator[Phasors]:
        yield flow.voltage
        start = ac_system.start()
        yield (
            start * np.where(flow.regulated, abs(flow.voltage / start), 1)[ac_system.controls.lead]
        )
        with suppress(SingularError):
            if slack is not None:
                system = DCSystem(ac_system.grid, slack, threads=1)
                for guess in initial_guesses(ac_system, system, flow.power.real):
                    yield guess * np.where(flow.regulated, abs(flow.voltage / guess), 1)

    with suppress(ConvergenceError):
        return rescued(ac_system, flow, guesses(), is_quick=True)
    return None


def one_by_one(
    ac_system: ACSystem, slack: SlackShares, jobs: Iterator[tuple[int, Rounds]]
) -> Iterator[tuple[int, PowerFlow | None]]:
    """As `LaneSolver.solve`, on a grid with closed branches, whose angles may have moved far."""
    for number, rounds in jobs:
        yield number, run_rounds(rounds, partial(by_full_newton, ac_system, slack=slack))


def solve_outage(base: BaseCase, outage: Outage) -> PowerFlow | None:
    slack = None if outage.ac_system is base.ac_system else outage.effects.slack
    return run_rounds(rounds_of(outage), partial(by_full_newton, outage.ac_system, slack=slack))


def require_solution(base: BaseCase, outage: Outage) -> PowerFlow:
    name = outage.effects.contingencies.called(base.grid, outage.place)
    if (solved := solve_outage(base, outage)) is None:
        raise ConvergenceError(
            f"{base.grid.source}, after {name}: the AC power flow does not converge"
        )
    before = dict(base.regulated.flow.stuck)
    stuck = [(f" (after {name})", *each) for each in solved.stuck if each[0] not in before]
    warn_of_stuck(base.regulation.devices, stuck)
    return solved


def linearized(outage: Outage, solved: PowerFlow) -> EndPower:
    """The flows after it, and their gradients under the slack left. Raises SingularError."""
    return EndPower(Jacobian(outage.ac_system, outage.solved(solved).held, outage.weights))


def factored(base: BaseCase) -> compensation.BaseCase:
    """What all lanes, on all threads, share."""
    compiled, start = base.ac_system.compiled, base.regulated.flow
    pattern, admittance = compiled.pattern, compiled.admittance_of(start)
    voltage, schedule = start.voltage[pattern.order], compiled.schedule(start)[pattern.order]
    blocks = jacobian_blocks(pattern, admittance, voltage, schedule)
    return compensation.BaseCase(
        pattern, admittance, voltage, blocks, factor_blocks(pattern, blocks)
    )


class _Job(NamedTuple):
    number: int
    rounds: Rounds
    flow: PowerFlow


class LaneSolver:
    """One thread's lanes. Each takes the next outage as soon as its own is done."""

    def __init__(self, base: BaseCase, shared: compensation.BaseCase) -> None:
        self._base, self._shared, self._order = base, shared, shared.pattern.order
        self._start = base.regulated.flow
        self._lanes = outages.empty_lanes(len(self._order), base.flow.shares is not None)
        self._corrections, self._scratch = compensation.room_for_corrections(shared)
        references = shared.pattern.slot[base.flow.reference]
        self._balance = outages.Balance(base.jacobian.delivery_factor[self._order], references)
        self._jobs: dict[int, _Job] = {}
        self._is_fresh = np.zeros(LANES, bool)  # by lane: it holds the base case's voltages
        # By lane: whose schedule it holds. Most outages have the base case's own.
        self._scheduled: list[PowerFlow | None] = [None] * LANES

    def solve(self, jobs: Iterator[tuple[int, Rounds]]) -> Iterator[tuple[int, PowerFlow | None]]:
        """The end of each job's rounds, under its number, in any order."""
        status = self._lanes.status
        while True:
            for lane in np.flatnonzero(status != outages.RUNNING).tolist():
                if job := self._jobs.pop(lane, None):
                    solved = self._result(lane, job.flow)
                    yield from self._go_on(lane, job.number, job.rounds, solved)
                while lane not in self._jobs and (waiting := next(jobs, None)):
                    yield from self._go_on(lane, *waiting, None)
            if not self._jobs:
                return
            outages.iterate(self._shared, self._corrections, self._balance, self._lanes)
            self._is_fresh[:] = False

    def _go_on(
        self, lane: int, number: int, rounds: Rounds, solved: PowerFlow | None
    ) -> Iterator[tuple[int, PowerFlow | None]]:
        """Put the job's next power flow in the lane, or else yield its end."""
        try:
            while not self._load(lane, flow := rounds.send(solved)):
                solved = by_full_newton(self._base.ac_system, flow)
        except StopIteration as end:
            yield number, end.value
        else:
            self._jobs[lane] = _Job(number, rounds, flow)

    def _result(self, lane: int, flow: PowerFlow) -> PowerFlow | None:
        lanes, voltage = self._lanes, np.empty(len(self._order), complex)
        has_converged = lanes.status[lane] == outages.CONVERGED
        lanes.status[lane], self._corrections.counts[lane] = outages.IDLE, 0
        is_finite = outages.take_lane(
            lanes.voltage, lane, self._order, voltage, self._shared.voltage
        )
        self._is_fresh[lane] = True
        if has_converged and is_finite:
            return flow._replace(voltage=voltage)
        return by_full_newton(self._base.ac_system, flow)

    def _load(self, lane: int, flow: PowerFlow) -> bool:
        """False if this is too far from the base case for a lane."""
        base, lanes, compiled = self._base, self._lanes, self._base.ac_system.compiled
        grid, edits = base.grid, compiled.edits(flow, self._start.shunts)
        changed = self._changed_buses(flow, edits[0])
        if flow.reference is not base.flow.reference and (
            (flow.reference != base.flow.reference).any()
            or np.isin(flow.reference, flow.dead).any()
        ):
            return False
        if flow.shares is not None:  # a lane balances one island
            moved = np.flatnonzero(flow.power.real != base.jacobian.injections)
            islands = grid.island[np.append(changed, moved)]
            if not len(islands) or (islands != islands[0]).any():
                return False
            flow = flow._replace(shares=flow.shares * (grid.island == islands[0]))
        fixed = {*flow.dead.tolist(), *flow.reference[grid.island[changed]].tolist()}
        kinds = np.array(
            [
                _FIXED if bus in fixed else _PV if flow.regulated[bus] else 0j
                for bus in changed.tolist()
            ],
            complex,
        )
        slots = self._shared.pattern.slot[changed]
        prepared = self._shared, self._corrections, self._scratch
        if not compensation.prepare_lane(*prepared, lane, slots, kinds, edits):
            return False
        if not _have_one_schedule(flow, self._scheduled[lane]):
            outages.set_lane(lanes.schedule, lane, self._order, self._schedule(flow))
            self._scheduled[lane] = flow
        if flow.shares is not None:
            lanes.shares[:, lane] = flow.shares[self._order]
        if not (self._is_fresh[lane] and flow.voltage is self._start.voltage):
            outages.set_lane(lanes.voltage, lane, self._order, flow.voltage)
        lanes.status[lane], lanes.iterations[lane] = outages.RUNNING, 0
        return True

    def _changed_buses(self, flow: PowerFlow, edited: Ints) -> Ints:
        """Those whose admittances are `edited`, and the live ones that switch between PV and PQ."""
        changed = set(self._order[self._shared.pattern.column[edited]].tolist())
        if flow.regulated is not self._start.regulated:
            is_switched = flow.regulated != self._start.regulated
            is_switched[flow.dead] = False
            changed.update(np.flatnonzero(is_switched).tolist())
        return np.array(sorted(changed), int)

    def _schedule(self, flow: PowerFlow) -> Phasors:
        schedule = self._base.ac_system.compiled.schedule(flow)
        if flow.shares is not None:
            schedule.real[flow.reference] = (
                flow.power.real[flow.reference] / self._base.grid.base_mva
            )
        return schedule


def _have_one_schedule(flow: PowerFlow, other: PowerFlow | None) -> bool:
    return (
        other is not None
        and flow.power is other.power
        and flow.regulated is other.regulated
        and flow.shares is None  # or the lane has moved it
        and len(flow.dead) == len(other.dead) == 0
    )
