"""Solve a redispatch so that it makes no limit worse.

A limit that is passed at the start may stay so at the `penalty`, which keeps units from moving far
for a tiny gain. Any other limit is firm. One that would get worse, because others then gain more,
becomes firm where it started.
"""

from dataclasses import replace

import numpy as np

from fastsens_kernels.arrays import Floats

from ...errors import held_warnings, warn
from ...type_aliases import Progress
from ..linearized.ac_power_flow import ACPowerFlow
from ..linearized.linear_constraints import LinearConstraints, near_rows
from ..linearized.operating_point import OperatingPoint
from ..problem.dispatch_problem import DispatchProblem
from .dispatch_solution import DispatchSolution, solve_and_warn
from .optimality import MW_TOLERANCE

_FIRM = 1000  # times the penalty


def solve_redispatch(
    problem: DispatchProblem, origin: Floats, progress: Progress | None
) -> DispatchSolution:
    """From the outputs `origin`, with the warnings that are due."""
    data, limits = problem.intervals[0], problem.monitored_limits
    if problem.ac_losses:
        before = _excess(ACPowerFlow(problem).at(data, origin), problem)
    else:
        before = _excess(OperatingPoint.lossless(problem, data, origin), problem)
    is_firm = before <= MW_TOLERANCE
    while True:
        problem = replace(problem, penalties=problem.penalty * np.where(is_firm, _FIRM, 1))
        allowed = replace(problem, monitored_limits=limits.widened(before * is_firm))
        with held_warnings() as messages:
            solution = solve_and_warn(allowed, progress)
        (point,) = solution.constraints.points
        is_worse = ~is_firm & (_excess(point, problem) > before + 10 * MW_TOLERANCE)
        if not is_worse.any():
            break
        is_firm |= is_worse
    for message in messages:
        warn(message)
    # The result shows each flow against its true limit.
    shown = replace(solution.problem, monitored_limits=limits)
    points, active = [replace(point, problem=shown)], solution.constraints.active
    return solution._replace(constraints=LinearConstraints(shown, points, active))


def _excess(point: OperatingPoint, problem: DispatchProblem) -> Floats:
    """By element: the MW by which it is past the limit of `problem`, or 0."""
    point, limits = replace(point, problem=problem), problem.monitored_limits
    (rows,), excess = near_rows([point], 1.0), np.zeros(len(limits.limits.upper))
    np.maximum.at(excess, rows.element, limits.excess(rows.element, point.rows.true(rows).flows))
    return excess
