import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastsens as fs
from fastsens.output import files, terminal


def read_csv(name):
    return pd.read_csv(name, index_col=0, dtype=str).map(float)


def test_the_main_job_writes_every_digit(run, public):
    result = run("ptdf case9241pegase --critical 0.8 --slack load -o sf.csv")
    assert result.exit_code == 0
    dc = fs.DCModel(public("case9241pegase"), "load")
    rating = dc.network.branches["rating_a"]
    loaded = rating.index[(rating > 0) & (dc.flows().abs() >= 0.8 * rating)]
    written = read_csv("sf.csv")
    assert written.index.tolist() == [f"branch {k}" for k in loaded]
    assert written.columns.astype(int).tolist() == dc.network.buses.index.tolist()
    assert_array_equal(written, dc.ptdf(loaded))


def test_npz_holds_ids_settings_and_a_version_without_pickles(run):
    run("ptdf case9 --branches 4:5,1 --buses 9,2 --slack 1=1,3=3 --float32 -o out.NPZ")
    expected = fs.DCModel("case9", {1: 1, 3: 3}).ptdf([2, 1], [9, 2], dtype="float32")
    with np.load("out.NPZ") as stored:
        assert_array_equal(stored["values"], expected.to_numpy(), strict=True)
        assert (stored["rows"].tolist(), stored["columns"].tolist()) == ([2, 1], [9, 2])
        assert stored["format_version"] == 1
        assert json.loads(stored["settings"].item())["slack"] == {"1": 1, "3": 3}


def test_lodf_in_csv_keeps_nan_for_bridges(run):
    assert "NaN for 3 bridges" in run("lodf case9 -o out.csv").output
    assert_array_equal(read_csv("out.csv"), fs.DCModel("case9").lodf())


def test_an_empty_critical_list_is_an_ordinary_result(run):
    result = run("ptdf case9 --critical 5 -o out.csv")
    assert result.exit_code == 0
    assert "No branch is loaded to 500%" in result.output
    assert read_csv("out.csv").shape == (0, 9)


def test_without_a_file_a_short_table_is_shown(run):
    assert "0.3750" in run("ptdf baldick_three_node").output
    assert len(run("ptdf case300").output.splitlines()) < 25


def test_info_gives_size_islands_bridges_fill_and_oddities(run):
    output = " ".join(run("info case16ci").output.split())
    for fact in ("Buses 16", "Islands 3", "Bridges 13", "L has", "out of service 3 14, 15, 16"):
        assert fact in output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ptdf case9x", "did you mean case9"),
        ("ptdf missing.m", "no such file"),
        ("ptdf case9 --branches 99", "no branch 99"),
        ("ptdf case9 --branches 1+4", "write it like"),
        ("ptdf case9 --branches 1 --critical 0.8", "not both"),
        ("ptdf case9 --critical nan", "share of the limit"),
        ("ptdf case9 --slack 1=1,2=-1", "sum to 0"),
        ("ptdf case9 --slack lod", "load, generation"),
        ("lodf case9 --outages 0", "no branch 0"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_the_old_file(run, line, message):
    Path("old.csv").write_text("precious")
    result = run(line + " -o old.csv")
    assert result.exit_code != 0
    assert message in result.stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.csv": "precious"}


@pytest.mark.parametrize(("name", "message"), [("a.ods", "must end in"), ("no/a.csv", "no folder")])
def test_an_output_that_cannot_be_written_is_refused_before_the_case_is_read(run, name, message):
    assert message in run("ptdf missing.m -o", name).stderr


def test_a_full_disk_leaves_the_old_file(run, monkeypatch):
    def fail(matrix, is_matrix, file, progress):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files, "write_csv", fail)
    Path("old.csv").write_text("precious")
    assert "No space left" in run("ptdf case9 -o old.csv").stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.csv": "precious"}


def test_long_work_draws_a_bar_on_a_terminal_only(run, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE_SECONDS", -1)
    assert "Solving" not in run("ptdf case9").stderr
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "Solving" in run("ptdf case9").stderr
