"""Newton's method in the kernels, for the base case or after any outage."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors, rows_of, unsigned
from fastsens_kernels.assembly import weighted_gram
from fastsens_kernels.newton.lu import BlockFactors, factor_blocks, solve_blocks
from fastsens_kernels.newton.pattern import Pattern, on_pattern, pattern_of
from fastsens_kernels.newton.steps import find_mismatch, jacobian_blocks, take_step
from fastsens_kernels.newton_lanes.base_case import Tree, tree_of

from ..linalg.sparse import values_at
from ..network.grid import Grid

_NONE = np.empty(0, int)
#: A mismatch this many times the least so far ends the attempt.
DIVERGED = 1e3
MAX_ITERATIONS = 20
_FAST_FALL = 0.02


class PowerFlow(NamedTuple):
    """A power flow to solve, by bus. Once it is solved, `voltage` is its solution."""

    power: Phasors  # MVA. The references' MW and the regulated buses' MVAr follow from the rest.
    voltage: Phasors
    regulated: Mask  # the PV and reference buses
    reference: Ints  # by island
    shares: Floats | None = None  # of a distributed slack; the references' MW then count too
    opened: Ints = _NONE  # branches that are out, though the grid has them in service
    dead: Ints = _NONE  # buses that those cut off; they keep their `voltage`, which means nothing
    shunts: Phasors | None = None  # G + jB beyond the grid's, in MW and MVAr at 1 per unit
    retapped: tuple[Ints, Phasors] | None = None  # branches, and what is added to their admittances
    # What the controls have come to.
    at_most: Mask | None = None  # for a bus at an MVAr limit: whether that is its upper one
    settings: Floats | None = None  # by device, if any has moved
    stuck: tuple[tuple[int, int], ...] = ()  # devices outside their band, each with the reason

    def with_shunts(self, buses: Ints, added: NDArray[np.complexfloating]) -> "PowerFlow":
        """With this G + jB added at each of these distinct buses."""
        if not added.any():
            return self
        shunts = np.zeros(len(self.power), complex) if self.shunts is None else self.shunts.copy()
        shunts[buses] += added
        return self._replace(shunts=shunts)

    @property
    def has_edits(self) -> bool:
        """Whether its admittances differ from the grid's."""
        return bool(len(self.opened)) or self.shunts is not None or self.retapped is not None


class PivotError(Exception):
    """The Jacobian cannot be factored without pivoting."""


def bus_pattern(grid: Grid) -> Pattern:
    ones = np.ones(grid.branch_count), np.ones(grid.bus_count)
    return pattern_of(weighted_gram(rows_of(grid.incidence), *ones)[0])


def by_entry(pattern: Pattern, matrix: sparse.csr_matrix) -> Phasors:
    """A matrix of buses × buses on the pattern."""
    matrix = matrix.tocsr()
    return on_pattern(pattern, unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data)


