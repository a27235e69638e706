"""Subsystems from a `.sub` file."""

import numpy as np

from fastsens_kernels.arrays import Mask

from ...errors import InputError, listing, warn
from ...groups import Group
from ...network.grid import name_key
from ...network.network import Case, grid_of
from ...network.shift_keys import KEY_WORDS, as_group, group_weights, keyed_group
from ...type_aliases import FilePath
from ..locate import locate_file
from .elements import CRITERIA, Elements
from .scaling import Key, scaled_key
from .statements import Statement, Statements

_OPENINGS = ("SUBSYSTEM", "SYSTEM")


def read_subsystems(path: FilePath, net: Case) -> dict[str, Group]:
    """Read a PSS/E `.sub` file: a `Group` for each subsystem, by name.

    A subsystem has the buses that meet any of its criteria: areas, zones, owners, buses and kV.
    Inside a JOIN, a bus must meet one of each kind. The shift key is that of PARTICIPATE or SCALE;
    else the units' generation, else their capacity, else the load, else equal shares.

    `net` is the network, or anything that `read_case` takes. A subsystem that has no bus in it is
    left out, with a warning. Raises `InputError`, which lists every fault by line.
    """
    elements, file = Elements(grid_of(net)), Statements(locate_file(path))
    found: dict[str, _Subsystem] = {}
    file.is_reference = lambda line: len(line) == 2 and name_key(line.last_word) in found
    for statement in file:
        with file.noting(statement.number):
            statement.expect(*_OPENINGS)
            subsystem = _Subsystem(elements, file, statement, found)
            if found.setdefault(name_key(subsystem.name), subsystem) is not subsystem:
                raise InputError(f"the name {subsystem.name!r} is repeated")
    file.finish()
    groups = {each.name: each.group for each in found.values()}
    if empty := [repr(name) for name, group in groups.items() if group is None]:
        warn(f"{file.path}: subsystem {listing(empty)} has no bus of the case, so it is left out")
    elif not groups:
        warn(f"{file.path}: it lists no subsystem")
    return {name: group for name, group in groups.items() if group}


class _Subsystem:
    def __init__(
        self,
        elements: Elements,
        file: Statements,
        opening: Statement,
        earlier: "dict[str, _Subsystem]",
    ) -> None:
        self._elements, self._file, self._earlier = elements, file, earlier
        self.name, grid = opening.word(), elements.grid
        # By bus: whether it meets a criterion, is no member all the same, and is not in the key.
        self._meets, self._skipped, self._excepted = np.zeros((3, grid.bus_count), bool)
        # PARTICIPATE's weights, and those of SCALE: by bus, and the parts of those by unit.
        self._shares: Key = np.zeros(grid.bus_count), np.zeros(len(grid.gen))
        self._scaled: Key | None = None
        for statement in file.body(opening, repr(self.name), *_OPENINGS):
            with file.noting(statement.number):
                self._read(statement)
        self.members = self._meets & ~self._skipped
        self.group = self._group() if self.members.any() else None

    def _read(self, statement: Statement) -> None:
        if statement.take("JOIN"):
            self._meets |= self._joined(statement)
        elif statement.take("PARTICIPATE"):
            self._participate(statement)
        elif statement.take("SKIP"):
            self._skipped |= self._criterion(statement)[1]
        elif statement.take("SCALE"):
            with self._file.noting(statement.number):
                self._scaled = scaled_key(self._elements.grid, statement)
            while statement and not statement.peek("EXCEPT"):  # what is left of a faulty line
                statement.word()
        while statement:
            if statement.take("EXCEPT"):
                self._except(statement)
            else:
                self._meets |= self._criterion(statement)[1]

    def _named(self, name: str) -> "_Subsystem":
        if name_key(name) not in self._earlier:
            raise InputError(f"there is no subsystem {name!r} before this line")
        return self._earlier[name_key(name)]

    def _criterion(self, statement: Statement) -> tuple[str, Mask]:
        if statement.take(*_OPENINGS):
            return "subsystem", self._named(statement.word()).members
        return self._elements.criterion(statement)

    def _except(self, opening: Statement) -> None:
        """After SCALE, its buses only leave the key. They are on its line, or in a block."""
        left_out = self._skipped if self._scaled is None else self._excepted
        for statement in [opening] if opening else self._file.block(opening, "EXCEPT"):
            with self._file.noting(statement.number):
                while statement:
                    left_out |= self._criterion(statement)[1]
        opening.rest()

    def _joined(self, opening: Statement) -> Mask:
        if opening and not opening.peek(*CRITERIA, *_OPENINGS, "END"):
            opening.word()  # its label
        by_column: dict[str, Mask] = {}
        for statement in self._file.body(opening, "a JOIN", *_OPENINGS, "JOIN"):
            with self._file.noting(statement.number):
                while statement:
                    column, meets = self._criterion(statement)
                    by_column[column] = by_column.get(column, False) | meets
        return np.asarray(np.all([*by_column.values()] or False, axis=0))

    def _participate(self, opening: Statement) -> None:
        grid, (by_bus, by_unit) = self._elements.grid, self._shares
        running = grid.at_generator_buses(np.ones(len(grid.gen)))[grid.gen_bus]
        at_buses = np.zeros(grid.bus_count)
        for statement in self._file.block(opening, "PARTICIPATE"):
            with self._file.noting(statement.number):
                if statement.expect("BUS", *_OPENINGS) == "BUS":
                    bus = self._elements.bus(statement)
                    at_buses[bus] += statement.amount() if statement else 1
                    self._meets[bus] = True
                else:
                    part = self._named(statement.word())
                    if part.group is None:
                        raise InputError(f"subsystem {part.name!r} has no bus of the case")
                    weights, units = group_weights(grid, part.group)
                    share = (statement.amount() if statement else 1) / weights.sum()
                    by_bus += weights * share
                    by_unit += units * share
                    self._meets |= part.members
                statement.finish()
        by_bus += at_buses  # a bus's share is its units', so that it goes with them
        by_unit += at_buses[grid.gen_bus] * grid.gen_on / np.maximum(running, 1)
        if opening.take("INCLUDE"):  # a bus has its weight whether or not a unit runs there
            opening.expect("OFFLINE")
        opening.finish()

    def _group(self) -> Group:
        grid, members = self._elements.grid, self.members
        if key := self._shares if self._shares[0].any() else self._scaled:
            moves = members & ~self._excepted
            return as_group(grid, self.name, members, key[0] * moves, key[1] * moves[grid.gen_bus])
        keyed = (keyed_group(grid, self.name, members, key) for key in KEY_WORDS)
        equal = 1.0 * members, np.zeros(len(grid.gen))
        return next(filter(None, keyed), None) or as_group(grid, self.name, members, *equal)
