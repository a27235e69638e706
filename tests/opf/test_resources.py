"""What a dispatch moves besides generators: DC lines, and load that is shed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens_cases import tables
from tests.opf.congested_grids import two_buses


def dc_line(ends, most=250, loss_rate=0):
    return np.array([[*ends, 1, 0, 0, 0, 0, 1, 1, -most, most, 0, 0, 0, 0, 0, loss_rate]], float)


@pytest.mark.parametrize(("ends", "setpoint"), [((1, 2), 250), ((2, 1), -200)])
def test_a_dc_line_loses_its_share_in_either_direction(ends, setpoint):
    case = two_buses() | {"dcline": dc_line(ends, 300, loss_rate=0.2)}
    result = fs.dispatch(case, losses="none", dc_lines="free")
    assert_allclose([result.dc_lines[1], result.cost], [setpoint, 3500])
    assert_allclose(result.prices["lmp"], [10, 12.5])


@pytest.mark.filterwarnings("ignore:.*island")
@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_dc_line_trades_between_islands_up_to_its_range(losses):
    case = two_buses() | {"dcline": dc_line((1, 2), 120)}
    case["branch"][0, 10], case["bus"][1, 1] = 0, 3
    result = fs.dispatch(case, losses=losses, dc_lines="free")
    assert_allclose([*result.generation, *result.prices["lmp"]], [120, 180, 10, 50])


def test_at_negative_prices_a_lossy_dc_line_still_runs_one_way():
    case = two_buses(rating=0) | {"dcline": dc_line((1, 2), 50, 0.1)}
    result = fs.dispatch(case | {"gencost": tables.costs([-10, 50])}, None, "none", dc_lines="free")
    assert result.generation.sum() - 300 <= 50 / 0.9 - 50 + 1e-6


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_shortage_has_a_price_on_request(losses):
    case = two_buses(load=1010, rating=0)
    result = fs.dispatch(case, losses=losses, shortage_price=5000)
    assert_allclose([*result.shortage, *result.prices["lmp"]], [0, 10, 5000, 5000], atol=1e-4)
    with pytest.raises(fs.InfeasibleError):
        fs.dispatch(case, losses=losses)


def test_load_that_the_ramps_cannot_follow_is_shed():
    case = two_buses(rating=0)
    case["gen"][:, 16] = 2
    load = pd.DataFrame({2: [100, 150]})
    day = fs.dispatch_intervals(case, load, 5, losses="none", shortage_price=900)
    assert_allclose([each.shortage.sum() for each in day.intervals], [0, 30], atol=1e-6)
    assert day.lmp.loc[1, 2] == pytest.approx(900)


def test_a_unit_that_is_off_holds_no_voltage(public):
    net = public("case30")
    without = net.replace(generators=pd.DataFrame({"in_service": [False]}, [3]))
    off = fs.dispatch(net, availability={3: 0})
    assert off.losses == pytest.approx(fs.dispatch(without).losses, abs=1e-3)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_grid_of_one_bus(losses):
    parts = tables.buses([3], 50), tables.generators([1], 0, 100), np.zeros((0, 13))
    assert fs.dispatch(tables.case(*parts, gencost=tables.costs([50])), None, losses).cost == 2500
