"""The pricing run: of all prices at which the dispatch is optimal, the least for what was relaxed.

It is an LP over changes in the multipliers of the rows that are at their limits:

    minimize    Σ price of each violated limit − Σ price of each curtailed unit
    subject to  violation_price ≤ price of a violated limit ≤ penalty
                −curtailment_penalty ≤ price of a curtailed unit ≤ bid_floor
                each resource's price between its bids just below and just above its output

That is the dual of dispatching again with a trace more relaxation on offer at those prices. No MW
move, and there is no damping to leak into a price.
"""

import numpy as np

from fastsens_kernels.arrays import Floats

from ..linearized.linear_constraints import LinearConstraints
from ..linearized.solution import IterationSolution
from ..optimizer.lp_qp import Program
from ..problem.pricing_run import PricingRun
from .optimality import Margins

# Of the tolerance. In the AC model, equal units' factors agree only to the power flow's precision.
_LEEWAY = 0.05
_NOISE = 1e-12  # a shift factor below this is rounding


def run_pricing(
    constraints: LinearConstraints, solved: IterationSolution, run: PricingRun
) -> IterationSolution:
    """The same MW with the pricing run's prices, or `solved` itself if nothing was relaxed."""
    margins = Margins.of(constraints, solved, run)
    priced = priced_multipliers(margins)
    return (
        solved if priced is margins.multipliers else constraints.solution(margins.outputs, priced)
    )


def priced_multipliers(margins: Margins) -> Floats:
    """By row, for the margins of a pricing run. They are their own if nothing was relaxed."""
    constraints, problem = margins.constraints, margins.constraints.problem
    curtailed, violated = problem.curtailed(margins.outputs), margins.is_violated
    if not (violated.any() or curtailed.any()):
        return margins.multipliers
    rows, multipliers = np.flatnonzero(margins.is_tight), margins.multipliers
    prices, leeway = margins.prices(multipliers), _LEEWAY * margins.tolerance
    widening = np.append(leeway * (problem.ac_losses & ~curtailed), np.zeros(len(violated)))
    # No change must always be feasible, whatever rounding the scheduling run has left.
    least = np.minimum(margins.least - widening - prices, 0)
    most = np.maximum(margins.most + widening - prices, 0)

    weight = np.append(-1.0 * curtailed, violated) * np.isfinite(margins.least)
    relaxed, scale = np.flatnonzero(weight), problem.typical_bid
    cost = -(margins.factors(rows, relaxed) @ weight[relaxed])
    floor = np.where(constraints.is_inequality, -multipliers, -np.inf)[rows]
    program = Program(most_residual=1e-6)
    columns = program.add_columns(len(rows), cost, floor / scale, np.inf)

    # Few of the ranges of prices ever bind, so the others enter only once they are left.
    has_tight_row = constraints.by_element(1.0 * margins.is_tight) > 0
    is_priced = has_tight_row & np.isfinite(constraints.penalty)
    entering = np.append(curtailed, is_priced) | (margins.most - margins.least < leeway)
    held = np.zeros(len(prices), bool)
    while entering.any():
        new, held = np.flatnonzero(entering), held | entering
        factors = margins.factors(rows, new)
        factors.data[abs(factors.data) < _NOISE] = 0
        program.add_rows([(columns, -factors.T.tocsr())], least[new] / scale, most[new] / scale)
        priced = multipliers.copy()
        priced[rows] += scale * program.solve().values
        change = margins.prices(priced) - prices
        entering = ~held & ((change < least - leeway) | (change > most + leeway))
    priced[constraints.is_inequality & (priced < leeway / 100) & (priced != multipliers)] = 0
    return priced
