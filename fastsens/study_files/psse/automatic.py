"""The contingencies that SINGLE, DOUBLE, BUSDOUBLE and PARALLEL statements stand for."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Mask

from ...constraints import Contingency
from ...errors import InputError, warn
from ...network.names import Names
from ...type_aliases import BusId
from ..generator_cells import machine_id
from .elements import ALL_SWITCHES, LINES, SWITCHES, Elements
from .statements import Statement

ORDERS = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
MOST_PAIRS = 1_000_000


class _Outage(NamedTuple):
    label: str
    ends: frozenset[int]
    branches: tuple[int, ...] = ()  # rows from 1, as are the generators
    generators: tuple[int, ...] = ()
    buses: tuple[BusId, ...] = ()


def expand(
    elements: Elements, order: str, statement: Statement, skipped: Mask
) -> list[Contingency]:
    """Of the elements in service. The branches that are `skipped` are left out."""
    statement.take("OPEN")
    kind = statement.expect(*LINES, "TIE", "TIES", "UNIT", "MACHINE", "GENERATOR", "BUS", *SWITCHES)
    is_tie = kind.startswith("TIE") or bool(statement.take("TIE"))
    statement.take("OUTAGE")
    if kind in ("UNIT", "MACHINE", "GENERATOR", "BUS"):
        if order not in ORDERS[:2]:
            raise InputError(f"{order} is for branches and ties")
        statement.take("IN")
        inside = elements.scope(statement) & elements.in_kv_range(statement)
        statement.finish()
        singles = _buses(elements, inside) if kind == "BUS" else _units(elements, inside)
    else:
        chosen = elements.branches_of(statement, True) if is_tie else elements.at_or_in(statement)
        if kind in SWITCHES:
            chosen &= elements.switches(kind)
            _warn_of_inner_switches(elements, statement)
        singles = _branches(elements, chosen & ~skipped)
    return [
        Contingency(
            f"{order.removeprefix('BUS')} {' + '.join(outage.label for outage in together)}",
            [k for outage in together for k in outage.branches],
            [k for outage in together for k in outage.generators],
            buses=[bus for outage in together for bus in outage.buses],
        )
        for together in _sets(order, singles)
    ]


def _warn_of_inner_switches(elements: Elements, statement: Statement) -> None:
    switches = elements.grid.equipment["substation_switch"]
    if count := np.count_nonzero((switches["closed"] > 0) & (switches["branch"] == 0)):
        warn(
            f"{statement.text!r:.100} opens none of the case's {count:,} closed switches "
            f"that are no branches; {ALL_SWITCHES}"
        )


def _sets(order: str, singles: list[_Outage]) -> Iterable[tuple[_Outage, ...]]:
    if order == "SINGLE":
        return zip(singles)
    sharing: dict[object, list[_Outage]] = defaultdict(list)
    for outage in singles:
        for key in {"DOUBLE": [None], "BUSDOUBLE": outage.ends, "PARALLEL": [outage.ends]}[order]:
            sharing[key].append(outage)
    if order == "PARALLEL":
        return (tuple(circuits) for circuits in sharing.values() if len(circuits) > 1)
    if (count := sum(comb(len(some), 2) for some in sharing.values())) > MOST_PAIRS:
        raise InputError(
            f"it makes {count:,} pairs, and a list may have {MOST_PAIRS:,}; "
            "the DC screen's 'n-2' takes every pair without listing them"
        )
    return dict.fromkeys(pair for some in sharing.values() for pair in combinations(some, 2))


def _branches(elements: Elements, chosen: Mask) -> list[_Outage]:
    """A three-winding transformer is lost whole."""
    grid, found = elements.grid, []
    whole = {k: windings for windings in grid.three_winding.values() for k in windings}
    positions = np.flatnonzero(chosen & grid.branch_on)
    for k, circuit in zip(
        positions.tolist(), Names(grid).branches(positions)["circuit"], strict=True
    ):
        members = whole.get(k, [k])
        if k == next(m for m in members if chosen[m] and grid.branch_on[m]):
            ends = [int(end[m]) for m in members for end in (grid.from_bus, grid.to_bus)]
            ends = [end for end in ends if not grid.is_star_point[end]]
            label = f"{'-'.join(str(grid.bus_ids[end]) for end in ends)}({circuit})"
            found.append(_Outage(label, frozenset(ends), tuple(m + 1 for m in members)))
    return found


def _units(elements: Elements, inside: Mask) -> list[_Outage]:
    grid = elements.grid
    return [
        _Outage(
            f"UNIT {grid.bus_ids[grid.gen_bus[k]]}({machine_id(grid, k)})",
            frozenset(),
            (),
            (k + 1,),
        )
        for k in np.flatnonzero(inside[grid.gen_bus] & grid.gen_on).tolist()
    ]


def _buses(elements: Elements, inside: Mask) -> list[_Outage]:
    ids = elements.grid.bus_ids[inside & elements.grid.bus_on].tolist()
    return [_Outage(f"BUS {bus}", frozenset(), buses=(bus,)) for bus in ids]
