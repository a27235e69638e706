"""What the tests of the screen share."""

from contextlib import contextmanager

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fastsens_kernels.screens import outages, skipping
from tests.patches import changed

QUIET = pytest.mark.filterwarnings(
    "ignore:contingency .* trips a generator at the slack",
    "ignore:.*no branch has a rating",
    "ignore:there is no contingency",
    "ignore:.*no generator in service",
    "ignore:a generator that trips loses its output",
)


@contextmanager
def skipping_all_it_can():
    with changed(outages, _FEWEST_SIDES_TO_SKIP=0), changed(skipping, SMALL_SUBTREE=1):
        yield


def without_skipping():
    return changed(outages, _FEWEST_SIDES_TO_SKIP=float("inf"))


def assert_same_rows(found, expected):
    """The same labels in the same order, and the same numbers."""
    assert list(found.columns) == list(expected.columns)
    for name in found.columns:
        if pd.api.types.is_float_dtype(found[name]):
            assert_allclose(found[name], expected[name].astype(float), rtol=1e-9, atol=1e-7)
        else:
            assert found[name].tolist() == expected[name].tolist()


def assert_are_the_worst(short, whole, by=("branch",)):
    """Contingencies that tie to within rounding may stand for each other."""
    most = whole.groupby(list(by), sort=False)["loading"].max().to_dict()
    assert short.set_index(list(by))["loading"].to_dict() == pytest.approx(most, rel=1e-8)
    assert len(short) == len(most)
    keys = ["contingency", *by]
    flows = whole.set_index(keys)["flow"].to_dict()
    chosen = short.set_index(keys)["flow"].to_dict()
    assert chosen == pytest.approx({key: flows[key] for key in chosen}, abs=1e-7)
