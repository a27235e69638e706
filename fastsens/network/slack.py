"""The slack: which buses take up each island's imbalance, and in what shares."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ..constraints import is_number
from ..errors import InputError, listing, raise_faults, warn
from ..groups import Group
from ..type_aliases import Slack
from .amounts import amounts_by_bus
from .grid import Grid
from .references import holding_references, tied_buses
from .shift_keys import CANCELLED, group_weights

SLACK_WORDS = ("load", "generation", "participation", "capacity", "headroom")
NO_POWER = 1e-6  # MW


class SlackShares(NamedTuple):
    """A slack, by position."""

    weights: Floats  # by bus; they sum to 1 in each island
    unit_shares: Floats  # by generator: the part of its bus's weight that is lost if it trips
    unscaled: tuple[Floats, Floats]  # those two as they were given
    kind: str  # one of the `SLACK_WORDS`, "buses" or "group"

    def supplying_units(self, grid: Grid) -> Floats:
        """By generator: its share of its island's imbalance.

        A weight that is no unit's own goes to the units at its bus, unless it is a load's.
        """
        if self.kind == "load":
            return self.unit_shares
        unowned = self.weights - grid.by_bus(grid.gen_bus, self.unit_shares)
        return self.unit_shares + among_units(grid, unowned)


def among_units(grid: Grid, by_bus: Floats) -> Floats:
    """By generator: each bus's amount, shared among its units in service by capacity."""
    size = (grid.capacity + NO_POWER) * grid.gen_on
    total = grid.by_bus(grid.gen_bus, size)[grid.gen_bus]
    return np.asarray(by_bus[grid.gen_bus] * size / np.where(total > 0, total, 1))


def slack_shares(grid: Grid, slack: Slack, what: str = "slack") -> SlackShares:
    """The weights w of a single or distributed slack: bus i withdraws w[i] of its island's Σp.

    Before they are scaled to sum to 1 in each island, they are 1 at the given bus, the given
    weights, max(load, 0) for "load", or for another word a sum over the units in service.
    An island with no weight, as all are for None, takes its reference bus.
    Raises InputError, which calls the argument `what`, if an island's weights cancel.
    """
    if isinstance(slack, Group):
        kind, (weights, units) = "group", group_weights(grid, slack)
    elif kind := _word(grid, slack):
        weights, units = weights_of_word(grid, kind, what)
    else:
        kind, weights, units = "buses", _bus_weights(grid, slack, what), np.zeros(len(grid.gen))
    if len(grid.ties):  # where no weight is given, those references are the slack together
        is_tied = tied_buses(grid) & (grid.by_island(abs(weights)) == 0)[grid.island]
        weights, units = weights + is_tied, units + among_units(grid, 1.0 * is_tied)
    shares = scaled_slack(grid, weights, units, kind, what)
    _warn_of_extra_references(grid, grid.by_island(abs(weights)) == 0)
    return shares


def scaled_slack(
    grid: Grid, by_bus: Floats, by_unit: Floats, kind: str, what: str = "slack"
) -> SlackShares:
    """The slack with weights in these proportions. A single slack bus stands for its units."""
    total, magnitude = grid.by_island(by_bus), grid.by_island(abs(by_bus))
    faults = [
        f"the weights of buses {listing(grid.bus_ids[(grid.island == island) & (by_bus != 0)])} "
        "sum to 0"
        for island in np.flatnonzero((magnitude > 0) & (abs(total) <= CANCELLED * magnitude))
    ]
    raise_faults(what, faults)
    weights, unweighted = by_bus.copy(), magnitude == 0
    weights[grid.reference[unweighted]], total[unweighted] = 1.0, 1.0
    weights /= total[grid.island]
    is_single = (weights == 1) & (True if kind == "buses" else unweighted[grid.island])
    unit_shares = by_unit / total[grid.island[grid.gen_bus]]
    unit_shares += among_units(grid, is_single * (1 - grid.by_bus(grid.gen_bus, unit_shares)))
    return SlackShares(weights, unit_shares, (by_bus, by_unit), kind)


def slack_on(grid: Grid, slack: SlackShares) -> SlackShares:
    """The same slack, in a grid whose islands may have been joined."""
    return scaled_slack(grid, *slack.unscaled, slack.kind)


