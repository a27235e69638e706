"""Reading a file, and the command from start to end."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import fastsens as fs
from bench.race import OURS, Entry
from fastsens_cases import lookup


@pytest.mark.race(["case_ACTIVSg70k"], [OURS, "numpy.loadtxt"])
def test_reading(benchmark, board, case, who):
    path = Path(case) if Path(case).is_file() else lookup.find(case).content
    entry = Entry("Read the file", case, who)
    if not isinstance(path, Path) or path.suffix != ".m":
        board.skip(entry, "not an .m file")
    if who == OURS:
        board.run(
            benchmark, entry, lambda: fs.read_case(path), answer=lambda net: net.branches["x"]
        )
        return
    text = re.sub("%.*", "", path.read_text(errors="replace")).replace(";", "")
    tables = dict(re.findall(r"\.(\w+) = \[([^]]+)\]", text))
    if "(:," in text or "sqrt" in text:
        board.skip(entry, "the file holds code")
    entry.note = "its tables, cut out beforehand"
    board.run(
        benchmark,
        entry,
        lambda: {name: np.loadtxt(body.splitlines(), ndmin=2) for name, body in tables.items()},
        answer=lambda read: read["branch"][:, 3],
    )


@pytest.mark.race(["case9241pegase"], [OURS, "imports alone", "fastsens, first run"])
def test_command(benchmark, board, case, who, tmp_path):
    job = ["-m", "fastsens", "ptdf", case, "--critical", "0.8", "--slack", "load"]
    job += ["-o", tmp_path / "sf.csv"]

    def start():
        words = ["-c", "import numba, pandas, scipy"] if who == "imports alone" else job
        cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=tmp_path)} if "first" in who else {}
        subprocess.run([sys.executable, *words], env=os.environ | cache, check=True)

    entry = Entry("The main job's command", case, who)
    board.run(benchmark, entry, start)
    entry.peak_bytes = None  # it was taken in another process


@pytest.mark.race(["all kernels"], [OURS])
def test_compile(benchmark, board, case, who, tmp_path):
    command = [sys.executable, "-m", "fastsens", "compile"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    entry = Entry("fastsens compile", case, who)
    board.run(
        benchmark, entry, lambda: subprocess.run(command, env=environment, check=True), once=True
    )
    entry.peak_bytes = None
