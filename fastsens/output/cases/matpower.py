"""Write a MATPOWER case.

Its standard tables alone give the AC power flow. The rest of the network stands in further fields
of the struct, which MATPOWER carries along unread and `read_case` takes back.
"""

import io
import re
from typing import Any

import numpy as np

from fastsens_kernels.arrays import Floats

from ...case_formats.caveats import Caveats
from ...case_formats.columns import EXTRA_FIELDS, LAYOUTS, LOAD_BUS, TEXT_COLUMNS, VOLTAGE_BUS
from ...case_formats.equipment import EQUIPMENT, SHUNT
from ...case_formats.matpower.account import ADDED
from ...case_formats.matpower.unmodelled import note_columns
from ...constraints import id_text
from ...network.edits import BUS_COLUMNS
from ...network.grid import Grid
from ...network.network import network_of
from .draft import Draft, number_texts
from .equivalents import ac_only_shunts, end_admittances, held_voltages, meaning

Fields = dict[str, Any]

_LARGEST_NUMBER = 2**53 - 1
_POLYNOMIAL = 2  # the model of a cost
_LEAST_REACTANCE = 1e-6  # per unit; with less, MATPOWER's mismatch is lost in rounding
# The standard tables have an equivalent of these, or MATPOWER's results do not depend on them.
_NOT_MISSED = {
    *("branch_g_from", "branch_b_from", "branch_g_to", "branch_b_to", "branch_x_ac"),
    *("bus_ac_conductance", "branch_open_end", "gen_fixed_reactive", "control_step"),
    *("bus_owner", "bus_section_of", "bus_part_of", "bus_x", "bus_y"),
    *("gen_balancing", "gen_spare_slack", "gen_peak_output"),
    *("load_or_shunt", "line_section", "substation_switch", "branch_disconnector"),
}
_KEYWORDS = """break case catch classdef continue do else elseif end endfor endfunction endif
    endwhile for function global if otherwise parfor persistent return spmd switch try until
    while"""
_FUNCTION_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_NOT_IN_A_STRING = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def m_file(grid: Grid, stem: str) -> tuple[bytes, list[str]]:
    """The content of an .m file with this name, and what to warn of."""
    fields, notes = _fields(grid)
    if not _FUNCTION_NAME.fullmatch(stem) or stem in _KEYWORDS.split():
        stem = "saved_case"
        notes.append(
            "MATLAB can load it only under a name of letters, digits and _ that starts with a "
            "letter and is no keyword"
        )
    statements = [_statement(field, value) for field, value in fields.items()]
    head = f"function mpc = {stem}\n%{stem.upper()}  A MATPOWER case, written by fastsens.\n"
    return "\n".join([head, *statements]).encode(), notes


def mat_file(grid: Grid, stem: str) -> tuple[bytes, list[str]]:
    """The content of a .mat file, and what to warn of."""
    from scipy.io import savemat

    fields, notes = _fields(grid)
    for field, value in fields.items():
        if isinstance(value, list):
            texts = [re.sub("[\0\ud800-\udfff]", "?", text) for text in value]
            if texts != value:
                notes.append(f"in {field}, each character that is no valid text is written as ?")
            fields[field] = np.array(texts, object)
    stream = io.BytesIO()
    # SciPy takes an open file too, which its stubs do not say.
    savemat(stream, {"mpc": fields}, long_field_names=True, oned_as="column")  # type: ignore[arg-type]
    return stream.getvalue(), notes


