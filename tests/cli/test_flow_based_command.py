from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs


@pytest.mark.parametrize("zones", ["area --weights all.csv", "1.csv,2.csv,3.csv"])
def test_keys_of_generator_buses_give_the_areas_domain(run, public, zones):
    net = public("case39")
    outputs = net.generators.groupby("bus")["output"].sum().rename("weight")
    outputs.to_csv("all.csv")
    for area, weights in outputs.groupby(net.buses["area"]):
        weights.to_csv(f"{area}.csv")
    result = run(f"flow-based case39 --zones {zones} --ties -o out.csv --f0-all none.csv --names")
    assert result.exit_code == 0, result.output
    assert run("flow-based case39 --zones area --ties -o areas.csv --names").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), pd.read_csv("areas.csv"))
    assert_allclose(pd.read_csv("none.csv")["f0_all"], pd.read_csv("out.csv")["f0"], atol=1e-9)


def test_the_flow_with_no_exchanges_of_a_region_is_that_of_all_areas(run, public):
    assert run("flow-based case39 --zones area:1,area:2 --f0-all none.csv").exit_code == 0
    written = pd.read_csv("none.csv", index_col=["branch", "direction"])["f0_all"]
    whole = fs.market.flow_based(fs.DCModel(public("case39")), public("case39").groups())
    expected = whole.constraints["f0"].droplevel("contingency")
    assert_allclose(written, expected[written.index], atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weights one.csv --key load", "give --key or --weights, not both"),
        ("--weights one.csv", "zone 1, 3 has no weight"),
        ("--weights nothing", "'nothing' is no sheet of weights"),
    ],
)
def test_faulty_weights_are_named(run, flags, message):
    Path("one.csv").write_text("bus,weight\n30,1\n")
    result = run(f"flow-based case39 --zones area {flags}")
    assert result.exit_code != 0
    assert message in result.output
