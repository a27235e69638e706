"""The solved power flows of many periods, and the flows that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors, unsigned
from fastsens_kernels.newton_lanes.periods import find_end_power

from ...network.grid import Grid
from ..newton import PowerFlow
from ..power_flow import ACSystem

_CELLS_AT_ONCE = 2**16
# With one Jacobian for so many periods, factoring it takes about a tenth of the time.
_FEWEST_IN_A_GROUP = 128
_CELLS_IN_A_GROUP = 2**16  # on a small grid a group is larger, or its time would go in Python


class Settled(NamedTuple):
    """How limits and controls have left one period's grid, with every setting held."""

    switched: Ints  # the buses that hold their voltage, or do not, unlike in the plain grid
    shunt_buses: Ints
    shunts: Phasors
    retapped: tuple[Ints, Phasors] | None

    @classmethod
    def of(cls, plain: Mask, flow: PowerFlow) -> "Settled | None":
        """None if nothing has acted."""
        shunts = np.zeros(0, complex) if flow.shunts is None else flow.shunts
        switched, buses = np.flatnonzero(flow.regulated != plain), np.flatnonzero(shunts)
        if len(switched) or len(buses) or flow.retapped is not None:
            return cls(unsigned(switched), unsigned(buses), shunts[buses], flow.retapped)
        return None


@dataclass(frozen=True)
class Solutions:
    """Threads fill it in, each its own periods."""

    ac_system: ACSystem
    voltage: Phasors  # periods × buses; NaN where there is no solution
    is_solved: Mask
    settled: dict[int, Settled]
    weights: Floats  # of the slack: by bus, or periods × buses
    by_load: Ints  # the periods, in an order in which neighbours are alike

    @property
    def grid(self) -> Grid:
        return self.ac_system.grid

    def groups(self, periods: Ints) -> list[Ints]:
        """These periods in runs of about one length, each of which shares a Jacobian."""
        length = max(_FEWEST_IN_A_GROUP, _CELLS_IN_A_GROUP // self.grid.bus_count)
        return [periods[k : k + length] for k in range(0, len(periods), length)]

    def keep(self, period: int, flow: PowerFlow) -> None:
        self.voltage[period], self.is_solved[period] = flow.voltage, True
        if settled := Settled.of(self.ac_system.controls.regulated, flow):
            self.settled[period] = settled

    def flow(self, period: int) -> PowerFlow:
        """One period's, but for its `power`."""
        flow = self.ac_system.problem(np.zeros(self.grid.bus_count), self.voltage[period])
        if (settled := self.settled.get(period)) is None:
            return flow
        (regulated := flow.regulated.copy())[settled.switched] ^= True
        flow = flow.with_shunts(settled.shunt_buses, settled.shunts)
        return flow._replace(regulated=regulated, retapped=settled.retapped)

    def end_power(self, branches: Ints, ends: Ints) -> Iterator[tuple[slice, Phasors]]:
        """A few periods at a time, the MVA into these branches at from (0) or to (1) ends."""
        grid, system = self.grid, self.ac_system
        buses = np.array([grid.from_bus[branches], grid.to_bus[branches]])
        near, far = (unsigned(buses[own, np.arange(len(ends))]) for own in (ends, 1 - ends))
        own_and_mutual = branches[:, None], np.array([[0, 1], [3, 2]])[ends]

        def fill(some: slice, admittances: Phasors, out: Phasors) -> None:
            find_end_power(self.voltage[some], near, far, admittances, out)

        plain = system.compiled.branch_admittances[own_and_mutual] * grid.base_mva
        step = max(1, _CELLS_AT_ONCE // max(1, len(ends)))
        for first in range(0, len(self.voltage), step):
            some = slice(first, min(first + step, len(self.voltage)))
            fill(some, plain, power := np.empty((some.stop - first, len(ends)), complex))
            for period in range(first, some.stop) if self.settled else ():
                if period in self.settled and self.settled[period].retapped is not None:
                    at_taps = system.branch_admittances(self.flow(period))[own_and_mutual]
                    own = power[period - first :][:1]
                    fill(slice(period, period + 1), at_taps * grid.base_mva, own)
            yield some, power

    def at_both_ends(self) -> Iterator[tuple[slice, Phasors]]:
        """Likewise for all branches, as periods × (from, to) × branches."""
        count = self.grid.branch_count
        for some, power in self.end_power(np.tile(np.arange(count), 2), np.repeat([0, 1], count)):
            yield some, power.reshape(len(power), 2, count)
