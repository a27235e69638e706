"""Put labels where they cover no other label, and as few lines as they can.

Places are complex numbers in the axes' data, whose x and y have one scale. Sizes are in points.
What is already drawn is kept as a cloud of weighted dots, and a label takes the candidate place
whose rectangle holds the least weight.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from .axes import plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

SYMBOL, _TEXT = 20.0, 1000.0  # the weight of a dot; that of a line is a few
_DOT_SPACING, _MARGIN = 2.5, 2.0
_BETWEEN_LABELS = 7.0  # side by side, or two would read as one
_AROUND = np.exp(2j * np.pi * np.arange(16) / 16)
_GAPS = (3.0, 7.0, 13.0, 24.0, 40.0, 60.0, 85.0, 115.0)
_WITH_LEADER = 20.0  # a label that stands farther off has a line to its place


class Labels:
    """The labels of one picture. `scale` is points to a unit of data.

    `symbols` are the places of all that gets a label `beside` it.
    """

    def __init__(self, ax: "Axes", scale: float, symbols: Phasors) -> None:
        self._ax, self._scale, self._symbols = ax, scale, symbols
        self._dots: Phasors = np.empty(0, complex)
        self._weights: Floats = np.empty(0)

    def avoid(self, paths: Iterable[Phasors], weight: float) -> None:
        """Keep later labels off these lines."""
        for path in paths:
            along = np.append(0, np.cumsum(abs(np.diff(path)))) * self._scale
            steps = np.linspace(0, along[-1], 2 + int(along[-1] / _DOT_SPACING))
            self._add(np.interp(steps, along, path * self._scale), weight)

    def avoid_discs(self, centres: Phasors, radius: float) -> None:
        rim = np.append(0, radius * _AROUND[::2])
        self._add((centres[:, None] * self._scale + rim).ravel(), SYMBOL)

    def beside(
        self, place: complex, words: str, clearance: complex, heading: str = "", **style: Any
    ) -> None:
        """Write level text near a symbol whose half width and half height are `clearance`.

        A `heading` stands above the words, in bold.
        """
        text, half = self._measured("\n" * bool(heading and words) + words, style)
        texts = [text]
        if heading:
            below = "\n" * len(words.splitlines())
            text, size = self._measured(heading + below, style | {"weight": "bold"})
            texts, half = [*texts, text], complex(max(half.real, size.real), size.imag)
        reach = half + clearance
        to_edge = 1 / np.maximum(abs(_AROUND.real) / reach.real, abs(_AROUND.imag) / reach.imag)
        gaps = np.repeat(_GAPS, len(_AROUND))
        centres = place * self._scale + (np.tile(to_edge, len(_GAPS)) + gaps) * np.tile(
            _AROUND, len(_GAPS)
        )
        # A label that is as near to another symbol would seem to name that.
        others = self._symbols[self._symbols != place] * self._scale - centres[:, None]
        to_others = np.hypot(
            np.maximum(abs(others.real) - reach.real, 0),
            np.maximum(abs(others.imag) - reach.imag, 0),
        ).min(axis=1, initial=np.inf)
        is_ambiguous = to_others < gaps + clearance.real
        costs = gaps / 2 + 25 * is_ambiguous
        best = self._settle(texts, half, centres, np.ones(len(centres), complex), costs)
        # Lines of several lengths are flush with the side that faces the symbol.
        if abs(aside := centres[best].real - place.real * self._scale) > 0.7 * half.real:
            edge = (centres[best].real - np.sign(aside) * half.real) / self._scale
            for text in texts:
                text.set(x=edge, ha="left" if aside > 0 else "right")
        if gaps[best] > _WITH_LEADER:
            self._lead(place, centres[best], half, 1)

    def along(self, start: complex, end: complex, words: str, side: int, **style: Any) -> None:
        """Write text along a line, near its middle. A `side` of 1 is its left, and 0 either."""
        text, half = self._measured(words, style)
        direction = np.exp(1j * np.angle(end - start))
        shares, sides, gaps = (
            each.ravel()
            for each in np.meshgrid(np.linspace(0.2, 0.8, 13), [1, -1], [3, 7, 16, 28, 42])
        )
        feet = start + shares * (end - start)
        centres = feet * self._scale + 1j * direction * sides * (half.imag + gaps)
        upright = np.full(len(centres), direction if direction.real > -1e-6 else -direction)
        costs = 10 * abs(shares - 0.5) + gaps * np.where(gaps > 7, 3, 0.5) + 30 * (sides == -side)
        best = self._settle([text], half, centres, upright, costs)
        if gaps[best] > 7:
            self._lead(feet[best], centres[best], half, direction)

    def _measured(self, words: str, style: dict[str, Any]) -> tuple["Text", complex]:
        """The text, not yet in its place, and half its width and height."""
        from matplotlib.patheffects import withStroke

        halo = [withStroke(linewidth=2.5, foreground="white")]
        text = self._ax.text(
            0, 0, plain_text(words), ha="center", va="center", zorder=9, path_effects=halo, **style
        )
        text.set(rotation_mode="anchor", in_layout=False)
        box = text.get_window_extent()
        return text, complex(box.width, box.height) * 36 / self._ax.figure.dpi

    def _settle(
        self, texts: list["Text"], half: complex, centres: Phasors, turns: Phasors, costs: Floats
    ) -> int:
        """Move a label's texts to the best of these places, and return which that is."""
        reach = abs(centres - centres.mean()).max() + abs(half) + 2 * _MARGIN
        near = abs(self._dots - centres.mean()) < reach
        seen = (self._dots[near] - centres[:, None]) / turns[:, None]
        covers = (abs(seen.real) < half.real + _MARGIN) & (abs(seen.imag) < half.imag + _MARGIN)
        corners = np.array([half, -half, half.conjugate(), -half.conjugate()])
        corners = (centres[:, None] + turns[:, None] * corners) / self._scale
        (left, right), (bottom, top) = self._ax.get_xlim(), self._ax.get_ylim()
        is_out = (corners.real.clip(left, right) + 1j * corners.imag.clip(bottom, top)) != corners
        covered = np.einsum("pd,d->p", covers, self._weights[near])
        best = int(np.argmin(costs + covered + _TEXT * is_out.any(axis=1)))
        centre = centres[best] / self._scale
        for text in texts:
            text.set(position=(centre.real, centre.imag), rotation=np.angle(turns[best], deg=True))
        taken = half.real + _BETWEEN_LABELS, half.imag
        x, y = (np.linspace(-h, h, 2 + int(2 * h / _DOT_SPACING)) for h in taken)
        self._add(centres[best] + turns[best] * (x + 1j * y[:, None]).ravel(), _TEXT)
        return best

    def _lead(self, place: complex, centre: complex, half: complex, turn: complex) -> None:
        """Draw a thin line from a place to the edge of its label."""
        way = place * self._scale - centre
        inside = 1 / max(abs((way / turn).real) / half.real, abs((way / turn).imag) / half.imag)
        ends = np.array([place, (centre + inside * way) / self._scale])
        self._ax.plot(ends.real, ends.imag, color="#555b66", linewidth=0.5, zorder=8)
        self.avoid([ends], 3)

    def _add(self, dots: Phasors, weight: float) -> None:
        self._dots = np.append(self._dots, dots)
        self._weights = np.append(self._weights, np.full(len(dots), weight))
