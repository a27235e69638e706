"""A screen's tables for people: names in place of ids, and titles that give the units."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import listing
from ...network.id_grammar import label_text, typed_id
from ...network.names import Names
from ..terminal import number
from .findings import Findings

_MOST_BUSES_NAMED = 8
_LONGEST_NAME = 1000  # a contingency of a list can take out hundreds of elements


class Column(NamedTuple):
    """Its title, and its numbers' format as a spreadsheet writes it. Text has no format."""

    title: str
    number_format: str = ""


_POWER, _VOLTAGE, _SHARE = "#,##0.0", "0.0000", "0.0%"
# In the order in which they stand. No title of a branch or bus is one that a reader of sheets
# looks for, so that a workbook with these tables is still read by its sheet `result`.
_COLUMNS = {
    "branch": Column("Monitored element"),
    "bus": Column("Monitored bus"),
    "contingency": Column("Contingency"),
    "period": Column("Period"),
    "base_flow": Column("Flow before ({unit})", _POWER),
    "flow": Column("Flow ({unit})", _POWER),
    "base_magnitude": Column("Voltage before (pu)", _VOLTAGE),
    "magnitude": Column("Voltage (pu)", _VOLTAGE),
    "change": Column("Change (pu)", _VOLTAGE),
    "limit": Column("Limit ({unit})", _POWER),
    "loading": Column("Loading", _SHARE),
    "overloaded": Column("{overloaded}"),
    "overloaded_before": Column("{overloaded} before"),
    "violated_before": Column("Past its limit before"),
    "buses": Column("Buses cut off", "#,##0"),
    "load": Column("Load cut off (MW)", _POWER),
    "generation": Column("Generation cut off (MW)", _POWER),
    "bus_ids": Column("Names of the buses"),
}


def titled(table: pd.DataFrame, findings: Findings) -> tuple[pd.DataFrame, list[str]]:
    """One of the findings' tables with names and titles, and each column's number format."""
    keys = [key for key in _COLUMNS if key in table]
    columns = {key: _COLUMNS[key] for key in keys}
    if "magnitude" in table:
        columns["limit"] = Column("Limit (pu)", _VOLTAGE)
    words = {"unit": findings.unit, "overloaded": findings.overloaded.capitalize()}
    cells = {
        column.title.format_map(words): _cells(table[key], findings.names)
        for key, column in columns.items()
    }
    return pd.DataFrame(cells), [column.number_format for column in columns.values()]


def as_text(table: pd.DataFrame, findings: Findings) -> tuple[list[str], list[list[str]], str]:
    """The header, the rows with their numbers written out, and an "l" or "r" for each column."""
    named, formats = titled(table, findings)
    rows = [list(map(_written, row, formats)) for row in named.to_numpy(object)]
    return list(named.columns), rows, "".join("r" if each else "l" for each in formats)


def _written(cell: str | float, number_format: str) -> str:
    if isinstance(cell, str):
        return cell
    if number_format == _SHARE:
        return f"{cell:z,.1%}"
    return number(cell, len(number_format.partition(".")[2]))


def _cells(column: pd.Series, names: Names) -> np.ndarray:
    """Each distinct id is named once."""
    if column.dtype == bool:
        return np.where(column, "yes", "no").astype(object)
    describe: dict[object, Callable[[Sequence[object]], list[str]]] = {
        "branch": lambda ids: branch_texts(names, ids),
        "bus": lambda ids: names.bus_texts(names.positions("bus", ids)),
        "contingency": lambda ids: [
            "base case" if pd.isna(label) is True else names.contingency(label)[:_LONGEST_NAME]
            for label in ids
        ],
        "period": lambda labels: list(map(label_text, labels)),
        "bus_ids": lambda groups: [_bus_listing(names, buses) for buses in groups],
    }
    if column.name not in describe:
        return column.to_numpy()
    codes, distinct = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
    return np.array(describe[column.name](distinct.tolist()), object)[codes]


def branch_texts(names: Names, ids: Sequence[object]) -> list[str]:
    """As `Names.branch` gives them, but all in one pass. A constraint keeps its name."""
    positions = names.positions("branch", ids)
    texts = iter(names.branch_texts(positions[positions >= 0]))
    return [
        f"{typed_id(id_)}: {next(texts)}" if position >= 0 else str(id_)
        for id_, position in zip(ids, positions, strict=True)
    ]


def _bus_listing(names: Names, buses: object) -> str:
    assert isinstance(buses, tuple)
    first = map(names.bus, buses[:_MOST_BUSES_NAMED])
    return listing([*first, *buses[_MOST_BUSES_NAMED:]], _MOST_BUSES_NAMED)
