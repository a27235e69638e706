"""The statements of a contingency that switch shunts."""

from itertools import compress

import numpy as np

from ...case_formats.columns import Records
from ...case_formats.equipment import SHUNT
from ...errors import InputError, warn
from ...type_aliases import BusId
from .elements import Elements
from .statements import Statement

SHUNT_WORDS = ("SHUNT", "SWSHUNT")


class Shunts:
    """The MVAr at 1 per unit that the statements so far leave at each bus that they name."""

    def __init__(self, elements: Elements) -> None:
        self._elements, self._grid = elements, elements.grid
        self._parts: dict[int, dict[str, float]] = {}  # by bus and by one of the `SHUNT_WORDS`

    @property
    def by_id(self) -> dict[BusId, float]:
        return {self._grid.bus_ids.item(bus): sum(own.values()) for bus, own in self._parts.items()}

    def remove(self, statement: Statement) -> None:
        """`SHUNT` or `SWSHUNT`, perhaps an id, and `FROM BUS n`."""
        kind = statement.expect(*SHUNT_WORDS)
        has_id = not statement.peek("FROM", "AT") and statement.word()
        statement.expect("FROM", "AT")
        statement.expect("BUS")
        bus = self._elements.bus(statement)
        sections = np.flatnonzero(self._elements.sections(bus)).tolist()
        counts = [self._count(section, kind) for section in sections]
        if not sum(counts) or (has_id and sum(counts) > 1):
            what = f"{'switched' if kind == 'SWSHUNT' else 'fixed'} shunt"
            why = (
                f"several {what}s, and only their sum is kept"
                if sum(counts)
                else f"no {what} in service"
            )
            raise InputError(f"bus {self._grid.bus_ids[bus]} has {why}")
        for section in compress(sections, counts):
            if kind == "SHUNT" and self._grid.bus["shunt_conductance"][section]:
                raise InputError(
                    f"the shunt at bus {self._grid.bus_ids[bus]} draws MW, so it cannot be switched"
                )
            self._at(section, kind)[kind] = 0

    def change(self, statement: Statement, bus: int, sign: int) -> None:
        """The amount by which the fixed shunt changes, or with a `sign` of 0 its new one."""
        own, amount = self._at(bus, "SHUNT"), statement.amount()
        mvar = (
            amount
            if statement.expect("MVAR", "PERCENT", "%") == "MVAR"
            else own["SHUNT"] * amount / 100
        )
        own["SHUNT"] = own["SHUNT"] + sign * mvar if sign else mvar

    def _switched(self, bus: int) -> Records:
        controls = self._grid.equipment["control"]
        return controls[
            (controls["kind"] == SHUNT) & (controls["element"] == self._grid.bus["bus"][bus])
        ]

    def _count(self, bus: int, kind: str) -> int:
        switched, grid = self._switched(bus), self._grid
        if kind == "SWSHUNT":
            return len(switched)
        has_fixed = abs(grid.bus["shunt_susceptance"][bus] - switched["setting"].sum()) > 1e-9
        return int(has_fixed and 1 + grid.extra("bus", "further_shunts")[bus])

    def _at(self, bus: int, kind: str) -> dict[str, float]:
        """A contingency sets all the shunts of a bus, so it locks the switched ones."""
        switched = self._switched(bus)
        if bus not in self._parts:
            if kind == "SHUNT" and switched["enabled"].any():
                warn(
                    f"the switched shunt at bus {self._grid.bus_ids[bus]} stays at the case's "
                    "setting in a contingency that changes the fixed one"
                )
            mvar = float(switched["setting"].sum())
            self._parts[bus] = {
                "SHUNT": float(self._grid.bus["shunt_susceptance"][bus]) - mvar,
                "SWSHUNT": mvar,
            }
        return self._parts[bus]
