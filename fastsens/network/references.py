"""Several reference buses in one island, which each hold their angle.

Each pair is joined by a *tie*: a branch of no impedance whose phase shift is the difference of
their angles. What a tie carries is MW that one reference supplies in place of the other. So
outages, splits and factors need no case of their own. The ties come after the case's branches, and
users never see them.
"""

from itertools import combinations

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..case_formats.case_builder import Table
from ..case_formats.columns import REFERENCE_BUS
from ..errors import InputError, listing
from .grid import Grid

_MOST_IN_AN_ISLAND = 100


def holding_references(grid: Grid) -> Ints:
    """The reference buses that have a unit in service, in the islands with several of those."""
    has_unit = grid.at_generator_buses(grid.holds_voltage) > 0
    buses = np.flatnonzero((grid.bus["type"] == REFERENCE_BUS) & has_unit)
    if len(buses) < 2:
        return buses[:0]
    return buses[np.bincount(grid.island[buses])[grid.island[buses]] > 1]


def tied(grid: Grid) -> Grid:
    """With ties, if the case asks for all its references and has several in an island."""
    if grid.references != "all" or not len(buses := holding_references(grid)):
        return grid
    if (most := np.bincount(grid.island[buses]).max()) > _MOST_IN_AN_ISLAND:
        raise InputError(
            f"{grid.source}: an island has {most:,} reference buses, and references='all' "
            f"takes up to {_MOST_IN_AN_ISLAND}"
        )
    each = (buses[grid.island[buses] == island] for island in np.unique(grid.island[buses]))
    start, end = np.transpose([pair for own in each for pair in combinations(own, 2)])
    shift = grid.bus["angle"][start] - grid.bus["angle"][end]
    if not np.isfinite(shift).all() or (shift.any() and grid.susceptance == "powermodels"):
        why = "susceptance='powermodels' has no phase shifts" * bool(np.isfinite(shift).all())
        raise InputError(
            f"{grid.source}: reference bus {listing(grid.bus_ids[buses], 5)} cannot each hold "
            f"their angle, since {why or 'one is not a number'}"
        )
    ties, numbers = Table("branch"), grid.bus["bus"]
    ties.add(from_bus=numbers[start], to_bus=numbers[end], x=0, shift=shift, internal=1)
    return grid.with_ties(ties.matrix, start, end)


def tied_buses(grid: Grid, opened: Ints | tuple[()] = ()) -> Mask:
    """By bus: whether a tie ends there that is in service, and not `opened`."""
    ties = np.setdiff1d(grid.ties[grid.branch_on[grid.ties]], opened).astype(int)
    return np.bincount(np.append(grid.from_bus[ties], grid.to_bus[ties]), None, grid.bus_count) > 0


def released_ties(grid: Grid, tripped: tuple[int, ...]) -> Ints:
    """The ties of the references that hold no angle once these units have tripped."""
    if not len(grid.ties):
        return grid.ties
    holds = grid.holds_voltage.copy()
    holds[list(tripped)] = False
    has_unit, ties = grid.at_generator_buses(holds) > 0, grid.ties
    return ties[~(has_unit[grid.from_bus[ties]] & has_unit[grid.to_bus[ties]])]


def over_ties(grid: Grid, flows: Floats) -> Floats:
    """By bus: the MW that it supplies beyond its injection, from the flows of the branches."""
    ties = grid.ties
    return grid.by_bus(grid.to_bus[ties], flows[ties]) - grid.by_bus(
        grid.from_bus[ties], flows[ties]
    )
