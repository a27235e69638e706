"""The result of a contingency screen."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ..network.arguments import check_threshold, require_kind
from ..network.names import Names
from .limit_changes import Screened, change_table
from .study import Study

VOLTAGE_COLUMNS = ["contingency", "bus", "magnitude", "limit", "violated_before"]
_NO_VOLTAGES = pd.DataFrame(columns=VOLTAGE_COLUMNS)


@dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """What a contingency screen found. Flows and limits are in MW, or in an AC screen's `measure`.

    `violations` has a row for each contingency and monitored flow past the threshold:
    `contingency`, `branch` (its id, or a constraint's name), `flow` after the contingency, `limit`,
    `loading` (|flow| / limit for a rating, so 1 is 100%), and `overloaded_before`, which says that
    it is past the threshold in the base case too, on the same side.

    `islanding` has a row for each contingency that splits an island, or leaves one with no source:
    `contingency`, and what it cuts off: the number of `buses`, their `load` and `generation`, and
    their `bus_ids`.

    `voltages`, from an AC screen, has a row for each `contingency` and `bus` whose `magnitude` is
    past its `limit`, in per unit, and says whether that same limit was `violated_before`.
    `base_voltages` has each bus's magnitude in the base case. A DC screen has None.

    `base_flows` has the base-case flow of each monitored branch and constraint. `unsolved` names
    the contingencies with no solution, and `contingency_count` counts all that were given.

    For a table of injections, `violations`, `islanding` and an AC screen's `voltages` come period
    by period and have a column `period`. `base_flows` and `base_voltages` are then DataFrames with
    a row for each period. In AC, `unsolved` names the contingencies that have no solution in some
    period, and `unsolved_periods` the periods that have none even before any contingency.
    A branch has a base flow of 0 during its planned outage, and none if it is always out.
    """

    violations: pd.DataFrame
    islanding: pd.DataFrame
    base_flows: pd.Series | pd.DataFrame
    unsolved: tuple[object, ...]
    contingency_count: int
    voltages: pd.DataFrame = field(default_factory=_NO_VOLTAGES.copy)
    base_voltages: pd.Series | pd.DataFrame | None = None
    unsolved_periods: tuple[object, ...] = ()
    _names: Names | None = field(default=None, init=False)
    # Where each period's violations start. Labels will not do: an hour repeats when clocks go back.
    _period_starts: Ints | None = field(default=None, init=False)
    _voltage_counts: Ints | None = field(default=None, init=False)  # likewise, by period

    def __repr__(self) -> str:
        many = isinstance(self.base_flows, pd.DataFrame)
        periods = max(1, len(self.base_flows)) if many else 1
        return (
            f"<Screening of {self.contingency_count:,} contingencies"
            f"{f' in {len(self.base_flows):,} periods' * many}: {len(self.violations):,} "
            f"violations, {len(self.islanding) // periods:,} split the grid"
            + f", {len(self.voltages):,} voltages past a limit" * bool(len(self.voltages))
            + f", {len(self.unsolved):,} unsolved" * bool(self.unsolved)
            + f", {len(self.unsolved_periods):,} periods unsolved" * bool(self.unsolved_periods)
            + ">"
        )

    @property
    def worst(self) -> pd.DataFrame:
        """The worst violation of each branch or constraint in any period, the most loaded first.

        It has the columns of `violations`, and `base_flow`.
        """
        each = self.violations.groupby("branch", sort=False)["loading"].idxmax()
        worst = self.violations.loc[each].sort_values("loading", ascending=False, kind="stable")
        monitored, period = self.base_flows.axes[-1], np.zeros(len(worst), int)
        if self._period_starts is not None:
            period = np.searchsorted(self._period_starts, worst.index, "right") - 1
        row = np.array([monitored.get_loc(branch) for branch in worst["branch"]], int)
        before = np.atleast_2d(self.base_flows.to_numpy())[period, row]
        return worst.assign(base_flow=before).reset_index(drop=True)

    def changes(self, before: "Screening", *, threshold: float | None = None) -> pd.DataFrame:
        """How the overloads differ from those of an earlier screen, which may be of another case.

        By limit: its worst `loading_before` and `loading`, the `contingency` that gives that, and
        its `status`: "new", "worse", "better" or "gone". One that is as it was has no row.
        Branches are matched by their ends and circuit, and have this screen's ids. One that this
        case lacks is (from, to, circuit).

        A loading that a screen does not list is NaN. To see those too, screen both cases with a
        lower threshold, and give the loading that counts as an overload as `threshold` here.
        """
        require_kind("before", before, Screening)
        if threshold is not None:
            check_threshold(threshold)
        both = (
            Screened(each.worst, each.base_flows.axes[-1], len(each.unsolved), names_of(each))
            for each in (before, self)
        )
        return change_table(next(both), next(both), threshold)


def with_context(found: Screening, study: Study, period_starts: Ints | None = None) -> Screening:
    """Give it what its tables do not hold."""
    object.__setattr__(found, "_names", study.names)
    object.__setattr__(found, "_period_starts", period_starts)
    for table in (found.violations, found.islanding, found.voltages):
        study.marked(table)
    return found


def in_context_of(
    found: Screening, other: Screening, violations: Ints, voltages: Ints
) -> Screening:
    """Likewise, from another screen of the same study. Each period has so many rows of each."""
    object.__setattr__(found, "_names", names_of(other))
    object.__setattr__(found, "_period_starts", np.cumsum(violations) - violations)
    object.__setattr__(found, "_voltage_counts", voltages)
    for table in (found.violations, found.islanding, found.voltages):
        table.attrs.update(other.violations.attrs)
    return found


def violation_counts(found: Screening) -> Ints:
    """By period, in a screen of a table of injections."""
    starts = found._period_starts  # noqa: SLF001
    assert starts is not None
    return np.diff(starts, append=len(found.violations))


def periods_of_voltages(found: Screening) -> Ints:
    """For each row of `voltages`, in a screen of many periods: the position of its period."""
    counts = found._voltage_counts  # noqa: SLF001
    assert counts is not None
    return np.repeat(np.arange(len(counts)), counts)


def names_of(found: Screening) -> Names | None:
    """The names of its branches and contingencies, for the other packages of fastsens."""
    return found._names  # noqa: SLF001
