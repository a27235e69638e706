"""How radial a constraint is, and on which side of it the slack lies."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd

from ..constraints import Constraint, as_tuple
from ..contingency.monitored import Constraints, resolve_constraints
from ..contingency.otdf import OTDFRows, constraint_rows
from ..dc.model import DCModel, system_of
from ..linalg.sparse import selection, with_values
from ..network.ids import branch_positions, row_labels
from ..type_aliases import Branches


def radiality(dc: DCModel, branches: Branches | Constraints) -> pd.DataFrame:
    """By branch or constraint: `r`, the share of a transfer across it that it carries, and `ds`.

    `branches` are ids of branches, or `Constraint`s. With SF its shift factor in the DC model `dc`:

        r = SF(from) − SF(to)        ds = SF(from) / r

    r is 1 if it is radial. ds is 0 if the model's slack is on the from side, 1 on the to side, and
    NaN if r is 0. A constraint's sides are its branches' ends, turned where a coefficient is
    negative, and weighted by the coefficients' magnitudes.
    """
    system = system_of(dc)
    grid = system.grid
    branches = list(branches) if isinstance(branches, Iterator) else branches
    if any(isinstance(given, Constraint) for given in as_tuple(branches)):
        constraints = cast(Constraints, branches)
        terms = resolve_constraints(grid, constraints).terms
        rows, labels = constraint_rows(system, constraints)
    else:
        positions = branch_positions(grid, cast(Branches, branches))
        terms, labels = selection(positions, grid.branch_count), row_labels(grid, positions)
        rows = OTDFRows(system, terms)
    along, against = (with_values(terms, np.maximum(sign * terms.data, 0)) for sign in (1, -1))
    from_ends, to_ends = (selection(end, grid.bus_count) for end in (grid.from_bus, grid.to_bus))
    sides = along @ from_ends + against @ to_ends, along @ to_ends + against @ from_ends
    at_from, at_to = at_sides = np.empty((2, len(labels)))
    for positions, part in rows.parts:
        own, each = part.system, np.arange(len(positions))
        for factors, side in zip(at_sides, sides, strict=True):
            pairs = part.factor_rows.readouts, side[positions] @ own.angles, each, each
            factors[positions] = own.inverse.at(*pairs, own.without_progress)
    at_sides /= abs(terms).sum(axis=1)
    share = pd.Series(at_from - at_to, labels)
    return pd.DataFrame({"r": share, "ds": at_from / share.where(abs(share) > 1e-12) + 0.0})
