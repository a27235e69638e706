"""A pandapower network. pandapower itself works out the impedances, on a copy."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ..case_builder import Table, build_case
from ..case_data import CaseData
from ..caveats import Caveats
from ..columns import ZERO_LIMIT
from ..equipment import Equipment
from .branches import read_branches
from .checks import check_network
from .controls import add_capability_curves, add_controllers, add_svcs
from .conversion import Conversion
from .coordinates import bus_coordinates
from .costs import read_costs
from .elements import Net, numbers, texts
from .generators import read_dc_lines, read_generators
from .switches import add_switches
from .unmodelled import note_unmodelled


def from_pandapower(net: Net, source: str = "the pandapower network") -> CaseData:
    """The case whose flows are those of `rundcpp` and `runpp`, and whose cost is `rundcopp`'s."""
    try:
        return _read(net, source)
    except KeyError as error:
        raise InputError(f"{source}: a table or column is missing: {error}") from None


def _read(net: Net, source: str) -> CaseData:
    check_network(net, source)
    solved = Conversion(net, source)
    bus, caveats = _buses(solved), Caveats()
    note_unmodelled(net, solved, caveats)
    branch = read_branches(solved, caveats)
    gen, costed = read_generators(solved, bus)
    costs = read_costs(net, gen, costed, caveats)
    dcline, equipment = read_dc_lines(solved, bus), Equipment()
    add_svcs(net, solved, bus, dcline)
    add_capability_curves(net, gen, equipment)
    add_switches(solved, branch, equipment, caveats)
    add_controllers(solved, branch, equipment, caveats)  # last, since it moves the copy's taps
    return build_case(
        str(net["name"] or "pandapower"),
        source,
        float(net["sn_mva"]),
        [bus, branch, gen, dcline],
        costs,
        caveats,
        equipment,
    )


def _buses(solved: Conversion) -> Table:
    from pandapower.pypower import idx_bus as at

    ppc, bus = solved.bus, Table("bus")
    given = solved.net.bus.reindex(solved.bus_numbers)  # blank at the auxiliary buses
    own_names = solved.net.bus["name"].dropna().astype(str)
    names = own_names.reindex(solved.bus_numbers, fill_value="")
    zones = pd.to_numeric(given["zone"], errors="coerce").to_numpy(float, na_value=np.nan)
    least_after_outage = numbers(given, "min_vm_nminus1_pu")
    bus.add(
        {"name": names} if (own_names != "").any() else {},
        bus=solved.bus_numbers,
        type=solved.bus_type,
        load=ppc[:, at.PD],
        reactive_load=ppc[:, at.QD],
        shunt_conductance=ppc[:, at.GS],
        shunt_susceptance=ppc[:, at.BS],
        voltage=np.nan_to_num(ppc[:, at.VM], nan=1),
        angle=np.nan_to_num(ppc[:, at.VA]),
        base_kv=ppc[:, at.BASE_KV],
        zone=np.where(zones == np.round(zones), zones, 1),
        zone_name=np.where(np.isnan(zones), np.array(texts(given, "zone"), object), ""),
        max_voltage=numbers(given, "max_vm_pu", 2),
        min_voltage=numbers(given, "min_vm_pu", 0),
        emergency_max_voltage=numbers(given, "max_vm_nminus1_pu", 0),
        # Here 0 would stand for the normal limit.
        emergency_min_voltage=np.nan_to_num(np.maximum(least_after_outage, ZERO_LIMIT)),
    )
    bus["x"], bus["y"] = bus_coordinates(solved.net).reindex(solved.bus_numbers).to_numpy().T
    return bus
