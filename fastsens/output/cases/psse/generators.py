"""Generator records, and the voltages that units and converters hold."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats

from ....ac.controls.devices import Devices
from ....ac.controls.sources import holding_sources
from ....case_formats.columns import LOAD_BUS, REFERENCE_BUS, VOLTAGE_BUS
from ....network.grid import Grid
from ..equivalents import held_voltages
from .records import RawDraft, changed_texts

_AT_LIMIT = 0.01  # MVAr
_LEAST_RANGE = 1e-6  # MVAr


class Setpoints(NamedTuple):
    """The first three are by generator, and then by from end and to end of each DC line."""

    voltage: Floats
    regulated: Floats  # the grid's number of another bus that it holds, or NaN
    share: Floats
    magnitude: Floats  # by bus

    @classmethod
    def of(cls, grid: Grid) -> "Setpoints":
        """A reader takes VM as the voltage of a source that regulates remotely or is at a limit."""
        sources, held, units = holding_sources(grid), held_voltages(grid), len(grid.gen)
        scheduled = grid.extra("bus", "scheduled_voltage")
        at_bus = np.where(scheduled > 0, scheduled, held)[sources.bus]
        is_plant = (grid.at_generator_buses(grid.holds_voltage) > 0) | (
            grid.bus["type"] == REFERENCE_BUS
        )
        at_bus[:units][~is_plant[grid.gen_bus]] = np.nan
        voltage = np.where(np.isnan(at_bus), sources.voltage, at_bus)

        remote = Devices(grid, ["remote"])
        regulated, share = np.full(len(voltage), np.nan), np.zeros(len(voltage))
        voltage[remote.source], share[remote.source] = remote.low, remote.share
        is_away = (remote.bus != remote.at) & (remote.bus >= 0)
        regulated[remote.source[is_away]] = grid.bus["bus"][remote.bus[is_away]]
        # A plant's units all state its whole share, and the same voltage and bus.
        share[:units] = grid.by_bus(grid.gen_bus, share[:units])[grid.gen_bus]
        leader = np.full(grid.bus_count, -1)
        is_unit = remote.source < units
        leader[remote.at[is_unit]] = remote.source[is_unit]
        followers = np.flatnonzero(leader[grid.gen_bus] >= 0)
        followers = np.setdiff1d(followers, remote.source)
        for column in (voltage, regulated):
            column[followers] = column[leader[grid.gen_bus[followers]]]

        least, most = sources.limits
        is_free = (sources.mvar > least + _AT_LIMIT) & (sources.mvar < most - _AT_LIMIT)
        is_plain = is_free & (voltage == held[sources.bus]) & np.isnan(regulated)
        is_plain[units:] = False
        is_stated = grid.by_bus(sources.bus, sources.holds & ~is_plain) > 0
        magnitude = np.where(is_stated, held, grid.bus["voltage"])
        return cls(voltage, regulated, np.where(share > 0, share, 100), magnitude)


def bus_types(grid: Grid) -> Floats:
    """By bus: its type in RAW, where no unit runs at a bus of type 1."""
    has_unit = grid.at_generator_buses(grid.gen_on) > 0
    return np.where(has_unit & (grid.bus["type"] == LOAD_BUS), VOLTAGE_BUS, grid.bus["type"])


def add_generators(raw: RawDraft, setpoints: Setpoints) -> None:
    grid, gen, units = raw.grid, raw.grid.gen, slice(len(raw.grid.gen))
    bus_type, mvar = grid.bus["type"][grid.gen_bus], gen["reactive_output"]
    is_fixed = (grid.extra("gen", "fixed_reactive") > 0) | (
        bus_types(grid)[grid.gen_bus] != bus_type
    )
    least, most = (np.where(is_fixed, mvar, gen[name]) for name in ("min_reactive", "max_reactive"))
    text = "{} holds no voltage, so both of its MVAr limits are written as its output"
    raw.note(
        text, "gen", is_fixed & ((least != gen["min_reactive"]) | (most != gen["max_reactive"]))
    )
    is_pinned = (least == most) & ~is_fixed & (bus_type == VOLTAGE_BUS)
    text = f"{{}} gets a range of {_LEAST_RANGE} MVAr, since with none it would hold no voltage"
    raw.note(text, "gen", is_pinned)
    most = most + _LEAST_RANGE * is_pinned

    is_unheld = grid.at_generator_buses(grid.holds_voltage)[grid.gen_bus] == 0
    text = "{} holds no voltage, but in RAW it does, since it is at a swing bus"
    raw.note(text, "gen", grid.gen_on & is_unheld & (bus_type == REFERENCE_BUS))

    held = held_voltages(grid)[grid.gen_bus]
    text = "{} is written with the voltage of the other units at its bus"
    raw.note(text, "gen", ~is_fixed & ~np.isnan(held) & (gen["voltage"] != held))
    scheduled = grid.extra("bus", "scheduled_voltage")
    text = (
        "the sources at {} are at their MVAr limits, and are written with their scheduled "
        "voltage; solve the file with reactive limits"
    )
    raw.note(text, "bus", scheduled > 0)
    limit = np.where(scheduled[grid.gen_bus] > held, most, least)
    is_limited = (scheduled[grid.gen_bus] > 0) & grid.holds_voltage & np.isfinite(limit)

    given = grid.texts.get("machine", [""] * len(gen))
    numbers = raw.numbers[grid.gen_bus]
    ids = raw.unique_ids(numbers.astype(int).tolist(), given)
    text = "{} gets a new machine id, as RAW needs 1 or 2 capitals or digits that differ at a bus"
    raw.note(text, "gen", changed_texts(given, ids))
    text = "{} is at a swing bus, where PSS/E regulates no other bus"
    raw.note(text, "gen", (bus_type == REFERENCE_BUS) & ~np.isnan(setpoints.regulated[units]))
    columns = {
        "ibus": numbers,
        "machid": ids,
        "pg": gen["output"],
        "qg": np.where(is_limited, limit, mvar),
        "qt": most,
        "qb": least,
        "vs": setpoints.voltage[units],
        "ireg": raw.renumbered(setpoints.regulated[units]),
        "mbase": gen["base_mva"],
        "zx": 1,
        "gtap": 1,
        "stat": gen["in_service"] > 0,
        "rmpct": setpoints.share[units],
        "pt": gen["max_output"],
        "pb": gen["min_output"],
    }
    raw.add("generator", columns)
