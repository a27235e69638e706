"""Branch flows for a table of injections, after any one contingency."""

import numpy as np

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import FEWER_PERIODS, FlowTable, flow_tables, period_flows
from ..b_matrix.states import StateLayout
from ..contingency.effects import Effects
from ..contingency.load_pickup import LoadPickup, sums_in
from ..contingency.post_contingency import PostContingency
from ..linalg.sparse import entries, selection
from ..memory import allocate
from ..network.injections import Periods

_CELLS_IN_CACHE = 2**18  # a rank-k update goes in pieces that stay in the cache


def base_flows(
    system: DCSystem, periods: Periods, schedule: Schedule, effects: Effects | None = None
) -> Floats:
    """Periods × branches, in MW, with the injections that the contingency in `effects` leaves."""
    effects = effects if effects and len(effects.losses.owner) else None
    if effects is None and (system.slack.kind != "load" or len(periods.values) == 1):
        return period_flows(system, periods, schedule)
    periods.require_finite()
    flows = allocate(len(periods.values), system.grid.branch_count, float, FEWER_PERIODS)
    for table in flow_tables(system, periods, schedule):
        own = _after(effects, table) if effects else table.periods
        flows[table.first : table.first + len(table)] = period_flows(
            system, own, system.without_progress
        )
    return flows


def flows_after(after: PostContingency, periods: Periods, schedule: Schedule) -> Floats:
    """Periods × branches, in MW, after its one contingency.

    With K the opened branches, f' = f + LODF[:, K] · f[K]. For several branches the LODF is the
    generalized one, of their joint outage. A branch that is lost or cut off carries 0.
    """
    system, outages, count = after.system, after.outages, after.system.grid.branch_count
    outages.require_solvable()
    flows = base_flows(system, periods, schedule, after.effects)
    all_branches = selection(np.arange(count), count)
    lodf = system.phase_shift_table(all_branches, outages.compensation, system.without_progress).T
    step = max(1, _CELLS_IN_CACHE // max(1, count))
    for first in range(0, len(flows), step):
        piece = flows[first : first + step]
        piece += piece[:, outages.opened] @ lodf
    flows[:, after.effects.deenergized.indices] = 0
    return flows


def _after(effects: Effects, table: FlowTable) -> Periods:
    """The injections less what is lost, with what the slack that is left picks up."""
    grid, losses, balances = effects.grid, effects.losses, effects.balances
    values = table.periods.values
    if np.array_equal(table.periods.buses, np.arange(grid.bus_count)):
        values = values.copy()
    else:
        values = np.array(list(table.periods))
    buses, row = np.unique(losses.bus, return_inverse=True)
    lost = entries(row, losses.entry, losses.share, (len(buses), StateLayout.of(grid).size))
    values[:, buses] -= sums_in(table, lost)
    is_there = 1.0 * (grid.island == balances.island[:, None])
    if table.weights is not None:
        mw = LoadPickup(effects, table, np.empty(0, int)).mw
        values += mw @ (is_there * effects.what_runs(0)[0]) * table.weights
    weights = is_there * effects.slack_after(0).weights
    weighted = np.flatnonzero(weights.any(axis=0))
    values[:, weighted] -= values @ is_there.T @ weights[:, weighted]
    return table.periods.with_values(values)
