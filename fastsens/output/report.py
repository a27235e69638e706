"""A case on one page. A part that cannot be computed says why, and the rest still appears."""

import datetime as dt
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .. import plot
from ..ac.model import ACModel
from ..case_formats.caveats import Affects
from ..constraints import Constraint, branch_constraint
from ..contingency.contingency_list import Contingencies
from ..contingency.loadings import is_radial
from ..contingency.study import Asked
from ..dc.model import DCModel
from ..errors import FastsensError, FastsensWarning, held_warnings
from ..network.names import Names
from ..network.network import Network, grid_of
from ..network.summary import facts, oddities
from ..opf.api import dispatch
from ..type_aliases import Slack
from .html_page import (
    MOST_ROWS,
    Lines,
    cards,
    document,
    folded,
    heading,
    left_out,
    long_table,
    note,
    paragraph,
    picture,
    table,
)
from .report_map import grid_map
from .screen.findings import Findings, Statement
from .screen.study import slack_text
from .screen.tables import as_text
from .short_tables import loading_cells, most_effective
from .slack_supply import slack_supply
from .terminal import counted, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 12
_ROWS_AT_ONCE = 128
_MOST_UNITS = 3
_LEAST_FACTOR = 0.005  # a smaller one would be shown as 0
_MOST_AC_WORK = 2e8  # buses × contingencies; the N-1 of 10,000 buses is within it
_SCREEN = "`fastsens screen -o study.xlsx`"
_AC_SCREEN = "`fastsens screen --ac -o study.xlsx`"


