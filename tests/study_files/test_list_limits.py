"""The limits of a `.mon` file and the keys of a `.sub` file, on the ring of the events' tests."""

from functools import partial

import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from tests.case_formats.test_psse_elements import raw_text
from tests.study_files.test_list_events import (  # noqa: F401
    PLANT_LOST,
    RECORDS,
    SLACKS,
    by_hand,
    net,
    save,
)

# ruff: noqa: F811

MODELS = [fs.DCModel, partial(fs.ACModel, distributed=True)]
FLOWGATES = """BUSNAMES
MONITOR FLOWGATE 12 'north, plant out' RATING 10
    BRANCH FROM BUS 'B1          230.00' TO BUS 'B3          230.00' CKT &1
    MONITOR BRANCH FROM BUS 3 TO BUS 2 CKT 1 FACTOR 0.5
  CONTINGENCY 12
    OPEN BRANCH FROM BUS 5 TO BUS 2 CKT 1 DISPATCH
      BUS 4
    END
  END
    CA WEST EAST
    SC ANY
END
FLOWGATE 13 plain
  BRANCH FROM BUS 1 TO BUS 2
END
FLOWGATE 14 'ring open'
  BRANCH FROM BUS 1 TO BUS 2
  CONTINGENCY 14
    OPEN BRANCH FROM BUS 3 TO BUS 4
  END
END
INTERFACE 'uneven' BIRATINGS 300 -200
  3 1 &1
END
"""


def test_flowgates_have_their_terms_limits_and_outages(save, net):
    north, plain, ring, uneven = fs.read_monitored(save("a.mon", FLOWGATES), net).constraints
    assert (north.name, north.terms, north.limit) == ("12 north, plant out", {5: -1, 2: -0.5}, 10)
    assert plain == fs.Constraint("13 plain", {1: 1}, 150)
    assert (ring.limit, ring.outage) == (190, (3,))
    assert (uneven.terms, uneven.bounds) == ({6: -1}, (-200, 300))


@pytest.mark.parametrize("slack", SLACKS)
@pytest.mark.parametrize("model", MODELS)
def test_a_flowgate_is_its_sum_in_the_case_edited_by_hand(save, net, model, slack):
    listed = fs.read_monitored(save("a.mon", FLOWGATES), net)
    violations = model(net, slack).screen((), monitored=listed).violations
    edited = model(by_hand(net, **PLANT_LOST, mw={3: 105}), slack)
    by_itself = fs.Constraint("by hand", {5: -1, 2: -0.5}, 10)
    expected = edited.screen([9], constraints=[by_itself]).base_flows["by hand"]
    assert violations["branch"].tolist() == ["12 north, plant out"]
    assert_allclose(violations["flow"], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("text", "branches"),
    [
        ("MONITOR BRANCHES FROM BUS 2", (1, 2, 7)),
        ("MONITOR LINE FROM 2 TO 1", (1,)),
        ("MONITOR BRANCH FROM BUS 3 TO BUS 1 CKT '&1'", (5, 6)),
        ("monitor breakers in areas 1 2", (9,)),
        ("MONITOR SWITCHES FROM BUS 4", (10,)),
        ("MONITOR ALL SWDS", (9, 10)),
        ("MONITOR BREAKER FROM BUS 1 TO BUS 4 CKT @1", (9,)),
        ("SKIP\n1 TO 3 CKT &1\nEND\nMONITOR ALL BRANCHES", (1, 2, 3, 4, 7, 8, 9, 10)),
        ("BRANCHES FROM BUS 2\nBRANCH FROM BUS 5 TO BUS 2\nSKIP BRANCH\n2 1\n2 5\nEND", (2, 7)),
    ],
)
def test_monitored_branches(save, net, text, branches):
    assert fs.read_monitored(save("a.mon", text), net).branches == branches


def test_voltage_limit_takes_the_cases_own(save, net):
    ac = fs.ACModel(net)
    everywhere = ac.screen().voltages
    listed = fs.read_monitored(save("a.mon", "MONITOR VOLTAGE LIMIT BUS 6\nALL LINES"), net)
    assert listed.voltages.loc[6].tolist()[:2] == [1.008, 1.06]
    there = everywhere[everywhere["bus"] == 6]
    assert 0 < len(there) < len(everywhere)
    assert ac.screen(monitored=listed).voltages.to_dict("list") == there.to_dict("list")


