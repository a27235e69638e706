"""The AC power flow, its outages, and lossy rows."""

import copy
import functools

import numpy as np
import pandas as pd
import pytest
from pypower.idx_bus import PD, QD, VM
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG
from pypower.ppoption import ppoption
from pypower.runpf import runpf

import fastsens as fs
from bench import peers
from bench.race import OURS, Entry
from bench.test_factors import LARGE, enter
from bench.test_outages import THREADS, OutageSample
from fastsens.ac.end_power import EndPower
from fastsens.linalg.sparse import selection
from fastsens_kernels.threads import Schedule


@functools.lru_cache(maxsize=1)
def solved(case):
    return fs.ACModel(case)


@pytest.mark.race(LARGE, [OURS, "lightsim2grid", "PYPOWER"])
def test_loss_factors_of_a_new_grid(benchmark, board, case, who):
    race_to_loss_factors(benchmark, board, case, who, is_new=True)


@pytest.mark.race(LARGE, [OURS, "lightsim2grid"])
def test_loss_factors_of_a_known_grid(benchmark, board, case, who):
    race_to_loss_factors(benchmark, board, case, who, is_new=False)


def race_to_loss_factors(benchmark, board, case, who, is_new):
    """The peers only solve the power flow. The voltage magnitudes are compared.

    On a grid that is not new, both tools have kept its admittances and their ordering.
    """
    work = f"Power flow and all loss factors, {'new' if is_new else 'known'} grid"
    tables, entry = peers.arrays(case), Entry(work, case, who)
    enter(board, entry, 0)
    if who == OURS:
        net = fs.read_case(tables)

        def work():
            (ac := fs.ACModel(copy.copy(net) if is_new else net)).loss_factors()
            return ac

        board.run(benchmark, entry, work, answer=lambda ac: ac.voltages["magnitude"].to_numpy())
    elif who == "PYPOWER":
        options = ppoption(PF_TOL=1e-9, VERBOSE=0, OUT_ALL=0)
        case = {key: tables[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}
        magnitudes = lambda solved: solved[0]["bus"][:, VM]  # noqa: E731
        board.run(benchmark, entry, lambda: runpf(case, options), answer=magnitudes, tolerance=1e-7)
    else:
        (peer := peers.LightsimAC(tables)).power_flow()
        board.run(benchmark, entry, lambda: peer.power_flow(is_new), answer=abs, tolerance=1e-7)


@pytest.mark.race(
    ["case118", "case1354pegase", "case9241pegase"],
    [OURS, "with all loss factors", "lightsim2grid"],
)
def test_ac_periods(benchmark, board, case, who):
    """Load from 60 to 100% of the case's, with 5% of noise by bus, and units that follow it.

    Our time includes the tables of magnitudes and angles. The complex voltages are compared.
    """
    tables, entry = peers.arrays(case), Entry("AC period, each", case, who)
    enter(board, entry, 0)
    ac, bus, random = fs.ACModel(tables), tables["bus"], np.random.default_rng(0)
    count = min(8760, 10**7 // len(bus))
    by_bus = random.uniform(0.6, 1, (count, 1)) * random.normal(1, 0.05, (count, len(bus)))
    level, entry.note = by_bus @ bus[:, [PD]] / bus[:, PD].sum(), f"mean of {count:,}"
    on = tables["gen"][tables["gen"][:, GEN_STATUS] > 0]
    outputs = np.bincount(on[:, GEN_BUS].astype(int), on[:, PG], len(bus))
    mw, mvar = (
        pd.DataFrame(own, columns=ac.network.buses.index)
        for own in (level * outputs - by_bus * bus[:, PD], by_bus * bus[:, QD])
    )

    def work():
        year = ac.periods(mw, mvar)
        return year.magnitudes, year.angles, who != OURS and year.loss_factors()

    def phasors(result):
        return (result[0] * np.exp(1j * np.radians(result[1]))).to_numpy()

    if who == "lightsim2grid":
        peer = peers.LightsimAC(tables)
        work = functools.partial(peer.periods, peer.injections(level, by_bus), peer.power_flow())
        phasors = np.asarray
    board.run(benchmark, entry, work, answer=phasors, tolerance=1e-6, scale=1 / count)


@pytest.mark.race(["case_ACTIVSg10k"], [OURS, "reactive limits", "reversible"])
def test_ac_n_1_with_reactive_limits(benchmark, board, case, who):
    limits = {OURS: False, "reactive limits": True}.get(who, who)
    ac, entry = fs.ACModel(case, reactive_limits=limits), Entry("Full AC N-1, worst", case, who)
    ac.screen([1])
    board.run(benchmark, entry, lambda: ac.screen(worst=True), once=True)


@pytest.mark.race(LARGE, [OURS, "lightsim2grid"])
def test_ac_outages(benchmark, board, case, who):
    """On a sample of the outages that split nothing, from a solved base case. The peer checks no
    limits. The lowest voltage after each is compared, where it finds one.
    """
    tables, entry = peers.arrays(case), Entry("AC outage, each", case, who)
    enter(board, entry, 0)
    ac, count = fs.ACModel(tables), min(2000, 3 * 10**7 // len(tables["bus"]))
    lost = np.random.default_rng(0).permutation(OutageSample(fs.DCModel(tables)).meshed)[:count]
    peer, entry.note = peers.LightsimAC(tables), f"mean of {len(lost):,}"
    lost = lost[np.argsort(peer.row_of_branch[lost])]
    listed = [fs.Contingency(place, k + 1) for place, k in enumerate(lost.tolist())]

    def lowest(_):
        buses = pd.DataFrame({"min_voltage": 1.0, "max_voltage": 0.0}, ac.network.buses.index)
        found = fs.ACModel(ac.network.replace(buses=buses)).screen(listed, monitored=[]).voltages
        return found.groupby("contingency")["magnitude"].min().reindex(range(len(lost))).to_numpy()

    if who == OURS:
        work, answer = functools.partial(ac.screen, listed, worst=True), lowest
    else:
        work = functools.partial(peer.outages, lost, peer.power_flow())
        answer = lambda voltages: abs(voltages).min(axis=1)  # noqa: E731
    board.run(
        benchmark, entry, work, answer=answer, tolerance=1e-6, scale=1 / len(lost), once=who != OURS
    )


@pytest.mark.race(LARGE, [OURS])
def test_ac_n_1_in_a_process_of_its_own(benchmark, board, case, who):
    code = """
import sys, fastsens
found = fastsens.ACModel(sys.argv[1]).screen(worst=True)
print(f"{found.contingency_count:,} outages, {len(found.unsolved):,} with no solution")
"""
    entry = Entry("Full AC N-1, worst, whole process", case, who)
    board.run_program(benchmark, entry, code, case, once=True)


@pytest.mark.race(LARGE, [OURS, *THREADS])
def test_lossy_rows(benchmark, board, case, who):
    """From the same Jacobian and flow derivatives, with its factorization."""
    jacobian = solved(case)._jacobian
    matrix, sides, count = jacobian.matrix, jacobian.sides, jacobian.ac_system.grid.branch_count
    flows = EndPower(jacobian).gradients(selection(np.arange(count), 2 * count))
    rows = flows[np.random.default_rng(0).integers(flows.shape[0], size=1000)]

    def work():
        if who == OURS:
            return jacobian._in_blocks().between(rows, sides, Schedule())
        factors, out = peers.superlu(matrix.T.tocsc()), np.empty((1000, sides.shape[0]))

        def solve(block):
            out[block] = factors.solve(rows[block].toarray().T)[: out.shape[1]].T

        peers.in_blocks(solve, len(out), THREADS[who])
        out[:, jacobian.ac_system.reference] = 0
        return out

    board.run(
        benchmark, Entry("1,000 lossy rows", case, who), work, answer=np.asarray, tolerance=1e-8
    )
