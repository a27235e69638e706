"""The limits of the case that a dispatch was not asked to hold, and breaks."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...ac.controls.capability import Capability
from ...ac.end_power import EndPower
from ...contingency.flow_limits import FlowLimits
from ...errors import listing, warn
from ...network.ids import row_labels
from ...network.rating_units import RatingUnits
from ..linearized.operating_point import OperatingPoint
from ..problem.angle_limits import ANGLE_TOLERANCE, BrokenAngles, angle_limits
from ..problem.dispatch_problem import DispatchProblem

# In MVA, degrees, per unit and MVAr.
_TOLERANCES = {"mva": 1e-3, "angle": ANGLE_TOLERANCE, "voltage": 1e-6, "mvar": 1e-3}
_OF_BRANCHES = ("mva", "angle")


def unenforced_table(point: OperatingPoint) -> pd.DataFrame:
    """In the base case, by kind, with the furthest past its limit first."""
    problem, grid = point.problem, point.problem.system.grid
    found = {} if point.ends is None else _ac_quantities(point.ends, point.outputs)
    if problem.monitored_limits.in_mva:
        del found["mva"]
    if not len(problem.monitored_limits.angles.branches):
        found["angle"] = point.rows.state.angles, angle_limits(grid)
    rows = []
    for kind, tolerance in _TOLERANCES.items():
        if kind not in found:
            continue
        values, (lower, upper) = found[kind]
        excess = np.maximum(values - upper, lower - values)
        broken = np.flatnonzero(excess > tolerance)
        for k in broken[np.argsort(-excess[broken], kind="stable")].tolist():
            ids = (
                (grid.id_of("branch", k), None)
                if kind in _OF_BRANCHES
                else (None, grid.bus_ids.item(k))
            )
            rows.append((kind, *ids, values[k], upper[k] if values[k] > upper[k] else lower[k]))
    table = pd.DataFrame(rows, columns=["kind", "branch", "bus", "value", "limit"], dtype=object)
    return table.astype({"value": float, "limit": float})


def _ac_quantities(ends: EndPower, outputs: Floats) -> dict[str, tuple[Floats, FlowLimits]]:
    """The MVAr are those of the units that hold a bus's voltage. A voltage limit of 0 is none."""
    ac_system, flow = ends.jacobian.ac_system, ends.jacobian.solution
    grid, controls = ac_system.grid, ac_system.controls
    ratings, is_real = grid.ratings("A"), grid.bus_on & ~grid.is_star_point
    least, most = grid.bus["min_voltage"], grid.bus["max_voltage"]
    flows = RatingUnits.of(grid, "A").flows(ends.mva.reshape(2, -1), ends.magnitudes)
    power, holds = ac_system.power(flow), controls.regulated & controls.supplied
    if len(grid.equipment["capability"]):
        controls = controls._replace(curves=Capability.of(grid, outputs, power.real))
    mvar = controls.limits(power.real) + controls.susceptance * abs(flow.voltage) ** 2
    return {
        "mva": (flows, FlowLimits(-ratings, ratings)),
        "voltage": (
            abs(flow.voltage),
            FlowLimits(np.where(is_real, least, 0), np.where(is_real & (most > 0), most, np.inf)),
        ),
        "mvar": (
            power.imag - controls.reactive,
            FlowLimits(*np.where(holds, mvar, [[-np.inf], [np.inf]])),
        ),
    }


def warn_of_unenforced(problem: DispatchProblem, angles: BrokenAngles) -> None:
    """Warn wherever holding an angle limit, or freeing a DC line, could change the dispatch."""
    grid = problem.system.grid
    has_range = grid.dcline_on & (grid.dcline["min_setpoint"] < grid.dcline["max_setpoint"])
    if has_range.any() and not problem.resources.free_lines:
        lines = listing(row_labels(grid, np.flatnonzero(has_range), "dc_line"), 3)
        warn(
            f"{grid.source}: a dispatch keeps DC line {lines} at its set-point, despite its range; "
            "dc_lines='free' (--dc-lines free) dispatches it"
        )
    if len(excess := angles.excess):
        worst_first = pd.unique(angles.branch[np.argsort(-excess, kind="stable")])
        is_held = len(problem.monitored_limits.angles.branches)
        warn(
            f"{grid.source}: the dispatch passes the angle limits of branch "
            f"{listing(row_labels(grid, worst_first), 3)}, by up to {excess.max():.3g} degrees"
            + (", at the penalty" if is_held else "; angle_limits=True (--angle-limits) holds them")
        )
