import subprocess
import sys
from pathlib import Path

import pytest

import fastsens_kernels
from fastsens_kernels import cache

COUNT = """
from fastsens.cli.warm_up import STUDIES, warm_up
from fastsens_kernels import compiler

called, make = set(), compiler._cached_dispatcher
compiler._cached_dispatcher = lambda function: called.add(function) or make(function)
for name in STUDIES:
    warm_up(name)
print(len(called))
"""


@pytest.mark.slow
def test_the_studies_of_compile_call_every_kernel():
    sources = Path(fastsens_kernels.__file__).parent.rglob("*.py")
    kernels = sum(path.read_text("utf-8").count("\n@kernel\n") for path in sources)
    assert int(subprocess.check_output([sys.executable, "-c", COUNT])) == kernels


@pytest.mark.slow
def test_compile_runs_its_studies_and_says_where_the_kernels_are(run):
    lines = run("compile").output
    assert "Ready: the AC screen" in lines
    assert cache.cache_folder().parent.name in "".join(lines.split())


def test_compile_refuses_if_nothing_can_be_kept(run, monkeypatch):
    monkeypatch.setattr(cache, "cache_of", lambda function: None)
    result = run("compile")
    assert result.exit_code == 1
    assert "NUMBA_CACHE_DIR" in result.output


def test_code_that_was_saved_for_other_types_is_not_loaded(tmp_path):
    """Two processes took the same file: the index is one's, and the code is the other's."""
    first, second = (cache._CheckedFile(tmp_path, "kernel", "stamp") for _ in range(2))
    first.save("float32", "single")
    index = (tmp_path / "kernel.nbi").read_bytes()
    assert first.load("float32") == "single"
    second.flush()
    second.save("float64", "double")
    (tmp_path / "kernel.nbi").write_bytes(index)
    assert first.load("float32") is None
