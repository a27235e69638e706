"""Flows past their limits after contingencies: by position, and as the screen's table."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..errors import TooLargeError
from ..memory import available_bytes, readable_size
from .flow_limits import FlowLimits
from .period_limits import PeriodLimits
from .search.labels import ContingencyLabels


class Violations(NamedTuple):
    """Flows out of bounds: the contingency (its position, or a key), the row, and the MW."""

    contingency: Ints
    row: Ints
    flow: Floats

    @classmethod
    def joined(cls, parts: Iterable["Violations"]) -> "Violations":
        """All the parts in one. It grows in place, so each part can be freed as it passes."""
        buffers = [bytearray() for _ in cls._fields]
        types: list[DTypeLike] = [np.int32, np.int32, np.float64]
        for part in parts:
            if part.contingency.itemsize > np.dtype(types[0]).itemsize:
                buffers[0] = bytearray(np.frombuffer(buffers[0], np.int32).astype(np.int64).data)
                types[0] = np.int64
            for buffer, column, dtype in zip(buffers, part, types, strict=True):
                buffer += np.ascontiguousarray(column, dtype).data
        return cls._make(map(np.frombuffer, buffers, types))

    @classmethod
    def within_memory(
        cls, parts: Iterable["Violations"], size: int, worst_only: bool
    ) -> "Violations":
        """`joined`, as long as there are `size` bytes for each."""
        room = room_for_violations(size)

        def counted() -> Iterator[Violations]:
            count = 0
            for part in parts:
                if (count := count + len(part.row)) > room:
                    raise too_many_violations(room, size, worst_only)
                yield part

        return cls.joined(counted())

    def take(self, chosen: Ints | Mask | slice) -> "Violations":
        return Violations._make(column[chosen] for column in self)

    def numbered(self, numbers: Ints) -> "Violations":
        """Those of a batch, under the rising `numbers` that its contingencies have."""
        if not len(numbers) or numbers[-1] == len(numbers) - 1:
            return self
        return self._replace(contingency=numbers.astype(np.int32)[self.contingency])

    def shifted(
        self, first: int, period: Ints | int = 0, stride: int = 0, periods: int = 1
    ) -> "Violations":
        """Counted from contingency `first`. Of several `periods`, with period × `stride` added."""
        if periods == 1 and first < 2**30:
            return self._replace(contingency=self.contingency + first) if first else self
        keys = (
            np.multiply(period, stride, dtype=np.int64) + first + self.contingency.astype(np.int64)
        )
        return self._replace(contingency=keys)

    def in_order(self) -> "Violations":
        """By contingency and then by row, with each pair once."""
        key = self.contingency * (np.int64(1) + self.row.max(initial=0)) + self.row
        if (key[1:] > key[:-1]).all():
            return self
        order = np.argsort(key, kind="stable")
        key = key[order]
        is_repeat = key[1:] == key[:-1]
        return self.take(
            np.delete(order, 1 + np.flatnonzero(is_repeat)) if is_repeat.any() else order
        )

    def has(self, contingency: Ints, row: Ints) -> Mask:
        """Which of these pairs are among the violations, which must be in order."""
        own = np.append(self.contingency.astype(np.int64) << 32 | self.row, np.iinfo(np.int64).max)
        key = contingency.astype(np.int64) << 32 | row
        return np.asarray(own[np.searchsorted(own, key)] == key)

    def extremes(self) -> "Violations":
        """For each row, the first contingencies with its least and its greatest flow."""
        return self.take(np.append(*(self._first_by(self.row, v) for v in (self.flow, -self.flow))))

    def worst(self, limits: FlowLimits, period: Ints | int = 0) -> "Violations":
        """For each row, in each `period`, the first contingency that loads it the most."""
        group = np.multiply(period, len(limits.upper), dtype=np.int64) + self.row
        loading = limits.loading(self.row, self.flow)[0]
        # Loading is infinite past a limit of 0, and then |flow| decides.
        first = self._first_by(group, -abs(self.flow), -loading)
        return self if len(first) == len(group) else self.take(first)

    def _first_by(self, group: Ints, *keys: Floats) -> Ints:
        """The position of the first in each group by the last key, then by the ones before it."""
        least = np.empty(group.max(initial=0) + 1)
        least[group] = np.inf
        np.minimum.at(least, group, keys[-1])
        # Of millions few tie for the lead, so only those are sorted.
        leading = np.flatnonzero(~(keys[-1] > least[group]))
        if (np.diff(group[leading]) > 0).all():
            return leading
        order = leading[np.lexsort([key[leading] for key in (self.contingency, *keys[:-1], group)])]
        return order[np.diff(group[order], prepend=-1) > 0]


def room_for_violations(size: int) -> int:
    """For how many there is memory, at `size` bytes each."""
    return available_bytes() // size


def too_many_violations(room: int, size: int, worst_only: bool) -> TooLargeError:
    less = "less at a time" if worst_only else "the worst contingency of each branch only"
    return TooLargeError(
        f"the screen finds over {room:,} flows past their threshold, which need more than "
        f"the {readable_size(room * size)} of memory that is free; "
        f"raise the threshold, or ask for {less}"
    )


def violation_table(
    violations: Violations,
    contingencies: ContingencyLabels,
    periods: pd.Index | None,
    monitored: pd.Index,
    limits: FlowLimits,
    sides: Ints,
    by_period: PeriodLimits | None = None,
) -> pd.DataFrame:
    """`Screening.violations`. It takes over the arrays of `violations`, and overwrites them.

    `sides` is periods × rows: the `FlowLimits.side` on which each is past its threshold before.
    The limits `by_period` take the place of `limits` in their rows.
    """
    period, numbers = np.zeros(1, int), violations.contingency
    if periods is not None:
        period = numbers // contingencies.stride
        numbers = (numbers - period * contingencies.stride).astype(
            np.int64 if contingencies.in_pairs else np.int32
        )
    overloaded_before = limits.is_on_side(
        violations.row, violations.flow, sides[period, violations.row]
    )
    loading, limit = limits.loading(violations.row, violations.flow)
    if by_period:
        places, column = by_period.among(violations.row)
        limit[places] = by_period.mw[period[places], column]
        loading[places] = abs(violations.flow[places]) / limit[places]
    columns = {
        "contingency": _relabelled(*contingencies.coded(numbers)),
        "branch": _relabelled(violations.row, monitored),
        "flow": violations.flow,
        "limit": limit,
        "loading": loading,
        "overloaded_before": overloaded_before,
    }
    if periods is not None:
        columns["period"] = periods.take(period)
    return pd.DataFrame(columns, copy=False)


def _relabelled(positions: Ints, labels: pd.Index) -> Ints | pd.Index:
    """The label at each position. Ids overwrite the positions, since there can be many millions."""
    ids = labels.to_numpy()
    if ids.dtype.kind != "i" or abs(ids).max(initial=0) >= 2**31:
        return labels.take(positions)
    for first in range(0, len(positions), 2**16):
        piece = positions[first : first + 2**16]
        piece[:] = ids[piece]
    return positions
