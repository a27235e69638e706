"""Remedial actions: each opening, under the whole N-1."""

import numba
import numpy as np
import pytest

import fastsens as fs
from bench import peers
from bench.race import OURS, Entry

RANK_ONE = "rank-one updates of a dense LODF"


@numba.njit(parallel=True, fastmath={"contract", "reassoc", "nsz"})
def overloads_by_rank_one(lodf, flows, normal, emergency, opened, outages):
    """By opening: the sum of each branch's greatest excess. `lodf` has a row for each outage.

    The updated LODF is never stored, and a pair that splits the grid is skipped.
    """
    sums = np.empty(len(opened))
    for place in numba.prange(len(opened)):
        i = opened[place]
        after = flows + lodf[i] * flows[i]
        worst = np.zeros(len(flows))
        for j in outages:
            determinant = 1 - lodf[i, j] * lodf[j, i]
            if abs(determinant) > 1e-8:
                own, other = after[j] / determinant, lodf[j, i] * after[j] / determinant
                for k in range(len(flows)):
                    flow = abs(after[k] + lodf[j, k] * own + lodf[i, k] * other)
                    worst[k] = flow if flow > worst[k] else worst[k]
        excess = np.maximum(np.maximum(worst - emergency, np.abs(after) - normal), 0)
        sums[place] = excess[excess > 1e-6].sum()
    return sums


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, RANK_ONE])
def test_all_openings(benchmark, board, case, who):
    """The peer has its LODF and flows for free, and leaves out all that splits the grid.

    So the answers are compared under the outages that are no bridges, for the openings that make
    no new ones.
    """
    tables, entry = peers.arrays(case), Entry("All openings under N-1", case, who)
    dc = fs.DCModel(tables)
    branches = dc.network.branches
    meshed = branches.index[branches["in_service"]].difference(dc.bridges)
    comparable = dc.remedial_actions(contingencies=meshed).loc[meshed]
    is_compared = (comparable["new_bridges"] == 0).to_numpy()
    if who == OURS:
        ours = comparable["overload"].to_numpy()[is_compared]
        board.run(
            benchmark, entry, lambda: fs.DCModel(tables).remedial_actions(), answer=lambda _: ours
        )
        return
    lodf, rows = np.nan_to_num(np.ascontiguousarray(dc.lodf().to_numpy().T)), meshed.to_numpy() - 1
    normal = np.where(branches["rating_a"] > 0, branches["rating_a"], np.inf)
    # Without the margin for rounding, which would add up over the overloads.
    emergency = (peers.emergency_limits(tables) - 1e-9) / (1 + 1e-9)
    given = lodf, dc.flows().to_numpy(), normal, emergency, rows, rows
    board.run(
        benchmark,
        entry,
        lambda: overloads_by_rank_one(*given),
        answer=lambda sums: sums[is_compared],
        tolerance=1e-6,
    )


@pytest.mark.race(["case9241pegase", "case_ACTIVSg25k"], [OURS])
def test_all_openings_of_a_large_grid(benchmark, board, case, who):
    code = (
        "import sys, fastsens as fs; table = fs.DCModel(sys.argv[1]).remedial_actions();"
        "print(f'{len(table):,} openings')"
    )
    entry = Entry("All openings, whole process", case, who)
    board.run_program(benchmark, entry, code, case, once=True)
