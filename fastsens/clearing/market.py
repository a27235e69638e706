"""What a dispatch is asked: by position, checked, and the same in every round."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ..constraints import is_number
from ..dc.system import System
from ..errors import InputError
from ..network.network import Network
from .bids import Bids, Segments
from .limits import Catalogue

# MW. In a pricing run, what gave way may give this much more, so that it can set the price.
_PRICING_ROOM = 0.01
GAVE_WAY = 1e-5  # MW of violation or curtailment that are more than a solver's rounding


@dataclass(frozen=True)
class PricingRun:
    """The administrative prices, in $/MWh, that set prices in place of the penalties."""

    bid_floor: float = -30.0  # of a self-schedule that had to be curtailed
    violation_price: float = 500.0  # of a limit that had to give way
    price_floor: float = -2500.0
    price_cap: float = 2500.0

    def __post_init__(self) -> None:
        if not all(map(is_number, vars(self).values())) or self.price_floor > self.price_cap:
            raise InputError(f"{self}: each must be a number, with the floor under the cap")
        if not (np.isfinite(self.bid_floor) and 0 < self.violation_price < np.inf):
            raise InputError(
                f"{self}: the bid floor must be finite, and the violation price positive"
            )


class Offer(NamedTuple):
    """One interval's load and generators."""

    label: Any  # None if there is only one
    load: Floats  # MW by bus
    delivery: Floats  # by bus: 1 / penalty factor, where the user gives those
    online: Mask  # by generator, as are the MW below
    least: Floats
    most: Floats
    scheduled: Floats  # `least`, or a self-schedule above it


class Concessions(NamedTuple):
    """What a scheduling run had to give up in one interval, for the pricing run."""

    excused: Floats  # MW by item
    curtailed: Floats  # MW by generator

    def room(self, given: Floats) -> Floats:
        return np.where(given > GAVE_WAY, given + _PRICING_ROOM, 0)


@dataclass(frozen=True)
class Market:
    network: Network
    system: System
    bids: Bids
    catalogue: Catalogue
    offers: list[Offer]
    minutes: float
    start: Floats  # MW by generator before the first interval; NaN if free
    ac_losses: bool
    lossy_rows: bool
    penalty: float  # $/MWh on a violated limit
    curtailment_penalty: float
    pricing: PricingRun | None
    effectiveness: float
    max_rounds: int
    spare: float = 0.0  # the share of the load by which supply may exceed it

    def held(self, prices: Floats) -> Floats:
        """Within the floor and the cap of any pricing run."""
        run = self.pricing
        return prices if run is None else np.clip(prices, run.price_floor, run.price_cap)

    def segments(self, offer: Offer, concessions: Concessions | None = None) -> Segments:
        """The bids above each self-schedule, and negative segments that curtail it."""
        parts = [self.bids.segments(offer.scheduled, offer.most)]
        units = np.flatnonzero(offer.scheduled > offer.least)
        depth, none = offer.scheduled[units] - offer.least[units], np.zeros(len(units))
        if concessions is not None and self.pricing is not None:
            cheap = np.minimum(concessions.room(concessions.curtailed[units]), depth)
            parts.append(Segments(units, none + self.pricing.bid_floor, none, -cheap, none))
            depth = depth - cheap
        parts.append(Segments(units, none - self.curtailment_penalty, none, -depth, none))
        return Segments._make(map(np.concatenate, zip(*parts, strict=True)))

    def fixed(self, offer: Offer, ac: bool) -> Floats:
        """MW by bus apart from the generators. In the AC model, shunts are part of the network."""
        grid = self.system.grid
        return grid.dcline_injections - offer.load - (0 if ac else grid.shunt_load)

    @property
    def ramp_limits(self) -> Floats:
        """Intervals × generators: the MW by which each may move into the interval.

        A unit that starts or stops is not held by its ramp.
        """
        rate = self.system.grid.gen["ramp_agc"]
        online = np.array([~np.isnan(self.start), *(offer.online for offer in self.offers)])
        return np.where(online[:-1] & online[1:] & (rate > 0), rate * self.minutes, np.inf)
