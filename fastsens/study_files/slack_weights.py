"""Slack weights from a sheet."""

import pandas as pd

from ..network.ids import row_positions
from ..network.network import Case, grid_of
from ..text.records import open_sheet, read_records
from ..type_aliases import FilePath
from .amount_list import read_amount_list
from .elements import Elements
from .generator_cells import GENERATOR_COLUMNS
from .locate import locate_file


def read_slack(path: FilePath, net: Case, *, decimal: str | None = None) -> pd.Series:
    """Read the participation factors of a distributed slack: a Series by bus, to pass as `slack`.

    The sheet has the columns `bus` and `weight`. The weights come back as written, not scaled.
    With a column `unit` too, each row is a generator, and a bus has the sum of its units' weights.
    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ","; by default it is worked out from the numbers.
    Raises `InputError`, which lists every fault by row.
    """
    grid = grid_of(net)
    buses = Elements(grid, "bus")
    columns = {
        "bus": buses.titles,
        "weight": "share factor participation | participationfactor gsk",
    }
    by_unit = GENERATOR_COLUMNS | columns
    sheet = open_sheet(locate_file(path), columns, [["bus"], ["weight"]])
    records = read_records(sheet, by_unit, ["weight"], decimal)
    has_units = any(record.cells["generator"] or record.cells["machine"] for record in records)
    # Beside buses that come once each, the units change nothing.
    if not has_units or len({record.cells["bus"] for record in records}) == len(records):
        return read_amount_list(sheet, buses, records, "weight")
    weights = read_amount_list(sheet, Elements(grid, "generator"), records, "weight")
    at_buses = grid.gen_bus[row_positions(grid, weights.index.tolist(), "generator")]
    return weights.groupby(buses.labels(at_buses.tolist()), sort=False).sum()
