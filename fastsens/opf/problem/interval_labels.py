"""The labels of the intervals, and their length."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import InputError, listing, raise_faults, warn
from ...study_files.series.periods import MINUTES
from ...text.clock_changes import elapsed_minutes


class UsualMinutes(int):
    """Tells the default from the same number given."""


def interval_minutes(load: pd.DataFrame, given: float) -> float:
    """As given; else as the file of the load or its times have it; else the default."""
    if not (isinstance(given, UsualMinutes) and isinstance(load, pd.DataFrame)):
        return given
    if isinstance(load.index, pd.DatetimeIndex):
        steps = abs(elapsed_minutes(load.index))
        if (steps > 0).any():
            return float(steps[steps > 0].min())
    return float(load.attrs.get(MINUTES, given))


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
