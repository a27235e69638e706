"""MW by generator, for one period or many."""

import pandas as pd

from ...network.network import Case, grid_of
from ...type_aliases import FilePath
from ..elements import Elements
from ..locate import locate_file
from .time_series import read_amounts


def read_generation(
    path: FilePath, net: Case, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.Series | pd.DataFrame:
    """Read MW by generator, for a dispatch's `availability`, `self_schedules` or `start`.

    A sheet with the columns `generator` and `MW` gives a Series. One with a column `period` (or
    `time`, or `date` and `hour`, ...), and then those two or a column for each generator, gives a
    DataFrame of periods × generators. What `fastsens dispatch --generation` writes will do.
    The columns `bus` and `unit` may stand for `generator`. Percent are of each unit's `max_output`.

    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ",", and `day_first` says whether 1/2/2030 is in February. By default each
    is worked out from the file.
    Raises `InputError`, which lists every fault by row.
    """
    units = Elements(grid_of(net), "generator")
    return read_amounts(locate_file(path), units, "generation", decimal, day_first)
