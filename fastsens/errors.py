"""The errors and warnings of fastsens."""

import importlib.util
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path

_MOST_FAULTS = 50
_HELD: ContextVar[list[str]] = ContextVar("held warnings")
_PACKAGE_FOLDER = str(Path(__file__).parent)


class FastsensError(Exception):
    """The base of every error that fastsens raises."""


class InputError(FastsensError, ValueError):
    """A file, a network or an argument is at fault. `faults` lists each fault that was found."""

    def __init__(self, message: str, faults: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.faults = tuple(faults) or (message,)


class SingularError(FastsensError):
    """The network's equations have no unique solution."""


class ConvergenceError(FastsensError):
    """An AC power flow, or an optimizer, found no solution."""


class InfeasibleError(FastsensError):
    """The generators cannot meet the load."""


class TooLargeError(FastsensError, MemoryError):
    """A result would not fit in memory, or on the disk."""


class FastsensWarning(UserWarning):
    """Something was assumed or repaired."""


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """The messages of the warnings that are due meanwhile on this thread. None of them is given."""
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the library the cause was found."""
    if (held := _HELD.get(None)) is not None:
        held.append(message)
        return
    frame, depth = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, FastsensWarning, stacklevel=depth)


def raise_faults(place: str, faults: Sequence[str]) -> None:
    """Raise one error that lists all the faults, if there are any."""
    if len(faults) == 1:
        raise InputError(f"{place}: {faults[0]}", faults)
    if faults:
        lines = [f"{place}: {len(faults)} faults", *faults[:_MOST_FAULTS]]
        if len(faults) > _MOST_FAULTS:
            lines.append(f"and {len(faults) - _MOST_FAULTS} more")
        raise InputError("\n  ".join(lines), faults)


def listing(items: Iterable[object], most: int = 10) -> str:
    """'1, 2, 3 and 7 more', for messages."""
    rest = iter(items)
    shown = ", ".join(str(item) for item in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def missing_extra(what: str, library: str, extra: str) -> FastsensError:
    """The error for an optional library that is not installed."""
    return FastsensError(
        f"{what} needs the {library} library: run `pip install {library.replace('_', '-')}`, "
        f'or `pip install ".[{extra}]"` in a clone of fastsens'
    )


def require_library(what: str, library: str, extra: str) -> None:
    """Raise unless an optional library is installed. It is not imported."""
    if not importlib.util.find_spec(library):
        raise missing_extra(what, library, extra)
