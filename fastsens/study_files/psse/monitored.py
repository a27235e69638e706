"""Monitored elements from a `.mon` file."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...constraints import Constraint, Contingency, Monitored
from ...errors import InputError, warn
from ...network.ids import bus_labels
from ...network.network import Case, grid_of
from ...type_aliases import FilePath
from ..locate import locate_file
from .contingencies import name_of, warn_of_missing_pickup
from .elements import CRITERIA, LINES, SWITCHES, Elements, Subsystems
from .events import Events
from .statements import Faults, Statement, Statements, warn_of_skipped

_CONSTRAINTS = ("INTERFACE", "FLOWGATE")
_PARTIES = ("SC", "CA", "TP")  # a flowgate's coordinator, control areas and transmission providers
_VOLTAGE_COLUMNS = ["min_voltage", "max_voltage", "max_drop", "max_rise"]


def read_monitored(
    path: FilePath, net: Case, subsystems: Subsystems = None, *, skip_faulty: bool = False
) -> Monitored:
    """Read a PSS/E `.mon` file, for `monitored=` in a screen or a transfer study.

    It may list branches and breakers, those in a subsystem or its ties, interfaces and flowgates
    with their ratings, and limits of voltages. Where a bus has several limits, the tightest hold.

    `net` is the network, or anything that `read_case` takes. `subsystems` are those that it names,
    from `read_subsystems`. Raises `InputError`, which lists every fault by line. With
    `skip_faulty`, a line that cannot be modelled, or names what the case lacks, is left out with a
    warning instead. So is the whole of an interface or a flowgate that has such a line.
    """
    file, skipped = Statements(locate_file(path)), list[str]() if skip_faulty else None
    found = _List(Elements(grid := grid_of(net), subsystems), file, skipped)
    for statement in file:
        found.read(statement)
    file.finish()
    warn_of_skipped(file.path, skipped)
    warn_of_missing_pickup(file.path, found.short_of_pickup)
    branches = np.flatnonzero(found.named | (found.in_scopes & ~found.excluded))
    buses = np.flatnonzero(~np.isnan(found.voltages).all(axis=1))
    if not (len(branches) or found.interfaces or len(buses)):
        warn(f"{file.path}: it monitors nothing in this case")
    return Monitored(
        tuple(grid.id_of("branch", k) for k in branches.tolist()),  # type: ignore[misc]
        tuple(found.interfaces.values()),
        pd.DataFrame(found.voltages[buses], bus_labels(grid, buses), _VOLTAGE_COLUMNS),
    )


class _List:
    def __init__(self, elements: Elements, file: Statements, skipped: list[str] | None) -> None:
        self._elements, self._file, self._left_out, grid = elements, file, skipped, elements.grid
        #: By branch: whether it is named by itself, is in some scope, and is in a SKIP block.
        self.named, self.in_scopes, self.excluded = np.zeros((3, grid.branch_count), bool)
        self.interfaces: dict[str, Constraint] = {}
        self.short_of_pickup: list[str] = []
        self.voltages = np.full((grid.bus_count, len(_VOLTAGE_COLUMNS)), np.nan)

    def read(self, statement: Statement) -> None:
        """Read one statement, with its block."""
        file, skipped = self._file, self._left_out
        statement.take("MONITOR")
        if kind := statement.take(*_CONSTRAINTS):
            self._constraint(kind, statement)
        elif statement.take("SKIP"):
            self.excluded |= self._elements.skip_block(statement, file, skipped)
        elif len(statement) == 1 and statement.peek(*LINES, *SWITCHES):
            next_starts = *_CONSTRAINTS, "MONITOR"
            for line in file.block(statement, statement.word().upper(), *next_starts):
                with file.by_itself(line, skipped):
                    self.named[self._elements.listed_branch(line)[0]] = True
        else:
            with file.by_itself(statement, skipped):
                self._one_line(statement)

    def _one_line(self, statement: Statement) -> None:
        elements = self._elements
        if statement.take("VOLTAGE"):
            self._voltages(statement)
        elif statement.take("TIES"):
            self.in_scopes |= elements.branches_of(statement, ties=True)
        elif statement.take("ALL"):
            kind = statement.expect(*LINES, *SWITCHES)
            statement.finish()
            self.in_scopes |= elements.switches(kind) if kind in SWITCHES else True
        elif (kind := statement.take(*LINES, *SWITCHES)) and _has_a_scope(statement):
            chosen = elements.at_or_in(statement)
            self.in_scopes |= chosen & elements.switches(kind) if kind in SWITCHES else chosen
        else:
            self.named[elements.branch(statement)[0]] = True

    def _constraint(self, kind: str, header: Statement) -> None:
        """Read an interface or a flowgate. The latter is called by its number and its name."""
        words = [header.word()] if header else []
        if kind == "FLOWGATE" and header and not header.peek("RATINGS", "BIRATINGS"):
            words.append(header.word())
        name = " ".join(words).strip()
        with self._file.skipping(self._left_out, name) as faults:
            terms, outage = self._body(header, name, faults)
            with self._file.noting(header.number, faults):
                upper, lower = _limits(header, name)
                if name in self.interfaces:
                    raise InputError(f"the name {name!r} is repeated")
                if upper is None and kind == "FLOWGATE" and len(terms) == 1:
                    ((branch, factor),) = terms.items()
                    ratings = self._elements.grid.ratings(*("CBA" if outage else "A"))
                    upper = float(ratings[branch]) * abs(factor) if factor else None
                if not faults:
                    by_id = {self._elements.grid.id_of("branch", k): c for k, c in terms.items()}
                    limit = math.inf if upper is None else upper
                    self.interfaces[name] = Constraint(name, by_id, limit, outage or (), lower)

    def _body(
        self, header: Statement, name: str, faults: Faults
    ) -> tuple[dict[int, float], Contingency | None]:
        """The coefficients by branch, and the contingency after which they are summed."""
        terms, outage = dict[int, float](), None
        for line in self._file.block(header, repr(name), *_CONSTRAINTS):
            with self._file.noting(line.number, faults):
                if line.take("CONTINGENCY"):
                    events, label = Events(self._elements), name_of(line) or name
                    events.read_block(self._file, line, label, faults)
                    if outage:
                        raise InputError("a second CONTINGENCY in one flowgate is not supported")
                    outage = events.contingency(label, {})
                    self.short_of_pickup += [name] * events.is_short
                elif not line.peek(*_PARTIES):
                    terms |= self._terms(line)
        return terms, None if outage and outage == Contingency(outage.name) else outage

    def _terms(self, line: Statement) -> Iterator[tuple[int, float]]:
        """A branch counts from the first bus that is named, and ties outward."""
        factor = line.last_amount() if line.take("FACTOR", at=-2) else 1.0
        line.take("MONITOR")
        if line.take("TIES"):
            yield from ((k, factor * sign) for k, sign in self._elements.ties_outward(line).items())
        else:
            branches, sign = self._elements.listed_branch(line)
            yield from ((k, factor * sign) for k in branches[:1])

    def _voltages(self, statement: Statement) -> None:
        grid, kind = self._elements.grid, statement.expect("RANGE", "DEVIATION", "LIMIT")
        is_deviation = kind == "DEVIATION"
        buses = self._elements.scope(statement) & self._elements.in_kv_range(statement)
        limits: list[Floats | float] = []
        if kind == "LIMIT" and not statement:  # the case's own, after a contingency
            for name in _VOLTAGE_COLUMNS[:2]:
                emergency = grid.extra("bus", f"emergency_{name}")
                limit = np.where(emergency > 0, emergency, grid.bus[name])[buses]
                limits.append(np.where(limit > 0, limit, np.nan))
        else:
            first = statement.amount()
            second = statement.amount() if statement else np.nan
            statement.finish()
            if second < first and not is_deviation:
                raise InputError(f"the range from {first:g} to {second:g} runs backward")
            limits = [abs(first), abs(second)]
        tighter = (np.fmin, np.fmin) if is_deviation else (np.fmax, np.fmin)
        for side in (0, 1):
            column = self.voltages[:, 2 * is_deviation + side]
            column[buses] = tighter[side](column[buses], limits[side])


def _has_a_scope(statement: Statement) -> bool:
    """Whether it goes on as `IN AREA 1` or `FROM BUS 7` do, and so names no single branch."""
    if statement.peek("FROM") and statement.peek("BUS", at=1):
        return len(statement) == 3 or bool(statement.peek("IN", "KVRANGE", at=3))
    first = int(bool(statement.peek("FROM")))
    is_switch = statement.peek("NODE", at=3)
    return not is_switch and bool(
        statement.peek("IN", "ALL", "SUBSYSTEM", "SYSTEM", *CRITERIA, at=first)
    )


def _limits(header: Statement, name: str) -> tuple[float | None, float | None]:
    """The upper and the lower limit in MW, where they are given."""
    upper = lower = None
    if header.take("RATING", "RATINGS"):
        ratings = [header.amount()]
        while header.has_number():  # B and C, of which the tightest holds
            ratings.append(header.amount())
        upper = min(filter(None, ratings), default=None)
    elif header.take("BIRATINGS"):
        lower, upper = sorted([header.amount(), header.amount()])
        if not lower < 0 < upper:
            raise InputError("BIRATINGS is not supported, unless just one of its two is negative")
    header.take("MW")
    if header.take("PENALTY"):
        warn(f"the PENALTY {header.amount():g} of {name!r} is not used; a dispatch has its own")
    header.finish()
    return upper, lower
