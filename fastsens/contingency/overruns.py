"""Find the unit that a pickup drives furthest past its limits."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from fastsens_kernels.arrays import Floats, Ints

from ..b_matrix.states import FlowState
from ..constraints import id_text
from ..errors import warn
from ..linalg.sparse import group_starts, values_at
from ..network.grid import Grid
from .effects import Effects

_LEAST_OVERRUN = 0.05  # MW; less would not show in the message

#: The least and the most MW by generator, in place of the case's.
Ranges: TypeAlias = tuple[Floats, Floats]


class Overrun(NamedTuple):
    excess: float
    place: int  # among the units that were given
    text: str  # such as 'to 120.0 MW, past its max_output of 100.0'


def furthest_past_limits(
    grid: Grid, units: Ints, before: Floats, after: Floats, ranges: Ranges | None = None
) -> Overrun | None:
    """Of these units with these outputs. One that is no further out than before does not count."""
    least, most = (mw[units] for mw in ranges or (grid.gen["min_output"], grid.gen["max_output"]))
    over, under = after - most, least - after
    is_worse = np.where(over > 0, 1, -1) * (after - before) > _LEAST_OVERRUN
    excess = np.where(is_worse, np.fmax(over, under), 0)
    if not excess.max(initial=0) > _LEAST_OVERRUN:
        return None
    worst = int(np.nanargmax(excess))
    limit, mw = ("max_output", most) if over[worst] > 0 else ("min_output", least)
    text = f"to {after[worst]:z,.1f} MW, past its {limit} of {mw[worst]:z,.1f}"
    return Overrun(excess[worst], worst, text)


def warn_of_overruns(studied: Iterable[tuple[Effects, FlowState]]) -> None:
    """Name the unit that a pickup drives furthest past its limits, if there is one."""
    if found := worst_overrun(studied):
        warn(found[1])


def worst_overrun(
    studied: Iterable[tuple[Effects, FlowState]], ranges: Ranges | None = None
) -> tuple[float, str] | None:
    """The MW by which it is past them, and what to say of it."""
    found = (each for effects, state in studied for each in _overruns(effects, state, ranges))
    return max(found, key=lambda each: each[0], default=None)


def _overruns(
    effects: Effects, state: FlowState, ranges: Ranges | None
) -> Iterator[tuple[float, str]]:
    """The MW past a limit, and what to say of it."""
    grid = effects.grid
    if not len(effects.losses.owner):
        return
    scheduled, shares = state.devices[: len(grid.gen)], effects.slack.supplying_units(grid)
    advice = "pickup is linear and stops at no limit"
    if effects.slack.kind != "headroom":
        advice += ', and the slack "headroom" shares it by what each unit can still give'
    before = scheduled - shares * grid.by_island(state.injections)[grid.island[grid.gen_bus]]
    for units, contingency, pickup in _greatest_pickups(effects, state, shares):
        after = scheduled[units] + pickup
        if worst := furthest_past_limits(grid, units, before[units], after, ranges):
            called = effects.contingencies.called(grid, contingency[worst.place])
            unit = id_text(grid.id_of("gen", units[worst.place]))
            what = f"the pickup takes generator {unit} {worst.text}"
            yield worst.excess, f"after {called} {what}; {advice}"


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
