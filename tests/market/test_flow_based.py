import numpy as np
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_STATUS, RATE_A, RATE_C
from scipy.optimize import linprog

import fastsens as fs
from tests import exact
from tests.dc.transfers.test_limits import BASE_CASE, key_after
from tests.events import case_with_spares, changed_by_hand, random_events, solved_after
from tests.grids import SEEDS, small_case

ZONES = [fs.Group(name, {bus: 1}) for name, bus in {"FR": 1, "BE": 2, "DE": 4, "NL": 3}.items()]


def test_a_ring_of_four_countries():
    """The factors are those of OpenRAO's tests."""
    lines = [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1), (1, 4, 0.1)]
    case = small_case(lines, load={3: 100}, generation={1: 100}, rating=105)
    dc = fs.DCModel(case, dict.fromkeys(range(1, 5), 1))
    domain = fs.market.flow_based(dc, ZONES, [fs.Contingency("FR-BE", [1])])
    assert domain.net_positions.to_dict() == {"FR": 100, "BE": 0, "DE": 0, "NL": -100}
    assert_allclose(domain.ptdf.iloc[0], [0.375, -0.375, 0.125, -0.125])
    assert_allclose(domain.constraints.iloc[0], [105, 10.5, 50, 0, 0, 94.5], atol=1e-9)
    for direction in (1, -1):
        row = 4, "FR-BE", direction
        assert_allclose(domain.ptdf.loc[row], direction * np.array([0.75, -0.25, -0.25, -0.25]))
        assert domain.constraints.loc[row, "fref"] == pytest.approx(direction * 100)
    assert (1, "FR-BE", 1) not in domain.ptdf.index


@pytest.mark.filterwarnings("ignore:.*(no generator in service|trips a generator at the slack)")
@settings(max_examples=settings().max_examples // 6)
@given(SEEDS)
def test_each_row_equals_the_grid_rebuilt(seed):
    case = case_with_spares(seed)
    assume(not exact.islands(case).any())  # test_exchanges.py has the islands
    events, weights = random_events(case, seed), np.random.default_rng(seed).uniform(0.1, 1, 15)
    zones = [fs.Group(k, {bus: weights[bus] for bus in range(1 + k, 15, 3)}) for k in range(3)]
    domain = fs.market.flow_based(fs.DCModel(case, "generation"), zones, events, least_ram=0.5)
    assert domain.net_positions.sum() == pytest.approx(0, abs=1e-9)
    expected = {}
    for event in [BASE_CASE, *events]:
        factors, flows, cut = solved_after(case, "generation", event)
        zonal = np.nan_to_num(factors) @ np.transpose(
            [key_after(case, z, event, cut) for z in zones]
        )
        limits = case["branch"][:, RATE_A if event is BASE_CASE else RATE_C]
        branch = changed_by_hand(case, "generation", event)[0]["branch"]
        start, end = branch[:, :2].astype(int).T - 1
        is_tie = (start % 3 != end % 3) & (branch[:, BR_STATUS] > 0) & ~cut[start]
        is_moved = np.nanmax(zonal, 1) - np.nanmin(zonal, 1) >= 0.05
        for k in np.flatnonzero((is_tie | is_moved) & (limits > 0)):
            for sign in (1, -1):
                f0 = sign * (flows[k] - np.nan_to_num(zonal[k]) @ domain.net_positions)
                ram = max(0.9 * limits[k] - f0, 0.5 * limits[k])
                expected[k + 1, event.name, sign] = [*sign * zonal[k], sign * flows[k], ram]
    keys = [
        (k, lost if isinstance(lost, str) else "base", sign) for k, lost, sign in domain.ptdf.index
    ]
    assert sorted(keys) == sorted(expected)
    found = np.column_stack([domain.ptdf, domain.constraints[["fref", "ram"]]])
    assert_allclose(found, [expected[key] for key in keys], atol=1e-7)


def test_zones_that_overlap_are_named(public):
    with pytest.raises(fs.InputError, match="bus 1 is in several zones: 'FR', 'more'"):
        fs.market.flow_based(fs.DCModel(public("case9")), [*ZONES, fs.Group("more", {1: 1})])


def test_the_plotted_domain_reaches_as_far_as_a_linear_program(public):
    net = public("case39")
    domain = fs.market.flow_based(fs.DCModel(net), net.groups(), "n-1")
    figure = fs.plot.flow_based(domain, (1, 2), (1, 3), net)
    corners, factors = figure.axes[0].patches[0].get_xy(), domain.ptdf.to_numpy()
    room = domain.constraints["ram"] - factors @ domain.net_positions
    for way in ([1, 0], [-1, 0], [0, 1], [1, -2]):
        best = linprog(way, factors[:, :1] - factors[:, 1:], room, bounds=(None, None))
        assert (corners @ way).min() == pytest.approx(best.fun)
