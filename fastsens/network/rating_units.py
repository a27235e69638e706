"""What a branch's rating limits: its MW, its MVA or its current.

A current is given as MVA at nominal voltage. With S an end's MVA and V its voltage in per unit,

    flow = |S| · max(current / V, power)        at the end where that is more

The weights `current` and `power` are 1 for the limit that the rating states. A wider limit, such as
that of the other end, has the rating's share of it. A limit that there is not has 0.
"""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ..case_formats.columns import LIMITS_OF_A_RATING
from .grid import Grid


class RatingUnits(NamedTuple):
    """By branch. Unless they are `in_mva`, all ratings are in MW."""

    in_mva: bool
    current: Floats  # (from, to) × branches
    power: Floats

    @classmethod
    def of(cls, grid: Grid, letter: str, in_mva: bool = True) -> "RatingUnits":
        """For the rating with this letter, or where a branch lacks that, the one before it."""
        weights = np.zeros((3, grid.branch_count))
        for each in "abc"[: "abc".index(letter.lower()) + 1] * in_mva:
            own = np.array([grid.extra("branch", f"{name}_{each}") for name in LIMITS_OF_A_RATING])
            is_stated = own.any(axis=0) & ((grid.branch[f"rating_{each}"] > 0) | (each == "a"))
            weights[:, is_stated] = own[:, is_stated]
        return cls(in_mva, weights[:2], np.where(weights.any(axis=0), weights[2], 1))

    def take(self, branches: Ints) -> "RatingUnits":
        return RatingUnits(self.in_mva, self.current[:, branches], self.power[branches])

    def scale(self, magnitudes: Floats) -> Floats:
        """(from, to) × branches: the flow for 1 MVA at an end that has this voltage."""
        return np.maximum(self.current / magnitudes, self.power)

    def flows(self, power: Phasors, magnitudes: Floats) -> Floats:
        """At the more loaded end, from the MVA of (from, to) × branches. MW keep their sign."""
        ends = abs(power) * self.scale(magnitudes) if self.in_mva else power.real
        return np.where(abs(ends[0]) >= abs(ends[1]), ends[0], ends[1])
