"""Default bids from a sheet."""

import pandas as pd

from ..errors import InputError, warn
from ..network.network import Case, grid_of
from ..text.records import open_sheet, read_records
from ..type_aliases import FilePath
from .amount_list import finite_number
from .id_cells import GENERATOR_TITLES, faults_of, position_in
from .locate import locate_file


def read_default_bids(path: FilePath, net: Case, *, decimal: str | None = None) -> pd.Series:
    """Read default bids for `market.mitigate`: a Series of $/MWh by generator.

    The sheet has the columns `generator`, which is a unit's row in the case from 1, and `bid`.
    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ","; by default it is worked out from the numbers.
    Raises `InputError`, which lists every fault by row.
    """
    grid, bids = grid_of(net), {}
    columns = {"generator": GENERATOR_TITLES, "bid": "defaultbid price | offer"}
    sheet = open_sheet(locate_file(path), columns, [["generator"], ["bid"]])
    records = read_records(sheet, columns, ["bid"], decimal)
    for row, cells in records:
        bid = finite_number(sheet, row, cells["bid"], "the bid")
        with faults_of(sheet, row):
            unit = position_in(grid, "generator", cells["generator"]) + 1
            if unit in bids:
                raise InputError(f"generator {unit} is repeated")
            bids[unit] = bid
    sheet.finish()
    if not bids:
        warn(f"{sheet.path}: there is nothing under the header, so no unit has a default bid")
    return pd.Series(bids, dtype=float, name="bid").rename_axis("generator")
