"""The caveats of a MATPOWER case: its fields and columns that are named, or not known."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats

from ...errors import listing
from ..caveats import Affects, Caveat, Caveats
from ..columns import LAYOUTS
from .account import MODELLED, NAMED, NO_EFFECT, WIDTH_WITH_RESULTS


def note_fields(fields: Mapping[str, object], caveats: Caveats) -> None:
    named: defaultdict[tuple[Affects, str], list[str]] = defaultdict(list)
    for field, value in fields.items():
        if (key := field.lower()) not in MODELLED and key not in NO_EFFECT and _has_numbers(value):
            unknown = Affects.EVERYTHING, "the field {} is not known, and is left out"
            named[NAMED.get(key, unknown)].append(field)
    for (affects, text), names in named.items():
        caveats.append(Caveat(affects, text.format(listing(names))))


def _has_numbers(value: object) -> bool:
    """Text, however it is nested, changes no result."""
    if isinstance(value, Mapping):
        return any(map(_has_numbers, value.values()))
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return value.dtype.kind not in "US" and value.size > 0
    if isinstance(value, np.ndarray | list | tuple):
        return any(map(_has_numbers, value.flat if isinstance(value, np.ndarray) else value))
    return isinstance(value, int | float | np.number) or sparse.issparse(value)


def note_columns(tables: Mapping[str, Floats], caveats: Caveats) -> None:
    for key, width in WIDTH_WITH_RESULTS.items():
        further = np.nan_to_num(tables.get(key, np.empty((0, 0)))[:, width:])
        if len(used := np.flatnonzero(further.any(axis=0))):
            such_as = ", such as those of FUBM's converters," * (key == "branch")
            text = f"column {listing(used + width + 1)} of the {key} table{such_as} is left out"
            caveats.append(Caveat(Affects.EVERYTHING, text))
    if not tables["gen"].size:
        return
    gen = LAYOUTS["gen"].records(tables["gen"])
    on = gen["in_service"] > 0
    text = "the capability curve (PC1 to QC2MAX) of generator {} is left out of its MVAr limits"
    caveats.note(Affects.REACTIVE_LIMITS, text, np.flatnonzero(on & (gen["pc1"] != gen["pc2"])) + 1)
    span = gen["max_output"] - gen["min_output"]
    slow = [(gen[ramp] > 0) & (gen[ramp] < span) for ramp in ("ramp_10", "ramp_30")]
    unlimited = on & (gen["ramp_agc"] == 0) & (slow[0] | slow[1])
    text = "{} has no ramp_agc and so no ramp limit: its ramp_10 and ramp_30 are not used"
    caveats.note(Affects.INTERVALS, text, np.flatnonzero(unlimited) + 1, "generator")
    if len(costs := tables.get("gencost", np.empty((0, 0)))) == 2 * len(gen):
        priced = on & costs[len(gen) :, 4:].any(axis=1)
        text = "the cost of the MVAr of generator {} is not counted"
        caveats.note(Affects.DISPATCH, text, np.flatnonzero(priced) + 1)
