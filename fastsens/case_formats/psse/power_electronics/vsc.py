"""VSC DC lines, at their scheduled MW."""

import math

from ...case_builder import Table
from ...caveats import Affects
from ..records.tables import Record, Records
from ..saved_solution import SavedSolution
from .converters import BLOCKED, Device, End, kiloamperes

_VOLTAGE_CONTROL, _POWER_CONTROL = 1, 2  # a converter's TYPE on the DC side, and its MODE on the AC


def add_vsc_lines(records: Records, saved: SavedSolution, dcline: Table) -> None:
    """One converter holds the DC kV. The other feeds its MW into the AC grid, or draws if < 0.

    With I = |MW| / kV, the line loses RDC × I² MW, and each converter
    max(ALOSS + BLOSS × amperes, MINLOSS) kW.
    """
    for record, line in records.each("vscdc"):
        ends = [{k[:-1]: value for k, value in line.items() if k[-1] == n} for n in "12"]
        holds_voltage, holds_power = sorted(ends, key=lambda end: end["type"])
        types = holds_voltage["type"], holds_power["type"]
        on = line["mdc"] != BLOCKED and 0 not in types
        if on and types != (_VOLTAGE_CONTROL, _POWER_CONTROL):
            raise records.fail(
                record, "one converter must control the voltage, and the other the power"
            )
        device = Device(saved, record, f"VSC line {line['name']!r}", on)
        mw = holds_power["dcset"]
        current = kiloamperes(abs(mw), holds_voltage["dcset"], 0) * on
        kw = sum(max(end["aloss"] + 1000 * current * end["bloss"], end["minloss"]) for end in ends)
        loss = current**2 * line["rdc"] + kw / 1000
        sending, receiving = (
            (holds_voltage, holds_power) if mw > 0 else (holds_power, holds_voltage)
        )
        sent = abs(mw) + loss * (mw > 0)
        at_ends = _ac_side(device, sending, -sent), _ac_side(device, receiving, sent - loss)
        device.add_line(dcline, *at_ends, sent, loss, name=line["name"])


def _ac_side(device: Device, converter: Record, mw: float) -> End:
    """`mw` go into the bus. ACSET is a voltage, or a power factor."""
    bus, setpoint = converter["ibus"], converter["acset"]
    if converter["mode"] == _VOLTAGE_CONTROL:
        if converter["smax"] or converter["imax"]:
            device.note(Affects.REACTIVE_LIMITS, f"is not held to SMAX and IMAX at bus {bus:.0f}")
        limits = converter["minq"], converter["maxq"]
        return device.holding(bus, setpoint, converter["vsreg"], converter["rmpct"], limits)
    if not 0 < abs(setpoint) < 1:
        return End(bus)
    mvar = mw * math.sqrt(1 - setpoint**2) / setpoint
    device.note(Affects.AC, f"is taken to feed {mvar:.4g} MVAr into bus {bus:.0f}; check that sign")
    return End(bus, mvar)
