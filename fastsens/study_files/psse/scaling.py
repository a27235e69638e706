"""The shift key of a subsystem's SCALE statement.

GENERATION   each unit's output P          FOR EXPORT   its room to rise, Pmax − P
LOAD         each bus's conforming load    FOR IMPORT   its room to fall, P − Pmin
"""

from typing import TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats

from ...case_formats.equipment import LOAD, MOTOR
from ...network.grid import Grid, positions_of
from .statements import Statement

Key: TypeAlias = tuple[Floats, Floats]  # weights by bus, and the parts of those by unit


def scaled_key(grid: Grid, statement: Statement) -> Key:
    """Read what follows SCALE, up to any EXCEPT. The weights are those of the whole case."""
    statement.expect("ALL")
    statement.take("FOR")
    kind = statement.expect("GENERATION", "LOAD", "EXPORT", "IMPORT")
    least_size, includes = -np.inf, ""
    while statement and not statement.peek("EXCEPT"):
        if kind != "LOAD" and statement.take("WITH"):
            statement.expect("PMAX")
            statement.expect("GREATER")
            least_size = statement.amount()
            statement.take("MW")
        else:
            statement.expect("INCLUDE")
            includes = statement.expect("NONCONFORMING" if kind == "LOAD" else "OFFLINE")
    if kind == "LOAD":
        load = grid.bus["load"] * (1 if includes else _conforming_share(grid))
        return np.maximum(load, 0) * grid.bus_on, np.zeros(len(grid.gen))
    output, most, least = (
        grid.gen["output"] * grid.gen_on,
        grid.gen["max_output"],
        grid.gen["min_output"],
    )
    by_unit = {
        "GENERATION": output,
        "EXPORT": np.where(np.isfinite(most), most, output) - output,
        "IMPORT": (output - np.where(np.isfinite(least), least, 0)) * grid.gen_on,
    }[kind]
    takes_part = (grid.bus_on[grid.gen_bus] if includes else grid.gen_on) & (most > least_size)
    by_unit = np.maximum(by_unit, 0) * takes_part
    return grid.by_bus(grid.gen_bus, by_unit), by_unit * grid.gen_on


def _conforming_share(grid: Grid) -> Floats:
    """By bus: the part of its load that a RAW file lets scale."""
    parts = grid.equipment["load_or_shunt"]
    buses = positions_of(parts["bus"].copy(), grid.bus["bus"].copy())
    counts = np.isin(parts["kind"], (LOAD, MOTOR)) & (parts["in_service"] > 0) & (buses >= 0)
    mw, buses = parts["mw"][counts], buses[counts]
    whole, fixed = grid.by_bus(buses, mw), grid.by_bus(buses, mw * parts["nonconforming"][counts])
    return np.asarray(1 - np.divide(fixed, whole, out=np.zeros(len(whole)), where=whole != 0))
