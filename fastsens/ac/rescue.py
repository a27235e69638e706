"""Solve a hard power flow: from one guess after another, and then by continuation."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ..b_matrix.dc_system import DCSystem
from ..errors import ConvergenceError, listing, warn
from ..network.grid import Grid
from .newton import PowerFlow
from .power_flow import ACSystem

_SHORTEST_STEP = 1 / 64
_SHORTEST_QUICK_STEP = 1 / 8
_ITERATIONS_PER_STEP = 6
# Where there is no solution, Newton's mismatch goes up and down without end.
_QUICK_RISES, _QUICK_RISES_PER_STEP = 4, 1
LOWEST_SOUND_VOLTAGE = 0.5


def estimated_losses(system: DCSystem, injections: Floats) -> Floats:
    """MW by bus: r·flow² of the DC flows, half at each end."""
    grid = system.grid
    half = grid.branch["r"] * system.solve_flows(injections, system.shifts) ** 2 / grid.base_mva / 2
    return grid.by_bus(grid.from_bus, half) + grid.by_bus(grid.to_bus, half)


def dc_start(ac_system: ACSystem, system: DCSystem, injections: Floats) -> Phasors:
    """A first guess with the DC model's angles, and estimated losses as load."""
    grid = ac_system.grid
    if system.susceptance != "matpower":  # the nearest to the AC model, with its taps and shifts
        system = DCSystem(grid, system.slack, system.threads, "matpower")
    lossless = injections - grid.bus["shunt_conductance"]
    lossless -= estimated_losses(system, lossless)
    lossless[ac_system.reference] -= np.bincount(grid.island, lossless)
    unknowns = system.inverse.solve(lossless @ system.angles + system.shifts @ system.drives)
    angles = system.angles @ unknowns / grid.base_mva
    offset = np.radians(grid.bus["angle"][ac_system.reference]) - angles[ac_system.reference]
    return ac_system.start(angles + offset[grid.island])


def linear_voltage_guess(ac_system: ACSystem, injections: Floats, start: Phasors) -> Phasors:
    """`start`, with the PQ buses' voltages solved from those of the regulated buses, r.

        Y[pq, pq] · V[pq] = conj(S / start)[pq] − Y[pq, r] · start[r]

    Loads are taken as fixed currents. This removes the huge flows that a flat start drives
    through transformers of low impedance.
    """
    from scipy.sparse.linalg import splu

    pq, regulated = (
        np.flatnonzero(~ac_system.controls.regulated),
        np.flatnonzero(ac_system.controls.regulated),
    )
    rows, voltage = ac_system.admittance[pq], start.copy()
    current = np.conj(ac_system.problem(injections, start).power / ac_system.grid.base_mva / start)[
        pq
    ]
    with suppress(RuntimeError):  # singular
        voltage[pq] = splu(rows[:, pq].tocsc()).solve(
            current - rows[:, regulated] @ start[regulated]
        )
    return voltage


def initial_guesses(ac_system: ACSystem, system: DCSystem, injections: Floats) -> Iterator[Phasors]:
    """With the DC model's angles, the likeliest first."""
    start = dc_start(ac_system, system, injections)
    yield linear_voltage_guess(ac_system, injections, start)
    yield start


def _lowest_voltage(flow: PowerFlow) -> float:
    return float(np.delete(abs(flow.voltage), flow.dead).min(initial=np.inf))


def is_sound(flow: PowerFlow) -> bool:
    """The equations also have solutions with collapsed voltages, which a poor guess can reach."""
    return _lowest_voltage(flow) >= LOWEST_SOUND_VOLTAGE


