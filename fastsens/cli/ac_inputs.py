"""The AC model of a command, from its slack, --injections, --load and `options.power_flow`."""

from contextlib import suppress
from typing import NamedTuple

import click
import pandas as pd

from ..ac.model import ACModel
from ..ac.periods.result import ACPeriods
from ..errors import ConvergenceError, InputError, held_warnings
from ..network.following_load import injections_with, reactive_load_with
from ..network.network import grid_of
from ..output.period_summary import require_a_solution
from ..output.terminal import progress_bar
from ..study_files.locate import locate_file, suffix_of
from .case_inputs import CaseInputs, one_as_such


class OnePeriod(NamedTuple):
    """By bus, or None for the case's."""

    injections: pd.Series | None = None
    reactive_load: pd.Series | None = None


class ManyPeriods(NamedTuple):
    injections: pd.DataFrame
    reactive_load: pd.DataFrame | pd.Series | None

    def at_middle_load(self) -> OnePeriod:
        mw, mvar = self
        middle = int(mw.clip(upper=0).sum(axis=1).to_numpy().argsort()[len(mw) // 2])
        return OnePeriod(
            mw.iloc[middle], mvar.iloc[middle] if isinstance(mvar, pd.DataFrame) else mvar
        )


def ac_schedule(inputs: CaseInputs) -> OnePeriod | ManyPeriods:
    """The net MW, without the shunts, and the reactive load."""
    given, grid = click.get_current_context().params, grid_of(inputs.net)
    mw, load = inputs.injections(given["injections"]), inputs.load(given.get("load"))
    if mw is not None and suffix_of(locate_file(given["injections"])) == ".m":
        mw += grid.shunt_load  # a scenario's are the DC model's, which count the shunts
    mvar = None
    if load is not None:
        load = load.to_frame().T if isinstance(load, pd.Series) else load
        mw = injections_with(grid, load) if mw is None else mw
        mvar = one_as_such(reactive_load_with(grid, load))
    if isinstance(mw := one_as_such(mw), pd.DataFrame):
        return ManyPeriods(mw, mvar)
    if isinstance(mvar, pd.DataFrame):
        raise InputError(
            f"{given['load']} has {len(mvar):,} periods, and {given['injections']} one"
        )
    return OnePeriod(mw, mvar)


def ac_model(inputs: CaseInputs, period: OnePeriod | None = None) -> ACModel:
    """In this period, or else in the one that the command was given."""
    given, schedule = click.get_current_context().params, period or ac_schedule(inputs)
    if isinstance(schedule, ManyPeriods):
        count = len(schedule.injections)
        raise InputError(f"{given['injections']}: this command takes one period, not {count:,}")
    return ACModel(
        inputs.net,
        inputs.slack(given["slack"]),
        schedule.injections,
        reactive_load=schedule.reactive_load,
        reactive_limits="reversible" if given["reversible"] else given["reactive_limits"],
        distributed=given["distributed"],
        controls=given["controls"] or (),
        threads=given.get("threads"),
    )


def ac_model_for(inputs: CaseInputs, periods: ManyPeriods) -> ACModel:
    """On which to study these: the case as saved, or if that has no solution, one of them."""
    with held_warnings():  # the periods give their own
        with suppress(ConvergenceError):
            return ac_model(inputs, OnePeriod())
        return ac_model(inputs, periods.at_middle_load())


def ac_periods(inputs: CaseInputs, periods: ManyPeriods) -> ACPeriods:
    with progress_bar("Solving") as progress:
        year = ac_model_for(inputs, periods).periods(*periods, progress=progress)
    require_a_solution(year, inputs.net)
    return year
