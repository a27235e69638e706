"""Our names for the columns of MATPOWER's tables, in MATPOWER's order."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsens_kernels.arrays import Floats

Records = NDArray[Any]  # one float64 field for each column

# The bus types, which MATPOWER calls PQ, PV, REF and NONE.
LOAD_BUS, VOLTAGE_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4
# A branch's `open_end`. It is 0 for one that is in service, or open at both ends.
FROM_OPEN, TO_OPEN = 1, 2


class Layout(NamedTuple):
    """One kind of table."""

    element: str
    required: int  # later columns are 0 if a file leaves them out
    names: tuple[str, ...]

    def records(self, table: Floats) -> Records:
        """A read-only copy of a table, with named columns."""
        width = min(table.shape[1], len(self.names))
        cells = np.empty((len(table) if table.size else 0, len(self.names)))
        cells[:, :width], cells[:, width:] = table[: len(cells), :width], 0
        cells.flags.writeable = False
        return cells.view([(name, float) for name in self.names])[:, 0]

    def view(self, records: Records) -> Floats:
        """The records as a plain table, without a copy."""
        return records.view(float).reshape(len(records), len(self.names))

    def table(self, records: Records) -> Floats:
        """The records as a plain table that the caller may change."""
        return self.view(records).copy()

    def copied(self, records: Records) -> Records:
        """Records that the caller may change. NumPy's own copy goes field by field."""
        return self.table(records).view(records.dtype)[:, 0]


def _layout(element: str, required: int, names: str) -> Layout:
    return Layout(element, required, tuple(names.split()))


LAYOUTS = {
    "bus": _layout(
        "bus",
        13,
        """bus type load reactive_load shunt_conductance shunt_susceptance area voltage angle
        base_kv zone max_voltage min_voltage""",
    ),
    "gen": _layout(
        "generator",
        10,
        """bus output reactive_output max_reactive min_reactive voltage base_mva in_service
        max_output min_output pc1 pc2 qc1_min qc1_max qc2_min qc2_max ramp_agc ramp_10 ramp_30
        ramp_reactive participation""",
    ),
    "branch": _layout(
        "branch",
        11,
        """from_bus to_bus r x b rating_a rating_b rating_c tap shift in_service
        min_angle max_angle""",
    ),
    "dcline": _layout(
        "DC line",
        17,
        """from_bus to_bus in_service setpoint delivered from_reactive to_reactive from_voltage
        to_voltage min_setpoint max_setpoint from_min_reactive from_max_reactive to_min_reactive
        to_max_reactive fixed_loss loss_rate""",
    ),
}

# The columns of text, each with the field of a MATPOWER case that holds it beside the table.
TEXT_COLUMNS = {
    "bus": {"name": "bus_name", "area_name": "bus_area_name", "zone_name": "bus_zone_name"},
    "gen": {"technology": "gentype", "fuel": "genfuel", "machine": "machine", "name": "gen_name"},
    "branch": {"circuit": "circuit"},
    "dcline": {"name": "dcline_name"},
}

LIMITS_OF_A_RATING = ("from_current", "to_current", "power")
# Of a bus, for pictures: its longitude and latitude, or its place on any other plane.
COORDINATES = ("x", "y")
COORDINATE_FIELDS = ("bus_x", "bus_y")

# Numbers that MATPOWER's tables have no column for. Each is 0 where it does not apply, and a
# coordinate NaN. A PYPOWER dict holds one beside its table, under a name such as `branch_g_from`.
EXTRA_COLUMNS = {
    "bus": (
        "section_of",  # the number of the bus from which open breakers part this one
        "part_of",  # that of the bus to which closed switches join it, and which is lost with it
        "owner",  # its number, for subsystems
        "further_loads",  # how many loads beyond one it sums, in a dict with no `load_or_shunt`
        "ac_conductance",  # MW at 1 per unit that only the AC model draws, since they are losses
        "emergency_max_voltage",  # after a contingency, where that is not `max_voltage`
        "emergency_min_voltage",
        # The set-point of its sources, where they are at their MVAr limit. Their own `voltage` is
        # then that of the solution.
        "scheduled_voltage",
        *COORDINATES,
    ),
    "gen": (
        "fixed_reactive",  # 1 for a unit that injects its MVAr and holds no voltage, at any bus
        "spare_slack",  # 1 for a unit that holds no voltage now, but would after a split
        "balancing",  # MW of its output that only balance the rest; a distributed slack shares them
        "ramp_down",  # MW per minute, where that is not `ramp_agc`; inf for no limit
        "peak_output",  # the most MW in any period, where that is above the saved `max_output`
    ),
    "branch": (
        # Admittance to ground at each end, for the AC model alone. Like b / 2, to which it is
        # added, it is per unit and stands behind the tap.
        "g_from",
        "b_from",
        "g_to",
        "b_to",
        "x_ac",  # added to x in the AC model alone, where a T circuit's pi equivalent has more
        "trafo3w",  # a number that the windings of one three-winding transformer share
        "internal",  # 1 for a branch that exists only inside an equivalent, and cannot trip
        "parallel",  # the number of circuits that this one row stands for
        "switch",  # 1 for a switch or a breaker, which "n-1" does not open
        "disconnector",  # 1 for a switch that is known to be no breaker
        "open_end",  # of one that is out of service but energized; see `network/open_ends.py`
        # For ratings that are currents; see `network/rating_units.py`. B and C default to A.
        *(f"{limit}_{letter}" for letter in "abc" for limit in LIMITS_OF_A_RATING),
    ),
    "dcline": (
        "linear_losses",  # 1 if a reverse flow has negative losses, as that of PyPSA's links has
        "svc",  # 1 if the MVAr limits of its from end are susceptances, and hold at 1 per unit
    ),
}
EXTRA_FIELDS = {f"{key}_{name}": key for key, names in EXTRA_COLUMNS.items() for name in names}

# A rating or a ramp of 0 means none. This stands for one that really is 0.
ZERO_LIMIT = 1e-9

SUSCEPTANCES = ("matpower", "psse", "powermodels")  # see `b_matrix/susceptance.py`
