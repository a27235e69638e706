"""The warnings that are due for some contingencies. Every study gives them from here."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..b_matrix.states import FlowState, StateLayout
from ..case_formats.caveats import Affects
from ..constraints import id_text
from ..errors import listing, warn
from ..linalg.sparse import group_starts, row_of_entries, values_at
from ..network.grid import Grid
from ..network.ids import row_labels
from ..network.shift_keys import CANCELLED
from ..network.slack import SlackShares, warn_of_empty_references
from ..network.studied_load import hides_its_load
from .effects import Effects

_LEAST_OVERRUN = 1e-3  # MW


def warn_of_assumptions(
    grid: Grid,
    slack: SlackShares,
    batches: Sequence[Iterable[Effects]],
    state: FlowState | None,
    are_given: bool,
) -> None:
    """Give all that bear on flows. `are_given` says that the injections are the user's own.

    Without a `state`, nothing is said of the units' limits.
    """
    is_changed = warn_of_changes(grid, (each for some in batches for each in some), are_given)
    if are_given:
        return
    if not (state and warn_of_empty_references(grid, slack, state.injections)) and is_changed:
        warn_of_empty_references(grid, slack, None)
    if state and is_changed:
        warn_of_overruns((each, state) for some in batches for each in some)


def warn_of_changes(grid: Grid, batches: Iterable[Effects], are_given: bool = False) -> bool:
    """Give those that bear on factors too, and say whether anything changes at all."""
    lost: list[Ints] = []
    depleting: list[str] = []
    darkening: list[str] = []
    followed = np.zeros(len(grid.device_bus), bool)
    for effects in batches:
        if (listed := effects.contingencies).are_empty:
            continue
        lost.append(listed.branches.indices)
        darkening += [listed.called(grid, row) for row in row_of_entries(effects.dark)]
        depleting += [listed.called(grid, row) for row in _tripping_the_slack(effects)]
        if are_given:
            layout, entry = StateLayout.of(grid), effects.losses.entry
            followed[
                entry[(layout.devices <= entry) & (entry < layout.constant)] - layout.devices
            ] = 1
    if lost:
        warn_of_outages(grid, np.concatenate(lost))
    if darkening:
        warn(
            f"{listing(dict.fromkeys(darkening), 5)} leaves an island with no generator that can "
            "hold it up, so all of that island is cut off"
        )
    if depleting:
        warn(
            f"{listing(dict.fromkeys(depleting), 5)} trips the last generator of the slack, so the "
            "others pick up by their capacity; choose a distributed slack to share that otherwise"
        )
    if are_given:
        _warn_of_assumed_devices(grid, followed)
    return bool(lost)


def warn_of_outages(grid: Grid, branches: Ints) -> None:
    """Warn of what the case holds that the loss of these branches will not get right."""
    grid.announce(Affects.OUTAGES)
    several = branches[(grid.extra("branch", "parallel")[branches] > 1) & grid.branch_on[branches]]
    if len(several):
        warn(
            f"{grid.source}: branch {listing(row_labels(grid, np.unique(several)), 3)} stands for "
            "several parallel circuits, and its outage loses them all; to lose one, give each "
            "circuit a row of its own"
        )


def warn_of_singular(names: Sequence[object]) -> None:
    if len(names):
        warn(
            f"after contingency {listing(names)} reactances cancel and B is singular, so no flow "
            "can be found; that contingency is left out"
        )


def _tripping_the_slack(effects: Effects) -> Ints:
    """The contingencies that leave none of the slack, though they cut off none of its buses."""
    if not effects.stopped.nnz:
        return np.empty(0, int)
    contingency, island, _, left = effects.balances
    is_gone = abs(left) <= CANCELLED
    cut = effects.cut[contingency[is_gone]]
    is_there = effects.grid.island[cut.indices] == island[is_gone][row_of_entries(cut)]
    weights = abs(effects.slack.weights[cut.indices]) * is_there
    return contingency[is_gone][np.bincount(row_of_entries(cut), weights, cut.shape[0]) == 0]


def _warn_of_assumed_devices(grid: Grid, followed: Mask) -> None:
    """Injections by bus do not say how much of them is a given device's."""
    if followed[len(grid.gen) : grid.first_load].any():
        warn("a DC line that is lost loses its set-point in the case, whatever the injections")
    if followed[: len(grid.gen)].any():
        warn(
            "a generator that trips loses its output in the case, whatever the injections; "
            "to study another dispatch, set the outputs with `Network.replace`"
        )
    if (hidden := followed[grid.first_load :] & hides_its_load(grid)).any():
        warn(
            f"the injections do not tell the load at bus {listing(grid.bus_ids[hidden], 5)} from "
            "its units' MW, so a contingency takes the case's load there, scaled as the rest is"
        )


