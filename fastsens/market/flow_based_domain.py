"""The flow-based domain: the zones' net positions that keep each critical element in its limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..contingency.contingency_list import Contingencies
from ..contingency.study import Asked, MonitoredElements
from ..dc.model import DCModel, system_of
from ..dc.transfers.row_tables import Batch, Changes, Flows, Shift, in_pieces
from ..dc.transfers.study import TransferStudy
from ..errors import InputError, warn
from ..groups import Group
from ..memory import require as require_memory
from ..network.arguments import require, schedule
from ..network.grid import Grid
from ..network.ids import bus_positions
from ..network.shift_keys import ShiftKeys, resolve_keys
from ..network.zones import zone_groups
from ..type_aliases import GroupsByBus, Progress

_ADVICE = "monitor fewer branches, list fewer contingencies, or raise the cutoff"
_BYTES_PER_FACTOR, _BYTES_PER_ELEMENT = 24, 240  # at the peak, for both directions


@dataclass(frozen=True, eq=False, repr=False)
class FlowBased:
    """The domain `ptdf @ net positions ≤ constraints["ram"]`, in MW.

    A row is a critical element and contingency (CNEC) in one direction. Its index has the `branch`,
    the `contingency`, which is missing in the base case, and the `direction`: 1 along the branch
    and −1 against it. `net_positions` are the case's exports by zone. `constraints` has

        fmax   the limit                    f0    fref − ptdf · net positions
        frm    margin × fmax                amr   what lifts ram to least_ram × fmax
        fref   the flow in the case         ram   fmax − frm − f0 + amr
    """

    ptdf: pd.DataFrame
    net_positions: pd.Series
    constraints: pd.DataFrame

    def __repr__(self) -> str:
        return f"<FlowBased: {len(self.ptdf):,} constraints on {self.ptdf.shape[1]:,} zones>"


class _Elements(NamedTuple):
    row: Ints
    contingency: Ints
    flow: Floats
    limits: Floats  # elements × (lower, upper)
    factors: Floats  # elements × zones


def flow_based(
    dc: DCModel,
    zones: GroupsByBus,
    contingencies: Contingencies | None = None,
    *,
    cutoff: float = 0.05,
    margin: float = 0.1,
    least_ram: float = 0.2,
    monitored: MonitoredElements = None,
    rating: str | None = None,
    progress: Progress | None = None,
) -> FlowBased:
    """Zonal PTDFs and remaining available margins (RAM), as in European market coupling.

    `zones` are groups, whose weights are the GSK and whose buses, with any weight, make up the net
    position. Each `monitored` branch has rating A in the base case, and its emergency `rating`
    after each of the `contingencies`. It is kept where some zone-to-zone factor reaches `cutoff`.
    `margin` and `least_ram` are shares of the limit. Factors are against the model's slack, and NaN
    for a zone whose whole key is lost. Raises InputError for zones that overlap.
    """
    for name, share in (("margin", margin), ("least_ram", least_ram)):
        require(name, share, lambda value: 0 <= value <= 1, "a share of the limit, from 0 to 1")
    system = system_of(dc)
    groups, members = _zones(system.grid, zones)
    keys, names = resolve_keys(system.grid, groups, "zones")
    study = TransferStudy(system, Asked(contingencies, (), monitored, rating), cutoff)
    own = study.own_rows(system).factors(keys, system.without_progress)
    kept = np.flatnonzero(_spread(own.T) >= study.cutoff)
    limits = np.column_stack(study.normal)[kept]
    parts = [_Elements(kept, study.own_number[kept], study.own_flows[kept], limits, own[kept])]
    for batch in study.batches(schedule(system.threads, progress)):
        for part in _after_contingencies(study, batch, keys):
            parts.append(part)
            count = sum(len(each.row) for each in parts)
            size = count * (_BYTES_PER_FACTOR * len(groups) + _BYTES_PER_ELEMENT)
            require_memory(size, f"a domain of {2 * count:,} constraints or more", _ADVICE)

    grid, injections = system.grid, study.state.injections
    balanced = injections - system.slack.weights * np.bincount(grid.island, injections)[grid.island]
    labels = pd.Index(names, name="zone")
    positions = pd.Series([balanced[own].sum() for own in members], labels, name="net_position")
    domain = _domain(study, parts, positions, margin, least_ram)
    if domain.ptdf.empty:
        warn("nothing limits the domain: no monitored flow with a limit has a factor of `cutoff`")
    return domain


def _zones(grid: Grid, zones: GroupsByBus) -> tuple[list[Group], list[Ints]]:
    """A group for each zone, and the positions of its buses."""
    if len(groups := zone_groups(zones, "zones", grid)) < 2:
        raise InputError(f"zones: a domain needs two or more, not {len(groups)}")
    return groups, [bus_positions(grid, list(group.weights)) for group in groups]


def _spread(by_zone: Floats) -> Floats:
    """The greatest zone-to-zone factor."""
    return np.asarray(np.fmax.reduce(by_zone) - np.fmin.reduce(by_zone))


def _after_contingencies(
    study: TransferStudy, batch: Batch, keys: ShiftKeys
) -> Iterator[_Elements]:
    system, terms, count = batch.after.system, study.rows.terms, batch.after.count
    each = range(keys.weights.shape[0])
    shifts = [Shift.of(batch.after, keys.only(zone)) for zone in each]
    effects = [Changes(system, terms, shift.sides, shift.shifts) for shift in shifts]
    flows, pieces = Flows(terms, batch), in_pieces(study.screened, count * len(shifts))
    for done, rows in enumerate(pieces, 1):
        factors, mw = np.empty((len(shifts), len(rows), count)), flows.of(rows)
        for table, shift, effect in zip(factors, shifts, effects, strict=True):
            np.add(effect.of(rows), (terms[rows] @ shift.flows)[:, None], out=table)
            table[:, np.flatnonzero(shift.is_gone)] = np.nan
        kept = np.flatnonzero((_spread(factors) >= study.cutoff) & np.isfinite(mw))
        row, contingency = np.divmod(kept, count)
        chosen = factors.reshape(len(shifts), -1).take(kept, axis=1).T
        yield _Elements(
            rows[row],
            batch.after.numbers[contingency],
            mw.ravel()[kept],
            study.limits[rows[row]],
            chosen,
        )
        if batch.how.progress:
            batch.how.progress(count * done // len(pieces), count)


def _domain(
    study: TransferStudy,
    parts: list[_Elements],
    positions: pd.Series,
    margin: float,
    least_ram: float,
) -> FlowBased:
    """Each element has a row for each side on which it has a limit. It frees the `parts`."""
    total = sum(int(np.isfinite(part.limits).sum()) for part in parts)
    ptdf, (fmax, fref, f0) = np.empty((len(positions), total)), np.empty((3, total))
    codes, first = np.empty((3, total), np.int32), 0
    while parts:
        part = parts.pop(0)
        element, is_back = np.nonzero(np.isfinite(outward := part.limits[:, ::-1] * [1, -1]))
        own, sign = slice(first, first := first + len(element)), 1 - 2 * is_back
        for zone, factors in zip(ptdf, part.factors.T, strict=True):
            np.multiply(factors[element], sign, out=zone[own])
        by_exchanges = np.nan_to_num(part.factors) @ positions.to_numpy()
        fmax[own], fref[own] = outward[element, is_back], sign * part.flow[element]
        f0[own] = fref[own] - sign * by_exchanges[element]
        codes[:, own] = part.row[element], part.contingency[element], is_back
    frm = margin * abs(fmax)
    amr = np.maximum(least_ram * fmax - (fmax - frm - f0), 0)
    levels = [
        study.rows.labels(study.system.grid),
        study.contingency_labels()[:-1],
        pd.Index([1, -1]),
    ]
    names = ["branch", "contingency", "direction"]
    index = pd.MultiIndex(levels, list(codes), names=names, verify_integrity=False)  # type: ignore[arg-type]
    columns = {
        "fmax": fmax,
        "frm": frm,
        "fref": fref,
        "f0": f0,
        "amr": amr,
        "ram": fmax - frm - f0 + amr,
    }
    return FlowBased(
        study.study.marked(pd.DataFrame(ptdf.T, index, positions.index, copy=False)),
        positions,
        study.study.marked(pd.DataFrame(columns, index, copy=False)),
    )
