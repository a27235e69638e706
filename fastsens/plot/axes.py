"""What all plots share: their colours, their frame, and labels that stay text."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import missing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY, GREEN = "#1f6fb2", "#d9711a", "#8a8f98", "#2a9d6f"
MOST_NAMED = 12
_LONGEST_LABEL = 80


def new_axes(
    ax: "Axes | None", title: str, xlabel: str, ylabel: str, size: tuple[float, float] = (8, 4)
) -> "Axes":
    if ax is None:
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise missing_extra("a plot", "matplotlib", "plot") from None
        ax = Figure(figsize=size, layout="constrained").subplots()
    ax.set_title(plain_text(title), loc="left")
    ax.set(xlabel=plain_text(xlabel), ylabel=plain_text(ylabel), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e8eb")
    return ax


def plain_text(text: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def shortened(label: object, longest: int = _LONGEST_LABEL) -> str:
    text = str(label)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def name_ticks(ax: "Axes", labels: pd.Index, text: Callable[[object], str] = str) -> None:
    if len(labels) <= MOST_NAMED:
        ax.set_xticks(range(len(labels)), [plain_text(text(label)) for label in labels])
