"""A list's statements: one to a line, in any letter case, with keywords that may be cut short."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from ...errors import InputError, raise_faults, warn
from ...text.encoding import read_text

# A quote ends only where a word does, so a name may hold an apostrophe.
_ENDS = r"(?=[\s,/]|$)"
_WORD = re.compile(
    rf"""[\s,]*(?:'((?>''|.)*?)'{_ENDS}|"(.*?)"{_ENDS}"""
    rf"""|((?!['"])(?:[^\s,/'"]|'(?![^']*'{_ENDS}))+))"""
)
_COMMENT = re.compile(r"\s*(?:[/!#]|(?:COM|ECHO)\b|$)", re.IGNORECASE)
_AMOUNT = re.compile(r"(.*?[\d.])(%|MW|MVAR)", re.IGNORECASE)
_SHORTEST_KEYWORD = 3
_LONGEST_LINE = 2000

Faults = list[tuple[int, str]]  # each with its line


class Statement:
    """The words of one line, which are taken from the front."""

    def __init__(self, number: int, line: str) -> None:
        self.number, self.text, self._words, position = number, line.strip(), [], 0
        if len(line) > _LONGEST_LINE:
            raise InputError(f"it has over {_LONGEST_LINE:,} characters")
        while match := _WORD.match(line, position):
            word = match[3] or (match[1] or "").replace("''", "'") or match[2] or ""
            self._words.append((word.strip(), match[3] is None))
            position = match.end()
        if line[position:].strip(" \t\r,")[:1] not in ("", "/"):
            raise InputError("a quote is never closed")

    def __len__(self) -> int:
        return len(self._words)

    @property
    def is_quoted(self) -> bool:
        """Whether the next word is."""
        return bool(self._words) and self._words[0][1]

    @property
    def next_word(self) -> str:
        return self._words[0][0] if self._words else ""

    @property
    def last_word(self) -> str:
        return self._words[-1][0] if self._words else ""

    def peek(self, *keywords: str, at: int = 0) -> str:
        """The keyword that the word is, or else the first that it is short for, or ""."""
        if not -len(self._words) <= at < len(self._words) or self._words[at][1]:
            return ""
        word = self._words[at][0].upper()
        short = (k for k in keywords if len(word) >= _SHORTEST_KEYWORD and k.startswith(word))
        return word if word in keywords else next(short, "")

    def take(self, *keywords: str, at: int = 0) -> str:
        if keyword := self.peek(*keywords, at=at):
            del self._words[at]
        return keyword

    def expect(self, *keywords: str) -> str:
        if not (keyword := self.take(*keywords)):
            raise self.refusal()
        return keyword

    def word(self) -> str:
        if not self._words:
            raise InputError(f"{self.text!r:.100} ends too soon")
        return self._words.pop(0)[0]

    def rest(self) -> str:
        return " ".join([self.word() for _ in range(len(self._words))]).strip()

    def has_number(self) -> bool:
        return (
            bool(self._words)
            and bool(re.match(r"[-+]?\.?\d", self._words[0][0]))
            and not self._words[0][1]
        )

    def amount(self) -> float:
        """A unit that is written against it stays for the next word."""
        if match := _AMOUNT.fullmatch(word := self.word()):
            word = match[1]
            self._words.insert(0, (match[2], False))
        try:
            if math.isfinite(number := float(word)):
                return number
        except ValueError:
            pass
        raise InputError(f"{word!r:.60} is not a number")

    def last_amount(self) -> float:
        self._words.insert(0, self._words.pop())
        return self.amount()

    def finish(self) -> None:
        if self._words:
            raise self.refusal()

    def refusal(self) -> InputError:
        place = f"at {self._words[0][0]!r:.40}" if self._words else "since it ends too soon"
        return InputError(f"{self.text!r:.100} is not supported, {place}")


class Statements:
    """A file's statements, and its faults by line."""

    def __init__(self, path: Path) -> None:
        self.path, self.faults, self._waiting = path, Faults(), list[Statement]()
        for number, line in enumerate(read_text(path, names_matter=True).split("\n"), 1):
            with self.noting(number):
                statement = None if _COMMENT.match(line) else Statement(number, line)
                if statement and not _chooses_names_or_numbers(statement):
                    self._waiting.append(statement)
        self._waiting.reverse()
        #: Whether a line that starts like the next block is in fact part of the open one.
        self.is_reference: Callable[[Statement], bool] = lambda statement: False

    def __iter__(self) -> Iterator[Statement]:
        """Those of the file itself. Its own END may be there any number of times."""
        while self._waiting:
            if not (statement := self._waiting.pop()).take("END"):
                yield statement

    def _comes_next(self, keywords: tuple[str, ...]) -> bool:
        coming = self._waiting[-1]
        starts = coming.peek(*keywords) or (coming.peek("MONITOR") and coming.peek(*keywords, at=1))
        return bool(starts) and not self.is_reference(coming)

    def block(self, opening: Statement, what: str, *next_starts: str) -> Iterator[Statement]:
        """Those up to the next END. One of `next_starts` shows that it has none."""
        while self._waiting and not self._comes_next(next_starts):
            if (statement := self._waiting.pop()).take("END"):
                return
            yield statement
        number = self._waiting[-1].number if self._waiting else opening.number
        self.faults.append(
            (number, f"{what} has no END" + "; is the file cut off?" * (not self._waiting))
        )

    def body(self, opening: Statement, what: str, *next_starts: str) -> Iterator[Statement]:
        """As `block`, where the opening line may go on, and END may stand at the end of a line."""
        for statement in chain([opening], self.block(opening, what, *next_starts)):
            is_last = not statement.peek("JOIN") and statement.take("END", at=-1)
            yield statement
            if is_last:
                return

    @contextmanager
    def noting(self, number: int, faults: Faults | None = None) -> Iterator[None]:
        """Note an InputError as a fault of this line, and go on."""
        try:
            yield
        except InputError as error:
            (self.faults if faults is None else faults).extend((number, f) for f in error.faults)

    @contextmanager
    def skipping(self, skipped: list[str] | None, name: str = "") -> Iterator[Faults]:
        """A list for the faults of one entry. With a list for the `skipped`, it is named there."""
        faults: Faults = []
        yield faults
        if skipped is None:
            self.faults += faults
        elif faults:
            skipped.append(f"{name!r}, " * bool(name) + "line {}: {}".format(*faults[0]))

    @contextmanager
    def by_itself(self, line: Statement, skipped: list[str] | None) -> Iterator[None]:
        """As `noting`, for a line that is an entry of its own."""
        with self.skipping(skipped) as faults, self.noting(line.number, faults):
            yield

    def finish(self) -> None:
        raise_faults(str(self.path), [f"line {n}: {fault}" for n, fault in sorted(self.faults)])


def _chooses_names_or_numbers(statement: Statement) -> bool:
    """Such a line changes nothing, since a bus may always be given in either way."""
    return len(statement) == 1 and statement.peek("BUS", "BUSNUMBERS", "BUSNAMES") not in (
        "",
        "BUS",
    )


def warn_of_skipped(path: Path, skipped: list[str] | None) -> None:
    if skipped:
        warn("\n  ".join([f"{path}: {len(skipped):,} left out", *skipped]))
