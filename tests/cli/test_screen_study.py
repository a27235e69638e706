"""The screen's verdict, and the workbook that `screen -o` writes."""

import dataclasses
import datetime as dt
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.idx_brch import RATE_A, RATE_B, RATE_C
from pypower.idx_bus import VM, VMAX, VMIN
from scipy.io import savemat

import fastsens as fs
from fastsens.case_formats.choose_reader import load
from fastsens.cli import case_inputs
from fastsens.output.screen import study
from tests import exact
from tests.ac.pypower_results import more_loaded_end, pypower
from tests.ac.test_currents import currents, low_ring
from tests.cli.test_labelled_networks import LABELS

SHEETS = ["result", "settings", "base case", "overloads", "voltages", "islanding", "unsolved"]


def sheets(name="study.xlsx"):
    return pd.read_excel(name, None, engine="openpyxl")


def ids(names):
    return [int(name.split(":")[0]) for name in names]


def verdict(result):
    assert result.exit_code == 0, result.output
    return result.stdout.splitlines()[0].partition(": ")[2]


@pytest.fixture
def tight(run, public):
    """case39 with a rating A that its base case passes, and an emergency rating that is wider."""
    case = public("case39").to_dict()
    case["branch"][:, RATE_A] *= 0.7
    savemat("tight.mat", {"mpc": case})
    return case


def test_the_base_case_is_held_to_rating_a(run, tight):
    loading = abs(exact.flows(tight)) / tight["branch"][:, RATE_A]
    said = verdict(run("screen tight.mat -o study.xlsx"))
    assert (loading > 1).any()
    assert said.count(f" {len(fs.DCModel(tight).screen().worst)} branches are") == 1
    assert f"overloaded after a contingency, and {(loading > 1).sum()} in" in said
    base = sheets()["base case"]
    assert_allclose(base["Loading"], np.sort(loading)[::-1])
    assert_allclose(base["Loading"], loading[np.array(ids(base["Monitored element"])) - 1])
    assert base["Overloaded"].eq("yes").tolist() == (base["Loading"] > 1).tolist()


def test_an_overload_of_the_base_case_alone_is_in_the_verdict(run, tight):
    tight["branch"][:, [RATE_B, RATE_C]] = 5000
    savemat("tight.mat", {"mpc": tight})
    assert "No branch is overloaded after a contingency, but" in verdict(run("screen tight.mat"))


def test_the_ac_workbook_holds_what_the_library_and_pypower_find(run, tight):
    said = verdict(run("screen tight.mat --ac -o study.xlsx"))
    book, tables = openpyxl.load_workbook("study.xlsx"), sheets()
    screening, solved = fs.ACModel(tight).screen(), pypower(tight)
    assert book.sheetnames == SHEETS
    assert book.active.title == "result"
    pd.testing.assert_frame_equal(tables["result"], screening.violations, check_dtype=False)

    settings = dict(book["settings"].values)
    assert (settings["verdict"], settings["date"]) == (said, dt.date.today().isoformat())
    assert (settings["fastsens"], settings["contingencies"]) == (fs.__version__, "n-1")
    assert settings["slack used"].startswith("The slack is bus 31.")
    assert "max_output" in settings["warning 1"]

    base, mva = tables["base case"], more_loaded_end(solved)
    assert_allclose(base["Flow (MVA)"], mva[np.array(ids(base["Monitored element"])) - 1])
    overloads, worst_first = tables["overloads"], screening.violations.nlargest(999, "loading")
    assert ids(overloads["Contingency"]) == worst_first["contingency"].tolist()
    assert_allclose(overloads["Flow (MVA)"], worst_first["flow"])
    assert_allclose(overloads["Flow before (MVA)"], mva[worst_first["branch"] - 1])
    assert [cell.number_format for cell in book["overloads"][2][3:6]] == ["#,##0.0"] * 2 + ["0.0%"]
    assert book["overloads"].freeze_panes == "B2"

    bus, voltages = solved["bus"], tables["voltages"]
    is_past = (bus[:, VM] > bus[:, VMAX]) | (bus[:, VM] < bus[:, VMIN])
    in_base_case = voltages["Contingency"] == "base case"
    assert_allclose(voltages["Voltage (pu)"][in_base_case], bus[is_past, VM])
    after = voltages["Voltage (pu)"][~in_base_case]
    assert_allclose(np.sort(after), np.sort(screening.voltages["magnitude"]))
    buses = screening.voltages["bus"].nunique()
    assert f"{buses} buses are past a voltage limit after a contingency, and 1 in" in said
    splits = screening.islanding.set_index("contingency").loc[
        ids(tables["islanding"]["Contingency"])
    ]
    assert_allclose(tables["islanding"]["Load cut off (MW)"], splits["load"])
    assert f"{len(screening.islanding)} contingencies split the grid" in said


def test_rating_a_limits_a_current_though_rating_c_does_not(run, monkeypatch):
    net = fs.read_case((case := low_ring(0)) | {"branch_power_c": np.ones(6)})
    monkeypatch.setattr(case_inputs, "read_case", lambda case: net)
    run("screen ring --ac -o study.xlsx")
    expected = np.sort(currents(case) / case["branch"][:, RATE_A])[::-1]
    assert_allclose(sheets()["base case"]["Loading"], expected)