class CompiledNewton:
    """For PYPOWER's Ybus, Yf and Yt. `tolerance` is the mismatch in per unit at which it stops."""

    def __init__(
        self,
        grid: Grid,
        pattern: Pattern,
        matrices: tuple[sparse.csr_matrix, ...],
        tolerance: float,
    ) -> None:
        self._grid, self.pattern, self._at_ends = grid, pattern, matrices[1:]
        self.admittance, self.tolerance = by_entry(pattern, matrices[0]), tolerance

    @cached_property
    def branch_admittances(self) -> Phasors:
        """Branches × (Yff, Yft, Ytf, Ytt)."""
        grid, each = self._grid, np.arange(self._grid.branch_count)
        ends = grid.from_bus, grid.to_bus
        parts = [values_at(sparse.csr_array(at), each, end) for at in self._at_ends for end in ends]
        return np.column_stack(parts).astype(complex) / (1 + np.equal(*ends))[:, None]

    @cached_property
    def branch_entries(self) -> Ints:
        """Branches × 4: where those are on the pattern."""
        pattern, size = self.pattern, self._grid.bus_count
        keys = np.repeat(size * np.arange(size), np.diff(pattern.start)) + pattern.column
        ends = pattern.slot[[self._grid.from_bus, self._grid.to_bus]].astype(np.int64)
        return np.searchsorted(keys, (size * ends[:, None] + ends).reshape(4, -1).T)

    @cached_property
    def tree(self) -> Tree:
        return tree_of(self.pattern, self._grid.island)

    @cached_property
    def _diagonal(self) -> Ints:
        """By bus: where its own admittance is on the pattern."""
        pattern = self.pattern
        rows = np.repeat(np.arange(self._grid.bus_count), np.diff(pattern.start))
        return np.flatnonzero(rows == pattern.column)[pattern.slot]

    def edits(self, flow: PowerFlow, shunts_before: Phasors | None = None) -> tuple[Ints, Phasors]:
        """The entries of the admittances that differ in this power flow, and by how much."""
        entries, added = (
            self.branch_entries[flow.opened].ravel(),
            -self.branch_admittances[flow.opened].ravel(),
        )
        if flow.retapped is not None:
            entries = np.append(entries, self.branch_entries[flow.retapped[0]])
            added = np.append(added, flow.retapped[1])
        if flow.shunts is not shunts_before:
            none = np.zeros(len(flow.power), complex)
            now, before = (none if own is None else own for own in (flow.shunts, shunts_before))
            shunts = np.subtract(now, before)
            buses = np.flatnonzero(shunts)
            entries = np.append(entries, self._diagonal[buses])
            added = np.append(added, shunts[buses] / self._grid.base_mva)
        return entries, added

    def admittance_of(self, flow: PowerFlow) -> Phasors:
        admittance = self.admittance
        if flow.has_edits:
            np.add.at(admittance := admittance.copy(), *self.edits(flow))
        return admittance

    def on_slots(self, flow: PowerFlow) -> tuple[Phasors, Phasors, Phasors]:
        """Its admittances, voltages and schedule, as the kernels take them."""
        order = self.pattern.order
        return self.admittance_of(flow), flow.voltage[order], self.schedule(flow)[order]

    def factors_at(self, flow: PowerFlow) -> BlockFactors:
        """Of the Jacobian at this power flow's voltages."""
        return factor_blocks(self.pattern, jacobian_blocks(self.pattern, *self.on_slots(flow)))

    def linearized(self, flow: PowerFlow) -> Callable[[Phasors, Phasors], Phasors]:
        """A function that moves voltages near this solution's by one Newton step for some MVA."""
        pattern, order = self.pattern, self.pattern.order
        schedule, factors = self.schedule(flow)[order], self.factors_at(flow)
        has_equation = ~np.isnan(schedule.view(float)) / self._grid.base_mva

        def respond(voltage: Phasors, mva: Phasors) -> Phasors:
            voltage, step = voltage[order], (mva[order].view(float) * has_equation).view(complex)
            solve_blocks(pattern, factors, step)
            take_step(voltage, step)
            return voltage[pattern.slot]

        return respond

    def schedule(self, flow: PowerFlow) -> Phasors:
        """By bus, in per unit, with NaN for each equation that does not count."""
        schedule = flow.power * (1 / self._grid.base_mva)
        schedule.imag[flow.regulated] = schedule.real[flow.reference] = np.nan
        schedule[flow.dead] = complex(np.nan, np.nan)
        return schedule

    def try_to_solve(self, flow: PowerFlow) -> PowerFlow | None:
        """As `solve`, with None for a PivotError too."""
        with suppress(PivotError):
            return self.solve(flow, MAX_ITERATIONS)
        return None

    def solve(self, flow: PowerFlow, iterations: int, rises: float = np.inf) -> PowerFlow | None:
        """None if it does not converge before its mismatch has had so many `rises`.

        Raises PivotError.
        """
        pattern, (admittance, voltage, schedule) = self.pattern, self.on_slots(flow)
        balance = None if flow.shares is None else _Balance(self._grid, pattern, admittance, flow)
        step, least, last, factors = np.empty_like(voltage), np.inf, np.inf, None
        for done in range(iterations + 1):
            worst = find_mismatch(pattern, admittance, voltage, schedule, step)
            worst = max(worst, abs(balance.shortfall(voltage)).max()) if balance else worst
            is_solved = worst < self.tolerance
            if is_solved and factors is None:
                return flow
            rises, last = rises - (worst > last), worst
            if not is_solved and (done == iterations or not rises or not worst < DIVERGED * least):
                break
            # Near the solution the last factors serve again, and a step costs a tenth as much.
            if factors is None or not (is_solved or worst < _FAST_FALL * min(least, 1)):
                blocks = jacobian_blocks(pattern, admittance, voltage, schedule)
                factors = factor_blocks(pattern, blocks)
            least = min(least, worst)
            solve_blocks(pattern, factors, step)
            if not (done or np.isfinite(step).all()):
                raise PivotError
            if balance:
                with np.errstate(all="ignore"):
                    balance.move(factors, voltage, schedule, step)
            take_step(voltage, step)
            if is_solved:
                return flow._replace(voltage=voltage[pattern.slot])
        return None


class _Balance:
    """A distributed slack: for each island one more unknown, and its reference's P as equation."""

    def __init__(self, grid: Grid, pattern: Pattern, admittance: Phasors, flow: PowerFlow) -> None:
        assert flow.shares is not None
        self._pattern, self._island = pattern, grid.island[pattern.order]
        self._shares, self._reference = flow.shares[pattern.order], pattern.slot[flow.reference]
        parts = admittance, pattern.column.view(np.int32), pattern.start.view(np.int32)
        self._rows = sparse.csr_array(parts, (grid.bus_count,) * 2)[self._reference]
        self._scheduled = flow.power.real[flow.reference] / grid.base_mva

    def _sent(self, voltage: Phasors, others: Phasors) -> Floats:
        return np.asarray((voltage[self._reference] * self._rows.dot(others).conj()).real)

    def shortfall(self, voltage: Phasors) -> Floats:
        """By island: what the reference sends beyond its schedule."""
        return self._sent(voltage, voltage) - self._scheduled

    def move(
        self, factors: BlockFactors, voltage: Phasors, schedule: Phasors, step: Phasors
    ) -> None:
        """Add to `schedule` along the shares, and to `step`, so that no shortfall is left."""
        along = np.where(np.isnan(schedule.real), 0j, self._shares)
        solve_blocks(self._pattern, factors, along)
        by_step, by_share = (self._sent(voltage, 1j * voltage * x.conj()) for x in (step, along))
        own = self._shares[self._reference]
        amount = (self.shortfall(voltage) + by_step) / (own - by_share)
        self._scheduled += own * amount
        schedule.real += self._shares * amount[self._island]
        step += along * amount[self._island]
