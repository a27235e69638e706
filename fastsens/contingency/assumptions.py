"""The warnings that keep a study's result from misleading. Every study gives them from here."""

from collections.abc import Iterable, Sequence

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..b_matrix.states import FlowState, StateLayout
from ..case_formats.caveats import Affects
from ..constraints import Constraint
from ..errors import listing, warn
from ..linalg.sparse import row_of_entries
from ..network.grid import Grid
from ..network.ids import row_labels
from ..network.shift_keys import CANCELLED
from ..network.slack import SlackShares, warn_of_empty_references
from ..network.studied_load import hides_its_load
from .effects import Effects
from .overruns import warn_of_overruns

_LEAST_SOUND_EMERGENCY = 0.2  # of the normal rating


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
            f"{_listing(darkening)} leaves an island with no generator in service that can hold it "
            "up, so all of that island is cut off"
        )
    if depleting:
        warn(
            f"{_listing(depleting)} trips a generator at the slack, which has no other, so the "
            "remaining units pick up by capacity; a distributed slack shares that in other ways"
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


def warn_of_no_ratings(
    grid: Grid, constraints: Sequence[Constraint], ratings: Floats, is_monitored: Mask | None = None
) -> None:
    """Warn if no flow has a limit. A branch that is not monitored has an infinite rating."""
    if not len(ratings) or np.isfinite(ratings).any() or any(map(_has_limit, constraints)):
        return
    if is_monitored is None or is_monitored.all():
        cause = "no branch has a rating"
    elif is_monitored.any():
        cause = "no branch has a rating among those that are monitored"
    else:
        cause = "no branch is monitored"
    warn(f"{grid.source}: {cause}, so none can be found overloaded")


def warn_of_placeholders(grid: Grid, emergency: Floats) -> None:
    """An emergency rating far under the normal one is a filler, and no limit."""
    normal = grid.branch["rating_a"]
    if len(odd := np.flatnonzero(emergency < _LEAST_SOUND_EMERGENCY * normal)):
        warn(
            f"{grid.source}: the emergency rating of branch {listing(row_labels(grid, odd), 3)} "
            f"looks like a placeholder ({emergency[odd[0]]:g} beside a rating A of "
            f"{normal[odd[0]]:g}), and is held all the same; choose another with `rating`"
        )


def warn_of_no_limits(constraints: Sequence[Constraint]) -> None:
    """A member of a nomogram needs none of its own."""
    if free := [each.name for each in constraints if not _has_limit(each)]:
        members = {t.name for each in constraints for t in each.terms if isinstance(t, Constraint)}
        if names := [repr(name) for name in free if name not in members]:
            warn(f"constraint {listing(names, 5)} has no limit, so it can never be overloaded")


def _has_limit(constraint: Constraint) -> bool:
    return constraint.bounds != (-np.inf, np.inf)


def _listing(called: list[str]) -> str:
    """'contingency 4, 17', for those that are each called so."""
    first, *rest = dict.fromkeys(called)
    return listing([first, *(name.removeprefix("contingency ") for name in rest)], 5)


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
