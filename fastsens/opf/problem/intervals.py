"""Each interval's load, penalty factors, ranges of output, ratings and outages, by position."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.dc_system import DCSystem
from ...network.schedules import RatingSchedule
from .bids import Bids
from .topologies import Topologies, Topology


class IntervalData(NamedTuple):
    """One interval's load, and its `Resources`."""

    load: Floats  # MW by bus
    delivery_factor: Floats  # by bus: 1 / penalty factor, where the user gives those
    bids: Bids
    online: Mask  # by resource, as are the MW below; only a generator can be
    min_output: Floats
    max_output: Floats
    self_schedule: Floats  # `min_output`, or a self-schedule above it
    ratings: RatingSchedule
    topology: Topology
    system: DCSystem  # under the slack at which the energy price is taken
    pickup: DCSystem  # with the units that are on, under the slack that makes up for a loss


@dataclass(frozen=True, eq=False)
class Intervals:
    """Tables with a row for each interval. Its `IntervalData` is put together when asked for."""

    load: Floats
    delivery_factor: Floats
    bids: NDArray[np.object_]
    online: Mask
    min_output: Floats
    max_output: Floats
    self_schedule: Floats
    topology: Ints  # an index into `topologies`
    numbers: Ints  # an index into `labels` and `ratings`
    labels: pd.Index | None  # None for a single dispatch
    ratings: RatingSchedule
    topologies: Topologies

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> IntervalData:
        if index not in self._known:
            load, online, most = self.load[index], self.online[index], self.max_output[index]
            topology = self.topologies[self.topology[index]]
            units = topology.resources.units
            self._known[index] = IntervalData(
                load,
                self.delivery_factor[index],
                self.bids[index],
                online,
                self.min_output[index],
                most,
                self.self_schedule[index],
                self.ratings.at(self.numbers[[index]]),
                topology,
                *topology.slacks.of(load, online[units], most[units]),
            )
        return self._known[index]

    def __iter__(self) -> Iterator[IntervalData]:
        return map(self.__getitem__, range(len(self)))

    @cached_property
    def _known(self) -> dict[int, IntervalData]:
        return {}

    def label(self, index: int) -> Hashable:
        return None if self.labels is None else self.labels[self.numbers[index]]

    def take(self, some: slice | Ints) -> "Intervals":
        return Intervals(
            self.load[some],
            self.delivery_factor[some],
            self.bids[some],
            self.online[some],
            self.min_output[some],
            self.max_output[some],
            self.self_schedule[some],
            self.topology[some],
            self.numbers[some],
            self.labels,
            self.ratings,
            self.topologies,
        )

    def within(self, least: Floats, most: Floats) -> "Intervals":
        """With these ranges of output. What is scheduled beyond them counts as curtailed anyway."""
        scheduled = np.clip(self.self_schedule, least, most)
        return replace(self, min_output=least, max_output=most, self_schedule=scheduled)

    def by_bids(self) -> Iterator[tuple[Bids, Ints | slice]]:
        """The intervals that have the same bids."""
        if (self.bids == self.bids[0]).all():
            yield self.bids[0], slice(None)
            return
        groups: dict[Bids, list[int]] = {}
        for index, bids in enumerate(self.bids):
            groups.setdefault(bids, []).append(index)
        yield from ((bids, np.array(members)) for bids, members in groups.items())

    def costs(self, outputs: Floats) -> Floats:
        """$/h by interval, for outputs of intervals × resources."""
        costs = np.empty(len(self))
        for bids, some in self.by_bids():
            costs[some] = bids.costs(outputs[some], self.online[some])
        return costs
