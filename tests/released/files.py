"""Commands that write each kind of file, and what the usual libraries find in those files."""

import contextlib
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import xarray
import zarr
from click.testing import CliRunner

from fastsens.cli import main

_MITIGATE = "mitigate grid.m --noncompetitive 2 --default-bids bids.csv --losses none"
_LIMITS = "ptdf grid.m --constraints limits.csv --transfers 1:3,2:5"
_LISTS = "--subsystems grid.sub --monitored grid.mon --contingencies grid.con"
_TRANSFER = "transfer grid.m --source area:1 --sink area:2:load --monitored 1-5"
_PAIRS = "screen ring.m --contingencies n-2"
_AC_SCREEN = "screen grid.m --ac --monitored grid.mon"
_SHORT = "dispatch grid.m --losses none --constraints feeder.csv --shortage-price 900"
_DISPATCH_FLAGS = ("--generation", "--generator-prices", "--dc-setpoints", "--shortage")


def _dispatch_files(name):
    others = (f"{flag} {name}-{flag[2:]}.csv" for flag in _DISPATCH_FLAGS)
    return f"-o {name}-prices.csv {' '.join(others)}"


# Of a file called `layout-*.csv`, only the layout is held. It is for estimates, and numbers that
# depend on where an iteration stops. `> FILE` keeps the standard output.
COMMANDS = [
    *(f"ptdf grid.m -o branches.{kind}" for kind in ("csv", "npz", "parquet", "zarr")),
    *(f"{_LIMITS} -o transfers.{kind}" for kind in ("csv", "npz", "parquet", "zarr")),
    "ptdf grid.m --critical 0.9 --contingencies n-1 --slack weights.csv -o critical.csv",
    "ptdf grid.m --lossy --branches 1,2 -o lossy.csv",
    "ptdf grid.m --drop-below 0.3 -o sparse.csv",
    *(f"lodf grid.m --float32 -o lodf.{kind}" for kind in ("csv", "npz", "parquet", "zarr")),
    *(
        f"screen grid.m -o violations.{kind} --islanding islanding.{kind}"
        for kind in ("csv", "npz", "parquet")
    ),
    "losses grid.m --slack load -o losses.csv",
    *(
        f"dispatch {words} -o {name}-prices.csv --generation {name}-generation.csv "
        f"--shadow-prices {name}-constraints.csv"
        for name, words in (
            ("one", "grid.m --losses none"),
            ("day", "grid.m --losses none --load day.csv"),
            # It has no resistance, so its digits do not depend on where the rounds stop.
            ("compared", "caiso_pivotal_unit --compare"),
        )
    ),
    "zones grid.m --branches 2,3 -o zones.csv",
    f"{_MITIGATE} -o mitigated.csv",
    f"{_MITIGATE} --two-run -o two-run.csv",
    "ptdf grid.m -o branches.xlsx",
    f"{_LIMITS} -o transfers.xlsx",
    f"{_LIMITS} --long -o long-transfers.csv",
    f"{_LIMITS} --names -o named-transfers.csv",
    "ptdf grid.m --branches 1,2 -o - > piped.csv",
    *(f"ptdf grid.m --branches 1,2 --long -o long.{kind}" for kind in ("csv", "npz", "parquet")),
    "ptdf grid.m --branches 1,2 --names -o named.csv",
    "ptdf grid.m --branches 1,2 --long --names -o named-long.csv",
    "ptdf grid.m --branches 2,3 --top 1 -o top.csv",
    "ptdf grid.m --branches 2,3 --generators -o generators.csv",
    "ptdf grid.m --branches 2,3 --generators --names -o named-generators.csv",
    "ptdf grid.m --branches 2,3 --generators --top 1 --names -o top-generators.csv",
    "ptdf grid.m --branches 2,3 --buses area:1,area:2:load,zone:2:capacity -o groups.csv",
    "ptdf grid.m --branches 2 --subsystems grid.sub --transfers WEST:EAST -o subsystems.csv",
    "ptdf grid.m --branches 1,2 --susceptance powermodels -o powermodels.csv",
    "ptdf grid.m --drop-below 0.5 --names -o named-sparse.csv",
    "ptdf grid.m --lossy --branches 1,2 --outage 3 --exact --end to -o exact.csv",
    "ptdf grid.m --lossy --branches 1,2 --outage 3 -o layout-estimated.csv",
    "ptdf grid.m --lossy --critical 0.9 --contingencies n-1 -o layout-critical.csv",
    "lodf grid.m --monitored 1,2 --outages 3,6 -o lodf.xlsx",
    "lodf grid.m --monitored 1,2 --outages 3,6 --long -o long-lodf.csv",
    "lodf grid.m --monitored 1,2 --outages 3,6 --names -o named-lodf.csv",
    "lodf grid.m --monitored 1,2 --outages 3,6 --long --names -o named-long-lodf.csv",
    "critical grid.m --contingencies n-1 --constraints limits.csv -o loadings.csv",
    "critical grid.m --contingencies n-1 --worst --names -o named-loadings.csv",
    "critical grid.m --injections hours.csv --threshold 50% -o period-loadings.csv",
    "screen grid.m -o violations.xlsx",
    "screen grid.m --names -o named-violations.csv --islanding named-islanding.csv",
    "screen grid.m --injections hours.csv -o periods.csv --islanding period-islanding.csv",
    f"screen grid.m {_LISTS} --worst -o listed.csv --islanding listed-islanding.csv",
    *(
        f"{_PAIRS} -o pairs.{kind} --islanding pair-islanding.{kind}"
        for kind in ("csv", "npz", "parquet")
    ),
    f"{_PAIRS} --worst --names -o named-pairs.csv",
    f"{_AC_SCREEN} -o ac.csv --voltages voltages.csv",
    f"{_AC_SCREEN} --measure mw --names -o named-ac.csv --voltages named-voltages.csv",
    "losses grid.m --slack load --distributed --names -o named-losses.csv",
    "voltages grid.m --buses 3,5 -o voltage-factors.csv",
    "voltages grid.m --buses 3,5 --power mw --long -o long-voltage-factors.csv",
    *(f"{_TRANSFER} -o transfer.{kind}" for kind in ("csv", "npz", "parquet")),
    f"transfer grid.m --source WEST --sink EAST {_LISTS} --names -o named-transfer.csv",
    "headroom grid.m --sink area:2:load -o headroom.csv",
    "headroom grid.m --contingencies none --names -o named-headroom.csv",
    "flow-based grid.m --zones area --ties --contingencies n-1 -o domain.csv "
    "--net-positions positions.csv",
    "flow-based grid.m --zones area --ties --names -o named-domain.csv",
    *(f"list grid.m {kind} -o all-{kind}.csv" for kind in ("buses", "branches", "generators")),
    f"{_SHORT} --bids steps.csv --dc-lines free {_dispatch_files('short')}",
    f"{_SHORT} --load morning.csv --start units.csv {_dispatch_files('morning')}",
    f"{_SHORT} --names {_dispatch_files('named')} --shadow-prices named-constraints.csv",
    "dispatch grid.m --losses none --load day.csv -o day-prices.xlsx",
    "dispatch angles.m --losses none --unenforced unenforced.csv",
    "dispatch angles.m --losses none --load day.csv --names --unenforced named-unenforced.csv",
    f"dispatch angles.m --compare --shortage-price 900 {_dispatch_files('layout-compared')} "
    "--unenforced layout-compared-unenforced.csv",
    "zones grid.m --branches 2,3 --names -o named-zones.csv",
    f"{_MITIGATE} --names -o named-mitigated.csv",
]

