"""The AC screen in many periods: each one's own power flow, and the screen from there."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.threads import Schedule, part_of

from ...b_matrix.period_flows import FEWER_PERIODS
from ...case_formats.caveats import Affects
from ...constraints import as_tuple
from ...contingency.notices import Notices
from ...contingency.screening import Screening, in_context_of
from ...contingency.search.tasks import Spread
from ...contingency.study import Asked
from ...contingency.violations import room_for_violations, too_many_violations
from ...errors import ConvergenceError, held_warnings
from ...memory import allocate
from ...type_aliases import Injections
from ..base_case import BaseCase
from ..outages.screen import run_ac_screen
from ..setup import Setup
from .schedules import Schedules

# With fewer periods, a cluster shares the contingencies of each instead.
_FEWEST_PERIODS_TO_SPREAD = 8
_BYTES_PER_VIOLATION = 140  # each period's table, and all of them joined


class ScreenSettings(NamedTuple):
    asked: Asked
    threshold: float
    measure: str
    worst_only: bool


def screen_in_periods(
    setup: Setup,
    base: BaseCase,
    settings: ScreenSettings,
    given: tuple[Injections | None, Injections | None],
    how: Schedule,
    spread: Spread | None = None,
) -> Screening:
    """With the injections and the reactive load that are `given`, or else from the `base` case."""
    if all(own is None for own in given):
        return run_ac_screen(base, *settings, how, spread)
    schedules = Schedules.of(setup, *given)
    if not any(isinstance(own, pd.DataFrame) for own in given):
        return run_ac_screen(schedules.in_period(0).solved(), *settings, how, spread)
    if len(schedules) > 1:
        setup.grid.announce(Affects.PERIOD_LIMITS)
    listed, asked = settings.asked.contingencies, settings.asked
    listed = listed if listed is None or isinstance(listed, str) else as_tuple(listed)
    asked = asked._replace(contingencies=listed, constraints=as_tuple(asked.constraints))
    task, count = _PeriodTask(schedules, settings._replace(asked=asked)), len(schedules)
    if spread and count >= _FEWEST_PERIODS_TO_SPREAD:
        results = spread(task, [slice(period, period + 1) for period in range(count)])
    else:
        steps = (part_of(how, 100 * period, 100, 100 * count) for period in range(count))
        results = (task.run(period, step, spread) for period, step in enumerate(steps))
    found, labels = (
        _collected(results, schedules.active.labels, settings, how),
        schedules.active.labels,
    )
    if found:
        return _joined(found, labels, next(iter(found.values())))
    with held_warnings():  # only the tables' columns are wanted
        blank = run_ac_screen(base, *settings._replace(asked=asked), Schedule(how.threads))
    return _joined({}, labels, blank)


_Result = tuple[Screening | None, list[str]]


@dataclass(frozen=True)
class _PeriodTask:
    """Gives a period's screen, or None if its power flow has no solution, and its warnings."""

    schedules: Schedules
    settings: ScreenSettings

    def __call__(self, one: slice) -> _Result:
        return self.run(one.start, Schedule(threads=1), None)

    def run(self, period: int, how: Schedule, spread: Spread | None) -> _Result:
        base = None
        with held_warnings() as messages:
            with suppress(ConvergenceError):
                base = self.schedules.in_period(period).solved()
            return (run_ac_screen(base, *self.settings, how, spread) if base else None), messages


def _collected(
    results: Iterable[_Result], labels: pd.Index, settings: ScreenSettings, how: Schedule
) -> dict[int, Screening]:
    found, notices = {}, Notices(labels)
    room, rows = room_for_violations(_BYTES_PER_VIOLATION), 0
    for period, (own, messages) in enumerate(results):
        notices.add(period, messages)
        if own:
            found[period] = own
            rows += len(own.violations) + len(own.voltages) + len(own.islanding)
        if rows > room:
            raise too_many_violations(room, _BYTES_PER_VIOLATION, settings.worst_only)
        if how.progress:
            how.progress(100 * (period + 1), 100 * len(labels))
    notices.give(np.isin(np.arange(len(labels)), list(found)))
    return found


def _joined(found: dict[int, Screening], labels: pd.Index, model: Screening) -> Screening:
    """`model` shows the tables' columns."""
    periods, flat = np.array(list(found), int), labels.to_flat_index()

    def long(name: str) -> pd.DataFrame:
        parts = [getattr(own, name) for own in found.values()]
        table = pd.concat([own for own in parts if len(own)] or [getattr(model, name)[:0]])
        period = flat.take(np.repeat(periods, [len(own) for own in parts]))
        return table.reset_index(drop=True).assign(period=period.array)

    def wide(name: str) -> pd.DataFrame:
        columns = getattr(model, name).index
        (values := allocate(len(labels), len(columns), float, FEWER_PERIODS)).fill(np.nan)
        for period, own in found.items():
            values[period] = getattr(own, name).to_numpy()
        return pd.DataFrame(values, labels.copy(), columns, copy=False)

    counts = np.zeros((2, len(labels)), int)
    for period, own in found.items():
        counts[:, period] = len(own.violations), len(own.voltages)
    joined = replace(
        model,
        violations=long("violations"),
        islanding=long("islanding"),
        voltages=long("voltages"),
        base_flows=wide("base_flows"),
        base_voltages=wide("base_voltages"),
        unsolved=tuple(dict.fromkeys(lost for own in found.values() for lost in own.unsolved)),
        unsolved_periods=tuple(labels.delete(periods)),
    )
    return in_context_of(joined, model, *counts)
