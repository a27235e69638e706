"""From a dispatch's problem to its solution: the scheduling run, and then any pricing run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError, listing, warn
from ...type_aliases import Progress
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution, IterationSolution
from ..optimizer.lp_qp import NoFeasiblePointError
from ..problem.dispatch_problem import DispatchProblem
from .iteration import IterationRecord, iterate
from .optimality import MW_TOLERANCE, residuals
from .pricing_run import run_pricing


class DispatchSolution(NamedTuple):
    constraints: LinearConstraints
    scheduling_run: IterationSolution
    pricing_run: IterationSolution  # the scheduling run again, if there was none
    history: list[IterationRecord]
    failure: str  # why it did not converge, or ""

    @property
    def problem(self) -> DispatchProblem:
        return self.constraints.problem

    def interval(self, index: int) -> tuple[DispatchProblem, OperatingPoint, IntervalSolution]:
        """With the prices of the pricing run."""
        return self.problem, self.constraints.points[index], self.pricing_run.outcomes[index]


def solve_dispatch(problem: DispatchProblem, progress: Progress | None = None) -> DispatchSolution:
    last, history, failure = iterate(problem, progress)
    while one_way := _without_counterflows(last.constraints.problem, last.solved):
        last, history, failure = iterate(one_way, progress)
    priced = last.solved
    if problem.pricing:
        try:
            priced = run_pricing(last.constraints, last.solved, problem.pricing)
        except (ConvergenceError, NoFeasiblePointError):
            failure = failure or "the optimizer could not solve the pricing run"
        if not residuals(last.constraints, priced, problem.pricing).is_optimal:
            failure = failure or "the pricing run's prices do not fit the dispatch"
    return DispatchSolution(last.constraints, last.solved, priced, history, failure)


def _without_counterflows(
    problem: DispatchProblem, solved: IterationSolution
) -> DispatchProblem | None:
    """At negative prices a lossy DC line would run both ways at once. Its net direction stays."""
    closed = [problem.resources.counterflows(outputs, MW_TOLERANCE) for outputs in solved.outputs]
    if not np.any(closed):
        return None
    intervals = [
        data._replace(
            min_output=np.where(shut, 0, data.min_output),
            max_output=np.where(shut, 0, data.max_output),
            self_schedule=np.where(shut, 0, data.self_schedule),
        )
        for data, shut in zip(problem.interval_data, closed, strict=True)
    ]
    return replace(problem, interval_data=intervals)


def solve_and_warn(problem: DispatchProblem, progress: Progress | None = None) -> DispatchSolution:
    solution, source = solve_dispatch(problem, progress), problem.network.source
    if solution.failure:
        warn(
            f"{source}: the dispatch did not converge, since {solution.failure}; "
            "its MW and prices are those of the last iteration, and may be wrong"
        )
    points, limits = solution.constraints.points, problem.monitored_limits
    if not limits.contingencies.are_empty:
        states = map(OperatingPoint.state, points, solution.scheduling_run.outputs)
        limits.warn_of_overruns((state.system.grid, state.mean) for state in states)
    solved_again = points if problem.exact else ()
    if unsolved := sorted({k for point in solved_again for k in point.rows.outages.unsolved}):
        lost = [limits.contingencies.name(limits.grid, number) for number in unsolved]
        warn(
            f"{source}: after {listing(lost, 5)} the AC power flow has no solution at this "
            "dispatch, so no limit is known to hold there"
        )
    return solution
