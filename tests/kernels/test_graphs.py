import numpy as np
from hypothesis import given

import fastsens as fs
from tests import exact
from tests.grids import random_cases


@given(random_cases())
def test_islands_match_scipy(case):
    assert (fs.read_case(case).islands - 1).tolist() == exact.islands(case).tolist()


@given(random_cases())
def test_a_bridge_is_a_branch_whose_removal_adds_an_island(case):
    before = exact.islands(case).max()
    ids = np.arange(1, len(case["branch"]) + 1)
    expected = [k for k in ids if exact.islands(exact.without(case, [k])).max() > before]
    assert fs.DCModel(case).bridges.tolist() == expected
