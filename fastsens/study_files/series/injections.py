"""Injections and load by bus, for one period or many."""

import pandas as pd

from ...network.network import Case, grid_of
from ...type_aliases import FilePath
from ..elements import Elements
from ..locate import locate_file, suffix_of
from .load_sheet import sheet_load
from .scenarios import scenario_load
from .time_series import read_amounts


def read_injections(
    path: FilePath, net: Case, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.Series | pd.DataFrame:
    """Read net injections in MW, generation less load. `path` is one of:

    - a sheet (CSV or a workbook) with the columns `bus` and `injection` (or `MW`).
      It gives a Series by bus.
    - a sheet with a column `period` (or `time`, or `date` and `hour`, ...), and then a column for
      each bus, or the two columns above. It gives a DataFrame of periods × buses.
    - a MATPOWER scenario table (`.m`), or the name of a public one such as
      "scenarios_ACTIVSg2000". It gives periods × all buses: the case's injections with each
      period's load in place of its own.

    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ",", and `day_first` says whether 1/2/2030 is in February. By default each
    is worked out from the file.
    Raises `InputError`, which lists every fault by row.
    """
    grid, file = grid_of(net), locate_file(path)
    if suffix_of(file) != ".m":
        return read_amounts(file, Elements(grid, "bus"), "injection", decimal, day_first)
    load = scenario_load(file, grid)
    return grid.injections + (grid.bus["load"] - load) * grid.bus_on


def read_load(
    path: FilePath, net: Case, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.Series | pd.DataFrame:
    """Read load in MW, positive where it is drawn. `path` is one of:

    - a sheet (CSV or a workbook) with the columns `bus` and `load` (or `MW`).
      It gives a Series by bus.
    - a sheet with a column `period` (or `time`, or `date` and `hour`, ...), and then a column for
      each bus, or the two columns above. It gives a DataFrame of periods × buses.
    - either of those with areas or zones in place of buses, under titles like `area 1` or their
      names, or with one column for the whole system, such as `system` or `load`. The MW are
      spread over all buses by the case's load. An area that is left out keeps the case's.
    - a MATPOWER scenario table (`.m`), or the name of a public one such as
      "scenarios_ACTIVSg2000". It gives periods × all buses: the case's load after each period's
      changes.

    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ",", and `day_first` says whether 1/2/2030 is in February. By default each
    is worked out from the file.
    Raises `InputError`, which lists every fault by row.
    """
    grid, file = grid_of(net), locate_file(path)
    if suffix_of(file) == ".m":
        return scenario_load(file, grid)
    return sheet_load(file, grid, decimal, day_first)
