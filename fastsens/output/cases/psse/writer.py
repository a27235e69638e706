"""Put a RAW file together from its sections."""

import numpy as np

from ....case_formats.psse.records.sections import TITLES, in_order
from ....errors import listing
from ....network.grid import Grid
from ..draft import number_texts
from .account import note_what_has_no_field
from .branches import add_branches
from .buses import add_buses, add_loads
from .dc_lines import add_dc_lines
from .generators import Setpoints, add_generators
from .multi_section import add_multi_section_lines
from .records import UNLIMITED, VERSION, RawDraft, fitted_name
from .shunts import add_shunts
from .windings import Windings

_TITLE_WIDTH = 60
_HERTZ = 60  # a network has no frequency, but some readers refuse a header without one


def raw_file(grid: Grid, stem: str) -> tuple[bytes, list[str]]:
    """The content of a RAW file, and what to warn of."""
    raw, setpoints = RawDraft(grid), Setpoints.of(grid)
    windings = Windings(raw)
    add_buses(raw, ~windings.is_star, setpoints)
    add_generators(raw, setpoints)
    add_loads(raw, add_dc_lines(raw, setpoints))
    branches = add_branches(raw, windings)
    add_shunts(raw, branches.shunts)
    add_multi_section_lines(raw)
    note_what_has_no_field(raw)
    if raw.not_finite:
        raw.notes.append(
            f"in the field {listing(raw.not_finite)}, an infinite value is written as "
            f"±{UNLIMITED}, and a missing one as its default"
        )
    raw.note_caveats()

    header = np.array([0, grid.base_mva, VERSION, *branches.rate_currents, _HERTZ])
    lines = [
        ", ".join(number_texts(header)) + f" / PSS(R)E-{VERSION} RAW, written by fastsens",
        fitted_name(f"Case {grid.name}", _TITLE_WIDTH).replace("'", " ").replace('"', " "),
        "",
    ]
    sections = in_order(VERSION)
    titles = [f"{TITLES[section].upper()} DATA" for section in sections]
    for section, title, following in zip(sections, titles, [*titles[1:], ""], strict=True):
        lines += raw.sections[section]
        lines.append(f"0 / END OF {title}" + (f", BEGIN {following}" if following else ""))
    return "\n".join([*lines, "Q", ""]).encode(), raw.notes
