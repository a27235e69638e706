"""The DC screen of many periods, with planned outages and with ratings that change.

The periods that have the same branches out share one factorization and one screen. It searches
against each branch's tightest rating, and keeps what is past that of its own period. N-2 leaves out
what one outage causes alone, which depends on the rating, so there only equal ratings share.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints
from fastsens_kernels.threads import Schedule, part_of

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.period_flows import FEWER_PERIODS, in_period
from ..case_formats.caveats import Affects
from ..constraints import as_tuple, id_text
from ..contingency.contingency_list import is_word
from ..contingency.notices import Notices
from ..contingency.screen import screened, set_up
from ..contingency.screening import Screening, in_context_of, violation_counts
from ..contingency.search.labels import ContingencyLabels
from ..contingency.search.tasks import Spread
from ..contingency.study import Asked
from ..errors import InputError, held_warnings, listing, warn
from ..memory import allocate
from ..network.arguments import check_threshold
from ..network.grid import Grid
from ..network.ids import flat, row_labels
from ..network.injections import resolve_periods
from ..network.schedules import RatingSchedule, resolve_outages, resolve_ratings
from ..type_aliases import Injections
from .changed import system_after


class _Part(NamedTuple):
    """The screen of some of the periods."""

    periods: Ints
    found: Screening
    rated: Ints
    contingencies: ContingencyLabels


class _Lost(NamedTuple):
    """What planned outages cut off or stop in some of the periods."""

    periods: Ints
    buses: Ints
    dc_lines: Ints

    @classmethod
    def of(cls, periods: Ints, before: Grid, after: Grid) -> "_Lost":
        buses = np.flatnonzero(before.bus_on & ~after.bus_on & ~before.is_star_point)
        return cls(periods, buses, np.flatnonzero(before.dcline_on & ~after.dcline_on))


def scheduled_screen(
    system: DCSystem,
    asked: Asked,
    threshold: float,
    injections: Injections | None,
    ratings: pd.DataFrame | None,
    outages: pd.DataFrame | None,
    worst_only: bool,
    how: Schedule,
    spread: Spread | None = None,
) -> Screening:
    """Screen each period on the grid after its planned `outages`, against its own `ratings`."""
    check_threshold(threshold)
    if not isinstance(injections, pd.DataFrame):
        raise InputError(
            "`ratings` and `outages` change by period, so they need `injections` as a DataFrame of "
            "periods × buses; for one period, use `after` or `Network.replace`"
        )
    grid, periods = system.grid, resolve_periods(system.grid, injections)
    if not (count := len(periods.values)):
        raise InputError("injections: there is no period")
    periods.require_finite()
    planned = resolve_outages(grid, outages, periods.labels)
    schedule = resolve_ratings(grid, ratings, periods.labels)
    if count > 1:
        grid.announce(Affects.PERIOD_LIMITS, controls=() if ratings is None else ("ratings",))
    asked = Asked._make(as_tuple(own) if isinstance(own, Iterator) else own for own in asked)
    tightest, notices, parts, done = schedule.tightest, Notices(periods.labels), [], 0
    lost = []
    for number in pd.unique(planned.of_period):
        chosen = np.flatnonzero(planned.of_period == number)
        with held_warnings() as of_outages:
            after = system_after(system, list(planned.sets[number]), has_flows=False)
        lost.append(_Lost.of(chosen, grid, after.grid))
        for some in _sharing_a_screen(chosen, schedule, asked):
            own = replace(periods if len(some) == count else periods[some], grid=after.grid)
            settings = threshold, worst_only, True, len(some) > 1
            limits = (tightest, schedule.at(some)) if len(schedule.branches) else None
            with held_warnings() as of_screen:
                setup = set_up(in_period(after, own), asked, *settings, limits)
                found = screened(setup, own, True, part_of(how, done, len(some), count), spread)
            parts.append(_Part(some, found, setup.monitored.rated, setup.labels))
            done += len(some)
            # Each grid names its outages in its source, which would make one warning into many.
            messages = (m.replace(after.grid.source, grid.source) for m in of_outages + of_screen)
            distinct = list(dict.fromkeys(messages))
            for period in some.tolist():
                notices.add(period, distinct)
    _warn_of_what_is_lost(grid, lost, periods.labels)
    notices.give(np.ones(count, bool))
    return parts[0].found if len(parts) == 1 else _joined(grid, parts, periods.labels)


def _sharing_a_screen(periods: Ints, schedule: RatingSchedule, asked: Asked) -> list[Ints]:
    if not (is_word(asked.contingencies, "n-2") and len(schedule.branches)):
        return [periods]
    kinds, kind = np.unique(schedule.rating_a[periods], axis=0, return_inverse=True)
    return [periods[kind.ravel() == k] for k in range(len(kinds))]


def _warn_of_what_is_lost(before: Grid, lost: list[_Lost], labels: pd.Index) -> None:
    """Name what the planned outages cut off or stop. `islanding` has only what contingencies do."""

    def when(has_any: Callable[[_Lost], object]) -> str:
        periods = np.concatenate([each.periods for each in lost if has_any(each)])
        more = f" and {len(periods) - 1:,} more" * (len(periods) > 1)
        return f"in period {labels[periods.min()]}{more}"

    if len(buses := np.unique(np.concatenate([each.buses for each in lost]))):
        warn(
            f"{when(lambda each: len(each.buses))}, planned outages cut off bus "
            f"{listing(before.bus_ids[buses])}, whose MW then go nowhere"
        )
    if len(lines := np.unique(np.concatenate([each.dc_lines for each in lost]))):
        ids = listing(id_text(before.id_of("dcline", k)) for k in lines)
        warn(
            f"{when(lambda each: len(each.dc_lines))}, planned outages stop DC line {ids}; "
            "the injections are taken as given, so they should not hold its MW then"
        )


def _joined(grid: Grid, parts: list[_Part], labels: pd.Index) -> Screening:
    """One screen with the rows of all the parts, period by period."""
    first, order = parts[0], np.concatenate([part.periods for part in parts])

    def in_order(tables: list[pd.DataFrame], counts: list[Ints]) -> pd.DataFrame:
        table = pd.concat([own for own in tables if len(own)] or tables[:1], ignore_index=True)
        rows = np.argsort(np.repeat(order, np.concatenate(counts)), kind="stable")
        return table.take(rows).reset_index(drop=True)

    counts = [violation_counts(part.found) for part in parts]
    splits = [np.full(len(p.periods), len(p.found.islanding) // len(p.periods)) for p in parts]
    studied = {label for part in parts for label in part.contingencies.listed}
    joined = Screening(
        in_order([part.found.violations for part in parts], counts),
        in_order([part.found.islanding for part in parts], splits),
        _base_flows(grid, parts, labels),
        tuple(dict.fromkeys(lost for part in parts for lost in part.found.unsolved)),
        replace(first.contingencies, listed=pd.RangeIndex(len(studied))).count,
    )
    by_period = np.concatenate(counts)[np.argsort(order)]
    return in_context_of(joined, first.found, by_period, np.zeros(len(labels), int))


def _base_flows(grid: Grid, parts: list[_Part], labels: pd.Index) -> pd.DataFrame:
    """A branch that is out in some periods carries 0 in those."""
    rated = np.unique(np.concatenate([part.rated for part in parts]))
    constraints = parts[0].found.base_flows.axes[-1][len(parts[0].rated) :]
    names = [*flat(row_labels(grid, rated)), *constraints]
    (flows := allocate(len(labels), len(names), float, FEWER_PERIODS)).fill(0)
    for part in parts:
        columns = np.append(np.searchsorted(rated, part.rated), np.arange(len(rated), len(names)))
        flows[np.ix_(part.periods, columns)] = part.found.base_flows
    index = pd.Index(names, name="branch", tupleize_cols=False)
    return pd.DataFrame(flows, labels.copy(), index, copy=False)
