"""Shift keys by position: where 1 MW into a bus or a group goes, before and after a contingency."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..constraints import as_tuple
from ..errors import InputError, listing, raise_faults
from ..groups import Group
from ..linalg.sparse import Sparse, row_of_entries, selection, values_at, with_values
from .amounts import amounts_by_bus, as_numbers
from .grid import Grid
from .ids import bus_positions, row_positions

# Weights whose sum is this small beside their magnitudes are taken to cancel.
CANCELLED = 1e-9
KEY_WORDS = ("generation", "capacity", "load")


class KeyLosses(NamedTuple):
    """One row for each key from which a contingency takes some weights g."""

    contingency: Ints
    key: Ints
    weights: Sparse  # rows × buses: g
    left: Floats  # 1 − Σg, or NaN if nothing is left. The key w becomes (w − g) / left.


class ShiftKeys(NamedTuple):
    """A column of factors is a key, or for a transfer one key less another."""

    weights: Sparse  # keys × buses; each row sums to 1
    units: Sparse  # keys × generators: the part of its bus's weight that is each one's
    columns: Sparse  # columns × keys

    @property
    def injections(self) -> Sparse:
        """Columns × buses, in the base case."""
        return self.columns @ self.weights

    def only(self, key: int) -> "ShiftKeys":
        return ShiftKeys(self.weights[[key]], self.units[[key]], selection(np.zeros(1, int), 1))

    def losses(self, grid: Grid, cut: Sparse, tripped: Sparse) -> KeyLosses:
        """`cut` is contingencies × buses, and `tripped` contingencies × generators."""
        at_bus = selection(grid.gen_bus, grid.bus_count)
        tripped = tripped - tripped.multiply(cut @ at_bus.T) if tripped.nnz else tripped
        contingency, key = (cut @ abs(self.weights).T + tripped @ abs(self.units).T).nonzero()
        lost = _shared(cut[contingency], self.weights, key)
        lost = lost + _shared(tripped[contingency], self.units, key) @ at_bus
        left = 1 - lost.sum(axis=1)
        return KeyLosses(contingency, key, lost, np.where(abs(left) > CANCELLED, left, np.nan))


def _shared(members: Sparse, amounts: Sparse, row: Ints) -> Sparse:
    """Row i of `members`, with the values of `amounts[row[i]]`."""
    return with_values(members, values_at(amounts, row[row_of_entries(members)], members.indices))


def has_groups(given: object) -> bool:
    if isinstance(given, np.ndarray | pd.Series | pd.Index) and given.dtype != object:
        return False
    return any(isinstance(each, Group) for each in as_tuple(given))


def group_weights(grid: Grid, group: Group) -> tuple[Floats, Floats]:
    """By bus and by generator, not scaled. A bus that is isolated has none."""
    what = f"group {group.name!r}"
    by_bus = amounts_by_bus(grid, group.weights, what) * grid.bus_on
    units = row_positions(grid, list(group.generators), "generator")
    shares = as_numbers(pd.DataFrame(list(group.generators.values()), columns=[0]))[:, 0]
    by_unit = np.bincount(units, shares, len(grid.gen)).astype(float)
    if not np.isfinite(by_unit).all():
        raise InputError(f"{what}: the weights of its generators must be finite numbers")
    own = grid.by_bus(grid.gen_bus, by_unit) * grid.bus_on
    if len(over := np.flatnonzero(abs(own) > abs(by_bus) * (1 + CANCELLED))):
        raise InputError(f"{what}: bus {grid.bus_ids[over[0]]} has less weight than its generators")
    if not abs(by_bus.sum()) > CANCELLED * abs(by_bus).sum():
        raise InputError(f"{what} is empty: its weights in service sum to 0")
    return by_bus, by_unit * grid.gen_on


def resolve_keys(grid: Grid, ends: Sequence[object], what: str) -> tuple[ShiftKeys, list[object]]:
    """A key and a column for each bus or group, and their ids or names."""
    is_group = np.array([isinstance(end, Group) for end in ends], bool)
    plain = np.flatnonzero(~is_group)
    buses = bus_positions(grid, [ends[k] for k in plain.tolist()], what)  # type: ignore[misc]
    labels = np.empty(len(ends), object)
    labels[plain] = grid.bus_ids[buses].tolist()
    by_bus = [selection(buses, grid.bus_count)]
    by_unit: list[Sparse] = [sparse.csr_array((len(buses), len(grid.gen)))]
    for place, end in enumerate(ends):
        if isinstance(end, Group):
            labels[place], (weights, units) = end.name, group_weights(grid, end)
            by_bus.append(sparse.csr_array(weights[None] / weights.sum()))
            by_unit.append(sparse.csr_array(units[None] / weights.sum()))
    order = np.argsort(np.argsort(is_group, kind="stable"))
    stacked = (sparse.vstack(parts, "csr")[order] for parts in (by_bus, by_unit))
    return ShiftKeys(
        next(stacked), next(stacked), selection(np.arange(len(ends)), len(ends))
    ), list(labels)


def resolve_transfers(
    grid: Grid, ends: Sequence[object], what: str
) -> tuple[ShiftKeys, list[object]]:
    """From each source in `ends` to the sink after it. Both must be in the same islands alike."""
    keys, labels = resolve_keys(grid, ends, what)
    keys = keys._replace(columns=keys.columns[::2] - keys.columns[1::2])
    by_island = keys.injections @ selection(grid.island, len(grid.island_size))
    apart = np.flatnonzero(abs(by_island).sum(axis=1) > CANCELLED).tolist()
    text = "{!r} and {!r} are in different islands, at least in part"
    raise_faults(what, [text.format(*labels[2 * k : 2 * k + 2]) for k in apart])
    return keys, labels


def keyed_group(grid: Grid, name: str | int, members: Mask, key: str) -> Group | None:
    """These buses with one of the `KEY_WORDS` as their key. None if they have nothing of it."""
    output = np.maximum(grid.gen["output"], 0) * grid.gen_on
    by_unit = output if key == "generation" else grid.capacity
    by_unit = by_unit * members[grid.gen_bus] * (key != "load")
    by_bus = grid.by_bus(grid.gen_bus, by_unit)
    if key == "load":
        by_bus = np.maximum(grid.bus["load"], 0) * grid.bus_on * members
    return as_group(grid, name, members, by_bus, by_unit) if by_bus.any() else None


def check_key(key: object) -> None:
    if key not in KEY_WORDS:
        raise InputError(f"the key is 'generation', 'capacity' or 'load', not {key!r}")


def members_of(grid: Grid, by: str, number: int) -> Mask:
    """By bus: whether it is in the area or zone of this number."""
    members: Mask = grid.bus[by] == number
    if not members.any():
        known = listing(np.unique(grid.bus[by]).astype(int))
        raise InputError(f"there is no {by} {number}; there are {known}")
    return members


def area_or_zone(grid: Grid, by: str, number: int, key: str | None) -> Group:
    """Named like `area:3`. With no `key`, it is the first of the `KEY_WORDS` that it has."""
    check_key(key or KEY_WORDS[0])
    members = members_of(grid, by, number)
    name, words = f"{by}:{number}" + f":{key}" * bool(key), (key,) if key else KEY_WORDS
    if group := next(filter(None, (keyed_group(grid, name, members, w) for w in words)), None):
        return group
    raise InputError(f"{by} {number} is empty: it has no {' or '.join(words)}")


def as_group(grid: Grid, name: str | int, members: Mask, by_bus: Floats, by_unit: Floats) -> Group:
    weights = dict(zip(grid.bus_ids[members].tolist(), by_bus[members].tolist(), strict=True))
    units = {grid.id_of("gen", k): float(by_unit[k]) for k in np.flatnonzero(by_unit).tolist()}
    return Group(name, weights, generators=units)
