"""PowSyBl's own load flows with our slack, and their results under our labels."""

import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf

from fastsens.network.network import grid_of


def parameters(case, limits=False, controls=()):
    """With the references of `case` as slack, and our words for the controls."""
    grid = grid_of(case)
    slacks = [bus.replace("_boundary", "_BUS") for bus in grid.bus_ids[grid.reference]]
    return lf.Parameters(
        transformer_voltage_control_on="taps" in controls,
        phase_shifter_regulation_on="phase_shifters" in controls,
        shunt_compensator_voltage_control_on="shunts" in controls,
        distributed_slack=False,
        use_reactive_limits=limits,
        read_slack_bus=False,
        write_slack_bus=False,
        hvdc_ac_emulation=False,
        component_mode=lf.ComponentMode.ALL_CONNECTED,
        voltage_init_mode=lf.VoltageInitMode.DC_VALUES,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slacks),
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "maxNewtonRaphsonIterations": "30",
            "maxOuterLoopIterations": "100",
            "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
            "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
            "phaseShifterControlMode": "INCREMENTAL",
        },
    )


def solve(net, case, dc, limits=False, controls=()):
    """The buses of the synchronous areas that it solved."""
    results = (lf.run_dc if dc else lf.run_ac)(net, parameters(case, limits, controls))
    solved = {
        (found.connected_component_num, found.synchronous_component_num)
        for found in results
        if found.status == lf.ComponentStatus.CONVERGED
    }
    buses = net.get_buses()
    parts = zip(buses.connected_component, buses.synchronous_component, strict=True)
    return buses.index[[part in solved for part in parts]]


def their_flows(net):
    """MW at our from-end."""
    three, ties, halves = (
        net.get_3_windings_transformers(),
        net.get_tie_lines(),
        net.get_boundary_lines(),
    )
    parts = {
        "line": net.get_lines().p1,
        "transformer": net.get_2_windings_transformers().p1,
        "tie_line": halves.p[ties.boundary_line1_id].set_axis(ties.index),
        "boundary_line": halves.p[~halves.paired.astype(bool)],
        **{f"trafo3w_{n}": three[f"p{n}"] for n in "123"},
    }
    return pd.Series({(kind, id_): mw for kind, part in parts.items() for id_, mw in part.items()})


def flow_error(net, case, flows, solved):
    """The greatest difference in MW, over the branches in service at the `solved` buses."""
    branches = case.branches
    is_solved = branches.from_bus.isin(solved) | branches.to_bus.isin(solved)
    compared = branches.index[branches.in_service & is_solved].drop("switch", errors="ignore")
    if not len(compared):
        return 0.0
    return np.max(abs(flows[compared] - their_flows(net)[compared].fillna(0)).to_numpy())


def voltage_error(net, ac, solved):
    """In per unit."""
    kv = ac.network.buses.base_kv[solved]
    return np.max(
        abs(ac.voltages.magnitude[solved] - net.get_buses().v_mag[solved] / kv).to_numpy(),
        initial=0,
    )
