"""The exchanges between bidding zones, and the injections that take them out of a case.

Every quantity here is a sum of shift factors, over these *columns*: the key of each zone, the key
of each part of the grid outside the zones, and the from end and the to end of each DC line that
joins two zones or two islands. Each sum is balanced, so the slack has no part in it.
"""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.graphs.islands import component_roots

from ..errors import InputError, listing, warn
from ..groups import Group
from ..linalg.sparse import Sparse, selection
from ..network.amounts import amounts_by_bus
from ..network.grid import Grid
from ..network.references import over_ties
from ..network.shift_keys import CANCELLED, KEY_WORDS, as_group, keyed_group, resolve_keys
from ..network.slack import NO_POWER
from ..network.zones import NO_ZONE, Zones, has_power, resolve_zones
from ..type_aliases import AmountsByBus, GroupsByBus

_IDLE_LINE = 1e-3  # MW: the weight of a DC line whose set-point is 0


def bidding_zones(
    grid: Grid, given: GroupsByBus, weights: AmountsByBus | None
) -> tuple[Zones, list[Group]]:
    """The buses of each zone, and a group with its shift key."""
    zones, groups = resolve_zones(given, "zones", grid)
    if len(zones.names) < 2:
        raise InputError(f"zones: a domain needs two or more, not {len(zones.names)}")
    if zones.in_doubt:
        warn(
            f"zone {listing(map(repr, zones.in_doubt))} is only a shift key, and the case's areas "
            "and zones do not settle which other buses are in it, so its net position and the "
            "margins are in doubt; list those buses with a weight of 0, or give each bus's zone "
            "with the key as `weights`"
        )
    members = {name: zones.of_bus == place for place, name in enumerate(zones.names.tolist())}
    if weights is not None:
        by_bus, no_units = amounts_by_bus(grid, weights, "weights"), np.zeros(len(grid.gen))
        if len(stray := grid.bus_ids[(by_bus != 0) & (zones.of_bus == NO_ZONE)]):
            raise InputError(f"weights: bus {listing(stray)} has weight but no zone")
        if empty := [repr(name) for name, buses in members.items() if not by_bus[buses].any()]:
            raise InputError(f"weights: zone {listing(empty)} has no weight")
        return zones, [as_group(grid, *zone, by_bus, no_units) for zone in members.items()]
    for name, buses in () if groups else members.items():
        if not (group := _with_first_key(grid, name, buses)):
            raise InputError(f"zones: zone {name!r} has no {' or '.join(KEY_WORDS)}")
        groups.append(group)
    return zones, groups


def _with_first_key(grid: Grid, name: str | int, buses: Mask) -> Group | None:
    return next(filter(None, (keyed_group(grid, name, buses, key) for key in KEY_WORDS)), None)


