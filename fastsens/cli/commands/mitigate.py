"""`fastsens mitigate`."""

from pathlib import Path

import click
import pandas as pd

from ... import market
from ...constraints import branch_name
from ...network.id_grammar import names_one, read_id
from ...network.ids import locate_branch
from ...network.network import Network, grid_of
from ...opf.api import dispatch
from ...output.terminal import counted_are, number, say
from ...study_files.default_bids import read_default_bids
from .. import options
from ..case_inputs import CaseInputs
from ..saving import save_indexed


@click.command()
@options.case
@click.option(
    "--noncompetitive",
    metavar="NAME",
    multiple=True,
    required=True,
    help="A noncompetitive constraint, by its name or its branch's id. Repeat it for more.",
)
@click.option(
    "--default-bids",
    metavar="FILE",
    required=True,
    help="Read the default bids from a sheet with the columns generator and bid.",
)
@click.option(
    "--reference",
    callback=options.bus,
    metavar="BUS",
    help="The bus against which congestion is measured.  [default: the case's reference bus]",
)
@click.option(
    "--two-run",
    is_flag=True,
    help="Use the older method, which dispatches with and without the noncompetitive constraints.",
)
@click.option(
    "--losses",
    type=click.Choice(["ac", "none"]),
    default="ac",
    show_default=True,
    help="Take the losses from the AC power flow, or ignore them.",
)
@options.constraints
@options.contingencies()
@options.slack
@options.output
@options.presentation
@options.decimal
def mitigate(
    case: str,
    noncompetitive: tuple[str, ...],
    default_bids: str,
    reference: int | str | None,
    two_run: bool,
    losses: str,
    constraints: str | None,
    contingencies: str | None,
    slack: options.SlackOption,
    output: Path | None,
    decimal: str | None,
) -> None:
    """Find local market power, lower those bids, and dispatch again.

    \b
    Examples:
      fastsens mitigate caiso_pivotal_unit --noncompetitive 1 --default-bids bids.csv
    """
    if two_run and reference is not None:
        raise click.UsageError("--two-run has no --reference")
    inputs = CaseInputs(case, decimal)
    bids = read_default_bids(default_bids, inputs.net, decimal=decimal)
    monitored, outages = inputs.constraints(constraints), inputs.contingencies(contingencies)
    own = {constraint.name for constraint in monitored}
    names = [name if name in own else _limit_name(inputs.net, name) for name in noncompetitive]
    before = dispatch(inputs.net, inputs.slack(slack), losses, "lossy", monitored, outages)
    if two_run:
        table = market.two_run(before, names, bids)
    else:
        table = market.mitigate(before, names, bids, inputs.bus(reference))
    after = market.dispatch_mitigated(before, table)
    if not (before.converged and after.converged):
        raise click.ClickException("the dispatch did not converge")
    flagged = table[table["mitigated"]].drop(columns=["mitigated", "cap"])
    was, now = (number(result.prices["lmp"].max(), 2) for result in (before, after))
    say(
        f"{inputs.net.source}: {counted_are(len(flagged), 'generator')} mitigated, and the highest "
        f"price goes from {was} to {now} $/MWh."
    )
    cut = (table["bid"] - table["cap"])[flagged.index].to_numpy()
    inputs.tables.section(
        "Mitigated generators, $/MWh", flagged.iloc[(-cut).argsort(kind="stable")]
    )
    effect = {
        when: [result.prices["lmp"].max(), result.settlement["load_payment"], result.cost]
        for when, result in (("before", before), ("after", after))
    }
    rows = ["highest price", "load payment", "bid cost"]
    inputs.tables.section("The effect", pd.DataFrame(effect, rows))
    if output:
        save_indexed(table, inputs, output)


def _limit_name(net: Network, text: str) -> str:
    """The name of a branch's limits, if the text is its id. Anything else is a name already."""
    grid = grid_of(net)
    if text.startswith("branch ") or not (":" in text or names_one(grid, "branch", text)):
        return text
    if text.isdecimal() and not grid.labels:
        return branch_name(int(text))
    position, _ = locate_branch(grid, read_id(grid, "branch", text))
    return branch_name(grid.id_of("branch", position))
