"""The tables of equipment that MATPOWER's have no place for. A PYPOWER dict holds each by its name.

They name a bus by its number, and a branch, generator, DC line or control by its row, from 1.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats

from ..type_aliases import ElementId
from .columns import Layout

#: The words of `controls=`.
CONTROL_WORDS = ("shunts", "taps", "phase_shifters", "remote")
# A control's `kind`. The last three set the voltage of a unit, or of one end of a DC line.
SHUNT, TAP, PHASE_SHIFTER, UNIT, FROM_END, TO_END = range(1, 7)
# What it holds. A flow counts from the from-bus, and a current has the sign of the MW.
VOLTAGE, MW, MVAR, CURRENT = range(4)
# The `kind` of a `load_or_shunt`.
LOAD, MOTOR, FIXED_SHUNT, SWITCHED_SHUNT = range(1, 5)
_ID_BYTES = 6  # a float holds that many exactly
LARGEST_ID_CODE = 256**_ID_BYTES - 1


def id_code(text: str) -> int:
    """The number that stands for a short id, such as "L1" or "&2", in a column `id`."""
    return int.from_bytes(text.strip().upper().encode(errors="replace")[:_ID_BYTES], "big")


def id_of_code(code: float) -> str:
    return int(code).to_bytes(_ID_BYTES, "big").lstrip(b"\0").decode(errors="replace")


def _layout(element: str, *names: str) -> Layout:
    return Layout(element, len(names), names)


EQUIPMENT = {
    "control": _layout(
        "control",
        "kind",
        "element",  # the bus of a shunt, or the row of what else it moves
        "setting",  # MVAr at 1 per unit, the branch's tap, or its shift. A source has its own.
        "enabled",
        "continuous",  # 1 if it can stand between its steps
        "holds",
        "bus",  # whose voltage it holds
        "end",  # where it holds a flow: 0 at the from end, and 1 at the to end
        "low",  # the band, in per unit, MW, MVAr, or MVA at nominal voltage
        "high",
        "share",  # of the MVAr of all the sources that hold one bus
    ),
    # In rising order of `setting`. For a branch, only how the other columns change counts.
    "control_step": _layout(
        "step",
        "control",
        "setting",
        "other",  # the shift at this tap, or the tap at this shift
        "r",
        "x",
        "g",  # to ground; for a shunt, MW at 1 per unit
        "b",
    ),
    # A unit's MVAr limits run straight between its points, and level past the last.
    "capability": _layout("point", "generator", "mw", "min_reactive", "max_reactive"),
    # A switch at one end of a branch. Its id is ("switch", number).
    "line_switch": _layout(
        "switch",
        "number",
        "branch",
        "end",  # 0 or 1, as above
        "own_branch",  # its row if it is a branch itself, or else 0
    ),
    # The next three only say what a planner's list means by an id. No model computes with them.
    # What the load and the shunt of a bus were summed from.
    "load_or_shunt": _layout(
        "load or shunt",
        "bus",
        "kind",
        "id",  # see `id_code`
        "in_service",
        "mw",  # drawn; by a shunt at 1 per unit
        "mvar",  # drawn by a load, and injected by a shunt
        "nonconforming",  # 1 for a load that is not scaled with the others
    ),
    # The branches of each multi-section line, in order from its from-bus.
    "line_section": _layout("section", "from_bus", "to_bus", "id", "branch"),
    "substation_switch": _layout(
        "switch",
        "substation",
        "from_node",
        "to_node",
        "id",
        "bus",
        "closed",  # in the file
        "branch",  # its row, or 0 if it is no branch
    ),
}


class Equipment:
    """Those tables, as a reader fills them. A column that is left out is 0."""

    def __init__(self) -> None:
        self._blocks: dict[str, list[Floats]] = {key: [] for key in EQUIPMENT}
        self._sources: list[pd.DataFrame] = []
        #: By control: another tool's id of a shunt, or None.
        self.labels: list[ElementId | None] = []

    def add(self, key: str, **columns: ArrayLike) -> None:
        """Append rows. A column is one value for all of them, or one for each."""
        names = EQUIPMENT[key].names
        block = np.zeros((np.broadcast(*columns.values()).size, len(names)))
        for name, values in columns.items():
            block[:, names.index(name)] = values
        self._blocks[key].append(block)

    def add_control(
        self,
        kind: int,
        steps: Mapping[str, ArrayLike] | None = None,
        label: ElementId | None = None,
        /,
        **columns: float,
    ) -> None:
        """One control, with the columns of its steps in any order of rows."""
        self.labels.append(label)
        self.add("control", kind=kind, **{"enabled": 1} | columns)
        if steps:
            self.add("control_step", control=len(self.labels), **steps)
            rows = self._blocks["control_step"].pop()
            self._blocks["control_step"].append(rows[np.unique(rows[:, 1], return_index=True)[1]])

    def add_sources(self, kind: int, **columns: ArrayLike) -> None:
        """Sources that hold a voltage: their `element`, `own` bus, `bus`, `target` and `share`.

        All that hold a bus become controls if one of them stands at another bus.
        """
        given = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        self._sources.append(pd.DataFrame(dict(zip(columns, given, strict=True))).assign(kind=kind))

    def finished(self) -> dict[str, Floats]:
        """The tables that have rows."""
        if given := [own for own in self._sources if len(own)]:
            sources = pd.concat(given)
            sources = sources[sources["bus"].isin(sources["bus"][sources["bus"] != sources["own"]])]
            columns = {name: sources[name] for name in ("kind", "element", "bus", "share")}
            self.add("control", **columns, enabled=1, low=sources["target"], high=sources["target"])
            self.labels, self._sources = self.labels + [None] * len(sources), []
        stacked = {key: np.vstack(blocks) for key, blocks in self._blocks.items() if blocks}
        return {key: matrix for key, matrix in stacked.items() if len(matrix)}
