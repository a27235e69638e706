"""What the converters of DC lines and FACTS devices do at their AC buses."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...case_builder import Table
from ...caveats import Affects
from ...equipment import FROM_END, TO_END
from ..buses import VOLTAGE_TOLERANCE
from ..records.tables import Record
from ..saved_solution import SavedSolution

BLOCKED, CURRENT_ORDER = 0, 2  # a line's mode, MDC
_IDEAL_BRIDGE = 3 * math.sqrt(2) / math.pi  # DC kV for each AC kV


class End(NamedTuple):
    """An end of one of our DC lines. It holds its `voltage` if it has a range of MVAr."""

    bus: float
    reactive: float = 0  # MVAr into the bus
    voltage: float = 1
    min_reactive: float = 0
    max_reactive: float = 0
    regulated: tuple[float, float, float] | None = None  # the bus, its set-point and RMPCT


class Device:
    """One record's device, which names what it cannot model if it is in service."""

    def __init__(self, saved: SavedSolution, record: int, title: str, on: bool = True) -> None:
        self._saved, self._record, self._title, self.on = saved, record, title, on

    def note(self, affects: Affects, text: str, control: str = "") -> None:
        self._saved.records.note(affects, "{} " + text, [self._title] * self.on, control=control)

    def add_line(
        self, dcline: Table, start: End, end: End, sent: float, loss: float = 0, **texts: str
    ) -> None:
        """Add one of our DC lines, which takes `sent` MW at its `start`."""
        sides = {"from": start._asdict(), "to": end._asdict()}
        for kind, own in ((FROM_END, start), (TO_END, end)):
            if own.regulated:
                held = dict(zip(("bus", "target", "share"), own.regulated, strict=True))
                equipment = self._saved.records.equipment
                equipment.add_sources(kind, element=len(dcline) + 1, own=own.bus, **held)
        dcline.add(
            {f"{side}_{name}": sides[side][name] for side in sides for name in End._fields[:-1]}
            | texts,
            lines=self._saved.records.lines(self._record),
            in_service=self.on,
            setpoint=sent,
            delivered=sent - loss,
            fixed_loss=loss,
        )

    def holding(
        self, bus: float, setpoint: float, regulated: float, share: float, mvar: tuple[float, float]
    ) -> End:
        """A converter that controls a voltage, within a range of MVAr."""
        own = self._saved.voltage(bus, self._record)
        if regulated not in (0, bus):
            self.note(
                Affects.AC,
                "regulates another bus, but here holds its own at the file's voltage",
                "remote",
            )
        elif abs(own - setpoint) > VOLTAGE_TOLERANCE and self._saved.is_balanced:
            self.note(
                Affects.AC, f"holds bus {bus:.0f} at the file's voltage, not at its set-point"
            )
            at = self._saved.buses.positions(pd.Series([bus], [self._record]))
            self._saved.keep_schedule(at, np.array([setpoint * self.on]))
        else:
            own = setpoint
        fixed = mvar[0] if mvar[0] == mvar[1] else 0
        return End(bus, fixed, own, *mvar, (regulated or bus, setpoint, share))

    def commutating(self, bridge: Record, kv: float, ka: float, is_rectifier: bool) -> End:
        """A line-commutated converter at these DC values. `bridge` has the fields of `ntermdcconv`.

        With the AC kV E at its N bridges, the angle α (or γ) and the overlap μ follow from

            kV / N = (3√2/π) E cos α − (3/π) Xc I ∓ 2 Rc I,    cos(α + μ) = cos α − √2 Xc I / E

        It draws tan φ = (2μ + sin 2α − sin 2(α + μ)) / (cos 2α − cos 2(α + μ)) MVAr for each MW,
        at the file's AC voltage. Its tap moves only to bring α within its limits. The bridges
        lose 2 N Rc I² MW, in the AC model alone.
        """
        bus = bridge["ib"]
        at_unit_tap = self._saved.voltage(bus, self._record) * bridge["ebas"] * bridge["tr"]
        if not (self.on and ka > 0):
            return End(bus)
        if min(at_unit_tap, bridge["tap"], bridge["nbrdg"]) <= 0:
            self.note(
                Affects.AC, f"lacks the data of its bridges, so draws no MVAr at bus {bus:.0f}"
            )
            return End(bus)
        self._saved.add_ac_loss(bus, self._record, 2 * bridge["nbrdg"] * bridge["rc"] * ka**2)
        drop = (3 * bridge["xc"] / math.pi + 2 * bridge["rc"] * (1 if is_rectifier else -1)) * ka
        in_phase = max(kv / bridge["nbrdg"] + drop, 1e-9) / _IDEAL_BRIDGE  # E cos α
        highest = math.cos(math.radians(bridge["angmn"]))
        lowest = math.cos(math.radians(bridge["angmx"] or 90))
        cosine = in_phase * bridge["tap"] / at_unit_tap
        if not lowest <= cosine <= highest:
            tap = min(max(cosine, lowest), highest) * at_unit_tap / in_phase
            cosine = in_phase * min(max(tap, bridge["tpmn"]), bridge["tpmx"]) / at_unit_tap
        if cosine > highest + VOLTAGE_TOLERANCE:
            text = f"is held at its schedule, though the voltage at bus {bus:.0f} is too low for it"
            self.note(Affects.EVERYTHING, text)
        cosine = min(cosine, highest)
        angle = math.acos(cosine)
        end = math.acos(max(cosine * (1 - math.sqrt(2) * bridge["xc"] * ka / in_phase), -1))
        across = math.cos(2 * angle) - math.cos(2 * end)
        along = 2 * (end - angle) + math.sin(2 * angle) - math.sin(2 * end)
        return End(bus, -kv * ka * (along / across if across > 1e-9 else math.tan(angle)))


def kiloamperes(mw: float, kv: float, ohms: float) -> float:
    """The current I that solves mw = (kv + ohms × I) × I, or 0 if there is no voltage."""
    return 2 * mw / (kv + math.sqrt(max(kv**2 + 4 * ohms * mw, 0))) if kv > 0 else 0.0
