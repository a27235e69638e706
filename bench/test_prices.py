"""Many hours of lossless N-1 dispatch. Disagreement is that of the costs, relatively."""

import functools

import numpy as np
import pandas as pd
import pytest
from pypower.idx_bus import PD
from pypower.idx_gen import PMIN, RAMP_AGC

import fastsens as fs
from bench import peers
from bench.hourly_loop import HourlyLoop
from bench.race import OURS, Entry
from bench.test_outages import OutageSample

LOOP, QUADRATIC = "a loop of warm HiGHS", "with quadratic bids"
HOURS = {"pglib_opf_case118_ieee": 8784, "case_ACTIVSg2000": 1008}


def hours_of(case, is_quadratic=False):
    """The case's arrays with no minimum outputs or ramps, its hourly load, and the outages.

    A case with no year of its own follows that of ACTIVSg2000, with 5% of noise by bus.
    """
    tables = {key: np.copy(own) if np.ndim(own) else own for key, own in peers.arrays(case).items()}
    tables["gen"][:, [PMIN, RAMP_AGC]] = 0
    tables["gencost"][:, 4] *= is_quadratic
    load = fs.read_load("scenarios_ACTIVSg2000", "case_ACTIVSg2000").to_numpy()
    if case != "case_ACTIVSg2000":
        level = load.sum(axis=1, keepdims=True) / load.sum(axis=1).max()
        noise = np.random.default_rng(0).normal(1, 0.05, (len(load), len(tables["bus"])))
        load = level * noise * tables["bus"][:, PD]
    first = max(min(np.argmax(load.sum(axis=1)) - 504, len(load) - HOURS.get(case, 168)), 0)
    return (
        tables,
        load[first : first + HOURS.get(case, 168)],
        OutageSample(fs.DCModel(tables)).meshed,
    )


@pytest.mark.race(list(HOURS), [OURS, LOOP, QUADRATIC])
def test_hours_of_prices(benchmark, board, case, who):
    """Our time is from the case's arrays to the LMPs. The peer finds only the cost."""
    entry = Entry("An hour of N-1 prices, linear bids", case, who)
    if who == QUADRATIC and not peers.arrays(case)["gencost"][:, 4].any():
        pytest.skip("its bids are linear")
    tables, load, outages = hours_of(case, who == QUADRATIC)
    entry.note, listed = f"mean of {len(load):,}", (outages + 1).tolist()

    def work():
        year = fs.dispatch_intervals(
            tables, pd.DataFrame(load), 60, losses="none", contingencies=listed
        )
        assert year.converged
        assert year.lmp.shape == load.shape
        return year.cost

    if who == LOOP:
        work = functools.partial(HourlyLoop(tables, outages).cost, load)
    answer = None if who == QUADRATIC else np.log
    board.run(benchmark, entry, work, answer=answer, tolerance=1e-7, scale=1 / len(load))


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, QUADRATIC])
def test_a_year_of_prices_in_a_process_of_its_own(benchmark, board, case, who):
    code = f"""
import sys, fastsens as fs
case = fs.read_case(sys.argv[1]).to_dict()
case["gencost"][:, 4] *= {who == QUADRATIC}
case["gen"][:, {RAMP_AGC}] = 0
load = fs.read_load("scenarios_ACTIVSg2000", sys.argv[1])
year = fs.dispatch_intervals(case, load, losses="none", contingencies="n-1", minimum=0)
assert year.converged and year.lmp.notna().all(axis=None)
print(f"{{len(year.congestion):,}} constraints bind")
"""
    entry = Entry("A year of N-1 prices, linear bids, whole process", case, who)
    board.run_program(benchmark, entry, code, case, once=True)
