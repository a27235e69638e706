"""Ratings that are currents, against PYPOWER's MVA and voltages."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS, PF, PT, QF, QT, RATE_A, RATE_C
from pypower.idx_bus import PD, QD, VM
from pypower.idx_gen import PG, VG

import fastsens as fs
from fastsens_cases import tables
from tests.ac.pypower_results import pypower
from tests.grids import SEEDS, small_case


def in_amperes(case):
    ones = np.ones(len(case["branch"]))
    return case | {"branch_from_current_a": ones, "branch_to_current_a": ones}


def currents(case, lost=None, outputs=None):
    """By branch, at the worse end, as MVA at nominal voltage."""
    case = {key: np.copy(value) for key, value in case.items()}
    if lost:
        case["branch"][lost - 1, BR_STATUS] = 0
    if outputs is not None:
        case["gen"][:, PG] = outputs
    solved = pypower(case)
    branch, volts = solved["branch"], solved["bus"][:, VM][solved["branch"][:, :2].astype(int) - 1]
    return (np.hypot(branch[:, [PF, PT]], branch[:, [QF, QT]]) / volts).max(axis=1)


def low_ring(seed):
    """Cheap power at bus 1 must pass limits to reach the load, at voltages well under 1."""
    random = np.random.default_rng(seed)
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)]
    case = small_case(
        np.column_stack([ends, random.uniform(0.05, 0.1, 6)]),
        dict(zip((2, 3, 4, 5), random.uniform(30, 45, 4), strict=True)),
        {1: 90, 3: 50},
    )
    case["bus"][:, QD], case["gen"][:, VG], case["branch"][:, 2] = (
        case["bus"][:, PD] / 4,
        0.93,
        0.01,
    )
    case["branch"][:, [RATE_A, RATE_C]] = 200
    case["branch"][[0, 4], RATE_A], case["branch"][[0, 4], RATE_C] = 60, 105
    return in_amperes(case) | {"gencost": tables.costs([10, 40], 0.01)}


@settings(max_examples=settings().max_examples // 5)
@given(SEEDS)
def test_the_screen_and_the_critical_list_hold_currents(seed):
    case = low_ring(seed)
    ac, limit = fs.ACModel(case), case["branch"][:, RATE_C]
    after = np.array([currents(case, lost) for lost in range(1, 7)])
    found = ac.screen("n-1", 0)
    table = found.violations.pivot_table("flow", "contingency", "branch", fill_value=0)
    assert_allclose(table, after, atol=1e-4)
    assert_allclose(found.base_flows, currents(case))
    assert_allclose(found.base_voltages, pypower(case)["bus"][:, VM])
    threshold = np.sort((after / limit).ravel())[-6:-4].mean()
    listed = ac.critical(threshold, (), "n-1", measure="mva", exact=True)
    pairs = {(each.outage[0] - 1, next(iter(each.terms)) - 1) for each in listed if each.outage}
    assert pairs == set(zip(*np.nonzero(after / limit > threshold), strict=True))
    loading = currents(case) / case["branch"][:, RATE_A]
    assert len(ac.critical(loading.max() - 1e-6, measure="mva")) == 1
    assert ac.critical(loading.max() + 1e-6, measure="mva") == []


def test_an_estimate_takes_the_voltages_of_the_base_case():
    """Alone, a line carries 90 MW at 0.9 per unit, which is a current of 100."""
    case = small_case([(1, 2, 1e-4)] * 2, {2: 90}, {1: 90}, rating=[200, 95])
    case["gen"][0, VG] = 0.9
    assert fs.ACModel(case).critical(1, (), [1], measure="mva") == []
    (found,) = fs.ACModel(in_amperes(case)).critical(1, (), [1], measure="mva")
    assert found.name == "branch 2 | outage 1"
    assert fs.ACModel(in_amperes(case)).critical(1, (), [1], measure="mw") == []


@pytest.mark.parametrize(
    "keywords", [{}, {"contingencies": "n-1", "exact": True}, {"contingencies": "n-1"}]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_dispatch_holds_currents_and_prices_them(seed, keywords):
    case = low_ring(seed)
    result = fs.dispatch(case, measure="mva", **keywords)
    lost = range(1, 7) if keywords.get("exact") else ()
    loadings = [currents(case, k, result.generation) / case["branch"][:, RATE_C] for k in lost]
    loadings.append(currents(case, None, result.generation) / case["branch"][:, RATE_A])
    assert result.converged
    assert result.constraints["shadow_price"].any()
    assert np.max(loadings) <= 1 + 1e-6
    if "contingencies" not in keywords or lost:
        assert np.max(loadings) == pytest.approx(1, abs=1e-6)
    load = fs.read_case(case).buses["load"]
    more, less = (
        fs.dispatch(case, measure="mva", load=load + mw * (load.index == 5), **keywords).cost
        for mw in (0.05, -0.05)
    )
    # The estimate's own factors stay as they are, so its price is only near its slope.
    tolerance = 2e-3 if "contingencies" not in keywords or lost else 2e-2
    assert result.prices.loc[5, "lmp"] == pytest.approx((more - less) / 0.1, rel=tolerance)


def test_a_dispatch_in_mw_lists_the_currents_that_it_breaks():
    result = fs.dispatch(case := low_ring(0))
    rows = result.unenforced.query("kind == 'mva'").set_index("branch")["value"]
    expected = currents(case, None, result.generation)
    assert rows.to_dict() == pytest.approx({k + 1: expected[k] for k in (0, 4) if expected[k] > 60})
    assert len(rows)
