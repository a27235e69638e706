"""The proof of a dispatch: how far its MW and prices are from the optimality (KKT) conditions.

They are those of the undamped problem, at the operating points of the dispatch itself:

- each island balances, and each ramp and limit holds, unless that is priced at the penalty;
- only a row at its limit has a price, and the prices of an element add up to the penalty at most;
- a resource's price, with those of its ramps, lies between its bids just below and just above its
  output.
"""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ..linearized.linear_constraints import LinearConstraints
from ..linearized.solution import IterationSolution

MW_TOLERANCE = 1e-4
# Shares of the typical bid. Between them, the tolerance is a fraction of a cent.
_PRICE_TOLERANCES = 1e-9, 1e-5
_CENT_FRACTION = 1e-3
_ROUNDING = 1e-10  # of the largest multiplier


class Residuals(NamedTuple):
    mismatch: float  # MW
    price_error: float  # $/MWh
    price_tolerance: float

    @property
    def size(self) -> float:
        """As a multiple of the tolerances."""
        return max(self.mismatch / MW_TOLERANCE, self.price_error / self.price_tolerance)

    @property
    def is_optimal(self) -> bool:
        return self.size <= 1


def price_tolerance(constraints: LinearConstraints, multipliers: Floats) -> float:
    least, most = (share * constraints.problem.typical_bid for share in _PRICE_TOLERANCES)
    rounding = _ROUNDING * abs(multipliers).max(initial=0)
    return float(max(least, min(max(most, rounding), _CENT_FRACTION)))


def residuals(
    constraints: LinearConstraints, solved: IterationSolution, relaxed_at: float | None = None
) -> Residuals:
    """The most MW and $/MWh by which `solved` misses the conditions.

    `relaxed_at` is the least price of a limit that is violated, if that is not the penalty.
    """
    outputs, multipliers = solved.outputs.ravel(), constraints.multipliers(solved)
    tolerance, excess = price_tolerance(constraints, multipliers), constraints.excess(outputs)
    total, penalty = constraints.by_element(multipliers), constraints.penalty
    is_paid_for = total >= np.minimum(penalty, relaxed_at or np.inf) - tolerance
    excess -= (constraints.violations(excess) * is_paid_for)[constraints.element]
    must_bind = (multipliers != 0) | ~constraints.is_inequality
    unreached = abs(outputs - constraints.outputs)
    mismatch = np.append(np.where(must_bind, abs(excess), excess), unreached)

    prices = constraints.prices(multipliers)
    below, above = price_ranges(constraints, outputs, relaxed_at is not None)
    errors = np.concatenate([below - prices, prices - above, total - penalty])
    return Residuals(float(mismatch.max(initial=0)), float(errors.max(initial=0)), tolerance)


def tight_rows(
    constraints: LinearConstraints, outputs: Floats, multipliers: Floats
) -> tuple[Mask, Floats]:
    """Which rows may have a price at these outputs, and the MW of each element's violation."""
    excess = constraints.excess(outputs)
    violation = constraints.violations(excess)
    violation[violation <= MW_TOLERANCE] = 0
    is_at_limit = excess > violation[constraints.element] - MW_TOLERANCE
    return is_at_limit | (multipliers != 0) | ~constraints.is_inequality, violation


def price_ranges(
    constraints: LinearConstraints, outputs: Floats, in_pricing_run: bool
) -> tuple[Floats, Floats]:
    """The least and the most price that fit each resource's output.

    In a pricing run, a curtailed self-schedule may have up to the bid floor.
    """
    problem = constraints.problem
    below, above = problem.offer_curves.price_range(outputs)
    if in_pricing_run and problem.pricing:
        curtailed = problem.curtailed(outputs)
        above[curtailed] = np.maximum(above[curtailed], problem.pricing.bid_floor)
    return below, above
