"""Arguments that hold a number for each bus or generator, checked and put by position."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...errors import InputError, raise_faults
from ...network.amounts import as_series, cell_faults, resolve_amounts
from ...network.grid import Grid


class ArgumentTables:
    """Reads arguments that hold a number for each bus or generator, perhaps in each interval."""

    def __init__(self, grid: Grid, labels: pd.Index | None) -> None:
        self.grid, self.labels = grid, labels
        self.count = 1 if labels is None else len(labels)

    def read(self, given: object, what: str, element: str, default: float | Floats) -> Floats:
        """Intervals × elements, with `default` for those that are left out.

        `what` is the argument's name, for messages, and `element` is "bus" or "generator". The
        result is read-only where all intervals share one row.
        """
        size = self.grid.bus_count if element == "bus" else len(self.grid.gen)
        default, shape = np.asarray(default, float), (self.count, size)
        if given is None:
            return np.broadcast_to(default, shape)
        if isinstance(given, Mapping | pd.Series):
            table: pd.Series | pd.DataFrame = as_series(given)
        elif isinstance(given, pd.DataFrame):
            table = self._in_intervals(given, what)
        else:
            raise InputError(
                f"{what} must be a dict, Series or DataFrame by {element}, not {given!r:.60}"
            )
        if any(map(pd.api.types.is_bool_dtype, set(pd.DataFrame(table).dtypes))):
            raise InputError(f"{what} must be numbers, not true and false")
        numbers, positions = resolve_amounts(self.grid, table, what, element)
        values = np.array(np.broadcast_to(default, (len(numbers), size)))
        values[:, positions] = numbers
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def refuse(
        self, wrong: Mask, what: str, element: str, ids: pd.Index | Ints, complaint: str
    ) -> None:
        """Raise InputError naming each cell that `wrong` (intervals × elements) marks, if any."""
        labels = self.labels if len(wrong) == self.count else None
        raise_faults(what, cell_faults(wrong, element, ids, complaint, labels))

    def _in_intervals(self, table: pd.DataFrame, what: str) -> pd.DataFrame:
        """Its rows in the order of the intervals. A single dispatch takes only one."""
        if self.labels is None:
            if len(table) != 1:
                raise InputError(f"{what} has {len(table)} intervals; use dispatch_intervals")
            return table
        if table.index.equals(self.labels):
            return table
        faults = [
            f"interval {label} is missing" for label in self.labels[~self.labels.isin(table.index)]
        ]
        unexpected = table.index[~table.index.isin(self.labels) | table.index.duplicated()]
        faults += [
            f"interval {label} is repeated, or is not in the load table" for label in unexpected
        ]
        raise_faults(what, faults)
        return table.loc[self.labels]
