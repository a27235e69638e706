"""Stepped bids from a sheet."""

import numpy as np
import pandas as pd

from ..errors import warn
from ..network.bid_rows import BidRows, check_bid_rows
from ..network.network import Case, grid_of
from ..text.amounts import AmountColumn
from ..text.records import open_sheet, read_records
from ..text.sheet import Sheet
from ..text.units import POWER, PRICE
from ..type_aliases import FilePath
from .generator_cells import GENERATOR_COLUMNS, GENERATOR_KEYS, GeneratorCells
from .id_cells import faults_of
from .locate import locate_file
from .series.periods import PeriodColumns, role_of, roles_of

_COLUMNS = {
    **GENERATOR_COLUMNS,
    "mw": "upto tomw | quantity output maxmw p to max",  # a title loses the unit in "to MW"
    "price": "bid bidprice offer offerprice | cost marginalcost",
}


def read_bids(
    path: FilePath, net: Case, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.DataFrame:
    """Read bids for a dispatch's `bids`: a DataFrame with `generator`, `mw` and `price`.

    The sheet has those columns. A row offers up to `mw` at `price` in $/MWh, from the unit's row
    before or from 0. With a column `interval` (or `time`, or `date` and `hour`, ...) the result has
    `interval` too. A row that is blank there holds wherever its unit has no rows of its own.

    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ",", and `day_first` says whether 1/2/2030 is in February. By default each
    is worked out from the file.
    Raises `InputError`, which lists every fault by row.
    """
    grid = grid_of(net)
    sheet = open_sheet(locate_file(path), _COLUMNS, [GENERATOR_KEYS, ["mw"], ["price"]])
    records = read_records(sheet, _COLUMNS, ["mw", "price"], decimal, role_of)
    units, (mw, price) = np.full(len(records), -1), np.zeros((2, len(records)))
    generators = GeneratorCells(grid, sheet, records)
    steps = AmountColumn(sheet, "mw", POWER, "the MW")
    prices = AmountColumn(sheet, "price", PRICE, "the price")
    for k, record in enumerate(records):
        mw[k] = steps.read(record.number, record.cells["mw"])
        price[k] = prices.read(record.number, record.cells["price"])
        with faults_of(sheet, record.number):
            units[k] = generators.position(record)
    codes, intervals = _intervals(sheet, day_first)
    faulty = set(np.flatnonzero((units < 0) | ~np.isfinite(mw + price)).tolist())
    for k, fault in check_bid_rows(grid, BidRows(units, np.array(codes), mw, price), faulty):
        sheet.fault(records[k].number, fault)
    sheet.finish()
    if not records:
        warn(f"{sheet.path}: there is nothing under the header, so no unit has a bid")
    ids = [grid.id_of("gen", unit) for unit in units.tolist()]
    table = pd.DataFrame({"generator": ids, "mw": mw, "price": price})
    if len(intervals):
        labels = (
            intervals.astype("Int64") if intervals.dtype.kind == "i" and -1 in codes else intervals
        )
        table["interval"] = pd.Series(labels).reindex(codes).array
    return table


def _intervals(sheet: Sheet, day_first: bool | None) -> tuple[list[int], pd.Index]:
    """For each row, its place among the intervals, or −1 if it has none."""
    roles = roles_of(sheet.header.cells)
    columns = PeriodColumns(sheet, roles)
    labels = []
    first_row: dict[str, int] = {}
    for number, cells in sheet.rows():
        labels.append(label := columns.label(cells) if roles else "")
        if label:
            first_row.setdefault(label, number)
        elif any(cells[column] for column, role in roles.items() if role != "flag"):
            sheet.fault(number, "a part of the interval is missing")
    if not first_row:
        return [-1] * len(labels), pd.Index([])
    place = {label: k for k, label in enumerate(first_row)}
    index, _ = columns.index([(row, label) for label, row in first_row.items()], day_first)
    return [place.get(label, -1) for label in labels], index
