"""A table of each interval's `Dispatch`, for all intervals one under another."""

import numpy as np
import pandas as pd

from ...errors import held_warnings
from ...memory import allocate
from ...network.ids import bus_labels
from ..solver.interval_solutions import PRICING
from .interval_dispatch import IntervalDispatch, solutions_of
from .lmp import PRICE_PARTS


def long_table(result: IntervalDispatch, name: str) -> pd.DataFrame:
    """Its index gains a first level, `interval`. One that has no solution is left out."""
    solutions = solutions_of(result)
    problem, solved = solutions.problem, np.flatnonzero(solutions.is_solved)
    is_lossless = not problem.ac_losses and (problem.intervals.delivery_factor == 1).all()
    grid, labels = problem.system.grid, result.labels[solved]
    if name == "generation" and not isinstance((wide := result.generation).columns, pd.MultiIndex):
        index = pd.MultiIndex.from_product([labels, wide.columns], names=["interval", "generator"])
        return pd.DataFrame({name: wide.iloc[solved].to_numpy().ravel()}, index)
    if name != "prices" or not is_lossless:
        parts = [getattr(result.intervals[number], name) for number in solved.tolist()]
        return pd.DataFrame(pd.concat(parts, keys=labels, names=["interval"]))
    table = allocate(len(solved) * grid.bus_count, len(PRICE_PARTS), float, "ask for `load_prices`")
    lmp, energy, loss, congestion = np.moveaxis(
        table.reshape(len(solved), grid.bus_count, -1), 2, 0
    )
    topologies, topology = problem.intervals.topologies, problem.intervals.topology
    with held_warnings():
        islands = {own: topologies.grid(own).island for own in np.unique(topology).tolist()}
    for place, number in enumerate(solved.tolist()):
        energy[place] = solutions.energy_prices[number][PRICING][islands[topology[number]]]
    lmp[:], loss[:] = solutions.lmp[solved] + 0.0, 0 * abs(energy)
    np.subtract(lmp, energy, out=congestion)
    congestion[abs(congestion) < 1e-12 * abs(energy)] = 0
    index = pd.MultiIndex.from_product([labels, bus_labels(grid)], names=["interval", "bus"])
    return pd.DataFrame(table, index, PRICE_PARTS, copy=False)
