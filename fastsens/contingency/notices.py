"""The warnings of many periods, each kind once."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Mask

from ..errors import listing, warn

_NUMBERS = re.compile(r"-?\d[\d,.]*(?: and [\d,]+ more)?(?: -?\d[\d,.]*(?: and [\d,]+ more)?)*")


class Notices:
    """Warnings that differ only in their numbers are of one kind."""

    def __init__(self, labels: pd.Index) -> None:
        self._labels = labels
        self._by_kind: dict[str, dict[int, list[str]]] = {}

    def add(self, period: int, messages: Iterable[str]) -> None:
        for message in messages:
            by_period = self._by_kind.setdefault(_NUMBERS.sub("", message), {})
            by_period.setdefault(period, []).append(message)

    def give(self, is_solved: Mask, are_named: bool = True) -> None:
        """Those of each kind's first period, which is named unless all periods have the same.

        The periods that are not solved, as only an AC one can be, are named too.
        """
        for _, by_period in sorted(self._by_kind.items()):
            first, more = by_period[min(by_period)], len(by_period) - 1
            place = f"in period {self._labels[min(by_period)]}"
            place += f", and likewise in {more:,} more" * bool(more)
            is_everywhere = is_solved.any() and is_solved[list(by_period)].sum() == is_solved.sum()
            is_general = is_everywhere and all(own == first for own in by_period.values())
            for message in dict.fromkeys(first):
                warn(message if is_general or not are_named else f"{message} ({place})")
        if len(unsolved := self._labels[np.flatnonzero(~is_solved)]):
            warn(f"in period {listing(unsolved, 5)} the AC power flow has no solution")
