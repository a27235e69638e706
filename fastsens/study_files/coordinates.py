"""The coordinates of buses from a sheet."""

import re

import numpy as np
import pandas as pd

from ..network.network import Case, grid_of
from ..text.records import open_sheet, read_records
from ..text.sheet import Sheet
from ..type_aliases import FilePath
from .amount_list import finite_number
from .elements import Elements
from .id_cells import faults_of
from .locate import locate_file

_SYNONYMS = {
    "x": "x easting xcoordinate",
    "y": "y northing ycoordinate",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat lati",
}
_UNITS = ("", "(deg)", "[deg]", "(degrees)", "(°)", "[°]", "(m)", "[m]", "(km)", "[km]")
_TITLES = {
    axis: " ".join(word + unit for word in words.split() for unit in _UNITS)
    for axis, words in _SYNONYMS.items()
}
_COMPASS = {"longitude": "EW", "latitude": "NS"}
_MOST_DEGREES = {"longitude": 360, "latitude": 90}


def read_coordinates(path: FilePath, net: Case, *, decimal: str | None = None) -> pd.DataFrame:
    """Read where the buses stand: `x` and `y` by bus, to pass to `net.replace(buses=...)`.

    The sheet has the columns `bus`, `longitude` and `latitude` in degrees, or `bus`, `x` and `y`
    in any unit. If it has both pairs, the degrees count. It may leave out buses, and a bus whose
    two cells are blank gets NaN. `decimal` is "." or ","; by default it is worked out from the
    numbers. Raises `InputError`, which lists every fault by row.
    """
    buses = Elements(grid_of(net), "bus")
    columns = {"bus": buses.titles} | _TITLES
    needs = [["bus"], ["x", "longitude"], ["y", "latitude"]]
    sheet = open_sheet(locate_file(path), columns, needs)
    records = read_records(sheet, columns, _TITLES, decimal)
    has_degrees = any(cells[axis] for _, cells in records for axis in _MOST_DEGREES)
    axes = list(_MOST_DEGREES) if has_degrees else ["x", "y"]
    seen: dict[int, str] = {}
    places = np.full((len(records), 2), np.nan)
    for place, (row, cells) in zip(places, records, strict=True):
        with faults_of(sheet, row):
            buses.note_new(buses.position(cells["bus"]), seen, f"row {row}")
        if any(cells[axis] for axis in axes):
            place[:] = [_coordinate(sheet, row, cells[axis], axis) for axis in axes]
    if not any(cells[axis] for _, cells in records for axis in axes):
        sheet.fault(sheet.header.number, "there are no coordinates under the header")
    sheet.finish()
    return pd.DataFrame(places, buses.labels(list(seen)), ["x", "y"])


def _coordinate(sheet: Sheet, row: int, cell: str, axis: str) -> float:
    """Degrees may be written like 97.5° W."""
    sign = 1
    if axis in _COMPASS and (match := re.fullmatch(rf"([\d.,]+) ?°? ?([{_COMPASS[axis]}])", cell)):
        cell, sign = match[1], -1 if match[2] in "WS" else 1
    value = sign * finite_number(
        sheet, row, cell[:-1] if cell.endswith("°") else cell, f"the {axis}"
    )
    if abs(value) > (most := _MOST_DEGREES.get(axis, np.inf)):
        sheet.fault(row, f"the {axis} is {value:g}, which is more than {most} degrees")
    return value
