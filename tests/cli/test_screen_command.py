from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs


def test_the_files_hold_what_the_library_finds(run):
    result = run("screen case39 --threshold 0.9 --slack load -o over.csv --islanding cut.npz")
    found = fs.DCModel("case39", "load").screen(threshold=0.9)
    assert f"{len(found.worst)} branches are loaded past 90% after" in result.stdout.splitlines()[0]
    pd.testing.assert_frame_equal(pd.read_csv("over.csv"), found.violations, check_dtype=False)
    with np.load("cut.npz") as stored:
        assert stored["contingency"].tolist() == found.islanding["contingency"].tolist()
        assert stored["format_version"] == 1


def test_the_summary_keeps_new_overloads_apart_from_old_ones(run):
    output = run("screen case2869pegase --threshold 0.9").output
    assert output.index("90% by a contingency") < output.index("90% before any")
    assert len(output.splitlines()) < 60


def test_a_case_without_ratings_says_so(run):
    assert "no branch has a rating" in run("screen case118").stderr


def test_pairs_are_written_and_shown_by_both_their_branches(run):
    shown = run("screen case39 --contingencies N-2 --names -o over.csv --islanding cut.csv").output
    found, written = fs.DCModel("case39").screen("n-2"), pd.read_csv("over.csv")
    assert written["contingency"].tolist() == [
        f"{i}+{j}" for i, j in found.violations["contingency"]
    ]
    assert_allclose(written["flow"], found.violations["flow"])
    assert (written["contingency_name"].str.count(" ckt ") == 2).all()
    assert pd.read_csv("cut.csv")["contingency"][0] == "1+2"
    assert "1,035 contingencies" in shown


def test_a_sheet_of_periods_gives_a_column_of_them(run):
    rows = [f"2026-03-01 0{hour}:00,{90 * hour},{-90 * hour}" for hour in range(5)]
    Path("hours.csv").write_text("\n".join(["period,2,5", *rows]))
    shown = run(
        "screen case9 --injections hours.csv --worst -o over.csv --islanding cut.csv"
    ).output
    written = pd.read_csv("over.csv")
    assert written.columns[-1] == "period"
    assert written["flow"].abs().groupby(
        written["period"].str[11:13]
    ).max().to_dict() == pytest.approx({"02": 180, "03": 270, "04": 360})
    assert len(pd.read_csv("cut.csv")) == 3 * 5
    assert "9 contingencies in 5 periods" in shown
    assert "3 contingencies split the grid" in shown


def test_outage_shift_factors_of_the_critical_list(run):
    run("ptdf case39 --critical 0.9 --contingencies n-1 -o sf.csv")
    written = pd.read_csv("sf.csv", index_col=0)
    assert len(written) > 10
    for name, row in written.iterrows():
        branch, *outage = (int(word) for word in name.split() if word.isdigit())
        assert_allclose(row, fs.DCModel("case39").ptdf(branch, outage=outage).iloc[0], atol=1e-12)


def test_names_stay_text_in_a_spreadsheet_and_on_the_terminal(run):
    Path("limits.csv").write_text('name,branch,limit\n"=SUM(A1,2)",1,1\n[red]x,2,1\n')
    Path("contingencies.csv").write_text("name,branch\n@cmd,3\n")
    run("ptdf case9 --constraints limits.csv -o sf.csv")
    assert pd.read_csv("sf.csv")["constraint"].tolist() == ["'=SUM(A1,2)", "[red]x"]
    shown = run(
        "screen case9 --constraints limits.csv --contingencies contingencies.csv -o over.csv"
    )
    assert pd.read_csv("over.csv").iloc[0, :2].tolist() == ["'@cmd", "'=SUM(A1,2)"]
    assert "[red]x" in shown.output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("critical case9 --contingencies n-2", "only the DC screen"),
        ("screen case9 -o a.csv --islanding ./a.csv", "named twice"),
        ("ptdf case9 --constraints a.csv -o a.csv", "named twice"),
        ("screen case9 --threshold -1", "share of the limit"),
        ("screen case9 --slack missing.csv", "cannot be read"),
        (
            "voltages case_ACTIVSg2000 --buses 1001 --injections scenarios_ACTIVSg2000",
            "one period, not 8,784",
        ),
        ("ptdf case9 --contingencies n-1", "needs --critical"),
        ("ptdf case9 --critical 1 --outage 2", "not both"),
    ],
)
def test_bad_options_get_a_message(run, line, message):
    result = run(line)
    assert result.exit_code != 0
    assert message in result.stderr
