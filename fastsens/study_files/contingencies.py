"""Contingencies from a sheet, a PSS/E `.con` file, or one of MATPOWER's `contab_*.m` tables."""

from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path

from ..case_formats.matpower.matlab.constants import ALL_CONSTANTS as CODE
from ..constraints import Contingency, branch_name, id_text
from ..errors import InputError, listing, warn
from ..network.grid import Grid
from ..network.ids import locate_row
from ..network.network import Case, grid_of
from ..text.amounts import AmountColumn
from ..text.records import Record, read_records
from ..text.units import POWER, REACTIVE
from ..type_aliases import BranchId, BusId, FilePath
from .change_table import read_change_table
from .generator_cells import GENERATOR_COLUMNS, GENERATOR_KEYS, GeneratorCells
from .id_cells import BRANCH_COLUMNS, branch_of, grouped, open_named, outage_in, position_in
from .locate import locate_file, suffix_of
from .psse.contingencies import read_con
from .psse.elements import Subsystems
from .psse.statements import warn_of_skipped

_COLUMNS = {
    "name": "contingency label | event ctg ctglabel contingencyname",
    **BRANCH_COLUMNS,
    **GENERATOR_COLUMNS,
    "dc_line": "dcline hvdc | dclineid",
    "close": "closebranch closes",
    "mw": "injection",
    "mvar": "reactive",
}
_AMOUNTS = {"mw": POWER, "mvar": REACTIVE}
# A change table's table, column, kind of change and value.
_OUTAGES = {
    (CODE["CT_TBRCH"], CODE["BR_STATUS"], CODE["CT_REP"], 0): "branch",
    (CODE["CT_TGEN"], CODE["GEN_STATUS"], CODE["CT_REP"], 0): "generator",
}


def read_contingencies(
    path: FilePath,
    net: Case,
    subsystems: Subsystems = None,
    *,
    skip_faulty: bool = False,
    decimal: str | None = None,
) -> list[Contingency]:
    """Read a list of contingencies, in the order of the file. `path` is one of:

    - a CSV file or workbook. Each row has a `name` (blank continues the one above), and what is
      lost: a `generator`, a `dc_line`, or a branch as a `branch` id or `from`, `to` and perhaps
      `circuit`. It may have branches to `close`. A row with a `bus` and a `unit` loses the unit
      with that id at that bus. A row with only a `bus` loses that, or with `mw` and perhaps `mvar`
      adds those there. `decimal` is "." or ",", if that is in doubt.
    - a PSS/E `.con` file. `subsystems` are those that it names, from `read_subsystems`.
    - a MATPOWER change table (`.m`) that sets the status of branches and generators to 0, or the
      name of a public one, such as "contab_ACTIVSg2000". Its labels become the names.

    `net` is the network, or anything that `read_case` takes.
    Raises `InputError`, which lists every fault by row. With `skip_faulty`, a contingency that
    cannot be modelled, or names what the case lacks, is left out with a warning instead.
    """
    grid, file = grid_of(net), locate_file(path)
    skipped: list[str] | None = [] if skip_faulty else None
    if suffix_of(file) == ".con":
        contingencies = read_con(file, grid, subsystems, skipped)
    elif suffix_of(file) == ".m":
        contingencies = _from_change_table(file, grid, skipped)
    else:
        contingencies = _from_sheet(file, grid, skipped, decimal)
    warn_of_skipped(file, skipped)
    if not contingencies:
        warn(f"{file}: it lists no contingency")
    return contingencies


def _from_sheet(
    path: Path, grid: Grid, skipped: list[str] | None, decimal: str | None
) -> list[Contingency]:
    elements = ["branch", "from", "generator", "bus", "dc_line", "close"]
    sheet = open_named(path, _COLUMNS, elements)
    records = read_records(sheet, _COLUMNS)
    units = GeneratorCells(grid, sheet, records, is_optional=True)
    at_buses = [record for record in records if _is_about_a_bus(record)]
    sheet.choose_decimal(((r.number, r.cells[key]) for r in at_buses for key in _AMOUNTS), decimal)
    amounts = {key: AmountColumn(sheet, key, kind, f"`{key}`") for key, kind in _AMOUNTS.items()}
    if unused := [record.number for record in records if _has_unused_cells(record)]:
        warn(
            f"{path}, row {listing(unused, 5)}: `bus`, `mw` and `mvar` are ignored in rows that "
            "name another element"
        )

    def default_name(record: Record) -> str:
        branch = branch_of(grid, record)
        names = [branch_name(grid.id_of("branch", branch[0] - 1))] if branch else []
        if _names_a_unit(record):
            names.append(f"generator {id_text(grid.id_of('gen', units.position(record)))}")
        return "+".join(names)

    contingencies = []
    for name, rows in grouped(sheet, records, default_name).items():
        parts, faults = _Parts(), []
        readers = (
            partial(parts.read_branch, grid),
            partial(parts.read_others, grid, units, amounts),
        )
        for record, read in product(rows, readers):
            try:
                read(record)
            except InputError as error:
                faults += [(record.number, fault) for fault in error.faults]
        if not faults:
            contingencies.append(Contingency(name, **vars(parts)))
        elif skipped is not None:
            skipped.append(f"{name!r}, row {faults[0][0]}: {faults[0][1]}")
        else:
            for fault in faults:
                sheet.fault(*fault)
    sheet.finish()
    return contingencies


