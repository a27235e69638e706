"""The table of constraints: flow, limit, shadow price and violation."""

import numpy as np
import pandas as pd

from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution
from ..problem.monitored_limits import ActiveRows
from ..problem.pricing_run import MIN_RELAXATION

LEAST_VIOLATION = 20 * MIN_RELAXATION  # MW


def constraint_table(
    point: OperatingPoint, outcome: IntervalSolution, near: ActiveRows
) -> pd.DataFrame:
    """By name: the user's constraints, then the limits that are active, or `near` and reached.

    The flow is that of the more loaded end, and the shadow price the sum over both ends and sides.
    """
    monitored_limits = point.problem.monitored_limits
    bounds = monitored_limits.limits.of(near.element).scaled(1 - 1e-6)
    user, reached = monitored_limits.user_rows(), bounds.violated(point.rows.true(near).flows)
    active = ActiveRows.joined([user, outcome.active, near.take(reached)])
    shadow = np.zeros(len(active.element))
    shadow[len(user.element) :][: len(outcome.shadow_price)] = outcome.shadow_price
    flow, unit = point.rows.true(active).flows, monitored_limits.mw_per_unit(active.element)
    excess = monitored_limits.excess(active.element, flow)
    order = np.lexsort(
        (
            -excess,
            active.contingency,
            active.element,
            ~monitored_limits.is_user_constraint(active.element),
        )
    )
    names = pd.Index(monitored_limits.names(active.take(order)), name="constraint", dtype=object)
    columns = {
        "flow": flow / unit,
        "limit": monitored_limits.limits.loading(active.element, flow)[1] / unit,
        "shadow_price": shadow * unit,
        "violation": np.where(excess > LEAST_VIOLATION, excess / unit, 0),
    }
    table = pd.DataFrame({name: values[order] for name, values in columns.items()}, names)
    total = table["shadow_price"].groupby(level=0).sum()
    tightest = pd.Series(excess[order]).groupby(names, sort=False).idxmax().to_numpy(int)
    return table.iloc[tightest].assign(shadow_price=total)
