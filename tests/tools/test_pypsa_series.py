"""`read_series` against PyPSA itself, and the warnings for the series that a study does not get."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.network.network import grid_of
from tests.tools.random_pypsa import random_network
from tests.tools.said import seeds, with_warnings

pytestmark = pytest.mark.filterwarnings("ignore")
HOURS = pd.date_range("2030-01-01", periods=4, freq="h")


def triangle(snapshots=HOURS):
    net = pypsa.Network()
    net.set_snapshots(snapshots)
    net.add("Bus", ["a", "b", "c"], v_nom=380.0)
    net.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=20.0, s_nom=150.0)
    net.add("Generator", "wind", bus="a", p_nom=400.0, p_max_pu=[0.9, 0.0, 0.2, 0.6])
    net.add("Generator", "coal", bus="b", p_nom=300.0, marginal_cost=30.0)
    net.add("Generator", "gas", bus="c", p_nom=300.0, marginal_cost=[50.0, 20.0, 70.0, 45.0])
    net.add("Load", "town", bus="c", p_set=[280.0, 150.0, 320.0, 240.0])
    net.add("Load", "works", bus="b", p_set=40.0)
    return net


def with_every_series():
    net = triangle()
    net.generators_t.p_max_pu["wind"] = [0.2, 0.0, 0.9, 0.6]
    net.generators_t.p_min_pu["coal"] = [0.3, 0.1, 0.0, 0.4]
    net.lines_t.s_max_pu["ac"] = [0.6, 1.0, 1.3, 0.5]
    net.add("Generator", "old", bus="c", p_nom=90.0, p_max_pu=[1, 0, 1, 0], active=False)
    net.add("Load", "closed", bus="a", p_set=[1.0, 2.0, 3.0, 4.0], active=False)
    return net


def optimized(net):
    assert net.optimize(solver_options={"output_flag": False, "threads": 1})[1] == "optimal"
    return net


def assert_costs_the_same(net):
    series = fs.read_series(net)
    result, said = with_warnings(lambda: fs.dispatch_intervals(net, **series, losses="none"))
    optimized(net)
    assert result.cost == pytest.approx(net.objective, rel=1e-7)
    assert_allclose(result.generation, net.generators_t.p, atol=1e-4)
    return said


@pytest.mark.parametrize("snapshots", [HOURS, ["night", "dawn", "noon", "dusk"]])
def test_a_dispatch_of_the_series_equals_pypsas_optimize(snapshots):
    net = triangle(snapshots)
    net.snapshot_weightings.loc[:, :] = 1.0 if snapshots is HOURS else 6.0
    net.generators.loc["wind", ["ramp_limit_up", "ramp_limit_down"]] = 0.15, 0.3
    net.add("Generator", "trade", bus="b", p_nom=20.0, p_min_pu=-1, marginal_cost=[9, 90, 9, 90])
    assert_costs_the_same(net)


def test_a_dispatch_follows_availability_minimums_and_ratings_as_pypsa_does():
    net = with_every_series()
    net.remove("Generator", "old")
    assert_costs_the_same(net)


def test_the_series_are_those_of_the_network_in_mw():
    series = fs.read_series(with_every_series())
    assert list(series) == ["load", "availability", "minimum", "bids", "ratings"]
    assert series["load"].to_dict("list") == {
        "a": [0] * 4,
        "b": [40] * 4,
        "c": [280, 150, 320, 240],
    }
    assert series["availability"].to_dict("list") == {"wind": [80, 0, 360, 240]}
    assert series["minimum"].to_dict("list") == {"coal": [90, 30, 0, 120]}
    assert series["ratings"].to_dict("list") == {("Line", "ac"): [90, 150, 195, 75]}
    assert series["bids"].set_index("interval")["price"].to_dict() == dict(
        zip(HOURS, [50, 20, 70, 45], strict=True)
    )


def test_a_unit_keeps_the_peak_of_its_series_until_its_limit_is_edited():
    net = fs.read_case(with_every_series())
    assert grid_of(net).peak_output.tolist() == [360, 300, 300, 90]
    derated = net.replace(generators=pd.DataFrame({"max_output": [50.0]}, ["wind"]))
    assert grid_of(derated).peak_output[0] == 50


@pytest.mark.parametrize("seed", seeds(12))
def test_each_row_equals_the_case_of_its_snapshot(seed):
    net, _ = random_network(seed, optimize=True)
    series = fs.read_series(net)
    for row, snapshot in enumerate(net.snapshots):
        case = fs.read_case(net, snapshot=snapshot)
        units = case.generators[["max_output", "min_output"]].mul(
            case.generators.in_service, axis=0
        )
        for keyword, in_case in (
            ("load", case.buses["load"]),
            ("availability", units["max_output"]),
            ("minimum", units["min_output"]),
            ("ratings", case.branches["rating_a"].replace(0, np.inf)),
        ):
            if keyword in series:
                own = series[keyword].iloc[row]
                assert_allclose(own, in_case[own.index], atol=1e-8)


@pytest.mark.parametrize("name", ["grid.nc", "grid"])
def test_a_saved_network_has_the_same_series(name, tmp_path):
    net = with_every_series()
    (net.export_to_netcdf if "." in name else net.export_to_csv_folder)(tmp_path / name)
    saved, expected = fs.read_series(tmp_path / name), fs.read_series(net)
    assert list(saved) == list(expected)
    for keyword, table in expected.items():
        assert saved[keyword].to_dict() == table.to_dict()


@pytest.mark.parametrize("case", ["case5", "missing.nc", {}])
def test_any_other_case_is_refused(case):
    with pytest.raises(fs.InputError, match=r"time series come from a pypsa|no such file"):
        fs.read_series(case)


def test_storage_is_in_the_load_as_it_was_optimized_and_is_named():
    net = triangle()
    net.add("StorageUnit", "battery", bus="c", p_nom=30.0, max_hours=2)
    assert optimized(net).storage_units_t.p.abs().max(axis=None) > 1
    assert any("StorageUnit battery is held" in text for text in assert_costs_the_same(net))


def test_a_unit_that_retires_has_no_availability_and_one_built_later_is_named():
    net = triangle(pd.MultiIndex.from_product([[2030, 2040], [1, 2]]))
    net.generators.loc["coal", ["build_year", "lifetime"]] = 2000, 35.0
    net.add("Generator", "new", bus="c", p_nom=50.0, build_year=2040)
    series = fs.read_series(net)
    assert series["availability"]["coal"].tolist() == [300, 300, 0, 0]
    result, said = with_warnings(lambda: fs.dispatch_intervals(net, **series, losses="none"))
    assert result.generation["coal"].tolist()[2:] == [0, 0]
    assert any("Generator new is built or retired" in text for text in said)


STUDIES = {
    "flows": lambda net, day: fs.DCModel(net).flows(day),
    "screen": lambda net, day: fs.DCModel(net).screen(injections=day),
    "scheduled screen": lambda net, day: fs.DCModel(net).screen(
        injections=day, ratings=pd.DataFrame({("Line", "ac"): 99.0}, day.index)
    ),
    "critical": lambda net, day: fs.DCModel(net).critical(injections=day),
    "ac periods": lambda net, day: fs.ACModel(net).periods(day),
    "ac screen": lambda net, day: fs.ACModel(net).screen(injections=day),
    "dispatch": lambda net, day: fs.dispatch_intervals(net, day.clip(upper=0).abs(), losses="none"),
    "one period": lambda net, day: fs.DCModel(net).screen(injections=day.iloc[0]),
}
NAMED_BY = {
    "s_max_pu of Line ac": {"screen", "critical", "ac screen", "dispatch"},
    "phase_shift of Transformer shifter": set(STUDIES) - {"one period"},
    "v_mag_pu_set of Bus a": {"ac periods", "ac screen", "dispatch"},
    "p_max_pu of Generator wind": {"dispatch"},
    "p_min_pu of Generator coal": {"dispatch"},
    "marginal_cost of Generator gas": {"dispatch"},
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_series_is_named_once_by_each_study_that_it_would_change(study):
    net = with_every_series()
    net.add("Transformer", "shifter", bus0="a", bus1="c", x=0.1, s_nom=200.0)
    net.transformers_t["phase_shift"] = pd.DataFrame({"shifter": [0.0, 1, 2, 3]}, net.snapshots)
    net.buses_t.v_mag_pu_set["a"] = [1.0, 1.01, 1.02, 1.0]
    day = pd.DataFrame({"a": 130.0, "c": -130.0}, HOURS)
    result, said = with_warnings(lambda: STUDIES[study](fs.read_case(net), day))
    assert not isinstance(result, Exception)
    for series, studies in NAMED_BY.items():
        assert sum(f"{series} varies" in text for text in said) == (study in studies), series


def test_a_screen_with_the_ratings_of_the_network_finds_the_overload_in_a_calm():
    net = pypsa.Network()
    net.set_snapshots(["windy", "calm"])
    net.add("Bus", ["a", "b"], v_nom=380.0)
    net.add("Line", ["east", "west"], bus0="a", bus1="b", x=20.0, s_nom=200.0)
    net.add("Generator", "coal", bus="a", p_nom=400.0)
    net.lines_t.s_max_pu = pd.DataFrame({"east": [1.5, 0.8], "west": [1.5, 0.8]}, net.snapshots)
    day = pd.DataFrame({"a": 230.0, "b": -230.0}, net.snapshots)
    dc, ratings = fs.DCModel(net), fs.read_series(net)["ratings"]
    found = dc.screen(injections=day, ratings=ratings).violations
    assert found["period"].tolist() == ["calm"] * 2
    assert_allclose(found["loading"], 230 / 160)
    outages = pd.DataFrame({"branch": [("Line", "east")], "start": "calm", "end": None})
    flows = dc.screen(injections=day, outages=outages).base_flows
    assert_allclose(flows, [[115, 115], [0, 230]])
