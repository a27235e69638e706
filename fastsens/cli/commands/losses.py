"""`fastsens losses`."""

from pathlib import Path

import click
import pandas as pd

from ...output import period_summary
from ...output.slack_supply import slack_supply
from ...output.terminal import number, progress_bar, say, show_table
from .. import options
from ..ac_inputs import ManyPeriods, ac_model, ac_periods, ac_schedule
from ..case_inputs import CaseInputs
from ..saving import save_indexed

_MOST_ROWS = 10


@click.command()
@options.case
@options.slack
@options.injections
@options.ac_load
@options.power_flow
@options.output
@options.presentation
@options.decimal
@options.threads
def losses(case: str, output: Path | None, decimal: str | None, **_: object) -> None:
    """AC losses, and each bus's marginal loss and penalty factor.

    Over several periods, a bus's loss factor is a mean, in which each period is weighted by
    the MWh that the bus injects or draws.

    \b
    Examples:
      fastsens losses case118
      fastsens losses case9241pegase --slack load -o loss-factors.csv
      fastsens losses case_ACTIVSg2000 --load scenarios_ACTIVSg2000 --slack load
    """
    inputs = CaseInputs(case, decimal)
    if isinstance(schedule := ac_schedule(inputs), ManyPeriods):
        period_summary.say_outcome(
            year := ac_periods(inputs, schedule), inputs.net, schedule.injections
        )
        with progress_bar("Loss factors") as progress:
            factors = year.loss_factors(progress=progress)
        table = period_summary.mean_loss_factors(factors, schedule.injections)
        say("Each bus's factors are weighted by its MWh.")
    else:
        ac = ac_model(inputs, schedule)
        table = pd.concat([ac.loss_factors(), ac.penalty_factors()], axis=1)
        least, most = (number(table["loss_factor"].agg(end), 4) for end in ("min", "max"))
        say(
            f"{inputs.net.source}: {number(ac.losses, 3)} MW of losses, with loss factors "
            f"from {least} to {most}."
        )
        say(slack_supply(ac))
    if output:
        save_indexed(table, inputs, output)
        return
    shown = inputs.tables.extremes(table.sort_values("loss_factor", kind="stable"), _MOST_ROWS)
    rows = [
        (inputs.tables.names.bus(bus), number(loss, 4), number(penalty, 4))
        for bus, loss, penalty, *_ in shown.itertuples()
    ]
    show_table(["Bus", "Loss factor", "Penalty factor"], rows)
    if len(shown) < len(table):
        say(f"These are the lowest and highest of {len(table):,} buses; --all shows the rest.")
    say("A loss factor is the MW of losses that 1 MW adds on its way from the bus to the slack.")
