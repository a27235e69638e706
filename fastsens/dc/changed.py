"""The DC system of the grid after a contingency."""

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.states import case_state
from ..constraints import Outage
from ..contingency.assumptions import warn_of_assumptions, warn_of_changes
from ..contingency.batches import effects_of
from ..contingency.changed_grid import grid_after
from ..contingency.contingency_list import resolve_outage
from ..network.balancing import with_added, with_pickup
from ..network.references import over_ties


def system_after(system: DCSystem, outage: Outage, has_flows: bool = True) -> DCSystem:
    """Factored anew, with the slack that is left. Its grid is balanced, with the pickup in it."""
    grid, listed = system.grid, resolve_outage(system.grid, outage)
    if listed.are_empty:
        return system
    effects = effects_of(grid, system.slack, listed)
    if has_flows:
        warn_of_assumptions(grid, system.slack, [[effects]], case_state(grid), are_given=False)
    else:
        warn_of_changes(grid, [effects])
    after, slack = grid_after(effects, effects.grid)
    like = None if len(listed.closed) else system
    return balanced(DCSystem(after, slack, system.threads, system.susceptance, like))


def balanced(system: DCSystem) -> DCSystem:
    """With the same flows, and what the slack supplies written into its grid."""
    grid = with_pickup(system.grid, system.slack, -system.grid.by_island(system.grid.injections))
    if len(grid.ties):  # each reference's units give what it supplies
        grid = with_added(grid, over_ties(grid, system.solve_flows(grid.injections, system.shifts)))
    return system.under(system.slack, grid)
