"""Zones, which a user may give as a label for each bus or as `Group` objects."""

from collections.abc import Mapping

import pandas as pd

from ..constraints import as_tuple
from ..errors import InputError, listing, raise_faults
from ..groups import Group
from .grid import Grid
from .ids import bus_labels, bus_positions
from .shift_keys import KEY_WORDS, has_groups, keyed_group


def zone_by_bus(zones: object, what: str, grid: Grid | None = None) -> pd.Series:
    """The zone of each bus that has one. A group's buses are in the zone of its name.

    With a `grid` the buses are checked, and get the ids that they have there.
    Raises InputError, which calls the argument `what`, for zones that overlap.
    """
    if groups := _groups_in(zones):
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


def zone_groups(zones: object, what: str, grid: Grid) -> list[Group]:
    """A group for each zone. One that is only a label takes the first shift key that it has."""
    groups = _groups_in(zones)
    zone = zone_by_bus(groups or zones, what, grid)
    if groups:
        return groups
    for name in pd.factorize(zone, sort=True)[1].tolist():
        members = bus_labels(grid).isin(zone.index[zone == name])
        keyed = (keyed_group(grid, name, members, key) for key in KEY_WORDS)
        if not (group := next(filter(None, keyed), None)):
            raise InputError(f"{what}: zone {name!r} has no {' or '.join(KEY_WORDS)}")
        groups.append(group)
    return groups


def _groups_in(zones: object) -> list[Group]:
    """The groups, if `zones` is one, several, or a mapping to them. Otherwise none."""
    listed = as_tuple(zones.values() if isinstance(zones, Mapping) else zones)
    return list(listed) if all(isinstance(each, Group) for each in listed) else []
