"""How the resources' prices fall as their outputs move: the reduced Hessian of the network.

    W = Zᵀ H Z,    Z = J⁻¹ Eᵀ

H is the Hessian of the Lagrangian over the power flow's unknowns, and E has each resource's
injections. With `exact`, each priced outage adds such a term for its own power flow. A phase
shifter's angle is in the Lagrangian itself, which adds C Z + Zᵀ Cᵀ + D (see `Turns.hessian`).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ...ac.end_power import EndPower
from ...ac.hessian import exact_hessian
from ...ac.turns import Turns
from ...linalg.factorization import Inverse
from ...linalg.sparse import Sparse, selection, widened
from .operating_point import OperatingPoint
from .solution import IntervalSolution

_COLUMNS_AT_ONCE = 256


class _Term(NamedTuple):
    inverse: Inverse
    hessian: Sparse
    sides: Sparse  # resources × unknowns
    cross: Sparse | None  # likewise: C


class Curvature:
    """At one AC point, under the prices of `outcome`. A `bus` counts as a last resource."""

    def __init__(
        self, point: OperatingPoint, outcome: IntervalSolution, bus: int | None = None
    ) -> None:
        problem, injections = point.problem, point.problem.resources.buses
        if bus is not None:
            at_bus = selection(np.array([bus]), injections.shape[1])
            injections = sparse.vstack([injections, at_bus], "csr")
        self.outputs = point.outputs
        self._how, self._terms = problem.system.without_progress, list[_Term]()
        self._bends = np.empty((0, injections.shape[0]))
        self._degrees = widened(problem.resources.degrees.T.tocsr(), injections.shape[0]).T.tocsr()
        self._diagonal = np.zeros(injections.shape[0])
        self._known, self._table = np.empty(0, int), np.empty((0, 0))
        ends = point.ends
        assert ends is not None
        active, shadow = outcome.priced_in_ac(problem)
        rows, jacobian = point.rows.true(active), ends.jacobian
        prices = jacobian.bus_multipliers(
            np.nan_to_num(outcome.energy_price), shadow @ rows.readouts
        )
        self._add(ends, prices, shadow @ rows.on_ends, injections)
        for own in point.rows.outages.solved_rows(active) if problem.exact else ():
            jacobian, on_ends = (
                own.ends.jacobian,
                sparse.csr_array(shadow[None, own.positions]) @ own.on_ends,
            )
            gradient = shadow[own.positions] @ own.gradients
            prices = jacobian.bus_multipliers(np.zeros(len(jacobian.ground)), gradient)
            after = point.rows.outages.injections_after(own.outage, injections)
            self._add(own.ends, prices, on_ends.toarray()[0], after)
        if (in_mva := problem.monitored_limits.is_in_mva(active.element)).any():
            bends = point.rows.bends(active.take(in_mva))
            table = bends.factors(injections)
            table[:, : problem.resources.count] += bends.at_resources.toarray()
            self._bends = np.sqrt(shadow[in_mva, None]) * table

    def _add(self, ends: EndPower, prices: Phasors, shadow: Phasors, injections: Sparse) -> None:
        jacobian, hessian = ends.jacobian, exact_hessian(ends, prices, shadow)
        sides, cross = injections @ jacobian.angles, None
        if self._degrees.nnz:
            turns = Turns(ends, self._degrees)
            cross, diagonal = turns.hessian(prices, shadow)
            sides, self._diagonal = sides + turns.sides, self._diagonal + diagonal
        self._terms.append(_Term(jacobian.inverse, hessian, sides, cross))

    def times(self, moves: Floats) -> Floats:
        """W @ `moves`."""
        total = (self._bends @ moves) @ self._bends + self._diagonal * moves
        for inverse, hessian, sides, cross in self._terms:
            unknowns = inverse.solve(moves @ sides)
            gradient = hessian @ unknowns
            if cross is not None:
                gradient, total = gradient + moves @ cross, total + cross @ unknowns
            total += sides @ inverse.solve_transposed(gradient)
        return np.asarray(total)

    def among(self, resources: Ints) -> Floats:
        """W[resources, resources]. Each resource costs two solves, the first time that it comes."""
        if len(new := np.setdiff1d(resources, self._known)):
            old, self._known = len(self._known), np.append(self._known, new)
            starts = range(0, len(new), _COLUMNS_AT_ONCE)
            rows = np.vstack([self._rows(new[k : k + _COLUMNS_AT_ONCE]) for k in starts])
            self._table = np.vstack([np.hstack([self._table, rows[:, :old].T]), rows])
        order = np.argsort(self._known)
        place = order[np.searchsorted(self._known[order], resources)]
        return self._table[np.ix_(place, place)]

    def _rows(self, resources: Ints) -> Floats:
        total = self._bends[:, resources].T @ self._bends[:, self._known]
        total += (resources[:, None] == self._known) * self._diagonal[resources, None]
        for inverse, hessian, sides, cross in self._terms:
            every = sparse.eye_array(hessian.shape[0], format="csr")
            unknowns = inverse.between(every, sides[resources], self._how).T
            total += inverse.dense_times(unknowns, hessian, sides[self._known], self._how)
            if cross is not None:
                total += unknowns @ cross[self._known].T
                total += inverse.between(cross[resources], sides[self._known], self._how)
        return np.asarray(total)
