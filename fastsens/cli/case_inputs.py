"""The case of a command, and the files that its options name."""

import os
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ..constraints import Constraint, Contingency, Monitored
from ..contingency.contingency_list import Contingencies
from ..errors import InputError, listing
from ..groups import Group
from ..network.grid import name_key
from ..network.id_grammar import (
    IN_LIST,
    IN_OUTAGE,
    plain_id,
    read_group,
    read_id,
    read_ids,
    read_slack_word_or_bus,
    split_ids,
    split_pairs,
)
from ..network.names import Names
from ..network.network import grid_of, read_case
from ..network.slack import SLACK_WORDS
from ..output.short_tables import ShortTables
from ..study_files.bids import read_bids
from ..study_files.constraints import read_constraints
from ..study_files.contingencies import read_contingencies
from ..study_files.psse.monitored import read_monitored
from ..study_files.psse.subsystems import read_subsystems
from ..study_files.series.generation import read_generation
from ..study_files.series.injections import read_injections, read_load
from ..study_files.series.outages import read_outages
from ..study_files.series.ratings import read_ratings
from ..study_files.slack_weights import read_slack
from ..text.workbook import workbook_of
from ..type_aliases import Slack
from .options import SlackOption, is_sheet, reading_options, shared_flags, subsystems_option
from .repeats import parts_of
from .study_lists import StudyLists

_OUTPUTS = (
    "output",
    "islanding",
    *(f"{name}_table" for name in ("bus", "branch", "generator", "control", "period")),
    "voltages",
    "generation",
    "shadow_prices",
    "generator_prices",
    "dc_setpoints",
    "phase_shifts",
    "shortage",
    "unenforced",
    "plot",
    "net_positions",
    "f0_all",
    "congestion",
    "shadow_price_series",
    "load_prices",
    "path_value",
)


def _refuse_overwrites(given: dict[str, object]) -> None:
    """No output may be another output, or an input."""
    files = [
        (name, os.path.realpath(workbook_of(Path(part)) or part))
        for name, value in given.items()
        if isinstance(value, str | Path)
        for part in (parts_of(value) if isinstance(value, str) else [str(value)])
    ]
    counts = Counter(file for _, file in files)
    for name, file in files:
        if name in _OUTPUTS and counts[file] > 1:
            raise InputError(f"{given[name]} is named twice; an output needs a file of its own")


def one_as_such(given: pd.Series | pd.DataFrame | None) -> pd.Series | pd.DataFrame | None:
    """A table of one period is that period."""
    return given.iloc[0] if isinstance(given, pd.DataFrame) and len(given) == 1 else given


