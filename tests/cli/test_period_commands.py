"""`powerflow`, `losses` and `screen` with sheets of load or injections, against PYPOWER."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.idx_brch import PF, PT
from pypower.idx_bus import GS, PD, QD, VM
from pypower.idx_gen import PG
from scipy.io import savemat

import fastsens as fs
from tests import exact
from tests.ac.pypower_results import more_loaded_end, pypower

HOURS = ["night", "noon", "peak"]


@pytest.fixture
def cases(run, public):
    """The case of each hour, edited by hand. Its load is in load.csv."""
    cases, random = [], np.random.default_rng(0)
    for level in (0.7, 0.9, 1.1):
        case = public("case30").to_dict()
        before = case["bus"][:, PD].sum()
        case["bus"][:, [PD, QD]] *= level * random.normal(1, 0.05, (30, 1))
        case["gen"][:, PG] *= case["bus"][:, PD].sum() / before
        cases.append(case)
    by_hour([case["bus"][:, PD] for case in cases]).to_csv("load.csv")
    return cases


def by_hour(rows):
    return pd.DataFrame(rows, pd.Index(HOURS, name="period"), range(1, 31))


def test_with_load_alone_the_units_and_the_mvar_follow(run, cases):
    text = run("powerflow case30 --load load.csv -o year.xlsx --period-table hours.csv").output
    solved = list(map(pypower, cases))
    losses = [own["branch"][:, [PF, PT]].sum() for own in solved]
    assert f"converges in all 3 periods, with {np.mean(losses):.3f} MW of losses" in text
    supplied = [
        own["gen"][0, PG] - case["gen"][0, PG] for own, case in zip(solved, cases, strict=True)
    ]
    assert f"supplies from {min(supplied):.1f} to {max(supplied):.1f} MW" in text
    assert_allclose(pd.read_csv("hours.csv")["losses"], losses, atol=1e-6)
    sheets = pd.read_excel("year.xlsx", None, engine="openpyxl")
    assert list(sheets) == ["periods", "buses", "branches", "settings"]
    lowest = np.min([own["bus"][:, VM] for own in solved], axis=0)
    assert_allclose(sheets["buses"]["lowest"], lowest, atol=1e-8)
    flows, branches = np.array(list(map(more_loaded_end, solved))), sheets["branches"]
    assert_allclose(branches["flow"], flows.max(axis=0), atol=1e-6)
    assert branches["period"][9] == HOURS[flows[:, 9].argmax()]
    is_past = flows > branches["limit"].to_numpy()
    assert branches["periods_past"].tolist() == is_past.sum(axis=0).tolist()
    assert sheets["periods"]["overloads"].tolist() == is_past.sum(axis=1).tolist() != [0, 0, 0]


def test_a_sheet_of_one_period_gives_the_plain_power_flow(run, cases):
    pd.read_csv("load.csv")[2:].to_csv("peak.csv", index=False)
    run("powerflow case30 --load peak.csv --bus-table buses.csv")
    assert_allclose(pd.read_csv("buses.csv")["magnitude"], pypower(cases[2])["bus"][:, VM])


def test_a_loss_factor_over_periods_is_weighted_by_its_bus(run, cases):
    assert "weighted by its MWh" in run("losses case30 --load load.csv --slack 8 -o f.csv").output
    factors = np.array([fs.ACModel(case, 8).loss_factors() for case in cases])
    mwh, found = abs(np.array(list(map(exact.injections, cases)))), pd.read_csv("f.csv")
    weights = np.where(mwh.any(axis=0), mwh, 1)
    assert_allclose(found["loss_factor"], np.average(factors, 0, weights), atol=1e-7)
    assert_allclose(found["mean_mw"], mwh.mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("flags", ["--ac --voltage-change --voltages v.csv", ""])
def test_the_screen_of_each_period_is_that_of_its_case(run, cases, flags):
    assert "in 3 periods" in run(f"screen case30 --load load.csv -o found.csv {flags}").output
    found = pd.read_csv("found.csv")
    for hour, case in zip(HOURS, cases, strict=True):
        own = (fs.ACModel if flags else fs.DCModel)(case).screen()
        assert_allclose(found[found["period"] == hour]["flow"], own.violations["flow"], atol=1e-5)
    if flags:
        peak = pd.read_csv("v.csv").query("period == 'peak'")
        assert_allclose(peak["base_magnitude"], own.base_voltages[own.voltages["bus"]], atol=1e-8)


def test_beside_injections_load_gives_the_mvar(run, cases):
    for case in cases:
        case["gen"][1:, PG] = 25
    by_hour(list(map(exact.injections, cases))).to_csv("net.csv")
    run("powerflow case30 --load load.csv --injections net.csv --period-table hours.csv")
    lowest = [pypower(case)["bus"][:, VM].min() for case in cases]
    assert_allclose(pd.read_csv("hours.csv")["lowest_voltage"], lowest, atol=1e-8)
    pd.read_csv("load.csv")[:2].to_csv("short.csv", index=False)
    assert "lacks period peak" in run("losses case30 --load short.csv --injections net.csv").output
    assert "needs --ac" in run("screen case30 --load load.csv --injections net.csv").output


def test_a_scenario_table_does_not_count_the_shunts_twice(run, public, tmp_path):
    case = public("case9").to_dict()
    case["bus"][4, GS] = 20
    savemat("grid.mat", {"mpc": case})
    (tmp_path / "same.m").write_text("function chgtab = same\nchgtab = [1 0 7 0 4 2 1];\n")
    assert run("losses grid.mat --injections same.m").output.startswith(
        run("losses grid.mat").output.splitlines()[0]
    )


@pytest.mark.parametrize("command", ["powerflow", "losses", "screen --ac"])
def test_a_period_with_no_solution_is_named(run, cases, command):
    load = pd.read_csv("load.csv", index_col=0)
    load.mul([1, 30, 1], axis=0).to_csv("heavy.csv")
    result = run(f"{command} case30 --load heavy.csv")
    assert result.exit_code == 0
    assert "period noon" in result.output
    (30 * load).to_csv("heavy.csv")
    if command != "screen --ac":
        assert "in none of the 3 periods" in run(f"{command} case30 --load heavy.csv").output


def test_a_case_that_has_no_solution_as_saved_still_has_its_periods(run, cases, public):
    case = public("case30").to_dict()
    case["bus"][:, [PD, QD]] *= 20
    case["gen"][:, PG] *= 20
    savemat("heavy.mat", {"mpc": case})
    run("powerflow heavy.mat --load load.csv --period-table hours.csv")
    lowest = [pypower(case)["bus"][:, VM].min() for case in cases]
    assert_allclose(pd.read_csv("hours.csv")["lowest_voltage"], lowest, atol=1e-8)


def test_tables_that_need_one_period_or_several_are_refused(run, cases):
    assert (
        "needs one period" in run("powerflow case30 --load load.csv --control-table c.csv").output
    )
    assert "several periods" in run("powerflow case30 --period-table p.csv").output
