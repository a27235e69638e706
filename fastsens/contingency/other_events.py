"""Lost DC lines, closings, switching and changed injections, by position."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..constraints import Contingency, shares_of
from ..errors import InputError
from ..network.amounts import amounts_by_bus
from ..network.grid import Grid
from ..network.ids import bus_positions, row_positions
from ..type_aliases import BusId

#: In place of a device: the MW that are added follow nothing.
FIXED = -1


@dataclass(frozen=True)
class OtherEvents:
    """What a contingency does besides taking out branches and generators.

    At `bus[i]` it adds `mvar[i]`, and `mw[i]` times the MW of `device[i]`, which may be FIXED.
    """

    given: Contingency
    dc_lines: Ints = field(compare=False)  # those in service that are lost
    closed: Ints = field(compare=False)
    bus: Ints = field(compare=False)
    device: Ints = field(compare=False)
    mw: Floats = field(compare=False)
    mvar: Floats = field(compare=False)
    open_ends: Mapping[int, int] = field(compare=False)  # by branch, where its `open_end` changes
    shunts: Mapping[int, float] = field(compare=False)  # by bus: its MVAr at 1 per unit afterwards

    def __bool__(self) -> bool:
        return any(map(len, (self.dc_lines, self.closed, self.bus, self.open_ends, self.shunts)))


def added_by(grid: Grid, given: Contingency) -> Floats:
    """Four rows: the `bus`, `device`, `mw` and `mvar` of its `OtherEvents`."""
    mw, mvar = (
        amounts_by_bus(grid, amounts, "injections") if amounts else np.zeros(grid.bus_count)
        for amounts in (given.injections, given.reactive)
    )
    shares = shares_of(given)
    at, devices = bus_positions(grid, [share.bus for share in shares]), []
    for bus, share in zip(at.tolist(), shares, strict=True):
        mw[bus] -= share.share * share.mw
        if share.table == "gen":
            devices.append(row_positions(grid, [share.followed], "generator")[0])
            continue
        if share.table != "bus":
            (line,) = row_positions(grid, [share.followed], "dc_line")
            devices.append(len(grid.gen) + len(grid.dcline) * (share.table == "to_end") + line)
            continue
        (load,) = bus_positions(grid, [cast("BusId", share.followed)])
        devices.append(grid.first_load + load)
        if share.mvar is not None:
            mvar[bus] += share.share * (grid.bus["reactive_load"][load] - share.mvar)
    fixed = np.flatnonzero((mw != 0) | (mvar != 0))
    bus = np.append(fixed, at)
    device = np.append(np.full(len(fixed), FIXED), np.array(devices, int))
    mw = np.append(mw[fixed], [share.share for share in shares])
    mvar = np.append(mvar[fixed], np.zeros(len(shares)))
    return np.array([bus, device, mw, mvar])[:, grid.bus_on[bus]]


def switched_shunts(grid: Grid, given: Contingency) -> Floats:
    """Two rows: each bus whose shunts it sets, and their MVAr."""
    if not given.shunts:
        return np.empty(0)
    buses = bus_positions(grid, list(given.shunts), "shunts")
    return np.array([buses, amounts_by_bus(grid, given.shunts, "shunts")[buses]])


def closable(grid: Grid, branches: Ints) -> Ints:
    """Those of these branches that are open."""
    branches = branches[~grid.branch_on[branches]]
    is_isolated = ~(grid.bus_on[grid.from_bus[branches]] & grid.bus_on[grid.to_bus[branches]])
    is_blank = ~np.isfinite(sum(grid.branch[name][branches] for name in ("x", "tap", "shift")))
    for wrong, why in ((is_isolated, "is at an isolated bus"), (is_blank, "has no reactance")):
        if wrong.any():
            branch = grid.id_of("branch", branches[wrong][0])
            raise InputError(f"branch {branch} {why}, so it cannot be closed")
    return branches
