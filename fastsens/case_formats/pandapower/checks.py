"""Faults that pandapower would not report, or not by the element, and what we must refuse."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...constraints import is_number
from ...errors import listing, raise_faults
from .account import CONVERTERS, SERIES_FACTS, TABLES
from .elements import Net, in_service, numbers

# pandapower fills arrays that are as long as the highest index.
MAX_INDEX = 10**8
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_TEXT_ENDINGS = ("name", "zone", "et", "points", "_side", "_type", "_style")
_NEEDED = ("p_mw", "scaling", "ps_mw", "pz_mw", "length_km", "x_ohm_per_km", "vk_percent")


def check_network(net: Net, source: str) -> None:
    # Each step relies on those before it.
    for step in (_index_faults, _value_faults, _reference_faults):
        raise_faults(source, list(step(net)))
    refused = ((kind, in_service(net, kind).index) for kind in (*SERIES_FACTS, *CONVERTERS))
    raise_faults(
        source, [f"{kind} {listing(ids)} cannot be modelled" for kind, ids in refused if len(ids)]
    )


def _index_faults(net: Net) -> Iterator[str]:
    for setting in ("sn_mva", "f_hz"):
        if not (is_number(value := net.get(setting)) and value > 0):
            yield f"{setting} is {value!r}, not a positive number"
    for kind in TABLES:
        if not isinstance(net.get(kind), pd.DataFrame):
            yield f"it has no table {kind}"
        elif not len(index := net[kind].index):
            if kind == "bus":
                yield "it has no buses"
        elif not index.is_unique:
            yield f"the index {listing(index[index.duplicated()])} of {kind} is repeated"
        elif kind in ("bus", "gen", "ext_grid") and not (
            pd.api.types.is_integer_dtype(index) and 0 <= index.min() <= index.max() <= MAX_INDEX
        ):
            yield f"the index of {kind} must be whole numbers from 0 to {MAX_INDEX:,}"


def _value_faults(net: Net) -> Iterator[str]:
    for kind, account in TABLES.items():
        if not len(elements := net[kind]):
            continue
        for column in elements.columns.intersection(account.modelled.split()):
            if column.endswith(_TEXT_ENDINGS):
                continue
            try:
                blank = np.isnan(numbers(elements, column))
            except (TypeError, ValueError):
                yield f"the column {column} of {kind} holds something that is not a number"
            else:
                if column in _NEEDED and blank.any():
                    yield f"{column} of {kind} {listing(elements.index[blank])} is blank"


def _reference_faults(net: Net) -> Iterator[str]:
    for kind in (kind for kind in TABLES if len(net[kind])):
        for column in (column for column in _BUS_COLUMNS if column in TABLES[kind].columns):
            unknown = ~np.isin(numbers(net[kind], column), net["bus"].index)
            if unknown.any():
                yield f"{column} of {kind} {listing(net[kind].index[unknown])} is no known bus"
    switches = net["switch"]
    for letter, kind in _SWITCHED.items():
        unknown = ~np.isin(numbers(switches, "element"), net[kind].index)
        if len(wrong := switches.index[unknown & (switches["et"].to_numpy() == letter)]):
            yield f"element of switch {listing(wrong)} is no known {kind}"
