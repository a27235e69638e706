"""Find pairs of units that the limits moved far apart for little relief."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ...network.arguments import require
from ..solver.dispatch_solution import DispatchSolution, solve_dispatch


def ineffective_pairs(
    solution: DispatchSolution, index: int, least_move: float, relief: float
) -> pd.DataFrame:
    """Moves are from the dispatch without any limit. Each MW of a move is paired only once."""
    require("least_move", least_move, lambda mw: mw > 0, "a positive number of MW")
    require("relief", relief, lambda share: share > 0, "a positive share, such as 0.02")
    problem, point, _ = solution.interval(index)
    outcome, units, rows = solution.scheduling_run.outcomes[index], problem.resources.units, []
    if len(outcome.binding.element):
        unlimited = replace(
            solution.problem,
            monitored_limits=solution.problem.monitored_limits.without(slice(None)),
            effectiveness=0.0,
            exact=False,
        )
        unconstrained = solve_dispatch(unlimited).scheduling_run.outcomes[index]
        unpaired = (outcome.outputs - unconstrained.outputs)[units]
        factors = point.rows.counted(outcome.binding).resource_factors(units)
        names = problem.monitored_limits.names(outcome.binding)
        bids = problem.intervals[index].bids.marginal(outcome.outputs)
        shadow_prices = abs(outcome.binding_prices)
        for raised in _largest_first(unpaired, least_move):
            for lowered in _largest_first(-unpaired, least_move):
                moved, gap = min(unpaired[raised], -unpaired[lowered]), bids[raised] - bids[lowered]
                effect = abs(factors[:, raised] - factors[:, lowered])
                # Units with equal bids trade places at no cost, which is no redispatch.
                if moved >= least_move and effect.max() < relief and gap > 1e-6:
                    unpaired[raised] -= moved
                    unpaired[lowered] += moved
                    name = names[int(np.argmax(effect * shadow_prices))]
                    pair = (problem.system.grid.id_of("gen", unit) for unit in (raised, lowered))
                    rows.append((*pair, moved, name, moved * effect.max()))
    return pd.DataFrame(rows, columns=["raised", "lowered", "move", "constraint", "relief"])


def _largest_first(moves: Floats, least_move: float) -> Ints:
    """The units whose move is at least `least_move`."""
    return np.argsort(-moves, kind="stable")[: np.count_nonzero(moves >= least_move)]
