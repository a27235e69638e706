"""Turn the user's ids into positions, and positions into labels. This is the only such edge."""

import difflib
from collections.abc import Callable, Container, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ..constraints import as_tuple, is_number
from ..errors import InputError, listing, raise_faults, warn
from ..type_aliases import Branches, BranchId, Buses, DCLines, Generators
from .grid import Grid, name_key, positions_of, typed_form

TABLE_OF = {"branch": "branch", "outage": "branch", "generator": "gen", "dc_line": "dcline"}


class OutagePair(tuple[object, object]):
    """The ids of two branches that go out together. A plain tuple would be the id of one branch."""

    __slots__ = ()


_T = TypeVar("_T")


def bus_labels(grid: Grid, positions: Ints | None = None) -> pd.Index:
    ids = grid.bus_ids.copy() if positions is None else grid.bus_ids[positions]
    return pd.Index(ids, name="bus", copy=False)


def row_labels(grid: Grid, positions: Ints | None = None, name: str = "branch") -> pd.Index:
    """The ids of branches, generators or DC lines: another tool's labels, else rows from 1."""
    table = TABLE_OF[name]
    count = grid.listed_count if table == "branch" else len(grid.tables[table])
    positions = np.arange(count) if positions is None else positions
    if table not in grid.labels:
        return pd.Index(np.add(positions, 1, dtype=np.int64), name=name, copy=False)
    labels = pd.Index(list(grid.labels[table]))
    return labels.take(positions).set_names([None] * (labels.nlevels - 1) + [name])


def flat(labels: pd.Index) -> pd.Index:
    """Labels that can stand in one column of a table."""
    return labels.to_flat_index().rename(labels.names[-1])


def label_position(grid: Grid, table: str, label: object) -> int | None:
    """The position of the element with this label of another tool, or None."""
    known = grid.position_of_label.get(table, {})
    if _is_label_in(known, label):
        return known[label]
    if not known or not (isinstance(label, tuple) or (table == "bus" and type(label) is int)):
        return None  # a bare number is a row in any table but that of the buses
    typed, form = grid.position_of_typed[table], typed_form(label)
    return typed[form] if _is_label_in(typed, form) else None


def locate_row(given: object, count: int, what: str) -> int:
    """The position of the branch, generator or DC line with this id."""
    if not is_number(given):
        raise InputError(f"{given!r} is not the id of a {what} in this case")
    if not (1 <= given <= count and given == int(given)):
        known = f"the ids run from 1 to {count}" if count else "the case has none"
        raise InputError(f"there is no {what} {given}; {known}")
    return int(given) - 1


def _by_name(grid: Grid, given: object) -> int:
    key = name_key(str(given))
    found = sorted(set(grid.buses_by_name.get(key, ()))) if isinstance(given, str) else []
    if len(found) > 1:
        each = (f"{grid.bus_ids[k]} at {grid.bus['base_kv'][k]:g} kV" for k in found)
        raise InputError(f"several buses are named {given!r}: {listing(each, 20)}; give the id")
    if found:
        return found[0]
    if not grid.buses_by_name:
        raise InputError(f"{given!r} is not a bus number, and the case's buses have no names")
    near = [name for name in grid.buses_by_name if key in name][:5]
    near = near or difflib.get_close_matches(key, grid.buses_by_name)
    spelt = (grid.labels.get("bus", ()), grid.texts.get("bus_name", ()))
    spelling = {name_key(str(name)): name for names in spelt for name in names} if near else {}
    hint = f"; the nearest: {listing(spelling[name] for name in near)}" * bool(near)
    raise InputError(f"there is no bus {given!r}{hint}")


def _unit_by_name(grid: Grid, given: str) -> int:
    key, names = name_key(given), grid.generators_by_name
    if len(found := sorted(set(names.get(key, ())))) > 1:
        each = (f"{grid.id_of('gen', k)} at bus {grid.bus_ids[grid.gen_bus[k]]}" for k in found)
        raise InputError(f"several generators are named {given!r}: {listing(each)}; give the id")
    if found:
        return found[0]
    spelling = {name_key(name): name for name in grid.texts.get("gen_name", ())}
    near = [spelling.get(name, name) for name in difflib.get_close_matches(key, names)]
    hint = f"; the nearest: {listing(near)}" * bool(near)
    raise InputError(f"{given!r} is not the id or the name of a generator in this case{hint}")


