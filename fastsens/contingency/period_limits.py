"""The limits of the monitored branches whose ratings change by period."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..network.schedules import RatingSchedule
from .flow_limits import FlowLimits
from .study import MonitoredRows, Study


class PeriodLimits(NamedTuple):
    """`mw`, and the `bounds` at the threshold, are periods × `rows` of the monitored rows."""

    rows: Ints
    column: Ints  # by monitored row: its place in `rows`, or −1
    mw: Floats
    bounds: FlowLimits

    @classmethod
    def of(
        cls, study: Study, monitored: MonitoredRows, schedule: RatingSchedule, threshold: float
    ) -> "PeriodLimits":
        has_row = np.isin(schedule.branches, monitored.rated)
        rows = np.searchsorted(monitored.rated, schedule.branches[has_row])
        column = np.full(monitored.terms.shape[0], -1, np.int32)
        column[rows] = np.arange(len(rows))
        mw = study.emergency_by_period(schedule)[:, has_row]
        return cls(rows, column, mw, FlowLimits(-mw, mw).scaled(threshold))

    def at_the_tightest(self, monitored: MonitoredRows) -> MonitoredRows:
        """With the lowest limit that each row has in these periods."""
        return monitored._replace(
            limits=monitored.limits.with_ratings(self.rows, self.mw.min(axis=0)),
            bounds=monitored.bounds.with_ratings(self.rows, self.bounds.upper.min(axis=0)),
        )

    def among(self, rows: Ints) -> tuple[Ints, Ints]:
        """The places in `rows` of those that change, and the column of each."""
        places = np.flatnonzero(self.column[rows] >= 0)
        return places, self.column[rows[places]]

    def confirm(self, period: Ints, rows: Ints, flows: Floats) -> Mask:
        """Which of the flows past their row's tightest bound are past that of their own period."""
        (places, column), is_past = self.among(rows), np.ones(len(rows), bool)
        is_past[places] = abs(flows[places]) > self.bounds.upper[period[places], column]
        return is_past
