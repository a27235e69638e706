"""The rows of a flow-based domain as `Constraint` objects."""

import math
from functools import cache
from typing import NamedTuple

import pandas as pd

from fastsens_kernels.arrays import Ints

from ..constraints import Constraint, Outage, branch_name
from ..contingency.contingency_list import ContingencyList
from ..contingency.monitored import MonitoredConstraints
from ..errors import InputError
from ..memory import require as require_memory
from ..network.grid import Grid

_BYTES_PER_CONSTRAINT = 1000


class DomainRows(NamedTuple):
    """What the labels in a domain's index stand for."""

    grid: Grid
    rated: Ints
    interfaces: MonitoredConstraints
    contingencies: ContingencyList

    def constraints(self, rows: pd.DataFrame) -> list[Constraint]:
        """One for each of these rows of the domain's `constraints`."""
        what = f"a list of {len(rows):,} constraints"
        require_memory(len(rows) * _BYTES_PER_CONSTRAINT, what, "choose some of the rows")
        grid, listed = self.grid, self.contingencies
        branches = {grid.id_of("branch", position) for position in self.rated}
        interfaces = {interface.name: interface for interface in self.interfaces.constraints}
        flowgates = set(self.interfaces.labels[self.interfaces.contingency_of > 0])
        assert listed.labels is not None
        numbers = {label: number for number, label in enumerate(listed.labels)}

        @cache
        def change(label: object) -> tuple[str, Outage]:
            if pd.isna(label) is True:
                return "", ()
            if label not in numbers:
                raise InputError(f"rows: the domain has no contingency {label!r}")
            return listed.called(grid, numbers[label]), listed.change(grid, numbers[label])

        constraints = []
        for (element, label, direction), limit in zip(rows.index, rows["fmax"], strict=True):
            term = element if element in branches else interfaces.get(element)
            if term is None:
                raise InputError(f"rows: the domain has no branch {element!r}")
            is_flowgate = element in flowgates
            called, outage = ("", interfaces[element].contingency) if is_flowgate else change(label)
            name = term.name if isinstance(term, Constraint) else branch_name(term)
            name = " | ".join(filter(None, [name, called, "reversed" * int(direction < 0)]))
            constraints.append(Constraint(name, {term: int(direction)}, limit, outage, -math.inf))
        return constraints
