"""Planned outages and ratings by period, checked and put by position."""

import datetime as dt
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..constraints import as_tuple, id_text, is_number
from ..errors import InputError, listing, raise_faults, warn
from ..type_aliases import BranchId
from .amounts import as_numbers, as_series, cell_faults
from .grid import Grid
from .ids import branch_positions, outage_positions, without_switches

OUTAGE_COLUMNS = ("branch", "start", "end")
_REPEAT_MARK = re.compile(r" \(\d\)$")  # of the hour that comes twice when clocks go back


class PlannedOutages(NamedTuple):
    """Each distinct set of branches that are out together. The first is always empty."""

    sets: list[tuple[BranchId, ...]]
    of_period: Ints  # an index into `sets`


class RatingSchedule(NamedTuple):
    """The branches whose rating changes by period."""

    branches: Ints
    rating_a: Floats  # periods × `branches`, in MW

    def at(self, periods: Ints) -> "RatingSchedule":
        return RatingSchedule(self.branches, self.rating_a[periods])

    @property
    def tightest(self) -> "RatingSchedule":
        """One period, with each branch's lowest rating."""
        return RatingSchedule(self.branches, self.rating_a.min(axis=0, keepdims=True))

    def scaled(self, grid: Grid, limits: Floats) -> Floats:
        """Periods × `branches`: the `limits` that `grid.ratings` gave, in proportion to rating A.

        Where the case has no rating A, there is no proportion. A limit of another letter then
        stays, and a branch in service with none takes the scheduled MW.
        """
        in_case, limit = grid.branch["rating_a"][self.branches], limits[self.branches]
        is_rated = (in_case > 0) & (in_case < np.inf)
        follows = is_rated | (np.isinf(limit) & grid.branch_on[self.branches])
        ratio = np.divide(limit, in_case, out=np.ones(len(limit)), where=is_rated)
        return np.where(follows, self.rating_a * ratio, limit)


def resolve_outages(grid: Grid, outages: pd.DataFrame | None, labels: pd.Index) -> PlannedOutages:
    """Find what is out in each period: the branch of each row with start ≤ label < end.

    A blank start or end leaves that side open, and rows may overlap. One error lists each row that
    has an unknown branch, or that covers no period.
    """
    if outages is None:
        return PlannedOutages([()], np.zeros(len(labels), int))
    if not (
        isinstance(outages, pd.DataFrame)
        and all(list(outages.columns).count(name) == 1 for name in OUTAGE_COLUMNS)
    ):
        raise InputError(
            "outages must be a DataFrame with the columns 'branch', 'start' and 'end'; "
            "fastsens.read_outages reads one from a file"
        )
    timeline, faults = _Timeline(labels), list[str]()
    is_out: dict[BranchId, Mask] = {}
    for row, branch, start, end in outages[list(OUTAGE_COLUMNS)].itertuples(name=None):
        ids: list[BranchId] = []
        try:
            ids = _own_ids(grid, branch)
        except InputError as error:
            faults += [f"row {row}: {fault}" for fault in error.faults]
        try:
            covered = timeline.covered(start, end)
        except InputError as error:
            faults.append(f"row {row}: {error}")
        else:
            is_out.update({id_: covered | is_out.get(id_, False) for id_ in ids})
    raise_faults("outages", faults)
    if idle := [id_ for id_ in is_out if not grid.branch_on[outage_positions(grid, [id_])].any()]:
        warn(
            f"outages: branch {listing(map(id_text, idle), 5)} is out of service in the case, "
            "so it stays out in every period"
        )
    branches = list(is_out)
    numbers: dict[tuple[int, ...], int] = {(): 0}
    by_period = np.array(list(is_out.values()), bool).reshape(len(branches), len(labels)).T
    of_period = [numbers.setdefault(tuple(out.nonzero()[0]), len(numbers)) for out in by_period]
    sets = [tuple(branches[k] for k in members) for members in numbers]
    return PlannedOutages(sets, np.array(of_period, int))


def _own_ids(grid: Grid, branch: object) -> list[BranchId]:
    """The case's ids for one that the user gave, so that two ways to name a branch are one."""
    if _is_blank(branch):
        raise InputError("the branch is missing")
    rest, switches = without_switches(grid, list(as_tuple([branch])))
    ids: list[Any] = [grid.id_of("branch", k) for k in outage_positions(grid, rest)]
    return ids + [label for label, row in grid.line_switches.items() if row in switches]


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


