"""A case on its way into a file: its buses' numbers and names, and what the file will not hold."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsens_kernels.arrays import Floats, Ints, Mask

from ...case_formats.caveats import MOST_NAMED, Caveat
from ...case_formats.columns import LAYOUTS
from ...constraints import id_text
from ...errors import listing
from ...network.grid import Grid, positions_of


class Draft:
    """`numbers` are by bus, from 1 to `most`. `notes` become the warnings."""

    def __init__(self, grid: Grid, most: int) -> None:
        self.grid = grid
        self.notes: list[str] = []
        self.numbers = self._bus_numbers(most)

    def note(self, text: str, table: str, rows: ArrayLike) -> None:
        """Name these rows of a table, as positions or a mask, in place of {}, if there are any."""
        rows = np.asarray(rows)
        if len(rows := np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)):
            ids = (
                self.grid.bus_ids[row] if table == "bus" else self.grid.id_of(table, row)
                for row in rows.tolist()
            )
            names = listing(map(id_text, ids), MOST_NAMED)
            self.notes.append(text.replace("{}", f"{LAYOUTS[table].element} {names}", 1))

    def note_caveats(self, held: Iterable[Caveat] = ()) -> None:
        """Name the network's caveats, except those that a reader will find again in the file."""
        lost = [caveat for caveat in self.grid.caveats_in_force if caveat not in held]
        self.notes += [f"the file does not carry this caveat: {caveat}" for caveat in lost]

    def renumbered(self, numbers: Floats) -> Floats:
        """The file's numbers for these buses of the grid's tables. A missing bus gets 0."""
        positions = positions_of(np.array(numbers), self.grid.bus["bus"].copy())
        return np.where(positions < 0, 0.0, self.numbers[positions])

    def names(self, table: str, field: str) -> list[str]:
        """By row: its label if that is text, else its name in this field, else its lost id."""
        grid = self.grid
        names = grid.texts.get(field, [""] * len(grid.tables[table]))
        if table == "bus":
            lost = np.where(grid.bus_ids == self.numbers, "", grid.bus_ids.astype(object)).tolist()
        else:
            lost = list(grid.labels.get(table, [""] * len(names)))
        return [
            name if name and not (label and isinstance(label, str)) else id_text(label)
            for label, name in zip(lost, names, strict=True)
        ]

    def _bus_numbers(self, most: int) -> Floats:
        """Numbers stay where the format allows them. Buses with names for ids count from 1."""
        wanted = np.array(self.grid.bus["bus"])
        if "bus" in self.grid.labels:
            wanted = np.arange(-len(wanted), 0.0)
            rows = self.grid.position_of_typed["bus"]
            if not any(isinstance(label, str) for label in rows):
                for label, row in rows.items():
                    if isinstance(label, int | np.integer) and label >= 0:
                        wanted[row] = label
        numbers = within_range(wanted, most)
        is_moved = (numbers != wanted) & (wanted >= 0)
        new = listing(numbers[is_moved].astype(int), MOST_NAMED)
        text = f"{{}} is outside the format's range of numbers, and becomes bus {new}"
        self.note(text, "bus", is_moved)
        return numbers


def within_range(numbers: Floats, most: int) -> Floats:
    """The numbers, with unused ones in place of those that are not whole and from 1 to `most`."""
    fits = (numbers >= 1) & (numbers <= most) & (numbers == np.floor(numbers))
    distinct, place = np.unique(numbers[~fits], return_inverse=True)
    highest = int(numbers[fits].max(initial=0))
    used = set(numbers[fits].tolist())
    start = highest + 1 if highest + len(distinct) <= most else 1
    unused: Iterator[int] = (number for number in count(start) if number not in used)
    numbers = np.array(numbers)
    numbers[~fits] = np.fromiter(unused, float, len(distinct))[place]
    return numbers


def number_texts(numbers: Floats | Ints | Mask) -> NDArray[Any]:
    """Each as the shortest text that reads back to the same number."""
    distinct, place = np.unique(np.asarray(numbers, float) + 0.0, return_inverse=True)
    texts = [repr(number).removesuffix(".0") for number in distinct.tolist()]
    return np.array(texts, object)[place.ravel()].reshape(numbers.shape)
