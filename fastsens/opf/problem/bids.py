"""Generators' costs as convex bids: segments whose marginal price never falls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...errors import raise_faults
from ...network.grid import Grid

_PIECEWISE, _POLYNOMIAL = 1, 2
# Published breakpoints are rounded, which can make a straight line dip by this share.
_ROUNDED_SLOPE = 1e-4


class Segments(NamedTuple):
    """Columns of the LP or QP. A generator's output is the sum of its segments.

    A segment of x MW, with lower ≤ x ≤ upper, costs price·x + quadratic·x² in $/h.
    """

    unit: Ints
    price: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats


class Bids:
    """The bids of the generators in service, and of any other resources. A unit's cost at p MW is

        C(p) = constant + Σ (price·x + quadratic·x²),    x = clip(p, start, end) − start

    over its segments. The first has no lower end, and its x counts from 0 MW. The last has no
    upper end.
    """

    def __init__(self, table: Floats, constant: Floats) -> None:
        """A row of `table` is a segment's unit, start, end, price and quadratic coefficient."""
        self.table, self._constant = table, constant
        self._unit = table[:, 0].astype(int)
        self._start, self._end, self._price, self._quadratic = table[:, 1:].T
        self._origin = np.where(np.isfinite(self._start), self._start, 0)

    @classmethod
    def from_gencost(cls, grid: Grid, units: Ints) -> "Bids":
        """Of these units, which have rows there. Raises InputError for one that is not convex."""
        count, gencost = len(grid.gen), grid.gencost
        pieces, faults = [], []
        constant = np.zeros(count)
        rows = gencost.tolist()
        for unit in units.tolist():
            try:
                constant[unit], unit_pieces = _pieces(rows[unit])
            except ValueError as error:
                faults.append(f"generator {grid.id_of('gen', unit)}: {error}")
            else:
                pieces += [(unit, *piece) for piece in unit_pieces]
        raise_faults(grid.source, faults)
        return cls(np.array(pieces, np.float64).reshape(-1, 5), constant)

    @classmethod
    def flat(cls, units: Ints, prices: float | Floats) -> "Bids":
        """One price for each of these units, at any output."""
        table = np.tile([0, -np.inf, np.inf, 0, 0], (len(units), 1))
        table[:, 0], table[:, 3] = units, prices
        return cls(table, np.empty(0))

    @classmethod
    def for_moves(cls, origin: Floats, prices: Floats) -> "Bids":
        """For each resource: its price for each MW that it moves from its `origin`, either way."""
        units, endless = np.arange(len(origin)), np.full(len(origin), np.inf)
        below, above = (units, -endless, origin, -prices), (units, origin, endless, prices)
        table = np.vstack([np.column_stack([*side, 0 * origin]) for side in (below, above)])
        return cls(table, prices * origin)

    @classmethod
    def joined(cls, parts: Sequence["Bids"], count: int) -> "Bids":
        """For `count` units, of which each is in one part at most."""
        constant = np.zeros(count)
        for part in parts:
            constant[: len(part._constant)] += part._constant  # noqa: SLF001
        return cls(np.vstack([part.table for part in parts]), constant)

    def of(self, chosen: Mask) -> "Bids":
        """Those of some units."""
        return Bids(self.table[chosen[self._unit]], self._constant * chosen)

    def capped(self, caps: Floats) -> "Bids":
        """The bids whose marginal price is min(dC/dp, cap), for `caps` in $/MWh by generator."""
        caps = np.append(caps, np.full(len(self._constant) - len(caps), np.inf))
        cap = caps[self._unit]
        table = self.table.copy()
        rising = (self._quadratic > 0) & np.isfinite(cap)
        table[~rising, 3] = np.minimum(self._price, cap)[~rising]
        # A rising price ends where it meets the cap, and a flat segment goes on from there.
        meets = (cap - self._price)[rising] / (2 * self._quadratic[rising])
        flat = table[rising]
        table[rising, 2], flat[:, 1], flat[:, 3], flat[:, 4] = meets, meets, cap[rising], 0
        # Where the price is above the cap from 0 MW on, the cost at 0 MW must stay what it was.
        below = np.minimum(meets, 0)
        added = np.bincount(self._unit[rising], self._quadratic[rising] * below**2, len(caps))
        return Bids(np.vstack([table, flat]), self._constant + added)

    def _segment_mw(self, outputs: Floats) -> Floats:
        """How much of each segment these outputs take."""
        return np.asarray(np.clip(outputs[..., self._unit], self._start, self._end) - self._origin)

    def segments(self, min_output: Floats, max_output: Floats) -> Segments:
        """For outputs within these limits. With a row for each interval, so have the bounds."""
        bounds = self._segment_mw(min_output), self._segment_mw(max_output)
        return Segments(self._unit, self._price, self._quadratic, *bounds)

    def pieces(self, min_output: Floats, max_output: Floats) -> tuple[Ints, Floats]:
        """Each segment's unit, and its MW from and to, and a and b of its price a + b·p.

        The limits are intervals × resources, and those four are each intervals × segments.
        """
        table, slope = np.empty((4, len(min_output), len(self._unit))), 2 * self._quadratic
        for row, mw in enumerate((min_output, max_output)):
            np.minimum(np.maximum(mw[:, self._unit], self._start), self._end, out=table[row])
        table[2], table[3] = self._price - slope * self._origin, slope
        return self._unit, table

    def costs(self, outputs: Floats, online: Mask) -> Floats:
        """By interval: Σ C(p) over the units that are online, in $/h."""
        mw = self._segment_mw(outputs) * online[:, self._unit]
        return np.asarray(online @ self._constant + mw @ self._price + mw**2 @ self._quadratic)

    def marginal(self, outputs: Floats) -> Floats:
        """By generator: dC/dp from below, the $/MWh of its last MW."""
        output = outputs[self._unit]
        last = (self._start < output) & (output <= self._end)
        prices = self._price + 2 * self._quadratic * self._segment_mw(outputs)
        return np.bincount(self._unit, prices * last, len(outputs)).astype(float)


