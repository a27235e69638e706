"""The table of `DCModel.remedial_actions`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.threads import Schedule, part_of

from ...b_matrix.dc_system import DCSystem
from ...constraints import Constraint, Contingency, Monitored, as_tuple, id_text
from ...contingency.contingency_list import is_word, resolve_contingencies
from ...contingency.study import Asked
from ...errors import InputError, SingularError, held_warnings, listing, warn
from ...network.grid import Grid
from ...network.ids import flat, outage_positions, row_labels
from ...network.slack import warn_of_empty_references
from ...type_aliases import BranchId
from ..changed import balanced, system_after
from .limits import Limits
from .new_bridges import new_bridges
from .openings import Openings, only_branches
from .splits import promising_splits, system_with

Actions: TypeAlias = str | Contingency | Iterable[Contingency | BranchId]

_LEAST_OVERLOAD = 1e-6  # MW
# With fewer openings, factoring the grid again for each is the quicker way.
_FEWEST_OPENINGS = 24
_COLUMNS = ("overload", "overloads", "new", "relief", "load_cut_off", "new_bridges")
_COUNTS = ("overloads", "new", "new_bridges")


class _Judge(NamedTuple):
    """Gives actions their `_COLUMNS`."""

    system: DCSystem  # without any action
    limits: Limits  # likewise
    asked: Asked

    def summed(self, excess: Floats) -> Floats:
        """Actions × the first four columns, from actions × limits."""
        action, limit = np.divmod(np.flatnonzero(excess > _LEAST_OVERLOAD), excess.shape[1])
        before = self.limits.worst.excess
        was_over = before > _LEAST_OVERLOAD
        amounts = excess[action, limit], None, ~was_over[limit]
        overload, count, new = (np.bincount(action, each, len(excess)) for each in amounts)
        return np.column_stack([overload, count, new, before[was_over].sum() - overload])

    def on(self, system: DCSystem) -> Floats:
        """The row of an action that leaves this system. The study's warnings have been given."""
        before, grid = self.system.grid, system.grid
        with held_warnings():
            limits = Limits(system, self.asked)
            by_branch, by_constraint = np.split(limits.worst.excess, [grid.branch_count])
        self.limits.emergency.unsolved |= limits.emergency.unsolved
        listed = before.listed_count
        excess = np.concatenate([by_branch[:listed], np.zeros(len(before.ties)), by_constraint])
        is_cut = before.bus_on & ~grid.bus_on[: before.bus_count]
        bridges = np.count_nonzero(grid.is_bridge[:listed] & ~before.is_bridge[:listed])
        return np.append(self.summed(excess[None]), [before.bus["load"][is_cut].sum(), bridges])


def remedy_table(system: DCSystem, actions: Actions, asked: Asked, how: Schedule) -> pd.DataFrame:
    """A row for each action, the best first."""
    asked = _for_any_grid(system.grid, asked)
    warn_of_empty_references(system.grid, system.slack, system.grid.injections)
    # Any action leaves the grid balanced, which matters to a contingency that joins islands.
    judge = _Judge(system, Limits(balanced(system), asked), asked)
    unsolved = judge.limits.study.labels[judge.limits.worst.unsolved]
    table = _splits(judge, how) if is_word(actions, "split") else _changes(judge, actions, how)
    if len(singular := table.index[table["overload"].isna()]):
        warn(f"after action {listing(singular, 5)} B is singular, so that action is left out")
    if judge.limits.emergency.unsolved:
        named = f"contingency {listing(unsolved)}" if len(unsolved) else "some contingencies"
        warn(
            f"after {named} reactances cancel and B is singular; each action is judged without the "
            "contingencies that leave it so"
        )
    table = table[table["overload"].notna()].astype(dict.fromkeys(_COUNTS, int))
    keys = table["new_bridges"], table["load_cut_off"], table["new"], table["overload"].round(6)
    return table.iloc[np.lexsort(keys)].rename_axis("action")


def _for_any_grid(grid: Grid, asked: Asked) -> Asked:
    """With no iterator, which is used up, and no mask, which a split grid outgrows."""
    contingencies, constraints, monitored, rating = asked
    if not (contingencies is None or isinstance(contingencies, str)):
        contingencies = as_tuple(contingencies)
    if not (monitored is None or isinstance(monitored, Monitored)):
        monitored = (outage_positions(grid, monitored, "monitored") + 1).tolist()
    return Asked(contingencies, as_tuple(constraints), monitored, rating)


