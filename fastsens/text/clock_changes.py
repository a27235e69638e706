"""The days on which clocks change, for times that have no time zone, or only offsets."""

import datetime as dt
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

# The first choices for offsets. Between them they have all the usual dates of change.
_USUAL_ZONES = """America/New_York America/Chicago America/Denver America/Los_Angeles Europe/London
    Europe/Brussels Europe/Athens Australia/Sydney Pacific/Auckland America/Santiago"""
_LAST_HOUR_OF_CHANGE = 4


def _zones(names: list[str]) -> Iterator[dt.tzinfo]:
    for name in names:
        with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            yield zoneinfo.ZoneInfo(name)


def zone_with_offsets(instants: pd.DatetimeIndex, local: pd.DatetimeIndex) -> dt.tzinfo | None:
    """A time zone in which these instants read as these local times."""
    offsets = (local - instants.tz_localize(None)).unique()
    if len(offsets) == 1:
        return dt.timezone(offsets[0]) if abs(offsets[0]) < pd.Timedelta(days=1) else None

    def names() -> Iterator[list[str]]:
        yield _USUAL_ZONES.split()
        yield sorted(zoneinfo.available_timezones())

    zones = (zone for group in names() for zone in _zones(group))
    return next((z for z in zones if instants.tz_convert(z).tz_localize(None).equals(local)), None)


def is_even(steps: Floats) -> bool:
    return bool((steps > 0).all() and np.allclose(steps, steps[:1]))


def elapsed_minutes(times: pd.DatetimeIndex) -> Floats:
    """From each time to the next, less any jump of an hour that a change of clocks explains."""
    steps = np.asarray((times[1:] - times[:-1]).total_seconds().to_numpy() / 60)
    if times.tz is not None or not len(steps):
        return steps
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    usual, changed = lengths[counts.argmax()] if len(lengths) else 60, set()
    for step in np.flatnonzero(np.isclose(abs(steps - usual), 60)).tolist():
        after, jump = times[step + 1], 60 * np.sign(steps[step] - usual)
        if (
            after.hour <= _LAST_HOUR_OF_CHANGE
            and after.date() not in changed
            and _changes(after, jump)
        ):
            steps[step] = usual
            changed.add(after.date())
    return steps


def _changes(after: pd.Timestamp, minutes: float) -> bool:
    """Whether some zone moves its clocks so on this night.

    Where the hours of that day are counted to 23 or 25, the jump shows only on the next.
    """
    noon = dt.datetime.combine(after.date(), dt.time(12))
    before = noon - dt.timedelta(days=2 if after.hour <= 1 else 1)
    for zone in _zones(_USUAL_ZONES.split()):
        now, earlier = zone.utcoffset(noon), zone.utcoffset(before)
        if (
            now is not None
            and earlier is not None
            and (now - earlier).total_seconds() == 60 * minutes
        ):
            return True
    return False