_WRITING = "-o --islanding --voltages --net-positions --shadow-prices --unenforced >"
_OUTPUT = re.compile(rf" (?:{'|'.join([*_WRITING.split(), *_DISPATCH_FLAGS])}) (\w\S+)")
_FLOAT = re.compile(r"(-?\d+(?:\.\d+)?e[-+]?\d+|-?\d+\.\d+)")


def outputs(line):
    return _OUTPUT.findall(line)


def run(line, folder):
    """Run a command in the folder of its inputs, so that no file holds a path."""
    words, _, piped = line.partition(" > ")
    with contextlib.chdir(folder):
        done = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    if piped:
        (folder / piped).write_bytes(done.stdout_bytes)
    return outputs(line)


def content(path):
    """A file's layout and values. What may not grow is in lists, and what may is in dicts."""
    if path.match("layout-*.csv"):
        return _csv_layout(path)
    readers = {".csv": _csv, ".npz": _npz, ".parquet": _parquet, ".xlsx": _xlsx, ".zarr": _zarr}
    return readers[path.suffix](path)


def _array(values):
    dtype = "text" if values.dtype.kind == "U" else values.dtype.name
    return {"dtype": dtype, "shape": list(values.shape), "values": values.tolist()}


def _unversioned(about):
    """The number of the release must be there, but it moves on."""
    return about | {"fastsens": "any"} if "fastsens" in about else about


