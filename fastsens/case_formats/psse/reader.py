"""Read a RAW or RAWX file: put the case together from its elements."""

from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...text.archives import unpacked_name
from ..case_builder import Table, build_case
from ..case_data import CaseData
from .branches import branch_table
from .buses import Buses, bus_table
from .controls import add_switched_shunts
from .generators import generator_table
from .loads_and_shunts import load_by_bus, shunts_by_bus
from .multi_section import add_multi_section_lines
from .power_electronics.facts import add_facts_devices
from .power_electronics.multi_terminal import add_multi_terminal_lines
from .power_electronics.two_terminal import add_two_terminal_lines
from .power_electronics.vsc import add_vsc_lines
from .records.raw_file import RawFile
from .records.rawx_file import RawxFile
from .records.tables import Records
from .saved_solution import SavedSolution
from .substations import bus_couplers, list_switches, place_buses, split_buses
from .transformers import read_transformers
from .unmodelled import name_unmodelled


def read_psse(path: Path, all_switches: bool = False) -> CaseData:
    records = RawxFile(path) if unpacked_name(path).suffix.lower() == ".rawx" else RawFile(path)
    try:
        return _case(records, all_switches)
    except InputError as error:
        if not records.adds_to_a_case:
            raise
        hint = "with IC = 1, the file may hold only changes to another case"
        raise InputError(f"{error} ({hint})", error.faults) from None


def _case(records: Records, all_switches: bool) -> CaseData:
    """Rows are ids, so each kind of element keeps its place in this order."""
    buses = Buses(records)
    split_buses(records, buses, all_switches)
    transformers = read_transformers(records, buses)
    for end in ("ibus", "jbus"):
        buses.positions(records["acline"][end])  # refuses a line to a missing bus
    branch, dcline = branch_table(records, transformers.branches), Table("dcline")
    load = load_by_bus(records, buses)
    shunts = shunts_by_bus(records, buses)
    add_switched_shunts(records)
    bus = bus_table(records, buses, load, shunts, transformers.stars)
    place_buses(records, bus)
    couplers = list(bus_couplers(records, buses))
    switch_rows = _add_switches(records, branch, couplers[:1])
    saved = SavedSolution(records, buses, bus, branch)
    gen = generator_table(records, saved)
    add_two_terminal_lines(records, saved, dcline)
    add_vsc_lines(records, saved, dcline)
    add_multi_terminal_lines(records, saved, dcline)
    add_facts_devices(records, saved, dcline, branch)
    switch_rows |= _add_switches(records, branch, couplers[1:])
    list_switches(records, switch_rows)
    add_multi_section_lines(records, bus, branch)
    name_unmodelled(records)
    tables = [bus, branch, gen, dcline]
    path = records.path
    return build_case(
        path.stem, str(path), records.base_mva, tables, None, records.caveats, records.equipment
    )


def _add_switches(records: Records, branch: Table, blocks: list[pd.DataFrame]) -> dict[int, int]:
    """Append them to the branches. Returns the row of each, from 1, by its record."""
    first = len(branch) + 1
    for rows in blocks:
        branch.add(rows, lines=records.lines(rows.index))
    added = (record for rows in blocks for record in rows.index)
    return {record: row for row, record in enumerate(added, first)}
