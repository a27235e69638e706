"""The optimization problem of a dispatch: by position, checked, and the same in every iteration.

Over intervals t, resources g (generators, free DC lines, shed load and phase shifters), buses i
and monitored elements m, in MW and $/MWh:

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
and the balance is Σ DF_i P_i = 0. A phase shifter adds its own term to the flows, and in the AC
model to the balance.

λ is the energy price. μ is the shadow price, positive where the upper limit binds and negative
where the lower does. `results/lmp.py` makes the LMPs of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import FlowState
from ...contingency.flow_limits import FlowLimits
from ...contingency.overruns import worst_overrun
from ...network.network import Network
from .bids import Segments
from .intervals import IntervalData, Intervals
from .monitored_limits import MonitoredLimits
from .offer_curves import OfferCurves
from .pricing_run import MIN_RELAXATION, PricingRun
from .resources import Resources
from .topologies import Topology


class RampLimits(NamedTuple):
    """Intervals × resources: the MW by which each may rise, and fall, into the interval."""

    up: Floats
    down: Floats


@dataclass(frozen=True)
class DispatchProblem:
    network: Network
    system: DCSystem
    resources: Resources
    monitored_limits: MonitoredLimits
    intervals: Intervals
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
    typical_bid: float  # in the user's money for each MWh; tolerances on prices are shares of it
    allowed_surplus: float = 0.0  # the share of the load by which supply may exceed it
    penalties: Floats | None = None  # in a redispatch: by monitored element, in place of `penalty`

    @property
    def is_redispatch(self) -> bool:
        """Whether its cost is MW moved, and not money."""
        return self.penalties is not None

    def penalty_on(self, elements: Ints) -> Floats:
        return (
            np.full(len(elements), self.penalty)
            if self.penalties is None
            else self.penalties[elements]
        )

    def take(self, some: slice | Ints, start: Floats | None = None) -> "DispatchProblem":
        """For some of the intervals. Without a `start`, each unit starts free."""
        start = np.full(len(self.start), np.nan) if start is None else start
        return replace(self, intervals=self.intervals.take(some), start=start)

    @property
    def topology(self) -> Topology:
        """That of the first interval."""
        return self.intervals.topologies[self.intervals.topology[0]]

    def on(self, topology: Topology) -> "DispatchProblem":
        """With the grid after some planned outages."""
        system, resources, _ = topology
        limits = self.monitored_limits.on(system.grid)
        return replace(self, system=system, resources=resources, monitored_limits=limits)

    def on_their_grid(self, numbers: Ints) -> "DispatchProblem":
        """For intervals that have the same planned outages."""
        some = self.take(slice(None) if len(numbers) == len(self.intervals) else numbers)
        return some.on(some.topology)

    def in_interval(self, data: IntervalData) -> "DispatchProblem":
        """With that interval's own grid and ratings. Each `OperatingPoint` has such a one."""
        own = self if data.topology.system is self.system else self.on(data.topology)
        if not len(data.ratings.branches):
            return own
        return replace(own, monitored_limits=own.monitored_limits.with_ratings(data.ratings))

    @cached_property
    def scheduled_limits(self) -> tuple[Ints, Floats]:
        """The elements whose ratings follow a schedule, and intervals × those: their MW."""
        return self.monitored_limits.scheduled(self.intervals.ratings.at(self.intervals.numbers))

    def limits_at(self, intervals: Ints, elements: Ints) -> FlowLimits:
        """For each pair of those, which are broadcast together."""
        limits, (scheduled, mw) = self.monitored_limits.limits, self.scheduled_limits
        if not len(scheduled):
            return limits.of(elements)
        column = np.full(len(limits.upper), -1)
        column[scheduled] = np.arange(len(scheduled))
        is_scheduled, own = column[elements] >= 0, mw[intervals, column[elements]]
        lower, upper = limits.of(elements)
        return FlowLimits(np.where(is_scheduled, -own, lower), np.where(is_scheduled, own, upper))

    def clip_prices(self, prices: Floats) -> Floats:
        """Within the floor and the cap of any pricing run."""
        run = self.pricing
        return prices if run is None else np.clip(prices, run.price_floor, run.price_cap)

    def paid_prices(self, lmp: Floats, load: Floats) -> Floats:
        """By bus. A shortage price is a cap too, since one more MW can be shed."""
        if shortage := self.resources.shortage_price:
            lmp = np.minimum(lmp, np.where(load >= 0, shortage, np.inf))
        return self.clip_prices(lmp)

    @property
    def iterates(self) -> bool:
        """Whether one LP or QP is not yet the answer."""
        return bool(self.ac_losses or self.effectiveness)

    @property
    def counts_true_factors(self) -> bool:
        return self.ac_losses == self.lossy_shift_factors and not self.effectiveness

    def curtailed(self, outputs: Floats) -> Mask:
        """For outputs that are counted on through the intervals."""
        return np.asarray(self.intervals.self_schedule.ravel() - outputs > MIN_RELAXATION)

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
        return OfferCurves.of(self.intervals, self.curtailment_penalty)

    @cached_property
    def most_load(self) -> float:
        """MW in all, in any interval."""
        return float(abs(self.intervals.load).sum(axis=1).max())

    def worst_overrun(self, data: IntervalData, state: FlowState) -> tuple[float, str] | None:
        """The unit that a pickup drives furthest past its range in one interval."""
        if self.monitored_limits.contingencies.are_empty:
            return None
        studied = ((each, state) for each in self.monitored_limits.changes(data.pickup).effects())
        return worst_overrun(studied, (data.min_output, data.max_output))

    def fixed_injections(self, data: IntervalData | Intervals, ac: bool) -> Floats:
        """MW by bus that no resource gives. Shunts are load only in the DC model."""
        return self.resources.fixed - data.load - (0 if ac else self.system.grid.shunt_load)

    @cached_property
    def ramp_rates(self) -> RampLimits:
        """By resource, from `ramp_agc`, and `ramp_down` if it differs."""
        grid = self.system.grid
        up, down = grid.gen["ramp_agc"], grid.extra("gen", "ramp_down")
        return RampLimits._make(
            self.resources.padded(np.where(rate > 0, rate * self.minutes, np.inf), np.inf)
            for rate in (up, np.where(down > 0, down, up))
        )

    @cached_property
    def ramp_limits(self) -> RampLimits:
        """A unit that starts or stops is free."""
        online = np.vstack([~np.isnan(self.start), self.intervals.online])
        stays_on = online[:-1] & online[1:]
        return RampLimits._make(np.where(stays_on, mw, np.inf) for mw in self.ramp_rates)

    def start_after(self, index: int, outputs: Floats) -> Floats:
        """The `start` of what follows the interval that has these outputs."""
        return np.where(self.intervals.online[index], outputs, np.nan)
