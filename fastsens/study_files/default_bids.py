"""Default bids from a sheet."""

import pandas as pd

from ..errors import InputError, warn
from ..network.network import Case, grid_of
from ..text.amounts import AmountColumn
from ..text.records import open_sheet, read_records
from ..text.units import PRICE
from ..type_aliases import FilePath
from .generator_cells import GENERATOR_COLUMNS, GENERATOR_KEYS, GeneratorCells
from .id_cells import faults_of
from .locate import locate_file


def read_default_bids(path: FilePath, net: Case, *, decimal: str | None = None) -> pd.Series:
    """Read default bids for `market.mitigate`: a Series of $/MWh by generator.

    The sheet has the columns `generator`, which is a unit's row in the case from 1, and `bid`.
    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ","; by default it is worked out from the numbers.
    Raises `InputError`, which lists every fault by row.
    """
    grid, bids = grid_of(net), {}
    columns = {**GENERATOR_COLUMNS, "bid": "defaultbid price | offer"}
    sheet = open_sheet(locate_file(path), columns, [GENERATOR_KEYS, ["bid"]])
    records = read_records(sheet, columns, ["bid"], decimal)
    generators = GeneratorCells(grid, sheet, records)
    prices = AmountColumn(sheet, "bid", PRICE, "the bid")
    for record in records:
        bid = prices.read(record.number, record.cells["bid"])
        with faults_of(sheet, record.number):
            unit = generators.position(record) + 1
            if unit in bids:
                raise InputError(f"generator {unit} is repeated")
            bids[unit] = bid
    sheet.finish()
    if not bids:
        warn(f"{sheet.path}: there is nothing under the header, so no unit has a default bid")
    return pd.Series(bids, dtype=float, name="bid").rename_axis("generator")
