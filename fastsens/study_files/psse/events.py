"""The statements inside one contingency of a `.con` file."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from ...case_formats.equipment import LOAD
from ...constraints import Contingency, Share
from ...errors import InputError
from ...network.grid import name_key
from ...network.ids import bus_positions
from ..generator_cells import unit_at_bus, units_at
from .bus_parts import BusParts
from .elements import SWITCHES, Elements
from .following import Amount
from .pickup import Aftermath, Pickup, aftermath
from .shunts import Shunts, take_shunt
from .statements import Faults, Statement, Statements

_OPEN = ("OPEN", "TRIP", "DISCONNECT", "REMOVE")
_BRANCH = ("BRANCH", "LINE", "TRANSFORMER", *SWITCHES)
_UNIT = ("UNIT", "MACHINE", "GENERATOR")
_DC_LINE = ("TWOTERMDC", "MULTITERMDC", "VSCDC", "DCLINE", "DC")
_SIGNS = {"INCREASE": 1, "RAISE": 1, "DECREASE": -1, "REDUCE": -1}
_SET = ("SET", "CHANGE", "ALTER", "MODIFY")
_POWERS = ("LOAD", "GENERATION")
#: What shows that the block before it has no END.
BLOCK_STARTS = ("CONTINGENCY", "FLOWGATE", "INTERFACE")
_NO_MW = 1e-9


def take_dispatch_block(file: Statements, statement: Statement) -> list[Statement] | None:
    """The lines of the block that the statement opens, if it does."""
    is_default = statement.peek("DEFAULT") and statement.take("DISPATCH", at=1)
    if is_default or statement.take("DISPATCH", at=-1):
        return list(file.block(statement, "DISPATCH", *BLOCK_STARTS))
    return None


def _less(amounts: Mapping[int, Amount], others: Mapping[int, Amount]) -> dict[int, Amount]:
    buses = sorted(amounts.keys() | others.keys())
    return {bus: amounts.get(bus, Amount()) - others.get(bus, Amount()) for bus in buses}


class Events:
    """They act in order. Load changes at its power factor, and a bus's units in proportion."""

    def __init__(self, elements: Elements) -> None:
        self._elements, self._grid = elements, elements.grid
        self._lost: dict[str, list[int]] = {"branch": [], "gen": [], "bus": [], "dcline": []}
        self._closed: list[int] = []
        self._loads: dict[int, Amount] = {}  # by bus, where they have changed
        self._outputs: dict[int, Amount] = {}  # likewise by unit
        self._parts, self._shunts = BusParts(elements), Shunts(elements.grid)
        # Each DISPATCH block, and the MW by bus that its statement adds.
        self._pickups: list[tuple[Pickup, dict[int, Amount]]] = []
        #: Whether the slack is left with MW for which a DISPATCH block has no bus in their island.
        self.is_short = False

    @classmethod
    def losing(cls, elements: Elements, outage: Contingency, pickup: Pickup | None) -> "Events":
        """Those of a contingency that an automatic statement has made."""
        events = cls(elements)
        events._lost["branch"] = [row - 1 for row in outage.branches]  # type: ignore[operator]
        events._lost["gen"] = [row - 1 for row in outage.generators]  # type: ignore[operator]
        events._lost["bus"] = bus_positions(elements.grid, outage.buses).tolist()
        if pickup:
            events._pickups.append((pickup, events._added(events._aftermath())))
        return events

    def read_block(self, file: Statements, opening: Statement, name: str, faults: Faults) -> None:
        """Read the statements up to the contingency's END."""
        for statement in file.block(opening, repr(name), *BLOCK_STARTS):
            lines = take_dispatch_block(file, statement)
            with file.noting(statement.number, faults):
                if lines is not None:
                    self._read_with_pickup(statement, lines)
                elif not statement.take("CATEGORY"):
                    self._read(statement)

    def _read_with_pickup(self, statement: Statement, lines: list[Statement]) -> None:
        before = self._added(self._aftermath())
        self._read(statement)
        added = self._added(self._aftermath())
        self._pickups.append((Pickup(self._elements, lines), _less(added, before)))

    def _read(self, statement: Statement) -> None:
        if verb := statement.take(*_OPEN, "CLOSE", "ADD"):
            turn_on = verb not in _OPEN
            if kind := take_shunt(statement):
                for switching in self._parts.switch(statement, kind, turn_on):
                    self._shunts.switch(kind, switching, turn_on)
            elif statement.take("LOAD"):
                self._switch_load(statement, turn_on)
            elif turn_on:
                self._close(statement)
            else:
                self._open(statement)
        elif statement.take("BLOCK"):
            self._block(statement)
        elif statement.take("MOVE"):
            self._move(statement)
        else:
            self._change(statement)
        statement.finish()

    def _open(self, statement: Statement) -> None:
        elements = self._elements
        if statement.take(*_BRANCH):
            self._lost["branch"] += sorted(elements.branch(statement)[0])
        elif statement.take("THREEWINDING"):
            self._lost["branch"] += elements.branch(statement)[0][:1]
        elif statement.take("BUS"):
            self._lost["bus"] += np.flatnonzero(elements.sections(elements.bus(statement))).tolist()
        else:
            statement.expect(*_UNIT)
            machine = statement.word()
            bus = elements.bus_after(statement, "FROM", "AT")
            self._lost["gen"].append(unit_at_bus(self._grid, bus, machine))

    def _close(self, statement: Statement) -> None:
        statement.expect(*_BRANCH)
        grid, branches = self._grid, self._elements.branch(statement)[0]
        if not branches:
            raise InputError("that switch joins no two live buses, so it cannot be closed")
        for end in (*grid.from_bus[branches], *grid.to_bus[branches]):
            if not grid.bus_on[end]:
                raise InputError(
                    f"bus {grid.bus_ids[end]} is isolated, so no branch can close to it"
                )
        self._lost["branch"] = [k for k in self._lost["branch"] if k not in branches]
        self._closed += branches

    def _switch_load(self, statement: Statement, turn_on: bool) -> None:
        for switching in self._parts.switch(statement, LOAD, turn_on):
            now = self._load(switching.bus)
            if turn_on:
                load = now + Amount(switching.after - switching.before)
            elif switching.leaves_none:
                load = Amount()
            else:
                left = switching.applied_to(now.mva)
                load = Amount(left, (now * (left.real / now.mw if now.mw else 1)).shares)
            self._loads[switching.bus] = load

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
        source = self._elements.bus_after(statement, "FROM")
        target = self._elements.bus_after(statement, "TO")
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

    def _case_output(self, device: int) -> Amount:
        """Of a unit, or of one end of a DC line."""
        grid, followed = self._grid, ("gen", device)
        if device >= len(grid.gen):
            end, line = divmod(device - len(grid.gen), len(grid.dcline))
            followed = ("from_end", "to_end")[end], line
        return Amount(float(grid.device_mw[device]), {followed: 1.0})

    def _load(self, bus: int) -> Amount:
        return self._loads.get(bus) or self._case_load(bus)

    def _powers(self, bus: int, power: str) -> dict[int, Amount]:
        """The load of each of the bus's sections, or the output of each unit that runs there."""
        if power == "LOAD":
            return {k: self._load(k) for k in np.flatnonzero(self._elements.sections(bus)).tolist()}
        grid, units = self._grid, units_at(self._grid, bus).tolist()
        running = (k for k in units if grid.gen_on[k] and k not in self._lost["gen"])
        return {k: self._outputs.get(k) or self._case_output(k) for k in running}

    def _now(self, bus: int, power: str) -> Amount:
        return sum(self._powers(bus, power).values(), Amount())

    def _add(self, bus: int, power: str, change: Amount) -> None:
        parts, total = self._powers(bus, power), self._now(bus, power).mw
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

    def _changes(self) -> dict[int, Amount]:
        """What is added by bus, apart from what is lost."""
        changes = defaultdict(Amount, {k: Amount(mw) for k, mw in self._shunts.added_mw.items()})
        for bus, load in self._loads.items():
            changes[bus] += self._case_load(bus) - load
        for unit in self._outputs.keys() - self._lost["gen"]:
            changes[int(self._grid.gen_bus[unit])] += self._outputs[unit] - self._case_output(unit)
        return changes

    def _aftermath(self) -> Aftermath:
        return aftermath(self._grid, self._lost, self._closed)

    def _added(self, after: Aftermath) -> dict[int, Amount]:
        """By bus: the MW that all the statements so far add, less those that they lose."""
        grid, added = self._grid, defaultdict[int, Amount](Amount)
        added |= {bus: mva.real for bus, mva in self._changes().items() if after.is_live[bus]}
        is_running = np.concatenate([grid.gen_on, grid.dcline_on, grid.dcline_on])
        for device in np.flatnonzero(after.is_stopped[: grid.first_load] & is_running).tolist():
            added[int(grid.device_bus[device])] -= self._case_output(device)
        can_draw = grid.bus_on & (~grid.is_star_point | (grid.injections != 0))
        for bus in np.flatnonzero(~after.is_live & can_draw).tolist():
            added[bus] += self._case_load(bus).real + Amount(float(grid.shunt_load[bus]))
        return added

    def _made_up(self, after: Aftermath, defaults: Mapping[str, Pickup]) -> dict[int, Amount]:
        """By bus: what the DISPATCH blocks add. The `defaults` take what no other block does."""
        made_up, rest = defaultdict[int, Amount](Amount), self._added(after)
        for _, added in self._pickups:
            rest = _less(rest, added)
        for block, added in [*self._pickups, (None, rest)]:
            by_island = defaultdict[int, Amount](Amount)
            for bus, mw in added.items():
                by_island[int(after.grid.island[bus])] -= mw
            for island, mw in by_island.items():
                pickup = block or defaults.get("UP" if mw.mw >= 0 else "DOWN")
                if not (pickup and (abs(mw.mw) > _NO_MW or any(mw.shares.values()))):
                    continue
                if (shares := pickup.shares(after, island)) is None:
                    is_live = after.is_live[after.grid.island == island].any()
                    self.is_short |= bool(is_live) and abs(mw.mw) > _NO_MW
                    continue
                for bus in np.flatnonzero(shares).tolist():
                    made_up[bus] += mw * float(shares[bus])
        return made_up

    def _shares(self, changes: dict[int, Amount], with_mvar: bool) -> Iterator[Share]:
        grid = self._grid
        first_device = {
            "gen": 0,
            "from_end": len(grid.gen),
            "to_end": grid.first_load - len(grid.dcline),
        }
        for bus, change in changes.items():
            at = grid.bus_ids.item(bus)
            for (table, position), share in change.shares.items():
                if table != "bus":
                    mw = float(grid.device_mw[first_device[table] + position])
                    yield Share(at, table, position + 1, share, mw)
                elif share:
                    load = self._case_load(position).mva
                    mvar = load.imag if with_mvar and bus in self._loads else None
                    yield Share(at, table, grid.bus_ids.item(position), share, load.real, mvar)

    def contingency(self, name: str, defaults: Mapping[str, Pickup]) -> Contingency:
        """With rows from 1 as the ids of all but buses. `defaults` are by "UP" and "DOWN"."""
        grid, lost, changes = self._grid, dict(self._lost), self._changes()
        shares = list(self._shares(changes, with_mvar=True))
        if (self._pickups or defaults) and (
            made_up := self._made_up(after := self._aftermath(), defaults)
        ):
            shares += self._shares(made_up, with_mvar=False)
            changes |= {bus: changes[bus] + mw for bus, mw in made_up.items()}
            units, ends = np.split(after.rivals[: grid.first_load], [len(grid.gen)])
            for table, rivals in (("gen", units), ("dcline", ends.reshape(2, -1).any(axis=0))):
                lost[table] = list(dict.fromkeys(lost[table] + np.flatnonzero(rivals).tolist()))
        added = {grid.bus_ids.item(bus): complex(change.mva) for bus, change in changes.items()}
        return Contingency(
            name,
            [k + 1 for k in lost["branch"]],
            [k + 1 for k in lost["gen"]],
            buses=grid.bus_ids[lost["bus"]],
            dc_lines=[k + 1 for k in lost["dcline"]],
            close=[k + 1 for k in self._closed],
            injections={bus: mva.real for bus, mva in added.items() if mva.real},
            reactive={bus: mva.imag for bus, mva in added.items() if mva.imag},
            shunts=self._shunts.mvar_by_id,
            _shares=tuple(shares),
        )
