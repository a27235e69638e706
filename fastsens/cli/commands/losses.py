"""`fastsens losses`."""

from pathlib import Path

import click
import pandas as pd

from ...output.slack_supply import slack_supply
from ...output.terminal import number, say, show_table
from .. import options
from ..case_inputs import CaseInputs
from ..saving import save_indexed

_MOST_ROWS = 10


@click.command()
@options.case
@options.slack
@options.injections
@options.power_flow
@options.output
@options.presentation
@options.decimal
def losses(case: str, output: Path | None, decimal: str | None, **_: object) -> None:
    """AC losses, and each bus's marginal loss and penalty factor.

    \b
    Examples:
      fastsens losses case118
      fastsens losses case9241pegase --slack load -o loss-factors.csv
    """
    inputs = CaseInputs(case, decimal)
    ac = inputs.ac_model()
    table = pd.concat([ac.loss_factors(), ac.penalty_factors()], axis=1)
    say(f"{inputs.net.source}: {number(ac.losses, 3)} MW of losses")
    say(slack_supply(ac))
    if output:
        save_indexed(table, inputs, output)
        return
    shown = inputs.tables.extremes(table.sort_values("loss_factor", kind="stable"), _MOST_ROWS)
    rows = [
        (inputs.tables.names.bus(bus), number(loss, 4), number(penalty, 4))
        for bus, loss, penalty in shown.itertuples()
    ]
    show_table(["Bus", "Loss factor", "Penalty factor"], rows)
    if len(shown) < len(table):
        say(f"The lowest and highest of {len(table):,} buses; --all or -o FILE gives them all.")
