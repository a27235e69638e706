"""The slack: which buses take up each island's imbalance, and in what shares."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..case_formats.columns import REFERENCE_BUS
from ..constraints import is_number
from ..errors import InputError, listing, raise_faults, warn
from ..groups import Group
from ..type_aliases import Slack
from .amounts import amounts_by_bus
from .grid import Grid
from .shift_keys import CANCELLED, group_weights

SLACK_WORDS = ("load", "generation", "participation")
_NO_POWER = 1e-6  # MW


class SlackShares(NamedTuple):
    """A slack, by position."""

    weights: Floats  # by bus; they sum to 1 in each island
    unit_shares: Floats  # by generator: the part of its bus's weight that is lost if it trips
    empty_references: Ints  # the buses that are the slack by default, though they have no unit
    unscaled: tuple[Floats, Floats] | None = None  # the first two as they were given


def slack_shares(grid: Grid, slack: Slack, what: str = "slack") -> SlackShares:
    """The weights w of a single or distributed slack: bus i withdraws w[i] of its island's Σp.

    Before they are scaled to sum to 1 in each island, they are 1 at the given bus, the given
    weights, max(load, 0) for "load", or a sum over the units in service: of max(output, 0) for
    "generation", and of their participation factors for "participation".
    An island with no weight, as all are for None, takes its reference bus.
    Raises InputError, which calls the argument `what`, if an island's weights cancel.
    """
    if isinstance(slack, Group):
        return _scaled(grid, *group_weights(grid, slack), what)
    if (units := _unit_weights(grid, slack, what)) is not None:
        return _scaled(grid, grid.at_generator_buses(units), units, what)
    return _scaled(grid, _bus_weights(grid, slack, what), np.zeros(len(grid.gen)), what)


def slack_on(grid: Grid, slack: SlackShares) -> SlackShares:
    """The same slack, in a grid whose islands may have been joined."""
    return weighted_slack(grid, *(slack.unscaled or slack[:2]))


def weighted_slack(grid: Grid, weights: Floats, units: Floats) -> SlackShares:
    """From weights by bus and by generator. It is not the user's, so nothing is warned of."""
    with warnings.catch_warnings(action="ignore"):
        return _scaled(grid, weights, units, "slack")


def _scaled(grid: Grid, given: Floats, units: Floats, what: str) -> SlackShares:
    weights = given.copy()
    total = np.bincount(grid.island, weights)
    magnitude = np.bincount(grid.island, abs(weights))
    faults = [
        f"the weights of buses {listing(grid.bus_ids[(grid.island == island) & (weights != 0)])} "
        "sum to 0"
        for island in np.flatnonzero((magnitude > 0) & (abs(total) <= CANCELLED * magnitude))
    ]
    raise_faults(what, faults)
    unweighted = magnitude == 0
    weights[grid.reference[unweighted]], total[unweighted] = 1.0, 1.0
    _warn_of_extra_references(grid, unweighted)
    references = grid.reference[unweighted]
    has_unit = np.bincount(grid.gen_bus[grid.gen_on], minlength=grid.bus_count)[references] > 0
    return SlackShares(
        weights / total[grid.island],
        units / total[grid.island[grid.gen_bus]],
        references[~has_unit],
        (given, units),
    )


def warn_of_empty_references(grid: Grid, slack: SlackShares, after_outages: bool) -> None:
    """For flows at the case's own injections: warn if a bus with no unit balances an island.

    It does so if the island's injections do not sum to 0, and may after any outage.
    """
    if not len(buses := slack.empty_references):
        return
    island = grid.island[buses]
    supplied = -np.bincount(grid.island, grid.injections)[island]
    advice = "put a unit there, or choose another `slack`"
    if (supplying := abs(supplied) > _NO_POWER).any():
        amounts = listing((f"{mw:,.6g}" for mw in supplied[supplying]), 5)
        warn(
            f"{grid.source}: reference bus {listing(grid.bus_ids[buses[supplying]], 5)} has no "
            f"generator in service, yet supplies {amounts} MW to balance its island; {advice}"
        )
    elif after_outages and (live := np.bincount(grid.island, abs(grid.injections))[island]).any():
        warn(
            f"{grid.source}: reference bus {listing(grid.bus_ids[buses[live > 0]], 5)} has no "
            f"generator in service, yet makes up for what an outage trips or cuts off; {advice}"
        )


def _unit_weights(grid: Grid, slack: Slack, what: str) -> Floats | None:
    """By generator, or None if the slack is not made of units."""
    word = slack.lower() if isinstance(slack, str) else None
    if word == "generation":
        return np.maximum(grid.gen["output"], 0) * grid.gen_on
    # A bus of this name was a slack before the word was.
    if word != "participation" or slack in grid.position_of_label.get("bus", ()):
        return None
    weights = np.where(grid.gen_on, grid.gen["participation"], 0)
    faults = [
        f"generator {grid.id_of('gen', unit)} has a participation of {weights[unit]}"
        for unit in np.flatnonzero(~np.isfinite(weights)).tolist()
    ]
    if not weights.any():
        faults.append("no generator in service has a participation factor")
    raise_faults(what, faults)
    return weights


def _bus_weights(grid: Grid, slack: Slack, what: str) -> Floats:
    if slack is None:
        return np.zeros(grid.bus_count)
    if isinstance(slack, str) and slack.lower() == "load":
        return np.maximum(grid.bus["load"], 0)
    is_bus = is_number(slack) or (isinstance(slack, str) and bool(grid.buses_by_name))
    if not (is_bus or isinstance(slack, Mapping | pd.Series)):
        raise InputError(
            f"{what} must be None, a bus, weights by bus, 'participation', 'load' or "
            f"'generation', not {slack!r}"
        )
    weights = amounts_by_bus(grid, {slack: 1.0} if is_bus else slack, what)
    if not weights.any():
        raise InputError(f"{what}: the weights sum to 0")
    alone = grid.island_size[grid.island] == 1
    if not weights[~alone].any() and not alone.all():
        buses = listing(grid.bus_ids[weights != 0])
        raise InputError(f"{what}: bus {buses} has no branch in service, so it can balance nothing")
    return weights


def _warn_of_extra_references(grid: Grid, unweighted: Mask) -> None:
    marked = np.flatnonzero(grid.bus["type"] == REFERENCE_BUS)
    island = grid.island[marked]
    ignored = marked[(grid.reference[island] != marked) & unweighted[island]]
    if len(ignored):
        taken = np.unique(grid.reference[grid.island[ignored]])
        warn(
            f"{grid.source}: an island has several reference buses; bus "
            f"{listing(grid.bus_ids[taken])} is the slack, "
            f"and not {listing(grid.bus_ids[ignored])}"
        )
