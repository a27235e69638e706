"""Split a bus in two, with a closed coupler between."""

from itertools import count

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..case_formats.case_builder import Table
from ..case_formats.case_data import CaseData
from ..case_formats.columns import (
    COORDINATE_FIELDS,
    EXTRA_FIELDS,
    LAYOUTS,
    LOAD_BUS,
    REFERENCE_BUS,
    VOLTAGE_BUS,
)
from ..case_formats.equipment import EQUIPMENT, LOAD, MOTOR
from ..errors import InputError, raise_faults
from ..type_aliases import ElementId
from .grid import Grid, name_key

_SHARED_BY_SECTIONS = {
    "bus_owner",
    "bus_emergency_max_voltage",
    "bus_emergency_min_voltage",
    "bus_scheduled_voltage",
    *COORDINATE_FIELDS,
}


def split_case(grid: Grid, bus: int, branches: Ints, units: Ints, load: float) -> CaseData:
    """The case with a last bus that has these branches, units and MW, and a last branch to it."""
    _check(grid, bus, branches, units, load)
    old, number = grid.bus["bus"][bus], grid.bus["bus"].max() + 1
    records = {key: table.copy() for key, table in grid.tables.items()}
    records["gen"]["bus"][units] = number
    for end in ("from_bus", "to_bus"):
        records["branch"][end][branches[records["branch"][end][branches] == old]] = number

    buses = records["bus"] = np.append(grid.bus, grid.bus[bus])
    share = load / buses["load"][bus] if buses["load"][bus] else 0
    for column, moved in (("load", load), ("reactive_load", share * buses["reactive_load"][bus])):
        buses[column][[bus, -1]] = buses[column][bus] - moved, moved
    buses["bus"][-1], buses["shunt_conductance"][-1], buses["shunt_susceptance"][-1] = number, 0, 0
    buses["type"][[bus, -1]] = _types(grid, bus, units)

    tables = {key: LAYOUTS[key].table(table) for key, table in records.items()}
    (coupler := Table("branch")).add(from_bus=old, to_bus=number, x=0)
    tables["branch"] = np.vstack([tables["branch"], coupler.matrix])
    extras = {
        field: np.append(values, 0) if EXTRA_FIELDS[field] in ("bus", "branch") else values
        for field, values in ({"bus_section_of": np.zeros(grid.bus_count)} | grid.extras).items()
    }
    extras["bus_section_of"][-1] = grid.bus["bus"][grid.whole_bus[bus]]
    for field in extras.keys() & _SHARED_BY_SECTIONS:
        extras[field][-1] = extras[field][bus]
    return CaseData(
        grid.name,
        f"{grid.source}, with bus {grid.bus_ids[bus]} split",
        grid.base_mva,
        tables
        | _equipment(grid, old, number, share)
        | ({"gencost": grid.gencost} if grid.gencost.size else {}),
        texts=_texts(grid, bus),
        labels=_labels(grid, bus),
        caveats=grid.caveats,
        extras=extras,
        susceptance=grid.susceptance,
        references=grid.references,
    )


def _equipment(grid: Grid, old: float, new: float, share: float) -> dict[str, Floats]:
    """Its tables, in which the new bus has that share of each load of the old one."""
    tables, parts = grid.equipment_tables, grid.equipment["load_or_shunt"].copy()
    is_there = (parts["bus"] == old) & np.isin(parts["kind"], (LOAD, MOTOR))
    if share and is_there.any():
        moved = parts[is_there]
        moved["bus"] = new
        for column in ("mw", "mvar"):
            moved[column] *= share
            parts[column][is_there] *= 1 - share
        tables["load_or_shunt"] = EQUIPMENT["load_or_shunt"].table(np.append(parts, moved))
    return tables


def _check(grid: Grid, bus: int, branches: Ints, units: Ints, load: float) -> None:
    if not grid.bus_on[bus]:
        raise InputError(f"bus {grid.bus_ids[bus]} is isolated, so it cannot be split")
    away = (grid.from_bus[branches] != bus) & (grid.to_bus[branches] != bus)
    faults = [f"branch {grid.id_of('branch', k)} does not end there" for k in branches[away]]
    faults += [
        f"generator {grid.id_of('gen', k)} is not there" for k in units[grid.gen_bus[units] != bus]
    ]
    whole = grid.bus["load"][bus]
    if not min(whole, 0) - 1e-9 <= load <= max(whole, 0) + 1e-9:
        faults.append(f"it has {whole:g} MW of load, so {load:g} MW cannot be moved")
    raise_faults(f"bus {grid.bus_ids[bus]}", faults)


def _types(grid: Grid, bus: int, units: Ints) -> tuple[float, float]:
    """Of the old bus and the new. The reference goes along with the last of its units."""
    kind = grid.bus["type"][bus]
    holding = np.flatnonzero(grid.holds_voltage & (grid.gen_bus == bus))
    moves = np.isin(holding, units)
    if not moves.any():
        return kind, LOAD_BUS
    if moves.all():
        return LOAD_BUS, kind
    return kind, VOLTAGE_BUS if kind == REFERENCE_BUS else kind


def _unused_name(grid: Grid, name: object) -> str:
    names = (f"{str(name).strip()} section {k}" for k in count(2))
    return next(each for each in names if name_key(each) not in grid.buses_by_name)


def _texts(grid: Grid, bus: int) -> dict[str, tuple[str, ...]]:
    texts = dict(grid.texts)
    if "bus_name" in texts:
        texts["bus_name"] += (_unused_name(grid, texts["bus_name"][bus]),)
    for field in texts.keys() & {"bus_area_name", "bus_zone_name"}:
        texts[field] += (texts[field][bus],)
    if "circuit" in texts:
        texts["circuit"] += ("1",)
    return texts


def _labels(grid: Grid, bus: int) -> dict[str, list[ElementId]]:
    labels = {key: list(own) for key, own in grid.labels.items()}
    is_numbered = all(isinstance(each, int | np.integer) for each in grid.bus_ids)
    new = int(grid.bus_ids.max()) + 1 if is_numbered else _unused_name(grid, grid.bus_ids[bus])
    if "bus" in labels:
        labels["bus"].append(new)
    if "branch" in labels:
        labels["branch"].append(("coupler", new))
    return labels
