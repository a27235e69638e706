"""How long periods are whose labels are text: spans of time, times, or counts within each day."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import mode

import numpy as np

from fastsens_kernels.arrays import Floats

from ..errors import InputError, held_warnings
from .clock_changes import elapsed_minutes, is_even
from .times import parse_times, seconds_of_day

DAY = 1440.0  # minutes
_SPAN = re.compile(r"(.+?)(?:\s+(?:-|to)\s+|\s*[–—]\s*|/(?=\d{4}-))(.+)")
_TIGHT_SPAN = re.compile(r"((?:.+ )?\d\d?(?::\d\d)?)-(\d\d?(?::\d\d)?)")
_REMARK = re.compile(r"\s*\(\w+\)")  # a time zone, or the (2) of an hour that comes twice
_AT_NIGHT = re.compile(r"(?:^|[ T])0?[0-3](?::\d\d|$)")  # when clocks change
_COUNTED = re.compile(r"(.+) #(\d{1,4})")
_USUAL_PERIODS_IN_A_DAY = (24, 48, 96, 288)


def span_ends(labels: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """The start and the end of each label, if all are written like `a - b`."""
    starts, ends = [], []
    for label in (_REMARK.sub("", label) for label in labels):
        if not (match := _SPAN.fullmatch(label) or _TIGHT_SPAN.fullmatch(label)):
            return None
        starts.append(match[1])
        ends.append(match[2])
    return starts, ends


def span_minutes(labels: Sequence[str]) -> Floats | None:
    """The length of each label, if all are spans of time. A change of clocks is no part of it."""
    if not labels or not (spans := span_ends(labels)):
        return None
    starts, ends = spans
    clocks = list(map(seconds_of_day, ends))
    if None not in clocks:  # the end has no date of its own
        first = [seconds_of_day(start) for start in starts]
        if None in first:
            dated = next(iter(_readings(starts)), None)
            first = [] if dated is None else list(60 * dated)
        elif not all(":" in end for end in ends):  # 1-5 may count anything
            return None
        found = [(np.array(clocks, float) - first) / 60 % DAY] if first else []
    else:
        times = _readings(starts + ends) if all(":" in end for end in ends) else []
        found = [each[len(starts) :] - each[: len(starts)] for each in times]
    if not found:
        return None
    minutes = np.ceil(min(found, key=lambda each: abs(each).max()).round(6))
    minutes += minutes % 5 == 4  # a span that ends at 00:59 takes in that minute
    usual = mode(minutes.tolist())
    at_night = np.array([bool(_AT_NIGHT.search(start)) for start in starts])
    is_shifted = np.isin((minutes - usual) % DAY, (60, DAY - 60))
    return np.where(at_night & is_shifted, usual, minutes) if usual > 0 else None


def _readings(labels: Sequence[str]) -> list[Floats]:
    """The times in minutes on the clock, for each order of day and month in which they exist."""
    found = []
    for day_first in (False, True):
        with held_warnings(), suppress(InputError):
            if (times := parse_times(labels, day_first, "")) is not None:
                seconds = times.tz_localize(None).to_numpy("datetime64[s]").astype(float)
                found.append(seconds / 60)
    return found


def step_minutes(labels: Sequence[str]) -> float | None:
    """The step between labels that are times or dates, if it is even."""
    with held_warnings(), suppress(InputError):
        if (times := parse_times(labels, None, "")) is not None:
            steps = elapsed_minutes(times)
            return float(steps[0]) if len(steps) and is_even(steps) else None
    return clock_step(labels) if all(":" in label for label in labels) else _counted(labels)


def clock_step(labels: Sequence[str]) -> float | None:
    """The step between times of day with no date, if it is even."""
    if None in (seconds := list(map(seconds_of_day, labels))) or len(labels) < 2:
        return None
    steps = np.diff(np.array(seconds, float)) / 60 % DAY
    return float(steps[0]) if is_even(steps) else None


def _counted(labels: Sequence[str]) -> float | None:
    """For labels like `2030-6-1 #24`: the count at which the date changes tells their length."""
    found = [match for label in labels if (match := _COUNTED.fullmatch(label))]
    in_a_day = [int(a[2]) + 1 - int(b[2]) for a, b in pairwise(found) if a[1] != b[1]]
    if len(found) < len(labels) or not in_a_day or mode(in_a_day) not in _USUAL_PERIODS_IN_A_DAY:
        return None
    return DAY / mode(in_a_day)
