"""The network, linearized at one dispatch, as plain arrays for someone else's optimizer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import warn
from ...memory import require
from ...network.ids import bus_labels, row_labels
from ..linearized.ac_power_flow import ACPowerFlow
from ..linearized.limit_search import loaded_rows
from ..linearized.operating_point import OperatingPoint
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows


@dataclass(frozen=True, eq=False, repr=False)
class Linearization:
    """What `linearize` returns. With p the MW of the `generators`:

        lower ≤ rows @ p ≤ upper        balance @ p = demand

    names, rows, lower, upper
        The constraints: shift factors (PTDFs or OTDFs), constraints × generators, and their limits
        in MW less the flow at p = 0. A unit out of service has a column of zeros.
    balance, demand
        A row of delivery factors, 1 − loss factor, and its MW, for each island with a generator.
    generators, buses
        The ids of the columns.
    bus_rows, bus_balance
        The same coefficients for 1 MW at each bus. With each multiplier taken as the change in cost
        for 1 MW more on its bound, the LMPs are those of the balance @ `bus_balance` plus those of
        the constraints @ `bus_rows`.
    excess
        MW by which the given dispatch passes each limit; negative inside it.
    mismatch
        MW by which the given dispatch falls short of the load and losses.
    """

    names: list[str]
    rows: Floats
    lower: Floats
    upper: Floats
    balance: Floats
    demand: Floats
    generators: pd.Index
    buses: pd.Index
    bus_rows: Floats
    bus_balance: Floats
    excess: Floats
    mismatch: float

    def __repr__(self) -> str:
        constraints, generators = self.rows.shape
        return f"<Linearization: {constraints:,} constraints over {generators:,} generators>"


def linearization(
    problem: DispatchProblem, outputs: Floats, threshold: float, worst: bool
) -> Linearization:
    system = problem.system
    monitored_limits = problem.monitored_limits
    (data,) = problem.intervals
    grid = system.grid
    if problem.ac_losses:
        point = ACPowerFlow(problem).at(data, outputs)
    else:
        point = OperatingPoint.lossless(problem, data, outputs)
    # In DC, the slack's part in the mismatch may be lost with a contingency, as in a screen.
    state = point.rows.state if problem.ac_losses else point.state(outputs)
    if overrun := problem.worst_overrun(data, state.mean):
        warn(overrun[1])
    ((near, _),) = loaded_rows([monitored_limits], [state], threshold * (1 - 1e-8), None, worst)
    user = monitored_limits.user_rows()
    active = ActiveRows.joined([user.take(~np.isin(user.element, near.element)), near])
    active = active.take(
        np.lexsort((active.element, ~monitored_limits.is_user_constraint(active.element)))
    )
    require(
        8 * len(active.element) * (grid.bus_count + 3 * len(grid.gen)),
        f"a linear form of {len(active.element):,} constraints",
        "ask for the `worst` only",
    )
    gradients = point.rows.counted(active)
    constant, rows = point.expected(gradients, 0 * outputs), gradients.resource_factors()
    flows = gradients.flows if problem.ac_losses else point.expected(gradients, outputs)
    islands, balance, demand = point.balance
    limits = monitored_limits.limits.of(active.element)
    return Linearization(
        monitored_limits.names(active),
        rows * grid.gen_on,
        limits.lower - constant,
        limits.upper - constant,
        balance.toarray() * grid.gen_on,
        demand,
        row_labels(grid, None, "generator"),
        bus_labels(grid),
        gradients.bus_factors(),
        (grid.island == islands[:, None]) * point.delivery_factor,
        monitored_limits.excess(active.element, flows),
        float(-point.change(outputs).sum()),
    )
