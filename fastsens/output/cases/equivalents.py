"""What a network has beyond MATPOWER's tables: its electrical equivalents, and words for it."""

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ...ac.controls.sources import holding_sources
from ...case_formats.columns import LIMITS_OF_A_RATING, REFERENCE_BUS
from ...network.grid import Grid
from ...network.open_ends import drawn_while_open

# By field of a PYPOWER dict, or by table and column.
_MEANINGS = {
    "bus_section_of": "which bus a section belongs to",
    "bus_part_of": "which buses are lost together",
    "bus_emergency_max_voltage": "emergency voltage limits",
    "bus_emergency_min_voltage": "emergency voltage limits",
    "bus_scheduled_voltage": "the scheduled voltages of units at their MVAr limits",
    "gen_spare_slack": "the right to become the slack after a split",
    "gen_balancing": "the MW that a distributed slack would share",
    "gen_ramp_down": "downward ramps",
    "gen_peak_output": "the greatest output of other periods",
    "gen_technology": "the technology",
    "gen_fuel": "the fuel",
    "gen_name": "the name",
    "branch_x_ac": "the further reactance of a pi equivalent",
    "branch_trafo3w": "which windings are lost together",
    "branch_internal": "which branches cannot trip",
    "branch_parallel": "the number of parallel circuits",
    "branch_switch": "which branches are switches",
    "branch_disconnector": "which switches are no breakers",
    **{
        f"branch_{limit}_{letter}": "which ratings are currents"
        for limit in LIMITS_OF_A_RATING
        for letter in "abc"
    },
    "dcline_linear_losses": "the negative losses of a reverse flow",
    "dcline_svc": "MVAr limits that follow the voltage",
    "gencost": "costs",
    "control": "controls",
    "capability": "capability curves",
    "line_switch": "the switches at the ends of branches",
    "substation_switch": "the nodes and switches of substations",
    "susceptance": "the choice of `susceptance`",
    "references": "the choice of `references`",
}


def meaning(field: str) -> str:
    """Words for a field in a warning. One that has none goes by its own name."""
    return _MEANINGS.get(field, f"`{field}`")


def ratios(grid: Grid) -> Floats:
    """By branch: its tap, where 0 stands for 1."""
    return np.where(grid.branch["tap"] == 0, 1, grid.branch["tap"])


def end_admittances(grid: Grid, with_charging: bool = False) -> Phasors:
    """(from, to) × branches: the admittance to ground in per unit, as its bus sees it."""
    charging = grid.branch["b"] / 2 if with_charging else 0
    at_from, at_to = (
        grid.extra("branch", f"g_{end}") + 1j * (grid.extra("branch", f"b_{end}") + charging)
        for end in ("from", "to")
    )
    return np.array([at_from / ratios(grid) ** 2, at_to])


def ac_only_shunts(grid: Grid) -> Phasors:
    """By bus: the G + jB of its losses and its open-ended branches, in MW and MVAr."""
    open_end = grid.extra("branch", "open_end").astype(int)
    drawn = drawn_while_open(grid, np.arange(grid.branch_count), open_end)
    return drawn + grid.extra("bus", "ac_conductance")


def held_voltages(grid: Grid) -> Floats:
    """By bus: the voltage that its sources hold, or NaN. The last counts, and a unit first.

    Other programs let any unit at a reference bus hold it, so there it is at least the case's.
    """
    is_swing = (grid.bus["type"] == REFERENCE_BUS) & (grid.at_generator_buses(grid.gen_on) > 0)
    sources, held = holding_sources(grid), np.where(is_swing, grid.bus["voltage"], np.nan)
    holding = np.flatnonzero(sources.holds)
    holding = holding[np.argsort(holding < len(grid.gen), kind="stable")]
    held[sources.bus[holding]] = sources.voltage[holding]
    return held
