import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.api import ppoption, rundcpf
from pypower.idx_brch import PF, RATE_A

import fastsens as fs
from fastsens.output import workbook

TEXAS = "case_ACTIVSg2000"


@pytest.fixture
def piped(run):
    return lambda line, *more: pd.read_csv(io.StringIO(run(f"{line} -o -", *more).stdout))


def test_critical_has_pypowers_flows_the_most_loaded_first(piped, public):
    branch = rundcpf(public("case39").to_dict(), ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
    loading = abs(branch[:, PF]) / branch[:, RATE_A]
    found = piped("critical case39 --threshold 60%")
    rows = found["constraint"].str.removeprefix("branch ").to_numpy(int) - 1
    assert sorted(rows) == np.flatnonzero(loading >= 0.6).tolist()
    assert found["loading"].is_monotonic_decreasing
    assert_allclose(found[["flow", "limit"]], branch[rows][:, [PF, RATE_A]])
    assert_allclose(found["loading"], loading[rows])


def test_list_needs_every_word_and_numbers_whole(piped, public):
    buses = public(TEXAS).buses
    wanted = buses[buses["name"].str.contains("AUSTIN") & (buses["base_kv"] == 500)]
    assert piped(f"list {TEXAS} buses Austin 500")["bus"].tolist() == wanted.index.tolist()
    assert piped("list case118 buses 11")["bus"].tolist() == [11]


def test_top_keeps_the_running_units_with_the_greatest_factor_of_each_sign(piped, public):
    units = public(TEXAS).generators.query("in_service")
    factors = np.sort(fs.DCModel(public(TEXAS)).ptdf(2136).iloc[0][units["bus"]])
    found = piped(f"ptdf {TEXAS} --branches 2136 --generators --top 4 --names")
    assert_allclose(np.sort(found["factor"]), [*factors[:4], *factors[-4:]])
    assert found["fuel"].tolist() == units["fuel"][found["generator"]].tolist()


def test_the_long_layout_and_ranges_hold_the_same_factors(piped):
    found = piped("ptdf case300 --branches 40-42 --buses 16-20 --long")
    expected = fs.DCModel("case300").ptdf([40, 41, 42], [16, 17, 19, 20])
    assert_allclose(found.pivot_table("factor", "branch", "bus"), expected)


def test_a_range_that_looks_like_a_branchs_ends_gets_a_warning(run):
    assert "write 4:5" in run("ptdf case9 --branches 4-5").stderr


def test_names_add_columns_and_change_none(piped):
    plain, named = (piped(f"screen case_ACTIVSg200 --threshold 0.6 {x}") for x in ("", "--names"))
    assert len(plain)
    assert "from_name" in named
    pd.testing.assert_frame_equal(named[plain.columns], plain)


def test_all_shows_every_row(run):
    short, whole = (run(f"list case300 buses {flag}").stdout for flag in ("", "--all"))
    assert "--all" in short
    assert len(short.splitlines()) < 60 < 300 < len(whole.splitlines())


def test_a_workbook_has_numbers_a_version_and_no_formula(run):
    Path("limits.csv").write_text("name,branch,limit\n=1+1,2,5\n")
    run("ptdf case9 --constraints limits.csv -o sf.xlsx")
    book = openpyxl.load_workbook("sf.xlsx")
    name, *factors = book["result"][2]
    assert (name.value, name.data_type) == ("=1+1", "s")
    assert_allclose([cell.value for cell in factors], fs.DCModel("case9").ptdf(2).iloc[0])
    assert dict(book["settings"].values)["format_version"] == "1"


@pytest.mark.parametrize(("limit", "way_out"), [("_MAX_COLUMNS", "--long"), ("_MAX_ROWS", "--top")])
def test_what_no_spreadsheet_holds_is_warned_of_or_refused(run, monkeypatch, limit, way_out):
    monkeypatch.setattr(workbook, limit, 9)
    assert way_out in run("ptdf case9 -o sf.csv").stderr
    assert way_out in run("ptdf case9 -o sf.xlsx").stderr
    assert [path.name for path in Path().iterdir()] == ["sf.csv"]


def test_control_characters_do_not_reach_the_terminal(run):
    Path("limits.csv").write_text("name,branch,limit\nred\x1b[31m\x9b\x07,2,5\n")
    Path("faulty.csv").write_text("name,branch,limit,x\x1b[2J\na,2,5,1\nb\x1b[2J,\x1b[2J,5,1\n")
    for line in ("critical case9", "screen case9", "ptdf case9", "dispatch case9 --explain 5"):
        for sheet in ("limits.csv", "faulty.csv"):
            shown = run(f"{line} --constraints {sheet}").output
            assert shown
            assert not set(shown) & set("\x1b\x9b\x07")


def test_list_takes_the_singular(piped):
    assert piped("list case9 Branch").equals(piped("list case9 branches"))


def test_factors_say_which_outage_they_follow(run):
    shown = run(f"ptdf {TEXAS} --branches 2136 --outage 2137 --top 1").stdout
    assert "after the loss of 2137: " in shown


def test_long_names_of_columns_stand_in_a_key_above_the_table(run):
    lines = run(f"lodf {TEXAS} --outages 7,38,464 --monitored 461").stdout.splitlines()
    assert [line.split(":")[0] for line in lines[1:4]] == ["outage 7", "outage 38", "outage 464"]
    assert max(map(len, lines[1:])) <= 80