FAULTY = """MONITOR BRANCHES
  1 2
  1 99
  2 6
END
MONITOR FLOWGATE 1 'gone' RATING 5
  BRANCH FROM BUS 1 TO BUS 2
  CONTINGENCY 1
    REMOVE MACHINE 9 FROM BUS 2
  END
END
MONITOR INTERFACE half RATING 5
  2 3
  2 98
END
MONITOR BRANCHES IN SUBSYSTEM absent
MONTYPE SET 'x'
MONITOR TRANSFORMERS IN AREA 1
MONITOR BRANCH FROM BUS 3 TO BUS 4
"""


def test_what_the_case_lacks_is_left_out_on_request_and_named(save, net):
    path = save("a.mon", FAULTY)
    with pytest.raises(fs.InputError) as raised:
        fs.read_monitored(path, net)
    lines = [fault.partition(":")[0] for fault in raised.value.faults]
    assert lines == [f"line {n}" for n in (3, 4, 9, 14, 16, 17, 18)]
    assert all("is not supported" in fault for fault in raised.value.faults[-2:])
    with pytest.warns(fs.FastsensWarning, match=r"(?s)7 left out.*'1 gone', line 9.*'half'"):
        listed = fs.read_monitored(path, net, skip_faulty=True)
    assert (listed.branches, listed.constraints) == ((1, 3), ())


def test_a_flowgate_with_no_end_is_never_skipped_with_the_next(save, net):
    text = "FLOWGATE 1\n1 2\nMONITOR FLOWGATE 2\n2 3\nEND"
    with pytest.raises(fs.InputError, match="line 3: '1' has no END"):
        fs.read_monitored(save("a.mon", text), net, skip_faulty=True)


def test_the_command_skips_too(save, run):
    words = save("c.raw", raw_text(**RECORDS)), "--monitored", save("a.mon", FAULTY)
    assert run("screen", *words).exit_code != 0
    result = run("screen", *words, "--skip-faulty")
    assert result.exit_code == 0
    assert "7 left out" in result.output


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("SCALE ALL FOR EXPORT", {1: 420, 2: 250, 4: 300, 5: 100}),
        ("Scale all for Import", {1: 80, 2: 30, 4: 50, 5: 50}),
        ("SCALE ALL FOR EXPORT INCLUDE OFFLINE EXCEPT\nBUS 1\nAREA 2\nEND", {2: 290, 5: 100}),
        ("SCALE ALL FOR EXPORT WITH PMAX GREATER 200 MW", {1: 420, 2: 250, 4: 200}),
        ("SCALE ALL GENERATION\nEXCEPT\nSUBSYSTEM 'east'\nEND", {1: 80, 2: 50, 5: 50}),
        ("SCALE ALL LOAD EXCEPT BUS 2", {3: 100, 6: 40}),
        ("SCALE ALL LOAD INCLUDE NONCONFORMING", {2: 70, 3: 160, 6: 40}),
        ("PARTICIPATE\nSUBSYSTEM EAST 30\nBUS 1 70\nEND", {1: 70, 4: 30}),
    ],
)
def test_a_subsystems_key(save, net, text, weights):
    path = save("a.sub", f"SUBSYSTEM EAST\nAREA 2\nEND\nSUBSYSTEM it\nAREAS 1 2\n{text}\nEND\nEND")
    group = fs.read_subsystems(path, net)["it"]
    assert group.weights == pytest.approx(dict.fromkeys(range(1, 8), 0) | weights)


@pytest.mark.parametrize("model", MODELS)
def test_an_exporter_picks_up_by_the_room_of_the_units_that_are_left(save, net, model):
    text = "SUBSYSTEM up\nBUSES 2 4\nSCALE ALL FOR EXPORT\nEND"
    group = fs.read_subsystems(save("a.sub", text), net)["up"]
    after = model(net, group).after(fs.Contingency("unit", generators=[4]))
    expected = model(by_hand(net, tripped=[4]), {2: 250, 4: 200})
    terms = [fs.Constraint(str(k), {k: 1}) for k in net.branches.index]
    assert_allclose(after.constraint_flows(terms), expected.constraint_flows(terms), atol=1e-5)


def test_except_without_scale_takes_buses_out(save, net):
    text = "SYSTEM a BUS 5 END\nSYSTEM b\nAREA 1\nEXCEPT\nSYSTEM a\nBUS 7\nEND\nEND\n"
    text += "SYSTEM c\nSYSTEM a\nJOIN\nSYSTEM b\nBUSES 2 6\nEND\nEND"
    groups = fs.read_subsystems(save("a.sub", text), net)
    assert [set(group.weights) for group in groups.values()] == [{5}, {1, 2}, {2, 5}]
