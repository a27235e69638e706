import functools

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, Phase, settings

import fastsens as fs
from fastsens.cli import main

# The first example compiles kernels, so no deadline would be fair.
_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
_NO_SHRINKING = [Phase.explicit, Phase.generate]  # grids come from seeds, which do not shrink
settings.register_profile(
    "quick", phases=_NO_SHRINKING, derandomize=True, max_examples=40, **_COMMON
)
settings.register_profile("thorough", max_examples=3000, **_COMMON)


def pytest_configure(config):
    settings.load_profile(config.getoption("hypothesis_profile") or "quick")


@pytest.fixture(scope="session")
def public():
    """Public cases by name, each read once."""
    return functools.cache(fs.read_case)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in an empty folder. An exception that it lets through fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)

    def invoke(line, *more):
        return CliRunner().invoke(main, [*line.split(), *map(str, more)], catch_exceptions=False)

    return invoke
