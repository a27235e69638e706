"""The layout of a grid that has no coordinates."""

import pytest

import fastsens as fs
from bench.race import OURS, Entry
from fastsens.plot.layout import bus_positions


@pytest.mark.race(["case_ACTIVSg10k", "case_ACTIVSg70k"], [OURS])
def test_layout(benchmark, board, case, who):
    net = fs.read_case(case)
    board.run(benchmark, Entry("Layout for a picture", case, who), lambda: bus_positions(net))
