"""Read the tables of a RAW file, where a record may take several lines."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ...caveats import Affects
from ..account import fields_in_use
from .free_format import Cells, comma_separated
from .raw_text import RawText
from .record_fields import default, layouts
from .sections import TITLES
from .tables import blank_column

Columns: TypeAlias = dict[str, Cells]

_THIRD_FIELD = re.compile(r"""\s*[^\s,]*(?:\s*,|\s)\s*[^\s,]*(?:\s*,|\s)\s*['"]?([-\w]*)""")
_MULTI_TERMINAL = ("ntermdc", "ntermdcconv", "ntermdcbus", "ntermdclink")
_IN_A_SUBSTATION = ("subnode", "subswd", "subterm")
_FEW_LINES = 50  # for more, pandas' parser repays its start


class RawFile(RawText):
    """The records of a RAW file."""

    def has(self, table: str) -> bool:
        if table in _IN_A_SUBSTATION:
            return bool(self.substations)
        return bool(len(self.record_lines(table)))

    def lines(self, records: pd.Index | int) -> Ints:
        return np.asarray(records, int) + 1

    def substation_numbers(self, isub: pd.Series) -> Floats:
        """A substation whose own number is missing gets 0."""
        firsts = [(self.words(nodes[0]) or [""])[0] for nodes, *_ in self.substations]
        numbers = [float(word) if word.isdecimal() and len(word) < 16 else 0 for word in firsts]
        return np.array(numbers)[isub.to_numpy(int) - 1]

    def _substation_places(self) -> list[tuple[object, object, object]]:
        heads = enumerate((self.words(nodes[0]) for nodes, *_ in self.substations), 1)
        return [(isub, words[3], words[2]) for isub, words in heads if len(words) > 3]

    def _numbers_and_names(self, table: str) -> list[tuple[str, str]]:
        place = 4 if table == "area" else 1
        rows = map(self.words, self.record_lines(table).tolist())
        return [(words[0], words[place]) for words in rows if len(words) > place]

    def _read(self, table: str) -> pd.DataFrame:
        if table in _MULTI_TERMINAL:
            return self._multi_terminal(table)
        if table in _IN_A_SUBSTATION:
            return self._in_substations(table)
        if table == "transformer":
            return self._transformers()
        lines, layout = self.record_lines(table), layouts(self.version)[table]
        if table in _IRREGULAR:
            starts, rows = _IRREGULAR[table](self, lines.tolist())
            lines = np.array(starts, int)
            return self._frame(table, self._columns(table, layout[0], lines, rows), lines)
        if len(lines) % len(layout):
            raise self.fail(lines[-1], f"this {TITLES[table]}'s record is cut off")
        columns: Columns = {}
        for offset, fields in enumerate(layout):
            columns |= self._columns(table, fields, lines[offset :: len(layout)])
        return self._frame(table, columns, lines[:: len(layout)])

    def _columns(
        self, table: str, fields: list[str], lines: Ints, rows: Sequence[list[str]] | None = None
    ) -> Columns:
        """The fields in use on these lines, or in these `rows` of words from them."""
        wanted = set(fields_in_use(table))
        used = {place: field for place, field in enumerate(fields) if field in wanted}
        cells = self._quickly(table, used, len(fields), lines) if rows is None else None
        if cells is None:
            rows = [self.words(n) for n in lines.tolist()] if rows is None else rows
            self._note_extra_fields(table, len(fields), lines, rows)
            cells = {
                place: np.array([(row[place : place + 1] or [""])[0] or None for row in rows], "O")
                for place in used
            }

        def describe(field: str) -> str:
            return (
                f"field {fields.index(field) + 1} ({field.upper()}) of this {TITLES[table]} record"
            )

        return self._typed(table, {used[place]: cells[place] for place in used}, lines, describe)

    def _quickly(
        self, table: str, used: dict[int, str], width: int, lines: Ints
    ) -> dict[int, Cells] | None:
        if len(lines) <= _FEW_LINES:
            return None
        blanks = {place: default(table, field) for place, field in used.items()}
        types = {place: object if isinstance(b, str) else float for place, b in blanks.items()}
        cells = comma_separated([self.text[n] for n in lines.tolist()], types | {width: float})
        ids = [place for place, blank in blanks.items() if blank == "1"]
        if cells is None or any(" " in str(id_).strip() for k in ids for id_ in set(cells[k])):
            return None  # blanks separate some fields after all
        longer = lines[~np.isnan(cells[width])]
        self._note_extra_fields(table, width, longer, [self.words(n) for n in longer.tolist()])
        return cells

    def _note_extra_fields(
        self, table: str, width: int, lines: Ints, rows: Sequence[list[str]]
    ) -> None:
        text = (
            f"the {TITLES[table]} record in line {{}} has more than the {width} fields of "
            f"version {self.version}, and the rest are left out"
        )
        longer = [any(word.strip(" +-0.") for word in row[width:]) for row in rows]
        self.note(Affects.EVERYTHING, text, lines[np.array(longer, bool)] + 1)

    def _transformers(self) -> pd.DataFrame:
        """A record has a header, impedances, and a line for each winding, which may be blank."""
        lines = self.sections.get("transformer", np.empty(0, int))
        texts, starts, ends, place = [self.text[n] for n in lines.tolist()], [], [], 0
        while place < len(lines):
            if texts[place].lstrip()[:1] in "/":
                place += 1
                continue
            third = _THIRD_FIELD.match(texts[place])
            starts.append(place)
            place += 5 if third and third[1].strip("0") else 4
            ends.append(place)
        if place > len(lines):
            raise self.fail(lines[starts[-1]], "this transformer's record is cut off")
        first = np.array(starts, int)
        three = np.array(ends, int) - first == 5
        header, impedances, *windings = layouts(self.version)["transformer"]
        columns: Columns = {}
        for offset, fields in enumerate([header, impedances, *windings[:2]]):
            columns |= self._columns("transformer", fields, lines[first + offset])
        tertiary = self._columns("transformer", windings[2], lines[first[three] + 4])
        for field, values in tertiary.items():
            columns[field] = blank_column("transformer", field, len(first))
            columns[field][three] = values
        return self._frame("transformer", columns, lines[first])

    def _multi_terminal(self, table: str) -> pd.DataFrame:
        """A line's first record counts the converters, DC buses and DC links that follow it."""
        layout, rest = layouts(self.version), self.record_lines("ntermdc")
        lines: list[int] = []
        names: list[str] = []
        while len(rest):
            head = self._columns("ntermdc", layout["ntermdc"][0], rest[:1])
            counts = [1, *(int(head[field][0]) for field in ("nconv", "ndcbs", "ndcln"))]
            if min(counts) < 0 or sum(counts) > len(rest):
                raise self.fail(rest[0], "this line lacks some of the records that it counts")
            *parts, rest = np.split(rest, np.cumsum(counts))
            lines += parts[_MULTI_TERMINAL.index(table)].tolist()
            names += [head["name"][0]] * (len(lines) - len(names))
        index = np.array(lines, int)
        columns = self._columns(table, layout[table][0], index) | {"name": np.array(names, object)}
        return self._frame(table, columns, index)

    def _in_substations(self, table: str) -> pd.DataFrame:
        """With each record's substation, which is counted, as its own number may be missing."""
        part = _IN_A_SUBSTATION.index(table)
        blocks = [parts[part][int(table == "subnode") :] for parts in self.substations]
        lines, fields = np.concatenate(blocks), layouts(self.version)[table][0]
        substation = np.repeat(np.arange(1.0, len(blocks) + 1), [len(block) for block in blocks])
        absent = np.zeros(len(lines), int)  # how many of JBUS and KBUS a terminal lacks
        if table == "subterm":
            kinds = (_THIRD_FIELD.match(self.text[n]) for n in lines.tolist())
            absent[:] = [{"3": 0, "2": 1, "B": 1}.get(k[1].upper(), 2) if k else 2 for k in kinds]
        frames = []
        for count in {0, *absent.tolist()}:
            rows = absent == count
            own = [field for field in fields if field not in ("kbus", "jbus")[:count]]
            columns = self._columns(table, own, lines[rows]) | {"isub": substation[rows]}
            frames.append(self._frame(table, columns, lines[rows]))
        return pd.concat(frames).sort_index()


Rows: TypeAlias = tuple[list[int], list[list[str]]]  # the first line of each record, and its words


def _correction_points(raw: RawFile, lines: list[int]) -> Rows:
    """A table's number, and then its points: T, F, or since version 34 T, Re F, Im F."""
    starts, rows, table = [], [], ""
    for line in lines:
        words = raw.words(line)
        size = 3 if raw.version >= 34 and len(words) % 3 < 2 else 2
        if size == 2 or len(words) % 3:
            table, *words = words or [""]
        for place in range(0, len(words) - 1, size):
            starts.append(line)
            rows.append([table, *words[place : place + size]])
    return starts, rows


def _induction_machines(raw: RawFile, lines: list[int]) -> Rows:
    """Some programs break a record before its MW, and again before its last field."""
    (fields,) = layouts(raw.version)["indmach"]
    starts: list[int] = []
    rows: list[list[str]] = []
    for line in lines:
        words = raw.words(line)
        if rows and (len(rows[-1]) <= fields.index("pset") or len(words) == 1):
            rows[-1] += words
        else:
            starts.append(line)
            rows.append(words)
    return starts, rows


def _gne_devices(raw: RawFile, lines: list[int]) -> Rows:
    """A name, a model, buses and three counts; then a status line, and values ten to a line."""
    starts, place = [], 0
    rows: list[list[str]] = []
    while place < len(lines):
        head = raw.words(lines[place])
        starts.append(lines[place])
        try:
            at = 3 + int(head[2])
            counts = [abs(int(word)) for word in head[at : at + 3]]
            status = head[at + 3 : at + 4] or raw.words(lines[place := place + 1])[:1]
        except (ValueError, IndexError):  # another layout: it is named as being in service
            return starts, [*rows, head[:1]]
        rows.append([head[0], *status])
        place += 1 + sum(-(-count // 10) for count in counts)
    return starts, rows


def _rating_names(raw: RawFile, lines: list[int]) -> Rows:
    return lines, [raw.words(line)[1:] for line in lines]


_IRREGULAR = {
    "impcor": _correction_points,
    "indmach": _induction_machines,
    "gne": _gne_devices,
    "swdratnam": _rating_names,
}
