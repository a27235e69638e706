"""The series that a study of many periods can follow, and the caveats for those that vary."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ..caveats import Affects, Caveat
from ..columns import ZERO_LIMIT
from .account import UNFOLLOWED_SERIES
from .all_snapshots import AllSnapshots, ever
from .branches import branch_ratings
from .generators import generator_range, generator_signs, ramp_limited
from .snapshot import BRANCHES, Snapshot

_UNIT = "Generator"
_STAYS = " of {} varies, but stays at its value in the snapshot that was read"


class UnitSeries:
    """Snapshots × generators, in MW and $/MWh, and the units for which each keyword has them."""

    def __init__(self, over: AllSnapshots) -> None:
        self.over, self.names = over, over.static[_UNIT].index
        self.active = over.active(_UNIT)
        self.least, self.most = (np.where(self.active, mw, 0) for mw in generator_range(over))
        # `availability` cannot be negative, and a stepped bid has no quadratic part.
        self.has_availability = _changes(self.most) & ~ever(self.most < 0)
        self.has_minimum = _changes(self.least)
        is_linear = ~ever(over.result(_UNIT, "marginal_cost_quadratic") != 0)
        self.has_bids = over.varies(_UNIT, "marginal_cost") & is_linear

    @property
    def peak(self) -> Floats:
        return np.asarray(np.atleast_2d(self.most).max(axis=0))

    def tables(self) -> dict[str, pd.DataFrame]:
        """By keyword of a dispatch."""
        # An availability of 0 switches a unit off, which would free it of its ramps and minimum.
        stays_on = self.active & ((self.least < 0) | ever(ramp_limited(self.over)))
        most = np.where(stays_on, np.maximum(self.most, ZERO_LIMIT), self.most)
        names = self.names.rename("generator")
        return {
            "availability": _table(self.over, most, names, self.has_availability),
            "minimum": _table(self.over, self.least, names, self.has_minimum),
            "bids": self._bids(),
        }

    def _bids(self) -> pd.DataFrame:
        """One step up to each unit's peak. One that can also draw power first has one up to 0."""
        over, peak, bidders = self.over, self.peak, np.flatnonzero(self.has_bids)
        price = over.by_snapshot(over.value(_UNIT, "marginal_cost") / generator_signs(over))
        both_ways = np.flatnonzero(self.has_bids & ever(self.least < 0) & (peak > 0))
        unit, mw = np.append(both_ways, bidders), np.append(np.zeros(len(both_ways)), peak[bidders])
        columns = {
            "generator": np.tile(self.names[unit], len(price)),
            "mw": np.tile(mw, len(price)),
            "price": price[:, unit].ravel(),
            "interval": over.snapshots.to_flat_index().repeat(len(unit)),
        }
        return pd.DataFrame(columns)


def rating_table(over: AllSnapshots) -> pd.DataFrame:
    """Snapshots × the branches whose `s_max_pu` varies."""
    mw = np.hstack([over.by_snapshot(branch_ratings(over, kind)) for kind in BRANCHES])
    names = [(kind, name) for kind in BRANCHES for name in over.static[kind].index]
    ids = pd.MultiIndex.from_tuples(names, names=[None, "branch"])
    varies = np.concatenate([over.varies(kind, "s_max_pu") for kind in BRANCHES])
    return _table(over, np.where(mw > 0, mw, np.inf), ids, varies)


def _changes(values: Floats) -> Mask:
    return ever(values != np.atleast_2d(values)[0])


def _table(over: AllSnapshots, values: Floats, ids: pd.Index, chosen: Mask) -> pd.DataFrame:
    return pd.DataFrame(over.by_snapshot(values)[:, chosen], over.snapshots.copy(), ids[chosen])


def name_series(at: Snapshot, units: UnitSeries) -> None:
    """Note each series that varies. One that a keyword can bring is silent when that is given."""
    over = units.over

    def name(affects: Affects, kind: str, which: Mask, text: str, keyword: str = "") -> None:
        advice = f"; `read_series` gives it as `{keyword}`" * bool(keyword)
        at.caveats.note(affects, text + advice, at.static[kind].index[which], kind, keyword)

    for affects, attributes_by_kind in UNFOLLOWED_SERIES.items():
        for kind, attributes in attributes_by_kind.items():
            for attribute in attributes.split():
                name(affects, kind, over.varies(kind, attribute), attribute + _STAYS)
    text = f"q_set{_STAYS}; give it as `reactive_load`"
    varying = at.static["Load"].index[over.varies("Load", "q_set")]
    at.caveats.note(Affects.AC_PERIODS, text, varying, "Load", "reactive_load")
    # Where the snapshot that was read has one of these, every dispatch names it already.
    later = over.varies(_UNIT, "p_set") & np.isnan(at.given(_UNIT, "p_set"))
    name(
        Affects.INTERVALS, _UNIT, later, "p_set of {} is not held: the unit moves within its limits"
    )
    for cost in ("marginal_cost", "marginal_cost_quadratic"):
        later = over.varies("Link", cost) & (at.result("Link", cost) == 0)
        name(Affects.INTERVALS, "Link", later, cost + " of {} is not counted")
    for kind in BRANCHES:
        for affects in (Affects.INTERVALS, Affects.PERIOD_LIMITS):
            name(affects, kind, over.varies(kind, "s_max_pu"), "s_max_pu" + _STAYS, "ratings")

    sign = generator_signs(at)
    for attribute, is_upper in (("p_max_pu", sign > 0), ("p_min_pu", sign < 0)):
        varies, text = over.varies(_UNIT, attribute), attribute + _STAYS
        upper = varies & is_upper & _changes(units.most)
        name(Affects.INTERVALS, _UNIT, upper & units.has_availability, text, "availability")
        name(Affects.INTERVALS, _UNIT, upper & ~units.has_availability, text)
        name(Affects.INTERVALS, _UNIT, varies & ~is_upper & units.has_minimum, text, "minimum")
    varies, text = over.varies(_UNIT, "marginal_cost"), "marginal_cost" + _STAYS
    name(Affects.INTERVALS, _UNIT, units.has_bids, text, "bids")
    name(Affects.INTERVALS, _UNIT, varies & ~units.has_bids, text)

    if over.snapshots.nlevels > 1:
        period = at.investment_period
        text = f"{{}} is built or retired, but stays as in the investment period {period}"
        for kind in (_UNIT, "Link", *BRANCHES):
            changes = ever(over.active(kind) != at.active(kind))
            if kind == _UNIT:
                retires = changes & at.active(kind) & units.has_availability
                name(Affects.INTERVALS, kind, retires, text, "availability")
                changes &= ~retires
            for affects in (Affects.INTERVALS, Affects.PERIODS)[: 1 + (kind in BRANCHES)]:
                name(affects, kind, changes, text)

    weights, minutes = at.tables.weightings["objective"].to_numpy(float), at.minutes[at.position]
    if not np.allclose([60 * weights, at.minutes], minutes):
        text = (
            "the snapshots differ in length or from their snapshot_weightings: each interval "
            f"counts for `minutes`, and a ramp limit is taken as that of {minutes:g} minutes"
        )
        at.caveats.append(Caveat(Affects.INTERVALS, text))
