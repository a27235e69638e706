"""Which branches are windings of transformers, and which of their ends is winding 1.

RAW has a ratio only at a transformer's own buses, and moves only that of winding 1. So a branch
may have to be *turned*: from the other end its tap is 1 / t, its shift −θ, and its impedance z t².
"""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ....case_formats.columns import Records
from ....case_formats.equipment import PHASE_SHIFTER, SHUNT, TAP, VOLTAGE
from ....linalg.sparse import group_starts
from ....network.grid import Grid
from .records import RawDraft


class Windings:
    """`threes` has the three branches of each three-winding transformer. Masks are by branch."""

    def __init__(self, raw: RawDraft) -> None:
        grid = raw.grid
        self.steps = steps_by_control(grid)
        #: By branch: the row of the one control that is written for it.
        self.control = _one_control_each(raw)
        self.threes, self.stars = _three_winding(raw)
        self.is_star = np.isin(np.arange(grid.bus_count), self.stars)

        self.is_transformer = _has_ratio(grid)
        self.is_transformer[[*self.control, *self.threes.ravel()]] = True
        self.is_turned = np.zeros(grid.branch_count, bool)
        for branch, row in self.control.items():
            taps = self.steps[row]["setting"]
            if grid.equipment["control"]["kind"][row] == TAP and not is_even(taps):
                self.is_turned[branch] = taps.all() and is_even(1 / taps)
        self.is_turned[self.threes] = self.is_star[grid.from_bus[self.threes]]
        text = "{} is written from its other end, where RAW has its ratio, so its flow changes sign"
        raw.note(text, "branch", self.is_turned)


def _has_ratio(grid: Grid) -> Mask:
    """A tap of 1 marks a transformer in MATPOWER, but other tools give it to their lines too."""
    branch, kv = grid.branch, grid.bus["base_kv"]
    is_like_a_line = (branch["b"] != 0) | (branch["x"] == 0) | ("branch" in grid.labels)
    is_nominal = (branch["tap"] == 1) & is_like_a_line & (kv[grid.from_bus] == kv[grid.to_bus])
    return np.asarray((branch["shift"] != 0) | ((branch["tap"] != 0) & ~is_nominal))


def is_even(steps: Floats) -> bool:
    return np.allclose(np.diff(steps, 2), 0, atol=1e-9)


def steps_by_control(grid: Grid) -> list[Records]:
    steps = grid.equipment["control_step"]
    steps = steps[np.lexsort((steps["setting"], steps["control"]))]
    start = group_starts(steps["control"].astype(int) - 1, len(grid.equipment["control"]))
    return np.split(steps, start[1:-1])


def _one_control_each(raw: RawDraft) -> dict[int, int]:
    controls = raw.grid.equipment["control"]
    rows = np.flatnonzero(np.isin(controls["kind"], (TAP, PHASE_SHIFTER)))
    rows = rows[np.argsort(controls["enabled"][rows] <= 0, kind="stable")]
    branches = controls["element"][rows].astype(int) - 1
    first = np.unique(branches, return_index=True)[1]
    text = "a winding has one control in RAW, so the second of {} stays where it is"
    raw.note(text, "branch", np.delete(branches, first))
    return dict(zip(branches[first].tolist(), rows[first].tolist(), strict=True))


def _three_winding(raw: RawDraft) -> tuple[Ints, Ints]:
    """The windings and the star bus of each that one record can hold. It has no star bus."""
    grid, controls = raw.grid, raw.grid.equipment["control"]
    ends = np.array([grid.from_bus, grid.to_bus])
    is_bare = np.bincount(ends.ravel(), minlength=grid.bus_count) == 3
    for name in ("load", "reactive_load", "shunt_conductance", "shunt_susceptance"):
        is_bare &= grid.bus[name] == 0
    is_bare[grid.device_bus[: grid.first_load]] = False
    held = controls["bus"][controls["holds"] == VOLTAGE]
    is_bare &= ~np.isin(grid.bus["bus"], [*held, *controls["element"][controls["kind"] == SHUNT]])

    threes, stars, apart = [], [], []
    for branches in grid.three_winding.values():
        buses, counts = np.unique(ends[:, branches], return_counts=True)
        star = buses[counts.argmax()]
        is_star = sorted(counts) == [1, 1, 1, 3] and len(branches) == 3 and is_bare[star]
        if is_star and (grid.branch["in_service"][branches].sum() != 1 or not grid.bus_on[star]):
            threes.append(branches)
            stars.append(star)
        else:
            apart += branches
    text = (
        "{} is written apart from the other windings of its transformer, since one record cannot "
        "hold what is at the star point, or two open windings"
    )
    raw.note(text, "branch", np.array(apart, int))
    return np.array(threes, int).reshape(-1, 3), np.array(stars, int)
