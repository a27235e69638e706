"""A case at a glance: its size, and what is legal but worth knowing before trusting results."""

import numpy as np

from ..case_formats.columns import REFERENCE_BUS
from ..errors import listing
from ..memory import readable_size
from .grid import Grid
from .ids import bus_labels, row_labels
from .names import Names

_TINY_REACTANCE = 1e-5


def facts(grid: Grid) -> list[tuple[str, str]]:
    """The size of the case, as pairs of a heading and its text."""
    sizes = np.sort(grid.island_size)[::-1]
    islands = f"{len(sizes):,}" + (f" (buses: {listing(sizes, 5)})" if len(sizes) > 1 else "")
    return [
        ("Buses", f"{grid.bus_count:,}"),
        ("Branches", f"{grid.branch_count:,} ({grid.branch_on.sum():,} in service)"),
        ("Generators", f"{len(grid.gen):,} ({grid.gen_on.sum():,} in service)"),
        ("Load", f"{grid.bus['load'][grid.bus_on].sum():,.1f} MW"),
        ("Generation", f"{grid.gen['output'][grid.gen_on].sum():,.1f} MW"),
        ("Islands", islands),
        ("Reference buses", listing(map(Names(grid).bus, grid.bus_ids[grid.reference]), 5)),
        ("Bridges", f"{grid.is_bridge.sum():,}"),
        ("Whole PTDF", readable_size(8 * grid.bus_count * grid.branch_count)),
    ]


def oddities(grid: Grid) -> list[tuple[str, str, str]]:
    """Each oddity that the case has: what it is, how many, and the first few ids."""
    branch, on, x = grid.branch, grid.branch_on, grid.branch["x"]
    marked = grid.bus["type"] == REFERENCE_BUS
    is_reference = grid.reference[grid.island] == np.arange(grid.bus_count)
    alone = grid.island_size[grid.island] == 1
    has_unit = grid.at_generator_buses(np.ones(len(grid.gen))) > 0
    of_buses = {
        "Buses with no branch in service": alone,
        "Reference buses without a generator": marked & ~has_unit,
        "Further reference buses in one island": marked & ~is_reference,
        "Buses that stand in for a missing reference": is_reference & ~marked & ~alone,
        "Buses with negative load": grid.bus["load"] < 0,
        "Buses with base voltage 0": grid.bus["base_kv"] == 0,
    }
    of_branches = {
        "Branches out of service": ~on,
        "Branches with zero reactance": on & (x == 0),
        f"Branches with reactance under {_TINY_REACTANCE:g}": (
            on & (x != 0) & (abs(x) < _TINY_REACTANCE)
        ),
        "Branches with negative reactance": on & (x < 0),
        "Branches from a bus to itself": on & (grid.from_bus == grid.to_bus),
        "Branches without rating A": on & (branch["rating_a"] == 0),
        "Phase shifters": on & (branch["shift"] != 0),
    }
    found = {what: bus_labels(grid, np.flatnonzero(mask)) for what, mask in of_buses.items()}
    found |= {what: row_labels(grid, np.flatnonzero(mask)) for what, mask in of_branches.items()}
    found["Generators out of service"] = row_labels(grid, np.flatnonzero(~grid.gen_on), "generator")
    lines = row_labels(grid, np.flatnonzero(grid.dcline_on), "dc_line")
    found["DC lines, taken as fixed injections"] = lines
    return [(what, f"{len(ids):,}", listing(ids, 3)) for what, ids in found.items() if len(ids)]
