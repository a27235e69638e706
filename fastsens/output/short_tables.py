"""Results in a few rows of the terminal, by name. Only the rows that are shown are named."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..network.id_grammar import typed_id
from ..network.named_tables import axis_kind
from ..network.names import Names
from .terminal import counted, number, say, screen_width, show_table

MOST_ROWS = 15
_MOST_COLUMNS = 7
_ROOM_FOR_LABELS = 26  # at the left of a matrix
_LEAST_FACTOR = 5e-5  # less would not show

Rows = TypeVar("Rows", pd.DataFrame, pd.Index)


class ShortTables:
    """Each is given its most important rows first. With `everything`, none is cut."""

    def __init__(self, names: Names, everything: bool = False) -> None:
        self.names, self.everything = names, everything

    def first(self, rows: Rows, most: int = MOST_ROWS) -> Rows:
        return rows if self.everything else rows[:most]

    def extremes(self, ordered: pd.DataFrame, most: int) -> pd.DataFrame:
        """Half from each end."""
        if self.everything or len(ordered) <= most:
            return ordered
        return pd.concat([ordered[: most // 2], ordered[-most // 2 :]])

    def say_rest(self, shown: int, total: int, what: str = "row") -> None:
        if shown < total:
            say(f"This shows {shown} of {counted(total, what)}; --all shows the rest.")

    def labels(self, ids: pd.Index) -> list[str]:
        return [self.names.text(axis_kind(ids), id_) for id_ in ids]

    def section(
        self,
        title: str,
        table: pd.DataFrame,
        decimals: int | list[int] = 2,
        most: int = MOST_ROWS,
        both_ends: bool = False,
    ) -> None:
        """A titled table of numbers, with one count of decimals or one for each column."""
        places = [decimals] * table.shape[1] if isinstance(decimals, int) else decimals
        shown = self.extremes(table, most) if both_ends else self.first(table, most)
        say(f"\n{title}")
        if len(table):
            each = zip(self.labels(shown.index), shown.to_numpy(float), strict=True)
            rows = [[label, *map(number, row, places)] for label, row in each]
            titles = [table.index.names[-1] or "", *table.columns]
            show_table([_heading(title) for title in titles], rows)
            self.say_rest(len(shown), len(table))

    def matrix(self, matrix: pd.DataFrame, importance: Floats | None = None) -> None:
        """Print whole rows if they fit the screen, or else the extremes of each."""
        if matrix.empty:
            return
        shown = matrix.iloc[self.first(_by_importance(len(matrix), importance))]
        row_kind, kind = axis_kind(matrix.index), axis_kind(matrix.columns)
        rows = list(zip(self.labels(shown.index), shown.to_numpy(), strict=True))
        if is_narrow := fits_whole(matrix.columns):
            titles = self.labels(matrix.columns)
            if not _have_room(titles):  # a key above, and ids in the header
                say("\n".join(f"{kind} {title}" for title in titles))
                titles = [str(typed_id(id_)) for id_ in matrix.columns]
            header = [f"{row_kind} \\ {kind}", *titles]
            show_table(header, ([label, *(number(v, 4) for v in row)] for label, row in rows))
        else:
            header = [_heading(row_kind), "Lowest", f"At {kind}", "Highest", f"At {kind}"]
            cells = ([label, *self._ends_of(row, matrix.columns)] for label, row in rows)
            show_table(header, cells, "lrlrl")
        self.say_rest(len(shown), len(matrix))
        if not is_narrow:
            say("Each row has only its lowest and highest factor; -o FILE writes them all.")

    def _ends_of(self, row: Floats, columns: pd.Index) -> list[str]:
        if np.isnan(row).all():
            return ["NaN", "", "NaN", ""]
        low, high = int(np.nanargmin(row)), int(np.nanargmax(row))
        cells = []
        for factor, label in zip(row[[low, high]], self.labels(columns[[low, high]]), strict=True):
            cells += [number(factor, 4), label if abs(factor) >= _LEAST_FACTOR else ""]
        return cells

    def tops(
        self,
        matrix: pd.DataFrame,
        count: int,
        importance: Floats | None,
        beside: Mapping[str, pd.Series],
    ) -> None:
        """For each row, its greatest factors of each sign, with MW `beside` them."""
        order = self.first(_by_importance(len(matrix), importance), MOST_ROWS // 3)
        for label, row in zip(self.labels(matrix.index[order]), order, strict=True):
            top = matrix.iloc[row].iloc[most_effective(matrix.iloc[row].to_numpy(), count)]
            table = top.to_frame("factor").assign(
                **{k: mw.loc[top.index] for k, mw in beside.items()}
            )
            self.section(label, table, [4] + [1] * len(beside), len(table))
            if table.empty:
                say("Every factor of this row is 0.")
        if len(order) < len(matrix):
            say("")
        self.say_rest(len(order), len(matrix))


def fits_whole(columns: pd.Index) -> bool:
    """Whether the screen has room for these columns of factors, with only their ids on top."""
    return len(columns) <= _MOST_COLUMNS and _have_room([str(typed_id(id_)) for id_ in columns])


def _have_room(titles: list[str]) -> bool:
    widths = (max(len(title), len("-0.0000")) + 2 for title in titles)
    return sum(widths) + _ROOM_FOR_LABELS <= screen_width()


def _heading(title: object) -> str:
    """A column's name as it stands over a table: `shadow_price` is "Shadow price"."""
    text = str(title)
    return text.replace("_", " ").capitalize() if text.isidentifier() and text.islower() else text


def _by_importance(count: int, importance: Floats | None) -> pd.Index:
    order = np.arange(count) if importance is None else np.argsort(-importance, kind="stable")
    return pd.Index(order)


def most_effective(factors: Floats, count: int, least: float = 1e-9) -> list[int]:
    """The positions of the `count` greatest above 0, and then of the `count` least below it."""
    highest, lowest = (np.argsort(sign * factors, kind="stable")[:count] for sign in (-1, 1))
    return [*highest[factors[highest] > least], *lowest[factors[lowest] < -least]]


def loading_cells(flow: float, limit: float, loading: float) -> list[str]:
    """Under "MW", "Limit" and "Loading"."""
    return [
        number(flow, 1),
        *([number(limit, 1), f"{loading:z,.1%}"] if limit < np.inf else ["none", ""]),
    ]
