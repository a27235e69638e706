"""Controls that hold a node of a divided bus, against the same grid written with plain buses."""

import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from tests.case_formats.test_psse_elements import raw_text, substation

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(no branch has a rating|outside its band|regulates another bus)"
)

SECTION = 11  # the number that node 2 of bus 3 gets
DEVICES = {
    "generator": ("M", ["{at},'2',0,0,300,-300,1.02,{bus},{node}"]),
    "swshunt": ("S", ["{at},'2',2,0,1,1.02,1.02,{bus},{node},100,'',0,1,1,300"]),
    "facts": ("A", ["'2',{at},0,1,0,0,1.02,300,0,0.9,1.1,1,0,0.05,100,1,0,0,0,{bus},{node}"]),
    "vscdc": (
        "V",
        [
            "'2',1,0",
            "{at},2,1,0,1.02,0,0,0,0,0,1,300,-300,{bus},{node}",
            "1,1,2,400,1",
        ],
    ),
    "transformer": (
        "2",
        [
            "{at},1,0,'2'",
            "0,0.05,100",
            "1,0,0," + "0," * 12 + "1,-{bus},{node},1.3,0.7,1.021,1.019,601",
            "1",
        ],
    ),
}


def grid(path, table, at, bus, node, is_divided):
    """Bus 3 has two sections. The device stands at bus 2, or at the smaller section."""
    kind, lines = DEVICES[table]
    other = 3 if is_divided else SECTION
    place = other if at == SECTION else at
    holds = table == "generator"
    records = {
        "bus": [
            "1,'A',230,3",
            f"2,'B',230,{1 + (holds and at == 2)}",
            f"3,'C',230,{1 + (holds and at == SECTION)}",
        ],
        "load": ["3,'1',1,1,1,40,10", f"{other},'2',1,1,1,30,25"],
        "generator": ["1,'1',70"],
        "acline": ["1,2,'1',0,0.1", "2,3,'1',0,0.1", "1,3,'1',0,0.3", f"2,{other},'2',0,0.1"],
    }
    terminals = ["3,1,'B',2,'1'", "3,1,'B',1,'1'", "3,1,'L','1'", "3,2,'B',2,'2'", "3,2,'L','2'"]
    if holds and at == SECTION:  # a machine of its own keeps the number at the first section
        records["generator"].append("3,'1',0,0,0,0")
        terminals.append("3,1,'M','1'")
    if at == SECTION:
        terminals.append(f"3,2,'{kind}',{'1,' * (kind == '2')}'2'")
    if is_divided:
        records["sub"] = substation(3, [], terminals)
    else:
        records["bus"].append(f"{SECTION},'D',230,{1 + (holds and at == SECTION)}")
    device = [line.format(at=place, bus=bus, node=node) for line in lines]
    path.write_text(raw_text(**records | {table: records.get(table, []) + device}))
    return path


@pytest.mark.parametrize("table", DEVICES)
@pytest.mark.parametrize(
    ("at", "node", "held"),
    [(2, 2, SECTION), (2, 1, 3), (2, 0, 3), (SECTION, 0, SECTION), (SECTION, 1, 3)],
)
def test_a_control_holds_the_section_of_its_node(tmp_path, table, at, node, held):
    divided = grid(tmp_path / "nodes.raw", table, at, 3, node, is_divided=True)
    plain = grid(tmp_path / "buses.raw", table, at, held, 0, is_divided=False)
    found, expected = (fs.ACModel(path, controls=True).voltages for path in (divided, plain))
    assert found.loc[held, "magnitude"] == pytest.approx(1.02, abs=1.1e-3)
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("node", [3, 7])
def test_a_node_that_is_cut_off_or_missing_is_named(tmp_path, node):
    path = grid(tmp_path / "nodes.raw", "swshunt", 2, 3, node, is_divided=True)
    with pytest.warns(fs.FastsensWarning, match=f"regulated node {node} of bus 3 is cut off"):
        fs.ACModel(path, controls=True)


def test_an_asymmetric_phase_shifter_is_named(tmp_path):
    winding = "1,0,0," + "0," * 12 + "5,0,0,30,-30,60,40,33,0,0,0,60"
    path = tmp_path / "grid.raw"
    path.write_text(raw_text(transformer=["1,3,0,'2'", "0,0.1,100", winding, "1"]))
    with pytest.warns(fs.FastsensWarning, match="asymmetric phase shifter of branch 4"):
        fs.ACModel(path, controls=True).screen([1])
