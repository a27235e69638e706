"""Find a RAW file's header, its version, and the lines of each section."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ....errors import InputError, listing, warn
from ....text.encoding import read_text
from ...caveats import Affects
from . import sections
from .free_format import split_fields
from .tables import Records

_END = re.compile(r"\s*(?:0\s*,?\s*(?:/.*|[A-Za-z]{3} .*)?|[Qq]\s*(?:/.*)?)")
_STARTS_A_RECORD = re.compile(r"""\s*(?:[-+]?\.?\d|['"])""")
_FIRST_WITH_RATING_UNITS = 31
_SETTING = re.compile(r"(\w+)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)", re.IGNORECASE)
_TYPE_COMES_SECOND = re.compile(r"""\s*\d+[\s,]+[1-4](?:[\s,]+[-+.\dEe]+){7}[\s,]+['"]""")
_TELLING_RECORDS = 1000  # of a section, to tell the version by
_NO_LINES = np.empty(0, int)


class Block(NamedTuple):
    """The lines up to one that ends a section, without those of PSS/E's comments."""

    lines: Ints
    end: str  # a 0 or a Q with its comment, or "" at the end of the file

    @property
    def is_last(self) -> bool:
        return not self.end.startswith("0")


class RawText(Records):
    """A line, and so a record, is known by its position from 0."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.text = read_text(path).split("\n")
        self.sections: dict[str, Ints] = {}
        #: The lines of each substation: its own and its nodes, its switches, and its terminals.
        self.substations: list[list[Ints]] = []
        self.settings = {}
        first = next(
            (n for n, line in enumerate(self.text) if line.strip()[:2] not in ("", "@!")), 0
        )
        stated = self._read_header(first)
        blocks = self._blocks(first + 3)
        self.version = self._guess_version(blocks) if stated is None else stated
        self._check_version(first)
        if self.version >= 34 and self._take_system_wide_data(blocks[0]):
            del blocks[0]
        self._name_sections(iter(blocks))

    def place(self, *records: int) -> str:
        return f"line {listing(record + 1 for record in records)}"

    def words(self, line: int) -> list[str]:
        try:
            return split_fields(self.text[line])
        except ValueError as error:
            raise self.fail(line, str(error)) from None

    def filled(self, lines: Ints) -> Ints:
        """Those lines that are more than blanks or a comment."""
        return lines[~self._empty[lines]]

    def record_lines(self, section: str) -> Ints:
        return self.filled(self.sections.get(section, _NO_LINES))

    def _read_header(self, line: int) -> int | None:
        """The version, if the header or its comment has one."""
        words = [*self.words(line), *[""] * 5]
        remark = re.search(r"PSS\S*E[- ](\d\d)\b", self.text[line], re.IGNORECASE)
        try:
            self.adds_to_a_case, self.base_mva = int(words[0] or 0) != 0, float(words[1] or 100)
            version = int(float(words[2] or 0))
            if version >= _FIRST_WITH_RATING_UNITS:
                self.rates_currents = float(words[3] or 0) > 0, float(words[4] or 0) > 0
            return version or (int(remark[1]) if remark else None)
        except (ValueError, OverflowError):
            raise self.fail(line, "expected the header `0, base MVA, version`") from None

    def _blocks(self, start: int) -> list[Block]:
        """Up to the first Q. Only the few lines that start like an end or a comment are parsed."""
        text, blocks = self.text, []
        self._empty, kept = np.zeros(len(text), bool), np.ones(len(text), bool)
        for n in [n for n in range(start, len(text)) if text[n].lstrip()[:1] in "0Qq@/"]:
            line = text[n].lstrip()
            if line[:1] in "/":
                self._empty[n] = True
            elif line.startswith("@!"):
                kept[n] = False
            elif _END.fullmatch(line):
                blocks.append(Block(start + np.flatnonzero(kept[start:n]), line))
                start = n + 1
                if blocks[-1].is_last:
                    return blocks
        return [*blocks, Block(start + np.flatnonzero(kept[start:]), "")]

    def _guess_version(self, blocks: list[Block]) -> int:
        """From the records of the sections whose layout has changed, and the comments on them."""

        def records(block: int) -> list[list[str]]:
            lines = self.filled(blocks[block].lines) if block < len(blocks) else _NO_LINES
            return [[*self.words(n), *[""] * 16] for n in lines[:_TELLING_RECORDS].tolist()]

        first_bus = self.filled(blocks[0].lines)[:1]
        if len(first_bus) and _TYPE_COMES_SECOND.match(self.text[first_bus[0]]):
            return 23
        comments = " ".join(block.end for block in blocks[:5]).upper()
        if "FIXED" in comments or _have_no_shunts(records(0)):
            version = 33
        elif "ADJUSTMENT" in comments or _have_ratios(records(3), records(4)):
            version = 26
        elif any(not _STARTS_A_RECORD.match(row[5]) and row[6].strip() for row in records(8)[:1]):
            version = 29  # a switched shunt has a name where RMPCT came later
        else:
            version = 30
        warn(f"{self.path}: the header names no version, so {version} is assumed")
        return version

    def _take_system_wide_data(self, block: Block) -> bool:
        """False if the file has none, and starts with its buses."""
        lines = self.filled(block.lines)
        if block.is_last or (len(lines) and not self.text[lines[0]].lstrip()[0].isalpha()):
            return False
        texts = [self.text[n].lstrip().lower() for n in lines]
        self.settings = {name: float(value) for name, value in _SETTING.findall("\n".join(texts))}
        self.sections["swdratnam"] = lines[[text.startswith("swdratnam") for text in texts]]
        return True

    def _name_sections(self, blocks: Iterator[Block]) -> None:
        coming = sections.in_order(self.version)
        for block in blocks:
            if not block.end:
                unended = any(_STARTS_A_RECORD.match(self.text[n]) for n in block.lines)
                if sections.last_required(self.version) in coming or (coming and unended):
                    raise self._cut_off(coming[0])
                if not unended:  # a remark after the last section
                    return
            del coming[: sections.count_left_out(coming, block.end)]
            if not coming:
                unknown = "the section that starts in line {} is not known, and is left out"
                self.note(Affects.EVERYTHING, unknown, self.filled(block.lines)[:1] + 1)
            elif coming[0] != "sub":
                self.sections[coming.pop(0)] = block.lines
            elif len(self.filled(block.lines)):
                self._take_substation(block, blocks)
            else:
                coming.clear()

    def _take_substation(self, nodes: Block, blocks: Iterator[Block]) -> None:
        parts = [nodes, *(next(blocks, Block(_NO_LINES, "Q")) for _ in range(2))]
        if not all(part.end for part in parts):
            raise self._cut_off("sub")
        self.substations.append([self.filled(part.lines) for part in parts])

    def _cut_off(self, section: str) -> InputError:
        last = max(n for n, line in enumerate(self.text) if n == 0 or line.strip())
        title = sections.TITLES[section]
        return self.fail(last, f"the {title} section has no end; is the file cut off?")


def _column(rows: list[list[str]], place: int) -> Floats:
    """With NaN where a row has no number."""
    return np.asarray(pd.to_numeric([row[place] for row in rows], "coerce"), float)


def _have_no_shunts(buses: list[list[str]]) -> bool:
    """Since version 31 an area stands where GL did, and the voltage where the zone did."""
    has_areas = bool(buses) and (_column(buses, 4) >= 1).all()
    return bool(has_areas or any("." in row[7] for row in buses))


def _have_ratios(branches: list[list[str]], next_section: list[list[str]]) -> bool:
    """Up to version 27 a ratio and an angle come before a branch's status.

    Later versions have the status where GJ was, and transformers of several lines each.
    """
    if (_column(branches, 13) == 1).any() or (_column(next_section, 0) % 1 > 0).any():
        return False
    return bool((_column(branches, 15) == 1).any() or (abs(_column(branches, 9) - 1) < 0.5).any())
