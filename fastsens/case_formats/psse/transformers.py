"""Transformers as MATPOWER branches. One of three windings gets a star bus and three branches.

PSS/E has an ideal ratio on each side of the impedance z, t1 and t2. MATPOWER has one, at the from
end, so two windings become a tap of t1 / t2 and an impedance of z t2². Of three windings, each
keeps its ratio, and the leg of winding 1 is (z12 + z31 − z23) / 2, and so on round.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Mask, Phasors

from ...errors import warn
from ..columns import ISOLATED_BUS, LOAD_BUS
from .branches import RATINGS
from .buses import Buses
from .controls import WINDING_FIELDS
from .impedance_correction import correction_factors
from .records.tables import Records

WINDING_OFF_AT_STATUS = {"ibus": 4, "jbus": 2, "kbus": 3}
_BUS_OF_WINDING = dict(enumerate(WINDING_OFF_AT_STATUS, 1))
_PAIRS = ("1_2", "2_3", "3_1")


class Transformers(NamedTuple):
    """By record, with our column names. The branches have the `CONTROL_FIELDS` too."""

    branches: pd.DataFrame  # in the order of the file
    stars: pd.DataFrame


class _Winding(NamedTuple):
    """Voltages are in per unit of the bus's base voltage."""

    ratio: Floats
    unit: Floats  # the ratio for which the file would have 1
    nominal: Floats
    correction: Phasors


def read_transformers(records: Records, buses: Buses) -> Transformers:
    rows = records["transformer"]
    three = (rows["kbus"] != 0).to_numpy()
    _check_codes(records, rows, three)
    two, threes = ~three, rows[three]
    first, second = (_winding(records, buses, rows, n) for n in (1, 2))
    z12 = _impedance(records, rows, _PAIRS[0])
    z = z12 * first.correction * second.ratio**2
    magnetizing = _magnetizing(rows, first.nominal, records.base_mva)
    parts = [_branches(rows, 1, rows["jbus"], z, first, second.ratio, magnetizing)[two]]

    stars = _star_buses(buses, threes)
    if len(threes):
        windings = [_winding(records, buses, threes, n) for n in (1, 2, 3)]
        legs = _legs(records, threes, np.array([winding.correction for winding in windings]))
        for n, off in enumerate(WINDING_OFF_AT_STATUS.values()):
            own = magnetizing[three] * (n == 0)
            parts.append(_branches(threes, n + 1, stars["bus"], legs[n], windings[n], 1, own))
            parts[-1]["in_service"] *= threes["stat"] != off
            parts[-1]["trafo3w"] = np.arange(1.0, len(threes) + 1)
    branches = pd.concat(parts).sort_index(kind="stable")
    branches["from_current_a"] = float(records.rates_currents[0])
    branches["to_current_a"] = branches["from_current_a"] * (branches["trafo3w"] == 0)
    return Transformers(branches, stars)


def _legs(records: Records, rows: pd.DataFrame, corrections: Phasors) -> Phasors:
    """Windings × transformers. ZCOD says whether a correction scales a pair or a leg."""
    of_pairs = (rows["zcod"] != 0).to_numpy()
    pairs = np.array([_impedance(records, rows, pair) for pair in _PAIRS])
    z12, z23, z31 = pairs * np.where(of_pairs, corrections, 1)
    legs = np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2
    return np.asarray(legs * np.where(of_pairs, 1, corrections))


def _check_codes(records: Records, rows: pd.DataFrame, three: Mask) -> None:
    """Refuse unknown codes. A CW, CZ or CM of 0 is set to 1, in place."""
    zero = rows[["cw", "cz", "cm"]] == 0
    if zero.any(axis=None):
        where = records.place(*rows.index[zero.any(axis=1)])
        warn(f"{records.path}, {where}: a CW, CZ or CM of 0 is taken as the default, 1")
        rows[["cw", "cz", "cm"]] += zero
    codes = {"cw": (1, 2, 3), "cz": (1, 2, 3), "cm": (1, 2), "stat": range(5)}
    records.refuse(
        (record, f"{code.upper()} is not a known code")
        for code, known in codes.items()
        for record in rows.index[~rows[code].isin(known)]
    )
    if len(odd := rows.index[~three & (rows["stat"] > 1)]):
        warn(
            f"{records.path}, {records.place(*odd)}: a status above 1 is for three windings, "
            "and is taken here as in service"
        )