def _csv(path):
    """Every byte counts, apart from the digits of floats."""
    lines = (_FLOAT.split(line) for line in path.read_bytes().decode().split("\n"))
    return {
        "shape": list(pd.read_csv(path).shape),
        "lines": [[float(p) if i % 2 else p for i, p in enumerate(parts)] for parts in lines],
    }


def _csv_layout(path):
    """The header, and the forms that rows take: their text, with a mark for each number."""
    header, *rows = path.read_bytes().decode().split("\n")
    forms = {re.sub(r"\d+", "<whole>", _FLOAT.sub("<float>", row)) for row in rows}
    return {"header": header, "rows": sorted(forms)}


def _xlsx(path):
    """Each cell has its type, since a formula reads like text, and True equals 1."""

    def typed(cell):
        is_number = cell.data_type == "n" and cell.value is not None
        return [cell.data_type, float(cell.value) if is_number else cell.value]

    book = openpyxl.load_workbook(path)
    settings = dict(book["settings"].values)
    return {
        "sheets": dict(enumerate(book.sheetnames)),  # each keeps its place, and more may follow
        "cells": [list(map(typed, row)) for row in book["result"].rows],
        "first_setting": next(iter(settings)),
        "settings": _unversioned(settings),
    }


def _npz(path):
    with np.load(path, allow_pickle=False) as stored:
        arrays = {key: _array(stored[key]) for key in stored.files if key != "settings"}
        settings = _unversioned(json.loads(stored["settings"].item()))
        return {"keys": stored.files, "arrays": arrays, "settings": settings}


def _parquet(path):
    table, frame = pyarrow.parquet.read_table(path), pd.read_parquet(path)
    about = json.loads(table.schema.metadata[b"fastsens"])
    return {
        # Whether text is `string` or `large_string` depends on the version of pandas.
        "columns": [[field.name, str(field.type).removeprefix("large_")] for field in table.schema],
        "index": list(frame.index.names),
        "values": table.to_pydict(),
        "metadata": dict.fromkeys(table.schema.metadata),
        "about": about | {"settings": _unversioned(about["settings"])},
    }


def _zarr(path):
    group = zarr.open_consolidated(path, mode="r")
    about = _unversioned(dict(group.attrs))
    with xarray.open_zarr(path, chunks=None) as dataset:
        arrays = {
            name: _array(array[...])
            | {
                "dimensions": list(dataset[name].dims),
                "attributes": dict.fromkeys(array.attrs),
                "compressors": len(array.compressors),
                "chunk_width": list(array.chunks[1:]),
            }
            for name, array in group.arrays()
        }
    return {
        "zarr_format": group.metadata.zarr_format,
        "names": sorted(arrays),
        "arrays": arrays,
        "about": about | {"settings": _unversioned(json.loads(about["settings"]))},
    }
