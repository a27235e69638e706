"""The selected operational limits, as ratings in MVA at the nominal voltage."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..columns import LIMITS_OF_A_RATING, ZERO_LIMIT
from .tables import NO_LIMIT, Tables

_SIDES = {"": "NONE", "1": "ONE", "2": "TWO", "3": "THREE"}
_PERMANENT = -1


class Limits:
    """Where several groups of limits are selected, each level takes the least of them."""

    def __init__(self, tables: Tables) -> None:
        rows = tables["loading_limits"].reset_index()
        rows = rows[(rows["value"] >= 0) & (rows["value"] < NO_LIMIT)]
        permanent = rows["acceptable_duration"] == _PERMANENT
        rows = rows.assign(seconds=np.where(permanent, np.inf, rows["acceptable_duration"]))
        rows, keys = rows.sort_values("seconds"), ["side", "type", "element_id", "group_name"]
        temporary = rows[rows["seconds"] < np.inf].groupby(keys)["value"]
        normal = rows[rows["seconds"] == np.inf].groupby(keys)["value"].min()
        levels = pd.concat([normal, temporary.last(), temporary.first()], axis=1).ffill(axis=1)
        self._levels = levels.groupby(level=keys[:3]).min() if len(levels) else levels

    def at(self, ids: pd.Index, side: str, kv: Floats) -> Floats:
        """(current, power) × elements × (permanent, the longest temporary, the shortest).

        All are in MVA, and infinite where there is no limit.
        """
        least = np.full((2, len(ids), 3), np.inf)
        mva = {"CURRENT": 3**0.5 * kv[:, None] / 1000, "APPARENT_POWER": 1, "ACTIVE_POWER": 1}
        for kind, scale in mva.items() if len(self._levels) else ():
            wanted = pd.MultiIndex.from_product([[_SIDES[side]], [kind], ids])
            own = least[int(kind != "CURRENT")]
            np.fmin(own, self._levels.reindex(wanted).to_numpy(float) * scale, out=own)
        return np.maximum(least, ZERO_LIMIT)


def rating_columns(start: Floats, end: Floats) -> dict[str, Floats]:
    """A branch's ratings and their units, from `Limits.at` of its two ends."""
    limits = np.array([start[0], end[0], np.minimum(start[1], end[1])])
    # B is left blank where it is A, and C where it is B.
    limits[:, :, 1:][:, (limits[:, :, 1:] == limits[:, :, :-1]).all(axis=0)] = np.inf
    ratings = np.nan_to_num(limits.min(axis=0), posinf=0)
    weights = ratings / limits * np.isfinite(limits[:2]).any(axis=(0, 2))[:, None]
    columns = {f"rating_{letter}": ratings[:, k] for k, letter in enumerate("abc")}
    for name, own in zip(LIMITS_OF_A_RATING, weights, strict=True):
        columns |= {f"{name}_{letter}": own[:, k] for k, letter in enumerate("abc")}
    return columns