class Exchanges:
    """The exchanges of a case with these `flows`, in which the slack has `supplied` MW by bus."""

    def __init__(
        self, grid: Grid, zones: Zones, groups: list[Group], flows: Floats, supplied: Floats
    ) -> None:
        self._grid, self._count = grid, len(groups)
        is_active = has_power(grid) | (abs(supplied) > NO_POWER)
        part, is_outside = _parts(grid, zones, is_active)
        is_between = part[grid.from_bus] != part[grid.to_bus]
        is_between[grid.ties] = False  # what those carry is a reference's own supply
        #: By branch: whether it joins two of the zones.
        self.is_tie = is_between & ~is_outside[grid.from_bus] & ~is_outside[grid.to_bus]

        start, end = grid.dc_from_bus, grid.dc_to_bus
        is_needed = (part[start] != part[end]) | (grid.island[start] != grid.island[end])
        lines = np.flatnonzero(grid.dcline_on & is_needed)
        self._start, self._end = start, end = start[lines], end[lines]
        #: The devices that are the last columns.
        self.line_ends = len(grid.gen) + np.append(lines, len(grid.dcline) + lines)
        taken, delivered = grid.device_mw[self.line_ends].reshape(2, -1)
        self._carried = (delivered - taken) / 2  # so each end has half of the losses
        is_border = part[start] != part[end]
        is_in_region = ~is_outside[start] & ~is_outside[end]

        def sums(starts: Ints, ends: Ints, at_start: Floats, at_end: Floats) -> Floats:
            mw = np.append(at_start, at_end)
            return np.bincount(part[np.append(starts, ends)], mw, part.max() + 1).astype(float)

        over_branches = np.bincount(part, grid.injections + supplied + over_ties(grid, flows))
        to_outside, inside = flows * (is_between & ~self.is_tie), is_border & is_in_region
        positions = over_branches - sums(grid.from_bus, grid.to_bus, to_outside, -to_outside)
        positions += sums(start, end, self._carried * inside, -self._carried * inside)
        self.net_positions = pd.Series(positions[: self._count], zones.names, name="net_position")

        totals = over_branches - sums(start, end, taken * is_border, delivered * is_border)
        outside = [k for k in np.unique(part[is_outside]).tolist() if abs(totals[k]) > CANCELLED]
        others = [_outside_group(grid, k, part == k) for k in outside]
        ends = grid.bus_ids[np.append(start, end)].tolist()
        self.keys, _ = resolve_keys(grid, [*groups, *others, *ends], "zones")
        self._first_end = self._count + len(others)
        self._by_island = self.keys.weights @ selection(grid.island, len(grid.island_size))

        #: Columns × zones: 1 MW into each zone, which DC lines carry on to the main island.
        self._of_zones = np.eye(self.keys.weights.shape[0], self._count)
        for usable in (is_in_region, np.ones(len(lines), bool)):
            self._of_zones += self._through_lines(self._of_zones, usable)
        #: Columns × 1: the MW of all exchanges.
        self._of_all = np.concatenate(
            [totals[: self._count], totals[outside], taken * is_border, delivered * is_border]
        )[:, None]
        for usable in (~is_border, np.ones(len(lines), bool)):
            self._of_all += self._through_lines(self._of_all, usable)
        self._warn_of_split_zones(zones)

    def factors(self, by_column: Floats, stopped: Floats) -> tuple[Floats, Floats]:
        """The zonal factors, and the flow of all exchanges, from the factors of the columns.

        Columns and zones are the first axis. `stopped` is 1 at the `line_ends` that do not run.
        """
        zonal, others = by_column[: self._count], np.nan_to_num(by_column[self._count :])
        ends = others[self._first_end - self._count :]
        ends *= 1 - stopped
        of_all = np.tensordot(self._of_all[self._count :, 0], others, 1)
        for mw, factors in zip(self._of_all[: self._count, 0], zonal, strict=True):
            of_all += mw * np.where(np.isnan(factors), 0, factors)
        if (onward := self._of_zones[self._first_end :]).any():
            zonal = zonal + np.tensordot(onward.T, ends, 1)
        return zonal, of_all

    def zones_in_reach(self, grid: Grid, terms: Sparse) -> Mask:
        """Zones × rows: whether branches or DC lines join a zone's key to the row."""
        joined = selection(self._joined(grid), len(grid.island_size))
        of_zones = abs(self.keys.weights[: self._count]) @ joined
        return np.asarray((of_zones @ (abs(terms) @ joined[grid.from_bus]).T).toarray() > 0)

    def _joined(self, grid: Grid) -> Ints:
        """By bus: the first of the islands that DC lines join to its own."""
        ends, usable = grid.island[[self._start, self._end]], np.ones(len(self._start), bool)
        return _island_roots(len(grid.island_size), ends, usable)[grid.island]

    def _through_lines(self, amounts: Floats, usable: Mask) -> Floats:
        """The MW at the lines' ends that take each island's surplus to the largest island in reach.

        `amounts` and the result are by column. Parallel lines share by their set-points.
        """
        grid, added = self._grid, np.zeros_like(amounts)
        ends = grid.island[[self._start, self._end]]
        usable = usable & (ends[0] != ends[1])
        if not usable.any():
            return added
        root = _island_roots(len(grid.island_size), ends, usable)
        largest_first = np.argsort(-grid.island_size, kind="stable")
        main = largest_first[np.unique(root[largest_first], return_index=True)[1]]
        islands = np.setdiff1d(ends[:, usable], main)
        leaving = 1.0 * (ends[0][:, None] == islands) - (ends[1][:, None] == islands)
        weighted = (usable * np.maximum(abs(self._carried), _IDLE_LINE))[:, None] * leaving
        surplus = (self._by_island.T @ amounts)[islands]
        carried = weighted @ np.linalg.solve(leaving.T @ weighted, surplus)
        added[self._first_end :] = np.vstack([-carried, carried])
        return added

    def _warn_of_split_zones(self, zones: Zones) -> None:
        """Warn if taking out the exchanges leaves an island with MW for its slack."""
        taken_out = np.column_stack([self._of_zones @ self.net_positions.to_numpy(), self._of_all])
        if abs(self._by_island.T @ taken_out).max() <= NO_POWER:
            return
        grid = self._grid
        buses = np.flatnonzero(grid.bus_on & (zones.of_bus != NO_ZONE))
        pieces = np.unique([zones.of_bus[buses], self._joined(grid)[buses]], axis=1)[0]
        split = zones.names[np.bincount(pieces, minlength=self._count) > 1].tolist()
        warn(
            f"zone {listing(map(repr, split))} lies in islands that no DC line joins, so each "
            "island's slack takes part in its exchanges, and the margins depend on the slack; "
            "make a zone of each part"
        )


