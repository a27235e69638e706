"""Zones, which a user may give as a label for each bus or as `Group` objects."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints, Mask

from ..constraints import as_tuple
from ..errors import InputError, listing, raise_faults
from ..groups import Group
from .grid import Grid
from .ids import bus_labels, bus_positions
from .shift_keys import group_weights, has_groups

NO_ZONE = -1


def zone_by_bus(zones: object, what: str, grid: Grid | None = None) -> pd.Series:
    """The zone of each bus that has one. A group's buses are in the zone of its name.

    With a `grid` the buses are checked, and get the ids that they have there.
    Raises InputError, which calls the argument `what`, for zones that overlap.
    """
    if groups := groups_in(zones):
        names = pd.Index([group.name for group in groups])
        repeated = names[names.duplicated()].unique().tolist()
        raise_faults(what, [f"the name {name!r} is used more than once" for name in repeated])
        buses = [bus for group in groups for bus in group.weights]
        zone = pd.Series(names.repeat([len(group.weights) for group in groups]), buses)
    elif isinstance(zones, Mapping | pd.Series) and not has_groups(pd.Series(zones)):
        zone = pd.Series(zones)
    else:
        raise InputError(
            f"{what} must be a dict or a Series of each bus's zone, or Group objects, "
            f"not {zones!r:.60}"
        )
    if grid is not None:
        zone = zone.set_axis(bus_labels(grid, bus_positions(grid, zone.index, what)))
    if len(shared := zone.index[zone.index.duplicated()]):
        both = listing(map(repr, zone[zone.index == shared[0]].tolist()))
        raise InputError(f"{what}: bus {shared[0]} is in several zones: {both}")
    return zone.dropna()


class Zones(NamedTuple):
    """Zones on one grid."""

    names: pd.Index
    of_bus: Ints  # the position of each bus's zone, or NO_ZONE
    in_doubt: list[str | int]  # the groups that are only a key, to a zone that the case leaves open

    def labels(self, grid: Grid) -> pd.Series:
        """The zone of each bus that has one."""
        buses = np.flatnonzero(self.of_bus != NO_ZONE)
        return pd.Series(self.names[self.of_bus[buses]], bus_labels(grid, buses), name="zone")


def resolve_zones(zones: object, what: str, grid: Grid) -> tuple[Zones, list[Group]]:
    """The buses of each zone, and the groups if it was given any.

    A group that is only a shift key stands for the areas of the case that it lies in, or for the
    case's zones, if no other group has a bus there.
    """
    groups = groups_in(zones)
    labels = zone_by_bus(groups or zones, what, grid)
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():  # blanks made floats of the numbers
        labels = labels.astype(int)
    codes, names = pd.factorize(labels, sort=not groups)
    of_bus, in_doubt = np.full(grid.bus_count, NO_ZONE), []
    of_bus[bus_positions(grid, labels.index)] = codes
    for place, group in enumerate(groups):
        if (of_bus == NO_ZONE).any() and _is_only_a_key(grid, group):
            added, is_certain = _rest_of_zone(grid, of_bus, place)
            of_bus[added] = place
            if not is_certain:
                in_doubt.append(group.name)
    return Zones(pd.Index(names.tolist(), name="zone"), of_bus, in_doubt), groups


def has_power(grid: Grid) -> Mask:
    """By bus: whether it has load, or a unit or the end of a DC line in service."""
    ends = np.append(grid.dc_from_bus[grid.dcline_on], grid.dc_to_bus[grid.dcline_on])
    is_marked = (grid.injections != 0) | (grid.at_generator_buses(grid.gen_on) > 0)
    is_marked[ends] = True
    return np.asarray(is_marked)


def _is_only_a_key(grid: Grid, group: Group) -> bool:
    """Whether each of its buses has a generator, or else both load and weight."""
    buses = bus_positions(grid, list(group.weights))
    moves_load = (grid.bus["load"] != 0) & (group_weights(grid, group)[0] != 0)
    return bool((np.isin(buses, grid.gen_bus) | moves_load[buses]).all())


def _rest_of_zone(grid: Grid, of_bus: Ints, place: int) -> tuple[Mask, bool]:
    """The buses that a key leaves out of its zone, and whether the case settles which they are."""
    is_listed, is_free = of_bus == place, of_bus == NO_ZONE
    area, zone = (np.isin(grid.bus[by], grid.bus[by][is_listed]) for by in ("area", "zone"))
    choices = [buses & is_free for buses in (area, zone) if (is_listed | is_free)[buses].all()]
    if not choices:
        is_near = area & zone & is_free & np.isin(grid.island, grid.island[is_listed])
        return np.zeros_like(is_free), not has_power(grid)[is_near].any()
    for added in choices:
        if not added[grid.gen_bus[grid.gen_on]].any():  # the key has all the units there
            return added, True
    return choices[0], not has_power(grid)[choices[0] != choices[-1]].any()


def groups_in(zones: object) -> list[Group]:
    """The groups, if `zones` is one, several, or a mapping to them. Otherwise none."""
    listed = as_tuple(zones.values() if isinstance(zones, Mapping) else zones)
    return list(listed) if all(isinstance(each, Group) for each in listed) else []
