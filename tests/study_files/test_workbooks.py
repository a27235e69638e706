import datetime as dt
import zipfile

import openpyxl
import pytest

import fastsens as fs
from fastsens.text import workbook

LIMITS = [["From Bus", "To Bus", "Ckt", "Rating (MW)"], [4, 5, 1, 120.5]]


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
        made.save(path := tmp_path / "study.xlsx")
        return path

    return save


def test_the_sheet_with_the_header_is_found_under_its_title(book):
    path = book(About=[["Summer study"]], Limits=[["Limits for July"], [], *LIMITS])
    (found,) = fs.read_constraints(path, "case9")
    assert (dict(found.terms), found.limit) == ({2: 1.0}, 120.5)


def test_one_of_several_sheets_must_be_named(book):
    path = book(Summer=LIMITS, Winter=[LIMITS[0], [4, 5, 1, 150]])
    with pytest.raises(fs.InputError, match=r"several sheets.*Summer.*Winter"):
        fs.read_constraints(path, "case9")
    assert fs.read_constraints(path / "winter", "case9")[0].limit == 150
    with pytest.raises(fs.InputError, match="no sheet 'Spring'"):
        fs.read_constraints(path / "Spring", "case9")


@pytest.mark.parametrize(("cell", "words"), [("#REF!", "#REF!"), ("=2*60", "no result")])
def test_a_cell_with_no_value_is_not_taken_for_no_limit(book, cell, words):
    with pytest.raises(fs.InputError, match=f"row 2.*{words}"):
        fs.read_constraints(book(Limits=[LIMITS[0], [4, 5, 1, cell]]), "case9")


def test_dates_and_times_in_cells(book):
    day = dt.date(2030, 1, 2)
    rows = [["date", "time", 5], [day, dt.time(23), 1.25], [day, dt.timedelta(days=1), 1.5]]
    load = fs.read_load(book(Load=rows), "case9")
    assert load[5].to_dict() == {dt.datetime(2030, 1, 2, 23): 1.25, dt.datetime(2030, 1, 3): 1.5}


def edited(path, merge=(), formats=None, **cells):
    made = openpyxl.load_workbook(path)
    for place, value in cells.items():
        made.active[place] = value
    for place, code in (formats or {}).items():
        made.active[place].number_format = code
    for cell_range in merge:
        made.active.merge_cells(cell_range)
    made.save(path)
    return path


@pytest.mark.parametrize("place", ["XFD1048576", "AU200001", "XFD2", "XFD1"])
def test_a_stray_cell_is_named(book, place):
    with pytest.raises(fs.InputError, match=f"cell {place} holds 'x'"):
        fs.read_constraints(edited(book(Limits=LIMITS), **{place: "x"}), "case9")


def test_rows_and_columns_far_apart_keep_their_places_and_values(book):
    path = book(Load=[["time", 5, 7], [dt.datetime(2030, 1, 2), 1.5, 2]])
    edited(path, A900000=dt.datetime(2030, 1, 3), B900000=3, C900000=4, formats={"ZZ9": "0%"})
    load = fs.read_load(path, "case9")
    assert (load.index.day.tolist(), load.to_numpy().tolist()) == ([2, 3], [[1.5, 2], [3, 4]])
    with pytest.raises(fs.InputError, match="row 900000: column 7 is '#N/A'"):
        fs.read_load(edited(path, C900000="#N/A"), "case9")


@pytest.mark.parametrize(
    ("value", "code", "mw"),
    [
        (0.8, "0%", 200),
        (0.8, "0.0%;[Red]-0.0%", 200),
        (80, '0"%"', 200),
        (80, r"0\%", 200),
        (9000, '#,##0 "kW"', 9),
        (9000, '0.0, "MW"', 9),
        (80, '0.0 "MW"', 80),
        (80, "0.0_%", 80),
    ],
)
def test_a_cell_means_what_its_format_shows(book, value, code, mw):
    path = edited(book(A=[["generator", "availability"], [1, value]]), formats={"B2": code})
    assert fs.read_generation(path, "case9")[1] == pytest.approx(mw)  # of 250 MW


def test_text_in_a_format_of_percent_is_refused(book):
    path = edited(book(A=[["generator", "availability"], [1, "0.8"]]), formats={"B2": "0%"})
    with pytest.raises(fs.InputError, match=r"row 2: .*as text, in a format of %"):
        fs.read_generation(path, "case9")


def test_a_format_of_percent_is_no_limit_but_a_fine_coefficient(book):
    path = book(A=[["name", "branch", "factor (%)", "limit"], ["a", 1, 0.6, 0.9]])
    assert fs.read_constraints(edited(path, formats={"C2": "0%"}), "case9")[0].terms == {1: 0.6}
    with pytest.raises(fs.InputError, match="row 2: the limit is '90 %', which is in percent"):
        fs.read_constraints(edited(path, formats={"D2": "0%"}), "case9")


def test_merged_cells_hold_for_all_their_rows(book):
    rows = [["name", "branch", "direction", "limit"], ["in", 2, -1, 200], [None, 3], [], ["b", 4]]
    path = edited(book(A=rows), ["A2:A4", "C2:C4", "D2:D5"])
    assert fs.read_constraints(path, "case9") == [
        fs.Constraint("in", {2: -1, 3: -1}, 200),
        fs.Constraint("b", {4: 1}, 200),
    ]
    path = edited(book(A=[["hour", 5, 7], [1, 10], [2]]), ["B2:C3"])
    assert fs.read_load(path, "case9").to_numpy().tolist() == [[10, 10], [10, 10]]


def test_titles_merged_over_two_rows(book):
    rows = [["Limits"], ["Name", "Branch", None, "Limit"], [None, "From", "To"], ["a", 5, 4, 90]]
    path = edited(book(A=rows), ["A1:D1", "A2:A3", "B2:C2", "D2:D3"])
    assert fs.read_constraints(path, "case9") == [fs.Constraint("a", {2: -1}, 90)]
    path = edited(book(A=[["Bus", "Load"], [None, "kW"], [5, 900]]), ["A1:A2"])
    assert fs.read_load(path, "case9").to_dict() == {5: 0.9}
    rows = [["Hour", "Availability (%)"], [None, "G1", "G2"], [1, 80, 50]]
    with pytest.warns(fs.FastsensWarning, match="taken in %"):
        table = fs.read_generation(edited(book(A=rows), ["A1:A2", "B1:C1"]), "case9")
    assert table.loc[1].tolist() == [200, 150]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(book, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_FILE_BYTES", 10**6)
    with zipfile.ZipFile(path := book(Limits=LIMITS), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", bytes(10**6))
    with pytest.raises(fs.InputError, match="limit"):
        fs.read_constraints(path, "case9")


def test_other_files_get_the_way_out(book):
    path = book(Limits=LIMITS)
    with pytest.raises(fs.InputError, match=r"save the sheet as \.xlsx"):
        fs.read_constraints(path.rename(path.with_suffix(".ods")), "case9")
    path.write_text("name,branch\na,1\n")
    with pytest.raises(fs.InputError, match=r"no \.xlsx workbook"):
        fs.read_constraints(path, "case9")
