"""`fastsens info`."""

import click

from ...b_matrix.dc_system import DCSystem
from ...case_formats.caveats import Affects
from ...dc.conventions import effects_of_conventions
from ...dc.model import DCModel, system_of
from ...network.names import Names
from ...network.network import grid_of
from ...network.summary import facts, oddities
from ...output.terminal import counted, number, say, show_table
from .. import options
from ..case_inputs import CaseInputs


@click.command()
@options.case
def info(case: str) -> None:
    """Describe a case: its size, its oddities, and what is not modelled.

    A bridge is a branch whose loss splits the grid.

    \b
    Examples:
      fastsens info case9241pegase
    """
    net = CaseInputs(case).net
    grid = grid_of(net)
    buses, branches = counted(len(net.buses), "bus"), counted(len(net.branches), "branch")
    islands = counted(len(grid.untied.island_size), "island")
    say(f"{net.source}: {buses} and {branches}, in {islands}.")
    show_table(["", ""], facts(grid.untied), "ll")
    if rows := oddities(grid.untied):
        say("")
        show_table(["Oddity", "Count", "Ids"], rows, "lrl")
    if later := [caveat for caveat in grid.caveats if caveat.affects is not Affects.EVERYTHING]:
        say("\nNot modelled:")
        for caveat in later:
            say(f"  {caveat}")
    # Last, so that a case which cannot be factored is still described.
    dc = DCModel(net)
    factor = dc.factorization
    method = "compiled LDL" if factor.method == "ldl" else "pivoted LU, because a pivot vanished"
    say(
        f"\nThe DC model is factored by {method}. Its factor L has "
        f"{counted(factor.entries, 'entry', 'entries')}, or {factor.entries / grid.bus_count:.1f} "
        f"per bus, and it has {counted(factor.negative_pivots, 'negative pivot')}."
    )
    _say_effect_of_susceptance(system_of(dc))


def _say_effect_of_susceptance(system: DCSystem) -> None:
    effects = list(effects_of_conventions(system))
    say(
        f"Susceptances follow the {system.susceptance} convention."
        + " The others give the same results." * (not effects)
    )
    for convention, branches, change in effects:
        differ = f"  --susceptance {convention} differs on {counted(branches, 'branch')} in loops"
        if change is None:
            say(f"{differ}, and makes B singular.")
        else:
            worst = int(abs(change).argmax())
            say(
                f"{differ}, and changes flows by up to {number(abs(change[worst]), 2)} MW, "
                f"on branch {Names(system.grid).branch(system.grid.id_of('branch', worst))}."
            )
