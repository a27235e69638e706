"""A network's values at one snapshot: inputs, static or series, and the results of a solve."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.graphs.islands import component_roots

from ...errors import InputError, listing, warn
from ..caveats import MOST_NAMED, Affects, Caveats
from .tables import NetworkTables

BRANCHES = ("Line", "Transformer")
_NOMINAL = {"Line": "s_nom", "Transformer": "s_nom", "Store": "e_nom"}  # others have p_nom


class Snapshot:
    """Arrays are by component of a `kind`. Whatever is not modelled collects in `caveats`."""

    RESULTS = ("Generator", "p"), ("Load", "p"), ("StorageUnit", "p"), ("Link", "p0")

    def __init__(self, tables: NetworkTables, label: Hashable | None) -> None:
        self.tables, self.static = tables, tables.static
        self.snapshots = tables.weightings.index
        self.position = _position(self.snapshots, label, tables.source)
        self.caveats = Caveats()

    def name(self, affects: Affects, kind: str, which: ArrayLike, text: str) -> None:
        """Note a caveat about the components that `which` marks."""
        if np.any(which):
            self.caveats.note(affects, text, self.static[kind].index[np.asarray(which)], kind)

    def refuse(self, kind: str, which: ArrayLike, text: str) -> None:
        if np.any(which):
            raise InputError(f"{self.tables.source}: {self._about(kind, which, text)}")

    def _about(self, kind: str, which: ArrayLike, text: str) -> str:
        names = self.static[kind].index[np.asarray(which)]
        return text.format(f"{kind} {listing(names, MOST_NAMED)}")

    def column(self, kind: str, attribute: str) -> Floats:
        """A static attribute."""
        cells = self.static[kind].get(attribute, pd.Series(np.nan, self.static[kind].index))
        return self._numbers(kind, attribute, cells)

    def text(self, kind: str, attribute: str) -> pd.Series:
        cells = self.static[kind][attribute]
        return cells.where(cells.notna(), "").astype(str)

    def _numbers(self, kind: str, attribute: str, cells: pd.Series) -> Floats:
        try:
            return cells.to_numpy(float, copy=True)
        except (TypeError, ValueError):
            numbers = pd.to_numeric(cells, errors="coerce")
            wrong = numbers.isna() & cells.notna()
            self.refuse(kind, wrong, attribute + " of {} is not a number")
            return numbers.to_numpy(float, na_value=np.nan)

    def series(self, kind: str, attribute: str) -> pd.DataFrame:
        """Snapshots × the components that have this attribute as a series."""
        table = self.tables.series[kind].get(attribute)
        return pd.DataFrame(index=self.snapshots) if table is None else table

    def given(self, kind: str, attribute: str) -> Floats:
        """From the series where there is one, and else static. NaN where there is no value."""
        values, series = self.column(kind, attribute), self.series(kind, attribute)
        if series.empty:
            return values
        if not series.index.equals(self.snapshots):
            series = series.reindex(self.snapshots)
        names = self.static[kind].index
        now = self._numbers(kind, attribute, series.iloc[self.position].reindex(names))
        return np.where(names.isin(series.columns), now, values)

    def value(self, kind: str, attribute: str, blank: float = 0, used: ArrayLike = True) -> Floats:
        """An attribute that should have a value."""
        values = self.given(kind, attribute)
        missing = np.isnan(values)
        text = f"{attribute} of {{}} is blank at this snapshot, and is taken as {blank:g}"
        self.name(Affects.EVERYTHING, kind, missing & self.active(kind) & np.asarray(used), text)
        return np.where(missing, blank, values)

    def result(self, kind: str, attribute: str) -> Floats:
        """What `optimize`, `lpf` or `pf` stored, or 0. A saved network leaves out series of 0."""
        return np.nan_to_num(self.given(kind, attribute))

    def power(self, kind: str, result: str = "p") -> Floats:
        """MW: the set-point, and where there is none the result."""
        setpoint = self.given(kind, "p_set")
        return np.where(np.isnan(setpoint), self.result(kind, result), setpoint)

    @cached_property
    def solved(self) -> bool | Mask:
        """Whether this snapshot has results. A solve may have covered only others."""
        return any(self.result(*each).any() for each in self.RESULTS)

    @property
    def investment_period(self) -> int | Ints:
        return int(self.snapshots[self.position][0])

    def active(self, kind: str) -> Mask:
        """Also built and not yet retired, if the network has investment periods."""
        components = self.static[kind]
        if "active" not in components:
            return np.ones(len(components), bool)
        active = self.column(kind, "active") != 0
        if self.snapshots.nlevels > 1 and "build_year" in components:
            period, built = self.investment_period, self.column(kind, "build_year")
            active = active & (built <= period) & (built + self.column(kind, "lifetime") > period)
        return active

    def extendable(self, kind: str) -> Mask:
        return self.column(kind, nominal(kind) + "_extendable") > 0

    def expanded(self, kind: str) -> Mask:
        """Extendable, with a capacity that `optimize` chose."""
        built = self.column(kind, nominal(kind) + "_opt")
        least = self.column(kind, nominal(kind) + "_min")  # below it, the asset was added later
        chosen = (built > 0) | (self.tables.optimized & ~(built < least - 1e-6))
        return np.asarray(self.extendable(kind) & chosen)

    def capacity(self, kind: str, existing: Floats | None = None) -> Floats:
        """`p_nom`, `s_nom` or `e_nom`, or for an extendable asset its `_opt`, else its `_set`."""
        capacity = self.column(kind, nominal(kind)) if existing is None else existing
        fixed = self.column(kind, nominal(kind) + "_set")
        capacity = np.where(self.extendable(kind) & ~np.isnan(fixed), fixed, capacity)
        built = np.maximum(self.column(kind, nominal(kind) + "_opt"), 0)
        capacity = np.where(self.expanded(kind), built, capacity)
        self.refuse(kind, np.isnan(capacity), nominal(kind) + " of {} is blank")
        return capacity

    def output_range(self, kind: str) -> tuple[Floats, Floats]:
        """MW, before any `sign`."""
        capacity = self.capacity(kind)
        lowest, highest = self.value(kind, "p_min_pu"), self.value(kind, "p_max_pu", 1)
        return share_of(capacity, lowest), share_of(capacity, highest)

    def buses(self, kind: str, port: str = "bus", used: ArrayLike = True) -> Ints:
        """The position of each component's bus."""
        names = self.text(kind, port)
        found = self.static["Bus"].index.get_indexer(pd.Index(names))
        if (unknown := (found < 0) & np.asarray(used)).any():
            of = self._about(kind, unknown, port + " of {}")
            missing = listing(name or "''" for name in names[unknown].unique())
            raise InputError(f"{self.tables.source}: there is no bus {missing} ({of})")
        return found

    def sum_by_bus(self, kind: str, amounts: Floats, port: str = "bus") -> Floats:
        """The sum at each bus of an amount for each active component."""
        used = self.active(kind) & ((self.text(kind, port) != "").to_numpy() | (port == "bus"))
        at = self.buses(kind, port, used)[used]
        return np.bincount(at, amounts[used], len(self.static["Bus"])).astype(float)

    def in_service(self, kind: str) -> Mask:
        """Of lines or transformers. One of a standard type with no circuits carries nothing."""
        no_circuit = (self.text(kind, "type") != "") & (self.column(kind, "num_parallel") == 0)
        return self.active(kind) & ~np.asarray(no_circuit)

    def joined(self, usable: Mask) -> Ints:
        """For each bus, the first that the `usable` lines and transformers join it to."""
        start, end = (
            np.concatenate([self.buses(kind, port) for kind in BRANCHES]).astype(np.int32)
            for port in ("bus0", "bus1")
        )
        return component_roots(len(self.static["Bus"]), start, end, usable)

    @cached_property
    def sub_network(self) -> Ints:
        """For each bus, the first bus of its synchronous area."""
        return self.joined(np.concatenate([self.in_service(kind) for kind in BRANCHES]))

    @cached_property
    def minutes(self) -> Floats:
        """How long each snapshot lasts: until the next if they are times, else by its weighting."""
        times = self.snapshots.get_level_values(-1)
        minutes = pd.Series(60 * self.tables.weightings["stores"].to_numpy(float))
        if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
            codes = self.snapshots.codes[0] if isinstance(self.snapshots, pd.MultiIndex) else 0
            period = pd.Series(codes, minutes.index)
            elapsed = pd.Series(pd.TimedeltaIndex(times - times[0]).total_seconds() / 60)
            steps = -elapsed.groupby(period).diff(-1)
            minutes = steps.groupby(period).ffill().where(lambda step: step > 0, minutes)
        return minutes.where(minutes > 0, 60).to_numpy(float)


