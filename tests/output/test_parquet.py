import json

import numpy as np
import pandas as pd
import pyarrow.parquet
from numpy.testing import assert_array_equal

import fastsens as fs


def test_parquet_has_ids_settings_and_a_version(run):
    run("ptdf case39 --critical 0.7 --slack load -o sf.parquet")
    dc = fs.DCModel("case39", "load")
    expected, stored = dc.shift_factors(dc.critical(0.7)), pd.read_parquet("sf.parquet")
    assert (stored.index.tolist(), stored.columns[-1]) == (expected.index.tolist(), "39")
    assert_array_equal(stored, expected)
    about = json.loads(pyarrow.parquet.read_schema("sf.parquet").metadata[b"fastsens"])
    assert (about["format_version"], about["settings"]["slack"]) == (1, "load")
    assert "right to within 0.0" in run("ptdf case39 --drop-below 0.1 -o few.parquet").output
    assert len(pd.read_parquet("few.parquet")) == (fs.DCModel("case39").ptdf().abs() >= 0.1).sum(
        axis=None
    )


def test_a_table_is_the_same_in_csv_parquet_and_npz(run):
    for suffix in ("csv", "parquet", "npz"):
        run(f"screen case39 -o violations.{suffix}")
    expected = pd.read_csv("violations.csv", converters={"flow": float})
    assert len(expected)
    with np.load("violations.npz") as stored:
        assert list(stored) == ["format_version", "settings", *expected.columns]
        from_npz = pd.DataFrame({name: stored[name] for name in expected.columns})
    for table in (from_npz, pd.read_parquet("violations.parquet")):
        assert list(table) == list(expected)
        assert_array_equal(table["flow"], expected["flow"])
        assert_array_equal(table["branch"], expected["branch"])
