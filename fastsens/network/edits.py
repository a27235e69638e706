"""A case with some cells of its tables changed."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..case_formats.case_data import CaseData
from ..case_formats.caveats import Affects
from ..case_formats.columns import COORDINATE_FIELDS, COORDINATES, LAYOUTS, TEXT_COLUMNS
from ..case_formats.equipment import EQUIPMENT, PHASE_SHIFTER, TAP
from ..errors import InputError
from .grid import Grid
from .ids import bus_labels, bus_positions, row_labels

BUS_COLUMNS = ("bus", "from_bus", "to_bus")
_INDEX_NAMES = {"branch": "branch", "gen": "generator", "dcline": "dc_line"}


def edited_case(grid: Grid, changes: Mapping[str, pd.DataFrame | None], source: str) -> CaseData:
    """The case of `grid`, with the cells in `changes` by table. It keeps its labels and caveats."""
    tables = {key: LAYOUTS[key].view(records) for key, records in grid.tables.items()}
    texts: dict[str, list[str] | tuple[str, ...]] = dict(grid.texts)
    coordinates = grid.coordinates
    for key, change in changes.items():
        if change is None:
            continue
        rows, tables[key] = _rows(grid, key, change), tables[key].copy()
        for name, column in change.items():
            if field := TEXT_COLUMNS[key].get(str(name)):
                cells = np.array(texts[field], object)
                cells[rows] = list(map(str, column))
                texts[field] = cells.tolist()
            elif key == "bus" and name in COORDINATES:
                coordinates[COORDINATES.index(str(name)), rows] = _numbers(grid, key, column)
            else:
                tables[key][rows, LAYOUTS[key].names.index(name)] = _numbers(grid, key, column)

    edits, caveats = _Edits(grid, tables), grid.caveats
    for kind in ("area", "zone"):
        field = f"bus_{kind}_name"
        if field in texts and tuple(texts[field]) == grid.texts[field]:
            texts[field] = edits.region_names(kind)
    if edits.changed("gen", "output").any():  # an output that the user has set is a schedule
        caveats = tuple(caveat for caveat in caveats if caveat.affects is not Affects.SETPOINTS)
    return CaseData(
        grid.name,
        source,
        grid.base_mva,
        tables | edits.equipment() | {"gencost": grid.gencost},
        texts,
        labels=grid.labels,
        caveats=caveats,
        extras=with_coordinates(edits.extras(), coordinates),
        susceptance=grid.susceptance,
        references=grid.references,
    )


def with_coordinates(extras: Mapping[str, Floats], coordinates: Floats) -> dict[str, Floats]:
    """The extras with these coordinates, (x, y) × buses. Raises InputError for half a pair."""
    is_given = np.isfinite(coordinates)
    if (is_given[0] != is_given[1]).any() or np.isinf(coordinates).any():
        raise InputError("the bus table: a bus needs finite numbers for both x and y, or neither")
    others = {field: values for field, values in extras.items() if field not in COORDINATE_FIELDS}
    return others | (
        dict(zip(COORDINATE_FIELDS, coordinates, strict=True)) if is_given.any() else {}
    )


class _Edits(NamedTuple):
    """What the user sets takes the place of whatever else the case says of the same thing."""

    grid: Grid
    tables: Mapping[str, Floats]

    def column(self, key: str, name: str) -> Floats:
        return self.tables[key][:, LAYOUTS[key].names.index(name)]

    def changed(self, key: str, *names: str) -> Mask:
        return np.any([self.column(key, n) != self.grid.tables[key][n] for n in names], axis=0)

    def region_names(self, kind: str) -> list[str]:
        """By bus. One that moves to another "area" or "zone" takes the name of that."""
        names = self.grid.texts[f"bus_{kind}_name"]
        name_of = dict(zip(self.grid.bus[kind].tolist(), names, strict=True))
        buses = zip(names, self.column("bus", kind), self.changed("bus", kind), strict=True)
        return [name_of.get(number, "") if moves else name for name, number, moves in buses]

    def extras(self) -> dict[str, Floats]:
        grid, changed = self.grid, self.changed

        def with_new_setpoint() -> Mask:
            sources = [changed("gen", "voltage")]
            sources += [changed("dcline", f"{end}_voltage") for end in ("from", "to")]
            return grid.by_bus(grid.device_bus[: grid.first_load], np.concatenate(sources)) > 0

        outdated: dict[str, Callable[[], Mask]] = {
            "bus_emergency_min_voltage": lambda: changed("bus", "min_voltage"),
            "bus_emergency_max_voltage": lambda: changed("bus", "max_voltage"),
            "bus_scheduled_voltage": with_new_setpoint,
            "gen_balancing": lambda: changed("gen", "output"),
            "gen_peak_output": lambda: changed("gen", "max_output"),
            "branch_open_end": lambda: changed("branch", "in_service"),
        }
        extras = grid.extras.items()
        return {
            key: np.where(outdated[key](), 0, own) if key in outdated else own
            for key, own in extras
        }

    def equipment(self) -> dict[str, Floats]:
        tables = self.grid.equipment_tables
        if "capability" in tables:
            unit = self.grid.equipment["capability"]["generator"].astype(int) - 1
            is_set = self.changed("gen", "min_reactive", "max_reactive")
            tables["capability"] = tables["capability"][~is_set[unit]]
        controls = self.grid.equipment["control"]
        for kind, name in ((TAP, "tap"), (PHASE_SHIFTER, "shift")) if len(controls) else ():
            rows = np.flatnonzero(controls["kind"] == kind)
            branch = controls["element"][rows].astype(int) - 1
            is_set, values = (
                self.changed("branch", name)[branch],
                self.column("branch", name)[branch],
            )
            values = np.where((values == 0) & (kind == TAP), 1, values)
            setting = EQUIPMENT["control"].names.index("setting")
            tables["control"][rows[is_set], setting] = values[is_set]
        return tables


def _rows(grid: Grid, key: str, change: pd.DataFrame) -> Ints:
    """The position of each row of `change`. Raises InputError for a wrong id or column."""
    element = LAYOUTS[key].element
    if not isinstance(change, pd.DataFrame):
        raise InputError(f"changes to the {element} table must be a DataFrame")
    ids = change.index
    labels = bus_labels(grid) if key == "bus" else row_labels(grid, None, _INDEX_NAMES[key])
    rows: Ints = labels.get_indexer(ids)
    if key == "bus" and any(isinstance(bus, str) for bus in ids[rows < 0]):
        rows = bus_positions(grid, ids)
    titles = [name for name in LAYOUTS[key].names if (key, name) != ("bus", "bus")]
    titles += [name for name, field in TEXT_COLUMNS[key].items() if field in grid.texts]
    titles += COORDINATES if key == "bus" else ()
    is_known = np.array([title in titles for title in change.columns], bool)
    wrong = {
        "id": ids[(rows < 0) | pd.Index(rows).duplicated()],
        "column": change.columns[~is_known | change.columns.duplicated()],
    }
    for what, entries in wrong.items():
        if len(entries):
            raise InputError(f"the {element} table: unknown or repeated {what} {entries[0]}")
    return rows


def _numbers(grid: Grid, key: str, column: pd.Series) -> Floats:
    """A column of a change as the case holds it. A bus may be given by its label or its name."""
    if column.name in BUS_COLUMNS and (
        "bus" in grid.labels or any(isinstance(bus, str) for bus in column)
    ):
        return np.asarray(grid.bus["bus"][bus_positions(grid, column)])
    try:
        if not np.iscomplexobj(column):
            return np.asarray(column.to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the {LAYOUTS[key].element} table: {column.name} must be real numbers")
