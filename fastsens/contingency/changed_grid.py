"""The grid after one contingency, with the pickup in its units' outputs."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Ints

from ..case_formats.columns import ISOLATED_BUS, REFERENCE_BUS, VOLTAGE_BUS
from ..case_formats.equipment import SHUNT
from ..network.balancing import with_added
from ..network.grid import Grid
from ..network.slack import SlackShares, among_units, scaled_slack
from .effects import Effects
from .other_events import FIXED, OtherEvents


def grid_after(
    effects: Effects, before: Grid, reference: Ints | None = None
) -> tuple[Grid, SlackShares]:
    """The grid after the one contingency of `effects`, before any pickup, and the slack left.

    `before` has the outputs and loads. What is lost is out of service, and what is cut off is
    isolated. The `reference` buses are by default the old ones, or else the slack's largest.
    """
    grid, listed = effects.grid, effects.contingencies
    (live, running), slack = effects.what_runs(0), effects.slack_after(0)
    running &= live[grid.device_bus]
    branch_on = grid.branch_on & live[grid.from_bus] & live[grid.to_bus]
    branch_on[listed.branches.indices] = False
    if reference is None:
        old = grid.reference[live[grid.reference]]
        reference = old if len(old) == len(grid.reference) else _references(grid, old, slack)
    kind = np.where(grid.bus["type"] == REFERENCE_BUS, VOLTAGE_BUS, grid.bus["type"])
    ties = grid.ties[branch_on[grid.ties]]
    kind[np.concatenate([reference, grid.from_bus[ties], grid.to_bus[ties]])] = REFERENCE_BUS
    kind[~(live & grid.bus_on)] = ISOLATED_BUS
    if others := listed.others.get(0):
        before = _with_shunts(_with_events(before, others), others.shunts)
    lines = slice(len(grid.gen), len(grid.gen) + len(grid.dcline))
    columns: dict[tuple[str, str], ArrayLike] = {
        ("bus", "type"): kind,
        ("branch", "in_service"): branch_on,
        ("gen", "in_service"): grid.gen_on & running[: len(grid.gen)],
        ("dcline", "in_service"): grid.dcline_on & running[lines],
    }
    if open_ends := listed.open_ends(grid, 0):
        columns["branch", "open_end"] = ends = grid.extra("branch", "open_end").copy()
        ends[list(open_ends)] = list(open_ends.values())
    after = before.changed(columns, f"{grid.source}, after {listed.called(grid, 0)}")
    if live.all():  # nothing splits, so the search for islands is saved
        after.island, after.island_size = grid.island, grid.island_size
    left = scaled_slack(after, slack.weights, slack.unit_shares, slack.kind)
    return after, left._replace(unscaled=slack.unscaled)


def _references(grid: Grid, kept: Ints, slack: SlackShares) -> Ints:
    largest_first = np.argsort(-slack.weights, kind="stable")
    return grid.first_in_each_island(np.append(kept, largest_first))


def _with_events(grid: Grid, events: OtherEvents) -> Grid:
    """With the MW and MVAr that are added. They come off the load, unless they follow a unit."""
    mw = events.mw * np.where(events.device == FIXED, 1, grid.device_mw[events.device])
    by_bus, own = grid.by_bus(events.bus, mw), grid.device_bus[events.device] == events.bus
    is_generation = own & (events.device != FIXED) & (events.device < len(grid.gen))
    at_units = by_bus * (grid.by_bus(events.bus, is_generation) > 0)
    reactive = grid.bus["reactive_load"] - grid.by_bus(events.bus, events.mvar)
    added = with_added(grid, by_bus, among_units(grid, at_units))
    return added.changed({("bus", "reactive_load"): reactive})


def _with_shunts(grid: Grid, shunts: Mapping[int, float]) -> Grid:
    """With these MVAr by bus. The switched shunts there are locked."""
    if not shunts:
        return grid
    mvar, controls = grid.bus["shunt_susceptance"].copy(), grid.equipment["control"]
    mvar[list(shunts)] = list(shunts.values())
    is_there = np.isin(controls["element"], grid.bus["bus"][list(shunts)])
    enabled = controls["enabled"] * ~(is_there & (controls["kind"] == SHUNT))
    return grid.changed({("bus", "shunt_susceptance"): mvar, ("control", "enabled"): enabled})
