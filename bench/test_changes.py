"""Small and repeated calls: what another tool asks for thousands of times."""

import numpy as np
import pandas as pd
import pytest
from pypower.idx_brch import BR_STATUS, BR_X, RATE_A

import fastsens as fs
from bench import peers
from bench.race import OURS, Entry
from bench.test_factors import LARGE
from bench.test_outages import OutageSample

BUILD = "a new DCModel"


def rated(tables):
    """The case with ratings that some outages pass, if it has none."""
    branch = tables["branch"].copy()
    if not branch[:, RATE_A].any():
        branch[:, RATE_A] = 2 * abs(fs.DCModel(tables).flows()) + 50
    return tables | {"branch": branch}


@pytest.mark.race(["case118"], [OURS, "on a new model", "PYPOWER", "lightsim2grid"])
def test_a_small_n_1(benchmark, board, case, who):
    """Each keeps its grid and has the base flows for free. The peers skip bridges."""
    tables, entry = rated(peers.arrays(case)), Entry("N-1 on a kept model", case, who)
    net = fs.read_case(tables)
    dc, limits = fs.DCModel(net), peers.emergency_limits(tables)
    flows, sample = dc.flows().to_numpy(), OutageSample(dc)
    board.require(entry, library=who if who == "lightsim2grid" else None)
    if who == "lightsim2grid":
        grid = peers.Lightsim(tables)
        place = grid.row_of_branch
        branch_at = np.argsort(place)

    def screen():
        if who == "PYPOWER":
            return peers.lodf_screen(peers.pypower_lodf(tables), flows, limits, sample.meshed)
        if who == "lightsim2grid":
            meshed = place[sample.meshed]
            found = peers.lodf_screen(grid.lodf(), flows[branch_at], limits[branch_at], meshed)
            found[:, :2] = branch_at[found[:, :2].astype(int)]
            return found
        found = (dc if who == OURS else fs.DCModel(net)).screen()
        assert len(found.violations)
        return found

    board.run(benchmark, entry, screen, answer=sample.violations, tolerance=1e-7)


@pytest.mark.race(LARGE[:1], [OURS, BUILD])
def test_replace(benchmark, board, case, who):
    tables, entry = peers.arrays(case), Entry("Replace one cell", case, who)
    net, change = fs.read_case(tables), pd.DataFrame({"x": [0.05]}, index=[1])
    by_hand = tables | {"branch": tables["branch"].copy()}
    by_hand["branch"][0, BR_X] = 0.05
    if who == OURS:
        work = lambda: net.replace(branches=change)  # noqa: E731
        board.run(benchmark, entry, work, answer=lambda changed: fs.DCModel(changed).flows())
    else:
        edited = fs.read_case(by_hand)
        board.run(benchmark, entry, lambda: fs.DCModel(edited), answer=fs.DCModel.flows)


@pytest.mark.race(LARGE[:1], [OURS, BUILD, "the same, from the case's arrays", "after a bridge"])
def test_flows_after_an_outage(benchmark, board, case, who):
    tables, entry = peers.arrays(case), Entry("dc.after(branch).flows()", case, who)
    dc = fs.DCModel(tables)
    lost = OutageSample(dc).outages[0]
    by_hand = tables | {"branch": tables["branch"].copy()}
    by_hand["branch"][lost, BR_STATUS] = 0
    if who == OURS:
        board.run(benchmark, entry, lambda: dc.after(lost + 1).flows(), answer=np.asarray)
    elif who == "after a bridge":
        board.run(benchmark, entry, lambda: dc.after(dc.bridges[0]).flows())
    else:
        edited = fs.read_case(by_hand) if who == BUILD else by_hand
        work = lambda: fs.DCModel(edited)  # noqa: E731
        board.run(benchmark, entry, work, answer=fs.DCModel.flows, tolerance=1e-7)
