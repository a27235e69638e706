"""Contingencies by position."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from operator import attrgetter
from os import PathLike
from typing import Any, NamedTuple, TypeAlias, TypeGuard, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from fastsens_kernels.arrays import Ints

from ..constraints import (
    OTHER_EVENTS,
    Contingency,
    Outage,
    as_tuple,
    id_text,
    outage_name,
    shares_of,
)
from ..errors import InputError, raise_faults
from ..linalg.sparse import Sparse, columns_of, selection
from ..network.grid import Grid
from ..network.ids import (
    bus_positions,
    flat,
    outage_positions,
    row_labels,
    row_positions,
    without_switches,
)
from ..network.open_ends import switched_ends
from ..network.references import released_ties
from ..type_aliases import BranchId, ElementId, GeneratorId
from .other_events import OtherEvents, added_by, closable, switched_shunts

Contingencies: TypeAlias = str | Contingency | Iterable[Contingency | BranchId]

_other_events = attrgetter(*OTHER_EVENTS)


class Located(NamedTuple):
    """One contingency: the positions of what it takes out, in rising order, and the rest."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    others: OtherEvents | None = None


NO_OUTAGE = Located()


@dataclass(frozen=True)
class ContingencyList:
    """Row i of each matrix has 1 for what contingency i takes out.

    `others` has the rows that do more than that. `labels` are what the user calls them.
    """

    branches: Sparse  # contingencies × branches
    generators: Sparse  # contingencies × generators
    others: Mapping[int, OtherEvents] = field(default_factory=dict)
    labels: pd.Index | None = None

    @classmethod
    def of(
        cls, grid: Grid, located: Sequence[Located], labels: pd.Index | None = None
    ) -> "ContingencyList":
        branches = _sets([each.branches for each in located], grid.branch_count)
        generators = _sets([each.generators for each in located], len(grid.gen))
        others = {row: each.others for row, each in enumerate(located) if each.others}
        return cls(branches, generators, others, labels)

    @property
    def count(self) -> int:
        return int(self.branches.shape[0])

    @property
    def are_empty(self) -> bool:
        return not (self.branches.nnz or self.generators.nnz or self.others)

    @property
    def closed(self) -> Ints:
        """The branches that any of them closes."""
        return np.concatenate([np.empty(0, int), *(own.closed for own in self.others.values())])

    def __getitem__(self, rows: slice | Ints) -> "ContingencyList":
        kept = np.arange(self.count)[rows].tolist() if self.others else []
        others = {place: self.others[row] for place, row in enumerate(kept) if row in self.others}
        labels = None if self.labels is None else self.labels[rows]
        return ContingencyList(self.branches[rows], self.generators[rows], others, labels)

    def __add__(self, more: "ContingencyList") -> "ContingencyList":
        branches = sparse.vstack([self.branches, more.branches], "csr")
        generators = sparse.vstack([self.generators, more.generators], "csr")
        later = {self.count + row: own for row, own in more.others.items()}
        return ContingencyList(branches, generators, {**self.others, **later})

    def open_ends(self, grid: Grid, row: int) -> Mapping[int, int]:
        """By branch: its `open_end` after one of them, where that changes."""
        if row in self.others:
            return self.others[row].open_ends
        if (before := grid.extras.get("branch_open_end")) is None:
            return {}
        return {k: 0 for k in columns_of(self.branches, row).tolist() if before[k]}

    def change(self, grid: Grid, row: int) -> Contingency:
        """One of them by ids."""
        if row in self.others:
            return self.others[row].given
        lost = self._ids(grid, row)
        return Contingency(outage_name(*lost), *lost)

    def name(self, grid: Grid, row: int) -> str:
        """'outage 17+942', or 'contingency tower' if it does more, or "" if it does nothing."""
        if row in self.others:
            return f"contingency {self.others[row].given.name}"
        return outage_name(*lost) if any(lost := self._ids(grid, row)) else ""

    def called(self, grid: Grid, row: int) -> str:
        """For a message: by its label, if it has one."""
        if self.labels is None:
            return self.name(grid, row)
        return f"contingency {id_text(self.labels[row])}"

    def _ids(self, grid: Grid, row: int) -> tuple[tuple[ElementId, ...], tuple[ElementId, ...]]:
        lost = columns_of(self.branches, row).tolist()
        branches = tuple(grid.id_of("branch", k) for k in lost if k < grid.listed_count)
        return branches, tuple(grid.id_of("gen", k) for k in columns_of(self.generators, row))


