"""What every reader of cases returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fastsens_kernels.arrays import Floats

from ..type_aliases import ElementId
from .caveats import Caveat


class NameOfFile(str):
    """A case's name, which knows the file that it was read from.

    Every network that is made from the case keeps its name, and so is never written over that file.
    """

    file: Path

    @classmethod
    def of(cls, name: str, file: Path) -> "NameOfFile":
        named = cls(name)
        named.file = file.resolve()
        return named

    def is_of(self, path: Path) -> bool:
        """Whether `path` leads to that file, by any spelling or link."""
        try:
            return path.samefile(self.file)
        except OSError:
            return False


@dataclass(frozen=True)
class CaseData:
    """A case in MATPOWER's tables, not yet checked."""

    name: str
    source: str  # where it came from, for messages
    base_mva: float
    tables: Mapping[str, Floats]  # bus, gen, branch; perhaps gencost, dcline and `EQUIPMENT`
    texts: Mapping[str, Sequence[str]] = field(default_factory=dict)  # such as bus_name and circuit
    lines: Callable[[str], Sequence[int]] = lambda table: ()  # of a table's rows, if they are known
    # Another tool's own label for each row of a table, in place of its number.
    labels: Mapping[str, Sequence[ElementId]] = field(default_factory=dict)
    caveats: Sequence[Caveat] = ()  # what the source holds that is not modelled
    extras: Mapping[str, Floats] = field(default_factory=dict)  # by the names of `EXTRA_FIELDS`
    susceptance: str = "matpower"
    references: str = "first"  # or "all"; see `network/references.py`
