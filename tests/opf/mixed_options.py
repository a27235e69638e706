"""A small grid and a dispatch's keywords, drawn from a seed, with every option mixed in."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pypower.idx_brch import ANGMAX, ANGMIN
from pypower.idx_gen import PMAX, RAMP_AGC

import fastsens as fs
from tests.opf.congested_grids import congested


class Study(NamedTuple):
    case: dict
    load: pd.DataFrame
    options: dict
    money: float  # what a dollar is in the study's unit

    def run(self, **changes):
        return fs.dispatch_intervals(
            self.case, **{"load": self.load, "minutes": 5} | self.options | changes
        )

    def bid(self, unit, mw):
        """The marginal price of a unit's own bid at this output."""
        steps = self.options.get("bids", pd.DataFrame({"generator": []})).query(
            "generator == @unit"
        )
        if len(steps):
            return steps["price"].iloc[min(np.searchsorted(steps["mw"], mw), len(steps) - 1)]
        square, linear, _ = self.case["gencost"][unit - 1, 4:]
        return linear + 2 * square * mw


def mixed_study(seed):
    random = np.random.default_rng(seed)
    chance, pick = lambda share: random.random() < share, lambda *of: of[random.integers(len(of))]
    size, money = random.integers(8, 30), pick(1, 1, 1e-3, 1e3)
    case = congested(size, random.integers(1000), chance(0.5), random.uniform(0.8, 1.5))
    gen, units = case["gen"], np.arange(1, len(case["gen"]) + 1)
    case["gencost"][:, 4:] *= money
    gen[:, RAMP_AGC] = gen[:, PMAX] * random.uniform(0.005, 0.03, len(gen)) * chance(0.6)
    levels = random.uniform(0.85, 1) + np.cumsum(random.uniform(-0.03, 0.03, pick(1, 1, 2, 3)))
    load = pd.DataFrame(np.outer(levels, case["bus"][:, 2]), columns=np.arange(1, size + 1))
    options = {
        "losses": pick("none", "ac"),
        "slack": pick(None, "load", "generation"),
        "penalty": pick(300, 1e4, 1e5, 1e6) * money,
        "curtailment_penalty": 1e4 * money,
    }
    if chance(0.6):
        trips = [fs.Contingency(f"unit {k}", generators=[k]) for k in units.tolist()]
        options |= {"contingencies": pick("n-1", "n-1", trips), "pickup": pick(None, "load")}
    if options["losses"] == "ac":
        options |= {"measure": pick("mw", "mw", "mva"), "exact": chance(0.2)}
    if chance(0.4):
        rows = [
            (unit, share * gen[unit - 1, PMAX], price * money)
            for unit in units[random.random(len(units)) < 0.7]
            for share, price in zip((0.3, 0.7, 1), np.sort(random.uniform(5, 60, 3)), strict=True)
        ]
        options["bids"] = pd.DataFrame(rows, columns=["generator", "mw", "price"])
    if chance(0.3):
        ends, most = random.choice(size, 2, replace=False) + 1, random.uniform(5, 60)
        line = [*ends, 1, 0, 0, 0, 0, 1, 1, -most, most, 0, 0, 0, 0, 0, pick(0, 0.03)]
        case["dcline"], options["dc_lines"] = np.array([line], float), "free"
    if chance(0.2):
        case["branch"][:, [ANGMIN, ANGMAX]] = np.array([-1, 1]) * random.uniform(3, 10)
        options["angle_limits"] = True
    if chance(0.3):
        unit = int(pick(*units))
        options["self_schedules"] = {unit: random.uniform(0.3, 1) * gen[unit - 1, PMAX]}
    if chance(0.4):
        options["shortage_price"] = pick(200, 5000) * money
        unit = int(pick(*units))
        options["availability"] = {unit: random.uniform(0.2, 1) * gen[unit - 1, PMAX]}
    if chance(0.4):
        options["pricing"] = fs.PricingRun(-30 * money, 250 * money, -1e12 * money, 1e12 * money)
    return Study(case, load, options, money)