def _pieces(row: list[float]) -> tuple[float, list[tuple[float, float, float, float]]]:
    """A cost's constant, and each segment's start, end, price and quadratic coefficient."""
    model, _, _, count, *numbers = row
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise ValueError(f"its cost model is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    length = count * (2 if model == _PIECEWISE else 1)
    if not (1 <= length <= len(numbers) and count.is_integer()):
        raise ValueError(f"its cost is missing: the row cannot hold {count:g} terms")
    numbers = numbers[: int(length)]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("its cost holds a number that is not finite")
    if model == _POLYNOMIAL:
        *higher, quadratic, price, constant = [0.0, 0.0, *numbers]
        if any(higher):
            raise ValueError("its cost is of a degree above 2")
        if quadratic < 0:
            raise ValueError(f"its cost is not convex: the quadratic term is {quadratic:g}")
        return constant, [(-math.inf, math.inf, price, quadratic)]

    outputs, costs = np.array(numbers[::2]), np.array(numbers[1::2])
    if count < 2 or (np.diff(outputs) <= 0).any():
        raise ValueError("its cost needs two or more points, in rising order of MW")
    prices = np.diff(costs) / np.diff(outputs)
    if len(dips := np.flatnonzero(np.diff(prices) < -_ROUNDED_SLOPE * abs(prices[1:]) - 1e-9)):
        raise ValueError(f"its cost is not convex: the price falls at {outputs[dips[0] + 1]:g} MW")
    breaks = [-math.inf, *outputs[1:-1], math.inf]
    segments = zip(breaks[:-1], breaks[1:], prices, [0.0] * len(prices), strict=True)
    return costs[0] - prices[0] * outputs[0], list(segments)