def _fields(grid: Grid) -> tuple[Fields, list[str]]:
    draft, fields = Draft(grid, _LARGEST_NUMBER), network_of(grid).to_dict()
    _renumber(draft, fields)
    _keep_labels(draft, fields)
    _add_ac_equivalents(draft, fields)
    _fix_reactive_outputs(grid, fields)
    _fix_converters(draft, fields)
    _fill_costs(draft, fields)

    further = (*EXTRA_FIELDS, *EQUIPMENT, "susceptance", "references")
    unread = [field for field in further if field in fields and field not in _NOT_MISSED]
    if meanings := dict.fromkeys(meaning(field) for field in unread if np.any(fields[field] != 0)):
        draft.notes.append(
            "these stand in further fields, which fastsens reads and MATPOWER does not: "
            + "; ".join(meanings)
        )
    note_columns(fields, held := Caveats())
    draft.note_caveats(held)
    return fields, draft.notes


def _column(fields: Fields, table: str, name: str) -> Floats:
    """A view, so that a change to it is one to the fields."""
    column: Floats = fields[table][:, (LAYOUTS | EQUIPMENT)[table].names.index(name)]
    return column


def _renumber(draft: Draft, fields: Fields) -> None:
    if np.array_equal(draft.numbers, draft.grid.bus["bus"]):
        return
    for table, layout in (LAYOUTS | EQUIPMENT).items():
        for name in set(BUS_COLUMNS).intersection(layout.names) if table in fields else ():
            numbers = _column(fields, table, name)
            numbers[:] = draft.renumbered(numbers)
    for field in fields.keys() & {"bus_section_of", "bus_part_of"}:
        fields[field] = draft.renumbered(fields[field]) * (fields[field] != 0)
    if "control" in fields:
        is_shunt = _column(fields, "control", "kind") == SHUNT
        elements = _column(fields, "control", "element")
        elements[is_shunt] = draft.renumbered(elements[is_shunt])


def _fill_costs(draft: Draft, fields: Fields) -> None:
    """Give a cost of no terms to each unit that has none. MATPOWER's power flow needs the row."""
    if "gencost" in fields and (missing := len(fields["gen"]) - len(fields["gencost"])) > 0:
        rows = np.zeros((missing, fields["gencost"].shape[1]))
        rows[:, 0] = _POLYNOMIAL
        first, fields["gencost"] = len(fields["gencost"]) + 1, np.vstack([fields["gencost"], rows])
        draft.notes.append(
            f"the generators from row {first} on have no cost, so their rows of gencost have no "
            "terms; MATPOWER would dispatch them for free"
        )


def _keep_labels(draft: Draft, fields: Fields) -> None:
    """Make each label its row's name. A name that gives way to a label gets a field of its own."""
    grid = draft.grid
    for table in LAYOUTS:
        field = TEXT_COLUMNS[table].get("name", f"{table}_name")
        names, before = draft.names(table, field), fields.get(field, [])
        if any(old and old != new for old, new in zip(before, names, strict=False)):
            fields[f"{table}_description"] = before
            draft.notes.append(
                f"{field} holds the labels, and the names are in {table}_description, "
                "which is not read back"
            )
        if any(names):
            fields[field] = names
    for table in grid.labels.keys() - LAYOUTS.keys():
        fields[f"{table}_name"] = list(map(id_text, grid.labels[table]))


def _add_ac_equivalents(draft: Draft, fields: Fields) -> None:
    """Add to the standard tables what only our AC model has, and record how much that is."""
    grid = draft.grid
    at_from, at_to = end_admittances(grid) * grid.branch_on * grid.base_mva
    shunts = ac_only_shunts(grid)
    np.add.at(shunts, grid.from_bus, at_from)
    np.add.at(shunts, grid.to_bus, at_to)
    text = "the bus shunts include those at the ends of {}, which MATPOWER keeps after an outage"
    draft.note(
        text, "branch", (at_from != 0) | (at_to != 0) | (grid.extra("branch", "open_end") > 0)
    )
    text = (
        f"the shunt conductance of {{}} includes {shunts.real.sum():.4g} MW of losses in all, "
        "which MATPOWER's DC model takes as load"
    )
    draft.note(text, "bus", shunts.real != 0)

    reactance = grid.extra("branch", "x_ac")
    text = "{} has the reactance of its pi equivalent, which MATPOWER takes in its DC model too"
    draft.note(text, "branch", reactance != 0)
    is_ideal = grid.branch["x"] + reactance == 0
    text = f"MATPOWER cannot solve a reactance of 0, so {{}} has {_LEAST_REACTANCE:g} per unit"
    draft.note(text, "branch", is_ideal)

    amounts = shunts.real, shunts.imag, reactance + _LEAST_REACTANCE * is_ideal
    for (field, (table, name)), amount in zip(ADDED.items(), amounts, strict=True):
        if amount.any():
            fields[field] = amount
            _column(fields, table, name)[:] += amount


