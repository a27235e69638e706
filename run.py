"""Run fastsens, its tests or its benchmarks from a clone. Only Python is needed.

    python run.py ptdf CASE ...   any fastsens command
    python run.py test            the tests; further arguments go to pytest
    python run.py test-tools      the tests against pandapower, PyPSA and pypowsybl
    python run.py lint            ruff, mypy and the layer check
    python run.py bench           the benchmarks; see docs/benchmarks.md

The first run makes a virtual environment beside this file and installs what it needs.
"""

import os
import subprocess
import sys
import venv
import zipfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
EXTRAS = {"test": "test", "lint": "test,lint", "test-tools": "test-tools", "bench": "bench"}
# Of the files in a folder or an archive, the first match here counts.
EXTRA_BY_ENDING = {
    "pypsa": (".nc", "buses.csv"),
    "pandapower": (".json",),
    "powsybl": (".uct", ".xiidm", ".iidm", ".xml"),
    "excel": (".xlsx", ".xlsm"),
    "parquet": (".parquet",),
    "cluster": (".zarr",),
}


def environment(extras: str) -> Path:
    """The folder of programs of a virtual environment that has these extras."""
    # Other power-flow tools hold some libraries back, so they get one of their own.
    with_tools = {"test-tools", "bench", "pandapower", "pypsa"} & set(extras.split(","))
    home = ROOT / (".venv-tools" if with_tools else ".venv")
    programs = home / ("Scripts" if os.name == "nt" else "bin")
    stamp = home / f"installed-{extras}"
    wanted = f"{ROOT}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return programs
    print(f"Installing into {home} ...", file=sys.stderr, flush=True)
    pip = [str(programs / "python"), "-m", "pip", "--disable-pip-version-check"]
    if not any(programs.glob("pip*")):
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
    # Most of the libraries' modules are never imported, and compiling them takes half the time.
    install = [*pip, "install", "--quiet", "--no-compile", "--editable", f"{ROOT}[{extras}]"]
    subprocess.run(install, check=True)
    stamp.write_bytes(wanted)
    return programs


def extras_for(arguments: list[str]) -> str:
    """The extras that a fastsens command needs, from the files that it names."""
    draws = arguments[0] in ("draw", "report") or any(arg.startswith("--plot") for arg in arguments)
    extras = {"cases", "plot"} if draws else {"cases"}
    for word in arguments[1:]:
        path, names = Path(word.rpartition("=")[2]), [word, str(Path(word).parent)]
        with suppress(OSError, zipfile.BadZipFile):
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as archive:
                    names = [name.replace(".zip", ".xml") for name in archive.namelist()]
            elif path.is_dir() and path.suffix != ".zarr":
                names = [file.name.replace(".zip", ".xml") for file in path.iterdir()]
        names = [name.lower().removesuffix(".gz") for name in names]
        needed = (
            extra
            for extra, ends in EXTRA_BY_ENDING.items()
            for name in names
            if name.endswith(ends)
        )
        extras.add(next(needed, "cases"))
    if any(word.startswith("--scheduler") for word in arguments):
        extras.add("cluster")
    return ",".join(sorted(extras))


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before pip can say so)
        sys.exit("fastsens needs Python 3.11 or later")
    if not arguments:
        sys.exit(__doc__)
    job, *rest = arguments
    programs = environment(EXTRAS.get(job) or extras_for(arguments))
    in_parallel = ["-n", "logical", "--maxprocesses", "4", "--dist", "worksteal"]
    commands = {
        "test": [["python", "-m", "pytest", *in_parallel, *rest]],
        "test-tools": [
            ["python", "-m", "pytest", "-o", "addopts=", "tests/tools", *in_parallel, *rest]
        ],
        "bench": [["python", "-m", "pytest", "bench", *rest]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
    }
    if job == "test" and not rest:  # or each worker would compile every kernel
        commands[job].insert(0, ["python", "-m", "fastsens", "compile"])
    folder = ROOT if job in commands else None
    # The libraries were installed without bytecode. If none is kept, each start is 4 times slower.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for program, *words in commands.get(job, [["python", "-m", "fastsens", *arguments]]):
        subprocess.run([str(programs / program), *words], cwd=folder, check=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except subprocess.CalledProcessError as failure:
        sys.exit(failure.returncode)
    except KeyboardInterrupt:
        sys.exit(130)
