"""Put names, ends and kV beside the ids of a table. Its titles say what kind each id is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ..errors import InputError
from ..memory import require
from .names import Names

#: In the `attrs` of a table whose contingencies are those of a list, and so no ids of branches.
LISTED_CONTINGENCIES = "listed_contingencies"

# By title: the table of its ids, and what the added columns start with.
_TITLES = {
    "bus": ("bus", ""),
    "branch": ("branch", ""),
    "generator": ("gen", ""),
    "dc_line": ("dcline", ""),
    "outage": ("branch", "outage_"),
    **{title: ("bus", f"{title}_") for title in ("source", "sink")},
    **{title: ("gen", f"{title}_") for title in ("raised", "lowered")},
}
_WITH_TEXT = ("constraint", "contingency")
_BYTES_PER_ROW = 200


def named(names: Names, table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Ids in the index get their columns first, and others beside them. See `Network.named`."""
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"named takes a DataFrame or a Series, not {type(table).__name__}")
    require(_BYTES_PER_ROW * len(table), f"names for {len(table):,} rows", "name fewer of them")
    result, place = table.copy(deep=False), 0
    if is_matrix := (kind := axis_kind(table.columns)) in (*_TITLES, *_WITH_TEXT, "transfer"):
        result.columns = _with_name_level(names, kind, table.columns)
    for title, ids in _index_ids(table.index):
        place = _insert(result, place, _details(names, title, ids), table)
    for title in () if is_matrix else table.columns.intersection([*_TITLES, *_WITH_TEXT]):
        place = result.columns.tolist().index(title) + 1
        _insert(result, place, _details(names, title, pd.Index(table[title].array)), table)
    return result


def axis_kind(labels: pd.Index) -> object:
    """What the labels are ids of."""
    return "transfer" if labels.names[-1] == "sink" else labels.names[-1]


def _with_name_level(names: Names, kind: object, columns: pd.Index) -> pd.MultiIndex:
    if kind in ("bus", "branch", "outage", "generator"):
        table = _TITLES[str(kind)][0]
        found = names.positions(table, columns)
        describe = {"bus": names.bus_texts, "gen": names.generator_texts}
        texts = np.where(
            found < 0, "", describe.get(table, names.branch_texts)(np.maximum(found, 0))
        )
    else:
        texts = np.array([names.text(kind, label) for label in columns], object)
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, texts.tolist()], names=[*columns.names, "name"])


def _index_ids(index: pd.Index) -> Iterator[tuple[object, pd.Index]]:
    """Another tool's label takes two levels: its kind, with no name, and itself."""
    for level, title in enumerate(index.names):
        ids = index.get_level_values(level)
        if level and index.names[level - 1] is None:
            pairs = zip(index.get_level_values(level - 1), ids, strict=True)
            ids = pd.Index(list(pairs), tupleize_cols=False)
        yield title, ids


def _insert(result: pd.DataFrame, place: int, details: pd.DataFrame, own: pd.DataFrame) -> int:
    for title, column in details.items():
        repeats = {"bus_name": "name", "kv": "base_kv"}.get(str(title)) in own.columns.tolist()
        repeats &= own.index.names[-1] != "generator"  # whose `name` is not that of its bus
        if not (repeats or title in result.columns.get_level_values(0).tolist()):
            blanks = ("",) * (result.columns.nlevels - 1)
            result.insert(place, (title, *blanks) if blanks else title, column.array)
            place += 1
    return place


def _details(names: Names, title: object, ids: pd.Index) -> pd.DataFrame:
    """A row for each id. Each distinct one is looked up once."""
    if title not in _TITLES and title not in _WITH_TEXT:
        return pd.DataFrame()
    codes, distinct = pd.factorize(ids, use_na_sentinel=False)
    if title == "contingency":
        details = pd.DataFrame({"contingency_name": [" + ".join(names.lost(c)) for c in distinct]})
    elif title == "constraint":
        parts = list(map(names.parts_of_limit, distinct))
        details = _by_position(names, "branch", np.array([branch for branch, _ in parts], int))
        lost = {text: " + ".join(names.outage(text)) for text in {text for _, text in parts}}
        details["outage_name"] = [lost[text] for _, text in parts]
    else:
        table, prefix = _TITLES[str(title)]
        details = _by_position(names, table, names.positions(table, distinct)).add_prefix(prefix)
    return details.take(codes)


def _by_position(names: Names, table: str, positions: Ints) -> pd.DataFrame:
    """Blank at −1."""
    tables = {"bus": names.buses, "gen": names.generators, "dcline": names.dc_lines}
    known = np.flatnonzero(positions >= 0)
    details = tables.get(table, names.branches)(positions[known]).set_axis(known)
    if len(known) == len(positions):
        return details
    texts = [title for title in details.columns if not title.endswith("kv")]
    details = details.astype(dict.fromkeys(texts, object)).reindex(range(len(positions)))
    details.loc[positions < 0, texts] = ""
    return details
