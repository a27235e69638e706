"""The statements of a `.con` file, each against the RAW file edited by hand and solved again."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs
from tests.case_formats.test_psse_elements import AT_BUS_1, raw_text, substation

# A ring 1-2-3-4 with a diagonal in two sections through bus 7. The plant at bus 5 hangs on bus 2,
# and the load at bus 6 on bus 3. A breaker beside line 1-4 is closed, and one beside 3-4 is open.
RECORDS = {
    "bus": [
        f"{bus},'B{bus}',230,{kind},{area},1,1,1,0,1.04,1.01,1.06,1.008"
        for bus, (kind, area) in enumerate(
            [(3, 1), (2, 1), (1, 2), (2, 2), (2, 1), (1, 2), (1, 1)], 1
        )
    ],
    "load": [
        "3,'A',1,1,1,100,10",
        "3,'b2',1,1,1,60,30,0,0,0,0,1,0",
        "3,'C',0,1,1,25,5",
        "2,'1',1,1,1,70,10",
        "6,'1',1,1,1,40,10",
    ],
    "fixshunt": ["3,'1',1,0,20", "3,'2',1,0,-8", "3,'3',0,0,15"],
    "generator": [
        f"{bus},'{name}',{mw},0,999,-999,1.02,0,0,100,0,1,0,0,1,{on},100,{most},{least}"
        for bus, name, mw, on, most, least in [
            (1, "1", 80, 1, 500, 0),
            (2, "1", 50, 1, 300, 20),
            (4, "1", 55, 1, 255, 15),
            (4, "2", 35, 1, 135, 25),
            (5, "1", 50, 1, 150, 0),
            (2, "2", 0, 0, 40, 10),
        ]
    ],
    "acline": [
        f"{ends},'1',0.005,{x},0.01,'',150,170,190"
        for ends, x in [
            ("1,2", 0.05),
            ("2,3", 0.06),
            ("3,4", 0.07),
            ("1,4", 0.08),
            ("7,1", 0.03),
            ("7,3", 0.04),
            ("5,2", 0.02),
            ("3,6", 0.02),
        ]
    ],
    "sysswd": [
        f"1,4,'@1',0.09,{'90,' * 12}1,1,1,2",
        f"3,4,'*1',0.05,{'90,' * 12}0,0,1,3",
    ],
    "msline": ["1,-3,'&1',1,7"],
    "swshunt": ["6,'1',0,0,1,1,1,0,0,100,'',6", "6,'2',0,0,1,1,1,0,0,100,'',9"],
}
SUBSYSTEMS = [fs.Group("EAST", {4: 90}, generators={3: 55, 4: 35}), fs.Group("TWO", {2: 1, 5: 1})]
SLACKS = [None, 4, {1: 0.5, 2: 0.2, 4: 0.3}]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")

    def save(name, text):
        (folder / name).write_text(text, "utf-8")
        return folder / name

    return save


@pytest.fixture(scope="module")
def net(save):
    return fs.read_case(save("ring.raw", raw_text(**RECORDS)))


def one(save, net, text, before="", after=""):
    path = save("one.con", f"{before}\nCONTINGENCY 'it'\n{text}\nEND\n{after}\nEND\n")
    (event,) = fs.read_contingencies(path, net, SUBSYSTEMS)
    return event


def by_hand(net, opened=(), closed=(), dead=(), tripped=(), mw=None, load=None, shunt=None):
    case = net.to_dict()
    case["branch"][[k - 1 for k in opened], 10] = 0
    case["branch"][[k - 1 for k in closed], 10] = 1
    case["bus"][[k - 1 for k in dead], 1] = 4
    case["gen"][[k - 1 for k in tripped], 7] = 0
    for unit, output in (mw or {}).items():
        case["gen"][unit - 1, 1] = output
    for bus, mva in (load or {}).items():
        case["bus"][bus - 1, 2:4] = mva.real, mva.imag
    for bus, mvar in (shunt or {}).items():
        case["bus"][bus - 1, 5] = mvar
    return fs.read_case(case)


UP_AND_DOWN = "DEFAULT DISPATCH UP\nSUBSYSTEM EAST\nEND\nDEFAULT DISPATCH DOWN\nBUS 2\nEND"
PLANT_LOST = {"opened": [7], "dead": [5], "tripped": [5]}
EVENTS = [
    ("REMOVE LOAD A FROM BUS 3", "", {"load": {3: 60 + 30j}}),
    ("REMOVE LOAD 'B2' FROM BUS 3\nREMOVE LOAD b2 FROM BUS 3", "", {"load": {3: 100 + 10j}}),
    ("REMOVE LOAD C FROM BUS 3", "", {}),
    ("ADD LOAD C TO BUS 3\nREMOVE LOAD A FROM BUS 3", "", {"load": {3: 85 + 35j}}),
    ("SET BUS 3 LOAD TO 50 PERCENT\nREMOVE LOAD A FROM BUS 3", "", {"load": {3: 30 + 15j}}),
    ("REMOVE SHUNT 1 FROM BUS 3", "", {"shunt": {3: -8}}),
    ("REMOVE SHUNT FROM BUS 3 CKT 2\nADD SHUNT 3 TO BUS 3", "", {"shunt": {3: 35}}),
    ("REMOVE SWITCHED SHUNT '2' FROM BUS 6", "", {"shunt": {6: 6}}),
    ("OPEN BRANCH FROM BUS 3 TO BUS 1 CKT &1", "", {"opened": [5, 6], "dead": [7]}),
    (
        "OPEN BREAKER FROM BUS 4 TO BUS 1 CKT @1\nCLOSE SWITCH FROM BUS 3 TO BUS 4 CKT *1",
        "",
        {"opened": [9], "closed": [10]},
    ),
    ("OPEN LINE FROM BUS 5 TO BUS 2 DISPATCH\nBUS 4 1\nEND", "", PLANT_LOST | {"mw": {3: 105}}),
    (
        "OPEN LINE FROM BUS 5 TO BUS 2 DISPATCH\nSUBSYSTEM TWO 20\nSUBSYSTEM EAST 80\nEND",
        "",
        PLANT_LOST | {"mw": {2: 60, 3: 95}},
    ),
    (
        "OPEN LINE FROM BUS 3 TO BUS 6 DISPATCH\nBUS 2\nEND",
        "",
        {"opened": [8], "dead": [6], "mw": {2: 10}},
    ),
    (
        "DISCONNECT BUS 2 DISPATCH\nBUS 4\nEND",
        "",
        {"opened": [1, 2, 7], "dead": [2, 5], "tripped": [2, 5], "mw": {3: 85}},
    ),
    ("OPEN LINE FROM BUS 5 TO BUS 2", UP_AND_DOWN, PLANT_LOST | {"mw": {3: 105}}),
    ("REMOVE LOAD 1 FROM BUS 6", UP_AND_DOWN, {"load": {6: 0j}, "mw": {2: 10}}),
    ("OPEN LINE FROM BUS 1 TO BUS 2", UP_AND_DOWN, {"opened": [1]}),
    (
        "REMOVE UNIT 2 FROM BUS 4\nSET BUS 5 GEN TO 30 MW DISPATCH\nBUS 2\nEND",
        UP_AND_DOWN,
        {"tripped": [4], "mw": {2: 70, 3: 90, 5: 30}},
    ),
]


@pytest.mark.parametrize(("text", "defaults", "edits"), EVENTS)
def test_an_event_is_the_case_edited_by_hand(save, net, text, defaults, edits):
    event, edited = one(save, net, text, defaults), by_hand(net, **edits)
    live = [bus for bus in net.buses.index if bus not in edits.get("dead", ())]
    for slack in SLACKS[: 2 if 2 in edits.get("dead", ()) else 3]:
        flows = fs.DCModel(net, slack).flows(outage=event)
        assert_allclose(flows, fs.DCModel(edited, slack).flows(), atol=1e-9)
        after = fs.ACModel(net, slack, distributed=True).after(event)
        expected = fs.ACModel(edited, slack, distributed=True)
        assert_allclose(after.voltages.loc[live], expected.voltages.loc[live], atol=1e-6)


@pytest.mark.parametrize("slack", SLACKS[:2])
def test_a_screen_finds_the_flows_of_the_cases_edited_by_hand(save, net, slack):
    text = "".join(f"CONTINGENCY {k}\n{row[0]}\nEND\n" for k, row in enumerate(EVENTS) if row[1])
    listed = fs.read_contingencies(save("all.con", text + UP_AND_DOWN), net, SUBSYSTEMS)
    rows = fs.DCModel(net, slack).screen(listed, threshold=0.1).violations
    assert rows["contingency"].nunique() == 4
    for name, some in rows.groupby("contingency"):
        expected = fs.DCModel(by_hand(net, **EVENTS[int(name)][2]), slack).flows()
        assert_allclose(some["flow"], expected[some["branch"]], atol=1e-9)


def test_a_default_dispatch_holds_before_it_too_until_another_replaces_it(save, net):
    trip = "CONTINGENCY {}\nREMOVE UNIT 1 FROM BUS 5\nEND\n"
    default = "DEFAULT DISPATCH\nBUS {}\nEND\n"
    text = trip.format("a") + default.format(2) + trip.format("b") + default.format(4)
    text += "SINGLE UNIT IN BUS 5\nSINGLE BRANCH FROM BUS 5 DISPATCH\nBUS 1\nEND\n"
    listed = fs.read_contingencies(save("a.con", text), net)
    assert [each.injections for each in listed] == [{2: 50}, {2: 50}, {4: 50}, {1: 50}]


def test_the_pickup_follows_the_load_of_the_study(save, net):
    event = one(save, net, "OPEN LINE FROM BUS 3 TO BUS 6\nREMOVE LOAD A FROM BUS 3", UP_AND_DOWN)
    other_day = by_hand(net, load={3: 80 + 20j, 6: 10 + 0j})
    edited = by_hand(net, opened=[8], dead=[6], load={3: 30 + 15j}, mw={2: 50 - 10 - 50})
    assert_allclose(
        fs.DCModel(other_day).flows(outage=event), fs.DCModel(edited).flows(), atol=1e-9
    )


@st.composite
def balanced_cases(draw):
    """Sparse grids, so that openings cut off parts, with a DC line; and what is lost."""
    count = draw(st.integers(4, 8))
    some_bus = st.integers(1, count)
    ends = [(draw(st.integers(1, bus - 1)), bus) for bus in range(2, count + 1)]
    ends += draw(st.lists(st.tuples(some_bus, some_bus).filter(lambda e: e[0] != e[1]), max_size=2))
    units = [1, *draw(st.lists(some_bus, max_size=3))]
    loads = 7.0 * np.arange(count)
    case = {
        "baseMVA": 100,
        "bus": [
            [k, 3 if k == 1 else 2, loads[k - 1], 0, k % 2, 0, 1, 1, 0, 230, 1, 2, 0]
            for k in range(1, count + 1)
        ],
        "gen": [
            [bus, (loads.sum() + (count + 1) // 2) / len(units), 0, 9, -9, 1, 100, 1, 9999, -9999]
            for bus in units
        ],
        "branch": [[*pair, 0, 0.1, 0, 0, 0, 0, 0, 0, 1] for pair in ends],
        "dcline": [[draw(some_bus), draw(some_bus), 1, 11, 11, *[0] * 12]],
    }
    events = [f"OPEN LINE FROM BUS {start} TO BUS {end} CKT 1" for start, end in ends]
    events += [f"REMOVE UNIT 1 FROM BUS {bus}" for bus in units]
    events += [f"DISCONNECT BUS {draw(some_bus)}", "BLOCK TWOTERMDC 1"]
    return case, draw(st.lists(st.sampled_from(events), min_size=1, max_size=3))


@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
@given(balanced_cases())
def test_a_default_dispatch_leaves_nothing_to_any_slack(save, drawn):
    net = fs.read_case(drawn[0])
    everywhere = "".join(f"BUS {bus}\n" for bus in net.buses.index)
    event = one(save, net, "\n".join(drawn[1]), f"DEFAULT DISPATCH\n{everywhere}END")
    slacks = 1, 3, len(net.buses)
    first, *others = (fs.DCModel(net, bus).flows(outage=event) for bus in slacks)
    for flows in others:
        assert_allclose(flows, first, atol=1e-8)


def test_a_block_with_no_bus_left_is_named(save, net):
    with pytest.warns(fs.FastsensWarning, match="the slack makes up for MW of 'it'"):
        assert not one(save, net, "OPEN LINE FROM BUS 5 TO BUS 2 DISPATCH\nBUS 5\nEND").injections


def test_a_shunt_that_draws_mw_is_exact_in_dc_and_named_for_ac(save):
    def with_shunts(*records):
        return fs.read_case(save("g.raw", raw_text(**RECORDS | {"fixshunt": records})))

    net = with_shunts("3,'1',1,4,20", "3,'2',1,1,5")
    with pytest.warns(fs.FastsensWarning, match="bus 3 draws MW"):
        event = one(save, net, "REMOVE SHUNT 1 FROM BUS 3")
    assert event.shunts == {3: 5}
    expected = fs.DCModel(with_shunts("3,'2',1,1,5")).flows()
    assert_allclose(fs.DCModel(net).flows(outage=event), expected, atol=1e-9)


@pytest.mark.parametrize(
    "copied",
    [
        lambda net: fs.read_case(net.to_dict()),
        lambda net: net.replace(branches=pd.DataFrame({"x": [0.2]}, [1])),
        lambda net: net.split_bus(3, branches=[6], load=40),
        lambda net: fs.DCModel(net).after([1]).network,
        lambda net: fs.ACModel(net).after([1]).network,
    ],
)
def test_a_copy_of_the_network_keeps_the_ids(save, net, copied):
    text = (
        "OPEN LINE FROM BUS 1 TO BUS 3 CKT &1\nREMOVE LOAD B2 FROM BUS 3\nREMOVE SHUNT 2 FROM BUS 3"
    )
    event = one(save, copied(net), text)
    assert (event.branches, event.shunts) == ((5, 6), {3: 20})
    assert sum(event.injections.values()) == pytest.approx(60)
    assert sum(event.reactive.values()) == pytest.approx(30)


def test_the_loads_of_a_bus_that_was_edited_keep_their_shares(save, net):
    halved = net.replace(buses=pd.DataFrame({"load": [80]}, [3]))
    with pytest.warns(fs.FastsensWarning, match="load of bus 3 has changed"):
        assert one(save, halved, "REMOVE LOAD A FROM BUS 3").injections == {3: 50}


def test_a_load_that_is_gone_already_leaves_the_whole_bus_to_the_other(save, net):
    after = fs.DCModel(net).after(one(save, net, "REMOVE LOAD A FROM BUS 3")).network
    with pytest.warns(fs.FastsensWarning, match="'B2' is taken to be in service"):
        assert one(save, after, "REMOVE LOAD B2 FROM BUS 3").injections == {3: 60}


def test_a_case_with_no_ids_has_only_load_1(save, public):
    assert one(save, public("case9"), "REMOVE LOAD 1 FROM BUS 5").injections == {5: 90}
    with pytest.raises(fs.InputError, match="bus 5 has no load '2'"):
        one(save, public("case9"), "REMOVE LOAD 2 FROM BUS 5")


def test_a_category_and_a_frequency_are_no_part_of_the_name(save, net):
    text = "CATEGORY 'P1'\nVALUE 'lines'\nEND\n"
    for header in ("'a b' 0.02 4 CATEGORY 'P1,wind'", "c CATEGORY P2", "'d' .5 1", "LINE 1 2"):
        text += f"CONTINGENCY {header}\nBUSNAMES\nCATEGORY P7\nDISCONNECT BUS 'B6 230'\nEND\n"
    listed = fs.read_contingencies(save("a.con", text), net)
    assert listed == [fs.Contingency(name, buses=[6]) for name in ("a b", "c", "d", "LINE 1 2")]


def test_a_breaker_goes_by_its_substation_and_nodes(save):
    station = substation(1, ["1,2,'1','',2,1", "2,3,'2','',3,1"], AT_BUS_1)
    path = save("s.raw", raw_text(sub=["41,'S'", *station[1:]]))
    plain, whole = fs.read_case(path), fs.read_case(path, switches="all")
    text = "OPEN SWD SUBSTATION 41 FROM NODE 3 TO NODE 2 CIRCUIT '2'"
    flows = fs.DCModel(whole).flows(outage=one(save, whole, text))
    assert_allclose(flows[:3], [90, 90, 0], atol=1e-9)
    with pytest.raises(fs.InputError, match=r"is no branch.*--switches all"):
        one(save, plain, text)
    each = save("a.con", "SINGLE BREAKER IN AREA 1")
    assert [event.branches for event in fs.read_contingencies(each, whole)] == [(4,)]
    with pytest.warns(fs.FastsensWarning) as said:
        fs.read_contingencies(each, plain)
    assert "2 closed switches that are no branches" in str(said[0].message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("REMOVE LOAD 7 FROM BUS 2", "bus 2 has no load '7'; it has '1'"),
        ("REMOVE LOAD 1 FROM BUS 4", "bus 4 has no load"),
        ("REMOVE SHUNT 9 FROM BUS 3", "no fixed shunt '9'; it has '1', '2', '3'"),
        ("REMOVE SWSHUNT 3 FROM BUS 6", "no switched shunt '3'"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT &1", "no such circuit"),
        ("OPEN BREAKER SUBSTATION 9 FROM NODE 1 TO NODE 2", "there is no switch '1' between"),
        ("OPEN LINE FROM BUS 1 TO SUBSTATION 2", "is not supported, at 'SUBSTATION'"),
        ("OPEN BREAKER NAMED X", "is not supported, at 'NAMED'"),
        ("OPEN BRANCH 'NORTH TIE'", "is not supported, at 'NORTH TIE'"),
        ("ISOLATE BRANCH FROM BUS 1 TO BUS 2", "is not supported, at 'ISOLATE'"),
        ("ADD MACHINE 2 TO BUS 2", "is not supported, at 'MACHINE'"),
    ],
)
def test_what_the_case_lacks_is_told_from_what_is_refused(save, net, text, message):
    with pytest.raises(fs.InputError, match=message):
        one(save, net, text)
