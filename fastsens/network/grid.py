"""A network by position: what the models compute with. Ids stop above this."""

import unicodedata
from collections import Counter
from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.graphs.bridges import Graph, find_bridges
from fastsens_kernels.graphs.islands import component_roots

from ..case_formats.case_data import CaseData
from ..case_formats.caveats import Affects, Caveat, announce
from ..case_formats.columns import (
    COORDINATE_FIELDS,
    EXTRA_FIELDS,
    ISOLATED_BUS,
    LAYOUTS,
    LOAD_BUS,
    REFERENCE_BUS,
    TEXT_COLUMNS,
)
from ..case_formats.equipment import EQUIPMENT
from ..errors import listing, warn
from ..linalg.sparse import Sparse, selection
from ..type_aliases import ElementId
from .checks import check_equipment, check_shapes, check_values

_SPARSEST_TABLE = 16  # numbers with wider gaps than this are looked up by hash
_TEXT_OWNERS = {field: key for key, fields in TEXT_COLUMNS.items() for field in fields.values()}
# What is cached and holds as long as the ids do, and as long as the branches in service do.
_OF_IDS = ("position_of_bus", "buses_by_name", "position_of_label", "circuits", "is_star_point")
_OF_BRANCHES = ("incidence", "graph", "beyond_bridge", "is_bridge", "island", "island_size")


