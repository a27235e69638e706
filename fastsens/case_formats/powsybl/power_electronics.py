"""HVDC lines at their set-points, and static var compensators.

A compensator holds its voltage as the end of a DC line does, so it is a line of 0 MW from its bus
to itself.
"""

import numpy as np
import pandas as pd

from ..case_builder import Table
from ..caveats import Affects
from ..equipment import FROM_END, TO_END
from .buses import Buses
from .generators import add_sources, voltage_control
from .tables import Tables, is_connected

_FORWARD = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
_HELD = "held_"  # before the columns that say which bus an end regulates


def dc_line_table(tables: Tables, buses: Buses) -> Table:
    dcline = Table("dcline")
    _add_hvdc_lines(tables, buses, dcline)
    _add_compensators(tables, buses, dcline)
    return dcline


def _add_hvdc_lines(tables: Tables, buses: Buses, dcline: Table) -> None:
    """From the rectifier, which draws `target_p`. A converter loses a share, and the line r I²."""
    lines, stations = tables["hvdc_lines"], _stations(tables, buses)
    first, second = lines["converter_station1_id"], lines["converter_station2_id"]
    forward = lines["converters_mode"] == _FORWARD
    sending = stations.loc[first.where(forward, second)].set_axis(lines.index)
    receiving = stations.loc[second.where(forward, first)].set_axis(lines.index)
    on = sending["on"] & receiving["on"]
    sent = lines["target_p"].where(on, lines["target_p"].fillna(0))
    direct = sent * sending["efficiency"]
    delivered = (direct - lines["r"] * (direct / lines["nominal_v"]) ** 2) * receiving["efficiency"]
    columns: dict[str, pd.Series] = {}
    for side, end, mw in (("from", sending, sent), ("to", receiving, delivered)):
        names = ("bus", "voltage", "min_reactive", "max_reactive")
        columns |= {f"{side}_{name}": end[name] for name in names}
        columns[f"{side}_reactive"] = end["reactive"] - end["mvar_per_mw"] * abs(mw)
    for kind, end in ((FROM_END, sending), (TO_END, receiving)):
        _add_sources(tables, kind, len(dcline), end)
    ranges = tables.extension("hvdcOperatorActivePowerRange").reindex(lines.index)
    from_first, from_second = (
        np.fmin(lines["max_p"].to_numpy(float), ranges[f"opr_from_{way}"].to_numpy(float))
        for way in ("cs1_to_cs2", "cs2_to_cs1")
    )
    most = np.where(forward, from_first, from_second)
    dcline.add(
        columns,
        labels=[("hvdc_line", id_) for id_ in lines.index],
        in_service=on,
        setpoint=sent,
        delivered=delivered,
        fixed_loss=sent - delivered,
        min_setpoint=-np.where(forward, from_second, from_first),
        max_setpoint=most,
    )
    text = "HVDC line {} stays at its target_p, which is past its operator's range"
    tables.note(
        Affects.FIXED_DC_LINES, text, lines.index[on & (sent > most) & (most < lines["max_p"])]
    )
    text = "the losses of HVDC line {} stay those at its set-point"
    is_lossy = (lines["r"] > 0) | (sending["efficiency"] * receiving["efficiency"] != 1)
    tables.note(Affects.FREE_DC_LINES, text, lines.index[on & is_lossy])
    text = "HVDC line {} is open at one end, and its other converter gives no MVAr"
    alone = (sending["on"] & sending["is_vsc"]) | (receiving["on"] & receiving["is_vsc"])
    tables.note(Affects.AC, text, lines.index[alone & ~on])


def _add_sources(tables: Tables, kind: int, first_row: int, ends: pd.DataFrame) -> None:
    regulated = ends.filter(like=_HELD).rename(columns=lambda name: name.removeprefix(_HELD))
    add_sources(
        tables, kind, first_row, regulated, (ends["max_reactive"] > ends["min_reactive"]).to_numpy()
    )


def _stations(tables: Tables, buses: Buses) -> pd.DataFrame:
    vsc, lcc = tables["vsc_converter_stations"], tables["lcc_converter_stations"]
    holding = _ac_side(tables, buses, vsc, vsc["local_target_q"])
    drawing = pd.DataFrame(
        {"mvar_per_mw": np.tan(np.arccos(abs(lcc["power_factor"]))), "voltage": 1.0}
    )
    parts = [
        part.assign(
            bus=buses.at(rows), on=is_connected(rows), efficiency=1 - rows["loss_factor"] / 100
        )
        for part, rows in ((holding, vsc), (drawing, lcc))
    ]
    columns = dict.fromkeys([*parts[0], *parts[1]])
    stations = pd.concat([part.reindex(columns=list(columns), fill_value=0.0) for part in parts])
    return stations.assign(is_vsc=stations.index.isin(vsc.index))


def _ac_side(tables: Tables, buses: Buses, rows: pd.DataFrame, mvar: pd.Series) -> pd.DataFrame:
    """An end of a DC line holds its voltage if it has a range of MVAr, and else gives `mvar`."""
    control = voltage_control(tables, buses, rows)
    columns = {
        "voltage": control.voltage,
        "reactive": np.where(control.holds, 0, mvar.fillna(0)),
        "min_reactive": np.where(control.holds, control.min_reactive, 0),
        "max_reactive": np.where(control.holds, control.max_reactive, 0),
    }
    return pd.concat(
        [
            pd.DataFrame(columns, rows.index),
            control.regulated.set_axis(rows.index).add_prefix(_HELD),
        ],
        axis=1,
    )


def _add_compensators(tables: Tables, buses: Buses, dcline: Table) -> None:
    rows = tables["static_var_compensators"]
    for end in ("min", "max"):
        mvar = rows[f"b_{end}"] * tables.kv(rows) ** 2
        rows = rows.assign(**{f"{end}_q": mvar, f"{end}_q_at_target_p": mvar})
    # As in PowSyBl's load flow, one that does not regulate gives nothing.
    draws = rows["regulating"].astype(bool) & (rows["regulation_mode"] == "REACTIVE_POWER")
    own = rows["regulation_value"].where(draws & (rows["regulated_bus_id"] == rows["bus_id"]))
    drawn = own.fillna(rows["local_target_q"]).where(draws, 0)
    rows = rows.assign(regulation_value=rows["regulation_value"].mask(own.notna()))
    side, bus = _ac_side(tables, buses, rows, -drawn), buses.at(rows)
    _add_sources(tables, FROM_END, len(dcline), side)
    dcline.add(
        side.drop(columns=side.filter(like=_HELD).columns).add_prefix("from_"),
        svc=1,
        labels=[("svc", id_) for id_ in rows.index],
        from_bus=bus,
        to_bus=bus,
        in_service=is_connected(rows),
    )
