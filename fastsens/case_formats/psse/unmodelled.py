"""Name the tables and settings that bear on a result, and that become no element of the case."""

from ..caveats import Affects
from .records.tables import Records

_ADJUSTMENTS = {
    "actaps": ("taps", "taps"),
    "phshft": ("phase shifts", "phase_shifters"),
    "areain": ("area interchange", ""),
}


def name_unmodelled(records: Records) -> None:
    if records.adds_to_a_case:
        text = "its header has IC = {}, which adds it to another case; it is read as a whole one"
        records.note(Affects.EVERYTHING, text, [1])
    text = "its solver settings adjust {}, but here every control stays where the file has it"
    for setting, (what, control) in _ADJUSTMENTS.items():
        records.note(
            Affects.AC, text, [what] * bool(records.settings.get(setting)), control=control
        )
    lines = records["acline"]
    bypassed = lines[(lines["bp"] != 0) & (lines["stat"] != 0)]
    text = "the branch from bus {} keeps its impedance, though its BP is set"
    records.note(Affects.EVERYTHING, text, bypassed["ibus"].astype(int))
    if records.has("gne"):
        running = records["gne"]["name"][records["gne"]["stat"] != 0]
        records.note(Affects.EVERYTHING, "GNE device {} is left out", map(repr, running))
    if records.has("interface"):
        interfaces = records["interface"]
        rated = interfaces["name"][interfaces.drop(columns="name").any(axis=1)]
        text = "interface {} is not held; give it as a constraint"
        records.note(Affects.RATINGS, text, map(repr, rated))
