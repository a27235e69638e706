import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from tests.grids import renumbered, small_case

LINES = [(1, 2, 0.1), (2, 3, 0.2), (3, 2, 0.4), (3, 4, 0.1), (4, 1, 0.3)]


@pytest.fixture
def dc():
    return fs.DCModel(renumbered(small_case(LINES, load={3: 50}), [90, 7, 4000, 12]))


@pytest.mark.parametrize(
    ("branches", "ids"),
    [
        (4, [4]),
        ([5, 1, 5], [5, 1, 5]),
        ((1, 2), [1, 2]),
        (np.array([2.0, 4.0]), [2, 4]),
        (range(2, 4), [2, 3]),
        ([(90, 7), 4, (7, 4000, 1), (4000, 7, 2)], [1, 4, 2, 3]),
        ([True, False, False, True, False], [1, 4]),
        (pd.Series([True, False, False, False, False], [5, 4, 3, 2, 1]), [5]),
        (pd.Series([3, 2]), [3, 2]),
        ([], []),
    ],
)
def test_ways_to_name_branches(dc, branches, ids):
    rows = dc.ptdf(branches)
    assert rows.index.tolist() == ids
    assert_allclose(rows, dc.ptdf().loc[ids], atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"branches": [0]}, "no branch 0; the ids run from 1 to 5"),
        ({"branches": [6, 1.5, "a"]}, "3 faults"),
        ({"branches": [10**30]}, "no branch"),
        ({"branches": [(7, 4000)]}, r"\(7, 4000, 1\) is branch 2, \(7, 4000, 2\) is branch 3"),
        ({"branches": [(7, 4000, 3)]}, "no such circuit"),
        ({"branches": [(7, 12)]}, "bus 7 is joined to 90, 4000"),
        ({"branches": [True, False]}, "needs 5 entries"),
        ({"buses": [13]}, "no bus 13; the nearest: 12, 90"),
        ({"transfers": [7, 12]}, "pairs"),
        ({"dtype": "int32"}, "float64 or float32"),
    ],
)
def test_a_wrong_id_is_named(dc, arguments, message):
    with pytest.raises(fs.InputError, match=message):
        dc.ptdf(**arguments)


def test_ends_in_reverse_turn_a_term_and_warn_in_a_row(dc):
    backward = dc.shift_factors(fs.Constraint("back", {(7, 90): 1.0}))
    with pytest.warns(fs.FastsensWarning, match="runs from bus 90 to bus 7"):
        assert_allclose(dc.ptdf([(7, 90)]), -backward)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    case = small_case(LINES, load={3: 50})
    before = case["branch"].copy()
    net = fs.read_case(case)
    fs.DCModel(net).lodf()
    assert np.array_equal(case["branch"], before)
    case["branch"][:, 3] = 9
    table = net.branches
    table["x"] = 9
    assert net.branches["x"].tolist() == [x for *_, x in LINES]


def test_replace_makes_a_changed_network_and_checks_it():
    net = fs.read_case("baldick_three_node")
    changed = net.replace(
        branches=pd.DataFrame({"in_service": [False]}, [1]), buses=net.buses.assign(load=2.0)
    )
    assert changed.branches["in_service"].tolist() == [False, True, True, True]
    assert changed.buses["load"].sum() == 6
    assert changed.buses["name"].tolist() == ["S", "D", "W"]
    assert net.branches["in_service"].all()
    with pytest.raises(fs.InputError, match="branch 2: the reactance"):
        net.replace(branches=pd.DataFrame({"x": [np.nan]}, [2]))
    with pytest.raises(fs.InputError, match="column reactance"):
        net.replace(branches=pd.DataFrame({"reactance": [1.0]}, [2]))


def test_a_branch_to_an_isolated_bus_is_opened_with_a_warning():
    case = small_case([*LINES, (4, 5, 0.1)], load={5: 10})
    case["bus"][4, 1] = 4
    with pytest.warns(fs.FastsensWarning, match="branch 6 is at an isolated bus"):
        dc = fs.DCModel(case, "load")
    assert not dc.ptdf()[5].any()
    assert not dc.flows().any()


def test_a_second_reference_bus_is_ignored_with_a_warning():
    case = small_case(LINES, {}, {1: 0, 3: 0})
    case["bus"][2, 1] = 3
    with pytest.warns(fs.FastsensWarning, match="bus 1 is the slack, and not 3"):
        assert fs.DCModel(case).slack[1] == 1


@pytest.mark.parametrize(
    ("slack", "message"),
    [
        ({1: 1.0, 2: -1.0}, "buses 1, 2 sum to 0"),
        ({1: 0.1, 2: 0.2, 3: -0.3}, "sum to 0"),
        ({1: 0}, "sum to 0"),
        ({}, "sum to 0"),
        ({1: np.nan}, "bus 1 has nan"),
        (pd.Series([1, 1], [2, 2]), "bus 2 is given more than once"),
        (9, "no bus 9"),
        ("lod", "'load' or 'generation'"),
        ([0.5, 0.5, 0, 0], "weights by bus"),
    ],
)
def test_a_slack_that_makes_no_sense_is_an_error(slack, message):
    with pytest.raises(fs.InputError, match=message):
        fs.DCModel(small_case(LINES), slack)


def test_participation_factors_weigh_the_slack_and_leave_with_their_unit():
    case = small_case([(1, 2, 0.1), (2, 3, 0.1)], load={2: 30}, generation={1: 10, 2: 10, 3: 10})
    with pytest.raises(fs.InputError, match="no generator in service has a participation"):
        fs.DCModel(case, "participation")
    net = fs.read_case(case)
    net = net.replace(generators=net.generators.assign(participation=[1, 2, 3]))
    dc = fs.DCModel(net, "participation")
    assert dc.slack.tolist() == pytest.approx([1 / 6, 2 / 6, 3 / 6])
    after = fs.Constraint("x", {1: 1}, generator_outage=2)
    assert dc.constraint_flows(after).item() == pytest.approx(10 + 10 / 4)
