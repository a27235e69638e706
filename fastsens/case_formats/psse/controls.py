"""Switched shunts, and the transformers that hold a voltage or a flow."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..caveats import Affects
from ..equipment import MVAR, MW, PHASE_SHIFTER, SHUNT, TAP, VOLTAGE
from .impedance_correction import correction_factors
from .records.tables import Record, Records

_STEPPED, _CONTINUOUS = 1, 2  # MODSW
_HELD_BY_CODE = {1: VOLTAGE, 2: MVAR, 3: MW, 5: MW}  # COD
_ASYMMETRIC = 5  # COD
_POINTS_OF_AN_ANGLE = 33  # a phase shift is continuous; these only carry its impedance
_MOST_STEPS = 10_000
_BLOCKS = range(1, 9)
#: A winding's own fields, and its ratio in per unit and that of 1 in the unit of RMA and RMI.
WINDING_FIELDS = ("cod", "cont", "rma", "rmi", "vma", "vmi", "ntp", "tab", "cr", "cx", "cnxa")
CONTROL_FIELDS = [*WINDING_FIELDS, "ratio", "ratio_unit"]


def add_switched_shunts(records: Records) -> None:
    """Those in service. One that holds no voltage is there too, so that it can be switched off."""
    shunts = records["swshunt"]
    shunts = shunts[shunts["stat"] != 0]
    for _, row in records.each(shunts):
        is_on = row["modsw"] in (_STEPPED, _CONTINUOUS)
        records.equipment.add_control(
            SHUNT,
            {"setting": _shunt_steps(records, row)} if is_on else None,
            element=row["ibus"],
            setting=row["binit"],
            enabled=is_on,
            continuous=row["modsw"] == _CONTINUOUS,
            bus=row["swreg"] or row["ibus"],
            low=row["vswlo"],
            high=row["vswhi"],
        )
    text = (
        "the switched shunt at bus {} follows the MVAr of another device, but here stays at BINIT"
    )
    records.note(
        Affects.AC_OUTAGES, text, shunts["ibus"][shunts["modsw"] > _CONTINUOUS].astype(int)
    )


def _shunt_steps(records: Records, row: Record) -> Floats:
    """Reactors and capacitors each switch on in the file's order, or with ADJM = 1 in any."""
    blocks = [
        (int(min(row[f"n{k}"], 99)), row[f"b{k}"])
        for k in _BLOCKS
        if row[f"s{k}"] and row[f"n{k}"] > 0
    ]
    mvar = np.array([size for count, size in blocks for _ in range(count)])
    if row["adjm"] != 1 or row["modsw"] == _CONTINUOUS:
        return np.concatenate([[0], np.cumsum(mvar[mvar < 0]), np.cumsum(mvar[mvar > 0])])
    sums = np.zeros(1)
    for size in mvar.tolist():
        if len(more := np.unique(np.append(sums, sums + size).round(6))) > _MOST_STEPS:
            text = "the switched shunt at bus {} has too many steps, so its last blocks stay off"
            records.note(Affects.AC_OUTAGES, text, [int(row["ibus"])])
            break
        sums = more
    return sums


def add_transformer_controls(records: Records, windings: pd.DataFrame, first_row: int) -> None:
    """`windings` are the transformers' branches, which start at this position in the table."""
    if not (windings["cod"].any() or records.has("adjustment")):
        return
    rows = windings.assign(row=first_row + 1 + np.arange(len(windings)))
    acts = rows["cod"].isin(_HELD_BY_CODE) & ((rows["cod"] != 1) | (rows["cont"] != 0))
    # A phase shifter that is locked keeps its range, within which a dispatch may turn it.
    for _, row in records.each(rows[acts | (-rows["cod"]).isin((3, _ASYMMETRIC))]):
        holds = _HELD_BY_CODE[abs(int(row["cod"]))]
        is_tap, count = holds != MW, int(np.clip(row["ntp"], 2, _MOST_STEPS))
        given = np.linspace(row["rmi"], row["rma"], count if is_tap else _POINTS_OF_AN_ANGLE)
        ratio = given * row["ratio_unit"] if is_tap else np.full(len(given), row["ratio"])
        angle = np.full(len(given), row["shift"]) if is_tap else given
        tables, codes = pd.Series(row["tab"], range(len(given))), np.full(len(given), row["cod"])
        growth = abs(correction_factors(records, tables, ratio, angle, codes))
        tap = ratio * row["tap"] / row["ratio"]
        # The magnetizing admittance is at the bus, and ours stands behind the tap.
        steps = {
            "setting": tap if is_tap else angle,
            "r": growth,
            "x": growth,
            "g": tap**2,
            "b": tap**2,
        }
        records.equipment.add_control(
            TAP if is_tap else PHASE_SHIFTER,
            steps,
            element=row["row"],
            setting=row["tap" if is_tap else "shift"],
            enabled=row["cod"] > 0,
            continuous=not is_tap,
            holds=holds,
            bus=abs(row["cont"]),
            low=row["vmi"],
            high=row["vma"],
        )
    text = "the tap changer of branch {} holds its bus with no load drop compensation"
    is_compensated = acts & (rows["cod"] == 1) & ((rows["cr"] != 0) | (rows["cx"] != 0))
    records.note(Affects.AC_OUTAGES, text, rows["row"][is_compensated])
    text = "the asymmetric phase shifter of branch {} keeps its ratio as it moves, whatever CNXA is"
    records.note(Affects.AC_OUTAGES, text, rows["row"][rows["cod"] == _ASYMMETRIC])
    if records.has("adjustment"):
        adjusted = records["adjustment"]["ibus"][records["adjustment"]["cntrl"] != 0]
        text = "the adjustment record of the transformer from bus {} does not act"
        records.note(Affects.AC_OUTAGES, text, adjusted.astype(int))
