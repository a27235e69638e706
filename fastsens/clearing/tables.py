"""The tables of one interval's dispatch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..errors import InputError
from ..network.ids import bus_labels, distinct_bus_positions
from ..network.network import Network
from .formulation import Outcome
from .limits import Picks
from .market import GAVE_WAY, Market, Offer
from .point import Point
from .prices import congestion

_PARTS = ["lmp", "energy", "loss", "congestion"]


def prices(market: Market, point: Point, outcome: Outcome) -> pd.DataFrame:
    """An island with no generator has no price. A floor or cap is taken out of congestion."""
    grid = market.system.grid
    energy = outcome.energy[grid.island]
    loss, congested = energy * (point.delivery - 1), congestion(market, point, outcome) + 0 * energy
    lmp: Floats = energy + loss + congested
    lmp, congested = market.held(lmp), congested + (market.held(lmp) - lmp)
    return pd.DataFrame(
        np.column_stack([lmp, energy, loss, congested]) + 0.0, bus_labels(grid), _PARTS
    )


def constraints(market: Market, point: Point, outcome: Outcome) -> pd.DataFrame:
    """The user's constraints and those that entered, each at its more loaded end."""
    catalogue = market.catalogue
    near = catalogue.loaded(point.states(), 1 - 1e-6, 0 * outcome.excused)[0]
    picks = Picks.joined([catalogue.own(), outcome.picks, near])
    shadow = np.zeros(len(picks.item))
    shadow[len(catalogue.own().item) :][: len(outcome.shadow)] = outcome.shadow
    flow = point.measure(catalogue, picks)
    excess = catalogue.excess(picks.item, flow)
    order = np.lexsort((-excess, picks.event, picks.item, ~catalogue.is_own(picks.item)))
    names = pd.Index(catalogue.names(picks.take(order)), name="constraint", dtype=object)
    columns = {
        "flow": flow,
        "limit": catalogue.limits.loading(picks.item, flow)[1],
        "shadow_price": shadow,
        "violation": np.where(excess > 20 * GAVE_WAY, excess, 0),
    }
    table = pd.DataFrame({name: values[order] for name, values in columns.items()}, names)
    total = table["shadow_price"].groupby(level=0).sum()
    tightest = pd.Series(excess[order]).groupby(names, sort=False).idxmax().to_numpy(int)
    return table.iloc[tightest].assign(shadow_price=total)


def settlement(market: Market, offer: Offer, outputs: Floats, prices: pd.DataFrame) -> pd.Series:
    """$/h. What draws power pays as load: dispatchable load, and the sending end of a DC line."""
    grid = market.system.grid
    buys = (grid.gen["min_output"] < 0) & (grid.gen["max_output"] <= 0)
    supplied = grid.at_generator_buses(outputs * ~buys) + np.maximum(grid.dcline_injections, 0)
    net = market.fixed(offer, market.ac_losses) + grid.at_generator_buses(outputs)
    lmp, congested = (np.nan_to_num(prices[part].to_numpy()) for part in ("lmp", "congestion"))
    amounts = {
        "load_payment": lmp @ (supplied - net),
        "generator_payment": lmp @ supplied,
        "net_revenue": -lmp @ net,
        "congestion_revenue": -congested @ net,
        "loss_revenue": (congested - lmp) @ net,
    }
    return pd.Series(amounts, name="settlement") + 0.0


def load_prices(network: Network, prices: pd.DataFrame, load: pd.Series, by: Any) -> pd.DataFrame:
    """Only positive load weighs. A group that has none has no price."""
    if isinstance(by, str) and by in ("area", "zone"):
        groups = network.buses[by]
    elif isinstance(by, Mapping | pd.Series):
        given = pd.Series(by)
        positions = distinct_bus_positions(network._grid, given.index, "by")
        groups = given.set_axis(load.index[positions]).rename(given.name or "group")
    else:
        raise InputError(f"by must be 'area', 'zone', or a group for each bus, not {by!r}")
    weight = load.clip(lower=0)[groups.index]
    total = weight.groupby(groups).sum()
    weighted = prices.loc[groups.index].mul(weight, axis=0).groupby(groups).sum()
    return weighted.div(total.where(total > 0), axis=0).assign(load=total)
