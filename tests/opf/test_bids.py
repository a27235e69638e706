from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens_cases import tables
from tests.opf.congested_grids import congested, two_buses

STEPS = pd.DataFrame({"generator": [1, 2, 2], "mw": [500, 150, 500], "price": [10.0, 30, 45]})


def bids(*rows):
    return pd.DataFrame(rows, columns=["generator", "mw", "price", "interval"][: len(rows[0])])


def test_a_case_without_costs_is_dispatched_on_bids():
    case = two_buses()
    del case["gencost"]
    result = fs.dispatch(case, losses="none", bids=STEPS)
    assert_allclose([result.cost, *result.prices["lmp"]], [1000 + 150 * 30 + 50 * 45, 10, 45])
    with pytest.raises(fs.InputError, match="generator 1 has no cost; a dispatch needs `bids`"):
        fs.dispatch(case, bids=STEPS[1:])


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_bids_equal_the_same_steps_in_gencost(losses):
    case = congested(20, 4)
    most, first = case["gen"][:, 8], case["gencost"][:, 5]
    up_to, prices = most[:, None] * [0.4, 1], first[:, None] + [0, 7]
    rows = [(k + 1, up_to[k, s], prices[k, s]) for k in range(len(most)) for s in (0, 1)]
    ours = fs.dispatch(case, losses=losses, bids=bids(*rows))
    same = fs.dispatch(case | {"gencost": tables.stepped_costs(up_to, prices)}, losses=losses)
    assert ours.cost == pytest.approx(same.cost)
    assert_allclose(ours.prices, same.prices, atol=1e-3)


def test_a_unit_that_is_left_out_keeps_its_cost_and_none_sells_past_its_last_step():
    result = fs.dispatch(two_buses(), losses="none", bids=bids((1, 60, 20)))
    assert_allclose([*result.generation, result.cost], [60, 240, 60 * 20 + 240 * 50])


def test_an_interval_has_its_own_bids_and_else_the_standing_ones():
    table = bids((2, 500, 30, None), (2, 500, 70, 2))
    load = pd.DataFrame({2: [300, 300, 300]}, [1, 2, 3])
    day = fs.dispatch_intervals(two_buses(), load, 5, losses="none", bids=table)
    assert_allclose(day.lmp[2], [30, 70, 30])
    with pytest.raises(fs.InputError, match=r"row 1: interval 9.* is not in the load table"):
        fs.dispatch_intervals(two_buses(), load, 5, bids=table.assign(interval=[None, 9]))


def test_one_error_lists_every_bad_bid_by_row():
    table = bids((1, 100, 20), (1, 200, 15), (2, 300, 30), (2, 250, 40), (7, 10, 1))
    with pytest.raises(fs.InputError) as in_python:
        fs.dispatch(two_buses(), bids=table)
    assert [fault.split(":")[-2].strip() for fault in in_python.value.faults] == [
        "row 1",
        "row 3",
        "row 4",
    ]


def test_a_sheet_of_bids_as_people_save_it(tmp_path):
    path = tmp_path / "bids.csv"
    text = "Offers for Monday\n\nUnit;Up to (MW);Offer price\n1;500;10\n2;150;30,0\n2;500;45\n"
    path.write_text(text, "utf-16")
    pd.testing.assert_frame_equal(fs.read_bids(path, two_buses()), STEPS, check_dtype=False)
    path.write_text("generator,mw,price\n1,100,20\n1,200,15\n2,x,30\n7,10,1\n")
    with pytest.raises(fs.InputError, match=r"(?s)row 3.*row 4.*row 5") as error:
        fs.read_bids(path, two_buses())
    assert len(error.value.faults) == 3


def test_mw_by_generator_in_each_layout(tmp_path):
    def read(text):
        Path(path := tmp_path / "mw.csv").write_text(text)
        return fs.read_generation(path, two_buses())

    assert read("unit,MW\n2,40\n").to_dict() == {2: 40}
    wide = read("hour,1,2\n1,10,20\n2,30,40\n")
    long = read("hour,generator,MW\n1,1,10\n1,2,20\n2,1,30\n2,2,40\n")
    pd.testing.assert_frame_equal(wide, long)
    assert wide.to_numpy().tolist() == [[10, 20], [30, 40]]
    with pytest.raises(fs.InputError, match="generator 2"):
        read("hour,generator,MW\n1,1,10\n1,2,20\n2,1,30\n")
