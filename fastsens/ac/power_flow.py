"""The AC power flow of a grid: V · conj(Ybus V) = S, for P at each bus but the references, and Q at
the PQ buses.

PYPOWER builds the admittances. The kernels find the solution, and PYPOWER's Newton method then
confirms it, normally with no step left to take. Where the kernels fail, it takes over.
"""

import copy
from collections.abc import Callable, Container
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors
from fastsens_kernels.newton.pattern import Pattern

from ..case_formats.caveats import Affects
from ..case_formats.columns import LAYOUTS
from ..errors import ConvergenceError, raise_faults
from ..network.grid import Grid
from ..network.open_ends import drawn_while_open
from .controls.sources import voltage_controls, warn_of_references
from .newton import DIVERGED, MAX_ITERATIONS, CompiledNewton, PivotError, PowerFlow, bus_pattern
from .pypower_calls import with_array_ranges, with_silent_solver

# A smaller impedance is raised to this. It balances the error in the model against rounding.
_LEAST_IMPEDANCE = 1e-8
_USUAL_IMPEDANCE = 0.01
_TOLERANCE = 1e-9  # per unit
_FEWEST_BUSES_FOR_THREADS = 2000
_FINITE = {
    "bus": ("reactive_load", "shunt_susceptance", "voltage", "angle"),
    "gen": ("reactive_output", "voltage"),
    "branch": ("r", "b"),
    "dcline": ("from_reactive", "to_reactive", "from_voltage", "to_voltage"),
}


