"""A repeated option adds up or is refused, and lists of contingencies and branches can be typed."""

import io
from pathlib import Path

import click
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.cli import main
from fastsens.cli.repeats import ListType, gather_repeats

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
SCREEN = "screen case39 --slack load --threshold 0.5"


@pytest.fixture
def piped(run):
    def table(line):
        result = run(f"{line} -o -")
        assert result.exit_code == 0, result.output
        return pd.read_csv(io.StringIO(result.stdout))

    return table


@pytest.mark.parametrize("name", main.list_commands(None))
def test_no_option_of_any_command_keeps_only_its_last_value(name, run):
    command = main.get_command(None, name)
    for option in (param for param in command.params if isinstance(param, click.Option)):
        twice = [option.opts[0], "one", f"{option.opts[-1]}=two"]
        if option.is_flag:
            if option.secondary_opts:
                assert "not both" in run(name, option.opts[0], option.secondary_opts[0]).stderr
        elif isinstance(option.type, ListType):
            gather_repeats(command, twice, ctx := click.Context(command))
            assert option.type.convert("two", option, ctx).parts == ("one", "two")
        elif not option.multiple:
            assert "takes one value, but was given both 'one' and 'two'" in run(name, *twice).stderr


def test_the_same_value_twice_is_no_fault(piped):
    assert piped("ptdf case9 --slack 3 --slack 3").equals(piped("ptdf case9 --slack 3"))


@pytest.mark.parametrize(
    ("line", "flag", "first", "second"),
    [
        ("ptdf case9", "--branches", "1,2", "8:9"),
        ("ptdf case9", "--buses", "2-4", "area:1"),
        ("ptdf case9", "--generators", "3", "2"),
        ("ptdf case9", "--transfers", "2:5", "3:9"),
        ("ptdf case39", "--outage", "3", "8"),
        ("lodf case9", "--outages", "2", "5"),
        (SCREEN, "--monitored", "38", "area:1"),
        (SCREEN, "--contingencies", "35", "generators"),
        ("flow-based case39", "--zones", "area:1", "area:2,area:3"),
    ],
)
def test_two_lists_are_one(piped, line, flag, first, second):
    both = piped(f"{line} {flag} {first} {flag} {second}")
    assert both.equals(piped(f"{line} {flag} {first},{second}"))
    assert not both.equals(piped(f"{line} {flag} {second}"))


@pytest.mark.parametrize(
    ("line", "flag", "ending", "head", "first", "second"),
    [
        (SCREEN, "--contingencies", "csv", "name,branch\n", "a,35\n", "b,23\n"),
        ("critical case39", "--constraints", "csv", "name,branch,limit\n", "a,1,9\n", "b,5,9\n"),
        (
            f"{SCREEN} --load day.csv --contingencies 23",
            "--outages",
            "csv",
            "branch,start,end\n",
            "35,1,2\n",
            "3,2,\n",
        ),
        (SCREEN, "--monitored", "mon", "", "MONITOR BRANCHES IN AREA 1\n", "MONITOR TIES AREA 3\n"),
        (
            f"{SCREEN} --monitored A,B",
            "--subsystems",
            "sub",
            "",
            "SUBSYSTEM A\nBUS 6\nEND\n",
            "SUBSYSTEM B\nBUS 23\nEND\n",
        ),
    ],
)
def test_two_files_are_one(piped, line, flag, ending, head, first, second):
    Path("day.csv").write_text("hour,load\n1,6000\n2,6200\n")
    for name, rows in {"a": first, "b": second, "both": first + second}.items():
        Path(f"{name}.{ending}").write_text(head + rows)
    both = piped(f"{line} {flag} a.{ending} {flag} b.{ending}")
    assert len(both)
    assert both.equals(piped(f"{line} {flag} both.{ending}"))


def test_the_tighter_of_two_voltage_limits_holds(run):
    Path("a.mon").write_text("MONITOR VOLTAGE RANGE ALL BUSES 0.99 1.2\n")
    Path("b.mon").write_text("MONITOR VOLTAGE RANGE ALL BUSES 0.8 1.03\n")
    result = run("screen case9 --ac --monitored a.mon --monitored b.mon --voltages v.csv")
    assert set(pd.read_csv("v.csv")["limit"]) == {0.99, 1.03}
    assert "no branch is monitored" in result.stderr


def test_an_output_may_not_be_any_of_the_inputs(run):
    assert (
        "named twice" in run("ptdf case9 --constraints a.csv --constraints b.csv -o a.csv").stderr
    )


@pytest.mark.parametrize(
    ("typed", "listed"),
    [
        ("35", [35]),
        ("22:21", [35]),
        ("35,36,21:22", [35, 36]),
        ("35+23", [fs.Contingency("35+23", [35, 23])]),
        ("generators", [fs.Contingency(f"generator {k}", generators=k) for k in range(1, 11)]),
        ("n-1,35", "n-1"),
    ],
)
def test_typed_contingencies_are_the_librarys(piped, typed, listed):
    expected = fs.DCModel("case39", "load").screen(listed, 0.5).violations
    screened = piped(f"{SCREEN} --contingencies {typed}")
    assert screened["contingency"].tolist() == expected["contingency"].tolist()
    assert_allclose(screened["flow"], expected["flow"])


def test_tripping_a_branch_that_is_out_gets_a_warning(run):
    assert "14 is out of service already" in run("screen case16ci --contingencies 14").stderr


def test_a_group_stands_for_its_branches_and_ties(piped, public):
    net = public("case39")
    buses = net.buses.index[net.buses["area"] == 1]
    ids = net.branches.index[net.branches[["from_bus", "to_bus"]].isin(list(buses)).any(axis=1)]
    every = piped(SCREEN)
    for flag, column in (("--monitored", "branch"), ("--contingencies", "contingency")):
        expected = every[every[column].isin(ids)].reset_index(drop=True)
        pd.testing.assert_frame_equal(piped(f"{SCREEN} {flag} area:1"), expected)
    assert piped("lodf case39 --monitored area:1")["branch"].tolist() == ids.tolist()


@pytest.mark.parametrize(
    "line",
    [
        "critical case39",
        "ptdf case39 --critical 0.9",
        "transfer case39 --source 30 --sink 4",
        "headroom case39",
        "flow-based case39 --zones area",
        "relieve case39",
        "dispatch case39 --losses none",
        "compare case39 case39 --bus 30",
    ],
)
def test_every_study_takes_typed_lists(run, line):
    monitored = "" if line.startswith("ptdf") else "--monitored area:3"
    assert run(f"{line} --slack load --contingencies 35,generators {monitored}").exit_code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--contingencies n-2 --contingencies 35", "cannot be combined"),
        ("--contingencies generator", "not a file, a branch, a group"),
        ("--contingencies 99", "no branch 99"),
        ("--contingencies gone.csv", "gone.csv"),
        ("--monitored area:9", "there is no area 9"),
    ],
)
def test_a_faulty_list_is_named(run, options, message):
    assert message in run(f"screen case39 {options}").stderr
