import errno
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose
from pypower.api import ext2int, makePTDF

import fastsens as fs
from fastsens.dc.ptdf import PTDFTable


@pytest.fixture(scope="module")
def dc(public):
    return fs.DCModel(public("case300"), "load")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.zarr"


def stored(path, name="ptdf"):
    return xr.open_zarr(path)[name].to_pandas()


def assert_same(found, expected, tolerance=1e-12):
    assert found.index.tolist() == expected.index.tolist()
    assert found.columns.tolist() == expected.columns.tolist()
    assert_allclose(found, expected, rtol=0, atol=tolerance)


def stop_after(rows):
    def progress(done, total):
        if done >= rows:
            raise KeyboardInterrupt

    return progress


def test_xarray_opens_the_ptdf_with_ids_settings_and_a_version(run, public, path):
    assert run("ptdf case300 -o", path).exit_code == 0
    opened, case = xr.open_zarr(path), ext2int(public("case300").to_dict())
    assert opened["ptdf"].dims == ("branch", "bus")
    assert_allclose(opened["ptdf"], makePTDF(100, case["bus"], case["branch"]), atol=1e-9)
    assert opened["bus"].values.tolist() == public("case300").buses.index.tolist()
    assert opened.attrs["format_version"] == 1
    assert json.loads(opened.attrs["settings"])["slack"] == {"7049": 1}
    assert [file.name for file in path.parent.iterdir()] == ["out.zarr"]


def test_each_kind_of_table_is_that_of_the_model(dc, path):
    fs.large.write_lodf(dc, path)
    assert_same(stored(path, "lodf"), dc.lodf())
    fs.large.write_lodf(dc, path, outages=dc.bridges[:3], dtype="float32")
    assert stored(path, "lodf").isna().all(axis=None)
    lost = [dc.bridges[0], 50]
    fs.large.write_ptdf(dc, path, range(99, 0, -1), outage=lost)
    assert_same(stored(path), dc.ptdf(range(99, 0, -1), outage=lost))
    event = fs.Contingency("event", lost, 5, injections={1: 9.0})
    fs.large.write_ptdf(dc, path, outage=event)
    assert_same(stored(path), dc.ptdf(outage=event))
    fs.large.write_lodf(dc, path, outage=event)
    assert_same(stored(path, "lodf"), dc.lodf(outage=event))
    listed = [fs.Constraint(f"é{k}", {k: 2.0}, outage=k + 1) for k in range(1, 60)]
    fs.large.write_shift_factors(dc, path, listed, [9, 1])
    assert_same(stored(path), dc.shift_factors(listed, [9, 1]))
    fs.large.write_ptdf(dc, path, transfers=[(1, 9)])
    assert xr.open_zarr(path)["transfer"].values.tolist() == ["1>9"]
    for rows, columns in (([], [1]), ([1], [])):
        fs.large.write_ptdf(dc, path, rows, columns)
        assert stored(path).shape == (len(rows), len(columns))


def test_an_id_of_zero_is_not_taken_for_a_missing_one(public, path):
    case = ext2int(public("case9").to_dict())
    fs.large.write_ptdf(fs.DCModel(case), path, buses=[0])
    assert stored(path).columns.tolist() == [0]


