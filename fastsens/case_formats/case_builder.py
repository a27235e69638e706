"""Build a case from named columns. Every reader of another tool's format goes through here.

    gen = Table("gen")
    gen.add(labels=["coal", "gas"], bus=[1, 2], output=[90, 40], max_output=100)
    gen.add(labels=["wind"], bus=3, output=25)
    costs = CostTable(len(gen))
    costs.set_polynomial([0, 1], linear=[20, 45])
    case = build_case(name, source, 100.0, [bus, gen, branch], costs)

The names are those of `columns.py`, its extra ones too, and the units are MATPOWER's. A wrong name
or length is the reader's fault and raises ValueError. `Grid` checks the user's values later.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..type_aliases import ElementId
from .case_data import CaseData
from .caveats import Caveat
from .columns import COORDINATES, EXTRA_COLUMNS, LAYOUTS, LOAD_BUS, TEXT_COLUMNS
from .equipment import Equipment

Rows = int | list[int] | slice | Ints | Mask  # positions in a table, from 0

REQUIRED_COLUMNS = {
    "bus": ("bus",),
    "gen": ("bus",),
    "branch": ("from_bus", "to_bus", "x"),
    "dcline": ("from_bus", "to_bus"),
}
# A number, or the earlier column to copy. Any other column is 0, which for a rating, a tap
# and the limits of an angle means that there is none.
_DEFAULTS: dict[str, dict[str, float | str]] = {
    "bus": {
        "type": LOAD_BUS,
        "area": 1,
        "voltage": 1,
        "zone": 1,
        "max_voltage": 1.1,
        "min_voltage": 0.9,
        **dict.fromkeys(COORDINATES, np.nan),
    },
    "gen": {
        "max_reactive": np.inf,
        "min_reactive": -np.inf,
        "voltage": 1,
        "base_mva": 100,
        "in_service": 1,
        "max_output": "output",
    },
    "branch": {"in_service": 1},
    "dcline": {
        "in_service": 1,
        "from_voltage": 1,
        "to_voltage": 1,
        "min_setpoint": "setpoint",
        "max_setpoint": "setpoint",
    },
}
_ONLY_IF_GIVEN = ("gen_name", "bus_area_name", "bus_zone_name")  # texts that most cases lack
_PIECEWISE_LINEAR, _POLYNOMIAL = 1, 2  # MATPOWER's cost models


class Table:
    """The "bus", "gen", "branch" or "dcline" table, put together one kind of element at a time.

    `table["x"]` is a column of numbers over all rows so far. It can be assigned to, and edited
    in place until the next `add`.
    """

    def __init__(self, key: str) -> None:
        self.key = key
        self.labels: list[ElementId] | None = None
        self.texts: dict[str, list[str]] = {}
        names = (*LAYOUTS[key].names, *EXTRA_COLUMNS[key])
        self._position = {name: position for position, name in enumerate(names)}
        self._blocks: list[Floats] = []  # each is columns × rows
        self._lines: list[ArrayLike] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> Floats:
        self._refuse_unknown([name])
        return self._columns()[self._position[name]]

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self[name][:] = values

    @property
    def matrix(self) -> Floats:
        """MATPOWER's table, rows × columns."""
        return self._columns()[: len(LAYOUTS[self.key].names)].T

    @property
    def extras(self) -> dict[str, Floats]:
        """The columns beyond MATPOWER's that are in use."""
        names = [n for n in EXTRA_COLUMNS[self.key] if n not in COORDINATES and self[n].any()]
        if self.key == "bus" and any(np.nan_to_num(self[name]).any() for name in COORDINATES):
            names += COORDINATES
        return {f"{self.key}_{name}": self[name] for name in names}

    def _columns(self) -> Floats:
        if len(self._blocks) != 1:
            self._blocks = [np.hstack([np.empty((len(self._position), 0)), *self._blocks])]
        return self._blocks[0]

    def add(
        self,
        frame: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
        /,
        *,
        labels: Sequence[ElementId] | None = None,
        lines: ArrayLike | None = None,
        **columns: ArrayLike,
    ) -> None:
        """Append rows, with the columns of `frame` and the keywords. A keyword wins.

        A column is one value for all these rows, or one for each, in order: an index is not
        aligned. One that is left out takes its default, which for text is blank.
        `labels` become the rows' ids, and must be given for all rows of a table or for none.
        `lines` are the rows' lines in the file, from 1, for messages.
        """
        if frame is not None:
            columns = {str(name): values for name, values in frame.items()} | columns
        self._refuse_unknown(name for name in columns if name not in TEXT_COLUMNS[self.key])
        if missing := [name for name in REQUIRED_COLUMNS[self.key] if name not in columns]:
            raise ValueError(f"the {self.key} table needs the column {', '.join(missing)}")
        count = self._row_count(columns if lines is None else columns | {"lines": lines}, labels)

        block = np.empty((len(self._position), count))
        for name, position in self._position.items():
            if name in columns:
                block[position] = columns[name]
            elif isinstance(default := _DEFAULTS[self.key].get(name, 0), str):
                block[position] = block[self._position[default]]
            else:
                block[position] = default
        self._blocks.append(block)
        for name in TEXT_COLUMNS[self.key]:
            if name in columns or name in self.texts:
                texts = np.broadcast_to(np.asarray(columns.get(name, ""), object), count)
                self.texts.setdefault(name, [""] * self._count).extend(texts.tolist())
        if labels is not None:
            self.labels = self.labels or []
            self.labels += labels
        if lines is not None:
            self._lines.append(np.broadcast_to(lines, count))
        self._count += count

    def lines(self) -> list[int]:
        """The line of each row, or [] unless all are known."""
        known = [line for part in self._lines for line in np.asarray(part).tolist()]
        return known if len(known) == self._count else []

    def _refuse_unknown(self, names: Iterable[str]) -> None:
        if unknown := [name for name in names if name not in self._position]:
            raise ValueError(
                f"the {self.key} table has no column {', '.join(unknown)}; "
                f"its numbers are {', '.join(self._position)}"
            )

    def _row_count(
        self, columns: Mapping[str, ArrayLike], labels: Sequence[ElementId] | None
    ) -> int:
        """1 if all are scalars. A list of one is no scalar, so a slip in a filter shows."""
        shapes = {name: shape for name, values in columns.items() if (shape := np.shape(values))}
        if labels is not None:
            shapes["labels"] = (len(labels),)
        distinct = set(shapes.values()) or {(1,)}
        shape = distinct.pop()
        if distinct or len(shape) > 1:
            raise ValueError(f"the columns of the {self.key} table must have one length: {shapes}")
        return shape[0]


