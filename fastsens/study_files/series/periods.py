"""The columns of a sheet that say when, and the index of periods that they give."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import held_warnings, warn
from ...text.clock_changes import elapsed_minutes, is_even
from ...text.numbers import as_whole
from ...text.period_lengths import DAY, clock_step, span_ends, span_minutes
from ...text.sheet import Sheet, column_key
from ...text.times import from_serial, parse_times

#: In the `attrs` of a table of periods: their length, where its index cannot show that.
MINUTES = "minutes"

_ROLES = {
    "hour": "hour hours hr he hourending hourbeginning hourstarting hourofday",
    "date": "date day deliverydate operatingday operatingdate tradedate marketday",
    "year": "year",
    "month": "month",
    "time": """period interval time timestamp datetime snapshot date/time localtime timestep
        intervalstart intervalend intervalending starttime endtime mtu""",
    "flag": "dst dstflag repeatedhourflag",  # the order of the rows says the same
}
_ROLE_OF = {title: role for role, titles in _ROLES.items() for title in titles.split()}
_ZONE_IN_TITLE = re.compile(r"\s*[(\[].*[)\]]$|[\s_](?:utc|gmt|local)$", re.IGNORECASE)
_PAST_ANY_DATE = 10**8  # that is written like 20300601
_COUNT = re.compile(r"(?:he ?|h)?(\d{1,18})", re.IGNORECASE)


def role_of(title: str) -> str | None:
    """What a column with this title says about the period."""
    return _ROLE_OF.get(column_key(_ZONE_IN_TITLE.sub("", title)))


def roles_of(titles: list[str]) -> dict[int, str]:
    """By column, for those that say something about the period."""
    return {column: role for column, title in enumerate(titles) if (role := role_of(title))}


class PeriodColumns:
    """One column of labels, or a date and an hour or time, or year, month, day and hour."""

    def __init__(self, sheet: Sheet, roles: dict[int, str]) -> None:
        self._sheet, self._column = sheet, {role: column for column, role in roles.items()}
        self._column.pop("flag", None)
        known = self._column.keys()
        if len(known) < len([role for role in roles.values() if role != "flag"]):
            sheet.fault(sheet.header.number, "several columns mean the time; keep one")
        elif len(known) > 1 and ("date" not in known or {"hour", "time"} <= known):
            sheet.fault(sheet.header.number, "give the time in one column, or in two with the date")
        # Periods that a date counts through may be of any length, unless they are called hours.
        clock = self._column.get("time")
        self._counted = clock is not None and len(known) > 1

    def label(self, cells: Sequence[str]) -> str:
        """Blank if any part is."""
        parts = {role: cells[column] for role, column in self._column.items()}
        if parts.keys() != {"time"}:
            parts = {role: as_whole(part) for role, part in parts.items()}
        if len(parts) == 1 or not all(parts.values()):
            return " ".join(parts.values()) if all(parts.values()) else ""
        if parts.get("date", "").isdecimal() and (day := from_serial(parts["date"])):
            parts["date"] = day[:10]
        date = "-".join(parts[role] for role in ("year", "month", "date") if role in parts)
        clock = parts.get("hour") or parts.get("time", "")
        return f"{date} {'#' * (self._counted and clock.isdecimal())}{clock}".strip()

    def index(
        self, rows: Sequence[tuple[int, str]], day_first: bool | None
    ) -> tuple[pd.Index, float | None]:
        """Of these rows and labels: the index, and any `MINUTES`. Its faults go to the sheet."""
        labels, sheet = [label for _, label in rows], self._sheet
        is_hour = self._column.keys() == {"hour"}
        is_date = "date" in self._column and not self._column.keys() & {"hour", "time"}
        counts = [
            _COUNT.fullmatch(label) if is_hour or label.isdecimal() else None for label in labels
        ]
        index: pd.Index = pd.Index(labels)
        minutes = None
        if all(counts):
            index = pd.Index([int(count[1]) for count in counts if count])
            is_day = is_date and index.max() < _PAST_ANY_DATE and _counts_by_one(index)
            minutes = 60.0 if is_hour else DAY if is_day else None
        elif starts := _starts_of_spans(labels):
            if not index.is_unique and _clocks_go_back(starts):
                return self._with_repeated_hour(index), None
        elif (times := self._times(labels, day_first)) is not None:
            if not times.is_unique and is_even(steps := elapsed_minutes(times)):
                return self._with_repeated_hour(times), float(steps[0])
            index = times
            if len(times) == 1:
                is_day = is_date and times.is_normalized and ":" not in labels[0]
                minutes = 60.0 if "hour" in self._column else DAY if is_day else None
        else:
            minutes = clock_step(labels)
        first_row: dict[object, int] = {}
        for (row, label), period in zip(rows, index, strict=True):
            if first_row.setdefault(period, row) != row:
                sheet.fault(row, f"period {label!r} is repeated, after row {first_row[period]}")
        return index.rename("period"), minutes

    def _with_repeated_hour(self, periods: pd.Index) -> pd.Index:
        warn(
            f"{self._sheet.path}: {periods[periods.duplicated()][0]} comes twice, which is taken "
            "as the end of daylight saving time; so that they differ, the periods are text"
        )
        return _told_apart(periods).rename("period")

    def _times(self, labels: list[str], day_first: bool | None) -> pd.DatetimeIndex | None:
        if all(serials := list(map(from_serial, labels))):
            labels = list(map(str, serials))
        times = parse_times(labels, day_first, str(self._sheet.path))
        if times is None and all(label[:4].isdecimal() for label in labels):
            try:  # the rarer forms of ISO 8601, such as a month alone
                times = pd.to_datetime(labels, format="ISO8601")
            except ValueError:
                return None
        return None if times is None or times.hasnans else times


def _counts_by_one(numbers: pd.Index) -> bool:
    return len(numbers) == 1 or bool((np.diff(numbers) == 1).any())


def _starts_of_spans(labels: list[str]) -> list[str]:
    """Those of spans that join up. Any others, such as `04:00-05:00`, may be offsets from UTC."""
    starts, ends = span_ends(labels) or ([], [])
    joined = sum(start.endswith(end) for start, end in zip(starts[1:], ends, strict=False))
    return starts if joined >= len(labels) / 2 and span_minutes(labels) is not None else []


def _clocks_go_back(starts: list[str]) -> bool:
    """Whether the times step evenly, apart from a change of clocks."""
    with held_warnings():
        times = parse_times(starts, None, "")
    return times is not None and is_even(elapsed_minutes(times))


def _told_apart(times: pd.Index) -> pd.Index:
    seen: Counter[str] = Counter()
    texts = []
    for text in map(str, times):
        seen[text] += 1
        texts.append(text if seen[text] == 1 else f"{text} ({seen[text]})")
    return pd.Index(texts)
