"""`fastsens transfer`."""

from typing import Unpack

import click
import numpy as np

from ...output.slack_supply import slack_supply
from ...output.terminal import number, progress_bar, say
from .. import options
from ..case_inputs import CaseInputs
from ..saving import save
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
@click.option(
    "--source",
    required=True,
    metavar="GROUP",
    callback=options.bus,
    help=f"Where the MW come from. {GROUP_HELP}",
)
@click.option(
    "--sink",
    required=True,
    metavar="GROUP",
    callback=options.bus,
    help="Where the MW go. It is written like --source.",
)
@options.constraints
@study_options("n-1", 0.03)
def transfer(
    case: str,
    source: int | str,
    sink: int | str,
    constraints: str | None,
    **given: Unpack[StudyFlags],
) -> None:
    """How many more MW can move from a source to a sink (FCITC), and what limits them.

    Each limit is listed with its worst contingency, and the tightest comes first.
    The units of an area or zone move in proportion to their output. Write
    area:3:capacity to move them by capacity, or area:3:load to move the load.

    \b
    Examples:
      fastsens transfer case39 --source area:1 --sink area:3:load
      fastsens transfer case6ww --source 2 --sink 6 --contingencies none
      fastsens transfer grid.raw --subsystems grid.sub --source WEST --sink EAST
    """
    inputs = CaseInputs(case, given["decimal"])
    ends, own = (
        (inputs.bus_or_group(source), inputs.bus_or_group(sink)),
        inputs.constraints(constraints),
    )
    dc, keywords = model_and_keywords(inputs, given)
    with progress_bar("Screening") as progress:
        table = dc.transfer_limits(*ends, constraints=own, **keywords, progress=progress)
    least, between = table["transfer"].iloc[0], " to ".join(end_text(inputs, end) for end in ends)
    if np.isinf(least):
        say(f"{inputs.net.source}: nothing limits a transfer from {between}.")
    elif least < 0:
        say(f"{inputs.net.source}: no more can move from {between}, since a limit is exceeded.")
    else:
        say(f"{inputs.net.source}: {number(least, 1)} MW more can move from {between}.")
    say(slack_supply(dc))
    if given["output"]:
        save(table, inputs, given["output"])
    elif np.isfinite(least):
        show_limits(inputs.tables, table)
