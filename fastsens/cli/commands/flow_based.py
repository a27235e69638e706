"""`fastsens flow-based`."""

from pathlib import Path
from typing import Unpack

import click
import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Mask

from ... import market
from ... import plot as plots
from ...errors import InputError, listing
from ...groups import Group
from ...network.grid import name_key
from ...network.id_grammar import split_pairs
from ...network.network import grid_of
from ...network.shift_keys import KEY_WORDS
from ...network.zones import resolve_zones
from ...output.short_tables import MOST_ROWS, ShortTables
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, number, progress_bar, say, show_table
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import SHARE
from ..repeats import LIST
from ..saving import save_indexed, save_plot
from ..transfer_flags import StudyFlags, model_and_keywords, study_options


@click.command("flow-based")
@options.case
@click.option(
    "--zones",
    default="zone",
    show_default=True,
    type=LIST,
    help="The bidding zones. The word zone or area takes those of the case. Or list groups, such "
    "as subsystems, with commas between.",
)
@click.option(
    "--key",
    type=click.Choice(KEY_WORDS),
    help="How the case's zones or areas spread a change over their buses (the GSK).  "
    "[default: generation]",
)
@click.option(
    "--weights", metavar="FILE", help="Read the GSK of all zones from a sheet of weights by bus."
)
@click.option("--ties", is_flag=True, help="Monitor only the branches between zones.")
@click.option(
    "--margin",
    type=SHARE,
    default=0.1,
    show_default=True,
    help="The reliability margin (FRM), as a share of each limit.",
)
@click.option(
    "--least-ram",
    type=SHARE,
    default=0.2,
    show_default=True,
    help="The least margin (RAM) that is offered, as a share of each limit.",
)
@options.plot
@click.option(
    "--exchanges",
    type=LIST,
    metavar="A>B,C>D",
    help="The two exchanges on the plot's axes.  [default: from the first zone to the next two]",
)
@options.output_file("--net-positions", help="Write each zone's net export to a file.")
@options.output_file(
    "--f0-all", help="Write to a file the flow that each constraint would have with no exchange."
)
@study_options(None, 0.05)
def flow_based(
    case: str,
    zones: str,
    key: str | None,
    weights: str | None,
    ties: bool,
    margin: float,
    least_ram: float,
    plot: Path | None,
    exchanges: str | None,
    net_positions: Path | None,
    f0_all: Path | None,
    **given: Unpack[StudyFlags],
) -> None:
    """The flow-based domain: zonal PTDFs and remaining margins (RAM) of each critical element.

    \b
    Examples:
      fastsens flow-based case39 --zones area --contingencies n-1 --plot domain.png
      fastsens flow-based case9241pegase --ties -o domain.csv
    """
    if ties and given["monitored"]:
        raise click.UsageError("give --ties or --monitored, not both")
    if exchanges and not plot:
        raise click.UsageError("--exchanges needs --plot")
    if key and weights:
        raise click.UsageError("give --key or --weights, not both")
    inputs = CaseInputs(case, given["decimal"])
    groups = _zones(inputs, zones, key, bool(weights))
    by_bus = _weights(inputs, weights) if weights else None
    axes = _exchanges(inputs, groups, exchanges) if plot else []
    dc, keywords = model_and_keywords(inputs, given)
    if ties:
        keywords["monitored"] = _between(inputs, groups)
    with progress_bar("Screening") as progress:
        domain = market.flow_based(
            dc,
            groups,
            weights=by_bus,
            margin=margin,
            least_ram=least_ram,
            **keywords,
            progress=progress,
        )
    say(
        f"{inputs.net.source}: the domain has {counted(len(domain.ptdf), 'constraint')} on "
        f"{len(groups)} zones. The margin of {(domain.constraints['amr'] > 0).sum():,} had to be "
        "raised to the least RAM."
    )
    say(slack_supply(dc))
    if given["output"]:
        table = pd.concat([domain.constraints, domain.ptdf.add_prefix("ptdf_")], axis=1)
        save_indexed(table, inputs, given["output"])
    else:
        _show(domain, inputs.tables)
    if net_positions:
        save_indexed(domain.net_positions.to_frame(), inputs, net_positions)
    if f0_all:
        save_indexed(domain.f0_all.to_frame(), inputs, f0_all)
    if plot:
        save_plot(plots.flow_based(domain, axes[0], axes[1], inputs.net), plot)


