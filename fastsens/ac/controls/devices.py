"""The shunts, tap changers, phase shifters and remote regulators that a model has switched on."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ...case_formats.caveats import MOST_NAMED, Affects
from ...case_formats.columns import Records
from ...case_formats.equipment import (
    CONTROL_WORDS,
    FROM_END,
    PHASE_SHIFTER,
    SHUNT,
    TAP,
    TO_END,
    UNIT,
    VOLTAGE,
)
from ...constraints import id_text
from ...errors import InputError, listing, raise_faults, warn
from ...linalg.sparse import group_starts
from ...network.grid import Grid, positions_of
from ...network.references import tied_buses
from ...type_aliases import ElementId
from .sources import holding_sources

Controls: TypeAlias = bool | str | Iterable[str]
#: Columns of a branch, and its extra ones, by name.
BranchColumns: TypeAlias = dict[str, Floats]

# A source that regulates another bus keeps its own voltage between these, in per unit.
_OWN_VOLTAGES = (0.8, 1.2)
_FOLLOWING = {
    "r": ("r",),
    "x": ("x", "x_ac"),
    "g": ("g_from", "g_to"),
    "b": ("b", "b_from", "b_to"),
}
_LEAST_GAP = 1e-4  # per unit, between the bands of two that fight
# By kind: the table of its element, and what it is called before that one's id.
_ELEMENTS = {
    SHUNT: ("bus", "the switched shunt"),
    TAP: ("branch", "the tap changer of branch"),
    PHASE_SHIFTER: ("branch", "the phase shifter of branch"),
    UNIT: ("gen", "generator"),
    FROM_END: ("dcline", "the from end of DC line"),
    TO_END: ("dcline", "the to end of DC line"),
}


def control_words(given: Controls | None) -> tuple[str, ...]:
    """The words of a `controls=`. Raises InputError."""
    if given is None or isinstance(given, bool | np.bool_):
        return CONTROL_WORDS if given else ()
    words = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if wrong := [word for word in words if word not in CONTROL_WORDS]:
        raise InputError(
            f"controls must be True, or any of {listing(map(repr, CONTROL_WORDS))}, "
            f"not {wrong[0]!r}"
        )
    return tuple(word for word in CONTROL_WORDS if word in words)


class Devices:
    """By device that is enabled and of a kind in `words`, whether or not it is in service.

    `at` is its own bus, and `bus` the one that it holds, or −1. `element` is the position of its
    bus, branch, generator or DC line. Its `setting` lies between `least` and `most`.
    """

    def __init__(self, grid: Grid, words: Iterable[str]) -> None:
        table = grid.equipment["control"]
        word = np.minimum(table["kind"], UNIT).astype(int) - 1
        is_asked = np.isin(word, [CONTROL_WORDS.index(each) for each in words])
        self.grid, self.rows = grid, np.flatnonzero(is_asked & (table["enabled"] > 0))
        own, numbers = table[self.rows], grid.bus["bus"].copy()
        self._own, self.word = own, word[self.rows]
        self.kind, self.holds, self.end = (
            own[name].astype(int) for name in ("kind", "holds", "end")
        )
        self.low, self.high, self.share = own["low"].copy(), own["high"].copy(), own["share"].copy()
        self.is_shunt, self.is_remote = self.kind == SHUNT, self.kind >= UNIT
        self.moves_branch, self.holds_voltage = (
            ~(self.is_shunt | self.is_remote),
            self.holds == VOLTAGE,
        )
        self.is_continuous = (own["continuous"] > 0) | self.is_remote
        self.bus = np.where(self.holds_voltage, positions_of(own["bus"].copy(), numbers), -1)
        self.element = own["element"].astype(int) - 1
        self.element[self.is_shunt] = positions_of(own["element"][self.is_shunt], numbers)
        #: Its place among the grid's devices, for a source.
        self.source = self.element + np.select(
            [self.kind == FROM_END, self.kind == TO_END],
            [len(grid.gen), grid.first_load - len(grid.dcline)],
        )
        self.at = self.element.copy()
        self.at[self.moves_branch] = grid.from_bus[self.element[self.moves_branch]]
        self.at[self.is_remote] = grid.device_bus[self.source[self.is_remote]]
        self.setting = own["setting"].copy()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def steps(self) -> list[Records]:
        table = self.grid.equipment["control_step"]
        table = table[np.lexsort((table["setting"], table["control"]))]
        start = group_starts(table["control"].astype(int) - 1, len(self.grid.equipment["control"]))
        return [table[start[row] : start[row + 1]] for row in self.rows.tolist()]

    @cached_property
    def ranges(self) -> Floats:
        """(least, most) × devices."""
        each = [own["setting"][[0, -1]] if len(own) else _OWN_VOLTAGES for own in self.steps]
        return np.array(each, float).reshape(-1, 2).T

    @cached_property
    def direction(self) -> Ints:
        """1 if a higher setting raises what it holds, −1 if it lowers that, and 0 if unknown."""
        direction, branch = np.ones(len(self), int), self.element[self.moves_branch]
        bus, grid = self.bus[self.moves_branch], self.grid
        at_end = 1 * (bus == grid.from_bus[branch]) - (bus == grid.to_bus[branch])
        direction[self.moves_branch] = np.where(bus < 0, -1, at_end)
        return direction

    def in_service(self, branch_on: Mask, running: Mask | None = None) -> Mask:
        """With these branches in service, and these of the grid's devices running."""
        grid, is_on = self.grid, self.grid.bus_on[self.at] & (self.at >= 0)
        is_on[self.moves_branch] &= branch_on[self.element[self.moves_branch]]
        if self.is_remote.any():
            is_on[self.is_remote] &= holding_sources(grid, running).holds[
                self.source[self.is_remote]
            ]
        return np.asarray(is_on)

    def element_id(self, device: int) -> ElementId:
        """A shunt has that of its bus, unless its model gives it one."""
        grid, element = self.grid, self.element[device]
        if not self.is_shunt[device]:
            return grid.id_of(_ELEMENTS[self.kind[device]][0], element)
        if "control" in grid.labels:
            return grid.labels["control"][self.rows[device]]
        return grid.bus_ids.item(element) if element >= 0 else int(self._own["element"][device])

    def name(self, device: int) -> str:
        is_by_bus = self.is_shunt[device] and "control" not in self.grid.labels
        noun = _ELEMENTS[self.kind[device]][1] + (" at bus" if is_by_bus else "")
        return f"{noun} {id_text(self.element_id(device))}"

    def check(self) -> None:
        """Raise InputError for one that cannot act as it is given, and name those that fight."""
        grid, is_tied = self.grid, tied_buses(self.grid)
        on = np.flatnonzero(self.in_service(grid.branch_on) | (self.at < 0))
        faults = [f"{self.name(k)}: {why}" for k in on.tolist() for why in self._faults(k, is_tied)]
        raise_faults(grid.source, faults)
        on = on[self.holds_voltage[on]]
        bus, highest_low = self.bus[on], np.zeros(grid.bus_count)
        np.maximum.at(highest_low, bus, self.low[on])
        disputed = np.unique(bus[self.high[on] < highest_low[bus] - _LEAST_GAP])
        for own in disputed[:MOST_NAMED].tolist():
            more = f", as do those at {len(disputed) - MOST_NAMED:,} more buses"
            warn(
                f"{grid.source}: {listing(map(self.name, on[bus == own].tolist()), 4)} fight, "
                f"since the voltage bands that they hold at bus {grid.bus_ids[own]} do not overlap"
                + more
                * (len(disputed) > MOST_NAMED and own == disputed[MOST_NAMED - 1].item())
            )

    def _faults(self, device: int, is_tied: Mask) -> Iterator[str]:
        if (low := self.low[device]) > (high := self.high[device]):
            yield f"its band from {low:g} to {high:g} is upside down"
        if self.holds_voltage[device] and self.bus[device] < 0:
            yield f"it holds bus {self._own['bus'][device]:.16g}, which is missing"
        if self.at[device] < 0:
            yield "its own bus is missing"
        elif self.is_remote[device] and is_tied[self.at[device]]:
            yield "it is at one of several references, which each hold their own voltage"
        if not (self.is_remote[device] or len(self.steps[device])):
            yield "it has no steps"

    def shunts(self, settings: Floats) -> Phasors:
        """By bus: the G + jB that these settings add, in MW and MVAr at 1 per unit."""
        added = np.zeros(self.grid.bus_count, complex)
        for k in np.flatnonzero(self.is_shunt & (settings != self.setting)).tolist():
            mw = self._along(k, "g", settings[k])
            added[self.at[k]] += mw[1] - mw[0] + 1j * (settings[k] - self.setting[k])
        return added

    def _along(self, device: int, column: str, setting: float) -> Floats:
        """A column of its steps, at the grid's setting and at this one."""
        steps = self.steps[device]
        return np.interp([self.setting[device], setting], steps["setting"], steps[column])

    def branch_columns(self, settings: Floats) -> tuple[Ints, BranchColumns]:
        """The branches that these settings change, and their columns then."""
        moved = np.flatnonzero(self.moves_branch & (settings != self.setting))
        branches, place = np.unique(self.element[moved], return_inverse=True)
        grid, rows = self.grid, self.grid.branch[branches]
        columns = {name: rows[name].copy() for name in ("r", "x", "b", "shift")}
        columns["tap"] = np.where(rows["tap"] == 0, 1, rows["tap"])
        for name in ("x_ac", "g_from", "b_from", "g_to", "b_to"):
            columns[name] = grid.extra("branch", name)[branches]

        def growth(device: int, column: str) -> float:
            before, after = self._along(device, column, settings[device])
            return float(after / before) if before else 1.0

        for k, row in zip(moved.tolist(), place.tolist(), strict=True):
            if self.kind[k] == TAP:
                columns["tap"][row] = settings[k] * (columns["tap"][row] / self.setting[k])
                columns["shift"][row] += np.diff(self._along(k, "other", settings[k]))[0]
            elif self.kind[k] == PHASE_SHIFTER:
                columns["shift"][row] = settings[k] + (columns["shift"][row] - self.setting[k])
                columns["tap"][row] *= growth(k, "other")
            for column, names in _FOLLOWING.items():
                factor = growth(k, column)
                for name in names:
                    columns[name][row] *= factor
        return branches, columns


