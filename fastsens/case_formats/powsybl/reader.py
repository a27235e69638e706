"""A pypowsybl network, in its bus view, as PowSyBl's default load flow models it."""

from ...errors import InputError
from ..case_builder import build_case
from ..case_data import CaseData
from ..caveats import Affects
from .account import (
    DC_GRID_TYPES,
    MODELLED_EXTENSIONS,
    NAMED_EXTENSIONS,
    NO_EFFECT_EXTENSIONS,
    READ_TYPES,
)
from .branches import BranchReader
from .buses import Buses
from .controls import add_shunt_controls, add_tap_controls
from .generators import generator_table, mark_references
from .power_electronics import dc_line_table
from .tables import BASE_MVA, PowsyblNetwork, Tables, is_connected


def from_powsybl(
    network: PowsyblNetwork, source: str = "the pypowsybl network", all_switches: bool = False
) -> CaseData:
    """The case of the working variant. The network is left as it is."""
    if not hasattr(network, "get_bus_breaker_view_buses"):
        raise InputError(f"give a pypowsybl Network, not a {type(network).__name__}")
    was_per_unit, network.per_unit = network.per_unit, False
    retained = network.get_switches(attributes=["retained"])
    merged = retained[~retained["retained"].astype(bool) & all_switches]
    try:
        if len(merged):
            network.update_switches(merged.assign(retained=True))
        return _read(Tables(network, source, all_switches))
    finally:
        if len(merged):
            network.update_switches(merged)
        network.per_unit = was_per_unit


def _read(tables: Tables) -> CaseData:
    if tables["buses"].empty:
        raise InputError(f"{tables.source}: it has no buses")
    buses = Buses(tables)
    buses.add_loads_and_shunts()
    branch = BranchReader(tables, buses).table
    gen, dcline = generator_table(tables, buses), dc_line_table(tables, buses)
    mark_references(tables, buses, branch, gen)
    add_shunt_controls(tables, buses)
    add_tap_controls(tables, buses, branch)
    _name_unmodelled(tables)
    parts = [buses.table, branch, gen, dcline]
    return build_case(
        str(tables.network.id),
        tables.source,
        BASE_MVA,
        parts,
        None,
        tables.caveats,
        tables.equipment,
    )


def _name_unmodelled(tables: Tables) -> None:
    from pypowsybl.network import get_extensions_names

    types = tables.network.get_identifiables()["type"]
    text = "the detailed DC grid of {} is left out, with the power that its converters exchange"
    tables.note(Affects.EVERYTHING, text, types.index[types.isin(DC_GRID_TYPES)])
    unknown = types[~types.isin(READ_TYPES | DC_GRID_TYPES)]
    named = (f"{id_} ({kind})" for id_, kind in unknown.items())
    tables.note(Affects.EVERYTHING, "{} is of a type that is not modelled, and is left out", named)
    grounds = tables["grounds"]
    tables.note(
        Affects.EVERYTHING, "the ground {} is left out", grounds.index[is_connected(grounds)]
    )
    for name in sorted(set(get_extensions_names()) - MODELLED_EXTENSIONS - NO_EFFECT_EXTENSIONS):
        unknown_text = f"the extension {name} of {{}} is not known, and is left out"
        switch, affects, text = NAMED_EXTENSIONS.get(name, (None, Affects.EVERYTHING, unknown_text))
        rows = tables.extension(name)
        tables.note(affects, text, rows.index[rows[switch].astype(bool)] if switch else rows.index)
