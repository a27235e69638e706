"""`fastsens headroom`."""

from pathlib import Path
from typing import Unpack

import click

from ... import plot as plots
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, progress_bar, say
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
@click.option("--buses", type=IDS, help="Only these, by id or name.  [default: all]")
@click.option(
    "--sink", metavar="GROUP", callback=options.bus, help=f"{GROUP_HELP}  [default: the slack]"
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

    They are negative where more would add to a flow that is past its limit already.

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
    say(
        f"{inputs.net.source}: {(table['transfer'] > 0).sum():,} of {some} "
        f"can send more to {end_text(inputs, end)}"
    )
    say(slack_supply(dc))
    if given["output"]:
        save_indexed(table, inputs, given["output"])
    else:
        ranked = table if buses else table.sort_values("transfer", ascending=False, kind="stable")
        show_limits(inputs.tables, ranked, inputs.tables.labels)
    if plot:
        save_plot(plots.headroom(table, inputs.net), plot)
