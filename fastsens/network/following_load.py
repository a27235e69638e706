"""The injections and the MVAr that go with a given load, where no dispatch is given."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..linalg.sparse import selection
from ..memory import require
from .amounts import resolve_amounts
from .grid import Grid
from .ids import bus_labels


def reactive_load_with(grid: Grid, load: pd.DataFrame) -> pd.DataFrame:
    """Periods × buses: MVAr at the case's power factors. A bus with no MW there keeps its MVAr."""
    mw, mvar = grid.bus["load"], grid.bus["reactive_load"]
    values = _at_all_buses(grid, load)
    values *= np.divide(mvar, mw, out=np.zeros(len(mw)), where=mw != 0)
    values += mvar * (mw == 0)
    return pd.DataFrame(values, load.index, bus_labels(grid), copy=False)


def injections_with(grid: Grid, load: pd.DataFrame) -> pd.DataFrame:
    """Periods × buses: net MW, without the shunts. DC lines keep their set-points.

    The units of an island all move by the share by which its load, less its imports, has moved.
    """
    values, islands = _at_all_buses(grid, load), selection(grid.island, len(grid.island_size))
    values *= -1.0 * grid.bus_on
    values += grid.dcline_injections
    in_case = grid.by_island(grid.dcline_injections - grid.bus["load"] * grid.bus_on)
    level = np.divide(
        values @ islands, in_case, out=np.ones((len(load), len(in_case))), where=in_case < 0
    )
    units = np.flatnonzero(outputs := grid.at_generator_buses(grid.gen["output"]))
    values[:, units] += outputs[units] * level[:, grid.island[units]]
    return pd.DataFrame(values, load.index, bus_labels(grid), copy=False)


def _at_all_buses(grid: Grid, load: pd.DataFrame) -> Floats:
    given, buses = resolve_amounts(grid, load, "load")
    what = f"a table of {len(load):,} periods at {grid.bus_count:,} buses"
    require(8 * len(load) * grid.bus_count, what, "split the load into fewer periods")
    values = np.zeros((len(load), grid.bus_count))
    values[:, buses] = given
    return values
