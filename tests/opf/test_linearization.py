import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fastsens as fs
from examples import unit_commitment


@pytest.mark.parametrize("losses", ["none", "ac"])
@pytest.mark.parametrize("contingencies", [None, "n-1"])
def test_an_outside_optimizer_on_the_rows_finds_the_dispatch_and_its_prices(
    public, losses, contingencies
):
    net = public("case5")
    result = fs.dispatch(net, "load", losses, contingencies=contingencies)
    grid = fs.linearize(net, result.generation, "load", losses, contingencies=contingencies)
    assert abs(grid.mismatch) < 1e-4
    sides = np.vstack([grid.rows, -grid.rows]), np.append(grid.upper, -grid.lower)
    bounds = net.generators[["min_output", "max_output"]].to_numpy()
    best = linprog(net.to_dict()["gencost"][:, 4], *sides, grid.balance, grid.demand, bounds)
    assert best.fun == pytest.approx(result.cost, rel=1e-6)
    if not contingencies:  # with them, two outages tie and the prices are not unique
        upper, lower = best.ineqlin.marginals.reshape(2, -1)
        prices = best.eqlin.marginals @ grid.bus_balance + (upper - lower) @ grid.bus_rows
        assert_allclose(prices, result.prices["lmp"], atol=1e-3)


def test_linearize_needs_no_costs():
    grid = fs.linearize("baldick_three_node", losses="none", contingencies="n-1")
    assert grid.names == ["branch 2 | outage 1"]
    assert_allclose(np.append(grid.rows, grid.upper), [1, 0, 0, 1], atol=1e-14)


@pytest.mark.slow
def test_the_unit_commitment_example_is_feasible_in_the_ac_grid(public):
    net = public("case24_ieee_rts")
    committed, schedule, prices = unit_commitment.clear()
    units, load = net.generators, unit_commitment.hourly_load(net)
    assert (schedule >= committed * units["min_output"] - 1e-6).all(axis=None)
    assert (schedule <= committed * units["max_output"] + 1e-6).all(axis=None)
    assert committed.sum(axis=1).nunique() > 1
    for _, state in committed.items():
        spells = state.groupby((state != state.shift()).cumsum()).agg(["first", "size"])[1:-1]
        assert (spells["size"] >= np.where(spells["first"], 3, 2)).all()
    for hour in (5, 17):
        ac = fs.ACModel(
            net.replace(
                buses=load.iloc[hour].to_frame("load"),
                generators=schedule.iloc[hour].to_frame("output"),
            ),
            "load",
        )
        assert schedule.iloc[hour].sum() == pytest.approx(
            load.iloc[hour].sum() + ac.losses, abs=0.5
        )
        assert not ac.critical(1.005, contingencies="n-1")
    _, _, _, _, a, b, _ = net.to_dict()["gencost"].T
    bids = b + a * (units["min_output"] + units["max_output"])
    marginal = (schedule > units["min_output"] + 1e-3) & (schedule < units["max_output"] - 1e-3)
    gaps = (prices[units["bus"]].set_axis(units.index, axis=1) - bids)[marginal]
    assert marginal.any(axis=None)
    assert gaps.abs().max(axis=None) < 1e-5
