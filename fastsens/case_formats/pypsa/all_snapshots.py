"""A network's values at all its snapshots, by the rules that hold for one."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...linalg.sparse import selection
from ..caveats import Affects
from .snapshot import Snapshot
from .tables import NetworkTables


class AllSnapshots(Snapshot):
    """An array that changes over the snapshots has a row for each. Any other stays by component."""

    def __init__(self, tables: NetworkTables) -> None:
        super().__init__(tables, tables.weightings.index[0])

    def name(self, affects: Affects, kind: str, which: ArrayLike, text: str) -> None:
        super().name(affects, kind, ever(which), text.replace("this snapshot", "some snapshots"))

    def refuse(self, kind: str, which: ArrayLike, text: str) -> None:
        super().refuse(kind, ever(which), text)

    def given(self, kind: str, attribute: str) -> Floats:
        static, series = self.column(kind, attribute), self.series(kind, attribute)
        names = self.static[kind].index
        if not (has_series := names.isin(series.columns)).any():
            return static
        series = series.reindex(index=self.snapshots, columns=names)
        try:
            numbers = series.to_numpy(float)
        except (TypeError, ValueError):
            numbers = series.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
            wrong = np.isnan(numbers) & series.notna().to_numpy()
            self.refuse(kind, wrong, attribute + " of {} is not a number")
        return np.where(has_series, numbers, static)

    @cached_property
    def solved(self) -> Mask:
        stored = (np.any(self.result(*each), axis=-1, keepdims=True) for each in self.RESULTS)
        return np.any(np.broadcast_arrays(*stored), axis=0)

    @property
    def investment_period(self) -> Ints:
        return self.snapshots.get_level_values(0).to_numpy()[:, None]

    def sum_by_bus(self, kind: str, amounts: Floats, port: str = "bus") -> Floats:
        used = self.active(kind) & ((self.text(kind, port) != "").to_numpy() | (port == "bus"))
        buses = self.buses(kind, port, chosen := ever(used))[chosen]
        counted = np.where(used, amounts, 0)[..., chosen]
        return np.asarray(counted @ selection(buses, len(self.static["Bus"])))

    def by_snapshot(self, values: Floats) -> Floats:
        return np.broadcast_to(values, (len(self.snapshots), values.shape[-1]))

    def varies(self, kind: str, attribute: str) -> Mask:
        """By component: whether it is ever active, and has more than one value."""
        series = self.series(kind, attribute)
        same = series.eq(series.iloc[0]).all() | series.isna().all()
        varying = same.index[~same.to_numpy(bool)]
        return self.static[kind].index.isin(varying) & ever(self.active(kind))


def ever(marks: ArrayLike) -> Mask:
    """By component: whether it is marked at any snapshot."""
    return np.asarray(np.atleast_2d(marks).any(axis=0))
