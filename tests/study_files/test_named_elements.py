"""In case24_ieee_rts, rows 1 to 4 of the generators are at bus 1, 5 to 8 at 2, and 9 to 11 at 7."""

import pytest

import fastsens as fs


@pytest.fixture
def read(tmp_path, public):
    def read(reader, text, net=None):
        (path := tmp_path / "file.csv").write_text(text.replace(" / ", "\n"))
        return reader(path, net or public("case24_ieee_rts"))

    return read


@pytest.mark.parametrize(
    "titles", ["bus,unit", "bus,id", "Bus Number,Machine ID", "BusNum,GenID", "bus,unit id"]
)
def test_a_bus_and_an_id_name_the_unit_at_that_bus_in_every_sheet(read, titles):
    listed = read(fs.read_contingencies, f"name,{titles} / a,2,1 / ,7,3 / b,5,")
    assert listed == [fs.Contingency("a", generators=(5, 11)), fs.Contingency("b", buses=[5])]
    assert read(fs.read_contingencies, f"{titles} / 7,2")[0].name == "generator 10"
    assert read(fs.read_generation, f"{titles},MW / 2,1,9 / 7,1,8").to_dict() == {5: 9, 9: 8}
    hours = read(fs.read_generation, f"hour,{titles},MW / 1,2,1,9 / 1,7,1,8 / 2,2,1,7 / 2,7,1,6")
    assert hours.to_dict("list") == {5: [9, 7], 9: [8, 6]}
    assert read(fs.read_bids, f"{titles},MW,price / 7,2,100,5")["generator"].tolist() == [10]
    assert read(fs.read_default_bids, f"{titles},bid / 7,2.0,5").to_dict() == {10: 5}
    weights = read(fs.read_slack, f"{titles},weight / 7,1,1 / 2,1,5 / 7,2,2")
    assert weights.to_dict() == {7: 3, 2: 5}


def test_a_case_may_have_machine_ids_of_its_own(read, public):
    net = fs.read_case(public("case9").to_dict() | {"machine": ["1", "G7", "1"]})
    assert read(fs.read_generation, "bus,unit,MW / 2,g7,9", net).to_dict() == {2: 9}


def test_a_generators_own_id_may_have_its_bus_beside_it(read):
    for title in ("generator", "unit"):
        assert read(fs.read_generation, f"{title},bus,MW / 5,2,9 / 9,7,8").to_dict() == {5: 9, 9: 8}
    with pytest.warns(fs.FastsensWarning, match="each unit's id at its bus"):
        assert read(fs.read_generation, "generator,bus,MW / 1,2,9").to_dict() == {5: 9}


def test_an_id_before_the_bus_is_a_units_only_where_one_is_needed(read):
    assert read(fs.read_generation, "id,bus,MW / 1,2,9").to_dict() == {5: 9}
    with pytest.warns(fs.FastsensWarning, match="'id' is ignored"):
        assert read(fs.read_contingencies, "id,name,bus / 1,a,2") == [
            fs.Contingency("a", buses=[2])
        ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,unit,MW / 7,4,9", "row 2: bus 7 has no unit '4'; it has 1, 2, 3"),
        ("bus,unit,MW / 7,1,9 / ,2,9", "row 3: the bus of unit 2 is missing"),
        ("generator,bus,MW / 5,2,9 / 9,2,9", "row 3: generator 9 is at bus 7, not at bus 2"),
        ("generator,bus,machine,MW / 5,2,2,9", "generator 5 is not unit 2 at bus 2"),
    ],
)
def test_a_unit_that_is_not_at_its_bus_is_refused(read, text, message):
    with pytest.raises(fs.InputError, match=message):
        read(fs.read_generation, text)


@pytest.mark.parametrize(
    ("titles", "cells", "branches", "generators"),
    [
        ("contingency", "2", (2,), ()),
        ("Contingent Element", "1:3+3:9", (2, 6), ()),
        ("ctg", "outage 2+generator 5", (2,), (5,)),
        ("outage", "unit 5", (), (5,)),
        ("contingency", "Base Case", (), ()),
        ("contingency,outage", "loss of the tie,2", (2,), ()),
        ("contingency from bus,contingency to bus", "3,1", (2,), ()),
    ],
)
def test_a_constraints_contingency_counts(read, titles, cells, branches, generators):
    (only,) = read(fs.read_constraints, f"name,branch,limit,{titles} / a,1,90,{cells}")
    assert only == fs.Constraint("a", {1: 1}, 90, branches, generator_outage=generators)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,branch,contingency / a,1,the tie", "row 2: the contingency 'the tie' does not say"),
        ("name,branch,worst contingency / a,1,2", "column 'worst contingency' cannot be read"),
        ("name,branch,contingency / a,1,2 / a,3,4", "row 3: .*another outage"),
        ("branch,from,to,ckt / 25,15,21,2", "circuit 2 is branch 26, not branch 25"),
    ],
)
def test_a_cell_that_cannot_count_is_refused(read, text, message):
    with pytest.raises(fs.InputError, match=message):
        read(fs.read_constraints, text)


def test_names_under_no_title_get_a_warning(read):
    with pytest.warns(fs.FastsensWarning, match="column 1, which has no title"):
        read(fs.read_constraints, ",branch,limit / north,1,90 / north,2,90")


def test_a_row_of_totals_gets_a_warning(read):
    with pytest.warns(fs.FastsensWarning, match="row 4 .* add up the rows above"):
        read(fs.read_constraints, "name,branch,limit / a,1,90 / b,2,80 / Total,3,170")
