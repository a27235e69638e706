"""What people call the elements: their buses' names and numbers, kV, circuit and fuel."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ..constraints import Contingency, branch_name, id_text
from ..errors import InputError
from .grid import Grid, positions_of
from .id_grammar import typed_id
from .ids import OutagePair, bus_positions, outage_positions, row_positions

_MOST_WORDS = 20  # between the plus signs of one id


class Names:
    """Tables are by position. Texts are by id, and leave anything that is no id as it is.

    `listed` has the contingencies of a list by name, or is None where a contingency is a branch.
    """

    def __init__(self, grid: Grid, listed: Mapping[object, Contingency] | None = None) -> None:
        self.grid, self._listed = grid, listed

    def with_contingencies(self, given: object) -> "Names":
        """For results under these contingencies: "n-1", None, or a list."""
        if given is None or isinstance(given, str):
            return self
        listed = [given] if isinstance(given, Contingency) else given
        assert isinstance(listed, Iterable)
        named = {each.name: each for each in listed if isinstance(each, Contingency)}
        branches = {
            each: Contingency(0, [each]) for each in listed if not isinstance(each, Contingency)
        }
        return Names(self.grid, named | branches)

    def positions(self, table: str, ids: Iterable[object]) -> Ints:
        """−1 for what is no id in that table."""
        grid, ids = self.grid, list(ids)
        if table in grid.labels:
            return np.array([grid.position_of_label[table].get(id_, -1) for id_ in ids], int)
        numbers = np.array([id_ if isinstance(id_, int | np.integer) else -1 for id_ in ids], int)
        if table == "bus":
            return positions_of(numbers, grid.bus_ids)
        return np.where((numbers > 0) & (numbers <= len(grid.tables[table])), numbers - 1, -1)

    # Tables

    def _texts(self, field: str, positions: Ints) -> list[str]:
        texts = self.grid.texts.get(field)
        return [texts[k].strip() for k in positions.tolist()] if texts else [""] * len(positions)

    def buses(self, positions: Ints) -> pd.DataFrame:
        names, kv = self._texts("bus_name", positions), self.grid.bus["base_kv"][positions]
        return pd.DataFrame({"bus_name": names, "kv": kv})

    def _ends(self, start: Ints, end: Ints) -> pd.DataFrame:
        columns: dict[str, object] = {}
        for side, buses in (("from", start), ("to", end)):
            columns[f"{side}_bus"] = self.grid.bus_ids[buses]
            columns[f"{side}_name"] = self._texts("bus_name", buses)
            columns[f"{side}_kv"] = self.grid.bus["base_kv"][buses]
        return pd.DataFrame(columns)

    def branches(self, positions: Ints) -> pd.DataFrame:
        ends = self._ends(self.grid.from_bus[positions], self.grid.to_bus[positions])
        return ends.assign(circuit=self._circuits(positions))

    def _circuits(self, positions: Ints) -> list[str]:
        """The case's own ids, or else parallel branches count from 1, as in `(from, to, 2)`."""
        grid = self.grid
        if "circuit" in grid.texts:
            return self._texts("circuit", positions)
        near = np.zeros(grid.bus_count, bool)
        near[grid.from_bus[positions]] = True
        others = np.flatnonzero(near[grid.from_bus] | near[grid.to_bus])
        low, high = np.sort([grid.from_bus[others], grid.to_bus[others]], axis=0).astype(np.int64)
        order = np.argsort(pairs := low * grid.bus_count + high, kind="stable")
        count = np.empty(len(others), int)
        count[order] = 1 + np.arange(len(order)) - np.searchsorted(pairs[order], pairs[order])
        return list(map(str, count[np.searchsorted(others, positions)].tolist()))

    def generators(self, positions: Ints) -> pd.DataFrame:
        buses = self.grid.gen_bus[positions]
        table = self.buses(buses)
        table.insert(0, "bus", self.grid.bus_ids[buses])
        return table.assign(
            machine=self._texts("machine", positions), fuel=self._texts("genfuel", positions)
        )

    def dc_lines(self, positions: Ints) -> pd.DataFrame:
        return self._ends(self.grid.dc_from_bus[positions], self.grid.dc_to_bus[positions])

    # Texts

    def _bus_text(self, position: int) -> str:
        number, names = self.grid.bus_ids[position], self.grid.texts.get("bus_name")
        name = names[position].strip() if names else ""
        return f"{name} ({number})" if name not in ("", str(number)) else str(number)

    def _kv_text(self, *buses: int) -> str:
        levels = dict.fromkeys(f"{kv:g}" for kv in self.grid.bus["base_kv"][list(buses)] if kv > 0)
        return f" {'/'.join(levels)} kV" if levels else ""

    def bus_texts(self, positions: Ints) -> list[str]:
        """'ALPHA (1) 345 kV'."""
        return [self._bus_text(bus) + self._kv_text(bus) for bus in positions.tolist()]

    def branch_texts(self, positions: Ints) -> list[str]:
        """'ALPHA (1) - BETA (2) 345/115 kV ckt 1'."""
        ends = self.grid.from_bus[positions].tolist(), self.grid.to_bus[positions].tolist()
        return [
            f"{self._bus_text(start)} - {self._bus_text(end)}{self._kv_text(start, end)} ckt {own}"
            for start, end, own in zip(*ends, self._circuits(positions), strict=True)
        ]

    def generator_texts(self, positions: Ints) -> list[str]:
        """'ALPHA (1) unit 2, coal'."""
        buses = map(self._bus_text, self.grid.gen_bus[positions].tolist())
        machines, names = self._texts("machine", positions), self._texts("gen_name", positions)
        units = [name or machine for machine, name in zip(machines, names, strict=True)]
        rest = units, self._texts("genfuel", positions)
        at = "" if "bus_name" in self.grid.texts else "bus "
        return [
            at + bus + f" unit {machine}" * bool(machine) + f", {fuel}" * bool(fuel)
            for bus, machine, fuel in zip(buses, *rest, strict=True)
        ]

    def bus(self, id_: object) -> str:
        """'ALPHA (1)'."""
        (position,) = self.positions("bus", [id_]).tolist()
        return str(id_) if position < 0 else self._bus_text(position)

    def branch(self, id_: object) -> str:
        """'17: ALPHA (1) - BETA (2) 345 kV ckt 1'."""
        found = self.positions("branch", [id_])
        return _joined(id_, self.branch_texts(found[found >= 0]))

    def generator(self, id_: object) -> str:
        found = self.positions("gen", [id_])
        return _joined(id_, self.generator_texts(found[found >= 0]))

    def unit(self, id_: object) -> str:
        """For a sentence: 'generator 5 at ALPHA (1) unit 2, coal'."""
        found = self.positions("gen", [id_])
        where = "".join(f" at {text}" for text in self.generator_texts(found[found >= 0]))
        return f"generator {_joined(id_, [])}{where}"

    def contingency(self, label: object) -> str:
        if label is None:
            return "base case"
        return _joined(label, self.lost(label))

    def lost(self, contingency: object) -> list[str]:
        """What it takes out. A constraint's own outage is labelled like 'outage 17+942'."""
        grid, listed = self.grid, self._listed
        if listed and contingency in listed:
            return self._event_texts(listed[contingency])
        if isinstance(contingency, OutagePair):
            return [text for one in contingency for text in self.lost(one)]
        if isinstance(contingency, str):
            return self.outage(contingency)
        try:
            branches = outage_positions(grid, [] if listed is not None else [contingency])  # type: ignore[list-item]
        except InputError:
            return []
        return self._lost_texts(branches, branches[:0])

    def _event_texts(self, given: Contingency) -> list[str]:
        grid = self.grid
        units, closed = row_positions(grid, given.generators, "generator"), given.close
        texts = self._lost_texts(outage_positions(grid, given.branches), units)
        texts += [f"bus {text}" for text in self.bus_texts(bus_positions(grid, given.buses))]
        texts += [f"DC line {typed_id(line)}" for line in given.dc_lines]
        if closed:
            texts += [
                f"closing {text}" for text in self.branch_texts(outage_positions(grid, closed))
            ]
        at = map(self._bus_text, bus_positions(grid, list(given.injections)).tolist())
        changes = zip(given.injections.values(), at, strict=True)
        texts += [f"{mw:+,.6g} MW at {bus}" for mw, bus in changes]
        at = map(self._bus_text, bus_positions(grid, list(given.shunts)).tolist())
        changes = zip(given.shunts.values(), at, strict=True)
        return texts + [f"shunts of {mvar:,.6g} MVAr at {bus}" for mvar, bus in changes]

    def _lost_texts(self, branches: Ints, units: Ints) -> list[str]:
        texts = self.branch_texts(branches) if len(branches) else []
        return texts + [f"generator at {text}" for text in self.generator_texts(units)]

    def outage(self, change: str) -> list[str]:
        """What the change of this name does, or nothing unless all of that is known."""
        kind, _, text = change.partition(" ")
        if kind == "contingency":
            known = (own for name, own in (self._listed or {}).items() if str(name) == text)
            return self._event_texts(given) if (given := next(known, None)) else []
        members = self._members(text.split("+")) if kind == "outage" else None
        branches, units = (
            [k for t, k in members or () if t == table] for table in ("branch", "gen")
        )
        return self._lost_texts(np.array(branches, int), np.array(units, int))

    def _members(self, words: list[str]) -> list[tuple[str, int]] | None:
        """The table and position of each id that these words spell. An id may hold a '+' itself."""
        spelt: dict[int, list[tuple[str, int]]] = {0: []}  # by the number of words that are used
        for stop in range(1, len(words) + 1):
            for first in (k for k in range(max(0, stop - _MOST_WORDS), stop) if k in spelt):
                text = "+".join(words[first:stop])
                table = "gen" if text.startswith("generator ") else "branch"
                if (position := self._spelt(table, text.removeprefix("generator "))) >= 0:
                    spelt[stop] = [*spelt[first], (table, position)]
                    break
        return spelt.get(len(words))

    def parts_of_limit(self, name: object) -> tuple[int, str]:
        """The branch's position, or −1, and the change in a name like 'branch 17 | outage 942'.

        Only a name that comes back as text is looked up so: in a user's table, or in a flag.
        """
        if not (isinstance(name, str) and name.startswith("branch ")):
            return -1, ""
        words = name.removeprefix("branch ").split(" | ")
        for count in range(len(words), 0, -1):
            position, change = (
                self._spelt("branch", " | ".join(words[:count])),
                " | ".join(words[count:]),
            )
            if position >= 0 and (not change or change.startswith(("outage ", "contingency "))):
                return position, change
        return -1, ""

    def constraint(self, name: object) -> str:
        """'branch 17: ALPHA (1) - BETA (2) 345 kV ckt 1 | outage 942: ...'."""
        position, change = self.parts_of_limit(name)
        if position < 0:
            return str(name)
        branch = branch_name(self.grid.id_of("branch", position))
        text = _joined(branch, self.branch_texts(np.array([position])))
        return f"{text} | {_joined(change, self.outage(change))}" if change else text

    def _spelt(self, table: str, text: str) -> int:
        """The position of the element whose id a constraint's name spells so, or −1."""
        if table in self.grid.labels:
            return self._spellings[table].get(text, -1)
        is_row = text.isdecimal() and len(text) < 19
        return int(self.positions(table, [int(text) if is_row else None])[0])

    @cached_property
    def _spellings(self) -> dict[str, dict[str, int]]:
        return {
            table: {id_text(label): position for position, label in enumerate(labels)}
            for table, labels in self.grid.labels.items()
        }

    def text(self, kind: object, id_: object) -> str:
        """For an id under the title `kind`, such as "branch" or "outage"."""
        if kind == "transfer" and isinstance(id_, tuple):
            return " > ".join(map(self.bus, id_))
        by_kind = {"bus": self.bus, "generator": self.generator, "constraint": self.constraint}
        by_kind |= {"branch": self.branch, "outage": self.branch, "contingency": self.contingency}
        return by_kind.get(str(kind), str)(id_)


def _joined(id_: object, texts: list[str]) -> str:
    typed = str(typed_id(id_))
    return f"{typed}: {' + '.join(texts)}" if texts else typed