_KILLED_PART_WAY = """
import os, sys, fastsens as fs
fs.dc.factor_table._CELLS_IN_A_CHUNK = 1
dc = fs.DCModel("case300", "load", threads=1)
fs.large.write_ptdf(dc, sys.argv[1], progress=lambda done, _: done > 99 and os.kill(os.getpid(), 9))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
def test_a_killed_run_leaves_no_store_and_goes_on_without_redoing_chunks(dc, path):
    killed = subprocess.run([sys.executable, "-c", _KILLED_PART_WAY, path])
    assert killed.returncode == -signal.SIGKILL
    partial = path.with_name("out.zarr.part")
    assert not path.exists()
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(partial, consolidated=False)
    (partial / "ptdf/1.0").write_bytes(b"cut off")
    before = {n: (partial / f"ptdf/{n}.0").stat().st_mtime_ns for n in (0, 2, 5)}
    fs.large.write_ptdf(dc, path)
    assert before == {n: (path / f"ptdf/{n}.0").stat().st_mtime_ns for n in before}
    assert_same(stored(path), dc.ptdf())


def test_a_second_run_into_the_same_store_is_refused_and_the_first_goes_on(dc, path):
    refusals = []

    def try_a_second(done, total):
        with pytest.raises(fs.InputError, match="another run") as refusal:
            fs.large.write_ptdf(dc, path)
        refusals.append(refusal)

    fs.large.write_ptdf(dc, path, progress=try_a_second)
    assert refusals
    assert_same(stored(path), dc.ptdf())
    assert list(path.parent.iterdir()) == [path]


def test_zarrs_own_settings_change_no_stored_byte(dc, path):
    def contents():
        fs.large.write_ptdf(dc, path)
        return {file: file.read_bytes() for file in path.rglob("[0-9]*") if file.is_file()}

    usual = contents()
    with zarr.config.set({"array.order": "F", "array.write_empty_chunks": False}):
        assert contents() == usual
        assert_same(stored(path), dc.ptdf())


def test_each_file_is_on_the_disk_before_the_store_has_its_name(dc, path, monkeypatch):
    synced = set()
    monkeypatch.setattr(os, "fsync", lambda file: path.exists() or synced.add(os.fstat(file)[1]))
    fs.large.write_ptdf(dc, path)
    assert {file.stat().st_ino for file in path.rglob("*") if file.is_file()} <= synced


def test_another_case_or_other_settings_do_not_resume(dc, path):
    with pytest.raises(KeyboardInterrupt):
        fs.large.write_ptdf(dc, path, progress=stop_after(32))
    branches = dc.network.branches
    branches.loc[400, "x"] *= 1.001
    for model, options in (
        (fs.DCModel(dc.network.replace(branches=branches), "load"), {}),
        (fs.DCModel(dc.network), {}),
        (dc, {"dtype": "float32"}),
        (dc, {"outage": 50}),
        (dc, {"buses": dc.network.buses.index[::-1]}),
    ):
        with pytest.raises(fs.InputError, match="another case, other settings"):
            fs.large.write_ptdf(model, path, **options)
    with pytest.raises(fs.InputError, match="another case, other settings"):
        fs.large.write_lodf(dc, path)


def test_a_full_disk_keeps_the_old_store_and_the_work_so_far(dc, path, monkeypatch):
    fs.large.write_ptdf(dc, path, [1, 2])
    values = PTDFTable.values

    def until_full(table, some, how):
        if some.start > 100:
            raise OSError(errno.ENOSPC, "No space left on device")
        return values(table, some, how)

    with monkeypatch.context() as patch:
        patch.setattr(PTDFTable, "values", until_full)
        with pytest.raises(fs.FastsensError, match=r"No space left.*out\.zarr\.part"):
            fs.large.write_ptdf(dc, path)
    assert_same(stored(path), dc.ptdf([1, 2]))
    reports = []
    fs.large.write_ptdf(dc, path, progress=lambda done, _: reports.append(done))
    assert reports[0] > 100
    assert_same(stored(path), dc.ptdf())


def test_too_little_disk_is_refused_before_any_work(dc, path, monkeypatch):
    usage = shutil.disk_usage(path.parent)._replace(free=500_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(fs.TooLargeError, match=r"needs 1 MB, and 500\.0 kB of disk"):
        fs.large.write_ptdf(dc, path)
    assert not list(path.parent.iterdir())


def test_a_folder_that_is_not_ours_is_never_replaced(dc, path):
    path.mkdir()
    (path / "notes.txt").write_text("mine")
    with pytest.raises(fs.InputError, match="no store of fastsens"):
        fs.large.write_ptdf(dc, path)
    assert (path / "notes.txt").read_text() == "mine"


def test_the_lazy_ptdf_solves_only_the_chunks_that_are_used(dc, monkeypatch):
    expected, solved, values = dc.ptdf().to_numpy(), [], PTDFTable.values
    monkeypatch.setattr(PTDFTable, "values", lambda *call: solved.append(call) or values(*call))
    lazy = fs.large.lazy_ptdf(dc)
    assert_allclose(lazy[40:45].compute(), expected[40:45], atol=1e-12)
    assert len(solved) == 1
    assert_allclose(np.asarray(lazy), expected, atol=1e-12)
    assert fs.large.lazy_ptdf(dc, []).compute().shape == (0, 300)
