"""A network that PyPSA saved, as netCDF or as a folder of CSV files.

PyPSA's own loader is never called: it sets any attribute of the network that a file names, and
asks the internet for a newer release. The library gives only its defaults and standard types.
"""

from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError, listing, require_library, warn
from ...text.archives import unpacked_name
from ..case_data import CaseData
from .csv_folder import read_csv_folder
from .netcdf import read_netcdf
from .reader import from_tables
from .saved_tables import Component, SavedTables, components
from .tables import NetworkTables, ports

_UNNAMED = ("", "Unnamed Network")
# PyPSA takes any blank as the default. In these, that is more likely a slip.
_NEVER_BLANK = ["x", "s_nom", "p_nom", "v_nom", "p_set", "marginal_cost"]


def read_pypsa(path: Path, snapshot: Hashable | None = None) -> CaseData:
    """`path` is a `.nc` file, or a folder or zip file of CSV files. It may lie in a zip file."""
    return from_tables(read_tables(path), snapshot)


def read_tables(path: Path) -> NetworkTables:
    require_library("a saved PyPSA network", "pypsa", "pypsa")
    is_netcdf = unpacked_name(path).suffix.lower() == ".nc" and not path.is_dir()
    saved = read_netcdf(path) if is_netcdf else read_csv_folder(path)
    weightings = _weightings(saved.static.get("snapshots"), path)
    static, series = {}, {}
    for list_name, component in components().items():
        given = saved.static.get(list_name, pd.DataFrame())
        static[component.kind] = _completed(given, component, f"{path}: {list_name}")
        series[component.kind] = {
            attribute: _by_snapshot(
                table, saved, weightings.index, f"{path}: {list_name}-{attribute}"
            )
            for attribute, table in saved.series.get(list_name, {}).items()
        }
    attributes = saved.attributes
    name = str(attributes.get("name", ""))
    optimized = any(attributes.get(key, "") != "" for key in ("_objective", "objective"))
    name = path.stem if name in _UNNAMED else name
    return NetworkTables(name, str(path), weightings, static, series, optimized)


def _completed(given: pd.DataFrame, component: Component, place: str) -> pd.DataFrame:
    """With the defaults and standard types, which PyPSA does not save."""
    if not given.index.is_unique:
        repeated = given.index[given.index.duplicated()].unique()
        raise InputError(f"{place}: the name {listing(repeated, 3)} is repeated")
    defaults = dict(component.defaults)
    factor = {"Link": "efficiency", "Process": "rate"}.get(component.kind)
    for port in ports(given) if factor else ():
        if int(port) > 1:
            defaults[f"{factor}{port}"] = 1.0
    for name in given.columns.intersection(_NEVER_BLANK):
        blank = given.index[given[name].isna().to_numpy()]
        if len(blank) and (default := defaults.get(name)) in (0, 1):
            warn(f"{place}: {name} of {listing(blank, 3)} is blank, and is taken as {default}")
    table = _filled(given, defaults)
    if component.standard_types is None:
        return table
    standard = component.standard_types.drop(table.index, errors="ignore")
    standard = _filled(standard.filter(list(defaults)), defaults)
    return pd.concat([standard, table]) if len(table) else standard


def _filled(given: pd.DataFrame, defaults: Mapping[str, object]) -> pd.DataFrame:
    columns = dict(given.items())
    for name, default in defaults.items():
        cells = given[name].to_numpy(object) if name in given else np.full(len(given), None)
        blank = pd.isna(cells) | (cells == "")
        columns[name] = pd.Series(np.where(blank, np.array(default, object), cells), given.index)
    return pd.DataFrame(columns, given.index).infer_objects()


def _weightings(snapshots: pd.DataFrame | None, path: Path) -> pd.DataFrame:
    """Older files have the snapshots as their row labels, and one column of weightings."""
    if snapshots is None or not len(snapshots):
        snapshots = pd.DataFrame(index=["now"])
    levels = [snapshots[name] for name in ("period", "timestep", "snapshot") if name in snapshots]
    labels = [_typed(pd.Index(level)) for level in levels] or [_typed(snapshots.index)]
    if len(labels) > 1 and labels[0].dtype.kind not in "iu":
        raise InputError(f"{path}: the periods of the snapshots must be years")
    index = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else labels[0]
    if not index.is_unique:
        raise InputError(f"{path}: the snapshot {index[index.duplicated()][0]} is repeated")
    weights = {
        name: np.asarray(snapshots.get(name, snapshots.get("weightings", 1)), float)
        for name in ("objective", "stores")
    }
    return pd.DataFrame(weights, index).fillna(1)


def _typed(labels: pd.Index) -> pd.Index:
    """Text as whole numbers or as times, if all of it is."""
    if labels.dtype.kind != "O":
        return labels
    if labels.astype(str).str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return labels.astype(np.int64)
    if not labels.astype(str).str.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?").all():
        return labels
    times = pd.to_datetime(labels, format="ISO8601", errors="coerce")
    return labels if times.hasnans else times


def _by_snapshot(
    table: pd.DataFrame, saved: SavedTables, index: pd.Index, place: str
) -> pd.DataFrame:
    """Rows go by their labels where those are the snapshots', and else by position, as in PyPSA."""
    if len(table) != len(index):
        raise InputError(f"{place} has {len(table):,} rows, for {len(index):,} snapshots")
    if not table.columns.is_unique:
        raise InputError(f"{place}: {table.columns[table.columns.duplicated()][0]} is repeated")
    rows = _typed(table.index)
    for labels in (_typed(saved.static.get("snapshots", table).index), index):
        if rows.is_unique and labels.is_unique and labels.nlevels == 1 and labels.isin(rows).all():
            return table.iloc[rows.get_indexer(labels)].set_axis(index)
    return table.set_axis(index)
