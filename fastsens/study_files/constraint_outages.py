"""The cells of a constraint's row that say after which loss its limit holds."""

import re

from ..errors import InputError, warn
from ..network.grid import Grid
from ..text.records import Columns, Record, keys_of
from ..text.sheet import Sheet, column_key
from ..type_aliases import BranchId
from .id_cells import branch_of, outage_in, position_in

_WORDS = ("contingency", "contingent", "ctg", "cont", "outage", "outaged")
_ENDS = {"from": ("from", "frombus"), "to": ("to", "tobus"), "circuit": ("circuit", "ckt")}
OUTAGE_COLUMNS = {
    "outage": "outages | outagedbranch outagebranch contingencybranch contingentbranch",
    "contingency": "| contingencies ctg contingencyname contingencyid contingentelement",
    **{
        f"outage {end}": " ".join(word + title for word in _WORDS for title in titles)
        for end, titles in _ENDS.items()
    },
}
_ABOUT_AN_OUTAGE = re.compile("conting|ctg|outage")
_NO_OUTAGE = re.compile(r"base(?:[ _]?case)?|none|n-0|n/a|-|intact|normal", re.IGNORECASE)
_GENERATOR = re.compile(r"(?:^|\+)\s*(?:generator|gen|unit) +([^+]+)", re.IGNORECASE)
_LEADING_WORD = re.compile(r"^(?:outage|branch) +", re.IGNORECASE)

#: The branches, and the rows of the generators from 1.
Lost = tuple[tuple[BranchId, ...], tuple[int, ...]]


def refuse_unread_outages(sheet: Sheet, columns: Columns) -> None:
    """Note a fault for a column about outages that is not read, unless another gives them."""
    titles = sheet.header.cells
    keys = keys_of(titles, columns)
    if not OUTAGE_COLUMNS.keys().isdisjoint(keys):
        return
    for column, title in enumerate(titles):
        is_unread = not keys[column] and _ABOUT_AN_OUTAGE.search(column_key(title))
        if is_unread and any(row.cells[column] for row in sheet.rows()):
            sheet.fault(
                sheet.header.number,
                f"column {title!r} cannot be read; list what is lost in a column 'outage'",
            )


def outage_of(grid: Grid, record: Record, is_known: bool = False) -> Lost:
    """What a row says is lost. `is_known` says that an earlier row gave its constraint's outage.

    A `contingency` cell lists what is lost, as an `outage` cell does. Where the outage is given
    otherwise, it may be any name.
    """
    cells = record.cells
    branches, generators = _listed(grid, cells["outage"])
    ends = {end: cells[f"outage {end}"] for end in _ENDS}
    if branch := branch_of(grid, Record(record.number, {"branch": "", **ends})):
        branches = (*branches, branch[0]) if branch[0] not in branches else branches
    try:
        named = _listed(grid, cells["contingency"])
    except InputError as error:
        if branches or generators or is_known:
            return branches, generators
        raise InputError(
            f"the contingency {cells['contingency']!r} does not say what is lost; write that like "
            f"17, 4:5+6:7 or generator 3, there or in a column 'outage' ({error})"
        ) from None
    if not (branches or generators):
        return named
    if any(named) and named != (branches, generators):
        warn(
            f"row {record.number}: the contingency {cells['contingency']!r} is taken as the name "
            "of the outage beside it, not as what is lost"
        )
    return branches, generators


def _listed(grid: Grid, cell: str) -> Lost:
    try:
        return outage_in(grid, cell), ()
    except InputError:  # only now, since the case's own names come first
        if _NO_OUTAGE.fullmatch(cell):
            return (), ()
    cell = _LEADING_WORD.sub("", cell)
    units = {position_in(grid, "generator", unit.strip()) + 1 for unit in _GENERATOR.findall(cell)}
    return outage_in(grid, _GENERATOR.sub("", cell).strip("+ ")), tuple(sorted(units))
