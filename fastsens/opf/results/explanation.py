"""Why a price is what it is, as tables and in plain sentences."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...errors import InputError, listing, warn
from ...network.ids import flat, row_labels
from ...network.names import Names
from ...type_aliases import BusId
from ..solver.dispatch_solution import DispatchSolution
from .marginal_units import SHORTAGE, MarginalResponse, marginal_response

_NO_MOVE = 1e-7  # MW
_LARGE_MOVE = 10.0  # MW for 1 MW of load
_SAME_PRICE, _USUAL_BID = 1e-3, 10  # $/MWh. Where bids are smaller, so is the first.
_MAX_MOVES_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What sets the LMP at one bus in one interval. `str` of it gives a few sentences.

    bus, interval
        The bus's id, and the interval's label, which is None for a single dispatch.
    price
        `lmp`, `energy`, `loss` and `congestion`, in $/MWh.
    moves, violations
        For one more MW of load, by `interval` and by `generator` or relaxed `constraint`: its
        `move` in MW, its `bid` or penalty in $/MWh, and `cost` = move × bid. The costs add up to
        `one_more`. Load that is shed is among the violations.
    constraints
        The binding limits: `interval`, `constraint`, `shadow_price`, and its `share` of the price.
    ramps
        The binding ramps: `interval`, `generator` and `shadow_price`.
    one_more, one_less
        $/MWh that one more MW costs, and that one less saves; infinite if that is infeasible. If
        the price is `unique`, both are the LMP before any floor or cap.
    """

    bus: BusId
    interval: Hashable
    price: pd.Series
    moves: pd.DataFrame
    violations: pd.DataFrame
    constraints: pd.DataFrame
    ramps: pd.DataFrame
    one_more: float
    one_less: float
    _names: Names | None = field(default=None, init=False)
    _tolerance: float = field(default=_SAME_PRICE, init=False)

    @property
    def unique(self) -> bool:
        """Whether one more MW costs what one less saves."""
        return self.one_more - self.one_less <= self._tolerance

    @property
    def nearly_singular(self) -> bool:
        """Whether some unit moves by over 10 MW for one MW of load."""
        return bool((self.moves["move"].abs() > _LARGE_MOVE).any())

    @property
    def warnings(self) -> list[str]:
        """A sentence if the limits are `nearly_singular`, and one if the price is not `unique`."""
        found = []
        if self.nearly_singular:
            found.append(
                "The binding limits are nearly singular: a unit moves "
                f"{self.moves['move'].abs().max():,.1f} "
                "MW for 1 MW of load, so a small change in the data can change this price greatly."
            )
        if not self.unique:
            more = (
                f"costs {_dollars(self.one_more)}"
                if np.isfinite(self.one_more)
                else "cannot be served"
            )
            less = (
                f"saves {_dollars(self.one_less)}"
                if np.isfinite(self.one_less)
                else "cannot be absorbed"
            )
            found.append(f"The price is not unique: one more MW {more}, and one less {less}.")
        return found

    def __repr__(self) -> str:
        price = _dollars(self.price["lmp"])
        return f"<Explanation of {price} at bus {self.bus}{_when(self.interval)}>"

    def __str__(self) -> str:
        lmp, energy, loss, congestion = map(_dollars, self.price)
        bus = self._text("bus", self.bus)
        lines = [
            f"The price at bus {bus}{_when(self.interval)} is {lmp}/MWh: "
            f"{energy} for energy, {loss} for losses and {congestion} for congestion."
        ]
        if len(self.constraints):
            each = (
                f"{self._text('constraint', row['constraint'])}{_when(row['interval'])} "
                f"(shadow price {_dollars(row['shadow_price'])}, "
                f"{_dollars(row['share'])} of this price)"
                for row in self.constraints.to_dict("records")
            )
            lines.append(f"Binding limits: {listing(each, 3)}.")
        if len(self.ramps):
            each = (
                f"{self._unit(row.generator)}{_when(row.interval)}"
                for row in self.ramps.itertuples()
            )
            lines.append(f"Binding ramps: {listing(each, 4)}.")
        return "\n".join([*lines, *self._move_sentences(), *self.warnings])

    def _text(self, kind: str, id_: object) -> str:
        return self._names.text(kind, id_) if self._names else str(id_)

    def _unit(self, generator: object) -> str:
        return self._names.unit(generator) if self._names else f"generator {generator}"

    def _move_sentences(self) -> list[str]:
        units = self.moves.assign(who=list(map(self._unit, self.moves["generator"])))
        relaxed = [self._text("constraint", name) for name in self.violations["constraint"]]
        who = [
            name if name.startswith(SHORTAGE) else f"the violation of {name}" for name in relaxed
        ]
        limits = self.violations.assign(who=who)
        rows = [*units.to_dict("records"), *limits.to_dict("records")]
        rows.sort(key=lambda row: -round(abs(row["move"]), 4))  # as printed, so ties keep order
        if not rows:
            return []
        lines = ["For one more MW of load there:"]
        lines += [
            f"  {row['who']} {'rises' if row['move'] > 0 else 'falls'} "
            f"by {abs(row['move']):,.4f} MW{_when(row['interval'])} "
            f"at {_dollars(row['bid'])}, which adds {_dollars(row['cost'])}"
            for row in rows[:_MAX_MOVES_SHOWN]
        ]
        costs = [row["cost"] for row in rows]
        if rest := costs[_MAX_MOVES_SHOWN:]:
            lines.append(f"  {len(rest)} smaller moves add {_dollars(sum(rest))}")
        total = sum(costs)
        clipped = self.unique and abs(total - self.price["lmp"]) > 0.01 + 1e-4 * abs(total)
        caveat = ", before the floor or cap" if clipped else ""
        return [*lines, f"Together that is {_dollars(total)}{caveat}."]


