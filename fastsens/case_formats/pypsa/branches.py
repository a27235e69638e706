"""Lines and transformers, with the impedances that PyPSA's `lpf` and `pf` give them."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..case_builder import Table
from ..caveats import Affects
from ..columns import ZERO_LIMIT
from .snapshot import BRANCHES, Snapshot, share_of

BASE_MVA = 100.0  # PyPSA's own is 1
_NO_ANGLE_LIMIT = 360


def branch_table(at: Snapshot) -> Table:
    branch = Table("branch")
    for kind, circuit in zip(BRANCHES, (_lines(at), _transformers(at)), strict=True):
        angles = {
            column: np.nan_to_num(at.column(kind, limit), False, none, none, none)
            for column, limit, none in (
                ("min_angle", "v_ang_min", -_NO_ANGLE_LIMIT),
                ("max_angle", "v_ang_max", _NO_ANGLE_LIMIT),
            )
        }
        circuits, rating = at.column(kind, "num_parallel"), branch_ratings(at, kind)
        branch.add(
            circuit,
            labels=[(kind, name) for name in at.static[kind].index],
            from_bus=at.buses(kind, "bus0") + 1,
            to_bus=at.buses(kind, "bus1") + 1,
            rating_a=rating,
            in_service=at.in_service(kind),
            min_angle=np.where(angles["min_angle"] == 0, -ZERO_LIMIT, angles["min_angle"]),
            max_angle=np.where(angles["max_angle"] == 0, ZERO_LIMIT, angles["max_angle"]),
            parallel=np.where(circuits > 1, circuits, 0),
        )
    return branch


def branch_ratings(at: Snapshot, kind: str) -> Floats:
    """MW, or 0 for none. An `s_nom` of 0 is a limit, unless nobody has chosen a capacity yet."""
    s_nom = at.column(kind, "s_nom")
    if kind == "Transformer":
        (s_nom,) = _own_or_typed(at, kind, s_nom=_with_types(at, kind)[0]["s_nom"])
    capacity, share = at.capacity(kind, s_nom), at.value(kind, "s_max_pu", 1)
    on, extendable = at.in_service(kind), at.extendable(kind)
    undecided = extendable & ~at.expanded(kind) & np.isnan(at.column(kind, "s_nom_set"))
    text = "{} is s_nom_extendable but not optimized: it is rated at s_nom, or not at all if 0"
    at.name(Affects.RATINGS, kind, undecided & on, text)
    # A network for power flows only. An optimization would have made its zeros count.
    unrated = ~extendable & (not capacity.any() and not at.tables.optimized)
    text = "{} has no limit, since none has an s_nom; PyPSA's optimize would allow no flow"
    at.name(Affects.DISPATCH, kind, unrated & on, text)
    rating = share_of(capacity, share)
    at.refuse(kind, rating < 0, "s_nom × s_max_pu of {} is negative")
    is_zero = (rating == 0) & ((share == 0) | ~(undecided | unrated))
    return np.where(is_zero, ZERO_LIMIT, rating)


def _with_types(at: Snapshot, kind: str) -> tuple[pd.DataFrame, Floats]:
    """The standard type of each branch, NaN if it has none, and its number of circuits."""
    names, types = at.text(kind, "type"), at.static[kind + "Type"]
    unknown = (names != "") & ~names.isin(types.index)
    at.refuse(kind, unknown, "the type of {} is not among the " + kind.lower() + "_types")
    circuits = at.column(kind, "num_parallel")
    return types.reindex(names).infer_objects(), np.where(circuits == 0, 1, circuits)


def _own_or_typed(at: Snapshot, kind: str, **of_type: "pd.Series | Floats") -> list[Floats]:
    typed = at.text(kind, "type") != ""
    return [
        np.where(typed, np.asarray(values, float), at.given(kind, attribute))
        for attribute, values in of_type.items()
    ]


def _lines(at: Snapshot) -> dict[str, Floats]:
    types, circuits = _with_types(at, "Line")
    length = at.column("Line", "length")
    r, x, b = _own_or_typed(
        at,
        "Line",
        r=types["r_per_length"] * length / circuits,
        x=types["x_per_length"] * length / circuits,
        b=2e-9 * np.pi * types["f_nom"] * types["c_per_length"] * length * circuits,
    )
    ohms = at.column("Bus", "v_nom")[at.buses("Line", "bus0")] ** 2 / BASE_MVA
    at.refuse("Line", ~(ohms > 0), "bus0 of {} has no v_nom")
    g = at.column("Line", "g") * ohms
    return {
        "r": r / ohms,
        "x": _sharing_flow(at, "Line", r, x) / ohms,
        "b": b * ohms,
        "g_from": g / 2,
        "g_to": g / 2,
    }


def _transformers(at: Snapshot) -> dict[str, Floats]:
    """As pi circuits, with the tap at the from end.

    A T circuit of series z and shunt y is a pi circuit of z·k and y/k, where k = 1 + zy/4. `lpf`
    takes the x of the T, and `pf` that of the pi. A ratio t at the to end becomes 1/t at the from
    end, with z·t² and y/t².
    """
    kind = "Transformer"
    types, circuits = _with_types(at, kind)
    iron = types["pfe"] / (1000 * types["s_nom"])
    r, x, g, b, s_nom, ratio, side, shift = _own_or_typed(
        at,
        kind,
        r=types["vscr"] / 100 / circuits,
        x=(types["vsc"] ** 2 - types["vscr"] ** 2) ** 0.5 / 100 / circuits,
        g=iron * circuits,
        b=-(((types["i0"] / 100) ** 2 - iron**2).clip(lower=0) ** 0.5) * circuits,
        s_nom=types["s_nom"],
        tap_ratio=1
        + (at.column(kind, "tap_position") - types["tap_neutral"]) * types["tap_step"] / 100,
        tap_side=types["tap_side"],
        phase_shift=types["phase_shift"],
    )
    on, has_base = at.in_service(kind), (s_nom > 0) & (s_nom < np.inf)
    text = "s_nom of {} must be positive and finite, since its impedance is per unit of that"
    at.refuse(kind, on & ~has_base, text)
    at.refuse(kind, on & ~(ratio > 0), "tap_ratio of {} must be positive")
    at.refuse(kind, on & ~np.isin(side, (0, 1)), "tap_side of {} must be 0 or 1")
    at.refuse(kind, np.isnan(r + x + g + b), "r, x, g or b of {} is blank")
    ratio = np.where(ratio > 0, ratio, 1)
    base = BASE_MVA / np.where(has_base, s_nom, BASE_MVA) * np.where(side == 1, ratio, 1) ** 2
    z, y = (r + 1j * x) * base, (g + 1j * b) / base
    k = np.where(at.text(kind, "model") == "t", 1 + z * y / 4, 1)
    return {
        "r": (z * k).real,
        "x": _sharing_flow(at, kind, z.real, z.imag),
        "x_ac": (z * k - z).imag,
        "b": (y / k).imag,
        "g_from": (y / k).real / 2,
        "g_to": (y / k).real / 2,
        "tap": np.where(side == 1, 1 / ratio, ratio),
        "shift": shift,
    }


def _sharing_flow(at: Snapshot, kind: str, r: Floats, x: Floats) -> Floats:
    """The reactance, or the resistance where the first bus of the sub-network is DC."""
    carrier = at.text("Bus", "carrier").to_numpy()[at.sub_network[at.buses(kind, "bus0")]]
    on = at.in_service(kind)
    text = "{} joins buses of carrier DC, and is taken as an AC branch with x = r"
    at.name(Affects.AC, kind, on & (carrier == "DC"), text)
    text = (
        "{} joins buses whose carrier is neither AC nor DC: its x shares out the flow, as in "
        "PyPSA's lpf, where its optimize takes r"
    )
    at.name(Affects.EVERYTHING, kind, on & ~np.isin(carrier, ("AC", "DC")), text)
    return np.where(carrier == "DC", r, x)
