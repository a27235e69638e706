"""The grid of an interval, after its planned outages."""

from collections.abc import Sequence
from typing import NamedTuple

from ...b_matrix.dc_system import DCSystem
from ...contingency.assumptions import warn_of_changes
from ...contingency.batches import effects_of
from ...contingency.changed_grid import grid_after
from ...contingency.contingency_list import resolve_outage
from ...network.grid import Grid
from ...network.slack import SlackShares
from ...type_aliases import BranchId
from .interval_slacks import IntervalSlacks, remember
from .resources import Resources


class Topology(NamedTuple):
    system: DCSystem
    resources: Resources
    slacks: IntervalSlacks


class Topologies:
    """One for each of the `sets` of branches that are out. Only the latest stay factored.

    The first set is empty, and its topology is the `case`'s.
    """

    def __init__(
        self, case: Topology, pickup: SlackShares | None, sets: Sequence[tuple[BranchId, ...]]
    ) -> None:
        self.case, self._pickup, self._sets = case, pickup, sets
        self._known: dict[int, Topology] = {}

    def __getitem__(self, number: int) -> Topology:
        if not number:
            return self.case
        if number not in self._known:
            system, resources, _ = self.case
            grid, slack, pickup = self._after(number)
            own = DCSystem(grid, slack, system.threads, like=system)
            topology = Topology(own, resources.on(grid), IntervalSlacks(own, pickup))
            remember(self._known, number, topology)
        return self._known[number]

    def grid(self, number: int) -> Grid:
        """With the warnings that its outages are due."""
        return self._after(number, warns=True)[0] if number else self.case.system.grid

    def _after(
        self, number: int, warns: bool = False
    ) -> tuple[Grid, SlackShares, SlackShares | None]:
        system, grid = self.case.system, self.case.system.grid
        effects = effects_of(grid, system.slack, resolve_outage(grid, list(self._sets[number])))
        if warns:
            warn_of_changes(grid, [effects])
        after, slack = grid_after(effects, grid)
        after.source = grid.source  # or one warning would become one for each set
        if self._pickup is None or not effects.cut.nnz:
            return after, slack, self._pickup
        return after, slack, grid_after(effects.under(self._pickup), grid, after.reference)[1]
