"""`fastsens headroom`."""

from pathlib import Path
from typing import Unpack

import click
import numpy as np

from ... import plot as plots
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, number, progress_bar, say
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import IDS, Ids
from ..saving import save_indexed, save_plot
from ..transfer_flags import (
    GROUP_HELP,
    StudyFlags,
    end_text,
    model_and_keywords,
    show_limits,
    study_options,
)


@click.command()
@options.case
@click.option("--buses", type=IDS, help="Study only these buses, by id or name.  [default: all]")
@click.option(
    "--sink",
    metavar="GROUP",
    callback=options.bus,
    help=f"Where the new MW go. {GROUP_HELP}  [default: the slack]",
)
@options.constraints
@options.plot
@study_options("n-1", 0.03)
def headroom(
    case: str,
    buses: Ids | None,
    sink: int | str | None,
    constraints: str | None,
    plot: Path | None,
    **given: Unpack[StudyFlags],
) -> None:
    """For every bus, the MW of generation that can be connected there, and what limits them.

    The MW are negative at a bus where more generation would add to a flow that is
    already past its limit.

    \b
    Examples:
      fastsens headroom case_ACTIVSg2000 --slack generation -o headroom.csv --plot headroom.png
      fastsens headroom case39 --buses 1-9 --sink area:3:load
    """
    inputs = CaseInputs(case, given["decimal"])
    end, own = None if sink is None else inputs.bus_or_group(sink), inputs.constraints(constraints)
    dc, keywords = model_and_keywords(inputs, given)
    with progress_bar("Screening") as progress:
        table = dc.headroom(
            inputs.columns(buses), end, constraints=own, **keywords, progress=progress
        )
    some = counted(len(table), str(table.index.name))
    mw, sink_text = table["transfer"], end_text(inputs, end)
    if is_unlimited := np.isposinf(mw).all():
        say(f"{inputs.net.source}: nothing limits what {some} can send to {sink_text}.")
    else:
        limited = mw[np.isfinite(mw)]
        say(
            f"{inputs.net.source}: {(mw > 0).sum():,} of {some} can send more to {sink_text}. "
            f"Where a limit sets it, the headroom runs from {number(limited.min(), 1)} to "
            f"{number(limited.max(), 1)} MW, with a median of {number(limited.median(), 1)} MW."
        )
    say(slack_supply(dc))
    if given["output"]:
        save_indexed(table, inputs, given["output"])
    elif not is_unlimited:
        ranked = table if buses else table.sort_values("transfer", ascending=False, kind="stable")
        show_limits(inputs.tables, ranked, inputs.tables.labels)
    if plot:
        save_plot(plots.headroom(table, inputs.net), plot)
