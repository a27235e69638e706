"""Lines, transformers, impedances and switches, with their ratings."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Phasors

from ..case_builder import Table
from ..caveats import Affects, Caveats
from .conversion import Conversion
from .elements import Label, Net, flags, is_ideal_switch, labels, numbers

_WINDINGS = ("hv", "mv", "lv")
SWITCH_TYPES = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def read_branches(solved: Conversion, caveats: Caveats) -> Table:
    from pandapower.pypower import idx_brch as at

    net, branch = solved.net, Table("branch")
    held_by_default: list[Label] = []
    held_by_switch: list[Label] = []
    for kind, rows in solved.branch_rows.items():
        elements = net.switch[solved.switch_is_branch] if kind == "switch" else net[kind]
        ppc, on = solved.branch[rows], solved.branch_on[rows]
        names = [f"trafo3w_{side}" for side in _WINDINGS] if kind == "trafo3w" else [kind]
        # From here on there is a row for each winding.
        rated = _rated_mva(net, kind, elements)
        switch_limit = switch_limits(net, kind, elements)
        at_from, at_to = _current_weights(net, kind, elements)
        own_labels = [label for name in names for label in labels(name, elements)]
        number = np.tile(np.arange(1, len(elements) + 1), len(names))
        elements = elements.iloc[number - 1]

        normal, emergency = (rated * share for share in _allowed_loadings(elements))
        rating = _least(normal, switch_limit)
        held_by_switch += labels(kind, elements[on & (rating != _least(normal, np.inf))])
        if kind in SWITCH_TYPES:
            blank = np.isnan(numbers(elements, "max_loading_percent"))
            held_by_default += labels(kind, elements[on & blank & (normal > 0)])
        has_impedance = ~is_ideal_switch(elements) if kind == "switch" else True
        branch.add(
            labels=own_labels,
            from_bus=solved.bus_numbers[solved.from_bus[rows]],
            to_bus=solved.bus_numbers[solved.to_bus[rows]],
            r=ppc[:, at.BR_R] * has_impedance,
            x=ppc[:, at.BR_X] * has_impedance,
            b=ppc[:, at.BR_B],
            g_from=np.nan_to_num(ppc[:, at.BR_G]) / 2,
            g_to=np.nan_to_num(ppc[:, at.BR_G] + ppc[:, at.BR_G_ASYM]) / 2,
            b_to=np.nan_to_num(ppc[:, at.BR_B_ASYM]) / 2,
            rating_a=rating,
            rating_c=np.where(emergency > 0, _least(emergency, switch_limit), 0),
            from_current_a=at_from,
            to_current_a=at_to,
            tap=ppc[:, at.TAP],
            shift=ppc[:, at.SHIFT],
            in_service=on,
            min_angle=ppc[:, at.ANGMIN],
            max_angle=ppc[:, at.ANGMAX],
            trafo3w=number * (kind == "trafo3w"),
            internal=kind == "xward",
            switch=kind == "switch",
            parallel=_parallel_circuits(kind, elements),
        )
    text = "{} has no max_loading_percent, and is held to 100%; rundcopp would not limit it"
    caveats.note(Affects.DISPATCH, text, held_by_default)
    text = "{} is held to a switch's in_ka, which rundcopp would ignore"
    caveats.note(Affects.DISPATCH, text, held_by_switch)
    return branch


def switch_impedances(net: Net, switches: pd.DataFrame) -> Phasors:
    """Per unit. As in pandapower, only one between buses has any, with an R/X of 2."""
    ohms = numbers(switches, "z_ohm", 0) * (switches["et"].to_numpy() == "b")
    kv = net["bus"]["vn_kv"].loc[switches["bus"]].to_numpy(float)
    return np.asarray(ohms * net["sn_mva"] / kv**2 * (2 + 1j) / 5**0.5)


def _parallel_circuits(kind: str, elements: pd.DataFrame) -> Floats:
    circuits = numbers(elements, "parallel", 1)
    return np.where((circuits > 1) & (kind in ("line", "trafo")), circuits, 0)


def _least(first: Floats, second: Floats | float) -> Floats:
    """The lower of two ratings, where 0 or a blank is none."""
    least = np.minimum(*(np.where(each > 0, each, np.inf) for each in (first, second)))
    return np.where(np.isfinite(least), least, 0)


def _mva(net: Net, buses: pd.Series, kiloamperes: Floats) -> Floats:
    return np.asarray(3**0.5 * net["bus"]["vn_kv"].loc[buses].to_numpy(float) * kiloamperes)


def _rated_mva(net: Net, kind: str, elements: pd.DataFrame) -> Floats:
    """At a loading of 100%."""
    if kind == "trafo3w":
        return np.hstack([numbers(elements, f"sn_{side}_mva") for side in _WINDINGS])
    if kind == "impedance":
        return numbers(elements, "sn_mva")
    if kind in ("switch", "xward"):
        return np.zeros(len(elements))
    circuits = numbers(elements, "df", 1) * numbers(elements, "parallel", 1)
    if kind == "trafo":
        return numbers(elements, "sn_mva") * circuits
    return _mva(net, elements["from_bus"], numbers(elements, "max_i_ka") * circuits)


def _current_weights(net: Net, kind: str, elements: pd.DataFrame) -> tuple[Floats, Floats]:
    """At the from and the to end: the kV at which the rating is taken, over that of the bus."""

    def kv(column: str) -> Floats:
        return net["bus"]["vn_kv"].loc[elements[column]].to_numpy(float)

    def of_winding(side: str) -> Floats:
        is_current = net["user_pf_options"].get("trafo_loading", "current") == "current"
        return numbers(elements, f"vn_{side}_kv") / kv(f"{side}_bus") * is_current

    ones, none = np.ones(len(elements)), np.zeros(len(elements))
    if kind == "trafo3w":  # the star point is the to end of the first winding only
        hv, mv, lv = map(of_winding, _WINDINGS)
        return np.hstack([hv, none, none]), np.hstack([none, mv, lv])
    if kind == "trafo":
        return of_winding("hv"), of_winding("lv")
    if kind == "line":
        return ones, kv("from_bus") / kv("to_bus")
    return (ones, ones) if kind == "switch" else (none, none)


def _allowed_loadings(elements: pd.DataFrame) -> tuple[Floats, Floats]:
    """As shares: normally, and after an outage. pandapower spells the second in two ways."""
    other_spelling = numbers(elements, "max_loading_nminus1_percent", 0)
    return (
        numbers(elements, "max_loading_percent", 100) / 100,
        numbers(elements, "max_loading_percent_nminus1", other_spelling) / 100,
    )


def switch_limits(net: Net, kind: str, elements: pd.DataFrame) -> Floats:
    """MVA: a switch's own rated current, or the least of the closed switches at a branch's ends."""
    if kind == "switch":
        return _mva(net, elements["bus"], numbers(elements, "in_ka"))
    switches = net["switch"]
    rated = flags(switches, "closed") & (numbers(switches, "in_ka") > 0)
    switches = switches[rated & (switches["et"].to_numpy() == SWITCH_TYPES.get(kind, ""))]
    limits = np.full((len(_WINDINGS) if kind == "trafo3w" else 1, len(elements)), np.inf)
    if len(switches):
        row = elements.index.get_indexer(switches["element"])
        winding = np.zeros(len(row), int)
        if kind == "trafo3w":
            ends = elements[[f"{side}_bus" for side in _WINDINGS]].to_numpy()[row]
            winding = np.argmax(ends == switches[["bus"]].to_numpy(), axis=1)
        mva = _mva(net, switches["bus"], numbers(switches, "in_ka"))
        np.minimum.at(limits, (winding, row), mva)
    return limits.ravel()