class CaseInputs:
    """Each method takes an option's value, and gives what the library takes."""

    def __init__(self, case: str, decimal: str | None = None) -> None:
        _refuse_overwrites(click.get_current_context().params | subsystems_option())
        self.net, self.decimal = read_case(case, **reading_options()), decimal
        self._grid = grid_of(self.net)
        self.tables = ShortTables(Names(self._grid), "all" in shared_flags())
        self._day_first = shared_flags().get("day_first")

    @property
    def is_unrated(self) -> bool:
        """Whether no branch has any rating, so that finding no overload means nothing."""
        return not np.isfinite(self._grid.ratings("C", "B", "A")).any()

    def ids(self, table: str, text: str | None, marks: str = IN_LIST) -> Any:
        """The ids in a list of "bus", "branch" or "gen"."""
        if text is None:
            return None
        ids = [id_ for part in parts_of(text) for id_ in read_ids(self._grid, table, part, marks)]
        if not ids:
            raise InputError(f"{text!r} holds no id; write a list like 1,4,9 or 10-20")
        return ids

    def branches(self, text: str | None) -> Any:
        """The ids in a list of branches, in which a group stands for its branches and ties."""
        return None if text is None else self._lists.branches(text)

    def outage(self, text: str | None) -> Any:
        """The branches that are lost together."""
        return self.ids("branch", text, IN_OUTAGE)

    def bus(self, text: int | str | None) -> Any:
        return None if text is None else read_id(self._grid, "bus", str(text))

    @cached_property
    def subsystems(self) -> dict[str, Group]:
        groups: dict[str, Group] = {}
        for listed in subsystems_option().values():
            for path in parts_of(listed):
                more = read_subsystems(path, self.net)
                taken = set(map(name_key, groups))
                if repeated := [repr(name) for name in more if name_key(name) in taken]:
                    raise InputError(f"{path}: an earlier file defines {listing(repeated)} too")
                groups |= more
        return groups

    @property
    def _lists(self) -> StudyLists:
        return StudyLists(self._grid, self.subsystems)

    def group(self, text: int | str) -> Group | None:
        """The group of `area:3`, `zone:2:load`, a subsystem's name or a sheet of weights."""
        if not isinstance(text, str):
            return None
        for name, group in self.subsystems.items():
            if name_key(name) == name_key(text):
                return group
        if is_sheet(text):
            return Group(Path(text).stem, read_slack(text, self.net, decimal=self.decimal))
        return read_group(self._grid, text)

    def bus_or_group(self, text: int | str) -> Any:
        """A number is a bus, even if a subsystem has it for a name."""
        return self.group(plain_id(str(text))) or self.bus(text)

    def columns(self, text: str | None) -> Any:
        """The buses and groups in a list."""
        if text is None:
            return None
        lists = (split_ids(self._grid, "bus", part) or [part] for part in parts_of(text))
        return [self.bus_or_group(word) for words in lists for word in words]

    def transfers(self, text: str | None) -> Any:
        """The pairs of buses or groups in a list."""
        if text is None:
            return None
        pairs = (pair for part in parts_of(text) for pair in split_pairs(self._grid, part))
        return [tuple(map(self.bus_or_group, pair)) for pair in pairs]

    def monitored(self, text: str | None) -> Any:
        """What all the .mon files, groups and branches in a list monitor."""
        return None if text is None else self._lists.monitored(text, self._read_monitored)

    def _read_monitored(self, path: str) -> Monitored:
        skip = "skip_faulty" in shared_flags()
        return read_monitored(path, self.net, self.subsystems, skip_faulty=skip)

    def slack(self, slack: SlackOption, flag: str = "--slack") -> Slack:
        if isinstance(slack, Path):
            return read_slack(slack, self.net, decimal=self.decimal)
        if isinstance(slack, pd.Series):
            return slack.rename(self.bus)
        if slack is None:
            return None
        if group := self.group(slack):
            return group
        try:
            return read_slack_word_or_bus(self._grid, str(slack))
        except InputError:
            raise click.BadParameter(
                f"{slack!r} is not {', '.join(SLACK_WORDS)}, a bus, "
                "weights like 1=0.7,4=0.3, or a sheet",
                param_hint=repr(flag),
            ) from None

    def constraints(self, paths: str | None) -> list[Constraint]:
        files = () if paths is None else parts_of(paths)
        lists = (read_constraints(path, self.net, decimal=self.decimal) for path in files)
        return [constraint for listed in lists for constraint in listed]

    def contingencies(self, text: str | None) -> Contingencies | None:
        listed = None if text is None else self._lists.contingencies(text, self.read_changes)
        self.tables.names = self.tables.names.with_contingencies(listed)
        return listed

    def read_changes(self, path: str) -> list[Contingency]:
        skip = "skip_faulty" in shared_flags()
        return read_contingencies(
            path, self.net, self.subsystems, skip_faulty=skip, decimal=self.decimal
        )

    def injections(self, path: str | None) -> pd.Series | pd.DataFrame | None:
        if path is None:
            return None
        return read_injections(path, self.net, decimal=self.decimal, day_first=self._day_first)

    def periods(self, path: str | None) -> pd.Series | pd.DataFrame | None:
        return one_as_such(self.injections(path))

    def load(self, path: str | None) -> pd.Series | pd.DataFrame | None:
        if path is None:
            return None
        return read_load(path, self.net, decimal=self.decimal, day_first=self._day_first)

    def ratings(self, path: str | None) -> pd.DataFrame | None:
        if path is None:
            return None
        if path.upper() in ("A", "B", "C") and not Path(path).exists():
            raise click.UsageError(f"--ratings takes a file; for the letter, write --rating {path}")
        return read_ratings(path, self.net, decimal=self.decimal, day_first=self._day_first)

    def outages(self, paths: str | None) -> pd.DataFrame | None:
        """Planned outages. With several sheets, each row's label names its sheet."""
        if paths is None:
            return None
        tables = {
            path: read_outages(path, self.net, decimal=self.decimal, day_first=self._day_first)
            for path in parts_of(paths)
        }
        if len(tables) == 1:
            return tables[paths]
        return pd.concat(table.add_suffix(f" of {path}", axis=0) for path, table in tables.items())

    def bids(self, path: str | None) -> pd.DataFrame | None:
        if path is None:
            return None
        return read_bids(path, self.net, decimal=self.decimal, day_first=self._day_first)

    def generation(self, path: str | None) -> pd.Series | pd.DataFrame | None:
        """A table of one period holds in any."""
        if path is None:
            return None
        given = read_generation(path, self.net, decimal=self.decimal, day_first=self._day_first)
        return one_as_such(given)