class _Timeline:
    """Orders the periods: times and numbers by their value, and other labels by their place."""

    def __init__(self, labels: pd.Index) -> None:
        self._labels = labels = labels.to_flat_index()
        self._place: dict[str, int] = {}
        self._values = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        if self._values.dtype.kind not in "iufmM":
            texts = list(map(_text, labels))
            self._place = dict(zip(texts[::-1], range(len(texts))[::-1], strict=True))
            self._values = pd.RangeIndex(len(texts))
            with suppress(ValueError):
                if all(text[4:5] == "-" for text in texts):
                    times = [_REPEAT_MARK.sub("", text) for text in texts]
                    self._values = _in_order(pd.to_datetime(times, format="ISO8601"))

    def covered(self, start: object, end: object) -> Mask:
        """Which periods lie from `start` on and before `end`. Raises InputError if none does."""
        first, stop = self._value(start, "start"), self._value(end, "end")
        covered = np.ones(len(self._values), bool)
        if first is not None:
            covered &= self._values >= first
        if stop is not None:
            covered &= self._values < stop
        if first is not None and stop is not None and stop <= first:
            if stop < first:
                raise InputError(f"its end, {end}, is before its start, {start}")
            raise InputError(f"it starts and ends at {end}; the branch is back at `end`")
        if len(covered) and not covered.any():
            span = f"from {start} " * (first is not None) + f"until {end} " * (stop is not None)
            raise InputError(
                f"the outage {span}covers none of the periods, "
                f"which run from {self._labels[0]} to {self._labels[-1]}"
            )
        return covered

    def _value(self, cell: Any, what: str) -> Any:
        """What compares with the periods' values, or None for a blank."""
        if _is_blank(cell):
            return None
        if _text(cell) in self._place:
            return self._values[self._place[_text(cell)]]
        with suppress(ValueError, TypeError):
            if isinstance(self._values, pd.DatetimeIndex):
                return self._time(cell)
            if self._values.dtype.kind == "m":
                if isinstance(cell, str | dt.timedelta):
                    return pd.Timedelta(cell)
            elif not self._place and is_number(number := pd.to_numeric(str(cell))):
                return number
        advice = "; to last through the final period, leave it blank" * bool(self._place)
        raise InputError(
            f"its {what}, {cell}, does not fit the periods, which have labels like "
            f"{listing(self._labels[:2])}{advice * (what == 'end')}"
        )

    def _time(self, cell: object) -> pd.Timestamp:
        """With no zone it is a local time, and of an hour that comes twice it is the first."""
        if isinstance(cell, pd.Period):
            cell = cell.to_timestamp()
        elif isinstance(cell, str) and cell.strip()[4:5] == "-":  # 01/02/2030 could be two days
            cell = pd.to_datetime(cell.strip(), format="ISO8601")
        if not isinstance(cell, dt.date | np.datetime64):
            raise TypeError
        time, zone = pd.Timestamp(cell), pd.DatetimeIndex(self._values).tz
        if time.tz is None:
            return time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        if zone is None:  # it could be any of their hours
            raise TypeError
        return time


def _text(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label).strip()


def _in_order(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """With each time that comes again put just after the last that came before it."""
    latest = pd.DatetimeIndex(times.to_series().cummax())
    again = latest.to_series().groupby(level=0).cumcount().to_numpy()
    return latest + pd.to_timedelta(again, "us") if times.has_duplicates else times


def resolve_ratings(grid: Grid, ratings: pd.DataFrame | None, labels: pd.Index) -> RatingSchedule:
    """Put a table of periods × branches in the order of `labels`. A Series holds in all periods.

    One error lists the unknown branches, the periods that differ, and the cells that are no rating.
    """
    if ratings is None:
        return RatingSchedule(np.empty(0, int), np.empty((len(labels), 0)))
    if isinstance(ratings, Mapping | pd.Series):
        ratings = as_series(ratings).to_frame().T.iloc[[0] * len(labels)].set_axis(labels)
    if not isinstance(ratings, pd.DataFrame):
        raise InputError(
            f"ratings must be a DataFrame of MW, periods × branches, not {ratings!r:.60}; "
            "`rating` chooses a letter"
        )
    ids: pd.Index = ratings.columns
    periods, values, faults = ratings.index, as_numbers(ratings), list[str]()
    try:
        branches = branch_positions(grid, ids, signed=False)
    except InputError as error:
        faults += error.faults
    else:
        repeated = np.flatnonzero(np.bincount(branches) > 1)
        faults += [f"branch {grid.id_of('branch', k)} is given more than once" for k in repeated]
    if not (in_order := periods.equals(labels)):
        faults += [f"period {label} is missing" for label in labels[~labels.isin(periods)]]
        extra = periods[~periods.isin(labels) | periods.duplicated()]
        faults += [f"period {label} is repeated, or is not one that is studied" for label in extra]
    if any(map(pd.api.types.is_bool_dtype, set(ratings.dtypes))):
        faults.append("they must be MW, not true and false")
    for wrong, complaint in (
        (np.isnan(values), "has no number"),
        (values <= 0, "has a rating of 0 or less (no limit is inf)"),
    ):
        faults += cell_faults(wrong, "branch", ids, complaint, periods, "period")
    raise_faults("ratings", faults)
    return RatingSchedule(branches, values if in_order else values[periods.get_indexer(labels)])
