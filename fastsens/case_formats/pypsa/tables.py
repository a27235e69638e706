"""A PyPSA network as plain tables, whether it comes from memory or from a file.

A `kind` is a component's name, such as "Line". It has a static table, with a row for each
component, and a table of snapshots × components for each attribute that is given as a series.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from ...errors import InputError

PyPSANetwork: TypeAlias = Any  # the library is optional, so its types are not at hand

_PORT = re.compile(r"bus(\d+)")


@dataclass(frozen=True)
class NetworkTables:
    name: str
    source: str  # for messages
    weightings: pd.DataFrame  # by snapshot, or by (period, timestep)
    static: Mapping[str, pd.DataFrame]
    series: Mapping[str, Mapping[str, pd.DataFrame]]  # rows as in `weightings`
    optimized: bool


def tables_of(network: PyPSANetwork) -> NetworkTables:
    """The network's own tables. They are only read, so nothing is copied."""
    source = "the PyPSA network"
    if "Network" not in (kind.__name__ for kind in type(network).__mro__):
        raise InputError(f"give one pypsa.Network, not a {type(network).__name__}")
    if network.has_scenarios:
        raise scenarios_error(source)
    components = {kind: network.components[kind] for kind in sorted(network.all_components)}
    return NetworkTables(
        network.name or "PyPSA",
        source,
        network.snapshot_weightings,
        {kind: component.static for kind, component in components.items()},
        {kind: component.dynamic for kind, component in components.items()},
        network.is_solved,
    )


def scenarios_error(source: str) -> InputError:
    return InputError(f"{source}: scenarios cannot be modelled; take one with `get_scenario`")


def ports(components: pd.DataFrame) -> list[str]:
    """The "0", "1", "2" and so on of the columns bus0, bus1, bus2 of links or processes."""
    return [match[1] for column in components if (match := _PORT.fullmatch(str(column)))]


def at_first_port(kind: str, attribute: str) -> str:
    """The attribute that PyPSA's tables define for one of a further port: efficiency2, p3."""
    match = re.fullmatch(r"(bus|p|rate|efficiency|delay|cyclic_delay)([2-9]|[1-9]\d+)", attribute)
    if match is None or kind not in ("Link", "Process"):
        return attribute
    return match[1] + "1" if kind == "Process" or match[1] in ("bus", "p", "rate") else match[1]
