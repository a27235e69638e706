"""The versions of a RAW file, and the order of the sections in each."""

import re

VERSIONS = range(23, 37)

# Each section, what messages call it, and the first and the last version that has it in that place.
_ORDER = (
    ("bus", "bus", 23, 36),
    ("load", "load", 24, 36),
    ("fixshunt", "fixed shunt", 31, 36),
    ("voltagedroop", "voltage droop control", 36, 36),
    ("generator", "generator", 23, 36),
    ("swdratset", "switching device rating set", 36, 36),
    ("acline", "branch", 23, 36),
    ("sysswd", "system switching device", 34, 36),
    ("adjustment", "transformer adjustment", 23, 27),
    ("transformer", "transformer", 28, 36),
    ("area", "area", 23, 36),
    ("twotermdc", "two-terminal DC line", 23, 36),
    ("vscdc", "VSC DC line", 29, 36),
    ("swshunt", "switched shunt", 23, 30),
    ("impcor", "impedance correction", 23, 36),
    ("ntermdc", "multi-terminal DC line", 23, 36),
    ("msline", "multi-section line", 23, 36),
    ("zone", "zone", 23, 36),
    ("iatrans", "inter-area transfer", 23, 36),
    ("owner", "owner", 25, 36),
    ("facts", "FACTS device", 26, 36),
    ("swshunt", "switched shunt", 31, 36),
    ("gne", "GNE", 30, 36),
    ("indmach", "induction machine", 30, 36),
    ("loadtype", "load type", 36, 36),
    ("interface", "interface", 36, 36),
    ("itfelmt", "interface element", 36, 36),
    ("sub", "substation", 34, 36),
)
#: What messages call each section, and each further table of a RAWX file.
TITLES = {section: title for section, title, _, _ in _ORDER} | {
    "swdratnam": "rating name",
    "ntermdcconv": "multi-terminal converter",
    "ntermdcbus": "DC bus",
    "ntermdclink": "DC link",
    "subnode": "substation node",
    "subswd": "substation switching device",
    "subterm": "substation terminal",
}
# Other programs leave these out, which shows in the comment that ends the next section.
_OFTEN_LEFT_OUT = {"voltagedroop", "swdratset", "sysswd", "gne", "indmach"}
_OFTEN_LEFT_OUT |= {"loadtype", "interface", "itfelmt"}
_END_OF = re.compile(r"END OF (.*?) (?:NODE )?DATA", re.IGNORECASE)


def in_order(version: int) -> list[str]:
    return [section for section, _, first, last in _ORDER if first <= version <= last]


def last_required(version: int) -> str:
    """A file that has no Q is whole if it gets to the end of this section."""
    return "facts" if version in (29, 30) else "swshunt"


def count_left_out(coming: list[str], end: str) -> int:
    """How many of the `coming` sections the file skips, going by the line that ends the next."""
    title = match[1].lower() if (match := _END_OF.search(end)) else None
    for count, section in enumerate(coming):
        if title == TITLES[section].lower():
            return count
        if section not in _OFTEN_LEFT_OUT:
            break
    return 0
