"""Check a dispatch's arguments, and turn their ids into positions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..constraints import is_number
from ..errors import InputError, raise_faults
from ..network.grid import Grid
from ..network.ids import as_numbers, distinct_bus_positions, row_labels, row_positions
from .market import Offer


def require(name: str, value: Any, holds: Any, what: str) -> None:
    """Raise unless `value` is a number for which `holds(value)`."""
    if not (is_number(value) and holds(value)):
        raise InputError(f"{name} must be {what}, not {value!r}")


class Tables:
    """Reads arguments that hold a number for each bus or generator, perhaps in each interval."""

    def __init__(self, grid: Grid, labels: pd.Index | None) -> None:
        self.grid, self.labels = grid, labels
        self.count = 1 if labels is None else len(labels)

    def read(self, given: Any, what: str, element: str, default: Any) -> Floats:
        """Intervals × elements, with `default` for those that are left out."""
        size = self.grid.bus_count if element == "bus" else len(self.grid.gen)
        values = np.array(np.broadcast_to(default, (self.count, size)), float)
        if given is None:
            return values
        table = self._as_table(given, what, element)
        if any(map(pd.api.types.is_bool_dtype, set(table.dtypes))):
            raise InputError(f"{what} must be numbers, not true and false")
        numbers = as_numbers(table)
        faults = self._cells(~np.isfinite(numbers), element, table.columns, "has no finite number")
        try:
            positions = self._positions(table.columns, what, element)
        except InputError as error:
            faults[:0] = error.faults
        raise_faults(what, faults)
        values[:, positions] = numbers
        return values

    def _positions(self, ids: pd.Index, what: str, element: str) -> Ints:
        if element == "bus":
            return distinct_bus_positions(self.grid, ids, what)
        raise_faults(
            what, [f"generator {unit} is given more than once" for unit in ids[ids.duplicated()]]
        )
        return row_positions(self.grid, ids, element)

    def refuse(self, wrong: Any, what: str, element: str, ids: Any, complaint: str) -> None:
        """Name each cell that `wrong` marks."""
        raise_faults(what, self._cells(wrong, element, ids, complaint))

    def _cells(self, wrong: Any, element: str, ids: Any, complaint: str) -> list[str]:
        labels = self.labels if len(wrong) == self.count else None
        return [
            f"{element} {ids[column]} {complaint}"
            + ("" if labels is None else f" in interval {labels[row]}")
            for row, column in np.argwhere(wrong)[:1000]
        ]

    def _as_table(self, given: Any, what: str, element: str) -> pd.DataFrame:
        if isinstance(given, Mapping):
            given = pd.Series(list(given.values()), list(given))
        if isinstance(given, pd.Series):
            return given.to_frame().T
        if not isinstance(given, pd.DataFrame):
            raise InputError(
                f"{what} must be a dict, Series or DataFrame by {element}, not {given!r:.60}"
            )
        if self.labels is None:
            if len(given) != 1:
                raise InputError(f"{what} has {len(given)} intervals; use dispatch_intervals")
            return given
        faults = [
            f"interval {label} is missing" for label in self.labels[~self.labels.isin(given.index)]
        ]
        strange = given.index[~given.index.isin(self.labels) | given.index.duplicated()]
        faults += [
            f"interval {label} is repeated, or is not in the load table" for label in strange
        ]
        raise_faults(what, faults)
        return given.loc[self.labels]


def interval_labels(load: Any, minutes: float) -> pd.Index:
    """The load table's index. Numbers must count on evenly, and times by `minutes`."""
    if not isinstance(load, pd.DataFrame) or not len(load):
        raise InputError("load must be a DataFrame of MW, with a row for each interval")
    labels = load.index
    faults = [f"interval {label} is repeated" for label in labels[labels.duplicated()]]
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        steps = (times[1:] - times[:-1]).total_seconds().to_numpy() / 60
        faults += [
            f"interval {labels[i + 1]} comes {steps[i]:g} minutes after {labels[i]}, "
            f"but an interval has {minutes:g} (set `minutes`)"
            for i in np.flatnonzero(~np.isclose(steps, minutes))
        ]
    elif labels.dtype.kind in "iu" and len(labels) > 1:
        steps = np.diff(labels.to_numpy(np.int64))
        faults += [
            f"interval {labels[i + 1]} does not follow on from {labels[i]}"
            for i in np.flatnonzero((steps < 0) | (steps > steps[steps > 0].min(initial=2**62)))
        ]
    raise_faults("load", faults)
    return labels


def offers(
    tables: Tables, load: Any, losses: Any, availability: Any, self_schedules: Any
) -> list[Offer]:
    grid = tables.grid
    units = row_labels(grid, None, "generator")
    demand = tables.read(load, "load", "bus", grid.bus["load"] if load is None else 0) * grid.bus_on
    factors = tables.read(None if isinstance(losses, str) else losses, "losses", "bus", 1)
    tables.refuse(factors <= 0, "losses", "bus", grid.bus_ids, "has a penalty factor of 0 or less")

    capacity = grid.gen["max_output"]
    available = tables.read(availability, "availability", "generator", np.nan)
    tables.refuse(available < 0, "availability", "generator", units, "has negative MW")
    online = grid.gen_on & ((available != 0) | (capacity <= 0))
    most = np.where(online, np.fmin(capacity, available), 0)
    least = np.where(online, np.minimum(grid.gen["min_output"], most), 0)
    scheduled = tables.read(self_schedules, "self_schedules", "generator", -np.inf)
    beyond = scheduled > np.where(grid.gen_on, capacity, 0)
    tables.refuse(beyond, "self_schedules", "generator", units, "is scheduled past its capacity")
    labels = [None] if tables.labels is None else tables.labels
    parts = labels, demand, 1 / factors, online, least, most, np.clip(scheduled, least, most)
    return list(map(Offer._make, zip(*parts, strict=True)))


def starting_outputs(grid: Grid, start: Any) -> Floats:
    if isinstance(start, pd.DataFrame):
        raise InputError("start must be a dict or a Series of MW by generator")
    return Tables(grid, None).read(start, "start", "generator", np.nan)[0]
