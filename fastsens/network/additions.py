"""A case with more buses, branches and generators."""

import dataclasses
from collections.abc import Mapping, Sequence
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..case_formats.case_builder import REQUIRED_COLUMNS, Table
from ..case_formats.case_data import CaseData
from ..case_formats.columns import (
    COORDINATES,
    EXTRA_FIELDS,
    LAYOUTS,
    LOAD_BUS,
    TEXT_COLUMNS,
    VOLTAGE_BUS,
)
from ..errors import InputError, listing, raise_faults, warn
from .edits import BUS_COLUMNS, edited_case, with_coordinates
from .grid import Grid
from .ids import locate_bus

_ARGUMENTS = {"bus": "buses", "branch": "branches", "gen": "generators"}
_LIKE_A_NEIGHBOUR = ("area", "zone", "voltage", "angle", "max_voltage", "min_voltage", "base_kv")
_ADDED = "added"  # the kind in the label of a new element, where labels have kinds


def added_case(grid: Grid, additions: Mapping[str, pd.DataFrame | None]) -> CaseData:
    """The case of `grid` with these rows after its own, by table. It keeps all that it had."""
    rows = {key: _checked(key, frame) for key, frame in additions.items()}
    ids = {key: _ids(grid, key, frame) for key, frame in rows.items()}
    is_labelled = "bus" in grid.labels
    rows["bus"]["bus"] = (
        grid.bus_count + 1 + np.arange(len(ids["bus"])) if is_labelled else ids["bus"]
    )
    buses = _Buses(grid, ids["bus"], rows["bus"])
    ends = {key: buses.locate(key, rows[key]) for key in ("branch", "gen")}
    _like_their_neighbours(grid, rows["bus"], rows["branch"], *ends["branch"])
    (unit_bus,) = ends["gen"]
    regulated = unit_bus[rows["gen"]["voltage"].notna() & (rows["gen"]["in_service"] != 0)]
    has_type = np.append(np.zeros(grid.bus_count, bool), rows["bus"]["type"].notna())
    _complete_generators(grid, rows["gen"], rows["bus"], unit_bus)

    case = edited_case(grid, {}, f"{grid.source}, with additions")
    tables, texts, extras = dict(case.tables), dict(case.texts), dict(case.extras)
    for key, frame in rows.items():
        tables[key] = np.vstack([tables[key], _matrix(key, frame)])
        texts |= _texts(grid, key, frame, ends.get(key, ()))
    for field, values in extras.items():
        extras[field] = np.pad(values, (0, len(tables[EXTRA_FIELDS[field]]) - len(values)))
    new_coordinates = rows["bus"][list(COORDINATES)].to_numpy(float).T
    extras = with_coordinates(extras, np.hstack([grid.coordinates, new_coordinates]))
    if len(rows["gen"]):  # the rows after the units' own are costs of MVAr
        tables["gencost"] = grid.gencost[: len(grid.gen)]

    kind = tables["bus"][:, LAYOUTS["bus"].names.index("type")]
    regulated = regulated[(kind[regulated] == LOAD_BUS) & ~has_type[regulated]]
    kind[regulated] = VOLTAGE_BUS
    if (beside := np.isin(grid.gen_bus, regulated)).any():  # they held no voltage, and hold none
        fixed = np.maximum(grid.extra("gen", "fixed_reactive"), beside)
        extras["gen_fixed_reactive"] = np.pad(fixed, (0, len(unit_bus)))
    labels = {key: [*labels, *ids.get(key, ())] for key, labels in grid.labels.items()}
    return dataclasses.replace(case, tables=tables, texts=texts, extras=extras, labels=labels)


def _place(frame: pd.DataFrame, row: int) -> str:
    return f"row {frame.index.tolist()[row]!r}"


