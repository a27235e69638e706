"""Local market power: its share of a price, and the bids that mitigate it (CAISO, 2011)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..clearing.api import run_market
from ..clearing.market import Market
from ..clearing.prices import congestion, unit_prices
from ..clearing.result import Dispatch, dispatch_of, one_interval
from ..constraints import Constraint, as_tuple
from ..dc.model import DCModel
from ..errors import InputError, raise_faults
from ..linear import selection, with_values
from ..network.arguments import require_kind
from ..network.ids import branch_positions, locate_bus, row_labels, row_positions
from ..network.watched import resolve_constraints
from .labelled import numbers, require_known

_NOISE = 1e-4  # $/MWh or MW


def _items(market: Market, given: Any) -> Ints:
    """The items of the limits that are named."""
    names = [getattr(item, "name", item) for item in as_tuple(given)]
    found = [market.catalogue.items_of(name) for name in names]
    faults = [
        f"there is no constraint {name!r}; a branch's is named like 'branch 17'"
        for name, items in zip(names, found, strict=True)
        if not items
    ]
    raise_faults("noncompetitive", faults)
    return np.array([item for items in found for item in items], int)


def mitigate(
    result: Dispatch, noncompetitive: Any, default_bids: Any, reference: int | None = None
) -> pd.DataFrame:
    """By generator: the `noncompetitive` part of its LMP, the `competitive_lmp`, and more.

    The part is taken against the `reference` bus, by default the case's. A unit for which it is
    positive is `mitigated`: no MW of it may bid above the `cap`, the higher of the competitive LMP
    and its default bid.
    """
    market, point, _, priced = one_interval(result)
    grid, named = market.system.grid, np.isin(priced.picks.item, _items(market, noncompetitive))
    part = congestion(market, point, priced._replace(shadow=priced.shadow * named))
    against = grid.reference.copy()
    if reference is not None:
        position = locate_bus(grid, reference)
        against[grid.island[position]] = position
    against = against[grid.island]
    reach = point.delivery / point.delivery[against] if market.lossy_rows else 1.0
    part = (part - reach * part[against])[grid.gen_bus]
    competitive = market.held(unit_prices(market, point, priced) - part)
    table = pd.DataFrame(
        {"noncompetitive": part, "competitive_lmp": competitive}, result.generation.index
    )
    return _with_bids(table, result, part > _NOISE, default_bids)


def two_run(result: Dispatch, noncompetitive: Any, default_bids: Any) -> pd.DataFrame:
    """The older method: a unit is `mitigated` if it runs higher than without those limits.

    The `competitive_lmp` and `competitive_output` are those of that other run.
    """
    market = one_interval(result)[0]
    dropped = _items(market, noncompetitive)
    free = dispatch_of(
        run_market(replace(market, catalogue=market.catalogue.without(dropped))), result._index
    )
    columns = {
        "output": result.generation,
        "competitive_output": free.generation,
        "competitive_lmp": free.prices["lmp"].to_numpy()[market.system.grid.gen_bus],
    }
    return _with_bids(
        pd.DataFrame(columns),
        result,
        result.generation > free.generation + 10 * _NOISE,
        default_bids,
    )


def _with_bids(
    table: pd.DataFrame, result: Dispatch, flagged: Any, default_bids: Any
) -> pd.DataFrame:
    market, defaults = result._settled.market, numbers(default_bids, "default_bids")
    defaults.index = table.index[
        row_positions(market.system.grid, list(default_bids.keys()), "generator")
    ]
    flagged = np.asarray(flagged) & market.offers[result._index].online
    require_known(
        table.index[flagged], defaults.index, "generator {} is mitigated, but has no default bid"
    )
    cap = np.where(
        flagged, np.fmax(table["competitive_lmp"], defaults.reindex(table.index)), np.inf
    )
    bid = market.bids.marginal(result.generation.to_numpy())
    return table.assign(mitigated=flagged, cap=cap, bid=bid, mitigated_bid=np.minimum(bid, cap))


def dispatch_mitigated(result: Dispatch, mitigation: pd.DataFrame) -> Dispatch:
    """The dispatch again, with each unit's bids held to its `cap` in `mitigation`."""
    if "cap" not in getattr(mitigation, "columns", ()):
        raise InputError("mitigation must be the table that `mitigate` or `two_run` gives")
    market = one_interval(result)[0]
    caps: Floats = (
        mitigation["cap"].reindex(result.generation.index, fill_value=np.inf).to_numpy(float)
    )
    return dispatch_of(run_market(replace(market, bids=market.bids.capped(caps))), result._index)


def radiality(dc: DCModel, branches: Any) -> pd.DataFrame:
    """By branch or constraint: `r`, the share of a transfer across it that it carries, and `ds`.

    r = SF(from) − SF(to) is 1 if it is radial. ds = SF(from) / r is 0 if the model's slack is on
    the from side, and 1 on the to side. A constraint's sides are its branches' ends, weighted by
    the sizes of their coefficients.
    """
    require_kind("dc", dc, DCModel)
    grid, system = dc.network._grid, dc._system
    if any(isinstance(item, Constraint) for item in as_tuple(branches)):
        terms = resolve_constraints(grid, branches).terms
        rows, labels = dc._rows(branches)
        readouts = rows.readouts(system.response)
    else:
        positions = branch_positions(grid, branches)
        terms, labels = selection(positions, grid.branch_count), row_labels(grid, positions)
        readouts = terms @ system.flows
    along, against = (with_values(terms, np.maximum(sign * terms.data, 0)) for sign in (1, -1))
    tails, heads = (
        selection(end, grid.bus_count) @ system.angles for end in (grid.tail, grid.head)
    )
    each, size = np.arange(len(labels)), abs(terms).sum(axis=1)
    at_from, at_to = (
        pd.Series(system.inverse.at(readouts, sides, each, each, system.quietly), labels) / size
        for sides in (along @ tails + against @ heads, along @ heads + against @ tails)
    )
    share = at_from - at_to
    return pd.DataFrame({"r": share, "ds": at_from / share.where(abs(share) > 1e-12) + 0.0})
