"""Solves for many dense right-hand sides, such as the periods of a time series."""

import numpy as np

from .arrays import Floats, Rows
from .compiler import kernel
from .lanes import LANES, add_scaled, load, splat, store
from .products import block_cost, read_out
from .threads import Schedule, run_chunks
from .triangular import Factors, Workspace, backward, substitute, touch, workspace


def solve_series(
    out: Floats, factors: Factors, amounts: Floats, spread: Rows, readouts: Rows, how: Schedule
) -> Floats:
    """Set `out[t, j] = readouts[j] @ M⁻¹ @ (amounts[t] @ spread)`. `amounts` has any layout.

    Returns the sum of each row of `amounts`, which shows a NaN without another pass over them.
    """
    totals, amounts = np.empty(len(out)), amounts.view()
    amounts.flags.writeable = False  # so that one compiled kernel serves either kind
    run_chunks(
        len(out),
        2 * block_cost(factors, readouts),
        lambda: workspace(len(factors.inverse_pivot)),
        lambda work, first, stop: _solve_periods(
            out, factors, amounts, spread, readouts, totals, first, stop, work
        ),
        how,
    )
    return totals


@kernel
def _solve_periods(
    out: Floats,
    factors: Factors,
    amounts: Floats,
    spread: Rows,
    readouts: Rows,
    totals: Floats,
    first: int,
    stop: int,
    work: Workspace,
) -> None:
    block, tile = work.block, work.tile
    for row in range(first, stop, LANES):
        lanes = min(LANES, stop - row)
        total = splat(0.0)
        store(tile, 0, total)
        for column in range(amounts.shape[1]):
            for lane in range(lanes):
                tile[0, lane] = amounts[row + lane, column]
            given = load(tile, 0)
            total = add_scaled(total, 1.0, given)
            for entry in range(spread.start[column], spread.start[column + 1]):
                slot = spread.column[entry]
                touch(slot, work)
                store(block, slot, add_scaled(load(block, slot), spread.value[entry], given))
        store(tile, 0, total)
        for lane in range(lanes):
            totals[row + lane] = tile[0, lane]
        backward(factors, substitute(factors, work), work)
        read_out(out, row, lanes, readouts, work)
