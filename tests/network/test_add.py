"""`Network.add` gives the case that adding the rows by hand would, and keeps what the case had."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import fastsens as fs
from fastsens.case_formats.case_builder import Table, build_case
from fastsens.case_formats.caveats import Affects, Caveat
from tests import exact
from tests.ac.controlled_grids import controlled_case
from tests.ac.pypower_results import pypower
from tests.grids import SEEDS, larger_case
from tests.law import situations

LINE = {"from_bus": [1], "to_bus": [2], "x": [0.1]}


def plant(bus, tap_at, **unit):
    return {
        "buses": pd.DataFrame({"name": "PLANT"}, [bus]),
        "branches": pd.DataFrame({"from_bus": [bus], "to_bus": [tap_at], "x": [0.02]}),
        "generators": pd.DataFrame({"bus": [bus], "output": [40.0], **unit}),
    }


@settings(max_examples=15)
@given(SEEDS)
@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
def test_the_last_rows_of_a_case_added_again_give_that_case(seed):
    case = larger_case(seed, 15)
    whole = fs.read_case(case)
    buses, branches, units = whole.buses, whole.branches, whole.generators
    is_new = {
        "bus": buses.index > 12,
        "branch": (branches[["from_bus", "to_bus"]] > 12).any(axis=1).to_numpy(),
        "gen": (units["bus"] > 12).to_numpy(),
    }
    part = fs.read_case(case | {key: case[key][~new] for key, new in is_new.items()})
    rows = (table[is_new[key]] for key, table in zip(is_new, (buses, branches, units), strict=True))
    added = part.add(next(rows), *(table.reset_index(drop=True) for table in rows))
    by_hand = case | {key: case[key][np.argsort(new, kind="stable")] for key, new in is_new.items()}
    for key in is_new:
        assert np.array_equal(added.to_dict()[key], fs.read_case(by_hand).to_dict()[key])
    assert fs.DCModel(added).flows().to_numpy() == pytest.approx(exact.flows(by_hand), abs=1e-6)


def test_a_plant_takes_its_defaults_from_its_neighbour_and_holds_a_voltage_that_it_is_given(public):
    net = public("case39")
    added = net.add(**plant(100, 16, voltage=[1.04]))
    like = ["area", "zone", "base_kv", "max_voltage", "min_voltage"]
    assert added.buses.loc[100, like].tolist() == net.buses.loc[16, like].tolist()
    assert added.generators.loc[11, ["max_output", "min_output"]].tolist() == [40, 0]
    ac = fs.ACModel(added)
    assert ac.voltages["magnitude"][100] == pytest.approx(1.04)
    case = added.to_dict()
    case["gen"][-1, 3:5] = 999, -999
    assert ac.flows().to_numpy() == pytest.approx(pypower(case)["branch"][:, 13], abs=1e-5)
    unregulated = fs.ACModel(net.add(**plant(100, 16)))
    assert unregulated.generators["reactive_output"][11] == 0
    assert len(net.buses) == 39


def test_a_unit_that_held_no_voltage_still_holds_none():
    case = situations.random_grid(0)
    case["bus"][3, 1], case["gen"][1, 2] = 1, 7
    unit = pd.DataFrame({"bus": [4], "voltage": [1.02]})
    ac = fs.ACModel(fs.read_case(case).add(generators=unit))
    assert ac.voltages["magnitude"][4] == pytest.approx(1.02)
    assert ac.generators["reactive_output"][2] == pytest.approx(7)


@pytest.mark.filterwarnings("ignore:.*the cost of the MVAr")
def test_a_new_unit_has_no_cost_until_it_bids(public):
    case = public("case9").to_dict()
    case["gencost"] = np.vstack([case["gencost"]] * 2)  # the second half prices MVAr
    added = fs.read_case(case).add(**plant(10, 5))
    with pytest.raises(fs.InputError, match="generator 4 has no cost"):
        fs.dispatch(added, losses="none")
    bids = pd.DataFrame({"generator": [4], "mw": [40], "price": [1]})
    assert fs.dispatch(added, losses="none", bids=bids).generation[4] == pytest.approx(40)


def labelled():
    bus, gen, branch = Table("bus"), Table("gen"), Table("branch")
    bus.add(labels=["north", "south"], bus=[1, 2], type=[3, 1], load=[0, 50], area=[1, 2])
    gen.add(labels=["coal"], bus=1, output=50, max_output=100)
    branch.add(labels=[("Line", "a")], from_bus=1, to_bus=2, x=0.1, g_from=0.01, rating_a=99)
    caveats = [Caveat(Affects.OUTAGES, "a scheme is not modelled")]
    return fs.Network(build_case("two", "two", 100.0, [bus, gen, branch], caveats=caveats))


def test_labels_extras_and_caveats_are_kept():
    net = labelled()
    added = net.add(
        pd.DataFrame(index=["east"]),
        pd.DataFrame(
            {"from_bus": ["east", "east"], "to_bus": ["north", "south"], "x": 0.1},
            [("Line", "b"), ("Line", "c")],
        ),
        pd.DataFrame({"bus": ["east"], "output": [30]}, ["wind"]),
    ).add(branches=pd.DataFrame({"from_bus": ["north"], "to_bus": ["south"], "x": [0.1]}))
    assert added.branches.index.tolist() == [*(("Line", k) for k in "abc"), ("added", 1)]
    assert added.generators["bus"].to_dict() == {"coal": "north", "wind": "east"}
    assert added.caveats.equals(net.caveats)
    assert added.to_dict()["branch_g_from"].tolist() == [0.01, 0, 0, 0]
    assert fs.DCModel(added).flows().tolist() == pytest.approx([14, 8, 22, 14])


@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
def test_controls_act_as_before():
    net = fs.read_case(controlled_case(1))
    spur = plant(999, int(net.buses.index[3]))
    spur["generators"]["output"] = 0.0
    before, after = (fs.ACModel(own, controls=True).controls for own in (net, net.add(**spur)))
    assert len(before)
    pd.testing.assert_frame_equal(before, after, atol=1e-6)


def test_circuits_and_machines_take_the_next_free_ids(public):
    case = public("case9").to_dict() | {"circuit": ["1"] * 9, "machine": ["1"] * 3}
    added = fs.read_case(case).add(
        branches=pd.DataFrame({"from_bus": [4, 1], "to_bus": [1, 4], "x": 1, "circuit": [None, 2]}),
        generators=pd.DataFrame({"bus": [2, 5], "fuel": ["wind", None]}),
    )
    assert added.branches["circuit"][-2:].tolist() == ["3", "2"]
    assert added.generators["machine"].tolist() == ["1", "1", "1", "2", "1"]
    assert added.generators["fuel"].tolist() == ["", "", "", "wind", ""]
    named = public("case9").add(branches=pd.DataFrame(LINE | {"to_bus": [4], "circuit": ["B"]}))
    assert fs.DCModel(named).ptdf([(1, 4, "B"), (1, 4, 1)]).index.tolist() == [10, 1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"buses": pd.DataFrame(index=[20, 5])}, "added buses: row 5 repeats an id"),
        ({"buses": pd.DataFrame({"bus": [20, 20]})}, "row 20 repeats an id"),
        ({"buses": pd.DataFrame(index=["x"])}, "row 'x': the ids of this case's buses are whole"),
        ({"branches": pd.DataFrame(LINE, [4])}, "added branches: row 4 repeats an id"),
        ({"branches": pd.DataFrame(LINE | {"to_bus": [77]})}, "row 0: there is no bus 77"),
        ({"branches": pd.DataFrame(LINE | {"to_bus": [1]})}, "row 0 joins a bus to itself"),
        ({"branches": pd.DataFrame(LINE).drop(columns="x")}, "row 0 has no x"),
        ({"branches": pd.DataFrame(LINE | {"r": ["low"]})}, "row 0: r is 'low', not a real"),
        ({"branches": pd.DataFrame(LINE | {"rate": [1]})}, "unknown or repeated column rate"),
        ({"branches": pd.DataFrame(LINE | {"rating_a": [-1]})}, "branch 10: rating_a is -1"),
        ({"branches": pd.DataFrame(LINE | {"to_bus": [4], "circuit": [1]})}, "repeats a circuit"),
        ({"generators": pd.DataFrame({"bus": [1, 12]})}, "generators: row 1: there is no bus 12"),
        ({"generators": {"bus": 1}}, "must be a DataFrame"),
    ],
)
def test_a_faulty_row_is_named(public, rows, message):
    with pytest.raises(fs.InputError, match=message):
        public("case9").add(**rows)


def test_an_id_that_cannot_be_kept_is_named(public):
    with pytest.warns(fs.FastsensWarning, match="so new line becomes 10"):
        assert len(public("case9").add(branches=pd.DataFrame(LINE, ["new line"])).branches) == 10
