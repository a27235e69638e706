"""pandapower's tables of elements, whose optional columns may be absent or have gaps."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Mask

Net: TypeAlias = Mapping[str, Any]  # a pandapowerNet: tables, numbers and options by name
Label = tuple[str, Hashable]  # the kind of element, and its index in pandapower's table

# Their MW count as consumption, so as generators they have the opposite sign.
CONSUMERS = ("load", "storage")


def labels(kind: str, elements: pd.DataFrame) -> list[Label]:
    return [(kind, index) for index in elements.index.tolist()]


def numbers(elements: pd.DataFrame, column: str, blank: ArrayLike = np.nan) -> Floats:
    given = elements[column] if column in elements else pd.Series(np.nan, elements.index)
    values = given.to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), blank, values)


def texts(elements: pd.DataFrame, column: str) -> list[str]:
    given = elements[column] if column in elements else pd.Series("", elements.index)
    return [
        "" if is_blank else str(cell) for cell, is_blank in zip(given, given.isna(), strict=True)
    ]


def flags(elements: pd.DataFrame, column: str, blank: bool = False) -> Mask:
    return numbers(elements, column, blank).astype(bool)


def in_service(net: Net, kind: str) -> pd.DataFrame:
    """The rows in service. In a table with no such column, all are."""
    elements: pd.DataFrame = net[kind]
    return elements[flags(elements, "in_service", True)] if len(elements) else elements


def is_ideal_switch(switches: pd.DataFrame) -> Mask:
    """Between two buses, with no impedance."""
    return np.asarray((switches["et"].to_numpy() == "b") & (numbers(switches, "z_ohm", 0) <= 0))
