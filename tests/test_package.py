import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import fastsens as fs
import run

ROOT = Path(__file__).parents[1]
MAIN_JOB = ["ptdf", "case9241pegase", "--critical", "0.8", "--slack", "load", "-o", "sf.csv"]


def python(*words, **options):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, unpacked where no cache can be written beside the kernels, even by root."""
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    for package in (folder / "site/fastsens_kernels").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    return folder / "site"


def run_main_job(installed, folder, home):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(installed), "HOME": str(home), "XDG_CACHE_HOME": str(home)}
    done = python("-m", "fastsens", *MAIN_JOB, cwd=folder, env=environment)
    return done.stderr, (folder / "sf.csv").read_bytes()


def test_the_wheel_holds_three_typed_packages_and_nothing_else(installed):
    packages = {path.name for path in installed.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"fastsens", "fastsens_cases", "fastsens_kernels"}
    assert all((installed / package / "py.typed").exists() for package in packages)
    assets = "fastsens/output/assets"
    assert sorted(os.listdir(installed / assets)) == sorted(os.listdir(ROOT / assets))  # noqa: PTH208


@pytest.mark.skipif(os.name == "nt", reason="the home folder is not set by these variables")
def test_a_read_only_install_compiles_once_and_says_so(installed, tmp_path):
    first_notice, first = run_main_job(installed, tmp_path, tmp_path / "home")
    second_notice, second = run_main_job(installed, tmp_path, tmp_path / "home")
    assert "kept for later runs" in first_notice
    assert second_notice == ""
    assert first == second
    compiled = list((tmp_path / "home").rglob("*.nbi"))
    assert compiled
    assert not [path for path in compiled if path.parent.name.startswith(("newton", "screens"))]


@pytest.mark.slow
def test_it_runs_with_nowhere_to_keep_a_cache(installed, tmp_path):
    (tmp_path / "file").touch()
    notice, factors = run_main_job(installed, tmp_path, tmp_path / "file")
    assert "Each run will do so" in notice
    assert factors.startswith(b"constraint,1,2,")


def test_importing_loads_no_solver_plotting_or_peer_library():
    loaded = python("-c", "import fastsens, sys; print(*sys.modules)").stdout.split()
    heavy = {"clarabel", "dask", "highspy", "matplotlib", "pandapower", "piqp", "pypower", "pypsa"}
    heavy.add("pypowsybl")
    assert not heavy & set(loaded)


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("grid.JSON.gz", "pandapower"),
        ("grid.nc", "pypsa"),
        ("grid/buses.csv", "pypsa"),
        ("grid/a_EQ.xml", "powsybl"),
        ("grid.uct", "powsybl"),
    ],
)
def test_a_file_of_another_tool_gets_its_extra_or_the_command_for_it(
    name, extra, tmp_path, monkeypatch
):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"bus": 0, "line": 0}')
    case = tmp_path / name.partition("/")[0]
    assert run.extras_for(["ptdf", str(case), "-o", "out.csv"]) == f"cases,{extra}"
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(fs.FastsensError, match=rf'pip install ".\[{extra}\]"'):
        fs.read_case(case)
