"""Lost buses and DC lines, closings and changed injections, by position."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..constraints import Contingency
from ..errors import InputError
from ..linalg.sparse import Sparse, entries, selection, with_values
from ..network.amounts import amounts_by_bus
from ..network.grid import Grid
from ..network.ids import (
    bus_positions,
    outage_positions,
    row_positions,
)


class OtherEvents(NamedTuple):
    """What contingencies do besides taking out branches and generators. Each has a row."""

    dc_lines: Sparse  # 1 for each that is lost
    closed: Sparse  # 1 for each branch that goes into service
    injections: Sparse  # MW added by bus, apart from those of the DC lines
    reactive: Sparse  # MVAr added by bus

    def take(self, rows: slice | Ints) -> "OtherEvents":
        return OtherEvents._make(matrix[rows] for matrix in self)


def with_other_events(
    grid: Grid,
    listed: Sequence[Contingency],
    branches: Sparse,
    generators: Sparse,
    faults: list[str],
) -> tuple[Sparse, Sparse, OtherEvents]:
    """A bus is lost with its branches, units and DC lines. A branch that is lost is not closed."""

    def located(attribute: str, width: int, locate: Callable[[Any], tuple[Ints, Floats]]) -> Sparse:
        parts: list[tuple[Ints, Ints, Floats]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for row, contingency in enumerate(listed):
            try:
                if given := getattr(contingency, attribute):
                    positions, values = locate(given)
                    parts.append((np.full(len(positions), row), positions, values))
            except InputError as error:
                faults.extend(f"{contingency.name!r}: {fault}" for fault in error.faults)
        rows, columns, amounts = map(np.concatenate, zip(*parts, strict=True))
        return entries(rows, columns, amounts, (len(listed), width))

    def members(positions: Ints) -> tuple[Ints, Floats]:
        return positions, np.ones(len(positions))

    def amounts(given: object) -> tuple[Ints, Floats]:
        by_bus = amounts_by_bus(grid, given, "injections") * grid.bus_on
        return np.flatnonzero(by_bus), by_bus[by_bus != 0]

    size, count = grid.bus_count, grid.branch_count
    buses = located("buses", size, lambda ids: members(bus_positions(grid, ids)))
    lines = located(
        "dc_lines", len(grid.dcline), lambda ids: members(row_positions(grid, ids, "dc_line"))
    )
    closed = located(
        "close", count, lambda ids: members(_closable(grid, outage_positions(grid, ids)))
    )
    lost = _marks(branches + buses @ grid.branches_at_buses)
    units = _marks(generators + buses @ selection(grid.gen_bus, size, grid.gen_on).T)
    ends = selection(grid.dc_from_bus, size) + selection(grid.dc_to_bus, size)
    lines = lines + buses @ ends.T
    others = OtherEvents(
        _marks(with_values(lines, lines.data * grid.dcline_on[lines.indices])),
        _marks(closed - closed.multiply(lost)),
        located("injections", size, amounts),
        located("reactive", size, amounts),
    )
    at_a_bus = _marks(with_values(lost, lost.data * grid.branch_on[lost.indices]))
    return _marks(branches + at_a_bus), units, others


def _marks(matrix: Sparse) -> Sparse:
    """1 where it is not 0."""
    return entries(*matrix.nonzero(), 1, matrix.shape)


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
