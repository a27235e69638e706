"""Short tables and progress bars for people. Users' text is shown as it is, never as markup."""

import os
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

import numpy as np
from rich.cells import cell_len
from rich.console import Console

from ..network.id_grammar import typed_id
from .shortening import fitted

_PATIENCE_SECONDS = 0.5
_IN_ASCII = str.maketrans("─…", "-~")
# All but the line feed, and those that turn the direction of text.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With each control character spelt out, so that a name cannot steer the terminal."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


@contextmanager
def until_closed(stream: IO[str]) -> Iterator[None]:
    """If whoever reads the stream has left, as `head` does, the rest goes nowhere."""
    try:
        yield
        stream.flush()
    except BrokenPipeError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())


def screen_width() -> int:
    """The variable COLUMNS, or the terminal's width, or else 80."""
    return shutil.get_terminal_size().columns if _is_a_screen(sys.stdout) else 80


def _is_a_screen(stream: IO[str] | None) -> bool:
    return "COLUMNS" in os.environ or bool(stream and stream.isatty())


def _write(text: str, stream: IO[str] | None) -> None:
    if stream is not None:  # there is none if the program was started with it closed
        encoding = getattr(stream, "encoding", None) or "utf-8"
        text = text if encoding.lower().startswith("utf") else text.translate(_IN_ASCII)
        with until_closed(stream):
            stream.write(text.encode(encoding, "replace").decode(encoding) + "\n")


def _wrapped(text: str, stream: IO[str] | None) -> str:
    """The text, broken between words for a screen. A log keeps whole lines, for searching."""
    if not _is_a_screen(stream):
        return text
    wrapper = textwrap.TextWrapper(
        screen_width(), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.split("\n")))


def say(message: str, stderr: bool = False) -> None:
    stream = sys.stderr if stderr else sys.stdout
    _write(_wrapped(printable(message), stream), stream)


def counted(count: int, singular: str, plural: str = "") -> str:
    """'1 bus' or '9,241 buses'."""
    plural = plural or singular + ("es" if singular.endswith(("s", "ch")) else "s")
    return f"{count:,} {singular if count == 1 else plural}"


def counted_are(count: int, singular: str, plural: str = "") -> str:
    """'no bus is', '1 bus is' or '9,241 buses are'."""
    subject = counted(count, singular, plural) if count else f"no {singular}"
    return f"{subject} {'are' if count > 1 else 'is'}"


def in_words(clauses: Sequence[str]) -> str:
    """'a', 'a, and b' or 'a, b, and c'."""
    return ", ".join([*clauses[:-1], "and " * (len(clauses) > 1) + clauses[-1]])


def number(value: float, decimals: int) -> str:
    return "NaN" if np.isnan(value) else f"{value:z,.{decimals}f}"


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], justify: str = "") -> None:
    """Print a table with one line to a row, and shorten its names to fit the screen.

    `justify` has an "l" for each column that is set left. By default only the first is.
    """
    columns = [list(map(_cell, column)) for column in zip(header, *rows, strict=True)]
    natural, gaps = sum(max(map(cell_len, column)) for column in columns), len(columns) - 1
    gap = " " * (3 if natural + 3 * gaps <= screen_width() else 2)
    titles, row_count = [column.pop(0) for column in columns], len(columns[0])
    columns = fitted(titles, columns, screen_width() - len(gap) * gaps)
    padded = map(_padded, columns, (justify or "l").ljust(len(columns)))
    lines = [gap.join(cells).rstrip() for cells in zip(*padded, strict=True)]
    if any(titles):
        lines.insert(len(lines) - row_count, "─" * max(map(cell_len, lines)))
    _write("\n".join(lines), sys.stdout)


def _cell(value: object) -> str:
    return printable(str(typed_id(value)).replace("\n", " "))


def _padded(column: list[str], side: str) -> list[str]:
    width = max(map(cell_len, column))
    blanks = (" " * (width - cell_len(cell)) for cell in column)
    each = zip(column, blanks, strict=True)
    return [cell + blank if side == "l" else blank + cell for cell, blank in each]


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A `progress(done, total)` that draws a bar on a terminal, once the work has proved long."""
    console, began = Console(stderr=True), time.monotonic()
    with ExitStack() as stack:
        bar = None

        def report(done: int, total: int) -> None:
            nonlocal bar
            if bar is None and console.is_terminal and time.monotonic() - began > _PATIENCE_SECONDS:
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=console, transient=True))
                bar.add_task(title)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done, total=total)

        yield report
