"""Hours of N-1 dispatch as a short loop: one warm HiGHS model, and a dense LODF as its screen."""

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen

from bench import peers

WEEK, NEW_ROWS, PENALTY = 168, 40, 1e5


class HourlyLoop:
    """For linear bids and the outages that split nothing. It has its PTDF and LODF for free."""

    def __init__(self, tables, outages):
        gen, self._count = tables["gen"], len(tables["branch"])
        on = gen[:, idx_gen.GEN_STATUS] > 0
        self._gen, costs = gen[on], tables["gencost"][: len(on)][on]
        self._price, self._constant = costs[:, 5], costs[:, 6].sum()
        self._shunts = tables["bus"][:, idx_bus.GS]
        self._ptdf = peers.superlu_ptdf(tables, np.arange(self._count))
        self._by_unit = self._ptdf[:, self._gen[:, idx_gen.GEN_BUS].astype(int)]
        self._lodf = peers.superlu_lodf(tables)
        self._lodf[:, np.setdiff1d(np.arange(self._count), outages)] = 0
        normal = tables["branch"][:, idx_brch.RATE_A]
        self._limits = np.append(
            np.where(normal > 0, normal, np.inf), peers.emergency_limits(tables)
        )

    def cost(self, load):
        """The total of $/h over the rows of `load`, without penalties."""
        import highspy

        self._highs = highs = highspy.Highs()
        for option, value in {"output_flag": False, "presolve": "off"}.items():
            highs.setOptionValue(option, value)
        units = np.arange(len(self._gen), dtype=np.int32)
        highs.addVars(len(units), self._gen[:, idx_gen.PMIN], self._gen[:, idx_gen.PMAX])
        highs.changeColsCost(len(units), units, self._price)
        highs.addRow(0, 0, len(units), units, np.ones(len(units)))
        self._rows, self._violation = np.empty((0, 3), int), {}
        self._by_bus, total = np.empty((0, load.shape[1])), 0.0
        for first in range(0, len(load), WEEK):
            waiting = load[first : first + WEEK] + self._shunts
            while len(waiting):
                values = self._solved(waiting)
                is_broken = self._add_rows(waiting, values)
                total += (values[~is_broken, : len(units)] @ self._price + self._constant).sum()
                waiting = waiting[is_broken]
        return total

    def _solved(self, load):
        highs, rows = self._highs, np.arange(1 + len(self._rows), dtype=np.int32)
        upper = np.column_stack(
            [load.sum(axis=1), self._limits[self._rows[:, 0]] + load @ self._by_bus.T]
        )
        lower, values = np.where(rows > 0, -np.inf, upper), []
        for least, most in zip(lower, upper, strict=True):
            highs.changeRowsBounds(len(rows), rows, least, most)
            highs.run()
            values.append(highs.getSolution().col_value)
        return np.array(values)

    def _add_rows(self, load, values):
        """Those most broken, as a share of their limits. Returns which hours broke any."""
        flows = values[:, : len(self._gen)] @ self._by_unit.T - load @ self._ptdf.T
        after, outage = peers.lodf_worst(self._lodf, flows)
        flows, outage = np.hstack([flows, after]), np.hstack([0 * outage - 1, outage])
        excess = abs(flows) - self._limits
        excess[:, list(self._violation)] -= values[:, list(self._violation.values())]
        hour, element = np.nonzero(excess > 1e-5)
        order = np.argsort(-excess[hour, element] / self._limits[element])
        rows = np.column_stack([element, outage[hour, element], np.sign(flows[hour, element])])[
            order
        ]
        rows = rows[np.sort(np.unique(rows[:, 0], return_index=True)[1])].astype(int)
        for row in rows[: max(NEW_ROWS, len(self._rows))]:
            self._add_row(*row)
        return np.bincount(hour, minlength=len(load)) > 0

    def _add_row(self, element, outage, sign):
        highs, branch = self._highs, element % self._count
        if element not in self._violation:
            self._violation[element] = highs.getNumCol()
            highs.addCol(PENALTY, 0, np.inf, 0, [], [])
        moved = self._lodf[branch, outage] * self._ptdf[outage] * (outage >= 0)
        by_bus = sign * (self._ptdf[branch] + moved)
        columns = np.append(np.arange(len(self._gen)), self._violation[element])
        entries = np.append(by_bus[self._gen[:, idx_gen.GEN_BUS].astype(int)], -1)
        highs.addRow(-np.inf, np.inf, len(columns), columns.astype(np.int32), entries)
        self._rows = np.vstack([self._rows, [element, outage, sign]])
        self._by_bus = np.vstack([self._by_bus, by_bus])
