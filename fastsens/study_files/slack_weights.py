"""Slack weights from a sheet."""

import pandas as pd

from ..network.network import Case, grid_of
from ..text.records import open_sheet, read_records
from ..type_aliases import FilePath
from .amount_list import read_amount_list
from .elements import Elements
from .locate import locate_file


def read_slack(path: FilePath, net: Case, *, decimal: str | None = None) -> pd.Series:
    """Read the participation factors of a distributed slack: a Series by bus, to pass as `slack`.

    The sheet has the columns `bus` and `weight`. The weights come back as written, not scaled.
    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ","; by default it is worked out from the numbers.
    Raises `InputError`, which lists every fault by row.
    """
    buses = Elements(grid_of(net), "bus")
    columns = {
        "bus": buses.titles,
        "weight": "share factor participation | participationfactor gsk",
    }
    sheet = open_sheet(locate_file(path), columns, [["bus"], ["weight"]])
    return read_amount_list(
        sheet, buses, read_records(sheet, columns, ["weight"], decimal), "weight"
    )
