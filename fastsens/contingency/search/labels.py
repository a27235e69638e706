"""From the numbers of a screen's contingencies to their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ...network.ids import OutagePair


@dataclass(frozen=True)
class ContingencyLabels:
    """The `listed` contingencies or their pairs are numbered first, then the flowgates' `own`."""

    listed: pd.Index
    in_pairs: bool
    own: Sequence[str]

    @property
    def count(self) -> int:
        size = len(self.listed)
        return size * (size - 1) // 2 if self.in_pairs else size

    @property
    def first_own(self) -> int:
        return len(self.listed) ** (2 if self.in_pairs else 1)

    @property
    def stride(self) -> int:
        """More than any number."""
        return max(1, self.first_own + len(self.own))

    def coded(self, numbers: Ints) -> tuple[Ints, pd.Index]:
        """Positions in a list of labels, and that list."""
        if not self.in_pairs:
            more = [*self.listed, *self.own] if self.own else None
            return numbers, pd.Index(more, tupleize_cols=False) if more else self.listed
        codes, distinct = pd.factorize(numbers)
        singles, size = self.listed.tolist(), len(self.listed)
        labels = (
            OutagePair((singles[number // size], singles[number % size]))
            if number < size * size
            else self.own[number - size * size]
            for number in distinct.tolist()
        )
        return codes, pd.Index(np.fromiter(labels, object, len(distinct)), tupleize_cols=False)

    def of(self, numbers: Ints) -> pd.Index:
        codes, labels = self.coded(numbers)
        return labels.take(codes)

    def of_unsolved(self, parts: list[Ints]) -> tuple[object, ...]:
        numbers = np.concatenate([np.empty(0, int), *parts])
        return tuple(self.of(np.unique(numbers)).tolist()) if len(numbers) else ()