class CostTable:
    """MATPOWER's gencost table, with a row for each generator. Each costs nothing until it is set.

    `rows` are positions in the gen table. Both kinds of cost may stand in one table.
    """

    def __init__(self, generator_count: int) -> None:
        self._model = np.full(generator_count, _POLYNOMIAL)
        self._term_count = np.full(generator_count, 3)  # of coefficients, or of points
        self._terms = np.zeros((generator_count, 3))

    def set_polynomial(
        self,
        rows: Rows = slice(None),
        *,
        constant: ArrayLike = 0,
        linear: ArrayLike = 0,
        quadratic: ArrayLike = 0,
    ) -> None:
        """The cost in $/h at P MW is constant + linear × P + quadratic × P²."""
        terms = np.stack(np.broadcast_arrays(quadratic, linear, constant), axis=-1)
        self._set(rows, _POLYNOMIAL, 3, terms)

    def set_piecewise_linear(self, rows: Rows, *, mw: ArrayLike, cost: ArrayLike) -> None:
        """The cost runs straight between points: `cost` in $/h at each `mw`.

        Each is one list of points for all these generators, or generators × points.
        """
        points = np.stack(np.broadcast_arrays(mw, cost), axis=-1)
        if points.ndim < 2 or (count := points.shape[-2]) < 2:
            raise ValueError("a piecewise-linear cost needs at least 2 points")
        self._set(rows, _PIECEWISE_LINEAR, count, points.reshape(*points.shape[:-2], 2 * count))

    def _set(self, rows: Rows, model: int, count: int, terms: Floats) -> None:
        width = terms.shape[-1]
        if (extra := width - self._terms.shape[1]) > 0:
            self._terms = np.pad(self._terms, [(0, 0), (0, extra)])
        self._terms[rows, :width] = terms
        self._terms[rows, width:] = 0
        self._model[rows] = model
        self._term_count[rows] = count

    @property
    def matrix(self) -> Floats:
        """The model, no cost of startup or shutdown, the count, and the terms padded with 0."""
        startup = shutdown = np.zeros(len(self._model))
        return np.column_stack([self._model, startup, shutdown, self._term_count, self._terms])


def build_case(
    name: str,
    source: str,
    base_mva: float,
    tables: Iterable[Table],
    costs: CostTable | None = None,
    caveats: Sequence[Caveat] = (),
    equipment: Equipment | None = None,
) -> CaseData:
    """The case of these tables, with their labels, texts and lines."""
    by_key = {table.key: table for table in tables}
    matrices = {key: table.matrix for key, table in by_key.items()}
    if costs is not None:
        matrices["gencost"] = costs.matrix
    labels = {key: table.labels for key, table in by_key.items() if table.labels is not None}
    if partial := [key for key in labels if len(labels[key]) != len(by_key[key])]:
        raise ValueError(f"only some rows of the {partial[0]} table have labels")
    if equipment is not None:
        matrices |= equipment.finished()
        if any(label is not None for label in equipment.labels):
            labels["control"] = ["" if label is None else label for label in equipment.labels]
    texts = {
        TEXT_COLUMNS[key][column]: values
        for key, table in by_key.items()
        for column, values in table.texts.items()
        if any(values) or TEXT_COLUMNS[key][column] not in _ONLY_IF_GIVEN
    }
    extras = {field: values for table in by_key.values() for field, values in table.extras.items()}
    return CaseData(
        name,
        source,
        base_mva,
        matrices,
        texts,
        lambda key: by_key[key].lines(),
        labels,
        caveats,
        extras,
    )
