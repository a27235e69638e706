"""The N-1 screen, post-outage rows and time series."""

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from bench import peers
from bench.race import OURS, Entry
from bench.test_factors import LARGE, enter
from fastsens_kernels.threads import available_cores

SAMPLE = 1600
THREADS = {"SuperLU": 1, "SuperLU, threaded": available_cores()}


class OutageSample:
    """The outages that SuperLU is timed on, and on which all screens are compared."""

    def __init__(self, dc):
        in_service = np.flatnonzero(dc.network.branches["in_service"])
        self.meshed = np.setdiff1d(in_service, dc.bridges - 1)
        self.outages = np.sort(np.random.default_rng(0).permutation(self.meshed)[:SAMPLE])

    def scale_for(self, entry):
        """What extrapolates this contender's time to all outages. The entry's note says so."""
        if entry.who not in THREADS:
            return 1.0
        entry.note = f"extrapolated from {len(self.outages):,} outages"
        return len(self.meshed) / len(self.outages)

    def violations(self, found):
        """Rows of outage, branch and flow, by position and in order."""
        if isinstance(found, fs.Screening):
            found = found.violations[["contingency", "branch", "flow"]].to_numpy() - [1, 1, 0]
        found = found[np.isin(found[:, 0], self.outages)]
        return found[np.lexsort((found[:, 1], found[:, 0]))]


@pytest.mark.race(LARGE, [OURS, *THREADS, "lightsim2grid", "pandapower"])
def test_n_1(benchmark, board, case, who):
    """The peers skip bridges, which fastsens solves too. The answers are compared on a sample."""
    tables = peers.arrays(case)
    m, n = peers.sizes(tables)
    dc = fs.DCModel(tables)
    flows, limits = dc.flows().to_numpy(), peers.emergency_limits(tables)
    sample, entry = OutageSample(dc), Entry("Full N-1", case, who)
    meshed, scale = sample.meshed, sample.scale_for(entry)
    enter(board, entry, 0 if who in (OURS, *THREADS) else 8 * (3 * m * m + 2 * m * n))
    if who == "lightsim2grid":
        grid = peers.Lightsim(tables)
        place = grid.row_of_branch
        branch_at = np.argsort(place)

    def screen():
        if who == OURS:
            return fs.DCModel(tables).screen()
        if who in THREADS:
            return peers.superlu_screen(tables, flows, limits, sample.outages, THREADS[who])
        if who == "pandapower":
            return peers.lodf_screen(peers.pandapower_lodf(tables), flows, limits, meshed)
        found = peers.lodf_screen(grid.lodf(), flows[branch_at], limits[branch_at], place[meshed])
        found[:, :2] = branch_at[found[:, :2].astype(int)]
        return found

    board.run(benchmark, entry, screen, answer=sample.violations, tolerance=1e-5, scale=scale)


@pytest.mark.race(LARGE[-1:], [OURS])
def test_n_1_in_a_process_of_its_own(benchmark, board, case, who):
    code = "import sys, fastsens; fastsens.DCModel(sys.argv[1]).screen()"
    board.run_program(benchmark, Entry("Full N-1, whole process", case, who), code, case)


@pytest.mark.race(LARGE, [OURS, "plain rows"])
def test_post_outage_rows(benchmark, board, case, who):
    """From a factored model, each row after an outage of its own."""
    dc = fs.DCModel(peers.arrays(case))
    pairs = np.random.default_rng(0).choice(dc.network.branches.index, (1000, 2)).tolist()
    listed = [fs.Constraint(str(i), {k: 1.0}, outage=lost) for i, (k, lost) in enumerate(pairs)]
    plain = [branch for branch, _ in pairs]
    work = (lambda: dc.shift_factors(listed)) if who == OURS else (lambda: dc.ptdf(plain))
    board.run(benchmark, Entry("1,000 post-outage rows", case, who), work)


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, "limit", *THREADS])
def test_a_year_of_flows(benchmark, board, case, who):
    tables = peers.arrays(case)
    m, n = peers.sizes(tables)
    entry = Entry("8,784 hours of flows", case, who)
    board.require(entry, 8 * 8784 * (2 * m + 2 * n))
    dc = fs.DCModel(tables)
    hours = np.random.default_rng(0).normal(1, 0.1, (8784, n)) * dc.network.injections.to_numpy()
    table, circulating = pd.DataFrame(hours, copy=False), dc.flows({}).to_numpy()
    if who == OURS:
        board.run(benchmark, entry, lambda: fs.DCModel(tables).flows(table), answer=np.asarray)
    elif who == "limit":
        board.run(benchmark, entry, lambda: peers.filled(8784, m))
    else:
        board.run(
            benchmark,
            entry,
            lambda: peers.superlu_flows(tables, hours, THREADS[who]),
            answer=lambda flows: flows + circulating,
            tolerance=1e-6,
        )