class Report:
    """`release` is that of fastsens, and `input_warnings` are those that reading the files gave."""

    def __init__(
        self,
        net: Network,
        slack: Slack,
        threshold: float,
        constraints: list[Constraint],
        contingencies: Contingencies,
        *,
        release: str = "",
        input_warnings: Sequence[str] = (),
    ) -> None:
        self._net, self._slack, self._threshold = net, slack, threshold
        self._constraints, self._contingencies = constraints, contingencies
        self._release, self._input_warnings = release, input_warnings
        self._names = Names(grid_of(net)).with_contingencies(contingencies)
        # Each screen runs in its own section, so that its warnings stand there.
        self._dc_findings: Findings | None = None
        self._ac_findings: Findings | None = None

    def html(self) -> str:
        parts = {
            "Critical constraints": self._critical,
            "Outages": self._outages,
            "Voltages": self._voltages,
            "Losses": self._losses,
            "Prices": self._prices,
            "The case": self._case,
        }
        guarded = functools.partial(_guarded, said=set())
        sections = {name: guarded(part) for name, part in parts.items()}
        opening = {"Verdict": guarded(self._verdict), "Map": guarded(self._map)}
        subtitle = (
            f"A study of {self._net.source}, made on {dt.date.today().isoformat()} "
            f"with fastsens {self._release}".rstrip()
        )
        return document(self._net.name, subtitle + ".", opening | sections)

    @functools.cached_property
    def _dc(self) -> DCModel:
        return DCModel(self._net, self._slack)

    @functools.cached_property
    def _ac_or_error(self) -> ACModel | FastsensError:
        try:
            return ACModel(self._net, self._slack)
        except FastsensError as error:
            return error

    @property
    def _ac(self) -> ACModel:
        if isinstance(self._ac_or_error, FastsensError):
            raise self._ac_or_error
        return self._ac_or_error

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

    def _verdict(self) -> Iterator[str]:
        screens = {
            "In the DC model": (self._dc_findings, "Outages"),
            "In the AC power flow": (self._ac_findings, "Voltages"),
        }
        yield cards(
            {
                title: findings.verdict()
                if findings
                else [Statement(f"The screen could not be run. “{section}” says why.", True)]
                for title, (findings, section) in screens.items()
            }
        )
        supply = slack_supply(self._dc).replace("The slack", "In the DC model, it", 1)
        yield paragraph(f"{slack_text(self._dc)} {supply}")

    def _map(self) -> Iterator[str]:
        with held_warnings():  # the other sections have given them
            meshed, radial, loadings = self._most_loaded
            if not (constraints := meshed + radial):
                constraints = self._busiest_branches()
                loadings = self._dc.loadings(constraints)
            ac = self._ac_or_error
            magnitudes = ac.voltages["magnitude"] if isinstance(ac, ACModel) else None
            worst = self._dc_findings.worst_overloads if self._dc_findings else None
            yield from grid_map(self._dc, self._names, constraints, loadings, worst, magnitudes)

    def _busiest_branches(self) -> list[Constraint]:
        """For the map, where nothing is critical: the most loaded, or else those with most MW."""
        grid, mw = self._names.grid, self._dc.flows().abs().to_numpy()
        ratings = grid.ratings("A")[: len(mw)]
        ranked = pd.DataFrame({"loading": mw / ratings, "mw": mw})[grid.branch_on[: len(mw)]]
        first = ranked.nlargest(_MOST_PLOTTED, ["loading", "mw"]).index
        return [branch_constraint(grid.id_of("branch", k), float(ratings[k])) for k in first]

    def _case(self) -> Iterator[str]:
        grid = grid_of(self._net)
        yield table(["", ""], facts(grid.untied), "ll")
        if rows := oddities(grid.untied):
            yield table(["Worth knowing", "Count", "Ids"], rows, "lrl")
        for message in self._input_warnings:  # a reader of the page saw no terminal
            warnings.warn(message, FastsensWarning, stacklevel=1)
        grid.announce(Affects.EVERYTHING)

    def _critical(self) -> Iterator[str]:
        meshed, radial, loadings = self._most_loaded
        yield paragraph(
            f"A branch is critical if it carries {self._threshold:.0%} of its rating A or more, in "
            "the DC model at the case's own dispatch. "
            + "Your own constraints are always listed. " * bool(self._constraints)
            + f"This case has {counted(len(loadings), 'critical constraint')}."
        )
        cells = {name: loading_cells(*values) for name, *values in loadings.itertuples()}
        header = ["Constraint", "Flow (MW)", "Limit (MW)", "Loading"]

        def row(constraint: Constraint) -> list[str]:
            return [self._names.constraint(constraint.name), *cells[constraint.name]]

        if shown := meshed[:MOST_ROWS]:
            yield paragraph(
                "Beside each constraint are the generators whose next MW does the most to relieve "
                "it, and the most to load it. Their shift factors are in brackets."
            )
            units = self._effective_units(shown, loadings["flow"])
            rows = [[*row(each), *both] for each, both in zip(shown, units, strict=True)]
            yield long_table([*header, "Relieved by", "Loaded by"], rows, "lrrrll")
            yield left_out(len(meshed), "`fastsens critical -o critical.csv`")
        if radial:
            yield paragraph(
                "A radial branch, such as a generator's lead, cannot be relieved from elsewhere, "
                f"so those are listed apart. The most loaded is at {cells[radial[0].name][-1]}."
            )
            summary = f"Show {counted(len(radial[:MOST_ROWS]), 'radial branch')}"
            yield folded(summary, table(header, map(row, radial[:MOST_ROWS])))
            yield left_out(len(radial), "`fastsens critical -o critical.csv`")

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

    def _screened(self, model: DCModel | ACModel, contingencies: Contingencies) -> Findings:
        screening = model.screen(contingencies, constraints=self._constraints, worst=True)
        return Findings(model, screening, Asked(contingencies, self._constraints))

    def _outages(self) -> Iterator[str]:
        findings = self._dc_findings = self._screened(self._dc, self._contingencies)
        yield paragraph(f"These results are from the DC model. {findings.limits_text()}")
        if len(findings.worst_overloads):
            yield _drawn(lambda: plot.contingencies(findings.screening), "The worst contingencies")
        yield from _overloads(findings, _SCREEN)
        splits = findings.splits.drop(columns="bus_ids")
        yield from _listed("Contingencies that split the grid", splits, findings, _SCREEN)
        yield from _listed("Contingencies with no solution", findings.unsolved, findings, _SCREEN)

    def _voltages(self) -> Iterator[str]:
        ac, grid = self._ac, self._names.grid
        magnitudes = ac.voltages["magnitude"][grid.bus_on & ~grid.is_star_point]
        yield paragraph(
            f"In the AC power flow of the base case, voltages run from {magnitudes.min():.4f} to "
            f"{magnitudes.max():.4f} per unit. Generators hold their voltages with no MVAr limits, "
            "and taps and shunts stay as the case has them. " + slack_supply(ac)
        )
        yield _drawn(lambda: plot.voltages(ac), "The voltage profile")
        count = self._dc_findings.screening.contingency_count if self._dc_findings else 0
        if count * grid.bus_count > _MOST_AC_WORK:
            yield note(
                f"An AC screen of {count:,} contingencies takes long on a grid of this size, so "
                f"this page checks only the base case in AC. Run {_AC_SCREEN} for the rest."
            )
            with held_warnings():  # that the list is empty
                findings = self._ac_findings = self._screened(ac, ())
        else:
            findings = self._ac_findings = self._screened(ac, self._contingencies)
        after = findings.voltages().drop_duplicates("bus").drop(columns="violated_before")
        tables = {
            "Buses past a voltage limit in the base case": findings.base_voltages,
            "Buses past a voltage limit, each after its worst contingency": after,
            "Contingencies with no AC solution": findings.unsolved,
        }
        for title, rows in tables.items():
            yield from _listed(title, rows, findings, _AC_SCREEN)
        yield from _overloads(findings, _AC_SCREEN)

    def _losses(self) -> Iterator[str]:
        ac, factors = self._ac, self._ac.loss_factors()
        yield paragraph(
            f"The AC power flow at the case's own dispatch loses {number(ac.losses, 1)} MW. "
            "A bus's loss factor is the share of its next MW that is lost. The factors run from "
            f"{factors.min():.2%} at bus {self._names.bus(factors.idxmin())} to "
            f"{factors.max():.2%} at bus {self._names.bus(factors.idxmax())}."
        )
        if shown := (self._most_loaded[0] + self._most_loaded[1])[:_MOST_PLOTTED]:
            lossy, lossless = ac.shift_factors(shown), self._dc.shift_factors(shown)
            yield paragraph(
                "The chart shows how much losses change the shift factors of the most loaded "
                "constraints. Each point is one bus and one constraint."
            )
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
            f"The least-cost dispatch {kind} costs {number(result.cost, 0)} $/h. It keeps the "
            "limits of the base case, and takes no account of outages. Prices run from "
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
                for name, *row in binding[:MOST_ROWS].itertuples()
            ]
            header = ["Flow (MW)", "Limit (MW)", "Shadow price ($/MWh)", "Violation (MW)"]
            yield long_table(["Binding constraint", *header], rows)
            yield left_out(len(binding), "`fastsens dispatch --shadow-prices prices.csv`")
        payments = [
            (str(name).replace("_", " ").capitalize(), number(v, 0))
            for name, v in result.settlement.items()
        ]
        yield table(["Settlement", "$/h"], payments)


