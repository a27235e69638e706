import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from pypower.api import case30, case118, ext2int, makeLODF, makePTDF
from scipy.optimize import linprog

import fastsens as fs
from examples import unit_commitment
from tests import exact
from tests.grids import cases_with_slack


@pytest.mark.parametrize("form", ["none", "bus", "weights", "matrix"])
def test_make_ptdf_is_pypowers(form):
    case, random = ext2int(case30()), np.random.default_rng(0)
    slack = {
        "none": None,
        "bus": 7,
        "weights": random.random(30),
        "matrix": random.random((30, 30)),
    }[form]
    arguments = case["baseMVA"], case["bus"], case["branch"], slack
    expected = makePTDF(*arguments)
    assert_allclose(fs.compat.makePTDF(*arguments), expected, atol=1e-12, strict=True)
    assert_allclose(fs.compat.makePTDF(*arguments, [9, 2]), expected[:, [9, 2]], atol=1e-12)
    transfer = np.eye(30)[:, [4]] - np.eye(30)[:, [20]]
    assert_allclose(fs.compat.makePTDF(*arguments, transfer), expected @ transfer, atol=1e-12)


def test_make_lodf_is_pypowers_but_for_bridges():
    case = ext2int(case118())
    case["branch"][20, 10] = 0
    factors = makePTDF(case["baseMVA"], case["bus"], case["branch"])
    with np.errstate(all="ignore"):
        expected = makeLODF(case["branch"], factors)
    expected[:, fs.DCModel(case).bridges - 1] = np.nan
    assert_allclose(fs.compat.makeLODF(case["branch"], factors), expected, atol=1e-12)
    with pytest.raises(fs.InputError, match="ext2int"):
        fs.compat.makePTDF(100, case118()["bus"], case118()["branch"])


@given(cases_with_slack())
def test_the_operator_is_the_ptdf(drawn):
    operator, expected = fs.DCModel(*drawn).operator(), exact.ptdf(*drawn)
    for one, other in ((operator, expected), (operator.T, expected.T)):
        columns = np.cos(np.arange(3 * other.shape[1])).reshape(-1, 3)
        assert_allclose(one @ columns, other @ columns, atol=1e-9)
        assert_allclose(one @ columns[:, 0], other @ columns[:, 0], atol=1e-9)


def test_sparse_factors_keep_the_large_entries_and_bound_the_rest(public, monkeypatch):
    monkeypatch.setattr("fastsens.dc.tables._CELLS_IN_A_STRIP", 1)
    dc = fs.DCModel(public("case39"), "load")
    critical = dc.critical(0.7, contingencies="n-1")
    for rows, dense in ((None, dc.ptdf()), (critical, dc.shift_factors(critical))):
        found = dc.sparse_factors(0.05, rows)
        assert_allclose(found.matrix.toarray(), dense.mask(dense.abs() < 0.05, 0), atol=1e-13)
        lost = (dense - found.matrix.toarray()).abs()
        assert_allclose(
            found.dropped, np.column_stack([lost.max(axis=1), lost.sum(axis=1)]), atol=1e-12
        )


def test_parquet_has_ids_settings_and_a_version(run):
    run("ptdf case39 --critical 0.7 --slack load -o sf.parquet")
    dc = fs.DCModel("case39", "load")
    expected, stored = dc.shift_factors(dc.critical(0.7)), pd.read_parquet("sf.parquet")
    assert (stored.index.tolist(), stored.columns[-1]) == (expected.index.tolist(), "39")
    assert_array_equal(stored, expected)
    about = json.loads(pyarrow.parquet.read_schema("sf.parquet").metadata[b"fastsens"])
    assert (about["format_version"], about["settings"]["slack"]) == (1, "load")
    assert "right to within 0.0" in run("ptdf case39 --drop-below 0.1 -o few.parquet").output
    assert len(pd.read_parquet("few.parquet")) == (fs.DCModel("case39").ptdf().abs() >= 0.1).sum(
        axis=None
    )


def flows_after_an_outage(dc):
    return dc.ptdf(range(1, 600), outage=5).to_numpy()


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("method", ["spawn", *["fork"] * hasattr(os, "fork")])
def test_a_model_that_has_been_used_works_in_a_worker_process(public, method):
    dc = fs.DCModel(public("case2869pegase"), "load")
    here = flows_after_an_outage(dc)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        there = pool.submit(dc.ptdf, range(1, 600), None, 5).result(timeout=120)
    assert_array_equal(there, here)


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