@pytest.mark.parametrize("flags", ["--ac", "--contingencies n-2"])
def test_another_tools_labels_change_only_the_names(run, monkeypatch, flags):
    said = verdict(run(f"screen case5 {flags} -o rows.xlsx"))
    labelled = fs.Network(dataclasses.replace(load("case5"), labels=LABELS))
    monkeypatch.setattr(case_inputs, "read_case", lambda case: labelled)
    assert verdict(run(f"screen case5 {flags} -o study.xlsx")) == said
    for name in SHEETS[2:]:
        numbers = (sheets(book)[name].select_dtypes(float) for book in ("rows.xlsx", "study.xlsx"))
        pd.testing.assert_frame_equal(*numbers)
    assert sheets()["overloads"]["Monitored element"].str.match(r"line:\d+: ").all()


def test_each_period_has_its_own_rating_in_the_base_case(run):
    """Bus 2's only branch is number 7, and bus 3's is number 4."""
    Path("day.csv").write_text("period,2,3,5\nnight,100,50,-150\nnoon,150,80,-230\n")
    Path("weather.csv").write_text("period,7\nnight,80\nnoon,200\n")
    said = verdict(run("screen case9 --injections day.csv --ratings weather.csv -o study.xlsx"))
    assert "9 contingencies in 2 periods" in said
    assert "and 1 in the base case" in said
    base = sheets()["base case"]
    base = base.set_axis(ids(base["Monitored element"]))[["Period", "Limit (MW)", "Loading"]]
    assert base.loc[7].tolist() == ["night", 80, pytest.approx(100 / 80)]
    assert base.loc[4].tolist() == ["noon", 300, pytest.approx(80 / 300)]
    before = sheets()["overloads"].query("`Monitored element`.str.startswith('7:')")
    assert_allclose(before["Flow before (MW)"], before["Period"].map({"night": -100, "noon": -150}))


@pytest.mark.parametrize(
    ("loads", "unsolved"), [((90, 9000), ["noon"]), ((8e3, 9e3), ["night", "noon"])]
)
def test_periods_with_no_solution_are_in_the_verdict_and_on_a_sheet(run, loads, unsolved):
    Path("load.csv").write_text("period,5\nnight,{}\nnoon,{}\n".format(*loads))
    said = verdict(run("screen case9 --ac --load load.csv -o study.xlsx"))
    assert f"The base case has no solution in {len(unsolved)} period" in said
    assert sheets()["unsolved"].to_numpy().tolist() == [["base case", each] for each in unsolved]
    assert set(sheets()["base case"]["Period"]) == {"night", "noon"} - set(unsolved)


def test_a_contingency_with_no_solution_is_too(run):
    said = verdict(run("screen case57 --ac -o study.xlsx"))
    assert "No monitored branch has a rating" in said
    assert said.endswith("and 1 has no solution.")
    assert ids(sheets()["unsolved"]["Contingency"]) == [48]


def test_a_flowgate_is_not_held_to_its_limit_before_its_outage(run):
    Path("limits.csv").write_text("name,branch,limit,outage\nplain,7,100,\ngate,7,100,3\n")
    assert "and 1 in the base case" in verdict(run("screen case9 --constraints limits.csv"))


@pytest.mark.parametrize("name", ["=SUM(A1)", "<r><t>x</t></r>", "<r>&</r>", "http://a.b", "007"])
def test_names_stay_text(run, name):
    Path("limits.csv").write_text(f"name,branch,limit\n{name},7,1\n")
    run("screen case9 --constraints limits.csv -o study.xlsx")
    book = openpyxl.load_workbook("study.xlsx")
    for cell in (book["result"]["B2"], book["base case"]["A2"], book["overloads"]["A2"]):
        assert (cell.value, cell.data_type, cell.hyperlink) == (name, "s", None)


def test_a_sheet_that_is_too_long_keeps_the_worst_and_says_so(run, monkeypatch):
    monkeypatch.setattr(study, "MOST_SHEET_ROWS", 20)
    assert "'base case' has only the worst" in run("screen case39 -o study.xlsx").stderr
    assert len(sheets()["base case"]) == 20
    assert sheets()["settings"].iloc[:, 1].str.contains("only the worst").any()


@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
@pytest.mark.parametrize(
    "read", [fs.read_contingencies, fs.read_constraints, fs.read_slack, fs.read_injections]
)
def test_our_readers_see_only_the_first_sheet(run, public, read):
    def outcome(name):
        try:
            return repr(read(name, public("case39")))
        except fs.InputError as error:
            return "several sheets" in str(error)

    run("screen case39 --ac -o study.xlsx")
    assert outcome("study.xlsx") == outcome("study.xlsx/result")


def test_the_tables_fit_the_terminal_and_name_the_overloaded_branch(run):
    lines = run("screen case_ACTIVSg500 --ac").stdout.splitlines()
    rows = [line for line in lines[2:] if not line.endswith((".", ":"))]
    assert max(map(len, rows)) <= 80
    assert all("(" in row for row in rows if row.endswith("%"))
