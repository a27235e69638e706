"""Ratings by period from a sheet."""

import re

import numpy as np
import pandas as pd

from ...network.grid import Grid
from ...network.id_grammar import names_one, read_id
from ...network.ids import locate_branch, row_labels
from ...network.network import Case, grid_of
from ...text.amounts import row_reader
from ...text.sheet import Sheet, without_unit
from ...type_aliases import FilePath
from ..id_cells import faults_of, unguarded
from ..locate import locate_file
from .periods import PeriodColumns, roles_of
from .time_series import checked_label

_BEFORE_A_NUMBER = re.compile(r"^(?:branch|line)[\s_]*(?=\d+$)", re.IGNORECASE)


def read_ratings(
    path: FilePath, net: Case, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.DataFrame:
    """Read rating A in MW for `ratings=`: a DataFrame of periods × branches.

    The sheet has a column `period` (or `time`, or `date` and `hour`, ...), and one for each branch.
    Raises `InputError`, which lists every fault by row.
    """
    grid = grid_of(net)

    def is_header(titles: list[str]) -> bool:
        named = (names_one(grid, "branch", _id_in(grid, title)) for title in titles)
        return bool(_roles(titles)) and any(named)

    sheet = Sheet(locate_file(path), is_header, "the column 'period' and then one for each branch")
    (top, titles), roles = sheet.header, _roles(sheet.header.cells)
    periods, first = PeriodColumns(sheet, roles), max(roles) + 1
    column_of: dict[int, int] = {}
    for column, title in enumerate(titles[first:], first + 1):
        with faults_of(sheet, top):
            id_ = read_id(grid, "branch", _id_in(grid, title), f"column {column}", in_cell=True)
            if (earlier := column_of.setdefault(locate_branch(grid, id_)[0], column)) != column:
                sheet.fault(top, f"column {column} has the branch of column {earlier}")
    if any(title for column, title in enumerate(titles[:first]) if column not in roles):
        sheet.fault(top, "the columns of the period must come first")
    rows = list(sheet.rows())
    sheet.choose_decimal(((row.number, c) for row in rows for c in row.cells[first:]), decimal)
    read_row = row_reader(
        sheet, first, lambda title: names_one(grid, "branch", unguarded(title)), finite=False
    )
    labels = [(row.number, checked_label(sheet, periods, row)) for row in rows]
    values = list(map(read_row, rows))
    for (row, _), mw in zip(labels, values, strict=True):
        for column in (first + np.flatnonzero(mw <= 0)).tolist():
            sheet.fault(row, f"column {titles[column]} is 0 or less; for no limit, write inf")
    if not rows:
        sheet.fault(top, "there is nothing under the header")
    index, _ = periods.index([(row, label) for row, label in labels if label], day_first)
    sheet.finish()
    return pd.DataFrame(np.array(values), index, row_labels(grid, np.array(list(column_of))))


def _roles(titles: list[str]) -> dict[int, str]:
    """Of the columns that say when. Failing those, a first one with no title is the period."""
    return roles_of(titles) or ({} if titles[0] else {0: "time"})


def _id_in(grid: Grid, title: str) -> str:
    """The id in a title like "Branch 5 (MW)". A label of the case comes first."""
    title = unguarded(title)
    bare = title[: len(without_unit(title))]
    known = (text for text in (title, bare) if names_one(grid, "branch", text))
    return next(known, None) or _BEFORE_A_NUMBER.sub("", bare)
