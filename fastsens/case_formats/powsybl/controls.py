"""The shunts and the tap changers that regulate."""

import numpy as np
import pandas as pd

from ..case_builder import Table
from ..caveats import Affects
from ..equipment import CURRENT, MVAR, MW, PHASE_SHIFTER, SHUNT, TAP, VOLTAGE
from .buses import Buses
from .tables import Tables, is_connected

_LEAST_DEADBAND = 0.1  # kV; PowSyBl's load flow takes this where there is none
_SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
_HELD_BY_MODE = {
    "VOLTAGE": VOLTAGE,
    "REACTIVE_POWER": MVAR,
    "ACTIVE_POWER_CONTROL": MW,
    "CURRENT_LIMITER": CURRENT,
}


def _voltage_band(buses: Buses, row: pd.Series) -> dict[str, float]:
    bus = int(buses.numbers(pd.Series([row["regulating_bus_id"]]))[0])
    kv, target = buses.table["base_kv"][bus - 1], row["regulation_value"]
    target = row.get("local_target_v", np.nan) if np.isnan(target) else target
    half = (row["target_deadband"] if row["target_deadband"] > 0 else _LEAST_DEADBAND) / 2
    return {"bus": bus, "low": (target - half) / kv, "high": (target + half) / kv}


def add_shunt_controls(tables: Tables, buses: Buses) -> None:
    shunts = tables["shunt_compensators"]
    shunts = shunts[is_connected(shunts) & shunts["regulating"].astype(bool)]
    for (id_, row), bus, kv in zip(
        shunts.iterrows(), buses.at(shunts), tables.kv(shunts), strict=True
    ):
        if row["model_type"] == "LINEAR":
            own = tables["linear_shunt_compensator_sections"].loc[str(id_)]
            g, b = (
                own[f"{part}_per_section"] * np.arange(row["max_section_count"] + 1)
                for part in "gb"
            )
        else:
            g, b = (
                np.append(0, tables["non_linear_shunt_compensator_sections"].loc[str(id_)][part])
                for part in "gb"
            )
        band, steps = (
            _voltage_band(buses, row),
            {"setting": b * kv**2, "g": np.nan_to_num(g) * kv**2},
        )
        if band["bus"] and not np.isnan(band["low"]):
            tables.equipment.add_control(
                SHUNT, steps, str(id_), element=bus, setting=row["b"] * kv**2, **band
            )
        else:
            tables.note(
                Affects.AC_OUTAGES,
                "the shunt {} does not act, since the bus that it holds is cut off",
                [id_],
            )


def add_tap_controls(tables: Tables, buses: Buses, branch: Table) -> None:
    assert branch.labels is not None
    row_of = {label: row for row, label in enumerate(branch.labels)}
    for kind, name in ((TAP, "ratio"), (PHASE_SHIFTER, "phase")):
        changers = tables[f"{name}_tap_changers"]
        acts = changers["regulating"].astype(bool) & changers["oltc"].astype(bool)
        # A phase shifter that stands still keeps its steps, within which a dispatch may turn it.
        is_kept = acts | (kind == PHASE_SHIFTER)
        for (id_, row), regulates in zip(changers[is_kept].iterrows(), acts[is_kept], strict=True):
            side = _SIDES.get(row["side"], 0)
            place = row_of[f"trafo3w_{side}" if side else "transformer", id_]
            band = _band(buses, branch, place, row, id_) if regulates else None
            if regulates and not band:
                text = "the tap changer of {} does not act: it holds a dead bus, or another's flow"
                tables.note(Affects.AC_OUTAGES, text, [id_])
            if band or kind == PHASE_SHIFTER:
                own = tables[f"{name}_tap_changer_steps"].loc[[id_]].droplevel(0)
                steps, setting = _steps(
                    kind, branch, place, own[own["side"] == row["side"]], row["tap"]
                )
                band = band or {"enabled": 0, "holds": MW}
                tables.equipment.add_control(
                    kind, steps, element=place + 1, setting=setting, **band
                )


def _band(
    buses: Buses, branch: Table, place: int, row: pd.Series, id_: object
) -> dict[str, float] | None:
    holds, value = _HELD_BY_MODE.get(row["regulation_mode"]), row["regulation_value"]
    if holds is None or np.isnan(value) or not row["regulating_bus_id"]:
        return None
    if holds == VOLTAGE:
        return _voltage_band(buses, row)
    # The library names the element of a phase tap changer's terminal only by its side.
    side, own_side = (_SIDES.get(row[name], 0) for name in ("regulated_side", "side"))
    if (
        not side
        or own_side not in (0, side)
        or row.get("regulated_element_id", id_) not in (id_, "")
    ):
        return None
    end = 0 if own_side else side - 1
    if holds == CURRENT:
        kv = buses.table["base_kv"][int(branch["to_bus" if end else "from_bus"][place]) - 1]
        value, half = 0, 3**0.5 * kv * value / 1000
    else:  # PowSyBl counts a flow into the branch at either end
        value, half = value * (1 - 2 * end), np.nan_to_num(row["target_deadband"]) / 2
    return {"holds": holds, "end": end, "low": value - half, "high": value + half}


def _steps(
    kind: int, branch: Table, place: int, steps: pd.DataFrame, position: int
) -> tuple[dict[str, pd.Series], float]:
    """The columns of a control's steps, and its present setting."""
    now, alpha = steps.loc[position], steps.get("alpha", 0 * steps["rho"])
    tap = branch["tap"][place] * now["rho"] / steps["rho"]
    shift = branch["shift"][place] - (alpha - alpha[position])
    setting, other = (tap, shift) if kind == TAP else (shift, tap)
    growth = {name: 1 + steps[name] / 100 for name in "rxgb"}
    return {"setting": setting, "other": other, **growth}, float(setting[position])
