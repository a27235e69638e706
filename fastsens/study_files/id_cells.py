"""The cells of a sheet that name buses, branches and generators."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, warn
from ..network.grid import Grid, name_key
from ..network.id_grammar import read_id, read_ids
from ..network.ids import TABLE_OF, locate_branch, locate_bus, outage_positions, row_positions
from ..text.numbers import as_whole
from ..text.records import Columns, Record, open_sheet
from ..text.sheet import NoHeaderError, Sheet
from ..type_aliases import BranchId

BRANCH_COLUMNS = {
    "branch": "branchid line | branchnumber branchno lineid linenumber",
    "from": "frombus fbus | frombusnumber frombusno frombusid fromnumber fromnode busfrom ibus "
    "frombusname fromname",
    "to": "tobus tbus | tobusnumber tobusno tobusid tonumber tonode busto jbus tobusname toname",
    "circuit": "ckt | cktid circuitid circuitnumber cct",
}

_WITH_DECIMAL_COMMA = re.compile(r"(?<![^\s+;&])(\d+),00?(?![\w:>])")  # an id like 17,0


@contextmanager
def faults_of(sheet: Sheet, row: int) -> Iterator[None]:
    """Note an InputError as a fault of this row, and go on."""
    try:
        yield
    except InputError as error:
        for fault in error.faults:
            sheet.fault(row, fault)


def position_in(grid: Grid, element: str, cell: str, what: str = "") -> int:
    """The position of the "bus", "generator" or "dc_line" that a cell names."""
    id_ = read_id(grid, TABLE_OF.get(element, element), unguarded(cell), what, in_cell=True)
    if element == "bus":
        return locate_bus(grid, id_)
    return int(row_positions(grid, [id_], element)[0])


def outage_in(grid: Grid, cell: str) -> tuple[BranchId, ...]:
    """The rows, from 1, of the branches that a cell lists, and then the ids of line switches."""
    if not cell:
        return ()
    cell = _WITH_DECIMAL_COMMA.sub(r"\1", cell)
    # Between bare numbers, a comma may be a spreadsheet's decimal mark or group thousands.
    if re.search(r"\d,\d", cell) and not re.search("[:>]", cell):
        raise InputError(f"the outage is {cell!r}, not a whole number; put + between several")
    # Beside a colon there may be names, which hold the other marks more often than a plus sign.
    marks = "+|,;& " if ":" in cell else "+,;& "
    branches = read_ids(grid, "branch", unguarded(cell), marks, "the outage", in_cell=True)
    switches = [branch for branch in branches if branch in grid.line_switches]
    branches = [branch for branch in branches if branch not in switches]
    if "trafo3w" in cell.lower():  # only this slower way knows a transformer's windings
        positions = outage_positions(grid, branches).tolist()
    else:
        positions = [locate_branch(grid, branch)[0] for branch in branches]
    return (*sorted({position + 1 for position in positions}), *switches)


def branch_of(grid: Grid, record: Record) -> tuple[int, int] | None:
    """The id of the branch that a row names, if any, and −1 if its ends are in reverse."""
    cells = record.cells
    by_ends: tuple[int | str, ...] = ()
    if cells["from"] or cells["to"] or cells["circuit"]:
        buses = grid.bus_ids[
            [position_in(grid, "bus", cells[key], f"`{key}`") for key in ("from", "to")]
        ].tolist()
        by_ends = (*buses, cells["circuit"]) if cells["circuit"] else tuple(buses)
    if not cells["branch"]:
        position, sign = locate_branch(grid, by_ends) if by_ends else (None, 1)
        return None if position is None else (position + 1, sign)
    id_ = read_id(grid, "branch", unguarded(cells["branch"]), in_cell=True)
    position, sign = locate_branch(grid, id_)
    if by_ends:
        ends = grid.bus_ids[[grid.from_bus[position], grid.to_bus[position]]].tolist()
        if sorted(ends) != sorted(buses):
            branch = grid.id_of("branch", position)
            raise InputError(f"branch {branch} joins buses {ends[0]} and {ends[1]}, not these")
        sign = 1 if ends[0] == by_ends[0] else -1
    if cells["circuit"]:
        other = position
        with suppress(InputError):  # the case may not have the sheet's ids of circuits
            other = locate_branch(grid, by_ends)[0]
        if other != position:
            raise InputError(
                f"circuit {cells['circuit']} is branch {grid.id_of('branch', other)}, "
                f"not branch {grid.id_of('branch', position)}"
            )
    return position + 1, sign


def open_named(path: Path, columns: Columns, elements: list[str]) -> Sheet:
    """Open a sheet that has a column for one of the `elements`, and perhaps a `name`."""
    try:
        return open_sheet(path, columns, [["name"], elements])
    except NoHeaderError as error:
        try:
            return open_sheet(
                path, columns, [elements, ["to" if e == "from" else e for e in elements]]
            )
        except NoHeaderError:
            raise error from None


def grouped(
    sheet: Sheet, records: list[Record], default_name: Callable[[Record], str]
) -> dict[str, list[Record]]:
    """Group adjacent rows by name. A blank name continues the one above.

    In a sheet with no column of names, each row has its `default_name`.
    """
    if records and _is_a_total(records[-1], records[:-1]):
        warn(
            f"{sheet.path}: row {records[-1].number} is read like the others, but it seems only "
            "to add up the rows above; if so, remove it"
        )
    groups: dict[str, list[Record]] = {}
    spelling: dict[str, str] = {}
    name = ""
    for record in records:
        written = unguarded(record.cells["name"]) or name
        if "name" not in sheet.column_of:
            written = f"row {record.number}"
            with suppress(InputError):  # the reader notes this fault itself
                written = default_name(record) or written
        written = spelling.setdefault(name_key(written), written)
        if not written:
            sheet.fault(record.number, "the name is missing")
            continue
        if written != name and written in groups:
            first = groups[written][0].number
            sheet.fault(
                record.number, f"the name {written!r} is repeated; it was used in row {first}"
            )
        groups.setdefault(name := written, []).append(record)
    return groups


def _is_a_total(last: Record, above: list[Record]) -> bool:
    """Whether a row called Total has the sum of the ids above it, which may be an id too."""
    if not last.cells["name"].lower().startswith(("total", "sum")):
        return False
    for key in ("branch", "from", "generator", "bus"):
        ids = [as_whole(record.cells.get(key, "")) for record in above]
        numbers = [int(id_) for id_ in ids if id_.isdecimal() and len(id_) < 19]
        if len(numbers) > 1 and as_whole(last.cells.get(key, "")) == str(sum(numbers)):
            return True
    return False


def unguarded(name: str) -> str:
    """A name without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return name[1:] if name.startswith(("'=", "'+", "'-", "'@")) else name
