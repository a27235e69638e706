"""Flags and sheets take the same spellings of an id, and what is printed reads back."""

import csv
import dataclasses
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from fastsens.case_formats.choose_reader import load
from fastsens.cli import case_inputs
from fastsens.constraints import id_text
from fastsens.network.id_grammar import label_text, typed_id
from fastsens.network.ids import OutagePair

# The branches of case5 are 1-2, 1-4, 1-5, 2-3, 3-4 and 4-5.
CASE = load("case5")
LABELS = {
    "bus": ["north end", "007", "7", "a:b", "1-2"],
    "branch": [("line", name) for name in (10, "11", "a + b", "c:d", "e, f", "g>h")],
    "gen": ["wind 1", "=sun", "a:b", "c, d", "1-2"],
}
MARKED = {
    "bus_name": ["west", "2;3", "3&4", "1 4", "east"],
    "circuit": ["&1", "1&", "A;", "1", "1", "1"],
}
NETWORKS = {
    "numbered": fs.Network(CASE),
    "named": fs.Network(
        dataclasses.replace(CASE, texts={"bus_name": ["Cuero 1 1", "A+B", "C, D", "E&F", "G>H"]})
    ),
    "labelled": fs.Network(dataclasses.replace(CASE, labels=LABELS)),
    "marked": fs.Network(dataclasses.replace(CASE, texts=MARKED)),
}

# The network, the kind of id, its spelling, and the rows that it names, from 1.
SPELLINGS = [
    ("numbered", "bus", "4", [4]),
    ("numbered", "bus", "4.0", [4]),
    ("numbered", "bus", "004", [4]),
    ("named", "bus", "cuero  1 1", [1]),
    ("named", "bus", "C, D", [3]),
    ("labelled", "bus", "North End", [1]),
    ("labelled", "bus", "007", [2]),
    ("labelled", "bus", "7", [3]),
    ("labelled", "bus", "1-2", [5]),
    ("numbered", "generator", "3", [3]),
    ("numbered", "generator", "3.0", [3]),
    ("labelled", "generator", "3", [3]),
    ("labelled", "generator", "wind 1", [1]),
    ("numbered", "branch", "5", [5]),
    ("numbered", "branch", "5.0", [5]),
    ("numbered", "branch", "3:4", [5]),
    ("numbered", "branch", "3 : 4 : 1", [5]),
    ("numbered", "branch", "3>4", [5]),
    ("named", "branch", "1:A+B", [1]),
    ("named", "branch", "A+B:C, D", [4]),
    ("named", "branch", "E&F:G>H", [6]),
    ("labelled", "branch", "2", [2]),
    ("labelled", "branch", "LINE:10", [1]),
    ("labelled", "branch", "007:7", [4]),
    *(("numbered", "outage", f"2{mark}5", [2, 5]) for mark in ("+", " ", ", ", ";", " & ")),
    ("numbered", "outage", "5-6", [5, 6]),
    ("numbered", "outage", "5..6", [5, 6]),
    ("numbered", "outage", "1:4 3:4", [2, 5]),
    ("numbered", "outage", "1:4,3:4", [2, 5]),
    ("numbered", "outage", "4:1+5", [2, 5]),
    ("named", "outage", "4:Cuero 1 1", [2]),
    ("named", "outage", "C, D:E&F+2", [2, 5]),
    ("labelled", "outage", "line:a + b, line>10", [1, 3]),
    ("labelled", "branch", "north end:a:b", [2]),
    ("marked", "outage", "1:2:&1", [1]),
    ("marked", "outage", "1:4:1&+1:5:A;", [2, 3]),
    ("marked", "outage", "west:2;3", [1]),
    ("marked", "outage", "3:4:1&6", [5, 6]),
]
# What results print.
SPELLINGS += [
    ("labelled", kind, str(printed(label)), [row])
    for kind, table in {"bus": "bus", "generator": "gen", "branch": "branch"}.items()
    for row, label in enumerate(LABELS[table], 1)
    for printed in ((typed_id, label_text, id_text) if kind == "branch" else (typed_id,))
]
SPELLINGS += [
    ("numbered", "outage", typed_id(OutagePair((2, 5))), [2, 5]),
    ("labelled", "outage", typed_id(OutagePair((("line", "11"), ("line", "c:d")))), [2, 4]),
]


@pytest.fixture
def ptdf(run, monkeypatch):
    """The factors that the command writes with these flags."""

    def ptdf(net, *flags):
        monkeypatch.setattr(case_inputs, "read_case", lambda case: net)
        result = run("ptdf case5 -o -", *flags)
        assert result.exit_code == 0, result.output
        return pd.read_csv(io.StringIO(result.stdout), index_col=0)

    return ptdf


def sheet(*rows):
    with Path("sheet.csv").open("w", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)
    return "sheet.csv"


def rows_from_a_sheet(net, kind, text):
    if kind == "bus":
        listed = fs.read_load(sheet(["bus", "MW"], [text, 1]), net).index
        titled = fs.read_load(sheet(["hour", text], [1, 1]), net).columns
        assert listed.equals(titled)
        return (net.buses.index.get_indexer(listed) + 1).tolist()
    if kind == "outage":
        path = sheet(["name", "branch", "outage"], ["a", 1, text])
        return list(fs.read_constraints(path, net)[0].outage)
    (event,) = fs.read_contingencies(sheet(["name", kind], ["a", text]), net)
    return list(event.branches + event.generators)


