"""Generator records."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..case_builder import Table
from ..caveats import NOT_STARTED, Affects
from ..columns import LOAD_BUS, REFERENCE_BUS
from ..equipment import UNIT
from .account import ACCOUNT
from .buses import VOLTAGE_TOLERANCE
from .records.tables import Records
from .saved_solution import SavedSolution

# WMOD: MVAr limits from the power factor WPF, MVAr fixed by it, and MVAr fixed at QG.
_LIMITED_BY_FACTOR, _FIXED_BY_FACTOR, _INFEED = 2, 3, 4
_MVAR_TOLERANCE = 0.01


def generator_table(records: Records, saved: SavedSolution) -> Table:
    units, buses, gen = records["generator"], saved.buses, Table("gen")
    at = buses.positions(units["ibus"])
    bus_type, own_voltage = (buses.rows[field].to_numpy()[at] for field in ("ide", "vm"))
    ignored = (units["stat"] > 0).to_numpy() & (bus_type == LOAD_BUS)
    on = (units["stat"] > 0).to_numpy() & ~ignored
    least, most = _reactive_limits(units)
    fixed = (least == most) & (bus_type != REFERENCE_BUS)
    mvar = np.where(fixed, most, units["qg"])
    regulated = units["ireg"].to_numpy()
    remote = (regulated != 0) & (regulated != units["ibus"].to_numpy())
    excess = (own_voltage - units["vs"].to_numpy()) * (bus_type != REFERENCE_BUS)
    at_limit = _plant_at_limit(at, excess, *(on * room for room in (mvar - least, most - mvar)))
    at_limit &= (at_limit & on & ~fixed).any() and saved.is_balanced
    gen.add(
        lines=records.lines(units.index),
        machine=units["machid"],
        name=units["name"],
        bus=units["ibus"],
        output=units["pg"],
        reactive_output=mvar,
        max_reactive=most,
        min_reactive=least,
        voltage=np.where(remote | at_limit, own_voltage, units["vs"]),
        base_mva=np.where(units["mbase"] > 0, units["mbase"], records.base_mva),
        in_service=on,
        max_output=units["pt"],
        min_output=units["pb"],
        fixed_reactive=fixed,
    )

    def name(affects: Affects, which: Mask, text: str, control: str = "") -> None:
        records.note(affects, "generator {} " + text, np.flatnonzero(which) + 1, control=control)

    name(Affects.EVERYTHING, ignored, "is at a bus of type 1, so as in PSS/E it is out of service")
    is_idle = ((units["pg"] == 0) & (units["pb"] > 0)).to_numpy() & (bus_type != REFERENCE_BUS)
    name(Affects.DISPATCH, on & is_idle, NOT_STARTED)
    holds = on & ~fixed
    text = "regulates another bus, but here holds its own at the file's voltage"
    name(Affects.AC, holds & remote, text, "remote")
    setpoint, own_number = units["vs"].to_numpy(), units["ibus"].to_numpy()
    is_off_schedule = holds & at_limit & ~remote
    saved.keep_schedule(at[is_off_schedule], setpoint[is_off_schedule])
    records.equipment.add_sources(
        UNIT,
        element=np.flatnonzero(holds) + 1,
        own=own_number[holds],
        bus=np.where(remote, regulated, own_number)[holds],
        target=setpoint[holds],
        # RMPCT is a plant's, and each of its units repeats it.
        share=(units["rmpct"].to_numpy() / np.maximum(np.bincount(at, holds), 1)[at])[holds],
    )
    has_droop = (units["droopname"] != "").to_numpy()
    name(Affects.AC, holds & has_droop, "holds its voltage, with no droop")
    running = units[on].set_axis(np.flatnonzero(on) + 1)
    records.caveats.extend(ACCOUNT["generator"].caveats("generator", running))
    return gen


def _reactive_limits(units: pd.DataFrame) -> tuple[Floats, Floats]:
    mode, factor = units["wmod"].to_numpy(), units["wpf"].to_numpy()
    factor = np.where((factor == 0) | (abs(factor) > 1), 1, factor)
    mvar = units["pg"].to_numpy() * np.sqrt(1 - factor**2) / factor
    modes = [mode == _LIMITED_BY_FACTOR, mode == _FIXED_BY_FACTOR, mode == _INFEED]
    return (
        np.select(modes, [-abs(mvar), mvar, units["qg"]], units["qb"]),
        np.select(modes, [abs(mvar), mvar, units["qg"]], units["qt"]),
    )


def _plant_at_limit(bus: Ints, excess: Floats, room_below: Floats, room_above: Floats) -> Mask:
    """Whether the file's solution left each unit's bus off its set-point, with no MVAr to spare."""
    no_less, no_more = (
        np.bincount(bus, room)[bus] < _MVAR_TOLERANCE for room in (room_below, room_above)
    )
    off = abs(excess) > VOLTAGE_TOLERANCE / 10
    return np.asarray(off & np.where(excess > 0, no_less, no_more))
