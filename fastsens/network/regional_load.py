"""Load that is given for the whole system, or by area or zone, spread over the buses.

A *region* is the system, an area or a zone. Each bus in service gets the share of its region's MW
that it has in the case, so a negative load there is scaled like any other.
"""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Mask

from ..constraints import is_number
from ..errors import InputError, listing, raise_faults, warn
from ..memory import allocate
from ..text.sheet import without_unit
from .amounts import NOT_FINITE, as_numbers, as_series, cell_faults
from .grid import Grid, name_key
from .ids import bus_labels, label_position

KINDS = ("area", "zone")
_SYSTEM = re.compile(r"(?:(?:system|total|load|demand|mw|actual|forecast|net)[ -]?)+")
_LOAD_WORD = re.compile(r"^(?:load|demand) | (?:load|demand)$")
_KIND_FIRST = re.compile(r"(area|zone)(?:[ :#-]+|(?=\d))(.+)")
_ROUNDING = 1e-3  # of a total that stands beside its parts
_HOW = "write 'system', or titles like 'area 1' or 'zone 3'"

_Load = TypeVar("_Load")


def load_by_bus(
    grid: Grid, load: _Load, what: str = "load", *, over_time: bool = False
) -> _Load | pd.Series | pd.DataFrame:
    """MW by bus. A table by region is spread, and anything else is returned as it is.

    A number, a dict or a Series gives a Series, and a DataFrame keeps its index and `attrs`. With
    `over_time`, a Series is the load in each period: of the region that its name is, or else of
    the system. Errors and warnings call the load `what`.
    """
    if over_time and isinstance(load, pd.Series):
        if load.index.name in ("bus", *KINDS):
            raise InputError(f"{what} is by {load.index.name}; it needs a row for each interval")
        return _spread(
            grid, load.to_frame(load.name if is_region(grid, load.name) else "system"), what
        )
    if isinstance(load, pd.DataFrame):
        return _spread(grid, load, what) if is_by_region(grid, load.columns, what) else load
    amounts = {"system": load} if is_number(load) else load
    if isinstance(amounts, Mapping | pd.Series):
        series = as_series(amounts)
        if is_by_region(grid, series.index, what):
            return _spread(grid, series.to_frame().T, what, one=True).iloc[0].rename("load")
    return load


def in_proportion(load: Floats, mw: Floats | float) -> Floats:
    """The `load` of some buses, scaled so that it sums to `mw`. Several `mw` give a row each."""
    if (total := load.sum()) != 0:
        return np.multiply.outer(np.divide(mw, total), load)
    if np.any(mw):
        raise InputError("there is no load here to scale")
    return np.multiply.outer(np.ones(np.shape(mw)), load)


def is_region(grid: Grid, title: object) -> bool:
    """Whether the title is written like a region's, or is the name of one in the case."""
    if not isinstance(title, str):
        return False
    text = _plain(title)
    return bool(_SYSTEM.fullmatch(text) or _KIND_FIRST.fullmatch(text) or _named(grid, title))


def is_by_region(grid: Grid, titles: pd.Index, what: str) -> bool:
    """Whether the titles are regions. Any that could be buses are, with a warning if in doubt."""
    if titles.name in ("bus", *KINDS) or titles.empty:
        return titles.name in KINDS
    if kind := _kind_with_numbers(grid, titles):
        is_given = np.isin(grid.bus_ids, titles.tolist())
        if is_given.any() and grid.bus["load"][~is_given].any():
            warn(
                f"{what}: {listing(titles, 4)} are taken as buses, though they are also the case's "
                f"{kind}s; for those, write titles like '{kind} {titles[0]}'"
            )
        return not is_given.any()
    texts = [
        title
        for title in titles
        if isinstance(title, str) and label_position(grid, "bus", title) is None
    ]
    if any(is_region(grid, text) for text in texts if name_key(text) not in grid.buses_by_name):
        return True
    if len(texts) == len(titles) and all(is_region(grid, text) for text in texts):
        warn(f"{what}: {texts[0]!r} is taken as the bus of that name; for a region, {_HOW}")
    return False


def _kind_with_numbers(grid: Grid, titles: pd.Index) -> str | None:
    """The kind of region, if the case has several with load, and these are just their numbers."""
    if len(titles) < 2 or not all(map(is_number, titles)):
        return None
    has_load = grid.bus_on & (grid.bus["load"] != 0)
    for kind in KINDS:
        needed, known = (set(np.unique(own)) for own in (grid.bus[kind][has_load], grid.bus[kind]))
        if len(needed) > 1 and needed <= set(titles) <= known:
            return kind
    return None


def _plain(title: str) -> str:
    return _LOAD_WORD.sub("", name_key(without_unit(title).replace("_", " ")))