def _island_roots(count: int, ends: Ints, usable: Mask) -> Ints:
    start, end = ends.astype(np.int32)
    return component_roots(count, start, end, usable)


def _parts(grid: Grid, zones: Zones, is_active: Mask) -> tuple[Ints, Mask]:
    """By bus: its part of the grid, of which the zones are the first; and whether it is outside.

    Buses with no zone and no MW are not outside: they belong to the one zone around them, or else
    pass on what zones exchange. The rest is divided by island, and by the case's areas, or by its
    zones if only those fit the given ones. Of an area that is partly in the given zones, each piece
    that hangs together is a part, such as the bus at the end of a boundary line.
    """
    part, count, is_free = zones.of_bus.copy(), len(zones.names), zones.of_bus == NO_ZONE
    if not is_free.any():
        return part, is_free
    root = grid.roots(grid.branch_on & is_free[grid.from_bus] & is_free[grid.to_bus])
    is_outside = is_free & np.isin(root, root[is_free & is_active])
    is_passive = is_free & ~is_outside
    near, far = np.append(grid.from_bus, grid.to_bus), np.append(grid.to_bus, grid.from_bus)
    at_edge = is_passive[near] & ~is_free[far] & np.tile(grid.branch_on, 2)
    least, most = np.full(grid.bus_count, count), np.full(grid.bus_count, NO_ZONE)
    np.minimum.at(least, root[near[at_edge]], part[far[at_edge]])
    np.maximum.at(most, root[near[at_edge]], part[far[at_edge]])
    part[is_passive] = np.where(least == most, least, count)[root[is_passive]]

    area, zone = grid.bus["area"], grid.bus["zone"]
    in_area, in_zone = (np.isin(numbers, numbers[~is_free]) for numbers in (area, zone))
    is_by_zone = in_area[is_outside].any() and not in_zone[is_outside].any()
    numbers, is_rest = (zone, in_zone) if is_by_zone else (area, in_area)
    pairs = np.column_stack([numbers, grid.island, np.where(is_rest, root, -1)])[is_outside]
    part[is_outside] = count + 1 + np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    return part, is_outside


def _outside_group(grid: Grid, name: int, buses: Mask) -> Group:
    evenly = 1.0 * buses, np.zeros(len(grid.gen))
    return _with_first_key(grid, name, buses) or as_group(grid, name, buses, *evenly)
