"""The statements inside one contingency of a `.con` file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ...constraints import Contingency, Share
from ...errors import InputError
from ...network.grid import name_key
from ...network.shift_keys import group_weights
from .elements import Elements
from .following import Amount
from .shunts import SHUNT_WORDS, Shunts
from .statements import Statement

_OPEN = ("OPEN", "TRIP", "DISCONNECT", "REMOVE")
_BRANCH = ("BRANCH", "LINE", "TRANSFORMER")
_UNIT = ("UNIT", "MACHINE", "GENERATOR")
_DC_LINE = ("TWOTERMDC", "MULTITERMDC", "VSCDC", "DCLINE", "DC")
_SIGNS = {"INCREASE": 1, "RAISE": 1, "DECREASE": -1, "REDUCE": -1}
_SET = ("SET", "CHANGE", "ALTER", "MODIFY")
_POWERS = ("LOAD", "GENERATION")


class Events:
    """They act in order. Load changes at its power factor, and a bus's units in proportion."""

    def __init__(self, elements: Elements) -> None:
        self._elements, self._grid = elements, elements.grid
        self._lost: dict[str, list[int]] = {"branch": [], "gen": [], "bus": [], "dcline": []}
        self._closed: list[int] = []
        self._loads: dict[int, Amount] = {}  # by bus, where they have changed
        self._outputs: dict[int, Amount] = {}  # likewise by unit
        self._made_up: dict[int, Amount] = {}
        self._shunts = Shunts(elements)

    def read(self, statement: Statement, pickup: Iterable[Statement] | None) -> None:
        """`pickup` are the lines of its DISPATCH block, which make up for what it changes."""
        before = self._added() if pickup is not None else Amount()
        if statement.take(*_OPEN):
            self._open(statement)
        elif statement.take("CLOSE"):
            statement.expect(*_BRANCH)
            branches = self._elements.branch(statement)[0]
            self._lost["branch"] = [k for k in self._lost["branch"] if k not in branches]
            self._closed += branches
        elif statement.take("BLOCK"):
            self._block(statement)
        elif statement.take("MOVE"):
            self._move(statement)
        else:
            self._change(statement)
        statement.finish()
        if pickup is not None:
            self._make_up(before - self._added(), pickup)

    def _open(self, statement: Statement) -> None:
        elements = self._elements
        if statement.take(*_BRANCH):
            self._lost["branch"] += sorted(elements.branch(statement)[0])
        elif statement.take("THREEWINDING"):
            self._lost["branch"] += elements.branch(statement)[0][:1]
        elif statement.take("BUS"):
            self._lost["bus"] += np.flatnonzero(elements.sections(elements.bus(statement))).tolist()
        elif statement.take(*_UNIT):
            machine = statement.word()
            self._lost["gen"].append(
                elements.unit(machine, self._bus_after(statement, "FROM", "AT"))
            )
        elif statement.peek(*SHUNT_WORDS):
            self._shunts.remove(statement)
        else:
            statement.expect("LOAD")
            has_id = not statement.peek("FROM", "AT") and statement.word()
            bus = self._bus_after(statement, "FROM", "AT")
            sections = np.flatnonzero(elements.sections(bus))
            loaded = np.count_nonzero(self._grid.bus["load"][sections])
            if has_id and loaded + self._grid.extra("bus", "further_loads")[sections].sum() > 1:
                raise InputError(
                    f"bus {self._grid.bus_ids[bus]} has several loads, and only their sum is kept; "
                    "decrease it by that one's MW"
                )
            self._loads |= dict.fromkeys(sections.tolist(), Amount())

    def _bus_after(self, statement: Statement, *keywords: str) -> int:
        statement.expect(*keywords)
        statement.expect("BUS")
        return self._elements.bus(statement)

    def _block(self, statement: Statement) -> None:
        statement.expect(*_DC_LINE)
        statement.take("LINE")
        name, count = statement.word(), len(self._grid.dcline)
        names = self._grid.texts.get("dcline_name") or [str(k + 1) for k in range(count)]
        if not (lines := [k for k, own in enumerate(names) if name_key(own) == name_key(name)]):
            raise InputError(f"there is no DC line {name!r}")
        self._lost["dcline"] += lines

    def _change(self, statement: Statement) -> None:
        verb = statement.expect(*_SIGNS, *_SET)
        statement.expect("BUS")
        bus, power = self._elements.bus(statement), statement.expect(*_POWERS, "SHUNT")
        is_absolute = statement.expect(*["BY", "TO"][: 1 + (verb in _SET)]) == "TO"
        if power == "SHUNT":
            self._shunts.change(statement, bus, 0 if is_absolute else _SIGNS.get(verb, 1))
            return
        mw = self._in_mw(statement.amount(), statement.expect("MW", "PERCENT", "%"), bus, power)
        change = mw - self._now(bus, power).real if is_absolute else mw * _SIGNS.get(verb, 1)
        self._add(bus, power, change)

    def _move(self, statement: Statement) -> None:
        amount, unit = statement.amount(), statement.expect("MW", "PERCENT", "%")
        power = statement.expect(*_POWERS)
        source, target = self._bus_after(statement, "FROM"), self._bus_after(statement, "TO")
        before = self._now(source, power)
        mw = self._in_mw(amount, unit, source, power)
        self._add(source, power, mw * -1)
        if power == "LOAD":
            self._loads[target] = self._load(target) + before - self._now(source, power)
        else:
            self._add(target, power, mw)

    def _in_mw(self, amount: float, unit: str, bus: int, power: str) -> Amount:
        return Amount(amount) if unit == "MW" else self._now(bus, power).real * (amount / 100)

    def _case_load(self, bus: int) -> Amount:
        own = self._grid.bus[bus]
        return Amount(complex(own["load"], own["reactive_load"]), {("bus", bus): 1.0})

    def _case_output(self, unit: int) -> Amount:
        return Amount(float(self._grid.device_mw[unit]), {("gen", unit): 1.0})

    def _load(self, bus: int) -> Amount:
        return self._loads.get(bus) or self._case_load(bus)

    def _parts(self, bus: int, power: str) -> dict[int, Amount]:
        """The load of each of the bus's sections, or the output of each unit that runs there."""
        if power == "LOAD":
            return {k: self._load(k) for k in np.flatnonzero(self._elements.sections(bus)).tolist()}
        grid, units = self._grid, self._elements.units_at(bus).tolist()
        running = (k for k in units if grid.gen_on[k] and k not in self._lost["gen"])
        return {k: self._outputs.get(k) or self._case_output(k) for k in running}

    def _now(self, bus: int, power: str) -> Amount:
        return sum(self._parts(bus, power).values(), Amount())

    def _add(self, bus: int, power: str, change: Amount) -> None:
        parts, total = self._parts(bus, power), self._now(bus, power).mw
        if power == "LOAD" and not total:
            self._loads[bus] = self._load(bus) + change
        elif parts:
            changed = self._loads if power == "LOAD" else self._outputs
            for place, own in parts.items():
                share = own.mw / total if total else 1 / len(parts)
                mvar = 1j * own.mva.imag * change.mw / total if total else 0j
                changed[place] = own + change * share + Amount(mvar)
        elif change.mw:
            raise InputError(f"bus {self._grid.bus_ids[bus]} has no unit in service")

    def _make_up(self, mw: Amount, lines: Iterable[Statement]) -> None:
        grid, shares = self._grid, np.zeros(self._grid.bus_count)
        for line in lines:
            if line.expect("BUS", "SUBSYSTEM") == "BUS":
                key = 1.0 * (np.arange(grid.bus_count) == self._elements.bus(line))
            else:
                key, by_unit = group_weights(grid, self._elements.group(line.word()))
                key -= grid.by_bus(grid.gen_bus[self._lost["gen"]], by_unit[self._lost["gen"]])
            shares += key / (key.sum() or 1) * (line.amount() if line else 1)
            line.finish()
        if not shares.sum() > 0:
            raise InputError("its DISPATCH block has no bus to make up for it")
        for bus in np.flatnonzero(shares).tolist():
            self._made_up[bus] = self._made_up.get(bus, Amount()) + mw * (
                shares[bus] / shares.sum()
            )

    def _changes(self) -> dict[int, Amount]:
        """What is added by bus, apart from what is lost."""
        changes = defaultdict(Amount, self._made_up)
        for bus, load in self._loads.items():
            changes[bus] += self._case_load(bus) - load
        for unit in self._outputs.keys() - self._lost["gen"]:
            changes[int(self._grid.gen_bus[unit])] += self._outputs[unit] - self._case_output(unit)
        return changes

    def _added(self) -> Amount:
        """The MW that all the statements so far add, less those that they lose."""
        grid, buses = self._grid, sorted(set(self._lost["bus"]))
        units = {*self._lost["gen"], *np.flatnonzero(np.isin(grid.gen_bus, buses)).tolist()}
        added = [own for bus, own in self._changes().items() if bus not in buses]
        added += [self._case_output(unit) * -1 for unit in units]
        added += map(self._case_load, buses)
        rest = float((grid.shunt_load - grid.dcline_injections)[buses].sum())
        return sum(added, Amount(rest)).real

    def _shares(self, changes: dict[int, Amount]) -> Iterator[Share]:
        grid = self._grid
        for bus, change in changes.items():
            for (table, position), share in change.shares.items():
                at = grid.bus_ids.item(bus)
                if table == "gen":
                    yield Share(at, table, position + 1, share, self._case_output(position).mw)
                elif share:
                    load = self._case_load(position).mva
                    mvar = load.imag if bus in self._loads else None
                    yield Share(at, table, grid.bus_ids.item(position), share, load.real, mvar)

    def contingency(self, name: str) -> Contingency:
        """With rows from 1 as the ids of all but buses."""
        ids, changes = self._grid.bus_ids, self._changes()
        added = {ids.item(bus): complex(change.mva) for bus, change in changes.items()}
        branches, units, lines = (
            [k + 1 for k in self._lost[t]] for t in ("branch", "gen", "dcline")
        )
        return Contingency(
            name,
            branches,
            units,
            buses=ids[self._lost["bus"]],
            dc_lines=lines,
            close=[k + 1 for k in self._closed],
            injections={bus: mva.real for bus, mva in added.items() if mva.real},
            reactive={bus: mva.imag for bus, mva in added.items() if mva.imag},
            shunts=self._shunts.by_id,
            _shares=tuple(self._shares(changes)),
        )
