"""How far one iteration may go: the damping of the sequential QP.

On a linear network alone, the dispatch would oscillate between vertices. So each iteration's cost
also has the curvature of the priced losses, and a small proximal term on each resource's move:

    w · Δxᵀ H Δx / 2 + r · |p − p⁰|² / 2

H is a convex approximation of the Lagrangian's Hessian over the power flow's unknowns x. Both
terms vanish once nothing moves. w follows how fast the prices turned out to change along the last
step, and the proximal weight r grows with w².
"""

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...ac.hessian import convex_hessian_root
from ...linalg.sparse import scaled_rows
from ..linearized.curvature import Curvature
from ..linearized.operating_point import OperatingPoint
from ..linearized.solution import IntervalSolution
from ..optimizer.interval_rows import Damping
from ..problem.dispatch_problem import DispatchProblem

# These two are shares of the typical price.
_MIN_PROXIMAL_WEIGHT = 1e-7  # per MW
_MIN_PRICE_OF_LOSSES = 1e-3
_MIN_SHARE_OF_BIDS = 0.1  # where all prices are 0, the bids still give a scale
_MODES = 20


class StepControl:
    """One interval's damping."""

    def __init__(self, problem: DispatchProblem) -> None:
        self._problem, self._weight, self._damping = problem, 1.0, Damping(None, 0)
        self._proximal_scale = 1.0

    def scale_damping(self, factor: float) -> None:
        self._weight = float(np.clip(self._weight * factor, 0.2, 1e4))

    def raise_proximal_weight(self) -> None:
        """Hold the units harder where they are: for when many dispatches cost the same."""
        self._proximal_scale = min(100 * self._proximal_scale, 1e8)

    def damping(self, point: OperatingPoint, last: IntervalSolution) -> Damping:
        """For an iteration at `point`, at the prices of the last one."""
        problem, hessian_root = point.problem, None
        prices = abs(
            last.resource_prices(point)[problem.resources.units][problem.system.grid.gen_on]
        )
        typical = max(prices.sum() / max(len(prices), 1), _MIN_SHARE_OF_BIDS * problem.typical_bid)
        if point.ends is not None:
            active, shadow = last.priced_in_ac(problem)
            rows, energy = point.rows.estimated(active), np.nan_to_num(last.energy_price)
            at_buses = point.ends.jacobian.bus_multipliers(energy, shadow @ rows.readouts)
            least_price = _MIN_PRICE_OF_LOSSES * typical
            root = convex_hessian_root(point.ends, at_buses, shadow @ rows.on_ends, least_price)
            if problem.monitored_limits.in_mva:
                bends = point.rows.estimated(active, bend=True).readouts
                root = sparse.vstack([root, scaled_rows(np.sqrt(abs(shadow)), bends)], "csr")
            hessian_root = root * self._weight**0.5
        proximal_weight = _MIN_PROXIMAL_WEIGHT * typical * max(self._weight, 1) ** 2
        modes = None
        if point.turns:  # what they drive around loops hardly mixes with what the units drive
            shifters = np.arange(len(point.outputs))[problem.resources.shifters]
            modes = _modes(point, last, shifters) * self._weight**0.5
        self._damping = Damping(hessian_root, proximal_weight * self._proximal_scale, modes)
        return self._damping

    def light_damping(self, point: OperatingPoint, last: IntervalSolution) -> Damping:
        """Likewise, with the network's curvature as its main modes and a diagonal.

        The QP then holds no network, and is about as quick as a lossless one.
        """
        moving = np.flatnonzero(point.data.min_output < point.data.max_output)
        roots = _modes(point, last, moving)
        modes, rest = roots[:_MODES], roots[_MODES:]
        weight = _MIN_PROXIMAL_WEIGHT * self._problem.typical_bid + (rest**2).sum(axis=0)
        self._damping = Damping(None, weight, modes)
        return self._damping

    def assess_step(
        self, before: OperatingPoint, after: OperatingPoint, outcome: IntervalSolution
    ) -> None:
        """Rescale the damping by the fall in prices along the step, over the fall it predicted."""
        (hessian_root, proximal_weight, modes), moves = (
            self._damping,
            after.outputs - before.outputs,
        )
        if hessian_root is None or (jacobian := before.jacobian) is None:
            return
        unknowns = jacobian.inverse.solve(before.change(after.outputs) @ jacobian.angles)
        own = jacobian.inverse.solve(self._problem.resources.injections(moves) @ jacobian.angles)
        predicted = (proximal_weight * moves) @ moves + (hessian_root @ unknowns) @ (
            hessian_root @ own
        )
        predicted += 0 if modes is None else ((modes @ moves) ** 2).sum()
        observed = (outcome.resource_prices(before) - outcome.resource_prices(after)) @ moves
        if predicted > 0:
            self.scale_damping(float(np.clip(observed / predicted, 0.5, 4)))
        if observed < predicted / 2:
            self._proximal_scale = max(self._proximal_scale / 10, 1)


def _modes(point: OperatingPoint, last: IntervalSolution, resources: Ints) -> Floats:
    """Rows over all outputs, the largest first, whose squares are the convex part of those's W."""
    curvature = Curvature(point, last).among(resources)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    roots = np.zeros((len(resources), len(point.outputs)))
    roots[:, resources] = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1]
    return roots[roots.any(axis=1)]
