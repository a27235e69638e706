"""Limits on the angle across a branch."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.susceptance import dc_reactances, has_phase_shifts
from ...contingency.flow_limits import FlowLimits
from ...linalg.sparse import selection
from ...network.grid import Grid

ANGLE_TOLERANCE = 1e-4  # degrees
_REACTANCES = 1e-3, 1.0  # per unit; a branch is weighed as if it lay between these


class AngleLimits:
    """Those that a dispatch holds. Each counts in the MW that the angle drives through its branch,
    so that one penalty and one tolerance serve all limits."""

    def __init__(self, grid: Grid, are_held: bool) -> None:
        limits = angle_limits(grid)
        limited = np.isfinite(limits.lower) | np.isfinite(limits.upper)
        self.branches = held = np.flatnonzero(limited & are_held)
        reactance = dc_reactances(grid, grid.susceptance)[held]
        self.mw_per_degree = np.radians(grid.base_mva / np.clip(abs(reactance), *_REACTANCES))
        self.limits = FlowLimits._make(side * self.mw_per_degree for side in limits.of(held))
        per_mw = np.degrees(reactance / grid.base_mva) * self.mw_per_degree
        #: Angles × branches: how they follow the DC model's flows.
        self.terms = selection(held, grid.branch_count, per_mw)
        self.at_no_flow = self.in_mw(dc_angles(grid, np.zeros(grid.branch_count)))

    def in_mw(self, degrees: Floats) -> Floats:
        """From the angles of all branches."""
        return np.asarray(degrees[self.branches] * self.mw_per_degree)


def angle_limits(grid: Grid) -> FlowLimits:
    """By branch, in degrees. As in MATPOWER, ±360 is no limit, and neither are two zeros."""
    lower, upper = grid.branch["min_angle"], grid.branch["max_angle"]
    limited = grid.branch_on & ((lower != 0) | (upper != 0))
    return FlowLimits(
        np.where(limited & (lower > -360), lower, -np.inf),
        np.where(limited & (upper < 360), upper, np.inf),
    )


def dc_angles(grid: Grid, flows: Floats, branches: Ints | slice = slice(None)) -> Floats:
    """θ[from] − θ[to] = flow / b + shift in degrees, from the flows of these branches."""
    per_mw = np.degrees(dc_reactances(grid, grid.susceptance)[branches] / grid.base_mva)
    return np.asarray(
        flows * per_mw + grid.branch["shift"][branches] * has_phase_shifts(grid.susceptance)
    )


class BrokenAngles(NamedTuple):
    """Each angle that is past its limits, in one interval."""

    interval: Ints
    branch: Ints
    excess: Floats  # degrees

    @classmethod
    def of(cls, grid: Grid, intervals: Ints, angles: Callable[[Ints], Floats]) -> "BrokenAngles":
        """`angles` gives a table of these intervals × some branches."""
        limits = angle_limits(grid)
        limited = np.flatnonzero(np.isfinite(limits).any(axis=0))
        table, (lower, upper) = angles(limited), limits.of(limited)
        excess = np.maximum(table - upper, lower - table)
        interval, branch = np.nonzero(excess > ANGLE_TOLERANCE)
        return cls(intervals[interval], limited[branch], excess[interval, branch])

    @classmethod
    def joined(cls, parts: Sequence["BrokenAngles"]) -> "BrokenAngles":
        none = np.empty(0, int), np.empty(0, int), np.empty(0)
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, chosen: Mask) -> "BrokenAngles":
        return BrokenAngles._make(column[chosen] for column in self)
