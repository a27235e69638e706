"""Dispatch, from a case's arrays to prices. Disagreement is that of the costs, relatively."""

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from bench import optimizers, peers
from bench.race import OURS, Entry

RAMP_SHARE = 0.2  # of capacity, each hour
MOST_BUSES_FOR_PYPSA = 5000
HOURS = {
    "12 hours by day": range(8, 20),
    "12 hours from midnight": range(12),
    "ten days, lossless": range(240),
}
LARGE = ["case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k"]


def race(benchmark, board, entry, work, once=False):
    def cost(result):
        total = getattr(result, "cost", result)
        assert np.isfinite(total)
        return np.log(total)

    board.require(entry, library="pypsa" if entry.who == "PyPSA" else None)
    board.run(benchmark, entry, work, answer=cost, tolerance=1e-5, once=once)


@pytest.mark.race(
    ["pglib_opf_case3012wp_k", "pglib_opf_case9241_pegase"], [OURS, "angles on HiGHS", "PyPSA"]
)
def test_lossless(benchmark, board, case, who):
    tables = peers.arrays(case)
    if who == "PyPSA" and len(tables["bus"]) > MOST_BUSES_FOR_PYPSA:
        board.skip(Entry("Lossless dispatch", case, who), "left out: it takes minutes")
    work = {
        OURS: lambda: fs.dispatch(tables, losses="none"),
        "angles on HiGHS": lambda: optimizers.angle_formulation(tables),
        "PyPSA": lambda: optimizers.pypsa_cost(tables, tables["bus"][None, :, 2]),
    }[who]
    race(benchmark, board, Entry("Lossless dispatch", case, who), work, once=who == "PyPSA")


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, "PYPOWER"])
def test_ac(benchmark, board, case, who):
    tables = peers.arrays(case)
    work = fs.dispatch if who == OURS else optimizers.pypower_ac_cost
    race(benchmark, board, Entry("AC dispatch", case, who), lambda: work(tables), once=who != OURS)


def run_alone(benchmark, board, entry, call):
    code = f"import sys, fastsens as fs\nfound = {call}\n"
    code += "assert found.converged\nfirst = getattr(found, 'intervals', [found])[0]\n"
    code += "print(f'iterations: {first.iterations}')"
    board.run_program(benchmark, entry, code, entry.case, once=entry.case == LARGE[-1])


@pytest.mark.race(LARGE, [OURS])
def test_large_ac(benchmark, board, case, who):
    run_alone(
        benchmark, board, Entry("AC dispatch, whole process", case, who), "fs.dispatch(sys.argv[1])"
    )


@pytest.mark.race(LARGE, [OURS])
def test_secure(benchmark, board, case, who):
    call = "fs.dispatch(sys.argv[1], losses='none', contingencies='n-1')"
    run_alone(benchmark, board, Entry("Lossless N-1 dispatch, whole process", case, who), call)


@pytest.mark.race(LARGE[1:], [OURS, "with linear bids"])
def test_secure_by_bids(benchmark, board, case, who):
    entry, tables = Entry("Lossless N-1 dispatch", case, who), fs.read_case(case).to_dict()
    if who != OURS and case == LARGE[-1]:
        board.skip(entry, "left out")
    tables["gencost"][:, 4] *= who == OURS

    def work():
        assert fs.dispatch(tables, losses="none", contingencies="n-1").converged

    board.run(benchmark, entry, work, once=case == LARGE[-1])


def peak_days(case, days=1):
    """The case's arrays with ramps, and the hourly load of the year's peak day, repeated."""
    if case != "case_ACTIVSg2000":
        pytest.skip("only case_ACTIVSg2000 comes with a year of load")
    load = fs.read_load("scenarios_ACTIVSg2000", case)
    tables = {key: np.copy(value) for key, value in peers.arrays(case).items()}
    tables["gen"][:, 16] = RAMP_SHARE * tables["gen"][:, 8] / 60
    first = np.argmax(load.sum(axis=1)) // 24 * 24
    return tables | {"baseMVA": 100.0}, pd.DataFrame(
        np.tile(load.to_numpy()[first : first + 24], (days, 1))
    )


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, "PyPSA"])
def test_intervals(benchmark, board, case, who):
    """With linear bids: HiGHS does not finish PyPSA's quadratic program."""
    tables, load = peak_days(case)
    tables["gencost"][:, 4] = 0
    work = {
        OURS: lambda: fs.dispatch_intervals(tables, load, 60, losses="none"),
        "PyPSA": lambda: optimizers.pypsa_cost(tables, load.to_numpy(), RAMP_SHARE),
    }[who]
    race(benchmark, board, Entry("The peak day with ramps", case, who), work, once=who != OURS)


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, *HOURS])
def test_more_intervals(benchmark, board, case, who):
    tables, load = peak_days(case, 10)
    hours = HOURS.get(who, [int(np.argmax(load.sum(axis=1)))])
    losses = "none" if "lossless" in who else "ac"

    def work():
        assert fs.dispatch_intervals(tables, load.loc[hours], 60, losses=losses).converged

    entry = Entry("The peak hour with AC losses", case, who)
    board.run(benchmark, entry, work)
