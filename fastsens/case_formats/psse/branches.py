"""Lines and switching devices, and the branch table that they share with the transformers."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..case_builder import Table
from ..caveats import Affects
from .controls import CONTROL_FIELDS, add_transformer_controls
from .impedance_correction import adjusted_lines
from .records.tables import Records

RATINGS = {"rating_a": "rate1", "rating_b": "rate2", "rating_c": "rate3"}
DISCONNECTOR = 3  # the type of a switching device


def branch_table(records: Records, transformers: pd.DataFrame) -> Table:
    """Lines, switching devices and transformers, in the order of the file."""
    lines, branch = records["acline"], Table("branch")
    z = (lines["rpu"] + 1j * lines["xpu"]).to_numpy() * adjusted_lines(records)
    behind_tap = lines["ratio"].replace(0, 1) ** 2
    branch.add(
        _ends(lines) | {ours: lines[field] for ours, field in RATINGS.items()} | _units(records),
        lines=records.lines(lines.index),
        r=z.real,
        x=z.imag,
        b=lines["bpu"],
        g_from=lines["gi"] * behind_tap,
        b_from=lines["bi"] * behind_tap,
        g_to=lines["gj"],
        b_to=lines["bj"],
        tap=lines["ratio"],
        shift=lines["angle"],
        in_service=lines["stat"],
    )
    if records.has("sysswd"):
        switches = records["sysswd"]
        branch.add(
            _ends(switches) | switch_ratings(records, switches, switches["ibus"]),
            lines=records.lines(switches.index),
            x=switches["xpu"],
            in_service=switches["stat"] != 0,
            switch=1,
            disconnector=switches["stype"] == DISCONNECTOR,
        )
    add_transformer_controls(records, transformers, len(branch))
    branch.add(transformers.drop(columns=CONTROL_FIELDS), lines=records.lines(transformers.index))
    return branch


def _ends(rows: pd.DataFrame) -> dict[str, pd.Series | Floats]:
    return {"from_bus": rows["ibus"], "to_bus": rows["jbus"], "circuit": rows["ckt"]}


def _units(records: Records) -> dict[str, float]:
    """Of the ratings of any branch but a transformer."""
    return dict.fromkeys(("from_current_a", "to_current_a"), float(records.rates_currents[1]))


def switch_ratings(
    records: Records, switches: pd.DataFrame, buses: pd.Series
) -> dict[str, pd.Series | Floats]:
    """MVA. Since version 36 a switch names a set of ratings, which may be in amperes."""
    ratings = switches[list(RATINGS.values())].to_numpy(float, copy=True)
    is_current = np.full(ratings.shape, records.rates_currents[1])
    if records.has("swdratset"):
        sets = records["swdratset"].drop_duplicates("rsetnam", keep="last").set_index("rsetnam")
        named = switches["rsetnam"].isin(sets.index).to_numpy()
        given = sets.loc[switches["rsetnam"][named], list(RATINGS.values())].to_numpy(float)
        units = records["swdratnam"]
        in_amperes = np.isin([1, 2, 3], units["irate"][units["unit"].str.upper().str[:1] == "A"])
        kv = records["bus"].set_index("ibus")["baskv"].reindex(buses[named]).fillna(0).to_numpy()
        ratings[named] = given * np.where(in_amperes, 3**0.5 * kv[:, None] / 1000, 1)
        is_current[named] = in_amperes
    else:
        named = np.zeros(len(switches), bool)
    unknown = switches["rsetnam"][~named & ~switches["rsetnam"].isin(["", "0"])].unique()
    records.note(Affects.RATINGS, "there is no rating set {}, so its switches have none", unknown)
    columns: dict[str, pd.Series | Floats] = dict(zip(RATINGS, ratings.T, strict=True))
    for letter, own in zip("abc", is_current.T, strict=True):
        columns |= {f"{end}_current_{letter}": 1.0 * own for end in ("from", "to")}
        columns[f"power_{letter}"] = 1.0 * (~own & is_current.any(axis=1))
    return columns