def _zones(inputs: CaseInputs, given: str, key: str | None, has_weights: bool) -> list[Group]:
    if (by := given.lower()) in ("zone", "area"):
        if has_weights:  # so one with no generation is a zone too
            numbers = inputs.net.buses[by][grid_of(inputs.net).bus_on]
            groups = [Group(int(k), 0 * buses + 1) for k, buses in numbers.groupby(numbers)]
        else:
            groups = list(inputs.net.groups(by, key or "generation").values())
        if len(groups) < 2:
            other = "area" if by == "zone" else "zone"
            has_others = inputs.net.buses[other].nunique() > 1
            example = (
                f"--zones {other}" if has_others else "--subsystems grid.sub --zones WEST,EAST"
            )
            raise InputError(f"the case has under two {by}s; choose others, as in {example}")
        return groups
    if key:
        raise click.UsageError("--key is for --zones zone or area; write a group like area:3:load")
    found = {word: inputs.group(word.strip()) for word in given.split(",")}
    if unknown := [repr(word) for word, group in found.items() if group is None]:
        raise InputError(
            f"--zones: {listing(unknown)} is no subsystem, sheet, or group like area:3"
        )
    return list(filter(None, found.values()))


def _weights(inputs: CaseInputs, path: str) -> pd.Series:
    if (group := inputs.group(path)) is None:
        raise InputError(f"--weights: {path!r} is no sheet of weights")
    return pd.Series(dict(group.weights))


def _exchanges(inputs: CaseInputs, zones: list[Group], text: str | None) -> list[list[str | int]]:
    names = {name_key(str(zone.name)): zone.name for zone in zones}
    if text is None and len(zones) > 2:
        return [[zones[0].name, other.name] for other in zones[1:3]]
    typed = split_pairs(grid_of(inputs.net), text) if text else []
    pairs = [[name_key(zone) for zone in pair] for pair in typed]
    if len(pairs) != 2 or not names.keys() >= {*pairs[0], *pairs[1]}:
        raise InputError(
            f"a plot needs two --exchanges, like A>B,A>C, among the zones {listing(names.values())}"
        )
    return [[names[zone] for zone in pair] for pair in pairs]


def _between(inputs: CaseInputs, zones: list[Group]) -> Mask:
    grid = grid_of(inputs.net)
    zone = resolve_zones(zones, "--zones", grid)[0].of_bus
    return np.asarray(zone[grid.from_bus] != zone[grid.to_bus])


def _show(domain: market.FlowBased, tables: ShortTables) -> None:
    """Each branch with its least margin, as a share of its limit."""
    tables.section("Net positions, MW", domain.net_positions.to_frame("export"), 1)
    table, names = domain.constraints.drop(columns="frm"), tables.names
    order = np.argsort(
        ((table["ram"] - table["amr"]) / table["fmax"].abs()).to_numpy(), kind="stable"
    )
    tightest = order[~pd.Index(table.index.get_level_values("branch")[order]).duplicated()]
    shown = tables.first(table.iloc[tightest], MOST_ROWS)
    rows = [
        [
            names.branch(branch),
            names.contingency(None if pd.isna(lost) is True else lost),
            f"{sign:+}",
            *(number(mw, 1) for mw in row),
        ]
        for (branch, lost, sign), row in zip(shown.index, shown.to_numpy(), strict=True)
    ]
    if rows:
        say("\nThe least margin of each branch, MW")
        show_table(["Branch", "Contingency", "Sign", *shown.columns], rows, "ll")
        tables.say_rest(len(shown), len(tightest))
        say(
            "fmax is the limit, fref the flow in the case, and f0 the flow with no exchange "
            "between the zones. amr is added to reach the least RAM, and ram is the margin left."
        )
