"""`fastsens zones`, `fastsens mitigate` and `fastsens report`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from .. import market
from ..clearing.api import dispatch
from ..constraints import Constraint, branch_constraint
from ..dc.model import DCModel
from ..errors import InputError
from ..inputs.amounts import read_default_bids
from ..market.zonal import capacity
from ..network.arguments import check_threshold
from ..network.ids import branch_positions
from ..network.slack import slack_shares
from ..output.atomic import check_writable, replacing
from ..output.dispatches import show_section
from ..output.terminal import MOST_ROWS, counted, number, say
from . import options
from .delivery import save
from .study import Study

_LARGEST_FLOWS = 3


@click.command()
@options.case
@click.option(
    "--tolerance", type=float, default=0.01, show_default=True, help="Of each bus's factors."
)
@click.option(
    "--by", type=click.Choice(["area", "zone"]), help="Judge the case's own groups instead."
)
@click.option(
    "--branches", type=options.BRANCHES, help="The constraints.  [default: the 3 largest flows]"
)
@options.constraints
@click.option("--curve", is_flag=True, help="Show the number of zones at other tolerances.")
@click.option("--compare", is_flag=True, help="Compare the zonal with the nodal dispatch.")
@options.slack
@options.output_file("-o", "--output", help="Write each bus's zone, weight and error to a file.")
@options.decimal
def zones(case: str, output: Path | None, **given: Any) -> None:
    """Zones of buses with like shift factors, weighted by capacity.

    \b
    Examples:
      fastsens zones case_ACTIVSg2000 --tolerance 0.01 -o zones.csv
      fastsens zones case_ACTIVSg2000 --by area --compare
    """
    study = Study(case, given["decimal"])
    dc = DCModel(study.net, study.slack(given["slack"]))
    constraints = _zonal_constraints(dc, study.constraints(given["constraints"]), given["branches"])
    weights = capacity(study.net).loc[lambda size: size > 0]
    factors = dc.shift_factors(constraints, weights.index)
    if given["by"]:
        groups = study.net.buses[given["by"]]
        zone = groups[groups.isin(groups[weights.index])]
    else:
        zone = market.find_zones(factors, weights, given["tolerance"])
    error = market.zonal_errors(factors, zone, weights).abs().max()
    table = pd.DataFrame({"zone": zone[weights.index], "weight": weights, "error": error})
    say(
        f"{study.net.source}: {counted(zone.nunique(), 'zone')} for "
        f"{counted(len(constraints), 'constraint')}; the largest error is {error.max():.4f}"
    )
    each = table.groupby("zone").agg(MW=("weight", "sum"), error=("error", "max"))
    each = each.join(market.zonal_factors(factors[:4], zone, weights).T).nlargest(MOST_ROWS, "MW")
    show_section(
        "The largest zones, and their shift factors", each, [0] + [4] * (each.shape[1] - 1)
    )
    if given["curve"]:
        show_section("Zones by tolerance", market.zone_curve(factors, weights), [0, 4])
    if given["compare"]:
        both = market.compare_zonal(study.net, zone, constraints)
        gap = (both.prices["zonal"] - both.prices["nodal"]).abs().max()
        say(
            f"\nThe zonal dispatch costs {number(both.cost['zonal'], 2)} $/h, and the nodal one "
            f"{number(both.cost['nodal'], 2)}. Prices differ by up to {number(gap, 2)} $/MWh."
        )
        show_section(
            f"Overloads that the zonal one leaves: {len(both.overloads):,}",
            both.overloads[:MOST_ROWS],
        )
    if output:
        save(table.reset_index(), study.net, output)


def _zonal_constraints(dc: DCModel, listed: list[Constraint], branches: Any) -> list[Constraint]:
    grid = dc.network._grid
    if branches is None:
        branches = [] if listed else dc.flows().abs().nlargest(_LARGEST_FLOWS).index
    ratings, positions = grid.ratings("A"), branch_positions(grid, branches).tolist()
    return listed + [branch_constraint(k + 1, float(ratings[k])) for k in dict.fromkeys(positions)]


@click.command()
@options.case
@click.option(
    "--noncompetitive",
    metavar="NAME",
    multiple=True,
    required=True,
    help="A constraint's name or a branch's id. Repeat it for more.",
)
@click.option(
    "--default-bids", metavar="FILE", required=True, help="CSV with `generator` and `bid`."
)
@click.option("--reference", type=int, metavar="BUS", help="[default: the case's reference bus]")
@click.option("--two-run", is_flag=True, help="Use the older method.")
@click.option("--losses", type=click.Choice(["ac", "none"]), default="ac", show_default=True)
@options.constraints
@options.contingencies()
@options.slack
@options.output
@options.decimal
def mitigate(case: str, output: Path | None, **given: Any) -> None:
    """Find local market power, lower those bids, and dispatch again.

    \b
    Examples:
      fastsens mitigate caiso_pivotal_unit --noncompetitive 1 --default-bids bids.csv
    """
    if given["two_run"] and given["reference"] is not None:
        raise click.UsageError("--two-run has no --reference")
    study = Study(case, given["decimal"])
    bids = read_default_bids(given["default_bids"], study.net, decimal=given["decimal"])
    constraints, listed = (
        study.constraints(given["constraints"]),
        study.contingencies(given["contingencies"]),
    )
    own = {constraint.name for constraint in constraints}
    names = [
        f"branch {n}" if n.isdecimal() and n not in own else n for n in given["noncompetitive"]
    ]
    before = dispatch(
        study.net, study.slack(given["slack"]), given["losses"], "lossy", constraints, listed
    )
    if given["two_run"]:
        table = market.two_run(before, names, bids)
    else:
        table = market.mitigate(before, names, bids, given["reference"])
    after = market.dispatch_mitigated(before, table)
    if not (before.converged and after.converged):
        raise click.ClickException("the dispatch did not settle")
    flagged = table[table["mitigated"]].drop(columns=["mitigated", "cap"])
    say(f"{study.net.source}: {counted(len(flagged), 'generator')} mitigated")
    show_section("Mitigated generators, $/MWh", flagged[:MOST_ROWS])
    effect = {
        when: [result.prices["lmp"].max(), result.settlement["load_payment"], result.cost]
        for when, result in (("before", before), ("after", after))
    }
    show_section("The effect", pd.DataFrame(effect, ["highest price", "load payment", "bid cost"]))
    if output:
        save(table.reset_index(), study.net, output)


def _check_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report's name must end in .html")
    check_writable(path)


@click.command()
@options.case
@click.option(
    "--critical", type=float, default=0.8, show_default=True, metavar="SHARE", help="Of a limit."
)
@options.constraints
@options.contingencies("n-1")
@options.slack
@options.output_file("-o", "--output", check=_check_page, required=True, help="An .html file.")
@options.decimal
def report(case: str, output: Path, **given: Any) -> None:
    """One page, for any browser: the grid, its limits, outages, losses and prices.

    \b
    Examples:
      fastsens report case_ACTIVSg2000 --slack load -o report.html
    """
    from ..output.report import Report

    check_threshold(given["critical"])
    study = Study(case, given["decimal"])
    slack_shares(study.net._grid, slack := study.slack(given["slack"]))
    lists = study.constraints(given["constraints"]), study.contingencies(given["contingencies"])
    page = Report(study.net, slack, given["critical"], *lists).html()
    with replacing(output) as file:
        file.write(page.encode())
    say(f"Wrote {output}")
