"""Multi-section lines: branches in series that a planner's list names as one, such as `CKT &1`."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from ..case_builder import Table
from ..caveats import Affects
from ..equipment import id_code
from .records.record_fields import numbered
from .records.tables import Records

_DUMMY_BUSES = numbered("dum#", 9).split()


def add_multi_section_lines(records: Records, bus: Table, branch: Table) -> None:
    """List the branches of each. One branch must join each of its buses to the next."""
    if not records.has("msline"):
        return
    in_file = np.where(bus["section_of"] != 0, bus["section_of"], bus["bus"])
    whole = dict(zip(bus["bus"].tolist(), in_file.tolist(), strict=True))
    between = defaultdict(list)
    for row, ends in enumerate(zip(branch["from_bus"], branch["to_bus"], strict=True), 1):
        between[frozenset(map(whole.get, ends))].append(row)
    for _, line in records.each("msline"):
        start, end = abs(line["ibus"]), abs(line["jbus"])
        path = [start, *(line[field] for field in _DUMMY_BUSES if line[field]), end]
        sections = [between[frozenset(ends)] for ends in pairwise(path)]
        if all(len(rows) == 1 for rows in sections):
            code, rows = id_code(line["mslid"]), np.ravel(sections)
            records.equipment.add("line_section", from_bus=start, to_bus=end, id=code, branch=rows)
        else:
            text = "multi-section line {} is no chain of single branches, so no list can name it"
            records.note(Affects.OUTAGES, text, [f"{start:.0f}-{end:.0f}({line['mslid']})"])
    is_dummy = np.isin(bus["bus"], records["msline"][_DUMMY_BUSES])
    has_load = (bus["load"] != 0) | (bus["reactive_load"] != 0)
    text = "'n-1' and SINGLE open a multi-section line by sections, so bus {} keeps its load"
    records.note(Affects.OUTAGES, text, bus["bus"][is_dummy & has_load].astype(int))
