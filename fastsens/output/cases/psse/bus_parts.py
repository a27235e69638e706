"""The separate loads and fixed shunts that make up those of each bus."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Phasors

from ....case_formats.equipment import MOTOR, id_of_code
from ....network.grid import positions_of
from .records import RawDraft, changed_texts

_ROUNDING = 1e-9  # MVA


def bus_parts(
    raw: RawDraft, kinds: list[int], totals: Phasors, further: pd.DataFrame
) -> pd.DataFrame:
    """By record: the position of its `bus`, and its `id`, `mva`, `stat` and `scale`.

    Those that the case lists keep their ids, and change alike where the bus's total has changed.
    The `further` ones come on top of the totals.
    """
    grid, listed = raw.grid, raw.grid.equipment["load_or_shunt"]
    buses = positions_of(listed["bus"].copy(), grid.bus["bus"].copy())
    is_chosen = np.isin(listed["kind"], kinds) & (buses >= 0)
    listed, buses = listed[is_chosen], buses[is_chosen]
    raw.note(
        "the induction machine at {} is written as a load", "bus", buses[listed["kind"] == MOTOR]
    )

    is_on, mva = listed["in_service"] > 0, listed["mw"] + 1j * listed["mvar"]
    count = grid.by_bus(buses, is_on)
    shares = is_on / np.maximum(count[buses], 1)
    is_changed = np.zeros(grid.bus_count, bool)
    for part, total in ((mva.real, totals.real), (mva.imag, totals.imag)):
        before = grid.by_bus(buses, part * is_on)
        change = np.where(abs(total - before) > _ROUNDING, total - before, 0)
        np.divide(part * is_on, before[buses], out=shares, where=abs(before[buses]) > _ROUNDING)
        part += shares * change[buses]
        is_changed |= change != 0
    text = "the load or shunt of {} has changed, so each of its parts is changed alike"
    raw.note(text, "bus", is_changed & (count > 1))

    ids = list(map(id_of_code, listed["id"].tolist()))
    columns = {
        "bus": buses,
        "id": ids,
        "mva": mva,
        "stat": is_on,
        "scale": listed["nonconforming"] == 0,
    }
    whole = np.flatnonzero(is_changed & (count == 0))
    unlisted = pd.DataFrame(
        {"bus": whole, "id": "", "mva": totals[whole], "stat": True, "scale": True}
    )
    further = further[further["mva"] != 0].assign(scale=False)
    parts = pd.concat([pd.DataFrame(columns), unlisted, further], ignore_index=True)
    parts = parts.astype({"bus": int, "mva": complex}).sort_values("bus", kind="stable")
    buses = parts["bus"].to_numpy()
    places = raw.numbers[buses].astype(int).tolist()
    given = parts["id"].tolist()
    parts["id"] = ids = raw.unique_ids(places, given)
    raw.note("a load or shunt at {} gets a new id", "bus", buses[changed_texts(given, ids)])
    return parts
