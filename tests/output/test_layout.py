"""Where the buses stand in a picture."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import fastsens as fs
from fastsens.plot.layout import bus_positions
from fastsens.plot.stress import crossings


def grid(count, ends, x=0.1, places=None):
    bus = [[k + 1, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for k in range(count)]
    reactances = np.broadcast_to(x, len(ends))
    branch = [
        [a + 1, b + 1, 0, own, 0, 0, 0, 0, 0, 0, 1]
        for (a, b), own in zip(ends, reactances, strict=True)
    ]
    net = fs.read_case({"baseMVA": 100, "bus": bus, "gen": [], "branch": branch})
    if places is None:
        return net
    return net.replace(buses=pd.DataFrame(places, net.buses.index, ["x", "y"]))


def test_a_lattice_is_drawn_as_one():
    index = np.arange(30 * 20).reshape(30, 20)
    ends = [*zip(index[:-1].flat, index[1:].flat, strict=True)]
    ends += zip(index[:, :-1].flat, index[:, 1:].flat, strict=True)
    points = bus_positions(grid(index.size, ends))
    true = np.column_stack(np.divmod(index.ravel(), 20))
    assert np.corrcoef(pdist(points), pdist(true))[0, 1] > 0.99
    assert np.ptp(points[:, 0]) > 1.3 * np.ptp(points[:, 1])
    assert crossings((points @ [1, 1j])[None], *np.transpose(ends)) == [0]


def test_crossings_are_counted():
    square = np.array([[0, 1, 1 + 1j, 1j], [0, 1 + 1j, 1, 1j]])
    assert crossings(square, np.arange(4), np.array([1, 2, 3, 0])).tolist() == [0, 1]


def test_a_long_line_is_drawn_longer():
    x = np.where(np.arange(299) == 150, 1.6, 0.1)
    points = bus_positions(grid(300, [(k, k + 1) for k in range(299)], x))
    lengths = np.hypot(*np.diff(points, axis=0).T)
    assert lengths[150] / np.median(lengths) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("count", "ends", "x"),
    [
        (1, [], 0.1),
        (5, [], 0.1),
        (2, [(0, 1), (1, 0), (0, 0)], 0.1),
        (3, [(0, 1), (1, 2)], 0),
        (4, [(0, 1), (1, 2), (2, 3), (3, 0)], [-0.1, 1e9, 0, 1e-12]),
        *((count, [(0, k) for k in range(1, count)], 0.1) for count in range(20, 80, 5)),
    ],
)
def test_each_bus_of_an_odd_grid_has_a_place_of_its_own(count, ends, x):
    points = bus_positions(grid(count, ends, x))
    assert points.shape == (count, 2)
    assert np.isfinite(points).all()
    assert pdist(points).min(initial=1) > 0.2


def test_islands_stand_side_by_side():
    island = np.arange(24) % 3
    points = bus_positions(grid(24, [(k, (k + 3) % 24) for k in range(24)]))
    low, high = (pd.DataFrame(points).groupby(island).agg(f).to_numpy() for f in ("min", "max"))
    overlap = ((low[:, None] < high) & (low < high[:, None])).all(axis=2)
    assert_array_equal(overlap, np.eye(3))


def test_an_outage_moves_no_bus(public):
    net = public("case14")
    assert_array_equal(bus_positions(fs.DCModel(net).after(3).network), bus_positions(net))


def test_longitude_and_latitude_keep_their_shape():
    # At 60° north, a degree of longitude is half as long as one of latitude.
    for west in (10.1, 179.9):
        places = [[west, 60.0], [(west + 180.2) % 360 - 180, 60.0], [west, 60.1]]
        corner, east, north = bus_positions(grid(3, [(0, 1), (0, 2)], places=places))
        assert_allclose([east - corner, north - corner], 0.2 * np.eye(2), atol=1e-3)


@pytest.mark.parametrize("places", [[[5e5, 4.1e6], [5.2e5, 4.3e6]], [[0, 10], [20, 70]]])
def test_other_coordinates_stay_as_they_are(places):
    assert_array_equal(bus_positions(grid(2, [(0, 1)], places=places)), places)


def test_buses_with_no_coordinates_or_the_same_ones_are_not_lost():
    blank = [np.nan] * 2
    places = [[0, 0], blank, [1000, 0], [1000, 0], blank, blank, blank]
    points = bus_positions(grid(7, [(0, 1), (1, 2), (2, 3), (3, 4), (5, 6)], places=places))
    assert_allclose(points[:3], [[0, 0], [500, 0], [1000, 0]], atol=1e-9)
    assert (np.hypot(*(points[3:5] - points[2]).T) < 100).all()
    assert points[5:, 1].max() < points[:5, 1].min()
    assert pdist(points).min() > 30
