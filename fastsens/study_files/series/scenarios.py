"""Load by period from one of MATPOWER's `scenarios_*.m` tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ...case_formats.matpower.matlab.constants import ALL_CONSTANTS as CODE
from ...errors import InputError
from ...memory import allocate
from ...network.grid import Grid
from ...network.ids import bus_labels, locate_row
from ...network.regional_load import in_proportion
from ..change_table import read_change_table
from .periods import MINUTES

_FIXED_LOAD = (CODE["CT_LOAD_FIX_P"], CODE["CT_LOAD_FIX_PQ"])
_ALL_LOAD = (CODE["CT_LOAD_ALL_P"], CODE["CT_LOAD_ALL_PQ"])
_HOURS_IN_A_YEAR = (8760, 8784)


def scenario_load(path: Path, grid: Grid) -> pd.DataFrame:
    """Periods × buses. Each period starts from the case's load, and its changes apply in order."""
    table, faults = read_change_table(path), []
    labels, period = np.unique(table.rows[:, 0].astype(np.int64), return_inverse=True)
    load = allocate(len(labels), grid.bus_count, float, "split the table into fewer periods")
    load[:] = grid.bus["load"]
    targets: dict[tuple[float, float, float], Ints] = {}
    for position, (_, _, target, row, column, kind, value) in enumerate(table.rows.tolist()):
        try:
            if (key := (target, row, column)) not in targets:
                targets[key] = _buses(grid, int(target), int(row), int(column))
            _scale(load[period[position]], targets[key], kind, value)
        except InputError as error:
            faults.append((position, str(error)))
    table.raise_faults(faults)
    periods = pd.DataFrame(load, pd.Index(labels, name="period"), bus_labels(grid), copy=False)
    if len(labels) in _HOURS_IN_A_YEAR:  # the format has no place for the length of a period
        periods.attrs[MINUTES] = 60.0
    return periods


def _buses(grid: Grid, target: int, row: int, column: int) -> Ints:
    """The buses whose load a change scales. Row 0 of the bus table stands for all."""
    if (
        target not in (CODE["CT_TLOAD"], CODE["CT_TAREALOAD"])
        or abs(column) not in _FIXED_LOAD + _ALL_LOAD
    ):
        raise InputError("a scenario can only change fixed load, by area or by bus")
    if target == CODE["CT_TAREALOAD"]:
        buses = np.flatnonzero(grid.bus["area"] == row)
        if not len(buses):
            zone = ", only a zone; copy the zones into the areas" * (row in grid.bus["zone"])
            raise InputError(f"there is no area {row}{zone}")
    elif row == 0:
        buses = np.arange(grid.bus_count)
    else:
        buses = np.array([locate_row(row, grid.bus_count, "row of the bus table")])
    dispatchable = grid.gen_on & (grid.gen["min_output"] < 0) & (grid.gen["max_output"] == 0)
    if abs(column) in _ALL_LOAD and np.isin(grid.gen_bus[dispatchable], buses).any():
        raise InputError("this would scale dispatchable load too; use CT_LOAD_FIX_P")
    return buses


def _scale(load: Floats, buses: Ints, kind: float, value: float) -> None:
    """Replace, multiply or add to the buses' total load, in place. Each keeps its share."""
    before = load[buses]
    total = before.sum()
    wanted = {CODE["CT_REP"]: value, CODE["CT_REL"]: total * value, CODE["CT_ADD"]: total + value}
    if kind not in wanted:
        raise InputError("the kind of change must be CT_REP, CT_REL or CT_ADD")
    if kind == CODE["CT_REL"]:
        load[buses] = before * value
    else:
        load[buses] = in_proportion(before, wanted[int(kind)])
