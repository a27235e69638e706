"""Load for the system or by area. Area 1 has 10 and 30 MW, area 2 has 100 and −20, and 3 none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.network.network import grid_of
from fastsens.network.regional_load import load_by_bus
from fastsens_cases import tables
from tests.grids import renumbered, small_case

BY_AREA = [20, 60, 50, -10, 0]  # for 80 MW in area 1, and 40 in area 2


def five_buses(numbers=(11, 12, 13, 14, 15), **more):
    case = small_case([(k, k + 1, 0.1) for k in range(1, 5)], {1: 10, 2: 30, 3: 100, 4: -20})
    case["bus"][:, 6], case["bus"][:, 10] = [1, 1, 2, 2, 3], [7, 8, 8, 8, 8]
    case["gen"][:, 8] = 500
    names = {"bus_area_name": ["North", "North", "Far West", "Far West", "Empty"]}
    return fs.read_case(renumbered(case, numbers) | names | {"gencost": tables.costs([10])} | more)


@pytest.fixture
def read(tmp_path):
    def load(text, net=None):
        (tmp_path / "load.csv").write_text(text)
        return fs.read_load(tmp_path / "load.csv", net or five_buses())

    return load


@pytest.mark.parametrize(
    "title", ["load", "Load (MW)", "system", "TOTAL", "demand", "system_load_mw", "MW"]
)
def test_one_column_is_the_systems(read, title):
    load = read(f"hour,{title}\n1,240\n2,60\n")
    assert_allclose(load, [[20, 60, 200, -40, 0], [5, 15, 50, -10, 0]])
    assert fs.dispatch_intervals(five_buses(), load, losses="none").cost == pytest.approx(3000)


@pytest.mark.parametrize(
    "text",
    [
        "hour,area 1,area 2\n1,80,40",
        "hour,Area_2 (MW),AREA1,area:3\n1,40,80,0",
        "hour,north,FAR_WEST load\n1,80,40",
        "hour,area North,Far West,Total\n1,80,40,120.3",
        "Year,Month,Day,Period,1,2\n2020,1,1,1,80,40",
        "area,MW\n1,80\nfar west,40",
        "hour,area,load\n1,1,80\n1,2,40\n2,2,40\n2,1,80",
        "hour,Zone 7,Zone 8\n1,20,100",
    ],
)
def test_each_region_is_spread_by_the_cases_load(read, text):
    expected = [20, *np.array([30, 100, -20, 0]) * 100 / 110] if "Zone" in text else BY_AREA
    assert_allclose(np.atleast_2d(read(text))[-1], expected)


def test_a_public_case_gets_the_load_of_a_scenario_table_with_the_same_areas(
    read, tmp_path, public
):
    net, mw = public("case_RTS_GMLC"), {1: 985.0, 2: 1102.7, 3: 1249.6}
    rows = "".join(f"1 0 CT_TAREALOAD {area} CT_LOAD_FIX_P CT_REP {mw[area]};" for area in mw)
    (tmp_path / "one.m").write_text(f"define_constants;\nchgtab = [{rows}];\n")
    load = read("Year,Month,Day,Period,1,2,3\n2020,1,1,1,985,1102.7,1249.6\n", net)
    assert load.iloc[0].groupby(net.buses["area"]).sum().to_dict() == pytest.approx(mw)
    assert_allclose(load, fs.read_load(tmp_path / "one.m", net))


def test_an_area_that_is_left_out_keeps_its_load_and_an_isolated_bus_gets_none(read):
    with pytest.warns(fs.FastsensWarning, match=r"area 2 \(Far West\) is left out.* 80 MW"):
        assert read("hour,area 1\n1,-4").loc[1].tolist() == pytest.approx([-1, -3, 100, -20, 0])
    net = five_buses()
    with pytest.warns(fs.FastsensWarning, match="isolated"):
        net = net.replace(buses=pd.DataFrame({"type": 4}, [14, 15]))
    assert read("hour,total\n1,14", net).loc[1].tolist() == pytest.approx([1, 3, 10, 0, 0])


def test_what_could_be_buses_stays_so_with_a_warning(read):
    with pytest.warns(fs.FastsensWarning, match="taken as buses.*write titles like 'area 1'"):
        assert read("hour,1,2\n1,80,40", five_buses(range(1, 6))).columns.tolist() == [1, 2]
    net = five_buses(bus_name=["A", "Load", "North", "D", "E"])
    for title, bus in (("Load (MW)", 12), ("north", 13)):
        with pytest.warns(fs.FastsensWarning, match="taken as the bus of that name"):
            assert read(f"hour,{title}\n1,80", net).columns.tolist() == [bus]
    assert_allclose(read("hour,North,Far West\n1,80,40", net).loc[1], BY_AREA)


@pytest.mark.parametrize(
    ("titles", "message"),
    [
        ("area 1,area 9", r"load.csv: there is no area 9; there are 1 \(North\), 2"),
        ("area 1,13", "13 is no area or zone"),
        ("area 1,Narth", "'Narth' is no area or zone"),
        ("area 1,zone 8", "'zone 8' has buses of 'area 1'"),
        ("area 1,North", "'North' has buses of 'area 1'"),
        ("area 1,area 3", "'area 3' has 0 MW of load in the case"),
        ("load,total", "'load', 'total' all mean the system"),
        ("area 1,total", "total is not the sum of the others.* in interval 1"),
        ("area 1 (%),area 2", "is in percent"),
        ("1,3", "there is no bus 1"),
        ("east,south", "like 'area 1' or 'zone 3', or one column called 'system'"),
    ],
)
def test_titles_in_doubt_get_an_error_that_says_how_to_write_them(read, titles, message):
    with pytest.raises(fs.InputError, match=message):
        read(f"hour,{titles}\n1,80,40")


def test_a_name_of_both_an_area_and_a_zone_needs_its_kind(read):
    net = five_buses(bus_zone_name=["North", *["Rest"] * 4])
    with pytest.raises(fs.InputError, match="several areas or zones are named 'North'"):
        read("hour,North,Far West\n1,80,40", net)
    assert_allclose(read("hour,area North,Far West\n1,80,40", net).loc[1], BY_AREA)


def test_names_follow_a_bus_that_is_split_or_moved(read):
    net = five_buses().split_bus(12, [2], load=10)
    net = net.replace(buses=pd.DataFrame({"area": 2}, [11]))
    assert_allclose(read("hour,North,Far West\n1,3,9", net).loc[1], [1, 2, 10, -2, 0, 1])


def test_in_python_a_table_by_bus_is_left_alone_and_others_are_spread():
    net = five_buses()
    grid, hours = grid_of(net), pd.date_range("2030-06-01", periods=2, freq="h")
    for by_bus in (None, {11: 5}, net.buses["load"], pd.DataFrame({11: [5], 12: [6]})):
        assert load_by_bus(grid, by_bus) is by_bus
    assert_allclose(load_by_bus(grid, {"area 1": 80, "Far West": 40}), BY_AREA)
    assert_allclose(load_by_bus(grid, 240), 2 * net.buses["load"])
    assert_allclose(load_by_bus(grid, net.buses.groupby("zone")["load"].sum()), net.buses["load"])
    series = pd.Series([120, 240], hours)
    series.attrs["minutes"] = 60
    table = load_by_bus(grid, series, over_time=True)
    assert_allclose(table, np.outer([1, 2], net.buses["load"]))
    assert (table.index.equals(hours), table.attrs) == (True, {"minutes": 60})
    with pytest.raises(fs.InputError, match="is by bus"):
        load_by_bus(grid, net.buses["load"], over_time=True)
    with pytest.raises(fs.InputError, match="system has no finite number in interval 2030"):
        load_by_bus(grid, series.where(series > 200), over_time=True)


def test_the_commands_take_it(run, tmp_path):
    (tmp_path / "system.csv").write_text("hour,load\n1,630\n")
    (tmp_path / "buses.csv").write_text("hour,5,7,9\n1,180,200,250\n")
    for command in ("dispatch case9 --losses none", "powerflow case9"):
        by_system, by_bus = (run(f"{command} --load {name}.csv") for name in ("system", "buses"))
        assert (by_system.exit_code, by_system.output) == (0, by_bus.output)
