"""The colours of buses and branches. The name of a Series says which scale suits it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ..network.id_grammar import typed_id
from ..network.names import Names
from .axes import plain_text, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

RED, NO_VALUE, NO_LIMIT = "#d0112b", "#c3c7cd", "#14213d"
_LOADING = ("#a9c4d8", "#6ba3c6", "#4a9f9a", "#e3bb2f", "#ee7f1b")
_SIGNED = ("#173f8a", "#4f93cf", "#d9d9d6", "#ee8a4e", "#a51226")
_PRICES = ("#27348b", "#3d8fc6", "#8cc7a1", "#efc33c", "#e2621b", "#9c1127")
_HEADROOM = ("#a51226", "#ee8a4e", "#e6cd5a", "#67b67a", "#1a7f8e")
_RISING = ("#b5cfe0", "#4f93cf", "#5c4ba0", "#a51258")
_ROUNDING = 0.005  # percent; a dispatch may leave a branch this far past its limit
_OUTLIERS = 0.01  # the share at each end that may stand off a scale


@dataclass(frozen=True)
class Scale:
    """Values by position, and the colours that run from `low` to `high`."""

    values: Floats
    label: str
    palette: tuple[str, ...]
    low: float
    high: float
    usual: float  # the values that are farthest from this are drawn on top
    is_loading: bool = False  # in percent, and red past 100

    @property
    def is_overloaded(self) -> Mask:
        return (self.values > self.high + _ROUNDING) & self.is_loading

    @property
    def prominence(self) -> Floats:
        """From 0 for a usual value to 1 at the far end of the scale; −1 for none."""
        reach = max(self.high - self.usual, self.usual - self.low)
        return np.nan_to_num(np.minimum(abs(self.values - self.usual) / reach, 1), nan=-1)

    def colours(self) -> Floats:
        """RGBA by position."""
        from matplotlib.colors import to_rgba

        shares = np.clip((self.values - self.low) / (self.high - self.low), 0, 1)
        colours: Floats = self._colour_map()(shares)
        colours[self.values == np.inf] = to_rgba(NO_LIMIT)
        colours[self.is_overloaded] = to_rgba(RED)
        return colours

    def draw_bar(self, ax: "Axes") -> None:
        """Fill these axes with the colour bar. A pointed end means that values go further."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        finite = self.values[np.isfinite(self.values)]
        below, above = (finite < self.low).any(), (finite > self.high).any() or self.is_loading
        bar = ax.figure.colorbar(
            ScalarMappable(Normalize(self.low, self.high), self._colour_map()),
            ax,
            extend=[["neither", "max"], ["min", "both"]][int(below)][int(above)],
            format="{x:,g}",
        )
        bar.set_label(plain_text(self.label), fontsize=9)
        bar.outline.set_visible(False)
        ax.tick_params(labelsize=8, length=2)

    def _colour_map(self) -> "Colormap":
        from matplotlib.colors import LinearSegmentedColormap

        colours = LinearSegmentedColormap.from_list("", self.palette)
        return colours.with_extremes(bad=NO_VALUE, over=RED if self.is_loading else None)


def loading_scale(loading: Floats, label: str = "Loading, %") -> Scale:
    return Scale(100 * abs(loading), label, _LOADING, 0, 100, 0, is_loading=True)


def flow_scale(flows: Floats, ratings: Floats, unit: str, letter: str) -> Scale:
    """Loadings, or where no branch has a rating, the size of the flows."""
    if np.isfinite(ratings).any():
        loading = np.where(np.isfinite(ratings), flows / ratings, np.nan)
        return loading_scale(loading, f"Loading in {unit}, % of rating {letter}")
    return Scale(abs(flows), f"Flow, {unit}", _RISING, 0, max(_range(abs(flows))[1], 1), 0)


def scale_for(name: object, values: Floats, are_factors: bool = False) -> Scale:
    """The scale for a Series with this name. If its values `are_factors`, that is a branch's."""
    word, (low, high) = str(name).lower(), _range(values)
    finite = values[np.isfinite(values)]
    median = float(np.median(finite)) if len(finite) else 0.0
    if word == "loading":
        return loading_scale(values)
    if word in ("magnitude", "voltage"):
        reach = max(abs(finite - 1).max(initial=0), 0.02)
        return Scale(values, "Voltage, per unit", _SIGNED[::-1], 1 - reach, 1 + reach, 1)
    if word in ("lmp", "price"):
        low, high = (low, high) if high - low > 0.01 else (low - 1, high + 1)
        return Scale(values, "LMP, $/MWh", _PRICES, low, high, median)
    if word in ("transfer", "headroom"):
        high = float(np.quantile(finite, 0.95)) if len(finite) > 100 else high
        return Scale(values, "Headroom, MW", _HEADROOM, 0, max(high, 1), max(high, 1))
    label = "" if name is None else shortened(typed_id(name))
    if are_factors:
        label = f"Shift factor on {'' if word.startswith('branch ') else 'branch '}{label}"
    if low < 0 < high or label.lower().startswith("shift factor"):
        reach = max(-low, high, 0.25 * abs(finite).max(initial=0)) or 1
        return Scale(values, label, _SIGNED, -reach, reach, 0)
    low, high = (low, high) if high > low else (low - 1, high + 1)
    if high <= 0:
        return Scale(values, label, _RISING[::-1], low, high, high)
    return Scale(values, label, _RISING, low, high, low)


def factored_branch(name: object, values: Floats, names: Names) -> int:
    """The position of the branch whose shift factors these are, as a table's row, or else −1."""
    if isinstance(name, str):
        return names.parts_of_limit(name)[0]
    finite = pd.Series(values).dropna()
    # A row of prices or voltages may have a number for its name too.
    are_factors = -1.5 < finite.min() <= 1e-9 and -1e-9 <= finite.max() < 1.5
    return int(names.positions("branch", [name])[0]) if are_factors else -1


def _range(values: Floats) -> tuple[float, float]:
    """That of the finite values, without the outliers among many."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0, 0.0
    low, high = np.quantile(finite, [_OUTLIERS, 1 - _OUTLIERS])
    if len(finite) * _OUTLIERS < 2 or high - low <= 1e-4 * np.ptp(finite):
        low, high = finite.min(), finite.max()
    return float(low), float(high)
