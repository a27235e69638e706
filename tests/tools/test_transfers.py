"""Transfer studies and bus splits on networks whose ids are labels."""

import pandapower as pp
import pandapower.networks
import pypowsybl
import pypsa
import pytest
from numpy.testing import assert_allclose
from pypowsybl import flowdecomposition

import fastsens as fs


def test_pandapowers_line_is_full_at_the_headroom():
    grid = pandapower.networks.case6ww()
    net = fs.read_case(grid)
    found = fs.DCModel(net).headroom([3, 5], contingencies="n-1")
    transfer, (_, line), (_, lost), _, limit, _ = found.loc[5]
    pp.create_sgen(grid, 5, transfer)
    grid.line.loc[lost, "in_service"] = False
    pp.rundcpp(grid)
    assert abs(grid.res_line.loc[line, "p_from_mw"]) == pytest.approx(limit)
    assert net.named(found).loc[5, "to_bus"] == grid.line.loc[line, "to_bus"]


def test_a_named_bus_is_split_and_grouped():
    grid = pypsa.Network()
    grid.add("Bus", ["a", "b", "c"], v_nom=380.0)
    grid.add(
        "Line", ["ab", "ab2", "bc", "ac"], bus0=list("aaba"), bus1=list("bbcc"), x=10.0, s_nom=99.0
    )
    grid.add("Generator", "coal", bus="a", p_nom=200.0, p_set=90.0, control="Slack")
    grid.add("Load", "town", bus="c", p_set=90.0)
    net = fs.read_case(grid).split_bus("b", [("Line", "ab2"), ("Line", "bc")])
    dc, coupler = fs.DCModel(net), ("coupler", "b section 2")
    assert_allclose(dc.flows(outage=[coupler]), [0, 30, 30, 60, 0], atol=1e-9)
    events = [fs.Contingency("split", [coupler]), fs.Contingency("b", buses=["b section 2"])]
    first = dc.transfer_limits(net.groups()[1], "c", events).iloc[0]
    assert first[:3].tolist() == [pytest.approx(9), ("Line", "ac"), "b"]
    zones = [fs.Group(bus, {bus: 1}) for bus in "abc"]
    domain = fs.market.flow_based(dc, zones, "n-1")
    assert set(net.named(domain.constraints)["from_bus"]) == {"a", "b section 2"}
    assert fs.plot.flow_based(domain, ("a", "b"), ("a", "c"), net).axes[0].patches


COUNTRIES = {"FR": (900, 300), "BE": (200, 500), "NL": (400, 250), "DE": (300, 750)}


def four_countries(link):
    """A lossless ring in which each country has a bus with a unit, and one with its load."""
    grid = pypowsybl.network.create_empty()
    for country, (output, load) in COUNTRIES.items():
        grid.create_substations(id=country, country=country)
        for bus in (f"{country}1", f"{country}2"):
            level = {"substation_id": country, "topology_kind": "BUS_BREAKER", "nominal_v": 400}
            grid.create_voltage_levels(id=f"V{bus}", **level)
            grid.create_buses(id=bus, voltage_level_id=f"V{bus}")
        unit = {"min_p": 0, "max_p": 2000, "target_v": 400, "voltage_regulator_on": True}
        grid.create_generators(id=f"G{country}", **at(f"{country}1"), target_p=output, **unit)
        load -= 120 * (link == "boundary line" and country == "BE")
        grid.create_loads(id=f"L{country}", **at(f"{country}2"), p0=load, q0=0)
    buses = [f"{country}{k}" for country in COUNTRIES for k in (1, 2)]
    ends = [*zip(buses, [*buses[1:], buses[0]], strict=True), ("FR1", "NL2"), ("BE1", "DE2")]
    for k, (start, end) in enumerate(ends):
        sides = at(start, "1") | at(end, "2")
        grid.create_lines(id=f"{start}-{end}", **sides, r=0, x=5 + k, g1=0, b1=0, g2=0, b2=0)
    if link == "boundary line":
        grid.create_boundary_lines(id="X", **at("BE1"), p0=120, q0=0, r=0, x=1, g=0, b=0)
    if link == "DC line":
        station = {"loss_factor": 0, "voltage_regulator_on": False, "target_q": 0}
        for bus in ("FR2", "DE1"):
            grid.create_vsc_converter_stations(id=f"C{bus}", **at(bus), **station)
        line = {"r": 0, "nominal_v": 400, "max_p": 500, "target_p": 150}
        grid.create_hvdc_lines(
            id="link",
            converter_station1_id="CFR2",
            converter_station2_id="CDE1",
            converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
            **line,
        )
    return grid


def at(bus, side=""):
    return {f"voltage_level{side}_id": f"V{bus}", f"bus{side}_id": bus}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("link", [None, "DC line", "boundary line"])
@pytest.mark.parametrize("lost", ["", "FR1-NL2"])
def test_the_flow_of_exchanges_is_that_of_powsybls_flow_decomposition(link, lost):
    grid = four_countries(link)
    net = fs.read_case(grid)
    net = net.replace(branches=net.branches.assign(rating_a=1000.0))
    lines = grid.get_lines().index.drop(lost, errors="ignore").tolist()
    study = flowdecomposition.create_decomposition()
    if lost:
        study.add_single_element_contingency(lost)
    theirs = study.add_monitored_elements(lines, [lost] * bool(lost)).run(grid)
    theirs = theirs[theirs["contingency_id"] == lost].set_index("branch_id").loc[lines]
    allocated = theirs["commercial_flow"] + theirs["x_node_flow"]
    allocated *= theirs["ac_reference_flow1"] / theirs["ac_reference_flow1"].abs()

    zones = net.buses["area"].drop("X_boundary", errors="ignore")
    dc, event = fs.DCModel(net, "generation"), fs.Contingency("lost", [("line", "FR1-NL2")])
    domain = fs.market.flow_based(dc, zones, [event], cutoff=0)
    table = domain.constraints.assign(f0_all=domain.f0_all).xs(1, level="direction").reset_index()
    table = table[table["contingency"].notna() == bool(lost)]
    table = table.set_axis([name for _, name in table["branch"]]).loc[lines]
    assert_allclose(table["fref"], theirs["dc_reference_flow"], atol=0.01)
    # PowSyBl leaves a DC line at its set-point, as f0 does. Its net positions are of an AC flow.
    f0 = table["f0" if link == "DC line" else "f0_all"]
    assert_allclose(table["fref"] - f0, allocated, atol=0.01)
