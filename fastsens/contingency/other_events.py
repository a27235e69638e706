"""Lost buses and DC lines, closings and changed injections, by position."""

from dataclasses import dataclass, field
from typing import cast

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..constraints import Contingency, shares_of
from ..errors import InputError
from ..network.amounts import amounts_by_bus
from ..network.grid import Grid
from ..network.ids import bus_positions, outage_positions, row_positions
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


def at_lost_buses(grid: Grid, given: Contingency) -> tuple[Ints, Ints, Ints]:
    """The branches, units and DC lines in service that go out with the contingency's buses."""
    if not given.buses:
        return np.empty(0, int), np.empty(0, int), np.empty(0, int)
    is_lost = np.zeros(grid.bus_count, bool)
    is_lost[bus_positions(grid, given.buses)] = True
    return (
        np.flatnonzero(grid.branch_on & (is_lost[grid.from_bus] | is_lost[grid.to_bus])),
        np.flatnonzero(grid.gen_on & is_lost[grid.gen_bus]),
        np.flatnonzero(is_lost[grid.dc_from_bus] | is_lost[grid.dc_to_bus]),
    )


def other_events(grid: Grid, given: Contingency, lost: Ints, lines: Ints) -> OtherEvents | None:
    """None if they change nothing. `lines` are lost too, and a `lost` branch is not closed."""
    lines = np.union1d(lines, row_positions(grid, given.dc_lines, "dc_line")).astype(int)
    closed = _closable(grid, outage_positions(grid, given.close))
    closed = np.setdiff1d(closed, lost)
    if given.buses:  # nor is one at a bus that is lost
        ends = grid.from_bus[closed], grid.to_bus[closed]
        closed = closed[~np.isin(ends, bus_positions(grid, given.buses)).any(axis=0)]
    events = OtherEvents(given, lines[grid.dcline_on[lines]], closed, *_added(grid, given))
    return events if len(events.dc_lines) or len(closed) or len(events.bus) else None


def _added(grid: Grid, given: Contingency) -> tuple[Ints, Ints, Floats, Floats]:
    """The `bus`, `device`, `mw` and `mvar` of the `OtherEvents`."""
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
        (load,) = bus_positions(grid, [cast("BusId", share.followed)])
        devices.append(grid.first_load + load)
        if share.mvar is not None:
            mvar[bus] += share.share * (grid.bus["reactive_load"][load] - share.mvar)
    fixed = np.flatnonzero((mw != 0) | (mvar != 0))
    bus = np.append(fixed, at)
    device = np.append(np.full(len(fixed), FIXED), np.array(devices, int))
    mw = np.append(mw[fixed], [share.share for share in shares])
    mvar, is_on = np.append(mvar[fixed], np.zeros(len(shares))), grid.bus_on[bus]
    return bus[is_on], device[is_on], mw[is_on], mvar[is_on]


def _closable(grid: Grid, branches: Ints) -> Ints:
    """Those that are open."""
    branches = branches[~grid.branch_on[branches]]
    is_isolated = ~(grid.bus_on[grid.from_bus[branches]] & grid.bus_on[grid.to_bus[branches]])
    is_blank = ~np.isfinite(sum(grid.branch[name][branches] for name in ("x", "tap", "shift")))
    for wrong, why in ((is_isolated, "is at an isolated bus"), (is_blank, "has no reactance")):
        if wrong.any():
            branch = grid.id_of("branch", branches[wrong][0])
            raise InputError(f"branch {branch} {why}, so it cannot be closed")
    return branches
