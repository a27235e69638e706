"""Two-terminal (LCC) DC lines, at their scheduled MW."""

from ...case_builder import Table
from ...caveats import Affects
from ..records.tables import Record, Records
from ..saved_solution import SavedSolution
from .converters import BLOCKED, CURRENT_ORDER, Device, kiloamperes

# A converter's fields, under the names that those of a multi-terminal line have.
_BRIDGE = {
    "ib": "ip",
    "nbrdg": "nb",
    "angmx": "anmx",
    "angmn": "anmn",
    "tpmx": "tmx",
    "tpmn": "tmn",
    **{field: field for field in ("rc", "xc", "ebas", "tr", "tap")},
}


def add_two_terminal_lines(records: Records, saved: SavedSolution, dcline: Table) -> None:
    """The set-point is MW at the rectifier, MW at the inverter if negative, or amperes.

    With a current I, the inverter is at VSCHD − RCOMP × I kV, and the line loses RDC × I² MW.
    """
    for record, line in records.each("twotermdc"):
        device = Device(saved, record, f"DC line {line['name']!r}", line["mdc"] != BLOCKED)
        at_inverter, power, ohms = line["setvl"] < 0, abs(line["setvl"]), line["rdc"]
        current = kiloamperes(power, line["vschd"], ohms * (not at_inverter) - line["rcomp"])
        if line["mdc"] == CURRENT_ORDER:
            current, at_inverter = power / 1000, True
            power = current * (line["vschd"] - line["rcomp"] * current)
        kv, loss = line["vschd"] - line["rcomp"] * current, current**2 * ohms
        rectifier = device.commutating(_bridge(line, "r"), kv + ohms * current, current, True)
        inverter = device.commutating(_bridge(line, "i"), kv, current, False)
        if line["xcapr"] or line["xcapi"]:
            device.note(Affects.AC, "draws the MVAr of converters with no series capacitors")
        sent = power + loss if at_inverter else power
        device.add_line(dcline, rectifier, inverter, sent, loss, name=line["name"])


def _bridge(line: Record, end: str) -> Record:
    return {name: line[field + end] for name, field in _BRIDGE.items()}
