"""Multi-terminal DC lines, at their schedules.

The DC network is solved for what the converter that holds its voltage must take. Each other
converter then gets one of our DC lines to that one, and the first of them has all the losses.
"""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...case_builder import Table
from ..records.tables import Record, Records
from ..saved_solution import SavedSolution
from .converters import BLOCKED, CURRENT_ORDER, Device, End

MAX_RECORDS = 500  # of one line. PSS/E allows 12 converters, 20 DC buses and 20 links.
_ITERATIONS = 100


def add_multi_terminal_lines(records: Records, saved: SavedSolution, dcline: Table) -> None:
    for record, line in records.each("ntermdc"):
        if line["mdc"] == BLOCKED:
            continue
        converters, dc_buses, links = (
            records[table][records[table]["name"] == line["name"]]
            for table in ("ntermdcconv", "ntermdcbus", "ntermdclink")
        )
        try:
            kv, ka = _solve(line, converters, dc_buses, links)
        except ValueError as error:
            raise records.fail(record, f"multi-terminal line {line['name']!r}: {error}") from None
        device = Device(saved, record, f"multi-terminal line {line['name']!r}")
        ends = [
            device.commutating(bridge, volts, abs(amperes), amperes > 0)
            for (_, bridge), volts, amperes in zip(records.each(converters), kv, ka, strict=True)
        ]
        drawn = (kv * ka).tolist()
        loss, hub = sum(drawn), converters["ib"].tolist().index(line["vconv"])
        hub_end, _ = ends.pop(hub), drawn.pop(hub)
        for end, mw in zip(ends, drawn, strict=True):
            parts = (end, hub_end, mw) if mw > 0 else (hub_end, end, loss - mw)
            device.add_line(dcline, *parts, loss, name=line["name"])
            hub_end, loss = End(hub_end.bus), 0


def _solve(
    line: Record, converters: pd.DataFrame, dc_buses: pd.DataFrame, links: pd.DataFrame
) -> tuple[Floats, Floats]:
    """Each converter's kV, and its kA, which are positive in a rectifier.

    The unknowns are the DC buses' voltages, and the currents of links, groundings and converters.
    """
    if len(converters) + len(dc_buses) + len(links) > MAX_RECORDS:
        raise ValueError(f"it has more than {MAX_RECORDS} records, the limit")
    holds_voltage = converters["ib"].isin([line["vconv"], line["vconvn"]]).to_numpy()
    if line["vconv"] not in converters["ib"].tolist():
        raise ValueError(f"it has no converter at bus {line['vconv']:.0f}, its VCONV")
    at_converters = dc_buses[dc_buses["ib"] != 0].drop_duplicates("ib").set_index("ib")
    if not converters["ib"].isin(at_converters.index).all():
        raise ValueError("each converter must be on one of its DC buses")
    at_converters = at_converters.loc[converters["ib"]]
    grounded = dc_buses[dc_buses["idc"].isin(at_converters["idc2"])]

    def across(first: pd.Series, second: pd.Series) -> Floats:
        """Elements × DC buses. Bus 0 is the ground."""
        ends, known = np.abs([first, second]), dc_buses["idc"].to_numpy()
        if not np.isin(ends, [0, *known]).all():
            raise ValueError("a record names a DC bus that it does not have")
        return (ends[0][:, None] == known) * 1.0 - (ends[1][:, None] == known)

    pole = np.where(converters["cnvcod"] < 0, -1, 1)[:, None]
    bridges = pole * across(at_converters["idc"], at_converters["idc2"])
    wires = np.vstack(
        [across(links["idc"], links["jdc"]), across(grounded["idc"], 0 * grounded["idc"])]
    )
    ohms, held = np.append(links["rdc"], grounded["rgrnd"]), bridges[holds_voltage]
    paths = np.vstack([wires, held])
    drops = -np.diag(np.append(ohms, np.zeros(len(held))))
    matrix = np.block([[np.zeros((len(dc_buses),) * 2), paths.T], [paths, drops]])
    inverse, order = np.linalg.pinv(matrix), converters["setvl"].to_numpy()
    held_kv = np.append(np.zeros(len(wires)), order[holds_voltage])
    kv = np.full(len(order), order[holds_voltage].max())
    for _ in range(_ITERATIONS):
        if not (kv > 0).all():
            break
        ka = np.where(holds_voltage, 0, order / (1000 if line["mdc"] == CURRENT_ORDER else kv))
        unknowns = inverse @ (sides := np.append(ka @ bridges, held_kv))
        before, kv = kv, bridges @ unknowns[: len(dc_buses)]
        if np.allclose(kv, before, 1e-12, 0) and np.allclose(matrix @ unknowns, sides, atol=1e-6):
            ka[holds_voltage] = -unknowns[-len(held) :]
            return kv, ka
    raise ValueError("its DC network has no solution at these schedules")