def _checked(key: str, frame: pd.DataFrame | None) -> pd.DataFrame:
    """A copy with every column of numbers. What is left out is NaN."""
    what, names = _ARGUMENTS[key], LAYOUTS[key].names + (COORDINATES if key == "bus" else ())
    frame = pd.DataFrame() if frame is None else frame
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the {what} to add must be a DataFrame, not {type(frame).__name__}")
    if key == "bus" and "bus" in frame.columns and frame.columns.is_unique:
        frame = frame.set_index("bus")
    known = [*names, *TEXT_COLUMNS[key]]
    if len(wrong := frame.columns[~frame.columns.isin(known) | frame.columns.duplicated()]):
        raise InputError(
            f"{what}: unknown or repeated column {wrong[0]}; there are {listing(known)}"
        )
    frame = frame.reindex(columns=frame.columns.union(pd.Index(names), sort=False))
    faults = []
    for name in names:
        cells = frame[name]
        if name in REQUIRED_COLUMNS[key] and key != "bus":
            faults += [f"{_place(frame, k)} has no {name}" for k in _marked(cells.isna())]
        if name not in BUS_COLUMNS:
            numbers = pd.to_numeric(cells.astype(object), errors="coerce")
            is_wrong = (numbers.isna() & cells.notna()) | np.iscomplexobj(numbers)
            faults += [
                f"{_place(frame, k)}: {name} is {cells.iloc[k]!r}, not a real number"
                for k in _marked(is_wrong)
            ]
            frame[name] = np.nan if faults else numbers.to_numpy(float, na_value=np.nan)
    raise_faults(f"the added {what}", faults)
    return frame


def _marked(mask: Any) -> list[int]:
    return list(np.flatnonzero(mask).tolist())


def _ids(grid: Grid, key: str, frame: pd.DataFrame) -> list[Any]:
    """Those of the index, or the next that are free if it only counts the rows from 0."""
    taken: Sequence[Any] = grid.labels.get(key) or range(1, len(grid.tables[key]) + 1)
    taken = grid.bus_ids.tolist() if key == "bus" else taken
    index, has_kinds = frame.index, any(isinstance(label, tuple) for label in taken[:1])
    is_counted = isinstance(index, pd.RangeIndex) or key != "bus"
    free = _free_ids(taken, len(frame))
    if is_counted and index.equals(pd.RangeIndex(len(frame))):
        return free
    ids = [(_ADDED, id_) if has_kinds and not isinstance(id_, tuple) else id_ for id_ in index]
    is_repeated = pd.Index([*taken, *ids], tupleize_cols=False).duplicated()[len(taken) :]
    advice = "give it another, or leave that to `add` with `reset_index(drop=True)`"
    faults = [f"{_place(frame, k)} repeats an id; {advice}" for k in _marked(is_repeated)]
    if key == "bus" and key not in grid.labels:
        faults += [
            f"{_place(frame, k)}: the ids of this case's buses are whole numbers"
            for k in _marked([not isinstance(id_, int | float) for id_ in ids])
        ]
    raise_faults(f"the added {_ARGUMENTS[key]}", faults)
    if key == "bus" or key in grid.labels:
        return ids
    if ids != free:
        warn(
            f"the ids of this case's {_ARGUMENTS[key]} are their rows, so {listing(ids, 3)} "
            f"becomes {listing(free, 3)}"
        )
    return free


def _free_ids(taken: Sequence[Any], needed: int) -> list[Any]:
    if all(isinstance(id_, int | np.integer) for id_ in taken):
        return list(islice(count(int(max(taken, default=0)) + 1), needed))
    has_kinds, used = isinstance(taken[0], tuple), set(taken)
    each = ((_ADDED, k) if has_kinds else f"{_ADDED} {k}" for k in count(1))
    return list(islice((id_ for id_ in each if id_ not in used), needed))


class _Buses:
    """Finds a bus among the case's and the new ones, by its id or its name."""

    def __init__(self, grid: Grid, ids: list[Any], rows: pd.DataFrame) -> None:
        self._grid, self._numbers = grid, np.append(grid.bus["bus"], rows["bus"])
        positions = range(grid.bus_count, len(self._numbers))
        names = zip(rows.get("name", ()), positions, strict=False)
        self._new = {name: k for name, k in names if isinstance(name, str)}
        self._new |= dict(zip(ids, positions, strict=True))

    def locate(self, key: str, frame: pd.DataFrame) -> list[Ints]:
        """The positions for each of its columns of buses, which then hold the buses' numbers."""
        ends, faults = [], []
        for name in (name for name in LAYOUTS[key].names if name in BUS_COLUMNS):
            positions = np.zeros(len(frame), int)
            for row, bus in enumerate(frame[name].tolist()):
                try:
                    positions[row] = self._new.get(bus) or locate_bus(self._grid, bus)
                except InputError as error:
                    faults.append(f"{_place(frame, row)}: {error}")
            frame[name] = self._numbers[positions]
            ends.append(positions)
        if key == "branch" and not faults:
            loops = _marked(ends[0] == ends[1])
            faults = [f"{_place(frame, k)} joins a bus to itself" for k in loops]
        raise_faults(f"the added {_ARGUMENTS[key]}", faults)
        return ends


