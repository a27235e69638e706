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

from ...linalg.sparse import selection
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.solution import IterationSolution
from ..optimizer.lp_qp import Program
from ..problem.pricing_run import PricingRun
from .optimality import price_ranges, price_tolerance, tight_rows

# Of the tolerance. In the AC model, equal units' factors agree only to the power flow's precision.
_LEEWAY = 0.05
_NOISE = 1e-12  # a shift factor below this is rounding


def run_pricing(
    constraints: LinearConstraints, solved: IterationSolution, run: PricingRun
) -> IterationSolution:
    """The same MW with the pricing run's prices, or `solved` itself if nothing was relaxed."""
    problem, outputs = constraints.problem, solved.outputs.ravel()
    multipliers, scale = constraints.multipliers(solved), problem.typical_bid
    is_tight, violation = tight_rows(constraints, outputs, multipliers)
    rows, violated, curtailed = np.flatnonzero(is_tight), violation > 0, problem.curtailed(outputs)
    if not (violated.any() or curtailed.any()):
        return solved
    prices = constraints.prices(multipliers)
    below, above = price_ranges(constraints, outputs, in_pricing_run=True)
    leeway = _LEEWAY * price_tolerance(constraints, multipliers)
    widening = leeway * (problem.ac_losses & ~curtailed)
    # No change must always be feasible, whatever rounding the scheduling run has left.
    least, most = np.minimum(below - widening - prices, 0), np.maximum(above + widening - prices, 0)

    of_curtailed = constraints.factors(rows, np.flatnonzero(curtailed & np.isfinite(below)))
    cost = 1.0 * violated[constraints.element[rows]] + of_curtailed.sum(axis=1)
    program = Program(most_residual=1e-6)
    floor = np.where(constraints.is_inequality, -multipliers, -np.inf)[rows]
    columns = program.add_columns(len(rows), cost, floor / scale, np.inf)
    total, penalty = constraints.by_element(multipliers), constraints.penalty
    soft = np.flatnonzero(np.isfinite(penalty) & (constraints.by_element(1.0 * is_tight) > 0))
    sums = selection(constraints.element[rows], len(total)).T.tocsr()[soft]
    lowest = np.where(violated, np.minimum(run.violation_price, total), 0)
    room = np.maximum(penalty - total, 0)
    program.add_rows([(columns, sums)], (lowest - total)[soft] / scale, room[soft] / scale)

    entering, held = (above - below < leeway) | curtailed, np.zeros(len(outputs), bool)
    while True:
        new = np.flatnonzero(entering & ~held)
        factors = constraints.factors(rows, new)
        factors.data[abs(factors.data) < _NOISE] = 0
        program.add_rows([(columns, -factors.T.tocsr())], least[new] / scale, most[new] / scale)
        held |= entering
        priced = multipliers.copy()
        priced[rows] += scale * program.solve().values
        change = constraints.prices(priced) - prices
        entering = ~held & ((change < least - leeway) | (change > most + leeway))
        if not entering.any():
            is_rounding = (priced < leeway / 100) & (priced != multipliers)
            priced[constraints.is_inequality & is_rounding] = 0
            return constraints.solution(outputs, priced)
