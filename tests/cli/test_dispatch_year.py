"""`fastsens dispatch` over many hours: windows, schedules and the tables of congestion."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs

SHEETS = {
    "load.csv": "hour,system\n1,800\n2,1000\n3,1100\n",
    "high.csv": "hour,system\n1,800\n2,9000\n3,1100\n",
    "ratings.csv": "hour,6\n1,240\n2,200\n3,240\n",
    "outages.csv": "branch,start,end\n2,3,\n",
}
BASE = "dispatch case5 --losses none --load "


@pytest.fixture
def sheets(run):
    for name, text in SHEETS.items():
        Path(name).write_text(text)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_the_files_hold_the_librarys_tables(run, sheets, losses):
    result = run(
        f"dispatch case5 --losses {losses} --load load.csv --ratings ratings.csv --outages "
        "outages.csv --minimum 5 --window 2 -o lmp.csv --generation mw.csv --congestion rent.csv "
        "--shadow-price-series shadow.csv --load-prices areas.csv --source 5 --sink 4 "
        "--path-value ftr.csv"
    )
    assert result.exit_code == 0, result.output
    assert "The costliest of" in result.output
    assert "1 MW of FTR earns" in result.output
    year = fs.dispatch_intervals(
        "case5",
        pd.Series([800, 1000, 1100], [1, 2, 3]),
        60,
        losses=losses,
        ratings=pd.DataFrame({6: [240, 200, 240]}, [1, 2, 3]),
        outages=pd.DataFrame({"branch": [2], "start": 3, "end": None}),
        minimum=5,
    )
    expected = {
        "rent": year.congestion.join(year.penalty_rent),
        "shadow": year.shadow_prices,
        "areas": year.load_prices(),
        "ftr": fs.market.path_value(year, 5, 4).to_frame(),
    }
    for name, table in expected.items():
        assert_allclose(pd.read_csv(f"{name}.csv", index_col=0), table, rtol=1e-6)
    for name, table in (("lmp", "prices"), ("mw", "generation")):
        each = [getattr(own, table) for own in year.intervals]
        whole = pd.DataFrame(pd.concat(each, keys=year.labels, names=["interval"]))
        written = pd.read_csv(f"{name}.csv", index_col=[0, 1])
        pd.testing.assert_frame_equal(written, whole, check_dtype=False, atol=1e-5)


def test_with_a_window_the_other_hours_are_written(run, sheets):
    assert "shortfall" in run(BASE + "high.csv -o lmp.csv").output
    assert not Path("lmp.csv").exists()
    result = run(BASE + "high.csv --window 1 -o lmp.csv --shadow-prices rows.csv")
    assert result.exit_code == 1
    assert "1 interval could not be solved" in result.output
    for name in ("lmp.csv", "rows.csv"):
        assert set(pd.read_csv(name)["interval"]) == {1, 3}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--window 2", "--window needs a --load file with intervals"),
        ("--congestion rent.csv", "--congestion needs a --load file with intervals"),
        ("--load load.csv --source 1", "needs both --source and --sink"),
        ("--load load.csv --load-prices-by zone", "--load-prices-by needs --load-prices"),
        ("--minimum nothing.csv", "nothing.csv"),
    ],
)
def test_a_flag_that_cannot_act_is_refused(run, sheets, flags, message):
    result = run(f"dispatch case5 --losses none {flags}")
    assert result.exit_code
    assert message in result.output
