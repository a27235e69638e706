"""FACTS devices. A series link at its scheduled MW is one of our DC lines, or else a branch.

A shunt link holds its bus's voltage as an end of such a line does, so a STATCOM is a DC line of
0 MW from its bus to itself.
"""

from ...case_builder import Table
from ...caveats import Affects
from ..records.tables import Records
from ..saved_solution import SavedSolution
from .converters import Device, End

# MODE. An interline controller (IPFC) has a master and a slave, and no shunt link.
_SCHEDULED, _BYPASSED, _FIXED_IMPEDANCE, _FIXED_VOLTAGE, _MASTER, _SLAVE = range(1, 7)
_MODES = range(9)


def add_facts_devices(records: Records, saved: SavedSolution, dcline: Table, branch: Table) -> None:
    for record, row in records.each("facts"):
        mode, start, end = row["mode"], row["ibus"], row["jbus"]
        if mode not in _MODES:
            raise records.fail(record, "MODE is not a known code")
        if not mode:
            continue
        device = Device(saved, record, f"FACTS device {row['name']!r}")
        is_scheduled = end != 0 and mode in (_SCHEDULED, _MASTER, _SLAVE)
        mvar = row["qdes"] * is_scheduled
        sending, has_shunt = End(start, -mvar), row["shmx"] > 0 and mode < _MASTER
        if has_shunt:
            limits = -row["shmx"] - mvar, row["shmx"] - mvar
            sending = device.holding(start, row["vset"], row["fcreg"], row["rmpct"], limits)
        if is_scheduled:
            device.add_line(dcline, sending, End(end, mvar), row["pdes"])
            if not has_shunt:
                device.note(
                    Affects.AC, f"passes QDES, and adds no MVAr of its own at bus {start:.0f}"
                )
            continue
        if has_shunt:
            device.add_line(dcline, sending, End(start), 0)
        if end != 0:
            r, x = (row["set1"], row["set2"]) if mode == _FIXED_IMPEDANCE else (0, 0)
            ends = {"from_bus": start, "to_bus": end, "circuit": row["name"]}
            branch.add(ends, lines=records.lines(record), r=r, x=x, rating_a=row["imx"])
            if mode not in (_BYPASSED, _FIXED_IMPEDANCE):
                device.note(Affects.EVERYTHING, "is taken as bypassed, without its series voltage")
