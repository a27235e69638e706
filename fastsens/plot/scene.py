"""What a picture of the grid shows: the user's Series by position, the flows, and the focus."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..constraints import Constraint
from ..contingency.monitored import resolve_constraints
from ..dc.model import DCModel
from ..errors import InputError, listing
from ..network.arguments import require_kind
from ..network.grid import Grid, name_key
from ..network.ids import (
    branch_positions,
    bus_positions,
    label_position,
    locate_branch,
    locate_bus,
    outage_positions,
)
from ..network.names import Names
from ..network.network import Network, grid_of
from .scales import Scale, factored_branch, flow_scale, scale_for

_UNITS = {"mw": "MW", "mvar": "MVAr", "mva": "MVA"}
_NO_FLOW = 1e-6


class Focus(NamedTuple):
    """What a diagram is drawn around, by position."""

    title: str
    buses: Ints
    branches: Ints
    lost: Ints  # in the constraint's contingency
    constraint: Constraint | None = None


@dataclass
class Scene:
    """Arrays are by the position of a bus, or of one of the case's own branches."""

    grid: Grid  # after the constraint's contingency, if the flows are
    bus_scale: Scale | None = None
    branch_scale: Scale | None = None
    flows: Floats | None = None
    unit: str = "MW"
    state: str = ""  # for the title, such as "DC power flow"
    is_dc_power_flow: bool = False  # of the network as it is, so that its set-points hold
    is_after_contingency: bool = False
    focus: Focus | None = None
    marked: list[int] = field(default_factory=list)  # branches that a map points out

    @property
    def is_open(self) -> Mask:
        return ~self.grid.branch_on[: self.grid.listed_count]


def scene_of(
    net: Network,
    buses: pd.Series | None,
    branches: pd.Series | None,
    around: object,
    is_after_contingency: bool = False,
) -> Scene:
    """Gather what is to be drawn. Raises InputError for what does not fit the network.

    If `net` `is_after_contingency`, its flows are held against the emergency ratings.
    """
    grid = grid_of(net)
    scene, names = Scene(grid, is_after_contingency=is_after_contingency), Names(grid)
    scene.focus = None if around is None else _focus(names, around)
    if buses is not None:
        values = np.where(grid.bus_on, _by_position(grid, buses, "buses"), np.nan)
        if (branch := factored_branch(buses.name, values, names)) >= 0:
            scene.marked = [branch]
        scene.bus_scale = scale_for(buses.name, values, are_factors=branch >= 0)
    if branches is not None:
        values = _by_position(grid, branches, "branches")
        if branches.name == "flow":
            scene.flows, scene.unit = values, _UNITS[branches.attrs.get("measure", "mw")]
        else:
            scene.branch_scale = scale_for(branches.name, values)
    if scene.focus or (buses is None and branches is None):
        _complete_flows(scene, net)
    if scene.flows is not None and scene.branch_scale is None:
        letters = "CBA" if scene.is_after_contingency else "A"
        ratings = scene.grid.ratings(*letters)[: grid.listed_count]
        if scene.unit == "MVAr":
            ratings = np.full(len(ratings), np.inf)
        flows = np.where(scene.is_open, np.nan, scene.flows)
        scene.branch_scale = flow_scale(flows, ratings, scene.unit, letters[0])
    return scene


def _complete_flows(scene: Scene, net: Network) -> None:
    """Take those of the DC power flow unless the user gave some, after any contingency."""
    focus = scene.focus
    change = focus.constraint.contingency if focus and focus.constraint else None
    if scene.flows is None:
        dc = DCModel(net).after(change) if change else DCModel(net)
        scene.grid, scene.flows = grid_of(dc.network), dc.flows().to_numpy()
        scene.is_dc_power_flow, scene.is_after_contingency = True, change is not None
        scene.state = "DC power flow"
    elif focus and len(focus.lost) and (abs(scene.flows[focus.lost]) < _NO_FLOW).all():
        in_service = scene.grid.branch_on.copy()
        in_service[focus.lost] = False
        scene.grid = scene.grid.changed({("branch", "in_service"): in_service})
        scene.is_after_contingency = True


def _by_position(grid: Grid, series: pd.Series, argument: str) -> Floats:
    """NaN for what the Series leaves out."""
    require_kind(argument, series, pd.Series)
    kind, count = ("bus", grid.bus_count) if argument == "buses" else ("branch", grid.listed_count)
    if (title := series.index.names[-1]) in {"bus", "branch", "generator"} - {kind}:
        raise InputError(f"{argument} must be indexed by {kind}, and this Series is by {title}")
    if kind == "bus":
        positions = bus_positions(grid, series.index)
    else:
        positions = branch_positions(grid, series.index)
    if (is_repeated := pd.Index(positions).duplicated()).any():
        raise InputError(f"{argument}: {kind} {listing(series.index[is_repeated])} is repeated")
    if not pd.api.types.is_numeric_dtype(series.infer_objects()) or np.iscomplexobj(series):
        raise InputError(f"{argument} must hold real numbers, not {series.dtype}")
    values = np.full(count, np.nan)
    values[positions] = series.to_numpy(float, na_value=np.nan)
    return values


def _focus(names: Names, around: object) -> Focus:
    grid, none = names.grid, np.empty(0, int)
    branches: Ints
    if isinstance(around, Constraint):
        branches, change = resolve_constraints(grid, around).terms.indices, around.contingency
        lost = outage_positions(grid, change.branches) if change else none
        title = names.constraint(around.name).split(" | ")[0]
    elif (bus := _bus_meant(grid, around)) is not None:
        return Focus(f"bus {names.bus(grid.bus_ids[bus])}", np.array([bus]), none, none)
    else:
        branches, lost = outage_positions(grid, [around]), none  # type: ignore[list-item]
        title = f"branch {names.branch(grid.id_of('branch', branches[0]))}"
    ends = np.column_stack([grid.from_bus[branches], grid.to_bus[branches]]).ravel()
    constraint = around if isinstance(around, Constraint) else None
    return Focus(title, pd.unique(ends), branches, lost, constraint)


def _bus_meant(grid: Grid, around: object) -> int | None:
    """The position of the bus that `around` names. An id that is also a branch's means that."""
    if isinstance(around, tuple):
        is_bus = len(around) == 2 and around[0] == "bus" and "bus" not in grid.buses_by_name
        return locate_bus(grid, around[1]) if is_bus else None
    if not isinstance(around, str | int | np.integer):
        raise InputError(
            f"around must be a branch, a bus or a Constraint, not {type(around).__name__}"
        )
    if isinstance(around, str):
        is_bus = name_key(around) in grid.buses_by_name
        is_branch = not is_bus and label_position(grid, "branch", around) is not None
        return None if is_branch else locate_bus(grid, around)
    if "branch" in grid.labels:  # whose ids are no numbers
        return locate_bus(grid, around)
    try:
        locate_branch(grid, around)
    except InputError:
        if around in grid.position_of_bus:
            return grid.position_of_bus[around]
        raise InputError(f"around: there is no branch {around} and no bus {around}") from None
    return None
