"""A picture of the grid: all of it, or the neighbourhood of one element."""

from typing import TYPE_CHECKING

import pandas as pd

from ..constraints import Constraint
from ..network.network import Case, read_case
from ..type_aliases import BranchId, BusId
from .axes import new_axes, plain_text, shortened
from .scene import Scene, scene_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def network(
    net: Case,
    buses: pd.Series | None = None,
    branches: pd.Series | None = None,
    *,
    around: BranchId | BusId | Constraint | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the grid, coloured by a Series of values for its `buses`, its `branches`, or both.

    With neither, the colours are the loadings in the case's DC power flow. A Series may leave out
    elements, and its name chooses the scale:

        flow                  of any model or dispatch; shown as a share of rating A
        loading               1 is 100%, and an overload is red
        lmp                   $/MWh
        magnitude, voltage    per unit; a bus outside its limits has a ring
        transfer, headroom    MW

    Any other name labels the colour bar, and values of both signs are coloured around 0.

    `around` draws a one-line diagram of the buses near a branch, a bus or a `Constraint`, with
    names, MW and arrows. A number means a branch if there is one, so write `("bus", 16)` for a
    bus. The MW are those of `branches` if that holds flows. Otherwise they are those of the DC
    power flow, after the constraint's contingency.
    """
    return draw_scene(scene_of(read_case(net), buses, branches, around), ax)


def draw_scene(scene: Scene, ax: "Axes | None" = None) -> "Figure":
    """A one-line diagram if the scene has a focus, and else a map."""
    is_own_figure, ax = ax is None, new_axes(ax, "", "", "")
    # These import Matplotlib, which `new_axes` has found by now.
    from .grid_map import draw_map
    from .one_line import draw_one_line

    if scene.focus:
        draw_one_line(ax, scene, scene.focus, is_own_figure)
    else:
        grid, state = scene.grid, f". {shortened(scene.state)}" * bool(scene.state)
        title = f"{shortened(grid.name, 40)}: {grid.bus_count:,} buses{state}"
        ax.set_title(plain_text(title), loc="left")
        draw_map(ax, scene, is_own_figure)
    return ax.figure