class _Overrun(NamedTuple):
    excess: float
    message: str


def warn_of_overruns(studied: Iterable[tuple[Effects, FlowState]]) -> None:
    """Name the unit that a pickup drives furthest past its limits, if there is one."""
    found = [each for effects, state in studied for each in _overruns(effects, state)]
    if found:
        warn(
            f"{max(found).message}; pickup is linear and stops at no limit, "
            'and the slack "headroom" shares it by what each unit can still give'
        )


def _overruns(effects: Effects, state: FlowState) -> Iterator[_Overrun]:
    grid = effects.grid
    if not len(effects.losses.owner):
        return
    least, most = grid.gen["min_output"], grid.gen["max_output"]
    scheduled, shares = state.devices[: len(grid.gen)], effects.slack.supplying_units(grid)
    before = scheduled - shares * grid.by_island(state.injections)[grid.island[grid.gen_bus]]
    for units, contingency, pickup in _greatest_pickups(effects, state, shares):
        after = scheduled[units] + pickup
        over, under = after - most[units], least[units] - after
        is_worse = np.where(over > 0, 1, -1) * (after - before[units]) > _LEAST_OVERRUN
        excess = np.where(is_worse, np.fmax(over, under), 0)
        if excess.max(initial=0) > _LEAST_OVERRUN:
            worst = excess.argmax()
            unit, limit = units[worst], "max_output" if over[worst] > 0 else "min_output"
            yield _Overrun(
                excess[worst],
                f"after {effects.contingencies.called(grid, contingency[worst])} the pickup takes "
                f"generator {id_text(grid.id_of('gen', unit))} to {after[worst]:z,.1f} MW, past "
                f"its {limit} of {grid.gen[limit][unit]:z,.1f}",
            )


def _greatest_pickups(
    effects: Effects, state: FlowState, shares: Floats
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Units, a contingency for each, and the MW that it then supplies: its least and its most."""
    grid, (contingency, island, surplus, left) = effects.grid, effects.balances
    short, unit_island = -(surplus @ state.vector(grid)), grid.island[grid.gen_bus]
    for depleted in np.flatnonzero(effects.is_depleted):
        own = effects.slack_after(contingency[depleted]).supplying_units(grid)
        units = np.flatnonzero(own * (unit_island == island[depleted]))
        yield units, np.full(len(units), contingency[depleted]), own[units] * short[depleted]
    rows = np.flatnonzero(~effects.is_depleted)
    starts = group_starts(island[rows], len(grid.island_size))
    for direction in (1, -1):
        ranked = rows[np.lexsort((direction * short[rows] / left[rows], island[rows]))]
        units = np.flatnonzero(shares)
        place = starts[unit_island[units]]
        # A unit that the most severe contingency takes out goes on to the next.
        while len(place := place[is_left := place < starts[unit_island[units] + 1]]):
            units, row = units[is_left], ranked[place]
            runs = effects.is_live(contingency[row], grid.gen_bus[units])
            runs &= values_at(effects.stopped, contingency[row], units) == 0
            yield (
                units[runs],
                contingency[row[runs]],
                (shares[units] * short[row] / left[row])[runs],
            )
            units, place = units[~runs], place[~runs] + 1