def _named(grid: Grid, name: str, kinds: Sequence[str] = KINDS) -> list[Mask]:
    """The buses of each area or zone with this name."""
    known = grid.regions_by_name
    named = known.get(name_key(name.replace("_", " "))) or known.get(_plain(name), [])
    return [
        (np.array(grid.texts[f"bus_{kind}_name"]) == own) & (grid.bus[kind] == number)
        for kind, number, own in named
        if kind in kinds
    ]


def _members(grid: Grid, title: object, kind: str | None) -> Mask | None:
    """The buses of a region, or None for the system. `kind` is that of a title which has none."""
    text = _plain(f"{title:.0f}" if is_number(title) and title % 1 == 0 else str(title))
    if "%" in str(title):
        raise InputError(f"{title!r} is in percent; give the load in MW")
    if _SYSTEM.fullmatch(text):
        return None
    name, kinds = text, [kind] if kind else KINDS
    found = [] if text.isdecimal() else _named(grid, str(title), kinds)
    if match := _KIND_FIRST.fullmatch(text):
        kind, name = match.groups()
    if kind and name.isdecimal() and (members := grid.bus[kind] == float(name)).any():
        return np.asarray(members)
    found = found or (_named(grid, name, [kind]) if kind else [])
    if any((other != found[0]).any() for other in found[1:]):
        raise InputError(f"several areas or zones are named {title!r}; {_HOW}")
    if found:
        return found[0]
    if kind:
        raise InputError(f"there is no {kind} {name}; there are {_listed(grid, kind, grid.bus_on)}")
    raise InputError(f"{title!r} is no area or zone, as other titles are; {_HOW}, or only buses")


def _listed(grid: Grid, kind: str, buses: Mask) -> str:
    """The areas or zones of these buses, for a message."""
    names = np.array(grid.texts.get(f"bus_{kind}_name", [""] * grid.bus_count))[buses].tolist()
    regions = sorted(set(zip(grid.bus[kind][buses].tolist(), names, strict=True)))
    return listing(f"{number:.0f}" + f" ({name})" * bool(name) for number, name in regions)


def _spread(grid: Grid, table: pd.DataFrame, what: str, one: bool = False) -> pd.DataFrame:
    """Periods × all buses. `one` says that its only row has no label for messages."""
    titles, mw, labels = table.columns, as_numbers(table), None if one else table.index
    faults = cell_faults(~np.isfinite(mw), "the load of", titles, NOT_FINITE, labels)
    kind = str(titles.name) if titles.name in KINDS else _kind_with_numbers(grid, titles)
    regions, totals = {}, []
    for column, title in enumerate(titles):
        try:
            if (members := _members(grid, title, kind)) is None:
                totals.append(column)
            else:
                regions[column] = members & grid.bus_on
        except InputError as error:
            faults.append(str(error))
    if len(totals) > 1:
        faults.append(f"{listing(map(repr, titles[totals]))} all mean the system; keep one")
    raise_faults(what, faults)
    if not regions:
        regions = {totals[0]: grid.bus_on}
    elif totals:
        parts, total = mw[:, list(regions)].sum(axis=1), mw[:, totals]
        is_off = ~np.isclose(parts[:, None], total, _ROUNDING, 0.5 * len(regions))
        complaint = "is not the sum of the others, so remove it or correct it"
        faults = cell_faults(is_off, "the load of", titles[totals], complaint, labels)[:1]

    in_case, owner = grid.bus["load"] * grid.bus_on, np.full(grid.bus_count, -1)
    load = allocate(len(table), grid.bus_count, float, "split the load into fewer periods")
    load[:] = in_case
    for column, members in regions.items():
        title = f"{kind} {titles[column]}" if is_number(titles[column]) else repr(titles[column])
        if (other := owner[members].max(initial=-1)) >= 0:
            faults.append(f"{title} has buses of {titles[other]!r}; give each bus's load once")
        elif in_case[members].sum() > 0:
            load[:, members] = in_proportion(in_case[members], mw[:, column])
        elif mw[:, column].any():
            faults.append(
                f"{title} has {in_case[members].sum():g} MW of load in the case, so its buses have "
                "no shares; give the load by bus"
            )
        else:
            load[:, members] = 0
        owner[members] = column
    raise_faults(what, faults)
    if (left_out := (owner < 0) & (in_case != 0)).any():
        is_whole = not np.isin(grid.bus["area"][left_out], grid.bus["area"][owner >= 0]).any()
        kind = "area" if is_whole else "zone"
        warn(
            f"{what}: {kind} {_listed(grid, kind, left_out)} is left out, and keeps the case's "
            f"{in_case[left_out].sum():,.6g} MW"
        )
    by_bus = pd.DataFrame(load, table.index, bus_labels(grid), copy=False)
    by_bus.attrs = dict(table.attrs)
    return by_bus
