"""What a person reads: the first line, tables that fit, and the help."""

import re
from pathlib import Path

import click
import pytest

import fastsens as fs
from fastsens.cli import main
from fastsens.output.terminal import show_table
from fastsens_cases import lookup, names

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
COMMANDS = main.list_commands(None)
WITHOUT_TABLES = ("compile", "convert", "draw", "report")
LINES = {
    "cases": ["case39"],
    "compare": ["case39 long.m --threshold 0.5 --bus 30"],
    "critical": ["long.m --contingencies n-1"],
    "dispatch": [
        "long.m --losses none --contingencies 35,23",
        "long.m --losses none --load day.csv",
    ],
    "flow-based": ["long.m --zones area --contingencies n-1"],
    "headroom": ["long.m"],
    "info": ["long.m"],
    "list": ["long.m branches", "long.m buses", "long.m generators"],
    "lodf": ["long.m", "long.m --outages 1,3,4,6"],
    "losses": ["long.m"],
    "mitigate": ["long.m --losses none --noncompetitive 3 --default-bids bids.csv"],
    "powerflow": ["long.m"],
    "ptdf": ["long.m", "long.m --generators --top 2", "long.m --critical 1 --contingencies n-1"],
    "relieve": ["long.m", "long.m --redispatch", "long.m --actions split"],
    "screen": ["long.m", "long.m --ac", "long.m --load day.csv"],
    "transfer": ["long.m --source area:1 --sink area:3"],
    "voltages": ["long.m"],
    "zones": ["long.m --compare"],
}


@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in WITHOUT_TABLES])
def test_every_command_fits_80_columns(name, run, public, monkeypatch):
    case = public("case39").to_dict()
    case["bus_name"] = [f"SAINT MARY OF THE LAKES {k} SWITCHYARD" for k in range(39)]
    case["bus"][3, 2] += 50
    case["branch"][0, 5] = 0  # an oddity for `info`
    fs.write_case(case, "long.m")
    Path("day.csv").write_text("time,load\n2030-06-01 12:00,6000\n2030-06-01 13:00,6200\n")
    Path("bids.csv").write_text("generator,bid\n" + "".join(f"{k},5\n" for k in range(1, 11)))
    monkeypatch.setenv("COLUMNS", "80")
    for line in LINES[name]:
        result = run(f"{name} {line}")
        assert result.exit_code == 0, result.output
        assert "──" in result.stdout
        assert max(map(len, result.output.splitlines())) <= 80, result.output


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_says_what_it_does(name):
    command = main.get_command(None, name)
    assert f"fastsens {name}" in command.help
    for option in (param for param in command.params if isinstance(param, click.Option)):
        assert len((option.help or "").partition("[default")[0].split()) >= 4, option.opts


def test_names_are_shortened_and_numbers_and_ids_never(capsys, monkeypatch):
    branch = "21360: CEDAR CREEK 1 2 (6294) - 東京 CREEK 1 1 (6293) 115/230 kV ckt 2"
    for width in range(20, 130):
        monkeypatch.setenv("COLUMNS", str(width))
        show_table(["Branch", "When", "MW"], [[branch, "2030-06-01 13:00", "-1,189.4"]] * 2)
        *_, first, second = capsys.readouterr().out.splitlines()
        assert first == second
        assert re.fullmatch(r"21360(: .*6294.* - .*6293.*)?  +2030-06-01 13:00  +-1,189\.4", first)
        assert len(first) + first.count("東京") * 2 <= max(width, 34)
    assert branch in first


def test_a_log_keeps_each_sentence_on_one_line(run):
    verdict = run("powerflow case39").stdout.splitlines()[0]
    assert verdict.endswith("1 bus is past a voltage limit, and 1 generator is past an MVAr limit.")


def test_cases_have_the_sizes_that_reading_them_gives(run):
    rows = {line.split()[0]: line.split()[1:] for line in run("cases").stdout.splitlines()[3:]}
    assert rows.keys() >= set(names())
    for name in ("case16ci", "case300", "case_RTS_GMLC", "case533mt_hi", "caiso_deadband"):
        net = fs.read_case(name)
        sizes = [f"{len(table):,}" for table in (net.buses, net.branches, net.generators)]
        assert rows[name] == [*sizes, lookup.find(name).package]


def test_lodf_shows_the_flows_that_the_outages_give(run):
    rows = re.findall(r"(?m)^(\d+): .*  (\d+): .* (\S+)$", run("lodf case39").stdout)
    assert len(rows) == 15
    dc = fs.DCModel("case39")
    for branch, outage, after in rows:
        assert f"{dc.after(int(outage)).flows()[int(branch)]:,.1f}" == after


def test_dispatch_shows_each_units_mw(run):
    shown = run("dispatch case5 --losses none").stdout
    # As Li and Bo publish them for this case.
    for unit, mw in enumerate(["40.00", "170.00", "323.49", "0.00", "466.51"], 1):
        assert re.search(rf"(?m)^{unit}: bus \d +{mw} ", shown)


@pytest.mark.parametrize("name", ["transfer", "mitigate", "list", "compare", "convert"])
def test_what_is_missing_is_named_with_an_example(run, name):
    assert re.search(rf"Missing .*\nFor example: fastsens {name} ", run(name, "case9").stderr)
