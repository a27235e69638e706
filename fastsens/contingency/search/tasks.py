"""A screen's work, in parts that this machine or the workers of a cluster take in any order.

Within a period, a contingency has a number below `stride`. Its *key* is period × stride + number.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from fastsens_kernels.arrays import Ints, Mask
from fastsens_kernels.threads import Schedule, part_of

from ...b_matrix.period_flows import FlowTable, flow_tables, in_period
from ...b_matrix.states import FlowState
from ...network.injections import Periods
from ..batches import Batches
from ..islanding import CutOff, cuts_off_something, islanding_rows
from ..period_limits import PeriodLimits
from ..post_contingency import PostContingency
from ..violations import Violations
from .overloads import OverloadSearch
from .pairs import PairSearch
from .periods import for_batch, in_periods

_Result = TypeVar("_Result")


class Spread(Protocol):
    """Runs a job on each part, as on a cluster, and gives the results in order."""

    def __call__(
        self, job: Callable[[slice], _Result], parts: Sequence[slice], /
    ) -> Iterable[_Result]: ...


class Gaps(NamedTuple):
    """Contingencies that split an island, by key, and those with no solution, by number."""

    islanding: CutOff
    unsolved: Ints
    stuck: tuple[tuple[int, int, int], ...] = ()  # in AC: a number, a device and the reason


Finding = Violations | Gaps
Findings = tuple[Violations, list[Gaps]]


class Task(ABC):
    """Work on contingencies. A worker of a cluster calls it for `in_a_part` of them."""

    batches: Batches
    in_a_part: ClassVar[int] = 2**10

    @abstractmethod
    def run(self, some: slice, how: Schedule) -> Iterator[Finding]: ...

    def __call__(self, some: slice) -> list[Finding]:
        return list(self.run(some, Schedule(threads=1)))

    def collected(
        self, spread: Spread | None, how: Schedule, size: int, worst_only: bool
    ) -> Findings:
        """All its findings, as long as there are `size` bytes for each violation."""
        gaps: list[Gaps] = []

        def parts() -> Iterator[Violations]:
            for found in self._findings(spread, how):
                if isinstance(found, Gaps):
                    gaps.append(found)
                else:
                    yield found

        return Violations.within_memory(parts(), size, worst_only), gaps

    def _findings(self, spread: Spread | None, how: Schedule) -> Iterator[Finding]:
        total = self.batches.count
        if spread is None:
            yield from self.run(slice(0, total), how)
            return
        starts = range(0, total, self.in_a_part)
        parts = [slice(first, min(first + self.in_a_part, total)) for first in starts]
        for part, findings in zip(parts, spread(self, parts), strict=True):
            yield from findings
            if how.progress:
                how.progress(part.stop, total)


@dataclass(frozen=True)
class ListTask(Task):
    """Each contingency of a list, in each period."""

    search: OverloadSearch
    batches: Batches
    periods: Periods
    stride: int

    def run(self, some: slice, how: Schedule) -> Iterator[Finding]:
        periods, batches, done = len(self.periods.values), self.batches[some], 0
        for after in batches.on(self.search.system):
            search, numbers = self.search.on(after.system), some.start + after.numbers
            yield self._gaps(numbers, after)
            for table in flow_tables(after.system, self.periods, Schedule(how.threads)):
                step = for_batch(how, done, after.count, batches.count, table)
                for period, found in in_periods(search, after, table, step):
                    yield found.numbered(numbers).shifted(0, period, self.stride, periods)
            done += after.count

    def _gaps(self, numbers: Ints, after: PostContingency, counts: Mask | bool = True) -> Gaps:
        rows = islanding_rows(numbers, after.effects.cut, self.periods, self.stride, counts)
        return Gaps(rows, numbers[after.outages.singular])


@dataclass(frozen=True)
class ScheduledTask(ListTask):
    """Where the `limits` of some rows change by period. The search has the tightest of each."""

    limits: PeriodLimits

    def run(self, some: slice, how: Schedule) -> Iterator[Finding]:
        for found in super().run(some, how):
            if isinstance(found, Violations):
                period = found.contingency // self.stride
                yield found.take(self.limits.confirm(period, found.row, found.flow))
            else:
                yield found


@dataclass(frozen=True)
class PairTask(ListTask):
    """Each pair of the contingencies. A part is some of them, each with all the others."""

    rated: Ints
    pairs: PairSearch
    splits_alone: Mask

    @classmethod
    def of(
        cls,
        search: OverloadSearch,
        rated: Ints,
        singles: Batches,
        periods: Periods,
        stride: int,
    ) -> "PairTask":
        splits_alone = np.zeros(singles.count, bool)
        for effects in singles:
            splits_alone[effects.numbers] = cuts_off_something(effects.cut, periods)
        pairs = PairSearch(search, rated, singles)
        return cls(search, singles, periods, stride, rated, pairs, splits_alone)

    def run(self, some: slice, how: Schedule) -> Iterator[Finding]:
        count, periods = some.stop - some.start, len(self.periods.values)
        for period in range(periods):
            pairs, state = self._in_period(period)
            step = part_of(how, period * count, count, periods * count)
            for found in pairs.run(some, state, step):
                if isinstance(found, Violations):
                    yield found.shifted(0, period, self.stride, periods)
                elif period == 0:
                    numbers, after = found
                    one, other = np.divmod(numbers, self.batches.count)
                    is_new = ~(self.splits_alone[one] | self.splits_alone[other])
                    yield self._gaps(numbers, after, is_new)

    def _in_period(self, period: int) -> tuple[PairSearch, FlowState]:
        """A slack by load has other weights in each period, and so other outage factors."""
        one, system, pairs = self.periods[period : period + 1], self.search.system, self.pairs
        if len(self.periods.values) > 1 and (own := in_period(system, one)) is not system:
            system, singles = own, Batches(own.grid, own.slack, self.batches.contingencies)
            pairs = PairSearch(self.search.on(own), self.rated, singles)
        return pairs, next(FlowTable(system, one, 0, 1).states())
