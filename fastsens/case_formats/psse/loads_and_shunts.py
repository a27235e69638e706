"""Loads and shunts of every kind, summed by bus, and listed by their ids."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Phasors

from ..caveats import Affects
from ..equipment import FIXED_SHUNT, LOAD, MOTOR, SWITCHED_SHUNT, id_code
from .buses import VOLTAGE_TOLERANCE, Buses
from .records.tables import Records

_SHAFT_POWER = 1  # an induction machine's PCODE
_VOLTAGE_CONTROLS = (1, 2)  # a switched shunt's MODSW


def load_by_bus(records: Records, buses: Buses) -> Phasors:
    """MW + j MVAr at the bus's voltage magnitude V in the file, less distributed generation.

    S = (PL + j QL) + (IP + j IQ) V + (YP − j YQ) V²
    """
    load = records["load"]
    voltage, on = buses.at(load["ibus"], "vm"), load["stat"] != 0
    power = load["pl"] + 1j * load["ql"] + (load["ip"] + 1j * load["iq"]) * voltage
    power += (load["yp"] - 1j * load["yq"]) * voltage**2
    power -= (load["dgenp"] + 1j * load["dgenq"]) * (load["dgenm"] != 0)
    totals = np.array(buses.rows["pl"] + 1j * buses.rows["ql"], complex)
    buses.add_to(totals, load["ibus"], power * on)
    _list(records, LOAD, load, "loadid", power)
    text = "the load at bus {} follows the voltage, but here draws constant power, as at the file's"
    follows = on & load[["ip", "iq", "yp", "yq"]].any(axis=1)
    records.note(Affects.AC, text, load["ibus"][follows].astype(int))
    if records.has("indmach"):
        machines = records["indmach"][records["indmach"]["stat"] != 0]
        buses.add_to(totals, machines["ibus"], machines["pset"])
        _list(records, MOTOR, machines, "imid", machines["pset"])
        text, at = "the induction machine at bus {} draws ", machines["ibus"].astype(int)
        records.note(Affects.AC, text + "no MVAr", at)
        text += "its shaft power PSET, without its losses"
        records.note(Affects.EVERYTHING, text, at[machines["pcode"] == _SHAFT_POWER])
    return totals


def shunts_by_bus(records: Records, buses: Buses) -> Phasors:
    """G + j B, as the MW drawn and the MVAr injected at 1 per unit.

    It sums the shunts of bus records (up to version 30) and of the two shunt sections. A switched
    shunt has its present value.
    """
    fixed, switched = records["fixshunt"], records["swshunt"]
    totals = np.array(buses.rows["gl"] + 1j * buses.rows["bl"], complex)
    buses.add_to(totals, fixed["ibus"], (fixed["gl"] + 1j * fixed["bl"]) * (fixed["stat"] != 0))
    buses.add_to(totals, switched["ibus"], 1j * switched["binit"] * (switched["stat"] != 0))
    _list(records, FIXED_SHUNT, fixed, "shntid", fixed["gl"] + 1j * fixed["bl"])
    _list(records, SWITCHED_SHUNT, switched, "shntid", 1j * switched["binit"])
    _name_unsettled(records, buses, switched)
    return totals


def _list(records: Records, kind: int, rows: pd.DataFrame, id_field: str, power: pd.Series) -> None:
    """Keep each one's id and its MW + j MVAr."""
    which, ids = pd.factorize(rows[id_field])
    mva = power.to_numpy(complex)
    records.equipment.add(
        "load_or_shunt",
        bus=rows["ibus"],
        kind=kind,
        id=np.array([id_code(text) for text in ids])[which],
        in_service=rows["stat"] != 0,
        mw=mva.real,
        mvar=mva.imag,
        nonconforming=rows["scale"] == 0 if kind == LOAD else 0,
    )


def _name_unsettled(records: Records, buses: Buses, shunts: pd.DataFrame) -> None:
    shunts = shunts[(shunts["stat"] != 0) & shunts["modsw"].isin(_VOLTAGE_CONTROLS)]
    is_remote = shunts["swreg"].isin(buses.rows["ibus"]) & (shunts["swreg"] != 0)
    voltage = buses.at(shunts["swreg"].where(is_remote, shunts["ibus"]), "vm")
    outside = abs(voltage - np.clip(voltage, shunts["vswlo"], shunts["vswhi"])) > VOLTAGE_TOLERANCE
    text = "the switched shunt at bus {} stays at BINIT, though the voltage is outside its band"
    records.note(Affects.AC, text, shunts["ibus"][outside].astype(int), control="shunts")
