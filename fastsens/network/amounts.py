"""Numbers by bus or by generator, for one period or many, checked and put by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..constraints import is_number
from ..errors import InputError, listing, raise_faults, warn
from .grid import Grid
from .ids import bus_positions, row_positions

NOT_FINITE = "has no finite number"
_MOST_CELLS_NAMED = 1000


def resolve_amounts(
    grid: Grid,
    amounts: pd.Series | pd.DataFrame,
    what: str,
    element: str = "bus",
    check_cells: bool = True,
) -> tuple[Floats, Ints]:
    """The numbers as periods × elements, and the position of each "bus" or "generator".

    A Series is one period. The numbers may be the user's own array, so they must not be changed.
    One error, which calls the argument `what`, lists the ids that are unknown or repeated, and the
    cells that hold no finite number. Without `check_cells`, a DataFrame is spared that pass.
    """
    if isinstance(amounts, pd.Series):
        ids, values = amounts.index, as_numbers(amounts.to_frame()).T
        faults = [
            f"{element} {ids[k]} has {amounts.iloc[k]}, not a finite number"
            for k in np.flatnonzero(~np.isfinite(values)).tolist()
        ]
    else:
        ids, values, faults = amounts.columns, as_numbers(amounts), []
        if check_cells:
            faults = cell_faults(~np.isfinite(values), element, ids, NOT_FINITE, amounts.index)
    try:
        if element == "bus":
            positions = bus_positions(grid, ids, what)
        else:
            positions = row_positions(grid, ids, element)
    except InputError as error:
        raise_faults(what, [*error.faults, *faults])
    repeated = np.flatnonzero(np.bincount(positions) > 1)
    twice = grid.bus_ids[repeated] if element == "bus" else ids[ids.duplicated()]
    raise_faults(what, [f"{element} {id_} is given more than once" for id_ in twice] + faults)
    if len(repeated):
        units = listing(grid.id_of("gen", k) for k in repeated)
        warn(f"{what}: generator {units} is given under two ids, and the last counts")
    return values, positions


def amounts_by_bus(grid: Grid, amounts: object, what: str, others: Floats | None = None) -> Floats:
    """A mapping or Series by bus as an array over all buses. Those left out have `others`, or 0."""
    if not isinstance(amounts, Mapping | pd.Series):
        raise InputError(f"{what} must be a dict or a Series by bus, not {type(amounts).__name__}")
    values, buses = resolve_amounts(grid, as_series(amounts), what)
    by_bus = np.zeros(grid.bus_count) if others is None else others.copy()
    by_bus[buses] = values[0]
    return by_bus


def as_series(by_id: Mapping[Any, Any] | pd.Series) -> pd.Series:
    """A mapping as a Series whose ids keep their types. A Series stays as it is."""
    if isinstance(by_id, pd.Series):
        return by_id
    ids = pd.Index(list(by_id), dtype=object, tupleize_cols=False)
    return pd.Series(list(by_id.values()), ids)


def as_numbers(table: pd.DataFrame) -> Floats:
    """Its cells, with NaN for any that is no real number, and without a copy if there is none."""
    if all(dtype.kind in "fiub" and isinstance(dtype, np.dtype) for dtype in set(table.dtypes)):
        return np.asarray(table.to_numpy(float))
    cells = table.map(lambda cell: cell if is_number(cell) else pd.to_numeric(str(cell), "coerce"))
    return np.asarray(cells.to_numpy(float, na_value=np.nan))


def cell_faults(
    wrong: Mask,
    element: str,
    ids: pd.Index | Ints,
    complaint: str,
    labels: pd.Index | None,
    row_name: str = "interval",
) -> list[str]:
    """A fault for each cell that `wrong` marks. It is periods × `ids`, with any `labels`."""
    return [
        f"{element} {ids[column]} {complaint}"
        + ("" if labels is None else f" in {row_name} {labels[row]}")
        for row, column in np.argwhere(wrong)[:_MOST_CELLS_NAMED]
    ]
