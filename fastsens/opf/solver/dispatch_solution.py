"""From a dispatch's problem to its solution: the scheduling run, and then any pricing run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Ints

from ...errors import ConvergenceError, listing, warn
from ...type_aliases import Progress
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution, IterationSolution
from ..optimizer.lp_qp import NoFeasiblePointError
from ..problem.angle_limits import BrokenAngles
from ..problem.dispatch_problem import DispatchProblem
from .iterates import IterationRecord
from .iteration import Known, iterate
from .optimality import MW_TOLERANCE, residuals
from .pricing_run import run_pricing

_NOTHING = Known()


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
        """With its own grid and ratings, and the prices of the pricing run."""
        point = self.constraints.points[index]
        return point.problem, point, self.pricing_run.outcomes[index]

    def broken_angles(self) -> BrokenAngles:
        def of(point: OperatingPoint, number: Ints) -> BrokenAngles:
            angles = point.rows.state.angles
            return BrokenAngles.of(
                point.problem.system.grid, number, lambda some: angles[None, some]
            )

        numbers = self.problem.intervals.numbers[:, None]
        return BrokenAngles.joined(list(map(of, self.constraints.points, numbers)))

    def worst_overrun(self) -> tuple[float, str] | None:
        """The unit that a pickup drives furthest past its limits."""
        each = zip(self.constraints.points, self.scheduling_run.outputs, strict=True)
        found = (self.problem.worst_overrun(point.data, point.state(mw).mean) for point, mw in each)
        return max(filter(None, found), key=lambda each: each[0], default=None)


def solve_dispatch(
    problem: DispatchProblem, progress: Progress | None = None, known: Known = _NOTHING
) -> DispatchSolution:
    last, history, failure = iterate(problem, progress, known)
    while one_way := _without_counterflows(last.constraints.problem, last.solved):
        last, history, failure = iterate(one_way, progress, known)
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
    closed, intervals = (
        problem.resources.counterflows(solved.outputs, MW_TOLERANCE),
        problem.intervals,
    )
    if not closed.any():
        return None
    least, most = np.where(closed, 0, [intervals.min_output, intervals.max_output])
    return replace(problem, intervals=intervals.within(least, most))


def solve_and_warn(problem: DispatchProblem, progress: Progress | None = None) -> DispatchSolution:
    solution = solve_dispatch(problem, progress)
    if solution.failure:
        warn_of_failure(problem, solution.failure)
    if overrun := solution.worst_overrun():
        warn(overrun[1])
    warn_of_unsolved_outages(solution)
    return solution


def warn_of_failure(problem: DispatchProblem, failure: str, when: str = "") -> None:
    warn(
        f"{problem.network.source}: {when}the dispatch did not converge, since {failure}; "
        "its MW and prices are those of the last iteration, and may be wrong"
    )


def warn_of_unsolved_outages(solution: DispatchSolution) -> None:
    problem, limits = solution.problem, solution.problem.monitored_limits
    solved_again = solution.constraints.points if problem.exact else ()
    if unsolved := sorted({k for point in solved_again for k in point.rows.outages.unsolved}):
        lost = [limits.contingencies.name(limits.grid, number) for number in unsolved]
        warn(
            f"{problem.network.source}: after {listing(lost, 5)} the AC power flow has no solution "
            "at this dispatch, so no limit is known to hold there"
        )