def _winding(records: Records, buses: Buses, rows: pd.DataFrame, n: int) -> _Winding:
    """The file has the ratio in per unit if CW = 1, in kV if 2, and per unit of NOMV if 3."""
    kv, code = buses.at(rows[_BUS_OF_WINDING[n]], "baskv"), rows["cw"].to_numpy()
    given, nominal_kv = rows[f"windv{n}"].to_numpy(), rows[f"nomv{n}"].to_numpy()
    needs_kv = ((code == 2) & (given != 0)) | ((code == 3) & (nominal_kv != 0))
    records.refuse(
        (record, f"the ratio of winding {n} needs its bus's base voltage, which is 0")
        for record in rows.index[needs_kv & (kv == 0)]
    )
    divisor = np.where(kv > 0, kv, 1)
    nominal = np.where((nominal_kv > 0) & (kv > 0), nominal_kv / divisor, 1)
    given = np.where(given != 0, given, np.where(code == 2, divisor, 1))
    ratio = np.select([code == 2, code == 3], [given / divisor, given * nominal], given)
    angle, control = rows[f"ang{n}"].to_numpy(), rows[f"cod{n}"].to_numpy()
    return _Winding(
        ratio,
        ratio / given,
        nominal,
        correction_factors(records, rows[f"tab{n}"], ratio, angle, control),
    )


def _impedance(records: Records, rows: pd.DataFrame, pair: str) -> Phasors:
    """r + j x of a pair of windings, in per unit on the system's base.

    The file has that if CZ = 1, and r + j x on the pair's own MVA base if 2.
    With CZ = 3 it has the load loss in watts, and |z| on that base.
    """
    r, x, own_base = (rows[name + pair].to_numpy() for name in ("r", "x", "sbase"))
    own_base, code = np.where(own_base > 0, own_base, records.base_mva), rows["cz"].to_numpy()
    r = np.where(code == 3, r / 1e6 / own_base, r)
    records.refuse(
        (record, "this transformer's load loss exceeds its impedance")
        for record in rows.index[(code == 3) & (r > abs(x))]
    )
    x = np.where(code == 3, np.sign(x) * np.sqrt(np.maximum(x**2 - r**2, 0)), x)
    return (r + 1j * x) * np.where(code == 1, 1, records.base_mva / own_base)


def _magnetizing(rows: pd.DataFrame, nominal: Floats, base_mva: float) -> Phasors:
    """G + j B at the bus of winding 1, in per unit.

    The file has G and B in per unit if CM = 1. With CM = 2 it has the no-load loss in watts, and
    the exciting current in per unit of the winding's own MVA base and nominal voltage.
    """
    own_base = rows["sbase1_2"].where(rows["sbase1_2"] > 0, base_mva).to_numpy()
    mag1, mag2 = rows["mag1"].to_numpy(), rows["mag2"].to_numpy()
    mw = mag1 / 1e6
    mvar = np.sqrt(np.maximum((mag2 * own_base) ** 2 - mw**2, 0))
    measured = (mw - 1j * mvar) / nominal**2
    return np.where(rows["cm"] == 1, mag1 + 1j * mag2, measured / base_mva)


def _star_buses(buses: Buses, rows: pd.DataFrame) -> pd.DataFrame:
    """Each takes after the bus of winding 1."""
    near = buses.rows.iloc[buses.positions(rows["ibus"])]
    columns = {
        "bus": buses.first_free_number + np.arange(len(rows)),
        "name": "star of " + near["name"].to_numpy(object),
        "type": np.where(rows["stat"] == 0, ISOLATED_BUS, LOAD_BUS),
        "area": near["area"].to_numpy(),
        "zone": near["zone"].to_numpy(),
        "voltage": rows["vmstar"].to_numpy(),
        "angle": rows["anstar"].to_numpy(),
        "base_kv": 1.0,
    }
    return pd.DataFrame(columns, rows.index)


def _branches(
    rows: pd.DataFrame,
    winding: int,
    to_bus: ArrayLike,
    z: Phasors,
    own: _Winding,
    far_ratio: Floats | float,
    magnetizing: Phasors,
) -> pd.DataFrame:
    """A branch from the bus of this winding of each transformer."""
    tap = own.ratio / far_ratio
    columns = {
        "from_bus": rows[_BUS_OF_WINDING[winding]],
        "to_bus": np.asarray(to_bus),
        "circuit": rows["ckt"],
        "r": z.real,
        "x": z.imag,
        **{ours: rows[f"wdg{winding}{field}"] for ours, field in RATINGS.items()},
        "tap": tap,
        "shift": rows[f"ang{winding}"],
        "in_service": 1.0 * (rows["stat"] != 0),
        "trafo3w": 0.0,
        "g_from": magnetizing.real * tap**2,
        "b_from": magnetizing.imag * tap**2,
        **{field: rows[f"{field}{winding}"] for field in WINDING_FIELDS},
        "ratio": own.ratio,
        "ratio_unit": own.unit,
    }
    return pd.DataFrame(columns, rows.index)
