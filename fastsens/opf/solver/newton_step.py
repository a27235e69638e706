"""Newton's method on the optimality conditions, with an active set.

Given which resources are marginal (F) and which rows bind (A), the conditions are linear:

    [ slope + W[F, F]   counted[A, F]ᵀ ] [ Δp ]   [ price − bid ]
    [ true[A, F]        0              ] [ Δm ] = [ −excess     ]

W is the network's `Curvature`. The system is as small as the number of marginal units, has no
damping, and is as precise with large penalties as without. If its solution breaks a condition
outside the sets, those change, and it is solved again. An element that is violated has no row: its
first row carries the penalty, and any others must stay level with that one.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...linalg.sparse import Sparse
from ..linearized.curvature import Curvature
from ..linearized.dispatch_rows import DispatchRows
from ..linearized.linear_constraints import LinearConstraints
from ..linearized.solution import IterationSolution
from .optimality import MW_TOLERANCE, price_tolerance

_BLOCK_EXCHANGES = 12
_SINGLE_EXCHANGES, _MOST_WRONG_FOR_SINGLES = 100, 40
_MOST_WORK = 4e10  # the sum of the cubes of the sizes of the blocks, over all exchanges
_MOST_BLOCK = 6000
_SHARE_OF_TOLERANCE = 0.01
# In MW and typical bids. They share a step evenly among equal units, and a price among equal rows.
_PRIMAL_REGULARIZATION, _DUAL_REGULARIZATION = 1e-10, 1e-11


def newton_step(
    constraints: LinearConstraints, last: IterationSolution
) -> IterationSolution | None:
    """The solution of the conditions, sought from the active set of `last`. None if not found."""
    each = zip(constraints.points, last.outcomes, strict=True)
    curvatures = [Curvature(point, outcome) for point, outcome in each if point.ends]
    found = settled(constraints, last.outputs.ravel(), constraints.multipliers(last), curvatures)
    return constraints.solution(*found) if found else None


def settled(
    constraints: DispatchRows,
    outputs: Floats,
    multipliers: Floats,
    curvatures: Sequence[Curvature] = (),
) -> tuple[Floats, Floats] | None:
    """The outputs and the multipliers that meet the conditions, sought from these. DC has no W.

    All wrong members are exchanged at once. If that does not settle, one is exchanged at a time,
    at the point along the step where it comes to be wrong.
    """
    start, count = (
        (constraints, curvatures, outputs, multipliers),
        len(constraints.problem.intervals),
    )
    with suppress(np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        together = _ActiveSet(*start)
        optimum = together.settle(_BLOCK_EXCHANGES * min(count, 4), singly=False)
        if not optimum and 0 < min(together.wrong_counts, default=0) <= _MOST_WRONG_FOR_SINGLES:
            optimum = _ActiveSet(*start).settle(_SINGLE_EXCHANGES, singly=True)
        if optimum:
            return optimum.outputs, optimum.multipliers
    return None


class _Iterate(NamedTuple):
    outputs: Floats
    multipliers: Floats
    prices: Floats  # by resource
    excess: Floats  # by row

    def toward(self, other: "_Iterate", share: float) -> "_Iterate":
        return _Iterate._make(a + share * (b - a) for a, b in zip(self, other, strict=True))


class _ActiveSet:
    def __init__(
        self,
        constraints: DispatchRows,
        curvatures: Sequence[Curvature],
        outputs: Floats,
        multipliers: Floats,
    ) -> None:
        self._constraints, self._curvatures = constraints, curvatures
        self._curves, self._intervals = (
            constraints.problem.offer_curves,
            len(constraints.problem.intervals),
        )
        self._price_tolerance = _SHARE_OF_TOLERANCE * price_tolerance(constraints, multipliers)
        self._now = self._at(outputs, multipliers)
        below, above = self._curves.around(outputs)
        #: By resource: the piece of its offer on which it is marginal, or −1.
        self._piece = np.where(below == above, below, -1)
        self._binds = (multipliers > 0) | ~constraints.is_inequality
        self._violated = constraints.by_element(multipliers) > constraints.penalty * (1 - 1e-4)
        self._work = 0.0
        #: How many were exchanged after each solve.
        self.wrong_counts: list[int] = []

    def _at(self, outputs: Floats, multipliers: Floats) -> _Iterate:
        prices = self._constraints.prices(multipliers)
        if self._curvatures:
            each = zip(self._curvatures, outputs.reshape(self._intervals, -1), strict=True)
            prices -= np.concatenate([own.times(mw - own.outputs) for own, mw in each])
        return _Iterate(outputs, multipliers, prices, self._constraints.excess(outputs))

    def settle(self, exchanges: int, singly: bool) -> _Iterate | None:
        """Solve and exchange until no member is wrong. None if they do not grow fewer."""
        counts, undoing = self.wrong_counts, -1
        tied = self._constraints if self._intervals > 1 else None
        has_ramps = isinstance(tied, LinearConstraints) and len(tied.ramp_rows.position) > 0
        for _ in range(exchanges):
            lead = self._lead_rows()
            if (target := self._solve(lead)) is None:
                return None
            room = self._room(target, lead)
            if not (is_wrong := room < -1).any():
                if abs(target.excess[self._constraints.balances]).max(initial=0) > MW_TOLERANCE:
                    return None  # nothing is left that could move
                outputs = self._within_pieces(target.outputs)
                is_noise = self._constraints.is_inequality & (target.multipliers < 0)
                return target._replace(outputs=outputs, multipliers=target.multipliers * ~is_noise)
            if singly:
                first, share = self._first_wrong(self._room(self._now, lead), room, undoing)
                target, is_wrong = self._now.toward(target, share), np.arange(len(room)) == first
                count = len(self._piece)
                undoing = (first + count) % (2 * count) if first < 2 * count else first
            counts.append(int(is_wrong.sum()))
            if len(counts) > 3 and counts[-1] > max(counts[-4], 1, has_ramps * counts[0] / 4):
                return None
            if has_ramps and not singly and isinstance(tied, LinearConstraints):
                is_wrong = self._within_ramps(tied, target, room, self._room(self._now, lead))
            self._exchange(target, is_wrong)
        return None

    @staticmethod
    def _first_wrong(before: Floats, after: Floats, undoing: int) -> tuple[int, float]:
        """The member whose room runs out first, and at what share of the step.

        If that is `undoing` the last exchange, the cost is concave along the step, which then leads
        to a saddle. So the way is backward.
        """
        before = abs(before)  # one that is wrong from the start is taken to come wrong on the way
        wrong, shares = np.flatnonzero(after < -1), before / (before - after)
        first = wrong[np.argmin(shares[wrong])]
        if first == undoing and len(behind := np.flatnonzero(after > before + 1)):
            first = behind[np.argmax(shares[behind])]
        return int(first), float(shares[first])

    def _within_ramps(
        self, constraints: LinearConstraints, target: _Iterate, room: Floats, before: Floats
    ) -> Mask:
        """Those to exchange, so that a unit's bounds and ramps do not contradict each other.

        Each unit gains only its worst. If they contradict already, it loses the first to go wrong.
        """
        count = constraints.problem.resources.count
        ramps, positions = constraints.ramps, np.arange(2 * len(self._piece))
        members = np.append(positions, len(positions) + np.arange(ramps.start, ramps.stop))
        unit = np.append(positions, constraints.ramp_rows.position) % count
        enters = np.append(np.tile(self._piece >= 0, 2), ~self._binds[ramps])
        is_unmet = (self._binds & (abs(target.excess) > MW_TOLERANCE / 10))[ramps]
        is_stuck = np.isin(unit, constraints.ramp_rows.position[is_unmet] % count)
        is_wrong, after, before = room < -1, room[members], abs(before[members])
        rivals = np.flatnonzero(is_wrong[members] & (enters != is_stuck))
        rivals = rivals[np.argsort(np.where(is_stuck, before / (before - after), after)[rivals])]
        is_wrong[members[enters | is_stuck]] = False
        is_wrong[members[rivals[np.unique(unit[rivals], return_index=True)[1]]]] = True
        return is_wrong

    def _lead_rows(self) -> Ints:
        """By element: the row that carries the penalty if it is violated, and else −1."""
        element, lead = self._constraints.element, np.full(len(self._violated), -1)
        rows = np.flatnonzero(self._binds & self._violated[element])
        rows = rows[np.argsort(self._now.multipliers[rows], kind="stable")]
        lead[element[rows]] = rows
        self._violated = lead >= 0
        return lead

    def _solve(self, lead: Ints) -> _Iterate | None:
        """The point at which the conditions hold for these sets. None if too large or singular."""
        constraints, now = self._constraints, self._now
        free, rows = np.flatnonzero(self._piece >= 0), np.flatnonzero(self._binds)
        rows = rows[rows != lead[constraints.element[rows]]]
        leads = lead[constraints.element[rows]]
        size = (len(free) + len(rows)) / self._intervals
        if size > _MOST_BLOCK or self._work > _MOST_WORK:
            return None
        self._work += size**3 * self._intervals
        # Each equation is a row less its lead, and each unknown multiplier is taken from the lead.
        follows = leads >= 0

        def spread(amounts: Floats) -> Floats:
            by_row = np.bincount(rows, amounts, len(self._binds)).astype(float)
            return by_row - np.bincount(leads[follows], amounts[follows], len(self._binds))

        multipliers = spread(now.multipliers[rows])
        multipliers[lead[lead >= 0]] += constraints.penalty[lead >= 0]
        outputs = self._within_pieces(now.outputs)
        if (multipliers != now.multipliers).any() or (outputs != now.outputs).any():
            now = self._at(outputs, multipliers)

        counted = true = self._equations(rows, leads, free, counted=True)
        if not constraints.problem.counts_true_factors:
            true = self._equations(rows, leads, free, counted=False)
        scale = constraints.problem.typical_bid
        interval, resource = np.divmod(free, constraints.problem.resources.count)
        hessians = [
            curvature.among(resource[interval == t]) * (1 / scale)
            for t, curvature in enumerate(self._curvatures)
        ]
        slope = self._curves.slope[self._piece[free]] / scale
        gain = (now.prices - self._curves.price(self._piece, outputs))[free] / scale
        sides = np.append(gain, np.where(follows, now.excess[leads], 0) - now.excess[rows])
        step = _solve_kkt(hessians, slope, counted, true, sides, self._intervals > 1)
        if not np.isfinite(step).all():
            return None
        outputs = outputs.copy()
        outputs[free] += step[: len(free)]
        return self._at(outputs, multipliers + scale * spread(step[len(free) :]))

    def _equations(self, rows: Ints, leads: Ints, free: Ints, counted: bool) -> Sparse | Floats:
        """The factors of each row, less those of its lead if it has one."""
        if not (follows := leads >= 0).any():
            return self._constraints.factors(rows, free, counted)
        used = np.union1d(rows, leads[follows])
        table = self._constraints.factors(used, free, counted)
        own, led = (table[np.searchsorted(used, each)] for each in (rows, leads))
        return own - follows[:, None] * led

    def _within_pieces(self, outputs: Floats) -> Floats:
        inside = np.clip(outputs, self._curves.low[self._piece], self._curves.high[self._piece])
        return np.where(self._piece >= 0, inside, outputs)

    def _room(self, at: _Iterate, lead: Ints) -> Floats:
        """How far each member is from having to change, in tolerances.

        The members are the resources downward, the resources upward, the rows and the elements.
        """
        constraints, curves, piece = self._constraints, self._curves, self._piece
        mw, price = _SHARE_OF_TOLERANCE * MW_TOLERANCE, self._price_tolerance
        # A resource that is not marginal has not moved, and so has the same bids around it.
        least, most = curves.price_range(self._now.outputs)
        is_free = piece >= 0
        down = np.where(is_free, (at.outputs - curves.low[piece]) / mw, (at.prices - least) / price)
        up = np.where(is_free, (curves.high[piece] - at.outputs) / mw, (most - at.prices) / price)
        violation = np.where(lead >= 0, at.excess[lead], 0)
        slack = (violation[constraints.element] - at.excess) / mw
        by_row = np.where(self._binds, at.multipliers / price, slack)
        by_row[constraints.balances] = np.inf
        unspent = (constraints.penalty - constraints.by_element(at.multipliers)) / price
        return np.concatenate([down, up, by_row, np.where(lead >= 0, violation / mw, unspent)])

    def _exchange(self, at: _Iterate, is_wrong: Mask) -> None:
        """Move to `at`, and take each wrong member out of its set or into it."""
        count, curves, piece = len(self._piece), self._curves, self._piece
        down, up, rows, elements = np.split(is_wrong, np.cumsum([count, count, len(self._binds)]))
        is_free, (below, above) = piece >= 0, curves.around(self._now.outputs)
        ends = np.select([up, down], [curves.high[piece], curves.low[piece]], at.outputs)
        outputs = np.where(is_free, ends, at.outputs)
        self._piece = np.select([is_free & (down | up), up, down], [-1, above, below], piece)
        # Of an element's rows, only the worst enters.
        entering = np.flatnonzero(rows & ~self._binds)
        entering = entering[np.argsort(-at.excess[entering], kind="stable")]
        worst = np.unique(self._constraints.element[entering], return_index=True)[1]
        self._binds &= ~rows
        self._binds[entering[worst]] = True
        self._violated ^= elements
        self._now = at if (outputs == at.outputs).all() else self._at(outputs, at.multipliers)


def _solve_kkt(
    hessians: list[Floats],
    slope: Floats,
    counted: Sparse | Floats,
    true: Sparse | Floats,
    sides: Floats,
    are_several: bool,
) -> Floats:
    """Δp and then Δm. One interval's system is dense. Several, tied only by ramps, are sparse."""
    if not len(sides):
        return sides
    if are_several:
        hessian = sparse.diags_array(slope, format="csr")
        if hessians:
            hessian = hessian + sparse.block_diag(list(map(sparse.csr_array, hessians)), "csr")
        return solve_sparse_kkt(hessian, sparse.csr_array(counted), sparse.csr_array(true), sides)
    diagonal, count = _regularization(true), len(slope)
    diagonal[:count] += slope
    table = np.diag(diagonal)
    if hessians:
        table[:count, :count] += hessians[0]
    dense = [each if isinstance(each, np.ndarray) else each.toarray() for each in (counted, true)]
    table[:count, count:], table[count:, :count] = dense[0].T, dense[1]
    # LAPACK itself gives no warning of a singular matrix. The conditions are checked afterwards.
    factors, pivots, _ = lapack.dgetrf(table.T, overwrite_a=True)
    return np.asarray(lapack.dgetrs(factors, pivots, sides, trans=1)[0])


def solve_sparse_kkt(
    hessian: Sparse, counted: Sparse, true: Sparse, sides: Floats, refinements: int = 0
) -> Floats:
    """Δp and then Δm, with prices in typical bids. Refinements take out the regularization."""
    from scipy.sparse.linalg import splu

    system = sparse.block_array([[hessian, counted.T], [true, None]], format="csc")
    factors = splu((system + sparse.diags_array(_regularization(true))).tocsc())
    step = factors.solve(sides)
    for _ in range(refinements):
        step += factors.solve(sides - system @ step)
    return np.asarray(step)


def _regularization(rows: Sparse | Floats) -> Floats:
    return np.repeat([_PRIMAL_REGULARIZATION, -_DUAL_REGULARIZATION], rows.shape[::-1])
