"""A triangle of equal lines, in which bus 1 feeds 90 MW to bus 3, with one thing added."""

import contextlib
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.case_formats.psse.account import ACCOUNT, NO_EFFECT
from fastsens.case_formats.psse.records import sections
from fastsens.case_formats.psse.records.record_fields import layouts

LINES = ["1,2,'1',0,0.1", "2,3,'1',0,0.1", "1,3,'1',0,0.1"]
TRIANGLE = {
    "bus": ["1,'A',230,3", "2,'B',230,2", "3,'C',230,1"],
    "load": ["3,'1',1,1,1,90"],
    "generator": ["1,'1',90"],
    "acline": LINES,
}


def raw_text(version=35, **records):
    lines = [f"0,100,{version}", "", ""]
    for section in sections.in_order(version):
        lines += [*(TRIANGLE | records).get(section, []), "0"]
    return "\n".join([*lines, "Q", ""])


@pytest.fixture
def read(tmp_path):
    def read(text=None, name="grid.raw", **records):
        (tmp_path / name).write_text(text or raw_text(**records))
        return fs.read_case(tmp_path / name)

    return read


def flows(net):
    return fs.DCModel(net).flows().tolist()


@pytest.mark.parametrize("version", sections.VERSIONS)
def test_the_account_covers_every_section_and_field(version):
    assert set(sections.in_order(version)) <= {*ACCOUNT, *NO_EFFECT}
    for table, lines in layouts(version).items():
        assert {field for line in lines for field in line} <= ACCOUNT[table].columns, table


# Substations


def substation(bus, switches, terminals, nodes=("1", "2", "3")):
    records = [f"{node[0]},'N',{node[2:] or bus}" for node in nodes]
    return ["1,'S'", *records, "0", *switches, "0", *terminals, "0"]


AT_BUS_1 = ["1,1,'M','1'", "1,2,'B',2,'1'", "1,3,'B',3,'1'"]


@pytest.mark.parametrize(
    ("switches", "buses", "expected"),
    [
        (["1,2,'1','',2,1", "2,3,'1','',2,1"], 3, [30, 30, 60]),
        (["1,2,'1','',2,1", "2,3,'1','',2,0"], 4, [90, 90, 0, 0]),
        (["1,2,'1','',2,0", "1,3,'1','',2,1"], 4, [0, 0, 90, 0]),
    ],
)
def test_open_breakers_split_a_bus(read, switches, buses, expected):
    net = read(sub=substation(1, switches, AT_BUS_1))
    assert len(net.buses) == buses
    assert_allclose(flows(net), expected, atol=1e-9)
    closed = fs.DCModel(net).flows(outage=fs.Contingency("back", close=range(1, len(expected) + 1)))
    assert_allclose(closed[:3], [30, 30, 60], atol=0.1)


def test_any_breaker_can_be_opened_once_all_are_read(tmp_path):
    text = raw_text(sub=substation(1, ["1,2,'1','',2,1", "2,3,'2','',2,1"], AT_BUS_1))
    (tmp_path / "grid.raw").write_text(text)
    dc = fs.DCModel(fs.read_case(tmp_path / "grid.raw", switches="all"))
    assert_allclose(dc.flows(outage=[5]), [90, 90, 0, 90, 0], atol=1e-9)


def test_a_rated_breaker_inside_a_bus_is_monitored_and_can_be_opened(read):
    net = read(sub=substation(1, ["1,2,'1','',2,1", "2,3,'BK','',2,1,1,0.0001,50"], AT_BUS_1))
    dc = fs.DCModel(net)
    assert_allclose(abs(dc.flows()), [30, 30, 60, 60], atol=1e-9)
    assert [each.name for each in dc.critical(1)] == ["branch 4"]
    assert_allclose(dc.flows(outage=[(1, 11, "BK")]), [90, 90, 0, 0], atol=1e-9)
    assert dc.screen().contingency_count == 3
    with pytest.warns(fs.FastsensWarning, match="no generator in service"):
        after = dc.after(fs.Contingency("bus", buses=1))
    assert not after.network.branches["in_service"][[1, 3, 4]].any()


