"""Generators, batteries and the generation at boundaries, and the voltages that sources hold."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask
from fastsens_kernels.graphs.islands import component_roots

from ..case_builder import Table
from ..caveats import NOT_STARTED, Affects
from ..columns import REFERENCE_BUS, VOLTAGE_BUS
from ..equipment import UNIT
from .buses import Buses
from .tables import NO_LIMIT, Tables, is_connected

# PowSyBl's load flow turns off the control of a source with less range, or a target past these.
_LEAST_RANGE = 1.0  # MVAr
_PLAUSIBLE_TARGETS, _CHECKED_ABOVE_KV = (0.8, 1.2), 20
_AMPLE_RANGE = 1e4
_REMOTE = "{} regulates another bus, but here holds its own, at the saved voltage if there is one"


class VoltageControl(NamedTuple):
    holds: Mask
    voltage: Floats  # per unit, at the source's own bus
    min_reactive: Floats
    max_reactive: Floats
    regulated: pd.DataFrame  # the columns of `Equipment.add_sources`, but for `element`


def voltage_control(tables: Tables, buses: Buses, rows: pd.DataFrame) -> VoltageControl:
    """Of sources that have the columns of regulation, `regulated_bus_id` and limits of MVAr."""
    mode = rows["regulation_mode"].where(rows["regulating"].astype(bool) & is_connected(rows), "")
    asked = mode.isin(["VOLTAGE", "VOLTAGE_PER_REACTIVE_POWER"]).to_numpy()
    sloped = rows.index[mode == "VOLTAGE_PER_REACTIVE_POWER"]
    tables.note(Affects.AC, "{} holds its voltage, with no slope", sloped)
    text = "{} regulates the MVAr at a terminal, but here gives its own local_target_q"
    elsewhere = (mode == "REACTIVE_POWER") & rows["regulation_value"].notna()
    tables.note(Affects.AC, text, rows.index[elsewhere])
    least, most = (
        _bounded(rows[f"{end}_q_at_target_p"].fillna(rows[f"{end}_q"]), none)
        for end, none in (("min", -np.inf), ("max", np.inf))
    )
    own, regulated = buses.numbers(rows["bus_id"]), buses.numbers(rows["regulated_bus_id"])
    kv = buses.table["base_kv"][regulated - 1]
    target = rows["regulation_value"].fillna(rows["local_target_v"]).to_numpy(float) / kv
    plausible = (target == np.clip(target, *_PLAUSIBLE_TARGETS)) | (kv <= _CHECKED_ABOVE_KV)
    usable = (regulated > 0) & (target > 0) & plausible & (most - least >= _LEAST_RANGE)
    holds = asked & usable
    remote = holds & (regulated != own)
    tables.note(Affects.AC, _REMOTE, rows.index[remote], control="remote")
    local = pd.Series(buses.solved_voltage).reindex(own - 1).to_numpy()
    given = rows["local_target_v"].to_numpy(float) / tables.kv(rows)
    local = np.where(np.isnan(local), given, local)
    voltage = np.where(remote & (local > 0), local, target)
    # As in PowSyBl's load flow, sources share a bus's MVAr by their keys, or else by their ranges.
    keys = tables.extension("coordinatedReactiveControl")["q_percent"].reindex(rows.index)
    widest = _widest_ranges(tables).reindex(rows.index).fillna(pd.Series(most - least, rows.index))
    at = buses.at(rows)
    columns = {"own": at, "bus": np.where(remote, regulated, at), "target": target}
    held = pd.DataFrame(
        columns | {"share": keys.fillna(widest.clip(upper=_AMPLE_RANGE)).to_numpy(float)}
    )
    return VoltageControl(holds, np.where(holds, voltage, 1), least, most, held)


def _widest_ranges(tables: Tables) -> pd.Series:
    """MVAr, by the id of each source that has a capability curve."""
    points = tables["reactive_capability_curve_points"]
    return (points["max_q"] - points["min_q"]).groupby(level=0).max()


def add_sources(
    tables: Tables, kind: int, first_row: int, regulated: pd.DataFrame, holds: Mask
) -> None:
    """For the rows of a table from this position on."""
    columns = {str(name): own.to_numpy()[holds] for name, own in regulated.items()}
    tables.equipment.add_sources(kind, element=first_row + 1 + np.flatnonzero(holds), **columns)


def _bounded(limits: pd.Series, none: float) -> Floats:
    return np.where(abs(limits) < NO_LIMIT, limits, none)


def generator_table(tables: Tables, buses: Buses) -> Table:
    gen, shares = Table("gen"), tables.extension("activePowerControl")
    weights = shares["participation_factor"].where(shares["participate"].astype(bool), 0)
    for rows in (_generators(tables), _batteries(tables), _at_boundaries(tables)):
        at = buses.at(rows)
        control = voltage_control(tables, buses, rows)
        buses.table["type"][at[control.holds] - 1] = VOLTAGE_BUS
        add_sources(tables, UNIT, len(gen), control.regulated, control.holds)
        points = tables["reactive_capability_curve_points"]
        unit = rows.index.get_indexer(points.index.get_level_values(0))
        curves = {
            "mw": points["p"],
            "min_reactive": points["min_q"],
            "max_reactive": points["max_q"],
        }
        own = {name: column.to_numpy(float)[unit >= 0] for name, column in curves.items()}
        tables.equipment.add("capability", generator=len(gen) + 1 + unit[unit >= 0], **own)
        gen.add(
            labels=rows.index.tolist(),
            name=rows.get("name", ""),
            bus=at,
            output=tables.required(rows, "target_p"),
            reactive_output=rows["local_target_q"].fillna(0),
            max_reactive=control.max_reactive,
            min_reactive=control.min_reactive,
            voltage=control.voltage,
            in_service=is_connected(rows),
            max_output=_bounded(rows["max_p"], np.inf),
            min_output=_bounded(rows["min_p"], -np.inf),
            participation=weights.reindex(rows.index).fillna(0),
            fixed_reactive=~control.holds,
        )
        idle = rows.index[_is_idle(rows) & is_connected(rows)]
        tables.note(Affects.DISPATCH, "{} " + NOT_STARTED, idle, "generator")
        targets = shares.reindex(rows.index[is_connected(rows)])
        is_narrower = targets["min_target_p"] > rows["min_p"].loc[targets.index]
        is_narrower |= targets["max_target_p"] < rows["max_p"].loc[targets.index]
        text = "{} may move from min_p to max_p, past its min_target_p or max_target_p"
        tables.note(Affects.DISPATCH, text, targets.index[is_narrower], "generator")
    return gen


def _is_idle(rows: pd.DataFrame) -> pd.Series:
    return (abs(rows["target_p"]) < 0.01) & (rows["min_p"] > 0.01)


def _generators(tables: Tables) -> pd.DataFrame:
    """As in PowSyBl, one at 0 MW that has a minimum output is not running, and holds no voltage."""
    rows = tables["generators"]
    idle = _is_idle(rows) & ~(rows["condenser"].astype(bool) | rows["fictitious"].astype(bool))
    return rows.assign(regulating=rows["regulating"].astype(bool) & ~idle)


def _batteries(tables: Tables) -> pd.DataFrame:
    """The library does not say which bus a battery regulates, only which element."""
    rows = tables["batteries"]
    remote = ~rows["regulated_element_id"].isin([""]) & (rows["regulated_element_id"] != rows.index)
    remote &= rows["regulating"].astype(bool) & (rows["regulation_mode"] == "VOLTAGE")
    tables.note(Affects.AC, _REMOTE, rows.index[remote & is_connected(rows)])
    value = rows["regulation_value"].mask(remote)
    return rows.assign(regulation_value=value, regulated_bus_id=rows["bus_id"])


def _at_boundaries(tables: Tables) -> pd.DataFrame:
    """Each has its line's id, and stands at the line's far end."""
    lines = tables["boundary_lines"]
    rows = tables["boundary_lines_generation"]
    rows = rows[rows.index.isin(lines.index[~lines["paired"].astype(bool)])]
    lines, bus = lines.loc[rows.index], rows.index + "_boundary"
    limits: dict[str, Floats | float] = dict.fromkeys(
        ("min_q", "max_q", "min_q_at_target_p", "max_q_at_target_p"), np.nan
    )
    if rows["voltage_regulator_on"].any():
        limits["min_q"], limits["max_q"] = _boundary_limits(tables, rows["target_p"]).T
    rows = rows.assign(connected=is_connected(lines), voltage_level_id=lines["voltage_level_id"])
    rows = rows.assign(**limits, bus_id=bus, regulated_bus_id=bus)
    rows = rows.rename(columns={"target_v": "local_target_v", "target_q": "local_target_q"})
    return rows.assign(
        regulating=rows["voltage_regulator_on"], regulation_mode="VOLTAGE", regulation_value=np.nan
    )


def _boundary_limits(tables: Tables, outputs: pd.Series) -> Floats:
    """Units × (least, most) MVAr. The library has them only in what it exports."""
    found: dict[object, Any] = {}
    waiting = [json.loads(tables.network.save_to_string("JIIDM"))]
    while waiting:
        element = waiting.pop()
        for key in ("subnetworks", "substations", "voltageLevels"):
            waiting += element.get(key, ())
        found |= {line["id"]: line for line in element.get("boundaryLines", ())}
    limits = np.full((len(outputs), 2), np.nan)
    for own, (id_, mw) in zip(limits, outputs.items(), strict=True):
        line = found.get(id_, {})
        points = pd.DataFrame(
            line.get("reactiveCapabilityCurve", {}).get("points")
            or [{"p": 0} | line.get("minMaxReactiveLimits", {})]
        )
        if "minQ" in points:
            own[:] = [
                np.interp(mw, points["p"], points[name].astype(float)) for name in ("minQ", "maxQ")
            ]
    return limits


def mark_references(tables: Tables, buses: Buses, branch: Table, gen: Table) -> None:
    """In each synchronous area: the slack terminal's bus, else the largest unit's."""
    start, end = (branch[side].astype(np.int32) - 1 for side in ("from_bus", "to_bus"))
    area = component_roots(len(buses.table), start, end, branch["in_service"] > 0)
    marked = buses.numbers(tables.extension("slackTerminal")["bus_id"])
    units = np.lexsort([-gen["max_output"], gen["fixed_reactive"]])
    running = gen["bus"][units[gen["in_service"][units] > 0]].astype(int)
    candidates = np.append(marked[marked > 0], running) - 1
    buses.table["type"][candidates[np.unique(area[candidates], return_index=True)[1]]] = (
        REFERENCE_BUS
    )
