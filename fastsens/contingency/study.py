"""A study: what is monitored, against which limits, under which changes, and the warnings due.

The screens, the critical lists, the transfer studies and the dispatch are all set up here.
"""

from functools import cached_property
from numbers import Integral
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..b_matrix.states import FlowState
from ..constraints import Contingency, Monitored, as_tuple
from ..errors import warn
from ..linalg.sparse import Sparse, selection
from ..network.arguments import emergency_ratings
from ..network.grid import Grid
from ..network.ids import flat, outage_positions, row_labels
from ..network.named_tables import LISTED_CONTINGENCIES
from ..network.names import Names
from ..network.rating_units import RatingUnits
from ..network.schedules import RatingSchedule
from ..network.slack import SlackShares
from ..type_aliases import Branches
from .assumptions import (
    warn_of_assumptions,
    warn_of_no_limits,
    warn_of_no_ratings,
    warn_of_placeholders,
)
from .batches import Batches
from .contingency_list import Contingencies, resolve_contingencies
from .flow_limits import FlowLimits
from .monitored import Constraints, MonitoredConstraints, resolve_constraints

MonitoredElements: TypeAlias = Branches | Monitored | None


class Asked(NamedTuple):
    """The arguments that every study takes."""

    contingencies: Contingencies | None  # None asks for the base case alone
    constraints: Constraints = ()
    monitored: MonitoredElements = None
    rating: str | None = None


class MonitoredRows(NamedTuple):
    """The rated branches, and then the user's constraints."""

    rated: Ints
    constraints: MonitoredConstraints
    terms: Sparse
    limits: FlowLimits
    bounds: FlowLimits  # the limits at the threshold

    @classmethod
    def of(
        cls,
        ratings: Floats,
        constraints: MonitoredConstraints,
        threshold: float,
        inclusive: bool = False,
    ) -> "MonitoredRows":
        rated = np.flatnonzero(np.isfinite(ratings))
        terms = selection(rated, len(ratings))
        if constraints.constraints:
            terms = sparse.vstack([terms, constraints.terms], "csr")
        limits = FlowLimits(
            np.append(-ratings[rated], constraints.lower),
            np.append(ratings[rated], constraints.upper),
        )
        return cls(rated, constraints, terms, limits, limits.scaled(threshold, inclusive))

    @property
    def flowgates(self) -> Ints:
        """The rows with an outage of their own. They are checked after that outage alone."""
        return len(self.rated) + np.flatnonzero(self.constraints.contingency_of)

    def labels(self, grid: Grid) -> pd.Index:
        labels = flat(row_labels(grid, self.rated))
        if len(self.constraints.constraints) or grid.labels or not len(labels):
            return pd.Index([*labels, *self.constraints.labels], name="branch", tupleize_cols=False)
        return labels


class Study:
    """Checks the arguments, and gives the warnings. `slack` picks up what a contingency loses.

    `state` is the base case, if it is known. `are_given` says that its injections are the user's.
    A branch in the `schedule` has the tightest of its ratings there as its `emergency` limit.
    """

    def __init__(
        self,
        grid: Grid,
        slack: SlackShares,
        asked: Asked,
        state: FlowState | None,
        are_given: bool = False,
        kind: Literal["screen", "search", "dispatch"] = "search",
        schedule: RatingSchedule | None = None,
    ) -> None:
        given, constraints, monitored, rating = asked
        self.grid = grid
        self._given = given if given is None or isinstance(given, str) else as_tuple(given)
        self.listed = listed = resolve_contingencies(grid, self._given or ())
        interfaces = monitored.constraints if isinstance(monitored, Monitored) else ()
        self.constraints = resolve_constraints(grid, (*as_tuple(constraints), *interfaces))
        self._with_closed = grid.with_closed(listed.closed) if len(listed.closed) else grid
        self._in_case = emergency_ratings(self._with_closed, rating)
        self._is_monitored = _is_monitored(grid, monitored)
        #: By branch: its limit in the base case, and after a contingency. Infinite if it has none.
        self.normal, self.emergency = np.where(
            self._is_monitored, [grid.ratings("A"), self._in_case], np.inf
        )
        self._letter = "C" if rating is None else str(rating)

        own = self.constraints.contingencies
        self.batches, self.own_batches = Batches(grid, slack, listed), Batches(grid, slack, own)
        # A screen checks nothing in the base case, so its flowgates may be all that it is after.
        if not listed.count and (
            own.are_empty if kind == "screen" else isinstance(self._given, tuple)
        ):
            warn("there is no contingency in the list, so no outage is studied")
        both = self.batches, self.own_batches
        changes = [some for some in both if not some.contingencies.are_empty]
        warn_of_assumptions(grid, slack, changes, state, are_given)
        warn_of_no_limits(self.constraints.constraints)
        if listed.count:
            warn_of_placeholders(grid, self.emergency)
        if schedule:
            self.emergency[schedule.branches] = self.emergency_by_period(schedule.tightest)[0]
        if listed.count or kind != "dispatch":  # one with no limits at all is an economic dispatch
            ratings = self.emergency if listed.count or kind == "screen" else self.normal
            warn_of_no_ratings(grid, self.constraints.constraints, ratings, self._is_monitored)

    def normal_by_period(self, schedule: RatingSchedule) -> Floats:
        """Periods × the schedule's branches: their limits in the base case."""
        limits = schedule.scaled(self.grid, self.grid.ratings("A"))
        return np.where(self._is_monitored[schedule.branches], limits, np.inf)

    def emergency_by_period(self, schedule: RatingSchedule) -> Floats:
        """Periods × the schedule's branches: their limits after a contingency."""
        limits = schedule.scaled(self._with_closed, self._in_case)
        return np.where(self._is_monitored[schedule.branches], limits, np.inf)

    def units(self, in_mva: bool) -> tuple[RatingUnits, RatingUnits]:
        """Those of the normal ratings, and of the emergency ones."""
        normal, emergency = (RatingUnits.of(self.grid, own, in_mva) for own in ("A", self._letter))
        return normal, emergency

    def rows(self, threshold: float) -> MonitoredRows:
        """With the limits that hold after a contingency."""
        return MonitoredRows.of(self.emergency, self.constraints, threshold)

    def rated_rows(self, threshold: float, inclusive: bool = False) -> MonitoredRows:
        """Likewise, without the user's constraints."""
        none = resolve_constraints(self.grid, ())
        return MonitoredRows.of(self.emergency, none, threshold, inclusive)

    @property
    def labels(self) -> pd.Index:
        """Of the contingencies."""
        assert self.listed.labels is not None
        return self.listed.labels

    @cached_property
    def own_labels(self) -> list[str]:
        """Of the flowgates' own contingencies, if there are any. The first is the base case."""
        own = self.constraints.contingencies
        return [] if own.are_empty else [own.name(self.grid, row) for row in range(own.count)]

    @property
    def names(self) -> Names:
        return Names(self.grid).with_contingencies(self._given)

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, which then says if its contingencies' labels are no ids of branches."""
        if isinstance(self._given, tuple):
            named = [entry.name for entry in self._given if isinstance(entry, Contingency)]
            if len(named) == len(self._given) or any(isinstance(n, Integral) for n in named):
                table.attrs[LISTED_CONTINGENCIES] = True
        return table


def _is_monitored(grid: Grid, monitored: MonitoredElements) -> Mask:
    chosen = np.full(grid.branch_count, monitored is None)
    if monitored is not None:
        branches = list(monitored.branches) if isinstance(monitored, Monitored) else monitored
        chosen[outage_positions(grid, branches, "monitored")] = True
    return chosen
