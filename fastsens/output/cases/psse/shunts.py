"""Fixed and switched shunts."""

from itertools import groupby

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ....case_formats.equipment import FIXED_SHUNT, SHUNT, SWITCHED_SHUNT
from ....network.grid import positions_of
from .bus_parts import bus_parts
from .records import RawDraft
from .windings import steps_by_control

Blocks = list[tuple[int, float]]  # the number of steps, and the MVAr of each

_LOCKED, _STEPPED, _CONTINUOUS = range(3)  # MODSW
_MOST_BLOCKS, _MOST_IN_A_BLOCK = 8, 9
_DIGITS = 7  # of MVAr, to which steps are alike


def add_shunts(raw: RawDraft, of_branches: pd.DataFrame) -> None:
    """`of_branches` are further fixed shunts: the position of a `bus`, its `mva` and `stat`."""
    bus = raw.grid.bus
    fixed = bus["shunt_conductance"] + 1j * (bus["shunt_susceptance"] - _add_switched_shunts(raw))
    shunts = bus_parts(raw, [FIXED_SHUNT], fixed, of_branches.assign(id=""))
    mva = shunts["mva"].to_numpy()
    columns = {"shntid": shunts["id"], "stat": shunts["stat"], "gl": mva.real, "bl": mva.imag}
    raw.add("fixshunt", {"ibus": raw.numbers[shunts["bus"].to_numpy()], **columns})

    listed = raw.grid.equipment["load_or_shunt"]
    idle = listed["bus"][(listed["kind"] == SWITCHED_SHUNT) & (listed["in_service"] == 0)]
    text = "the switched shunt at {} is out of service, and is left out"
    raw.note(text, "bus", np.isin(bus["bus"], idle))


def _add_switched_shunts(raw: RawDraft) -> Floats:
    """Return the MVAr by bus that their records hold."""
    grid, controls = raw.grid, raw.grid.equipment["control"]
    rows = np.flatnonzero(controls["kind"] == SHUNT)
    rows = rows[np.argsort(controls["enabled"][rows] <= 0, kind="stable")]
    buses = positions_of(controls["element"][rows], grid.bus["bus"].copy())
    rows, buses = rows[buses >= 0], buses[buses >= 0]
    first = np.sort(np.unique(buses, return_index=True)[1])
    text = "RAW 33 has one switched shunt to a bus, so the others at {} are written as fixed"
    raw.note(text, "bus", np.delete(buses, first))
    rows, buses = rows[first], buses[first]

    steps, shunts = steps_by_control(grid), controls[rows]
    counts, sizes = np.zeros((2, _MOST_BLOCKS, len(rows)))
    base, in_any_order, is_exact = np.zeros((3, len(rows)))
    for k, row in enumerate(rows.tolist()):
        settings = steps[row]["setting"] if len(steps[row]) else np.array([0, shunts["setting"][k]])
        if shunts["continuous"][k]:
            ends = settings.min(), settings.max()
            settings = np.clip([*ends, 0], *ends)
        base[k], blocks, in_any_order[k], is_exact[k] = _blocks(np.unique(settings))
        for block, (count, size) in enumerate(blocks):
            counts[block, k], sizes[block, k] = count, size
    text = "the switched shunt at {} has steps that 8 blocks cannot make, so it gets even ones"
    raw.note(text, "bus", buses[is_exact == 0])
    has_losses = np.array([len(set(steps[row]["g"])) > 1 for row in rows.tolist()], bool)
    raw.note(
        "the switched shunt at {} keeps its present MW at every step", "bus", buses[has_losses]
    )

    mode = np.where(shunts["continuous"] > 0, _CONTINUOUS, _STEPPED)
    regulated = raw.renumbered(shunts["bus"])
    columns = {
        "ibus": raw.numbers[buses],
        "modsw": np.where(shunts["enabled"] > 0, mode, _LOCKED),
        "adjm": in_any_order,
        "vswhi": shunts["high"],
        "vswlo": shunts["low"],
        "swreg": regulated * (regulated != raw.numbers[buses]),
        "binit": shunts["setting"] - base,
    }
    for block in range(_MOST_BLOCKS):
        columns |= {f"n{block + 1}": counts[block], f"b{block + 1}": sizes[block]}
    raw.add("swshunt", columns)
    return grid.by_bus(buses, columns["binit"])


def _blocks(settings: Floats) -> tuple[float, Blocks, bool, bool]:
    """The MVAr that are always on, the blocks, whether any order is allowed, and if that is exact.

    Reactors come first, and each kind switches on in the order of its blocks.
    """
    zero = int(abs(settings).argmin())
    in_turn = _runs(np.append(np.diff(settings[zero::-1]), np.diff(settings[zero:])))
    if len(in_turn) <= _MOST_BLOCKS:
        return settings[zero], in_turn, False, True
    banks = _banks(settings - settings[0])
    if banks is not None and len(in_any_order := _runs(np.sort(banks))) <= _MOST_BLOCKS:
        return settings[0], in_any_order, True, True
    size = (settings[-1] - settings[0]) / (_MOST_BLOCKS * _MOST_IN_A_BLOCK)
    return settings[0], [(_MOST_IN_A_BLOCK, size)] * _MOST_BLOCKS, False, False


def _runs(sizes: Floats) -> Blocks:
    blocks = []
    for size, run in groupby(sizes.round(_DIGITS).tolist()):
        full, rest = divmod(len(list(run)), _MOST_IN_A_BLOCK)
        blocks += [(_MOST_IN_A_BLOCK, size)] * full + [(rest, size)] * (rest > 0)
    return blocks


def _banks(settings: Floats) -> Floats | None:
    """Capacitors whose combinations are just these MVAr from 0 up, if a greedy search finds any."""
    wanted, sums, banks = np.unique(settings.round(_DIGITS - 2)), np.zeros(1), []
    while len(missing := np.setdiff1d(wanted, sums)):
        # The least sum that is missing is some bank on top of a sum that there is.
        for size in missing[0] - sums[sums < missing[0]]:
            if np.isin(more := (sums + size).round(_DIGITS - 2), wanted).all():
                break
        else:
            return None
        banks.append(size)
        sums = np.union1d(sums, more)
        if len(banks) > _MOST_BLOCKS * _MOST_IN_A_BLOCK:
            return None
    return np.array(banks)