def test_the_numbers_of_the_file_still_name_what_moved(read, tmp_path):
    terminals = ["3,1,'B',1,'1'", "3,1,'M','1'", "3,2,'B',2,'1'", "3,2,'M','2'", "3,2,'L','1'"]
    buses = [*TRIANGLE["bus"][:2], "3,'C',230,2"]
    units = ["1,'1',60", "3,'1',10", "3,'2',20"]
    net = read(bus=buses, generator=units, sub=substation(3, [], terminals))
    assert net.buses.loc[11, ["name", "type", "load"]].tolist() == ["section of C", 2, 90]
    assert_allclose(flows(net), [70, 70, -10])
    assert fs.DCModel(net).constraint_flows([fs.Constraint("x", {(3, 2): 1})]).tolist() == [-70]
    (tmp_path / "list.con").write_text("CONTINGENCY a\nREMOVE UNIT 2 FROM BUS 3\nEND\n")
    assert fs.read_contingencies(tmp_path / "list.con", net)[0].generators == (3,)


@pytest.mark.parametrize(("nodes", "closed"), [(("1", "2"), 0), (("1", "2,3,0"), 1)])
def test_equipment_behind_an_open_breaker_or_on_a_dead_node_is_off(read, nodes, closed):
    terminals = ["3,1,'B',1,'1'", "3,1,'B',2,'1'", "3,1,'L','1'", "3,2,'L','2'"]
    loads = ["3,'1',1,1,1,90", "3,'2',1,1,1,50"]
    net = read(load=loads, sub=substation(3, [f"1,2,'1','',2,{closed}"], terminals, nodes))
    assert net.buses["load"].tolist() == [0, 0, 90]


def test_a_closed_switch_between_two_buses_is_a_branch(read):
    net = read(sub=substation(1, ["1,2,'K','',2,1,1,0,40"], AT_BUS_1[:1], ("1", "2,2")))
    assert_allclose(flows(net), [0, 45, 45, 45], atol=1e-9)
    assert net.branches.loc[4, ["circuit", "rating_a"]].tolist() == ["K", 40]


def test_a_switching_device_and_its_set_of_ratings(read):
    for version, ratings in ((35, "70" + ",0" * 11), (36, "'big'")):
        switch = [f"1,3,'S1',0.0002,{ratings},0"]
        net = read(version=version, sysswd=switch, swdratset=["'big','',70"])
        assert net.branches.loc[4, ["x", "in_service", "rating_a"]].tolist() == [0.0002, False, 70]


# Transformers


def winding(ratio=1, angle=0, table=0, version=33):
    return f"{ratio},0,{angle}" + ",0" * (10 if version < 34 else 20) + f",{table}"


@pytest.mark.parametrize(
    ("version", "ratio", "angle", "table", "factor"),
    [
        (33, 1.05, 0, ["1,0.9,1,1.1,3,0,0"], 2.5),
        (33, 1.3, 0, ["1,0.9,1,1.1,3"], 3),
        (33, 1.05, -15, ["1,-30,2,0,1,30,2"], 1.5),
        (35, 1.05, 0, ["1,0.8,9,0,0.9,1,0", "1.1,3,0,0,0,0"], 2.5),
    ],
)
def test_a_table_corrects_the_impedance(read, version, ratio, angle, table, factor):
    record = ["1,3,0,'T'", "0.01,0.1", winding(ratio, angle, 1, version), "1"]
    net = read(version=version, transformer=record, impcor=table)
    assert_allclose(net.branches.loc[4, ["r", "x"]].tolist(), [0.01 * factor, 0.1 * factor])


@pytest.mark.parametrize(("zcod", "legs"), [(0, [0.1, 0.05, 0.05]), (1, [0.1, 0.1, 0])])
def test_three_windings_are_corrected_by_leg_or_by_pair_and_lost_whole(read, zcod, legs):
    header = "1,2,3,'T',1,1,1,0,0,2,'',1" + ",0" * 8 + f",'',{zcod}"
    record = [header, "0,0.1,100,0,0.1,100,0,0.1,100", winding(table=1), "1", "1"]
    net = read(version=33, transformer=record, impcor=["1,0.9,2,1.1,2"])
    assert_allclose(net.branches.x.loc[4:], legs, atol=1e-12)
    dc = fs.DCModel(net)
    with pytest.warns(fs.FastsensWarning, match="no branch has a rating"):
        assert dc.screen().contingency_count == 4
    assert_allclose(dc.flows(outage=[("trafo3w", 4)]), [30, 30, 60, 0, 0, 0], atol=1e-9)


