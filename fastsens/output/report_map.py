"""The report's map: the data that `assets/map.js` draws, within a bound on their size."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..constraints import Constraint
from ..contingency.monitored import resolve_constraints
from ..dc.model import DCModel
from ..linalg.sparse import Sparse
from ..network.grid import Grid
from ..network.ids import row_labels
from ..network.names import Names
from ..plot.layout import bus_positions
from .html_page import asset, embedded, note
from .screen.base_case import normal_voltage_limits
from .screen.tables import branch_texts

_MOST_BRANCHES = 17_000
_MOST_FACTORS = 400_000  # constraints × buses
_MOST_CONSTRAINTS = 300
_STEPS_ACROSS = 10**6  # of the whole numbers that give a bus's place


def grid_map(
    dc: DCModel,
    names: Names,
    constraints: Sequence[Constraint],
    loadings: pd.DataFrame,
    worst: pd.DataFrame | None,
    magnitudes: pd.Series | None,
) -> Iterator[str]:
    """The map, and notes on what it leaves out.

    `constraints` can be picked, the most important first, and `loadings` has their flows. `worst`
    is that of a DC screen, and `magnitudes` are the AC voltages, if those could be computed.
    """
    grid, flows = names.grid, dc.flows().to_numpy()
    overloads = {} if worst is None else _overloads(names, worst)
    terms = resolve_constraints(grid, constraints[:_MOST_CONSTRAINTS]).terms
    in_service = np.flatnonzero(grid.branch_on[: grid.listed_count])
    branches: Ints = in_service
    buses: Ints = np.flatnonzero(grid.bus_on)
    if is_thinned := max(len(branches), len(buses)) > _MOST_BRANCHES:
        branches = _most_important(grid, in_service, flows, [*terms.indices, *overloads])
        buses = np.union1d(grid.from_bus[branches], grid.to_bus[branches])
    if not len(buses):
        yield note("No bus is in service, so there is no map.")
        return
    offered = constraints[: min(_MOST_CONSTRAINTS, _MOST_FACTORS // len(buses))]
    data = {
        "buses": _bus_data(dc, names, buses, magnitudes),
        "branches": {
            "name": branch_texts(names, row_labels(grid, branches).tolist()),
            "from": np.searchsorted(buses, grid.from_bus[branches]).tolist(),
            "to": np.searchsorted(buses, grid.to_bus[branches]).tolist(),
            "kv": _numbers(_kv(grid, branches), 1),
            "flow": _numbers(flows[branches], 3),
            "limit": _numbers(grid.ratings("A")[branches], 3),
            "worst": {
                k: overloads[at] for k, at in enumerate(branches.tolist()) if at in overloads
            },
        },
        "constraints": _constraint_data(dc, names, offered, loadings, terms, branches, buses),
    }
    yield asset("map.html") + embedded("map-data", data)
    if is_thinned:
        yield note(
            f"To keep this page small, the map shows {len(branches):,} of the {len(in_service):,} "
            f"branches in service, and the {len(buses):,} buses at their ends. It keeps the "
            "critical and overloaded branches first, and then those of the highest voltage."
        )
    if len(offered) < len(constraints):
        yield note(
            f"The map has the shift factors of the first {len(offered):,} of {len(constraints):,} "
            "critical constraints. Run `fastsens ptdf --critical` for them all."
        )


def _overloads(names: Names, worst: pd.DataFrame) -> dict[int, tuple[float, str]]:
    """By the position of a branch: its loading after its worst contingency, and that one's name."""
    worst = worst[:_MOST_BRANCHES]
    positions = names.positions("branch", worst["branch"]).tolist()
    texts = {label: names.contingency(label)[:200] for label in set(worst["contingency"])}
    return {
        position: (round(loading, 5), texts[label])
        for position, loading, label in zip(
            positions, worst["loading"], worst["contingency"], strict=True
        )
        if position >= 0
    }


def _kv(grid: Grid, branches: Ints) -> Floats:
    kv = grid.bus["base_kv"]
    return np.minimum(kv[grid.from_bus[branches]], kv[grid.to_bus[branches]])


def _most_important(grid: Grid, branches: Ints, flows: Floats, wanted: list[int]) -> Ints:
    keys = abs(flows[branches]), _kv(grid, branches), np.isin(branches, wanted)
    return np.sort(branches[np.lexsort(keys)[-_MOST_BRANCHES:]])


def _bus_data(
    dc: DCModel, names: Names, buses: Ints, magnitudes: pd.Series | None
) -> dict[str, object]:
    places = bus_positions(dc.network)[buses]
    places -= places.min(axis=0)
    x, y = np.rint(places * _STEPS_ACROSS / (places.max() or 1)).astype(int).T.tolist()
    data: dict[str, object] = {"name": names.bus_texts(buses), "x": x, "y": y}
    if magnitudes is not None:
        voltages = magnitudes.to_numpy()
        is_past = normal_voltage_limits(names.grid).scaled(1).violated(voltages)
        data["voltage"] = _numbers(voltages[buses], 4)
        data["pastLimit"] = np.flatnonzero(is_past[buses]).tolist()
    return data


def _constraint_data(
    dc: DCModel,
    names: Names,
    constraints: Sequence[Constraint],
    loadings: pd.DataFrame,
    terms: Sparse,
    branches: Ints,
    buses: Ints,
) -> list[dict[str, object]]:
    if not constraints:
        return []
    factors = dc.shift_factors(constraints).to_numpy()[:, buses]
    entries: list[dict[str, object]] = []
    for row, constraint in enumerate(constraints):
        flow, limit, loading = _numbers(loadings.loc[constraint.name].to_numpy(float), 5)
        members = np.flatnonzero(np.isin(branches, terms[[row]].indices)).tolist()
        entries.append(
            {
                "name": names.constraint(constraint.name),
                "flow": flow,
                "limit": limit,
                "loading": loading,
                "branches": members,
                "factors": _numbers(factors[row], 3),
            }
        )
    return entries


def _numbers(values: Floats, decimals: int) -> list[float | None]:
    """Rounded, as short as JSON can write them, and None where there is no finite number."""
    return [
        None if not math.isfinite(value) else int(value) if value.is_integer() else value
        for value in values.astype(float).round(decimals).tolist()
    ]