def locate_bus(grid: Grid, given: object) -> int:
    """The position of the bus with this number or label, or else with this name."""
    if (position := label_position(grid, "bus", given)) is not None:
        return position
    if "bus" in grid.labels or isinstance(given, str):
        return _by_name(grid, given)
    if not (is_number(given) and abs(given) < 2**63):
        raise InputError(f"{given!r} is not a bus number")
    if given not in grid.position_of_bus:
        above = int(np.searchsorted(grid.sorted_bus_ids, given))
        near = grid.sorted_bus_ids[max(above - 1, 0) : above + 1]
        raise InputError(f"there is no bus {given}; the nearest: {listing(near)}")
    return grid.position_of_bus[given]


def locate_branch(grid: Grid, given: object) -> tuple[int, int]:
    """A branch's position, and −1 if it was named by its ends in reverse, else 1."""
    if (position := label_position(grid, "branch", given)) is not None:
        return position, 1
    if not (isinstance(given, tuple) and len(given) in (2, 3)):
        return locate_row(given, grid.listed_count, "branch"), 1
    if (
        "branch" in grid.labels
        and isinstance(given[0], str)
        and name_key(given[0]) not in grid.buses_by_name
    ):
        hint = f"the first are {listing(grid.labels['branch'], 2)}"
        if given[0] == "switch" and "bus" in grid.labels:
            hint = "a switch with no rating is one only with switches='all' (--switches all)"
        raise InputError(f"there is no branch {given}; {hint}")
    from_bus, to_bus = locate_bus(grid, given[0]), locate_bus(grid, given[1])
    circuits = grid.circuits.get((min(from_bus, to_bus), max(from_bus, to_bus)), [])
    between = f"buses {given[0]} and {given[1]}"
    if not circuits:
        neighbours = np.union1d(
            grid.to_bus[grid.from_bus == from_bus], grid.from_bus[grid.to_bus == from_bus]
        )
        near = listing(grid.bus_ids[neighbours]) or "no other"
        raise InputError(f"no branch joins {between}; bus {given[0]} is joined to {near}")
    own = grid.texts.get("circuit")
    names = (
        [own[k].upper() for k in circuits] if own else [str(n + 1) for n in range(len(circuits))]
    )
    wanted = str(given[2]).strip().upper().removesuffix(".0") if len(given) == 3 else names[0]
    if names.count(wanted) != 1 or (len(given) == 2 and len(names) > 1):
        options = listing(
            f"({given[0]}, {given[1]}, {name if name.isdecimal() else repr(name)}) "
            f"is branch {grid.id_of('branch', k)}"
            for name, k in zip(names, circuits, strict=True)
        )
        problem = "has no such circuit" if wanted not in names else "names parallel circuits"
        raise InputError(f"{given} {problem}: {options}")
    position = circuits[names.index(wanted)]
    start = grid.from_bus[position]
    return position, 1 if from_bus in (start, grid.whole_bus[start]) else -1


def _all_found(chosen: object, ids: Ints) -> Ints | None:
    """The positions of whole numbers, unless they are none, or one is no id."""
    plain = np.asarray(chosen)
    if plain.ndim != 1 or not len(plain) or plain.dtype.kind != "i" or ids.dtype.kind != "i":
        return None
    found = positions_of(plain.astype(np.int64, copy=False), ids)
    return found if found.min() >= 0 else None


def _positions(chosen: object, ids: Ints, what: str, locate: Callable[[object], int]) -> Ints:
    """Positions for None (all), one id, several, or a mask. One error lists all that are wrong."""
    if chosen is None:
        return np.arange(len(ids))
    if isinstance(chosen, pd.Series) and pd.api.types.is_bool_dtype(chosen):
        every = _positions(chosen.index, ids, what, locate)
        if len(every) != len(ids) or len(set(every.tolist())) != len(ids):
            raise InputError(f"a mask of {what} must be indexed by all {len(ids):,} ids")
        return np.sort(every[chosen.to_numpy(bool, na_value=False)])
    if isinstance(chosen, np.ndarray | pd.Index) and (quick := _all_found(chosen, ids)) is not None:
        return quick
    listed = as_tuple(chosen)
    kinds = set(map(type, listed))
    if kinds and kinds <= {bool, np.bool_}:
        if len(listed) != len(ids):
            raise InputError(f"a mask of {what} needs {len(ids):,} entries, not {len(listed):,}")
        return np.flatnonzero(listed)
    if kinds <= {int, np.int64} and (quick := _all_found(np.array(listed), ids)) is not None:
        return quick
    positions, faults = [], []
    for given in listed:
        try:
            positions.append(locate(given))
        except InputError as error:
            faults.append(str(error))
    raise_faults(what, faults)
    return np.array(positions, int)


