"""A pypowsybl network's tables in kV, ohms and siemens, and where each terminal stands."""

from functools import cached_property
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

    def __init__(self, network: PowsyblNetwork, source: str, all_switches: bool) -> None:
        self.network, self.source, self._all_switches = network, source, all_switches
        self.caveats = Caveats()
        self.equipment = Equipment()
        self.note = self.caveats.note
        self._tables: dict[str, pd.DataFrame] = {}

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self._tables:
            used = f"{TABLES[table].modelled} {TABLES[table].checked}".split()
            self._tables[table] = _typed(getattr(self.network, f"get_{table}")(attributes=used))
        return self._tables[table]

    @cached_property
    def retained_switches(self) -> pd.DataFrame:
        """With their limit in `amperes`, and whether each `is_branch`.

        The open ones are, and UCTE's couplers, which give their limit as a property.
        """
        rows = self["switches"][self["switches"]["retained"].astype(bool)]
        given = self.network.get_switches(all_attributes=True) if len(rows) else rows
        limits = given.get("currentLimit", pd.Series(np.nan, given.index))
        amperes = pd.to_numeric(limits.loc[rows.index], errors="coerce")
        is_branch = rows["open"].astype(bool) | amperes.notna() | self._all_switches
        return rows.assign(amperes=amperes.fillna(0).clip(lower=0), is_branch=is_branch)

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
