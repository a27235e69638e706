"""What a dispatch can move: the generators, then any free DC lines, load to shed and shifters."""

import copy

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.susceptance import dc_reactances
from ...b_matrix.zero_impedance import susceptances, unit_shifts
from ...errors import raise_faults
from ...linalg.sparse import entries, selection
from ...network.grid import Grid
from .bids import Bids
from .phase_shifters import MW_PER_DEGREE, FreeShifters


class Resources:
    """Each has one output in MW. That of a DC line is its set-point, the MW at its from end.

    A line loses `loss_rate` of what it is sent, at whichever end. So one with losses that can run
    both ways is two resources, one for each direction. A phase shifter injects nothing, and its
    output stands for its turn (see `MW_PER_DEGREE`). `load` is intervals × buses.
    """

    def __init__(
        self,
        grid: Grid,
        free_lines: bool,
        load: Floats,
        shortage_price: float | None,
        free: FreeShifters,
    ) -> None:
        self._grid, self.shortage_price, self.free_lines = grid, shortage_price, free_lines
        #: The DC line of each resource in `lines`, and the bus of each in `shed`.
        self.line, self._line_range, efficiency = _directions(grid, free_lines)
        self.shed_bus = np.flatnonzero((load > 0).any(axis=0) & (shortage_price is not None))
        #: The branch of each resource in `shifters`.
        self.shifter = free.branches
        ends = np.cumsum(
            list(map(len, (grid.gen, self.line, self.shed_bus, self.shifter)))
        ).tolist()
        self.units, self.lines, self.shed, self.shifters = map(slice, [0, *ends[:3]], ends)
        self.count: int = ends[3]
        self._shifter_range = (free.ranges - grid.branch["shift"][self.shifter]) * MW_PER_DEGREE
        shape = self.count, grid.branch_count
        #: Resources × branches: the degrees of phase shift for each MW of output.
        self.degrees = entries(np.arange(*ends[2:]), self.shifter, 1 / MW_PER_DEGREE, shape)

        size, first_end = len(grid.device_bus), len(grid.gen)
        delivered = selection(first_end + len(grid.dcline) + self.line, size, efficiency)
        by_line = delivered - selection(first_end + self.line, size)
        units, shed = np.arange(len(grid.gen)), grid.first_load + self.shed_bus
        #: Resources × devices, and × buses: the MW that change for each MW of output.
        none = sparse.csr_array((len(self.shifter), size))
        self.devices = sparse.vstack(
            [selection(units, size), by_line, selection(shed, size, -1), none], "csr"
        )
        injected = np.where(np.arange(size) < grid.first_load, 1, -1)
        self.buses = self.devices @ selection(grid.device_bus, grid.bus_count, injected)
        self._by_bus, self._by_device = self.buses.T.tocsr(), self.devices.T.tocsr()

        self._is_free = np.bincount(self.line, minlength=len(grid.dcline)) > 0
        self._take_grid(grid)

    def on(self, grid: Grid) -> "Resources":
        """The same ones in the grid after some outages."""
        other = copy.copy(self)
        other._take_grid(grid)  # noqa: SLF001
        return other

    def _take_grid(self, grid: Grid) -> None:
        self._grid, line = grid, grid.dcline
        free = line["setpoint"] * self._is_free * grid.dcline_on
        # By end: the DC lines that are not free, less the fixed losses of those that are.
        at_ends = slice(len(grid.gen), grid.first_load)
        self._fixed_ends = grid.device_mw[at_ends] + np.append(
            free, -free * (1 - line["loss_rate"])
        )
        #: Those MW by bus.
        self.fixed = grid.by_bus(grid.device_bus[at_ends], self._fixed_ends)
        #: Like `degrees`, as the DC system's φ.
        self.shifts = self.degrees
        if len(self.shifter):
            _, band = susceptances(grid, dc_reactances(grid, grid.susceptance))
            by_shifter = unit_shifts(grid, band, self.shifter) * np.radians(grid.base_mva)
            self.shifts = self.degrees[:, self.shifter] @ by_shifter

    @property
    def in_service(self) -> Mask:
        grid = self._grid
        others = grid.dcline_on[self.line], grid.bus_on[self.shed_bus], grid.branch_on[self.shifter]
        return np.concatenate([grid.gen_on, *others])

    @property
    def islands(self) -> Ints:
        """Those that have a resource in service."""
        return np.unique(self._grid.island[self.buses[np.flatnonzero(self.in_service)].indices])

    def device_mw(self, outputs: Floats, load: Floats) -> Floats:
        """MW by device, for this load by bus. Both may have a row for each interval."""
        mw, first_load = (self._by_device @ outputs.T).T, self._grid.first_load
        mw[..., self.units.stop : first_load] += self._fixed_ends
        mw[..., first_load:] += load
        return np.asarray(mw)

    def injections(self, outputs: Floats) -> Floats:
        """MW by bus, and by interval if the outputs are."""
        return np.asarray(self._by_bus @ outputs.T).T

    def shifted(self, outputs: Floats) -> Floats | float:
        """By branch: what the phase shifters add to the DC system's φ."""
        return np.asarray(outputs @ self.shifts) if len(self.shifter) else 0.0

    def turned(self, outputs: Floats) -> Floats | float:
        """By branch: the degrees that they add to its shift."""
        return np.asarray(outputs @ self.degrees) if len(self.shifter) else 0.0

    def padded(self, by_generator: Floats | Ints | Mask, others: float = 0) -> Floats:
        return np.append(by_generator, np.full(self.count - len(by_generator), others))

    def other_ranges(self, load: Floats) -> Floats:
        """Intervals × the resources that are no generators: their least and their most MW."""
        grid, most_shed = self._grid, np.maximum(load[:, self.shed_bus], 0)
        least_shed, island = np.zeros(most_shed.shape), grid.island[self.shed_bus]
        ends = grid.dc_from_bus[grid.dcline_on], grid.dc_to_bus[grid.dcline_on]
        sources = grid.gen_bus[grid.gen_on], *ends, np.flatnonzero((load < 0).any(axis=0))
        # An island with no source goes dark. Its first bus also answers for any losses there.
        dark = np.flatnonzero(~np.isin(island, grid.island[np.concatenate(sources)]))
        first = dark[np.unique(island[dark], return_index=True)[1]]
        least_shed[:, dark] = most_shed[:, dark]
        least_shed[:, first], most_shed[:, first] = 0, np.inf
        of_lines, of_shifters = (
            np.repeat(both[:, None], len(load), 1)
            for both in (self._line_range, self._shifter_range)
        )
        ranges = np.concatenate([of_lines, [least_shed, most_shed], of_shifters], axis=2)
        return np.where(self.in_service[self.units.stop :], ranges, 0)

    def with_other_bids(self, bids: Bids) -> Bids:
        others = np.arange(self.lines.start, self.count)
        prices = ((self.shed.start <= others) & (others < self.shed.stop)) * (
            self.shortage_price or 0
        )
        return Bids.joined([bids, Bids.flat(others, prices)], self.count)

    def setpoints(self, outputs: Floats) -> Floats:
        """MW by DC line."""
        line = self._grid.dcline
        moved = np.bincount(self.line, outputs[self.lines], len(line))
        return np.where(self._is_free, moved, line["setpoint"] * self._grid.dcline_on)

    def counterflows(self, outputs: Floats, tolerance: float) -> Mask:
        """By interval: the lesser direction of each line that runs both ways, to burn power."""
        mw, found = abs(outputs[:, self.lines]), np.zeros(outputs.shape, bool)
        pairs = np.flatnonzero(np.diff(self.line) == 0)
        interval, pair = np.nonzero(np.minimum(mw[:, pairs], mw[:, pairs + 1]) > tolerance)
        first = pairs[pair]
        found[
            interval, self.lines.start + first + (mw[interval, first + 1] <= mw[interval, first])
        ] = True
        return found


def _directions(grid: Grid, free_lines: bool) -> tuple[Ints, Floats, Floats]:
    """For each: its line, its least and most set-point, and the MW at the to end for each MW."""
    line, found, faults = grid.dcline, [], []
    for k in np.flatnonzero(grid.dcline_on & free_lines).tolist():
        least, most, rate = (
            line[name][k] for name in ("min_setpoint", "max_setpoint", "loss_rate")
        )
        is_linear = rate <= 0 or least >= 0 or grid.extra("dcline", "linear_losses")[k]
        name = f"DC line {grid.id_of('dcline', k)}"
        if not least <= most:
            faults.append(f"{name}: no set-point lies between {least:g} and {most:g} MW")
        elif rate >= 1 and not is_linear:
            faults.append(f"{name}: with a loss rate of {rate:g}, it can deliver nothing")
        elif least < most and is_linear:
            found.append((k, least, most, 1 - rate))
        elif least < most:
            found += [(k, 0, most, 1 - rate)] * int(most > 0)
            found.append((k, least, min(most, 0), 1 / (1 - rate)))
    raise_faults(grid.source, faults)
    table = np.array(found, float).reshape(-1, 4).T
    return table[0].astype(int), table[1:3], table[3]