class Grid:
    """A checked copy of a case. Nothing in it changes after it is built."""

    def __init__(self, case: CaseData) -> None:
        check_shapes(case)
        self.name, self.source, self.base_mva = case.name, case.source, case.base_mva
        self.tables = {
            key: layout.records(case.tables.get(key, np.empty((0, 0))))
            for key, layout in LAYOUTS.items()
        }
        self.bus, self.gen, self.branch, self.dcline = self.tables.values()
        self.gencost = np.array(case.tables.get("gencost", np.empty((0, 0))))

        ends = self._locate_ends()
        check_values(case, self.tables, {column: found < 0 for column, found in ends.items()})
        self.equipment = {
            key: layout.records(case.tables.get(key, np.empty((0, 0))))
            for key, layout in EQUIPMENT.items()
        }
        if any(map(len, self.equipment.values())):
            check_equipment(self.source, self.tables | self.equipment)
        self.gen_bus, self.from_bus, self.to_bus, self.dc_from_bus, self.dc_to_bus = ends.values()
        self.labels, self.caveats = dict(case.labels), tuple(case.caveats)
        self.susceptance, self.references = case.susceptance, case.references
        #: The branches of the case. Any after them are ties; see `references`.
        self.listed_count = len(self.branch)
        #: Whole numbers, or another tool's labels as objects.
        self.bus_ids: NDArray[Any] = self.bus["bus"].astype(np.int64)
        if "bus" in self.labels:
            self.bus_ids = np.array(self.labels["bus"], object)

        self._find_what_is_in_service()
        self._warn_of_what_cannot_run()

        self.texts = {}
        for key, texts in case.texts.items():
            if len(texts) == len(self.tables[_TEXT_OWNERS[key]]):
                self.texts[key] = tuple(texts)
            else:
                warn(f"{self.source}: {key} is left out, since its length is not that of its table")

        self.extras = {field: np.array(values, float) for field, values in case.extras.items()}

    def changed(
        self, columns: Mapping[tuple[str, str], ArrayLike], source: str | None = None
    ) -> "Grid":
        """A grid with whole columns replaced, by table and name. Their values are not checked."""
        columns = {
            (key, name): values
            for (key, name), values in columns.items()
            if f"{key}_{name}" in EXTRA_FIELDS
            or not np.array_equal((self.tables | self.equipment)[key][name], values)
        }
        keeps_branches = all(key != "branch" and name != "type" for key, name in columns)
        kept = _OF_IDS + _OF_BRANCHES if keeps_branches else _OF_IDS
        grid = object.__new__(Grid)
        vars(grid).update(
            (name, value)
            for name, value in vars(self).items()
            if name in kept or not hasattr(Grid, name)
        )
        grid.source, grid.tables, grid.extras = source or self.source, {}, dict(self.extras)
        for key, records in self.tables.items():
            is_changed = any(table == key for table, _ in columns)
            grid.tables[key] = LAYOUTS[key].copied(records) if is_changed else records
        for (key, name), values in columns.items():
            if f"{key}_{name}" in EXTRA_FIELDS:
                grid.extras[f"{key}_{name}"] = np.array(values, float)
            elif key in EQUIPMENT:
                grid.equipment = grid.equipment | {key: EQUIPMENT[key].copied(grid.equipment[key])}
                grid.equipment[key][name] = values
            else:
                grid.tables[key][name] = values
        grid.bus, grid.gen, grid.branch, grid.dcline = grid.tables.values()
        grid._find_what_is_in_service()
        return grid

    def with_ties(self, ties: Floats, start: Ints, end: Ints) -> "Grid":
        """A grid that has the case's branches, and then these rows between these buses."""
        grid, listed, count = self.changed({}), slice(self.listed_count), len(ties)
        for name in ("circuits", "position_of_label", *_OF_BRANCHES):
            vars(grid).pop(name, None)
        table = np.vstack([LAYOUTS["branch"].view(self.branch)[listed], ties])
        grid.branch = grid.tables["branch"] = LAYOUTS["branch"].records(table)
        grid.from_bus = np.append(self.from_bus[listed], start).astype(self.from_bus.dtype)
        grid.to_bus = np.append(self.to_bus[listed], end).astype(self.to_bus.dtype)
        for field, values in (
            {"branch_internal": self.extra("branch", "internal")} | self.extras
        ).items():
            if EXTRA_FIELDS[field] == "branch":
                grid.extras[field] = np.append(values[listed], [field == "branch_internal"] * count)
        if "branch" in self.labels:
            own = [("reference", k) for k in range(count)]
            grid.labels = self.labels | {"branch": [*self.labels["branch"][listed], *own]}
        if "circuit" in self.texts:
            grid.texts = self.texts | {"circuit": (*self.texts["circuit"][listed], *[""] * count)}
        grid._find_what_is_in_service()  # noqa: SLF001
        return grid

    @property
    def untied(self) -> "Grid":
        """With only the branches of the case."""
        none = np.empty((0, len(LAYOUTS["branch"].names)))
        return self.with_ties(none, self.ties[:0], self.ties[:0]) if len(self.ties) else self

    @property
    def ties(self) -> Ints:
        return np.arange(self.listed_count, self.branch_count)

    def with_closed(self, branches: Ints) -> "Grid":
        """A grid that has these branches in service too."""
        in_service = self.branch_on.copy()
        in_service[branches] = True
        return self._with_same_dc_lines({("branch", "in_service"): in_service})

    def with_units(self, online: Mask, max_output: Floats) -> "Grid":
        """A grid that has only these units in service, with these limits."""
        columns = {("gen", "in_service"): online, ("gen", "max_output"): max_output}
        return self._with_same_dc_lines(columns)

    def _with_same_dc_lines(self, columns: Mapping[tuple[str, str], ArrayLike]) -> "Grid":
        changed = self.changed(columns)
        changed.dcline_on = self.dcline_on
        return changed

    def extra(self, table: str, column: str) -> Floats:
        """One of the `EXTRA_COLUMNS`, which is 0 throughout unless the case has it."""
        values = self.extras.get(f"{table}_{column}")
        return np.zeros(len(self.tables[table])) if values is None else values

    @property
    def coordinates(self) -> Floats:
        """(x, y) × buses. Both are NaN for a bus that lacks either."""
        blank = np.full(self.bus_count, np.nan)
        both = np.array([self.extras.get(field, blank) for field in COORDINATE_FIELDS])
        return np.where(np.isfinite(both).all(axis=0), both, np.nan)

    def announce(self, *affected: Affects, controls: Container[str] = ()) -> None:
        """Warn of what the case holds that would change these results, and is not modelled."""
        announce(
            self.source, (c for c in self.caveats_in_force if c.control not in controls), *affected
        )

    @property
    def caveats_in_force(self) -> list[Caveat]:
        return [c for c in self.caveats if (c.control, self.references) != ("references", "all")]

    @property
    def equipment_tables(self) -> dict[str, Floats]:
        """Copies of those that have rows, as a case holds them."""
        return {k: EQUIPMENT[k].table(own) for k, own in self.equipment.items() if len(own)}

    @cached_property
    def line_switches(self) -> dict[object, int]:
        """By label: the row of each switch that is no branch itself."""
        own = self.equipment["line_switch"]
        rows = np.flatnonzero(own["own_branch"] == 0).tolist()
        return {("switch", int(own["number"][row])): row for row in rows}

    def _locate_ends(self) -> dict[str, Ints]:
        """The position of the bus that each row names, or -1."""
        numbers = self.bus["bus"].copy()
        columns = (
            "gen.bus",
            "branch.from_bus",
            "branch.to_bus",
            "dcline.from_bus",
            "dcline.to_bus",
        )
        named = [self.tables[key][column] for key, column in (name.split(".") for name in columns)]
        found = positions_of(np.concatenate(named), numbers)
        return dict(zip(columns, np.split(found, np.cumsum([len(n) for n in named])), strict=False))

    def _find_what_is_in_service(self) -> None:
        self.bus_on = self.bus["type"] != ISOLATED_BUS
        self.gen_on = self._in_service("gen", self.gen_bus)
        self.branch_on = self._in_service("branch", self.from_bus, self.to_bus)
        self._dcline_closed = self._in_service("dcline", self.dc_from_bus, self.dc_to_bus)
        self.dcline_on = self._dcline_closed & ~self._stranded_dc_lines()

    def _in_service(self, key: str, *ends: Ints) -> Mask:
        closed = self.tables[key]["in_service"] > 0
        if self.bus_on.all():
            return closed
        for end in ends:
            closed &= self.bus_on[end]
        return closed

    def _stranded_dc_lines(self) -> Mask:
        """Those with an end in an island where nothing can supply, or take, their MW."""
        setpoint, stranded = self.dcline["setpoint"], np.zeros(len(self.dcline), bool)
        if not (running := self._dcline_closed & (setpoint != 0)).any():
            return stranded
        sending = np.where(setpoint > 0, self.dc_from_bus, self.dc_to_bus)
        receiving = np.where(setpoint > 0, self.dc_to_bus, self.dc_from_bus)
        load = self.bus["load"] + self.bus["shunt_conductance"]

        def has_partner(ends: Ints, loads: Mask, other_ends: Ints) -> Mask:
            partners = np.concatenate([self.gen_bus[self.gen_on], other_ends])
            islands = np.append(self.island[partners], self.island[loads])
            return np.isin(self.island[ends], islands)

        while True:
            is_supplied = has_partner(sending, load < 0, receiving[running])
            is_taken = has_partner(receiving, load > 0, sending[running])
            if not (stopping := running & ~(is_supplied & is_taken)).any():
                return stranded
            stranded, running = stranded | stopping, running & ~stopping

    def _warn_of_what_cannot_run(self) -> None:
        in_service = {"gen": self.gen_on, "branch": self.branch_on, "dcline": self._dcline_closed}
        isolated = "is at an isolated bus (type 4)"
        idle = [
            (key, (self.tables[key]["in_service"] > 0) & ~is_on, isolated)
            for key, is_on in in_service.items()
        ]
        stranded = "has an end that is cut off from whatever could supply or take its MW"
        for key, rows, why in [*idle, ("dcline", self._dcline_closed & ~self.dcline_on, stranded)]:
            if rows.any():
                ids = listing(self.id_of(key, row) for row in np.flatnonzero(rows).tolist())
                warn(
                    f"{self.source}: {LAYOUTS[key].element} {ids} {why}, "
                    "and is taken as out of service"
                )

    @property
    def bus_count(self) -> int:
        return len(self.bus)

    @property
    def branch_count(self) -> int:
        return len(self.branch)

    @cached_property
    def position_of_bus(self) -> dict[object, int]:
        return dict(zip(self.bus_ids.tolist(), range(self.bus_count), strict=True))

    @cached_property
    def buses_by_name(self) -> dict[str, list[int]]:
        """The positions of the buses with each `name_key`. Another tool's label is a name too."""
        found: dict[str, list[int]] = {}
        for names in (self.labels.get("bus", ()), self.texts.get("bus_name", ())):
            for position, name in enumerate(names):
                found.setdefault(name_key(str(name)), []).append(position)
        found.pop("", None)
        return found

    @cached_property
    def generators_by_name(self) -> dict[str, list[int]]:
        """The positions of the units with each `name_key`. A RAW file's are also `bus:machine`."""
        found: dict[str, list[int]] = {}
        machines = zip(self.bus_ids[self.gen_bus], self.texts.get("machine", ()), strict=False)
        at_buses = [f"{bus}:{machine}" for bus, machine in machines]
        for names in (self.texts.get("gen_name", ()), at_buses):
            for position, name in enumerate(names):
                found.setdefault(name_key(name), []).append(position)
        found.pop("", None)
        return found

    @cached_property
    def regions_by_name(self) -> dict[str, list[tuple[str, float, str]]]:
        """By `name_key`, with _ as a blank: the kind, number and name of each area or zone."""
        found: dict[str, list[tuple[str, float, str]]] = {}
        for kind in ("area", "zone"):
            names = self.texts.get(f"bus_{kind}_name", ())
            for number, name in dict.fromkeys(zip(self.bus[kind].tolist(), names, strict=False)):
                found.setdefault(name_key(name.replace("_", " ")), []).append((kind, number, name))
        found.pop("", None)
        return found

    def id_of(self, table: str, position: int | np.integer) -> ElementId:
        """The id of a branch, generator or DC line: its label if it has one, else its row."""
        return self.labels[table][int(position)] if table in self.labels else int(position) + 1

    @cached_property
    def position_of_label(self) -> dict[str, dict[object, int]]:
        """For each table that has labels."""
        return {key: {own: row for row, own in enumerate(ids)} for key, ids in self.labels.items()}

    @cached_property
    def position_of_typed(self) -> dict[str, dict[object, int]]:
        """As `position_of_label`, by `typed_form`. Labels that share that form are left out."""
        found: dict[str, dict[object, int]] = {}
        for key, labels in self.labels.items():
            counts = Counter(forms := list(map(typed_form, labels)))
            found[key] = {form: row for row, form in enumerate(forms) if counts[form] == 1}
        return found

    @cached_property
    def sorted_bus_ids(self) -> Ints:
        return np.sort(self.bus_ids)

    @cached_property
    def whole_bus(self) -> Ints:
        """For each bus: itself, or the bus from which open breakers part it."""
        numbers = self.extra("bus", "section_of")
        whole = positions_of(numbers, self.bus["bus"].copy())
        return np.where((numbers != 0) & (whole >= 0), whole, np.arange(self.bus_count))

    @cached_property
    def circuits(self) -> dict[tuple[int, int], list[int]]:
        """The branches between each pair of buses, lower bus first, in the order of the case.

        One that ends at a section of a bus is also listed under the whole bus.
        """
        ends = np.array([self.from_bus, self.to_bus])[:, : self.listed_count]
        own, whole = (
            zip(*np.sort(e, axis=0).tolist(), strict=True) for e in (ends, self.whole_bus[ends])
        )
        circuits: dict[tuple[int, int], list[int]] = {}
        for position, (pair, whole_pair) in enumerate(zip(own, whole, strict=True)):
            circuits.setdefault(pair, []).append(position)
            if whole_pair != pair:
                circuits.setdefault(whole_pair, []).append(position)
        return circuits

    def by_bus(self, positions: Ints, amounts: Floats | Mask) -> Floats:
        """The sum at each bus of amounts that are located at `positions`."""
        return np.bincount(positions, amounts, self.bus_count).astype(float, copy=False)

    def by_island(self, by_bus: Floats) -> Floats:
        """The sum over each island's buses."""
        if len(self.island_size) == 1:
            return by_bus.sum(keepdims=True, dtype=float)
        return np.bincount(self.island, by_bus).astype(float, copy=False)

    def at_generator_buses(self, amounts: Floats | Mask) -> Floats:
        """The sum at each bus of an amount for each generator in service."""
        return self.by_bus(self.gen_bus[self.gen_on], amounts[self.gen_on])

    @cached_property
    def holds_voltage(self) -> Mask:
        """By generator: in service, not at a PQ bus, and free to change its MVAr."""
        free = self.extra("gen", "fixed_reactive") == 0
        return np.asarray(self.gen_on & free & (self.bus["type"][self.gen_bus] != LOAD_BUS))

    @property
    def peak_output(self) -> Floats:
        """By generator: the most MW that an `availability` can give it.

        That is its `max_output`, unless the case is one snapshot of a series that goes higher.
        """
        peak = self.extra("gen", "peak_output")
        return np.where(peak > 0, peak, self.gen["max_output"])

    @cached_property
    def capacity(self) -> Floats:
        """MW by generator: its `max_output`, or its output if that has no limit; 0 if it is off."""
        most = self.gen["max_output"]
        return np.maximum(np.where(np.isfinite(most), most, self.gen["output"]), 0) * self.gen_on

    @cached_property
    def device_bus(self) -> Ints:
        """By *device*: the generators, the DC lines' from ends, their to ends, and the loads."""
        ends = self.gen_bus, self.dc_from_bus, self.dc_to_bus
        return np.concatenate([*ends, np.arange(self.bus_count, dtype=np.int32)])

    @property
    def first_load(self) -> int:
        """The device that is the first bus's load."""
        return len(self.gen) + 2 * len(self.dcline)

    @cached_property
    def device_mw(self) -> Floats:
        """By device: the MW that it injects, or for a load draws. 0 if it is out of service.

        A DC line takes its set-point P, and delivers P − fixed_loss − loss_rate·P.
        """
        line = self.dcline
        sent = line["setpoint"] * self.dcline_on
        delivered = (sent - line["fixed_loss"] - line["loss_rate"] * sent) * self.dcline_on
        outputs, load = self.gen["output"] * self.gen_on, self.bus["load"] * self.bus_on
        return np.concatenate([outputs, -sent, delivered, load])

    @cached_property
    def is_source(self) -> Mask:
        """By device: whether it can keep its part of the grid alive.

        Those are the units that can hold a voltage and give MW. In an island that has none, they
        are any units in service and the DC lines that feed it.
        """
        spare = self.gen_on & (self.extra("gen", "spare_slack") > 0)
        is_reference = self.bus["type"][self.gen_bus] == REFERENCE_BUS
        gives_mw = (self.gen["max_output"] > 0) | (self.gen["output"] > 0) | is_reference
        first_choice = np.zeros(len(self.device_bus), bool)
        first_choice[: len(self.gen)] = (self.holds_voltage | spare) & gives_mw
        second_choice = self.device_mw > 0
        second_choice[: len(self.gen)], second_choice[self.first_load :] = self.gen_on, False
        island = self.island[self.device_bus]
        has_first = np.bincount(island[first_choice], minlength=len(self.island_size)) > 0
        return np.asarray(first_choice | (second_choice & ~has_first[island]))

    @cached_property
    def three_winding(self) -> dict[ElementId, list[int]]:
        """The windings of each three-winding transformer, under ("trafo3w", its first's id)."""
        number = self.extra("branch", "trafo3w")
        windings: dict[float, list[int]] = {}
        for position in np.flatnonzero(number).tolist():
            windings.setdefault(number[position], []).append(position)
        firsts = (self.id_of("branch", positions[0]) for positions in windings.values())
        ids = (("trafo3w", first[-1] if isinstance(first, tuple) else first) for first in firsts)
        return dict(zip(ids, windings.values(), strict=True))

    @cached_property
    def is_star_point(self) -> Mask:
        """By bus: whether it is where a transformer's windings meet, and so no real bus."""
        marked = np.zeros(self.bus_count, bool)
        for windings in self.three_winding.values():
            ends = Counter([*self.from_bus[windings].tolist(), *self.to_bus[windings].tolist()])
            ((star, count),) = ends.most_common(1)
            marked[star] = count > 2
        return marked

    @cached_property
    def dcline_injections(self) -> Floats:
        """MW by bus."""
        ends = slice(len(self.gen), self.first_load)
        return self.by_bus(self.device_bus[ends], self.device_mw[ends])

    @cached_property
    def shunt_load(self) -> Floats:
        """MW by bus that shunt conductance takes at nominal voltage."""
        return self.bus["shunt_conductance"] * self.bus_on

    @cached_property
    def injections(self) -> Floats:
        """The case's net MW by bus, with shunt conductance as load."""
        demand = self.bus["load"] * self.bus_on + self.shunt_load
        return self.at_generator_buses(self.gen["output"]) + self.dcline_injections - demand

    @cached_property
    def incidence(self) -> Sparse:
        """Branches × buses: +1 at the from-bus and −1 at the to-bus of each branch in service."""
        joins = self.branch_on & (self.from_bus != self.to_bus)
        start = np.append(0, 2 * np.cumsum(joins)).astype(np.int32)
        ends = np.column_stack([self.from_bus[joins], self.to_bus[joins]]).ravel()
        signs = np.tile([1.0, -1.0], len(ends) // 2)
        return sparse.csr_array((signs, ends, start), (self.branch_count, self.bus_count))

    @cached_property
    def graph(self) -> Graph:
        by_bus = self.incidence.tocsc()
        return Graph(by_bus.indptr, by_bus.indices, self.from_bus, self.to_bus)

    @cached_property
    def branches_at_buses(self) -> Sparse:
        """Buses × branches: non-zero at each end of a branch."""
        ends = selection(self.from_bus, self.bus_count) + selection(self.to_bus, self.bus_count)
        return ends.T.tocsr()

    @cached_property
    def beyond_bridge(self) -> Ints:
        """By branch: the buses in the smaller part that its loss alone leaves, or else 0."""
        beyond = find_bridges(self.graph)
        return np.minimum(beyond, self.island_size[self.island[self.from_bus]] - beyond)

    @cached_property
    def is_bridge(self) -> Mask:
        """By branch: whether its loss alone splits an island."""
        return self.beyond_bridge > 0

    def roots(self, usable: Mask) -> Ints:
        """For each bus, the first bus that `usable` branches join it to."""
        return component_roots(self.bus_count, self.from_bus, self.to_bus, usable)

    @cached_property
    def island(self) -> Ints:
        """The island of each bus, counted from 0. A bus without branches is one by itself."""
        root = self.roots(self.branch_on)
        return (np.cumsum(root == np.arange(self.bus_count)) - 1)[root]

    @cached_property
    def island_size(self) -> Ints:
        return np.bincount(self.island)

    @cached_property
    def reference(self) -> Ints:
        """Each island's reference bus, else its largest generator's bus, else its first."""
        marked = np.flatnonzero(self.bus["type"] == REFERENCE_BUS)
        if len(marked) == len(self.island_size) == 1:
            return marked
        units = np.flatnonzero(self.gen_on)
        largest_first = units[np.argsort(-self.gen["max_output"][units], kind="stable")]
        with_unit = marked[np.bincount(self.gen_bus[units], minlength=self.bus_count)[marked] > 0]
        candidates = [with_unit, marked, self.gen_bus[largest_first], np.arange(self.bus_count)]
        return self.first_in_each_island(np.concatenate(candidates))

    def first_in_each_island(self, buses: Ints) -> Ints:
        """The earliest of `buses` in each island. Each island must have one."""
        first = np.full(len(self.island_size), len(buses))
        np.minimum.at(first, self.island[buses], np.arange(len(buses)))
        return buses[first]

    def ratings(self, *letters: str) -> Floats:
        """Each branch's first non-zero rating among `letters`; infinite if none or if open."""
        limit = np.full(self.branch_count, np.inf)
        for letter in reversed(letters):
            rating = self.branch[f"rating_{letter.lower()}"]
            limit = np.where((rating > 0) & self.branch_on, rating, limit)
        return limit


def name_key(name: str) -> str:
    """Equal for names that differ only in letter case, spacing, or how accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def typed_form(label: object) -> object:
    """A label as a command line gives it: digits are a number, and a kind has no letter case."""
    if isinstance(label, tuple) and len(label) == 2 and isinstance(label[0], str):
        return label[0].lower(), typed_form(label[1])
    return int(label) if isinstance(label, str) and label.isdecimal() and len(label) < 20 else label


def positions_of(wanted: Floats | Ints, numbers: Floats | Ints) -> Ints:
    """Where each wanted number stands among `numbers`, or -1."""
    top = numbers.max(initial=0)
    if len(wanted) and 0 <= numbers.min(initial=0) <= top < _SPARSEST_TABLE * len(numbers):
        with np.errstate(invalid="ignore"):
            whole, asked = numbers.astype(np.intp), wanted.astype(np.intp)
        if (whole == numbers).all():
            table = np.full(int(top) + 1, -1, np.int32)
            table[whole] = np.arange(len(whole), dtype=np.int32)
            found = table.take(asked, mode="clip")
            found[numbers.take(found) != wanted] = -1
            return found
    index = pd.Index(numbers)
    if index.is_unique:
        return index.get_indexer(pd.Index(wanted, copy=False)).astype(np.int32)
    return np.where(np.isin(wanted, numbers), 0, -1)  # the checks will refuse this case
