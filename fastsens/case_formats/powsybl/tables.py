"""A pypowsybl network's tables in kV, ohms and siemens, and where each terminal stands."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ...errors import InputError, listing
from ..caveats import MOST_NAMED, Caveats
from ..equipment import Equipment
from .account import TABLES

PowsyblNetwork: TypeAlias = Any  # the library is optional, so its types are not at hand

BASE_MVA = 100.0
NO_LIMIT = 1e300  # PowSyBl writes the largest float where there is none


class Tables:
    """`tables["lines"]` has the columns that the account uses. The network must not be per unit."""

    def __init__(self, network: PowsyblNetwork, source: str) -> None:
        self.network, self.source = network, source
        self.caveats = Caveats()
        self.equipment = Equipment()
        self.note = self.caveats.note
        self._tables: dict[str, pd.DataFrame] = {}

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self._tables:
            used = f"{TABLES[table].modelled} {TABLES[table].checked}".split()
            self._tables[table] = _typed(getattr(self.network, f"get_{table}")(attributes=used))
        return self._tables[table]

    def extension(self, name: str) -> pd.DataFrame:
        return _typed(self.network.get_extensions(name))

    def kv(self, rows: pd.DataFrame, side: str = "") -> Floats:
        """The nominal voltage at one terminal of each element."""
        levels = rows[f"voltage_level{side}_id"]
        return self["voltage_levels"]["nominal_v"].loc[levels].to_numpy(float)

    def required(self, rows: pd.DataFrame, column: str) -> Floats:
        """A set-point, which only an element that is not connected may lack."""
        values = rows[column].to_numpy(float)
        if len(blank := rows.index[np.isnan(values) & is_connected(rows)]):
            raise InputError(
                f"{self.source}: {column} of {listing(blank, MOST_NAMED)} is blank; a CGMES model "
                "needs its SSH profile"
            )
        return np.nan_to_num(values)


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    """In a table with no rows, the library gives text the type of numbers."""
    if len(rows) or rows.index.nlevels > 1:
        return rows
    texts = [column for column in rows.columns if column.endswith(("_id", "name"))]
    return rows.astype(dict.fromkeys(texts, object)).set_axis(pd.Index([], dtype=object))


def is_connected(rows: pd.DataFrame, side: str = "") -> Mask:
    return np.asarray(rows[f"connected{side}"].astype(bool) & (rows[f"bus{side}_id"] != ""))
