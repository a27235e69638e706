"""Sheets of planned outages and of ratings by period, and `fastsens screen` with them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from fastsens.study_files.series.ratings import read_ratings
from tests.contingency.screens import assert_same_rows

START, END = pd.Timestamp("2030-03-01 08:00"), pd.Timestamp("2030-03-14")


@pytest.fixture
def read(tmp_path, public):
    def of_text(text, reader=fs.read_outages, **options):
        (path := tmp_path / "sheet.csv").write_text(text)
        return reader(path, public("case30"), **options)

    return of_text


@pytest.mark.parametrize(
    "text",
    [
        "branch,start,end\n2,2030-03-01 08:00,2030-03-14",
        "Planned work\n\nLine;Start time;End time;Notes\n3:1;01.03.2030 08:00;13.03.2030 24:00;a",
        "from bus,to bus,start,end\n1,3,3/1/2030 8:00 AM,3/14/2030",
        "branch,from,to\n2,1/3/2030 8:00,14/3/2030",
        "branch,start date,start hour,end date\n2,2030-03-01,8,2030-03-14",
        "branch,start,end\n2.0,47543.333333,47556",
    ],
)
def test_an_outage_is_read_however_it_is_written(read, text):
    assert read(text).to_numpy().tolist() == [[2, START, END]]


def test_outages_come_from_a_workbook(tmp_path, public):
    table = pd.DataFrame({"branch": [2, 5], "start": [START, None], "end": [END, START]})
    table.to_excel(tmp_path / "work.xlsx", index=False)
    found = fs.read_outages(tmp_path / "work.xlsx", public("case30"))
    assert_same_rows(found, table)


def test_periods_may_be_counts_or_names_and_a_row_may_list_branches(read):
    counted = read("branch,start,end\n2+5,HE 3,\n7,,1 200")
    assert counted.fillna(0).to_numpy().tolist() == [[2, 3, 0], [5, 3, 0], [7, 0, 1200]]
    assert counted.index.tolist() == [2, 2, 3]
    assert read("branch,start,end\n2,noon,dusk").to_numpy().tolist() == [[2, "noon", "dusk"]]


def test_dates_that_could_be_in_either_order_are_not_guessed(read):
    text = "branch,start,end\n2,1/3/2030,2/3/2030"
    with pytest.raises(fs.InputError, match=r"row 2: '1/3/2030' could have the month or the day"):
        read(text)
    assert read(text, day_first=True)["end"].tolist() == [pd.Timestamp("2030-03-02")]


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        (
            "branch,start,end\n99,1,2\n,1,2\n3,5,4",
            ["row 2: there is no branch 99", "row 3: the branch is", "row 4: its end, 4, is not"],
        ),
        (
            "branch,start,end\n1,2030-02-30,2030-03-01\n2,soon,",
            ["row 2: '2030-02-30'", "row 3: 'soon'"],
        ),
        ("period,1\n1,5\nTotal,5", ["row 3: 'Total' is no period"]),
        ("from,to\n1,2", ["row 1: it needs the columns"]),
        (
            "period,1,99,1:2\n1,0,5,5\n2,,5,x",
            [
                "row 1: there is no branch 99",
                "row 1: column 4 has the branch of column 2",
                "row 2: column 1 is 0 or less",
                "row 3: column 1 is missing",
                "row 3: column 1:2 is 'x'",
            ],
        ),
    ],
)
def test_one_error_lists_the_faults_by_row(read, text, faults):
    with pytest.raises(fs.InputError) as error:
        read(text, read_ratings if text.startswith("period") else fs.read_outages)
    for found, expected in zip(error.value.faults, faults, strict=True):
        assert found.startswith(expected)


def test_ratings_are_read_by_period_and_branch(read):
    text = "Date;Hour;Branch 5 (MW);3:1\n01.03.2030;8;40,5;inf\n01.03.2030;9;30;1.200,5"
    found = read(text, read_ratings)
    assert found.to_dict("list") == {5: [40.5, 30], 2: [np.inf, 1200.5]}
    assert found.index[0] == START


@pytest.mark.parametrize("hours", [[1, 2, 3], [2]])
def test_the_command_screens_with_both_schedules(run, public, hours):
    net, index = public("case30"), pd.Index(hours, name="hour")
    table = pd.DataFrame(np.outer(np.add(hours, 8) / 10, net.injections), index, net.buses.index)
    ratings = pd.DataFrame({1: 5.0 * index}, index)
    table.to_csv("day.csv")
    ratings.to_csv("ratings.csv")
    Path("work.csv").write_text("branch,start,end\n3,2,3")
    run("screen case30 --injections day.csv --ratings ratings.csv --outages work.csv -o out.csv")
    outages = pd.DataFrame({"branch": [3], "start": 2, "end": 3})
    expected = fs.DCModel(net).screen(injections=table, ratings=ratings, outages=outages).violations
    assert 10 in expected["limit"].tolist()
    assert_same_rows(pd.read_csv("out.csv"), expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--ac --outages work.csv", "the DC screen"),
        ("--outages work.csv", "need periods"),
        ("--injections one.csv --outages work.csv", "need periods"),
        ("--load day.csv --ratings B", "write --rating B"),
        ("--load day.csv --outages work.csv", "row 2: the outage from 7 until 9 covers none"),
    ],
)
def test_the_command_says_what_a_schedule_lacks(run, flags, words):
    Path("work.csv").write_text("branch,start,end\n3,7,9")
    Path("day.csv").write_text("hour,3\n1,20\n2,30")
    Path("one.csv").write_text("bus,MW\n3,20")
    result = run(f"screen case30 {flags}")
    assert result.exit_code != 0
    assert words in result.output
