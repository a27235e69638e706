"""Each command on a network with another tool's labels gives the numbers that it gives by rows."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from fastsens.case_formats.choose_reader import load
from fastsens.cli import case_inputs

LABELS = {
    "bus": ["north end", "b", "c", "d", "e"],
    "branch": [("line", 10 + row) for row in range(6)],
    "gen": [("gen", 20 + row) for row in range(5)],
}
TEXTS = {
    key: [":".join(map(str, np.atleast_1d(own))) for own in ids] for key, ids in LABELS.items()
}
KEYS = {"bus": "bus", "branch": "branch", "contingency": "branch", "generator": "gen"}


def read(path):
    if path.suffix == ".npz":
        with np.load(path) as stored:
            if "values" in stored:
                return pd.DataFrame(stored["values"]).assign(branch=stored["rows"])
            return pd.DataFrame({name: stored[name] for name in stored if stored[name].ndim})
    table = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    return table.reset_index(drop=table.index.name is None)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".parquet"])
@pytest.mark.parametrize(
    "line",
    [
        "ptdf case5 --branches {branch[5]} --transfers {bus[1]}:{bus[2]} -o",
        "ptdf case5 --drop-below 0.3 -o",
        "lodf case5 -o",
        "screen case5 -o",
        "screen case5 --contingencies {branch[1]},{branch[2]} --monitored area:1 -o",
        "losses case5 --slack {bus[2]} -o",
        "dispatch case5 --generation",
        "dispatch case5 --compare --generation",
        "dispatch case5 --load load.csv --generation",
        "mitigate case5 --noncompetitive {branch[5]} --default-bids bids.csv -o",
    ],
)
def test_only_the_ids_differ(line, suffix, run, monkeypatch):
    tables = []
    for ids in ({key: range(1, 7) for key in LABELS}, TEXTS):
        Path("load.csv").write_text(f"interval,{ids['bus'][2]}\n1,700\n2,750\n")
        Path("bids.csv").write_text(f"generator,bid\n{ids['gen'][2]},20\n")
        result = run(line.format(**ids), f"out{suffix}")
        assert result.exit_code == 0, result.output
        assert not re.search(r"None|\('", result.output)
        tables.append(read(Path(f"out{suffix}")))
        labelled = fs.Network(dataclasses.replace(load("case5"), labels=LABELS))
        monkeypatch.setattr(case_inputs, "read_case", lambda case, net=labelled: net)
    by_row, by_label = tables
    for column in KEYS.keys() & set(by_row):
        by_row[column] = [TEXTS[KEYS[column]][row - 1] for row in by_row[column]]
    pd.testing.assert_frame_equal(
        by_label.set_axis(by_row.columns, axis=1), by_row, check_dtype=False
    )