def rescued(
    ac_system: ACSystem,
    flow: PowerFlow,
    guesses: Iterable[Phasors],
    spread: Floats | None = None,
    is_quick: bool = False,
) -> PowerFlow:
    """The first sound solution: from each guess in turn, then by continuation from each.

    One with collapsed voltages counts only if there is no other. Raises ConvergenceError.
    With `spread`, continuation may leave part of the references' MW to those shares, and the
    solution then has another `power`. A quick rescue is for one of many outages: it keeps to the
    kernels, gives up sooner, and does not warn.
    """
    failures: list[ConvergenceError] = []

    def solutions() -> Iterator[PowerFlow | None]:
        starts = []
        for guess in guesses:
            starts.append(start := flow._replace(voltage=guess))
            try:
                yield (
                    ac_system.attempt(start, rises=_QUICK_RISES)
                    if is_quick
                    else ac_system.solve(start)
                )
            except ConvergenceError as failure:
                failures.append(failure)
        if is_quick:
            solved, reached = continuation(ac_system, starts[0], None, is_quick)
            yield solved._replace(power=flow.power) if reached == 1 else None
        else:
            yield from (_by_sharing(ac_system, start, spread) for start in starts)

    collapsed = []
    for solved in filter(None, solutions()):
        if is_sound(solved):
            return solved
        collapsed.append(solved)
    grid = ac_system.grid
    if not collapsed:
        failure = failures[0] if failures else ConvergenceError(grid.source)
        raise failure if is_quick else ConvergenceError(f"{failure}{_unused_support(grid)}")
    best = max(collapsed, key=_lowest_voltage)
    if not is_quick:
        magnitudes = abs(best.voltage)
        warn(
            f"{grid.source}: the power flow leaves bus {grid.bus_ids[magnitudes.argmin()]} "
            f"at {magnitudes.min():.2f} per unit, which may not be the operating solution"
        )
    return best


def _unused_support(grid: Grid) -> str:
    """A sentence on the units that have a range of MVAr, but by their bus's type do not use it."""
    has_range = grid.gen["max_reactive"] > grid.gen["min_reactive"]
    is_free = grid.gen_on & has_range & (grid.extra("gen", "fixed_reactive") == 0)
    if not len(units := np.flatnonzero(is_free & ~grid.holds_voltage)):
        return ""
    each = (f"{grid.id_of('gen', k)} at bus {grid.bus_ids[grid.gen_bus[k]]}" for k in units)
    return (
        f". Generator {listing(each, 5)} holds no voltage, since its bus is of type 1 (a load "
        "bus); with `type` 2 there, as `net.replace(buses=...)` can set, there may be a solution"
    )


def continuation(
    ac_system: ACSystem, flow: PowerFlow, spread: Floats | None, is_quick: bool = False
) -> tuple[PowerFlow, float]:
    """Solve for S(t) = S₀ + t · (S − S₀), with t stepping from 0 to 1. S₀ suits the first guess.

    Whatever the reference buses would have to add can be `spread` by shares that sum to 1 in each
    island, since a weak reference is a common reason for having no solution.
    Returns the last solution and its t.
    """
    island, origin, target = ac_system.grid.island, ac_system.power(flow), flow.power
    reached, step, imbalance = 0.0, 0.5, np.zeros(len(flow.reference))
    shortest = _SHORTEST_QUICK_STEP if is_quick else _SHORTEST_STEP
    rises = _QUICK_RISES_PER_STEP if is_quick else np.inf
    while reached < 1 and step >= shortest:
        fraction = min(1.0, reached + step)
        planned = origin + fraction * (target - origin)
        planned += 0 if spread is None else spread * imbalance[island]
        solved = ac_system.attempt(flow._replace(power=planned), _ITERATIONS_PER_STEP, rises)
        if solved is None:
            step /= 2
            while reached + step >= 1:  # that would be the same attempt again
                step /= 2
            continue
        imbalance += (ac_system.power(solved) - planned).real[flow.reference]
        flow, reached, step = solved, fraction, 1.5 * step
    return flow, reached


def _by_sharing(ac_system: ACSystem, start: PowerFlow, spread: Floats | None) -> PowerFlow | None:
    """By way of a power flow in which the units share the imbalance. With no `spread`, all do."""
    grid, shares = ac_system.grid, spread
    if shares is None:
        shares = grid.at_generator_buses(np.maximum(grid.capacity, abs(grid.gen["output"])))
        shares = shares / np.maximum(grid.by_island(shares), 1e-9)[grid.island]
    solved, reached = continuation(ac_system, start._replace(shares=None), shares)
    if reached == 1 and spread is None:
        solved, reached = continuation(ac_system, start._replace(voltage=solved.voltage), None)
        solved = solved._replace(power=start.power)
    with suppress(ConvergenceError):
        return ac_system.solve(solved) if reached == 1 else None
    return None
