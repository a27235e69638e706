"""Checks of tables that may come from us or from an operator, so their labels may be any names."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError, listing, raise_faults
from ..network.amounts import NOT_FINITE
from ..network.zones import zone_by_bus
from ..type_aliases import AmountsByBus, GroupsByBus

FactorTable: TypeAlias = pd.DataFrame | pd.Series  # constraints × buses, or one such row
# By unit or by constraint. A mapping's keys are invariant, so no narrower type would take a dict.
AmountsByName: TypeAlias = Mapping[Any, float] | pd.Series


def zone_labels(zones: GroupsByBus) -> pd.Series:
    """The zone of each bus that has one."""
    zone = zone_by_bus(zones, "zones")
    return zone.set_axis(_distinct(zone.index, "zones"))


def numbers(amounts: object, what: str) -> pd.Series:
    """A dict or Series of finite numbers with distinct labels, as a Series of floats."""
    if not isinstance(amounts, Mapping | pd.Series):
        raise InputError(f"{what} must be a dict or a Series, not {type(amounts).__name__}")
    cells = amounts if isinstance(amounts, pd.Series) else pd.Series(dict(amounts))
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    raise_faults(what, [f"{label} {NOT_FINITE}" for label in values.index[~np.isfinite(values)]])
    return values.set_axis(_distinct(values.index, what))


def factor_table(given: object, what: str = "factors") -> pd.DataFrame:
    """Constraints × buses. NaN, for a bus that an outage cuts off, is allowed."""
    table = given.to_frame().T if isinstance(given, pd.Series) else given
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{what} must be a DataFrame with a row for each constraint")
    try:
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}") from None
    return table.set_axis(_distinct(table.columns, what), axis=1)


def _distinct(labels: pd.Index, what: str) -> pd.Index:
    """The header of a CSV file holds bus numbers as text, which become numbers again here."""
    if (
        not isinstance(labels, pd.MultiIndex)
        and labels.dtype.kind == "O"
        and len(labels)
        and all(isinstance(x, str) and x.isdecimal() for x in labels)
    ):
        labels = labels.astype(np.int64)
    raise_faults(
        what, [f"{label} is given more than once" for label in labels[labels.duplicated()]]
    )
    return labels


def require_known(
    wanted: pd.Index | pd.Series | list[Hashable], known: pd.Index, complaint: str
) -> None:
    """`complaint` has {} where the unknown labels go."""
    wanted = pd.Index(wanted)
    if len(unknown := wanted[~wanted.isin(known)].unique()):
        raise InputError(complaint.format(listing(unknown)))


def positive_weights(weights: AmountsByBus, factors: pd.DataFrame) -> pd.Series:
    """The weights of the buses that have any."""
    weights = numbers(weights, "weights")
    raise_faults(
        "weights", [f"bus {bus} has a negative weight" for bus in weights.index[weights < 0]]
    )
    weights = weights[weights > 0]
    require_known(weights.index, factors.columns, "bus {} has weight but no shift factor")
    if weights.empty:
        raise InputError("weights: no bus has any")
    return weights