def _sets(members: Sequence[tuple[int, ...]], size: int) -> Sparse:
    start = np.cumsum([0, *map(len, members)]).astype(np.int32)
    columns = np.fromiter(chain.from_iterable(members), np.int32)
    return sparse.csr_array((np.ones(len(columns)), columns, start), (len(members), size))


def _are_rows(ids: tuple[object, ...], count: int) -> TypeGuard[tuple[int, ...]]:
    return not ids or all(type(row) is int and 0 < row <= count for row in ids)


def _rising(*positions: Ints) -> tuple[int, ...]:
    return tuple(sorted({k for part in positions for k in part.tolist()}))


def locate_outage(
    grid: Grid,
    branches: tuple[BranchId, ...],
    generators: tuple[GeneratorId, ...],
    faults: list[str],
    owner: object,
) -> Located:
    """Find what a constraint or contingency named `owner` takes out. Faults go into `faults`."""
    if grid.line_switches and len(without_switches(grid, branches)[1]):
        own: list[str] = []
        lost = locate_change(
            grid, Contingency("+".join(map(id_text, branches)), branches, generators), own
        )
        faults += [f"{owner!r}: {fault.partition(': ')[2]}" for fault in own]
        return lost
    has_ties = grid.listed_count < grid.branch_count
    if (
        not has_ties
        and _are_rows(branches, grid.listed_count)
        and _are_rows(generators, len(grid.gen))
    ):
        rows = tuple(sorted({row - 1 for row in branches}))  # by far the usual loss
        return Located(rows, tuple(sorted({row - 1 for row in generators})) if generators else ())
    opened = _found(faults, owner, lambda: outage_positions(grid, branches))
    tripped = _rising(_found(faults, owner, lambda: row_positions(grid, generators, "generator")))
    return Located(_rising(opened, released_ties(grid, tripped)), tripped)


