"""Constraints from a sheet: a row for each term."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from ..constraints import MAX_NESTING, Constraint, branch_name, outage_name
from ..errors import InputError, warn
from ..network.grid import Grid, name_key
from ..network.network import Case, grid_of
from ..text.amounts import AmountColumn
from ..text.records import Record, read_records
from ..text.sheet import Sheet
from ..text.units import POWER, SHARE
from ..type_aliases import FilePath
from .constraint_outages import OUTAGE_COLUMNS, outage_of, refuse_unread_outages
from .id_cells import BRANCH_COLUMNS, branch_of, faults_of, grouped, open_named, unguarded
from .locate import locate_file

_COLUMNS = {
    "name": "constraint constraintname | flowgate flowgatename interface interfacename label",
    **BRANCH_COLUMNS,
    "member": "",
    "coefficient": "coef coeff factor weight | multiplier direction sign",
    "limit": "upper upperlimit max | rating mwlimit mwrating mvarating rate ratea ratinga "
    "ratingmva limitmw capacity maximum",
    "lower": "lowerlimit min | minimum",
    **OUTAGE_COLUMNS,
}
_NUMERIC = {"coefficient": SHARE, "limit": POWER, "lower": POWER}


@dataclass
class _Draft:
    """A constraint whose members are still names."""

    row: int
    terms: dict[int | str, float] = field(default_factory=dict)
    row_of: dict[int | str, int] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def outage(self) -> tuple[object, object]:
        return self.settings.get("outage"), self.settings.get("generator_outage")


def read_constraints(path: FilePath, net: Case, *, decimal: str | None = None) -> list[Constraint]:
    """Read constraints (flowgates, interfaces, nomograms) from a CSV file or workbook, in order.

    Each row is one term of the constraint in its column `name`, and a blank name continues the one
    above. A term is a `branch` id, a branch by `from`, `to` and perhaps `circuit`, or as `member`
    another constraint of the file, times its `coefficient` (1 if blank). These are given once:
    `limit` in MW (none if blank), `lower` (−limit if blank), and `outage` or `contingency`, the
    branches and generators after whose loss the limit holds, as in `17+942+generator 5`.

    `net` is the network, or anything that `read_case` takes.
    `decimal` is "." or ","; by default it is worked out from the numbers.
    Raises `InputError`, which lists every fault by row.
    """
    grid = grid_of(net)
    file = locate_file(path)
    sheet = open_named(file, _COLUMNS, ["branch", "from"])
    refuse_unread_outages(sheet, _COLUMNS)
    records = read_records(sheet, _COLUMNS, _NUMERIC, decimal)
    amounts = {key: AmountColumn(sheet, key, kind, f"the {key}") for key, kind in _NUMERIC.items()}
    groups = grouped(sheet, records, partial(_default_name, grid))
    drafts = {name: _draft(sheet, grid, amounts, rows) for name, rows in groups.items()}
    builder = _Builder(sheet, drafts)
    constraints = [builder.build(name, []) for name in drafts]
    sheet.finish()
    if not constraints:
        warn(f"{file}: it lists no constraint")
    return [constraint for constraint in constraints if constraint]


def _default_name(grid: Grid, record: Record) -> str:
    """A name for a row that has none, like that of a critical constraint."""
    if not (branch := branch_of(grid, record)):
        return ""
    lines, units = outage_of(grid, record)
    lost = [k if isinstance(k, tuple) else grid.id_of("branch", cast("int", k) - 1) for k in lines]
    change = outage_name(lost, [grid.id_of("gen", unit - 1) for unit in units])
    return branch_name(grid.id_of("branch", branch[0] - 1), change if lines or units else "")


def _draft(
    sheet: Sheet, grid: Grid, amounts: dict[str, AmountColumn], records: list[Record]
) -> _Draft:
    draft = _Draft(records[0].number)
    for record in records:
        row, cells = record
        numbers = {
            key: amounts[key].read(row, cells[key], finite=False) for key in amounts if cells[key]
        }
        settings: dict[str, Any] = {k: v for k, v in numbers.items() if not math.isnan(v)}
        coefficient = settings.pop("coefficient", 1.0)
        with faults_of(sheet, row):
            if any(lost := outage_of(grid, record, "outage" in draft.settings)):
                settings |= {"outage": lost[0], "generator_outage": lost[1]}
        for key, value in settings.items():
            if draft.settings.setdefault(key, value) != value:
                sheet.fault(row, f"the name is repeated with another {key} than in row {draft.row}")
        with faults_of(sheet, row):
            term, sign = _term(grid, record)
            if term in draft.terms:
                raise InputError(
                    f"{term!r} is repeated in this constraint, after row {draft.row_of[term]}"
                )
            draft.terms[term] = sign * coefficient
            draft.row_of[term] = row
    return draft


def _term(grid: Grid, record: Record) -> tuple[int | str, int]:
    branch, member = branch_of(grid, record), unguarded(record.cells["member"])
    if bool(branch) == bool(member):
        raise InputError("a row needs either a branch or a member")
    return branch or (member, 1)


class _Builder:
    """Builds each constraint after its members, wherever they stand in the file."""

    def __init__(self, sheet: Sheet, drafts: dict[str, _Draft]) -> None:
        self._sheet, self._drafts = sheet, drafts
        self._spelling = {name_key(name): name for name in drafts}
        self._built: dict[str, Constraint | None] = {}
        self._levels: dict[str, int] = {}  # how deep each one's own members are nested

    def build(self, name: str, within: list[str]) -> Constraint | None:
        """None if it has a fault, which the sheet then holds."""
        if name not in self._built:
            draft = self._drafts[name]
            terms: dict[Any, float] = {}
            for term, coefficient in draft.terms.items():
                with faults_of(self._sheet, draft.row_of[term]):
                    found = term if isinstance(term, int) else self._member(term, [*within, name])
                    if found:
                        terms[found] = terms.get(found, 0.0) + coefficient
            self._built[name] = None
            with faults_of(self._sheet, draft.row):
                self._built[name] = Constraint(name, terms, **draft.settings) if terms else None
        return self._built[name]

    def _member(self, name: str, within: list[str]) -> Constraint | None:
        if name_key(name) not in self._spelling:
            raise InputError(f"the member {name!r} is not a constraint of this file")
        name = self._spelling[name_key(name)]
        if name in within:
            raise InputError(
                f"{name!r} contains itself: {' > '.join([*within[within.index(name) :], name])}"
            )
        if len(within) + self._levels.get(name, 0) > MAX_NESTING:
            raise InputError(f"members are nested more than {MAX_NESTING} deep")
        outage = self._drafts[name].outage
        if any(outage) and outage != self._drafts[within[-1]].outage:
            raise InputError(f"the member {name!r} is taken after another outage")
        member, owner = self.build(name, within), within[-1]
        self._levels[owner] = max(self._levels.get(owner, 0), self._levels.get(name, 0) + 1)
        return member
