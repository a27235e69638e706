"""The proof of a dispatch: how far its MW and prices are from the optimality (KKT) conditions.

They are those of the undamped problem, at the operating points of the dispatch itself:

- each island balances, and each ramp and limit holds, unless that is priced at the penalty;
- only a row at its limit has a price, and the prices of an element add up to the penalty at most;
- a resource's price, with those of its ramps, lies between its bids just below and just above its
  output.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...linalg.sparse import Sparse, selection
from ..linearized.dispatch_rows import DispatchRows
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.solution import IterationSolution
from ..problem.pricing_run import PricingRun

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


def price_tolerance(constraints: DispatchRows, multipliers: Floats) -> float:
    least, most = (share * constraints.problem.typical_bid for share in _PRICE_TOLERANCES)
    rounding = _ROUNDING * abs(multipliers).max(initial=0)
    return float(max(least, min(max(most, rounding), _CENT_FRACTION)))


class Margins:
    """What can move at a solution, and the prices that fit it where it stands.

    The variables are the outputs p and then each element's violation. A variable's price is
    −Σ m · ∂excess/∂variable. It is at rest if that lies between `least`, which one MW less of it
    saves, and `most`, which one more costs. Either is infinite where it cannot move that way.

    In a pricing `run`, a curtailed self-schedule may have up to the bid floor, and a violation as
    little as the violation price.
    """

    def __init__(
        self,
        constraints: DispatchRows,
        outputs: Floats,
        multipliers: Floats,
        run: PricingRun | None,
    ) -> None:
        problem = constraints.problem
        self.constraints, self.outputs, self.multipliers = constraints, outputs, multipliers
        self.tolerance = price_tolerance(constraints, self.multipliers)
        self.excess = constraints.excess(outputs)
        self.violation = constraints.violations(self.excess)
        self.is_violated = self.violation > MW_TOLERANCE
        self.must_bind = (self.multipliers != 0) | ~constraints.is_inequality
        allowed = (self.violation * self.is_violated)[constraints.element]
        #: By row: whether it may have a price.
        self.is_tight = self.must_bind | (self.excess > allowed - MW_TOLERANCE)

        below, above = problem.offer_curves.price_range(outputs)
        #: By element: the least price at which it may be violated.
        self.relaxed_at = constraints.penalty
        if run:
            above = np.where(problem.curtailed(outputs), np.maximum(above, run.bid_floor), above)
            self.relaxed_at = np.minimum(constraints.penalty, run.violation_price)
        self.least = np.append(below, np.where(self.is_violated, self.relaxed_at, -np.inf))
        self.most = np.append(above, constraints.penalty)

    @classmethod
    def of(
        cls, constraints: LinearConstraints, solved: IterationSolution, run: PricingRun | None
    ) -> "Margins":
        return cls(constraints, solved.outputs.ravel(), constraints.multipliers(solved), run)

    def errors(self) -> tuple[Floats, Floats]:
        """By row, the MW by which it misses the conditions, and by variable the $/MWh."""
        prices, count = self.prices(self.multipliers), len(self.outputs)
        # A violation that is not paid for counts as a mismatch, and not as an error in its price.
        is_paid_for = prices[count:] >= self.relaxed_at - self.tolerance
        excess = self.excess - (self.violation * is_paid_for)[self.constraints.element]
        error = prices - self.most
        np.maximum(error[:count], (self.least - prices)[:count], out=error[:count])
        return np.where(self.must_bind, abs(excess), excess), error

    def prices(self, multipliers: Floats) -> Floats:
        """By variable."""
        constraints = self.constraints
        return np.append(constraints.prices(multipliers), constraints.by_element(multipliers))

    def factors(self, rows: Ints, variables: Ints) -> Sparse:
        """∂excess/∂variable for these rows and variables, both in rising order."""
        constraints, count = self.constraints, len(self.outputs)
        of_outputs = sparse.csr_array(constraints.factors(rows, variables[variables < count]))
        in_elements = selection(constraints.element[rows], len(constraints.penalty))
        of_violations = -in_elements[:, variables[variables >= count] - count]
        return sparse.hstack([of_outputs, of_violations], "csr")


def residuals(
    constraints: LinearConstraints, solved: IterationSolution, run: PricingRun | None = None
) -> Residuals:
    """The most MW and $/MWh by which `solved` misses the conditions, or those of a pricing run."""
    margins = Margins.of(constraints, solved, run)
    missed, error = margins.errors()
    mismatch = np.append(missed, abs(margins.outputs - constraints.outputs)).max(initial=0)
    return Residuals(float(mismatch), float(error.max(initial=0)), margins.tolerance)
