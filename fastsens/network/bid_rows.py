"""What makes a table of bids valid, whether it comes from a file or from a DataFrame."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from .grid import Grid


class BidRows(NamedTuple):
    """A row offers up to `mw` at `price`, from the row before of its unit and interval."""

    unit: Ints
    interval: Ints
    mw: Floats
    price: Floats

    def take(self, chosen: Ints) -> "BidRows":
        return BidRows._make(column[chosen] for column in self)


def check_bid_rows(grid: Grid, rows: BidRows, faulty: Collection[int]) -> list[tuple[int, str]]:
    """Each fault with the position of its row, apart from the rows known to be `faulty`."""
    faults = []
    last: dict[tuple[int, int], tuple[int, float, float]] = {}
    least, most = grid.gen["min_output"], grid.peak_output

    def note(row: int, fault: str) -> None:
        faults.append((row, f"generator {grid.id_of('gen', rows.unit[row])} {fault}"))

    columns = zip(*(column.tolist() for column in rows), strict=True)
    for row, (unit, interval, mw, price) in enumerate(columns):
        if row in faulty:
            continue
        if not (mw > -np.inf and np.isfinite(price)):
            note(row, f"has no number for its {'price' if mw > -np.inf else 'MW'}")
            continue
        _, mw_before, price_before = last.get((unit, interval), (0, -np.inf, -np.inf))
        if mw <= mw_before:
            note(row, f"bids up to {mw:g} MW, which overlaps its bid up to {mw_before:g} MW")
        if price < price_before:
            note(row, f"has a price that falls from {price_before:g} to {price:g}")
        if mw_before == -np.inf and mw > 0 and most[unit] <= 0 and least[unit] < 0:
            note(row, "is a load, so its bids need MW of 0 or less")
        last[unit, interval] = row, max(mw, mw_before), price
    for (unit, _), (row, mw, _) in last.items():
        if mw < least[unit] and grid.gen_on[unit]:
            note(row, f"bids only up to {mw:g} MW, under its minimum output of {least[unit]:g}")
    return faults