def bus_positions(grid: Grid, buses: Buses | None, what: str = "buses") -> Ints:
    """Positions of one bus, several, a mask, or all for None. `what` names them in errors."""
    return _positions(buses, grid.bus_ids, what, lambda given: locate_bus(grid, given))


def row_positions(grid: Grid, chosen: Generators | DCLines | None, name: str) -> Ints:
    """Positions of each "generator" or "dc_line" that is chosen."""
    table, element = TABLE_OF[name], name.replace("dc_", "DC ")
    count = len(grid.tables[table])

    def locate(given: object) -> int:
        if (position := label_position(grid, table, given)) is not None:
            return position
        if table == "gen" and isinstance(given, str) and grid.generators_by_name:
            return _unit_by_name(grid, given)
        return locate_row(given, count, element)

    ids = np.arange(1, count + 1)
    return _positions(_wrap_label(grid, table, chosen), ids, f"{element}s", locate)


def _wrap_label(grid: Grid, table: str, chosen: object) -> object:
    """A bare tuple is a sequence of ids, unless it is one label."""
    return (
        [chosen]
        if isinstance(chosen, tuple) and label_position(grid, table, chosen) is not None
        else chosen
    )


def branch_positions(
    grid: Grid, branches: Branches | None, what: str = "branches", signed: bool = True
) -> Ints:
    """Positions of one branch, several, a mask, or all for None. `what` names them in errors.

    `signed` says that the result has the sign of these flows, so ends in reverse get a warning.
    """

    def locate(given: object) -> int:
        position, sign = locate_branch(grid, given)
        if signed and sign < 0 and isinstance(given, tuple):
            warn(
                f"{given} is branch {grid.id_of('branch', position)}, "
                f"which runs from bus {given[1]} to bus {given[0]}; "
                "its results are positive in that direction"
            )
        return position

    ids = np.arange(1, grid.listed_count + 1)
    return _positions(_wrap_label(grid, "branch", branches), ids, what, locate)


def outage_positions(grid: Grid, branches: Branches, what: str = "branches") -> Ints:
    """As `branch_positions`, where ("trafo3w", id) stands for all that transformer's windings.

    A switch at one end of a branch stands for that branch.
    """
    branches, switches = without_switches(grid, branches)
    more = (grid.equipment["line_switch"]["branch"][switches].astype(int) - 1).tolist()
    if grid.three_winding and not isinstance(branches, pd.Series):
        whole = {typed_form(label): windings for label, windings in grid.three_winding.items()}
        branches, windings = _taken_out(grid, branches, whole)
        more += [k for own in windings for k in own]
    positions = branch_positions(grid, branches, what, signed=False)
    return np.append(positions, more) if more else positions


def without_switches(grid: Grid, branches: Branches) -> tuple[Branches, Ints]:
    """The other ids, and the rows of the line switches among them."""
    if not grid.line_switches or isinstance(branches, pd.Series):
        return branches, np.empty(0, int)
    rest, rows = _taken_out(grid, branches, grid.line_switches)
    return rest, np.array(rows, int)


def _taken_out(
    grid: Grid, branches: Branches, special: Mapping[object, _T]
) -> tuple[list[BranchId], list[_T]]:
    """The ids that are not in `special`, and what that has for the others."""
    one = _is_label_in(special, typed_form(branches))
    rest, found = [], []
    for branch in as_tuple([branches] if one else _wrap_label(grid, "branch", branches)):
        if _is_label_in(special, form := typed_form(branch)):
            found.append(special[form])
        else:
            rest.append(branch)
    return rest, found


def _is_label_in(labels: Container[object], given: object) -> bool:
    try:
        return given in labels
    except TypeError:  # it cannot be hashed, so it is no label
        return False
