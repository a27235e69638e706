"""The form of a reader's account: what becomes of each column of another tool's table.

A column is modelled, cannot change our results, or is named in a warning wherever it is in use.
Any other column is unknown, and gets a warning too. Each reader keeps its own account as data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from ..errors import listing
from .caveats import Affects, Caveat, Caveats


def for_each(pattern: str, marks: Iterable[object]) -> str:
    """The columns of `pattern`, repeated with each of the `marks` in place of #."""
    return " ".join(pattern.replace("#", str(mark)) for mark in marks)


class Named(NamedTuple):
    """A column that is not modelled. A blank cell, or one of `neutral`, changes nothing."""

    affects: Affects
    instead: str  # what is done in its place, such as "the load draws constant power"
    neutral: tuple[object, ...] = (0,)


@dataclass(frozen=True)
class TableAccount:
    """Each string holds column names with blanks between.

    A column is `checked` if it matters only together with others: the reader has a rule for it.
    """

    modelled: str = ""
    no_effect: str = ""
    checked: str = ""
    named: Mapping[str, Named] = field(default_factory=dict)

    @cached_property
    def columns(self) -> frozenset[str]:
        """All that it covers."""
        return frozenset(f"{self.modelled} {self.no_effect} {self.checked}".split()).union(
            self.named
        )

    def caveats(self, table: str, rows: pd.DataFrame) -> list[Caveat]:
        """For the named and the unknown columns that `rows` use. Give only rows in service."""
        caveats = Caveats()
        for column, (affects, instead, neutral) in self.named.items():
            if column in rows:
                text = f"{column} of {{}} is not modelled: {instead}"
                caveats.note(affects, text, _in_use(rows[column], neutral), table)
        unknown = [
            repr(column)
            for column, cells in rows.items()
            if column not in self.columns and len(_in_use(cells, ()))
        ]
        if unknown:
            text = f"column {listing(unknown)} of {table} is not known, and is left out"
            caveats.append(Caveat(Affects.EVERYTHING, text))
        return caveats


def _in_use(cells: pd.Series, neutral: tuple[object, ...]) -> pd.Index:
    filled = cells[cells.notna()]
    idle = (filled.isin([value]) for value in ("", *neutral))  # one by one, to keep their types
    return filled.index[~pd.concat(idle, axis=1).any(axis=1).to_numpy()]
