"""The selected operational limits, as ratings in MVA at the nominal voltage."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..columns import ZERO_LIMIT
from .tables import NO_LIMIT, Tables

_SIDES = {"": "NONE", "1": "ONE", "2": "TWO", "3": "THREE"}
_PERMANENT = -1


class Limits:
    def __init__(self, tables: Tables) -> None:
        rows = tables["operational_limits"].reset_index()
        rows = rows[(rows["value"] >= 0) & (rows["value"] < NO_LIMIT)]
        permanent = rows["acceptable_duration"] == _PERMANENT
        rows = rows.assign(seconds=np.where(permanent, np.inf, rows["acceptable_duration"]))
        rows = rows.sort_values("seconds")
        keys = ["side", "type", "element_id"]
        temporary = rows[rows["seconds"] < np.inf].groupby(keys)["value"]
        normal = rows[rows["seconds"] == np.inf].groupby(keys)["value"].min()
        self._levels = pd.concat([normal, temporary.last(), temporary.first()], axis=1).ffill(
            axis=1
        )

    def at(self, ids: pd.Index, side: str, kv: Floats) -> Floats:
        """Elements × (permanent, the longest temporary, the shortest). Infinite where none is."""
        least = np.full((len(ids), 3), np.inf)
        mva = {"CURRENT": 3**0.5 * kv[:, None] / 1000, "APPARENT_POWER": 1, "ACTIVE_POWER": 1}
        for kind, scale in mva.items() if len(self._levels) else ():
            wanted = pd.MultiIndex.from_product([[_SIDES[side]], [kind], ids])
            least = np.fmin(least, self._levels.reindex(wanted).to_numpy(float) * scale)
        return np.maximum(least, ZERO_LIMIT)