def nominal(kind: str) -> str:
    return _NOMINAL.get(kind, "p_nom")


def share_of(capacity: Floats, per_unit: Floats) -> Floats:
    """Their product, in which 0 of an infinite capacity is 0."""
    return np.where(per_unit == 0, 0, capacity) * per_unit


def _position(snapshots: pd.Index, label: Hashable | None, source: str) -> int:
    if label is None:
        if len(snapshots) > 1:
            warn(f"{source} has {len(snapshots)} snapshots; the first is taken")
        return 0
    parts = label if isinstance(label, tuple) else (label,)
    if isinstance(label, str) and snapshots.nlevels > 1:
        parts = tuple(part.strip(" ()'\"") for part in label.split(",", 1))
    if len(parts) == snapshots.nlevels:
        levels = (snapshots.get_level_values(level) for level in range(len(parts)))
        if len(found := np.flatnonzero(np.all(list(map(_matches, levels, parts)), axis=0))):
            return int(found[0])
    levels = (snapshots.get_level_values(level).astype(str) for level in range(snapshots.nlevels))
    known = (repr(", ".join(each)) for each in zip(*levels, strict=True))
    form = " as (period, timestep)" * (snapshots.nlevels > 1)
    raise InputError(f"{source}: there is no snapshot {label!r}; it has{form} {listing(known, 3)}")


def _matches(labels: pd.Index, wanted: object) -> Mask:
    """By text, so that "3" finds 3. A time must be in ISO form: 01/02/2030 could be two days."""
    text = str(wanted)
    if isinstance(labels, pd.DatetimeIndex):
        return np.asarray(labels == pd.to_datetime(text, format="ISO8601", errors="coerce"))
    if labels.dtype.kind in "iuf":
        return np.asarray(labels == pd.to_numeric(text, errors="coerce"))
    return np.asarray(labels.astype(str) == text)