def branch_admittances(columns: BranchColumns, least_impedance: float) -> Phasors:
    """Branches × (Yff, Yft, Ytf, Ytt), as `ACSystem` has them."""
    is_tiny = np.hypot(columns["r"], columns["x"]) < least_impedance
    series = 1 / (
        columns["r"] + 1j * np.where(is_tiny, least_impedance, columns["x"] + columns["x_ac"])
    )
    tap = columns["tap"] * np.exp(1j * np.radians(columns["shift"]))
    at_from, at_to = (
        series + columns[f"g_{end}"] + 1j * (columns[f"b_{end}"] + columns["b"] / 2)
        for end in ("from", "to")
    )
    return np.column_stack([at_from / abs(tap) ** 2, -series / tap.conj(), -series / tap, at_to])


def warn_of_idle_controls(grid: Grid, words: Iterable[str]) -> None:
    """Name the kinds that the model has on and that were not asked for, in a study of outages."""
    grid.announce(Affects.AC_OUTAGES)
    if not len(grid.equipment["control"]):
        return
    idle = Devices(grid, set(CONTROL_WORDS).difference(words))
    is_on = idle.in_service(grid.branch_on)
    if kinds := [CONTROL_WORDS[word] for word in np.unique(idle.word[is_on])]:
        first = np.flatnonzero(is_on)[np.unique(idle.word[is_on], return_index=True)[1]]
        warn(
            f"{grid.source}: the model has controls that would act after an outage, such as "
            f"{listing(map(idle.name, first.tolist()))}; they stay as they are, unless you give "
            f"controls={kinds} (--controls {','.join(kinds)})"
        )
