"""Find the flows that leave their bounds after each contingency. No outage factor is stored."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, rows_of
from fastsens_kernels.screen import find_breaches
from fastsens_kernels.threads import Schedule

from ..errors import TooLargeError
from ..linear import Sparse
from ..memory import available_bytes, readable_size
from ..network.events import Events
from .aftermath import Aftermath
from .system import State, System

# A flow this close to a bound, relatively or in MW, counts as on it.
ROUNDING = 1e-9

_EVENTS_AT_ONCE = 2**13
_HITS_AT_ONCE = 2**16


class Limits(NamedTuple):
    """Bounds in MW on some sums of flows."""

    lower: Floats
    upper: Floats

    def scaled(self, threshold: float, inclusive: bool = False) -> "Limits":
        """The bounds past which the loading is above `threshold`, or if `inclusive` at it."""
        slack = -ROUNDING if inclusive else ROUNDING

        def moved(bound: Floats) -> Floats:
            size = abs(np.where(np.isfinite(bound), bound, 0))
            return bound + (threshold - 1) * size + slack * (1 + threshold * size)

        return Limits(-moved(-self.lower), moved(self.upper))

    def of(self, rows: Ints | slice) -> "Limits":
        return Limits(self.lower[rows], self.upper[rows])

    def breached(self, flows: Floats) -> Mask:
        return np.asarray((flows < self.lower) | (flows > self.upper))

    def loading(self, rows: Ints, flows: Floats) -> tuple[Floats, Floats]:
        """Each flow's loading and the limit on its side: |flow| / limit, for a usual limit.

        In general, the loading is 1 plus the excess as a share of the limit's size.
        """
        outward = np.column_stack([self.upper, -self.lower]).ravel()
        divisor = abs(outward) * np.tile([1, -1], len(self.upper))
        shown = np.column_stack([self.upper, abs(self.lower)]).ravel()
        loading, limit = np.empty(len(rows)), np.empty(len(rows))
        with np.errstate(invalid="ignore", divide="ignore"):
            middle = (self.lower + self.upper) / 2
            for first in range(0, len(rows), _HITS_AT_ONCE):
                some = slice(first, first + _HITS_AT_ONCE)
                side = 2 * rows[some] + (flows[some] < middle[rows[some]])
                loading[some] = flows[some] / divisor[side] + 2 * (outward[side] < 0)
                limit[some] = shown[side]
        return loading, limit


class Hits(NamedTuple):
    """Flows out of bounds: the contingency, the watched row, and the MW."""

    event: Ints
    row: Ints
    flow: Floats

    @classmethod
    def joined(cls, parts: Iterable["Hits"]) -> "Hits":
        """All the parts in one. It grows in place, so each part can be freed as it passes."""
        buffers, types = [bytearray() for _ in cls._fields], (np.int32, np.int32, np.float64)
        for part in parts:
            for buffer, column, dtype in zip(buffers, part, types, strict=True):
                buffer += np.ascontiguousarray(column, dtype).data
        return cls._make(map(np.frombuffer, buffers, types))

    def take(self, chosen: Ints | Mask) -> "Hits":
        return Hits._make(column[chosen] for column in self)

    def in_order(self) -> "Hits":
        """By contingency and then by row, with each pair once."""
        key = (self.event.astype(np.int64) << 32) | self.row
        return self.take(np.unique(key, return_index=True)[1])

    def extremes(self) -> "Hits":
        """For each row, the first contingencies with its least and its greatest flow."""
        return Hits.joined([self._first_by(self.flow), self._first_by(-self.flow)])

    def worst(self, limits: Limits) -> "Hits":
        """For each row, the first contingency that loads it the most."""
        # Loading is infinite past a limit of 0, and then the size of the flow decides.
        return self._first_by(-abs(self.flow), -limits.loading(self.row, self.flow)[0])

    def _first_by(self, *keys: Floats) -> "Hits":
        order = np.lexsort((self.event, *keys, self.row))
        return self.take(order[np.unique(self.row[order], return_index=True)[1]])


class Batch(NamedTuple):
    """Consecutive contingencies from `first` on, and what they breach."""

    first: int
    aftermath: Aftermath
    hits: Hits


class States(Protocol):
    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[State]: ...


def in_batches(system: System, events: Events) -> Iterator[Aftermath]:
    """A few thousand contingencies at a time, which bounds the memory of what they cut off."""
    for first in range(0, events.count, _EVENTS_AT_ONCE):
        yield Aftermath(system, events[first : first + _EVENTS_AT_ONCE])


class Sieve:
    """Watches rows of `terms` for flows outside `bounds`.

    With `worst_only`, the hits include each row's worst contingency and few others.
    `hit_bytes` is the memory that the caller will need for each hit.
    """

    def __init__(
        self, system: System, terms: Sparse, bounds: Limits, worst_only: bool, hit_bytes: int
    ) -> None:
        self._system, self._terms, self._bounds = system, terms, bounds
        self._worst_only, self._hit_bytes = worst_only, hit_bytes
        self._readouts = system.inverse.readouts(terms @ system.flows)
        self._by_branch = terms.T.tocsr()

    def run(
        self, batches: Iterable[Aftermath], states: States, total: int, how: Schedule
    ) -> Iterator[Batch]:
        """Each contingency in each state. A pair that breaches in several states comes once.

        `total` is the number of contingencies in all the batches.
        """
        room = available_bytes() // self._hit_bytes
        first = done = 0

        def report(part: int, _: int) -> None:
            if how.progress:
                how.progress(done + part, total * len(states))

        for aftermath in batches:
            hits = None
            for state in states:
                more = self._sift(aftermath, first, state, room, Schedule(how.threads, report))
                if hits is None:
                    hits = more
                else:
                    hits = Hits.joined([hits, more])
                    hits = hits.extremes() if self._worst_only else hits.in_order()
                done += aftermath.events.count
            hits = hits or Hits.joined([])
            room -= len(hits.row)
            yield Batch(first, aftermath, hits)
            first += aftermath.events.count

    def _sift(
        self, aftermath: Aftermath, first: int, state: State, room: int, how: Schedule
    ) -> Hits:
        system = self._system
        sides, shifts = aftermath.changes(state)
        solvable = np.flatnonzero(~aftermath.outages.singular).astype(np.int32)
        before = self._terms @ state.flows
        found = find_breaches(
            system.inverse.factors,
            system.inverse.sides(sides[solvable]),
            self._readouts,
            rows_of(system.direct_flows(shifts[solvable]) @ self._by_branch),
            np.column_stack(self._bounds) - before[:, None],
            self._worst_only,
            room,
            how,
        )
        if found is None:
            raise TooLargeError(
                f"the screen finds over {room:,} flows past their threshold, which need more than "
                f"the {readable_size(room * self._hit_bytes)} of memory that is free; raise the "
                "threshold, or ask for the worst contingency of each branch only"
            )
        found.value[:] += before[found.readout]
        return Hits((first + solvable)[found.side], found.readout, found.value)