def _dollars(amount: float) -> str:
    return f"{'-' if round(amount, 2) < 0 else ''}${abs(amount):,.2f}"


def _when(interval: Hashable) -> str:
    return "" if interval is None else f" in interval {interval}"


def explain(solution: DispatchSolution, index: int, bus: int, price: pd.Series) -> Explanation:
    problem = solution.problem
    (bus_id,) = problem.system.grid.bus_ids[[bus]].tolist()
    if np.isnan(price["lmp"]):
        raise InputError(f"bus {bus_id} has no price, since its island has no generator")
    response = marginal_response(solution, index, bus)
    labels = pd.Series(
        list(map(problem.intervals.label, range(len(problem.intervals)))), dtype=object
    )
    units = flat(row_labels(problem.system.grid, None, "generator"))
    found = Explanation(
        bus_id,
        labels[index],
        price.copy(),
        *_tables(response, labels, units),
        response.one_more,
        response.one_less,
    )
    object.__setattr__(found, "_names", Names(problem.system.grid))
    object.__setattr__(found, "_tolerance", _SAME_PRICE * min(problem.typical_bid / _USUAL_BID, 1))
    for warning in found.warnings:
        warn(f"bus {bus_id}{_when(labels[index])}: {warning}")
    return found


def _tables(
    response: MarginalResponse, labels: pd.Series, units: pd.Index
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    columns = response.columns
    columns = columns.assign(cost=columns["move"] * columns["price"], generator=columns["unit"] + 1)
    columns = columns[(columns["move"].abs() > _NO_MOVE) | (columns["cost"].abs() > _SAME_PRICE)]

    def summed(part: pd.DataFrame, key: str) -> pd.DataFrame:
        table = part.groupby(["interval", key], as_index=False)[["move", "cost"]].sum()
        table = table.assign(bid=table["cost"] / table["move"])
        return table[["interval", key, "move", "bid", "cost"]]

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        intervals = labels.to_numpy()[table["interval"].to_numpy(int)]
        return table.assign(interval=intervals).reset_index(drop=True)

    rows = response.rows[response.rows["shadow"] != 0].rename(columns={"shadow": "shadow_price"})
    limits = rows[rows["kind"] == "limit"].rename(columns={"name": "constraint"})
    by_limit = limits.groupby(["interval", "constraint"], as_index=False)
    limits = by_limit[["shadow_price", "share"]].sum()
    ramps = rows[rows["kind"] == "ramp"].rename(columns={"name": "generator"})
    moves = labelled(summed(columns[columns["unit"] >= 0], "generator"))
    violations = labelled(summed(columns[columns["constraint"] != ""], "constraint"))
    limits = labelled(limits.sort_values("share", key=abs, ascending=False))
    ramps = labelled(ramps[["interval", "generator", "shadow_price"]].astype({"generator": int}))
    for table in (moves, ramps):
        table["generator"] = units.take(table["generator"].to_numpy(int) - 1)
    return moves, violations, limits, ramps
