"""LMPs, split into energy, loss and congestion."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...errors import InputError
from ...network.ids import bus_labels
from ...network.network import Network, grid_of
from ...network.zones import zone_by_bus
from ...type_aliases import GroupsByBus
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution
from ..problem.intervals import IntervalData

PRICE_PARTS = ["lmp", "energy", "loss", "congestion"]


def lmp_table(data: IntervalData, point: OperatingPoint, outcome: IntervalSolution) -> pd.DataFrame:
    """By bus i, in $/MWh: the cost of one more MW of load there, and its three parts.

        lmp_i = energy_i + loss_i + congestion_i
              = λ        − λ·LF_i − Σ_k μ_k SF_ki

    λ is the multiplier of the island's balance, and NaN if it has no generator. LF = 1 − delivery
    factor is the loss factor, and SF the shift factor, both for 1 MW injected at i and withdrawn at
    the slack. μ_k is the shadow price of row k, positive where its upper limit binds. If a floor or
    cap changes an LMP, its congestion part takes the difference. A shortage price is such a cap,
    since one more MW can be shed.
    """
    problem, grid = point.problem, point.problem.system.grid
    energy = outcome.energy_price[grid.island]
    loss = energy * (point.delivery_factor - 1)
    congestion = outcome.congestion_prices(point) + 0 * energy
    lmp: Floats = energy + loss + congestion
    clipped = problem.paid_prices(lmp, data.load)
    parts = np.column_stack([clipped, energy, loss, congestion + (clipped - lmp)])
    return pd.DataFrame(parts + 0.0, bus_labels(grid), PRICE_PARTS)


def generator_prices(point: OperatingPoint, outcome: IntervalSolution) -> Floats:
    """The LMP at each unit's bus, less what it owes to limits after that unit's own loss."""
    problem, grid = point.problem, point.problem.system.grid
    prices = outcome.resource_prices(point)[problem.resources.units]
    return problem.clip_prices(prices + 0 * outcome.energy_price[grid.island[grid.gen_bus]])


def price_groups(network: Network, by: str | GroupsByBus) -> pd.Series:
    """Each bus's group, for the `by` of `load_prices`."""
    if isinstance(by, str) and by not in ("area", "zone"):
        raise InputError(f"by must be 'area', 'zone', or a group for each bus, not {by!r}")
    groups = zone_by_bus(network.buses[by] if isinstance(by, str) else by, "by", grid_of(network))
    groups.name = groups.name or "group"
    return groups


def load_weighted_prices(
    network: Network, prices: pd.DataFrame, load: pd.Series, by: str | GroupsByBus
) -> pd.DataFrame:
    """By group: Σ load × price / Σ load, over its positive loads. Without any, it is NaN."""
    groups = price_groups(network, by)
    weight = load.clip(lower=0)[groups.index]
    total = weight.groupby(groups).sum()
    weighted = prices.loc[groups.index].mul(weight, axis=0).groupby(groups).sum()
    return weighted.div(total.where(total > 0), axis=0).assign(load=total)
