"""Short tables and progress bars for people. Users' text is shown as it is, never as markup."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..network.id_grammar import typed_id

_PATIENCE_SECONDS = 0.5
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


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000  # a file has no edge to wrap at
    return console


def _write(text: str, stream: IO[str] | None) -> None:
    if stream is not None:  # there is none if the program was started with it closed
        encoding = getattr(stream, "encoding", None) or "utf-8"
        with until_closed(stream):
            stream.write(text.encode(encoding, "replace").decode(encoding) + "\n")


def say(message: str, stderr: bool = False) -> None:
    _write(printable(message), sys.stderr if stderr else sys.stdout)


def counted(count: int, singular: str, plural: str = "") -> str:
    """'1 bus' or '9,241 buses'."""
    plural = plural or singular + ("es" if singular.endswith(("s", "ch")) else "s")
    return f"{count:,} {singular if count == 1 else plural}"


def number(value: float, decimals: int) -> str:
    return "NaN" if np.isnan(value) else f"{value:z,.{decimals}f}"


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], justify: str = "") -> None:
    """`justify` has an "l" for each column that is set left. By default only the first is."""
    console = _console()
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
    for title, side in zip(header, (justify or "l").ljust(len(header)), strict=True):
        table.add_column(_cell(title), justify="left" if side == "l" else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    with console.capture() as captured:
        console.print(table)
    _write("\n".join(line.rstrip() for line in captured.get().splitlines()), sys.stdout)


def _cell(value: object) -> Text:
    return Text(printable(str(typed_id(value)).replace("\n", " ")))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A `progress(done, total)` that draws a bar on a terminal, once the work has proved long."""
    console, began = _console(stderr=True), time.monotonic()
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
