"""Which overloads are new, worse, better or gone, between the screens of two cases."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import listing, warn
from ..network.ids import OutagePair
from ..network.matching import matching_branches
from ..network.named_tables import LISTED_CONTINGENCIES
from ..network.names import Names
from .flow_limits import ROUNDING

STATUSES = ("new", "worse", "better", "gone")
_SAME_LOADING = 1e-6


class Screened(NamedTuple):
    """What is compared of one screen."""

    worst: pd.DataFrame
    monitored: pd.Index
    unsolved: int
    names: Names | None


class _Renaming:
    """From the ids of one case's branches to those of the other's."""

    def __init__(self, before: Names | None, after: Names | None) -> None:
        self._before, self._after = before, after

    @cached_property
    def _match(self) -> list[int]:
        assert self._before
        assert self._after
        before, after = self._before.grid, self._after.grid
        match = matching_branches(before, after)
        if 2 * np.count_nonzero(match >= 0) < min(before.listed_count, after.listed_count):
            warn(
                f"{before.source} and {after.source} have only {np.count_nonzero(match >= 0):,} "
                "branches with the same ends and circuit, so most overloads will seem new or gone"
            )
        return list(match.tolist())

    def __call__(self, id_: object) -> object:
        """A branch that the later case lacks is (from, to, circuit). A name stays as it is."""
        if isinstance(id_, OutagePair):
            return OutagePair(map(self, id_))
        if not (self._before and self._after):
            return id_
        (position,) = self._before.positions("branch", [id_]).tolist()
        if position < 0:
            return id_
        if self._match[position] >= 0:
            return self._after.grid.id_of("branch", self._match[position])
        ends = self._before.branches(np.array([position]))[["from_bus", "to_bus", "circuit"]]
        return tuple(ends.astype(object).iloc[0])


def change_table(before: Screened, after: Screened, threshold: float | None) -> pd.DataFrame:
    """See `Screening.changes`."""
    renamed = _Renaming(before.names, after.names)
    old = {renamed(row["branch"]): row for row in before.worst.to_dict("records")}
    new = {row["branch"]: row for row in after.worst.to_dict("records")}
    least = -np.inf if threshold is None else threshold + 2 * ROUNDING
    is_by_branch = not before.worst.attrs.get(LISTED_CONTINGENCIES)
    rows = {}
    for limit in new | old:
        then, now = (side[limit]["loading"] if limit in side else np.nan for side in (old, new))
        if status := _status(then, now, least):
            cause = (new.get(limit) or old[limit])["contingency"]
            cause = renamed(cause) if limit not in new and is_by_branch else cause
            rows[limit] = then, now, cause, status
    index = pd.Index(list(rows), name="branch", tupleize_cols=False)
    columns = ["loading_before", "loading", "contingency", "status"]
    table = pd.DataFrame(list(rows.values()), index, columns)
    table = table.astype({"loading_before": float, "loading": float})
    table.attrs.update(after.worst.attrs)
    _warn_of_blind_spots(table, before, after)
    rank = table["status"].map(STATUSES.index).to_numpy(int)
    return table.iloc[np.lexsort((-table[columns[:2]].max(axis=1).to_numpy(), rank))]


def _status(before: float, after: float, least: float) -> str | None:
    """For loadings that are NaN under the screen's threshold. None if nothing changes."""
    if not (before > least and after > least):
        return "new" if after > least else "gone" if before > least else None
    if before == after or abs(after - before) <= _SAME_LOADING:
        return None
    return "worse" if after > before else "better"


def _warn_of_blind_spots(table: pd.DataFrame, before: Screened, after: Screened) -> None:
    """An overload can seem new or gone only because one screen did not look."""
    if before.unsolved != after.unsolved:
        warn(
            f"{before.unsolved:,} contingencies have no solution before and {after.unsolved:,} "
            "after; the overloads that those would cause are not compared"
        )
    gone = table.index[table["status"] == "gone"]
    unwatched = [limit for limit in gone if limit not in after.monitored]
    if after.names:  # a branch that is out or removed has truly lost its overload
        positions = after.names.positions("branch", unwatched)
        is_in = np.where(
            positions < 0,
            [isinstance(k, str) for k in unwatched],
            after.names.grid.branch_on[positions],
        )
        unwatched = [limit for limit, runs in zip(unwatched, is_in, strict=True) if runs]
    if unwatched:
        warn(
            f"the overload of {listing(map(repr, unwatched), 5)} is gone only because that has no "
            "limit, or is not monitored, in the later screen"
        )
