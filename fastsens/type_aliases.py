"""What the arguments of public calls may be. `docs/conventions.md` explains the ids."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .groups import Group

# An id is a number, or the label that another tool gave, such as "north" or ("line", 5).
BusId: TypeAlias = int | np.integer | str
BranchId: TypeAlias = int | np.integer | tuple[Hashable, ...]  # also (from, to[, circuit])
GeneratorId: TypeAlias = int | np.integer | str | tuple[Hashable, ...]
DCLineId: TypeAlias = int | np.integer | tuple[Hashable, ...]
ElementId: TypeAlias = BranchId | GeneratorId | DCLineId

# A set of ids is one id, several, or a boolean mask over all of them.
# A list of bools passes as one of ids. A second Iterable here would make mypy refuse [1, (2, 3)].
BooleanMask: TypeAlias = pd.Series | NDArray[np.bool_]
Buses: TypeAlias = BusId | Iterable[BusId] | BooleanMask
Branches: TypeAlias = BranchId | Iterable[BranchId] | BooleanMask
Generators: TypeAlias = GeneratorId | Iterable[GeneratorId] | BooleanMask
DCLines: TypeAlias = DCLineId | Iterable[DCLineId] | BooleanMask
BusesOrGroups: TypeAlias = BusId | Group | Iterable[BusId | Group] | BooleanMask
Transfers: TypeAlias = Iterable[tuple[BusId | Group, BusId | Group]]  # (source, sink)

# A mapping's keys are invariant: with the ids' type here, a dict[int, float] would be refused.
AmountsByBus: TypeAlias = Mapping[Any, float] | pd.Series
AmountsByGenerator: TypeAlias = Mapping[Any, float] | pd.Series
GroupsByBus: TypeAlias = Mapping[Any, Hashable] | pd.Series | Iterable[Group]  # zones
Injections: TypeAlias = AmountsByBus | pd.DataFrame  # one period, or periods × buses

SlackWord: TypeAlias = Literal["load", "generation", "participation", "capacity", "headroom"]
Slack: TypeAlias = BusId | Group | SlackWord | AmountsByBus | None
FilePath: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = Callable[[int, int], None]  # (done, total)
