"""Screen the outages that only open branches. From start to end, the kernels do it alone."""

import numpy as np

from fastsens_kernels.arrays import Ints, Mask
from fastsens_kernels.newton_lanes import outages
from fastsens_kernels.newton_lanes.limits import watched
from fastsens_kernels.newton_lanes.reactive_limits import ReactiveLimits
from fastsens_kernels.newton_lanes.solver import Precision, Solver

from ...contingency.violations import Violations
from ...linalg.sparse import Sparse
from ..base_case import BaseCase
from ..controls.rounds import MVAR_TOLERANCE, VOLTAGE_TOLERANCE
from ..lanes import Factored, switching_sources
from ..power_flow import ACSystem
from .limit_check import LimitCheck


def precision_for(bus_count: int) -> Precision:
    """The step is a sum over all buses, so a larger grid's may be longer."""
    return Precision(step=min(2e-10 * bus_count**0.5, 3e-8), mismatch=1e-6)


def has_plain_rounds(base: BaseCase, shared: Factored) -> bool:
    """Whether all that acts after an outage are sources with fixed MVAr limits, if anything."""
    controls = base.regulated.controls
    return not base.regulation.acts or not (
        base.regulation.devices
        or controls.curves
        or controls.susceptance.any()
        or len(base.grid.ties)
        or len(shared.sources) < len(switching_sources(controls))
    )


class PlainScreen:
    """What all threads share."""

    def __init__(self, base: BaseCase, shared: Factored, check: LimitCheck) -> None:
        self._base, self._shared, self._check = base, shared, check
        rated, kept = check.rated.astype(np.int64), check.term_ends.astype(np.int64)
        edge = _edges(shared, rated)
        self._checks = outages.Checks(check.limits, edge, rated, kept, _limits(base, shared))
        self._watched = watched(shared.base, check.limits, edge, kept)

    def room(self) -> tuple[Solver, outages.Run]:
        """For one thread."""
        solver = self._shared.solver(
            precision_for(self._base.grid.bus_count),
            self._base.delivery_if_distributed,
            self._watched,
        )
        return solver, outages.new_run(self._checks)

    def run(
        self,
        room: tuple[Solver, outages.Run],
        listed: outages.Outages,
        opened: Sparse,
        places: Ints,
        numbers: Ints,
    ) -> tuple[list[Violations], Mask]:
        """The violations after the `listed` outages at these `places`, and which were solved."""
        (solver, run), check, found = room, self._check, []
        voltages = np.zeros((len(places), len(check.term_ends)), complex)
        is_solved, numbers = np.zeros(len(places), bool), numbers.astype(np.int32)
        run = run._replace(outages=places, is_solved=is_solved, voltages=voltages)
        for count in outages.screen(solver, listed, self._checks, run):
            which, value = run.which[:count].copy(), run.value[:count].copy()
            found.append(check.numbered(numbers[run.owner[:count]], which, value))
        if check.has_constraints:
            is_open = opened[places[is_solved]][:, check.terms].toarray() != 0
            flows = check.term_sums(self._shared.start, voltages[is_solved], is_open)
            found.append(check.of_constraints(numbers[is_solved], flows))
        return found, is_solved


def in_tree_order(ac_system: ACSystem, opened: Sparse, places: Ints) -> Ints:
    """These rows of `opened`, sorted so that neighbours share most of their region."""
    grid, slot = ac_system.grid, ac_system.compiled.pattern.slot
    first = np.append(opened.indices, 0)[opened.indptr[places]]
    lowest = np.append(np.minimum(slot[grid.from_bus], slot[grid.to_bus]), 0)[first]
    return places[np.argsort(lowest, kind="stable")]


def _edges(shared: Factored, branches: Ints) -> Ints:
    """The edge of the tree that each branch lies on, or one past the last if there is none."""
    grid, edge_entry = shared.ac_system.grid, shared.base.tree.edge_entry
    entry = shared.ac_system.compiled.branch_entries[branches, 1:3].min(axis=1)
    has_one = (grid.branch_on & (grid.from_bus != grid.to_bus))[branches]
    return np.where(has_one, np.searchsorted(edge_entry, entry), len(edge_entry))


def _limits(base: BaseCase, shared: Factored) -> ReactiveLimits:
    controls, at_most, buses = base.regulated.controls, shared.start.at_most, shared.sources
    least, most = limits = (controls.reactive + controls.mvar)[:, buses]
    returns = np.zeros(0) if controls.returns is None else controls.returns[buses]
    return ReactiveLimits(
        np.ascontiguousarray(limits.T / base.grid.base_mva),
        controls.setpoint[buses],
        (MVAR_TOLERANCE / base.grid.base_mva, VOLTAGE_TOLERANCE),
        (returns * (most > least + MVAR_TOLERANCE)).astype(np.int8),
        np.zeros(len(buses), np.int8) if at_most is None else at_most[buses].astype(np.int8),
    )
