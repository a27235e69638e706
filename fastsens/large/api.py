"""The DC model's PTDF, LODF and screen, written to a Zarr store or run on a Dask cluster."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ..ac.model import ACModel, base_case_of, setup_of
from ..ac.periods.screen import ScreenSettings, screen_in_periods
from ..constraints import Outage
from ..contingency.contingency_list import Contingencies
from ..contingency.monitored import Constraints
from ..contingency.screen import run_screen
from ..contingency.screening import Screening
from ..contingency.study import Asked, MonitoredElements
from ..dc.factor_table import FactorTable
from ..dc.lodf import lodf_table
from ..dc.model import DCModel, system_of
from ..dc.ptdf import constraint_table, ptdf_table
from ..dc.scheduled_screen import scheduled_screen
from ..errors import InputError, require_library
from ..network.arguments import schedule
from ..type_aliases import Branches, Buses, FilePath, Injections, Progress, Transfers
from . import zarr_store
from .workers import on_cluster

if TYPE_CHECKING:
    from dask.array import Array
    from distributed import Client


def write_ptdf(
    dc: DCModel,
    path: FilePath,
    branches: Branches | None = None,
    buses: Buses | None = None,
    outage: Outage = (),
    *,
    transfers: Transfers | None = None,
    dtype: DTypeLike = np.float64,
    client: "Client | None" = None,
    settings: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> None:
    """Write `dc.ptdf`, of any size, to a Zarr store: the array "ptdf", `branches` × `buses`.

    `transfers` are (source, sink) pairs, in place of `buses`. An `outage` gives the OTDF.

    A run that was stopped goes on where it was. `client` is a Dask client whose workers see the
    same folder. `settings` are kept in the store, as JSON. `dtype` is float64 or float32.
    Raises TooLargeError if the store would not fit on the disk.
    """
    system = system_of(dc)
    table = ptdf_table(system, branches, buses, outage, transfers, dtype)
    zarr_store.write(table, Path(path), settings or {}, client, schedule(system.threads, progress))


def write_shift_factors(
    dc: DCModel,
    path: FilePath,
    constraints: Constraints,
    buses: Buses | None = None,
    *,
    transfers: Transfers | None = None,
    dtype: DTypeLike = np.float64,
    client: "Client | None" = None,
    settings: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> None:
    """Write `dc.shift_factors` to a Zarr store: the array "ptdf", `constraints` × `buses`.

    `transfers` are (source, sink) pairs, in place of `buses`.

    A run that was stopped goes on where it was. `client` is a Dask client whose workers see the
    same folder. `settings` are kept in the store, as JSON. `dtype` is float64 or float32.
    Raises TooLargeError if the store would not fit on the disk.
    """
    system = system_of(dc)
    table = constraint_table(system, constraints, buses, transfers, dtype)
    zarr_store.write(table, Path(path), settings or {}, client, schedule(system.threads, progress))


def write_lodf(
    dc: DCModel,
    path: FilePath,
    monitored: Branches | None = None,
    outages: Branches | None = None,
    *,
    outage: Outage = (),
    dtype: DTypeLike = np.float64,
    client: "Client | None" = None,
    settings: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> None:
    """Write `dc.lodf`, of any size, to a Zarr store: the array "lodf", `monitored` × `outages`.

    Both are branches, and None means all. A bridge's column is NaN. With an `outage`, the factors
    are those of the grid after it.

    A run that was stopped goes on where it was. `client` is a Dask client whose workers see the
    same folder. `settings` are kept in the store, as JSON. `dtype` is float64 or float32.
    Raises TooLargeError if the store would not fit on the disk.
    """
    system = system_of(dc)
    table = lodf_table(system, monitored, outages, outage, dtype)
    zarr_store.write(table, Path(path), settings or {}, client, schedule(system.threads, progress))


def lazy_ptdf(
    dc: DCModel,
    branches: Branches | None = None,
    buses: Buses | None = None,
    *,
    dtype: DTypeLike = np.float64,
) -> "Array":
    """The PTDF as a Dask array without labels: `branches` × `buses`, and None means all.

    A chunk of rows is solved when it is needed. `dtype` is float64 or float32.
    """
    system = system_of(dc)
    require_library("A lazy PTDF", "dask", "cluster")
    import dask.array

    table = ptdf_table(system, branches, buses, (), None, dtype)
    if not (chunks := table.row_chunks()):
        return dask.array.empty((0, len(table.columns)), dtype=table.dtype, chunks=-1)
    name = f"ptdf-{zarr_store.fingerprint(table)}"
    graph: dict[str | tuple[str, int, int], object] = {f"model-{name}": table}
    for index, rows in enumerate(chunks):
        graph[name, index, 0] = _chunk_values, f"model-{name}", rows
    heights = tuple(rows.stop - rows.start for rows in chunks)
    return dask.array.Array(graph, name, (heights, (len(table.columns),)), table.dtype)


def _chunk_values(table: FactorTable, rows: slice) -> Floats:
    return table.values(rows, Schedule(threads=1))  # Dask has a task on each core


def screen(
    dc: DCModel | ACModel,
    contingencies: Contingencies = "n-1",
    threshold: float = 1.0,
    constraints: Constraints = (),
    *,
    client: "Client | None" = None,
    injections: Injections | None = None,
    reactive_load: Injections | None = None,
    rating: str | None = None,
    worst: bool = False,
    measure: str | None = None,
    monitored: MonitoredElements = None,
    ratings: pd.DataFrame | None = None,
    outages: pd.DataFrame | None = None,
    progress: Progress | None = None,
) -> Screening:
    """Contingency analysis, as a DC or an AC model's `screen`, on the workers of a Dask `client`.

    It finds each rated branch, and each of the `constraints`, past `threshold` × its limit after
    one of the `contingencies` ("n-1", "n-2" or Contingency objects). Without a client it runs here.
    `injections` are net MW by bus, or periods × buses. `rating` is "A", "B" or, by default, "C".
    With `worst`, each limit keeps only the contingency that loads it the most, in each period.
    `monitored` narrows the branches. `measure` and `reactive_load` are for an ACModel, and
    `ratings` by period and planned `outages` for a DCModel.
    """
    spread = None if client is None else functools.partial(on_cluster, client)
    asked = Asked(contingencies, constraints, monitored, rating)
    is_scheduled = ratings is not None or outages is not None
    if isinstance(dc, ACModel):
        if is_scheduled:
            raise InputError("`ratings` and `outages` are for the screen of a DCModel")
        base, given = base_case_of(dc), (injections, reactive_load)
        settings = ScreenSettings(asked, threshold, measure or "mva", worst)
        how = schedule(base.threads, progress)
        return screen_in_periods(setup_of(dc), base, settings, given, how, spread)
    if measure not in (None, "mw"):
        raise InputError("`measure` is for the screen of an ACModel")
    if reactive_load is not None:
        raise InputError("`reactive_load` is for the screen of an ACModel")
    system = system_of(dc)
    how = schedule(system.threads, progress)
    if is_scheduled:
        return scheduled_screen(
            system, asked, threshold, injections, ratings, outages, worst, how, spread
        )
    return run_screen(system, asked, threshold, injections, worst, how, spread)