def _reported(rows: Ints, how: Schedule) -> Iterator[int]:
    for done, row in enumerate(rows.tolist(), 1):
        yield row
        if how.progress:
            how.progress(done, len(rows))


def _splits(judge: _Judge, how: Schedule) -> pd.DataFrame:
    system, grid = judge.limits.system, judge.limits.system.grid
    splits = promising_splits(judge.limits)
    rows = np.full((len(splits), len(_COLUMNS)), np.nan)
    for row in _reported(np.arange(len(splits)), how):
        with suppress(SingularError), held_warnings():
            rows[row] = judge.on(system_with(system, splits[row]))
    buses = [grid.bus_ids.item(split.bus) for split in splits]
    moved = [tuple(grid.id_of("branch", k) for k in split.branches) for split in splits]
    labels = [
        f"split {bus} ({', '.join(map(id_text, branches))})"
        for bus, branches in zip(buses, moved, strict=True)
    ]
    table = pd.DataFrame(rows, pd.Index(labels, dtype=object), list(_COLUMNS))
    return table.assign(bus=buses, branches=pd.Series(moved, table.index, object))


def _changes(judge: _Judge, actions: Actions, how: Schedule) -> pd.DataFrame:
    system, grid = judge.system, judge.system.grid
    changes, labels, opened = _resolved(grid, actions)
    rows = np.full((len(labels), len(_COLUMNS)), np.nan)
    opened[np.isin(opened, _closed_again(judge))] = -1
    is_left = np.ones(len(labels), bool)
    if np.count_nonzero(opened >= 0) >= _FEWEST_OPENINGS:
        is_n_minus_1 = is_word(judge.asked.contingencies, "n-1")
        openings = Openings(judge.limits, np.unique(opened[opened >= 0]), is_n_minus_1)
        is_left, branches = ~np.isin(opened, openings.branches), openings.branches
        parts = openings.excesses(part_of(how, 0, int((~is_left).sum()), len(labels)))
        sums = np.vstack([np.empty((0, 4)), *map(judge.summed, parts)])
        by_branch = np.column_stack([sums, 0 * branches, new_bridges(grid, branches)])
        rows[~is_left] = by_branch[np.searchsorted(branches, opened[~is_left])]
    left = np.flatnonzero(is_left)
    rest = part_of(how, len(labels) - len(left), len(left), len(labels))
    for row in _reported(left, rest):
        change = changes[row] if isinstance(changes[row], Contingency) else [changes[row]]
        try:
            rows[row] = judge.on(system_after(system, change))
        except SingularError:
            continue
        except InputError as error:  # a contingency needs what the action has cut off
            raise InputError(f"after action {labels[row]}, {error}", error.faults) from None
    return pd.DataFrame(rows, labels, list(_COLUMNS))


def _resolved(grid: Grid, actions: Actions) -> tuple[tuple[Any, ...], pd.Index, Ints]:
    """The actions, their labels, and the branch that each only opens, or −1."""
    can_open = grid.branch_on & ~grid.is_bridge & (grid.extra("branch", "internal") == 0)
    if is_word(actions, "open"):
        labels = flat(row_labels(grid, np.flatnonzero(can_open)))
        return as_tuple(labels), labels, np.flatnonzero(can_open)
    if isinstance(actions, str):
        raise InputError(
            f"actions must be 'open', 'split', or a list of Contingency objects and branches, not "
            f"{actions!r}; fastsens.read_contingencies reads them from a file"
        )
    listed = resolve_contingencies(grid, changes := as_tuple(actions))
    assert listed.labels is not None
    opened = only_branches(listed)
    return changes, listed.labels, np.where(can_open[opened], opened, -1)


def _closed_again(judge: _Judge) -> Ints:
    """The branches that some contingency closes. It then undoes their opening."""
    given = judge.asked.contingencies
    entries = [*(given if isinstance(given, tuple) else ()), *judge.limits.constraints.constraints]
    changes = (each.contingency if isinstance(each, Constraint) else each for each in entries)
    closed = [k for each in changes if isinstance(each, Contingency) for k in each.close]
    return outage_positions(judge.system.grid, closed)
