"""Contingencies from a `.con` file."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...constraints import Contingency, shares_of
from ...errors import InputError, listing, warn
from ...memory import require
from ...network.grid import Grid
from .automatic import ORDERS, expand
from .elements import Elements, Subsystems
from .events import Events, take_dispatch_block
from .pickup import Pickup
from .statements import Statement, Statements

_DIRECTIONS = ("UP", "DOWN")
_BYTES_PER_SHARE = 250  # with its part of the injections


def read_con(
    path: Path, grid: Grid, subsystems: Subsystems, skipped: list[str] | None
) -> list[Contingency]:
    """With a list for those that are `skipped`, only a fault of structure is an error."""
    reader = _Reader(Elements(grid, subsystems), file := Statements(path), skipped)
    for statement in file:
        reader.read(statement)
    file.finish()
    return reader.contingencies()


def name_of(header: Statement) -> str:
    """What follows CONTINGENCY, without the category, frequency and duration that no study uses."""
    is_quoted, words = header.is_quoted, [header.word()] if header else []
    while header:
        if header.next_word.upper() == "CATEGORY" and not header.is_quoted:
            break
        if (
            is_quoted
            and header.has_number()
            and (len(header) == 2 or header.peek("CATEGORY", at=2))
        ):
            break
        words.append(header.word())
    return " ".join(words).strip()


def warn_of_missing_pickup(path: Path, names: list[str]) -> None:
    if names:
        warn(
            f"{path}: the slack makes up for MW of {listing(map(repr, names))}, "
            "since no bus of the DISPATCH block is left in their island"
        )


class _Entry(NamedTuple):
    change: Events | Contingency  # the latter from an automatic statement
    defaults: dict[str, Pickup]  # the last DEFAULT DISPATCH before it, by direction
    pickup: Pickup | None = None  # the automatic statement's


class _Reader:
    def __init__(self, elements: Elements, file: Statements, skipped: list[str] | None) -> None:
        self._elements, self._file, self._left_out = elements, file, skipped
        self._skipped_branches = np.zeros(elements.grid.branch_count, bool)
        self._entries: dict[str, _Entry] = {}
        # By direction, or "" for both. The first blocks also hold for what comes before them.
        self._defaults: dict[str, Pickup] = {}
        self._first_defaults: dict[str, Pickup] = {}

    def read(self, statement: Statement) -> None:
        """Read one statement, with its block."""
        if statement.take("CONTINGENCY"):
            self._contingency(statement)
        elif statement.take("SKIP"):
            self._skipped_branches |= self._elements.skip_block(
                statement, self._file, self._left_out
            )
        elif not statement.take("CATEGORY", "VALUE"):
            lines = take_dispatch_block(self._file, statement)
            with self._file.by_itself(statement, self._left_out):
                if lines is not None and statement.take("DEFAULT"):
                    self._default_dispatch(statement, lines)
                else:
                    self._automatic(statement, lines)

    def _default_dispatch(self, statement: Statement, lines: list[Statement]) -> None:
        direction = statement.take(*_DIRECTIONS)
        statement.finish()
        self._defaults = self._defaults | {direction: Pickup(self._elements, lines)}
        self._first_defaults = self._defaults | self._first_defaults

    def _automatic(self, statement: Statement, lines: list[Statement] | None) -> None:
        """Statements may overlap. Two branches with the same ends and circuit get a name each."""
        if lines is not None and not statement:
            raise InputError("a DISPATCH block needs a statement before it, or DEFAULT")
        order = statement.expect(*ORDERS)
        outages = expand(self._elements, order, statement, self._skipped_branches)
        pickup = None if lines is None else Pickup(self._elements, lines)
        for outage in outages:
            entry = _Entry(outage, self._defaults, pickup)
            name = str(outage.name)
            while (earlier := self._entries.setdefault(name, entry)) is not entry and (
                earlier.change != outage or earlier.pickup is not pickup
            ):
                name = f"{name}'"

    def _contingency(self, header: Statement) -> None:
        name, events = name_of(header), Events(self._elements)
        with self._file.skipping(self._left_out, name) as faults:
            if not name or name in self._entries:
                fault = f"the name {name!r} is repeated" if name else "the name is missing"
                faults.append((header.number, fault))
            events.read_block(self._file, header, name, faults)
        if not faults:
            self._entries[name] = _Entry(events, self._defaults)

    def contingencies(self) -> list[Contingency]:
        contingencies, short, share_count = [], [], 0
        for name, (change, blocks, pickup) in self._entries.items():
            blocks = self._first_defaults | blocks
            if isinstance(change, Contingency) and not (blocks or pickup):
                contingencies.append(change if change.name == name else replace(change, name=name))
                continue
            events = (
                change
                if isinstance(change, Events)
                else Events.losing(self._elements, change, pickup)
            )
            defaults = {
                way: block for way in _DIRECTIONS if (block := blocks.get(way, blocks.get("")))
            }
            contingencies.append(events.contingency(name, defaults))
            short += [name] * events.is_short
            if count := len(shares_of(contingencies[-1])):
                share_count += count
                what = f"{self._file.path}: the pickup of {len(contingencies):,} contingencies"
                require(_BYTES_PER_SHARE * share_count, what, "give that subsystem as the `slack`")
        warn_of_missing_pickup(self._file.path, short)
        return contingencies
