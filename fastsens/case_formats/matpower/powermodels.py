"""The tables that PowerModels adds to a case: switches become branches, and storage load."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import InputError, listing
from ..case_builder import Table
from ..caveats import Affects, Caveats
from ..columns import LAYOUTS

_FROM, _TO, _CLOSED, _RATING, _SWITCH_STATUS = 0, 1, 4, 5, 6
_BUS, _POWER, _STORAGE_STATUS = 0, slice(1, 3), 16
_LOAD = slice(2, 4)  # MW and MVAr in the bus table
WIDTHS = {"switch": _SWITCH_STATUS + 1, "storage": _STORAGE_STATUS + 1}


def merged(tables: Mapping[str, Floats], source: str, caveats: Caveats) -> dict[str, Floats]:
    """MATPOWER's own tables, with those of `WIDTHS` taken into them."""
    standard = {key: table for key, table in tables.items() if key not in WIDTHS}
    added = {key: tables[key] for key in WIDTHS if key in tables and tables[key].size}
    for key, table in added.items():
        if table.shape[1] < WIDTHS[key]:
            raise InputError(
                f"{source}: the {key} table has {table.shape[1]} columns, and PowerModels' has "
                f"{WIDTHS[key]}"
            )
    if "switch" in added:
        standard["branch"] = _with_switches(standard["branch"], added["switch"])
    if "storage" not in added or standard["bus"].shape[1] < LAYOUTS["bus"].required:
        return standard
    running = np.flatnonzero(added["storage"][:, _STORAGE_STATUS] > 0)
    standard["bus"] = _with_storage(standard["bus"], added["storage"][running], source)
    text = "storage {} is held at its set-point, as a part of the load"
    caveats.note(Affects.DISPATCH, text, running + 1)
    return standard


def _with_switches(branches: Floats, switches: Floats) -> Floats:
    """Each is a branch with no impedance, after the others."""
    rows = Table("branch")
    rows.add(
        from_bus=switches[:, _FROM],
        to_bus=switches[:, _TO],
        x=0,
        rating_a=switches[:, _RATING],
        in_service=(switches[:, _CLOSED] > 0) & (switches[:, _SWITCH_STATUS] > 0),
    )
    if not branches.size:
        return rows.matrix
    width = branches.shape[1]
    return np.vstack([branches, np.pad(rows.matrix, [(0, 0), (0, width)])[:, :width]])


def _with_storage(buses: Floats, storage: Floats, source: str) -> Floats:
    row_of = {number: row for row, number in enumerate(buses[:, 0].tolist())}
    if unknown := [f"{bus:g}" for bus in pd.unique(storage[:, _BUS]) if bus not in row_of]:
        raise InputError(f"{source}: bus {listing(unknown)} of the storage table does not exist")
    buses = buses.copy()
    np.add.at(buses[:, _LOAD], [row_of[bus] for bus in storage[:, _BUS]], storage[:, _POWER])
    return buses