def test_version_23_has_its_loads_in_buses_and_its_transformers_in_branches(read):
    buses = [
        f"{n},{kind},{mw},0,0,0,1,1,0,'X',230,1"
        for n, kind, mw in ((1, 3, 0), (2, 1, 0), (3, 1, 90))
    ]
    lines = [*LINES[:2], "1,3,'1',0,0.1,0,0,0,0,1.25,0,0,0,0,0,1"]
    adjustment, table = ["1,3,'1',0,1.5,0.5,1.5,0.5,0.01,1"], ["1,1,0.6,1.5,2.6"]
    text = raw_text(23, bus=buses, acline=lines, adjustment=adjustment, impcor=table)
    assert_allclose(flows(read(text.replace("0,100,23", "0 100.0"))), [45, 45, 45])


# Generators


def unit(mw=30, mvar=0, most=99, least=-99, voltage=1.02, mode=0, factor=1):
    unused = "0,0,100,0,1,0,0,1,1,100,99,0,0" + ",0" * 8
    return f"2,'1',{mw},{mvar},{most},{least},{voltage},{unused},{mode},{factor}"


@pytest.mark.parametrize(
    ("record", "mvar"), [(unit(most=-20, least=-20), -20), (unit(mode=3, factor=-0.6), -40)]
)
def test_a_unit_with_fixed_mvar_is_a_negative_load(read, record, mvar):
    loads = [*TRIANGLE["load"], f"2,'1',1,1,1,-30,{-mvar}"]
    expected = fs.ACModel(read(load=loads)).voltages
    assert_allclose(fs.ACModel(read(generator=["1,'1',60", record])).voltages, expected, atol=1e-9)


def test_a_unit_that_a_solution_left_at_its_limit_keeps_the_files_voltage(read):
    solved = fs.ACModel(read(generator=["1,'1',60", unit(most=5)]), reactive_limits=True).voltages
    assert solved.magnitude[2] < 1.01
    units = ["1,'1',60", unit(mvar=5, most=5)]
    for scale, expected in ((1, solved.magnitude[2]), (2, 1.02)):  # doubled angles solve nothing
        rows = zip(TRIANGLE["bus"], solved.magnitude, solved.angle * scale, strict=True)
        buses = [f"{bus},1,1,1,{magnitude:.5f},{angle:.4f}" for bus, magnitude, angle in rows]
        found = fs.ACModel(read(bus=buses, generator=units)).voltages
        assert found.magnitude[2] == pytest.approx(expected, abs=1e-5)


def test_a_unit_at_a_load_bus_is_out_of_service(read):
    with pytest.warns(fs.FastsensWarning, match="generator 2 is at a bus of type 1"):
        assert_allclose(flows(read(generator=["1,'1',90", "3,'1',30"])), [30, 30, 60])


# DC lines and FACTS devices


def test_line_commutated_converters_draw_their_mvar(read):
    line = ["'link',1,0,60,100", *(f"{bus},2,90,5,0,3,230,0.2" for bus in (1, 3))]
    net = read(twotermdc=line)
    # The textbook's approximation: the power factor is the DC voltage over its ideal value.
    factor = 100 / (2 * 1.3505 * 230 * 0.2)
    mvar = net.dc_lines.loc[1, ["from_reactive", "to_reactive"]].tolist()
    assert_allclose(mvar, -60 * np.tan(np.arccos(factor)), rtol=0.005)
    loads = ["3,'1',1,1,1,30," + str(-mvar[1])]
    assert_allclose(fs.ACModel(net).voltages, fs.ACModel(read(load=loads)).voltages, atol=1e-9)


