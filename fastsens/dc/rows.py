"""Sums of flows after contingencies, as sums over the unknowns of the intact grid.

After an outage, a flow is its own plus an outage factor times that of each opened branch.
So any constraint, after any outage, is still one sparse row and costs one solve.
"""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule

from ..linear import Sparse, entries, row_of_entries, selection, values_at, with_values
from ..memory import allocate
from ..network.events import Events
from ..network.periods import Periods
from .aftermath import Aftermath
from .system import System

_ADVICE = (
    "ask for fewer branches (the critical ones, with `worst` under contingencies), "
    "for fewer buses, or for float32"
)


class FlowRows:
    """Row i is the sum of flows `terms[i]` after contingency `event_of[i]` of `events`."""

    def __init__(self, system: System, terms: Sparse, events: Events, event_of: Ints) -> None:
        self.system, self.event_of = system, event_of
        self.aftermath = None if events.are_empty else Aftermath(system, events)
        #: Rows × branches: the same sums, over the flows of the intact grid.
        self.terms = terms if self.aftermath is None else self._fold(terms, self.aftermath)

    def _fold(self, terms: Sparse, aftermath: Aftermath) -> Sparse:
        system, outages = self.system, aftermath.outages
        outages.require_solvable()
        dead = values_at(aftermath.dead, self.event_of[row_of_entries(terms)], terms.indices)
        terms = with_values(terms, terms.data * (dead == 0))
        pairs = outages.by_set[self.event_of]
        row, opened = row_of_entries(pairs), pairs.indices
        factors = system.shift_responses(terms, outages.relief, row, opened)
        return terms + entries(row, outages.opened[opened], factors, terms.shape)

    @cached_property
    def readouts(self) -> Sparse:
        """Rows × unknowns, with each row's slack in the unknowns of the grounds."""
        system = self.system
        readouts = self.terms @ system.flows
        if self.aftermath is None or not len(self.aftermath.pickups.event):
            return readouts
        event, island, weights = self.aftermath.pickups
        pairs = selection(event, self.aftermath.events.count).T.tocsr()[self.event_of]
        row, pickup = row_of_entries(pairs), pairs.indices
        to_slack = system.inverse.at(readouts, weights @ system.angles, row, pickup, system.quietly)
        return readouts - entries(row, system.ground[island[pickup]], to_slack, readouts.shape)

    def factors(self, injections: Sparse | None, how: Schedule, dtype: DTypeLike = float) -> Floats:
        """Rows × columns, each column a row of MW by bus; None is 1 MW at each bus in turn.

        A column that injects at a bus that is cut off gives NaN.
        """
        angles = self.system.angles
        sides = angles if injections is None else injections @ angles
        values = self.system.inverse.between(self.readouts, sides, how, dtype, _ADVICE)
        if self.aftermath is not None and self.aftermath.cut.nnz:
            cut = self.aftermath.cut
            cut = cut if injections is None else (cut @ abs(injections).T).tocsr()
            for row in np.flatnonzero(np.diff(cut.indptr)[self.event_of]).tolist():
                event = self.event_of[row]
                values[row, cut.indices[cut.indptr[event] : cut.indptr[event + 1]]] = np.nan
        return values

    def flows(self, injections: Floats) -> Floats:
        """MW on each row, for one period's injections by bus."""
        system = self.system
        values = self.terms @ system.solve_flows(injections, system.shifts)
        if self.aftermath is not None:
            sides = self.aftermath.injection_changes(injections) @ system.angles
            row = np.flatnonzero(np.diff(sides.indptr)[self.event_of])
            readouts = self.terms @ system.flows
            values[row] += system.inverse.at(
                readouts, sides, row, self.event_of[row], system.quietly
            )
        return np.asarray(values)

    def series(self, periods: Periods) -> Floats:
        """Periods × rows: MW, from each row's shift factors."""
        periods.require_finite()
        buses = selection(periods.buses, self.system.grid.bus_count)
        factors = np.nan_to_num(self.factors(buses, self.system.quietly), copy=False)
        flows = allocate(len(periods.values), len(factors), float, "ask for fewer periods")
        np.matmul(periods.values, factors.T, out=flows)
        flows += self.flows(np.zeros(buses.shape[1]))
        return flows
