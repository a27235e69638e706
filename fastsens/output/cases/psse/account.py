"""Name whatever a network has that no record is written for.

Only what is listed here counts as written, so a column or a table that is added later is named.
"""

import numpy as np

from ....case_formats.columns import EXTRA_FIELDS, LAYOUTS, LIMITS_OF_A_RATING, TEXT_COLUMNS
from ....case_formats.equipment import EQUIPMENT
from ..equivalents import meaning
from .records import RawDraft

# By table: the columns that are written, or that their own writer names where they are not.
_COLUMNS = {
    "bus": """bus type load reactive_load shunt_conductance shunt_susceptance area voltage angle
        base_kv zone max_voltage min_voltage name area_name zone_name owner ac_conductance
        emergency_max_voltage emergency_min_voltage scheduled_voltage x y""",
    "gen": """bus output reactive_output max_reactive min_reactive voltage base_mva in_service
        max_output min_output machine fixed_reactive""",
    "branch": """from_bus to_bus r x b rating_a rating_b rating_c tap shift in_service min_angle
        max_angle circuit g_from b_from g_to b_to trafo3w open_end """
    + " ".join(f"{limit}_{letter}" for limit in LIMITS_OF_A_RATING for letter in "abc"),
    "dcline": """from_bus to_bus in_service setpoint delivered from_reactive to_reactive
        from_voltage to_voltage min_setpoint max_setpoint from_min_reactive from_max_reactive
        to_min_reactive to_max_reactive fixed_loss loss_rate name""",
}
_EQUIPMENT = {
    "control": "kind element setting enabled continuous holds bus end low high share",
    "control_step": "control setting other r x g b",
    "load_or_shunt": "bus kind id in_service mw mvar nonconforming",
    "line_section": "from_bus to_bus id branch",
}
_NO_FIELD = "RAW has no field for "


def note_what_has_no_field(raw: RawDraft) -> None:
    grid = raw.grid
    for table, layout in LAYOUTS.items():
        columns = {name: grid.tables[table][name] != 0 for name in layout.names}
        for field, values in grid.extras.items():
            if EXTRA_FIELDS[field] == table:
                columns[field.removeprefix(f"{table}_")] = values != 0
        for name, field in TEXT_COLUMNS[table].items():
            columns[name] = np.array([bool(text) for text in grid.texts.get(field, ())], bool)
        for name, is_used in columns.items():
            if name not in _COLUMNS[table].split():
                words = f"`{name}`" if name in layout.names else meaning(f"{table}_{name}")
                raw.note(f"{_NO_FIELD}{words}, at {{}}", table, is_used)

    is_placed = np.isfinite(grid.coordinates[0])
    raw.note("RAW has coordinates only for substations, so those of {} are lost", "bus", is_placed)

    least, most = grid.branch["min_angle"], grid.branch["max_angle"]
    is_limited = ((least != 0) & (least > -360)) | ((most != 0) & (most < 360))
    raw.note(_NO_FIELD + "the limits of the angle across {}", "branch", is_limited)

    lost = ["gencost"] if grid.gencost.size else []
    for table, layout in EQUIPMENT.items():
        records, written = grid.equipment[table], _EQUIPMENT.get(table, "").split()
        unwritten = [name for name in layout.names if name not in written and records[name].any()]
        if unwritten:
            lost += [f"{table}_{name}" for name in unwritten] if written else [table]
    raw.notes += [_NO_FIELD + meaning(field) for field in lost]
    if labelled := [
        (LAYOUTS | EQUIPMENT)[table].element for table in grid.labels if table != "bus"
    ]:
        raw.notes.append(
            f"each {', '.join(labelled)} loses its label as an id; transformers and DC lines "
            "keep theirs as a name"
        )
    for option, usual in (("susceptance", "matpower"), ("references", "first")):
        if (choice := getattr(grid, option)) != usual:
            raw.notes.append(f"{_NO_FIELD}{option}={choice!r}; give that again when you read it")
