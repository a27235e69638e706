"""A case on one page. A part that cannot be computed says why, and the rest still appears."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pandas as pd

from .. import plot
from ..ac.model import ACModel
from ..case_formats.caveats import Affects
from ..constraints import Constraint
from ..contingency.contingency_list import Contingencies
from ..contingency.loadings import is_radial
from ..dc.model import DCModel
from ..errors import FastsensError, FastsensWarning
from ..network.names import Names
from ..network.network import Network, grid_of
from ..network.summary import facts, oddities
from ..opf.api import dispatch
from ..type_aliases import Slack
from .html_page import Lines, document, folded, long_table, note, paragraph, picture, table
from .short_tables import WORST_HEADER, loading_cells, most_effective, worst_rows
from .slack_supply import slack_supply
from .terminal import counted, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 12
_ROWS_AT_ONCE = 512
_MOST_UNITS = 3
_LEAST_FACTOR = 0.005  # a smaller one would be shown as 0


class Report:
    def __init__(
        self,
        net: Network,
        slack: Slack,
        threshold: float,
        constraints: list[Constraint],
        contingencies: Contingencies,
    ) -> None:
        self._net, self._slack, self._threshold = net, slack, threshold
        self._constraints, self._contingencies = constraints, contingencies
        self._names = Names(grid_of(net)).with_contingencies(contingencies)

    def html(self) -> str:
        parts = {
            "The grid": self._grid,
            "Critical constraints": self._critical,
            "The worst outages": self._outages,
            "Losses": self._losses,
            "Prices": self._prices,
        }
        is_one = isinstance(self._slack, str | int)
        slack = self._names.bus(self._slack) if is_one else "the given weights"
        slack = "the reference bus" if self._slack is None else slack
        subtitle = f"Made by fastsens from {self._net.source}. Slack: {slack}."
        return document(
            self._net.name, subtitle, {name: _guarded(part) for name, part in parts.items()}
        )

    @functools.cached_property
    def _dc(self) -> DCModel:
        return DCModel(self._net, self._slack)

    @functools.cached_property
    def _most_loaded(self) -> tuple[list[Constraint], list[Constraint], pd.DataFrame]:
        """The critical constraints in the mesh, the radial ones, and the loadings of all."""
        critical = self._dc.critical(self._threshold, self._constraints)
        loadings = self._dc.loadings(critical)
        ordered = [critical[k] for k in (-loadings["loading"].to_numpy()).argsort(kind="stable")]
        radial = {
            c.name for c in critical[len(self._constraints) :] if is_radial(self._names.grid, c)
        }
        meshed = [constraint for constraint in ordered if constraint.name not in radial]
        return meshed, [c for c in ordered if c.name in radial], loadings

    def _grid(self) -> Iterator[str]:
        yield table(["", ""], facts(grid_of(self._net).untied), "ll")
        if rows := oddities(grid_of(self._net).untied):
            yield table(["Oddity", "Count", "Ids"], rows, "lrl")
        grid_of(self._net).announce(Affects.EVERYTHING)  # a reader of the page saw no terminal

    def _critical(self) -> Iterator[str]:
        meshed, radial, loadings = self._most_loaded
        yield paragraph(
            f"{counted(len(loadings), 'constraint')} at {self._threshold:.0%} of the limit or "
            "more, or given by you, in the DC model at the case's own dispatch. Beside each are "
            "the generators whose next MW does most to relieve it and to load it, with their shift "
            "factors."
        )
        yield paragraph(slack_supply(self._dc))
        cells = {name: loading_cells(*values) for name, *values in loadings.itertuples()}
        header = ["Constraint", "MW", "Limit", "Loading"]

        def row(constraint: Constraint) -> list[str]:
            return [self._names.constraint(constraint.name), *cells[constraint.name]]

        if meshed:
            units = self._effective_units(meshed, loadings["flow"])
            rows = [
                [*row(constraint), *both] for constraint, both in zip(meshed, units, strict=True)
            ]
            yield long_table([*header, "Relieve it", "Load it"], rows, "lrrrll")
        if radial:
            summary = (
                f"{counted(len(radial), 'radial branch')}, such as generators' leads, which "
                f"nothing elsewhere can relieve: up to {cells[radial[0].name][-1]}"
            )
            yield folded(summary, table(header, map(row, radial)))

    def _effective_units(
        self, constraints: list[Constraint], flows: pd.Series
    ) -> Iterator[list[Lines]]:
        """For each constraint: the units that relieve it, and those that load it, one to a line."""
        units = self._net.generators.query("in_service and max_output > 0").index
        describe = functools.cache(self._names.generator)
        for first in range(0, len(constraints), _ROWS_AT_ONCE):
            factors = self._dc.generator_factors(constraints[first : first + _ROWS_AT_ONCE], units)
            for name, row in zip(factors.index, factors.to_numpy(), strict=True):
                lines: tuple[list[str], list[str]] = [], []
                for unit in most_effective(row, _MOST_UNITS, _LEAST_FACTOR):
                    loads_it = (row[unit] > 0) == (flows[name] >= 0)
                    lines[int(loads_it)].append(f"{describe(units[unit])} ({row[unit]:+.2f})")
                yield [Lines(some or ["none"]) for some in lines]

    def _outages(self) -> Iterator[str]:
        found = self._dc.screen(self._contingencies, constraints=self._constraints, worst=True)
        worst = found.worst
        yield paragraph(
            f"{counted(found.contingency_count, 'contingency', 'contingencies')}, of which "
            f"{len(found.islanding):,} split the grid. Limits that one overloads: {len(worst):,}, "
            f"of which {worst['overloaded_before'].sum():,} were overloaded before."
        )
        if len(worst):
            yield _drawn(lambda: plot.contingencies(found), "The worst contingencies")
        before = worst["overloaded_before"]
        if not before.all():
            yield long_table(WORST_HEADER, worst_rows(worst[~before], self._names), "ll")
        if before.any():
            rows = worst_rows(worst[before], self._names)
            yield folded(f"{len(rows):,} overloaded before", table(WORST_HEADER, rows, "ll"))
        splits = found.islanding.sort_values(["load", "generation"], ascending=False)
        if len(splits):
            each = splits[["contingency", "buses", "load", "generation"]].itertuples(index=False)
            rows = [
                [self._names.contingency(lost), buses, number(load, 1), number(generation, 1)]
                for lost, buses, load, generation in each
            ]
            header = ["Contingency", "Buses cut off", "Load, MW", "Generation, MW"]
            yield folded(f"{len(rows):,} that split the grid", table(header, rows))

    def _losses(self) -> Iterator[str]:
        ac = ACModel(self._net, self._slack)
        factors = ac.loss_factors()
        yield paragraph(
            f"The AC power flow at the case's own dispatch loses {number(ac.losses, 1)} MW. "
            "Loss factors run from "
            f"{factors.min():.2%} at bus {self._names.bus(factors.idxmin())} to "
            f"{factors.max():.2%} at bus {self._names.bus(factors.idxmax())}."
        )
        if shown := (self._most_loaded[0] + self._most_loaded[1])[:_MOST_PLOTTED]:
            lossy, lossless = ac.shift_factors(shown), self._dc.shift_factors(shown)
            description = "Lossy against lossless shift factors"
            yield _drawn(lambda: plot.lossy_factors(lossy, lossless), description)

    def _prices(self) -> Iterator[str]:
        net, slack, constraints = self._net, self._slack, self._constraints
        try:
            result, kind = dispatch(net, slack, constraints=constraints), "with AC losses"
        except FastsensError as error:
            result, kind = dispatch(net, slack, "none", constraints=constraints), "without losses"
            yield note(f"There is no dispatch with AC losses: {error}")
        if not result.converged:
            yield note("The dispatch did not converge, so no prices are shown.")
            yield _drawn(lambda: plot.convergence(result), "Convergence of the dispatch")
            return
        lmp = result.prices["lmp"]
        yield paragraph(
            f"The least-cost dispatch {kind}, before any outage, costs "
            f"{number(result.cost, 0)} $/h. Prices run from "
            f"{number(lmp.min(), 2)} $/MWh at bus {self._names.bus(lmp.idxmin())} to "
            f"{number(lmp.max(), 2)} at bus {self._names.bus(lmp.idxmax())}."
        )
        yield _drawn(lambda: plot.prices(result), "Prices and their parts")
        binding = result.constraints.query("shadow_price != 0").sort_values(
            "shadow_price", key=abs, ascending=False
        )
        if len(binding):
            rows = [
                [self._names.constraint(name), *(number(v, 2) for v in row)]
                for name, *row in binding.itertuples()
            ]
            header = ["Binding constraint", "MW", "Limit", "Shadow price", "Violation"]
            yield long_table(header, rows)
        payments = [
            (str(name).replace("_", " ").capitalize(), number(v, 0))
            for name, v in result.settlement.items()
        ]
        yield table(["Settlement", "$/h"], payments)


def _drawn(draw: Callable[[], "Figure"], description: str) -> str:
    try:
        return picture(draw(), description)
    except FastsensError as error:
        return note(f"There is no picture: {error}")


def _guarded(part: Callable[[], Iterator[str]]) -> list[str]:
    """A part as far as it gets, with its warnings and any error as notes."""
    pieces: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=FastsensWarning) as caught:
        try:
            pieces.extend(part())
        except FastsensError as error:
            pieces.append(note(f"This part cannot be computed: {error}"))
    ours = (str(warning.message) for warning in caught if warning.category is FastsensWarning)
    return pieces + [note(message) for message in dict.fromkeys(ours)]
