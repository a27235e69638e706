"""One LP for many intervals. Only its bounds and prices change, and the basis carries over."""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ...errors import ConvergenceError
from ...linalg.sparse import selection
from ..linearized.shared_rows import SharedConstraints
from ..problem.bids import Bids, Segments
from ..problem.dispatch_problem import DispatchProblem
from ..problem.intervals import Intervals
from .lp_qp import Block, NoFeasiblePointError, Program
from .offer_columns import add_offers

_PIECES = 12  # with four, Newton's steps need three times as many exchanges


class OfferSlots(NamedTuple):
    """Columns that can hold the segments of any interval's bids, and then what is curtailed."""

    envelope: Segments  # with the widest bounds
    first: Ints  # by resource, and by whether the segment is quadratic
    curtailable: Ints

    @classmethod
    def of(cls, problem: DispatchProblem) -> "OfferSlots":
        intervals, count = problem.intervals, problem.resources.count
        least, most = intervals.min_output.min(axis=0), intervals.max_output.max(axis=0)
        widths, quadratic, kinds = (
            np.zeros(2 * count, int),
            np.zeros(2 * count),
            set(intervals.bids),
        )
        for bids in kinds:
            kind = _kinds(bids)
            widths, quadratic[kind] = (
                np.maximum(widths, np.bincount(kind, None, 2 * count)),
                bids.table[:, 4],
            )
        if len(kinds) > 1:  # a slot that is not in use holds 0
            least, most = np.minimum(least, 0), np.maximum(most, 0)
        curtailable = np.flatnonzero((intervals.self_schedule > intervals.min_output).any(axis=0))
        kind = np.append(np.repeat(np.arange(2 * count), widths), 2 * curtailable)
        envelope = Segments(
            kind // 2, 0.0 * kind, quadratic[kind], least[kind // 2], most[kind // 2]
        )
        return cls(envelope, np.cumsum(widths) - widths, curtailable)

    def filled(self, intervals: Intervals, curtailment_penalty: float) -> Floats:
        """The price, the lower bound and the upper, each of intervals × slots."""
        table, units = np.zeros((3, len(intervals), len(self.envelope.unit))), self.curtailable
        for bids, some in intervals.by_bids():
            kind = _kinds(bids)
            order = np.argsort(kind, kind="stable")
            slots = np.empty(len(kind), int)
            slots[order] = (
                self.first[kind[order]]
                + np.arange(len(kind))
                - np.searchsorted(kind[order], kind[order])
            )
            own = bids.segments(intervals.self_schedule[some], intervals.max_output[some])
            cells = (some, slots) if isinstance(some, slice) else np.ix_(some, slots)
            table[0][cells], table[1][cells], table[2][cells] = own.price, own.lower, own.upper
        if len(units):
            table[0, :, -len(units) :] = -curtailment_penalty
            table[1, :, -len(units) :] = (intervals.min_output - intervals.self_schedule)[:, units]
        return table


def _kinds(bids: Bids) -> Ints:
    return np.asarray(2 * bids.table[:, 0].astype(int) + (bids.table[:, 4] > 0))


class SharedProgram:
    """Quadratic bids are cut into pieces, so its solution is then only a start."""

    def __init__(self, problem: DispatchProblem, slots: OfferSlots) -> None:
        self._program, self._slots = Program(problem.typical_bid), slots
        self._columns = add_offers(self._program, problem, slots.envelope, _PIECES).astype(np.int32)
        self._to_outputs = selection(slots.envelope.unit, problem.resources.count)
        self._offers = np.full((3, len(self._columns)), np.nan)
        self._has_followed = False  # a pickup other than that of the rows
        self._rows, self._violation = np.empty(0, np.int32), dict[int, int]()

    def solve(self, constraints: SharedConstraints) -> tuple[Floats, Floats]:
        """Each interval's outputs, which are NaN if it has no solution, and its multipliers."""
        program, problem, columns = self._program, constraints.problem, self._columns
        self._add_new_rows(constraints)
        offers = self._slots.filled(problem.intervals, problem.curtailment_penalty)
        differs = (offers != np.concatenate([self._offers[:, None], offers[:, :-1]], axis=1)).any(
            axis=2
        )
        self._offers, upper = offers[:, -1], -constraints.at_no_output
        lower = np.where(constraints.is_inequality.reshape(upper.shape), -np.inf, upper)
        values, multipliers = np.full(offers.shape[1:], np.nan), np.zeros(upper.shape)
        cells, entries = self._following_the_pickup(constraints)
        for interval, (new_price, new_lower, new_upper) in enumerate(differs.T.tolist()):
            if new_price:
                program.set_cost(columns, offers[0, interval])
            if new_lower or new_upper:
                program.set_bounds(columns, offers[1, interval], offers[2, interval])
            program.set_row_bounds(self._rows, lower[interval], upper[interval])
            if len(cells):
                program.set_entries(cells, entries[interval])
            try:
                found = program.solve_again()
            except (NoFeasiblePointError, ConvergenceError):
                continue
            values[interval], multipliers[interval] = (
                found.values[columns],
                -found.duals[self._rows],
            )
        multipliers[np.isinf(lower) & (multipliers < program.zero_dual)] = 0
        return np.asarray(values @ self._to_outputs), multipliers

    def _add_new_rows(self, constraints: SharedConstraints) -> None:
        program, rows, first = self._program, constraints.rows, len(self._rows)
        if not (count := len(rows.sums.constant) - first):
            return
        element = rows.active.element[max(first - len(rows.islands), 0) :].tolist()
        new = [each for each in dict.fromkeys(element) if each not in self._violation]
        columns = program.add_columns(
            len(new), constraints.problem.penalty, 0, np.inf, is_penalty=True
        )
        self._violation.update(zip(new, columns.tolist(), strict=True))
        violations = np.array([self._violation[each] for each in element], int)
        blocks: list[Block] = [
            (self._columns, rows.sums.at_outputs[first:].take(self._slots.envelope.unit, axis=1)),
            (violations, -selection(count - len(element) + np.arange(len(element)), count).T),
        ]
        added = program.add_rows(blocks, np.zeros(count), np.zeros(count))
        self._rows = np.append(self._rows, added).astype(np.int32)
        program.pass_on()

    def _following_the_pickup(self, constraints: SharedConstraints) -> tuple[Ints, Floats]:
        """The row and column of each entry that a pickup changes, and intervals × those entries."""
        rows, unit = constraints.rows, self._slots.envelope.unit
        if (per_mw := constraints.per_mw_lost) is None and not self._has_followed:
            return np.empty((0, 2), int), np.empty((0, 0))
        self._has_followed = per_mw is not None
        if per_mw is None:
            per_mw = np.zeros((len(constraints.at_no_output), len(rows.loser)))
        lost, slot = np.nonzero(rows.lost.at_outputs[:, unit])
        keys, cell = np.unique(rows.loser[lost] * len(unit) + slot, return_inverse=True)
        added = (per_mw[:, lost] * rows.lost.at_outputs[lost, unit[slot]]) @ selection(
            cell, len(keys)
        )
        row, slot = np.divmod(keys, len(unit))
        cells = np.column_stack([self._rows[row], self._columns[slot]])
        return cells, added + rows.sums.at_outputs[row, unit[slot]]
