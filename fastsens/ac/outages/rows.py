"""Lossy rows and flows, each after its own contingency: estimated, or solved again."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule

from ...contingency.assumptions import warn_of_assumptions, warn_of_changes
from ...contingency.batches import Batches
from ...contingency.contingency_list import ContingencyList
from ...contingency.effects import Effects
from ...contingency.factor_rows import FactorRows
from ...contingency.otdf import OTDFRows, factor_table
from ...linalg.sparse import Sparse
from ...network.arguments import Columns
from ..base_case import BaseCase
from ..controls.devices import warn_of_idle_controls
from ..end_power import EndPower, at_ends
from .estimate import Estimate
from .problems import OutageProblems
from .solver import linearized, require_solution


class OutageRows:
    """Row i has `terms[i]` over the branches, after `contingencies[contingency_of[i]]`."""

    def __init__(
        self,
        base: BaseCase,
        terms: Sparse,
        contingencies: ContingencyList,
        contingency_of: Ints,
        exact: bool,
    ) -> None:
        self._base, self._terms, self._contingency_of = base, terms, contingency_of
        self._batches = Batches(base.grid, base.slack, contingencies)
        self._is_intact = contingencies.are_empty or not len(contingency_of)
        self._is_estimated = not (exact or self._is_intact)
        self._are_given = base.user_injections is not None
        if not self._is_intact:
            warn_of_idle_controls(base.grid, base.regulation.words)

    @cached_property
    def _lossless(self) -> OTDFRows:
        listed = self._batches.contingencies
        return OTDFRows(self._base.dc_system, self._terms, listed, self._contingency_of)

    def _solved(self) -> Iterator[tuple[Ints, EndPower, Effects | None, int]]:
        """Each contingency's rows and its solution, and its place in its batch."""
        base = self._base
        if self._is_intact:
            yield np.arange(len(self._contingency_of)), base.ends, None, 0
            return
        for effects in self._batches:
            problems = OutageProblems(base, effects)
            for index in np.flatnonzero(np.isin(effects.numbers, self._contingency_of)).tolist():
                rows, ends = (
                    np.flatnonzero(self._contingency_of == effects.numbers[index]),
                    base.ends,
                )
                if effects.contingencies.name(base.grid, index):
                    ends = linearized(outage := problems[index], require_solution(base, outage))
                yield rows, ends, effects, index

    def _factor_rows(self, end: int) -> Iterator[tuple[Ints, FactorRows]]:
        if not self._is_estimated:
            for rows, ends, effects, index in self._solved():
                jacobian, own = ends.jacobian, at_ends(self._terms[rows], np.full(len(rows), end))
                readouts, each = jacobian.balanced(ends.gradients(own)), np.full(len(rows), index)
                yield rows, FactorRows(jacobian.inverse, readouts, jacobian.sides, effects, each)
            return
        jacobian, ends = self._base.jacobian, self._base.ends
        estimate = Estimate.of(self._lossless, np.full(len(self._contingency_of), end))
        readouts = jacobian.balanced(estimate.gradients(ends)[1])
        readouts = readouts + estimate.to_new_slack(jacobian.ground, readouts.shape[1])
        for rows, part in self._lossless.parts:
            after = part.effects, part.contingency_of, estimate.at_buses[rows]
            yield rows, FactorRows(jacobian.inverse, readouts[rows], jacobian.sides, *after)

    def factors(self, columns: Columns, end: int, how: Schedule, dtype: DTypeLike) -> Floats:
        """Rows × `columns`, as in `FactorRows.table`."""
        if not self._is_intact:
            warn_of_changes(
                self._base.grid, self._batches, self._are_given and not self._is_estimated
            )
        return factor_table(self._factor_rows(end), len(self._contingency_of), columns, how, dtype)

    def trips(self, units: Ints) -> Sparse:
        """Rows × `units`: 1 where a row's contingency trips the unit."""
        return self._batches.contingencies.generators[self._contingency_of][:, units]

    def flows(self) -> Floats:
        """(from, to) × rows, in MW."""
        base, flows = self._base, np.empty((2, len(self._contingency_of)))
        if not self._is_intact:
            state = base.state.mean
            warn_of_assumptions(base.grid, base.slack, [self._batches], state, self._are_given)
        if self._is_estimated:
            energized = self._lossless.stacked(lambda part: part.energized)
            beyond_mean = (energized @ base.state.at_ends.real.T).T
            return np.asarray(self._lossless.flows(base.state.mean) + beyond_mean)
        for rows, ends, _, _ in self._solved():
            flows[:, rows] = (self._terms[rows] @ ends.mva.real.reshape(2, -1).T).T
        return flows
