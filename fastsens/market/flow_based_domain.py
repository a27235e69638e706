"""The flow-based domain: the zones' net positions that keep each critical element in its limit."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..constraints import Constraint
from ..contingency.contingency_list import Contingencies
from ..contingency.study import Asked, MonitoredElements
from ..dc.model import DCModel, system_of
from ..dc.transfers.row_tables import Batch, Changes, Flows, Shift, in_pieces
from ..dc.transfers.study import TransferStudy
from ..errors import InputError, warn
from ..linalg.sparse import with_values
from ..memory import require as require_memory
from ..network.arguments import require, schedule
from ..type_aliases import AmountsByBus, GroupsByBus, Progress
from .domain_rows import DomainRows
from .exchanges import Exchanges, bidding_zones

_ADVICE = "monitor fewer branches, list fewer contingencies, or raise the cutoff"
_BYTES_PER_FACTOR, _BYTES_PER_ELEMENT = 24, 264  # at the peak, for both directions


@dataclass(frozen=True, eq=False, repr=False)
class FlowBased:
    """The domain `ptdf @ net positions ≤ constraints["ram"]`, in MW.

    A row is a critical element and contingency (CNEC) in one direction. Its index has the `branch`,
    the `contingency`, which is missing in the base case, and the `direction`: 1 along the branch
    and −1 against it. `net_positions` are the case's exports to the other zones, over branches and
    DC lines, and `zones` has each bus's zone. `constraints` has

        fmax   the limit                    f0    fref − ptdf · net positions
        frm    margin × fmax                amr   what lifts ram to least_ram × fmax
        fref   the flow in the case         ram   fmax − frm − f0 + amr

    `f0_all` is each row's flow with no exchanges at all: none with the grid outside the zones
    either, and none on DC lines. Wherever constraints are asked for, the domain gives its rows.
    """

    ptdf: pd.DataFrame
    net_positions: pd.Series
    constraints: pd.DataFrame
    f0_all: pd.Series = field(default_factory=pd.Series)
    zones: pd.Series = field(default_factory=pd.Series)
    _rows: DomainRows | None = None

    def __repr__(self) -> str:
        return f"<FlowBased: {len(self.ptdf):,} constraints on {self.ptdf.shape[1]:,} zones>"

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self.as_constraints())

    def as_constraints(self, rows: pd.DataFrame | None = None) -> list[Constraint]:
        """A `Constraint` for each row, in order: its flow in its direction is at most `fmax`.

        `rows` are a part of `constraints`, such as `constraints.nsmallest(10, "ram")`.
        """
        rows = self.constraints if rows is None else rows
        if not (isinstance(rows, pd.DataFrame) and "fmax" in rows and rows.index.nlevels == 3):
            raise InputError("rows must be some rows of the domain's `constraints`, as a DataFrame")
        if self._rows is None:
            raise InputError("only a domain that flow_based made knows its branches")
        return self._rows.constraints(rows)


class _Elements(NamedTuple):
    row: Ints
    contingency: Ints
    flow: Floats
    exchanged: Floats  # the part of the flow that all exchanges cause
    limits: Floats  # elements × (lower, upper)
    factors: Floats  # elements × zones


def flow_based(
    dc: DCModel,
    zones: GroupsByBus,
    contingencies: Contingencies | None = None,
    *,
    weights: AmountsByBus | None = None,
    cutoff: float = 0.05,
    margin: float = 0.1,
    least_ram: float = 0.2,
    monitored: MonitoredElements = None,
    rating: str | None = None,
    progress: Progress | None = None,
) -> FlowBased:
    """Zonal PTDFs and remaining available margins (RAM), as in European market coupling.

    `zones` are each bus's zone, or groups, and may cover only a region. The shift key (GSK) is
    `weights` by bus, or else each group's own. A group that lists only its key stands for the
    case's areas or zones that it lies in.

    Each `monitored` branch has rating A in the base case, and its emergency `rating` after each of
    the `contingencies`. A tie between zones is always kept, and any other where some zone-to-zone
    factor reaches `cutoff`. `margin` and `least_ram` are shares of the limit. Factors are against
    the model's slack, and NaN for a zone whose whole key is lost. Raises InputError for zones that
    overlap.
    """
    for name, share in (("margin", margin), ("least_ram", least_ram)):
        require(name, share, lambda value: 0 <= value <= 1, "a share of the limit, from 0 to 1")
    system = system_of(dc)
    grid = system.grid
    members, groups = bidding_zones(grid, zones, weights)
    study = TransferStudy(system, Asked(contingencies, (), monitored, rating), cutoff)
    supplied = -system.slack.weights * grid.by_island(grid.injections)[grid.island]
    exchanges = Exchanges(grid, members, groups, study.state.flows, supplied)
    parts = [_in_base_case(study, exchanges)]
    for batch in study.batches(schedule(system.threads, progress)):
        for part in _after_contingencies(study, batch, exchanges):
            parts.append(part)
            count = sum(len(each.row) for each in parts)
            size = count * (_BYTES_PER_FACTOR * len(groups) + _BYTES_PER_ELEMENT)
            require_memory(size, f"a domain of {2 * count:,} constraints or more", _ADVICE)

    domain = _domain(study, parts, exchanges.net_positions, margin, least_ram)
    if domain.ptdf.empty:
        warn("nothing limits the domain: the factors on every monitored limit are under `cutoff`")
    rows = DomainRows(grid, study.rows.rated, study.rows.constraints, study.study.listed)
    return replace(domain, zones=members.labels(grid), _rows=rows)


def _spread(by_zone: Floats, in_reach: Mask) -> Floats:
    """The greatest zone-to-zone factor, among the zones that can exchange over a row."""
    if not in_reach.all():
        by_zone = np.where(in_reach, by_zone, np.nan)
    return np.asarray(np.fmax.reduce(by_zone) - np.fmin.reduce(by_zone))


def _in_base_case(study: TransferStudy, exchanges: Exchanges) -> _Elements:
    """A flowgate is after its own outage."""
    system, terms, rows = study.system, study.rows.terms, study.own_rows(study.system)
    by_column = rows.factors(exchanges.keys, system.without_progress).T
    factors, exchanged = exchanges.factors(by_column, rows.stops(exchanges.line_ends).T.toarray())
    is_tie = abs(rows.stacked(lambda part: part.energized)) @ exchanges.is_tie > 0
    spread = _spread(factors, exchanges.zones_in_reach(system.grid, terms))
    kept = np.flatnonzero(is_tie | (spread >= study.cutoff))
    return _Elements(
        kept,
        study.own_number[kept],
        study.own_flows[kept],
        exchanged[kept],
        np.column_stack(study.normal)[kept],
        factors.T[kept],
    )


def _after_contingencies(
    study: TransferStudy, batch: Batch, exchanges: Exchanges
) -> Iterator[_Elements]:
    after, terms, keys = batch.after, study.rows.terms, exchanges.keys
    system, count = after.system, after.count
    shifts = [Shift.of(after, keys.only(key)) for key in range(keys.weights.shape[0])]
    effects = [Changes(system, terms, shift.sides, shift.shifts) for shift in shifts]
    stopped = after.effects.stopped[:, exchanges.line_ends].T.toarray()[:, None]
    in_reach = exchanges.zones_in_reach(system.grid, terms)
    is_live_tie = exchanges.is_tie & system.grid.branch_on
    ties = with_values(terms, 1.0 * (terms.data != 0) * is_live_tie[terms.indices])
    flows, pieces = Flows(terms, batch), in_pieces(study.screened, count * len(shifts))
    for done, rows in enumerate(pieces, 1):
        by_column, mw = np.empty((len(shifts), len(rows), count)), flows.of(rows)
        for table, shift, effect in zip(by_column, shifts, effects, strict=True):
            np.add(effect.of(rows), (terms[rows] @ shift.flows)[:, None], out=table)
            table[:, np.flatnonzero(shift.is_gone)] = np.nan
        factors, exchanged = exchanges.factors(by_column, stopped)
        lost_ties = (ties[rows] @ after.effects.deenergized.astype(bool).T).toarray()
        is_tie = ties[rows].sum(axis=1)[:, None] > lost_ties
        is_moved = _spread(factors, in_reach[:, rows, None]) >= study.cutoff
        kept = np.flatnonzero((is_tie | is_moved) & np.isfinite(mw))
        row, contingency = np.divmod(kept, count)
        yield _Elements(
            rows[row],
            after.numbers[contingency],
            mw.ravel()[kept],
            exchanged.ravel()[kept],
            study.limits[rows[row]],
            factors.reshape(len(factors), -1).take(kept, axis=1).T,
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
    ptdf, (fmax, fref, f0, f0_all) = np.empty((len(positions), total)), np.empty((4, total))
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
        f0_all[own] = fref[own] - sign * part.exchanged[element]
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
        study.study.marked(pd.DataFrame({"f0_all": f0_all}, index, copy=False))["f0_all"],
    )
