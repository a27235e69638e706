"""The statements of a contingency that switch shunts."""

from ...case_formats.equipment import FIXED_SHUNT, SWITCHED_SHUNT
from ...errors import warn
from ...network.grid import Grid
from ...type_aliases import BusId
from .bus_parts import Switching, shunt_at, switched_shunts_at
from .statements import Statement


def take_shunt(statement: Statement) -> int:
    """The kind of shunt that the statement names next, or 0."""
    if statement.peek("SWITCHED") and statement.take("SHUNT", at=1):
        statement.word()
        return SWITCHED_SHUNT
    return {"SHUNT": FIXED_SHUNT, "SWSHUNT": SWITCHED_SHUNT, "": 0}[
        statement.take("SHUNT", "SWSHUNT")
    ]


class Shunts:
    """The shunts that the statements so far leave at each bus that they name."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._mva: dict[int, dict[int, complex]] = {}  # by bus and kind, at 1 per unit

    @property
    def mvar_by_id(self) -> dict[BusId, float]:
        ids = self._grid.bus_ids
        return {ids.item(bus): sum(kinds.values(), 0j).imag for bus, kinds in self._mva.items()}

    @property
    def added_mw(self) -> dict[int, float]:
        """By bus: the MW that its shunts no longer draw."""
        drawn = self._grid.bus["shunt_conductance"]
        return {
            bus: float(drawn[bus]) - kinds[FIXED_SHUNT].real for bus, kinds in self._mva.items()
        }

    def switch(self, kind: int, switching: Switching, turn_on: bool) -> None:
        bus, before, after, leaves_none = switching
        kinds = self._at(bus, keeps_switched=kind == FIXED_SHUNT or not leaves_none)
        kinds[kind] = kinds[kind] + after - before if turn_on else switching.applied_to(kinds[kind])
        if after.real != before.real:
            warn(
                f"a shunt that is switched at bus {self._grid.bus_ids[bus]} draws MW; "
                "the AC model takes the change in those as it is at 1 per unit"
            )

    def change(self, statement: Statement, bus: int, sign: int) -> None:
        """The amount by which the fixed shunt changes, or with a `sign` of 0 its new one."""
        amount, unit = statement.amount(), statement.expect("MVAR", "PERCENT", "%")
        kinds = self._at(bus, keeps_switched=True)
        now = kinds[FIXED_SHUNT]
        mvar = amount if unit == "MVAR" else now.imag * amount / 100
        kinds[FIXED_SHUNT] = complex(now.real, now.imag + sign * mvar if sign else mvar)

    def _at(self, bus: int, keeps_switched: bool) -> dict[int, complex]:
        """A contingency sets all the shunts of a bus, so it locks the switched ones."""
        if bus not in self._mva:
            grid = self._grid
            if keeps_switched and switched_shunts_at(grid, bus)["enabled"].any():
                warn(
                    f"the switched shunt at bus {grid.bus_ids[bus]} stays at the case's "
                    "setting in a contingency that changes another shunt there"
                )
            self._mva[bus] = {k: shunt_at(grid, k, bus) for k in (FIXED_SHUNT, SWITCHED_SHUNT)}
        return self._mva[bus]
