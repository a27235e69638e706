"""A transfer study's rows, and the table of what limits it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.threads import Schedule, part_of

from ...b_matrix.dc_system import DCSystem
from ...b_matrix.states import case_state
from ...case_formats.caveats import Affects
from ...contingency.assumptions import warn_of_singular
from ...contingency.flow_limits import ROUNDING, FlowLimits
from ...contingency.otdf import OTDFRows
from ...contingency.study import Asked, Study
from ...network.arguments import require
from .row_tables import Batch

BASE_CASE = -1


class Bindings(NamedTuple):
    """Transfers at which a row reaches a limit. `owner` is what each is the least of."""

    owner: Ints
    row: Ints
    contingency: Ints
    transfer: Floats
    flow: Floats
    factor: Floats

    @classmethod
    def joined(cls, parts: Iterable["Bindings"]) -> "Bindings":
        empty = [np.empty(0, int)] * 3 + [np.empty(0)] * 3
        return cls._make(np.concatenate(columns) for columns in zip(empty, *parts, strict=True))

    def take(self, chosen: Ints | Mask) -> "Bindings":
        return Bindings._make(column[chosen] for column in self)

    def least(self) -> "Bindings":
        """By owner. Of those that tie, the base case comes first, and then the first row."""
        least = np.full(self.owner.max(initial=0) + 1, np.inf)
        np.minimum.at(least, self.owner, self.transfer)
        own = least[self.owner]
        tied = self.take(np.isfinite(own) & (self.transfer <= own + ROUNDING * (1 + abs(own))))
        order = np.lexsort((tied.row, tied.contingency, tied.owner))
        return tied.take(order[np.diff(tied.owner[order], prepend=-1) > 0])


class TransferStudy:
    """The rows are the rated branches, and then the constraints."""

    def __init__(self, system: DCSystem, asked: Asked, cutoff: float) -> None:
        require(
            "cutoff", cutoff, lambda share: 0 <= share <= 1, "a factor from 0 to 1, such as 0.03"
        )
        grid, self.system = system.grid, system
        self.cutoff = max(cutoff - ROUNDING, ROUNDING)
        grid.announce(Affects.SETPOINTS)
        self.study = study = Study(grid, system.slack, asked, case_state(grid))
        self.rows = rows = study.rows(1)
        given, normal = study.constraints, study.normal
        #: The limits with no contingency, or for a flowgate after its own outage.
        self.normal = FlowLimits(
            np.append(-normal[rows.rated], given.lower), np.append(normal[rows.rated], given.upper)
        )
        #: The rows that are checked after each contingency, and their limits there.
        self.screened = np.delete(np.arange(rows.terms.shape[0]), rows.flowgates)
        self.limits = np.column_stack(rows.limits)
        self._own_outage = np.append(np.zeros(len(rows.rated), int), given.contingency_of)
        #: By row: the number of the contingency in which its `normal` limits hold.
        self.own_number = np.where(
            self._own_outage, study.listed.count + self._own_outage, BASE_CASE
        )
        self.state = system.state(grid.injections)
        self.own_flows = self.own_rows(system).flows(self.state)

    def own_rows(self, system: DCSystem) -> OTDFRows:
        """Each row in the base case, or after its own outage."""
        own = self.rows.constraints.contingencies
        return OTDFRows(system, self.rows.terms, own, self._own_outage)

    def own_bindings(self, factors: Floats) -> Bindings:
        """For `factors` of the `own_rows`, sources × rows. The owner is the source."""
        source, row = np.nonzero(abs(factors) >= self.cutoff)
        factor, flow = factors[source, row], self.own_flows[row]
        limit = np.where(factor > 0, self.normal.upper[row], self.normal.lower[row])
        return Bindings(source, row, self.own_number[row], (limit - flow) / factor, flow, factor)

    def batches(self, how: Schedule) -> Iterator[Batch]:
        done, study, singular = 0, self.study, list[object]()
        for after in study.batches.on(self.system):
            singular.extend(study.labels[after.numbers[after.outages.singular]])
            state = after.system.state_from(self.system, self.state)
            yield Batch(after, state, part_of(how, done, after.count, study.listed.count))
            done += after.count
        warn_of_singular(singular)

    def contingency_labels(self) -> pd.Index:
        """By number. The base case, which is −1, comes last as None."""
        labels = [*self.study.labels, *(self.study.own_labels or [""]), None]
        return pd.Index(np.fromiter(labels, object, len(labels)), dtype=object, tupleize_cols=False)

    def table(self, found: Bindings, count: int) -> pd.DataFrame:
        """`count` rows, with each binding at its owner. The others are limited by nothing."""
        is_normal = found.contingency == self.own_number[found.row]
        limits = np.where(
            is_normal[:, None], np.column_stack(self.normal)[found.row], self.limits[found.row]
        )
        branches = self.rows.labels(self.system.grid).to_numpy(object)
        given = {
            "transfer": (found.transfer + 0.0, np.inf),
            "branch": (branches[found.row], None),
            "contingency": (self.contingency_labels().to_numpy()[found.contingency], None),
            "flow": (found.flow, np.nan),
            "limit": (np.where(found.factor > 0, limits[:, 1], abs(limits[:, 0])), np.nan),
            "factor": (found.factor, np.nan),
        }
        table = pd.DataFrame(index=pd.RangeIndex(count))
        for title, (values, blank) in given.items():
            column = np.full(count, blank, values.dtype)
            column[found.owner] = values
            table[title] = pd.Series(column, dtype=column.dtype)
        return self.study.marked(table)