class ACSystem:
    """Everything about the power flow that does not depend on the MW injected."""

    def __init__(self, grid: Grid, least_impedance: float, pattern: Callable[[], Pattern]) -> None:
        from pypower.idx_brch import BR_STATUS, BR_X, F_BUS, T_BUS, TAP
        from pypower.idx_bus import BS, BUS_I, GS
        from pypower.makeYbus import makeYbus

        self.grid, self.least_impedance = grid, least_impedance
        bus, self.branch = LAYOUTS["bus"].table(grid.bus), LAYOUTS["branch"].table(grid.branch)
        tiny = np.hypot(grid.branch["r"], grid.branch["x"]) < least_impedance
        tap = grid.branch["tap"]
        #: By branch: whether it makes its two buses one.
        self.shorted = (
            grid.branch_on & tiny & ((tap == 0) | (tap == 1)) & (grid.branch["shift"] == 0)
        )
        self.shorted[grid.ties] = False
        self.controls = voltage_controls(grid, self.shorted, grid.reference)
        self.reference = self.controls.reference

        #: MW by bus at 1 per unit.
        self.shunt_conductance = grid.bus["shunt_conductance"] + grid.extra("bus", "ac_conductance")
        if (open_end := grid.extras.get("branch_open_end")) is not None:
            drawn = drawn_while_open(grid, np.arange(grid.branch_count), open_end.astype(int))
            self.shunt_conductance, bus[:, BS] = (
                self.shunt_conductance + drawn.real,
                bus[:, BS] + drawn.imag,
            )
        bus[:, BUS_I], bus[:, GS] = np.arange(len(bus)), self.shunt_conductance
        self.branch[:, F_BUS], self.branch[:, T_BUS] = grid.from_bus, grid.to_bus
        self.branch[:, BR_X] += grid.extra("branch", "x_ac")
        self.branch[tiny, BR_X] = least_impedance
        self.branch[:, BR_STATUS] = grid.branch_on
        held, ties = self.controls.setpoint[self.controls.lead], grid.ties
        self.branch[ties, TAP] = (
            held[grid.from_bus[ties]] / held[grid.to_bus[ties]]
        )  # so no MVAr pass
        self.admittance, self.from_admittance, self.to_admittance = with_array_ranges(makeYbus)(
            grid.base_mva, bus, self.branch
        )
        self._add_end_shunts()
        self.admittance = sparse.csr_matrix(self.admittance)
        self.admittance.eliminate_zeros()
        #: By bus: the sum of |Ybus| along its row, which rounding scales with.
        self.admittance_scale = abs(self.admittance) @ np.ones(grid.bus_count)
        self._tolerance = max(_TOLERANCE, 4 * np.finfo(float).eps * self.admittance_scale.max())
        matrices = self.admittance, self.from_admittance, self.to_admittance
        self.compiled = CompiledNewton(grid, pattern(), matrices, self._tolerance)

    @classmethod
    def of(
        cls,
        grid: Grid,
        threads: int | None,
        least_impedance: float = _LEAST_IMPEDANCE,
    ) -> "ACSystem":
        """For a user's grid, with its checks."""
        _check(grid)
        impedance = np.hypot(grid.branch["r"], grid.branch["x"])
        least_impedance *= _impedance_scale(impedance[grid.branch_on])
        if threads == 1 or grid.bus_count < _FEWEST_BUSES_FOR_THREADS:
            return cls(grid, least_impedance, lambda: bus_pattern(grid))
        with ThreadPoolExecutor(1) as pool:  # the ordering runs while PYPOWER builds Ybus
            return cls(grid, least_impedance, pool.submit(bus_pattern, grid).result)

    def announce(self, controls: Container[str] = ()) -> None:
        """Give the warnings that are due for an AC study in which these `controls` act."""
        self.grid.announce(Affects.AC, controls=controls)
        warn_of_references(self.grid, self.controls)

    def with_reactive_load(self, mvar: Floats) -> "ACSystem":
        """With these MVAr by bus in place of the grid's. The admittances are shared."""
        other, less = copy.copy(self), mvar - self.grid.bus["reactive_load"]
        other.grid = self.grid.changed({("bus", "reactive_load"): mvar})
        other.controls = self.controls._replace(reactive=self.controls.reactive - less)
        return other

    def on(self, grid: Grid) -> "ACSystem":
        """For a changed grid, which has no branch in service that this one has not."""
        return ACSystem(grid, self.least_impedance, lambda: self.compiled.pattern)

    def with_branches_of(self, grid: Grid) -> "ACSystem":
        """Itself, unless that grid has closed branches."""
        if np.array_equal(grid.branch_on, self.grid.branch_on):
            return self
        return ACSystem(grid, self.least_impedance, lambda: bus_pattern(grid))

    def _add_end_shunts(self) -> None:
        """Iron losses and the like: Yff += (g + jb)[from] / tap², and Ytt += (g + jb)[to]."""
        grid = self.grid
        at_from, at_to = (
            (grid.extra("branch", f"g_{end}") + 1j * grid.extra("branch", f"b_{end}"))
            * grid.branch_on
            for end in ("from", "to")
        )
        if not (at_from.any() or at_to.any()):
            return
        at_from /= np.where(grid.branch["tap"] == 0, 1, grid.branch["tap"]) ** 2
        each, shape = np.arange(grid.branch_count), self.from_admittance.shape
        self.from_admittance += sparse.csr_matrix((at_from, (each, grid.from_bus)), shape)
        self.to_admittance += sparse.csr_matrix((at_to, (each, grid.to_bus)), shape)
        ends = np.append(grid.from_bus, grid.to_bus)
        on_diagonal = np.append(at_from, at_to), (ends, ends)
        self.admittance += sparse.csr_matrix(on_diagonal, self.admittance.shape)

    def start(self, angles: Floats | None = None) -> Phasors:
        """A first guess: the case's voltages, or those with other `angles` in radians."""
        angle = np.radians(self.grid.bus["angle"]) if angles is None else angles
        return np.asarray((self.controls.setpoint * np.exp(1j * angle))[self.controls.lead])

    def problem(
        self, injections: Floats, start: Phasors, shares: Floats | None = None
    ) -> PowerFlow:
        """The intact grid with these MW by bus, and no MVAr limit reached."""
        power = injections + 1j * self.controls.reactive
        return PowerFlow(power, start, self.controls.regulated, self.reference, shares)

    def power(self, flow: PowerFlow) -> Phasors:
        """S = V · conj(Ybus V): the MVA that each bus sends into its branches and shunts."""
        current = self.admittance @ flow.voltage
        if flow.has_edits:
            rows, columns, added = self._edits(flow)
            np.add.at(current, rows, added * flow.voltage[columns])
        return np.asarray(flow.voltage * np.conj(current) * self.grid.base_mva)

    def _edits(self, flow: PowerFlow) -> tuple[Ints, Ints, Phasors]:
        """The rows, columns and values of what this power flow adds to Ybus."""
        pattern, (entries, added) = self.compiled.pattern, self.compiled.edits(flow)
        rows, columns = pattern.column[pattern.mirror[entries]], pattern.column[entries]
        return pattern.order[rows], pattern.order[columns], added

    def branch_admittances(self, flow: PowerFlow) -> Phasors:
        """Branches × (Yff, Yft, Ytf, Ytt), at this power flow's taps."""
        admittances = self.compiled.branch_admittances
        if flow.retapped is not None:
            (admittances := admittances.copy())[flow.retapped[0]] += flow.retapped[1]
        return admittances

    def attempt(
        self, flow: PowerFlow, iterations: int = MAX_ITERATIONS, rises: float = np.inf
    ) -> PowerFlow | None:
        """Solved by the kernels alone, unless they cannot factor it. None if it diverges."""
        try:
            return self.compiled.solve(flow, iterations, rises)
        except PivotError:
            with suppress(ConvergenceError):
                return self._by_pypower(flow, iterations)
        return None

    def solve(self, flow: PowerFlow, iterations: int = MAX_ITERATIONS) -> PowerFlow:
        """Solved to PYPOWER's satisfaction. Raises ConvergenceError."""
        with suppress(PivotError):
            flow = self.compiled.solve(flow, iterations) or flow
        return self._by_pypower(flow, iterations)

    def _by_pypower(self, flow: PowerFlow, iterations: int) -> PowerFlow:
        from pypower.newtonpf import newtonpf
        from pypower.ppoption import ppoption

        free = np.ones(len(flow.power), bool)
        free[flow.reference] = free[flow.dead] = False
        if not free.any():
            return flow
        kinds = [np.flatnonzero(k) for k in (~free, free & flow.regulated, free & ~flow.regulated)]
        options = ppoption(PF_TOL=self._tolerance, PF_MAX_IT=1, VERBOSE=0)
        admittance, base, closest = self.admittance_of(flow), self.grid.base_mva, None
        least = np.inf
        # One iteration at a time, to give up early and to report the closest that it came.
        for _ in range(iterations):
            with np.errstate(all="ignore"):
                power = self._balanced(flow)
                voltage, solved, steps = with_silent_solver(newtonpf)(
                    admittance, power / base, flow.voltage, *kinds, options
                )
                flow = flow._replace(voltage=voltage)
                if solved and (flow.shares is None or not steps):
                    return flow
                mismatch = (self.power(flow) - power) * free
                mismatch.imag[flow.regulated] = 0
                worst = abs(mismatch).max()
            if closest is None or worst < least:
                closest, least = mismatch, worst
            if not worst < DIVERGED * max(least, 1e-3):
                break
        assert closest is not None
        raise self._failure(closest)

    def admittance_of(self, flow: PowerFlow) -> sparse.csr_matrix:
        """Ybus, with this power flow's outages, taps and shunts."""
        if not flow.has_edits:
            return self.admittance
        rows, columns, added = self._edits(flow)
        return self.admittance + sparse.csr_matrix((added, (rows, columns)), self.admittance.shape)

    def _balanced(self, flow: PowerFlow) -> Phasors:
        """The schedule, with what the buses send beyond it spread by any shares."""
        if flow.shares is None:
            return flow.power
        beyond = (self.power(flow) - flow.power).real
        beyond[flow.dead] = 0
        return flow.power + flow.shares * np.bincount(self.grid.island, beyond)[self.grid.island]

    def _failure(self, mismatch: Phasors) -> ConvergenceError:
        worst = int(np.argmax(abs(mismatch)))
        return ConvergenceError(
            f"{self.grid.source}: the AC power flow does not converge; at its closest, the worst "
            f"mismatch is {mismatch[worst].real:z,.4g} MW and {mismatch[worst].imag:z,.4g} MVAr "
            f"at bus {self.grid.bus_ids[worst]}"
        )


def _impedance_scale(impedances: Floats) -> float:
    """Usually 1. On a base such as 1 MVA all impedances are smaller, and so is this."""
    given = impedances[impedances >= _LEAST_IMPEDANCE]
    return float(np.clip(np.median(given) / _USUAL_IMPEDANCE, 0.01, 1)) if len(given) else 1.0


def _check(grid: Grid) -> None:
    faults = [
        f"{LAYOUTS[key].element} {grid.bus_ids[row] if key == 'bus' else grid.id_of(key, row)}: "
        f"{column} is {grid.tables[key][column][row]}, not a finite number"
        for key, columns in _FINITE.items()
        for column in columns
        for row in np.flatnonzero(~np.isfinite(grid.tables[key][column]))
    ]
    faults += [
        f"generator {grid.id_of('gen', row)}: its voltage set-point is not positive"
        for row in np.flatnonzero(grid.holds_voltage & (grid.gen["voltage"] <= 0))
    ]
    raise_faults(grid.source, faults)
