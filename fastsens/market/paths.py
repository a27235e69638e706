"""The value of a financial transmission right (FTR), by the constraints that make it."""

import numpy as np
import pandas as pd

from ..errors import InputError, held_warnings, listing, warn
from ..groups import Group
from ..network.shift_keys import resolve_keys
from ..opf.results.dispatch import Dispatch, one_interval
from ..opf.results.interval_dispatch import IntervalDispatch, congestion_of, solutions_of
from ..type_aliases import BusId


def path_value(
    result: Dispatch | IntervalDispatch, source: BusId | Group, sink: BusId | Group
) -> pd.Series:
    """$ by constraint that 1 MW of FTR from `source` to `sink` earns, with the largest first.

    Each end is a bus or a `Group` (a hub). The value is Σ shadow price × the path's shift factor ×
    hours, over all intervals, or for one hour of a single dispatch. It adds up to the congestion
    price at the sink less that at the source, before any floor or cap.

    Raises InputError for an unknown bus, and warns if an end has no price in some intervals.
    """
    if not isinstance(result, Dispatch | IntervalDispatch):
        raise InputError(f"path_value takes the result of a dispatch, not {type(result).__name__}")
    is_one = isinstance(result, Dispatch)
    problem = (
        one_interval(result)[0] if isinstance(result, Dispatch) else solutions_of(result).problem
    )
    keys, _ = resolve_keys(grid := problem.system.grid, [source, sink], "path_value")
    ends = keys.weights.toarray()
    buses = np.flatnonzero(ends.any(axis=0))
    if isinstance(result, Dispatch):
        lmp = result.prices["lmp"].to_numpy()[None, buses]
        value = result.price_shares(np.asarray(ends.any(axis=0))) @ (ends[1] - ends[0])[buses]
    else:
        lmp = solutions_of(result).lmp[:, buses][solutions_of(result).is_solved]
        with held_warnings():  # the dispatch has given them
            value = congestion_of(result).value(ends[0] - ends[1])
    if (unpriced := np.isnan(lmp)).any():
        when = "" if is_one else f" in {unpriced.any(axis=1).sum():,} of the intervals"
        warn(
            f"bus {listing(grid.bus_ids[buses[unpriced.any(axis=0)]], 5)} has no price{when}, so "
            "its congestion price counts as 0"
        )
    return (value + 0.0).rename("value").sort_values(key=abs, ascending=False, kind="stable")
