"""Group buses into few zones, each bus within a tolerance of its zone's weighted average.

A zone is known by its weight, its weighted sum and its bounding box, which tell at once how far
its farthest bus is from its average. Near zones merge, those with the least error first, under a
tolerance that rises in steps. Only near neighbours are compared, never all pairs.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..errors import InputError
from ..network.arguments import require
from ..type_aliases import AmountsByBus
from .table_checks import factor_table, positive_weights

_STEPS = np.array([1e-3, 0.01, 0.03, *np.linspace(0.1, 1, 19)])  # shares of the tolerance
_NEIGHBOURS = 8
_MAX_CELLS = 2**22  # of candidate pairs × constraints, when there is room to look further
_MAX_BUSES_REASSIGNED = 30


class _Zones:
    def __init__(self, factors: pd.DataFrame, weights: AmountsByBus, tolerance: float) -> None:
        factors = factor_table(factors)
        if not len(factors):
            raise InputError("factors: there is no constraint to group the buses by")
        self.weights = positive_weights(weights, factors)
        self._points = np.nan_to_num(factors[self.weights.index].to_numpy().T)
        self._bus_weights = self.weights.to_numpy()
        # Buses on one spur have equal factors, and would crowd out all other neighbours.
        self._regroup(np.unique(self._points.round(13), axis=0, return_inverse=True)[1].ravel())
        require("tolerance", tolerance, lambda value: 0 < value < np.inf, "a positive number")
        tolerance *= 1 - 1e-12  # so that rounding in another sum cannot take a bus past it
        for step in _STEPS:
            self.merge_within(step * tolerance)
        self.merge_within(tolerance, thorough=True)
        self.dissolve(tolerance)

    def _regroup(self, zone: Ints) -> None:
        self.zone = np.unique(zone, return_inverse=True)[1]
        order = np.argsort(self.zone, kind="stable")
        start = np.flatnonzero(np.diff(self.zone[order], prepend=-1))
        points, weights = self._points[order], self._bus_weights[order]
        self.zone_weight = np.add.reduceat(weights, start)
        self.weighted_sum = np.add.reduceat(points * weights[:, None], start)
        self.low, self.high = np.minimum.reduceat(points, start), np.maximum.reduceat(points, start)

    @property
    def error(self) -> float:
        return float(_error(self.zone_weight, self.weighted_sum, self.low, self.high).max())

    def merge_within(self, tolerance: float, thorough: bool = False) -> None:
        from scipy.spatial import KDTree

        while (count := len(self.zone_weight)) > 1:
            centres = (self.low + self.high) / 2
            most = max(_NEIGHBOURS, min(64, _MAX_CELLS // centres.size) * thorough)
            near = KDTree(centres).query(
                centres, min(most + 1, count), p=np.inf, distance_upper_bound=2 * tolerance
            )[1]
            one, other = np.repeat(np.arange(count), near.shape[1]), near.ravel()
            valid = (other < count) & (one != other)
            one, other = one[valid], other[valid]
            box = (
                np.minimum(self.low[one], self.low[other]),
                np.maximum(self.high[one], self.high[other]),
            )
            error = _error(
                self.zone_weight[one] + self.zone_weight[other],
                self.weighted_sum[one] + self.weighted_sum[other],
                *box,
            )
            order = np.argsort(error, kind="stable")[: np.count_nonzero(error <= tolerance)]
            into, busy = np.arange(count), [False] * count
            for first, second in zip(one[order].tolist(), other[order].tolist(), strict=True):
                if not (busy[first] or busy[second]):
                    into[second], busy[first], busy[second] = first, True, True
            self._regroup(into[self.zone])
            # Short of the last step, a few stragglers can wait for the next.
            if len(order) == 0 or (not thorough and len(self.zone_weight) > 0.98 * count):
                return

    def dissolve(self, tolerance: float) -> None:
        """Do away with each small zone whose buses all fit into other zones."""
        from scipy.spatial import KDTree

        sizes, tree = np.bincount(self.zone), KDTree(self.weighted_sum / self.zone_weight[:, None])
        members = [
            part.tolist()
            for part in np.split(np.argsort(self.zone, kind="stable"), np.cumsum(sizes)[:-1])
        ]
        state = self.zone_weight, self.weighted_sum, self.low, self.high
        for zone in np.argsort(sizes, kind="stable").tolist():
            if len(members[zone]) > _MAX_BUSES_REASSIGNED or len(sizes) < 2:
                continue
            count = min(3 * _NEIGHBOURS, len(sizes))
            near = np.asarray(tree.query(tree.data[zone], count, p=np.inf)[1])
            targets = [target for target in near.tolist() if target != zone and members[target]]
            trial = [part[targets] for part in state]
            if choices := self._reassign(members[zone], trial, tolerance):
                for whole, part in zip(state, trial, strict=True):
                    whole[targets] = part
                for bus, choice in zip(members[zone], choices, strict=True):
                    self.zone[bus] = targets[choice]
                    members[targets[choice]].append(bus)
                members[zone] = []
        self._regroup(self.zone)

    def _reassign(self, buses: list[int], targets: list[Floats], tolerance: float) -> list[int]:
        """The target zone of each bus, with `targets` updated; or [] if one fits nowhere."""
        choices = []
        for point, bus_weight in zip(self._points[buses], self._bus_weights[buses], strict=True):
            weight, total, low, high = targets
            grown = (
                weight + bus_weight,
                total + bus_weight * point,
                np.minimum(low, point),
                np.maximum(high, point),
            )
            error = _error(*grown)
            if not error.min(initial=np.inf) <= tolerance:
                return []
            choices.append(choice := int(np.argmin(error)))
            for part, new in zip(targets, grown, strict=True):
                part[choice] = new[choice]
        return choices


def _error(weight: Floats, total: Floats, low: Floats, high: Floats) -> Floats:
    """By zone: the largest |shift factor − the zone's average|, over buses and constraints."""
    mean = total / weight[:, None]
    return np.asarray(np.maximum(high - mean, mean - low).max(axis=1))


def find_zones(factors: pd.DataFrame, weights: AmountsByBus, tolerance: float) -> pd.Series:
    """The zone of each bus with weight, counted from 1 with the heaviest first.

    `factors` SF is constraints × buses, and `weights` w (the GSK) are a dict or a Series by bus.
    For every constraint k and every bus i of a zone,

        |SF[k, i] − Σ w_j SF[k, j] / Σ w_j| ≤ tolerance,    over the buses j of that zone

    A NaN factor counts as 0. The zones are few, but need not be the fewest possible, nor
    contiguous. Raises InputError for a negative weight, or a bus with weight but no factor.
    """
    zones = _Zones(factors, weights, tolerance)
    rank = np.argsort(np.argsort(-zones.zone_weight, kind="stable"))
    return pd.Series(rank[zones.zone] + 1, zones.weights.index, name="zone")


def zone_curve(
    factors: pd.DataFrame,
    weights: AmountsByBus,
    tolerances: Iterable[float] = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2),
) -> pd.DataFrame:
    """By tolerance: the number of `zones` that `find_zones` needs, and their largest `error`.

    `factors` is constraints × buses, and `weights` are a dict or a Series by bus. A tolerance
    bounds the error: the distance of a bus's shift factor from its zone's weighted average.
    """
    rows = {}
    for tolerance in tolerances:
        zones = _Zones(factors, weights, tolerance)
        rows[tolerance] = len(zones.zone_weight), zones.error
    return pd.DataFrame(rows.values(), pd.Index(rows, name="tolerance"), ["zones", "error"])