def test_what_the_bridges_lose_counts_in_the_ac_model_alone(read):
    net = read(twotermdc=["'link',1,0,60,100", *(f"{bus},2,90,5,0.5,3,230,0.2" for bus in (1, 3))])
    assert_allclose(flows(net), [10, 10, 20])
    ac = fs.ACModel(net)
    loss = 2 * 2 * 0.5 * 0.6**2 * (1 + ac.voltages.magnitude[3] ** 2)
    assert ac.injections.sum() == pytest.approx(loss)


def test_a_vsc_line(read):
    net = read(vscdc=["'v',1,0", "1,1,2,200", "3,2,1,15,1.01,500"])
    columns = ["from_bus", "to_bus", "setpoint", "delivered"]
    assert net.dc_lines.loc[1, columns].tolist() == [1, 3, 15.5, 15]
    assert fs.ACModel(net).voltages.magnitude[3] == pytest.approx(1.01)


def test_a_converter_with_no_range_of_mvar_injects_its_one_amount(read):
    net = read(vscdc=["'v',1,0", "1,1,2,200", "3,2,1,15,1.01,500,0,0,0,0,1,7,7"])
    assert net.dc_lines.loc[1, "to_reactive"] == 7
    as_load = net.replace(
        dc_lines=net.dc_lines.assign(to_reactive=0), buses=net.buses.loc[[3], ["reactive_load"]] - 7
    )
    assert_allclose(fs.ACModel(net).voltages, fs.ACModel(as_load).voltages)


def multi_terminal(mode, orders, poles=(1, 1, 1)):
    rows = zip((1, 2, 3), (*orders, 100), poles, strict=True)
    converters = [
        f"{bus},2,90,5,0,3,230,0.25,1,1.5,0.5,0.01,{mw},1,0,{pole}" for bus, mw, pole in rows
    ]
    return [
        f"'star',3,3,2,{mode},3",
        *converters,
        "1,1",
        "2,2",
        "3,3",
        "1,3,'1',1,10",
        "2,3,'1',1,20",
    ]


@pytest.mark.parametrize(("mode", "orders"), [(1, (52.5, -19.2)), (2, (500, -200))])
def test_a_multi_terminal_line_is_held_at_its_schedule(read, mode, orders):
    # 0.5 kA come from 105 kV, 0.2 kA go to 96 kV, and the 0.3 kA that are left bring 30 MW.
    net = read(ntermdc=multi_terminal(mode, orders))
    expected = fs.DCModel(read()).flows({2: 19.2, 3: 30 - 90})
    assert_allclose(flows(net), expected)
    assert (net.dc_lines.setpoint - net.dc_lines.delivered).sum() == pytest.approx(3.3)


def test_a_multi_terminal_line_that_cannot_carry_its_schedule_is_refused(read):
    with pytest.raises(fs.InputError, match=r"line \d+: multi-terminal line 'star'.* no solution"):
        read(ntermdc=multi_terminal(1, (50, -900)))


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        ("'F',1,3,0,60", [30, 30, 60]),
        ("'F',1,3,1,60", [10, 10, 20]),
        ("'F',3,1,1,-60", [10, 10, 20]),
        ("'F',1,3,2", [0, 0, 0, 90]),
        ("'F',1,3,3,0,0,1,0,0,0.9,1.1,1,0,0.05,100,1,0,0.1", [18, 18, 36, 36]),
    ],
)
def test_a_series_facts_device(read, device, expected):
    assert_allclose(flows(read(facts=[device])), expected, atol=1e-9)


def test_a_statcom_holds_its_voltage_within_its_rating(read):
    net = read(facts=["'F',3,0,1,0,0,1.05,10"])
    assert fs.ACModel(net).voltages.magnitude[3] == pytest.approx(1.05)
    expected = fs.ACModel(read(load=["3,'1',1,1,1,90,-10"])).voltages
    assert_allclose(fs.ACModel(net, reactive_limits=True).voltages, expected, atol=1e-8)


