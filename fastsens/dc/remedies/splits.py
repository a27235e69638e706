"""Choose the bus splits that are worth judging.

A split moves some of a bus's branches to a second busbar. That is the same as a phase shift on each
of them that brings the sum of their flows to zero. With s = ±1 on those branches, by the end that
is at the bus, and Ψ as in `dc_system`, the flows f become

    f − Ψ s (sᵀ f) / (sᵀ Ψ s)

This is taken after the contingency that makes each overload worst, for every split near it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.zero_impedance import unit_shifts
from ...contingency.otdf import OTDFRows
from ...linalg.sparse import columns_of, selection
from ...network.bus_split import split_case
from ...network.grid import Grid
from ...network.references import tied
from .limits import Limits

MOST_OVERLOADS, MOST_SPLITS, MOST_AT_A_BUS = 30, 120, 8
_MOST_MOVABLE = 12  # branches of one bus, which give 2¹² splits
_PARTED = 1e-9  # of the sum of its terms: with a smaller sᵀ Ψ s, the split cuts the grid in two
_LEAST_RELIEF = 1e-3  # MW


class Split(NamedTuple):
    """The units, load and shunts stay at the old bus, with the other branches."""

    bus: int
    branches: tuple[int, ...]


def promising_splits(limits: Limits) -> list[Split]:
    """Those that take the most MW off the largest overloads, each under its worst contingency."""
    excess, cause, _ = limits.worst
    relief: dict[Split, float] = defaultdict(float)
    largest = np.argsort(-excess, kind="stable")[:MOST_OVERLOADS]
    for row in largest[excess[largest] > _LEAST_RELIEF].tolist():
        for split, mw in _reliefs(limits, row, int(cause[row])):
            relief[split] += mw
    chosen, at_bus = [], Counter[int]()
    for split in sorted(relief, key=lambda split: (-round(relief[split], 6), split)):
        at_bus[split.bus] += 1
        if at_bus[split.bus] <= MOST_AT_A_BUS:
            chosen.append(split)
    return chosen[:MOST_SPLITS]


def _reliefs(limits: Limits, row: int, cause: int) -> Iterator[tuple[Split, float]]:
    system, grid, change = (
        limits.system,
        limits.system.grid,
        limits.contingencies[np.array([cause])],
    )
    at_fault = np.append(columns_of(limits.terms, row), change.branches.indices)
    is_movable = grid.branch_on & (system.band > 0) & (grid.extra("branch", "internal") == 0)
    is_movable &= grid.from_bus != grid.to_bus
    by_bus = {}
    for bus in _buses_near(grid, at_fault).tolist():
        branches = columns_of(grid.branches_at_buses, bus)
        branches = branches[is_movable[branches]]
        most_loaded = np.argsort(-abs(limits.state.flows[branches]), kind="stable")
        by_bus[bus] = np.sort(branches[most_loaded[:_MOST_MOVABLE]])
    near = np.unique(np.concatenate([np.empty(0, int), *by_bus.values()]))
    terms = sparse.vstack([selection(near, grid.branch_count), limits.terms[[row]]], "csr")
    rows = OTDFRows(system, terms, change, np.zeros(len(near) + 1, int))
    flows, ((_, part),) = rows.flows(limits.state), (own for own in rows.parts if len(own[0]))
    shifts = unit_shifts(part.system.grid, part.system.band, near)
    psi = part.system.phase_shift_table(part.terms, shifts, system.without_progress)
    bounds = limits.bounds_after(cause).of(np.array([row]))
    for bus, branches in by_bus.items():
        place, moves = np.searchsorted(near, branches), _ways_to_split(system, bus, branches)
        s, own = moves * np.where(grid.from_bus[branches] == bus, 1, -1), psi[np.ix_(place, place)]
        stiffness = ((s @ own) * s).sum(axis=1)
        holds = abs(stiffness) > _PARTED * (moves @ abs(own.diagonal()) + 1)
        moves, s, stiffness = moves[holds], s[holds], stiffness[holds]
        after = flows[-1] - (s @ psi[-1, place]) * (s @ flows[place]) / stiffness
        relief: Floats = bounds.excess(flows[-1]) - np.maximum(bounds.excess(after), 0)
        for way in np.flatnonzero(relief > _LEAST_RELIEF).tolist():
            yield Split(bus, tuple(branches[moves[way] > 0].tolist())), relief[way]


def _buses_near(grid: Grid, branches: Ints) -> Ints:
    """The ends of these branches, and their neighbours."""
    ends = np.union1d(grid.from_bus[branches], grid.to_bus[branches])
    around = grid.branches_at_buses[ends].indices
    around = around[grid.branch_on[around]]
    buses = np.union1d(grid.from_bus[around], grid.to_bus[around])
    return buses[~grid.is_star_point[buses]]


def _ways_to_split(system: DCSystem, bus: int, branches: Ints) -> Ints:
    """Splits × `branches`: 1 for each that moves. To move only one is to open it."""
    grid = system.grid
    moves = (np.arange(2 ** len(branches))[:, None] >> np.arange(len(branches))) & 1
    moved = moves.sum(axis=1)
    staying = grid.branch_on[columns_of(grid.branches_at_buses, bus)].sum() - moved
    has_power = grid.device_mw[grid.device_bus == bus].any() or grid.injections[bus]
    if has_power or system.slack.weights[bus]:
        return moves[(moved >= 2) & (staying >= 1)]
    is_mirrored = (moved + staying == len(branches)) & moves[:, :1].any(axis=1)
    return moves[(moved >= 2) & (staying >= 2) & ~is_mirrored]


def system_with(system: DCSystem, split: Split) -> DCSystem:
    """That of the grid with the second busbar, and its coupler open."""
    grid, slack, none = system.grid, system.slack, np.empty(0, int)
    closed = tied(Grid(split_case(grid.untied, split.bus, np.array(split.branches), none, 0.0)))
    in_service = closed.branch_on & (np.arange(closed.branch_count) != grid.listed_count)
    by_bus, by_unit = slack.unscaled
    slack = slack._replace(
        weights=np.append(slack.weights, 0), unscaled=(np.append(by_bus, 0), by_unit)
    )
    return DCSystem(closed.changed({("branch", "in_service"): in_service}), slack, system.threads)
