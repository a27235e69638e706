"""Monitored flows at an operating point, and their shift factors in a form that stays sparse."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fastsens_kernels.arrays import Floats, Ints

from ...ac.jacobian import Jacobian
from ...linalg.factorization import Sensitivity
from ...linalg.sparse import Sparse, add_to, selection
from ..problem.dispatch_problem import DispatchProblem
from ..problem.monitored_limits import ActiveRows, MonitoredLimits

Response: TypeAlias = Sensitivity | Jacobian

_ROWS_AT_ONCE = 128


class RowGradients(NamedTuple):
    """For a change ΔP by bus, of which Δp is that in the resources' outputs, the flows become

        flows + readouts @ M⁻¹ @ sides.T @ ΔP + at_buses @ ΔP + at_resources @ Δp

    with the M and `sides` of `response`. The last two terms take back what a row's contingency
    cuts off or trips. A row that is solved after its outage has all its factors in `at_buses`.
    All that a phase shifter does is in `at_resources`.
    """

    problem: DispatchProblem
    response: Response
    flows: Floats
    readouts: Sparse
    at_buses: Sparse
    at_resources: Sparse
    on_ends: Sparse  # the weights on `EndPower.mva` that `readouts` come from

    @classmethod
    def joined(cls, parts: Sequence["RowGradients"]) -> "RowGradients":
        if len(parts) == 1:
            return parts[0]
        flows = np.concatenate([part.flows for part in parts])
        columns = zip(*(part[3:] for part in parts), strict=True)
        return cls(*parts[0][:2], flows, *(sparse.vstack(each, "csr") for each in columns))

    def take(self, rows: Ints) -> "RowGradients":
        if len(rows) == len(self.flows) and (rows == np.arange(len(rows))).all():
            return self
        return RowGradients(*self[:2], self.flows[rows], *(matrix[rows] for matrix in self[3:]))

    def with_shifters(
        self, readouts: Sparse, sides: Sparse, direct: Sparse | None = None
    ) -> "RowGradients":
        """With `readouts` @ M⁻¹ @ `sides`.T and the `direct` terms added for the phase shifters."""
        shifters, how = self.problem.resources.shifters, self.problem.system.without_progress
        through = sparse.csr_array(self.response.inverse.between(readouts, sides[shifters], how))
        added = through @ selection(np.arange(shifters.start, shifters.stop), shifters.stop)
        return self._replace(
            at_resources=self.at_resources + (added if direct is None else added + direct)
        )

    def change(self, by_bus: Floats, by_resource: Floats) -> Floats:
        if not len(self.flows):
            return self.flows
        unknowns = self.response.inverse.solve(by_bus @ self.response.sides)
        direct = self.at_buses @ by_bus + self.at_resources @ by_resource
        return np.asarray(self.readouts @ unknowns + direct)

    def factors(self, injections: Sparse) -> Floats:
        """Rows × the rows of `injections`, which are MW by bus."""
        response, how = self.response, self.problem.system.without_progress
        table = response.inverse.between(self.readouts, injections @ response.sides, how)
        return add_to(table, self.at_buses @ injections.T) if self.at_buses.nnz else table

    def bus_factors(self, buses: Ints | None = None) -> Floats:
        """Rows × buses, as the dispatch counts them: 0 under the effectiveness threshold."""
        count = self.at_buses.shape[1]
        chosen = selection(np.arange(count) if buses is None else buses, count)
        return self._effective(self.factors(chosen))

    def key_factors(self, keys: Sparse) -> Floats:
        """Likewise rows × keys, each of which has weights by bus."""
        buses = np.unique(keys.indices)
        return np.asarray(self.bus_factors(buses) @ keys[:, buses].T)

    def resource_factors(self, which: Ints | slice = slice(None), counted: bool = True) -> Floats:
        """Rows × resources. The effectiveness threshold applies to those that are `counted`."""
        chosen = np.arange(self.problem.resources.count)[which]
        injections, own = self.problem.resources.buses[chosen], self.at_resources[:, chosen]
        if not (counted and self.problem.effectiveness):
            return add_to(self.factors(injections), own)
        buses = np.unique(injections.indices)
        by_bus, spread = self.factors(selection(buses, injections.shape[1])), injections[:, buses].T
        tripped = own.nonzero()
        after_trip = add_to(by_bus @ spread, own)[tripped]
        table = np.asarray(self._effective(by_bus) @ spread)
        table[tripped] = self._effective(after_trip)
        return table

    def _effective(self, factors: Floats) -> Floats:
        factors[abs(factors) < self.problem.effectiveness] = 0
        return factors

    def bus_prices(self, shadow: Floats) -> Floats:
        """By bus i: −Σ_k μ_k SF_ki in $/MWh, for shadow prices μ by row."""
        if self.problem.effectiveness:
            parts = (mu @ some.bus_factors() for mu, some in self._priced(shadow))
            return -sum(parts, np.zeros(self.at_buses.shape[1]))
        if not shadow.any():
            return np.zeros(self.at_buses.shape[1])
        through = self.response.inverse.solve_transposed(shadow @ self.readouts)
        return np.asarray(-(self.response.sides @ through) - shadow @ self.at_buses)

    def resource_prices(self, shadow: Floats) -> Floats:
        """Likewise by resource. A unit is paid nothing for a flow after its own loss."""
        resources = self.problem.resources
        if self.problem.effectiveness:
            parts = (mu @ some.resource_factors() for mu, some in self._priced(shadow))
            return -sum(parts, np.zeros(resources.count))
        return np.asarray(resources.buses @ self.bus_prices(shadow) - shadow @ self.at_resources)

    def _priced(self, shadow: Floats) -> list[tuple[Floats, "RowGradients"]]:
        priced = np.flatnonzero(shadow)
        parts = (priced[k : k + _ROWS_AT_ONCE] for k in range(0, len(priced), _ROWS_AT_ONCE))
        return [(shadow[some], self.take(some)) for some in parts]


class Measured(NamedTuple):
    """Rows' flows, and the weights of their MW, their MVAr and ln |V| in their gradients."""

    flows: Floats
    of_mw: Floats
    of_mvar: Floats
    of_voltage: Floats


def measure(
    limits: MonitoredLimits,
    rows: ActiveRows,
    power: NDArray[np.complexfloating],
    magnitudes: Floats,
    bend: bool,
) -> Measured:
    """The rows that carry this MVA at their end, in the unit of their limit.

    For S = √(P² + Q²), dS = (P dP + Q dQ) / S and d²S = (Q dP − P dQ)² / S³. With `bend`, the
    weights are those of the root of that second derivative. A current S / V has no more curvature
    than that along its limit, where S − limit · V = 0.
    """
    in_mva, mva = limits.is_in_mva(rows.element), np.maximum(abs(power), 1e-9)
    scale, is_current = limits.current_scale(rows.element, rows.end, magnitudes)
    flows = np.where(in_mva, scale * mva, power.real)
    if bend:
        root = in_mva * np.sqrt(scale) / mva**1.5
        return Measured(flows, root * power.imag, root * -power.real, np.zeros(len(flows)))
    of_mw, of_mvar = (
        np.where(in_mva, scale * power.real / mva, 1),
        in_mva * scale * power.imag / mva,
    )
    return Measured(flows, of_mw, of_mvar, np.where(is_current, -flows, 0.0))
