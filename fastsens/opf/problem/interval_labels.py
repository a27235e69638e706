"""The labels of the intervals, and their length."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import InputError, listing, raise_faults, warn
from ...study_files.series.periods import MINUTES
from ...text.clock_changes import elapsed_minutes
from ...text.period_lengths import span_minutes, step_minutes


class UsualMinutes(int):
    """Tells the default from the same number given."""


def interval_minutes(load: pd.DataFrame, given: float) -> float:
    """The length of an interval: as given, or as the load says, or the default with a warning."""
    if not (isinstance(given, UsualMinutes) and isinstance(load, pd.DataFrame) and len(load)):
        return given
    if (minutes := stated_minutes(load)) is None:
        warn(
            f"load: labels like {load.index[0]} do not say how long an interval is, so costs and "
            f"ramps are those of {given} minutes; give `minutes` (--minutes), which is 60 for hours"
        )
    return float(minutes or given)


def stated_minutes(load: pd.DataFrame) -> float | None:
    """The length of an interval, if the load's labels or the file that it came from say it."""
    labels = load.index.get_level_values(-1)
    if isinstance(labels, pd.PeriodIndex):
        return ((labels[0] + 1).start_time - labels[0].start_time).total_seconds() / 60
    if isinstance(labels, pd.IntervalIndex) and isinstance(labels.length, pd.TimedeltaIndex):
        return _one_length(labels, labels.length.total_seconds().to_numpy() / 60)
    if isinstance(labels, pd.TimedeltaIndex | pd.DatetimeIndex):
        times = labels if isinstance(labels, pd.DatetimeIndex) else pd.Timestamp(0) + labels
        if len(times) == 1 and labels.freq:
            times = pd.date_range(times[0], periods=2, freq=labels.freq)
        steps = abs(elapsed_minutes(times))
        if (steps > 0).any():
            return float(steps[steps > 0].min())
    elif MINUTES not in load.attrs and labels.dtype.kind == "O":
        texts = list(map(str, labels))
        step, lengths = step_minutes(texts), span_minutes(texts)
        # An offset from UTC, as in 04:00-05:00, looks like the end of a span, but stays the same.
        has_offsets = len({text[-6:] for text in texts}) <= min(2, len(texts) - 1)
        return step if lengths is None or (step and has_offsets) else _one_length(labels, lengths)
    return float(load.attrs[MINUTES]) if MINUTES in load.attrs else None


def _one_length(labels: pd.Index, minutes: Floats) -> float:
    if len(other := np.flatnonzero(minutes != minutes[0])):
        raise InputError(
            f"load: interval {labels[other[0]]} has {minutes[other[0]]:g} minutes, and the first "
            f"has {minutes[0]:g}; all must have one length"
        )
    return float(minutes[0])


def interval_labels(load: pd.DataFrame, minutes: float) -> pd.Index:
    """The load table's index. Numbers must count on evenly, and times by `minutes`."""
    if not isinstance(load, pd.DataFrame) or not len(load):
        raise InputError("load must be a DataFrame of MW, with a row for each interval")
    labels = load.index
    faults = [f"interval {label} is repeated" for label in labels[labels.duplicated()]]
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        steps = pd.TimedeltaIndex(times.diff()[1:]).total_seconds().to_numpy() / 60
        if isinstance(times, pd.DatetimeIndex) and not np.allclose(steps, minutes):
            steps = _across_clock_changes(times, steps)
        faults += [
            f"interval {labels[i + 1]} comes {steps[i]:g} minutes after {labels[i]}, "
            f"but an interval has {minutes:g} (set `minutes`)"
            for i in np.flatnonzero(~np.isclose(steps, minutes)).tolist()
        ]
    elif labels.dtype.kind in "iu" and len(labels) > 1:
        steps = np.diff(labels.to_numpy(np.int64))
        uneven = (steps < 0) | (steps > steps[steps > 0].min(initial=2**62))
        faults += [
            f"interval {labels[i + 1]} does not follow on from {labels[i]}"
            for i in np.flatnonzero(uneven).tolist()
        ]
    raise_faults("load", faults)
    return labels


def _across_clock_changes(times: pd.DatetimeIndex, by_clock: Floats) -> Floats:
    elapsed = elapsed_minutes(times)
    if len(after := times[1:][~np.isclose(elapsed, by_clock) & ~np.isnan(by_clock)]):
        warn(f"load: the clocks are taken to change for daylight saving before {listing(after, 3)}")
    return elapsed