def _is_about_a_bus(record: Record) -> bool:
    others = (*BRANCH_COLUMNS, *GENERATOR_KEYS, "dc_line", "close")
    return bool(record.cells["bus"]) and not any(record.cells[key] for key in others)


def _names_a_unit(record: Record) -> bool:
    return any(record.cells[key] for key in GENERATOR_KEYS)


def _has_unused_cells(record: Record) -> bool:
    keys = list(_AMOUNTS) if _names_a_unit(record) else ["bus", *_AMOUNTS]
    return not _is_about_a_bus(record) and any(record.cells[key] for key in keys)


@dataclass
class _Parts:
    """A contingency's arguments, row by row."""

    branches: list[BranchId] = field(default_factory=list)
    generators: list[int] = field(default_factory=list)
    buses: list[BusId] = field(default_factory=list)
    dc_lines: list[int] = field(default_factory=list)
    close: list[BranchId] = field(default_factory=list)
    injections: dict[BusId, float] = field(default_factory=dict)
    reactive: dict[BusId, float] = field(default_factory=dict)

    def read_branch(self, grid: Grid, record: Record) -> None:
        if grid.line_switches and record.cells["branch"].lower().startswith("switch"):
            self.branches += outage_in(grid, record.cells["branch"])
        elif branch := branch_of(grid, record):
            self.branches.append(branch[0])
        elif not any(record.cells[key] for key in (*GENERATOR_COLUMNS, "dc_line", "close")):
            raise InputError(
                "a row needs a branch or a generator, or a `bus`, `dc_line` or `close`"
            )

    def read_others(
        self, grid: Grid, units: GeneratorCells, columns: dict[str, AmountColumn], record: Record
    ) -> None:
        cells = record.cells
        if _names_a_unit(record):
            self.generators.append(units.position(record) + 1)
        if cells["dc_line"]:
            self.dc_lines.append(position_in(grid, "dc_line", cells["dc_line"]) + 1)
        self.close += outage_in(grid, cells["close"])
        if _is_about_a_bus(record):
            bus = grid.bus_ids.item(position_in(grid, "bus", cells["bus"]))
            self.buses += [bus] * (not (cells["mw"] or cells["mvar"]))
            for key, amounts in zip(_AMOUNTS, (self.injections, self.reactive), strict=True):
                if cells[key]:
                    added = columns[key].read(record.number, cells[key])
                    amounts[bus] = amounts.get(bus, 0) + added


def _from_change_table(path: Path, grid: Grid, skipped: list[str] | None) -> list[Contingency]:
    table, faults = read_change_table(path), []
    counts = {"branch": grid.branch_count, "generator": len(grid.gen)}
    lost: dict[int, dict[str, list[int]]] = {}
    for position, (label, _, target, row, *change) in enumerate(table.rows.tolist()):
        element = _OUTAGES.get((target, *change))
        try:
            if element is None:
                raise InputError("a contingency can only set a branch's or generator's status to 0")
            members = lost.setdefault(int(label), {"branch": [], "generator": []})
            members[element].append(locate_row(int(row), counts[element], element) + 1)
        except InputError as error:
            faults.append((position, str(error)))
    if skipped is None:
        table.raise_faults(faults)
    else:
        for label, fault in {int(table.rows[row, 0]): fault for row, fault in faults}.items():
            lost.pop(label, None)
            skipped.append(f"{label}: {fault}")
    return [
        Contingency(label, tuple(members["branch"]), tuple(members["generator"]))
        for label, members in lost.items()
    ]
