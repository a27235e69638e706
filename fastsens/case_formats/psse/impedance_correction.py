"""Tables that scale a transformer's impedance with its ratio or its phase shift."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Phasors

from ..caveats import Affects
from .records.tables import Records

_USUAL_RATIOS = (0.5, 1.5)  # a table that reaches past these is one of angles
_RATIO_CONTROLS, _ANGLE_CONTROLS = (1, 2), (3, 5)  # COD, which decides since version 34


def correction_factors(
    records: Records, tables: pd.Series, ratio: Floats, angle: Floats, control: Floats
) -> Phasors:
    """For windings with these table numbers: straight between points, and level past the last."""
    factors, numbers = np.ones(len(tables), complex), tables.to_numpy()
    if not numbers.any():
        return factors
    points = records["impcor"]
    points = points[(points["refact"] != 0) | (points["imfact"] != 0)]  # 0 ends a table
    for number in np.intersect1d(numbers[numbers != 0], points["itable"]):
        table, using = points[points["itable"] == number].sort_values("tap"), numbers == number
        steps = table["tap"].to_numpy()
        by_angle = np.full(
            len(numbers), steps[0] < _USUAL_RATIOS[0] or steps[-1] > _USUAL_RATIOS[1]
        )
        if records.version >= 34:
            by_angle &= ~np.isin(abs(control), _RATIO_CONTROLS)
            by_angle |= np.isin(abs(control), _ANGLE_CONTROLS)
        values = (table["refact"] + 1j * table["imfact"]).to_numpy()
        factors[using] = np.interp(np.where(by_angle, angle, ratio)[using], steps, values)
    missing = map("{:g}".format, np.setdiff1d(numbers[numbers != 0], points["itable"]))
    text = "there is no impedance correction table {}, so its transformers are not corrected"
    records.note(Affects.EVERYTHING, text, missing)
    return factors


def adjusted_lines(records: Records) -> Phasors:
    """The factor of each branch record. Up to version 27, transformers are among those."""
    lines = records["acline"]
    if not records.has("adjustment"):
        return np.ones(len(lines), complex)

    def keys(rows: pd.DataFrame) -> list[tuple[float, float, str]]:
        ends = np.sort(rows[["ibus", "jbus"]].abs().to_numpy(), axis=1)
        return list(zip(*ends.T.tolist(), rows["ckt"], strict=True))

    table_of = dict(zip(keys(records["adjustment"]), records["adjustment"]["table"], strict=True))
    tables = pd.Series([table_of.get(key, 0.0) for key in keys(lines)], dtype=float)
    ratio, angle = lines["ratio"].replace(0, 1).to_numpy(), lines["angle"].to_numpy()
    return correction_factors(records, tables, ratio, angle, np.zeros(len(lines)))
