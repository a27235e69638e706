"""The coordinates of other tools' networks, and pictures of networks with labels."""

import io
import zipfile

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pypowsybl
import pypsa
import pytest
from numpy.testing import assert_array_equal

import fastsens as fs

pytestmark = pytest.mark.filterwarnings("ignore")

GL = """<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
 xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"
 xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">
<md:FullModel rdf:about="urn:uuid:gl">
 <md:Model.profile>http://entsoe.eu/CIM/GeographicalLocation/2/1</md:Model.profile></md:FullModel>
<cim:CoordinateSystem rdf:ID="_crs"><cim:IdentifiedObject.name>WGS84</cim:IdentifiedObject.name>
 <cim:CoordinateSystem.crsUrn>urn:ogc:def:crs:EPSG::{}</cim:CoordinateSystem.crsUrn>
</cim:CoordinateSystem>
<cim:Location rdf:ID="_site"><cim:Location.CoordinateSystem rdf:resource="#_crs"/>
 <cim:Location.PowerSystemResources rdf:resource="#_P1"/></cim:Location>
<cim:PositionPoint rdf:ID="_point"><cim:PositionPoint.Location rdf:resource="#_site"/>
 <cim:PositionPoint.xPosition>2.5</cim:PositionPoint.xPosition>
 <cim:PositionPoint.yPosition>48.1</cim:PositionPoint.yPosition></cim:PositionPoint>
</rdf:RDF>"""


def places(case):
    return fs.read_case(case).buses[["x", "y"]]


def assert_drawn(case):
    net = fs.read_case(case)
    branch, bus = net.branches.index[-1], net.buses.index[0]
    factors = fs.DCModel(net).ptdf([branch]).iloc[0]
    (bar,) = fs.plot.network(net, factors).axes[0].child_axes
    assert bar.get_ylabel().startswith("Shift factor on branch")
    for around, title in ((branch, "Around branch"), (bus, "Around bus")):
        figure = fs.plot.network(net, around=around)
        figure.savefig(io.BytesIO())
        assert figure.axes[0].get_title("left").startswith(title)


def test_pandapower(tmp_path):
    net = pandapower.networks.example_simple()
    assert "x" not in fs.read_case(net).buses
    net.bus.loc[[0, 3], "geo"] = ['{"coordinates": [7.9, 48.4], "type": "Point"}', "no point"]
    pandapower.to_json(net, tmp_path / "net.json")
    for case in (net, tmp_path / "net.json"):
        assert places(case).dropna().T.to_dict("list") == {0: [7.9, 48.4]}
    net["bus_geodata"] = pd.DataFrame({"x": [8.0], "y": [48.5]}, [5])
    pandapower.to_json(net, tmp_path / "net.json")
    for case in (net, tmp_path / "net.json"):
        assert places(case).loc[5].tolist() == [8, 48.5]
    assert_drawn(net)


def test_pypsa(tmp_path):
    network = pypsa.Network()
    network.add("Bus", ["a", "b", "c"], v_nom=380)
    network.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=10, s_nom=100)
    network.add("Generator", "coal", bus="a", p_nom=100, control="Slack")
    network.add("Load", "town", bus="c", p_set=50)
    assert "x" not in fs.read_case(network).buses
    network.buses[["x", "y"]] = [[0.0, 0], [1, 0], [0, 1]]
    assert_array_equal(places(network), [[0, 0], [1, 0], [0, 1]])
    network.buses[["x", "y"]] = [[7.5, 48], [0, 0], [8, 49]]
    network.export_to_netcdf(tmp_path / "net.nc")
    for case in (network, tmp_path / "net.nc"):
        assert_array_equal(places(case), [[7.5, 48], [np.nan] * 2, [8, 49]])
    assert_drawn(network)


def test_powsybl(tmp_path):
    network = pypowsybl.network.create_eurostag_tutorial_example1_network()
    assert "x" not in fs.read_case(network).buses
    network.create_extensions("substationPosition", id="P1", latitude=48.1, longitude=2.5)
    network.save(tmp_path / "net.xiidm")
    for case in (network, tmp_path / "net.xiidm"):
        assert_array_equal(places(case), [[2.5, 48.1]] * 2 + [[np.nan] * 2] * 2)
    assert_drawn(network)


@pytest.mark.parametrize("system", [4326, 25832])
def test_cgmes_is_read_whatever_its_system_of_coordinates(tmp_path, system):
    network = pypowsybl.network.create_eurostag_tutorial_example1_network()
    with zipfile.ZipFile(packed := network.save_to_binary_buffer("CGMES"), "a") as archive:
        archive.writestr("file_GL.xml", GL.format(system))
    (tmp_path / "net.zip").write_bytes(packed.getvalue())
    buses = fs.read_case(tmp_path / "net.zip").buses
    assert len(buses) == 4
    if system == 4326:
        assert buses[["x", "y"]].dropna().to_numpy().tolist() == [[2.5, 48.1]] * 2
