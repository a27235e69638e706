"""Solve one outage by full Newton steps: the only one asked for, or one that fails in a lane."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fastsens_kernels.arrays import Phasors

from ...b_matrix.dc_system import DCSystem
from ...errors import ConvergenceError, SingularError
from ...network.slack import SlackShares
from ..base_case import BaseCase
from ..controls.rounds import run_rounds
from ..controls.tables import warn_of_stuck
from ..end_power import EndPower
from ..jacobian import Jacobian
from ..newton import PowerFlow
from ..power_flow import ACSystem
from ..rescue import initial_guesses, rescued
from .problems import Outage, rounds_of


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


def full_newton_for(base: BaseCase, outage: Outage) -> Callable[[PowerFlow], PowerFlow | None]:
    """On a grid with closed branches the angles may have moved far, so the DC model helps."""
    slack = None if outage.ac_system is base.ac_system else outage.effects.slack
    return lambda flow: by_full_newton(outage.ac_system, flow, slack)


def solve_outage(base: BaseCase, outage: Outage) -> PowerFlow | None:
    return run_rounds(rounds_of(outage), full_newton_for(base, outage))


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
    return EndPower(
        Jacobian(outage.ac_system, outage.solved(solved).held, outage.weights).factored()
    )
