import pytest

from bench.race import Board

_BOARD = Board()


def pytest_addoption(parser):
    parser.addoption(
        "--case", action="append", help="a case file or name, in place of the usual ones"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "race(cases, contenders): who runs on what, in order")
    config.addinivalue_line("filterwarnings", "ignore")  # the peers' own
    config.option.benchmark_quiet = True  # our table takes the place of the plugin's


def pytest_generate_tests(metafunc):
    cases, contenders = metafunc.definition.get_closest_marker("race").args
    cases = metafunc.config.getoption("case") or cases
    metafunc.parametrize(("case", "who"), [(case, who) for case in cases for who in contenders])


@pytest.fixture
def board():
    return _BOARD


def pytest_terminal_summary(terminalreporter):
    if _BOARD.entries:
        terminalreporter.section("ratios")
        terminalreporter.line(_BOARD.table())