# What is only named


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ({"facts": ["'F',1,3,4"]}, "FACTS device 'F' is taken as bypassed"),
        ({"gne": ["'G','MODEL',1,3,0,0,0", "1,1,3"]}, "GNE device 'G' is left out"),
        ({"indmach": ["3,'1',1,1,2,1,1,1,1,1,100,230,1,5"]}, "machine at bus 3 draws its shaft"),
        (
            {"transformer": ["1,3,0", "0,0.1", winding(table=7, version=35), "1"]},
            "no imp.* table 7",
        ),
        ({"load": ["3,'1',1,1,1,90" + ",0" * 14 + ",8"]}, "load record in line 8 has more than"),
        ({"sub": substation(1, [], AT_BUS_1[1:])}, "bus 1 is split .* with no terminal"),
    ],
)
def test_what_would_change_the_flows_is_named_on_reading(read, records, words):
    with pytest.warns(fs.FastsensWarning, match=words):
        read(**records)


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ({"load": ["3,'1',1,1,1,0,0,90"]}, "load at bus 3 follows the voltage"),
        ({"swshunt": ["3,'1',1,0,1,1.05,1.03"]}, "switched shunt at bus 3 stays"),
        ({"generator": ["1,'1',90", "2,'1',0,0,9,-9,1,3"]}, "generator 2 regulates another bus"),
        ({"twotermdc": ["'link',1,0,60,100", "1", "3"]}, "lacks the data of its bridges"),
    ],
)
def test_what_would_change_the_ac_model_is_named_by_it(read, records, words):
    net = read(**records)
    with pytest.warns(fs.FastsensWarning, match=words):
        fs.ACModel(net)


# Whole files


def test_a_whole_file_is_not_called_cut_off(read):
    text = raw_text(33)
    for ending in ("", "the end\n", "/ a comment\n"):
        assert_allclose(flows(read(text.removesuffix("0\nQ\n") + ending)), [30, 30, 60])
    with pytest.warns(fs.FastsensWarning, match="IC = 1"):
        assert_allclose(flows(read("1" + text[1:])), [30, 30, 60])
    with pytest.raises(fs.InputError, match="only changes to another case"):
        read("1" + raw_text(33, bus=TRIANGLE["bus"][:2])[1:])


def rawx_text(**more):
    tables = {
        "caseid": (["ic", "sbase", "rev"], [0, 100.0, 35]),
        "bus": (["ide", "ibus", "name"], [[3, 1, "A"], [1, 2, "B"], [1, 3, "C"]]),
        "load": (["ibus", "pl", "ql"], [[3, 90, None]]),
        "generator": (["ibus", "machid", "pg"], [[1, "1", 90]]),
        "acline": (["ibus", "jbus", "xpu"], [[1, 2, 0.1], [2, 3, 0.1], [1, 3, 0.1]]),
    }
    content = {name: {"fields": f, "data": rows} for name, (f, rows) in (tables | more).items()}
    return json.dumps({"network": content})


def test_a_rawx_file(read):
    assert_allclose(flows(read(rawx_text(), "grid.rawx")), [30, 30, 60])
    nodes = ["isub", "inode", "ibus"], [[1, 1, 1], [1, 2, 1]]
    fields = ["isub", "inode", "type", "eqid", "ibus", "jbus"]
    rows = [[1, 1, "M", "1", 1, None], [1, 1, "B", "1", 1, 2], [1, 2, "B", "1", 1, 3]]
    split = rawx_text(subnode=nodes, subterm=(fields, rows))
    assert_allclose(flows(read(split, "grid.rawx")), [90, 90, 0], atol=1e-9)
    with pytest.warns(fs.FastsensWarning, match="table 'battery' is not known"):
        read(rawx_text(battery=(["ibus"], [[3]])), "grid.rawx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rawx_text()[:-30], "cut off"),
        (rawx_text().replace("100.0, 35", "100.0, 40"), "version 40 is not supported"),
        (rawx_text().replace("[3, 90, null]", '[3, "much"]'), "row 1 of load: pl is 'much'"),
        (rawx_text().replace("[2, 3, 0.1]", "[2, 9, 0.1]"), "row 2 of acline: bus 9 is not in"),
        ("[1, 2]", 'under "network"'),
    ],
    ids=range(5),
)
def test_a_damaged_rawx_file_gets_the_place(read, text, message):
    with pytest.raises(fs.InputError, match=message):
        read(text, "grid.rawx")


