"""Zones on a large grid, and the report beside its computations."""

import pytest

import fastsens as fs
from bench.race import OURS, Entry
from fastsens.output.report import Report

ZONES = """
import sys, fastsens as fs
dc = fs.DCModel(sys.argv[1])
factors = dc.ptdf(dc.flows().abs().nlargest(10).index)
weights = 1.0 + 0 * factors.iloc[0]
print(f"all {len(weights):,} buses in {fs.market.find_zones(factors, weights, 0.01).max()} zones")
"""


@pytest.mark.race(["case_ACTIVSg70k"], [OURS])
def test_zones(benchmark, board, case, who):
    board.run_program(
        benchmark, Entry("Zones for 10 constraints, whole process", case, who), ZONES, case
    )


@pytest.mark.race(["case_ACTIVSg2000"], [OURS, "its computations"])
def test_report(benchmark, board, case, who):
    net, entry = fs.read_case(case), Entry("The report", case, who)

    def write():
        entry.note = f"{len(Report(net, 'load', 0.8, [], 'n-1').html()) / 1e6:.2f} MB"

    def compute():
        dc = fs.DCModel(net, "load")
        critical = dc.critical(0.8)
        factors = dc.shift_factors(critical), fs.ACModel(net, "load").shift_factors(critical)
        screens = dc.screen(worst=True), fs.ACModel(net, "load").screen(worst=True)
        return factors, screens, fs.dispatch(net, "load")

    board.run(benchmark, entry, write if who == OURS else compute)