@pytest.mark.parametrize(("network", "kind", "text", "rows"), SPELLINGS)
def test_a_spelling_names_the_same_element_in_a_flag_and_in_a_sheet(
    ptdf, network, kind, text, rows
):
    flag = {"bus": "--buses", "generator": "--generators", "branch": "--branches"}.get(kind)
    flag = flag or "--outage"
    by_rows = ptdf(NETWORKS["numbered"], flag, ",".join(map(str, rows)))
    np.testing.assert_array_equal(ptdf(NETWORKS[network], flag, text), by_rows)
    assert rows_from_a_sheet(NETWORKS[network], kind, text) == rows


def test_the_transfers_in_a_result_read_back(ptdf):
    first = ptdf(NETWORKS["numbered"], "--transfers", "1:3 2:4,area:1>5")
    assert first.columns.tolist() == ["1>3", "2>4", "area:1>5"]
    again = ptdf(NETWORKS["numbered"], "--transfers", ",".join(first.columns))
    pd.testing.assert_frame_equal(again, first)


@pytest.mark.parametrize("slack", ["007", "007=1", "north end=0,007=100%"])
def test_a_slack_takes_the_spellings_of_a_bus(ptdf, slack):
    by_number = ptdf(NETWORKS["numbered"], "--slack", "2.0")
    np.testing.assert_array_equal(ptdf(NETWORKS["labelled"], "--slack", slack), by_number)


def test_ends_in_reverse_turn_the_sign_of_a_term(run):
    path = sheet(["name", "branch"], ["a", "4:3"])
    assert fs.read_constraints(path, NETWORKS["numbered"])[0].terms == {5: -1}


def test_a_range_that_could_be_two_ends_gets_a_warning(run):
    assert "write 2:3" in run("ptdf case5 --outage 2-3").stderr
    with pytest.warns(fs.FastsensWarning, match="write 2:3"):
        rows_from_a_sheet(NETWORKS["numbered"], "outage", "2-3")


def test_a_cell_may_have_ids_with_decimal_commas(run):
    assert rows_from_a_sheet(NETWORKS["numbered"], "outage", "2,0 + 3:4, 6,00") == [2, 5, 6]


def test_a_cell_keeps_a_name_whole_that_could_be_two_numbers(run):
    assert rows_from_a_sheet(NETWORKS["marked"], "outage", "1 4:5 + 3") == [3, 6]


def test_a_float_in_a_cell_is_a_row_even_if_it_is_a_label(run):
    net = fs.Network(dataclasses.replace(CASE, labels={"gen": ["a", "b", "c", "1.0", "d"]}))
    with pytest.warns(fs.FastsensWarning, match="is taken as row 1"):
        assert rows_from_a_sheet(net, "generator", "1.0") == [1]


def test_a_unit_that_is_given_by_its_row_and_its_label_takes_the_last_amount():
    net = NETWORKS["labelled"]
    with pytest.warns(fs.FastsensWarning, match="wind 1 is given under two ids"):
        result = fs.dispatch(net, losses="none", availability={"wind 1": 5, 1: 7})
    assert result.generation["wind 1"] == pytest.approx(7)


@pytest.mark.parametrize("title", ["to MW", "max MW", "Max (MW)", "toMW", "up to MW"])
def test_the_title_of_a_bid_s_mw_may_end_in_its_unit(run, title):
    path = sheet(["gen", title, "price"], [2, 30, 15])
    assert fs.read_bids(path, NETWORKS["numbered"])["mw"].tolist() == [30]


def test_a_three_winding_transformer_is_an_outage_of_its_windings(ptdf):
    extras = {"branch_trafo3w": np.array([1.0, 1, 1, 0, 0, 0])}
    net = fs.Network(dataclasses.replace(CASE, extras=extras))
    by_rows = ptdf(net, "--slack", "4", "--outage", "1+2+3")
    pd.testing.assert_frame_equal(ptdf(net, "--slack", "4", "--outage", "trafo3w:1"), by_rows)
    assert rows_from_a_sheet(net, "outage", "trafo3w:1") == [1, 2, 3]


def test_the_settings_of_a_result_hold_ids_as_lists(run):
    run("ptdf case5 --branches 1,2-4,3:4:1 --buses 1,area:1 -o out.npz")
    with np.load("out.npz") as stored:
        settings = json.loads(stored["settings"].item())
    assert settings["branches"] == [1, "2-4", [3, 4, 1]]
    assert settings["buses"] == [1, "area:1"]


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--branches", ",", "holds no id"),
        ("--branches", "1:", "the branch is '1:'"),
        ("--branches", "1:2:3:4", "the branch is '1:2:3:4'"),
        ("--branches", "5-2", "the range 5-2 holds no id"),
        ("--branches", "1-999999999999", "no branch 999999999999"),
        ("--outage", "1+x", "the branch is 'x'"),
        ("--buses", "", "the bus is missing"),
        ("--buses", "1,north", "the bus is 'north'"),
        ("--generators", "gen:2", "the generator is 'gen:2'"),
        ("--transfers", "1:2,3", "not a list of pairs"),
    ],
)
def test_a_text_that_names_nothing_is_quoted_in_the_error(run, flag, text, message):
    result = run("ptdf case5", flag, text)
    assert result.exit_code != 0
    assert message in result.stderr


def test_a_faulty_share_names_its_flag(run):
    assert "'--threshold': 'x' is not a share" in run("critical case9 --threshold x").stderr
    assert "'--slack': '1=x' is not a list of weights" in run("ptdf case9 --slack 1=x").stderr
