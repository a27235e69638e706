"""The coordinates of buses: from a case or a sheet, through changes, and into a file."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastsens as fs
from tests.case_formats.test_psse_elements import AT_BUS_1, raw_text, substation

BLANK = [np.nan, np.nan]
PLACES = [[-97.5, 30.25], [0, 0], BLANK, [-96.125, 31], [-95, 29.5]]


def places(net):
    return net.buses[["x", "y"]].to_numpy()


@pytest.fixture
def placed(public):
    return public("case5").replace(buses=pd.DataFrame(PLACES, range(1, 6), ["x", "y"]))


def test_only_a_model_with_coordinates_has_the_columns(public, placed):
    assert list(placed.buses) == [*public("case5").buses, "x", "y"]
    cleared = placed.replace(buses=placed.buses.assign(x=np.nan, y=np.nan))
    assert cleared.to_dict().keys() == public("case5").to_dict().keys()
    for wrong in ({"x": 1.0}, {"x": np.inf, "y": np.inf}):
        with pytest.raises(fs.InputError, match="both x and y"):
            placed.replace(buses=pd.DataFrame(wrong, [3]))


def test_they_survive_every_change(public, placed):
    for net in (
        placed.replace(buses=placed.buses.assign(load=1.0)),
        fs.read_case(placed, susceptance="psse"),
        fs.read_case(placed.to_dict()),
        fs.DCModel(placed).after(1).network,
        fs.ACModel(placed).after(1).network,
    ):
        assert_array_equal(places(net), PLACES)
    assert_array_equal(places(placed.split_bus(4, [2])), [*PLACES, PLACES[3]])
    new = pd.DataFrame({"x": [1, np.nan], "y": [2, np.nan]})
    assert_array_equal(places(placed.add(new)), [*PLACES, [1, 2], BLANK])
    assert_array_equal(places(public("case5").add(new)), [*[BLANK] * 5, [1, 2], BLANK])


def test_a_matpower_file_keeps_them_and_a_raw_file_names_them(placed, tmp_path):
    for name in ("placed.m", "placed.mat"):
        fs.write_case(placed, tmp_path / name)
        assert_array_equal(places(fs.read_case(tmp_path / name)), PLACES)
    with pytest.warns(fs.FastsensWarning) as caught:
        fs.write_case(placed, tmp_path / "placed.raw")
    assert "those of bus 1, 2, 4 and 1 more are lost" in " ".join(
        str(each.message) for each in caught
    )


@pytest.mark.parametrize("head", ["7,'S',30.25,-97.5", "7,'S',0,0", "7,'S'", "7,'S',north,west"])
def test_a_raw_substation_places_its_buses_and_their_sections(tmp_path, head):
    records = substation(1, ["1,2,'1','',2,1", "2,3,'1','',2,0"], AT_BUS_1)
    (tmp_path / "grid.raw").write_text(raw_text(sub=[head, *records[1:]]))
    net = fs.read_case(tmp_path / "grid.raw")
    if "30" in head:
        assert_array_equal(places(net), [PLACES[0], BLANK, BLANK, PLACES[0]])
    else:
        assert "x" not in net.buses


def test_a_rawx_substation_does_too(tmp_path):
    tables = {
        "caseid": ("rev", [35]),
        "bus": ("ibus ide", [[1, 3], [2, 1]]),
        "acline": ("ibus jbus xpu", [[1, 2, 0.1]]),
        "sub": ("isub long lati", [[9, 5, 6], [7, -97.5, 30.25]]),
        "subnode": ("isub inode ibus", [[7, 1, 1], [9, 1, 2]]),
    }
    network = {name: {"fields": f.split(), "data": rows} for name, (f, rows) in tables.items()}
    (tmp_path / "grid.rawx").write_text(json.dumps({"network": network}))
    assert_array_equal(places(fs.read_case(tmp_path / "grid.rawx")), [PLACES[0], [5, 6]])


@pytest.mark.parametrize(
    "text",
    [
        "bus,x,y\n4,-96.125,31\n3,,\n1,-97.5,30.25\n",
        "Bus;Lat;Lon\n4;31;-96,125\n3\n1;30,25;-97,5\n",
        "bus,Latitude (deg),Longitude (deg)\n4,31°,-96.125°\n3,,\n1,30.25°,-97.5°\n",
        "bus,latitude,longitude\n4,31 N,96.125 W\n3,,\n1,30.25°N,97.5°W\n",
        "bus,x,y,longitude,latitude\n4,1,2,-96.125,31\n3,3,4,,\n1,5,6,-97.5,30.25\n",
    ],
)
def test_a_sheet_gives_them(public, tmp_path, text):
    (tmp_path / "places.csv").write_text(text, "utf-8")
    table = fs.read_coordinates(tmp_path / "places.csv", public("case5"))
    expected = [PLACES[0], BLANK, BLANK, PLACES[3], BLANK]
    assert_array_equal(places(public("case5").replace(buses=table)), expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,30,-97", "row 2: the latitude is -97, which is more than 90 degrees"),
        ("1,30,", "row 2: the latitude is missing"),
        ("1,30 N,20 E", "row 2: the longitude is '30 N', not a number"),
        ("1,3,4\n1,5,6", "row 3: bus 1 is repeated"),
        ("9,3,4", "row 2: there is no bus 9"),
        ("", "there are no coordinates"),
    ],
)
def test_a_faulty_sheet_is_refused(public, tmp_path, rows, message):
    (tmp_path / "places.csv").write_text(f"bus,longitude,latitude\n{rows}\n")
    with pytest.raises(fs.InputError, match=message):
        fs.read_coordinates(tmp_path / "places.csv", public("case5"))
