"""The coordinates of a pandapower network's buses."""

from typing import Any

import numpy as np
import orjson
import pandas as pd

from .elements import Net


def bus_coordinates(net: Net) -> pd.DataFrame:
    """`x` and `y` by bus, from the column `geo`, or else from pandapower 2's `bus_geodata`."""
    cells = net["bus"].get("geo", [None] * len(net["bus"]))
    places = pd.DataFrame(list(map(_point, cells)), net["bus"].index, ["x", "y"], float)
    old = net.get("bus_geodata")
    if isinstance(old, pd.DataFrame) and {"x", "y"} <= set(old.columns) and old.index.is_unique:
        places = places.fillna(old[["x", "y"]].apply(pd.to_numeric, errors="coerce").astype(float))
    return places


def _point(cell: Any) -> tuple[float, float]:
    """Of a GeoJSON point, or of the first point of a busbar that is drawn as a line."""
    try:
        shape = orjson.loads(cell) if isinstance(cell, str) else cell
        x, y = np.array(shape["coordinates"], np.float64).ravel()[:2]
    except (TypeError, ValueError, LookupError):
        return np.nan, np.nan
    return x, y
