"""Tap and shunt controllers, capability curves and SVCs. A controller is read, and never run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..case_builder import Table
from ..caveats import Affects, Caveats
from ..columns import ZERO_LIMIT
from ..equipment import MW, PHASE_SHIFTER, SHUNT, TAP, Equipment
from .conversion import Conversion
from .elements import Label, Net, flags, in_service, labels, numbers, texts

_WINDINGS = {side: f"trafo3w_{side}" for side in ("hv", "mv", "lv")}
_MOST_STEPS = 1000


class SavedController(NamedTuple):
    """One from a file: the name of its class, and its attributes."""

    kind: str
    fields: Mapping[str, Any]


class _Tap(NamedTuple):
    transformer: tuple[str, int]
    branch: Label  # of the winding that has the tap
    bus: int
    band: tuple[float, float]
    is_continuous: bool
    positions: Floats


def add_controllers(
    solved: Conversion, branch: Table, equipment: Equipment, caveats: Caveats
) -> None:
    taps: list[_Tap] = []
    modelled: dict[str, list[Label]] = {"taps": [], "shunts": []}
    others: list[Label] = []
    for index, controller in in_service(solved.net, "controller").get("object", {}).items():
        if not isinstance(controller, SavedController):
            controller = SavedController(
                type(controller).__name__, getattr(controller, "__dict__", {})
            )
        try:
            if controller.kind in ("DiscreteTapControl", "ContinuousTapControl"):
                taps += list(_taps(solved.net, controller))
                modelled["taps"].append(("controller", index))
            elif controller.kind == "DiscreteShuntController":
                _add_shunt(solved.net, controller.fields, equipment)
                modelled["shunts"].append(("controller", index))
            else:
                others.append(("controller", index))
        except (LookupError, TypeError, ValueError):  # it names what the tables lack
            others.append(("controller", index))
    text = "{} is not run: taps and set-points stay as they are in the tables"
    caveats.note(Affects.EVERYTHING, text, others)
    for word, own in modelled.items():
        caveats.note(Affects.AC, text, own, control=word)
    if taps:
        _add_taps(solved, taps, branch, equipment)
    _add_shifter_ranges(solved, branch, equipment)


def _add_shifter_ranges(solved: Conversion, branch: Table, equipment: Equipment) -> None:
    """For a dispatch: the shifts at the first and the last tap of each transformer that turns."""
    from pandapower.pypower import idx_brch as at

    rows = in_service(solved.net, "trafo")
    is_ideal = np.isin(texts(rows, "tap_changer_type"), ["Ideal"])
    turns = is_ideal | (numbers(rows, "tap_step_degree", 0) % 180 != 0)
    rows = rows[turns & (numbers(rows, "tap_min") < numbers(rows, "tap_max"))]
    if not len(rows):
        return
    row_of = {label: row for row, label in enumerate(branch.labels or ())}
    trafos = [("trafo", index) for index in rows.index.tolist()]
    places = [row_of[label] for label in trafos]
    ends = [
        solved.branches_at(dict(zip(trafos, numbers(rows, name).tolist(), strict=True)))[places]
        for name in ("tap_min", "tap_max")
    ]
    for place, own in zip(places, np.transpose(ends, (1, 2, 0)), strict=True):
        steps = {
            "setting": own[at.SHIFT],
            "other": own[at.TAP],
            "r": own[at.BR_R],
            "x": own[at.BR_X],
        }
        settings = {"setting": branch["shift"][place], "enabled": 0, "continuous": 1, "holds": MW}
        equipment.add_control(PHASE_SHIFTER, steps, element=place + 1, **settings)


def _positions(least: float, most: float) -> Floats:
    if not 0 <= most - least < _MOST_STEPS:
        raise ValueError
    return np.arange(least, most + 0.5)


def _taps(net: Net, controller: SavedController) -> Iterator[_Tap]:
    """One controller may have several transformers. pandapower 2 has other names for them."""
    fields, is_continuous = controller.fields, controller.kind == "ContinuousTapControl"
    table = str(fields.get("element") or fields["trafotable"])
    band = ("vm_set_pu", "vm_set_pu") if is_continuous else ("vm_lower_pu", "vm_upper_pu")
    names = ("element_index" if "element_index" in fields else "tid", "side", *band)
    columns = np.broadcast_arrays(*(np.atleast_1d(fields[name]) for name in names))
    for index, side, low, high in zip(*(own.tolist() for own in columns), strict=True):
        row = net[table].loc[index]
        winding = {"trafo": "trafo", "trafo3w": _WINDINGS.get(row["tap_side"])}[table]
        if winding is None:
            raise ValueError
        positions = _positions(float(row["tap_min"]), float(row["tap_max"]))
        held = int(row[f"{side}_bus"]), (float(low), float(high))
        yield _Tap((table, index), (winding, index), *held, is_continuous, positions)


def _add_taps(solved: Conversion, taps: list[_Tap], branch: Table, equipment: Equipment) -> None:
    """pandapower works out the branches at each position, for all the transformers at once."""
    from pandapower.pypower import idx_brch as at

    row_of = {label: row for row, label in enumerate(branch.labels or ())}
    rows, steps = [row_of[tap.branch] for tap in taps], []
    for step in range(max(len(tap.positions) for tap in taps)):
        positions = {tap.transformer: float(tap.positions.take(step, mode="clip")) for tap in taps}
        steps.append(solved.branches_at(positions)[rows])
    columns = {"setting": at.TAP, "other": at.SHIFT, "r": at.BR_R, "x": at.BR_X}
    columns |= {"g": at.BR_G, "b": at.BR_B}
    for tap, row, own in zip(taps, rows, np.transpose(steps, (1, 2, 0)), strict=True):
        equipment.add_control(
            TAP,
            {name: np.nan_to_num(own[column]) for name, column in columns.items()},
            element=row + 1,
            setting=branch["tap"][row],
            continuous=tap.is_continuous,
            bus=tap.bus,
            low=tap.band[0],
            high=tap.band[1],
        )


def _add_shunt(net: Net, fields: Mapping[str, Any], equipment: Equipment) -> None:
    index = int(fields["shunt_index"])
    row = net["shunt"].loc[[index]]
    if flags(row, "step_dependency_table")[0]:
        raise ValueError
    bus, step, tolerance = int(row["bus"].iloc[0]), numbers(row, "step")[0], float(fields["tol"])
    kv = net["bus"].at[bus, "vn_kv"]
    mw, mvar = (
        numbers(row, name)[0] * (kv / numbers(row, "vn_kv", kv)[0]) ** 2
        for name in ("p_mw", "q_mvar")
    )
    positions, target = _positions(0, numbers(row, "max_step")[0]), float(fields["vm_set_pu"])
    equipment.add_control(
        SHUNT,
        {"setting": -mvar * positions, "g": mw * positions},
        ("shunt", index),
        element=bus,
        setting=-mvar * step,
        enabled=flags(row, "in_service")[0],
        bus=int(fields["controlled_bus"]),
        low=target - tolerance,
        high=target + tolerance,
    )


def add_capability_curves(net: Net, gen: Table, equipment: Equipment) -> None:
    """Add those of the `gen`s, whose limits in the table become those at their present MW."""
    units = net["gen"][flags(net["gen"], "reactive_capability_curve")]
    if not (len(units) and len(points := net.get("q_capability_curve_table", pd.DataFrame()))):
        return
    curves = dict(list(points.sort_values("p_mw").groupby("id_q_capability_curve")))
    row_of = {label: row for row, label in enumerate(gen.labels or ())}
    for index, unit in units.iterrows():
        if (own := curves.get(unit["id_q_capability_characteristic"])) is None:
            continue
        mw, least, most = (numbers(own, name) for name in ("p_mw", "q_min_mvar", "q_max_mvar"))
        if unit["curve_style"] == "constantYValue":  # each limit holds until just before the next
            mw = np.column_stack([mw - 1e-6, mw]).ravel()[1:]
            least, most = np.repeat(least, 2)[:-1], np.repeat(most, 2)[:-1]
        row = row_of["gen", index]
        equipment.add("capability", generator=row + 1, mw=mw, min_reactive=least, max_reactive=most)
        for name, mvar in (("min_reactive", least), ("max_reactive", most)):
            gen[name][row] = np.interp(gen["output"][row], mw, mvar)


def add_svcs(original: Net, solved: Conversion, bus: Table, dcline: Table) -> None:
    """Add each controllable one as a DC line of 0 MW to its own bus, and another as a shunt."""
    svcs = in_service(original, "svc")
    if not len(svcs := svcs[solved.is_energized(svcs["bus"])] if len(svcs) else svcs):
        return
    reactor, capacitor, at = (
        numbers(svcs, "x_l_ohm"),
        numbers(svcs, "x_cvar_ohm"),
        solved.positions(svcs["bus"]),
    )

    def mvar(column: str, blank: float) -> Floats:
        angle = np.radians(numbers(svcs, column, blank))
        conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
        return np.asarray(-(conducting / reactor + 1 / capacitor) * bus["base_kv"][at] ** 2)

    acts, least = flags(svcs, "controllable"), mvar("min_angle_degree", 90)
    np.add.at(
        bus["shunt_susceptance"], at[~acts], mvar("thyristor_firing_angle_degree", 180)[~acts]
    )
    dcline.add(
        labels=labels("svc", svcs[acts]),
        from_bus=svcs["bus"][acts],
        to_bus=svcs["bus"][acts],
        from_voltage=numbers(svcs, "set_vm_pu")[acts],
        from_min_reactive=least[acts],
        from_max_reactive=np.maximum(mvar("max_angle_degree", 180), least + ZERO_LIMIT)[acts],
        svc=1,
    )