def _overloads(findings: Findings, command: str) -> Iterator[str]:
    model, worst = "AC" if findings.is_ac else "DC", findings.worst_overloads
    before = worst["overloaded_before"]
    worst = worst.drop(columns="overloaded_before")
    tables = {
        f"Overloaded in the {model} base case": findings.base_overloads,
        f"Overloaded in {model} by a contingency, each with its worst one": worst[~before],
        f"Overloaded in {model} both before and after a contingency": worst[before],
    }
    for title, rows in tables.items():
        yield from _listed(title, rows, findings, command)


def _listed(title: str, rows: pd.DataFrame, findings: Findings, command: str) -> Iterator[str]:
    """One of a screen's tables under its title, unless it is empty."""
    if len(rows):
        yield heading(title) + long_table(*as_text(rows[:MOST_ROWS], findings))
        yield left_out(len(rows), command)


def _drawn(draw: Callable[[], "Figure"], description: str) -> str:
    try:
        return picture(draw(), description)
    except FastsensError as error:
        return note(f"There is no picture: {error}")


def _guarded(part: Callable[[], Iterator[str]], said: set[str]) -> list[str]:
    """A part as far as it gets, with notes of any error and of the warnings not yet `said`."""
    pieces: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=FastsensWarning) as caught:
        try:
            pieces.extend(part())
        except FastsensError as error:
            pieces.append(note(f"This part cannot be computed: {error}"))
    ours = (str(warning.message) for warning in caught if warning.category is FastsensWarning)
    new = [message for message in dict.fromkeys(ours) if message not in said]
    said.update(new)
    return pieces + [note(f"Warning: {message}") for message in new]
