"""`.sub`, `.mon` and `.con` files, and the richer contingencies of a sheet."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastsens as fs
from tests.case_formats.test_psse import raw_file

SUB = """/PSS(R)E 35
COM the east's own list
SUBSYSTEM 'HIGH'
  KVRANGE 200 400
END
SYSTEM east AREA 3 END
SUBSYSTEM 'either'
  AREA 3
  BUSES 1 2
END
SUBSYSTEM "both"
  JOIN 'GROUP 1'
    AREAS 2 3
    BUSES 1 20
  END
  JOIN BUS 39 BUS 38 AREA 1 END
END
SUBSYS plant
  PARTICIPATE
    BUS 30 0.75
    BUS 4  0.25
  END
END
END
"""


@pytest.fixture
def saved(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return tmp_path / name

    return save


@pytest.fixture
def raw(saved):
    """Buses 1 and 2 at 230 kV, with two lines; transformers 1-3 and 2-3-4; a DC line 2-3."""
    return fs.read_case(saved("grid.raw", raw_file()))


def test_criteria_add_up_and_those_of_a_join_narrow_down(public, saved):
    net = public("case39")
    found, area = fs.read_subsystems(saved("a.sub", SUB), net), net.buses["area"]
    assert {name: set(group.weights) for name, group in found.items()} == {
        "HIGH": set(area.index),
        "east": set(area.index[area == 3]),
        "either": {1, 2, *area.index[area == 3]},
        "both": {39, *area.index[(area > 1) & (area.index <= 20)]},
        "plant": {4, 30},
    }
    assert found["east"].weights == net.groups("area")[3].weights
    assert (found["plant"].weights, found["plant"].generators) == ({4: 0.25, 30: 0.75}, {1: 0.75})


def test_owners_come_from_a_raw_file(public, saved):
    net = fs.read_case(saved("grid.raw", raw_file().replace("115,1,1,1,1", "115,1,1,1,7")))
    path = saved("a.sub", "SUBSYSTEM theirs\nOWNER 7\nEND\nSUBSYSTEM none\nZONE 9\nEND\n")
    with pytest.warns(fs.FastsensWarning, match="subsystem 'none' has no bus"):
        assert fs.read_subsystems(path, net)["theirs"].weights.keys() == {3}
    with pytest.raises(fs.InputError, match="line 2: the case has no owners"):
        fs.read_subsystems(path, public("case9"))


@pytest.mark.parametrize(
    ("text", "branches"),
    [
        ("MONITOR BRANCHES IN SUBSYSTEM 'high'", (1, 2)),
        ("monitor ties from subsystem HIGH", (3, 4, 5, 6)),
        ("MONITOR LINES IN AREA 1 KVRANGE 100 300", (1, 2, 3, 4, 5, 6)),
        ("MONITOR BRANCHES\n 2 1 BX\n 1 TO 3 CKT T1\nEND", (2, 3)),
        ("MONITOR BRANCH FROM BUS 1 TO BUS 2 CKT 1", (1,)),
        ("MONITOR ALL BRANCHES", (1, 2, 3, 4, 5, 6)),
    ],
)
def test_monitored_branches(raw, saved, text, branches):
    high = [fs.Group("HIGH", {1: 1, 2: 1})]
    assert fs.read_monitored(saved("a.mon", text + "\nEND\n"), raw, high).branches == branches


def test_interfaces_and_voltages_reach_the_screens(public, saved):
    net = public("case39")
    text = """MONITOR INTERFACE 'WEST' RATING 300 MW
        2 1
        MONITOR BRANCH FROM BUS 3 TO BUS 4
    END
    MONITOR INTERFACE out RATING 1
        TIES FROM AREA 2
    END
    MONITOR VOLTAGE RANGE AREA 1 0.97 1.1
    MONITOR VOLTAGE DEVIATION BUS 15 0.02 0.01"""
    listed = fs.read_monitored(saved("a.mon", text), net)
    assert listed.constraints[0] == fs.Constraint("WEST", {1: -1.0, 6: 1.0}, 300.0)
    found = fs.DCModel(net).screen(monitored=listed)
    assert found.base_flows["out"] == pytest.approx(net.injections[net.buses["area"] == 2].sum())
    assert set(found.violations["branch"]) == {"WEST", "out"}

    ac, outages = fs.ACModel(net), [fs.Contingency(k, [k]) for k in (10, 23, 24, 25)]
    before, expected = ac.voltages["magnitude"], set()
    for outage in outages:
        after = ac.after(outage).voltages["magnitude"]
        is_past = (net.buses["area"] == 1) & ((after < 0.97) | (after > 1.1))
        is_past[15] = not -0.02 < after[15] - before[15] < 0.01
        expected |= {(outage.name, bus) for bus in after.index[is_past]}
    voltages = ac.screen(outages, monitored=listed).voltages
    assert set(zip(voltages["contingency"], voltages["bus"], strict=True)) == expected
    assert (25, 15) in expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DISC BRAN FROM BUS 1 TO 2 CIRC 'BX'", {"branches": [2]}),
        ("OPEN LINE FROM BUS 'B 230' TO BUS 1 CKT'1 '", {"branches": [1]}),
        ("OPEN THREEWINDING AT BUS 3 TO BUS 2 TO BUS 4 CKT T2", {"branches": [5]}),
        ("DISCONNECT BUS 4", {"buses": [4]}),
        ("CLOSE BRANCH FROM BUS 1 TO BUS 2", {"close": [1]}),
        ("BLOCK TWOTERMDC 'link'", {"dc_lines": [1]}),
        ("REMOVE LOAD 1 FROM BUS 4", {"injections": {4: 20}}),
        ("INCREASE BUS 3 LOAD BY 50 PERCENT", {"injections": {3: -35}, "reactive": {3: -5}}),
        ("SET BUS 4 LOAD TO 5 MW\nRAISE BUS 4 LOAD BY 100%", {"injections": {4: 10}}),
        ("DECREASE BUS 2 GEN BY 10MW", {"injections": {2: -10}}),
        ("SET BUS 2 GEN TO 50 PERCENT\nREMOVE UNIT G2 FROM BUS 2", {"generators": [2]}),
        (
            "MOVE 35 MW LOAD FROM BUS 3 TO BUS 4",
            {"injections": {3: 35, 4: -35}, "reactive": {3: 5, 4: -5}},
        ),
        (
            "REMOVE MACH G2 FROM BUS 2 DISPATCH\nBUS 1 2\nBUS 3 1\nEND",
            {"generators": [2], "injections": {1: 20, 3: 10}},
        ),
    ],
)
def test_each_kind_of_event(raw, saved, text, expected):
    path = saved("a.con", f"CONT 'L_O'~1' / a note\n{text}\nEND\nEND\n")
    assert fs.read_contingencies(path, raw) == [fs.Contingency("L_O'~1", **expected)]


def test_automatic_statements(raw, saved):
    def expanded(text):
        found = fs.read_contingencies(saved("a.con", text), raw, {"x": fs.Group("H", {1: 1, 2: 1})})
        return {each.name: each.branches + each.generators + each.buses for each in found}

    lines = {"SINGLE 1-2(1)": (1,), "SINGLE 1-2(BX)": (2,)}
    assert expanded("SINGLE BRANCH IN SUBSYSTEM 'H'\nSINGLE LINE IN KV 230") == lines
    assert expanded("SINGLE TIE FROM SUBSYSTEM H") == {
        "SINGLE 1-3(T1)": (3,),
        "SINGLE 2-3-4(T2)": (4, 5, 6),
    }
    assert expanded("PARALLEL BRANCH IN AREA 1") == {"PARALLEL 1-2(1) + 1-2(BX)": (1, 2)}
    assert len(expanded("DOUBLE BRANCH IN AREA 1")) == 6
    assert expanded("SKIP\n1 TO 2 CKT BX\nEND\nBUSDOUBLE BRANCH IN BUSES 1 3") == {
        "DOUBLE 1-2(1) + 1-3(T1)": (1, 3)
    }
    assert expanded("SINGLE UNIT IN BUS 2\nSINGLE BUS IN KV 13.8") == {
        "SINGLE UNIT 2(G2)": (2,),
        "SINGLE BUS 4": (4,),
    }


def test_every_single_branch_is_the_n_minus_1(public, saved):
    dc = fs.DCModel(public("case39"))
    listed = fs.read_contingencies(saved("a.con", "SINGLE BRANCH IN AREAS 1 3"), dc.network)
    assert_allclose(dc.screen(listed).violations["flow"], dc.screen().violations["flow"])


def test_too_many_pairs_are_refused_at_once(public, saved):
    with pytest.raises(fs.InputError, match=r"line 1: it makes 5,137,615 pairs.*'n-2'"):
        fs.read_contingencies(
            saved("a.con", "DOUBLE BRANCH IN KVRANGE 0 999"), public("case_ACTIVSg2000")
        )


def test_what_cannot_be_modelled_is_skipped_on_request_and_named(raw, saved):
    path = saved(
        "a.con",
        "CONTINGENCY shunt\nREMOVE SHUNT FROM BUS 2\nEND\nCONTINGENCY ok\nDISCONNECT BUS 4\nEND\n"
        "CONTINGENCY one of two\nREMOVE LOAD 3 FROM BUS 3\nEND\nSINGLE STUCK BREAKER\n",
    )
    with pytest.raises(fs.InputError, match=r"(?s)3 faults.*line 2.*no load.*line 10"):
        fs.read_contingencies(path, raw)
    with pytest.warns(
        fs.FastsensWarning, match=r"(?s)3 left out.*'shunt', line 2.*'one of two'.*line 10"
    ):
        assert [each.name for each in fs.read_contingencies(path, raw, skip_faulty=True)] == ["ok"]
    with pytest.raises(fs.InputError, match="has no END"):
        fs.read_contingencies(
            saved("b.con", "CONTINGENCY a\nDISCONNECT BUS 4"), raw, skip_faulty=True
        )


def test_a_sheet_has_the_same_events(raw, saved):
    text = "name;branch;bus;DC line;close;MW;MVAr\n"
    text += "a;2;;;1;;\n;;4;;;;\nb;;3;;;-2,5;1\n;;;1;;;\nc;99;;;;;\n"
    with pytest.warns(fs.FastsensWarning, match="'c', row 6: there is no branch 99"):
        assert fs.read_contingencies(saved("a.csv", text), raw, skip_faulty=True) == [
            fs.Contingency("a", [2], buses=[4], close=[1]),
            fs.Contingency("b", dc_lines=[1], injections={3: -2.5}, reactive={3: 1}),
        ]


def test_a_bus_beside_a_generator_is_still_only_a_remark(raw, saved):
    with pytest.warns(fs.FastsensWarning, match="ignored"):
        found = fs.read_contingencies(saved("a.csv", "name,generator,bus,MW\na,2,2,30\n"), raw)
    assert found == [fs.Contingency("a", generators=[2])]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_list_as_people_save_it(public, saved, encoding):
    net, text = public("case39"), SUB.lower().replace("\n", " \r\n\r\n").replace("  ", "\t")
    clean, other = (
        fs.read_subsystems(path, net)
        for path in (saved("a.sub", SUB), saved("b.sub", text, encoding))
    )
    assert [group.weights for group in other.values()] == [
        group.weights for group in clean.values()
    ]


WORDS = """CONTINGENCY SUBSYSTEM MONITOR END END JOIN PARTICIPATE SKIP DISPATCH OPEN BRANCH BRANCHES
    FROM TO BUS BUSES IN AREA KVRANGE TIES SINGLE DOUBLE UNIT SET LOAD GEN BY MW % MOVE INTERFACE
    FLOWGATE FACTOR BIRATINGS DEFAULT UP SCALE FOR EXPORT EXCEPT BREAKER SUBSTATION NODE LIMIT ADD
    SHUNT SWITCHED CKT &1 CATEGORY REMOVE
    RATING VOLTAGE RANGE ALL 1 2 3 0 -1 1e999 'a' ' / ²""".split()  # noqa: SIM905


@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
@given(
    st.lists(st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join), max_size=4),
    st.sampled_from(["", "CONTINGENCY a", "SUBSYSTEM a", "FLOWGATE 1", "DEFAULT DISPATCH"]),
)
def test_any_words_give_a_list_or_an_input_error(public, tmp_path_factory, lines, first):
    path = tmp_path_factory.getbasetemp() / "words.con"
    path.write_text("\n".join([first, *lines, "END"]), "utf-8")
    for read in (fs.read_contingencies, fs.read_subsystems, fs.read_monitored):
        with contextlib.suppress(fs.InputError):
            assert isinstance(read(path, public("case9")), list | dict | fs.Monitored)
