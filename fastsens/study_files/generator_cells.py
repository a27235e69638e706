"""Which generator a row names: by its own id, or as planners do, by its bus and its id there."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from fastsens_kernels.arrays import Ints

from ..errors import InputError, held_warnings, listing, warn
from ..network.grid import Grid
from ..text.numbers import as_whole
from ..text.records import Record
from ..text.sheet import Sheet, column_key
from .id_cells import position_in

GENERATOR_COLUMNS = {
    "generator": "generatorid gen unit | genid unitid generatornumber unitnumber unitno",
    "machine": "machineid | machid machinenumber id",
    "bus": "busnumber busid | busno node busnum bus# busi numberofbus genbus generatorbus nodeid "
    "busname",
}
GENERATOR_KEYS = ("generator", "machine")
_TITLES_OF_ROWS = ("generator", "generatornumber")  # as the results have it


def units_at(grid: Grid, bus: int) -> Ints:
    return np.flatnonzero((grid.gen_bus == bus) | (grid.whole_bus[grid.gen_bus] == bus))


def machine_id(grid: Grid, unit: int) -> str:
    """A unit's id at its bus. A case without machine ids counts its units at each bus from 1."""
    if "machine" in grid.texts:
        return grid.texts["machine"][unit].upper()
    return str(1 + np.count_nonzero(units_at(grid, int(grid.gen_bus[unit])) < unit))


def unit_at_bus(grid: Grid, bus: int, machine: str) -> int:
    """The position of the generator with this id at the bus in this position."""
    units = units_at(grid, bus).tolist()
    ids = [machine_id(grid, unit) for unit in units]
    if machine.upper() not in ids:
        others = f"; it has {listing(ids)}" if ids else ""
        raise InputError(f"bus {grid.bus_ids[bus]} has no unit {machine!r}{others}")
    return int(units[ids.index(machine.upper())])


class GeneratorCells:
    """The generators of a sheet's rows, which have the `GENERATOR_COLUMNS`.

    Beside a bus, a column like `unit` holds either ids at that bus or the generators' own ids. The
    whole sheet is read in the way that puts more of its units at their buses, and in a tie the
    title decides. So a row never gives a generator that is at another bus.

    `is_optional` says that rows may name other things, so that a bare `id` need not be a unit's.
    """

    def __init__(
        self, grid: Grid, sheet: Sheet, records: list[Record], is_optional: bool = False
    ) -> None:
        self._grid = grid
        self._by_own_id, self._by_machine = cache(self._own_id), cache(self._machine)
        titles = {key: sheet.header.cells[column] for key, column in sheet.column_of.items()}
        is_after_bus = sheet.column_of.get("machine", 0) > sheet.column_of.get("bus", np.inf)
        is_needed = not is_optional and "generator" not in titles
        if column_key(titles.get("machine", "")) == "id" and not (is_after_bus or is_needed):
            warn(f"{sheet.path}: column {titles['machine']!r} is ignored, as it follows no bus")
            for record in records:  # it may count the rows, or be the id of anything else
                record.cells["machine"] = ""
        pairs = {
            (cells["bus"], cells["generator"])
            for _, cells in records
            if cells["bus"] and cells["generator"] and not cells["machine"]
        }
        own_ids, machines = (_fitting(read, pairs) for read in (self._own_id, self._machine))
        title = titles.get("generator", "")
        means_rows = column_key(title) in _TITLES_OF_ROWS
        self._at_buses = bool(pairs) and (machines > own_ids if means_rows else machines >= own_ids)
        if self._at_buses and means_rows:
            warn(
                f"{sheet.path}: the column {title!r} is taken as each unit's id at its bus, since "
                "the generators in those rows of the case are at other buses"
            )

    def position(self, record: Record) -> int:
        bus, generator, machine = (record.cells[key] for key in ("bus", *GENERATOR_KEYS))
        if machine:
            position = self._by_machine(bus, machine)
            if generator and _fitting(self._own_id, {("", generator)}):
                other = self._by_own_id("", generator)
                if other != position:
                    raise InputError(f"generator {generator} is not unit {machine} at bus {bus}")
            return position
        is_machine = self._at_buses and (bus or as_whole(generator).isdecimal())
        return (self._by_machine if is_machine and generator else self._by_own_id)(bus, generator)

    def _machine(self, bus: str, machine: str) -> int:
        if not bus:
            raise InputError(f"the bus of unit {machine} is missing")
        position = position_in(self._grid, "bus", bus)
        return unit_at_bus(self._grid, position, as_whole(machine.strip("'\" ")))

    def _own_id(self, bus: str, generator: str) -> int:
        grid = self._grid
        position = position_in(grid, "generator", generator)
        if bus and position not in units_at(grid, position_in(grid, "bus", bus)):
            actual = grid.bus_ids[grid.gen_bus[position]]
            raise InputError(f"generator {generator} is at bus {actual}, not at bus {bus}")
        return position


def _fitting(read: Callable[[str, str], int], pairs: set[tuple[str, str]]) -> int:
    """Count the pairs of a bus and a unit in which `read` finds a generator."""
    count = 0
    for pair in pairs:
        with held_warnings(), suppress(InputError):
            read(*pair)
            count += 1
    return count
