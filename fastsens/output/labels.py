"""The ids in a table as text, for files and for people."""

import numpy as np
import pandas as pd

from ..network.id_grammar import typed_id


def typed_ids(labels: pd.Index) -> pd.Index:
    """With one level for each id. Another tool's takes two: its kind, with no name, and itself."""
    if labels.nlevels == 1 or None not in labels.names:
        return labels
    at = list(labels.names).index(None)
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    joined = map(typed_id, zip(levels[at], levels[at + 1], strict=True))
    levels[at : at + 2] = [pd.Index(list(joined), name=labels.names[at + 1])]
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def with_id_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The index as the first columns."""
    return table.set_axis(typed_ids(table.index)).reset_index()


def with_typed_cells(table: pd.DataFrame) -> pd.DataFrame:
    """With `typed_id` of each cell. One with no id is blank."""
    typed = table.copy(deep=False)
    for position, kind in enumerate(table.dtypes):
        if kind == np.dtype(object):
            cells = list(map(typed_id, table.iloc[:, position].where(pd.notna, "")))
            typed.isetitem(position, np.array(cells, object))
    return typed
