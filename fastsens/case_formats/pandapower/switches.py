"""The switches that pandapower's own branches leave out: open ones, and those at a branch's end."""

import numpy as np
import pandas as pd

from ..case_builder import Table
from ..caveats import Affects, Caveats
from ..equipment import Equipment
from .branches import SWITCH_TYPES, switch_impedances, switch_limits
from .conversion import Conversion
from .elements import flags, labels

_WINDINGS = ("hv", "mv", "lv")


def add_switches(solved: Conversion, branch: Table, equipment: Equipment, caveats: Caveats) -> None:
    """Add them. An open one is a branch where pandapower gives its line's end a bus of its own."""
    switches = solved.net["switch"]
    between_buses = switches["et"].to_numpy() == "b"
    couplers = switches[between_buses & ~solved.switch_is_branch]
    _add_open(solved, branch, couplers, couplers["element"])

    at_ends = switches[~between_buses]
    if not len(at_ends) or not pd.api.types.is_integer_dtype(switches.index):
        return
    row, end = _branch_ends(solved, branch, at_ends)
    ends = np.array([branch["from_bus"], branch["to_bus"]])
    is_open, bus = ~flags(at_ends, "closed"), at_ends["bus"].to_numpy()
    is_own = is_open & (ends[end, row] != bus) & (branch["in_service"][row] > 0)
    is_second = (
        pd.Series((2 * row + end) * is_open - 1 * ~is_open).duplicated().to_numpy() & is_open
    )
    text = (
        "{} is the second open switch at one end of a branch; closing the first connects that end"
    )
    caveats.note(Affects.OUTAGES, text, labels("switch", at_ends[is_second]))
    is_own &= ~is_second
    for side, name in enumerate(("from_bus", "to_bus")):  # so that a dead branch can be closed
        is_dead = (end == side) & (branch["in_service"][row] == 0)
        branch[name][row[is_dead]] = bus[is_dead]
    own_branch = (len(branch) + np.cumsum(is_own)) * is_own
    _add_open(solved, branch, at_ends[is_own], ends[end, row][is_own])
    columns = {"number": at_ends.index, "branch": row + 1, "end": end, "own_branch": own_branch}
    equipment.add(
        "line_switch", **{name: np.asarray(own)[~is_second] for name, own in columns.items()}
    )


def _branch_ends(
    solved: Conversion, branch: Table, switches: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Each one's branch, and 0 if it is at the from end, or else 1."""
    net, (row, end) = solved.net, np.zeros((2, len(switches)), int)
    for kind, letter in SWITCH_TYPES.items():
        if not (own := switches["et"].to_numpy() == letter).any():
            continue
        place = net[kind].index.get_indexer(switches["element"][own])
        sides = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": _WINDINGS}[kind]
        buses = net[kind][[f"{side}_bus" for side in sides]].to_numpy()[place]
        side = np.argmax(buses == switches[["bus"]].to_numpy()[own], axis=1)
        assert branch.labels is not None
        first = branch.labels.index(
            (f"{kind}_hv" if kind == "trafo3w" else kind, net[kind].index[0])
        )
        row[own], end[own] = first + place + (kind == "trafo3w") * side * len(net[kind]), side > 0
    return row, end


def _add_open(
    solved: Conversion, branch: Table, switches: pd.DataFrame, far: pd.Series | np.ndarray
) -> None:
    z = switch_impedances(solved.net, switches)
    branch.add(
        labels=labels("switch", switches),
        from_bus=switches["bus"].to_numpy(float),
        to_bus=np.asarray(far, float),
        r=z.real,
        x=z.imag,
        rating_a=np.nan_to_num(switch_limits(solved.net, "switch", switches)),
        from_current_a=1,
        to_current_a=1,
        in_service=0,
        switch=1,
    )
