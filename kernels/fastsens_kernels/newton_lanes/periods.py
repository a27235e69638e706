"""The power flows of LANES periods at once. They differ from the base case only in their power."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, Phasors
from ..compiler import kernel
from ..lanes import ALL_LANES, LANES
from .base_case import BaseCase
from .solver import Solver, advance
from .state import CONVERGED, LOADED, SCHEDULED, Lanes, reset


class Table(NamedTuple):
    """A number for each period and bus: `fixed[bus] + scale * values[period, column[bus]]`.

    A bus whose column is −1 has only its fixed part.
    """

    values: Floats
    column: Ints
    fixed: Floats
    scale: float


def solve_periods(
    solver: Solver, tables: tuple[Table, Table], lowest: float, out: Phasors, rows: Ints
) -> Mask:
    """Put the voltages for the P and the Q of `tables` into these `rows` of `out`, by bus.

    Returns which periods have converged, with no voltage below the `lowest`. With a distributed
    slack, the solver's lanes must hold the periods' shares.
    """
    base, lanes, is_solved = solver.base, solver.lanes, np.zeros(len(rows), bool)
    for first in range(0, len(rows), LANES):
        reset(base.schedule, lanes, ALL_LANES, False)
        _load(base, lanes, *tables, first, min(LANES, len(rows) - first))
        advance(solver, False, True)
        some = slice(first, first + LANES)
        _take(base.pattern.slot, base.voltage, lanes, lowest, out, rows[some], is_solved[some])
    return is_solved


@kernel
def _load(
    base: BaseCase, lanes: Lanes, active: Table, reactive: Table, first: int, count: int
) -> None:
    for bus in range(len(base.voltage)):
        slot = base.pattern.slot[bus]
        lanes.flags[SCHEDULED, slot] = 2**count - 1
        for part in range(2):
            table, row = reactive if part else active, 2 * slot + part
            is_held = part == 1 and math.isnan(base.schedule[slot].imag)
            column, fixed = (
                -1 if is_held else table.column[bus],
                0.0 if is_held else table.fixed[bus],
            )
            for lane in range(count):
                own = table.values[first + lane, column] if column >= 0 else 0.0
                lanes.schedule[row, lane] = fixed + table.scale * own
    for lane in range(count):
        lanes.status[lane] = LOADED


@kernel
def _take(
    slots: Ints,
    before: Phasors,
    lanes: Lanes,
    lowest: float,
    out: Phasors,
    rows: Ints,
    is_solved: Mask,
) -> None:
    for lane in range(len(rows)):
        is_solved[lane] = lanes.status[lane] == CONVERGED
    for bus in range(len(slots)):
        slot = slots[bus]
        for lane in range(len(rows)):
            u = complex(lanes.voltage[2 * slot, lane], lanes.voltage[2 * slot + 1, lane])
            out[rows[lane], bus] = voltage = u * before[slot]
            if not voltage.real**2 + voltage.imag**2 >= lowest**2:
                is_solved[lane] = False


@kernel
def find_end_power(
    voltage: Phasors, near: Ints, far: Ints, admittances: Phasors, out: Phasors
) -> None:
    """Periods × ends: the power into each, whose current is `admittances @ (V[near], V[far])`."""
    for period in range(len(out)):
        own = voltage[period]
        for end in range(len(near)):
            current = admittances[end, 0] * own[near[end]] + admittances[end, 1] * own[far[end]]
            out[period, end] = own[near[end]] * current.conjugate()
