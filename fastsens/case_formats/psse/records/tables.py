"""The records of a file as tables, which are the same for RAW and for RAWX."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ....errors import InputError, raise_faults
from ...caveats import Caveats
from ...equipment import Equipment
from ..account import fields_in_use
from . import sections
from .free_format import Cells
from .record_fields import default

Fault = tuple[int, str]  # a record, and what is wrong with it
Record: TypeAlias = dict[str, Any]  # its numbers and texts, by field

_SIGNED_ENDS = {"acline": ["jbus"], "sysswd": ["jbus"], "transformer": ["ibus", "jbus", "kbus"]}


class Records(ABC):
    """`records["acline"]` has a column for each field in use, with its defaults filled in.

    A table is read once, so a change to it lasts. Its index says where each record stands.
    """

    base_mva: float
    version: int
    adds_to_a_case: bool  # IC = 1
    rates_currents = False, False  # XFRRAT and NXFRAT: for transformers, and for other branches
    settings: dict[str, float]  # the system-wide data that the file gives, such as "areain"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.caveats = Caveats()
        self.equipment = Equipment()
        self.note = self.caveats.note
        self._tables: dict[str, pd.DataFrame] = {}

    @abstractmethod
    def has(self, table: str) -> bool:
        """Whether the table has any records."""

    @abstractmethod
    def place(self, *records: int) -> str:
        """Where these records of one table stand, for a message."""

    @abstractmethod
    def lines(self, records: pd.Index | int) -> Ints | None:
        """The line of each record, from 1, if the format has lines."""

    @abstractmethod
    def _numbers_and_names(self, table: str) -> Iterable[tuple[object, object]]: ...

    @abstractmethod
    def _substation_places(self) -> Iterable[tuple[object, object, object]]:
        """The `isub` of each substation as its nodes have it, its longitude and its latitude."""

    def coordinates(self, isub: pd.Series) -> Floats:
        """(longitude, latitude) × these substations. NaN where they are blank, 0 or unreadable."""
        places = {}
        with suppress(InputError):
            for cells in self._substation_places():
                with suppress(ValueError):
                    number, *place = (float(str(cell)) for cell in cells)
                    if any(place):
                        places[number] = place
        return np.reshape([places.get(n, [np.nan] * 2) for n in isub.tolist()], (-1, 2)).T

    def names(self, table: str, numbers: pd.Series) -> Cells:
        """The names of these areas or zones. A record that cannot be read gives a blank one."""
        found = {}
        with suppress(InputError):
            for number, name in self._numbers_and_names(table):
                with suppress(ValueError):
                    found[float(str(number))] = str(name or "").strip()
        return np.array([found.get(number, "") for number in numbers.tolist()], object)

    def substation_numbers(self, isub: pd.Series) -> Floats:
        """The file's own numbers of the substations in a column `isub`."""
        return isub.to_numpy(float)

    @abstractmethod
    def _read(self, table: str) -> pd.DataFrame: ...

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self._tables:
            self._tables[table] = rows = self._read(table)
            for end in _SIGNED_ENDS.get(table, ()):  # a minus sign marks the metered end
                rows[end] = rows[end].abs()
        return self._tables[table]

    def each(self, rows: pd.DataFrame | str) -> Iterator[tuple[int, Record]]:
        """These rows, or those of a table, one by one and with where each stands."""
        if isinstance(rows, str):
            if not self.has(rows):
                return
            rows = self[rows]
        fields = list(rows.columns)
        for record, values in zip(rows.index, rows.to_numpy(object).tolist(), strict=True):
            yield record, dict(zip(fields, values, strict=True))

    def fail(self, record: int, message: str) -> InputError:
        return InputError(f"{self.path}, {self.place(record)}: {message}")

    def refuse(self, faults: Iterable[Fault]) -> None:
        """Raise one error for all the faults, if there are any."""
        messages = [f"{self.place(record)}: {message}" for record, message in sorted(faults)]
        raise_faults(str(self.path), messages)

    def _check_version(self, record: int) -> None:
        if self.version not in sections.VERSIONS:
            known = f"{sections.VERSIONS[0]} to {sections.VERSIONS[-1]}"
            raise self.fail(record, f"RAW version {self.version} is not supported, only {known}")

    def _typed(
        self, table: str, cells: Mapping[str, Cells], index: Ints, describe: Callable[[str], str]
    ) -> dict[str, Cells]:
        """Each column as numbers or as text. `describe` says which field a faulty one is."""
        columns, faults = {}, []
        for field, given in cells.items():
            blank = default(table, field)
            if isinstance(blank, str):
                columns[field] = _texts(given, blank)
                continue
            missing = pd.isna(given)
            columns[field] = np.where(missing, blank, _numbers(given))
            for row in np.flatnonzero(~np.isfinite(columns[field])).tolist():
                found = "missing" if missing[row] else f"{str(given[row])!r}, not a number"
                faults.append((int(index[row]), f"{describe(field)} is {found}"))
        self.refuse(faults)
        return columns

    @staticmethod
    def _frame(table: str, columns: Mapping[str, Cells], index: Ints) -> pd.DataFrame:
        """The table, with its default throughout any field that the file's version lacks."""
        rows, whole = pd.Index(index, dtype=int), {}
        for field in fields_in_use(table):
            column = columns[field] if field in columns else blank_column(table, field, len(rows))
            is_text = column.dtype == object  # and left so, as pandas' own text type is slow
            whole[field] = pd.Series(column, rows, object, copy=False) if is_text else column
        return pd.DataFrame(whole, rows, copy=False)


def blank_column(table: str, field: str, count: int) -> Cells:
    blank = default(table, field)
    return np.full(count, blank, object if isinstance(blank, str) else float)


def _numbers(cells: Cells) -> Floats:
    return cells if cells.dtype == float else np.asarray(pd.to_numeric(cells, "coerce"), float)


def _texts(cells: Cells, blank: str) -> Cells:
    codes, distinct = pd.factorize(cells)  # a blank cell gets −1, which is the last
    return np.array([*(str(text).strip() or blank for text in distinct), blank], object)[codes]
