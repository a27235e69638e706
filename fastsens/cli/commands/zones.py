"""`fastsens zones`."""

from pathlib import Path

import click
import pandas as pd

from ... import market
from ...constraints import Constraint, branch_constraint
from ...dc.model import DCModel
from ...market.zonal_dispatch import capacity_by_bus
from ...network.ids import branch_positions
from ...network.network import grid_of
from ...output.terminal import counted, number, say
from ...type_aliases import Branches
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import IDS, SHARE, Ids
from ..saving import save_indexed

_LARGEST_FLOWS = 3


@click.command()
@options.case
@click.option(
    "--tolerance",
    type=SHARE,
    default=0.01,
    show_default=True,
    help="How far a bus's shift factors may lie from those of its zone.",
)
@click.option(
    "--by",
    type=click.Choice(["area", "zone"]),
    help="Judge the case's own areas or zones, and find no new ones.",
)
@click.option(
    "--branches",
    type=IDS,
    help="The branches whose shift factors decide the zones.  [default: the 3 with the most MW]",
)
@options.constraints
@click.option("--curve", is_flag=True, help="Show the number of zones at other tolerances.")
@click.option("--compare", is_flag=True, help="Compare the zonal with the nodal dispatch.")
@options.slack
@options.output_file("-o", "--output", help="Write each bus's zone, weight and error to a file.")
@options.presentation
@options.decimal
def zones(
    case: str,
    tolerance: float,
    by: str | None,
    branches: Ids | None,
    constraints: str | None,
    curve: bool,
    compare: bool,
    slack: options.SlackOption,
    output: Path | None,
    decimal: str | None,
) -> None:
    """Group the buses into zones with similar shift factors.

    Within a zone, each bus is weighted by the capacity of its generators (the GSK).

    \b
    Examples:
      fastsens zones case_ACTIVSg2000 --tolerance 0.01 -o zones.csv
      fastsens zones case_ACTIVSg2000 --by area --compare
    """
    inputs = CaseInputs(case, decimal)
    dc = DCModel(inputs.net, inputs.slack(slack))
    monitored = _zonal_constraints(dc, inputs.constraints(constraints), inputs.branches(branches))
    weights = capacity_by_bus(inputs.net).loc[lambda mw: mw > 0]
    factors = dc.shift_factors(monitored, weights.index)
    if by:
        groups = inputs.net.buses[by]
        zone = groups[groups.isin(groups[weights.index])]
    else:
        zone = market.find_zones(factors, weights, tolerance)
    error = market.zonal_errors(factors, zone, weights).abs().max()
    table = pd.DataFrame({"zone": zone[weights.index], "weight": weights, "error": error})
    say(
        f"{inputs.net.source}: {counted(zone.nunique(), 'zone')} for "
        f"{counted(len(monitored), 'constraint')}. A bus's shift factor differs from its "
        f"zone's by at most {error.max():.4f}."
    )
    each = table.groupby("zone").agg(MW=("weight", "sum"), error=("error", "max"))
    each = each.join(market.zonal_factors(factors[:4], zone, weights).T)
    each = each.sort_values("MW", ascending=False, kind="stable")
    say("\nThe constraints are:")
    for constraint in inputs.tables.first(factors.index, 4):
        say(inputs.tables.names.constraint(constraint))
    inputs.tables.section(
        "The largest zones, and their shift factors", each, [0] + [4] * (each.shape[1] - 1)
    )
    if curve:
        inputs.tables.section("Zones by tolerance", market.zone_curve(factors, weights), [0, 4])
    if compare:
        both = market.compare_zonal(inputs.net, zone, monitored)
        gap = (both.prices["zonal"] - both.prices["nodal"]).abs().max()
        say(
            f"\nThe zonal dispatch costs {number(both.cost['zonal'], 2)} $/h, and the nodal one "
            f"{number(both.cost['nodal'], 2)}. Prices differ by up to {number(gap, 2)} $/MWh."
        )
        inputs.tables.section(
            f"The zonal dispatch leaves {counted(len(both.overloads), 'overload')}.", both.overloads
        )
    if output:
        save_indexed(table, inputs, output)


def _zonal_constraints(
    dc: DCModel, listed: list[Constraint], branches: Branches | None
) -> list[Constraint]:
    grid = grid_of(dc.network)
    if branches is None:
        branches = [] if listed else dc.flows().abs().nlargest(_LARGEST_FLOWS).index
    ratings, positions = grid.ratings("A"), branch_positions(grid, branches).tolist()
    return listed + [
        branch_constraint(grid.id_of("branch", k), float(ratings[k]))
        for k in dict.fromkeys(positions)
    ]
