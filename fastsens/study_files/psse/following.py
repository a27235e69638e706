"""MW in a `.con` file that follow a load or a unit's output, such as 50 PERCENT of it."""

from dataclasses import dataclass, field
from typing import TypeAlias

# "bus" for a load, "gen" for a unit, or "from_end" or "to_end" for a DC line, and its position.
Followed: TypeAlias = tuple[str, int]


@dataclass(frozen=True)
class Amount:
    """`mva` in the case. In another period it changes by `shares` of what those change by."""

    mva: complex = 0j
    shares: dict[Followed, float] = field(default_factory=dict)

    @property
    def mw(self) -> float:
        return self.mva.real

    @property
    def real(self) -> "Amount":
        return Amount(complex(self.mw), self.shares)

    def __add__(self, other: "Amount") -> "Amount":
        shares = dict(self.shares)
        for followed, share in other.shares.items():
            shares[followed] = shares.get(followed, 0) + share
        return Amount(self.mva + other.mva, shares)

    def __sub__(self, other: "Amount") -> "Amount":
        return self + other * -1

    def __mul__(self, factor: float) -> "Amount":
        return Amount(self.mva * factor, {key: own * factor for key, own in self.shares.items()})
