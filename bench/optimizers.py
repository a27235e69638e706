"""The same dispatch problems in other optimizers. Costs must be polynomial."""

import logging

import numpy as np
import pandas as pd
from pypower import idx_brch, idx_bus, idx_gen
from scipy import sparse

from bench import peers

TIME_LIMIT_SECONDS = 100


def _units(tables):
    """The generators in service, and their quadratic, linear and constant costs."""
    on = tables["gen"][:, idx_gen.GEN_STATUS] > 0
    costs = tables["gencost"][: len(on)][on]
    assert (costs[:, [0, 3]] == [2, 3]).all()
    return tables["gen"][on], *costs[:, 4:7].T


def angle_formulation(tables):
    """The least cost with linear bids, from one LP with every angle and every limit."""
    import highspy

    gen, quadratic, linear, constant = _units(tables)
    assert not quadratic.any()
    bus, branch, ground = tables["bus"], tables["branch"], peers.reference_bus(tables)
    _, flows, _ = peers.dc_matrices(tables)
    ends, each = branch[:, :2].astype(int), np.arange(len(branch))
    leaving = sparse.csr_array((np.tile([1.0, -1.0], len(branch)), (ends.ravel(), each.repeat(2))))
    at_bus = sparse.csr_array(
        (np.ones(len(gen)), (gen[:, 0].astype(int), np.arange(len(gen)))), (len(bus), len(gen))
    )
    b = (
        branch[:, idx_brch.BR_STATUS]
        / branch[:, idx_brch.BR_X]
        / np.where(branch[:, 8] == 0, 1, branch[:, 8])
    )
    shifted = -b * np.radians(branch[:, idx_brch.SHIFT]) * tables["baseMVA"]
    demand = bus[:, idx_bus.PD] + bus[:, idx_bus.GS] + leaving @ shifted
    limit = np.where(branch[:, idx_brch.RATE_A] > 0, branch[:, idx_brch.RATE_A], np.inf)
    rows = sparse.block_array([[at_bus, -leaving @ flows], [None, flows]], format="csr")
    reach = np.where(np.arange(len(bus)) == ground, 0, np.inf)

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(
        rows.shape[1],
        np.append(gen[:, idx_gen.PMIN], -reach),
        np.append(gen[:, idx_gen.PMAX], reach),
    )
    highs.changeColsCost(len(gen), np.arange(len(gen), dtype=np.int32), linear)
    lower, upper = np.append(demand, -limit - shifted), np.append(demand, limit - shifted)
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() + constant.sum()


def pypsa_cost(tables, load, ramp_share=np.nan):
    """The least total of $/h over the rows of `load`, or NaN if HiGHS runs out of time."""
    import pypsa

    logging.disable(logging.WARNING)
    gen, quadratic, linear, constant = _units(tables)
    branch = tables["branch"][tables["branch"][:, idx_brch.BR_STATUS] > 0]
    buses = np.arange(len(tables["bus"])).astype(str)
    net = pypsa.Network()
    net.set_snapshots(range(len(load)))
    net.add("Bus", buses)
    net.add(
        "Load",
        buses,
        bus=buses,
        p_set=pd.DataFrame(load + tables["bus"][:, idx_bus.GS], columns=buses),
    )
    limit = np.where(branch[:, idx_brch.RATE_A] > 0, branch[:, idx_brch.RATE_A], 1e6)
    x = branch[:, idx_brch.BR_X] * np.where(branch[:, 8] == 0, 1, branch[:, 8]) / tables["baseMVA"]
    ends = {"bus0": buses[branch[:, 0].astype(int)], "bus1": buses[branch[:, 1].astype(int)]}
    names = np.arange(len(branch)).astype(str)
    net.add(
        "Transformer",
        names,
        **ends,
        x=x * limit,
        s_nom=limit,
        phase_shift=branch[:, idx_brch.SHIFT],
    )
    size = np.maximum(abs(gen[:, [idx_gen.PMIN, idx_gen.PMAX]]).max(axis=1), 1e-3)
    net.add(
        "Generator",
        np.arange(len(gen)).astype(str),
        bus=buses[gen[:, 0].astype(int)],
        p_nom=size,
        p_min_pu=gen[:, idx_gen.PMIN] / size,
        p_max_pu=gen[:, idx_gen.PMAX] / size,
        marginal_cost=linear,
        marginal_cost_quadratic=quadratic,
        ramp_limit_up=ramp_share,
        ramp_limit_down=ramp_share,
    )
    options = {"time_limit": TIME_LIMIT_SECONDS, "output_flag": False}
    _, condition = net.optimize(solver_name="highs", io_api="direct", solver_options=options)
    return net.objective + len(load) * constant.sum() if condition == "optimal" else np.nan


def pypower_ac_cost(tables):
    """With voltages held at their set-points, no other voltage or MVAr limit, and ratings in MW."""
    from pypower.opf import opf
    from pypower.ppoption import ppoption

    case = {key: np.copy(value) for key, value in tables.items()} | {
        "version": "2",
        "baseMVA": tables["baseMVA"],
    }
    bus, gen = case["bus"], case["gen"]
    on = gen[gen[:, idx_gen.GEN_STATUS] > 0]
    bus[:, [idx_bus.VMIN, idx_bus.VMAX]] = 0.5, 1.5
    bus[on[:, 0].astype(int), idx_bus.VMIN] = bus[on[:, 0].astype(int), idx_bus.VMAX] = on[
        :, idx_gen.VG
    ]
    gen[:, [idx_gen.QMIN, idx_gen.QMAX]] = -1e5, 1e5
    solved = opf(case, ppoption(VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM=1, OPF_IGNORE_ANG_LIM=True))
    return solved["f"] if solved["success"] else np.nan