def _found(faults: list[str], owner: object, find: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """What it finds, or nothing, with the faults noted."""
    try:
        return find()
    except InputError as error:
        faults += [f"{owner!r}: {fault}" for fault in error.faults]
        return np.empty(0, int)


def locate_change(grid: Grid, given: Contingency, faults: list[str]) -> Located:
    """Find all that a contingency does. Faults go into `faults`, under its name.

    A bus is lost with its branches, units and DC lines. A branch that is lost is not closed.
    """
    does_more = any(_other_events(given)) or shares_of(given)
    if not (does_more or grid.line_switches):
        return locate_outage(grid, given.branches, given.generators, faults, given.name)
    branches, opening = without_switches(grid, given.branches)
    lost = locate_outage(grid, as_tuple(branches), given.generators, faults, given.name)
    if not (does_more or len(opening)):
        return lost
    found, is_lost = partial(_found, faults, given.name), np.zeros(grid.bus_count, bool)
    is_lost[found(lambda: bus_positions(grid, given.buses))] = True
    if given.buses and (whole := grid.extras.get("bus_part_of")) is not None:
        is_lost |= (whole > 0) & np.isin(whole, grid.bus["bus"][is_lost])
    is_open = is_lost[grid.from_bus] | is_lost[grid.to_bus]
    stops = is_lost[grid.dc_from_bus] | is_lost[grid.dc_to_bus]
    stops[found(lambda: row_positions(grid, given.dc_lines, "dc_line"))] = True
    close, closing = without_switches(grid, given.close)
    opened, on, open_ends = switched_ends(
        grid, lost.branches, found(lambda: outage_positions(grid, close)).tolist(), opening, closing
    )
    closed = found(lambda: closable(grid, np.array(sorted(on), int)))
    added = found(lambda: added_by(grid, given)).reshape(4, -1)
    bus, device = added[:2].astype(int)
    shunt_bus, mvar = found(lambda: switched_shunts(grid, given)).reshape(2, -1)
    others = OtherEvents(
        given,
        np.flatnonzero(stops & grid.dcline_on),
        closed[~is_open[closed]],
        bus,
        device,
        added[2],
        added[3],
        open_ends,
        dict(zip(shunt_bus.astype(int).tolist(), mvar.tolist(), strict=True)),
    )
    at_buses = (
        np.flatnonzero(is_open & grid.branch_on),
        np.flatnonzero(is_lost[grid.gen_bus] & grid.gen_on),
    )
    return Located(
        _rising(np.array(list(opened), int), at_buses[0]),
        _rising(np.array(lost.generators, int), at_buses[1]),
        others or None,
    )


def repeated_names(names: Iterable[object]) -> list[str]:
    counts = Counter(names).items()
    return [f"the name {name!r} is used {count} times" for name, count in counts if count > 1]


def resolve_outage(grid: Grid, outage: Outage) -> ContingencyList:
    """The one contingency of an `outage=`."""
    if isinstance(outage, Contingency):
        return resolve_contingencies(grid, outage)
    rest, switches = without_switches(grid, () if outage is None else outage)
    positions = outage_positions(grid, rest, "outage")
    if len(switches):
        labels = [label for label, row in grid.line_switches.items() if row in switches]
        ids = cast("tuple[BranchId, ...]", (*(positions + 1).tolist(), *labels))
        return ContingencyList.of(grid, [locate_outage(grid, ids, (), [], "outage")])
    return ContingencyList.of(grid, [Located(_rising(positions))])


def _n_minus_1(grid: Grid) -> ContingencyList:
    """Each branch in service that can trip, but no switch. A three-winding transformer is whole."""
    cannot_trip = grid.extra("branch", "internal") + grid.extra("branch", "switch")
    each = np.flatnonzero(grid.branch_on & (cannot_trip == 0))
    if not grid.three_winding:
        labels, branches = flat(row_labels(grid, each)), selection(each, grid.branch_count)
    else:
        owner = {k: whole for whole, windings in grid.three_winding.items() for k in windings}
        members: dict[ElementId, tuple[int, ...]] = {}
        for position in each.tolist():
            label = owner.get(position) or grid.id_of("branch", position)
            members[label] = (*members.get(label, ()), position)
        labels = pd.Index(list(members), name="branch", tupleize_cols=False)
        branches = _sets(list(members.values()), grid.branch_count)
    return ContingencyList(branches, sparse.csr_array((len(labels), len(grid.gen))), {}, labels)


def is_word(given: object, word: str) -> bool:
    return isinstance(given, str) and given.lower() == word


def resolve_contingencies(grid: Grid, given: Contingencies) -> ContingencyList:
    """Label them, and find what each does. One error lists every fault."""
    if is_word(given, "n-1"):
        return _n_minus_1(grid)
    if is_word(given, "n-2"):
        raise InputError(
            "only the DC screen takes 'n-2'; run that first, and give the pairs that it finds "
            "as contingencies"
        )
    if isinstance(given, str | PathLike):
        raise InputError(
            f"contingencies must be 'n-1', or a list of Contingency objects and branches, not "
            f"{given!r}; fastsens.read_contingencies reads them from a file"
        )
    names: list[object] = []
    located, faults = [], list[str]()
    for entry in as_tuple(given):
        if isinstance(entry, Contingency):
            names.append(entry.name)
            located.append(locate_change(grid, entry, faults))
        else:
            names.append(entry)
            located.append(locate_outage(grid, (entry,), (), faults, entry))
    raise_faults(
        "contingencies",
        repeated_names(name for name in names if isinstance(name, Hashable)) + faults,
    )
    return ContingencyList.of(grid, located, pd.Index(names, tupleize_cols=False))
