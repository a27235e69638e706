"""The case of a command, and the files that its options name."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ..constraints import Constraint, Contingency
from ..contingency.contingency_list import Contingencies
from ..errors import InputError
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
)


def _refuse_overwrites(given: dict[str, object]) -> None:
    """No output may be another output, or an input."""
    paths = {name: Path(v) for name, v in given.items() if isinstance(v, str | Path)}
    files = {name: os.path.realpath(workbook_of(path) or path) for name, path in paths.items()}
    for name in files.keys() & _OUTPUTS:
        if list(files.values()).count(files[name]) > 1:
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

    def ids(self, table: str, text: str | None, marks: str = IN_LIST) -> Any:
        """The ids in a list of "bus", "branch" or "gen"."""
        if text is None:
            return None
        if not (ids := read_ids(self._grid, table, text, marks)):
            raise InputError(f"{text!r} holds no id; write a list like 1,4,9 or 10-20")
        return ids

    def outage(self, text: str | None) -> Any:
        """The branches that are lost together."""
        return self.ids("branch", text, IN_OUTAGE)

    def bus(self, text: int | str | None) -> Any:
        return None if text is None else read_id(self._grid, "bus", str(text))

    @cached_property
    def subsystems(self) -> dict[str, Group]:
        path = subsystems_option().get("subsystems")
        return {} if path is None else read_subsystems(path, self.net)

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
        return list(map(self.bus_or_group, split_ids(self._grid, "bus", text) or [text]))

    def transfers(self, text: str | None) -> Any:
        """The pairs of buses or groups in a list."""
        if text is None:
            return None
        return [tuple(map(self.bus_or_group, pair)) for pair in split_pairs(self._grid, text)]

    def monitored(self, text: str | None) -> Any:
        """A .mon file's list, or branches."""
        if text is not None and Path(text).suffix[1:].isalpha():
            skip = "skip_faulty" in shared_flags()
            return read_monitored(text, self.net, self.subsystems, skip_faulty=skip)
        return self.ids("branch", text)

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

    def constraints(self, path: str | None) -> list[Constraint]:
        return [] if path is None else read_constraints(path, self.net, decimal=self.decimal)

    def contingencies(self, given: str | None) -> Contingencies | None:
        if given is None or given.lower() in ("n-1", "n-2"):
            return given
        if given.lower() == "none" and not Path(given).exists():
            return None
        listed = self.read_changes(given)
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

    def outages(self, path: str | None) -> pd.DataFrame | None:
        if path is None:
            return None
        return read_outages(path, self.net, decimal=self.decimal, day_first=self._day_first)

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
