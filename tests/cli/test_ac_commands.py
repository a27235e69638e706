import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs


def test_the_ac_screen_writes_flows_and_voltages_and_names_what_has_no_solution(run):
    result = run("screen case39 --ac --reactive-limits --worst --names -o a.csv --voltages v.csv")
    found = fs.ACModel("case39", reactive_limits=True).screen(worst=True)
    assert_allclose(pd.read_csv("a.csv")["flow"], found.violations["flow"])
    voltages = pd.read_csv("v.csv")
    assert_allclose(voltages["magnitude"], found.voltages["magnitude"])
    assert {"contingency_name", "bus_name"} <= set(voltages.columns)
    for words in ("in MVA", "Buses past a voltage limit"):
        assert words in result.stdout
    assert "\n48: " in run("screen case57 --ac").stdout.partition("with no solution:")[2]


def test_voltages_shows_the_best_support_and_writes_every_factor(run):
    factors = fs.ACModel("case118").voltage_factors([53, 1])
    shown = run("voltages case118 --buses 53,1").output
    assert f"{100 * factors.loc[53, 53]:.4f}" in shown
    assert "A generator holds its voltage" in shown
    run("voltages case118 --buses 53,1 -o dv.csv")
    assert_allclose(pd.read_csv("dv.csv", index_col=0), factors)
    run("voltages case118 --at 52,53 --power MW --long --names -o long.csv")
    assert pd.read_csv("long.csv")["source"].tolist() == [52, 53] * 3


def test_exact_rows_and_the_flags_of_the_power_flow(run):
    flags = "--slack load --distributed --reversible"
    ac = fs.ACModel("case39", "load", reactive_limits="reversible", distributed=True)
    run(f"ptdf case39 --lossy --exact --branches 3 --outage 1 {flags} -o sf.csv")
    assert_allclose(
        pd.read_csv("sf.csv", index_col=0), ac.ptdf(3, outage=1, exact=True), atol=1e-12
    )
    assert f"{ac.losses:.3f} MW" in run(f"losses case39 {flags}").output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("screen case9 --voltages v.csv", "--voltages needs --ac"),
        ("screen case9 --distributed", "--distributed needs --ac"),
        ("screen case9 --ac --contingencies n-2", "only the DC screen"),
        ("screen case9 --ac -o v.csv --voltages v.csv", "named twice"),
        ("ptdf case9 --exact", "--exact needs --lossy"),
        ("voltages case9 --buses 77", "77"),
    ],
)
def test_bad_options_get_a_message(run, line, message):
    result = run(line)
    assert result.exit_code != 0
    assert message in result.stderr
