"""An AC solution as the DC model's outages take it: by the mean MW of each branch's two ends.

So nothing that is estimated from it depends on which end is called "from".
"""

from typing import NamedTuple

import numpy as np

from fastsens_kernels.arrays import Floats, Phasors

from ..b_matrix.states import FlowState
from ..contingency.flow_limits import FlowLimits
from ..network.rating_units import RatingUnits
from .end_power import EndPower


class Step(NamedTuple):
    """A small move away from an AC solution."""

    mw: Floats  # added by bus
    unknowns: Floats  # the change in the Jacobian's
    turned: Phasors | float  # by end: the MVA that turning phase shifters adds to it directly


class MeanState(NamedTuple):
    mean: FlowState  # each bus's injection is less its shunt and half its branches' losses
    at_ends: Phasors  # (from, to) × branches: the MVA beyond the mean
    magnitudes: Floats  # likewise: the voltage

    @classmethod
    def of(cls, ends: EndPower, devices: Floats, step: Step | None = None) -> "MeanState":
        """At the solution, or to first order after a `step`."""
        jacobian, power, magnitudes = ends.jacobian, ends.mva, ends.magnitudes
        lossless = jacobian.injections - jacobian.losses_by_bus
        if step:
            power, magnitudes = ends.predicted(step.unknowns)
            power = power + step.turned
            sent, received = (power - ends.mva).real.reshape(2, -1)
            lossless += step.mw - jacobian.ac_system.grid.branches_at_buses @ (sent - received) / 2
        power = power.reshape(2, -1)
        mean = power.real.mean(axis=0)
        return cls(FlowState(mean, lossless, devices), power - mean, magnitudes)


def bounds_on_mean(
    at_ends: Phasors, magnitudes: Floats, ratings: Floats, units: RatingUnits
) -> FlowLimits:
    """By branch: the mean MW between which both ends keep their rating."""
    mw = ratings
    if units.in_mva:
        with np.errstate(divide="ignore", invalid="ignore"):  # an end with no limit
            mw = np.sqrt(np.fmax((ratings / units.scale(magnitudes)) ** 2 - at_ends.imag**2, 0))
    return FlowLimits((-mw - at_ends.real).max(axis=0), (mw - at_ends.real).min(axis=0))
