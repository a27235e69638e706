"""The buses, branches and units that a statement names."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ...case_formats.equipment import id_code
from ...errors import InputError, listing
from ...groups import Group
from ...network.grid import Grid, name_key
from ...network.ids import bus_positions, locate_branch, locate_bus
from ...network.shift_keys import group_weights
from .statements import Statement, Statements

Subsystems: TypeAlias = Mapping[str, Group] | Iterable[Group] | None

CIRCUIT = ("CIRCUIT", "CKT", "CIRCUITS")
# By keyword: the column of the buses, and whether it takes a range.
_CRITERIA = {
    "BUS": ("bus", False),
    "BUSES": ("bus", True),
    "BUSRANGE": ("bus", True),
    "AREA": ("area", False),
    "AREAS": ("area", True),
    "ZONE": ("zone", False),
    "ZONES": ("zone", True),
    "OWNER": ("owner", False),
    "OWNERS": ("owner", True),
    "KV": ("base_kv", False),
    "KVRANGE": ("base_kv", True),
}
CRITERIA = tuple(_CRITERIA)
LINES = ("BRANCH", "BRANCHES", "LINE", "LINES")
SWITCHES = ("BREAKER", "BREAKERS", "SWITCH", "SWITCHES", "SWD", "SWDS")
_NAME_AND_KV = re.compile(r"(.*?)\s*(\d+\.?\d*)")
_KV_ROUNDING = 1e-6
ALL_SWITCHES = "one inside a bus needs a rating, or switches='all' (--switches all)"


class Elements:
    """A bus stands for all its sections, where open breakers part it."""

    def __init__(self, grid: Grid, subsystems: Subsystems = None) -> None:
        self.grid = grid
        groups = list(subsystems.values() if isinstance(subsystems, Mapping) else subsystems or ())
        if not all(isinstance(group, Group) for group in groups):
            raise InputError("subsystems must be Group objects, as from fastsens.read_subsystems")
        self._groups = {name_key(str(group.name)): group for group in groups}
        self._keys: dict[str, tuple[Floats, Floats]] = {}

    def group(self, name: str) -> Group:
        if name_key(name) not in self._groups:
            known = listing(repr(group.name) for group in self._groups.values())
            advice = f"there are {known}" if known else "give `subsystems` (--subsystems FILE.sub)"
            raise InputError(f"there is no subsystem {name!r}; {advice}")
        return self._groups[name_key(name)]

    def key(self, name: str) -> tuple[Floats, Floats]:
        """The weights of a subsystem, by bus and by unit."""
        if name not in self._keys:
            self._keys[name] = group_weights(self.grid, self.group(name))
        return self._keys[name]

    def bus_after(self, statement: Statement, *keywords: str) -> int:
        """`keyword BUS n`, with one of these keywords."""
        statement.expect(*keywords)
        statement.expect("BUS")
        return self.bus(statement)

    def bus(self, statement: Statement) -> int:
        """By its number, its name, or its name and kV."""
        grid, word = self.grid, statement.word()
        if word.isdecimal() and len(word) < 19:
            return locate_bus(grid, int(word))
        if name_key(word) not in grid.buses_by_name and (match := _NAME_AND_KV.fullmatch(word)):
            named = grid.buses_by_name.get(name_key(match[1]), ())
            found = {k for k in named if abs(grid.bus["base_kv"][k] - float(match[2])) < 0.5}
            if len(found) == 1:
                return found.pop()
        return locate_bus(grid, word)

    def sections(self, bus: int) -> Mask:
        return np.asarray((self.grid.whole_bus == bus) | (np.arange(self.grid.bus_count) == bus))

    def criterion(self, statement: Statement) -> tuple[str, Mask]:
        """Such as `AREAS 1 5`: the column, and the buses that meet it."""
        grid, (column, is_range) = self.grid, _CRITERIA[statement.expect(*CRITERIA)]
        if (column, is_range) == ("bus", False):
            return column, self.sections(self.bus(statement))
        low = statement.amount()
        high = statement.amount() if is_range else low
        if high < low:
            raise InputError(f"the range from {low:g} to {high:g} runs backward")
        if column == "owner" and "bus_owner" not in grid.extras:
            raise InputError("the case has no owners")
        values = grid.extra("bus", column) if column == "owner" else grid.bus[column]
        if column == "bus":
            ids = [each if isinstance(each, int) else np.nan for each in grid.bus_ids.tolist()]
            values = np.array(ids, float)[grid.whole_bus]
        inside = (low - _KV_ROUNDING <= values) & (values <= high + _KV_ROUNDING)
        return column, inside & ~grid.is_star_point

    def scope(self, statement: Statement) -> Mask:
        """The buses of `SUBSYSTEM name`, of `ALL BUSES`, or of one criterion."""
        grid = self.grid
        if statement.take("ALL"):
            statement.take("BUSES")
            return ~grid.is_star_point
        if not statement.take("SUBSYSTEM", "SYSTEM"):
            return self.criterion(statement)[1]
        members = bus_positions(grid, list(self.group(statement.word()).weights))
        return np.asarray(
            (np.bincount(members, minlength=grid.bus_count) > 0) & ~grid.is_star_point
        )

    def in_kv_range(self, statement: Statement) -> Mask:
        """The buses of any `[IN] KVRANGE low high` that follows, and else all."""
        if statement.peek("IN") and statement.peek("KV", "KVRANGE", at=1):
            statement.word()
        if statement.peek("KV", "KVRANGE"):
            return self.criterion(statement)[1]
        return np.ones(self.grid.bus_count, bool)

    def branches_of(self, statement: Statement, ties: bool) -> Mask:
        """By `IN scope`, or for `ties` by `FROM scope [TO scope]`. A transformer counts whole."""
        grid = self.grid
        statement.take("IN", "FROM")
        inside, at_kv = self.scope(statement), self.in_kv_range(statement)
        outside = ~inside
        if ties and statement.take("TO"):
            outside, at_kv = self.scope(statement), at_kv & self.in_kv_range(statement)
        by_lowest, start, end = statement.take("3WLOWVOLTAGE"), grid.from_bus, grid.to_bus
        statement.finish()
        chosen = inside[start] & inside[end]
        if ties:
            chosen = (inside[start] & outside[end]) | (outside[start] & inside[end])
        chosen &= at_kv[start] & at_kv[end]
        for windings in grid.three_winding.values():
            ends = np.append(start[windings], end[windings])
            ends = ends[~grid.is_star_point[ends] & at_kv[ends]]
            is_in = inside[ends]
            if ties:
                chosen[windings] = is_in.any() and (outside[ends] & ~is_in).any()
            elif by_lowest and len(ends):
                chosen[windings] = is_in[np.argmin(grid.bus["base_kv"][ends])]
            else:
                chosen[windings] = len(ends) > 1 and is_in.all()
        return np.asarray(chosen & (grid.extra("branch", "internal") == 0))

    def switches(self, keyword: str) -> Mask:
        """The branches that one of the `SWITCHES` stands for. Old cases mark them with @ or *."""
        grid = self.grid
        marks = np.array([text[:1] for text in grid.texts.get("circuit", ("",))], object)
        is_disconnector = (grid.extra("branch", "disconnector") > 0) | (marks == "*")
        is_breaker = ((grid.extra("branch", "switch") > 0) | (marks == "@")) & ~is_disconnector
        by_word = {"BRE": is_breaker, "SWI": is_disconnector, "SWD": is_breaker | is_disconnector}
        return np.asarray(by_word[keyword[:3]])

    def at_or_in(self, statement: Statement) -> Mask:
        """The branches of `FROM BUS n`, or of `IN scope`."""
        is_at_a_bus = statement.peek("FROM") and statement.peek("BUS", at=1)
        return self.branches_of(statement, ties=bool(is_at_a_bus))

    def skip_block(self, opening: Statement, file: Statements, skipped: list[str] | None) -> Mask:
        """The branches of what follows SKIP: one on that line, or a block of them."""
        branches = np.zeros(self.grid.branch_count, bool)
        opening.take(*LINES, *SWITCHES)
        next_starts = "CONTINGENCY", "INTERFACE", "FLOWGATE"
        for line in [opening] if opening else file.block(opening, "SKIP", *next_starts):
            with file.by_itself(line, skipped):
                branches[self.listed_branch(line)[0]] = True
        return branches

    def ties_outward(self, statement: Statement) -> dict[int, float]:
        """As terms of the MW that leave the scope. A transformer counts at its windings inside."""
        grid, again = self.grid, copy.deepcopy(statement)
        again.take("IN", "FROM")
        inside, ties = self.scope(again), np.flatnonzero(self.branches_of(statement, ties=True))
        signs = 1.0 * inside[grid.from_bus[ties]] - inside[grid.to_bus[ties]]
        return {k: sign for k, sign in zip(ties.tolist(), signs.tolist(), strict=True) if sign}

    def listed_branch(self, line: Statement) -> tuple[list[int], int]:
        """As `branch`, on a line of a block. That may start with MONITOR and a kind of branch."""
        line.take("MONITOR")
        if not self._is_a_bus(line):
            line.take(*LINES, *SWITCHES)
        return self.branch(line)

    def _is_a_bus(self, statement: Statement) -> bool:
        """Whether the next word can only be meant as one, with no BUS before it."""
        word, names = statement.next_word, self.grid.buses_by_name
        match = _NAME_AND_KV.fullmatch(word)
        is_named = name_key(word) in names or bool(match and name_key(match[1]) in names)
        return statement.is_quoted or word.isdecimal() or is_named

    def branch(self, statement: Statement) -> tuple[list[int], int]:
        """`[FROM] [BUS] i [TO] [BUS] j [TO BUS k] [CIRCUIT] [c]`, or a substation's switch.

        Returns the branch, the sections of a line from bus i on, or a transformer's windings in
        the order of those buses; and −1 if the first of them runs toward bus i.
        """
        grid, ends = self.grid, list[int]()
        if statement.peek("SUBSTATION") and statement.peek("NODE", at=3):
            return self._substation_switch(statement)
        if len(statement) == 1:  # a branch's own name
            raise statement.refusal()
        statement.take("FROM", "AT")
        while statement.take("TO") or len(ends) < 2:
            if statement and not (statement.take("BUS") or self._is_a_bus(statement)):
                raise statement.refusal()
            ends.append(self.bus(statement))
        circuit = _circuit(statement)
        if len(ends) == 2:
            if sections := self._line_sections(ends[0], ends[1], circuit):
                start = grid.from_bus[sections[0]]
                return sections, 1 if ends[0] in (start, grid.whole_bus[start]) else -1
            position, sign = locate_branch(grid, (*grid.bus_ids[ends].tolist(), circuit))
            return [position], sign
        for windings in grid.three_winding.values():
            starts = grid.whole_bus[grid.from_bus[windings]].tolist()
            own = grid.texts["circuit"][windings[0]].upper() if "circuit" in grid.texts else "1"
            if sorted(starts) == sorted(ends) and own == circuit:
                return [windings[starts.index(end)] for end in ends], 1
        *others, last = grid.bus_ids[ends]
        raise InputError(
            f"no transformer {circuit!r} has windings at buses {listing(others)} and {last}"
        )

    def _line_sections(self, start: int, end: int, circuit: str) -> list[int]:
        """The branches of that multi-section line from `start` on, or none."""
        table, numbers = self.grid.equipment["line_section"], self.grid.bus["bus"]
        table = table[table["id"] == id_code(circuit)]

        def running(first: int, last: int) -> list[int]:
            is_between = (table["from_bus"] == numbers[first]) & (table["to_bus"] == numbers[last])
            return [int(row) - 1 for row in table["branch"][is_between]]

        return running(start, end) or running(end, start)[::-1]

    def _substation_switch(self, statement: Statement) -> tuple[list[int], int]:
        """`SUBSTATION s FROM NODE a TO NODE b [CKT c]`. An open one may be no branch."""
        numbers = []
        for keywords in (["SUBSTATION"], ["FROM", "NODE"], ["TO", "NODE"]):
            for keyword in keywords:
                statement.expect(keyword)
            if not statement.next_word.isdecimal():
                raise statement.refusal()
            numbers.append(statement.amount())
        (substation, start, end), circuit = numbers, _circuit(statement)
        table = self.grid.equipment["substation_switch"]
        table = table[(table["substation"] == substation) & (table["id"] == id_code(circuit))]
        called = (
            f"switch {circuit!r} between nodes {start:g} and {end:g} of substation {substation:.0f}"
        )
        for sign, (first, last) in ((1, (start, end)), (-1, (end, start))):
            for switch in table[(table["from_node"] == first) & (table["to_node"] == last)]:
                if switch["branch"]:
                    return [int(switch["branch"]) - 1], sign
                if not switch["closed"]:
                    return [], sign
                raise InputError(f"the {called} is no branch; {ALL_SWITCHES}")
        raise InputError(f"there is no {called}")


def _circuit(statement: Statement) -> str:
    """`[CIRCUIT] [c]`, which ends the statement."""
    has_circuit = statement.take(*CIRCUIT) or statement
    circuit = statement.word().upper() if has_circuit else "1"
    statement.finish()
    return circuit