def _fix_reactive_outputs(grid: Grid, fields: Fields) -> None:
    """Keep MATPOWER from holding a voltage with the units that only inject their MVAr."""
    is_fixed = grid.gen_on & (grid.extra("gen", "fixed_reactive") > 0)
    held = held_voltages(grid)[grid.gen_bus]
    is_free = np.isnan(held) & (grid.bus["type"][grid.gen_bus] == VOLTAGE_BUS)
    _column(fields, "bus", "type")[grid.gen_bus[is_fixed & is_free]] = LOAD_BUS
    beside_holder = is_fixed & ~np.isnan(held)
    _column(fields, "gen", "voltage")[beside_holder] = held[beside_holder]
    for limit in ("min_reactive", "max_reactive"):
        _column(fields, "gen", limit)[beside_holder] = grid.gen["reactive_output"][beside_holder]


def _fix_converters(draft: Draft, fields: Fields) -> None:
    """Pin the MVAr of the ends of DC lines that have no range, at the voltage of their bus."""
    grid, line = draft.grid, draft.grid.dcline
    if not len(line):
        return
    held = held_voltages(grid)
    voltage = np.where(np.isnan(held), grid.bus["voltage"], held)
    has_fixed_end = np.zeros(len(line), bool)
    for end, bus in (("from", grid.dc_from_bus), ("to", grid.dc_to_bus)):
        mvar, least, most = (line[f"{end}_{limit}reactive"] for limit in ("", "min_", "max_"))
        has_fixed_end |= grid.dcline_on & (most <= least)
        is_off_limits = (most <= least) & (mvar != most)
        for name, values in (
            ("min_reactive", mvar),
            ("max_reactive", mvar),
            ("voltage", voltage[bus]),
        ):
            _column(fields, "dcline", f"{end}_{name}")[is_off_limits] = values[is_off_limits]
    text = "MATPOWER holds the voltage at both ends of {}, unless it enforces the MVAr limits"
    draft.note(text, "dcline", has_fixed_end)


def _statement(field: str, value: object) -> str:
    if isinstance(value, list):
        cells = "".join(f"\t{_string(text)};\n" for text in value)
        return f"mpc.{field} = {{\n{cells}}};\n"
    if isinstance(value, str):
        return f"mpc.{field} = {_string(value)};\n"
    table = np.asarray(value, float)
    if not table.ndim:
        return f"mpc.{field} = {number_texts(table).item()};\n"
    if not table.size:
        return f"mpc.{field} = zeros(0, {table.shape[-1]});\n"
    layout = (LAYOUTS | EQUIPMENT).get(field)
    titles = "%\t" + "\t".join(layout.names) + "\n" if layout else ""
    rows = ";\n\t".join(map("\t".join, number_texts(table.reshape(len(table), -1)).tolist()))
    rows = rows.replace("inf", "Inf").replace("nan", "NaN")
    return f"{titles}mpc.{field} = [\n\t{rows};\n];\n"


def _string(text: str) -> str:
    """A MATLAB expression for this text. No character of it can end the string or the line."""
    quoted = "'" + text.replace("'", "''") + "'"
    spliced = _NOT_IN_A_STRING.sub(lambda match: f"', char({ord(match[0])}), '", quoted)
    return quoted if spliced == quoted else f"[{spliced}]"