def remaining_slack(grid: Grid, slack: SlackShares, live: Mask, running: Mask) -> SlackShares:
    """The slack that is left at the `live` buses, with only the `running` units.

    With g the weights that are lost, it is (w − g) / (1 − Σg) in each island. Where no weight is
    left, the units share by capacity, and failing those the first bus takes all. An island with no
    live bus has no weight.
    """
    running = running & live[grid.gen_bus]
    units = slack.unit_shares * running
    weights = (slack.weights - grid.by_bus(grid.gen_bus, slack.unit_shares - units)) * live
    weights[abs(weights) <= np.finfo(float).eps * 8 * abs(slack.weights)] = 0
    if (depleted := abs(grid.by_island(weights)) <= CANCELLED).any():
        units = np.where(depleted[grid.island[grid.gen_bus]], grid.capacity * running, units)
        weights = np.where(depleted[grid.island], grid.by_bus(grid.gen_bus, units), weights)
        first = grid.first_in_each_island(np.argsort(~live, kind="stable"))
        weights[first] += live[first] & (grid.by_island(weights) == 0)
    total = grid.by_island(weights)
    total[total == 0] = 1
    weights, units = weights / total[grid.island], units / total[grid.island[grid.gen_bus]]
    # If a closing joins islands, each counts with what is left of the weights that it was given.
    given = grid.by_island(slack.unscaled[0])
    size = np.where(depleted, np.where(given == 0, 1, given), given * total)
    unscaled = weights * size[grid.island], units * size[grid.island[grid.gen_bus]]
    return SlackShares(weights, units, unscaled, slack.kind)


def warn_of_empty_references(grid: Grid, slack: SlackShares, injections: Floats | None) -> bool:
    """Warn if a reference bus with no unit balances these `injections`, and say whether one does.

    With None, warn if one would make up for what an outage loses.
    """
    has_unit = grid.at_generator_buses(np.ones(len(grid.gen))) > 0
    buses = grid.reference[(grid.by_island(abs(slack.unscaled[0])) == 0)]
    if not len(buses := buses[~has_unit[buses] & grid.bus_on[buses]]):
        return False
    if injections is None:
        is_at_work = grid.by_island(abs(grid.injections))[grid.island[buses]] > 0
        work = "makes up for what an outage trips or cuts off"
    else:
        supplied = -grid.by_island(injections)[grid.island[buses]]
        is_at_work = abs(supplied) > NO_POWER
        amounts = listing((f"{mw:,.6g}" for mw in supplied[is_at_work]), 5)
        work = f"supplies {amounts} MW to balance its island"
    if is_at_work.any():
        warn(
            f"{grid.source}: reference bus {listing(grid.bus_ids[buses[is_at_work]], 5)} has no "
            f"generator in service, yet {work}; put a unit there, or choose another `slack`"
        )
    return bool(is_at_work.any())


def _word(grid: Grid, slack: Slack) -> str:
    """The one of the `SLACK_WORDS` that it is, or ""."""
    if not isinstance(slack, str) or (word := slack.lower()) not in SLACK_WORDS:
        return ""
    # A bus of such a name was a slack before the word was.
    if word == "participation" and slack in grid.position_of_label.get("bus", ()):
        return ""
    return "" if word in ("capacity", "headroom") and word in grid.buses_by_name else word


def weights_of_word(grid: Grid, word: str, what: str = "slack") -> tuple[Floats, Floats]:
    """By bus and by generator, not scaled, for one of the `SLACK_WORDS`."""
    output, most = grid.gen["output"], grid.gen["max_output"]
    if word == "load":
        return np.maximum(grid.bus["load"], 0), np.zeros(len(output))
    if word == "generation":
        units = np.maximum(output, 0) * grid.gen_on
    elif word == "capacity":
        units = grid.capacity
    elif word == "headroom":
        # Beside a unit that has no limit, the others' headroom counts for nothing.
        island, unlimited = grid.island[grid.gen_bus], grid.gen_on & (most == np.inf)
        headroom = np.maximum(grid.capacity - output, 0) * grid.gen_on
        units = np.where(np.isin(island, island[unlimited]), unlimited, headroom)
    else:
        units = _participation(grid, what)
    return grid.at_generator_buses(units), units


def _participation(grid: Grid, what: str) -> Floats:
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
    is_bus = is_number(slack) or (isinstance(slack, str) and bool(grid.buses_by_name))
    if not (is_bus or isinstance(slack, Mapping | pd.Series)):
        raise InputError(
            f"{what} must be None, a bus, weights by bus, 'participation', 'capacity', 'headroom', "
            f"'load' or 'generation', not {slack!r}"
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
    """A reference bus with no unit in service would hold no angle in any tool."""
    marked = holding_references(grid)
    island = grid.island[marked]
    ignored = marked[(grid.reference[island] != marked) & unweighted[island]]
    if len(ignored):
        taken = np.unique(grid.reference[grid.island[ignored]])
        warn(
            f"{grid.source}: an island has several reference buses; bus "
            f"{listing(grid.bus_ids[taken])} is the slack, and not "
            f"{listing(grid.bus_ids[ignored])}. With references='all' (--references all) in "
            "read_case, each holds its angle"
        )
