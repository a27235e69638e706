"""A limit on one branch's flow, standing in for a post-outage constraint (Baldick, 2003)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..constraints import Constraint
from ..contingency.otdf import constraint_rows
from ..dc.model import DCModel, system_of
from ..errors import InputError
from ..network.ids import branch_positions
from ..type_aliases import AmountsByBus, BranchId
from .table_checks import FactorTable, factor_table, require_known

_ROUNDING = 1e-9


def proxy_ratios(
    factors: FactorTable | AmountsByBus, outage_factors: FactorTable | AmountsByBus
) -> pd.DataFrame:
    """By bus: how a proxy's shift factor (PTDF) compares with the true post-outage one (OTDF).

    Each argument is one row of factors by bus: a dict, a Series or a DataFrame of one row. The
    columns are `factor`, `outage_factor`, `ratio` = factor / outage_factor, and `wrong_sign`, where
    their product is negative. A faithful proxy has one ratio everywhere. Raises InputError unless
    both have the same buses.
    """
    proxy, true = (_one_row(row) for row in (factors, outage_factors))
    require_known(
        proxy.index.symmetric_difference(true.index),
        pd.Index([]),
        "bus {} has only one of the two factors",
    )
    table = pd.DataFrame({"factor": proxy, "outage_factor": true.reindex(proxy.index)})
    table = table.mask(table.abs() < _ROUNDING, 0.0)
    ratio = table["factor"] / table["outage_factor"]
    return table.assign(ratio=ratio, wrong_sign=table["factor"] * table["outage_factor"] < 0)


def _one_row(row: FactorTable | AmountsByBus) -> pd.Series:
    table = factor_table(pd.Series(row) if isinstance(row, dict) else row)
    if len(table) != 1:
        raise InputError(f"expected one row of shift factors, not {len(table)}")
    return table.iloc[0]


@dataclass(frozen=True, eq=False, repr=False)
class Proxy:
    """A limit on one branch's base-case flow that stands in for a post-outage constraint.

    limit, constraint
        The MW on the branch, and that one-way limit as a `Constraint`.
    true_constraint
        The constraint that it stands in for.
    ratios
        By bus: the branch's shift `factor`, the constraint's `outage_factor`, their `ratio`, and
        `wrong_sign`, where an injection loads one of the two limits and relieves the other.
    """

    limit: float
    constraint: Constraint
    true_constraint: Constraint
    ratios: pd.DataFrame
    _dc: DCModel

    def __repr__(self) -> str:
        return f"<Proxy for {self.true_constraint.name!r}: {self.limit:,.6g} MW>"

    def judge(self, injections: AmountsByBus | None) -> str:
        """Whether the proxy admits these net MW by bus, and whether the true constraint agrees.

        It returns "rightly admitted", "wrongly admitted", "rightly refused" or "wrongly refused".
        """
        admitted, secure = (
            self._holds(c, injections) for c in (self.constraint, self.true_constraint)
        )
        return (
            f"{'rightly' if admitted == secure else 'wrongly'} "
            f"{'admitted' if admitted else 'refused'}"
        )

    def _holds(self, constraint: Constraint, injections: AmountsByBus | None) -> bool:
        flow = self._dc.constraint_flows(constraint, injections).item()
        lower, upper = constraint.bounds
        return bool(lower - _ROUNDING <= flow <= upper + _ROUNDING)


def proxy_limit(
    dc: DCModel, branch: BranchId, constraint: Constraint, injections: AmountsByBus | None = None
) -> Proxy:
    """The flow on `branch` at which `constraint` reaches its nearer limit, as a `Proxy`.

    With f the branch's base-case flow and F the constraint's, in the DC model `dc` at `injections`
    (net MW by bus, by default the case's):

        limit = f + (bound − F) / a

    If the branch is monitored or lost in the constraint, a is its coefficient in F, with the LODFs
    folded in, so only its flow is varied. For any other branch a = F / f, so both flows scale in
    proportion. Raises InputError if a is 0, or if the constraint has no limit.
    """
    system = system_of(dc)
    (position,) = branch_positions(system.grid, [branch], "the proxy").tolist()
    flow = dc.flows(injections).iloc[position]
    true_flow = dc.constraint_flows(constraint, injections).item()
    lower, upper = constraint.bounds
    side, bound = (1, upper) if upper - true_flow <= true_flow - lower else (-1, lower)
    slope = constraint_rows(system, constraint)[0].stacked(lambda rows: rows.terms)[0, position]
    if abs(slope) < _ROUNDING and abs(flow) > _ROUNDING:
        slope = true_flow / flow
    if abs(slope) < _ROUNDING or not np.isfinite(bound):
        raise InputError(f"no flow on branch {branch} takes {constraint.name!r} to a limit")
    limit = float(flow + (bound - true_flow) / slope)
    bounds = (-np.inf, limit) if side * slope > 0 else (limit, np.inf)
    proxy = Constraint(
        f"proxy for {constraint.name}", {position + 1: 1.0}, bounds[1], lower=bounds[0]
    )
    ratios = proxy_ratios(dc.ptdf(position + 1), dc.shift_factors(constraint))
    ratios["wrong_sign"] = ratios["factor"] * ratios["outage_factor"] * slope < 0
    return Proxy(limit, proxy, constraint, ratios, dc)
