"""Each resource's marginal bid as a function of its output, in all intervals."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from .intervals import Intervals

AT_BREAKPOINT = 1e-6  # MW


class OfferCurves(NamedTuple):
    """Pieces on which the price is `intercept` + `slope` × MW, from `low` to `high` MW.

    Resources are counted on through the intervals. Below a self-schedule, the price is minus the
    penalty for curtailing it. Piece −1, the last, is a blank that belongs to no resource.
    """

    resource: Ints
    low: Floats
    high: Floats
    intercept: Floats
    slope: Floats

    @classmethod
    def of(cls, intervals: Intervals, curtailment_penalty: float) -> "OfferCurves":
        least, scheduled = intervals.min_output.ravel(), intervals.self_schedule.ravel()
        curtailable = np.flatnonzero(scheduled > least)
        below = np.zeros((4, len(curtailable) + 1))
        below[:2, :-1], below[2, :-1] = (
            (least[curtailable], scheduled[curtailable]),
            -curtailment_penalty,
        )
        below[:2, -1] = np.inf, -np.inf
        first = intervals.online.shape[1] * np.arange(len(intervals))
        resources, tables = [], []
        for bids, some in intervals.by_bids():
            units, table = bids.pieces(intervals.self_schedule[some], intervals.max_output[some])
            kept = np.flatnonzero(table[0] < table[1])
            resources.append((first[some, None] + units).ravel()[kept])
            tables.append(table.reshape(4, -1).take(kept, axis=1))
        return cls(np.concatenate([*resources, curtailable, [0]]), *np.hstack([*tables, below]))

    def around(self, outputs: Floats) -> tuple[Ints, Ints]:
        """By resource: the piece just below its output, and that just above; −1 at its limit."""
        down, up = outputs[self.resource] - AT_BREAKPOINT, outputs[self.resource] + AT_BREAKPOINT
        pieces = np.full((2, len(outputs)), -1)
        for row, mw in zip(pieces, (down, up), strict=True):
            inside = np.flatnonzero((self.low < mw) & (mw <= self.high))
            row[self.resource[inside]] = inside
        return pieces[0], pieces[1]

    def price(self, pieces: Ints, outputs: Floats) -> Floats:
        return np.asarray(self.intercept[pieces] + self.slope[pieces] * outputs)

    def price_range(self, outputs: Floats) -> tuple[Floats, Floats]:
        """By resource: the least and the most price at which this output earns it the most."""
        below, above = self.around(outputs)
        least = np.where(below < 0, -np.inf, self.price(below, outputs))
        most = np.where(above < 0, np.inf, self.price(above, outputs))
        return np.minimum(least, most), np.maximum(least, most)  # rounded breakpoints can dip
