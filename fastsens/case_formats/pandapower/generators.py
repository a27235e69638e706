"""External grids, generators, controllable loads and storage, and DC lines."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ..case_builder import Table
from ..columns import ZERO_LIMIT
from .conversion import Conversion
from .elements import CONSUMERS, Label, flags, labels, numbers, texts

# In the order of their rows, which are ids too.
_KINDS = ("ext_grid", "sgen", "gen", "xward", *CONSUMERS)


def read_generators(solved: Conversion, bus: Table) -> tuple[Table, dict[Label, int]]:
    """The table, and the row of each unit whose cost counts.

    The `_ppc` counts static generators, loads and storage in its load. Those that become
    generators are taken out of the load in `bus`.
    """
    gen = Table("gen")
    costed: dict[Label, int] = {}
    for kind in _KINDS:
        units = solved.net[kind]
        if kind in CONSUMERS:
            units = units[flags(units, "controllable")]
        if not len(units):
            continue
        at = solved.positions(solved.xward_buses if kind == "xward" else units["bus"])
        on = flags(units, "in_service") & solved.energized[at]
        controllable = flags(units, "controllable", kind == "gen") | (kind == "ext_grid")
        if kind == "sgen" or kind in CONSUMERS:
            columns = _fixed_injection(kind, units)
            np.add.at(bus["load"], at[on], columns["output"][on])
            np.add.at(bus["reactive_load"], at[on], columns["reactive_output"][on])
        else:
            columns = _voltage_control(solved, kind, units)
        own_labels = labels(kind, units)
        counted = np.flatnonzero(controllable | (kind == "gen")).tolist()
        costed |= {own_labels[row]: len(gen) + row for row in counted}
        gen.add(
            columns | _output_limits(kind, units, controllable),
            labels=own_labels,
            name=texts(units, "name"),
            bus=solved.bus_numbers[at],
            base_mva=solved.net.sn_mva,
            in_service=on,
        )
    # For tools that know no `fixed_reactive`, such a unit repeats the set-point of its bus.
    setpoints = pd.Series(np.where(gen["in_service"] > 0, gen["voltage"], np.nan))
    shared = setpoints.groupby(gen["bus"]).transform("first").fillna(1)
    gen["voltage"] = np.where(np.isnan(gen["voltage"]), shared, gen["voltage"])
    return gen, costed


def _fixed_injection(kind: str, units: pd.DataFrame) -> dict[str, Floats]:
    scaling = numbers(units, "scaling", 1) * (-1 if kind in CONSUMERS else 1)
    mvar = numbers(units, "q_mvar") * scaling
    return {
        "output": numbers(units, "p_mw") * scaling,
        "voltage": np.full(len(units), np.nan),
        "fixed_reactive": np.ones(len(units)),
        **dict.fromkeys(("reactive_output", "max_reactive", "min_reactive"), mvar),
    }


def _voltage_control(solved: Conversion, kind: str, units: pd.DataFrame) -> dict[str, Floats]:
    """A slack has the output that pandapower's DC power flow found."""
    results = solved.net[f"res_{kind}"].loc[units.index]
    output = np.zeros(len(units)) if kind == "xward" else numbers(results, "p_mw", 0)
    is_slack = flags(units, "slack") | (kind == "ext_grid")
    return {
        "output": output,
        "balancing": is_slack * (output - numbers(units, "p_mw", 0) * numbers(units, "scaling", 1)),
        "voltage": numbers(units, "vm_pu", 1),
        "max_reactive": numbers(units, "max_q_mvar", np.inf),
        "min_reactive": numbers(units, "min_q_mvar", -np.inf),
        "participation": numbers(units, "slack_weight", 0),
    }


def _output_limits(kind: str, units: pd.DataFrame, controllable: Mask) -> dict[str, Floats]:
    """A blank is no limit, and a unit that is not controllable stays at its set-point."""
    least, most = numbers(units, "min_p_mw", -np.inf), numbers(units, "max_p_mw", np.inf)
    if kind in CONSUMERS:
        return {"min_output": -most, "max_output": -least}
    setpoint = numbers(units, "p_mw", 0)
    if kind == "sgen":  # as in rundcopp
        setpoint = np.clip(setpoint, least, most)
    setpoint = setpoint * numbers(units, "scaling", 1)
    return {
        "min_output": np.where(controllable, least, setpoint),
        "max_output": np.where(controllable, most, setpoint),
    }


def read_dc_lines(solved: Conversion, bus: Table) -> Table:
    """A line with a negative set-point is turned round, since its losses follow the flow."""
    lines, dcline = solved.net.dcline, Table("dcline")
    setpoint, fixed_loss = numbers(lines, "p_mw"), numbers(lines, "loss_mw")
    on = flags(lines, "in_service")
    on &= solved.is_energized(lines["from_bus"]) & solved.is_energized(lines["to_bus"])
    # pandapower draws the loss of an idle line at its from-bus.
    idle = on & (setpoint == 0)
    np.add.at(bus["load"], solved.positions(lines["from_bus"][idle]), fixed_loss[idle])

    def at_end(column: str, sides: tuple[str, str], blank: float = np.nan) -> Floats:
        forward, backward = (numbers(lines, column.format(side), blank) for side in sides)
        return np.where(setpoint < 0, backward, forward)

    ends: dict[str, Floats] = {}
    for sides in (("from", "to"), ("to", "from")):
        least = at_end("min_q_{}_mvar", sides, -np.inf)
        # With no range of MVAr our end would hold no voltage, and pandapower's does.
        most = np.maximum(at_end("max_q_{}_mvar", sides, np.inf), least + ZERO_LIMIT)
        ends |= {
            f"{sides[0]}_bus": at_end("{}_bus", sides),
            f"{sides[0]}_voltage": at_end("vm_{}_pu", sides),
            f"{sides[0]}_min_reactive": least,
            f"{sides[0]}_max_reactive": most,
        }
    dcline.add(
        ends,
        labels=labels("dcline", lines),
        in_service=on,
        setpoint=abs(setpoint),
        min_setpoint=0,
        max_setpoint=numbers(lines, "max_p_mw", np.inf),
        fixed_loss=np.where(idle, 0, fixed_loss),
        loss_rate=numbers(lines, "loss_percent") / 100,
    )
    return dcline
