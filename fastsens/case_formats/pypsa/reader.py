"""A PyPSA network at one snapshot, with links as DC lines, and storage and processes as load."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ...errors import InputError
from ..case_builder import Table, build_case
from ..case_data import CaseData
from ..columns import COORDINATES
from .all_snapshots import AllSnapshots
from .branches import BASE_MVA, branch_table
from .generators import bus_types, cost_table, generator_table
from .series import UnitSeries, name_series
from .snapshot import Snapshot
from .tables import NetworkTables, PyPSANetwork, ports, tables_of
from .unmodelled import name_unmodelled


def from_pypsa(network: PyPSANetwork, snapshot: Hashable | None = None) -> CaseData:
    """The case of a network in memory, which is left as it is."""
    return from_tables(tables_of(network), snapshot)


def from_tables(tables: NetworkTables, snapshot: Hashable | None) -> CaseData:
    if not len(tables.static["Bus"]):
        raise InputError(f"{tables.source}: it has no buses")
    at = Snapshot(tables, snapshot)
    branch = branch_table(at)
    units = UnitSeries(AllSnapshots(tables)) if len(at.snapshots) > 1 else None
    parts = [_buses(at), branch, generator_table(at, units.peak if units else None), _links(at)]
    costs = cost_table(at)
    name_unmodelled(at, branch)
    if units:
        name_series(at, units)
    return build_case(tables.name, tables.source, BASE_MVA, parts, costs, at.caveats)


def _buses(at: Snapshot) -> Table:
    bus, shunt, base_kv = Table("bus"), "ShuntImpedance", at.column("Bus", "v_nom")
    load, reactive_load = bus_load(at)
    conductance, susceptance = (
        at.sum_by_bus(shunt, -at.column(shunt, part) * at.column(shunt, "sign")) * base_kv**2
        for part in ("g", "b")
    )
    bus.add(
        labels=at.static["Bus"].index.tolist(),
        bus=np.arange(1, len(base_kv) + 1),
        type=bus_types(at),
        load=load,
        reactive_load=reactive_load,
        shunt_conductance=conductance,
        shunt_susceptance=susceptance,
        voltage=at.value("Bus", "v_mag_pu_set", 1),
        base_kv=base_kv,
    )
    lowest, highest = at.column("Bus", "v_mag_pu_min"), at.column("Bus", "v_mag_pu_max")
    bus["min_voltage"] = np.where(lowest > 0, lowest, bus["min_voltage"])
    bus["max_voltage"] = np.where(highest < np.inf, highest, bus["max_voltage"])
    for axis in COORDINATES:
        cells = at.static["Bus"].get(axis, pd.Series(0, at.static["Bus"].index))
        bus[axis] = pd.to_numeric(cells, errors="coerce")
    is_at_default = (bus["x"] == 0) & (bus["y"] == 0)
    # Among others, one bus at the origin may be meant; far from them, it has PyPSA's default.
    if is_at_default.sum() > 1 or not _is_near_origin(bus["x"], bus["y"], ~is_at_default):
        bus["x"][is_at_default] = bus["y"][is_at_default] = np.nan
    return bus


def _is_near_origin(x: Floats, y: Floats, chosen: Mask) -> bool:
    """Whether the origin is no farther from these places than they are from each other."""
    places = (x + 1j * y)[chosen & np.isfinite(x + y)]
    return len(places) < 2 or bool(abs(places).min() <= abs(places - places[0]).max())


def bus_load(at: Snapshot) -> tuple[Floats, Floats]:
    """MW and MVAr by bus, with storage, processes and the ports of links beyond the first two."""
    mw, mvar = np.zeros((2, len(at.static["Bus"])))
    for kind in ("Load", "StorageUnit", "Store"):
        sign = at.column(kind, "sign")
        power = at.value(kind, "p_set") if kind == "Load" else at.power(kind)
        mw = mw - at.sum_by_bus(kind, power * sign)
        mvar = mvar - at.sum_by_bus(kind, at.value(kind, "q_set") * sign)
    for kind in ("Link", "Process"):
        for port in ports(at.static[kind]):
            if kind == "Process" or int(port) > 1:
                mw = mw - at.sum_by_bus(kind, _delivered(at, kind, port), "bus" + port)
    return mw, mvar


def _delivered(at: Snapshot, kind: str, port: str) -> Floats:
    """MW into the bus at a port. After a delay, they are those that a solve stored."""
    is_link = kind == "Link"
    suffix = "" if is_link and port == "1" else port
    factor, result = ("efficiency", "p0") if is_link else ("rate", "p")
    used = at.text(kind, "bus" + port) != ""
    at_once = at.power(kind, result) * at.value(kind, factor + suffix, 1, used)
    still_holds = at.solved & np.isclose(at.power(kind, result), at.result(kind, result))
    delayed = at.column(kind, "delay" + suffix) > 0
    return np.where(delayed & still_holds, -at.result(kind, "p" + port), at_once)


def _links(at: Snapshot) -> Table:
    dcline, sent = Table("dcline"), at.power("Link", "p0")
    lowest, highest = at.output_range("Link")
    efficiency = at.value("Link", "efficiency", 1)
    dcline.add(
        labels=[("Link", name) for name in at.static["Link"].index],
        from_bus=at.buses("Link", "bus0") + 1,
        to_bus=at.buses("Link", "bus1") + 1,
        in_service=at.active("Link"),
        setpoint=sent,
        min_setpoint=lowest,
        max_setpoint=highest,
        fixed_loss=sent * efficiency - _delivered(at, "Link", "1"),
        loss_rate=1 - efficiency,
        linear_losses=(lowest < 0) & (efficiency != 1),
    )
    return dcline
