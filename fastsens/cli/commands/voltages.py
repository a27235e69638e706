"""`fastsens voltages`."""

from pathlib import Path

import click
import pandas as pd

from ...case_formats.columns import ISOLATED_BUS
from ...output.short_tables import MOST_ROWS, most_effective
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, number, progress_bar, say
from .. import options
from ..ac_inputs import ac_model
from ..case_inputs import CaseInputs
from ..id_options import IDS, Ids
from ..saving import check_fits, deliver_matrix

_WEAKEST_BUSES = 3
_LEAST_FACTOR = 5e-7  # less would not show


@click.command()
@options.case
@click.option(
    "--buses",
    type=IDS,
    help="The buses whose voltage is to be supported.  [default: the lowest three]",
)
@click.option("--at", type=IDS, help="The buses at which power may be injected.  [default: all]")
@click.option(
    "--power",
    type=click.Choice(["mvar", "mw"], case_sensitive=False),
    default="mvar",
    show_default=True,
    help="Inject reactive or active power.",
)
@options.slack
@options.injections
@options.power_flow
@options.output
@options.long
@options.presentation
@options.decimal
def voltages(
    case: str,
    buses: Ids | None,
    at: Ids | None,
    power: str,
    output: Path | None,
    decimal: str | None,
    **_: object,
) -> None:
    """Voltage sensitivities: which buses support a bus's voltage best.

    The file has a row for each supported bus, and a column for each bus that injects.
    A factor is the rise in voltage, in per unit, for 1 MVAr or 1 MW.

    \b
    Examples:
      fastsens voltages case118 --buses 53
      fastsens voltages case300 --buses 1-20 --power mw -o dv-dp.csv
    """
    inputs = CaseInputs(case, decimal)
    ac, unit = ac_model(inputs), {"mvar": "MVAr", "mw": "MW"}[power]
    magnitude, chosen = ac.voltages["magnitude"], inputs.ids("bus", buses)
    if chosen is None:
        is_live = ac.network.buses["type"] != ISOLATED_BUS
        chosen = magnitude[is_live].nsmallest(_WEAKEST_BUSES).index
    with progress_bar("Solving") as progress:
        factors = ac.voltage_factors(chosen, inputs.ids("bus", at), power=power, progress=progress)
    supported = magnitude.loc[factors.index]
    say(
        f"{inputs.net.source}: voltage factors of {counted(len(factors), 'bus')}. The lowest is "
        f"{inputs.tables.names.bus(supported.idxmin())}, at {number(supported.min(), 4)} "
        "per unit."
    )
    say(slack_supply(ac))
    if output:
        check_fits(output, *factors.shape)
        deliver_matrix(factors.rename_axis(columns="source"), inputs, output, lambda: None)
        return
    tables = inputs.tables
    shown = tables.first(factors, MOST_ROWS // 3)
    for bus, row in zip(shown.index, shown.to_numpy(), strict=True):
        title = f"Bus {tables.names.bus(bus)} is at {number(magnitude.loc[bus], 4)} per unit."
        best = [k for k in most_effective(row, len(row), _LEAST_FACTOR) if row[k] > 0]
        table = pd.DataFrame(
            {f"Rise in per unit for 100 {unit}": 100 * row[best]}, factors.columns[best]
        )
        tables.section(title, table, 4, MOST_ROWS // 2)
        if not best:
            say("No injection raises it. A generator holds its voltage, or none is near enough.")
    tables.say_rest(len(shown), len(factors), "bus")