EVERYTHING = raw_text(
    generator=["1,'1',90", unit(mode=2, factor=0.9)],
    transformer=["1,2,3,'T'", "0,0.1,100,0,0.1,100,0,0.1,100", winding(1, 0, 1, 35), "1", "1"],
    impcor=["1,0.9,1,0,1.1,3,0,0,0,0"],
    twotermdc=["'link',1,1,60,100", *(f"{bus},2,90,5,0.1,3,230,0.2" for bus in (1, 3))],
    vscdc=["'v',1,0", "1,1,2,200", "3,2,1,15,1.01,500"],
    ntermdc=multi_terminal(1, (52.5, -19.2)),
    facts=["'F',1,3,1,60", "'G',2,3,3"],
    sub=substation(1, ["1,2,'1','',2,1"], [*AT_BUS_1, "1,3,'3',2,3,'T'", "1,1,'D','link'"]),
)
FIELDS = re.split(r"([,\n])", EVERYTHING)


@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
@given(st.integers(0, len(FIELDS) - 1), st.sampled_from(["", "0", "-1", "2", "7", "1e30", "'x'"]))
def test_any_slip_of_the_hand_gives_a_network_or_an_input_error(read, place, typed):
    with contextlib.suppress(fs.InputError):
        net = read("".join([*FIELDS[:place], typed, *FIELDS[place + 1 :]]))
        assert np.isfinite(net.dc_lines.setpoint).all()


@pytest.mark.parametrize("name", ["grid.raw", "grid.rawx"])
def test_areas_zones_and_units_go_by_their_names(read, tmp_path, name):
    unit = dict.fromkeys(layouts(36)["generator"][0], "") | {
        "ibus": 2,
        "machid": "G",
        "name": "Mill",
    }
    tables = {
        "bus": (
            "ibus name baskv ide area zone",
            [[1, "A", 230, 3, 1, 1], [2, "B", 230, 2, 1, 1], [3, "C", 230, 1, 2, 7]],
        ),
        "load": ("ibus loadid stat area zone pl", [[2, "1", 1, 1, 1, 10], [3, "1", 1, 2, 7, 90]]),
        "generator": (" ".join(unit), [[1, "1", *[""] * (len(unit) - 2)], list(unit.values())]),
        "acline": ("ibus jbus ckt rpu xpu", [[1, 2, "1", 0, 0.1], [2, 3, "1", 0, 0.1]]),
        "area": ("iarea isw pdes ptol arname", [[1, 0, 0, 10, "HILLS"], [2, 0, 0, 10, "COAST"]]),
        "zone": ("izone zoname", [[7, "PORT"]]),
    }
    if name.endswith("x"):
        network = {
            key: {"fields": own.split(), "data": rows} for key, (own, rows) in tables.items()
        }
        net = read(json.dumps({"network": network}), name)
    else:
        lines = {
            key: [",".join(map(str, row)) for row in rows] for key, (_, rows) in tables.items()
        }
        net = read(version=36, **lines)
    (sheet := tmp_path / "mw.csv").write_text("hour,Hills,Port\n1,30,70\n")
    assert fs.read_load(sheet, net).loc[1].tolist() == pytest.approx([0, 30, 70])
    sheet.write_text("hour,mill,1:1\n1,30,70\n")
    assert fs.read_generation(sheet, net).loc[1].to_dict() == {2: 30, 1: 70}


def test_a_dispatch_names_a_unit_that_stands_idle_below_its_minimum(read):
    idle = "2,'1',0,0,99,-99,1,0,0,100,0,1,0,0,1,1,100,80,20"
    net, bids = (
        read(generator=["1,'1',90", idle]),
        {"generator": [1, 2], "mw": 200, "price": [9, 50]},
    )
    with pytest.warns(fs.FastsensWarning, match="generator 2 is in service at 0 MW, below its"):
        forced = fs.dispatch(net, losses="none", bids=pd.DataFrame(bids))
    assert forced.generation.tolist() == pytest.approx([70, 20])
    assert read(generator=["1,'1',90", idle.replace("'1',0", "'1',20")]).caveats.empty
