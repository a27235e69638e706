"""The loads and shunts that a contingency switches by id, though a bus keeps only their sum."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np

from ...case_formats.columns import Records
from ...case_formats.equipment import FIXED_SHUNT, LOAD, MOTOR, SHUNT, SWITCHED_SHUNT, id_of_code
from ...errors import InputError, listing, warn
from ...network.grid import Grid
from .elements import CIRCUIT, Elements
from .statements import Statement

_NAMES = {LOAD: "load", FIXED_SHUNT: "fixed shunt", SWITCHED_SHUNT: "switched shunt"}
_ROUNDING = 1e-6  # MW or MVAr
_MOST_PARTS_TO_TRY = 10


@dataclass
class _Part:
    id: str  # blank for a motor, which is no load to a list
    is_on: bool
    mva: complex


class Switching(NamedTuple):
    """The MW + j MVAr of a bus's loads or shunts in service, around one statement."""

    bus: int
    before: complex
    after: complex
    leaves_none: bool

    def applied_to(self, now: complex) -> complex:
        """What is left of `now`. Earlier statements have changed all the parts alike."""
        if self.leaves_none:
            return 0j
        before, after = self.before, self.after
        mw = now.real * after.real / before.real if before.real else now.real + after.real
        mvar = now.imag * after.imag / before.imag if before.imag else now.imag + after.imag
        return complex(mw, mvar)


def switched_shunts_at(grid: Grid, bus: int) -> Records:
    controls = grid.equipment["control"]
    return controls[(controls["kind"] == SHUNT) & (controls["element"] == grid.bus["bus"][bus])]


def shunt_at(grid: Grid, kind: int, bus: int) -> complex:
    """MW + j MVAr of the fixed or of the switched shunts in service."""
    switched = 1j * float(switched_shunts_at(grid, bus)["setting"].sum())
    whole = complex(grid.bus["shunt_conductance"][bus], grid.bus["shunt_susceptance"][bus])
    return switched if kind == SWITCHED_SHUNT else whole - switched


class BusParts:
    """Which of them are in service, as one contingency goes on."""

    def __init__(self, elements: Elements) -> None:
        self._elements, self._grid = elements, elements.grid
        self._parts: dict[tuple[int, int], list[_Part]] = {}  # by kind and bus

    def switch(self, statement: Statement, kind: int, turn_on: bool) -> Iterator[Switching]:
        """`[id] FROM BUS n [CKT id]`. With no id, it means all of that kind at the bus."""
        wanted = None if statement.peek("FROM", "AT", "TO") else statement.word().upper()
        bus = self._elements.bus_after(statement, "FROM", "AT", "TO")
        if wanted is None and statement.take(*CIRCUIT):
            wanted = statement.word().upper()
        statement.finish()
        sections = np.flatnonzero(self._elements.sections(bus)).tolist()
        for section in sections:
            if (kind, section) not in self._parts:
                self._parts[kind, section] = self._in_case(kind, section, wanted is not None)
        ids = [part.id for k in sections for part in self._parts[kind, k] if part.id]
        means_all_load = wanted is None and kind == LOAD and not turn_on
        if not (means_all_load or (ids and wanted in (None, *ids))):
            lacks = f"bus {self._grid.bus_ids[bus]} has no {_NAMES[kind]}"
            known = listing(map(repr, dict.fromkeys(ids)))
            raise InputError(f"{lacks} {wanted!r}; it has {known}" if ids else lacks)
        for section in sections:
            parts = self._parts[kind, section]
            before = sum((part.mva for part in parts if part.is_on), 0j)
            named = [part for part in parts if wanted in (None, part.id) and part.is_on != turn_on]
            for part in named:
                part.is_on = turn_on
            left = [part.mva for part in parts if part.is_on]
            if named or means_all_load:
                yield Switching(section, before, sum(left, 0j), not left)

    def _in_case(self, kind: int, bus: int, is_by_id: bool) -> list[_Part]:
        """A case without their ids counts them from 1."""
        grid, table = self._grid, self._grid.equipment["load_or_shunt"]
        rows = table[table["bus"] == grid.bus["bus"][bus]]
        parts = [
            _Part(
                "" if row["kind"] == MOTOR else id_of_code(row["id"]),
                bool(row["in_service"]),
                complex(row["mw"], row["mvar"]),
            )
            for row in rows[np.isin(rows["kind"], (kind, MOTOR if kind == LOAD else kind))]
        ]
        running = [part for part in parts if part.is_on]
        if kind == SWITCHED_SHUNT:  # their controls know where they stand now
            settings = switched_shunts_at(grid, bus)["setting"].tolist()
            ids = [part.id for part in running[: len(settings)]]
            return [part for part in parts if not part.is_on] + [
                _Part(name or str(count), True, 1j * mvar)
                for count, (name, mvar) in enumerate(zip_longest(ids, settings), 1)
            ]
        load = complex(grid.bus["load"][bus], grid.bus["reactive_load"][bus])
        whole = load if kind == LOAD else shunt_at(grid, kind, bus)
        listed = sum((part.mva for part in running), 0j)
        changed = (
            f"the {_NAMES[kind]} of bus {grid.bus_ids[bus]} has changed since the file was read"
        )
        if abs(whole - listed) <= _ROUNDING and (len(table) or kind != LOAD):
            return parts
        if parts and (states := _states_that_sum_to(whole, parts)):  # as after a contingency
            for part, is_on in zip(parts, states, strict=True):
                part.is_on = is_on
            if is_by_id:
                names = listing(repr(part.id) for part in parts if part.is_on) or "none"
                warn(f"{changed}; going by its sum, {names} is taken to be in service")
            return parts
        if not running:
            if kind == LOAD and is_by_id and grid.extra("bus", "further_loads")[bus]:
                raise InputError(f"bus {grid.bus_ids[bus]} has several loads, and only their sum")
            return [*parts, _Part("1", True, whole)]
        if len(running) > 1 and is_by_id:
            warn(f"{changed}, so each of its {len(running)} parts is taken to have changed alike")
        for part in running:
            mw_share = part.mva.real / listed.real if listed.real else 1 / len(running)
            mvar_share = part.mva.imag / listed.imag if listed.imag else mw_share
            part.mva = complex(whole.real * mw_share, whole.imag * mvar_share)
        return parts


def _states_that_sum_to(whole: complex, parts: list[_Part]) -> list[bool]:
    """Which parts are in service, if just one choice of them gives that sum. Otherwise []."""
    if len(parts) > _MOST_PARTS_TO_TRY:
        return []
    choices = np.array(list(product((False, True), repeat=len(parts))))
    fitting = choices[abs(choices @ [part.mva for part in parts] - whole) <= _ROUNDING]
    return fitting[0].tolist() if len(fitting) == 1 else []
