"""Find every fault in a case's tables, each with its element and line."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Mask

from ..case_formats.case_data import CaseData
from ..case_formats.columns import COORDINATE_FIELDS, EXTRA_FIELDS, LAYOUTS, SUSCEPTANCES, Records
from ..case_formats.equipment import (
    CURRENT,
    EQUIPMENT,
    LARGEST_ID_CODE,
    PHASE_SHIFTER,
    SHUNT,
    TAP,
    TO_END,
    VOLTAGE,
)
from ..errors import raise_faults

_FINITE = {
    "bus": ("load", "shunt_conductance"),
    "gen": ("output", "in_service"),
    "branch": ("x", "tap", "shift"),
    "dcline": ("setpoint", "fixed_loss", "loss_rate", "in_service"),
}
_BUS_COLUMNS = {"gen": ("bus",), "branch": ("from_bus", "to_bus"), "dcline": ("from_bus", "to_bus")}
_WORDS = {"x": "reactance x", "in_service": "status"}
_LARGEST_ID = 2**53


def check_shapes(case: CaseData) -> None:
    """Raise unless there are buses, and each table has the columns that the format requires."""
    faults = [
        f"the {key} table has {table.shape[1]} columns, and needs at least {layout.required}"
        for key, layout in (LAYOUTS | EQUIPMENT).items()
        if (table := case.tables.get(key)) is not None
        and table.size
        and table.shape[1] < layout.required
    ]
    for field, values in case.extras.items():
        table = case.tables.get(key := EXTRA_FIELDS[field], np.empty(0))
        if len(values) != (rows := len(table) if table.size else 0):
            faults.append(f"{field} has {len(values)} numbers, and the {key} table has {rows} rows")
        elif field not in COORDINATE_FIELDS and np.isnan(values).any():
            faults.append(f"{field} has no number for row {np.isnan(values).argmax() + 1}")
    if case.susceptance not in SUSCEPTANCES:
        choices = ", ".join(map(repr, SUSCEPTANCES))
        faults.append(f"susceptance must be one of {choices}, not {case.susceptance!r}")
    if case.references not in ("first", "all"):
        faults.append(f"references must be 'first' or 'all', not {case.references!r}")
    if not case.tables["bus"].size:
        faults.append("the bus table is empty")
    if not 0 < case.base_mva < np.inf:
        faults.append(f"baseMVA is {case.base_mva:g}, not a positive number")
    raise_faults(case.source, faults)


def check_values(
    case: CaseData, tables: Mapping[str, Records], unknown: Mapping[str, Mask]
) -> None:
    """Raise if any value is unusable. `unknown["gen.bus"]` and the like mark missing buses."""
    lines = functools.cache(case.lines)

    def place(key: str, row: int) -> str:
        number = f"{tables[key]['bus'][row]:.16g}" if key == "bus" else row + 1
        label = case.labels[key][row] if key in case.labels else number
        known = lines(key)
        where = f"line {known[row]}, " if len(known) == len(tables[key]) else ""
        return f"{where}{LAYOUTS[key].element} {label}"

    faults = [
        f"{place(key, row)}: " + complaint.format(f"{tables[key][column][row]:.16g}")
        for key, column, wrong, complaint in _rules(tables, unknown)
        for row in np.flatnonzero(wrong).tolist()
    ]
    numbers = pd.Index(tables["bus"]["bus"].copy())
    if not ((np.diff(numbers) > 0).all() or numbers.is_unique):
        first_row = dict(zip(numbers[::-1], range(len(numbers))[::-1], strict=True))
        faults += [
            f"{place('bus', row)}: the number is repeated, in rows "
            f"{first_row[numbers[row]] + 1} and {row + 1} of the bus table"
            for row in np.flatnonzero(numbers.duplicated() & ~numbers.isna()).tolist()
        ]
    raise_faults(case.source, faults)


def check_equipment(source: str, tables: Mapping[str, Records]) -> None:
    """Raise unless each row of the `EQUIPMENT` has numbers, and names rows that there are."""
    faults = [
        f"the {key} table has no number in row {row + 1}"
        for key, layout in EQUIPMENT.items()
        for row in np.flatnonzero(np.isnan(layout.view(tables[key])).any(axis=1)).tolist()
    ]
    control = tables["control"]
    counts = {key: len(table) for key, table in tables.items()}
    moved = [counts[key] for key in ("branch", "branch", "gen", "dcline", "dcline")]
    rows = np.array([_LARGEST_ID, *moved]).take(
        np.nan_to_num(control["kind"]).astype(int) - 1, mode="clip"
    )
    for key, column, least, most in (
        ("control", "kind", SHUNT, TO_END),
        ("control", "element", control["kind"] != SHUNT, rows),
        ("control", "holds", VOLTAGE, CURRENT * np.isin(control["kind"], (TAP, PHASE_SHIFTER))),
        ("control", "end", 0, 1),
        ("control_step", "control", 1, len(control)),
        ("capability", "generator", 1, counts["gen"]),
        ("line_switch", "branch", 1, counts["branch"]),
        ("line_switch", "end", 0, 1),
        ("line_switch", "own_branch", 0, counts["branch"]),
        ("load_or_shunt", "id", 0, LARGEST_ID_CODE),
        ("line_section", "id", 0, LARGEST_ID_CODE),
        ("line_section", "branch", 1, counts["branch"]),
        ("substation_switch", "branch", 0, counts["branch"]),
    ):
        values = tables[key][column]
        for row in np.flatnonzero(np.clip(np.floor(values), least, most) != values).tolist():
            faults.append(f"row {row + 1} of the {key} table: there is no {column} {values[row]:g}")
    raise_faults(source, faults)


def _rules(
    tables: Mapping[str, Records], unknown: Mapping[str, Mask]
) -> Iterator[tuple[str, str, Mask, str]]:
    """Each rule's table and column, the rows that break it, and what to say of their value."""
    bus, branch = tables["bus"], tables["branch"]
    number, kind, status = bus["bus"].copy(), bus["type"].copy(), branch["in_service"].copy()
    whole = (number == np.floor(number)) & (number >= 0) & (number < _LARGEST_ID)
    yield "bus", "bus", ~whole, "a bus number is a whole number from 0 up, not {}"
    known_kind = (kind == np.floor(kind)) & (kind >= 1) & (kind <= 4)
    yield "bus", "type", ~known_kind, "the type is {}, not 1, 2, 3 or 4"
    yield "branch", "in_service", (status != 0) & (status != 1), "the status is {}, not 0 or 1"
    for column in ("rating_a", "rating_b", "rating_c"):
        yield "branch", column, ~(branch[column] >= 0), column + " is {}, not 0 or more"
    for key, columns in _FINITE.items():
        for column in columns:
            complaint = f"the {_WORDS.get(column, column)} is {{}}, not a finite number"
            yield key, column, ~np.isfinite(tables[key][column]), complaint
    for key, columns in _BUS_COLUMNS.items():
        for column in columns:
            yield key, column, unknown[f"{key}.{column}"], "bus {} is not in the bus table"
