"""What to trip and what to monitor, from the words, ids, groups and files that are typed."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Mask

from ..constraints import Contingency, Monitored, id_text
from ..contingency.contingency_list import Contingencies, resolve_contingencies
from ..errors import InputError, warn
from ..groups import Group
from ..network.grid import Grid, name_key
from ..network.id_grammar import (
    IN_OUTAGE,
    names_one,
    read_id,
    read_ids,
    read_members,
    split_ids,
    typed_id,
)
from ..network.ids import bus_positions, outage_positions, without_switches
from .options import is_sheet
from .repeats import parts_of

_WORDS = ("n-1", "n-2", "none", "generators")
_TIGHTEST = {"min_voltage": "max", "max_voltage": "min", "max_drop": "min", "max_rise": "min"}


class StudyLists:
    """Reads the entries of a list. A group stands for the branches with an end in it."""

    def __init__(self, grid: Grid, subsystems: Mapping[str, Group]) -> None:
        self._grid = grid
        self._subsystems = {name_key(name): group for name, group in subsystems.items()}

    def branches(self, text: str) -> list[Any]:
        """The ids in a list of branches and groups."""
        grid, ids = self._grid, list[Any]()
        for part in parts_of(text):
            for word in self._words(part):
                if (in_group := self._in_group(word)) is None:
                    ids.append(read_id(grid, "branch", word) if isinstance(word, str) else word)
                else:
                    rows = np.flatnonzero(in_group[: grid.listed_count]).tolist()
                    ids += [grid.id_of("branch", row) for row in rows]
        return ids

    def monitored(self, text: str, read_file: Callable[[str], Monitored]) -> Any:
        """Branches, or a `Monitored` if there is a .mon file among them."""
        files, branches = list[Monitored](), list[Any]()
        for entry in self._entries(text):
            if self._is_file(entry) and Path(entry).suffix:
                files.append(read_file(entry))
            else:
                branches += self.branches(entry)
        if not files:
            return branches
        voltages = pd.concat([file.voltages for file in files])
        return Monitored(
            (*branches, *(branch for file in files for branch in file.branches)),
            tuple(dict.fromkeys(each for file in files for each in file.constraints)),
            voltages.groupby(level=0, sort=False).agg(_TIGHTEST),
        )

    def contingencies(
        self, text: str, read_file: Callable[[str], Sequence[Contingency]]
    ) -> Contingencies | None:
        """The word n-1 or n-2, None, or a list. What two entries both hold counts once."""
        entries = self._entries(text)
        if len(entries) == 1 and (word := _word(entries[0])) in ("n-1", "n-2", "none"):
            return None if word == "none" else word
        listed: list[Any] = []
        for entry in entries:
            if (word := _word(entry)) in ("n-2", "none"):
                raise InputError(f"--contingencies {word} cannot be combined with another list")
            if word == "n-1":
                listed += self._single_outages(np.ones(self._grid.branch_count, bool))
            elif word == "generators":
                listed += self._generator_trips()
            elif self._is_file(entry):
                listed += read_file(entry)
            else:
                listed += self._typed_outages(entry)
        return list(dict.fromkeys(listed))

    def _entries(self, text: str) -> list[str]:
        """Each part, cut at its commas if it holds a word or a file beside something else."""
        entries = []
        for part in parts_of(text):
            pieces = [piece for piece in map(str.strip, part.split(",")) if piece]
            is_mixed = any(_word(piece) or self._is_file(piece) for piece in pieces)
            is_whole = _exists(part) or _exists(Path(part).parent)
            entries += pieces if is_mixed and not is_whole else [part]
        return entries

    def _is_file(self, text: str) -> bool:
        if names_one(self._grid, "branch", text) and not _exists(text):
            return False
        is_public_table = text.lower().startswith("contab_")
        has_ending = Path(text).suffix[1:].isalpha() and ":" not in Path(text).name
        return _exists(text) or is_sheet(text) or has_ending or is_public_table

    def _words(self, text: str) -> list[int | str]:
        if not (words := split_ids(self._grid, "branch", text)):
            raise InputError(f"{text!r} holds no id; write a list like 1,4,9 or 10-20")
        return words

    def _in_group(self, word: int | str) -> Mask | None:
        """By branch: whether it has an end in this area, zone or subsystem. None for an id."""
        grid = self._grid
        if isinstance(word, int) or names_one(grid, "branch", word):
            return None
        if subsystem := self._subsystems.get(name_key(word)):
            buses = bus_positions(grid, list(subsystem.weights))
        elif (members := read_members(grid, word)) is not None:
            buses = np.flatnonzero(members)
        else:
            return None
        return np.isin(grid.from_bus, buses) | np.isin(grid.to_bus, buses)

    def _single_outages(self, is_chosen: Mask) -> list[Any]:
        """Those of N-1 that take out one of these branches."""
        every = resolve_contingencies(self._grid, "n-1")
        assert every.labels is not None
        return list(every.labels[every.branches @ is_chosen.astype(float) > 0].tolist())

    def _generator_trips(self) -> list[Contingency]:
        grid = self._grid
        units: list[Any] = [grid.id_of("gen", k) for k in np.flatnonzero(grid.gen_on).tolist()]
        return [Contingency(f"generator {id_text(unit)}", generators=[unit]) for unit in units]

    def _typed_outages(self, text: str) -> list[Any]:
        """Each branch in turn, and those that are joined by + together."""
        outages = []
        for word in self._words(text):
            if (in_group := self._in_group(word)) is not None:
                outages += self._single_outages(in_group)
                continue
            try:
                lost = read_ids(self._grid, "branch", str(word), IN_OUTAGE)
            except InputError as error:
                raise InputError(
                    f"--contingencies: {word!r} is not a file, a branch, a group like area:1, or "
                    f"one of {', '.join(_WORDS)}. As a branch: {error}"
                ) from None
            ids = list(dict.fromkeys(map(self._own_id, lost)))
            name = "+".join(str(typed_id(id_)) for id_ in ids)
            outages.append(ids[0] if len(ids) == 1 else Contingency(name, ids))
        return outages

    def _own_id(self, branch: Any) -> Any:
        """The id that results have for it, however it was spelt."""
        grid = self._grid
        positions = outage_positions(grid, [branch], "--contingencies")
        if not grid.branch_on[positions].any():
            warn(f"--contingencies: branch {typed_id(branch)} is out of service already")
        is_plain = len(positions) == 1 and not len(without_switches(grid, [branch])[1])
        return grid.id_of("branch", int(positions[0])) if is_plain else branch


def _word(text: str) -> str | None:
    """One of the words, unless a file has that name."""
    word = text.strip().lower()
    is_hidden = word in ("none", "generators") and _exists(text)
    return word if word in _WORDS and not is_hidden else None


def _exists(path: str | Path) -> bool:
    """Whether it is a file or a pipe. Unlike `Path.exists`, this takes a text of any length."""
    return os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112
