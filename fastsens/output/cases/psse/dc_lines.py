"""DC lines as VSC records, and those from a bus to itself as STATCOMs."""

import numpy as np

from fastsens_kernels.arrays import Mask, Phasors

from ....ac.controls.sources import holding_sources
from .generators import Setpoints
from .records import UNLIMITED, Columns, RawDraft, changed_texts

_HOLDS_DC_VOLTAGE, _HOLDS_MW = 1, 2  # a converter's TYPE
_HOLDS_VOLTAGE, _HOLDS_POWER_FACTOR = 1, 2  # its MODE
_KILOVOLTS, _OHMS = 500, 1e-6  # RDC must be positive; the losses are all in the converter


def add_dc_lines(raw: RawDraft, setpoints: Setpoints) -> Phasors:
    """Return the MW + j MVAr by bus that the lines draw beyond what their records say."""
    grid, line = raw.grid, raw.grid.dcline
    sources, ends = holding_sources(grid), slice(len(grid.gen), None)
    # These are (from, to) × lines.
    bus, mvar = sources.bus[ends].reshape(2, -1), sources.mvar[ends].reshape(2, -1)
    voltage, share = setpoints.voltage[ends].reshape(2, -1), setpoints.share[ends].reshape(2, -1)
    regulated = raw.renumbered(setpoints.regulated[ends]).reshape(2, -1)
    least, most = np.clip(sources.limits[:, ends], -UNLIMITED, UNLIMITED).reshape(2, 2, -1)
    has_range, is_shunt = most > least, bus[0] == bus[1]
    loss = line["fixed_loss"] + line["loss_rate"] * line["setpoint"]
    names, is_on = _unique_names(raw), line["in_service"] > 0

    converters = []
    for end, (kind, order) in enumerate(
        [(_HOLDS_MW, -line["setpoint"]), (_HOLDS_DC_VOLTAGE, _KILOVOLTS)]
    ):
        kilowatts = 1000 * loss * end
        fields = {
            "ibus": raw.numbers[bus[end]],
            "type": kind,
            "mode": np.where(has_range[end], _HOLDS_VOLTAGE, _HOLDS_POWER_FACTOR),
            "dcset": order,
            "acset": np.where(has_range[end], voltage[end], 1),
            "aloss": kilowatts,
            "minloss": np.minimum(kilowatts, 0),
            "pwf": 1,
            "maxq": most[end],
            "minq": least[end],
            "vsreg": regulated[end],
            "rmpct": share[end],
        }
        converters.append({f"{field}{end + 1}": values for field, values in fields.items()})
    head = {"name": names, "mdc": is_on, "rdc": _OHMS}
    raw.add("vscdc", *(_rows(columns, ~is_shunt) for columns in (head, *converters)))

    # A STATCOM's range is as wide below 0 as above, so the middle of ours is drawn as a load.
    holder = (~has_range[0]).astype(int), np.arange(len(line))
    statcoms = {
        "name": names,
        "ibus": raw.numbers[bus[0]],
        "mode": is_on,
        "vset": voltage[holder],
        "shmx": ((most - least) / 2 * has_range).sum(axis=0),
        "vtmn": 0.9,
        "vtmx": 1.1,
        "vsmx": 1,
        "linx": 0.05,
        "rmpct": share[holder],
        "owner": 1,
        "fcreg": regulated[holder],
    }
    raw.add("facts", _rows(statcoms, is_shunt))

    drawn = loss * is_shunt / 2 - 1j * np.where(has_range, (most + least) / 2 * is_shunt, mvar)
    loads = np.zeros(grid.bus_count, complex)
    np.add.at(loads, bus, drawn * grid.dcline_on)
    text = "a load with the id DC stands for the fixed MVAr of {}, and must be switched with it"
    raw.note(text, "dcline", drawn.any(axis=0))
    _note_changes(raw, is_shunt)
    return loads


def _rows(columns: Columns, chosen: Mask) -> Columns:
    return {
        field: np.broadcast_to(values, len(chosen))[chosen] for field, values in columns.items()
    }


def _unique_names(raw: RawDraft) -> list[str]:
    """Each record needs a name of its own."""
    given = raw.fitted(raw.names("dcline", "dcline_name"), "dcline")
    spare = (name for row in range(2 * len(given)) if (name := f"DC {row + 1}") not in given)
    names: dict[str, None] = {}
    for name in given:
        names[name if name and name not in names else next(spare)] = None
    raw.note(
        "{} gets a new name, since another has its own", "dcline", changed_texts(given, list(names))
    )
    return list(names)


def _note_changes(raw: RawDraft, is_shunt: Mask) -> None:
    line = raw.grid.dcline
    text = (
        f"{{}} is written as a VSC line of {_KILOVOLTS} kV, whatever its converters are, with its "
        "present losses as constant ones"
    )
    raw.note(text, "dcline", ~is_shunt)
    raw.note("{} is written as a STATCOM, after the other DC lines", "dcline", is_shunt)
    text = "{} runs backwards, so its ends change places when the file is read"
    raw.note(text, "dcline", ~is_shunt & (line["setpoint"] < 0))
    is_free = (line["min_setpoint"] != line["setpoint"]) | (
        line["max_setpoint"] != line["setpoint"]
    )
    raw.note("RAW has no field for the range of MW of {}", "dcline", is_free)
