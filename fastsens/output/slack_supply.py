"""Say what the slack supplies, since every flow depends on it."""

import numpy as np

from fastsens_kernels.arrays import Floats

from ..ac.model import ACModel, base_case_of
from ..contingency.overruns import furthest_past_limits
from ..dc.model import DCModel, system_of
from ..errors import listing
from ..linalg.sparse import selection
from ..network.grid import Grid
from ..network.injections import resolve_periods
from ..network.names import Names
from ..type_aliases import Injections
from .terminal import number

_LEAST_SHOWN = 0.05  # MW


def slack_supply(model: DCModel | ACModel, injections: Injections | None = None) -> str:
    """A sentence or two. Units are named only at the case's own outputs."""
    if isinstance(model, ACModel) and injections is None:
        base = base_case_of(model)
        grid, state = base.grid, base.state.mean
        assert state.supplied is not None
        by_island, by_unit = grid.by_island(state.supplied.by_bus), state.supplied.by_device
        before = (state.devices - by_unit)[: len(grid.gen)]
        if state.supplied.is_distributed:
            by_unit = base.slack.supplying_units(grid) * by_island[grid.island[grid.gen_bus]]
        overrun = _overrun(grid, before, by_unit[: len(grid.gen)])
        return _supply(by_island) + overrun * (base.user_injections is None)
    system = base_case_of(model) if isinstance(model, ACModel) else system_of(model)
    grid, slack = system.grid, system.slack
    if injections is None:
        by_island = -grid.by_island(grid.injections)
        by_unit = slack.supplying_units(grid) * by_island[grid.island[grid.gen_bus]]
        return _supply(by_island) + _overrun(grid, grid.gen["output"], by_unit)
    periods = resolve_periods(grid, injections)
    by_period = -periods.values @ selection(grid.island[periods.buses], len(grid.island_size))
    if len(by_period) == 1:
        return _supply(by_period[0])
    least, most = (number(extreme(by_period.sum(axis=1)), 1) for extreme in (np.min, np.max))
    losses = ", and the losses," * isinstance(model, ACModel)
    return f"The slack supplies from {least} to {most} MW{losses} to balance a period."


def _supply(by_island: Floats) -> str:
    amounts = by_island[abs(by_island) >= _LEAST_SHOWN]
    if len(amounts) > 1:
        each = listing((number(mw, 1) for mw in amounts[np.argsort(-abs(amounts))]), 3)
        return f"The slack supplies {each} MW to balance {len(amounts):,} islands."
    verb = "takes out" if amounts.sum() < 0 else "supplies"
    return f"The slack {verb} {number(abs(amounts.sum()), 1)} MW to balance the grid."


def _overrun(grid: Grid, before: Floats, by_unit: Floats) -> str:
    worst = furthest_past_limits(grid, np.arange(len(grid.gen)), before, before + by_unit)
    if worst is None:
        return ""
    return (
        f" That takes {Names(grid).unit(grid.id_of('gen', worst.place))} {worst.text}, which can "
        "overload branches; balance the case, or choose another --slack."
    )
