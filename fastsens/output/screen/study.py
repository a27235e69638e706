"""A screen as a study to hand in: what it was made with, and a sheet for each kind of finding."""

import datetime as dt
from collections.abc import Iterable

import pandas as pd

from ...ac.model import ACModel
from ...dc.model import DCModel
from ...errors import listing, warn
from ...network.names import Names
from ...network.network import grid_of
from ..terminal import counted
from ..workbook import MOST_SHEET_ROWS, FormattedSheet
from .findings import Findings
from .tables import titled

_SHEETS = (
    "'base case' has every monitored flow before any contingency, 'overloads' and 'voltages' have "
    "what is past a limit, 'islanding' has the contingencies that split the grid, and 'unsolved' "
    "has those with no solution. 'result' has the overloads by their ids, for programs."
)


def slack_text(model: DCModel | ACModel) -> str:
    """Say where the slack is."""
    buses = model.slack.index[model.slack != 0]
    if len(buses) == 1:
        return f"The slack is bus {Names(grid_of(model.network)).bus(buses[0])}."
    return f"The slack is shared by {counted(len(buses), 'bus')}."


def study_settings(findings: Findings, slack: str) -> dict[str, str]:
    """The rows that open the sheet `settings`. No key is the name of an option."""
    return {
        "verdict": findings.verdict_text(),
        "date": dt.date.today().isoformat(),
        "slack used": slack,
        "ratings used": findings.limits_text(),
        "sheets": _SHEETS + " A DC screen leaves 'voltages' empty." * (not findings.is_ac),
    }


def numbered_warnings(messages: Iterable[str]) -> dict[str, str]:
    distinct = dict.fromkeys(messages)
    return {f"warning {k}": text for k, text in enumerate(distinct, 1)} or {"warnings": "none"}


def study_sheets(findings: Findings) -> dict[str, FormattedSheet]:
    """Each has its worst rows first, and is cut with a warning if a sheet cannot hold it."""
    voltages = findings.base_voltages.assign(contingency=None)
    if findings.is_ac:
        # As objects, since the base case would make floats of the contingencies' ids.
        after = findings.voltages().astype({"contingency": object})
        before = voltages.assign(
            base_magnitude=voltages["magnitude"], change=0.0, violated_before=True
        )
        voltages = pd.concat([part for part in (before, after) if len(part)] or [after])
    unsolved = findings.unsolved
    if periods := findings.screening.unsolved_periods:
        in_periods = pd.DataFrame({"contingency": None, "period": pd.Series(periods, dtype=object)})
        unsolved = pd.concat([in_periods, unsolved.assign(period="one or more")])
    tables = {
        "base case": findings.base_loadings,
        "overloads": findings.overloads(),
        "voltages": voltages,
        "islanding": findings.splits,
        "unsolved": unsolved,
    }
    if too_long := [repr(name) for name, table in tables.items() if len(table) > MOST_SHEET_ROWS]:
        warn(
            f"a sheet holds {MOST_SHEET_ROWS:,} rows, so {listing(too_long)} has only the worst; "
            "write them all to .parquet with --voltages or --islanding, or use --worst"
        )
    return {
        name: FormattedSheet(*titled(table[:MOST_SHEET_ROWS], findings))
        for name, table in tables.items()
    }
