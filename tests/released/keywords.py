"""The keywords behind `**options`, which no signature shows, and calls that try them."""

import numpy as np
import pandas as pd

import fastsens as fs

_SHARED = {
    "availability": None,
    "start": None,
    "self_schedules": None,
    "pricing": None,
    "penalty": 100_000,
    "curtailment_penalty": 10_000,
    "effectiveness": 0,
    "rating": None,
    "max_rounds": 40,
    "threads": None,
    "progress": None,
    "bids": None,
    "dc_lines": "fixed",
    "pickup": None,
    "shortage_price": None,
    "angle_limits": False,
    "measure": "mw",
    "exact": False,
}
_PASSED_ON = _SHARED | {"minutes": 5, "contingencies": None, "load": None}
KEYWORDS = {
    "fastsens.dispatch": _SHARED | {"minutes": 5},
    "fastsens.dispatch_intervals": _SHARED,
    "fastsens.compare_shift_factors": _PASSED_ON | {"constraints": ()},
    "market.compare_zonal": _PASSED_ON | {"shift_factors": "lossy"},
}

# A ramp binds, a limit is violated and a schedule is curtailed, so that each default counts.
STRAINED = {
    "start": {1: 100, 2: 60, 3: 20},
    "self_schedules": {1: 200},
    "contingencies": [fs.Contingency("line", [2]), fs.Contingency("unit", generators=[2])],
}
# Each of these changes the outcome under that strain.
CHANGES = {
    "availability": {2: 55},
    "start": None,
    "self_schedules": None,
    "contingencies": None,
    "pricing": fs.PricingRun(),
    "penalty": 700,
    "curtailment_penalty": 50,
    "effectiveness": 0.6,
    "rating": "A",
    "minutes": 7,
    "load": {3: 170},
    "constraints": [fs.Constraint("tight", {4: 1}, 1)],
    "bids": pd.DataFrame({"generator": [1, 2, 3], "mw": 250, "price": [45, 30, 5]}),
    "dc_lines": "free",
    "pickup": 4,
    "shortage_price": 20,
    "angle_limits": True,
    "measure": "mva",
    "exact": True,
}
# A zonal market has no AC power flow, and keeps DC lines at their set-points.
NOT_ZONAL = {"dc_lines", "measure", "exact"}


def outcome(function, net, **keywords):
    """The MW and prices that one of those four functions gives."""
    if function == "fastsens.dispatch":
        result = fs.dispatch(net, **keywords)
    elif function == "fastsens.dispatch_intervals":
        load = pd.DataFrame([net.buses["load"]], [1])
        result = fs.dispatch_intervals(net, load, **keywords).intervals[0]
    elif function == "fastsens.compare_shift_factors":
        result = fs.compare_shift_factors(net, **keywords).lossy
    else:
        line = fs.Constraint("line", {2: 1}, 500)
        result = fs.market.compare_zonal(net, net.buses["area"], [line], **keywords).nodal
    return np.concatenate([result.generation, result.prices["lmp"]])
