"""`fastsens info`."""

import click
import numpy as np

from ..dc.model import DCModel
from ..errors import listing
from ..memory import readable_size
from ..network.grid import Grid
from ..network.network import read_case
from ..network.oddities import oddities
from ..output.terminal import counted, say, show_table
from . import options


@click.command()
@options.case
def info(case: str) -> None:
    """A case's size, islands, bridges, fill and oddities.

    \b
    Examples:
      fastsens info case9241pegase
    """
    net = read_case(case)
    grid = net._grid
    say(net.source)
    show_table(["", ""], _facts(grid), "ll")
    if found := oddities(grid):
        say("")
        rows = [(what, f"{count:,}", ids) for what, count, ids in found]
        show_table(["Oddity", "Count", "Ids"], rows, "lrl")
    # Last, so that a case which cannot be factored is still described.
    factor = DCModel(net).factorization
    method = "compiled LDL" if factor.method == "ldl" else "pivoted LU, because a pivot vanished"
    say(
        f"\nFactored by {method}. Fill: {counted(factor.entries, 'entry', 'entries')} in L, "
        f"{factor.entries / grid.bus_count:.1f} per bus; "
        f"{counted(factor.negative_pivots, 'negative pivot')}."
    )


def _facts(grid: Grid) -> list[tuple[str, str]]:
    sizes = np.sort(grid.island_size)[::-1]
    islands = f"{len(sizes):,}" + (f" (buses: {listing(sizes, 5)})" if len(sizes) > 1 else "")
    return [
        ("Buses", f"{grid.bus_count:,}"),
        ("Branches", f"{grid.branch_count:,} ({grid.branch_on.sum():,} in service)"),
        ("Generators", f"{len(grid.gen):,} ({grid.gen_on.sum():,} in service)"),
        ("Load", f"{grid.bus['load'][grid.bus_on].sum():,.1f} MW"),
        ("Generation", f"{grid.gen['output'][grid.gen_on].sum():,.1f} MW"),
        ("Islands", islands),
        ("Reference buses", listing(grid.bus_ids[grid.reference], 5)),
        ("Bridges", f"{grid.is_bridge.sum():,}"),
        ("Whole PTDF", readable_size(8 * grid.bus_count * grid.branch_count)),
    ]
