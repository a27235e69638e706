"""What the commands for transfer studies share."""

from collections.abc import Callable
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from ..contingency.contingency_list import Contingencies
from ..contingency.study import MonitoredElements
from ..dc.model import DCModel
from ..groups import Group
from ..output.short_tables import ShortTables
from ..output.terminal import number, show_table
from . import options
from .case_inputs import CaseInputs

GROUP_HELP = (
    "Give a bus, a group like area:3, zone:2 or area:3:load, a subsystem, or a sheet of weights."
)


class StudyFlags(TypedDict):
    contingencies: str | None
    monitored: str | None
    rating: str | None
    cutoff: float
    slack: options.SlackOption
    output: Path | None
    decimal: str | None
    threads: int | None


class StudyKeywords(TypedDict):
    contingencies: Contingencies | None
    monitored: MonitoredElements
    rating: str | None
    cutoff: float


def study_options(
    contingencies: str | None, cutoff: float
) -> Callable[[options.Command], options.Command]:
    """Those of `StudyFlags`, with these defaults."""

    def decorate(command: options.Command) -> options.Command:
        command = options.presentation(options.decimal(options.threads(command)))
        command = options.cutoff(cutoff)(options.slack(options.output(command)))
        return options.contingencies(contingencies)(options.monitored(options.rating(command)))

    return decorate


def model_and_keywords(inputs: CaseInputs, given: StudyFlags) -> tuple[DCModel, StudyKeywords]:
    keywords = StudyKeywords(
        contingencies=inputs.contingencies(given["contingencies"]),
        monitored=inputs.monitored(given["monitored"]),
        rating=given["rating"],
        cutoff=given["cutoff"],
    )
    return DCModel(inputs.net, inputs.slack(given["slack"]), threads=given["threads"]), keywords


def end_text(inputs: CaseInputs, end: object) -> str:
    if isinstance(end, Group):
        return str(end.name)
    return "the slack" if end is None else f"bus {inputs.tables.names.bus(end)}"


def show_limits(
    tables: ShortTables, table: pd.DataFrame, labels: Callable[[pd.Index], list[str]] | None = None
) -> None:
    """The first rows of a table of transfer limits, with any `labels` of its index in front."""
    shown, names = tables.first(table), tables.names
    rows = [
        [
            number(mw, 1),
            names.branch(branch),
            names.contingency(lost),
            number(flow, 1),
            number(limit, 1),
            number(factor, 4),
        ]
        if np.isfinite(mw)
        else ["no limit" if mw > 0 else "", *[""] * 5]
        for mw, branch, lost, flow, limit, factor in shown.itertuples(index=False)
    ]
    header = ["MW", "Limited by", "Contingency", "Flow", "Limit", "Factor"]
    if labels:
        rows = [[label, *row] for label, row in zip(labels(shown.index), rows, strict=True)]
        header.insert(0, str(table.index.name).capitalize())
    show_table(header, rows, "l" * bool(labels) + "rll")
    tables.say_rest(len(shown), len(table))
