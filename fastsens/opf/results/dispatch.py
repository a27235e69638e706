"""A dispatch as users see it: labelled tables, and what can be asked of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...constraints import Constraint
from ...errors import InputError
from ...network.arguments import injection_columns
from ...network.ids import bus_labels, locate_bus, row_labels
from ...network.shift_keys import ShiftKeys
from ...type_aliases import BusesOrGroups, BusId, GroupsByBus
from ..linearized.limit_search import worst_rows
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution
from ..problem.dispatch_problem import DispatchProblem
from ..problem.pricing_run import MIN_RELAXATION
from ..solver.dispatch_solution import DispatchSolution
from ..solver.iterates import IterationRecord
from .congestion import constraints_of
from .explanation import Explanation, explain
from .ineffective_redispatch import ineffective_pairs
from .lmp import generator_prices, lmp_table, load_weighted_prices
from .settlement import settlement_table
from .shadow_prices import constraint_table
from .unenforced import unenforced_table


@dataclass(frozen=True, eq=False, repr=False)
class Dispatch:
    """The least-cost dispatch of one interval, and its prices.

    cost
        $/h of the bids, without penalties or any shortage. For a `redispatch`, the MW moved.
    converged, iterations
        Whether the MW and prices met the optimality conditions, and how many iterations were run.
    generation, load, flows
        MW by generator, by bus, and at each branch's from end.
    losses
        MW lost in the branches, or implied by the penalty factors.
    prices
        $/MWh by bus: `lmp` = `energy` + `loss` + `congestion`, where loss = −energy × loss factor
        and congestion = −Σ shift factor × shadow price. An island with no generator has NaN.
    constraints
        By name, yours and then the ratings that were needed: `flow`, `limit` and `violation` in MW,
        and `shadow_price` in $/MWh, positive where the upper limit binds and negative at the lower.
        Ratings that are held in MVA have that unit, and an `angle of branch 3` has degrees.
    curtailment
        MW by generator, for those whose self-schedule was curtailed.
    settlement
        $/h: `load_payment` − `generator_payment` = `net_revenue`, which is `congestion_revenue` +
        `loss_revenue`.
    history
        By iteration (`round`): `cost`, the number of `constraints` in the program, the largest
        `move` in MW, and the `mismatch` in MW and `price_error` in $/MWh that were left.
    """

    cost: float
    converged: bool
    iterations: int
    generation: pd.Series
    load: pd.Series
    flows: pd.Series
    losses: float
    prices: pd.DataFrame
    constraints: pd.DataFrame
    curtailment: pd.Series
    settlement: pd.Series
    history: pd.DataFrame
    _solution: DispatchSolution
    _index: int

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        problem = self._solution.problem
        unit = "MW moved" if problem.is_redispatch else "$/h"
        return f"<Dispatch of {problem.network.name}: {self.cost:,.2f} {unit}{state}>"

    @cached_property
    def moves(self) -> pd.Series:
        """MW by generator: its `generation` less its output in the case.

        For a `redispatch`, that output is the one after the slack has balanced the case.
        """
        grid = self._solution.problem.system.grid
        return (self.generation - grid.gen["output"] * grid.gen_on + 0.0).rename("move")

    @cached_property
    def phase_shifts(self) -> pd.Series:
        """Degrees by branch: the `shift` of each phase shifter that was free."""
        problem, _, outcome = self._solution.interval(self._index)
        grid, branches = problem.system.grid, problem.resources.shifter
        shifts = grid.branch["shift"] + problem.resources.turned(outcome.outputs)
        return pd.Series(shifts[branches] + 0.0, row_labels(grid, branches), name="shift")

    @cached_property
    def generator_prices(self) -> pd.Series:
        """$/MWh by generator, at which it is settled.

        That is the LMP at its bus, unless a limit binds after the unit's own loss: its MW are then
        gone, so they neither load nor relieve that limit.
        """
        _, point, priced = self._solution.interval(self._index)
        return pd.Series(generator_prices(point, priced), self.generation.index, name="price")

    @cached_property
    def dc_lines(self) -> pd.Series:
        """MW by DC line: its set-point at the from end, which is negative if it runs in reverse."""
        problem, _, outcome = self._solution.interval(self._index)
        labels = row_labels(problem.system.grid, None, "dc_line")
        return pd.Series(
            problem.resources.setpoints(outcome.outputs) + 0.0, labels, name="setpoint"
        )

    @cached_property
    def shortage(self) -> pd.Series:
        """MW by bus of the `load` that is shed at the `shortage_price`."""
        problem, _, outcome = self._solution.interval(self._index)
        resources = problem.resources
        shed = problem.system.grid.by_bus(resources.shed_bus, outcome.outputs[resources.shed])
        return pd.Series(
            np.minimum(shed, self.load.clip(lower=0)), self.load.index, name="shortage"
        )

    @cached_property
    def unenforced(self) -> pd.DataFrame:
        """The limits that the base case breaks, and that the dispatch was not asked to hold.

        A row has its `kind`, its `branch` or its `bus`, the `value` and the `limit`. The kinds are
        "mva" (rating A), "angle" (degrees), "voltage" (per unit) and "mvar" (of the units that hold
        a bus's voltage). The DC model has only angles.
        """
        return unenforced_table(self._solution.interval(self._index)[1])

    @property
    def binding(self) -> list[Constraint]:
        """The constraints that have a shadow price, as `shift_factors` takes them."""
        problem, _, priced = self._solution.interval(self._index)
        return constraints_of(problem.monitored_limits, priced.binding)

    def price_shares(self, buses: BusesOrGroups | None = None) -> pd.DataFrame:
        """Binding constraints × buses: −shadow price × shift factor, in $/MWh.

        A column adds up to that bus's congestion price, before any floor or cap. `buses` is one id,
        several, or a mask; None is all. Any may be a `Group`, such as a hub, whose column is the
        mean of its buses' by their weights. Raises InputError for an unknown bus.
        """
        problem, point, priced = self._solution.interval(self._index)
        rows, binding = point.rows.counted(priced.binding), priced.binding
        keys, labels = injection_columns(self._solution.problem.system.grid, buses, None)
        keys = keys.weights if isinstance(keys, ShiftKeys) else keys
        factors = rows.bus_factors() if keys is None else rows.key_factors(keys)
        names = pd.Index(problem.monitored_limits.names(binding), name="constraint", dtype=object)
        table = pd.DataFrame(factors * -priced.binding_prices[:, None], names, labels)
        return table.groupby(level=0, sort=False).sum()

    def load_prices(self, by: str | GroupsByBus = "area") -> pd.DataFrame:
        """By group of buses: Σ load × price / Σ load for each column of `prices`, and the `load`.

        `by` is "area", "zone", or a dict or Series of each bus's group. Only positive load counts,
        and a group that has none has NaN.
        """
        return load_weighted_prices(self._solution.problem.network, self.prices, self.load, by)

    def explain(self, bus: BusId) -> Explanation:
        """What sets the LMP at this bus: how each unit moves for one more MW of load there.

        Warns if the price is not unique, or if the binding limits are nearly singular. Raises
        InputError for an unknown bus, and for one whose island has no generator.
        """
        position = locate_bus(self._solution.problem.system.grid, bus)
        return explain(self._solution, self._index, position, self.prices.iloc[position])

    def ineffective_redispatch(
        self, least_move: float = 10.0, relief: float = 0.02
    ) -> pd.DataFrame:
        """Pairs of units that the limits moved far apart, for little relief on any of them.

        Against the dispatch without limits, a dearer unit was `raised` and a cheaper one `lowered`
        by `move` ≥ `least_move` MW, though their shift factors differ by under `relief` on every
        binding constraint. The column `relief` is the most MW that this moves on any of those, and
        `constraint` names the one on which it is worth the most.
        """
        return ineffective_pairs(self._solution, self._index, least_move, relief)


def solution_of(result: Dispatch) -> tuple[DispatchSolution, int]:
    """What lies behind a user's result, and its interval there, for the other packages."""
    if not isinstance(result, Dispatch):
        hint = "; pick one of its `intervals`" if hasattr(result, "intervals") else ""
        raise InputError(
            f"expected the Dispatch of one interval, not {type(result).__name__}{hint}"
        )
    return result._solution, result._index  # noqa: SLF001


def one_interval(
    result: Dispatch,
) -> tuple[DispatchProblem, OperatingPoint, IntervalSolution]:
    """The problem, the operating point, and the MW and prices of a user's result."""
    solution, index = solution_of(result)
    return solution.interval(index)


def still_overloaded(result: Dispatch) -> pd.DataFrame:
    """The worst row of `constraints` for each limit that is violated, the furthest past first."""
    problem, point, outcome = one_interval(result)
    limits, rows = problem.monitored_limits, outcome.active
    rows, _ = worst_rows(rows, limits.excess(rows.element, point.rows.true(rows).flows))
    worst = result.constraints.loc[limits.names(rows)]
    return worst[worst["violation"] > 0].sort_values("violation", ascending=False, kind="stable")


def dispatch_of(solution: DispatchSolution, index: int) -> Dispatch:
    problem, point, outcome = solution.interval(index)
    grid, data, own = problem.system.grid, problem.intervals[index], problem.resources.units
    units = row_labels(grid, None, "generator")
    prices, paid = lmp_table(data, point, outcome), generator_prices(point, outcome)
    curtailed = pd.Series((data.self_schedule - outcome.outputs)[own], units, name="curtailment")
    iterations = pd.RangeIndex(1, len(solution.history) + 1, name="round")
    lost = point.injections.sum() if point.jacobian is None else point.jacobian.losses
    return Dispatch(
        cost=float(data.bids.costs(outcome.outputs[None], data.online[None])[0]),
        converged=not solution.failure,
        iterations=len(solution.history),
        generation=pd.Series(outcome.outputs[own].copy(), units, name="generation"),
        load=pd.Series(data.load.copy(), bus_labels(grid), name="load"),
        flows=pd.Series(point.flows.copy(), row_labels(grid), name="flow"),
        losses=round(float(lost), 9) + 0.0,
        prices=prices,
        constraints=constraint_table(point, outcome, solution.constraints.active[index]),
        curtailment=curtailed[curtailed > MIN_RELAXATION],
        settlement=settlement_table(problem, data, outcome.outputs, prices, paid),
        history=pd.DataFrame(solution.history, iterations, IterationRecord._fields),
        _solution=solution,
        _index=index,
    )
