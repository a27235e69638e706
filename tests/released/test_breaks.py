"""The comparisons catch each kind of break, and let additions pass."""

import dataclasses
from pathlib import Path

import click
import numpy as np
import openpyxl
import pandas as pd
import pytest

import fastsens as fs
from tests.released import files, inputs, interface, tables
from tests.released.breaks import command_breaks, entry_breaks, value_breaks

STORED = Path(__file__).parent / "70ade98/files"
WORKBOOK = Path(__file__).parent / "d737a04/files/screen/violations.xlsx"


def test_a_removed_name_is_caught(monkeypatch):
    old = interface.names()
    monkeypatch.delattr(fs.DCModel, "bridges")
    monkeypatch.setattr(fs.plot, "__all__", [name for name in fs.plot.__all__ if name != "zones"])
    gone = ["fastsens.DCModel.bridges is gone", "plot.zones is gone"]
    assert entry_breaks(old, interface.names()) == gone


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda net, a=1, b=2, *, c=3: 0, False),
        (lambda net, a=1.0, b=2, more=0, *, extra=0, c=3: 0, False),
        (lambda net, b=2, a=1, *, c=3: 0, True),
        (lambda net, more=0, a=1, b=2, *, c=3: 0, True),
        (lambda net, a=1, b=5, *, c=3: 0, True),
        (lambda net, a=1, *, b=2, c=3: 0, True),
        (lambda net, a=1, b=2, *, c=3, more: 0, True),
        (lambda net, a=1, b=2, *, c=4: 0, True),
        (lambda net, a=1, b=2: 0, True),
        (lambda case, a=1, b=2, *, c=3: 0, True),
    ],
)
def test_parameters_may_only_be_added(function, breaks):
    old = interface.signature(lambda net, a=1, b=2, **options: 0, {"c": 3})
    assert bool(entry_breaks({"f": old}, {"f": interface.signature(function)})) == breaks


def test_reordered_fields_and_a_lost_base_are_caught():
    def entries(cls):
        return interface.class_entries("C", cls)

    first, second = (dataclasses.make_dataclass("C", fields, init=False) for fields in ("ab", "ba"))
    assert entry_breaks(entries(first), entries(second))
    assert entry_breaks(entries(type("C", (ValueError,), {})), entries(type("C", (Exception,), {})))


def option(*flags, choices="ab", default="a", **more):
    return click.Option(
        flags or ["-k", "--kind"], type=click.Choice(choices), default=default, **more
    )


@pytest.mark.parametrize(
    ("options", "breaks"),
    [
        ([option("--more"), option(choices="abc")], False),
        ([], True),
        ([option("--kind")], True),
        ([option("--kind"), option("-k", "--keep")], True),
        ([option(choices="a")], True),
        ([option(default="b")], True),
        ([option(), option("--more", required=True)], True),
        ([option(), click.Argument(["more"])], True),
    ],
)
def test_flags_may_only_be_added(options, breaks):
    def entries(options):
        return interface.commands(click.Group(commands=[click.Command("run", params=options)]))

    assert bool(command_breaks(entries([option()]), entries(options))) == breaks


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        (lambda table: table.assign(more=1), False),
        (lambda table: table[["limit", "flow"]], True),
        (lambda table: table[["flow"]], True),
        (lambda table: table.astype(int), True),
        (lambda table: table.rename_axis("line"), True),
    ],
)
def test_columns_may_only_be_added_at_the_end(change, breaks):
    table = pd.DataFrame({"flow": [1.0], "limit": [2.0]})
    old, new = (tables.layouts({"table": one}) for one in (table, change(table)))
    assert bool(entry_breaks(old, new)) == breaks


