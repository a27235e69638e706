"""The phase shifters that a dispatch may turn, and their ranges."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ...b_matrix.susceptance import has_phase_shifts
from ...case_formats.equipment import PHASE_SHIFTER
from ...constraints import as_tuple, is_number
from ...errors import InputError, listing, raise_faults, warn
from ...network.grid import Grid
from ...network.ids import locate_branch, row_labels

#: By branch, its least and its most shift in degrees; or "free" or "fixed" for all.
PhaseShifters: TypeAlias = Mapping[Any, tuple[float, float]] | str | None

#: A shifter's output is its turn from the case's shift, times this. A degree moves about so many
#: MW, so the tolerances on MW serve shifters too.
MW_PER_DEGREE = 10.0
_MOST_DEGREES = 180


class FreeShifters(NamedTuple):
    branches: Ints
    ranges: Floats  # (least, most) × shifters, in degrees


def resolve_shifters(grid: Grid, given: PhaseShifters) -> FreeShifters:
    """One error lists every unknown branch and every range that is none."""
    if isinstance(given, str) and given == "free":
        free = _of_the_model(grid)
    elif given is None or (isinstance(given, str) and given == "fixed"):
        free = FreeShifters(np.empty(0, int), np.empty((2, 0)))
    elif hasattr(given, "items"):
        free = _as_given(grid, given)
    else:
        raise InputError(
            f"phase_shifters must be 'free', or (least, most) degrees by branch, not {given!r}"
        )
    if len(free.branches) and not has_phase_shifts(grid.susceptance):
        raise InputError(f"with susceptance={grid.susceptance!r} a phase shift moves no flow")
    return free


def _as_given(grid: Grid, given: Any) -> FreeShifters:
    ranges: dict[int, Floats] = {}
    faults = []
    for branch, degrees in given.items():
        try:
            position, sign = locate_branch(grid, branch)
        except InputError as error:
            faults.append(str(error))
            continue
        pair = as_tuple(degrees)
        is_pair = len(pair) == 2 and all(map(is_number, pair))
        if not (is_pair and -_MOST_DEGREES <= pair[0] <= pair[1] <= _MOST_DEGREES):
            faults.append(f"branch {branch} needs (least, most) degrees within ±180, not {degrees}")
        elif position in ranges:
            faults.append(f"branch {branch} is given more than once")
        else:  # a branch that is named from its other end shifts the other way
            ranges[position] = np.sort(sign * np.array(pair, float))
    raise_faults("phase_shifters", faults)
    branches = np.array(list(ranges), int)
    if len(idle := branches[~grid.branch_on[branches]]):
        warn(f"phase_shifters: branch {listing(row_labels(grid, idle), 5)} is out of service")
    return FreeShifters(branches, np.reshape(list(ranges.values()), (-1, 2)).T)


def _of_the_model(grid: Grid) -> FreeShifters:
    """Each whose steps the model has, whether or not it regulates."""
    controls, steps = grid.equipment["control"], grid.equipment["control_step"]
    ranges, changing = {}, []
    for control in np.flatnonzero(controls["kind"] == PHASE_SHIFTER).tolist():
        own, branch = steps[steps["control"] == control + 1], int(controls["element"][control]) - 1
        if len(own) > 1 and grid.branch_on[branch]:
            at_steps = own["setting"] + grid.branch["shift"][branch] - controls["setting"][control]
            ranges[branch] = at_steps.min(), at_steps.max()
            changing += [branch] * bool(np.ptp(own["x"]) or np.ptp(own["other"]))
    if not ranges:
        warn(
            f"{grid.source}: the model has no range for any phase shifter, so none is free; give "
            "`phase_shifters` as (least, most) degrees by branch"
        )
    if changing:
        warn(
            f"{grid.source}: a dispatch turns the phase shifter of branch "
            f"{listing(row_labels(grid, np.array(changing)), 3)} with the impedance and the ratio "
            "of its present step, though those change with the step"
        )
    return FreeShifters(np.array(list(ranges), int), np.reshape(list(ranges.values()), (-1, 2)).T)
