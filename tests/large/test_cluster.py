"""On a real cluster of two worker processes, on the loopback address."""

import os

import pandas as pd
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fastsens as fs
from tests.ac.test_periods import hours as ac_hours
from tests.contingency.test_periods import hours

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # Dask's own sockets


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def killing_a_worker(client, killed):
    client.wait_for_workers(2)
    victim = min(client.run(os.getpid).values())

    def progress(done, total):
        if not killed:
            psutil.Process(victim).kill()
            killed.append(done / total)

    return progress


def test_a_killed_worker_changes_no_stored_number(client, public, tmp_path):
    dc, killed = fs.DCModel(public("case1354pegase"), "load"), []
    progress = killing_a_worker(client, killed)
    fs.large.write_ptdf(dc, tmp_path / "a.zarr", client=client, progress=progress)
    assert killed[0] < 0.1
    assert_allclose(xr.open_zarr(tmp_path / "a.zarr")["ptdf"], dc.ptdf(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("worst", [False, True])
def test_a_screen_is_the_local_one_though_a_worker_is_killed(client, public, worst):
    dc = fs.DCModel(public("case1354pegase"))
    asked = "n-1", 0.9, [fs.Constraint("own", {5: 1.0}, 1, 7), fs.Constraint("any", {9: 1.0}, 30)]
    progress = killing_a_worker(client, [] if worst else ["nobody"])
    found = fs.large.screen(dc, *asked, worst=worst, client=client, progress=progress)
    local = dc.screen(*asked, worst=worst)
    assert len(local.violations) > 50
    if worst:  # contingencies can tie
        assert_allclose(found.worst["loading"], local.worst["loading"], rtol=1e-10)
    else:
        assert_frame_equal(found.violations, local.violations, rtol=1e-10)
    assert_frame_equal(found.islanding, local.islanding)


@pytest.mark.parametrize("contingencies", ["n-1", "n-2"])
def test_periods_and_pairs_are_the_local_ones(client, public, contingencies):
    dc = fs.DCModel(public("case39"), "generation")
    asked = {"injections": hours(dc, 5, spread=0.02) if contingencies == "n-1" else None}
    local = dc.screen(contingencies, **asked)
    found = fs.large.screen(dc, contingencies, client=client, **asked)
    assert len(local.violations) > 50
    assert_frame_equal(found.violations, local.violations, rtol=1e-10)
    assert_frame_equal(found.islanding, local.islanding)
    short = fs.large.screen(dc, contingencies, client=client, worst=True, **asked)
    assert_allclose(short.worst["loading"], local.worst["loading"], rtol=1e-10)


def test_an_ac_screen_is_the_local_one(client, public):
    ac = fs.ACModel(public("case30"), "load", distributed=True, reactive_limits=True)
    asked = "n-1", 0.9, [fs.Constraint("own", {5: 1.0}, 1, 7)]
    found, local = fs.large.screen(ac, *asked, client=client), ac.screen(*asked)
    for name in ("violations", "voltages", "islanding"):
        assert len(getattr(local, name))
        assert_frame_equal(getattr(found, name), getattr(local, name))


@pytest.mark.parametrize("count", [2, 9])
def test_an_ac_screen_of_periods_is_the_local_one_with_its_warnings(client, public, count):
    ac = fs.ACModel(public("case30"), reactive_limits=True)
    mw, mvar = ac_hours(ac, count, lowest=0.9)
    mw.iloc[1] *= 20
    found = []
    for own in (client, None):
        with pytest.warns(fs.FastsensWarning, match="in period 2030-01-01 01:00:00 the AC"):
            found.append(fs.large.screen(ac, client=own, injections=mw, reactive_load=mvar))
    for name in ("violations", "voltages", "islanding", "base_flows"):
        assert len(getattr(found[0], name))
        assert_frame_equal(*(getattr(own, name) for own in found))


def test_the_commands_and_the_lazy_ptdf_use_the_cluster(client, run, public):
    dc, there = fs.DCModel(public("case39")), f"--scheduler {client.scheduler.address}"
    for command in ("lodf case39 -o b.zarr", "screen case39"):
        before = client.cluster.scheduler.n_tasks
        assert run(f"{command} {there}").exit_code == 0
        assert client.cluster.scheduler.n_tasks > before
    assert_allclose(xr.open_zarr("b.zarr")["lodf"], dc.lodf(), atol=1e-12)
    assert run(f"screen case39 {there}").output == run("screen case39").output
    assert_allclose(client.compute(fs.large.lazy_ptdf(dc)).result(), dc.ptdf(), atol=1e-12)


def test_a_wrong_use_of_a_cluster_is_named(run, public):
    assert "needs -o FILE.zarr" in run("ptdf case9 --scheduler nowhere").output
    assert "unknown address scheme" in run("screen case9 --scheduler typo://").output
    with pytest.raises(fs.InputError, match="Client, not str"):
        fs.large.screen(fs.DCModel(public("case9")), client="nowhere")


def test_a_screen_with_schedules_is_the_local_one(client, public):
    dc = fs.DCModel(public("case30"))
    table = hours(dc, 5)
    schedules = {
        "injections": table,
        "ratings": pd.DataFrame({40: [32, 20, 35, 12, 25]}, table.index),
        "outages": pd.DataFrame({"branch": [41], "start": table.index[3], "end": None}),
    }
    found = fs.large.screen(dc, client=client, **schedules).violations
    assert {12, 20} <= set(found["limit"])
    assert_frame_equal(found, dc.screen(**schedules).violations)
