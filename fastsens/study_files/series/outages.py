"""Planned outages from a sheet."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from ...errors import InputError, held_warnings, warn
from ...network.grid import Grid
from ...network.network import Case, grid_of
from ...text.numbers import as_whole, parse_number
from ...text.records import Record, keys_of, open_sheet, read_records
from ...text.sheet import Sheet
from ...text.times import from_serial, parse_times
from ...type_aliases import FilePath
from ..id_cells import BRANCH_COLUMNS, branch_of, faults_of, outage_in
from ..locate import locate_file

_SIDES = ("start", "end")
_TIMES = {
    "start": "starttime starthour startperiod startinterval begin outagestart plannedstart",
    "end": "endtime endhour endperiod endinterval finish until outageend plannedend",
    "startdate": "startday",
    "enddate": "endday",
}
_BY_ENDS = BRANCH_COLUMNS | _TIMES
# Beside no other times, `from` and `to` are those and not buses.
_BY_ID = {"branch": BRANCH_COLUMNS["branch"], "start": "from", "end": "to until"}


def read_outages(
    path: FilePath, net: Case, *, decimal: str | None = None, day_first: bool | None = None
) -> pd.DataFrame:
    """Read planned outages for `outages=`: a DataFrame with `branch`, `start` and `end`.

    The sheet has those columns, or `from`, `to` and `circuit` for the branch. A time is written as
    the periods are, and its date may be apart, in `start date` or `end date`. The branch is back at
    `end`, and a blank leaves that side open. The index is the row in the sheet.

    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ",", and `day_first` says whether 1/2/2030 is in February. By default each
    is worked out from the file.
    Raises `InputError`, which lists every fault by row.
    """
    grid = grid_of(net)
    needs = [["branch", "from"], ["start", "startdate", "from"], ["end", "enddate", "to"]]
    sheet = open_sheet(locate_file(path), _BY_ENDS, needs)
    keys = set(keys_of(sheet.header.cells, _BY_ENDS))
    columns = _BY_ENDS if keys & {"start", "startdate"} else _BY_ID
    keys = set(keys_of(sheet.header.cells, columns))
    if not all(keys.intersection(group) for group in (needs[0], needs[1][:2], needs[2][:2])):
        sheet.fault(sheet.header.number, "it needs the columns 'branch', 'start' and 'end'")
    blank = dict.fromkeys(_BY_ENDS, "")
    records = [Record(row, blank | cells) for row, cells in read_records(sheet, columns)]
    spans = [[_when(sheet, record, side) for side in _SIDES] for record in records]
    written = {text: r.number for r, span in zip(records, spans, strict=True) for text in span}
    written.pop("", None)
    label = _labels(sheet, written, decimal, day_first)
    rows = []
    for record, span in zip(records, spans, strict=True):
        start, end = map(label.get, span)
        if isinstance(start, int | pd.Timestamp) and end is not None and end <= start:
            sheet.fault(record.number, f"its end, {span[1]}, is not after its start, {span[0]}")
        with faults_of(sheet, record.number):
            rows += [(record.number, branch, start, end) for branch in _branches(grid, record)]
    sheet.finish()
    if not records:
        warn(f"{sheet.path}: there is nothing under the header, so no outage is planned")
    table = pd.DataFrame(rows, columns=["row", "branch", *_SIDES], dtype=object)
    counted = all(isinstance(each, int) for each in label.values())
    table = table.astype(dict.fromkeys(_SIDES, "Int64")) if counted else table
    return table.infer_objects().set_index("row")


def _branches(grid: Grid, record: Record) -> list[Any]:
    """The ids of those that a row names. Its cell may list several, as in 17+18."""
    if any(record.cells[key] for key in ("from", "to", "circuit")):
        rows: tuple[Any, ...] = (branch_of(grid, record) or ())[:1]
    elif not (rows := outage_in(grid, record.cells["branch"])):
        raise InputError("the branch is missing")
    return [row if isinstance(row, tuple) else grid.id_of("branch", row - 1) for row in rows]


def _when(sheet: Sheet, record: Record, side: str) -> str:
    """The text of a start or an end, with any date that stands apart."""
    date, time = record.cells[f"{side}date"], record.cells[side]
    if time and not date and f"{side}date" in keys_of(sheet.header.cells, _TIMES):
        sheet.fault(record.number, f"the date of its {side} is missing")
        return ""
    if date and time:
        return f"{(from_serial(date) or date).removesuffix(' 00:00:00')} {as_whole(time)}"
    return date or time


def _labels(
    sheet: Sheet, written: Mapping[str, int], decimal: str | None, day_first: bool | None
) -> Mapping[str, Any]:
    """What each text stands for: all are counts, or times, or else names. It has their rows."""
    counts = {
        text: text.lower().removeprefix("he").removeprefix("h").strip() or text for text in written
    }
    sheet.choose_decimal(((written[text], count) for text, count in counts.items()), decimal)
    numbers = {text: parse_number(count, sheet.decimal) for text, count in counts.items()}
    if all(number is not None and number.is_integer() for number in numbers.values()):
        return {text: int(number or 0) for text, number in numbers.items()}
    texts = [from_serial(text) or text for text in written]
    if not (readings := _readings(texts, day_first)):
        is_time = [bool(_readings([text], day_first)) for text in texts]
        if not any(is_time):
            return {text: text for text in written}
        if all(is_time):
            sheet.fault(
                sheet.header.number,
                "its times differ in the order of day and month, or only some have a time zone",
            )
        for (text, row), is_valid in zip(written.items(), is_time, strict=True):
            if not is_valid:
                sheet.fault(row, f"{text!r} is not a date and time, as the others are")
        return {}
    # Outages come at no regular steps, which is what tells the order in a table of periods.
    if (differs := readings[0] != readings[-1]).any():
        text = list(written)[differs.argmax()]
        sheet.fault(
            written[text],
            f"{text!r} could have the month or the day first; "
            "say which with `day_first=`, or `--day-first` or `--month-first`",
        )
        return {}
    return dict(zip(written, readings[0], strict=True))


def _readings(texts: list[str], day_first: bool | None) -> list[pd.DatetimeIndex]:
    """The times, in each order of day and month in which all of them exist."""
    readings = []
    for order in (False, True) if day_first is None else (day_first,):
        with held_warnings(), suppress(InputError):  # the caller names each row
            readings.append(parse_times(texts, order, ""))
    return [times for times in readings if times is not None]