def _like_their_neighbours(
    grid: Grid, buses: pd.DataFrame, branches: pd.DataFrame, start: Ints, end: Ints
) -> None:
    """Fill in the new buses from those that the new branches join them to.

    A transformer does not pass on its kV.
    """
    near, far = np.append(start, end), np.append(end, start)
    is_line = np.tile(branches["tap"].fillna(0) == 0, 2)
    for name in _LIKE_A_NEIGHBOUR:
        values = np.append(grid.bus[name], buses[name])
        passes = is_line | (name != "base_kv")
        while (fills := passes & np.isnan(values[far]) & ~np.isnan(values[near])).any():
            values[far[fills][::-1]] = values[near[fills][::-1]]
        buses[name] = values[grid.bus_count :]


def _complete_generators(grid: Grid, units: pd.DataFrame, buses: pd.DataFrame, bus: Ints) -> None:
    """A unit keeps the voltage that its bus has, and its range holds its output."""
    voltage = np.append(grid.bus["voltage"], buses["voltage"])
    voltage[grid.gen_bus[grid.holds_voltage]] = grid.gen["voltage"][grid.holds_voltage]
    output = units["output"].fillna(0).to_numpy()
    defaults: dict[str, Floats | float] = {
        "voltage": voltage[bus],
        "base_mva": grid.base_mva,
        "max_output": np.maximum(output, 0),
        "min_output": np.minimum(output, 0),
    }
    for name, values in defaults.items():
        units[name] = np.where(units[name].isna(), values, units[name])


def _matrix(key: str, frame: pd.DataFrame) -> Floats:
    """MATPOWER's table, with the readers' default for each cell that is still blank."""
    (defaults := Table(key)).add(dict.fromkeys(REQUIRED_COLUMNS[key], np.zeros(1)))
    cells = frame[list(LAYOUTS[key].names)].to_numpy(float)
    return np.where(np.isnan(cells), defaults.matrix, cells)


def _texts(
    grid: Grid, key: str, frame: pd.DataFrame, ends: Sequence[Ints]
) -> dict[str, tuple[str, ...]]:
    """Each column of text that the case or the new rows have."""
    texts = {}
    for name, field in TEXT_COLUMNS[key].items():
        if field not in grid.texts and name not in frame:
            continue
        cells = frame[name] if name in frame else [None] * len(frame)
        new = ["" if pd.isna(cell) else _as_text(cell) for cell in cells]
        old = grid.texts.get(field, ("",) * len(grid.tables[key]))
        if name in ("circuit", "machine"):
            old, new = _numbered(grid, key, frame, ends, grid.texts.get(field), new)
        elif (kind := name.removesuffix("_name")) in ("area", "zone"):
            name_of = dict(zip(grid.bus[kind].tolist(), old, strict=True))
            new = [text or name_of.get(n, "") for text, n in zip(new, frame[kind], strict=True)]
        texts[field] = (*old, *new)
    return texts


def _as_text(cell: object) -> str:
    """A column with a blank cell turns circuit 2 into 2.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _numbered(
    grid: Grid,
    key: str,
    frame: pd.DataFrame,
    ends: Sequence[Ints],
    old: Sequence[str] | None,
    new: list[str],
) -> tuple[tuple[str, ...], list[str]]:
    """The old and the new ids of circuits or machines. A blank takes the least that is free."""
    old_ends = (grid.from_bus, grid.to_bus) if key == "branch" else (grid.gen_bus,)
    places = list(map(tuple, np.sort(np.hstack([old_ends, ends]), axis=0).T.tolist()))
    first = len(grid.tables[key])
    ids, faults = [*(old or [""] * first), *new], []
    used = {(place, id_.strip().upper()) for place, id_ in zip(places[:first], ids, strict=False)}

    def take(row: int) -> None:
        place = places[row]
        ids[row] = ids[row] or next(str(k) for k in count(1) if (place, str(k)) not in used)
        if (place, id_ := ids[row].strip().upper()) in used:
            what = "circuit id between its buses" if key == "branch" else "machine id at its bus"
            faults.append(f"{_place(frame, row - first)} repeats a {what}: {ids[row]!r}")
        used.add((place, id_))

    for row in range(first if old is None else 0):
        take(row)
    for row in sorted(range(first, len(ids)), key=lambda row: not ids[row]):
        take(row)
    raise_faults(f"the added {_ARGUMENTS[key]}", faults)
    return tuple(ids[:first]), ids[first:]
