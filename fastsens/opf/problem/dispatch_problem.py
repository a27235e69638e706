"""The optimization problem of a dispatch: by position, checked, and the same in every iteration.

Over intervals t, resources g (generators, free DC lines and shed load), buses i and monitored
elements m, in MW and $/MWh:

    minimize  Σ_t ( Σ_g C_g(q_g) + curtailment_penalty · Σ_g c_g + penalty · Σ_m v_m )

subject to, in each interval,

    output      p_g = q_g − c_g,    s_g ≤ q_g ≤ max_g,    0 ≤ c_g ≤ s_g − min_g
    injection   P_i = Σ_g E_gi p_g + fixed_i
    balance     Σ_i DF_i (P_i − P⁰_i) = 0    in each island                            [λ]
    limits      lower_m − v_m ≤ f⁰_k + Σ_i SF_ki (P_i − P⁰_i) ≤ upper_m + v_m          [μ_k]
    violations  v_m ≥ 0
    ramps       −down_g · minutes ≤ p_g(t) − p_g(t − 1) ≤ up_g · minutes,    p_g(0) = start_g

C is the bid, s the self-schedule (`min` for a unit without one) and c its curtailment. E is
`Resources.buses`. A row k is element m's flow at one end, in the base case or after one
contingency. SF is its shift factor, a PTDF or an OTDF, and all the rows of an element share one
violation. DF = 1 − loss factor is the delivery factor. P⁰ and f⁰ are the injections and flows of
the `OperatingPoint` at which DF and SF were taken. In the DC model that point makes no difference,
and the balance is Σ DF_i P_i = 0.

λ is the energy price. μ is the shadow price, positive where the upper limit binds and negative
where the lower does. `results/lmp.py` makes the LMPs of them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Mask

from ...b_matrix.dc_system import DCSystem
from ...network.network import Network
from .bids import Segments
from .interval_data import IntervalData
from .monitored_limits import MonitoredLimits
from .offer_curves import OfferCurves
from .pricing_run import MIN_RELAXATION, PricingRun
from .resources import Resources

_LARGE_MW = 1e3  # stands in for no limit


class RampLimits(NamedTuple):
    """Intervals × resources: the MW by which each may rise, and fall, into the interval."""

    up: Floats
    down: Floats

    @property
    def limited(self) -> Mask:
        return np.isfinite(self.up) | np.isfinite(self.down)

    def towards(self, direction: Floats) -> Floats:
        """The downward limit where `direction` is negative, and else the upward one."""
        return np.where(direction < 0, self.down, self.up)


@dataclass(frozen=True)
class DispatchProblem:
    network: Network
    system: DCSystem
    resources: Resources
    monitored_limits: MonitoredLimits
    interval_data: list[IntervalData]
    minutes: float
    start: Floats  # MW by resource before the first interval; NaN if free
    exact: bool
    ac_losses: bool
    lossy_shift_factors: bool
    penalty: float  # $/MWh on a violated limit
    curtailment_penalty: float  # $/MWh on a curtailed self-schedule
    pricing: PricingRun | None
    effectiveness: float  # a shift factor of smaller magnitude counts as 0
    max_rounds: int
    allowed_surplus: float = 0.0  # the share of the load by which supply may exceed it

    def clip_prices(self, prices: Floats) -> Floats:
        """Within the floor and the cap of any pricing run."""
        run = self.pricing
        return prices if run is None else np.clip(prices, run.price_floor, run.price_cap)

    @property
    def iterates(self) -> bool:
        """Whether one LP or QP is not yet the answer."""
        return bool(self.ac_losses or self.effectiveness)

    @property
    def counts_true_factors(self) -> bool:
        return self.ac_losses == self.lossy_shift_factors and not self.effectiveness

    def curtailed(self, outputs: Floats) -> Mask:
        """For outputs that are counted on through the intervals."""
        schedules = np.concatenate([data.self_schedule for data in self.interval_data])
        return np.asarray(schedules - outputs > MIN_RELAXATION)

    def segments(self, data: IntervalData) -> Segments:
        """The columns of q, the bids above each self-schedule, and of −c, which curtail it."""
        units = np.flatnonzero(data.self_schedule > data.min_output)
        curtailable = data.self_schedule[units] - data.min_output[units]
        zeros = np.zeros(len(units))
        parts = [
            data.bids.segments(data.self_schedule, data.max_output),
            Segments(units, zeros - self.curtailment_penalty, zeros, -curtailable, zeros),
        ]
        return Segments._make(map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def offer_curves(self) -> OfferCurves:
        return OfferCurves.of(self.interval_data, self.curtailment_penalty)

    @cached_property
    def typical_bid(self) -> float:
        """In the user's money for each MWh. Every tolerance on prices is a share of it."""
        data = self.interval_data[0]
        middle = np.clip([data.min_output, data.max_output], -_LARGE_MW, _LARGE_MW).mean(axis=0)
        bids = abs(data.bids.marginal(middle))[data.online]
        return float(np.median(bids[bids > 0])) if bids.any() else 1.0

    @cached_property
    def most_load(self) -> float:
        """MW in all, in any interval."""
        return max(float(abs(data.load).sum()) for data in self.interval_data)

    def fixed_injections(self, data: IntervalData, ac: bool) -> Floats:
        """MW by bus that no resource gives. Shunts are load only in the DC model."""
        return self.resources.fixed - data.load - (0 if ac else self.system.grid.shunt_load)

    @cached_property
    def ramp_limits(self) -> RampLimits:
        """From `ramp_agc`, and `ramp_down` if it differs. A unit that starts or stops is free."""
        grid = self.system.grid
        up, down = map(
            self.resources.padded, (grid.gen["ramp_agc"], grid.extra("gen", "ramp_down"))
        )
        online = np.array([~np.isnan(self.start), *(data.online for data in self.interval_data)])
        return RampLimits._make(
            np.where(online[:-1] & online[1:] & (rate > 0), rate * self.minutes, np.inf)
            for rate in (up, np.where(down > 0, down, up))
        )
