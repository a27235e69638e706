"""The rows of a sheet by column, under any of each column's usual titles."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import listing, warn
from .sheet import REMARKS, Sheet, column_key
from .units import POWER, PRICE, split_title, unit_of

#: By column: its other titles. Those after a | count only where none before it is there.
Columns = Mapping[str, str]

# What `--names` and other programs put beside an id, and changes nothing.
_DESCRIPTIONS = "kv fromkv tokv basekv busname fromname toname frombusname tobusname fuel"


class Record(NamedTuple):
    """A row by column. A column that the file lacks is blank."""

    number: int
    cells: dict[str, str]


def keys_of(titles: list[str], columns: Columns) -> list[str | None]:
    """The column that each title means. Of "load (MW)" and "load (MVAr)", only the first does."""
    written, keys = list(map(column_key, titles)), dict[int, str]()
    for key, others in columns.items():
        usual, _, rare = others.partition("|")
        meant = [title for title in (key, *usual.split()) if title in written]
        meant = meant or [title for title in rare.split() if title in written][:1]
        ranks = {k: _rank(titles[k]) for k, title in enumerate(written) if title in meant}
        keys |= {column: key for column, rank in ranks.items() if rank == min(ranks.values())}
    return [keys.get(column) for column in range(len(titles))]


def _rank(title: str) -> int:
    """How far the unit in a title is from the library's own."""
    unit = split_title(title)[1]
    if unit is None or unit.kind == PRICE or unit.text == title or unit.text.lower() == "mw":
        return 0
    return 1 if unit.kind == POWER else 2


def _needs_converting(text: str) -> bool:
    unit = unit_of(text)
    return unit is not None and (unit.divisor != 1 or unit.kind not in (POWER, PRICE))


def open_sheet(path: Path, columns: Columns, needs: Iterable[Iterable[str]]) -> Sheet:
    """Its header has one column of each group in `needs`."""
    groups = [list(group) for group in needs]

    def is_header(cells: list[str]) -> bool:
        present = set(keys_of(cells, columns))
        return all(present.intersection(group) for group in groups)

    wanted = " and ".join(f"a column {' or '.join(map(repr, group))}" for group in groups)
    return Sheet(path, is_header, wanted)


def read_records(
    sheet: Sheet,
    columns: Columns,
    numeric: Iterable[str] = (),
    decimal: str | None = None,
    is_used: Callable[[str], object] = lambda title: False,
) -> list[Record]:
    """A column that is neither in `columns` nor `is_used` otherwise gets a warning."""
    keys = keys_of(sheet.header.cells, columns)
    for key in columns:
        if keys.count(key) > 1:
            sheet.fault(sheet.header.number, f"several columns mean {key!r}")
    sheet.finish()
    sheet.column_of = {key: column for column, key in enumerate(keys) if key}
    rows, idle, strange = list(sheet.rows()), REMARKS.union(_DESCRIPTIONS.split()), []
    for column, title in enumerate(sheet.header.cells):
        if keys[column] or column_key(title) in idle or is_used(title):
            continue
        filled = dict.fromkeys(row.cells[column] for row in rows if row.cells[column])
        if all(map(unit_of, filled)) and (other := list(filter(_needs_converting, filled))):
            sheet.fault(
                sheet.header.number,
                f"column {title!r} has units, such as {other[0]}; "
                "write each after its number, or in the title of its column",
            )
        # A first column of numbers without a title is the row numbers that pandas writes.
        elif filled and (title or column or not all(map(str.isdecimal, filled))):
            strange.append(repr(title) if title else f"{column + 1}, which has no title,")
    if strange:
        warn(f"{sheet.path}: column {listing(strange)} is ignored; known: {', '.join(columns)}")
    blank = dict.fromkeys(columns, "")
    records = [
        Record(number, blank | {key: cell for key, cell in zip(keys, cells, strict=True) if key})
        for number, cells in rows
    ]
    numbers = list(numeric)
    sheet.choose_decimal(((r.number, r.cells[key]) for r in records for key in numbers), decimal)
    return records
