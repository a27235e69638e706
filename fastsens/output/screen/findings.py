"""What a screen and its base case show, with the worst first, and the verdict on it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...ac.model import ACModel
from ...constraints import Monitored, as_tuple
from ...contingency.contingency_list import is_word
from ...contingency.monitored import resolve_constraints
from ...contingency.screening import Screening, names_of, periods_of_voltages, violation_counts
from ...contingency.study import Asked
from ...dc.model import DCModel
from ...errors import held_warnings
from ...network.names import Names
from ...network.network import grid_of
from ...network.rating_units import RatingUnits
from ..terminal import counted
from .base_case import base_loadings, base_voltage_violations, normal_voltage_limits


class Statement(NamedTuple):
    """A sentence of the verdict, and whether it calls for attention."""

    text: str
    is_trouble: bool


class Findings:
    """The `screening` that `model` gave for these arguments, with its base case checked too.

    `periods` are the injections and the reactive load of an AC screen, and `ratings` the schedule
    of a DC one.
    """

    def __init__(
        self,
        model: DCModel | ACModel,
        screening: Screening,
        asked: Asked,
        threshold: float = 1.0,
        *,
        measure: str = "mva",
        periods: tuple[pd.Series | pd.DataFrame | None, ...] = (None, None),
        ratings: pd.DataFrame | None = None,
    ) -> None:
        self.screening, self.threshold, self.is_ac = (
            screening,
            threshold,
            isinstance(model, ACModel),
        )
        grid, monitored = grid_of(model.network), asked.monitored
        self.names, self.rating = names_of(screening) or Names(grid), (asked.rating or "C").upper()
        interfaces = monitored.constraints if isinstance(monitored, Monitored) else ()
        constraints = resolve_constraints(grid, (*as_tuple(asked.constraints), *interfaces))
        self.has_constraints = bool(constraints.constraints)
        self._is_narrowed = monitored is not None
        self._in_pairs = is_word(asked.contingencies, "n-2")
        self.in_mva = self.is_ac and measure == "mva"

        base_flows = screening.base_flows
        normal, emergency = (RatingUnits.of(grid, letter) for letter in ("A", self.rating))
        differ = (normal.current != emergency.current) | (normal.power != emergency.power)
        if self.in_mva and differ.any():
            # The screen's flows suit its own rating, which may limit a current where A does not.
            assert isinstance(model, ACModel)
            with held_warnings():
                base_flows = model.screen(
                    (),
                    constraints=asked.constraints,
                    injections=periods[0],
                    reactive_load=periods[1],
                    rating="A",
                    monitored=monitored,
                ).base_flows
        #: Every limit of the base case. See `base_loadings`.
        self.base_loadings = base_loadings(grid, base_flows, constraints, threshold, ratings)
        self.base_overloads = self.base_loadings.query("overloaded").drop(columns="overloaded")
        #: The buses past a limit in the base case.
        self.base_voltages = pd.DataFrame(columns=["bus", "magnitude", "limit"])
        if screening.base_voltages is not None:
            limits = normal_voltage_limits(grid, monitored)
            past = base_voltage_violations(screening.base_voltages, limits)
            self.base_voltages = _furthest_first(past)

    @property
    def unit(self) -> str:
        """Of flows and limits. The user's constraints are in MW even if the branches are not."""
        return "MW" if not self.in_mva else "MVA or MW" if self.has_constraints else "MVA"

    @cached_property
    def worst_overloads(self) -> pd.DataFrame:
        """`Screening.worst`, computed once."""
        return self.screening.worst

    def overloads(self) -> pd.DataFrame:
        """All the violations with their `base_flow`, the most loaded first."""
        violations, base = self.screening.violations, self.screening.base_flows
        period = np.zeros(len(violations), int)
        if isinstance(base, pd.DataFrame):
            period = np.repeat(np.arange(len(base)), violation_counts(self.screening))
        column = base.axes[-1].get_indexer(pd.Index(violations["branch"].array))
        table = violations.assign(base_flow=np.atleast_2d(base.to_numpy())[period, column])
        return table.sort_values("loading", ascending=False, kind="stable")

    def voltages_with_changes(self) -> pd.DataFrame:
        """`Screening.voltages` of an AC screen, with each one's `base_magnitude` and `change`."""
        voltages, base = self.screening.voltages, self.screening.base_voltages
        assert base is not None
        period = periods_of_voltages(self.screening) if isinstance(base, pd.DataFrame) else 0
        column = base.axes[-1].get_indexer(pd.Index(voltages["bus"]))
        before = np.atleast_2d(base.to_numpy())[period, column]
        return voltages.assign(base_magnitude=before, change=voltages["magnitude"] - before)

    def voltages(self) -> pd.DataFrame:
        """Likewise, the furthest first, and those that the base case has too at the end."""
        voltages = _furthest_first(self.voltages_with_changes())
        return voltages.sort_values("violated_before", kind="stable")

    @cached_property
    def splits(self) -> pd.DataFrame:
        """Each contingency that splits the grid, in the period in which it cuts off the most."""
        splits = self.screening.islanding.sort_values(["load", "generation"], ascending=False)
        return splits.drop_duplicates("contingency") if "period" in splits else splits

    @property
    def unsolved(self) -> pd.DataFrame:
        return pd.DataFrame({"contingency": pd.Series(list(self.screening.unsolved), dtype=object)})

    def verdict(self) -> list[Statement]:
        """Say what was screened, and count every kind of trouble."""
        screening, voltages = self.screening, self.screening.voltages
        scope = _contingencies(screening.contingency_count)
        if isinstance(screening.base_flows, pd.DataFrame):
            scope += f" in {counted(len(screening.base_flows), 'period')}"
        scope += " screened in AC." if self.is_ac else " screened in DC, with no check of voltages."
        statements = [Statement(scope, False)]
        if count := len(screening.unsolved_periods):
            text = f"The base case has no solution in {counted(count, 'period')}."
            statements.append(Statement(text, True))
        statements.append(self._on_overloads())
        if self.is_ac:
            counts = voltages["bus"].nunique(), self.base_voltages["bus"].nunique()
            statements.append(self._on_limits("bus", "buses", "past a voltage limit", *counts))
        if screening.contingency_count or screening.unsolved:
            splits, unsolved = len(self.splits), len(screening.unsolved)
            text = f"{_contingencies(splits) if splits else 'No contingency'} "
            text += f"{'split' if splits > 1 else 'splits'} the grid, and "
            if unsolved:
                text += f"{unsolved:,} {'have' if unsolved > 1 else 'has'} no solution."
            else:
                text += "none is unsolved."
            statements.append(Statement(text, bool(splits or unsolved)))
        if self._in_pairs:
            statements.append(Statement("What one outage causes alone is not counted.", False))
        return statements

    def verdict_text(self) -> str:
        return " ".join(statement.text for statement in self.verdict())

    @property
    def overloaded(self) -> str:
        """The words for a flow past the threshold."""
        return "overloaded" if self.threshold == 1 else f"loaded past {100 * self.threshold:g}%"

    def limits_text(self) -> str:
        """Say which limits were used."""
        text = f"Branches are held to rating A in the base case, and to rating {self.rating} after "
        text += {
            "A": "a contingency too.",
            "B": "a contingency. A branch with no rating B uses rating A.",
            "C": "a contingency. A branch with no rating C uses rating B, or else rating A.",
        }[self.rating]
        text += f" Ratings are taken as {'MVA' if self.in_mva else 'MW'}."
        return text + " The limits of constraints are in MW." * self.has_constraints

    def _on_overloads(self) -> Statement:
        if not len(self.screening.base_flows.axes[-1]):
            return Statement("No monitored branch has a rating, so no flow is checked.", True)
        nouns = "branch", "branches"
        if self.has_constraints:
            nouns = "branch or constraint", "branches or constraints"
        if self._is_narrowed:
            nouns = f"monitored {nouns[0]}", f"monitored {nouns[1]}"
        counts = len(self.worst_overloads), len(self.base_overloads)
        return self._on_limits(*nouns, self.overloaded, *counts)

    def _on_limits(self, noun: str, plural: str, state: str, after: int, before: int) -> Statement:
        def subject(count: int) -> str:
            return f"{count:,} {plural} are" if count > 1 else f"{count or 'No'} {noun} is"

        if after:
            in_base_case = f"{before:,}" if before else "none"
            text = f"{subject(after)} {state} after a contingency, and {in_base_case}"
        elif not self.screening.contingency_count:
            text = f"{subject(before)} {state}"
        elif before:
            text = f"{subject(0)} {state} after a contingency, but {before:,}"
        else:
            text = f"{subject(0)} {state} after a contingency or"
        return Statement(f"{text} in the base case.", bool(after or before))


def _contingencies(count: int) -> str:
    return counted(count, "contingency", "contingencies")


def _furthest_first(voltages: pd.DataFrame) -> pd.DataFrame:
    excess = (voltages["magnitude"] - voltages["limit"]).abs().to_numpy()
    return voltages.iloc[np.argsort(-excess, kind="stable")]
