"""Time fastsens and its peers on the same work, and compare their answers."""

import ctypes
import gc
import importlib.util
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest

from fastsens.memory import available_bytes, readable_size

OURS = "fastsens"
_SECONDS_EACH = 3
_MOST_ROUNDS = 100
_TOO_LONG_TO_WARM_UP = 20  # seconds


@dataclass
class Entry:
    """One line of the table."""

    work: str
    case: str
    who: str
    seconds: float | None = None
    peak_bytes: int | None = None
    disagreement: float | None = None
    note: str = ""


def peak_bytes():
    """The most memory that this process has held, on Linux."""
    with suppress(OSError):
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def _peak_counter():
    """A function that gives the most memory taken since this call. Only Linux can tell."""
    gc.collect()
    try:
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, TypeError):
        return lambda: None
    before = psutil.Process().memory_info().rss
    return lambda: peak_bytes() - before


def _measured(function):
    """Its result, its seconds and its peak memory."""
    peak, began = _peak_counter(), time.perf_counter()
    result = function()
    return result, time.perf_counter() - began, peak()


def largest_difference(ours, theirs):
    """Over the entries where fastsens gives a number: a bridge has no outage factor to compare."""
    ours, theirs = np.atleast_2d(ours), np.atleast_2d(theirs)
    assert ours.shape == theirs.shape
    worst = 0.0
    for first in range(0, len(ours), 256):
        mine, other = ours[first : first + 256], theirs[first : first + 256]
        worst = np.maximum(worst, abs(mine - other)[~np.isnan(mine)].max(initial=0))
    return float(worst)


class Board:
    """The entries of a run, and our answer in the race that is under way."""

    def __init__(self):
        self.entries = []
        self._race = self._answer = None

    def run(
        self, benchmark, entry, function, *, answer=None, tolerance=1e-9, scale=1.0, once=False
    ):
        """Time `function`. `answer` turns its result into an array to compare with ours.

        `scale` extrapolates from a sample of the work, and `once` is for work that takes long.
        fastsens must run first in each race.
        """
        self.entries.append(entry)
        race = entry.work, entry.case
        if race != self._race:
            is_resumed = any((e.work, e.case) == race and e.seconds for e in self.entries)
            assert not is_resumed, "a race must run in one piece, or its answers are not compared"
            self._race, self._answer = race, None
        benchmark.group = f"{entry.work}: {entry.case}"
        result, seconds, entry.peak_bytes = _measured(function)
        if not (once or seconds > _TOO_LONG_TO_WARM_UP):  # that run compiled, imported and warmed
            del result
            result, seconds, entry.peak_bytes = _measured(function)
        given = answer(result) if answer else None
        if entry.who == OURS:
            self._answer = given
        elif given is not None and self._answer is not None:
            entry.disagreement = largest_difference(self._answer, given)
        del result, given

        if not once and (rounds := min(int(_SECONDS_EACH / seconds), _MOST_ROUNDS)):
            benchmark.pedantic(lambda: function() is None, rounds=rounds)
            seconds = min(seconds, benchmark.stats.stats.min)
        entry.seconds = seconds * scale
        assert entry.disagreement is None or entry.disagreement <= tolerance

    def run_program(self, benchmark, entry, code, *arguments, once=False):
        """Time Python code in a process of its own, with that whole process's peak memory.

        What it prints becomes the note.
        """
        code += "\nfrom bench.race import peak_bytes; print(peak_bytes() or 0)"
        command, printed = [sys.executable, "-c", code, *arguments], []

        def start():
            printed.append(subprocess.check_output(command, text=True))

        self.run(benchmark, entry, start, once=once)
        *notes, peak = printed[-1].splitlines()
        entry.note, entry.peak_bytes = " ".join(notes), int(peak)

    def skip(self, entry, reason):
        entry.note = reason
        self.entries.append(entry)
        pytest.skip(reason)

    def require(self, entry, memory=0, library=None):
        """Report a contender that cannot run here as such."""
        if library and not importlib.util.find_spec(library):
            self.skip(entry, f"not installed: pip install {library}")
        if memory > 0.8 * available_bytes():
            self.skip(entry, f"does not fit: needs {readable_size(memory)}")

    def table(self):
        """The entries as Markdown."""
        ours = {(e.work, e.case): e.seconds for e in self.entries if e.who == OURS}
        rows = [
            ["Work", "Case", "Who", "Time", "÷ fastsens", "Peak memory", "Disagreement", "Note"]
        ]
        last = None
        for entry in self.entries:
            race, base = (entry.work, entry.case), ours.get((entry.work, entry.case))
            rows.append(
                [
                    *(race if race != last else ("", "")),
                    entry.who,
                    _readable_time(entry.seconds) if entry.seconds else "",
                    f"{entry.seconds / base:,.2f}" if entry.seconds and base else "",
                    readable_size(max(entry.peak_bytes, 0)) if entry.peak_bytes else "",
                    "" if entry.disagreement is None else f"{entry.disagreement:.0e}",
                    entry.note or ("" if entry.seconds else "failed"),
                ]
            )
            last = race
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


def _readable_time(seconds):
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
