"""The records of buses, with their areas, zones, owners and loads."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask, Phasors

from ....case_formats.equipment import LOAD, MOTOR
from ....errors import listing
from ..draft import within_range
from .bus_parts import bus_parts
from .generators import Setpoints, bus_types
from .records import RawDraft, quoted

_LARGEST_REGION = 9999
_INTERCHANGE_TOLERANCE = 10  # MW, the format's default


def add_buses(raw: RawDraft, is_written: Mask, setpoints: Setpoints) -> None:
    grid, bus = raw.grid, raw.grid.bus
    names, given = raw.names("bus", "bus_name"), grid.texts.get("bus_name", ())
    displaced = [row for row, name in enumerate(given) if name and name != names[row]]
    raw.note("the label of {} is written in place of its name", "bus", np.array(displaced, int))
    names = [name if written else "" for name, written in zip(names, is_written, strict=True)]
    columns = {
        "ibus": raw.numbers,
        "name": np.array(raw.fitted(names, "bus"), object),
        "baskv": bus["base_kv"],
        "ide": bus_types(grid),
        "vm": setpoints.magnitude,
        "va": bus["angle"],
        "nvhi": bus["max_voltage"],
        "nvlo": bus["min_voltage"],
    }
    for field, limit in (("evhi", "max_voltage"), ("evlo", "min_voltage")):
        emergency = grid.extra("bus", f"emergency_{limit}")
        columns[field] = np.where(emergency != 0, emergency, bus[limit])
    for kind in ("area", "zone", "owner"):
        columns[kind] = region_numbers(raw, kind)
        _add_regions(raw, kind, columns[kind], is_written)
    raw.add("bus", {field: values[is_written] for field, values in columns.items()})


def _as_given(raw: RawDraft, kind: str) -> Floats:
    if kind == "owner":
        return np.where(raw.grid.extra("bus", kind) == 0, 1, raw.grid.extra("bus", kind))
    return np.array(raw.grid.bus[kind])


def region_numbers(raw: RawDraft, kind: str) -> Floats:
    """By bus: the file's number of its "area", "zone" or "owner"."""
    return within_range(_as_given(raw, kind), _LARGEST_REGION)


def _add_regions(raw: RawDraft, kind: str, numbers: Floats, is_written: Mask) -> None:
    given, buses = _as_given(raw, kind), np.flatnonzero(is_written)
    names = raw.grid.texts.get(f"bus_{kind}_name", [""] * len(numbers))
    names = raw.fitted(names, "bus", f"{kind}'s name")
    firsts = buses[np.unique(numbers[buses], return_index=True)[1]].tolist()
    for bus in firsts:
        interchange = f"0, 0, {_INTERCHANGE_TOLERANCE}, " if kind == "area" else ""
        raw.sections[kind].append(f"{numbers[bus]:.0f}, {interchange}{quoted(names[bus])}")
    moves = [
        f"{given[bus]:.16g} to {numbers[bus]:.0f}" for bus in firsts if given[bus] != numbers[bus]
    ]
    if moves:
        raw.notes.append(
            f"RAW numbers each {kind} from 1 to {_LARGEST_REGION}, which changes {listing(moves)}"
        )


def add_loads(raw: RawDraft, of_converters: Phasors) -> None:
    """Add the load of each bus, and the MW + j MVAr that DC lines draw beyond their records."""
    bus, buses = raw.grid.bus, np.arange(raw.grid.bus_count)
    further = pd.DataFrame({"bus": buses, "id": "DC", "mva": of_converters, "stat": True})
    loads = bus_parts(raw, [LOAD, MOTOR], bus["load"] + 1j * bus["reactive_load"], further)
    buses, mva = loads["bus"].to_numpy(), loads["mva"].to_numpy()
    columns = {
        "ibus": raw.numbers[buses],
        "loadid": loads["id"],
        "stat": loads["stat"],
        "pl": mva.real,
        "ql": mva.imag,
        "scale": loads["scale"],
        **{kind: region_numbers(raw, kind)[buses] for kind in ("area", "zone", "owner")},
    }
    raw.add("load", columns)
