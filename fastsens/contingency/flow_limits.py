"""Limits on flows, and the loading of a flow against them."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

# A flow this close to a bound, relatively or in MW, counts as on it.
ROUNDING = 1e-9
_VIOLATIONS_AT_ONCE = 2**16


class FlowLimits(NamedTuple):
    """Lower and upper limits in MW, one pair for each monitored sum of flows. ±inf is no limit."""

    lower: Floats
    upper: Floats

    def scaled(self, threshold: float, inclusive: bool = False) -> "FlowLimits":
        """The bounds past which the loading is above `threshold`, or if `inclusive` at it.

        Each limit moves outward by (threshold − 1)·|limit|, so ±rating becomes ±threshold·rating.
        It then moves by a tolerance for rounding: outward, or inward if `inclusive`.
        """
        tolerance = -ROUNDING if inclusive else ROUNDING

        def moved(bound: Floats) -> Floats:
            magnitude = abs(np.where(np.isfinite(bound), bound, 0))
            return bound + (threshold - 1) * magnitude + tolerance * (1 + threshold * magnitude)

        return FlowLimits(-moved(-self.lower), moved(self.upper))

    def widened(self, mw: Floats) -> "FlowLimits":
        return FlowLimits(self.lower - mw, self.upper + mw)

    def with_ratings(self, rows: Ints | slice, mw: float | Floats) -> "FlowLimits":
        """A copy in which `rows` are limited to ±`mw`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[rows], upper[rows] = -mw, mw
        return FlowLimits(lower, upper)

    def of(self, rows: Ints | slice) -> "FlowLimits":
        return FlowLimits(self.lower[rows], self.upper[rows])

    def violated(self, flows: Floats) -> Mask:
        return np.asarray((flows < self.lower) | (flows > self.upper))

    def excess(self, flows: Floats) -> Floats:
        """The MW past the nearer limit, which are negative inside."""
        return np.maximum(flows - self.upper, self.lower - flows)

    def side(self, flows: Floats) -> Ints:
        """1 above the upper limit, −1 below the lower, and else 0."""
        return np.asarray((flows > self.upper).view(np.int8) - (flows < self.lower).view(np.int8))

    def is_on_side(self, rows: Ints, flows: Floats, side: Ints) -> Mask:
        """Whether `flows[i]` is nearer to the limit on `side[i]` of `rows[i]`. No flow is on 0."""
        with np.errstate(invalid="ignore"):
            middle = (self.lower + self.upper) / 2
        return np.asarray((side != 0) & ((flows < middle[rows]) == (side < 0)))

    def loading(self, rows: Ints, flows: Floats) -> tuple[Floats, Floats]:
        """The loading of `flows[i]` against the limits of `rows[i]`, and the limit on its side.

            1 + (flow − upper) / |upper|    from the middle of the two limits up
            1 + (lower − flow) / |lower|    below it

        For limits of ±rating, both are |flow| / rating. Past a limit of 0 the loading is infinite.
        The limit that comes back is `upper`, or |`lower`|.
        """
        outward, divisor, reported = by_side = np.empty((3, 2 * len(self.upper)))
        by_side[:, ::2] = self.upper, abs(self.upper), self.upper
        by_side[:, 1::2] = -self.lower, -abs(self.lower), abs(self.lower)
        loading, limit = np.empty(len(rows)), np.empty(len(rows))
        with np.errstate(invalid="ignore", divide="ignore"):
            middle = (self.lower + self.upper) / 2
            for first in range(0, len(rows), _VIOLATIONS_AT_ONCE):
                some = slice(first, first + _VIOLATIONS_AT_ONCE)
                side = 2 * rows[some] + (flows[some] < middle[rows[some]])
                loading[some] = flows[some] / divisor[side] + 2 * (outward[side] < 0)
                limit[some] = reported[side]
        return loading, limit