@pytest.mark.parametrize(
    ("text", "breaks"),
    [
        ("bus,a,b\n1,0.5000000001,1e-17\n", False),
        ("bus,b,a\n1,0.0,0.5\n", True),
        ("bus,a,b,c\n1,0.5,0.0,0.0\n", True),
        ("bus,a,b\n1,0.5001,0.0\n", True),
        ("bus,a,b\n1.0,0.5,0.0\n", True),
        ("bus,a,b\r\n1,0.5,0.0\r\n", True),
    ],
)
def test_a_csv_file_may_only_round_otherwise(text, breaks, tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_bytes(b"bus,a,b\n1,0.5,0.0\n")
    new.write_bytes(text.encode())
    assert bool(value_breaks(files.content(old), files.content(new))) == breaks


@pytest.mark.parametrize("change", [{"format_version": 2}, {"rows": np.arange(1.0, 7)}])
def test_another_version_or_dtype_is_caught(change, tmp_path):
    old, new = STORED / "ptdf/branches.npz", tmp_path / "new.npz"
    with np.load(old) as stored:
        np.savez(new, **{**stored, **change})
    assert len(value_breaks(files.content(old), files.content(new))) == 1


@pytest.mark.parametrize(
    ("text", "breaks"),
    [
        ("constraint,1,2\nbranch 4,-0.7,1e-05\nbranch 2,0.1,0.0\n", False),
        ("constraint,2,1\nbranch 2,0.5,0.0\n", True),
        ("constraint,1,2\nline 2,0.5,0.0\n", True),
        ("constraint,1,2\nbranch 2,0.5,NaN\n", True),
        ("constraint,1,2\nbranch 2,0.5,0\n", True),
        ("constraint,1,2\n", True),
    ],
)
def test_an_estimate_may_change_only_its_numbers(text, breaks, tmp_path):
    old, new = tmp_path / "layout-old.csv", tmp_path / "layout-new.csv"
    old.write_bytes(b"constraint,1,2\nbranch 2,0.5,0.0\n")
    new.write_bytes(text.encode())
    assert bool(value_breaks(files.content(old), files.content(new))) == breaks


@pytest.mark.parametrize(
    ("sheet", "cell", "change", "breaks"),
    [
        ("result", "C2", lambda flow: flow + 1e-9, False),
        ("result", "C2", lambda flow: flow + 0.01, True),
        ("result", "C2", str, True),
        ("result", "C2", lambda flow: None, True),
        ("result", "C2", lambda flow: f"={flow}", True),
        ("result", "F2", int, True),
        ("result", "A1", str.title, True),
        ("result", "G1", lambda blank: "more", True),
        ("settings", "B1", lambda version: "2", True),
        ("settings", "B2", lambda release: "9.9.9", False),
        ("settings", "A3", str.title, True),
        ("settings", "A99", lambda blank: "more", False),
    ],
)
def test_a_workbook_keeps_its_cells_and_its_version(sheet, cell, change, breaks, tmp_path):
    book = openpyxl.load_workbook(WORKBOOK)
    book[sheet][cell] = change(book[sheet][cell].value)
    book.save(new := tmp_path / "new.xlsx")
    assert bool(value_breaks(files.content(WORKBOOK), files.content(new))) == breaks


def test_the_stored_workbooks_are_of_version_1():
    stored = [files.content(path) for path in WORKBOOK.parents[1].glob("*/*.xlsx")]
    assert {book["settings"]["format_version"] for book in stored} == {"1"}


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        ({"injections": {4: 5.0, 3: -5.0}}, False),
        ({"injections": {3: -5.0, 4: 6.0}}, True),
        ({"reactive": {3: 1.0}}, True),
        ({"buses": [5]}, True),
    ],
)
def test_a_contingency_that_is_read_otherwise_is_caught(change, breaks):
    old = fs.Contingency("moved", injections={3: -5.0, 4: 5.0})
    new = dataclasses.replace(old, **change)
    assert bool(value_breaks(inputs.plain(old), inputs.plain(new))) == breaks


def test_bids_whose_ids_become_floats_are_caught():
    bids = pd.DataFrame({"generator": [1], "mw": [60.0], "price": [12.0]})
    assert value_breaks(inputs.plain(bids), inputs.plain(bids.astype(float)))
