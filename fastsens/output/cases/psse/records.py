"""The records of a RAW file as text: numbers, names and ids within what their fields allow."""

import re
import string
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from fastsens_kernels.arrays import Mask

from ....case_formats.psse.records.record_fields import default, layouts
from ....errors import InputError
from ....network.grid import Grid
from ..draft import Draft, number_texts

Columns = Mapping[str, Any]  # by field: one value for all records, or one for each

VERSION = 33
UNLIMITED = 99_999
_LARGEST_BUS = 999_997
_NAME_WIDTH = 12
# The fields that the reader accepts at the end of a line, and that later versions added.
_LATER_FIELDS = {"fixshunt": "name", "transformer": "zcod"}
_DEFAULTS = {"o1": 1, "rmidnt": "", "vecgrp": "", "mname": "", "nmet": 2}
_DEFAULTS |= {f"f{owner}": 1 for owner in range(1, 5)}
_ID = re.compile(r"[A-Z0-9@*#$%_+.-]{1,2}")
_SPARE_IDS = [str(number) for number in range(1, 100)]
_SPARE_IDS += map("".join, product(string.ascii_uppercase, string.digits + string.ascii_uppercase))


class RawDraft(Draft):
    """With the lines of each section, which its writers append to."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, _LARGEST_BUS)
        self.sections: defaultdict[str, list[str]] = defaultdict(list)
        #: The fields in which a value that is not finite has been replaced.
        self.not_finite: dict[str, None] = {}

    def add(self, section: str, *lines: Columns) -> None:
        """Append records, with the columns of each of their lines."""
        texts = [self.lines(section, line, columns) for line, columns in enumerate(lines)]
        self.sections[section] += map("\n".join, zip(*texts, strict=True))

    def lines(self, section: str, line: int, columns: Columns, last: str = "") -> list[str]:
        """One line of each record, up to its `last` field. Fields left out have their defaults."""
        fields = layouts(VERSION)[section][line]
        fields = fields[: fields.index(last) + 1] if last else fields
        cells = [
            self._cells(section, field, columns.get(field, _default(section, field)))
            for field in fields
            if field != _LATER_FIELDS.get(section)
        ]
        rows = zip(*(column.tolist() for column in np.broadcast_arrays(*cells)), strict=True)
        return list(map(", ".join, rows))

    def _cells(self, section: str, field: str, values: Any) -> Any:
        if isinstance(_default(section, field), str):
            texts = [values] if isinstance(values, str) else values
            return np.array(list(map(quoted, texts)), object)
        numbers = np.atleast_1d(np.asarray(values, float))
        if not np.isfinite(numbers).all():
            self.not_finite[field.upper()] = None
            blank = float(_default(section, field))
            numbers = np.nan_to_num(numbers, nan=blank, posinf=UNLIMITED, neginf=-UNLIMITED)
        return number_texts(numbers)

    def fitted(self, names: Sequence[str], table: str, what: str = "name") -> list[str]:
        """By row of a table: its name as the field can hold it, with a note if that differs."""
        fitted = list(map({name: fitted_name(name) for name in set(names)}.__getitem__, names))
        text = f"the {what} of {{}} is changed to fit a field of {_NAME_WIDTH} plain characters"
        self.note(text, table, changed_texts(names, fitted))
        return fitted

    def unique_ids(self, places: Iterable[Hashable], wanted: Sequence[str]) -> list[str]:
        """Ids that differ at each place. One that is wanted is kept if RAW allows it."""
        ids, places, taken = [], list(places), set()
        for place, id_ in zip(places, (text.strip().upper() for text in wanted), strict=True):
            is_free = _ID.fullmatch(id_) and (place, id_) not in taken
            ids.append(id_ if is_free else "")
            taken.add((place, ids[-1]))
        spare: defaultdict[Hashable, Iterator[str]] = defaultdict(lambda: iter(_SPARE_IDS))
        for row, place in enumerate(places):
            if not ids[row]:
                ids[row] = next((id_ for id_ in spare[place] if (place, id_) not in taken), "")
            if not ids[row]:
                raise InputError(
                    f"{self.grid.source}: RAW has no ids for more than {len(_SPARE_IDS):,} "
                    f"elements of one kind at bus {place}"
                )
        return ids


def _default(section: str, field: str) -> Any:
    return _DEFAULTS.get(field, default(section, field))


def fitted_name(name: str, width: int = _NAME_WIDTH) -> str:
    """The name on one line, cut to `width`, with no leading minus sign."""
    name = "".join(letter if letter.isprintable() else " " for letter in name).strip()
    return re.sub("^-", "_", name[:width].rstrip())


def changed_texts(given: Sequence[str], written: Sequence[str]) -> Mask:
    """Whether each that was given, and is not blank, is written otherwise."""
    return np.array(
        [old.strip() not in ("", new) for old, new in zip(given, written, strict=True)], bool
    )


def quoted(text: str) -> str:
    """A quote inside is doubled, since some readers take no text between double quotes."""
    return "'" + text.replace("'", "''") + "'"
