"""What load pays, what generators are paid, and the revenue that is left."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..problem.dispatch_problem import DispatchProblem
from ..problem.intervals import IntervalData


def settlement_table(
    problem: DispatchProblem,
    data: IntervalData,
    outputs: Floats,
    prices: pd.DataFrame,
    paid: Floats,
) -> pd.Series:
    """In $/h, with G the MW supplied at each bus, L those drawn, and P = G − L:

        load_payment       =  Σ lmp · L
        generator_payment  =  Σ lmp · G
        net_revenue        =  load_payment − generator_payment
        loss_revenue       = −Σ (energy + loss) · P
        congestion_revenue =  net_revenue − loss_revenue

    A generator is settled at its own price, `paid`, in place of the LMP. L is the load that is
    served. It includes dispatchable load, what DC lines take from a bus on balance, and in the DC
    model the shunts. What DC lines deliver is in G. A bus with no price counts for nothing.
    """
    grid, resources = problem.system.grid, problem.resources
    injections = problem.fixed_injections(data, problem.ac_losses) + resources.injections(outputs)
    by_lines = resources.fixed + outputs[resources.lines] @ resources.buses[resources.lines]
    lmp, congestion = (np.nan_to_num(prices[part].to_numpy()) for part in ("lmp", "congestion"))
    mw, paid = outputs[resources.units], np.nan_to_num(paid)
    dispatchable_load = (grid.gen["min_output"] < 0) & (grid.gen["max_output"] <= 0)
    to_generators = paid @ (mw * ~dispatchable_load) + lmp @ np.maximum(by_lines, 0)
    withheld = (lmp[grid.gen_bus] - paid) @ mw
    amounts = {
        "load_payment": to_generators + withheld - lmp @ injections,
        "generator_payment": to_generators,
        "net_revenue": withheld - lmp @ injections,
        "congestion_revenue": withheld - congestion @ injections,
        "loss_revenue": (congestion - lmp) @ injections,
    }
    return pd.Series(amounts, name="settlement") + 0.0
